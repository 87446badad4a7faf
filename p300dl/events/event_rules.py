"""An event map as users write it, checked and turned into lookups. ``docs/data.md`` explains its keys."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import yaml

from p300dl.core.errors import P300Error, hint, listing, reading
from p300dl.core.recordings.acts import IDLE, MOST_CANDIDATES, UNKNOWN, grid_groups
from p300dl.core.recordings.places import grid_positions
from p300dl.core.text.files import read_text
from p300dl.core.text.tables import is_missing, real_number, whole_number
from p300dl.core.text.yaml_file import read_yaml

_ROLES = ("stimulus", "response", "ignore", "act_start", "act_end", "round_start", "round_end")
_KEYS = (
    "format", "objects", "rows", "columns", "groups", "candidates", "target", "nontarget", "target_offset",
    "attended", "cues", "pause", "flashes_per_act", "flashes_per_round", *_ROLES,
)  # fmt: skip
_FORMAT = 1
_LONGEST_RANGE = 65536
_BIN_LABEL = re.compile(r"B(\d[\d,]*)\((.+)\)")


@dataclass
class EventRules:
    """What each event means, by its :func:`event_key`. Most fields are named after the map's keys."""

    lit: dict[str, tuple[int, ...]] = field(default_factory=dict)
    labels: dict[str, int] = field(default_factory=dict)
    cues: dict[str, int] = field(default_factory=dict)
    stimulus: Collection[str] = ()
    response: Collection[str] = ()
    ignore: Collection[str] = ()
    act_start: Collection[str] = ()
    act_end: Collection[str] = ()
    round_start: Collection[str] = ()
    round_end: Collection[str] = ()
    candidates: tuple[str, ...] = ()
    positions: np.ndarray | None = None
    attended: int | list[int] | None = None
    pause: float | None = None
    flashes_per_act: int | None = None
    flashes_per_round: int | None = None

    @property
    def flashes(self) -> Collection[str]:
        """The events that are flashes."""
        return self.lit or self.stimulus or self.labels

    @property
    def labels_are_flashes(self) -> bool:
        return not (self.lit or self.stimulus)

    @property
    def borders(self) -> set[str]:
        return {*self.act_start, *self.act_end, *self.round_start, *self.round_end}


def event_key(event: object) -> str:
    """One spelling for ``Non-Target`` and ``nontarget``, and for ``6``, ``6.0`` and BrainVision's ``Stimulus/S  6``."""
    text = re.sub(r"\s+|(?<=[^\W\d])[_-]+", "", normalize("NFKC", str(event)).casefold())
    text = re.sub(r"^(?:stimulus/)?s(?=\d+$)|^stimulus/(?=\d+$)|(?<=\d)\.0+$", "", text)
    return re.sub(r"(?<![\d.])0+(?=\d)", "", text)


def event_keys(event: object) -> list[str]:
    """The names that an event answers to: its whole text and, as in MNE, each tag between slashes.

    ERPLAB's ``B1,3(21)``, the event 21 in the bins 1 and 3, also answers to ``21``, ``B1`` and ``B3``.
    """
    tags = str(event).split("/")
    for binned in filter(None, map(_BIN_LABEL.fullmatch, tuple(tags))):
        tags += [binned[2], *(f"B{number}" for number in binned[1].split(","))]
    return [event_key(event), *map(event_key, tags)]


def load_rules(stated: str | Path | Mapping[str, Any], source: str) -> EventRules:
    """The rules of a map or its YAML file, for the recording at ``source``."""
    entries = stated if isinstance(stated, Mapping) else read_map(stated)
    try:
        return _rules({str(key).strip().lower(): value for key, value in entries.items()}, Path(source))
    except P300Error as error:
        place = "The event map" if isinstance(stated, Mapping) else stated
        raise P300Error(f"{place}: {error} See docs/data.md for the keys.") from None


def read_map(file: str | Path) -> Mapping[str, Any]:
    """The entries of a map's YAML file, as text."""
    path = Path(file).expanduser()
    with reading(path, "an event map (YAML)"):
        entries = read_yaml(path, literal=True)
        if not isinstance(entries, dict):
            raise P300Error(f"{path} is no event map. Write one key to a line, such as 'target: 2' and 'nontarget: 1'.")
        # The loader keeps the last of equal keys without a word.
        written: Any = yaml.compose(read_text(path))
        counts = Counter(key.value for key, _ in written.value)
    if twice := [key for key, count in counts.items() if count > 1]:
        raise P300Error(f"{path} states {listing(twice)} twice. Keep one of each, with a list for several events.")
    return entries


