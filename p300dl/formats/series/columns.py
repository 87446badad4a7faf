"""What a column or variable of events means: its role by its name, and the classes by its cells."""

import re
from collections.abc import Iterable, Sequence
from enum import Enum
from itertools import pairwise
from typing import Any
from unicodedata import normalize

import numpy as np

from p300dl.core.channels.names import is_trigger
from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.recordings.labels import Codes, class_by_event
from p300dl.events.event_rules import event_key, event_keys

EventValue = int | str
"""What an event says: a number, or a word."""
KINDS = r"trialtype|types?|values?|conditions?|desc(ription)?|names?|kind"
"""The keys of columns that say what an event is, where each row or epoch has one."""
_CLASSES = {
    1: r"target|true|yes|oddball|odd|rare|deviant",
    0: r"nontarget|notarget|false|no|standard|frequent|common",
}
_TRUTH = {"true": 1, "false": 0}


class Role(Enum):
    """What a column tells of the flashes. The value is a pattern for the keys of such columns."""

    ONSET = r"flashing|stimulusbegin"
    STIMULUS = r"stimuluscodes?|ystim|stim(ulus)?(id|number)s?|flash(id|code|stim)?|stimul(us|i)|object(id)?|rowcol"
    LABEL = r"stimulustype|(is)?(target|oddball|rare|deviant)(flag|stim)?s?|(class)?labels?|class|y"
    PHASE = r"phaseinsequence"
    TRIGGER = (
        r"tags?|elements|annotations?|codes?|trialinfo|(event|marker|trigger|stim)(code|value|name)s?|event(id|type)"
    )


def event_value(cell: object) -> EventValue:
    """The code 2 may be written as 2.000 or [2], and 1 as True. Other text stays text."""
    text = str(cell).strip()
    found = re.fullmatch(r"\[?'?([+-]?[0-9]{1,9}(?:[.,][0-9]*)?(?:[eE][+-]?0?[0-9])?)'?\]?", normalize("NFKC", text))
    number = float(found[1].replace(",", ".")) if found else 0.5
    return int(number) if number.is_integer() else _TRUTH.get(text.lower(), text)


def key_of(name: object) -> str:
    """A name in lower case, with letters and digits alone."""
    return re.sub(r"[\W_]", "", str(name)).casefold()


def has_key(name: object, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, key_of(name)))


def role_of(name: str) -> Role | None:
    role = next((role for role in Role if has_key(name, role.value)), None)
    return role or (Role.TRIGGER if is_trigger(name) else None)


def classes_of(values: Sequence[EventValue], stimuli: Sequence[EventValue] = ()) -> np.ndarray | None:
    """The label of each flash by a column's values, or None if they are no classes. It may name the target's id."""
    distinct = set(values)
    words = {one: own for one in distinct for own, names in _CLASSES.items() if has_key(one, names)}
    tables: list[dict[Any, int]] = [{1: 1, 0: 0}, {1: 1, -1: 0}, {2: 1, 1: 0, 0: UNKNOWN}, {0: 0} | words]
    table = next((one for one in tables if distinct <= set(one)), None)
    label = None if table is None else np.array([table[one] for one in values], int)
    if len(set(stimuli)) > 2 and distinct - {0} and distinct <= {0, *stimuli}:
        # A label changes at every target, and the id of the target only between acts.
        changes = sum(first != second for first, second in pairwise(values))
        hits = np.array([UNKNOWN if one == 0 else one == own for one, own in zip(values, stimuli, strict=True)], int)
        if label is None or (0 not in distinct and changes < (hits == 1).sum()):
            return hits
    return label


def stated_classes(values: Sequence[EventValue], codes: Codes | None) -> np.ndarray | None:
    """The label of each flash by the user's codes, or None if the values lack a class of theirs."""
    table = {event_key(event): own for event, own in class_by_event(codes or {}).items()}
    found = {one: next((table[key] for key in event_keys(one) if key in table), UNKNOWN) for one in set(values)}
    has_all = table and set(table.values()) <= set(found.values())
    return np.array([found[one] for one in values], int) if has_all else None


def disagree(labels: Iterable[np.ndarray | None]) -> bool:
    """Whether columns that each mark targets mark different ones."""
    return len({(label == 1).tobytes() for label in labels if label is not None and (label == 1).any()}) > 1
