"""Signal quality, and whether a calibration may go on."""

from dataclasses import replace

import numpy as np
import pytest

import p300dl
from p300dl.online.quality import judge_channel
from p300dl.speller.flow.calibration import expected_accuracy, fit_and_check
from p300dl.speller.flow.procedure import ANY_CAP

SECONDS = np.arange(768) / 256
EEG = np.random.default_rng(0).normal(0, 20, 768)
ROWS_AND_COLUMNS = np.tile(np.vstack([np.repeat(np.eye(6), 6, axis=1), np.tile(np.eye(6), 6)]).astype(bool), (15, 1))


@pytest.mark.parametrize(
    ("samples", "grade", "fault"),
    [
        (EEG + 20_000 + 200 * SECONDS, "good", ""),
        (EEG + 150 * np.exp(-(((SECONDS - 1) / 0.08) ** 2)), "good", ""),
        (EEG + 150 * np.sin(2 * np.pi * 50 * SECONDS), "fair", "mains hum"),
        (3 * EEG, "fair", "noisy"),
        (10 * EEG, "poor", "very noisy"),
        (np.minimum(EEG + 990, 1000), "poor", "clipping"),
        (np.full(768, -187_500.0), "poor", "flat"),
        (np.where(SECONDS > 2, np.nan, EEG), "poor", "missing samples"),
    ],
)
def test_a_channel_s_grade(samples, grade, fault):
    quality = judge_channel("Cz", samples, 256)
    assert (quality.grade, quality.fault) == (grade, fault)


def test_real_muse_channels_that_decode_well_are_not_poor(real):
    recording = p300dl.read(sorted(real("muse/subject1/session1").glob("*.csv"))[0])
    windows = recording.data[:, : 30 * 768].reshape(-1, 768)
    assert np.mean([judge_channel("", window, 256).grade == "poor" for window in windows]) < 0.05


@pytest.mark.parametrize("auc", [0.5, 0.76, 0.9])
def test_between_two_single_flashes_the_expected_accuracy_is_the_auc(auc):
    assert expected_accuracy(auc, np.eye(2, dtype=bool)) == pytest.approx(auc, abs=0.025)


def test_a_calibration_without_signal_is_too_poor():
    recording = p300dl.simulate(0, n_acts=3)
    for value in (0.0, np.nan):
        assert (
            fit_and_check(replace(recording, data=np.full_like(recording.data, value)), None, ROWS_AND_COLUMNS).model
            is None
        )


def test_a_real_calibration_passes_and_fails_once_shuffled(real):
    recording = p300dl.read(real("guger-7") / "subject_09_session_01.npz")
    acts = recording.acts.take(recording.acts.round < 10)
    order = np.lexsort((np.random.default_rng(0).random(len(acts)), acts.round, acts.act))
    pretrained = p300dl.load_model(ANY_CAP)
    true, shuffled = (
        fit_and_check(replace(recording, acts=own), pretrained, ROWS_AND_COLUMNS)
        for own in (acts, replace(acts, lit=acts.lit[order], label=acts.label[order]))
    )
    assert (true.model is not None, shuffled.model) == (True, None)
