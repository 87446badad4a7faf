"""Decoding a recording from a file, through the same engine that runs live."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, require
from p300dl.core.recordings.acts import IDLE, UNKNOWN, Acts, as_prior, count_rounds, has_rounds, runs
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.epochs import cut, group_acts
from p300dl.decoding.decision.rules import Adapting, Rules
from p300dl.decoding.decoder import Decoder, adapts
from p300dl.decoding.inputs import as_recording, model_for
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model
from p300dl.decoding.saving import StateFile, starting_model
from p300dl.decoding.signal_monitor import Event
from p300dl.online.act_events import named
from p300dl.online.engine import Engine
from p300dl.online.options import PlaybackOptions

log = logging.getLogger(__name__)

Timed = tuple[int, dict[str, Any]]


def markers_of(recording: Recording, *, targets: bool = False, prior: np.ndarray | None = None) -> list[Timed]:
    """The recording's acts as our own markers, each with its sample. Breaks come before flashes of the same sample.

    Cancelled acts are left out, since they left no trace in the live run either.
    """
    recording.require_p300()
    acts = recording.acts
    if not acts.lit.any():
        raise P300Error(
            f"{recording.source} does not say which candidates its flashes lit, so there is nothing to select. "
            "Add an act table, or judge its flashes with p300dl evaluate."
        )
    markers: list[Timed] = [(sample, {"event": "break"}) for sample in recording.breaks]
    for rows in acts.slices():
        if acts.act[rows.start] in acts.cancelled:
            continue
        sample = acts.sample[rows].tolist()
        flashes = [(at, _flash(acts, row)) for row, at in enumerate(sample, rows.start)]
        markers.append((sample[0], _act_start(acts, rows, prior)))
        if has_rounds(acts.round[rows]):
            for number, part in enumerate(runs(count_rounds(acts.round[rows], 0))):
                markers += [(at, flash | {"round": number}) for at, flash in flashes[part]]
                markers.append((sample[part.stop - 1], {"event": "round_end"}))
        else:
            markers += flashes
        markers.append((sample[-1], {"event": "act_end"}))
        if targets and (target := int(acts.target[rows.start])) != UNKNOWN:
            markers.append((sample[-1], {"event": "target", "target": "none" if target == IDLE else target}))
    return sorted(markers, key=lambda marker: marker[0])


def _flash(acts: Acts, row: int) -> dict[str, Any]:
    marker = {"event": "flash", "lit": np.flatnonzero(acts.lit[row]).tolist()}
    chances = acts.chances_of(slice(row, row + 1))
    return marker if chances is None else marker | {"chances": chances[0].tolist()}


def _act_start(acts: Acts, rows: slice, prior: np.ndarray | None) -> dict[str, Any]:
    act_id = int(acts.act[rows.start])
    start: dict[str, Any] = {"event": "act_start", "act": act_id, "candidates": acts.lit.shape[1]}
    if (positions := acts.positions_of(rows)) is not None:
        start["positions"] = positions.tolist()
    if act_id in acts.full_proof:
        start["full_proof"] = True
    if act_id in acts.stop_at:
        start["stop_at"] = acts.stop_at[act_id]
    if np.ptp(weights := _weights(acts, rows, prior)):
        start["prior"] = weights.tolist()
    if names := acts.names_of(rows):
        start["names"] = list(names)
    return start if has_rounds(acts.round[rows]) else start | {"rounds": False}


def _weights(acts: Acts, rows: slice, prior: np.ndarray | None) -> np.ndarray:
    """The act's own prior, or ``prior`` in its place, over the candidates that it offered."""
    weights = as_prior(acts.prior_of(rows) if prior is None else prior, acts.lit.shape[1])
    offered = weights * acts.offered(rows)
    return offered if offered.any() else weights


def chunks(recording: Recording, markers: list[Timed], size: int) -> Iterator[tuple[slice, list[Timed]]]:
    """Stretches of samples, each with the markers to send before it: its own, and a break that follows it."""
    sent = 0
    for start in range(0, recording.data.shape[1], size):
        first = sent
        while sent < len(markers) and markers[sent][0] <= start + size:
            sent += 1
        yield slice(start, min(start + size, recording.data.shape[1])), markers[first:sent]


