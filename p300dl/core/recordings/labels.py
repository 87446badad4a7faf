"""From event codes to labels, with the checks that catch a wrong code table."""

import logging
import re
import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import UNKNOWN

log = logging.getLogger(__name__)

Codes = Mapping[str, int | str | Sequence[int | str]]
"""Class names, such as ``Target`` or ``non-target/row 3``, with their events, as codes or words."""
P300_CODES = {"nontarget": 1, "target": 2}


def class_of(name: str) -> int:
    """1 for a name that says target, 0 for one that says non-target, and otherwise -1."""
    tags = {re.sub(r"[^a-z]", "", tag) for tag in str(name).lower().split("/")}
    return 0 if "nontarget" in tags else 1 if "target" in tags else UNKNOWN


def class_by_event(codes: Codes) -> dict[str, int]:
    """1 or 0 for each event of a target or a non-target."""
    classes = {name: class_of(name) for name in codes if class_of(name) != UNKNOWN}
    return {str(event): own for name, own in classes.items() for event in np.ravel(codes[name])}


def class_by_code(codes: Codes) -> dict[int, int]:
    """The same, for those events that are numbers."""
    return {int(event): own for event, own in class_by_event(codes).items() if re.fullmatch(r"-?[0-9]{1,18}", event)}


def label_events(events: np.ndarray, codes: Codes, source: str, *, trusted: bool = False) -> np.ndarray:
    """1, 0 or -1 (not a flash) for each event code. A ``trusted`` table may make targets the larger class."""
    label = np.full(len(events), UNKNOWN)
    for code, own in class_by_code(codes).items():
        label[events == code] = own
    if len(events) and (label == UNKNOWN).all():
        raise P300Error(
            f"{source}: no event is a target or non-target under the code table {dict(codes)}; the file has the codes "
            f"{listing(np.unique(events))}. If it is a P300 recording, give the table, as in "
            "dataset.codes='{target:2,nontarget:1}' or --codes target=2,nontarget=1."
        )
    if (label == UNKNOWN).any():
        log.warning("%s: ignored events with the codes %s.", source, listing(np.unique(events[label == UNKNOWN])))
    if not trusted:
        require_rare_targets(label, codes, source)
    return label


def require_rare_targets(label: np.ndarray, codes: Codes, source: str) -> None:
    """Refuse labels whose classes look swapped."""
    n_targets, n_others = int((label == 1).sum()), int((label == 0).sum())
    if n_others and n_targets > 1.5 * n_others:
        targets, others = ([event for event, own in class_by_event(codes).items() if own == one] for one in (1, 0))
        raise P300Error(
            f"{source} has {n_targets} targets and {n_others} non-targets under the code table {dict(codes)}, but "
            f"targets should be the rare class. Swap them with {codes_flag(others, targets)}, or confirm them with "
            f"{codes_flag(targets, others)}. In a config, the key is dataset.codes."
        )


def codes_flag(targets: Sequence[str], others: Sequence[str]) -> str:
    """The option that states these events' classes, ready to paste."""
    entries = [*(f"target={event}" for event in targets), *(f"nontarget={event}" for event in others)]
    return f"--codes {shlex.quote(','.join(entries))}"
