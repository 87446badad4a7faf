"""Events from lines: series with a value for every sample, which rest at 0 between events."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from p300dl.core.errors import listing
from p300dl.core.recordings.acts import stretches
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.marker_acts import spot_flashes
from p300dl.events.triggers import FLASHING_PHASE, onsets_of, trigger_events
from p300dl.formats.series.events import LABEL, ONSET, PHASE, STIMULUS, TRIGGER, Events, classes_of, role_of
from p300dl.formats.table.cells import FIRST_WORD, Said, said_of

log = logging.getLogger(__name__)

_LEAST_DURATION = 0.6  # of the usual flash's


@dataclass(frozen=True)
class Line:
    """``values`` is (samples,), without NaN. From ``FIRST_WORD`` on, they stand for its ``words``."""

    name: str
    role: str
    values: np.ndarray
    words: Sequence[str] = ()

    def at(self, samples: np.ndarray) -> list[Said]:
        distinct, index = np.unique(self.values[samples], return_inverse=True)
        said = [self._said(value) for value in distinct.tolist()]
        return [said[one] for one in index.tolist()]

    def _said(self, value: float) -> Said:
        is_word = 0 <= value - FIRST_WORD < len(self.words)
        return self.words[int(value - FIRST_WORD)] if is_word else said_of(f"{value:.10g}")

    def events(self, sfreq: float, source: str) -> list[tuple[int, Said]]:
        sample = onsets_of(self.values)
        if len(sample) > max(2, len(self.values) / 2):
            return []  # an analogue input or a counter, whatever its name
        said = self.at(sample)
        if self.role != STIMULUS and all(isinstance(one, int) for one in said):
            return list(trigger_events(self.values, sfreq, source))
        return list(zip(sample.tolist(), said, strict=True))


def rests_at_zero(values: np.ndarray) -> bool:
    """Whether a series without a telling name may be a line: whole numbers, and 0 in a tenth of the samples."""
    filled = values[(values != 0) & np.isfinite(values)]
    return bool(0 < len(filled) < 0.9 * len(values) and (filled == np.round(filled)).all())


def guessed_lines(series: dict[str, np.ndarray], source: str) -> list[Line]:
    """Lines by their values alone. A flag beside a line of many codes is the label of a stimulus."""
    lines = [Line(name, TRIGGER, np.nan_to_num(one)) for name, one in series.items() if rests_at_zero(one)]
    if lines:
        log.warning("%s: took its events from %s. See --markers.", source, listing(line.name for line in lines))
    if len(lines) == 2:
        flag, ids = sorted(lines, key=lambda line: line.values.max())
        if flag.values.max() <= 2 < ids.values.max() and ids.values[onsets_of(flag.values)].all():
            return [replace(ids, role=STIMULUS), replace(flag, role=LABEL)]
    return lines


def stated_roles(names: Sequence[str]) -> list[str]:
    """The roles of the columns that ``--markers`` lists. Where names do not tell, the second is the label."""
    if len(names) == 1:
        return [STIMULUS if role_of(names[0]) == STIMULUS else TRIGGER]
    return [role_of(name) or (LABEL if at == 1 else TRIGGER) for at, name in enumerate(names)]


def events_of_lines(
    lines: Sequence[Line], notes: Sequence[tuple[int, Said]], sfreq: float, source: str, options: ReadOptions
) -> Events:
    """``notes`` are further events, which had rows of their own."""
    onset, stimulus, label, phase = (
        next((line for line in lines if line.role == role and (line.values.any() or role == LABEL)), None)
        for role in (ONSET, STIMULUS, LABEL, PHASE)
    )
    shown = stimulus.events(sfreq, source) if stimulus and not onset else []
    if onset:
        sample = _whole_flashes(onset.values != 0, source)
        events = Events(sample, (stimulus or onset).at(sample), are_stimuli=stimulus is not None)
    elif len({said for _, said in shown}) > 1:
        events = replace(Events.of(shown), are_stimuli=True)
    elif pairs := _triggers([line for line in lines if line.role == TRIGGER], notes, sfreq, source, options):
        events = Events.of(pairs)
    elif shown:
        events = replace(Events.of(shown), are_stimuli=True)
    else:
        return _classes_alone(label, sfreq, source) if label else Events()
    if phase:
        starts = onsets_of(phase.values == FLASHING_PHASE)
        events.borders = tuple(starts.tolist()) if 2 * len(starts) < len(events.sample) else ()
    if label and (events.are_stimuli or onset or label.values.any()):
        events.label = classes_of(label.at(events.sample), events.said)
        if events.label is None:
            log.warning("%s: %s holds other values than two classes, so it gives no labels.", source, label.name)
    return events


def _whole_flashes(flashing: np.ndarray, source: str) -> np.ndarray:
    """The onsets, but for flashes that were broken off, as where a program was paused."""
    starts, stops = stretches(flashing).T
    usual = np.median(stops - starts)
    cut = (stops - starts < _LEAST_DURATION * usual) & (stops < len(flashing))
    if usual < 8 or not 0 < cut.mean() < 0.02:  # many short ones are the display's own jitter
        return starts
    log.warning(
        "%s: left out %d flashes that were broken off, the first at sample %d.", source, cut.sum(), starts[cut][0]
    )
    return starts[~cut]


def _triggers(
    lines: Sequence[Line], notes: Sequence[tuple[int, Said]], sfreq: float, source: str, options: ReadOptions
) -> list[tuple[int, Said]]:
    """Lines of one stem, such as Marker0 and Marker1, count as one. Codes of all but the likeliest are named."""
    by_stem: dict[str, list[tuple[int, Said]]] = {"": list(notes)}
    for line in lines:
        by_stem.setdefault(re.sub(r"(?<=\D)\d+$", "", line.name), []).extend(line.events(sfreq, source))
    filled = {stem: pairs for stem, pairs in by_stem.items() if pairs}
    if len(filled) < 2:
        return next(iter(filled.values()), [])
    sureness = {stem: spot_flashes([said for _, said in pairs], source, options)[0] for stem, pairs in filled.items()}
    best = max(filled, key=lambda stem: (sureness[stem], len(filled[stem])))
    return [(at, said if stem in (best, "") else f"{stem}={said}") for stem in filled for at, said in filled[stem]]


def _classes_alone(line: Line, sfreq: float, source: str) -> Events:
    events = Events.of(line.events(sfreq, source))
    if line.words:
        events.label = classes_of(events.said)
    return events