def _rules(entries: dict[str, Any], source: Path) -> EventRules:
    for key in entries:
        if key not in _KEYS:
            raise P300Error(f"the key {key} is unknown.{hint(key, _KEYS)}")
    if whole_number(entries.get("format", _FORMAT)) != _FORMAT:
        raise P300Error(f"its format is {entries['format']!r}, but this p300dl reads format {_FORMAT}.")
    roles: dict[str, Any] = {key: set(_events(entries, key)) for key in _ROLES}
    rules = EventRules(**roles)
    rules.lit, rules.candidates = _lit(entries)
    if "rows" in entries:
        rules.positions = grid_positions(len(_events(entries, "rows")), len(_events(entries, "columns")))
    _add_labels(rules, entries)
    if rules.labels_are_flashes and set(rules.labels.values()) != {0, 1}:
        raise P300Error(
            "it names no flashes. Give objects, rows and columns, groups, stimulus, or both target and nontarget."
        )
    if rules.lit and rules.stimulus:
        raise P300Error("stimulus is for flashes that do not say what they lit. Leave it out.")
    if rules.response and rules.labels:
        raise P300Error("both response and target say which flashes are targets. List the presses under ignore.")
    if not rules.lit and (needy := {"attended", "cues", "candidates"} & set(entries)):
        raise P300Error(f"with {listing(sorted(needy))}, also give objects, rows and columns, or groups.")
    rules.cues = _cues(entries, rules.candidates)
    if "attended" in entries:
        rules.attended = _attended(entries["attended"], rules.candidates, source)
    rules.flashes_per_act = _count(entries, "flashes_per_act")
    rules.flashes_per_round = _count(entries, "flashes_per_round")
    if "pause" in entries:
        if not re.fullmatch(r"\d*[.,]?\d+", str(entries["pause"])):
            raise P300Error(f"pause is {entries['pause']!r}. Give the seconds without a flash that part two acts.")
        rules.pause = real_number(str(entries["pause"]))
    return rules


def _count(entries: dict[str, Any], key: str) -> int | None:
    count = whole_number(entries.get(key))
    if key in entries and (count is None or count < 1):
        raise P300Error(f"{key} is {entries[key]!r}. Give a whole number from 1.")
    return count


def _items(value: Any, key: str) -> list[str]:
    """One item or a list of them, with ranges such as ``1-6`` and ``row1-row6`` written out."""
    items = []
    for item in value if isinstance(value, list | tuple | range | np.ndarray) else [value]:
        if item is None or isinstance(item, Mapping | list | tuple) or not str(item).strip():
            raise P300Error(
                f"{key} holds {repr(item)[:60]}. Give codes, texts or ranges such as 1-6, alone or in one list."
            )
        if not (span := re.fullmatch(r"(\D*)(\d{1,15}) ?[-–] ?\1(\d{1,15})", str(item).strip())):
            items.append(str(item).strip())
            continue
        first, last = int(span[2]), int(span[3])
        if len(items) + abs(last - first) >= _LONGEST_RANGE:
            raise P300Error(f"{key} has more than {_LONGEST_RANGE} entries. Check the range {item}.")
        step = 1 if first <= last else -1
        items += [f"{span[1]}{number}" for number in range(first, last + step, step)]
    return items


def _events(entries: dict[str, Any], key: str) -> list[str]:
    return [event_key(item) for item in _items(entries[key], key)] if key in entries else []


