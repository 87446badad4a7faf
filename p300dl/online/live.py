"""Running the engine on a live signal, with markers and results on Lab Streaming Layer."""

import json
import logging
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from inspect import signature
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error
from p300dl.core.options import refuse_unknown
from p300dl.decoding.decision.rules import Adapting
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model
from p300dl.decoding.saving import StateFile, starting_model
from p300dl.decoding.signal_monitor import Event
from p300dl.online.engine import Engine
from p300dl.online.options import EndOptions, MarkerOptions, SourceOptions
from p300dl.online.session import LiveSession
from p300dl.online.sources import lsl
from p300dl.online.sources.inlet import Inlet
from p300dl.online.sources.search import open_source
from p300dl.online.sources.source import POLL_SECONDS

log = logging.getLogger(__name__)

_LINGER_SECONDS = 0.5  # closing an outlet discards what it has not yet sent


def run_online(model: str | Path | Model, *, outlet: str | None = None, **options: Any) -> Generator[Event, None, None]:
    """Yield the engine's events as they happen.

    Parameters
    ----------
    model
        An ONNX file from p300dl, a shipped model's name, or a loaded model.
    outlet
        Also publish each event as JSON on an LSL stream of this name, which any program on the local network can read.
        A game made with BCI Essentials then gets its predictions, on the streams where it listens for them.
    **options
        Those of :class:`Engine`, and the flags of ``p300dl online`` as keywords. ``eeg`` and ``markers`` name the LSL
        streams, where there are several. ``board``, ``board_port``, ``board_address`` and ``board_options`` (a dict)
        read a headset through BrainFlow instead. ``ch_names``, ``channels`` and ``unit`` correct what the signal says
        of itself. Signal and markers must appear within ``wait`` seconds; after that they may drop and return.
        ``timeout`` ends it after that many seconds without signal, and ``duration`` after that many of signal.

    Yields
    ------
    event : dict
        Each of the engine's events. Close the generator to stop.
    """
    source_options, marker_options = SourceOptions.take(options), MarkerOptions.take(options)
    end, adapting, model = EndOptions.take(options), Adapting.take(options), load_model(model)
    groups = SourceOptions, MarkerOptions, EndOptions, Adapting
    refuse_unknown({name: options[name] for name in options.keys() - signature(Engine).parameters.keys()}, *groups)
    options |= {"adapt": adapting.adapt, "supervised": adapting.supervised}
    with ExitStack() as stack:
        files = [] if adapting.state is None else [stack.enter_context(StateFile(adapting.state))]
        publisher = stack.enter_context(closing(Publisher(outlet))) if outlet else None
        inlet = stack.enter_context(closing(Inlet(marker_options.markers, signal=False)))
        log.info("Waiting up to %g s for a signal and its markers.", source_options.wait)
        source = stack.enter_context(open_source(source_options, needed=model.signal.channels, beside=inlet))
        model = for_channels(model, source.ch_names, f"The signal {source.name}")
        inlet.wait(source_options.wait)
        session = stack.enter_context(LiveSession(source, marker_options, inlet=inlet, files=files))
        session.start_decoding(starting_model(model, files, simulated=source.simulated), **options)
        log.info("Listening to %s at %g Hz and to %s.", source.name, source.sfreq, inlet.name)
        for event in _events(session, end):
            if event.get("reason") == "unit":
                raise P300Error(event["message"])
            if publisher:
                publisher.publish(event)
            elif event.get("prediction"):
                log.warning("The game waits for its choice on LSL, where nothing is published. Give --outlet p300dl.")
            yield event


def _events(session: LiveSession, end: EndOptions) -> Iterator[Event]:
    while not session.is_over(end):
        yield from session.poll(POLL_SECONDS)
    yield from session.finish()


class Publisher:
    """The stream of events, and those on which a game made with BCI Essentials listens for its own back end."""

    def __init__(self, name: str) -> None:
        self._events = lsl.string_outlet(name, lsl.RESULTS_TYPE)
        self._predictions = lsl.string_outlet(f"{name}-predictions", "BCI_Essentials_Predictions")
        # Older games look for this name or this type, and take the label alone.
        self._labels = lsl.string_outlet("PythonResponse", "BCI")
        self._last_sent = -_LINGER_SECONDS
        log.info("Publishing on the LSL stream %s, which the local network can read.", name)

    def publish(self, event: Event) -> None:
        self._events.push_sample([json.dumps(event)])
        if prediction := event.get("prediction"):
            self._predictions.push_sample([prediction])
            self._labels.push_sample([f"[{prediction.partition(':')[0]}]"])
        self._last_sent = time.monotonic()

    def close(self) -> None:
        time.sleep(max(0.0, self._last_sent + _LINGER_SECONDS - time.monotonic()))
