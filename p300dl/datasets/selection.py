"""Choosing people and conditions."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.recording import Recording
from p300dl.core.sorting import natural_key
from p300dl.datasets.identity import Origin, person_key


def same_person(first: object, second: object) -> bool:
    return person_key(first) == person_key(second)


def _covers(entry: object, subject: str, place: str = "") -> bool:
    """An entry is an id or a range of numbers such as ``1-10``. After ``SET/``, it holds only in that ``place``."""
    data_set, _, own = str(entry).rpartition("/")
    if data_set and f"/{data_set}/" in f"/{place}/" and _covers(own, subject):
        return True
    span = re.fullmatch(r"(\d+)-(\d+)", str(entry))
    return same_person(entry, subject) or bool(
        span and subject.isdecimal() and int(span[1]) <= int(subject) <= int(span[2])
    )


def is_condition(condition: str, name: str) -> bool:
    """``PC`` names both ``pc`` and ``Personal Computer (PC)``."""
    condition, name = condition.strip().casefold(), name.strip().casefold()
    return condition == name or condition.endswith(f"({name})")


@dataclass(frozen=True)
class Selection:
    """Which recordings to use. Without ``subjects`` or ``conditions``, any will do.

    For one of several data sets, ids may be another set's: ``met`` then collects the people, to be checked at the end.
    """

    subjects: Sequence[object] = ()
    exclude: Sequence[object] = ()
    conditions: Sequence[str] = ()
    met: list[str] | None = None

    def has_person(self, subject: str, place: str = "") -> bool:
        named = not self.subjects or any(_covers(entry, subject, place) for entry in self.subjects)
        return named and not any(_covers(entry, subject, place) for entry in self.exclude)

    def by_set(self, names: Sequence[str]) -> dict[str, "Selection"]:
        """The selection in each of several data sets, but for those from which it takes nobody."""
        if len(names) == 1:
            return {names[0]: self}

        def own(entries: Sequence[object], name: str) -> list[object]:
            others = tuple(f"{other}/" for other in names if other != name)
            return [str(entry).removeprefix(f"{name}/") for entry in entries if not str(entry).startswith(others)]

        return {
            name: replace(self, subjects=own(self.subjects, name), exclude=own(self.exclude, name), met=[])
            for name in names
            if not self.subjects or own(self.subjects, name)
        }

    def check_sets(self, applied: dict[str, "Selection"]) -> None:
        """Once the result of :meth:`by_set` was applied, refuse an id that none of the sets has."""
        if people := [(subject, name) for name, own in applied.items() for subject in own.met or ()]:
            self._require_known(people, [f"{name}/{subject}" for subject, name in people])

    def has_condition(self, condition: str) -> bool:
        return not self.conditions or any(is_condition(condition, name) for name in self.conditions)

    def check_people(self, present: Iterable[str], places: Iterable[tuple[str, str]] = ()) -> None:
        """Refuse an id that is nobody's, which is likely a typing error. ``places`` are (person, place)."""
        people = list(present)
        if self.met is None:
            self._require_known([*((subject, "") for subject in people), *places], people)
        else:
            self.met.extend(people)

    def _require_known(self, people: list[tuple[str, str]], shown: list[str]) -> None:
        for key, entries in (("subjects", self.subjects), ("exclude", self.exclude)):
            if unknown := [entry for entry in entries if not any(_covers(entry, *person) for person in people)]:
                raise P300Error(
                    f"dataset.{key} names {listing(unknown)}, but the people are {listing(dict.fromkeys(shown), 70)}."
                )

    def check_conditions(self, present: Iterable[str]) -> None:
        found = list(dict.fromkeys(filter(None, present)))
        if unknown := [name for name in self.conditions if not any(is_condition(one, name) for one in found)]:
            has = f"has the conditions {listing(found)}" if found else "states no condition"
            raise P300Error(
                f"The condition {listing(unknown)} is asked for, but the data {has}. Correct dataset.condition or "
                "dataset.test_condition."
            )

    def apply(self, recordings: Iterable[Recording], unread: Iterable[str] = ()) -> Iterator[Recording]:
        """The chosen recordings. ``unread`` are the people whose files were passed over by their names."""
        places, conditions = [], []
        for recording in recordings:
            places.append((recording.subject, "/".join(Origin.of(recording).place)))
            if self.has_person(*places[-1]):
                conditions.append(recording.condition)
                if self.has_condition(recording.condition):
                    yield recording
        self.check_people(sorted([*unread, *(subject for subject, _ in places)], key=natural_key), places)
        if conditions:
            self.check_conditions(conditions)
