"""One recording from what a reader found in a table or a MATLAB file."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from p300dl.core.channels.kinds import Screening, screen_channels
from p300dl.core.channels.matching import amplitude_fault, to_microvolts
from p300dl.core.channels.names import is_eeg, is_electrode
from p300dl.core.channels.signals import CODES, kinds_by_signal, typical_amplitude
from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import Acts
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.clock import RATE_TOLERANCE, can_follow
from p300dl.events.flash_table import no_flashes
from p300dl.events.stamps import NOWHERE, place_markers
from p300dl.events.streams import report_bursts
from p300dl.formats.series.clock import LOWEST_RATE, USUAL_RATES, counter_breaks, find_breaks, in_seconds
from p300dl.formats.series.columns import EventValue
from p300dl.formats.series.event_list import SignalTiming, acts_of_table, stated_table, table_beside
from p300dl.formats.series.events import Events, acts_of
from p300dl.formats.series.lines import Line, events_of_lines, unnamed_line
from p300dl.formats.series.stimuli import Speller
from p300dl.formats.subjects import identified

log = logging.getLogger(__name__)

_FEWEST_FLASHES = 4
_COARSE = 0.05  # seconds: times that are rounded to this place an event worse than its row does
_AGREEMENT = 0.1  # rates that differ by a larger share are not one clock's
_DRIFT = 0.01  # of a headset's clock, or of a rate that is measured from stamps of arrival
_FEWEST_STAMPS = 512  # fewer may be a burst or two, and cannot contradict a rate


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What is known beforehand of the system that writes a layout.

    Attributes
    ----------
    device, sfreq, fixed_rate
        What messages call it, and its usual rate. A fixed rate is the only one that it has.
    unit, gain
        Its numbers times ``gain`` are in ``unit``. Where nothing states one, the amplitude decides between µV and V.
    electrodes
        Its channels in their usual order and spelling.
    least_lost
        The fewest samples that it loses at once. Smaller steps in its time stamps are jitter.
    codes
        The classes of its codes.
    trigger_starts_log
        It has no stamps, so an experiment sends it one trigger, from which that counts its own times.
    """

    device: str = ""
    sfreq: float | None = None
    fixed_rate: bool = False
    unit: str | None = "uV"
    gain: float = 1.0
    electrodes: tuple[str, ...] = ()
    least_lost: int = 1
    codes: dict[str, int] | None = None
    trigger_starts_log: bool = False
    speller: Speller = field(default_factory=Speller)


@dataclass(kw_only=True)
class Series:
    """What a file holds.

    Attributes
    ----------
    names, declared
        All columns; and by position, why one is not EEG. The reason is empty for those that need no mention.
    signal : float32, (loaded, samples) or (epochs, loaded, samples)
        The columns at the positions ``loaded``, in the units ``units``, where the file states them.
    stamps, counter : (samples,)
        The column ``time_name`` in any unit, and the device's count of its samples.
    sfreq
        The rate that the file states.
    notes
        Events that had rows of their own: their time in the unit of ``stamps``, the next sample, and what they say.
    listed
        Events that the file lists by sample.
    runs
        The samples at which further runs start.
    contents
        What else the file holds, for a message.
    """

    path: Path
    names: list[str]
    signal: np.ndarray
    loaded: list[int]
    declared: dict[int, str] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)
    stamps: np.ndarray | None = None
    time_name: str = ""
    counter: np.ndarray | None = None
    sfreq: float | None = None
    lines: list[Line] = field(default_factory=list)
    notes: list[tuple[float, int, EventValue]] = field(default_factory=list)
    listed: Events | None = None
    runs: tuple[int, ...] = ()
    contents: str = ""


