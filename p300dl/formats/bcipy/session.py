"""BciPy's ``raw_data.csv``, under two lines of settings, with the triggers and the device's description beside it."""

import json
import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.kinds import is_asked_for
from p300dl.core.channels.names import is_trigger
from p300dl.core.errors import P300Error, listing, reading
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.text.files import decoded, encoding_of, read_text
from p300dl.core.text.table_head import read_head
from p300dl.core.text.tables import real_number
from p300dl.events.flash_table import no_flashes
from p300dl.events.stamps import NOWHERE, place_markers
from p300dl.events.streams import MOST_SFREQ
from p300dl.formats.bcipy.triggers import acts_of, read_triggers
from p300dl.formats.subjects import subject_of
from p300dl.formats.table.numeric_table import read_columns

log = logging.getLogger(__name__)

_SETTINGS = re.compile(r"(?im)^\W*daq_type\W+(.*?)[\s\",;|]*^\W*sample_rate[\s\",;|]+(\d+(?:[.,]\d+)?)?")
_START_BYTES = 4096
_COUNTER, _STAMPS = "timestamp", "lsltimestamp"
_SESSION_FOLDER = re.compile(r"(.+?)_(?:RSVP|Matrix)_.+", re.IGNORECASE)


def _settings(path: Path) -> re.Match | None:
    with reading(path, "BciPy's signal"), path.open("rb") as file:
        start = file.read(_START_BYTES)
    return _SETTINGS.search(decoded(start, encoding_of(start)))


def recognise(path: Path) -> bool:
    return _settings(path) is not None


def read(path: Path, options: ReadOptions) -> Recording:
    if (settings := _settings(path)) is None:
        raise P300Error(f"{path} does not start with BciPy's lines daq_type and sample_rate. Give its raw_data.csv.")
    sfreq = options.sfreq or real_number(settings[2] or "")
    if not 1 <= sfreq <= MOST_SFREQ:
        raise P300Error(f"{path} has the sample_rate {settings[2]}. State the true one, in Hz, with --sfreq.")
    latency, excluded = _device(path.parent, settings[1])
    data, names, stamps = _signal(path, excluded, sfreq, options)
    if latency is None and options.display_latency is None:
        log.warning(
            "%s: no devices.json or parameters.json beside it gives the static offset from a trigger to the screen, so "
            "none is applied. BciPy's own is usually 0.1 s: state it with --display-latency.",
            path,
        )
    triggers = read_triggers(path.with_name("triggers.txt"))
    # BciPy counts from the first stamp as if it were the first sample's, and a packet's stamp is that of its last.
    first = stamps[0] - max(0, place_markers(stamps[: round(10 * sfreq)], stamps[:1], sfreq)[0][0]) / sfreq
    sample, breaks = place_markers(stamps, first + triggers.seconds + (latency or 0.0), sfreq)
    kept = sample != NOWHERE
    if not len(sample):
        log.warning("%s: no flash was found, since triggers.txt has no target or nontarget.", path)
    elif not kept.any():
        raise P300Error(
            f"{path}: its triggers run from {triggers.seconds[0]:.1f} to {triggers.seconds[-1]:.1f} s, the signal from "
            f"0 to {stamps[-1] - stamps[0]:.1f} s. Check that triggers.txt is this session's and has starting_offset."
        )
    elif not kept.all():
        log.warning("%s: left out %d flashes that fall in gaps or outside the signal.", path, (~kept).sum())
    folder = path.absolute().parent.name
    user = _SESSION_FOLDER.fullmatch(folder)
    return Recording(
        data,
        sfreq,
        names,
        acts_of(triggers, sample, kept, str(path), targets=options.targets) if kept.any() else no_flashes(),
        tuple(breaks.tolist()),
        subject=user[1] if user else subject_of(path) or folder,
        session=folder,
        display_latency=latency or 0.0,
        source=str(path),
    )


def _signal(
    path: Path, excluded: list[str], sfreq: float, options: ReadOptions
) -> tuple[np.ndarray, tuple[str, ...], np.ndarray]:
    """The signal (channels, samples) in µV, its channels' names, and its stamps in seconds."""
    head = read_head(path)
    own = {at: name for at, name in enumerate(head.names) if head.keys[at] not in (_COUNTER, _STAMPS)}
    # The trigger column of older sessions holds text, as does a column of notes.
    own = {at: name for at, name in own.items() if not is_trigger(name) and not np.isnan(head.column(at)).all()}
    excluded = [name for name in own.values() if name in excluded and not is_asked_for(name, options.channels)]
    if excluded and not options.channels:
        log.warning(
            "%s: left out %s, which devices.json excludes from analysis. To use them, give --channels all.",
            *(path, listing(excluded, 32)),
        )
    own = {at: name for at, name in own.items() if name not in excluded}
    if not own or not head.rows:
        raise P300Error(f"{path} has no rows of signal under a line of channel names. Copy or record it again.")
    timed = [head.keys.index(_STAMPS)] if _STAMPS in head.keys else []
    columns = read_columns(head, signal=list(own), numbers=timed, gain=options.gain())
    stamps = columns.numbers[timed[0]] if timed else np.full(1, np.nan)
    n_samples = columns.signal.shape[1]
    # A spreadsheet may have rounded the stamps. BciPy itself only counts samples.
    if not (np.abs(stamps) < 1e12).all() or len(np.unique(stamps)) < 10 * n_samples / sfreq:
        stamps = np.arange(n_samples) / sfreq
    return columns.signal, tuple(own.values()), stamps


def _json(path: Path) -> Any:
    return json.loads(read_text(path, 2**24))


def _device(folder: Path, name: str) -> tuple[float | None, list[str]]:
    """The seconds that the lab measured from a trigger to the signal, if stated; and the channels that it excludes.

    Older sessions have that offset among their parameters.
    """
    offset = None
    if (path := folder / "parameters.json").is_file():
        with reading(path, "BciPy's parameters"):
            stated = _json(path).get("static_trigger_offset")
            offset = None if stated is None else _seconds(stated["value"], path)
    if not (path := folder / "devices.json").is_file():
        return offset, []
    with reading(path, "BciPy's devices"):
        devices = _json(path)
        named = [one for one in devices if one.get("name") == name]
        of_eeg = [one for one in devices if str(one.get("content_type")).upper() == "EEG"]
        spec = (named or of_eeg or [{}])[0]
        if (kind := str(spec.get("content_type", "EEG"))).upper() != "EEG":
            raise P300Error(f"{folder}: {name} records {kind}, not EEG. Give the session's raw_data.csv.")
        if "static_offset" in spec:
            offset = _seconds(spec["static_offset"], path)
        return offset, list(map(str, spec.get("excluded_from_analysis") or ()))


def _seconds(value: Any, path: Path) -> float:
    if not abs(seconds := float(value)) <= 2:
        raise P300Error(f"{path} has the static offset {value}. Write it in seconds, such as 0.1.")
    return seconds
