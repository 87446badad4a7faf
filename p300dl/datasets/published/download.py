"""Downloading one file so that it resumes after a break, and appears only once it is whole."""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import requests
from requests.adapters import HTTPAdapter
from rich.console import Console
from rich.markup import escape
from rich.progress import DownloadColumn, Progress
from urllib3.util import Retry

from p300dl import __version__
from p300dl.core.errors import first_line
from p300dl.core.storage.files import require_ours, write_json
from p300dl.core.storage.manifest import sha256_of

FORMAT = 1
SECONDS_TO_CONNECT = 8
SECONDS_TO_ANSWER = 180  # an archive may fetch a large file from slow storage before it sends the first byte
_ATTEMPTS = 6  # to go on after a break
# A busy server gets a minute in all, or what it asks for. No connection is told at once.
_WHEN_BUSY = Retry(
    total=5,
    connect=0,
    read=False,
    other=0,
    status_forcelist=(429, 500, 502, 503, 504),
    backoff_factor=2,
    retry_after_max=60,
    raise_on_status=False,
)
_HEADERS = {
    "User-Agent": f"p300dl/{__version__} (P300 research software; python-requests/{requests.__version__})",
    "Accept-Encoding": "identity",  # ranges count the bytes as they are sent
}


class DownloadError(Exception):
    """Why a file did not arrive, worded as a clause."""


class Interrupted(DownloadError):
    """A failure after which another attempt may succeed at once."""


class DownloadRefused(DownloadError):
    """The server answered, but not with the file."""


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
            if sha256 is None or sha256_of(partial) == sha256:
                break
            partial.unlink()
            # The fault may lie in the bytes of an earlier attempt.
            raise (Interrupted if resumed else DownloadError)("its SHA-256 checksum is not that of the published file")
        except Interrupted:
            if attempt == _ATTEMPTS - 1:
                raise
    if is_new := not os.path.lexists(path):
        partial.replace(path)
    partial.unlink(missing_ok=True)
    origin.unlink(missing_ok=True)
    return is_new


@contextmanager
def _answer(url: str, headers: dict[str, str]) -> Iterator[requests.Response]:
    """The open answer, which is the file, a part of it, or word that there is no such part."""
    with requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=_WHEN_BUSY))
        try:
            timeout = (SECONDS_TO_CONNECT, SECONDS_TO_ANSWER)
            response = session.get(url, headers=_HEADERS | headers, stream=True, timeout=timeout)
        except (OSError, ValueError) as error:
            raise _failure(error) from error
        with response:
            _require_file(response)
            yield response


def _failure(error: Exception) -> DownloadError:
    if isinstance(error, requests.ReadTimeout):
        return DownloadError(f"no answer within {SECONDS_TO_ANSWER} seconds")
    if not isinstance(error, requests.ConnectionError) or isinstance(error, requests.exceptions.SSLError):
        return DownloadError(first_line(error))
    return Interrupted("the server hung up") if "Connection aborted" in str(error) else DownloadError("no connection")


def _require_file(response: requests.Response) -> None:
    status, answered = response.status_code, f"the server answered {response.status_code} {response.reason}"
    if status in (401, 403):
        raise DownloadRefused(f"{answered}: it turns programs away or wants a login, so fetch it by hand in a browser")
    if status in _WHEN_BUSY.status_forcelist:
        raise DownloadRefused(f"{answered}: it is busy, so try again later")
    if status not in (200, 206, 416):
        raise DownloadRefused(answered)
    if status == 200 and response.headers.get("Content-Type", "").startswith("text/html"):
        raise DownloadRefused("the server sent a web page in its place")


def _transfer(url: str, partial: Path, origin: Path, name: str) -> bool:
    """Complete ``partial``, and say whether it kept earlier bytes. ``origin`` records which file those are from."""
    earlier = _recorded(origin, url)
    start = partial.stat().st_size if earlier and partial.exists() else 0
    headers = {"Range": f"bytes={start}-"} if start else {}
    if start and earlier["version"]:
        headers["If-Range"] = earlier["version"]
    with _answer(url, headers) as response:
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