def assemble(series: Series, setup: Setup, options: ReadOptions) -> Recording:
    """The recording, with the options ``channels`` and ``ch_names`` applied."""
    source, signals = str(series.path), dict(zip(series.loaded, series.signal, strict=True))
    lines, declared = series.lines, series.declared
    if not (lines or series.listed or stated_table(options)):
        lines = unnamed_line(_coded_columns(series), source)
        declared = declared | {series.names.index(line.name): "" for line in lines}
    kept = screen_channels(
        series.names, source, data=signals, ch_names=options.ch_names, channels=options.channels, declared=declared
    )
    seconds, measured = in_seconds(series.stamps, series.time_name)
    if (sfreq := _rate(options.sfreq or series.sfreq, setup, seconds, measured, source)) is None:
        raise _no_rate(series, kept, lines)
    if seconds is not None and measured and not can_follow(measured, sfreq):
        seconds = seconds * (measured / sfreq)  # so that they still show where they jump
    if seconds is not None and _are_fine(seconds):
        report_bursts(seconds, sfreq, source)
    breaks = _breaks(series, seconds, sfreq, setup.least_lost)
    own = series.listed or events_of_lines(lines, _placed_notes(series, seconds, sfreq), sfreq, source, options)
    own = replace(own, borders=tuple(sorted({*own.borders, *series.runs})))
    n_samples, triggers = series.signal.shape[1], own.sample.tolist()
    timing = SignalTiming(source, n_samples, sfreq, seconds, triggers, series.counter, setup.trigger_starts_log)
    acts = _acts(own, timing, series.path, setup, options)
    data, names = eeg_of(series, kept, setup, options)
    return identified(Recording(data, float(sfreq), names, acts, breaks, source=source), series.path)


def _coded_columns(series: Series) -> dict[str, np.ndarray]:
    """The columns that hold codes, although their names would pass for channels'."""
    rows = zip(series.loaded, series.signal, strict=True)
    signals = {at: one for at, one in rows if at not in series.declared and is_eeg(series.names[at])}
    kinds = kinds_by_signal(signals, [at for at in signals if not is_electrode(series.names[at])])
    return {series.names[at]: signals[at] for at, kind in kinds.items() if kind == CODES}


def _rate(
    stated: float | None, setup: Setup, seconds: np.ndarray | None, measured: float | None, source: str
) -> float | None:
    """The rate that the user or the file states; else the device's if the stamps bear it out; else the stamps' own."""
    known = stated or setup.sfreq
    if seconds is None or measured is None:
        if known and not (stated or setup.fixed_rate):
            log.warning(
                "%s states no rate, so it is taken as the %s's %g Hz. See --sfreq.", source, setup.device, known
            )
        return known
    if known and abs(measured / known - 1) < (RATE_TOLERANCE if stated else _AGREEMENT):
        return known
    if known and measured >= LOWEST_RATE and len(seconds) < _FEWEST_STAMPS:
        return known
    if stated:
        log.warning("%s: its stamps give %.4g Hz, and not the stated %g Hz, which is used.", source, measured, stated)
        return stated
    if measured < LOWEST_RATE:
        raise P300Error(
            f"{source} has one row every {1 / measured:.3g} s, which is too seldom for a P300: most samples were not "
            "saved. Record every sample (in Mind Monitor, set the recording interval to Constant)."
        )
    if setup.fixed_rate:
        raise P300Error(
            f"{source}: its time stamps give {measured:.4g} Hz, but a {setup.device} samples at {known:g}. If the "
            "signal was resampled, or the stamps are wrong, state the true rate with --sfreq or dataset.sfreq."
        )
    nearest = min(USUAL_RATES, key=lambda rate: abs(rate - measured))
    is_counted = np.nanmedian(np.abs(np.diff(seconds[:10_000]) * measured - 1)) < 1e-3
    return float(nearest) if abs(measured / nearest - 1) < _DRIFT and not is_counted else measured


def _no_rate(series: Series, kept: Screening, lines: Sequence[Line]) -> P300Error:
    time = f"{series.time_name}, which gives no rate" if series.time_name else "none"
    variables = f"\n    variables: {series.contents}  (name the signal's with --eeg)" if series.contents else ""
    return P300Error(
        f"{series.path} does not give its sampling rate. State it with --sfreq HZ or dataset.sfreq. In its "
        f"{series.signal.shape[1]:,} samples, this was found:\n"
        f"    EEG: {listing(kept.names, 32)}  (choose others with --channels, and name them with --ch-names)\n"
        f"    events: {listing(line.name for line in lines) or ('a list' if series.listed else 'none')}  (name their "
        "column with --markers, or a table of them with --events)\n"
        f"    time: {time}  (name its column with --time){variables}"
    )


def _are_fine(seconds: np.ndarray) -> bool:
    steps = np.diff(seconds)
    return bool(steps[steps > 0].min(initial=np.inf) < _COARSE)


