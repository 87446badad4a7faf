"""The parts of a page, and writing it. Everything from users' files is escaped."""

import io
import logging
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error
from p300dl.core.storage.files import write_csv, write_text
from p300dl.experiments.console import cell, text_columns

log = logging.getLogger(__name__)

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.family": "sans-serif",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,  # or each pass of the layout measures an axes' ticks again to place its title
    "axes.formatter.use_mathtext": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": False,
    "figure.autolayout": False,
}


Defer = Callable[[Callable[[], Any]], Callable[[], Any]]
"""From a task to a function that gives its result. Meanwhile, another process may do the task."""


@dataclass(frozen=True)
class Spread:
    """A mean and a standard deviation in one cell. In CSV, each has a column."""

    mean: float
    sd: float

    def __str__(self) -> str:
        return f"{cell(self.mean)} ± {cell(self.sd)}" if math.isfinite(self.sd) else cell(self.mean)


class Unsupported(Exception):
    """The data cannot support a plot. The message is the reason that the page gives in its place."""


@dataclass(frozen=True)
class Table:
    """With a ``name``, it is also written as ``tables/NAME.csv``. A ``folded`` one opens on a click."""

    name: str | None
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    folded: bool = False

    def as_numbers(self) -> tuple[list[str], list[list[Any]]]:
        """The header and the rows, with the deviations of any :class:`Spread` in further columns."""
        spread = [index for index, value in enumerate(self.rows[0] if self.rows else ()) if isinstance(value, Spread)]
        rows = []
        for row in self.rows:
            means = [value.mean if isinstance(value, Spread) else value for value in row]
            rows.append(means + [row[index].sd for index in spread])
        return [*self.header, *(f"{self.header[index]} sd" for index in spread)], rows


@dataclass(frozen=True)
class Plot:
    """``draw`` fills a matplotlib figure, which is also written as ``figures/NAME.svg``.

    ``size`` is in inches. Where it depends on the data, ``draw`` sets it.
    """

    name: str
    title: str
    caption: str
    draw: Callable[[Any], None]
    size: tuple[float, float] = (8.5, 3.2)


@dataclass(frozen=True)
class Section:
    """``folds`` open on a click. They hold no plots, and their tables are not written as files."""

    title: str
    items: Sequence[Table | Plot] = ()
    text: Sequence[str] = ()
    code: str = ""
    folds: Sequence["Section"] = ()


def _svg(plot: Plot) -> str | Unsupported:
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    buffer = io.StringIO()
    with matplotlib.rc_context({**_STYLE, "svg.hashsalt": plot.name}), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # glyphs that matplotlib's font lacks are the browser's to draw
        figure = Figure(figsize=plot.size, layout=(layout := ConstrainedLayoutEngine()))
        try:
            plot.draw(figure)
        except Unsupported as reason:
            return reason
        layout.execute(figure)
        figure.set_layout_engine(None)  # with one, savefig draws everything twice
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", buffer.getvalue())


@contextmanager
def _sparing() -> Iterator[None]:
    """For the copy of a figure or table: where a user's file has its name, that file stays, and the page goes on."""
    try:
        yield
    except P300Error as error:
        log.warning("%s report.html has its content.", error)


def write_page(
    folder: Path,
    title: str,
    answer: Sequence[str],
    flags: Sequence[str],
    sections: Sequence[Section],
    defer: Defer = lambda task: task,
) -> None:
    """Write ``report.html``, ``figures/`` and ``tables/``. ``flags`` are warnings shown before the answer."""
    import jinja2

    items = [item for section in sections for item in section.items]
    drawings = {item.name: defer(partial(_svg, item)) for item in items if isinstance(item, Plot)}
    for item in items:
        if isinstance(item, Table) and item.name:
            with _sparing():
                write_csv(folder / "tables" / f"{item.name}.csv", *item.as_numbers())
    figures = {name: drawing() for name, drawing in drawings.items()}
    for name, svg in figures.items():
        if isinstance(svg, str):
            with _sparing():
                write_text(folder / "figures" / f"{name}.svg", svg)

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.globals |= {"cell": cell, "text_columns": text_columns}
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    page = template.render(title=title, answer=answer, flags=flags, sections=sections, figures=figures)
    write_text(folder / "report.html", page)
