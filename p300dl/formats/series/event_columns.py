"""What each of a list of events or epochs is, by the columns beside it."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.text.tables import is_missing
from p300dl.events.stamps import NOWHERE
from p300dl.formats.series.columns import (
    KINDS,
    EventValue,
    Role,
    classes_of,
    disagree,
    event_value,
    key_of,
    role_of,
    stated_classes,
)
from p300dl.formats.series.events import Events

log = logging.getLogger(__name__)

# The likeliest to hold the classes first. Stimuli and counts of trials may run through the user's codes too.
_ROLES = (Role.LABEL, Role.TRIGGER, Role.STIMULUS)


def listed_events(
    sample: np.ndarray, columns: Mapping[str, Sequence[object]], source: str, options: ReadOptions
) -> Events:
    """The events at these samples, by the columns that say what each is. Those at ``NOWHERE`` are left out."""
    rows = [row for row in np.argsort(sample, kind="stable").tolist() if sample[row] != NOWHERE]

    @cache
    def column(name: str) -> list[EventValue]:
        return ["" if is_missing(cell := columns[name][row]) else event_value(cell) for row in rows]

    chosen = {role: column(name) for role, name in _chosen_columns(list(columns), column, source, options).items()}
    stimuli, labels, kinds = chosen.get(Role.STIMULUS), chosen.get(Role.LABEL), chosen.get(Role.TRIGGER)
    if labels and classes_of(labels) is None and len(set(stimuli or kinds or ())) == 1:
        stimuli = kinds = None  # only the labels tell the events apart, although they are not just two classes
    events = Events(sample[rows], stimuli or kinds or labels or [], are_stimuli=stimuli is not None)
    filled = np.array([one != "" for one in events.values], bool)
    if not filled.all():
        log.warning("%s: left out %d events whose code or class is empty.", source, np.count_nonzero(~filled))
    if options.codes and stimuli and labels and (label := stated_classes(labels, options.codes)) is not None:
        return replace(events, label=label, by_codes=True).take(filled)
    events = events.take(filled)
    for values in filter(None, (labels, kinds)):
        values = [0 if one == "" else one for one, keep in zip(values, filled, strict=True) if keep]
        # Codes among which is a 2 are left to the usual reading of events, which tests them.
        if events.label is None and (values != events.values or 2 not in values):
            events.label = classes_of(values, events.values if events.are_stimuli else ())
    return events


def _chosen_columns(
    names: list[str], column: Callable[[str], list[EventValue]], source: str, options: ReadOptions
) -> dict[Role, str]:
    """The column of each role: as stated, as the stated codes show, or by the columns' names."""
    by_role = {role: [name for name in names if role_of(name) == role] for role in _ROLES}
    by_role[Role.TRIGGER] += [name for name in names if re.fullmatch(KINDS, key_of(name))]
    if (stated := options.events_column) is not None:
        if not (names := [name for name in names if key_of(name) == key_of(stated)]):
            raise P300Error(f"--events-column is {stated!r}, but {source} has no such column beside its times.")
        role = role_of(names[0]) or (Role.TRIGGER if classes_of(column(names[0])) is None else Role.LABEL)
        by_role = by_role | {role: names} if role in (Role.STIMULUS, Role.LABEL) else {Role.TRIGGER: names}
    if options.codes and (holders := _with_classes(names, lambda name: stated_classes(column(name), options.codes))):
        named = ({name: holders[name] for name in by_role.get(role, ()) if name in holders} for role in _ROLES)
        label = _agreed(next(filter(None, named), holders), source)
        stimulus = next((name for name in by_role.get(Role.STIMULUS, ()) if name != label), None)
        return {Role.TRIGGER: label} if stimulus is None else {Role.STIMULUS: stimulus, Role.LABEL: label}
    chosen = {role: named[0] for role, named in by_role.items() if named}
    if labels := _with_classes(by_role.get(Role.LABEL, []), lambda name: classes_of(column(name))):
        chosen[Role.LABEL] = _agreed(labels, source)
    if not chosen and len(names) != 1:
        raise P300Error(
            f"{source} has no column that says what each event is, only {listing(names, 20) or 'the times'}. Choose "
            "that of the codes or classes with --events-column NAME."
        )
    return chosen or {Role.TRIGGER: names[0]}


def _with_classes(names: list[str], classes: Callable[[str], np.ndarray | None]) -> dict[str, np.ndarray]:
    """The labels of each column that marks some target."""
    return {name: label for name in names if (label := classes(name)) is not None and (label == 1).any()}


def _agreed(labels: dict[str, np.ndarray], source: str) -> str:
    """The first of these columns, if all mark the same targets."""
    if disagree(labels.values()):
        choices = " or ".join(f"--events-column '{name}'" for name in labels)
        raise P300Error(f"{source} has several columns of labels, which mark different targets. Give {choices}.")
    return next(iter(labels))
