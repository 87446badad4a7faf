"""Recording a live signal and its markers to NY with an act table, and recovering a recording that was cut short."""

import logging
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error, listing, require
from p300dl.core.options import refuse_unknown
from p300dl.online.options import EndOptions, MarkerOptions, RecordingOptions, SourceOptions
from p300dl.online.recorder.recorder import rebuild, refuse_existing, write_recording
from p300dl.online.session import LiveSession
from p300dl.online.sources.inlet import Inlet
from p300dl.online.sources.search import open_source
from p300dl.online.sources.source import POLL_SECONDS, Source

log = logging.getLogger(__name__)

_CLOSED_SECONDS = 8.0  # for which both streams must be gone, since a sender may be restarted
_LAST_MARKER_SECONDS = 0.3  # markers travel apart from the signal, and may arrive after its end


def record(output: str | Path, **options: Any) -> Path:
    """Record a signal and its markers, in any dialect, as NY with an act table.

    It ends on Ctrl-C, or by ``duration`` or ``timeout``. After a crash, :func:`recover` rebuilds the files. If the
    signal returns with another rate or other channels, the recording goes on in ``NAME-2.npz``.

    Parameters
    ----------
    output
        The ``.npz`` file, which must not exist.
    **options
        The flags of ``p300dl record``, as keywords. ``eeg``, ``board``, ``markers`` and the like choose the streams, as
        for :func:`run_online`, but the markers may come at any time, or never. ``subject`` and ``session`` say who is
        recorded, and when. ``duration`` ends it after that many seconds of signal, and ``timeout`` after that many
        without any. Without a timeout, it ends when the signal has been gone for 8 s and no marker stream is open.

    Returns
    -------
    Path
        The ``.npz`` file.
    """
    path = _signal_path(output)
    refuse_existing(path)
    source_options, marker_options = SourceOptions.take(options), MarkerOptions.take(options)
    recording_options, end = RecordingOptions.take(options), EndOptions.take(options)
    refuse_unknown(options, SourceOptions, MarkerOptions, RecordingOptions, EndOptions)
    with (
        closing(Inlet(marker_options.markers, signal=False)) as inlet,
        open_source(source_options, beside=inlet, screen=False) as source,
        LiveSession(source, marker_options, inlet=inlet) as session,
    ):
        if recorder := session.start_recording(path, recording_options):
            log.info("Recording %s at %g Hz to %s. Ctrl-C ends it.", source.name, source.sfreq, recorder.path)
            log.info("After a crash, rebuild it with: %s", recorder.recovery)
            _listen_until_interrupted(session, source, inlet, end)
    written = [recorder for recorder in session.recorders if recorder.n_samples]
    if not written:
        raise P300Error(f"{source.name} sent no signal, so nothing was recorded. Check the amplifier.")
    if not any(recorder.n_markers for recorder in written):
        log.warning("No marker arrived, so the recording has no flashes. Name their stream with --markers.")
    return written[0].path


def _listen_until_interrupted(session: LiveSession, source: Source, inlet: Inlet, end: EndOptions) -> None:
    stop = threading.Event()
    # Ctrl-C strikes the main thread alone, so it cannot fall between taking a chunk and keeping it.
    with ThreadPoolExecutor(1) as pool:
        try:
            with suppress(KeyboardInterrupt):
                listening = pool.submit(_listen, session, source, inlet, end, stop)
                while not listening.done():  # on Windows, Ctrl-C does not end a wait for the result
                    time.sleep(POLL_SECONDS)
        finally:
            stop.set()
    listening.result()


def _listen(session: LiveSession, source: Source, inlet: Inlet, end: EndOptions, stop: threading.Event) -> None:
    log.info("Markers come from %s." if inlet.connected else "Waiting for markers from %s.", inlet.name or "any stream")
    while session.recorder:
        stopping = stop.is_set()
        arrival = session.pull(0.0 if stopping else POLL_SECONDS)
        for event in session.take(arrival):
            if event["reason"] != "recording":  # closing the session raises that one
                log.info("%s", event["message"])
        if session.is_over(end) or (stopping and not len(arrival.stamps)):
            break
        # While the markers' sender is there, an amplifier that dropped is expected back.
        markers_lost_for = math.inf if inlet.info is None else inlet.lost_for
        if end.timeout is None and min(source.lost_for, markers_lost_for) > _CLOSED_SECONDS:
            break
    if source.ended or session.is_lost:
        log.info("The signal %s has ended, and so does the recording.", source.name)
    deadline = time.monotonic() + _LAST_MARKER_SECONDS
    while time.monotonic() < deadline:
        for stamp, marker in inlet.pull_markers(POLL_SECONDS):
            session.record_marker(marker, stamp)


def recover(
    journal: str | Path,
    output: str | Path | None = None,
    *,
    grid: tuple[int, int] | None = None,
    events: str | Path | None = None,
    first_id: int | None = None,
) -> Path:
    """Rebuild the NY files of a recording that was cut short.

    Parameters
    ----------
    journal
        The ``.journal`` file that the recording left. It stays as it is.
    output
        The ``.npz`` file to write. By default, it goes beside the journal.
    grid
        Corrects the rows and columns of an OpenViBE speller.
    events
        A map for markers in no known dialect, as for :func:`read`.
    first_id
        0 or 1, for what the markers call the first candidate.

    Returns
    -------
    Path
        The ``.npz`` file.
    """
    journal = Path(journal).expanduser()
    if journal.is_dir():
        found = listing(sorted(map(str, journal.glob("*.journal")))) or "it holds none"
        raise P300Error(f"{journal} is a folder. Give --recover one journal ({found}).")
    if journal.suffix in ("", ".npz") and journal.with_suffix(".journal").is_file():
        journal = journal.with_suffix(".journal")
    path = _signal_path(output or journal.with_suffix(".npz"))
    write_recording(rebuild(journal, path, grid=grid, events=events, first_id=first_id), path)
    return path


def _signal_path(path: str | Path) -> Path:
    path = Path(path).expanduser()
    if path.is_dir():
        raise P300Error(f"{path} is a folder. Give the recording a name, such as {path / 'session.npz'}.")
    require(path.suffix in ("", ".npz"), "-o", str(path), "the name of an NY file, which ends in .npz")
    return path.with_suffix(".npz")
