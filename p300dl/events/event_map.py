"""The acts of events that are in no marker dialect: by the user's event map or codes, or by the usual conventions.

:func:`mapped_acts` is the one way in. It serves ``options.events`` and ``options.codes``, and without either it knows
events named Target and NonTarget, OpenViBE's two label codes, the codes 1 and 2, and g.tec's -1 and 1.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import UNKNOWN, Acts
from p300dl.core.recordings.labels import class_by_event, require_rare_targets
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.event_acts import SAME_FLASH_SECONDS, apply_rules
from p300dl.events.event_rules import EventRules, event_key, event_keys, load_rules
from p300dl.events.flash_table import no_flashes
from p300dl.events.responses import lags_outside_rhythm

log = logging.getLogger(__name__)

_NAMED = {"nontarget": 0, "target": 1}
_OPENVIBE = {"33286": 0, "33285": 1}
_ONE_AND_TWO = {"1": 0, "2": 1}
_SIGNS = {"-1": 0, "1": 1}
_FEWEST_ALTERNATING = 20  # by chance, fewer targets and non-targets might take turns
_SHARE_OF_ONE_AND_TWO = 0.75
"""Below this share of the codes, 1 and 2 are more likely two stimuli among others than the two classes."""


def mapped_acts(events: Iterable[tuple[int | None, Any]], sfreq: float, source: str, options: ReadOptions) -> Acts:
    """The acts of (sample, code or text) pairs, in any order. Events without a sample are left out.

    Where nothing says what the events mean, the acts are empty, and a warning shows the map to write.
    """
    placed = sorted(((at, str(event).strip()) for at, event in events if at is not None), key=lambda pair: pair[0])
    sample, texts = np.array([at for at, _ in placed], np.int64), [text for _, text in placed]
    counts = Counter(texts)
    stated = _stated_rules(options, source)
    rules = stated or _usual_rules(counts)
    if rules is None:
        if counts:
            log.warning("%s: %s", source, _advice(counts))
        return no_flashes()
    if rules.flashes is rules.labels:
        rules = _against_rhythm(rules, sample / sfreq, texts, source, is_stated=stated is not None)
        if rules is None:
            return no_flashes()
    flashes = rules.flashes
    if not any(key in flashes for text in counts for key in event_keys(text)):
        raise P300Error(
            f"{source}: no event is a flash under the stated {'codes' if options.events is None else 'event map'}, "
            f"which expects {listing(flashes)}. The file has {_inventory(counts) or 'no events'}. Correct one of them."
        )
    acts = apply_rules(sample, texts, rules, sfreq, source, targets=options.targets)
    if stated is None and rules.flashes is rules.labels:
        table = {"target" if own else "nontarget": key for key, own in rules.labels.items()}
        require_rare_targets(acts.label, table, source)
    return acts


def spot_mapped_flashes(texts: Sequence[str], source: str, options: ReadOptions) -> tuple[int, np.ndarray]:
    """How surely these events hold flashes, from 0 to 2; and (events,) which ones :func:`mapped_acts` would take."""
    counts, stated = Counter(texts), _stated_rules(options, source)
    rules = stated or _usual_rules(counts) or EventRules()
    is_flash = {text: any(key in rules.flashes for key in event_keys(text)) for text in counts}
    flashes = np.array([is_flash[text] for text in texts], bool)
    # Events of one class alone may as well be cues, and 1 and 2 may mean anything.
    if not flashes.any() or (stated is None and len(counts) == 1):
        return 0, flashes
    return 1 if stated is None and rules.labels in (_ONE_AND_TWO, _SIGNS) else 2, flashes


def _stated_rules(options: ReadOptions, source: str) -> EventRules | None:
    if options.events is not None:
        if options.codes:
            raise P300Error("Both codes and an event map are given. Put the codes in the map, as target and nontarget.")
        return load_rules(options.events, source)
    if not options.codes:
        return None
    return EventRules(labels={event_key(event): own for event, own in class_by_event(options.codes).items()})


def _usual_rules(counts: Counter[str]) -> EventRules | None:
    tags = {key for text in counts for key in event_keys(text)}
    if {"target", "standard"} <= tags and "nontarget" not in tags:
        return EventRules(labels={"standard": 0, "target": 1})
    # "Target" among other events, and no "NonTarget", may as well be a cue.
    if "nontarget" in tags or (counts and all("target" in event_keys(text) for text in counts)):
        return EventRules(labels=_NAMED)
    if "33286" in tags:
        return EventRules(labels=_OPENVIBE)
    if tags == set(_SIGNS):
        return EventRules(labels=_SIGNS)
    codes = _codes(counts)
    if codes[1] and codes[2] and codes[1] + codes[2] >= _SHARE_OF_ONE_AND_TWO * codes.total():
        return EventRules(labels=_ONE_AND_TWO)
    return None


def _against_rhythm(
    rules: EventRules, times: np.ndarray, texts: list[str], source: str, *, is_stated: bool
) -> EventRules | None:
    """Check that both classes are stimuli, and otherwise say so. Guessed rules are mended, or given up (None)."""
    if not is_stated and rules.labels != _ONE_AND_TWO:
        return rules  # their names say what they are
    keys = {text: next((key for key in event_keys(text) if key in rules.labels), "") for text in set(texts)}
    label = np.array([rules.labels.get(keys[text], UNKNOWN) for text in texts], int)
    times, label = times[label >= 0], label[label >= 0]
    rare = int(2 * label.sum() <= len(label))
    usual, other = ({key for key, own in rules.labels.items() if own == one} for one in (1 - rare, rare))
    stimulus, follower = (", ".join(sorted(events)) for events in (usual, other))
    if not is_stated and len(label) >= _FEWEST_ALTERNATING and np.mean(np.diff(label) != 0) > 0.95:
        there, back = (np.median(np.diff(times)[start::2]) for start in (0, 1))
        is_one_rhythm = abs(there - back) <= 0.1 * back
        log.warning(
            "%s: %s. The codes 1 and 2 take turns, as a stimulus and its end or its answer do, and as non-targets and "
            "targets do not. Say what they mean in an event map (--events MAP.yaml; see docs/data.md).",
            *(source, "its labels are doubtful" if is_one_rhythm else "no flash was found"),
        )
        return rules if is_one_rhythm else None
    if (lags := lags_outside_rhythm(times[label != rare], times[label == rare])) is None or lags.high == 0:
        return rules
    roles, labels = {"stimulus": usual}, {}
    if lags.high <= SAME_FLASH_SECONDS:
        kind, outcome, key = "a label of that stimulus", "the stimuli that have it are the targets", "target"
        labels = dict.fromkeys(other, 1)
    elif lags.tells_target:
        kind, outcome, key = "a response, such as a button press", "the stimuli before one are the targets", "response"
        roles[key] = other
    else:
        kind, outcome, key = "a response", "which stimulus it answers cannot be told, so none has a label", "ignore"
        roles[key] = other
    if is_stated:
        remedy = f"It is taken for a flash, as stated. If it is none, give an event map with stimulus: [{stimulus}] "
        remedy += f"and {key}: [{follower}]."
    else:
        remedy = f"It is no flash, and {outcome}. If it is a stimulus all the same, give --codes "
        remedy += f"target={follower},nontarget={stimulus}."
    log.warning(
        "%s: code %s comes %.2f to %.2f s after a code %s, outside the stimuli's rhythm of %.2f s, so it looks like "
        "%s. %s",
        *(source, follower, lags.low, lags.high, stimulus, lags.interval, kind, remedy),
    )
    return rules if is_stated else EventRules(labels=labels, roles=roles)


def _codes(counts: Counter[str]) -> Counter[int]:
    codes: Counter[int] = Counter()
    for text, count in counts.items():
        if (key := event_key(text)).isdecimal() and len(key) < 16:
            codes[int(key)] += count
    return codes


def _inventory(counts: Counter[str]) -> str:
    return listing((f"{text[:40]!r} ({count}×)" for text, count in counts.most_common()), 40)


def _advice(counts: Counter[str]) -> str:
    codes = _codes(counts)
    frequent = sorted(code for code, count in codes.items() if 4 * count >= max(codes.values()))
    is_series = len(frequent) > 2 and frequent[-1] - frequent[0] == len(frequent) - 1
    objects = f"{frequent[0]}-{frequent[-1]}" if is_series else "[EVENT, EVENT, ...]"
    return (
        f"no flash was found, because nothing says what its events mean: {_inventory(counts)}. If it is a P300 "
        "recording, write an event map, and give it with --events MAP.yaml or dataset.events=MAP.yaml. For example:\n"
        f"    objects: {objects}  # one event for each candidate; for a grid, give rows and columns instead\n"
        "    attended: EVENT  # the target, or a list with one for each act\n"
        "or, where the events tell only the classes:\n"
        "    target: EVENT\n"
        "    nontarget: [EVENT, ...]\n"
        "docs/data.md has all the keys."
    )
