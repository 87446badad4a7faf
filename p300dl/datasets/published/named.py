"""The recordings of a named data set, from the cache or from files at hand."""

import hashlib
import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from p300dl.core.recordings.recording import Recording
from p300dl.core.sorting import natural_key
from p300dl.core.storage.files import cache_folder
from p300dl.datasets.published.archive import unpack
from p300dl.datasets.published.bigp3bci import bigp3bci_recordings
from p300dl.datasets.published.catalogue import NamedSet, RemoteFile
from p300dl.datasets.published.fetch import fetch, turn
from p300dl.datasets.published.reading import read_published
from p300dl.datasets.selection import Selection
from p300dl.formats.folders import walk
from p300dl.formats.known import format_of
from p300dl.formats.registry import find_recordings

log = logging.getLogger(__name__)


def named_recordings(
    named: NamedSet, selection: Selection, *, path: str | None = None, url: str | None = None, **options: Any
) -> Iterator[Recording]:
    """Without ``path``, the chosen files are downloaded. ``options`` are those of :func:`p300dl.read`."""
    if named.name == "bigp3bci":
        yield from bigp3bci_recordings(named, selection, path, url, options)
        return
    published = [file.subject for file in named.files if file.subject]
    usable = Selection(selection.subjects, [*selection.exclude, *(() if selection.subjects else named.left_out)])
    if path is None:
        if published:
            selection.check_people(published)
        selection.check_conditions(named.conditions)
        wanted = [
            file
            for file in named.files
            if (not file.subject or usable.has_person(file.subject)) and selection.has_condition(file.condition)
        ]
        found = [file for place in fetch(named, wanted, url) for file in find_recordings(place, named.format)]
    else:
        found = _at_hand(named, Path(path).expanduser(), options.get("format"))
    # Files are passed over by name where possible: a corpus takes minutes to read, and a bad file would stop the run.
    people = {file: _subject_in_name(named, file) for file in found}
    unread = [subject for subject in people.values() if subject and not usable.has_person(subject)]
    files = sorted((file for file in found if people[file] not in unread), key=lambda file: _order(named, file))
    recordings: Iterator[Recording] = (
        _with_condition(named, file, read_published(file, named.name, options)) for file in files
    )
    if path is None and named.n_flashes:
        recordings = _counted(named, recordings)
    for recording in selection.apply(recordings, [*unread, *(published if path is None else ())]):
        if usable.has_person(recording.subject):
            yield recording


def _counted(named: NamedSet, recordings: Iterator[Recording]) -> Iterator[Recording]:
    """Pass the recordings on, and warn if they are not all that was published."""
    people, n_flashes = set(), 0
    for recording in recordings:
        people.add(recording.subject)
        n_flashes += len(recording.acts)
        yield recording
    if (len(people), n_flashes) != (named.n_people, named.n_flashes):
        log.warning(
            "The download of %s holds %d people and %s flashes, but %d people and %s flashes were published. Results "
            "may not compare with others. To download it again, delete %s.",
            *(named.name, len(people), f"{n_flashes:,}", named.n_people, f"{named.n_flashes:,}"),
            cache_folder() / named.name,
        )


def _at_hand(named: NamedSet, path: Path, only: str | None) -> list[Path]:
    """The recordings at a path. Published archives that are still packed are unpacked into the cache."""
    names = {file.name.casefold() for file in named.files if file.name.endswith(".zip")}
    everything = list(walk(path)) if path.is_dir() else [path] if path.is_file() else []
    archives = [file for file in everything if file.name.casefold() in names]
    if not archives:
        return find_recordings(path, only)
    loose = find_recordings(path, only) if any(map(format_of, everything)) else []
    unpacked = {_origin(named, file) for file in loose}
    # Where there is one archive, any loose recording is taken to have come out of it.
    packed = [file for file in archives if _origin(named, file) not in unpacked and not (loose and len(names) == 1)]
    return [*loose, *(file for archive in packed for file in find_recordings(_unpacked(archive), only))]


def _unpacked(archive: Path) -> Path:
    facts = (archive.resolve(), archive.stat().st_size, archive.stat().st_mtime_ns)
    folder = cache_folder() / "unpacked" / hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
    with turn(folder):
        if not (folder / archive.stem).exists():
            unpack(archive, folder / archive.stem)
    return folder / archive.stem


def _subject_in_name(named: NamedSet, file: Path) -> str | None:
    if named.format == "rvd":  # its people go by their files' whole names
        return None
    found = re.search(r"(?i)(?:subject_|^s)(\d+)(?:_|$)", file.stem)
    return str(int(found[1])) if found else None


def _origin(named: NamedSet, file: Path) -> RemoteFile | None:
    """The published file that this one is, or came out of."""
    names = {name.casefold() for name in (file.stem, *file.parent.parts)}
    return next((remote for remote in named.files if Path(remote.name).stem.casefold() in names), None)


def _order(named: NamedSet, file: Path) -> tuple[int, list[tuple[int, str]]]:
    """As published, so that a person's training condition comes before their test condition."""
    origin = _origin(named, file)
    return named.files.index(origin) if origin else len(named.files), natural_key(file)


def _with_condition(named: NamedSet, file: Path, recording: Recording) -> Recording:
    origin = _origin(named, file)
    return replace(recording, condition=origin.condition) if origin and origin.condition else recording
