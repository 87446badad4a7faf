"""The one live loop: a signal and its markers go to an engine and a recorder, and what is learned goes to files."""

import logging
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model
from p300dl.decoding.saving import ModelFile, as_simulated
from p300dl.decoding.signal_monitor import Event, warning
from p300dl.events.clock import arrival_rate
from p300dl.online.engine import Engine
from p300dl.online.options import EndOptions, MarkerOptions, RecordingOptions
from p300dl.online.recorder.recorder import Recorder
from p300dl.online.sources.inlet import Inlet
from p300dl.online.sources.source import SILENCE_SECONDS, EegChannels, Source

log = logging.getLogger(__name__)

RECENT_SECONDS = 10.0
"""Of signal that is held. A new engine needs it, since a window and its sample clock reach back before a flash."""


class Arrival(NamedTuple):
    """Float32 (samples, channels) in µV, their stamps (samples,) in seconds, and markers as (time, marker)."""

    samples: np.ndarray
    stamps: np.ndarray
    markers: Sequence[tuple[float, Any]] = ()


class LiveSession:
    """One person's signal, with an engine, a recorder, both or neither. Methods return the events that they cause.

    It has no clock and no thread. With a :class:`Source`, call :meth:`poll`; otherwise, push the signal. A failed
    write never stops it: it gives a warning with the reason ``recording`` or ``saving``, and :meth:`close` raises.

    If a source returns with another rate or other channels, or as a simulation, the engine follows it, the recording
    goes on in the next free file, and a ``stream_changed`` warning says so.

    Parameters
    ----------
    eeg
        A source, or just the description of a signal that the caller pushes. Whoever opened a source closes it.
    inlet
        A stream of markers, to take them from as well.
    files
        They get each model that the engine learns. Whoever opened them closes them.

    Attributes
    ----------
    seconds
        Of signal so far.
    is_lost
        Whether the source has fallen silent.
    recorders
        All that it has had. Each knows its ``path``, and the ``models`` that ``decode`` needs to repeat it.
    """

    def __init__(
        self,
        eeg: EegChannels,
        marker_options: MarkerOptions | None = None,
        *,
        inlet: Inlet | None = None,
        files: Sequence[ModelFile] = (),
    ) -> None:
        self.eeg, self.inlet, self._files = eeg, inlet, files
        self._marker_options = marker_options or MarkerOptions()
        self.engine: Engine | None = None
        self.recorder: Recorder | None = None
        self.recorders: list[Recorder] = []
        self.seconds, self.is_lost = 0.0, False
        self._engine_options: dict[str, Any] = {}
        self._stream = eeg.signature  # as the engine and the recorder know it
        self._recent: deque[Arrival] = deque()
        self._n_recent, self._rate_is_checked = 0, False
        self._warnings: deque[Event] = deque()  # the learning thread adds to them too
        self._fault: P300Error | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Save what is still to be learned, and write the recording. Raises if any recording has failed."""
        try:
            self.stop_decoding()
        finally:
            self.stop_recording()
        fault, self._fault = self._fault, None
        if fault:
            raise fault

    def new_engine(self, model: Model, **options: Any) -> Engine:
        """An engine for this signal, which the session does not yet feed. ``options`` are those of :class:`Engine`."""
        eeg, markers = self.eeg, self._marker_options
        known: dict[str, Any] = {"grid": markers.grid, "first_id": markers.first_id}
        known |= {"display_latency": markers.display_latency, "check_unit": not eeg.unit_is_given}
        return Engine(model, sfreq=eeg.sfreq, ch_names=eeg.ch_names, **known | options)

    def start_decoding(self, model: Model, **options: Any) -> Engine:
        """Start any recording first: it then keeps this model. ``options`` are those of :class:`Engine`."""
        model = for_channels(model, self.eeg.ch_names, f"The signal {self.eeg.name}")
        model = as_simulated(model) if self.eeg.simulated else model
        if kept := self._keep_with_recording(model):
            model = load_model(kept)  # to the last bit as decoding the recording will have it
        self._engine_options = options
        self.engine = self.new_engine(model, **options | {"on_learned": self._on_learned})
        return self.engine

    def _on_learned(self, model: Model) -> None:
        if self._files:
            self.save(model)
        if listener := self._engine_options.get("on_learned"):
            listener(model)

    def stop_decoding(self) -> None:
        """The last decided act is learned and saved first. Call :meth:`finish` before, to decide an open one."""
        engine, self.engine = self.engine, None
        if engine:
            engine.learn()

    def use_model(self, model: Model) -> bool:
        """Go on with a newly calibrated model, and save it. Returns whether the saving worked."""
        self.stop_decoding()
        engine = self.start_decoding(model, **self._engine_options)
        engine.push_signal(*self.recent(RECENT_SECONDS))
        return self.save(engine.model)

    def save(self, model: Model) -> bool:
        """To each of the files. Returns whether that worked. Any thread may call it."""
        model = model.for_raw(self.eeg.sfreq)
        model = as_simulated(model) if self.eeg.simulated else model
        for file in self._files:
            had_failed = file.fault is not None
            if not file.keep(model) and not had_failed:
                message = f"The model is not being saved: {file.fault}"
                self._warnings.append(warning("saving", message) | {"cleared": False})
            elif had_failed and file.fault is None:
                self._warnings.append(warning("saving", f"{file.path} is being saved again.") | {"cleared": True})
        return all(file.fault is None for file in self._files)

    def start_recording(self, path: Path, options: RecordingOptions | None = None) -> Recorder | None:
        """To ``path`` or, if that is taken, the first free one of ``NAME-2.npz`` and so on. None if it cannot start."""
        with self._surviving_the_disk():
            self.recorder = Recorder(path, self.eeg, options or RecordingOptions(), self._marker_options)
            self.recorders.append(self.recorder)
        if self.engine:
            self.engine.learn()
            self._keep_with_recording(self.engine.model)
        return self.recorder

    def stop_recording(self, *, needs_markers: bool = False) -> None:
        """Write its files. With ``needs_markers``, a recording without any leaves none."""
        recorder, self.recorder = self.recorder, None
        if recorder:
            with self._surviving_the_disk():
                recorder.close(needs_markers=needs_markers)

    def sync(self) -> None:
        """Put the recording so far on the disk. That can take longer than a frame."""
        if self.recorder:
            with self._surviving_the_disk():
                self.recorder.flush()

    @contextmanager
    def diverted(self, engine: Engine | None) -> Iterator[None]:
        """Meanwhile the signal and the markers reach this engine alone, so nothing is recorded or saved."""
        before = self.engine, self.recorder, self._stream
        self.engine, self.recorder = engine, None
        try:
            yield
        finally:
            self.engine, self.recorder, self._stream = before

    def pull(self, timeout: float = 0.0) -> Arrival:
        """What has arrived from the source and the inlet. Another thread may call it, between two of :meth:`take`."""
        assert isinstance(self.eeg, Source)
        if self.inlet and self.inlet.connect():
            log.info("Markers come from %s.", self.inlet.name)
        samples, stamps = self.eeg.pull(timeout)
        return Arrival(samples, stamps, self.inlet.pull_markers() if self.inlet else ())

    def take(self, arrival: Arrival) -> list[Event]:
        """Pass on what :meth:`pull` gave, and stop waiting for a signal that has dropped."""
        assert isinstance(self.eeg, Source)
        events = self._follow_stream()
        # Markers go first: a break must be known before the signal after it is cut.
        for time, marker in arrival.markers:
            events += self.push_marker(marker, time)
        events += self.push_signal(arrival.samples, arrival.stamps)
        was_lost, self.is_lost = self.is_lost, self.eeg.silence > SILENCE_SECONDS and not self.eeg.ended
        if self.is_lost and not was_lost:
            events.append(warning("signal_lost", f"The signal {self.eeg.name} has stopped; waiting for it."))
        elif was_lost and not self.is_lost:
            events.append(warning("signal_back", f"The signal {self.eeg.name} is back."))
        return events + (self.flush() if self.is_lost else [])

    def poll(self, timeout: float = 0.0) -> list[Event]:
        return self.take(self.pull(timeout))

    def is_over(self, end: EndOptions) -> bool:
        """Whether the source has ended, or one of these limits is reached."""
        assert isinstance(self.eeg, Source)
        if end.duration is not None and self.seconds >= end.duration - 1e-9:  # a sum of chunks' lengths is rounded
            return True
        return self.eeg.ended or (end.timeout is not None and self.eeg.silence >= end.timeout)

    def push_marker(self, marker: Any, time: float) -> list[Event]:
        self.record_marker(marker, time)
        return self.engine.push_marker(marker, time) if self.engine else []

    def record_marker(self, marker: Any, time: float) -> None:
        """For the recording alone: the engine never sees it."""
        if self.recorder:
            self.recorder.add_marker(marker, time)

    def push_signal(self, samples: np.ndarray, stamps: np.ndarray) -> list[Event]:
        """As in :class:`Arrival`. It may be empty."""
        if len(stamps):
            self._remember(samples, stamps)
        if self.recorder:
            with self._surviving_the_disk():
                self.recorder.add_signal(samples, stamps)
        return (self.engine.push_signal(samples, stamps) if self.engine else []) + self._new_warnings()

    def flush(self) -> list[Event]:
        """Stop waiting for a signal that has dropped."""
        return self.engine.flush() if self.engine else []

    def finish(self) -> list[Event]:
        """Decide what is open with the signal that there is, and learn it. The session can go on afterwards."""
        return (self.engine.finish() if self.engine else []) + self._new_warnings()

    def recent(self, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """The last samples and their stamps, of up to ``RECENT_SECONDS``. There are fewer at the start."""
        if not self._recent:
            return self.eeg.nothing()
        count = round(seconds * self.eeg.sfreq)
        samples = np.concatenate([chunk.samples for chunk in self._recent])
        stamps = np.concatenate([chunk.stamps for chunk in self._recent])
        return samples[-count:], stamps[-count:]

    def _remember(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        self.seconds += len(stamps) / self.eeg.sfreq
        self._recent.append(Arrival(samples, stamps))
        self._n_recent += len(stamps)
        if not self._rate_is_checked and self._n_recent >= RECENT_SECONDS * self.eeg.sfreq:
            self._check_rate()
        while self._n_recent - len(self._recent[0].stamps) >= RECENT_SECONDS * self.eeg.sfreq:
            self._n_recent -= len(self._recent.popleft().stamps)

    def _check_rate(self) -> None:
        self._rate_is_checked, stated = True, self.eeg.sfreq
        if (rate := arrival_rate(self.recent(RECENT_SECONDS)[1], stated)) != stated:
            message = (
                f"The signal {self.eeg.name} states {stated:g} Hz, but sends {rate:.0f} samples a second. Flashes are "
                "still found, but responses look too fast or slow. Check the rate in the program that sends it."
            )
            self._warnings.append(warning("wrong_rate", message))

    def _follow_stream(self) -> list[Event]:
        eeg = self.eeg
        if self._stream == eeg.signature:
            return []
        self._stream, self._recent = eeg.signature, deque()
        self._n_recent, self._rate_is_checked = 0, False
        message = f"The signal {eeg.name} has returned with {len(eeg.ch_names)} channels at {eeg.sfreq:g} Hz."
        events = []
        if self.engine:
            events = self.engine.change_stream(sfreq=eeg.sfreq, ch_names=eeg.ch_names, check_unit=not eeg.unit_is_given)
        if ended := self.recorder:  # a recording has one rate and one set of channels
            self.stop_recording()
            if following := self.start_recording(ended.wanted_path, ended.options):
                message += f" The recording goes on in {following.path}."
        return [*events, warning("stream_changed", message)]

    def _keep_with_recording(self, model: Model) -> Path | None:
        with self._surviving_the_disk():
            return self.recorder.keep_model(model) if self.recorder else None
        return None

    @contextmanager
    def _surviving_the_disk(self) -> Iterator[None]:
        """A full disk ends the recording, and not the game or the speller."""
        try:
            yield
        except P300Error as fault:
            if self.recorder:
                self.recorder.abandon()
            self.recorder, self._fault = None, self._fault or fault
            self._warnings.append(warning("recording", f"The recording has stopped. {fault}"))

    def _new_warnings(self) -> list[Event]:
        return [self._warnings.popleft() for _ in range(len(self._warnings))]
