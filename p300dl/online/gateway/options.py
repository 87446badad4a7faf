"""The gateway's own options. Importing them is quick, since the command line is built from them."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from p300dl.core.errors import P300Error, require
from p300dl.core.options import Must, Options, number, option, whole
from p300dl.online.options import RecordingOptions

_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


def is_loopback(host: str) -> bool:
    """No name but ``localhost`` counts, since a name may lead elsewhere tomorrow."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def as_origin(text: str) -> str:
    """As a browser sends it: the scheme, host and port of an address. A page opened from a file sends ``null``."""
    scheme, _, rest = text.strip().lower().partition("://")
    host = rest.partition("/")[0].removesuffix(_DEFAULT_PORTS.get(scheme, ""))
    return f"{scheme}://{host}" if host else scheme


def _path(text: str) -> Path:
    return Path(text).expanduser()


@dataclass(frozen=True, kw_only=True)
class AccessOptions(Options):
    """Where the gateway listens, and whom it lets in."""

    port: int = option(8765, "0 takes any free one", whole(0, 65535), metavar="N")
    host: str = option("127.0.0.1", "any but loopback needs a token", metavar="ADDRESS")
    token: str | None = option(None, "that every client must send; or set P300DL_TOKEN", metavar="TEXT")
    origins: Sequence[str] = option((), "let in pages from here", metavar="URL", flag="--allow-origin")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.token and not is_loopback(self.host):
            raise P300Error(
                f"--host {self.host} would let other machines read the signal and the choices, so it needs a token. "
                "Give a long random one with --token or in P300DL_TOKEN."
            )
        for origin in self.origins:
            is_origin = origin == "null" or ("://" in as_origin(origin) and "*" not in origin)
            require(is_origin, "--allow-origin", origin, "one page's scheme, host and port, as http://localhost:5173")

    def authority(self, port: int) -> str:
        """The host and ``port``, as a client on this machine writes them."""
        host = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    def page(self, port: int) -> str:
        """The game's address. The token stands after the #, which a browser sends nowhere."""
        return f"http://{self.authority(port)}/" + (f"#token={quote(self.token, safe='')}" if self.token else "")


@dataclass(frozen=True, kw_only=True)
class KeepingOptions(RecordingOptions):
    """The files that the gateway writes."""

    record: Path | None = option(
        None,
        "the signal and markers; it must not exist",
        Must(lambda path: path.suffix == ".npz", "an NY file's name, which ends in .npz"),
        metavar="FILE.npz",
        parse=_path,
    )
    save_model: Path | None = option(
        None, "keep the person's model here as it learns, and go on from it", metavar="FILE.onnx", parse=_path
    )


@dataclass(frozen=True, kw_only=True)
class SimulatedPlayerOptions(Options):
    """A simulated person, in place of a headset."""

    simulate: bool = option(False, "they answer the game's own flashes")
    seed: int = option(0, "which person", whole(0), metavar="N")
    response: float = option(
        1.0, "the strength of their response; 0 is none", number(least=0, most=100), metavar="FACTOR"
    )
