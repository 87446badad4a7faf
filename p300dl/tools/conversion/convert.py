"""Writing any recording, or a folder of them, in another format."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path
from typing import Any

from p300dl.core.channels.matching import channel_key
from p300dl.core.errors import P300Error, collected_warnings, require_choice
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.sorting import natural_key
from p300dl.datasets.identity import Origin, identify, person_key
from p300dl.formats import folders
from p300dl.formats.known import FORMATS, format_of
from p300dl.formats.registry import find_recordings, read_with
from p300dl.tools.conversion import treatments

WRITERS = {"ny": (".npz", "ny"), "csv": (".csv", "corpus_csv"), "sheet": (".xlsx", "muse_sheet")}
"""The ending and the format of each choice for ``to``."""


@dataclass
class Conversion:
    """The recordings that were ``written``, and for each source that ``failed``, why."""

    written: list[Path] = field(default_factory=list)
    failed: dict[Path, str] = field(default_factory=dict)


def every_recording(path: str | Path, only: str | None = None) -> list[Path]:
    """Unlike :func:`find_recordings`, this keeps files of one stem, and files too damaged to be recognised."""
    path = Path(path).expanduser()
    if only is not None or not path.is_dir():
        return find_recordings(path, only)
    found = [
        file
        for file in folders.walk(path)
        if any(one.matches(file) for one in FORMATS.values())
        and (format_of(file) or not (folders.is_paperwork(file) or file.suffix.lower() == ".txt"))
    ]
    return sorted(found, key=natural_key) or find_recordings(path)


def convert(
    source: str | Path,
    destination: str | Path,
    *,
    to: str | None = None,
    drop_empty: bool = False,
    decimate: bool = False,
    join_runs: bool = False,
    corpus_names: bool = False,
    **options: Any,
) -> Conversion:
    """Write a recording to a file, or recordings to a folder. Nothing is overwritten.

    In a folder, a recording that fails is listed in the result and the others are still written. The four treatments
    are those of the FII BCI Corpus.

    Parameters
    ----------
    source, destination
        A file and the file to write, or a folder and the folder to write in.
    to
        ``ny``, ``csv`` (the corpus's) or ``sheet`` (the Muse speller's). By default, what the destination's ending
        says, or ``ny`` for a folder.
    drop_empty
        Drop the samples that are all zero or hold NaN.
    decimate
        Low-pass and decimate to at most 256 Hz.
    join_runs
        Join the runs of one person, session and condition, in the order of their names.
    corpus_names
        Name the files ``subject_NN_session_NN``, in a folder for each condition. Where one id stands for people of
        several data sets, each set gets a folder of its own.
    **options
        Those of :func:`p300dl.read`.

    Returns
    -------
    Conversion
        ``written`` lists the new files, and ``failed`` maps each source that failed to the reason.
    """
    source, destination = Path(source).expanduser(), Path(destination).expanduser()
    to, to_file = _kind(source, destination, to)
    reading = ReadOptions.of(options | {"keep_bad": True})
    files = find_recordings(source, reading.format) if join_runs else every_recording(source, reading.format)
    if not to_file and source.resolve() in destination.resolve().parents:
        files = [file for file in files if destination.resolve() not in file.resolve().parents]
        if not files:
            raise P300Error(f"{source} holds no recordings outside {destination}. Choose another destination.")
    result, stems, taken = Conversion(), _stems_like(source, files), set[str]()
    groups, folder_of = [[file] for file in files], dict[Path, str]()
    if len(files) > 1 and (join_runs or corpus_names):
        groups, folder_of = _survey(files, reading, result, join_runs=join_runs)
    if to_file and len(groups) > 1:
        raise P300Error(f"{source} holds {len(groups)} recordings, and {destination} is one file. Give a folder.")
    ending, format_name = WRITERS[to]
    for group in groups:
        try:
            recording = treatments.joined([read_with(file, reading) for file in group])
            recording = treatments.unmarked(recording) if to == "sheet" else recording
            recording = treatments.without_empty_samples(recording) if drop_empty else recording
            recording = treatments.decimated(recording) if decimate else recording
            recording = recording if to == "sheet" else treatments.continuous(recording)
            stem = _stem_in_corpus(recording, folder_of.get(group[0], ""), taken) if corpus_names else stems[group[0]]
            path = destination if to_file else destination / f"{stem}{ending}"
            FORMATS[format_name].module().write(recording, path)
            result.written.append(path)
        except (P300Error, OSError) as error:
            if len(files) == 1:
                raise
            result.failed[group[0]] = str(error)
    return result


def _kind(source: Path, destination: Path, to: str | None) -> tuple[str, bool]:
    """What to write, and whether the destination is one file."""
    if to is not None:
        require_choice("--to", to, WRITERS)
    ending = "" if destination.is_dir() else destination.suffix.lower()
    implied = next((name for name, (own, _) in WRITERS.items() if own == ending), None)
    if implied and to not in (None, implied):
        raise P300Error(f"--to {to} writes {WRITERS[to][0]} files, but {destination} ends otherwise. Change one.")
    if not implied and (destination.is_file() or (re.fullmatch(r"\.[a-z]\w*", ending) and not source.is_dir())):
        raise P300Error(
            f"{destination} must end in .npz (NY), .csv (the corpus's CSV) or .xlsx (the Muse sheet), or be a folder."
        )
    return implied or to or "ny", implied is not None


def _survey(
    files: list[Path], options: ReadOptions, result: Conversion, *, join_runs: bool
) -> tuple[list[list[Path]], dict[Path, str]]:
    """The files that belong together; and each file's data set, where an id alone would make two people one.

    Each file is read here and again later, so that memory holds one session only. It gives its warnings then.
    """
    groups: dict[object, list[Path]] = {}
    origins: dict[Path, Origin] = {}
    with collected_warnings():
        for file in files:
            try:
                run = read_with(file, options)
            except (P300Error, OSError) as error:
                result.failed[file] = str(error)
                continue
            origins[file] = Origin.of(run)
            who = (origins[file].place, person_key(run.subject), *natural_key(run.session), run.condition)
            montage = frozenset(map(channel_key, run.ch_names))
            set_up = (run.paradigm, run.sfreq, run.display_latency, montage, frozenset(run.bads))
            groups.setdefault((who, set_up) if join_runs and not run.ready_cut else file, []).append(file)
        people = identify(list(origins.values()))
    folder_of = {
        file: _safe(name)
        for (file, origin), (name, person) in zip(origins.items(), people, strict=True)
        if person_key(person) != person_key(origin.subject)
    }
    return list(groups.values()), folder_of


def _stems_like(source: Path, files: list[Path]) -> dict[Path, str]:
    """Each file's path below the source, without its ending unless that is all that tells it from another."""
    root = source if source.is_dir() else files[0].parent
    bare = {file: str(file.relative_to(root).with_name(Path(file.name.removesuffix(".gz")).stem)) for file in files}
    uses, taken = Counter(map(str.casefold, bare.values())), set[str]()
    return {
        file: _unused(f"{stem}_{file.suffix[1:]}" if uses[stem.casefold()] > 1 else stem, "_", taken)
        for file, stem in bare.items()
    }


def _stem_in_corpus(recording: Recording, folder: str, taken: set[str]) -> str:
    subject, session = (
        name.zfill(2) if name.isdecimal() else _safe(name) for name in (recording.subject, recording.session)
    )
    stem = Path(folder, _safe(recording.condition), f"subject_{subject}_session_{session}")
    return _unused(str(stem), "_run_", taken)


def _unused(stem: str, joint: str, taken: set[str]) -> str:
    """Take the stem, with a number if need be. Some file systems ignore case."""
    choices = chain([stem], (f"{stem}{joint}{number:02d}" for number in count(2)))
    name = next(choice for choice in choices if choice.casefold() not in taken)
    taken.add(name.casefold())
    return name


def _safe(text: str) -> str:
    """Text from a file as one part of a path."""
    return re.sub(r"[^\w-]+", "_", text).strip("_")[:60]
