"""From recordings to people, each with their acts in time order."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from p300dl.core.channels.matching import FLAT_MICROVOLTS
from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.leaks import require_no_leak
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.epochs import Act, acts_of_cut
from p300dl.core.signal.frontend import FrontEnd
from p300dl.core.sorting import natural_key
from p300dl.datasets.cache import cached_cut
from p300dl.datasets.common_input import CommonInput
from p300dl.datasets.copies import describe_copies, find_copies
from p300dl.datasets.identity import Origin, as_sets, identify, person_key
from p300dl.datasets.selection import Selection
from p300dl.events.epoch_acts import is_clock
from p300dl.formats.registry import Sources, read_all

log = logging.getLogger(__name__)

NOTHING_LEFT = "No recording is left to use. Check dataset.path, dataset.subjects and dataset.exclude."


@dataclass(frozen=True)
class Signal:
    """What a model takes in: raw windows, or ready-cut epochs of ``n_samples`` from ``tmin``."""

    channels: tuple[str, ...]
    sfreq: float
    n_samples: int | None = None
    tmin: float = 0.0

    @classmethod
    def of(cls, recording: Recording, channels: Sequence[str]) -> "Signal":
        n_samples = recording.data.shape[2] if recording.ready_cut else None
        return cls(tuple(channels), recording.sfreq, n_samples, recording.tmin)


@dataclass
class Person:
    """``data_set`` is empty unless several are pooled. ``candidates`` has their names, by an act's source and id."""

    id: str
    acts: list[Act] = field(default_factory=list, repr=False)
    seconds_per_round: float | None = None
    dropped: int = 0
    padded: int = 0
    traits: dict[str, Any] = field(default_factory=dict)
    data_set: str = ""
    signal: Signal | None = None
    candidates: dict[tuple[str, int], tuple[str, ...]] = field(default_factory=dict, repr=False)

    def join(self, other: "Person") -> None:
        self.acts += other.acts
        self.seconds_per_round = self.seconds_per_round or other.seconds_per_round
        self.dropped += other.dropped
        self.padded += other.padded
        self.traits |= other.traits
        self.signal = self.signal or other.signal
        self.candidates |= other.candidates


@dataclass
class People:
    """A data set after the front end. Epochs are on disk; ``signal`` describes its first recording.

    ``left_out`` are the channels that only some of the pooled sets have, and ``signals`` every kind of recording.
    ``copies`` has a sentence on each recording that repeats another, and was left out.
    """

    members: list[Person]
    frontend: FrontEnd
    signal: Signal
    simulated: bool
    estimated: bool
    conditions: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    signals: list[Signal] = field(default_factory=list)
    copies: list[str] = field(default_factory=list)


@dataclass
class _Part:
    """One recording after the front end, before it is known whose it is."""

    person: Person
    origin: Origin
    simulated: bool
    estimated: bool


def load_people(
    recordings: Sources | Mapping[str, Sources],
    frontend: FrontEnd | None = None,
    *,
    channels: Sequence[str] | None = None,
    exclude: Sequence[object] = (),
    keep_frontend: bool = False,
    same_people: bool = False,
    allow_leak: bool = False,
) -> People:
    """Cut the recordings one at a time, and group them by person. A copy of a recording is left out.

    Parameters
    ----------
    recordings
        A file, a folder or a recording, or several. Several folders are several data sets, as are the entries of a
        mapping from names to recordings. Their people stay apart, as ``SET/ID``.
    frontend
        How epochs are made. It is narrowed to what ready-cut epochs hold.
    channels
        The channels to use, by name. By default, those of the first recording that every data set has.
    exclude
        Ids of people to leave out.
    keep_frontend
        Refuse ready-cut epochs that do not fit the front end, instead of narrowing it to them.
    same_people
        Take one id for one person, in whichever data set it occurs.
    allow_leak
        Only warn of a channel that gives the label away at the flash's onset.

    Returns
    -------
    People
        For :meth:`ActDataModule.from_people`. Its ``frontend`` and ``signal.channels`` give the epochs' size.
    """
    common = CommonInput(frontend or FrontEnd(), channels, keep_frontend)
    return cut_people(as_sets(recordings), common, exclude=exclude, same_people=same_people, allow_leak=allow_leak)


def cut_people(
    sets: Mapping[str, Sources],
    common: CommonInput,
    *,
    exclude: Sequence[object] = (),
    same_people: bool,
    allow_leak: bool,
) -> People:
    """:func:`load_people`, on the input that ``common`` comes to as it is shown the recordings."""
    can_repeat = not any(isinstance(sources, Iterator) for sources in sets.values())
    if len(sets) > 1 and can_repeat:  # a look at each set saves cutting the earlier ones twice
        for name, sources in sets.items():
            if first := next(read_all(sources), None):
                common.admit(first, (name, Origin.of(first).place))
    while (parts := _cut_all(_chosen(sets, Selection(exclude=exclude)), common, allow_leak)) is None:
        if not can_repeat:
            raise P300Error(
                f"The recordings share only the channels {listing(common.channels, 32)}, from "
                f"frontend.tmin={common.frontend.tmin:.3g} to frontend.tmax={common.frontend.tmax:.3g} s at "
                f"frontend.rate={common.frontend.rate:.4g} Hz. Ask for those, or give a list in place of an iterator."
            )
    if not parts:
        raise P300Error(NOTHING_LEFT)
    parts, copies = _without_copies(parts)
    signals = list(dict.fromkeys(part.person.signal for part in parts if part.person.signal))
    return People(
        _group(parts, same_people),
        common.frontend,
        signals[0],
        any(part.simulated for part in parts),
        any(part.estimated for part in parts),
        list(dict.fromkeys(filter(None, (part.origin.occasion[1] for part in parts)))),
        common.left_out,
        signals,
        copies,
    )