def _lit(entries: dict[str, Any]) -> tuple[dict[str, tuple[int, ...]], tuple[str, ...]]:
    """What each event lights, and the names of the candidates."""
    layout = [key for key in ("objects", "rows", "columns", "groups") if key in entries]
    if not layout:
        return {}, ()
    stated = entries.get("candidates", [])
    names = _items(stated, "candidates")
    if isinstance(stated, str | int) and len(names) == 1:
        names = list(names[0].replace(" ", ""))
    events = [event for key in layout if key != "groups" for event in _events(entries, key)]
    if layout == ["objects"]:
        own, groups = _items(entries["objects"], "objects"), [[index] for index in range(len(events))]
    elif layout == ["rows", "columns"]:
        shape = len(_events(entries, "rows")), len(_events(entries, "columns"))
        _require_few(shape[0] * shape[1])
        own = list(map(str, range(shape[0] * shape[1])))
        groups = [np.flatnonzero(line).tolist() for line in grid_groups(*shape)]
    elif layout == ["groups"] and isinstance(entries["groups"], Mapping):
        events = list(map(event_key, entries["groups"]))
        known = names or list(map(str, range(MOST_CANDIDATES)))
        groups = [[_candidate(one, known) for one in _items(lit, "groups")] for lit in entries["groups"].values()]
        own = names or known[: max((index for group in groups for index in group), default=-1) + 1]
    else:
        raise P300Error("give one of: objects; both rows and columns; or groups, as in {21: [0, 1], 22: [2, 3]}.")
    _require_few(len(own))
    if len(set(events)) < len(events) or len(set(names)) < len(names):
        raise P300Error(f"an event or a name occurs twice under {listing(layout)} or candidates. List each once.")
    if names and len(names) != len(own):
        raise P300Error(f"candidates has {len(names)} names, but the flashes light {len(own)} candidates.")
    return dict(zip(events, map(tuple, groups), strict=True)), tuple(names or own)


def _require_few(n_candidates: int) -> None:
    if n_candidates > MOST_CANDIDATES:
        raise P300Error(f"it has {n_candidates} candidates, and the limit is {MOST_CANDIDATES}. Check its ranges.")


def _candidate(name: str, candidates: tuple[str, ...] | list[str]) -> int:
    if name in candidates:
        return candidates.index(name)
    alike = [index for index, candidate in enumerate(candidates) if event_key(candidate) == event_key(name)]
    if len(alike) != 1:
        raise P300Error(f"{name!r} is not among the candidates, which are {listing(candidates)}.")
    return alike[0]


def _add_labels(rules: EventRules, entries: dict[str, Any]) -> None:
    targets, others = _events(entries, "target"), _events(entries, "nontarget")
    if offset := _count(entries, "target_offset"):
        if not rules.lit or not all(map(str.isdecimal, rules.lit)):
            raise P300Error("target_offset needs numeric codes under objects, rows and columns, or groups.")
        raised = {str(int(code) + offset): lit for code, lit in rules.lit.items()}
        targets, others, rules.lit = [*targets, *raised], [*others, *rules.lit], rules.lit | raised
    if both := sorted(set(targets) & set(others)):
        raise P300Error(f"it makes {listing(both)} both target and non-target. Give each event one class.")
    rules.labels = dict.fromkeys(others, 0) | dict.fromkeys(targets, 1)


def _target(name: Any, candidates: tuple[str, ...]) -> int:
    if str(name) not in candidates and (is_missing(name) or str(name).lower() == "none"):
        return UNKNOWN if is_missing(name) else IDLE
    return _candidate(str(name), candidates)


def _cues(entries: dict[str, Any], candidates: tuple[str, ...]) -> dict[str, int]:
    if isinstance(entries.get("cues"), Mapping):
        return {event_key(event): _target(name, candidates) for event, name in entries["cues"].items()}
    events = _events(entries, "cues")
    if events and len(events) != len(candidates):
        raise P300Error(f"cues has {len(events)} events for {len(candidates)} candidates. Give one for each, in order.")
    return {event: index for index, event in enumerate(events)}


def _attended(value: Any, candidates: tuple[str, ...], source: Path) -> int | list[int]:
    """One target for every act, or one for each."""
    if isinstance(value, Mapping):
        own = [name for name in value if source.match(str(name)) or source.match(f"{name}.*")]
        if len(own) != 1:
            raise P300Error(f"attended has {len(own)} entries for {source.name}. Give one; n/a if it is unknown.")
        value = value[own[0]]
    if isinstance(value, list | tuple | np.ndarray):
        return [_target(name, candidates) for name in value]
    is_spelled = all(len(name) == 1 for name in candidates) and len(str(value)) > 1
    if is_spelled and not is_missing(value) and value != "none":
        return [_target(letter, candidates) for letter in str(value)]
    return _target(value, candidates)
