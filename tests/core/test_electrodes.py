import mne
import numpy as np
import pytest

import p300dl
from p300dl import P300Error
from p300dl.core.channels.electrodes import electrode, positions
from p300dl.core.channels.matching import match_channels
from p300dl.decoding.inputs import for_channels


@pytest.mark.parametrize(
    ("expected", "names"),
    [
        ("fz", ["Fz", "FZ", " fz ", "Fz..", "EEG Fz-REF", "EEG FZ-LE", "EEG.Fz", "EEG_Fz", "Fz-A1", "Fz (uV)"]),
        ("fc5", ["Fc5.", "FC5-Avg"]),
        ("t7", ["T3", "T7", "EEG T3-REF"]),
        ("p8", ["T6", "P8"]),
        ("ft9", ["FT9", "EEG T1-REF"]),
        ("tp10", ["TP10", "RAW_TP10"]),
        ("ppo9h", ["PPO9h"]),
        (None, ["", "Ch1", "EEG 001", "E12", "Fz-Cz", "EOG", "Right AUX", "C11", "Status"]),
    ],
)
def test_names_as_people_write_them(expected, names):
    assert [electrode(name) for name in names] == [expected] * len(names)


def test_positions_lie_where_mnes_montage_has_them():
    montage = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    theirs = np.array([place / np.linalg.norm(place) for place in montage.values()])
    ours = positions(list(montage))
    known = ~np.isnan(ours[:, 0])
    degrees = np.degrees(np.arccos((ours * theirs).sum(axis=1)[known].clip(-1, 1)))
    assert known.mean() > 0.95
    np.testing.assert_allclose(np.linalg.norm(ours[known], axis=1), 1)
    assert np.median(degrees) < 3
    assert degrees.max() < 12  # neighbours in the 10-10 system are 18° apart


def test_odd_numbers_mirror_even_ones_on_the_left():
    left, right = positions(["Fp1", "C3", "PO7", "A1", "M1"]), positions(["Fp2", "C4", "PO8", "A2", "M2"])
    assert (left[:, 0] < 0).all()
    np.testing.assert_allclose(left * [-1, 1, 1], right)


def test_a_channel_without_a_place_has_no_position():
    assert np.isnan(positions(["Ch1", "Cz"])).tolist() == [[True] * 3, [False] * 3]
    assert positions([]).shape == (0, 3)


def test_a_channel_is_matched_by_its_name_before_its_electrode():
    assert match_channels(["Fz", "T7"], ["EEG T3-REF", "FZ.."], "a.edf") == [1, 0]
    assert match_channels(["T7"], ["T3", "t7"], "a.edf") == [1]
    with pytest.raises(P300Error, match="a.edf has several channels named Fz"):
        match_channels(["Fz"], ["Fz-A1", "Fz-A2"], "a.edf")
    with pytest.raises(P300Error, match="a.edf lacks the channels Ch1"):
        match_channels(["Ch1"], ["Ch2"], "a.edf")


def test_numbered_leads_have_no_place_even_where_a_name_looks_like_one():
    biosemi = [f"{bank}{lead}" for bank in "ABCD" for lead in range(1, 33)]
    assert np.isnan(positions(biosemi)).all()
    assert np.isfinite(for_channels(p300dl.load_model("anycap"), biosemi).state.head.weights).all()
    assert np.isfinite(positions(["Cz", "E31", "E32"])[0]).all()
