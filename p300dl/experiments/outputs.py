"""An output folder: who may write in it, and what becomes of the files that are there."""

import os
import re
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.storage.files import clear_partials, plain, take_lock, tracked
from p300dl.core.storage.manifest import HIDDEN, Manifest
from p300dl.experiments.config.compose import Config, essentials, fingerprint
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.data import Data
from p300dl.experiments.predictions import FILES as PREDICTIONS
from p300dl.experiments.unlisted_files import RESULTS, looks_ours, recognised_files

WORK = "work"
_FINISHED = ("metrics.json", "ablation.json", "report.html", "model.onnx", "model.ckpt")
_RESULT_FOLDERS = ("subjects", "figures", "tables")


def data_fingerprint(data: Data) -> str:
    """Changes with any person, onset, label or group, but not with where the files are or how they are cached."""
    people = [*data.source, *data.people.members]
    columns = ((person.id, act.sample, act.label, np.flatnonzero(act.lit)) for person in people for act in person.acts)
    return fingerprint([fingerprint(plain(own)) for own in columns])


def output_folder(given: str | None, root: str = "outputs") -> Path:
    """The folder that was asked for, or a new one that no other job can have."""
    if given is None:
        return Path(root, f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{uuid.uuid4().hex[:4]}").resolve()
    return Path(given).expanduser().resolve()


def work_folder(folder: Path, config: Config, data: Data) -> Path:
    """Where unfinished fits wait. Its name changes with the config and the data, so only the same job resumes."""
    stores = {repr(act.store) for person in [*data.source, *data.people.members] for act in person.acts}
    return folder / WORK / fingerprint([essentials(config), data_fingerprint(data), sorted(stores)])


def clear_work(work: Path) -> None:
    shutil.rmtree(work, ignore_errors=True)
    with suppress(OSError):  # it holds other jobs, or a user's files
        work.parent.rmdir()


def subject_files(data: Data) -> dict[str, str]:
    """Where each person's model goes: a distinct name for each id that is safe on every system."""
    names: dict[str, str] = {}
    for person in data.people.members:
        name = re.sub(r"[^\w-]", "_", person.id)[:60] or "_"
        while name.casefold() in map(str.casefold, names.values()) or re.fullmatch(
            r"(?i)con|prn|aux|nul|(com|lpt)\d", name
        ):
            name += "_"
        names[person.id] = name
    return {person: f"subjects/{name}/model.onnx" for person, name in names.items()}


def run_files(settings: RunSettings, data: Data) -> list[str]:
    """What a run may write, but for figures and tables, which give way to a user's file."""
    names = ["config.yaml", "split.json", "metrics.json", "report.html", "model.ckpt", f"{WORK}/JOB"]
    names += [*PREDICTIONS, *["log.csv"] * (settings.logger.name == "csv")]
    return [*names, "model.onnx", *subject_files(data).values()] if settings.export else names


@contextmanager
def claim(folder: Path, names: Iterable[str], option: str = "output_dir=") -> Iterator[None]:
    """Create the folder, keep other runs out, and track what is written. No file of ``names`` may be a user's."""
    try:
        unlisted = _require_free(Manifest(folder), names, option)
        (folder / HIDDEN).mkdir(parents=True, exist_ok=True)
        in_use = f"{option}{folder} is in use by another run. Wait for it, or choose another folder."
        lock = take_lock(folder / HIDDEN / "lock", in_use, seconds=2, reentrant=True)
    except OSError as error:
        raise P300Error(f"{option}{folder} cannot be created ({error.strerror}). Choose another folder.") from error
    with lock, tracked(folder) as manifest:
        manifest.scratch.add(folder / WORK)
        for path in unlisted:
            manifest.add(path)
        for place in {folder, *(path.parent for path in manifest.files())}:
            clear_partials(place, locked=True)
        yield


def _require_free(manifest: Manifest, names: Iterable[str], option: str) -> list[Path]:
    """Returns the files of a folder that has no manifest, but that p300dl wrote all the same."""
    folder = manifest.folder
    unlisted = [] if manifest.path.exists() else recognised_files(folder)
    ours = {*unlisted, *_edited(manifest)}
    taken = []
    for name in names:
        if os.path.lexists(folder / name) and folder / name not in ours and not manifest.wrote(folder / name):
            taken.append(name)
        taken += [above.as_posix() for above in Path(name).parents[:-1] if (folder / above).is_file()]
    if taken := list(dict.fromkeys(taken)):
        it = "it" if len(taken) == 1 else "them"
        raise P300Error(
            f"{option}{folder} already has {listing(taken)}, which p300dl did not write or which changed since, and it "
            f"will not replace {it}. Choose another folder, or move {it}."
        )
    return unlisted


def _edited(manifest: Manifest) -> list[Path]:
    """A run's config that was edited for the next run, or a model that another command of ours wrote anew."""
    listed = (path for path in manifest.files() if path.name == "model.onnx" or path == manifest.folder / "config.yaml")
    return [path for path in listed if not manifest.wrote(path) and looks_ours(path)]


def set_aside(folder: Path) -> Path | None:
    """Move an earlier run's results to ``earlier/N``, so that none is lost or mistaken for this run's.

    Only files that p300dl wrote are moved.
    """
    with tracked(folder) as manifest:
        first = {path: path.relative_to(folder).parts[0] for path in manifest.files()}
        edited = _edited(manifest)
        moved = [path for path, name in first.items() if name in (*RESULTS, *_RESULT_FOLDERS) and manifest.wrote(path)]
    if not edited and not any(first[path] in _FINISHED for path in moved):
        return None
    number = 1
    while (target := folder / "earlier" / str(number)).exists():
        number += 1
    for path in [*moved, *edited]:
        destination = target / path.relative_to(folder)
        destination.parent.mkdir(parents=True, exist_ok=True)
        path.rename(destination)
        for emptied in path.relative_to(folder).parents[:-1]:
            with suppress(OSError):
                (folder / emptied).rmdir()
    return target
