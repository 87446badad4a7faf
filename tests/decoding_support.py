"""Small simulated people on any cap, and faults to put into their signal."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from support import acts_of, targets

import p300dl
from p300dl.core.channels.electrodes import positions
from p300dl.core.signal.epochs import cut_acts
from p300dl.datasets.simulator import Responses, background
from p300dl.decoding import metrics
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.onnx.network import open_session

EIGHT = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")
FOUR = ("Cz", "Pz", "O1", "O2")
DENSE = (
    *(f"{row}{column}" for row in ("F", "FC", "C", "CP", "P", "PO") for column in "z12345678"),
    *("Fp1", "Fpz", "Fp2", "AF3", "AFz", "AF4", "O1", "Oz", "O2", "Iz"),
)
SIX = np.eye(6, dtype=bool)
_FLASH_SECONDS, _PAUSE_SECONDS, _CM_PER_RADIAN = 0.2, 3.4, 6.3


def person(number=0, ch_names=EIGHT, *, n_acts=8, n_rounds=8, groups=SIX, strength=1.5, sfreq=100.0, sitting=0):
    """A simulated recording. Each round flashes every row of ``groups`` (flashes, candidates) once."""
    traits, random = np.random.default_rng([number, 0]), np.random.default_rng([number, 1, sitting])
    x, y, z = positions(ch_names).T
    flat_map = _CM_PER_RADIAN * np.arccos(z)[:, None] * np.stack([x, y], 1) / (np.hypot(x, y)[:, None] + 1e-9)
    lit = np.concatenate([random.permutation(groups) for _ in range(n_acts * n_rounds)])
    flash = np.arange(len(lit))
    act, rounds = np.divmod(flash // len(groups), n_rounds)
    target = random.integers(groups.shape[1], size=n_acts)[act]
    sample = np.round(sfreq * (_FLASH_SECONDS * flash + _PAUSE_SECONDS * (act + 1))).astype(int)
    responses = Responses(traits, flat_map, sfreq, strength)
    data = background(traits, random, flat_map, sample[-1] + round(_PAUSE_SECONDS * sfreq), sfreq)
    for onset, is_target in zip(sample, lit[flash, target], strict=True):
        response = responses.draw(random, is_target)
        data[:, onset : onset + response.shape[1]] += response
    acts = p300dl.Acts.build(sample=sample, act=act, round=rounds, lit=lit, target=target)
    name = f"simulated-{number}"
    return p300dl.Recording(data.astype(np.float32), sfreq, ch_names, acts, subject=name, simulated=True, source=name)


@cache
def shipped(name):
    return p300dl.load_model(name)


@cache
def calibrated(start="anycap", ch_names=EIGHT, strength=1.5):
    """Person 0 after six acts. Their other sittings are new to it."""
    return p300dl.calibrate(person(0, ch_names, n_acts=6, strength=strength), start and shipped(start))


def cut_for(model, recording):
    return cut_acts(recording, model.frontend, model.signal.channels)


def auc(model, recording):
    model = for_channels(model, recording.ch_names)
    return metrics.auc(
        np.concatenate([model.logits(act.epochs) for act in cut_for(model, recording)]), recording.acts.label
    )


def first(recording, n_acts):
    """The first acts, without the signal that follows them."""
    kept = acts_of(recording, *range(n_acts))
    return replace(kept, data=kept.data[:, : kept.acts.sample[-1] + round(2 * kept.sfreq)])


def outcomes(decisions, recording):
    """By act, whether it was right and accepted, and whether it was wrong and accepted."""
    right = np.array([one["choice"] for one in decisions]) == targets(recording)
    accepted = np.array([not one["rejected"] for one in decisions])
    return right & accepted, ~right & accepted


def white_noise(recording, microvolts=10, seed=0):
    data = np.random.default_rng(seed).normal(0, microvolts, recording.data.shape)
    return replace(recording, data=data.astype(np.float32))


def during(recording, acts, fault):
    """The recording with ``fault(signal)`` in place of the signal of a range of acts, and of the pause before each."""
    starts = [recording.acts.sample[rows.start] - round(2.2 * recording.sfreq) for rows in recording.acts.slices()]
    span, data = slice(starts[acts.start], [*starts, None][acts.stop]), recording.data.copy()
    data[:, span] = fault(data[:, span].copy())
    return replace(recording, data=data)


def on_channel(index, change):
    def fault(signal):
        signal[index] = change(signal[index])
        return signal

    return fault


def noisy(times):
    return lambda signal: signal + np.random.default_rng(0).normal(0, times * signal.std(), signal.shape)


def as_epochs(recording, start=0.0, stop=0.8):
    lags = np.arange(round(start * recording.sfreq), round(stop * recording.sfreq))
    data = recording.data[:, recording.acts.sample[:, None] + lags].swapaxes(0, 1)
    return replace(recording, data=data - data.mean(axis=2, keepdims=True), tmin=start)


def graph_inputs(path, recording):
    """A session, and what a game would pass it for one act, knowing only the file's metadata."""
    session = open_session(Path(path).read_bytes())
    facts = json.loads(session.get_modelmeta().custom_metadata_map["p300dl"])
    signal = recording.data[[recording.ch_names.index(name) for name in facts["channels"]]]
    eeg = np.stack(
        [signal[:, at - facts["samples_before"] : at + facts["samples_after"]] for at in recording.acts.sample]
    )
    return session, {"eeg": eeg.astype(np.float32), "lit": recording.acts.lit.astype(np.float32)}