def decode(
    model: str | Path | Model,
    recording: str | Path | Recording,
    *,
    rules: Rules | None = None,
    adapt: bool = True,
    state: str | Path | None = None,
    prior: np.ndarray | None = None,
    chunk: int = PlaybackOptions.chunk,
    display_latency: float = 0.0,
) -> list[Event]:
    """Choose a candidate in each act of a recording, with the engine that runs live. Targets are never read.

    Parameters
    ----------
    model
        ``"anycap"``, ``"standard8"``, an ONNX file from p300dl, or a loaded model.
    recording
        A file or a recording that says what each flash lit.
    rules
        When to stop and when to reject. By default all of an act's flashes are used.
    adapt, state
        Learn the person after each proved act, without labels; and keep what was learned in this file.
    prior : (candidates,), optional
        Weighs the candidates in every act, in place of the acts' own priors.
    chunk
        The number of samples fed to the engine at a time. It changes no result.
    display_latency
        Seconds from a flash's marker to the flash on the screen.

    Returns
    -------
    decisions : list of dict
        The engine's ``decision`` event for each act, with its ``choice``, ``confidence``, ``rounds`` and ``rejected``.
        ``docs/online.md`` lists all the fields.
    """
    PlaybackOptions(prior=prior, chunk=chunk)  # which checks them
    model, recording, rules = load_model(model), as_recording(recording, targets=False), rules or Rules()
    markers = markers_of(recording, prior=prior)
    model = model_for(model, recording)
    adapt = adapts(model, Adapting(adapt=adapt, state=state))
    if recording.ready_cut:
        require(display_latency == 0, "--display-latency", display_latency, "0 for ready-cut epochs")
    with nullcontext() if state is None else StateFile(state) as file:
        deciding: dict[str, Any] = {"rules": rules, "adapt": adapt}
        if file:
            model, deciding["on_learned"] = starting_model(model, [file], simulated=recording.simulated), file.save
        if recording.ready_cut:
            events = _decode_epochs(Decoder(model, **deciding), recording, prior)
        else:
            signal: dict[str, Any] = {"sfreq": recording.sfreq, "ch_names": recording.ch_names, "check_unit": False}
            engine = Engine(model, display_latency=display_latency, **signal, **deciding)
            events = [event for event in _play(engine, recording, markers, chunk) if event["event"] != "posterior"]
    for message, count in Counter(event["message"] for event in events if "message" in event).items():
        log.warning("%s: %s%s", recording.source, message, f" ({count} times)" * (count > 1))
    flags = {"estimated": recording.acts.estimated, "simulated": recording.simulated}
    return [event | {"name": event.get("name")} | flags for event in events if event["event"] == "decision"]


def _play(engine: Engine, recording: Recording, markers: list[Timed], size: int) -> Iterator[Event]:
    sfreq = recording.sfreq
    for samples, due in chunks(recording, markers, min(size, round(60 * sfreq))):
        for sample, marker in due:
            yield from engine.push_marker(marker, sample / sfreq)
        yield from engine.push_signal(recording.data[:, samples].T, np.arange(samples.start, samples.stop) / sfreq)
    yield from engine.finish()


def _decode_epochs(decoder: Decoder, recording: Recording, prior: np.ndarray | None) -> list[Event]:
    done = cut(recording, decoder.model.frontend, decoder.model.signal.channels)
    acts, times = recording.acts, recording.flash_times
    grouped = group_acts(
        acts, done.epochs, done.span, done.kept, session=recording.session, source=recording.source, times=times
    )
    usable, events = {act.id: act for act in grouped}, []
    for rows in acts.slices():
        act_id, weights = int(acts.act[rows.start]), _weights(acts, rows, prior)
        if act_id in acts.cancelled:
            continue
        if act_id in usable:
            decision = decoder.decide(replace(usable[act_id], possible=weights > 0, prior=weights))
        else:
            decoder.start(act_id, len(weights), weights)
            decision = decoder.finish() or {}
        events += [named(decision, acts.names_of(rows)), *decoder.warnings()]
    decoder.learn(now=True)
    return events + decoder.warnings()
