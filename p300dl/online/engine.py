"""The online engine: chunks of signal and markers in, events out. It needs neither torch nor LSL."""

import bisect
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.matching import match_channels, to_microvolts
from p300dl.core.errors import P300Error
from p300dl.core.recordings.read_options import FlashOptions
from p300dl.core.signal.windows import apply_matrix
from p300dl.core.threads import one_thread
from p300dl.decoding.decision.rules import Adapting, Rules
from p300dl.decoding.decoder import Decoder, adapts
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model
from p300dl.decoding.saving import StateFile, starting_model
from p300dl.decoding.signal_monitor import Event, warning
from p300dl.events.clock import CLOCK_RESET_SECONDS
from p300dl.events.dialects import Dialects
from p300dl.events.markers import Malformed, Marker
from p300dl.online.act_events import ActEvents
from p300dl.online.buffer import FlashWindow, SignalBuffer, Skip
from p300dl.online.signal_check import SignalCheck

_BUFFER_SECONDS = 30
_NUMBERING_SECONDS = 20  # the longest wait to learn how a sender numbers things: the signal must still be held
_MOST_WAITING = 20_000
_OTHER_CLOCK_SECONDS = 3600
_WITHIN_AN_ACT = ("flash", "round_end", "target")


class Engine:
    """Decodes a live signal. Every method returns the events that it brought about, as dicts that JSON can hold.

    Parameters
    ----------
    model
        An ONNX file from p300dl, or a loaded model. Any sampling rate will do.
    sfreq, ch_names
        The stream's nominal rate in Hz, and its channels in order. They are matched to the model's by name.
    unit, check_unit
        The samples are in V, mV, uV (the default) or nV. An amplitude that cannot be EEG gives a warning.
    rules
        When to stop and when to reject. By default an act is decided at its end.
    display_latency
        Seconds from a flash's marker to the flash on the screen.
    adapt, supervised, state
        Learn after each proved act, which is the default; also from ``target`` markers; and keep what was proved in
        this file, which no other program may use until :meth:`finish`.
    on_learned
        Called with each newly proved model, in the thread that learns.
    grid
        Rows and columns of the candidates, which gives places to acts that state none. OpenViBE is taken as 6 × 6.
    first_id
        0 or 1, for what the markers call the first candidate. By default ours count from 0, and those of BCI
        Essentials are judged by their ids. Events always count from 0.
    """

    def __init__(
        self,
        model: str | Path | Model,
        *,
        sfreq: float,
        ch_names: Sequence[str],
        unit: str | None = None,
        check_unit: bool = True,
        rules: Rules | None = None,
        display_latency: float = 0.0,
        adapt: bool = True,
        supervised: bool = False,
        state: str | Path | None = None,
        on_learned: Callable[[Model], object] | None = None,
        grid: tuple[int, int] | None = None,
        first_id: int | None = None,
    ) -> None:
        FlashOptions(grid=grid, first_id=first_id, display_latency=display_latency)  # which checks them
        self._model = for_channels(load_model(model), ch_names)
        self._dialects, self._latency = Dialects(grid, first_id), display_latency
        self._spatial = self._model.frontend.spatial(self._model.signal.channels)[0]
        self._set_stream(sfreq, ch_names, unit, check_unit)
        adapt = adapts(self._model, Adapting(adapt=adapt, supervised=supervised, state=state))
        with ExitStack() as stack:
            files = [] if state is None else [stack.enter_context(StateFile(state))]

            def keep(learned: Model) -> None:
                if on_learned:
                    on_learned(learned)
                for file in files:
                    file.save(learned)

            start = starting_model(self._model, files)
            self._decoder = Decoder(start, rules or Rules(), adapt=adapt, supervised=supervised, on_learned=keep)
            self._files = stack.pop_all()
        self._waiting: list[tuple[float, Marker]] = []
        self._acts = ActEvents(self._decoder)

    @property
    def model(self) -> Model:
        """The model with all that adaptation has proved so far. This is the one to save."""
        return self._decoder.model

    def _set_stream(self, sfreq: float, ch_names: Sequence[str], unit: str | None, check_unit: bool) -> None:
        frontend = self._model.frontend
        self._picks = match_channels(self._model.signal.channels, ch_names, "The signal")
        self._matrix = frontend.raw_matrix(sfreq)
        self._n_columns, self._gain = len(ch_names), to_microvolts(unit or "uV")
        self._buffer = SignalBuffer(len(self._picks), sfreq, frontend.window(sfreq), _BUFFER_SECONDS)
        self._check = SignalCheck(self._model.signal.channels, sfreq, check_unit=check_unit)

    def change_stream(
        self, *, sfreq: float, ch_names: Sequence[str], unit: str | None = None, check_unit: bool = True
    ) -> list[Event]:
        """Go on with a stream of another rate or layout. What was learned stays, so it needs the same channels.

        Parameters
        ----------
        sfreq, ch_names, unit, check_unit
            As for the class.

        Returns
        -------
        events : list of dict
            Those of :meth:`flush`, for the old stream.
        """
        for_channels(self.model, ch_names)
        events = self.flush()
        self._set_stream(sfreq, ch_names, unit, check_unit)
        return events

    def push_signal(self, samples: Any, timestamps: Any) -> list[Event]:
        """Take the next chunk of signal, of any length.

        Parameters
        ----------
        samples : (samples, channels)
            In the order of ``ch_names``, and in µV unless ``unit`` said otherwise.
        timestamps : (samples,)
            In seconds, on the markers' clock.

        Returns
        -------
        events : list of dict
            The events that this call brought about, in order.
        """
        samples, stamps = np.asarray(samples, float), np.asarray(timestamps, float)
        self._decoder.learn()
        if not samples.size:
            return self._decoder.warnings()
        if samples.ndim != 2 or samples.shape[1] != self._n_columns or stamps.shape != samples.shape[:1]:
            raise P300Error(
                f"A chunk must be (samples, {self._n_columns} channels) with one time stamp per sample, but it is "
                f"{samples.shape} with {stamps.size} stamps."
            )
        if not (stamped := np.isfinite(stamps)).all():
            samples, stamps = samples[stamped], stamps[stamped]
        events: list[Event] = []
        previous = np.concatenate([self._buffer.span[1:] if len(self._buffer) else stamps[:1], stamps[:-1]])
        resets = np.flatnonzero(stamps < previous[: len(stamps)] - CLOCK_RESET_SECONDS).tolist()
        edges = sorted({*resets, *range(0, len(stamps), self._buffer.capacity // 2)})
        for start, stop in zip(edges, [*edges[1:], len(stamps)], strict=False):
            if start in resets:
                events += self._restart_clock(float(stamps[start]))
            signal = samples[start:stop, self._picks].T * self._gain
            self._buffer.append(signal, stamps[start:stop])
            events += self._check.feed(signal) + self._advance()
        return events

    def push_marker(self, marker: Any, timestamp: float) -> list[Event]:
        """Take one marker. It may come before its signal, or up to 30 s after it.

        Parameters
        ----------
        marker
            A dict or JSON text of ours, an OpenViBE code, or a BCI Essentials string. A malformed one gives a
            ``skipped`` event.
        timestamp
            When it happened, in seconds on the signal's clock.

        Returns
        -------
        events : list of dict
            The events that this call brought about, in order.
        """
        self._decoder.learn()
        try:
            if not math.isfinite(timestamp):
                raise Malformed("its time stamp is not a number")
            markers = self._dialects.read(marker)
        except (ValueError, TypeError) as error:
            return [self._acts.skipped(Skip("malformed_marker", f"{str(marker)[:80]!r}: {error}"), None)]
        events = []
        for parsed in markers:
            if parsed.kind == "break":
                self._buffer.add_break(timestamp)
            elif len(self._waiting) >= _MOST_WAITING:
                skip = Skip("no_signal", "too many markers are waiting for signal")
                events.append(self._acts.skipped(skip, timestamp))
            elif self._on_another_clock(timestamp):
                events.append(self._clock_error(timestamp))
            else:
                self._queue(parsed, float(timestamp))
        return events + self._advance()

    def _queue(self, marker: Marker, time: float) -> None:
        """A cancellation drops its act's flashes that still await their signal, so that no decision can follow it."""
        stop = start = bisect.bisect(self._waiting, time, key=lambda entry: entry[0])
        while marker.kind == "act_cancel" and start and self._waiting[start - 1][1].kind in _WITHIN_AN_ACT:
            start -= 1
        ended = start and self._waiting[start - 1][1].kind == "act_end"
        self._waiting[stop if ended else start : stop] = [(time, marker)]

    def learn(self) -> None:
        """Adapt to the last act now. Otherwise that happens at the next call, so that no decision waits for it."""
        self._decoder.learn(now=True)

    def flush(self) -> list[Event]:
        """Stop waiting for a dropped signal: skip the flashes that lack it, and decide acts that have ended.

        Returns
        -------
        events : list of dict
            The events that this call brought about, in order.
        """
        return self._advance(give_up=True)

    def finish(self) -> list[Event]:
        """The signal has ended. Pad the last windows as a file's end is padded, decide any open act, and learn.

        Returns
        -------
        events : list of dict
            The events that this call brought about, in order.
        """
        events = self._advance(final=True) + self._acts.end_act(self._buffer.span[1] if len(self._buffer) else None)
        with self._files:
            self.learn()
        return events + self._decoder.warnings()

    def _restart_clock(self, time: float) -> list[Event]:
        newest = self._buffer.span[1]
        self._buffer.clear()
        self._acts.walker.forget_time()
        old = [entry for entry in self._waiting if abs(entry[0] - newest) < abs(entry[0] - time)]
        new, self._waiting = [entry for entry in self._waiting if entry not in old], old
        events = self.flush()
        self._waiting = new
        return [
            warning("clock_reset", f"The signal's time stamps went back from {newest:.3f} to {time:.3f} s."),
            *events,
        ]

    def _on_another_clock(self, time: float) -> bool:
        # Early markers may wait a long while, but not one that is an hour from the signal.
        return bool(len(self._buffer)) and abs(time - self._buffer.span[1]) > _OTHER_CLOCK_SECONDS

    def _clock_error(self, time: float) -> Event:
        oldest, newest = self._buffer.span
        detail = (
            f"the marker is at {time:.3f} s, but the signal runs from {oldest:.3f} to {newest:.3f} s. "
            "Stamp both from one clock, in seconds, such as pylsl.local_clock()"
        )
        return self._acts.skipped(Skip("clock_mismatch", detail), time)

    def _advance(self, *, final: bool = False, give_up: bool = False) -> list[Event]:
        """Act on the waiting markers in time order, up to the first flash whose window is incomplete."""
        events: list[Event] = []
        done = 0
        for time, marker in self._waiting:
            if self._on_another_clock(time):
                events.append(self._clock_error(time))
            elif not (final or give_up or self._is_due(marker, time)):
                break
            elif marker.kind != "flash":
                events += self._take(marker, time)
            elif (window := self._buffer.cut(time + self._latency, final=final)) is not None or give_up:
                events += self._take(marker, time, window or Skip("no_signal", "the signal stopped"))
            else:
                break
            done += 1
        del self._waiting[:done]
        return events + self._decoder.warnings()

    def _is_due(self, marker: Marker, time: float) -> bool:
        newest = self._buffer.span[1] if len(self._buffer) else -math.inf
        if self._dialects.must_wait(marker):
            return time < newest - _NUMBERING_SECONDS
        # A marker far ahead must not overtake flashes that are still to come.
        return marker.kind == "flash" or time <= newest + 1

    @one_thread()
    def _take(self, marker: Marker, time: float, window: FlashWindow | Skip | None = None) -> list[Event]:
        try:
            markers = self._dialects.resolved(marker)
        except Malformed as error:
            return [self._acts.skipped(Skip("malformed_marker", str(error)), time)]
        if isinstance(window, FlashWindow):
            window = replace(window, signal=apply_matrix(window.signal[None], self._matrix, self._spatial)[0])
        doubts = [warning("numbering", doubt) for doubt in self._dialects.doubts()]
        return doubts + [event for one in markers for event in self._acts.take(one, time, window)]
