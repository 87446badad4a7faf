"""Who is who, where recordings come from several data sets that each number their people from 1."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, takewhile
from pathlib import Path

from p300dl.core.channels.matching import channel_key
from p300dl.core.errors import listing
from p300dl.core.recordings.recording import Recording
from p300dl.core.sorting import natural_key
from p300dl.formats.registry import Sources

log = logging.getLogger(__name__)

# Folders that divide one data set: by person, by occasion, or by what the recordings are for.
_PART_OF_A_SET = re.compile(
    r"(sub(j|ject)?|participant|ses(s|sion)?|run|block|visit|day|week)([ _-]?\d\w*|-\w+)|[sp][ _-]?(?!300)\d+"
    r"|[\d _.:t-]+|eeg"
    r"|(mon|tues|wednes|thurs|fri|satur|sun)day|morning|afternoon|evening|pre|post|before|after"
    r"|(train(ing)?|test(ing)?|val(id(ation)?)?|calib(ration)?|online|offline|spelling)([ _-]?(\d+|data|set))?",
    re.IGNORECASE,
)
_UNSTATED = ("", "none", "n/a", "unknown")


def person_key(subject: object) -> tuple:
    """Ids match whatever their case or leading zeros."""
    return tuple(natural_key(str(subject).casefold()))


def _set_folder(folder: Path) -> tuple[str, ...]:
    return tuple(part for part in folder.resolve().parts if not _PART_OF_A_SET.fullmatch(part))


@dataclass(frozen=True)
class Origin:
    """What is kept of a recording to tell whose it is. ``folder`` lacks the parts that only divide a data set."""

    subject: str
    occasion: tuple[str, str]
    folder: tuple[str, ...]
    database: str
    setup: tuple[frozenset[str], int, bool]

    @classmethod
    def of(cls, recording: Recording) -> "Origin":
        is_file = os.path.isfile(recording.source)  # noqa: PTH113  # Path's raises on a long description
        stated = recording.header.get("id")
        database = str(stated.get("database", "")).strip() if isinstance(stated, dict) else ""
        return cls(
            recording.subject,
            (recording.session, recording.condition),
            _set_folder(Path(recording.source).parent) if is_file else (),
            "" if database.casefold() in _UNSTATED else database,
            (frozenset(map(channel_key, recording.ch_names)), round(recording.sfreq), recording.ready_cut),
        )

    @property
    def place(self) -> tuple[str, ...]:
        return (*self.folder, self.database)

    def rules_out(self, other: "Origin") -> bool:
        """Whether two recordings under one id are of two people."""
        if self.database and other.database and self.database.casefold() != other.database.casefold():
            return True
        return self.folder != other.folder and (self.occasion == other.occasion or self.setup != other.setup)


def as_sets(recordings: Sources | Mapping[str, Sources]) -> dict[str, Sources]:
    """Recordings by data set. Without several folders or a mapping, there is one, with no name."""
    if isinstance(recordings, Mapping):
        return {str(name): sources for name, sources in recordings.items()}
    given = recordings if isinstance(recordings, list | tuple) else ()
    folders = [Path(one).expanduser().absolute() for one in given if isinstance(one, str | Path)]
    are_folders = len(set(folders)) == len(given) and all(folder.is_dir() for folder in folders)
    if are_folders and len(set(map(_set_folder, folders))) == len(folders) > 1:
        return dict(zip(short_names([folder.parts for folder in folders]), folders, strict=True))
    return {"": recordings}


def identify(origins: Sequence[Origin]) -> list[tuple[str, str]]:
    """Each recording's data set and person.

    Where one id stands for two people, every id becomes ``SET/ID``. The set is empty where there is only one.
    """
    by_id = defaultdict(list)
    for origin in dict.fromkeys(origins):
        by_id[person_key(origin.subject)].append(origin)
    shared = [own[0].subject for own in by_id.values() if any(a.rules_out(b) for a, b in combinations(own, 2))]
    if not shared:
        databases = {key: max(origin.database for origin in own) for key, own in by_id.items()}
        are_several = len(set(databases.values())) > 1 and all(databases.values())
        keys = [person_key(origin.subject) for origin in origins]
        return [(databases[key] if are_several else "", by_id[key][0].subject) for key in keys]
    names = _set_names(list(dict.fromkeys(origin.place for origin in origins)))
    log.warning(
        "The ids %s occur in several data sets (%s), and are taken for different people. If they are the same people, "
        "train with dataset.same_people=true.",
        listing(shared),
        listing(names.values()),
    )
    spelled: dict[tuple, str] = {}
    ids = [spelled.setdefault((origin.place, person_key(origin.subject)), origin.subject) for origin in origins]
    return [(names[origin.place], f"{names[origin.place]}/{own}") for origin, own in zip(origins, ids, strict=True)]


def _set_names(places: list[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
    """Sets go by their folders where those differ, and else by what their headers say."""
    folders = [place[:-1] for place in places]
    by_folder = len(set(folders)) == len(places)
    return dict(zip(places, short_names(folders if by_folder else places), strict=True))


def short_names(paths: Sequence[Sequence[str]]) -> list[str]:
    """A name for each path of parts: the last part at which all differ, or else all that follows their common start."""
    for depth in range(1, min(map(len, paths)) + 1):
        if len(set(names := [path[-depth] for path in paths])) == len(paths) and all(names):
            return names
    common = sum(1 for _ in takewhile(lambda parts: len(set(parts)) == 1, zip(*paths, strict=False)))
    return ["/".join(filter(None, path[common:])) or f"set-{number}" for number, path in enumerate(paths, 1)]
