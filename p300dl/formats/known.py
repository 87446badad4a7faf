"""The table of formats, and telling which one a file is in."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType

from p300dl.core.errors import P300Error


@dataclass(frozen=True)
class Format:
    """``reader`` is a module of this package, with ``read(path, options)``. Where an ending is not enough it also has
    ``recognise(path)``, or ``kind_of(path)`` if it serves several formats. It may have
    ``read_signal(path, options)``, which gives the signal without its own events, and the ``SignalTiming`` that a table
    of events is placed by.

    ``tried`` says whether the reader has opened original files, and not only files written in the documented layout.
    ``note`` qualifies that.
    """

    name: str
    reader: str
    title: str
    endings: tuple[str, ...]
    tried: bool
    note: str = ""

    def module(self) -> ModuleType:
        return importlib.import_module(f"p300dl.formats.{self.reader}")

    @property
    def is_general(self) -> bool:
        """Whether it is a layout of a general reader, which applies the options on channels and events itself."""
        return self.reader in (_TABLE, _MATLAB)

    def matches(self, path: Path) -> bool:
        return path.name.lower().endswith(self.endings)


TEXT = (".csv", ".tsv", ".txt")
_FIF, _TABLE, _MATLAB = (".fif", ".fif.gz"), "table.reader", "matlab.reader"
FORMATS = {
    one.name: one
    for one in (
        Format("ny", "ny.npz", "NY", (".npz",), True),
        Format("mne_epochs", "mne.epochs", "MNE and EEGLAB epochs", (*_FIF, ".set"), True, "only on FIF"),
        Format("rvd", "rvd", "Raccoons vs Demons", (".hdf5",), False),
        Format("openvibe", "openvibe.ov", "OpenViBE stream", (".ov",), True),
        Format("gdf", "mne.raw", "GDF", (".gdf",), True),
        Format("bci2000", "bci2000.dat", "BCI2000", (".dat",), True),
        Format("xdf", "xdf.reader", "XDF", (".xdf", ".xdfz", ".xdf.gz"), True, "only on files without P300"),
        Format("mne_raw", "mne.raw", "MNE raw, EDF, BDF, BrainVision, EEGLAB",
               (*_FIF, ".edf", ".bdf", ".vhdr", ".set"), True, "only on BrainVision"),
        Format("bnci", _MATLAB, "BNCI Horizon", (".mat",), True, "only on set 003-2015"),
        Format("bci_competition", _MATLAB, "Spellers of BCI Competitions II and III", (".mat",), False),
        Format("matlab", _MATLAB, "Any MATLAB file", (".mat",), False),
        Format("bcipy", "bcipy.session", "BciPy", TEXT, False),
        Format("openvibe_csv", "openvibe.csv_export", "OpenViBE CSV", TEXT, False),
        Format("muse", _TABLE, "Muse CSV", TEXT, True),
        Format("mind_monitor", _TABLE, "Mind Monitor", TEXT, False),
        Format("openbci", _TABLE, "OpenBCI GUI", TEXT, False),
        Format("brainflow", _TABLE, "BrainFlow", TEXT, False),
        Format("unicorn", _TABLE, "Unicorn Recorder", TEXT, False),
        Format("dsi", _TABLE, "DSI-Streamer", TEXT, False),
        Format("emotiv", _TABLE, "Emotiv CSV", TEXT, False),
        Format("muse_sheet", "table.muse_sheet", "Muse speller's sheet of epochs", (".xlsx", *TEXT), False),
        Format("gipsa", "gipsa.matrix", "bi2014a and Cattan2019", (".mat", *TEXT), False),
        Format("corpus_csv", "ny.corpus_csv", "NY corpus CSV", TEXT, False),
        Format("table", _TABLE, "Any table", (*TEXT, ".xlsx"), False),
    )
}  # fmt: skip
"""A file is in the first format that recognises it."""


def format_of(path: Path) -> str | None:
    general = _general(path)
    layout = cache(lambda: general and general.module().kind_of(path))  # one look serves all of a reader's layouts
    for one in (one for one in FORMATS.values() if one.matches(path)):
        recognise = getattr(one.module(), "recognise", None)
        if (layout() == one.name) if one.is_general else (recognise is None or recognise(path)):
            return one.name
    return None


def endings_of(formats: Sequence[Format]) -> str:
    return ", ".join(dict.fromkeys(ending for one in formats for ending in one.endings))


def _general(path: Path) -> Format | None:
    return next((one for one in (FORMATS["table"], FORMATS["matlab"]) if one.matches(path)), None)


def may_hold_signal(path: Path) -> bool:
    """Whether a general reader might open a file that no format recognises, given some options."""
    return (general := _general(path)) is not None and general.module().may_hold_signal(path)


def likeliest_format(path: Path) -> str:
    """For a file that no format recognises, the one that its ending allows, whose reader can say what is wrong."""
    candidates = [general] if (general := _general(path)) else [one for one in FORMATS.values() if one.matches(path)]
    if len(candidates) == 1:
        return candidates[0].name
    if not candidates:
        raise P300Error(
            f"{path} is of no known format. Expected a name that ends in {endings_of(list(FORMATS.values()))}. "
            "If it is in one of these formats all the same, name that with --format or dataset.format."
        )
    raise P300Error(
        f"{path} is of no known format. By its ending it should be "
        f"{' or '.join(f'{one.title} ({one.name})' for one in candidates)}, but it starts like none of them: it may be "
        "damaged, or no recording. See docs/formats.md for the layouts, or name one with --format or dataset.format."
    )
