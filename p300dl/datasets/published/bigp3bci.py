"""bigP3BCI: thousands of EDF files, which its list of checksums names, in a folder for each study and person."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error
from p300dl.core.recordings.recording import Recording
from p300dl.core.sorting import natural_key
from p300dl.datasets.published.catalogue import NamedSet, RemoteFile
from p300dl.datasets.published.fetch import fetch
from p300dl.datasets.published.reading import read_each
from p300dl.datasets.selection import Selection
from p300dl.formats.registry import find_recordings

# No part of a listed path can be "..", so the list cannot lead out of the cache.
_LISTED = re.compile(r"([0-9a-f]{64}) [ *]?(bigP3BCI-data/(?:[\w-]+/)+[\w-][\w.-]*\.edf)", re.ASCII)
_IN_FOLDERS = re.compile(
    r"(?P<subject>[A-Z]\d?_\d+)/SE(?P<session>\d+)/(?P<part>Train|Test)/(?P<condition>[^/]+)/[^/]+$"
)
_IN_NAME = re.compile(r"(?P<subject>[A-Z]\d?_\d+)_SE(?P<session>\d+)_(?P<condition>[^/]+)_(?P<part>Train|Test)[^/]*$")


@dataclass(frozen=True)
class _Run:
    """What a file's path says of it. ``name`` is that path."""

    name: str
    subject: str
    session: int
    is_test: bool
    condition: str


def bigp3bci_recordings(
    named: NamedSet, selection: Selection, path: str | None, url: str | None, options: dict[str, Any]
) -> Iterator[Recording]:
    """The chosen recordings, from ``path`` or downloaded. A study's name stands for all its people."""
    if path is None:
        listed = _listed(fetch(named, named.files, url)[0])
        runs = _chosen([run for name in listed if (run := _run(name))], selection)
        files = fetch(named, [RemoteFile(run.name, sha256=listed[run.name]) for run in runs], url)
    else:
        found = [file.absolute().as_posix() for file in find_recordings(path)]
        if not (known := [run for name in found if (run := _run(name))]):
            raise P300Error(
                f"{path} holds no file that is named as bigP3BCI's are, such as A_01_SE001_CB_Train01.edf. Give its "
                "folder, or use dataset=files."
            )
        runs = _chosen(known, selection)
        files = [Path(run.name) for run in runs]
    run_of = dict(zip(files, runs, strict=True))
    for recording in read_each(files, named.name, options):
        run = run_of[Path(recording.source)]
        yield replace(recording, subject=run.subject, session=str(run.session), condition=run.condition)


def _listed(index: Path) -> dict[str, str]:
    """The SHA-256 of each recording, by its path."""
    lines = index.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    listed = {found[2]: found[1] for line in lines if (found := _LISTED.fullmatch(line.strip()))}
    if not any(map(_run, listed)):
        raise P300Error(f"{index} lists no recording of bigP3BCI. Delete it to download it again.")
    return listed


def _run(name: str) -> _Run | None:
    if not (found := _IN_FOLDERS.search(name) or _IN_NAME.search(name)):
        return None
    return _Run(name, found["subject"], int(found["session"]), found["part"] == "Test", found["condition"])


def _chosen(runs: list[_Run], selection: Selection) -> list[_Run]:
    """In the order of recording, as far as names tell it: a session's calibration comes before its tests."""
    people = sorted({run.subject for run in runs}, key=natural_key)

    def with_members(entries: Sequence[object]) -> list[object]:
        found: list[object] = []
        for entry in entries:
            found += [one for one in people if one.partition("_")[0] == str(entry).upper()] or [entry]
        return found

    selection = replace(selection, subjects=with_members(selection.subjects), exclude=with_members(selection.exclude))
    selection.check_people(people)
    wanted = set(filter(selection.has_person, people))
    if runs := [run for run in runs if run.subject in wanted]:
        selection.check_conditions(run.condition for run in runs)
    return sorted(
        (run for run in runs if selection.has_condition(run.condition)),
        key=lambda run: (natural_key(run.subject), run.session, run.is_test, natural_key(run.name.rpartition("_")[2])),
    )
