"""BrainFlow's boards: their names, how each is reached, and what it sends."""

import importlib.resources
import logging
import re
import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from p300dl.core.channels.devices import numbered
from p300dl.core.errors import P300Error, first_line, hint, import_extra, listing, require_choice
from p300dl.online.options import SourceOptions
from p300dl.online.sources.source import SignalDescription

log = logging.getLogger(__name__)

_ALIASES = {"playback": "playback_file"}
_RELAYS = ("playback_file", "streaming")  # they pass on the signal of a master board
_SERIAL = re.compile(r"cyton|cyton_daisy|ganglion|freeeeg\d+|.*_bled")
_MAC = re.compile(r"[\da-f]{2}([:-][\da-f]{2}){5}|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}", re.IGNORECASE)  # or macOS's
_IP = re.compile(r"(\d{1,3}(?:\.\d{1,3}){3})(?::(\d{1,5}))?")
_PORT_EXAMPLES = "such as COM3, /dev/ttyUSB0 or /dev/cu.usbserial-DM00"
# What follows agrees with BrainFlow's page of supported boards, and with its own warnings, which we turn off.
_BLED_DONGLE = re.compile(r".*_bled|ganglion")
_OWN_BLUETOOTH = re.compile(r"muse_(?!.*bled).*|ganglion_native")
_BLUETOOTH_REMEDIES = {
    "darwin": "Allow your terminal to use Bluetooth, in the system's privacy settings. macOS 12.0 to 12.2 scan badly.",
    "linux": "On Linux, BrainFlow may need libdbus (libdbus-1-dev), and may have to be built from its source.",
    "win32": "BrainFlow needs Windows 10.0.19041 or later for it.",
}
_UNICORN_REMEDIES = {"linux": "Its driver needs libbluetooth."}


@cache
def brainflow() -> Any:
    """BrainFlow's module of boards, with its library loaded and its log turned off."""
    module: Any = import_extra("brainflow.board_shim", "brainflow", "--board")
    # It asks for the folder of a module, which Python 3.11 gives only for a package, and then needs pkg_resources.
    module.files = lambda _: importlib.resources.files("brainflow")
    try:
        module.BoardShim.disable_board_logger()
    except (OSError, ImportError) as error:
        raise P300Error(
            f"BrainFlow's library does not load on this computer ({first_line(error)}). Build BrainFlow from its "
            "source, or stream the headset to LSL with its maker's program."
        ) from error
    return module


@dataclass(frozen=True)
class BrainFlowBoard:
    """``params`` are BrainFlow's inputs. ``rows`` of its data are the signal's channels, and then any counter.

    ``n_samples`` is the length of the file that the playback board plays.
    """

    name: str
    id: int
    params: Any
    signal: SignalDescription
    rows: list[int]
    stamp_row: int
    n_samples: int = 0

    @property
    def is_file(self) -> bool:
        return self.name == "playback_file"

    def failure(self, cause: str) -> P300Error:
        return P300Error(f"The board {self.name} cannot be opened: {cause}. {self._remedy()}".rstrip())

    def _remedy(self) -> str:
        if self.is_file:
            return "Give a file that BrainFlow wrote, and as master_board the board that it was recorded with."
        if port := self.params.serial_port:
            return (
                f"Check that it is switched on, that its dongle is at {port} (--board-port), that you may use that "
                "port, and that no other program does."
            )
        usual = "Check that it is switched on and in range, and that no other program is connected to it."
        if self.name == "unicorn":
            pairing = "Plug in its own dongle, and pair it through that, not through the computer's Bluetooth."
            return f"{usual} {pairing} {_UNICORN_REMEDIES.get(sys.platform, '')}"
        if _OWN_BLUETOOTH.fullmatch(self.name):
            choosing = "Choose among several with --board-address."
            return f"{usual} {choosing} {_BLUETOOTH_REMEDIES.get(sys.platform, '')}"
        return f"{usual} Say where it is with --board-port or --board-address."


