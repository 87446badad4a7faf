"""The picture of a recording's averages."""

import logging
import warnings
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from p300dl.core.errors import require
from p300dl.core.storage.files import atomic, require_ours
from p300dl.tools.inspection.response import LabelledEpochs

log = logging.getLogger(__name__)

_MOST_PANELS = 72
_MARK = "p300dl inspect"
_MARKED_AS = {".png": "Software", ".svg": "Creator", ".pdf": "Creator"}
_STYLE = {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}


def _is_our_plot(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4096)
        file.seek(max(0, path.stat().st_size - 2**18))  # a PDF names its creator near its end
        marks = (f"Software\0{_MARK}", f"<dc:title>{_MARK}</dc:title>", f"/Creator ({_MARK})")
        return any(mark.encode() in content for content in (start, file.read()) for mark in marks)


def plot_averages(sample: LabelledEpochs, path: Path, title: str) -> None:
    """Target and non-target averages of each channel, with bands of two standard errors."""
    require(path.suffix.lower() in _MARKED_AS, "--plot", str(path), "a .png, .svg or .pdf file")
    require_ours(path, _is_our_plot, "Move it, or choose another name for --plot.")
    names = sample.ch_names[:_MOST_PANELS]
    if len(names) < len(sample.ch_names):
        log.warning("The plot shows the first %d of %d channels.", len(names), len(sample.ch_names))
    columns = min(4 if len(names) <= 16 else 6, len(names))
    rows = -(-len(names) // columns)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore", UserWarning)  # a name in a script that the font lacks
        figure = Figure(figsize=(max(6.0, 2.3 * columns), 1.4 + 1.6 * rows), layout="constrained")
        figure.suptitle(title, x=0.01, ha="left")
        if sample.epochs.size:
            _draw(figure, sample, rows, columns)
        else:
            figure.text(0.5, 0.5, "No labelled flash can be averaged.", ha="center")
        with atomic(path) as partial:
            figure.savefig(
                partial, format=path.suffix[1:].lower(), dpi=110, metadata={_MARKED_AS[path.suffix.lower()]: _MARK}
            )


def _draw(figure: Figure, sample: LabelledEpochs, rows: int, columns: int) -> None:
    epochs, panels = sample.clipped(), figure.subplots(rows, columns, sharex=True, squeeze=False).ravel()
    for axes, name in zip(panels, sample.ch_names, strict=False):
        axes.axhline(0, color="0.6", linewidth=0.5)
        axes.set_title(name[:24], fontsize=9)
    for label, own in (("non-target", epochs[~sample.is_target]), ("target", epochs[sample.is_target])):
        colour = "C1" if label == "target" else "C0"
        if len(own):
            margins = 2 * own.std(axis=0) / np.sqrt(len(own))
            for axes, mean, margin in zip(panels, own.mean(axis=0), margins, strict=False):
                axes.plot(sample.times, mean, color=colour, label=f"{label} ({len(own)})")
                axes.fill_between(sample.times, mean - margin, mean + margin, color=colour, alpha=0.2, linewidth=0)
    for axes in panels[len(sample.ch_names) :]:
        axes.set_visible(False)
    figure.supxlabel("seconds after the flash", fontsize=9)
    figure.supylabel("µV", fontsize=9)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
