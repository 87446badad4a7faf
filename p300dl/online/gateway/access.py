"""Who may connect, and the files of the game."""

import hmac
import logging
from http import HTTPStatus
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from websockets.asyncio.server import ServerConnection
from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from p300dl.online.gateway.options import AccessOptions, as_origin, is_loopback

log = logging.getLogger(__name__)

GAME = Path(__file__).with_name("game")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_LOOPBACK_NAMES = ("127.0.0.1", "localhost", "[::1]")


def describe(connection: ServerConnection) -> str:
    """A client in a player's words. The handshake has already checked a page's origin."""
    origins = connection.request.headers.get_all("Origin") if connection.request else []
    what = f"a page from {as_origin(origins[0])[:100]}" if origins else "a program"
    address = connection.remote_address[0] if connection.remote_address else "an unknown address"
    return f"{what} on this computer" if is_loopback(address) else f"{what} at {address}"


def answer(access: AccessOptions, request: Request, port: int) -> Response | None:
    """None lets a WebSocket in. Any other request gets a file of the game, or a refusal."""
    path = request.path.partition("?")[0]
    if "Upgrade" in request.headers:
        if refused := _why_refused(access, request, port):
            log.warning("Refused a client. %s", refused[1])
            return refusal(*refused)
        return None
    if path != "/access":
        return _file(path)
    # A browser tells its page nothing of why a handshake failed, so any page may ask here.
    _, why = _why_refused(access, request, port) or (None, "")
    response = _response(HTTPStatus.OK, "text/plain", why.encode())
    response.headers["Access-Control-Allow-Origin"] = "*"
    return response


def _why_refused(access: AccessOptions, request: Request, port: int) -> tuple[HTTPStatus, str] | None:
    """The origin comes first, so that a foreign page learns nothing of the token."""
    for origin in request.headers.get_all("Origin"):
        if not _allows(access, as_origin(origin), request, port):
            remedy = "If this is your game, give that to --allow-origin."
            return HTTPStatus.FORBIDDEN, f"The gateway lets in no page from {origin[:100]!r}. {remedy}"
    tokens = _tokens(request)
    if access.token and not any(hmac.compare_digest(_bytes(one), _bytes(access.token)) for one in tokens):
        fault = "This token is not the gateway's." if tokens else "The gateway needs its token."
        remedy = "Open the whole address that p300dl serve printed, or give your client the token."
        return HTTPStatus.UNAUTHORIZED, f"{fault} {remedy}"
    return None


def _allows(access: AccessOptions, origin: str, request: Request, port: int) -> bool:
    own = [access.authority(port), *(f"{name}:{port}" for name in _LOOPBACK_NAMES)]
    if access.token:  # without one, a foreign page could point its own name at this machine, and pass as ours
        own += request.headers.get_all("Host")
    return origin in map(as_origin, [*access.origins, *(f"http://{authority}" for authority in own)])


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _tokens(request: Request) -> list[str]:
    bearers = [value[7:] for value in request.headers.get_all("Authorization") if value.lower().startswith("bearer ")]
    return [*bearers, *parse_qs(urlsplit("?" + request.path.partition("?")[2]).query).get("token", [])]


def _file(path: str) -> Response:
    files = {f"/{file.name}": file for file in GAME.iterdir() if file.suffix in _TYPES} | {"/": GAME / "index.html"}
    if path not in files:
        return refusal(HTTPStatus.NOT_FOUND, "The game is at /.")
    return _response(HTTPStatus.OK, _TYPES[files[path].suffix], files[path].read_bytes())


def refusal(status: HTTPStatus, text: str) -> Response:
    return _response(status, "text/plain", f"{text}\n".encode())


def _response(status: HTTPStatus, kind: str, body: bytes) -> Response:
    headers = {
        "Content-Type": f"{kind}; charset=utf-8",
        "Content-Length": str(len(body)),
        "Connection": "close",
        "Cache-Control": "no-cache",
        "X-Content-Type-Options": "nosniff",
        "Content-Security-Policy": "default-src 'self'; connect-src 'self' ws: wss:; frame-ancestors 'none'",
    }
    return Response(status.value, status.phrase, Headers(headers), body)
