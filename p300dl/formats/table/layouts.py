"""The tables that recording programs write. Each is described only where it departs from what any table may hold."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from p300dl.core.channels.devices import DEVICES, numbered
from p300dl.core.text.table_head import TableHead
from p300dl.formats.series.assembly import Setup
from p300dl.formats.series.clock import unix_scale
from p300dl.formats.series.columns import EventValue, Role, event_value, has_key, key_of, role_of


@dataclass(frozen=True, kw_only=True)
class TableLayout(Setup):
    """Patterns match a whole name or cell, in any case.

    Attributes
    ----------
    fits
        Whether a table is in this layout.
    columns
        The names of all columns, from those of the header, where that is missing or misleads.
    eeg
        The EEG columns. Its group is the channel's name. By default they are told by name and signal.
    spare
        Columns that are left out without a word.
    event, chatter
        A marker whose group is the code, and markers that are no events of the experiment.
    """

    fits: Callable[[TableHead], bool] = lambda head: True
    columns: Callable[[TableHead, list[str]], list[str]] = lambda head, names: names
    eeg: str = ""
    spare: str = ""
    event: str = ""
    chatter: str = ""

    def meaning(self, marker: object) -> EventValue:
        """The code or word of a cell among the markers, or 0 if it is no event."""
        said = event_value(marker)
        if isinstance(said, int) or not said:
            return said
        if re.fullmatch(self.chatter, said, re.IGNORECASE):
            return 0
        found = re.fullmatch(self.event, said, re.IGNORECASE)
        return event_value(found[1][:9]) if found else said


def _of(device: str) -> dict[str, Any]:
    known = DEVICES[device]
    return {"device": known.title, "sfreq": known.sfreq, "unit": known.unit, "electrodes": known.eeg}


def _has(*patterns: str) -> Callable[[TableHead], bool]:
    return lambda head: all(any(has_key(name, one) for name in head.names) for one in patterns)


def _other(count: int) -> list[str]:
    return ["Other"] * count


def _muse_columns(head: TableHead, names: list[str]) -> list[str]:
    """A recorder that started before its marker stream has written no names for the last columns."""
    named = names[: len(head.names)]
    if any(role_of(name) == Role.TRIGGER for name in named):
        return names
    return named + [f"Marker{number}" for number in range(max(1, len(names) - len(named)))]


_AXES = [f"Accelerometer {axis}" for axis in "XYZ"]
_UNICORN = DEVICES["unicorn"]
# BrainFlow's files have no header. By their width: the columns before the last two, the time stamp and the marker.
_BOARDS: dict[int, tuple[str, Sequence[str]]] = {
    7: ("muse", ["Counter", *DEVICES["muse"].eeg]),
    8: ("muse", ["Counter", *DEVICES["muse"].eeg, "Right AUX"]),
    15: ("ganglion", ["Counter", *numbered(4), *_AXES, *["Resistance"] * 5]),
    19: ("unicorn", [*_UNICORN.eeg, *_UNICORN.after[:6], "Battery", "Counter", "Validity"]),
    24: ("cyton", ["Counter", *numbered(8), *_AXES, *_other(7), *["Analog"] * 3]),
    32: ("cyton_daisy", ["Counter", *numbered(16), *_AXES, *_other(7), *["Analog"] * 3]),
}


def _n_leading(head: TableHead) -> int:
    """1 where pandas has numbered the rows."""
    return int(bool(head.names) and not head.names[0])


def _is_unix_time(values: np.ndarray) -> bool:
    return unix_scale(values) == 1


def _is_brainflow(head: TableHead) -> bool:
    if not head.rows or head.is_named or head.width < 4:
        return False
    return _is_unix_time(head.column(head.width - 2)) or (
        head.width in (23, 31) and _is_unix_time(head.column(head.width - 1))
    )


def _board(head: TableHead) -> tuple[str | None, list[str]]:
    """The device, and the names of its columns. Files from before 2021 have no marker."""
    last = ["Timestamp", "Marker"][: 2 if _is_unix_time(head.column(head.width - 2)) else 1]
    n_others = head.width - _n_leading(head) - len(last)
    device, names = _BOARDS.get(n_others + 2, (None, ["Counter", *numbered(n_others - 1)]))
    if (head.column(_n_leading(head) + names.index("Counter")) % 1).any():  # a script has chosen other columns
        device, names = None, numbered(n_others)
    return device, ["Index"] * _n_leading(head) + [*names, *last]


def _openbci_columns(head: TableHead, names: list[str]) -> list[str]:
    if head.is_named:
        # Some versions call the marker's column Other, like the spare ones.
        after = [at + 1 for at, name in enumerate(names[:-1]) if key_of(name) == "timestamp"]
        return ["Marker" if at in after and key_of(name) == "other" else name for at, name in enumerate(names)]
    # Up to version 4 there is no header: the index, the EEG, three more inputs, the time of day, and Unix time in ms.
    clock = next((at for at in range(head.width) if head.is_text(at) or unix_scale(head.column(at))), head.width)
    stated = int(head.setting(r"number of channels\W+(\d{1,3})") or 0)
    n_eeg = stated or max((count for count in (4, 8, 16) if count < clock), default=clock - 1)
    eeg = [f"EXG Channel {number}" for number in range(n_eeg)]
    inputs = [f"Accel Channel {number}" for number in range(clock - 1 - n_eeg)]
    named = ["Sample Index", *eeg, *inputs, *["Time of day"] * head.is_text(clock), "Timestamp"]
    return [*named, *names[len(named) :]][: head.width]


def _is_unicorn(head: TableHead) -> bool:
    if head.is_named:
        eeg = [name.lower() for name in head.names if name.lower().startswith("eeg")]
        return sorted(eeg) == [f"eeg {number}" for number in range(1, 9)]
    if head.path.name.lower().startswith("unicornrecorder"):
        return head.width >= len(_UNICORN.eeg)
    counts = head.width in (17, 18, 19) and any((np.diff(head.column(at)) == 1).all() for at in (14, 15))
    return bool(counts and len(head.rows) > 8 and np.mean(head.column(16) == 1) > 0.9)


def _unicorn_columns(head: TableHead, names: list[str]) -> list[str]:
    if head.is_named:
        return names
    eeg = [f"EEG {number}" for number in range(1, 9)]
    if head.width < 17:
        return [*eeg, *_other(head.width - 9), "Trigger"][: head.width]
    counter_first = bool((np.diff(head.column(14)) == 1).all())
    order = ["Counter", "Battery"] if counter_first else ["Battery", "Counter"]
    rest = [*_other(head.width - 18), "Trigger"]
    return [*eeg, *_UNICORN.after[:6], *order, "Validity", *rest][: head.width]


def _emotiv_columns(head: TableHead, names: list[str]) -> list[str]:
    """TestBench lists the names among its settings."""
    listed = head.setting(r"labels: ?([^,\n]+)").split()
    return names if head.is_named else [*listed, *names[len(listed) :]][: head.width]


_MUSE = ("tp9", "af7", "af8", "tp10")
LAYOUTS = {
    "muse": TableLayout(
        **_of("muse"), fixed_rate=True, fits=_has("timestamp.*", *_MUSE), columns=_muse_columns,
        eeg=f"({'|'.join(_MUSE)})", spare="right aux", least_lost=8, codes={"nontarget": 1, "target": 2},
    ),
    "mind_monitor": TableLayout(
        **_of("muse"), fits=_has(*(f"raw{name}" for name in _MUSE)), eeg=r"raw[ _](.+)", least_lost=8,
        event=r"/marker/(\d+)", chatter=r"/muse/.*",
    ),
    "openbci": TableLayout(
        device="OpenBCI board", columns=_openbci_columns, eeg=r"(exg channel \d+)",
        fits=lambda head: bool(head.setting(r"(OpenBCI Raw|OBCI SD)")) or _has("sampleindex", "exgchannel0")(head),
    ),
    "brainflow": TableLayout(fits=_is_brainflow, columns=lambda head, names: _board(head)[1]),
    "unicorn": TableLayout(
        **_of("unicorn"), fits=_is_unicorn, columns=_unicorn_columns, eeg=r"(eeg \d)", trigger_starts_log=True
    ),
    "dsi": TableLayout(
        **_of("dsi_24"), fits=lambda head: bool(head.setting("(DSI-)")) or _has("adcstatus", "adcsequence")(head)
    ),
    "emotiv": TableLayout(
        **_of("epoc"), columns=_emotiv_columns, eeg=r"(?:eeg\W)?([a-z]{1,2}[z\d]{1,2})",
        fits=lambda head: _has("eegcounter")(head) or bool(head.setting(r"labels: ?(COUNTER)")),
    ),
    "table": TableLayout(unit=None),
}  # fmt: skip
"""By the name of their format. A table is in the first that fits."""


def layout_of(head: TableHead) -> str:
    if head.keys[:1] + head.keys[-1:] == ("time", "tag"):  # as we write the corpus's CSV, whatever the channels
        return "table"
    return next(name for name, layout in LAYOUTS.items() if layout.fits(head))


def described(name: str, head: TableHead) -> TableLayout:
    """The layout, with the device that BrainFlow's table shows by its width."""
    device = _board(head)[0] if name == "brainflow" else None
    return replace(LAYOUTS[name], **_of(device)) if device else LAYOUTS[name]
