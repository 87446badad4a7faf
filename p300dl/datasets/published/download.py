"""Downloading one file so that it resumes after a break, and appears only once it is whole."""

import hashlib
import json
import logging
import os
import re
import shutil
import time
from pathlib import Path
from typing import Any

import requests
from rich.console import Console
from rich.markup import escape
from rich.progress import DownloadColumn, Progress

from p300dl.core.storage.files import require_ours, write_json
from p300dl.datasets.published.request import Busy, DownloadError, Interrupted, Refused, ask

log = logging.getLogger(__name__)

FORMAT = 1
_ATTEMPTS = 6
_FIRST_PAUSE_SECONDS = 2.0  # doubled at each attempt, so a busy server gets a minute in all
_LONGEST_PAUSE_SECONDS = 600.0


def has_checksum(path: Path, sha256: str) -> bool:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256


def download(url: str, path: Path, sha256: str | None = None, label: str | None = None) -> bool:
    """Fetch ``url`` to ``path``, going on from what an earlier call left. The caller keeps other processes out.

    False if someone put a file at ``path`` meanwhile, which then stays.
    """
    partial, origin = (path.with_name(f".{path.name}.{ending}") for ending in ("partial", "origin"))
    require_ours(origin, lambda file: {"format", "url"} <= json.loads(file.read_bytes()).keys(), "Move it.")
    require_ours(partial, lambda file: origin.exists() or not file.stat().st_size, "Move it.")
    path.parent.mkdir(parents=True, exist_ok=True)
    for attempt in range(_ATTEMPTS):
        try:
            resumed = _transfer(url, partial, origin, label or path.name)
            if sha256 is None or has_checksum(partial, sha256):
                break
            partial.unlink()
            # The fault may lie in the bytes of an earlier attempt.
            raise (Interrupted if resumed else DownloadError)("its SHA-256 checksum is not that of the published file")
        except (Interrupted, Busy) as error:
            if attempt == _ATTEMPTS - 1:
                raise
            if isinstance(error, Busy):
                _back_off(error, attempt, path.name)
    if is_new := not os.path.lexists(path):
        partial.replace(path)
    partial.unlink(missing_ok=True)
    origin.unlink(missing_ok=True)
    return is_new


def _back_off(error: Busy, attempt: int, name: str) -> None:
    seconds = max(error.retry_after, _FIRST_PAUSE_SECONDS * 2**attempt)
    if seconds > _LONGEST_PAUSE_SECONDS:
        raise Refused(f"{error}, and asks to try again in {seconds / 60:.0f} minutes") from error
    log.info("%s: %s. Trying again in %.0f s.", name, error, seconds)
    time.sleep(seconds)


def _transfer(url: str, partial: Path, origin: Path, name: str) -> bool:
    """Complete ``partial``, and say whether it kept earlier bytes. ``origin`` records which file those are from."""
    earlier = _recorded(origin, url)
    start = partial.stat().st_size if earlier and partial.exists() else 0
    headers = {"Accept-Encoding": "identity"}  # ranges count the bytes as they are sent
    if start:
        headers |= {"Range": f"bytes={start}-"} | ({"If-Range": earlier["version"]} if earlier["version"] else {})
    with ask(url, headers) as response:
        first, current = _describe(url, response)
        if response.status_code == 200:
            start = 0
        elif first != start or (start and current != earlier):
            partial.unlink(missing_ok=True)
            raise Interrupted("the server sent another part than the one asked for")
        if (current["size"] or 0) - start > shutil.disk_usage(partial.parent).free:
            raise DownloadError(f"its {current['size'] / 1e9:.1f} GB do not fit on the disk; set P300DL_CACHE")
        if not start:
            partial.write_bytes(b"")  # before the origin changes, so that old bytes never pass for new ones
        write_json(origin, current)
        _receive(response, partial, name, current["size"])
    return start > 0


def _recorded(origin: Path, url: str) -> dict[str, Any]:
    try:
        recorded = json.loads(origin.read_bytes())
        return recorded if (recorded["format"], recorded["url"]) == (FORMAT, url) else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _describe(url: str, response: requests.Response) -> tuple[int | None, dict[str, Any]]:
    """The first byte of a partial answer, and what tells this version of the file from another."""
    headers, first, size = response.headers, None, None
    if found := re.fullmatch(r"bytes (\d+)-\d+/(\d+)", headers.get("Content-Range", "")):
        first, size = int(found[1]), int(found[2])
    elif headers.get("Content-Length", "").isdecimal() and headers.get("Content-Encoding", "identity") == "identity":
        size = int(headers["Content-Length"])
    tag = headers.get("ETag", "")
    version = tag if tag.startswith('"') else headers.get("Last-Modified")  # If-Range takes no weak tag
    return first, {"format": FORMAT, "url": url, "version": version, "size": size}


def _receive(response: requests.Response, partial: Path, name: str, size: int | None) -> None:
    broke_off = Interrupted("the connection broke off; the same command goes on from there")
    columns = (*Progress.get_default_columns(), DownloadColumn())
    with partial.open("ab") as file, Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(escape(name), total=size, completed=file.tell())
        try:
            for block in response.iter_content(1 << 16):
                progress.advance(task, file.write(block))
        except requests.RequestException as error:
            raise broke_off from error
        if size is not None and file.tell() != size:
            raise broke_off
