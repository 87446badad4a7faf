"""The MATLAB files of published sets. Each is described only where it departs from what any such file may hold."""

import re
import string
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from p300dl.formats.matlab.variables import Variables
from p300dl.formats.series.assembly import Setup
from p300dl.formats.series.stimuli import Speller


@dataclass(frozen=True, kw_only=True)
class MatlabLayout(Setup):
    """Patterns match the whole name of a variable, such as ``data(2).X``.

    Attributes
    ----------
    format
        The name of its format.
    top, needs
        The variable at the top by which the format is known unopened, with a dot after a struct; and those that the
        layout must have.
    signal
        The variables that hold the signal, one for each run. By default the largest.
    columns
        The names of the signal's columns, where they are as many. An empty name drops its column.
    calibration
        The runs that are meant for calibration.
    who
        In the file's or the signal's name, the groups ``subject`` and ``session``.
    derived
        Variables in the usual forms, from those that the layout has.
    adjusted
        The layout, with what depends on the file.
    """

    format: str = "matlab"
    top: str = ""
    needs: tuple[str, ...] = ()
    signal: str = ""
    columns: tuple[str, ...] = ()
    calibration: str = ""
    who: str = ""
    derived: Callable[[Variables], Variables] = lambda variables: {}
    adjusted: Callable[["MatlabLayout", Variables], "MatlabLayout"] = lambda layout, variables: layout

    def fits(self, variables: Variables) -> bool:
        return all(any(re.fullmatch(pattern, name) for name in variables) for pattern in self.needs)


def _santa_lucia(layout: MatlabLayout, variables: Variables) -> MatlabLayout:
    """Set 009 has several sessions or 16 channels, and numbers ten times too large. Names tell rows from columns."""
    signals = [one for name, one in variables.items() if re.fullmatch(layout.signal, name)]
    stimuli = next((np.ravel(one) for name, one in variables.items() if name.endswith(".classes_stim")), [""])
    return replace(
        layout,
        gain=0.1 if len(signals) > 1 or 16 in signals[0].shape else 1.0,
        speller=Speller((6, 6), columns_first=str(stimuli[0]).strip().lower().startswith("c")),
    )


def _openbmi(variables: Variables) -> Variables:
    """Its class 1 is the target."""
    return {name[: -len("y_dec")] + "is_target": one == 1 for name, one in variables.items() if name.endswith("y_dec")}


def _epfl(variables: Variables) -> Variables:
    """Flashes are dated by the wall clock, and the first is 0.4 s into the signal, which ends in zeros."""
    seconds = variables["events"][:, 3:] @ np.array([3600.0, 60, 1])
    signal = variables["data"]
    return {
        "data": signal[:, : np.flatnonzero(signal.any(axis=0)).max(initial=-1) + 1],
        "onsets": 1 + np.round(((seconds - seconds[0]) % 86_400 + 0.4) * 2048),
        "is_target": variables["stimuli"] == variables["target"],
    }


_SIXTY_FOUR = (
    "FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6 Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F7 "
    "F5 F3 F1 Fz F2 F4 F6 F8 FT7 FT8 T7 T8 T9 T10 TP7 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz"
)
_BIOSEMI = (
    "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz "
    "M1 M2"
)
_BNCI = r"(data|s\d+)(\(\d+\))?"

LAYOUTS = (
    MatlabLayout(  # BNCI 003-2015
        format="bnci", top=rf"{_BNCI}\.", needs=(rf"{_BNCI}\.train", rf"{_BNCI}\.test"), sfreq=256, fixed_rate=True,
        signal=rf"{_BNCI}\.(train|test)", calibration=r".*train", who=r"s0*(?P<subject>\d+)\.train",
        columns=("", "Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8", "y_stim", "is_target"),
        speller=Speller((6, 6), columns_first=True, symbols=string.ascii_uppercase + string.digits),
    ),
    MatlabLayout(  # BNCI 008-2014 and 009-2014
        format="bnci", needs=tuple(rf"{_BNCI}\.{field}" for field in ("X", "y", "y_stim", "channels")), sfreq=256,
        fixed_rate=True, signal=rf"{_BNCI}\.X", adjusted=_santa_lucia, who=r"A0*(?P<subject>\d+)S?",
    ),
    MatlabLayout(  # data set IIb of BCI Competition II, and data set II of Competition III
        format="bci_competition", top="Flashing", needs=("[Ss]ignal", "Flashing", "StimulusCode"), sfreq=240,
        fixed_rate=True, signal="[Ss]ignal", who=r"(?P<subject>[A-Z]+)S0*(?P<session>\d+)R\d+",
        columns=tuple(_SIXTY_FOUR.split()),
        speller=Speller((6, 6), columns_first=True, symbols=string.ascii_uppercase + "123456789_"),
    ),
    MatlabLayout(  # Lee2019
        needs=(r"EEG_ERP_\w+\.x", r"EEG_ERP_\w+\.y_dec"), signal=r"EEG_ERP_\w+\.x", calibration=".*train.*",
        derived=_openbmi,
    ),
    MatlabLayout(  # EPFL
        needs=("data", "events", "stimuli", "target"), sfreq=2048, fixed_rate=True, signal="data", derived=_epfl,
        columns=tuple(_BIOSEMI.split()),
    ),
    MatlabLayout(unit=None),
)  # fmt: skip
"""A file is in the first that fits."""
