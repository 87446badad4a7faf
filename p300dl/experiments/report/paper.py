"""A comparison's tables as a paper needs them: in Markdown, CSV and LaTeX. Users' names stay text in each."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from p300dl.core.storage.files import write_csv, write_text
from p300dl.experiments.console import cell
from p300dl.experiments.report.page import Table

Comparison = dict[str, Any]
_NAMES = ("results", "results_by_set", "paired_tests")
PAPER_FILES = [f"tables/{name}.{kind}" for name in _NAMES for kind in ("md", "csv", "tex")]
_MARKS = {
    "SIMULATED": "The data is simulated.",
    "ESTIMATED": "Selection accuracy is estimated.",
    "VALIDATION": "Some figures are from validation, not from a test.",
    "SEEN": "Some runs started from weights or constants that were fitted on the tested people.",
    "splits": "The runs' splits may differ.",
}
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$", "–": "--", "[": "{[}", "]": "{]}", "*": "{*}",
    **{special: f"\\{special}" for special in "&%$#_{}"},
}  # fmt: skip


def _spread(figure: dict[str, float | None]) -> str:
    over_people = "" if figure["sd_people"] is None else f" ± {figure['sd_people']:.3f}"
    over_seeds = "" if figure["sd"] is None else f" ({figure['sd']:.3f})"
    return cell(figure["mean"]) + over_people + over_seeds


def _p(value: float | None) -> str | None:
    return None if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def _results(rows: list[dict[str, Any]], caption: str) -> Table:
    names = [key for key in ("set", "group", "method", "seeds") if key in rows[0]]
    measures = [label.removeprefix("accuracy, ") for label in rows[0]["figures"]]
    cells = [
        [
            *(row[key] for key in names),
            row["parameters"] and f"{row['parameters']:,}",
            *map(_spread, row["figures"].values()),
        ]
        for row in rows
    ]
    return Table(None, caption, [*names, "parameters", *measures], cells)


def _tables(comparison: Comparison) -> dict[str, Table]:
    """A table leaves its report behind, so its caption carries the warnings."""
    marks = "".join(f" {text}" for word, text in _MARKS.items() if any(word in one for one in comparison["warnings"]))
    has_seeds = any(row["seeds"] > 1 for row in comparison["results"])
    seeds = " In brackets is the deviation of that mean over seeds." if has_seeds else ""
    caption = f"Flash AUC and accuracy by rounds, as mean ± standard deviation over people.{seeds}{marks}"
    tables = {name: _results(comparison[name], caption) for name in _NAMES[:2] if comparison[name]}
    if tests := comparison["tests"]:
        rows = [
            [
                *(test[key] for key in ("measure", "first", "second", "n", "difference")),
                None if test["low"] is None else f"{test['low']:z.3f} to {test['high']:z.3f}",
                *(_p(test[key]) for key in ("p", "p_holm")),
            ]
            for test in tests
        ]
        most, n_tests = max(test["n"] for test in tests), sum(test["measure"] == tests[0]["measure"] for test in tests)
        floor = n_tests * 2 / 2**most  # the corrected p where everyone differs in the same direction
        too_few = f" With {most} people and {n_tests} tests, no corrected p can be below 0.05." * (floor >= 0.05)
        tables["paired_tests"] = Table(
            None,
            "First minus second, with Wilcoxon's two-sided signed-rank test over people, each taken as their mean over "
            f"seeds. Holm's correction is over all the tests of one measure.{too_few}{marks}",
            ["measure", "first", "second", "people", "difference", "95% interval", "p", "Holm's p"],
            rows,
        )
    return tables


def paper_tables(comparison: Comparison) -> list[Table]:
    return list(_tables(comparison).values())


def leader(comparison: Comparison) -> str:
    """The answer in words: what leads, and the network alone beside it."""
    main, rows = comparison["main_measure"], comparison["results"]
    best = max(rows, key=lambda row: row["figures"][main]["mean"] or 0)
    name = f"A baseline, {best['method']}," if best["is_baseline"] else f"{best['group']}, {best['method']},"
    networks = [row for row in rows if row["method"] == "network alone" and row is not best]
    alone = "; ".join(f"{row['group']} {_spread(row['figures'][main])}" for row in networks)
    return (
        f"{name} leads in {main.replace(', ', ' after ')}, with {_spread(best['figures'][main])}."
        + f" The network alone: {alone}." * bool(alone)
    )


def _n_text_columns(table: Table) -> int:
    return next(index for index, name in enumerate(table.header) if name in ("seeds", "people"))


def _one_line(value: Any) -> str:
    return "".join(character if character.isprintable() else " " for character in cell(value))


def markdown(table: Table) -> str:
    def escaped(value: Any) -> str:
        return re.sub(r"([\\`*|\[\]$~&]|<(?!\d)|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", _one_line(value))

    def line(values: Sequence[Any]) -> str:
        return f"| {' | '.join(map(escaped, values))} |"

    n_text = _n_text_columns(table)
    rule = "|" + "---|" * n_text + "--:|" * (len(table.header) - n_text)
    return "\n".join([line(table.header), rule, *map(line, table.rows), "", escaped(table.caption), ""])


def latex(table: Table) -> str:
    def escaped(value: Any) -> str:
        text = "".join(_LATEX.get(character, character) for character in _one_line(value))
        return re.sub(r"(?<!\S)-(?=\d)", "$-$", text)

    def line(values: Sequence[Any]) -> str:
        return f"    {' & '.join(map(escaped, values))} \\\\"

    n_text = _n_text_columns(table)
    lines = [
        r"% Needs \usepackage{booktabs}",
        r"\begin{table*}",
        r"  \centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"  \caption{{{escaped(table.caption)}}}",
        rf"  \begin{{tabular}}{{{'l' * n_text}{'r' * (len(table.header) - n_text)}}}",
        r"    \toprule",
        line(table.header),
        r"    \midrule",
        *map(line, table.rows),
        r"    \bottomrule",
        r"  \end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join([*lines, ""])


def _numbers(row: dict[str, Any]) -> dict[str, Any]:
    """For CSV, every number whole and in a column of its own."""
    figures = {f"{label} {key}": own[key] for label, own in row.get("figures", {}).items() for key in own}
    return {key: value for key, value in row.items() if key != "figures"} | figures


def write_paper_tables(folder: Path, comparison: Comparison) -> None:
    """The caller has made sure that any of :data:`PAPER_FILES` in the folder are p300dl's."""
    for name in PAPER_FILES:  # or a table of an earlier comparison could pass for this one's
        (folder / name).unlink(missing_ok=True)
    for name, table in _tables(comparison).items():
        rows = [_numbers(row) for row in comparison["tests" if name == "paired_tests" else name]]
        write_csv(folder / "tables" / f"{name}.csv", list(rows[0]), (list(row.values()) for row in rows))
        write_text(folder / "tables" / f"{name}.md", markdown(table))
        write_text(folder / "tables" / f"{name}.tex", latex(table))
