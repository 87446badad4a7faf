"""Which channels are EEG: by device, name and signal, and as the user says."""

import numpy as np
import pytest
from layouts_support import EPOC, assert_read, oddball
from mne_support import save_raw

from p300dl import P300Error, from_arrays, read
from p300dl.core.channels.devices import DEVICES, device_of_stream, named_by_device
from p300dl.core.channels.kinds import plain_names, screen_channels
from p300dl.core.channels.names import is_eeg, is_trigger

RUN = oddball(128, ("Ch1", "Ch2", "Ch3"), seconds=6)
NOT_EEG = (
    "Timestamp", "TIME_STAMP_ms", "Secondary Timestamp (Base)", "Counter", "Sample Index", "CNT", "Interpolate",
    "HardwareMarker", "EEG.MarkerHardware", "TRG", "SYNC", "CQ_AF3", "EQ.OVERALL", "RAW_CQ", "HSI_TP9", "GYROX",
    "Accel Channel 0", "ACC_X", "x_dir", "Battery Level", "Validation Indicator", "StimulusType", "PhaseInSequence",
    "CurrentTarget", "POW.AF3.Theta", "Alpha_TP9", "HEOG", "ADC_Sequence",
)  # fmt: skip
EEG = (
    "Fz", "EEG Pz-Ref", "EEG.AF3", "EEG_C3", "RAW_TP9", "T7", "TP10", "A1", "M2", "LE", "REF", "EXG Channel 0", "EEG 1",
    "Channel 9", "E12", "B17", "1", "Iz", "Fc5.",
)  # fmt: skip


def kept(extra, name="Ch4", **options):
    return screen_channels([*RUN.names, name], "a", data=np.vstack([RUN.eeg, extra]).astype(np.float32), **options)


def test_by_name():
    assert ([name for name in NOT_EEG if is_eeg(name)], [name for name in EEG if not is_eeg(name)]) == ([], [])
    assert list(filter(is_trigger, ("TRG", "Marker Channel", "MarkerValueInt", "MarkerIndex", "Cz"))) == [
        "TRG", "Marker Channel", "MarkerValueInt"
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (RUN.index % 128, "count like a clock"),
        (1.7e9 + RUN.index * 20, "count like a clock"),
        (RUN.index // 128, "count like a clock"),
        (RUN.line(), "hold codes"),
        (RUN.line(length=12) * 0.25, "hold codes"),
        (np.where(RUN.index > 300, 4, 3), "hold codes"),
        (RUN.motion()[1], "motion sensor"),
        (RUN.motion(4)[3][RUN.index // 10], "motion sensor"),
    ],
    ids=["counter", "clock", "seconds", "marker", "scaled marker", "quality", "accelerometer", "slow gyroscope"],
)
def test_by_signal(signal, reason, caplog):
    assert kept(signal).names == RUN.names
    assert len(caplog.messages) == 1 and "left out Ch4" in caplog.text and reason in caplog.text


@pytest.mark.parametrize(
    "signal",
    [
        RUN.steady(0),
        RUN.steady(np.nan),
        np.where(RUN.index % 300 == 7, 0, -187_500),
        np.where(RUN.index > 100, 0, RUN.eeg[0]),
        RUN.eeg[0] - 2e4 * np.exp(-RUN.index / 400),
        np.round(RUN.eeg[0] / 8),
        RUN.eeg[0] / 30,
    ],
    ids=["flat", "NaN", "railed", "dies", "settles", "coarse", "faint"],
)
def test_a_bad_electrode_is_kept(signal, caplog):
    assert kept(signal).names[-1] == "Ch4" and not caplog.records


def test_a_channel_that_is_named_as_an_electrode_is_never_dropped_for_its_signal():
    assert kept(RUN.line(), "Oz").names[-1] == "Oz"


@pytest.mark.parametrize(
    ("channels", "names"),
    [
        (["ch3", "Ch1"], ("Ch3", "Ch1")),
        (["2-4"], ("Ch2", "Ch3", "Counter")),
        (["all"], ("Ch1", "Ch2", "Ch3", "Counter")),
        (["auto", "Counter", "-Ch2"], ("Ch1", "Ch3", "Counter")),
        (["-1"], ("Ch2", "Ch3")),
    ],
    ids=str,
)
def test_the_user_overrules(channels, names):
    assert kept(RUN.index, "Counter", channels=channels).names == names
    assert (plain_names(channels) is None) == (channels != ["ch3", "Ch1"])


def test_a_channel_that_is_not_there_is_named():
    with pytest.raises(P300Error, match="lacks the channels Ch33; it has Ch1.*Did you mean Ch3"):
        kept(RUN.index, channels=["Ch33"])


def test_names_may_be_for_the_channels_that_are_left():
    assert kept(RUN.index, ch_names=["Fz", "Cz", "Pz"]).names == ("Fz", "Cz", "Pz")


def test_a_sensor_is_left_out_by_its_signal():
    data, names = np.vstack([RUN.eeg, RUN.motion()[0]]), [*RUN.names, "Ch4"]
    recording = from_arrays(data, 128, names, onsets=RUN.onsets, labels=RUN.labels)
    assert recording.ch_names == RUN.names


def test_the_real_accelerometers_of_an_openbci_board(real):
    assert len(read(real("openvibe/speller.ov")).ch_names) == 8
    assert read(real("openvibe/speller.ov"), channels=["all"]).ch_names[8:] == ("Channel 9", "Channel 10", "Channel 11")


def test_an_epoc_s_edf_gives_its_14_electrodes(tmp_path):
    import mne

    run = oddball(128, EPOC, offset=4200)
    others = {"COUNTER": run.index % 129, "RAW_CQ": 400 + run.index * 37 % 90, "GYROX": 1700 + run.index * 7 % 9}
    others |= {"MARKER": run.line(), "SYNC": run.steady(0), "TIME_STAMP_s": run.index // 128, "CQ_AF3": run.steady(4)}
    raw = mne.io.RawArray(1e-6 * np.vstack([run.eeg, *others.values()]), mne.create_info([*EPOC, *others], 128, "eeg"))
    recording = read(save_raw(raw, tmp_path / "run.edf"))
    np.testing.assert_allclose(recording.data, run.eeg, atol=0.1)
    run.eeg = recording.data
    assert_read(recording, run)


@pytest.mark.parametrize(
    ("stream", "device"),
    [
        (("UN-2021.05.36", "Data", 17, 250), "unicorn"),
        (("my cap", "Data", 17, 250), "unicorn"),
        (("UN-2021.05.36_EEG", "EEG", 8, 250), "unicorn"),
        (("obci_eeg1", "EEG", 16, 125), "cyton_daisy"),
        (("EmotivDataStream-EEG", "EEG", 10, 128), "insight"),
        (("my cap", "EEG", 17, 250), None),
        (("my cap", "Data", 8, 250), None),
    ],
)
def test_devices_are_known_by_their_streams(stream, device):
    assert device_of_stream(*stream) is DEVICES.get(device)


def test_a_device_names_only_channels_without_a_name():
    unicorn = DEVICES["unicorn"]
    assert screen_channels(named_by_device([""] * 17, unicorn, "a"), "a").names == unicorn.eeg
    assert named_by_device(list("ABCDEFGH"), unicorn, "a") == list("ABCDEFGH")
