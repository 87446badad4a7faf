"""A named data set's files in the cache: downloaded and unpacked once, by one process at a time."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from p300dl.core.errors import P300Error, first_line, listing
from p300dl.core.storage.files import cache_folder, require_ours
from p300dl.core.storage.manifest import sha256_of
from p300dl.datasets.published.archive import unpack
from p300dl.datasets.published.catalogue import NamedSet, RemoteFile
from p300dl.datasets.published.download import DownloadError, DownloadRefused, download

log = logging.getLogger(__name__)


def fetch(named: NamedSet, files: Sequence[RemoteFile], url: str | None = None) -> list[Path]:
    """The place of each file: itself, or the folder that it was unpacked to. ``url`` is a mirror."""
    folder = cache_folder() / named.name
    places = {file: folder / file.name.removesuffix(".zip") for file in files}
    for file, place in places.items():
        if file.sha256 and place.is_file() and sha256_of(place) != file.sha256:
            raise P300Error(
                f"{place} does not have the checksum of the published file. Delete it to download it again, or use "
                f"it as it is with dataset.path={folder}."
            )
    if all(place.exists() for place in places.values()):
        return list(places.values())
    with turn(folder):
        missing = [file for file, place in places.items() if not (place.exists() or (folder / file.name).exists())]
        try:
            if missing:
                log.info("Downloading %s to %s.", listing((file.name for file in missing), 3), folder)
                _download_companions(named, folder, url)
            for number, (file, place) in enumerate(places.items(), 1):
                stored, downloaded = folder / file.name, False
                if not (place.exists() or stored.exists()):
                    label = f"{stored.name} ({number} of {len(places)})"
                    downloaded = download(_address(named, file.name, url), stored, file.sha256, label)
                if not place.exists():
                    _unpack(stored, place, downloaded=downloaded)
        except (DownloadError, OSError) as error:
            missing = [file for file in missing if not places[file].exists()]
            raise P300Error(_advice(named, missing or files, folder, url, first_line(error))) from error
    return list(places.values())


def _address(named: NamedSet, name: str, url: str | None) -> str:
    """A mirror is the folder that holds the files, or the archive itself where there is only one."""
    if url is None:
        return named.address.format(name)
    is_archive = len(named.files) == 1 and not url.endswith("/") and ".zip" in url
    return url if is_archive else f"{url.rstrip('/')}/{name}"


@contextmanager
def turn(folder: Path) -> Iterator[None]:
    """Create a folder of the cache, and wait until no other process is filling it."""
    require_ours(folder / ".lock", lambda file: not file.stat().st_size, "Move it, or set P300DL_CACHE.")
    lock = FileLock(folder / ".lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        log.info("Waiting for another process that is downloading to %s.", folder)
        lock.acquire()
    except OSError as error:
        raise P300Error(
            f"{folder} cannot be written ({error.strerror}). Set P300DL_CACHE to another folder."
        ) from error
    try:
        yield
    finally:
        lock.release()


def _download_companions(named: NamedSet, folder: Path, url: str | None) -> None:
    for name in (name for name in named.companions if not (folder / name).exists()):
        try:
            download(_address(named, name, url), folder / name)
        except DownloadRefused as error:
            log.warning("%s was not downloaded (%s). If you have it, put it in %s.", name, error, folder)


def _unpack(archive: Path, place: Path, *, downloaded: bool) -> None:
    """An archive that the user put there stays. Ours goes, so that a damaged one is fetched anew."""
    try:
        unpack(archive, place)
    except P300Error as error:
        if not downloaded:
            raise
        archive.unlink()
        raise DownloadError(str(error).removeprefix(f"{archive.parent}{os.sep}")) from error
    if downloaded:
        archive.unlink()


def _advice(named: NamedSet, missing: Sequence[RemoteFile], folder: Path, url: str | None, cause: str) -> str:
    others = [
        *(file.name for file in missing[1:]),
        *(name for name in named.companions if not (folder / name).exists()),
    ]
    below = f", as {folder / missing[0].name}" * ("/" in missing[0].name)
    return (
        f"The data set {named.name} could not be downloaded ({cause}).\n"
        f"Get {missing[0].name} from {_address(named, missing[0].name, url)}"
        f"{f', and likewise {listing(others, 4)}' if others else ''}.\n"
        f"Put {'them' if others else 'it'} in {folder}{below}, or anywhere else and pass dataset.path=FOLDER.\n"
        f"{named.terms}\n"
        "dataset=demo runs without it, on simulated data."
    )
