"""A channel that gives the label away at the onset is found, whatever its name; a brain's response is not one."""

from dataclasses import replace

import numpy as np
import pytest
from mne_support import held, speller
from scipy.signal import lfilter
from sklearn.metrics import roc_auc_score

import p300dl
from p300dl.core.recordings import leaks
from p300dl.core.recordings.leaks import leaking_channels, require_no_leak
from p300dl.formats.registry import find_recordings

RUN = speller((7, 7), n_rounds=5, ch_names=("Fz", "Cz"))
LABEL, NOISE = RUN.acts.label, RUN.data[1]


def with_cz(signal):
    return replace(RUN, data=np.vstack([RUN.data[0], signal]).astype(np.float32))


@pytest.mark.parametrize(
    "signal",
    [
        held(RUN, LABEL + 1, 1),
        held(RUN, LABEL, 32),
        np.roll(held(RUN, LABEL, 40), -20),
        held(RUN, np.where(LABEL, 7, 5 + 4 * (np.arange(len(LABEL)) % 2))),
        NOISE + 60 * held(RUN, LABEL, 6),
        lfilter([0.2], [1, -0.8], np.roll(held(RUN, LABEL + 1), 5)) + NOISE / 1000,
    ],
    ids=["marker", "state", "early state", "code among others", "crosstalk", "late and filtered"],
)
def test_a_leak_is_an_error_with_its_remedies(signal, caplog):
    with pytest.raises(p300dl.P300Error, match=r"onset.* Cz \(AUC.*--channels 'auto,-Cz'.*--allow-leak"):
        require_no_leak(with_cz(signal))
    require_no_leak(with_cz(signal), ["Fz"])
    require_no_leak(with_cz(signal), allow=True)
    assert "says nothing of the EEG" in caplog.text


def test_it_is_found_before_a_display_latency_and_in_epochs():
    leaky = with_cz(held(RUN, LABEL + 1, 1))
    epochs = np.stack([leaky.data[:, at - 25 : at + 100] for at in RUN.acts.sample])
    for recording in (leaky.delayed(0.12), replace(leaky, data=epochs, tmin=-25 / 256)):
        assert list(leaking_channels(recording)) == ["Cz"]


def test_the_remedy_leaves_the_channel_out(tmp_path):
    path = p300dl.write_ny(with_cz(held(RUN, LABEL + 1, 1)), tmp_path / "a.npz")
    assert [one["kind"] for one in p300dl.inspect(path)["findings"]].count("leak") == 1
    assert p300dl.read(path, channels=["auto", "-Cz"]).ch_names == ("Fz",)


def test_neither_a_strong_response_nor_a_trigger_without_the_class_is_a_leak():
    assert not leaking_channels(p300dl.simulate(0, n_acts=3, strength=20))
    assert not leaking_channels(with_cz(held(RUN, np.ones(len(LABEL)))))


def test_few_flashes_of_noise_are_not_refused_by_luck():
    runs = (speller((1,), n_rounds=2, seed=seed) for seed in range(30))
    assert not any(map(leaking_channels, runs))


@pytest.mark.parametrize("name", ["guess-the-number-21", "guger-7", "muse"])
def test_no_real_recording_is_refused(real, name):
    assert not any(leaking_channels(p300dl.read(path)) for path in find_recordings(real(name)))


def test_the_auc_is_scikit_learn_s_with_ties():
    values = np.random.default_rng(0).integers(5, size=60) + (np.arange(60) < 20)
    assert leaks._auc(values[:20], values[20:]) == pytest.approx(roc_auc_score(np.arange(60) < 20, values))
