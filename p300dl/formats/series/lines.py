"""Events from lines: series with a value for every sample, which rest at 0 between events."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from p300dl.core.arrays import stretches
from p300dl.core.errors import P300Error, listing
from p300dl.core.options import comma_separated
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.triggers import FLASHING_PHASE, named_by_line, onsets_of, trigger_events
from p300dl.formats.known import TEXT
from p300dl.formats.series.columns import EventValue, Role, classes_of, disagree, event_value, role_of, stated_classes
from p300dl.formats.series.events import Events

log = logging.getLogger(__name__)

_FIRST_WORD = 2.0**40  # the number that stands for a line's first word; it is above every code
_LEAST_DURATION = 0.6  # of the usual flash's


@dataclass(frozen=True)
class Line:
    """``values`` is (samples,), without NaN. From ``_FIRST_WORD`` on, they stand for its ``words``."""

    name: str
    role: Role
    values: np.ndarray
    words: Sequence[str] = ()

    @classmethod
    def of(
        cls, name: str, role: Role, cells: np.ndarray, meaning: Callable[[object], EventValue] = event_value
    ) -> "Line":
        """From numbers, or from cells of which ``meaning`` tells the code or the word. An empty one is 0."""
        if cells.dtype != object:
            return cls(name, role, np.nan_to_num(cells, posinf=0, neginf=0))
        import pandas as pd

        index, distinct = pd.factorize(cells)  # an empty cell gets the index -1
        said = [meaning(cell) or 0 for cell in distinct]
        words = list(dict.fromkeys(one for one in said if isinstance(one, str)))
        numbers: dict[EventValue, float] = {word: _FIRST_WORD + at for at, word in enumerate(words)}
        return cls(name, role, np.array([*(numbers.get(one, one) for one in said), 0], float)[index], words)

    def at(self, samples: np.ndarray) -> list[EventValue]:
        distinct, index = np.unique(self.values[samples], return_inverse=True)
        values = [self._value(value) for value in distinct.tolist()]
        return [values[one] for one in index.tolist()]

    def _value(self, value: float) -> EventValue:
        is_word = 0 <= value - _FIRST_WORD < len(self.words)
        return self.words[int(value - _FIRST_WORD)] if is_word else event_value(f"{value:.10g}")

    def events(self, sfreq: float, source: str) -> list[tuple[int, EventValue]]:
        sample = onsets_of(self.values)
        if len(sample) > max(2, len(self.values) / 2):
            return []  # an analogue input or a counter, whatever its name
        values = self.at(sample)
        if self.role != Role.STIMULUS and all(isinstance(one, int) for one in values):
            return list(trigger_events(self.values, sfreq, f"{source}: on {self.name}"))
        return list(zip(sample.tolist(), values, strict=True))


def _rests_at_zero(values: np.ndarray) -> bool:
    """Whether a series without a telling name may be a line: whole numbers, and 0 in a tenth of the samples."""
    filled = values[(values != 0) & np.isfinite(values)]
    return bool(0 < len(filled) < 0.9 * len(values) and (filled == np.round(filled)).all())


def unnamed_line(series: dict[str, np.ndarray], source: str) -> list[Line]:
    """The one series that can only be a line of triggers, although its name does not say so; or none."""
    names = [name for name, values in series.items() if _rests_at_zero(values)]
    if len(names) > 1:
        found = (f"{name} (codes {listing(np.unique(np.nan_to_num(series[name])).astype(int), 6)})" for name in names)
        raise P300Error(
            f"{source} names no events, and several columns could hold them: {listing(found)}. Choose one, as in "
            f"--markers '{names[0]}', or the stimuli and then their labels, as in --markers '{names[0]},{names[1]}'."
        )
    for name in names:
        log.warning("%s: took its events from %s. See --markers.", source, name)
    return [Line(name, Role.TRIGGER, np.nan_to_num(series[name])) for name in names]


def stated_columns(options: ReadOptions) -> list[str]:
    """The columns or variables that ``markers`` lists, unless it names a file."""
    return comma_separated(options.markers) if options.markers and not options.markers.lower().endswith(TEXT) else []


def stated_roles(names: Sequence[str]) -> list[Role]:
    """The roles of the columns that ``--markers`` lists. Where names do not tell, the second is the label."""
    if len(names) == 1:
        return [Role.STIMULUS if role_of(names[0]) == Role.STIMULUS else Role.TRIGGER]
    return [role_of(name) or (Role.LABEL if at == 1 else Role.TRIGGER) for at, name in enumerate(names)]


def events_of_lines(
    lines: Sequence[Line], notes: Sequence[tuple[int, EventValue]], sfreq: float, source: str, options: ReadOptions
) -> Events:
    """``notes`` are further events, which had rows of their own."""
    onset, stimulus, label, phase = (
        next((line for line in lines if line.role == role and (line.values.any() or role == Role.LABEL)), None)
        for role in (Role.ONSET, Role.STIMULUS, Role.LABEL, Role.PHASE)
    )
    if onset:
        sample = _whole_flashes(onset.values != 0, source)
        events = Events(sample, (stimulus or onset).at(sample), are_stimuli=stimulus is not None)
    else:
        shown = stimulus.events(sfreq, source) if stimulus else []
        # A stimulus that never changes says less than triggers do.
        triggers = [] if len({value for _, value in shown}) > 1 else _triggers(lines, notes, sfreq, source, options)
        if not (triggers or shown):
            return _classes_alone(label, sfreq, source) if label else Events()
        events = replace(Events.of(triggers or shown), are_stimuli=not triggers)
    if phase:
        starts = onsets_of(phase.values == FLASHING_PHASE)
        events.borders = tuple(starts.tolist()) if 2 * len(starts) < len(events.sample) else ()
    if label and (events.are_stimuli or onset or label.values.any()):
        return _labelled(events, lines, source, options)
    return events


def _labelled(events: Events, lines: Sequence[Line], source: str, options: ReadOptions) -> Events:
    """With the classes that the lines of labels give, by the user's codes if they hold those."""
    labels = [line for line in lines if line.role == Role.LABEL]
    values = [line.at(events.sample) for line in labels]
    classes = [own for one in values if (own := stated_classes(one, options.codes)) is not None]
    by_codes = bool(classes) and (events.are_stimuli or stated_classes(events.values, options.codes) is None)
    if not by_codes:
        classes = [own for one in values if (own := classes_of(one, events.values)) is not None]
    if disagree(classes) and (by_codes or not options.codes):
        others = [line.name for line in lines if line.role != Role.LABEL]
        choices = " or ".join(f"--markers '{','.join([*others, line.name])}'" for line in labels)
        raise P300Error(f"{source} has several columns of labels, which mark different targets. Give {choices}.")
    if not classes:
        log.warning("%s: %s holds other values than two classes, so it gives no labels.", source, labels[0].name)
        return events
    return replace(events, label=next((own for own in classes if (own == 1).any()), classes[0]), by_codes=by_codes)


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
    lines: Sequence[Line], notes: Sequence[tuple[int, EventValue]], sfreq: float, source: str, options: ReadOptions
) -> list[tuple[int, EventValue]]:
    """Lines of one stem, such as Marker0 and Marker1, count as one."""
    by_stem: dict[str, list[tuple[int, EventValue]]] = {}
    for line in (line for line in lines if line.role == Role.TRIGGER):
        by_stem.setdefault(re.sub(r"(?<=\D)\d+$", "", line.name), []).extend(line.events(sfreq, source))
    return [*notes, *named_by_line(by_stem, source, options)]


def _classes_alone(line: Line, sfreq: float, source: str) -> Events:
    events = Events.of(line.events(sfreq, source))
    if line.words:
        events.label = classes_of(events.values)
    return events
