"""Asking a server for a file, and what its failures mean."""

import logging
import socket
import time
from concurrent.futures import Future, wait
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import Any
from urllib.parse import urlsplit

import requests

from p300dl import __version__
from p300dl.core.errors import first_line
from p300dl.core.threads import in_background

log = logging.getLogger(__name__)

SECONDS_TO_CONNECT = 8
SECONDS_TO_ANSWER = 180
"""An archive may fetch a large file from slow storage before it sends the first byte."""
_USER_AGENT = f"p300dl/{__version__} (P300 research software; python-requests/{requests.__version__})"
_TOO_MANY_REQUESTS, _FORBIDDEN = 429, (401, 403)


class DownloadError(Exception):
    """Why a file did not arrive, worded as a clause."""


class Interrupted(DownloadError):
    """A failure after which another attempt may succeed at once."""


class Refused(DownloadError):
    """The server answered, but not with the file."""


class Busy(Refused):
    """The server may have the file later: in ``retry_after`` seconds, if it says so."""

    def __init__(self, cause: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


def ask(url: str, headers: dict[str, str]) -> requests.Response:
    """The open answer, which is the file, a part of it, or word that there is no such part."""
    timeout, headers = (SECONDS_TO_CONNECT, SECONDS_TO_ANSWER), headers | {"User-Agent": _USER_AGENT}
    answer = in_background(lambda: requests.get(url, headers=headers, stream=True, timeout=timeout))
    # A server that is there deserves minutes. No network should be told in seconds, though a name look-up may hang.
    if not wait([answer], SECONDS_TO_CONNECT / 2).done:
        reached: Future[Any] = in_background(lambda: _reach(url))
        if wait([answer, reached], SECONDS_TO_CONNECT / 2, "FIRST_COMPLETED").done <= {reached}:
            if not reached.done() or reached.exception():
                raise DownloadError("no connection")
            log.info("Waiting up to %d s for %s to answer.", SECONDS_TO_ANSWER, urlsplit(url).hostname)
    try:
        response = answer.result(SECONDS_TO_ANSWER)
    except (TimeoutError, requests.ReadTimeout):
        raise DownloadError(f"no answer within {SECONDS_TO_ANSWER} seconds") from None
    except (OSError, ValueError) as error:
        raise _failure(error) from error
    if refusal := _refusal(response):
        response.close()
        raise refusal
    return response


def _reach(url: str) -> None:
    """Connect to the server, or to the proxy that stands for it, and hang up."""
    proxy = requests.utils.select_proxy(url, requests.utils.get_environ_proxies(url))
    place = urlsplit(requests.utils.prepend_scheme_if_needed(proxy, "http") if proxy else url)
    port = place.port or (443 if place.scheme == "https" else 80)
    socket.create_connection((place.hostname, port), SECONDS_TO_CONNECT).close()


def _failure(error: Exception) -> DownloadError:
    if not isinstance(error, requests.ConnectionError) or isinstance(error, requests.exceptions.SSLError):
        return DownloadError(first_line(error))
    return Busy("the server hung up") if "Connection aborted" in str(error) else DownloadError("no connection")


def _refusal(response: requests.Response) -> Refused | None:
    status, answered = response.status_code, f"the server answered {response.status_code} {response.reason}"
    if status == _TOO_MANY_REQUESTS or status >= 500:
        return Busy(answered, _retry_after(response.headers.get("Retry-After", "")))
    if status in _FORBIDDEN:
        return Refused(f"{answered}: it turns programs away or wants a login, so fetch it by hand in a browser")
    if status not in (200, 206, 416):
        return Refused(answered)
    is_page = status == 200 and response.headers.get("Content-Type", "").startswith("text/html")
    return Refused("the server sent a web page in its place") if is_page else None


def _retry_after(text: str) -> float:
    """The header holds seconds or a date (RFC 9110, section 10.2.3). 0 if it holds neither."""
    with suppress(ValueError, OverflowError):
        if text.strip().isdecimal():
            return float(text)
        if date := parsedate_tz(text):
            return max(0.0, mktime_tz(date) - time.time())
    return 0.0
