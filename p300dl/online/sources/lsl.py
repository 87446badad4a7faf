"""Finding and describing Lab Streaming Layer streams."""

import logging
import os
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from p300dl.core.channels.devices import COUNTER, Device, device_of_stream, named_by_device, numbered
from p300dl.core.channels.matching import to_microvolts
from p300dl.core.channels.names import is_other_sensor
from p300dl.core.errors import P300Error, first_line, listing
from p300dl.events.streams import channel_names, declared_as_eeg
from p300dl.online.sources.source import SignalDescription

log = logging.getLogger(__name__)

RESULTS_TYPE = "P300Decisions"
SIMULATED_PERSON = "p300dl-simulated-person"
"""How the name of a speller's simulated signal starts. Such a stream is read only when it is named."""
_QUIET = "[log]\nlevel = -2\n"
_THIS_MACHINE = (
    "[ports]\nIPv6 = disable\n"
    "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\nListenAddress = 127.0.0.1\n"
    "Interfaces = {127.0.0.1}\n"
    "[lab]\nKnownPeers = {127.0.0.1}\n"
)


@cache
def pylsl() -> Any:
    """The library. Unless the user has an LSL config of their own, its start-up chatter is turned off."""
    try:
        import pylsl as library
    except RuntimeError as error:  # pylsl is installed, but its wheel has no library for this system
        raise P300Error(
            f"Lab Streaming Layer's library, liblsl, is missing or does not load ({first_line(error).split('. ')[0]}). "
            "pylsl does not bring it on every system, such as Linux for ARM. Install it (conda install -c conda-forge "
            "liblsl) or build it, and set PYLSL_LIB to its file."
        ) from error
    except ImportError as error:
        raise P300Error(
            f"Lab Streaming Layer is not available ({first_line(error)}). Run: pip install pylsl"
        ) from error
    _configure(library, _QUIET)
    return library


def keep_on_this_machine() -> None:
    """Neither announce streams to the network nor look for them there, unless the user's own LSL config says to.

    This hides a stream and does not lock it: liblsl binds an outlet's ports on every interface, whatever its config.
    LSL reads its config once, so this must come before a process's first stream, and holds until its end.
    """
    _configure(pylsl(), _THIS_MACHINE + _QUIET)


def _configure(library: Any, content: str) -> None:
    places = (Path("lsl_api.cfg"), Path.home() / "lsl_api" / "lsl_api.cfg", Path("/etc/lsl_api/lsl_api.cfg"))
    if "LSLAPICFG" not in os.environ and not any(place.exists() for place in places):
        library.set_config_content(content)


def local_clock() -> float:
    """Now, in seconds on the clock of every live source's stamps. Any thread may ask."""
    return pylsl().local_clock()


def unix_to_local() -> float:
    """The seconds to add to a Unix time to get LSL's local time."""
    # Of three readings, one may be split by a switch to another process.
    return sorted(local_clock() - time.time() for _ in range(3))[1]


def _device(info: Any) -> Device | None:
    return device_of_stream(info.name(), info.type(), info.channel_count(), info.nominal_srate(), info.source_id())


def describe(info: Any, *, named: bool = False) -> SignalDescription:
    """Channels without names get a known device's, or numbers. ``named`` says that the user gives names."""
    if info.nominal_srate() <= 0 or info.channel_format() == pylsl().cf_string:
        raise P300Error(f"The stream {info.name()} is not a signal at a regular rate. Name the EEG stream with --eeg.")
    names, units, kinds = [], [], []
    channel = info.desc().child("channels").child("channel")
    while not channel.empty():
        names.append(channel.child_value("label"))
        units.append(channel.child_value("unit"))
        kinds.append(channel.child_value("type"))
        channel = channel.next_sibling("channel")
    names = channel_names(names if len(names) == info.channel_count() else [""] * info.channel_count())
    names = named_by_device(names, _device(info), f"The stream {info.name()}")
    if not named and tuple(names) == numbered(len(names)):
        log.warning(
            "The stream %s does not name all its channels, so they are numbered. A pretrained model needs their names: "
            "give them, in order, with --ch-names Fz,Cz,...", info.name(),
        )  # fmt: skip
    known = [unit for unit in map(_known_unit, units) if unit]
    unit = max(known, key=known.count) if known else None
    simulated = info.desc().child_value("simulated") == "true"
    others = tuple(at for at, is_eeg in enumerate(declared_as_eeg(kinds)) if not is_eeg and len(kinds) == len(names))
    counter = names.index(COUNTER) if COUNTER in names else None
    return SignalDescription(info.name(), info.nominal_srate(), tuple(names), unit, simulated, others, counter)


def _known_unit(unit: str) -> str | None:
    unit = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}.get(unit.strip(), unit)  # mne-lsl writes powers of ten
    try:
        to_microvolts(unit)
    except P300Error:
        return None
    return unit


def is_signal(info: Any) -> bool:
    kind = info.type().lower()
    return info.nominal_srate() > 0 and (kind in ("eeg", "signal") or (kind == "data" and _device(info) is not None))


def is_markers(info: Any) -> bool:
    # BCI Essentials echoes its markers on PythonResponse, and counting those would double every flash.
    return "marker" in info.type().lower() and info.name() != "PythonResponse"


def _is_of_another_kind(info: Any, *, signal: bool) -> bool:
    if is_other_sensor(info.type()):
        return True
    # A single channel may be a trigger line that its sender calls EEG.
    return is_markers(info) if signal else is_signal(info) and info.channel_count() > 1


def choose(streams: list[Any], name: str | None, *, signal: bool) -> Any:
    """The stream of that name or source id, or the only one of its kind; None if there is none yet."""
    named = [info for info in streams if name is None or name in (info.name(), info.source_id())]
    # A device's streams may share a name or a source id, as muse-lsl's do, and they appear in any order.
    found = list(filter(is_signal if signal else is_markers, named))
    if not found and name is not None:  # a type is free text, so a named stream may have one that is not known here
        found = [info for info in named if not _is_of_another_kind(info, signal=signal)]
    if len(names := sorted({info.name() for info in found})) > 1:
        option = "--eeg" if signal else "--markers"
        raise P300Error(
            f"Several {'signal' if signal else 'marker'} streams were found: {listing(names)}. Name one with {option}."
        )
    return max(found, key=lambda info: info.created_at(), default=None)


def string_outlet(name: str, kind: str) -> Any:
    library = pylsl()
    return library.StreamOutlet(library.StreamInfo(name, kind, 1, library.IRREGULAR_RATE, "string", f"p300dl-{name}"))


def signal_outlet(name: str, sfreq: float, ch_names: Sequence[str], *, simulated: bool) -> Any:
    """An EEG stream of float32 samples in µV."""
    library = pylsl()
    info = library.StreamInfo(name, "EEG", len(ch_names), sfreq, "float32", f"p300dl-{name}")
    info.desc().append_child_value("simulated", str(simulated).lower())
    info.set_channel_labels(list(ch_names))
    info.set_channel_units("microvolts")
    info.set_channel_types("EEG")
    return library.StreamOutlet(info)
