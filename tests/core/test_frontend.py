from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from p300dl import Acts, FrontEnd, P300Error, Recording
from p300dl.core.signal.epochs import cut, cut_acts, purge
from p300dl.decoding.calibration.noise.scaling import fit_scaling
from p300dl.experiments.config.compose import check, compose


def recording_of(data, onsets, sfreq=256.0, act=None, **rest):
    acts = Acts.build(sample=onsets, act=np.zeros(len(onsets)) if act is None else act, lit=np.ones((len(onsets), 1)))
    return Recording(data, sfreq, tuple("ABCD"[: len(data)]), acts, **rest)


def epochs_of(recording, frontend=None):
    frontend = frontend or FrontEnd()
    return frontend.crop(cut(recording, frontend, recording.ch_names).epochs)


def test_the_matrix_matches_a_continuous_causal_filter():
    times = np.arange(30 * 256) / 256
    data = 20 * np.sin(2 * np.pi * np.array([[3], [7]]) * times)
    sos = np.vstack([signal.butter(2, 0.5, "high", fs=256, output="sos"), signal.butter(4, 12, fs=256, output="sos")])
    expected = signal.sosfilt(sos, data)[:, 5000 : 5000 + 200 : 8]
    np.testing.assert_allclose(epochs_of(recording_of(data, [5000]))[0], expected, atol=0.5)


@pytest.mark.parametrize("sfreq", [128.0, 250.0, 500.0, 1000.3, 2048.0])
def test_every_rate_gives_the_same_epoch(sfreq):
    def at(rate):
        times = np.arange(round(8 * rate)) / rate - round(4 * rate) / rate
        return epochs_of(recording_of(10 * np.exp(-(((times - 0.3) / 0.08) ** 2))[None], [round(4 * rate)], rate))

    np.testing.assert_allclose(at(sfreq), at(256.0), atol=0.1)


def test_decimation_does_not_alias():
    hum = 100 * np.sin(2 * np.pi * 30 * np.arange(2560) / 256)[None]
    assert np.abs(epochs_of(recording_of(hum, [1000]), FrontEnd(lowpass=None))).max() < 2


@pytest.mark.parametrize("highpass", [0.5, None])
def test_an_offset_changes_nothing(highpass):
    data, frontend = np.random.default_rng(0).normal(0, 10, (2, 3000)), FrontEnd(highpass=highpass)
    with_offset, without = (epochs_of(recording_of(data + offset, [10, 1500]), frontend) for offset in (20_000, 0))
    np.testing.assert_allclose(with_offset, without, atol=1e-4)


def test_a_low_highpass_lengthens_the_window():
    assert FrontEnd(highpass=0.1).window(100)[0] == 500
    assert FrontEnd().window(100)[0] == 200


def test_a_window_never_crosses_a_break():
    data = np.random.default_rng(0).normal(0, 10, (1, 4000))
    spoiled = data.copy()
    spoiled[:, :2000] = 1e6
    first, second = (cut(recording_of(own, [2010, 3000], breaks=(2000,)), FrontEnd(), ["A"]) for own in (data, spoiled))
    np.testing.assert_array_equal(first.epochs, second.epochs)
    assert first.padded.tolist() == [True, False]


def test_nan_drops_only_the_flashes_whose_epoch_it_touches():
    data = np.random.default_rng(0).normal(0, 10, (2, 6000))
    onsets, clean = [2500, 2700, 5000], cut(recording_of(data, [2500, 2700, 5000]), FrontEnd(), ["A", "B"])
    data[1, 2560] = np.nan
    done = cut(recording_of(data, onsets), FrontEnd(), ["A", "B"])
    assert done.kept.tolist() == [False, True, True]
    assert np.isfinite(done.epochs).all()
    np.testing.assert_array_equal(done.epochs[2], clean.epochs[2])


def test_no_epochs_is_an_error_with_the_reason():
    with pytest.raises(P300Error, match="all 2 of its flashes touch NaN"):
        epochs_of(recording_of(np.full((1, 3000), np.nan), [600, 900]))


def test_channels_match_by_name_in_any_order_or_case():
    data = np.array([3.0, 1, 2])[None, :, None] * np.ones((1, 3, 30))
    recording = Recording(data, 32.0, ("PZ", "FZ", "CZ"), Acts.build(sample=[0], act=[0], lit=[[1]]))
    np.testing.assert_allclose(cut(recording, FrontEnd(), ["Fz", "Cz", "Pz"]).epochs[0, :, 5], [1, 2, 3])
    with pytest.raises(P300Error, match="lacks the channels Pz"):
        cut(replace(recording, ch_names=("Oz", "FZ", "CZ")), FrontEnd(), ["Fz", "Cz", "Pz"])


def test_references():
    data = np.random.default_rng(0).normal(0, 10, (3, 2000))
    recording, plain = recording_of(data, [900]), epochs_of(recording_of(data, [900]))
    np.testing.assert_allclose(
        epochs_of(recording, FrontEnd(reference="average")), plain - plain.mean(1, keepdims=True), atol=1e-5
    )
    np.testing.assert_allclose(epochs_of(recording, FrontEnd(reference="c")), plain[:, :2] - plain[:, 2:], atol=1e-5)


def test_the_muse_front_end_is_as_published():
    frontend = check(compose(["frontend=muse_paper"])).frontend
    recording = recording_of(np.random.default_rng(0).normal(0, 300, (4, 9000)), np.arange(600, 8000, 100))
    epochs = epochs_of(recording, frontend)
    scaled = fit_scaling(epochs, frontend).apply(epochs, frontend)
    assert epochs.shape[1:] == (4, 19)
    np.testing.assert_allclose(epochs.mean(axis=2), 0, atol=1e-3)
    np.testing.assert_allclose(scaled, (epochs.clip(-60, 60) + 60) / 120, atol=1e-6)


def test_the_rvd_front_end_clips_and_then_standardises():
    frontend = check(compose(["frontend=rvd_paper"])).frontend
    epochs = epochs_of(
        recording_of(np.random.default_rng(0).normal(0, 200, (2, 9000)), np.arange(600, 8000, 100)), frontend
    )
    clipped = epochs.clip(-100, 100)
    expected = (clipped - clipped.mean((0, 2), keepdims=True)) / clipped.std((0, 2), keepdims=True)
    np.testing.assert_allclose(fit_scaling(epochs, frontend).apply(epochs, frontend), expected, atol=1e-4)


def test_ready_cut_epochs_that_do_not_fit_are_refused():
    with pytest.raises(P300Error, match="epochs from 0 to 0.3.* needs 0 to 0.75"):
        FrontEnd().epoch_matrix(100, 0, 31, "short-epo.fif")


@pytest.mark.parametrize("seed", range(5))
def test_purging_leaves_no_raw_sample_on_both_sides(seed):
    random = np.random.default_rng(seed)
    onsets = 600 + np.cumsum(random.integers(20, 32, 600))
    acts = cut_acts(
        recording_of(random.normal(size=(1, onsets[-1] + 300)), onsets, act=np.arange(600) // 60), FrontEnd(), ["A"]
    )
    test = [acts[index] for index in random.choice(10, 3, replace=False)]
    train = purge([act for act in acts if act not in test], test)
    used = [
        {sample for act in side for start, stop in act.span for sample in range(start, stop)} for side in (train, test)
    ]
    assert not used[0] & used[1]
    assert 200 < sum(map(len, train)) < 420