def _without_copies(parts: list[_Part]) -> tuple[list[_Part], list[str]]:
    """Of two recordings with one signal, the one with more labels stays, or else the one that comes first by name."""
    sets = list(dict.fromkeys(part.person.data_set for part in parts))

    def precedence(part: _Part) -> tuple:
        person, first = part.person, part.person.acts[0]
        n_labels = sum(int((act.label >= 0).sum()) for act in person.acts)
        names = natural_key(person.id), natural_key(first.session), len(first.source)
        return -n_labels, sets.index(person.data_set), *names

    copies = find_copies([part.person.acts for part in sorted(parts, key=precedence)])
    sentences = [sentence for part in parts if (sentence := describe_copies(part.person.acts, copies))]
    for sentence in sentences:
        log.warning("%s", sentence)
    for part in parts:
        part.person.acts = [act for act in part.person.acts if act not in copies]
    return [part for part in parts if part.person.acts], sentences


def _chosen(sets: Mapping[str, Sources], selection: Selection) -> Iterator[tuple[str, Recording]]:
    selections = selection.by_set(list(sets))
    for name, own in selections.items():
        yield from ((name, recording) for recording in own.apply(read_all(sets[name])))
    selection.check_sets(selections)


def _cut_all(recordings: Iterable[tuple[str, Recording]], common: CommonInput, allow_leak: bool) -> list[_Part] | None:
    """None if a later recording narrowed the common input, so that all must be cut again."""
    parts: list[_Part] = []
    is_stale = False
    for number, (name, recording) in enumerate(recordings, 1):
        origin = Origin.of(recording)
        is_stale |= common.admit(recording, (name, origin.place)) and bool(parts)
        if is_stale:
            continue
        channels = common.channels_of((name, origin.place))
        done = cached_cut(recording, common.frontend, channels)
        require_no_leak(recording, channels, allow=allow_leak)
        # Recordings built in memory may share a name, and purging tells recordings apart by it.
        is_taken = any(part.person.acts[0].source == recording.source for part in parts)
        source = f"{recording.source} ({number})" if is_taken else recording.source
        acts = acts_of_cut(done, replace(recording, source=source), channels)
        if not acts:
            log.warning("%s is left out: all of its usable acts were cancelled.", source)
            continue
        name_flat_channels(recording.source, acts, common.frontend.spatial(channels)[1])
        person = Person(
            recording.subject,
            acts,
            seconds_per_round(recording, acts),
            dropped=int((~done.kept).sum()),
            padded=int(done.padded.sum()),
            traits=recording.traits,
            data_set=name,
            signal=Signal.of(recording, channels),
            candidates={(source, act.id): recording.acts.names.get(act.id, recording.acts.candidates) for act in acts},
        )
        parts.append(_Part(person, origin, recording.simulated, recording.acts.estimated))
    return None if is_stale else parts


def _group(parts: list[_Part], same_people: bool) -> list[Person]:
    """People in the order of their sets, and then of their ids."""
    people: dict[tuple, Person] = {}
    for name in dict.fromkeys(part.person.data_set for part in parts):
        own = [part for part in parts if part.person.data_set == name]
        ids = [("", part.person.id) for part in own] if same_people else identify([part.origin for part in own])
        for part, (inner, person) in zip(own, ids, strict=True):
            if name and same_people:  # each set is then a session of its own
                part.person.acts = [replace(act, session=f"{name} {act.session}") for act in part.person.acts]
            elif name:
                inner, person = "/".join(filter(None, (name, inner))), f"{name}/{person}"
            people.setdefault((inner, person_key(person)), Person(person, data_set=inner)).join(part.person)
    conditions = {part.person.acts[0].source: part.origin.occasion[1] for part in parts}
    for one in people.values():
        one.acts = _with_conditions_apart(sorted(one.acts, key=lambda act: natural_key(act.session)), conditions)
    order = list(dict.fromkeys(one.data_set for one in people.values()))
    return sorted(people.values(), key=lambda one: (order.index(one.data_set), natural_key(one.id)))


def _with_conditions_apart(acts: list[Act], conditions: dict[str, str]) -> list[Act]:
    """A session under several conditions becomes one for each, so that session and id still name one act."""
    if len({(act.session, conditions[act.source]) for act in acts}) == len({act.session for act in acts}):
        return acts
    return [replace(act, session=f"{act.session} {conditions[act.source]}".strip()) for act in acts]


def seconds_per_round(recording: Recording, acts: list[Act]) -> float | None:
    """None where the file has no true flash times, as when ready-cut epochs were simply laid end to end."""
    act, rate = max(acts, key=len, default=None), recording.onset_sfreq or recording.sfreq
    if act is None or len(act) < 2 or not recording.acts.timed:
        return None
    if recording.ready_cut and not is_clock(act.sample, round(recording.data.shape[2] * rate / recording.sfreq), rate):
        return None  # a table of acts that the user built is taken to be timed
    return float(np.median(np.diff(act.sample) / rate) * len(act) / act.n_rounds)


def name_flat_channels(source: str, acts: list[Act], names: list[str]) -> None:
    spread = np.median(np.ptp(acts[len(acts) // 2].epochs, axis=2), axis=0)
    if spread.max() < FLAT_MICROVOLTS:
        raise P300Error(
            f"{source}: every channel is flat. Check the recording, or leave the person out with dataset.exclude."
        )
    if flat := [name for name, value in zip(names, spread, strict=True) if value < FLAT_MICROVOLTS]:
        log.warning("%s: the channels %s are flat, and carry no weight.", source, listing(flat))