def describe(options: SourceOptions) -> BrainFlowBoard:
    """The board that the options name, by BrainFlow's own description. Nothing is opened."""
    name, board_id = _find(str(options.board), "--board")
    params = _params(options)
    if name == "unicorn" and sys.platform == "darwin":
        raise P300Error(
            "BrainFlow does not support the Unicorn on macOS. Use Windows or Linux, or stream it from there on LSL."
        )
    if _BLED_DONGLE.fullmatch(name):
        native = "ganglion_native" if name == "ganglion" else name.removesuffix("_bled")
        log.warning("BrainFlow has deprecated the board %s, which uses a BLED112 dongle. Use %s instead.", name, native)
    if _SERIAL.fullmatch(name) and not params.serial_port:
        raise P300Error(f"The board {name} needs the serial port of its dongle. Give --board-port, {_PORT_EXAMPLES}.")
    if name in _RELAYS and params.master_board == brainflow().BoardIds.NO_BOARD:
        raise P300Error(f"The board {name} passes on another's signal. Name that: --board-option master_board=cyton.")
    master = int(params.master_board) if name in _RELAYS else board_id
    about = brainflow().BoardShim.get_board_descr(master)
    if not (rows := about.get("eeg_channels")):
        raise P300Error(f"BrainFlow knows of no EEG channel on the board {about['name']}. Name another with --board.")
    n_samples = _count_rows(params.file, about) if name == "playback_file" else 0
    names, counter_row = about.get("eeg_names", "").split(","), about.get("package_num_channel")
    signal = SignalDescription(
        name,
        float(about["sampling_rate"]),
        tuple(names) if len(names) == len(rows) and all(names) else numbered(len(rows)),
        "uV",
        simulated=master == brainflow().BoardIds.SYNTHETIC_BOARD,
        counter=None if counter_row is None else len(rows),
    )
    rows = rows if counter_row is None else [*rows, counter_row]
    return BrainFlowBoard(name, board_id, params, signal, rows, about["timestamp_channel"], n_samples)


def _find(text: str, option: str) -> tuple[str, int]:
    """A board's name and id, from either. ``Muse 2``, ``muse2`` and ``MUSE_2_BOARD`` are all ``muse_2``."""

    def key(name: str) -> str:
        return re.sub(r"board|[\W_]", "", name.lower())

    ids = {one.name.lower().replace("_board", ""): int(one) for one in brainflow().BoardIds if one.name != "NO_BOARD"}
    for name, board_id in ids.items():
        if key(name) == key(_ALIASES.get(text.lower(), text)) or text == str(board_id):
            return name, board_id
    if alike := [name for name in ids if key(text) and key(name).startswith(key(text))]:
        current = [name for name in alike if not _BLED_DONGLE.fullmatch(name)] or alike
        raise P300Error(f"{option} is {text!r}, but BrainFlow needs the model: {listing(current, 20)}.")
    raise P300Error(
        f"{option} is {text!r}, but BrainFlow has no such board.{hint(text.lower(), ids)} An OpenBCI is cyton, "
        f"cyton_daisy or ganglion_native. All boards: {', '.join(sorted(ids))}."
    )


def _params(options: SourceOptions) -> Any:
    params = brainflow().BrainFlowInputParams()
    given = {"serial_port": options.board_port or ""} | _address(options.board_address or "")
    for field, value in (given | dict(options.board_options or {})).items():
        require_choice("--board-option", field, vars(params))
        if field == "master_board":
            value = _find(str(getattr(value, "name", value)), "master_board")[1]
        elif isinstance(getattr(params, field), int):
            if not re.fullmatch(r"\d{1,9}", str(value)):
                raise P300Error(f"--board-option {field} is {value!r}, but it must be a whole number.")
            value = int(value)
        else:
            value = str(Path(value).expanduser() if field.startswith("file") else value)
        setattr(params, field, value)
    return params


def _address(text: str) -> dict[str, Any]:
    if found := _IP.fullmatch(text):
        return {"ip_address": found[1], "ip_port": found[2] or 0}
    return {"mac_address" if _MAC.fullmatch(text) else "serial_number": text}


def _count_rows(file: str, about: Mapping[str, Any]) -> int:
    """Those that BrainFlow will play. It passes over rows of another width in silence."""
    if not Path(file).is_file():
        raise P300Error(f"{file or 'The board playback'}: no file to play. Name one with --board-option file=FILE.csv.")
    with Path(file).open(errors="replace") as lines:
        widths = Counter(line.strip().count("\t" if "\t" in line else ",") + 1 for line in lines)
    if about["num_rows"] not in widths:
        raise P300Error(
            f"{file} has {max(widths, default=0)} columns, where BrainFlow writes {about['num_rows']} for the board "
            f"{about['name']}. Name the board that it was recorded with: --board-option master_board=NAME."
        )
    return widths[about["num_rows"]]
