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
from p300dl.core.recordings.labels import class_by_event, codes_flag, require_rare_targets
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.event_acts import SAME_FLASH_SECONDS, NamedEvents, apply_rules
from p300dl.events.event_rules import EventRules, event_key, event_keys, load_rules
from p300dl.events.flash_table import no_flashes
from p300dl.events.responses import lags_outside_rhythm

log = logging.getLogger(__name__)

_NAMED = {"nontarget": 0, "target": 1}
_OPENVIBE = {"33286": 0, "33285": 1}
_ONE_AND_TWO = {"1": 0, "2": 1}
_SIGNS = {"-1": 0, "1": 1}
_SHARE_OF_ONE_AND_TWO = 0.75
"""Below this share of the codes, 1 and 2 are more likely two stimuli among others than the two classes."""
_FEWEST_TO_TELL = 20  # flashes, to tell which class is the rare one
_FEWEST_OF_A_STIMULUS = 3


def mapped_acts(
    timed: Iterable[tuple[int | None, Any]],
    sfreq: float,
    source: str,
    options: ReadOptions,
    dropped: np.ndarray | None = None,
) -> Acts:
    """The acts of (sample, code or text) pairs, in any order. Events without a sample are left out.

    Where nothing says what the events mean, the acts are empty, and a warning shows the map to write. ``dropped`` is
    as in :func:`apply_rules`.
    """
    placed = sorted(((at, str(event).strip()) for at, event in timed if at is not None), key=lambda pair: pair[0])
    events = NamedEvents([at for at, _ in placed], [text for _, text in placed])
    if stated := _stated_rules(options, source):
        if not events.among(stated.flashes).any():
            raise P300Error(
                f"{source}: no event is a flash under the stated {'codes' if options.events is None else 'event map'}, "
                f"which expects {listing(stated.flashes)}. The file has {_inventory(events.counts) or 'no events'}. "
                "Correct one of them."
            )
        if stated.labels_are_flashes:
            _warn_of_presses(events, stated.labels, sfreq, source)
        return apply_rules(events, stated, sfreq, source, targets=options.targets, dropped=dropped)
    if not (labels := _usual_labels(events.counts)):
        if placed:
            log.warning("%s: %s", source, _advice(events.counts))
        return no_flashes()
    rules = _one_and_two(events, sfreq, source) if labels == _ONE_AND_TWO else EventRules(labels=labels)
    acts = apply_rules(events, rules, sfreq, source, targets=options.targets, dropped=dropped)
    if rules.labels_are_flashes:
        require_rare_targets(acts.label, {"target" if own else "nontarget": key for key, own in labels.items()}, source)
    return acts


def spot_mapped_flashes(texts: Sequence[str], source: str, options: ReadOptions) -> tuple[int, np.ndarray]:
    """How surely these events hold flashes, from 0 to 2; and (events,) which ones :func:`mapped_acts` would take."""
    events = NamedEvents(range(len(texts)), texts)
    if stated := _stated_rules(options, source):
        flashes = events.among(stated.flashes)
        return 2 if flashes.any() else 0, flashes
    labels = _usual_labels(events.counts)
    # Events of one class alone may as well be cues, and 1 and 2 may mean anything.
    sureness = 0 if not labels or len(events.texts) == 1 else 1 if labels in (_ONE_AND_TWO, _SIGNS) else 2
    return sureness, events.among(labels)


def _stated_rules(options: ReadOptions, source: str) -> EventRules | None:
    if options.events is not None:
        if options.codes:
            raise P300Error("Both codes and an event map are given. Put the codes in the map, as target and nontarget.")
        return load_rules(options.events, source)
    if not options.codes:
        return None
    return EventRules(labels={event_key(event): own for event, own in class_by_event(options.codes).items()})


def _usual_labels(counts: Counter[str]) -> dict[str, int]:
    """The class of each event by the convention that the events follow, or nothing."""
    tags = {key for text in counts for key in event_keys(text)}
    if {"target", "standard"} <= tags and "nontarget" not in tags:
        return {"standard": 0, "target": 1}
    # "Target" among other events, and no "NonTarget", may as well be a cue.
    if "nontarget" in tags or (counts and all("target" in event_keys(text) for text in counts)):
        return _NAMED
    if "33286" in tags:
        return _OPENVIBE
    if tags == set(_SIGNS):
        return _SIGNS
    codes = _codes(counts)
    if codes[1] and codes[2] and codes[1] + codes[2] >= _SHARE_OF_ONE_AND_TWO * codes.total():
        return _ONE_AND_TWO
    return {}


