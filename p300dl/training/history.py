"""A fit's figures by epoch, read without torch from the files of its ``CSVLogger``, in whichever process it runs."""

import csv
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, unquote

from p300dl.core.sorting import natural_key

History = list[dict[str, float]]
LAST_FIGURE = "seconds"
"""Logged as an epoch ends, so it marks the last of the epoch's rows."""
_PREFIX, _FILES = "log-", "version_*/metrics.csv"


def log_name(fit: str) -> str:
    """The name of a fit's logger, which is that of its folder."""
    return _PREFIX + quote(fit, safe="")


def grown_logs(work: Path, sizes: dict[Path, int]) -> Iterator[tuple[str, Path]]:
    """The logs in the folders ``work/FOLD/FIT`` whose files have changed from ``sizes``, which is updated.

    Each comes with the name of its fit, which starts with the fold's.
    """
    for file in sorted(work.glob(f"*/*/{_PREFIX}*/{_FILES}")):
        folder, size = file.parents[1], file.stat().st_size
        if sizes.get(file) != size:
            sizes[file] = size
            yield f"{folder.parents[1].name}/{unquote(folder.name.removeprefix(_PREFIX))}", folder


def read_history(folder: Path) -> History:
    """The whole epochs in a log. A fit that was resumed has a further version, which replaces the epochs it repeats."""
    history: History = []
    for file in sorted(folder.glob(_FILES), key=lambda path: natural_key(path.parent.name)):
        epochs = list(_epochs(file))
        first = epochs[0]["epoch"] if epochs else len(history)
        history = [epoch for epoch in history if epoch["epoch"] < first] + epochs
    return history


def _epochs(file: Path) -> Iterator[dict[str, float]]:
    figures: dict[str, float] = {}
    with suppress(OSError, ValueError, TypeError, csv.Error):  # it is being written, or a kill cut it short
        whole_lines = file.read_text(encoding="utf-8").split("\n")[:-1]
        for row in csv.DictReader(whole_lines):
            figures |= {name: float(value) for name, value in row.items() if value and name != "step"}
            if LAST_FIGURE in figures:
                yield figures | {"epoch": int(figures["epoch"])}
                figures = {}