def _breaks(series: Series, seconds: np.ndarray | None, sfreq: float, least_lost: int) -> tuple[int, ...]:
    """Where a further run starts, and where samples were lost within a run."""
    breaks, counter = set(series.runs), series.stamps if series.counter is None else series.counter
    for number, (start, stop) in enumerate(pairwise((0, *series.runs, series.signal.shape[1])), 1):
        source = f"{series.path}, run {number}" if series.runs else str(series.path)
        if seconds is not None:
            own = None if series.counter is None else series.counter[start:stop]
            breaks.update(start + at for at in find_breaks(seconds[start:stop], sfreq, source, least_lost, own))
        elif counter is not None:
            breaks.update(start + at for at in counter_breaks(counter[start:stop], source))
    return tuple(sorted(breaks))


def _placed_notes(series: Series, seconds: np.ndarray | None, sfreq: float) -> list[tuple[int, EventValue]]:
    if not series.notes:
        return []
    times, rows, values = zip(*series.notes, strict=True)
    sample = np.minimum(rows, series.signal.shape[1] - 1)
    if seconds is not None and series.stamps is not None and _are_fine(seconds):
        scale = np.ptp(seconds) / (np.nanmax(series.stamps) - np.nanmin(series.stamps))
        placed, _ = place_markers(seconds, np.array(times) * scale, sfreq, series.counter)
        sample = np.where(np.isfinite(times), placed, sample)
    if lost := int((sample == NOWHERE).sum()):
        log.warning("%s: left out %d events that fall in gaps or outside the signal.", series.path, lost)
    return [(at, one) for at, one in zip(sample.tolist(), values, strict=True) if at != NOWHERE]


def _acts(own: Events, signal: SignalTiming, path: Path, setup: Setup, options: ReadOptions) -> Acts:
    table = stated_table(options)
    if not table and len(own.sample) < _FEWEST_FLASHES and (table := table_beside(path)):
        log.warning("%s: took its events from %s.", path, table.name)
    if table:
        return acts_of_table(table, signal, setup.speller, options)
    is_stated = bool(options.codes or options.events is not None)
    if not is_stated and setup.codes and len(set(own.values) & set(setup.codes.values())) == 1:
        options = replace(options, codes=setup.codes)  # one class alone would not be known for the oddball that it is
    elif not is_stated and len(own.sample) < _FEWEST_FLASHES and own.label is None and len(set(own.values)) < 2:
        count = len(own.sample)
        log.warning(
            "%s: no flash was found, as it has %s. If they are in a table of their own, give it with --events "
            "TABLE.csv; if they are in a column or variable, name it with --markers.",
            path, ("no events", "only one trigger")[count] if count < 2 else f"only {count} triggers",
        )  # fmt: skip
        return no_flashes()
    return acts_of(own, setup.speller, signal.sfreq, signal.source, options)


def eeg_of(series: Series, kept: Screening, setup: Setup, options: ReadOptions) -> tuple[np.ndarray, tuple[str, ...]]:
    """The chosen channels in µV, and their names."""
    chosen = [(name, at) for name, at in zip(kept.names, kept.picks, strict=True) if at in series.loaded]
    if not chosen or (len(chosen) < len(kept.names) and "all" not in (options.channels or ())):
        faulty = (name for name, at in zip(kept.names, kept.picks, strict=True) if at not in series.loaded)
        raise P300Error(f"{series.path}: {listing(faulty)} hold no numbers. Leave them out of --channels.")
    if not (options.channels or options.ch_names) and set(kept.names) == set(setup.electrodes):
        chosen.sort(key=lambda pair: setup.electrodes.index(pair[0]))
    rows = [series.loaded.index(at) for _, at in chosen]
    is_block = rows == list(range(rows[0], rows[0] + len(rows)))
    data = series.signal[..., slice(rows[0], rows[-1] + 1) if is_block else rows, :]  # a block needs no copy
    units = [options.unit or series.units.get(at) or setup.unit for _, at in chosen]
    usual = "uV" if any(units) else _unit_by_amplitude(data, str(series.path))
    gains = np.array([to_microvolts(unit or usual) for unit in units]) * (1 if options.unit else setup.gain)
    with np.errstate(over="ignore"):
        data *= gains.astype(np.float32)[:, None]
    return data, tuple(name for name, _ in chosen)


def _unit_by_amplitude(data: np.ndarray, source: str) -> str:
    """µV, unless only volts give the amplitude of EEG. Millivolts lie too near to be told, and are refused later."""
    amplitude = typical_amplitude(data, 256)
    if not 0 < amplitude < 1e-3 or amplitude_fault(amplitude * 1e6):
        return "uV"
    log.warning("%s states no unit, and by its amplitude it is taken as volts. State another with --unit.", source)
    return "V"