def _one_and_two(events: NamedEvents, sfreq: float, source: str) -> EventRules:
    """The rules for the codes 1 and 2, where the events leave no doubt of their meaning."""
    times, label = events.sample / sfreq, events.values(_ONE_AND_TWO)
    ones, twos = times[label == 0], times[label == 1]
    lags = lags_outside_rhythm(ones, twos)
    if len(ones) + len(twos) >= _FEWEST_TO_TELL and 1.5 * len(twos) > len(ones):
        doubt = "code 2 is not the rare one, as targets are"
    elif lags and lags.tells_target:
        log.warning(
            "%s: code 2 %s, so it looks like a response, such as a button press. It is no flash, and the stimuli "
            "before one are the targets. If it is a stimulus all the same, give --codes target=2,nontarget=1.",
            *(source, lags.describe("a code 1")),
        )
        return EventRules(stimulus={"1"}, response={"2"})
    elif lags and lags.high > 0:
        role = "target" if lags.high <= SAME_FLASH_SECONDS else "ignore"
        doubt = f"code 2 {lags.describe('a code 1')}. If it is no flash, map it with stimulus: 1 and {role}: 2"
    elif others := _further_stimuli(times, events.texts[events.kind], label):
        doubt = f"{listing(others)} come in the flashes' rhythm too, and may be the targets"
    else:
        return EventRules(labels=_ONE_AND_TWO)
    raise P300Error(
        f"{source} has the events {_inventory(events.counts)}, and nothing says which are the targets: {doubt}. State "
        "the classes as in --codes target=2,nontarget=1 or dataset.codes='{target:2,nontarget:1}', or give an event "
        "map with --events MAP.yaml."
    )


def _further_stimuli(times: np.ndarray, texts: np.ndarray, label: np.ndarray) -> list[str]:
    """The events of no class that mostly take a flash's place, as neither a response nor a border of an act does."""
    gaps, is_flash = np.diff(times), label != UNKNOWN
    plain = gaps[is_flash[1:] & is_flash[:-1]]
    usual = np.median(plain if len(plain) else np.diff(times[is_flash]))
    in_step = np.pad((gaps > 0.6 * usual) & (gaps < 1.7 * usual), 1)
    in_place = Counter(texts[~is_flash & in_step[1:] & in_step[:-1]].tolist())
    return [
        repr(text) for text, count in in_place.items() if count >= max(_FEWEST_OF_A_STIMULUS, (texts == text).sum() / 2)
    ]


def _warn_of_presses(events: NamedEvents, labels: dict[str, int], sfreq: float, source: str) -> None:
    """Stated classes are followed, even where the targets are not in the flashes' rhythm."""
    times, label = events.sample / sfreq, events.values(labels)
    if (lags := lags_outside_rhythm(times[label == 0], times[label == 1])) and lags.high > 0:
        others, targets = (listing(key for key, own in labels.items() if own == one) for one in (0, 1))
        log.warning(
            "%s: code %s %s, so it looks like a response. It is taken for a flash, as stated. If it is none, give an "
            "event map with stimulus: [%s] and response: [%s].",
            *(source, targets, lags.describe(f"a code {others}"), others, targets),
        )


def _codes(counts: Counter[str]) -> Counter[int]:
    codes: Counter[int] = Counter()
    for text, count in counts.items():
        if key := next((key for key in event_keys(text) if key.isdecimal() and len(key) < 16), ""):
            codes[int(key)] += count
    return codes


def _inventory(counts: Counter[str]) -> str:
    return listing((f"{text[:40]!r} ({count}×)" for text, count in counts.most_common()), 40)


def _advice(counts: Counter[str]) -> str:
    codes = _codes(counts)
    frequent = sorted(code for code, count in codes.items() if 4 * count >= max(codes.values()))
    is_series = len(frequent) > 2 and frequent[-1] - frequent[0] == len(frequent) - 1
    objects = f"{frequent[0]}-{frequent[-1]}" if is_series else "[EVENT, EVENT, ...]"
    found = f"no flash was found, because nothing says what its events mean: {_inventory(counts)}."
    if len(counts) == 2:
        (frequent_one, _), (rare_one, _) = counts.most_common()
        found += f" If the rare one marks the targets, add {codes_flag([rare_one[:80]], [frequent_one[:80]])}."
    return (
        f"{found} If it is a P300 "
        "recording, write an event map, and give it with --events MAP.yaml or dataset.events=MAP.yaml. For example:\n"
        f"    objects: {objects}  # one event for each candidate; for a grid, give rows and columns instead\n"
        "    attended: EVENT  # the target, or a list with one for each act\n"
        "docs/data.md has all the keys. Where the events tell only the classes, give --codes "
        "target=EVENT,nontarget=EVENT."
    )
