"""Which candidates were taken for which, by name."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from p300dl.experiments.evaluation.results import Outcome
from p300dl.experiments.report.accuracy_plots import NO_SELECTION
from p300dl.experiments.report.page import Plot, Section, Table, Unsupported
from p300dl.experiments.report.summary import rounds_text

_MOST_NAMES = 72  # more cannot be read along an axis
_MOST_MATRICES = 4


@dataclass(frozen=True)
class Tally:
    """``counts`` of selections, by the names of their target and choice. ``names`` are all candidates, in order."""

    person: str
    data_set: str
    names: list[str]
    counts: Counter[tuple[str, str]]

    @classmethod
    def of(cls, outcome: Outcome, n_rounds: int) -> "Tally":
        """A candidate without a name goes by its number."""
        names: dict[str, None] = {}
        counts: Counter[tuple[str, str]] = Counter()
        for act, scored in zip(outcome.acts, outcome.outputs["mix"], strict=True):
            if scored.judged:
                known = outcome.person.candidates.get((act.source, act.id), ())
                own = [known[at] if at < len(known) and known[at] else str(at) for at in range(len(scored.possible))]
                names |= dict.fromkeys(own)
                choices = scored.blocks(min(n_rounds, scored.n_rounds)).argmax(axis=1)
                counts.update((own[scored.target], own[choice]) for choice in choices)
        return cls(outcome.person.id, outcome.person.data_set, list(names), counts)

    def axes(self) -> tuple[list[str], list[str]]:
        """The targets that occur; and those again, followed by the other candidates that were chosen."""
        targets, choices = Counter[str](), Counter[str]()
        for (target, choice), count in self.counts.items():
            targets[target] += count
            choices[choice] += count
        shown = dict(targets.most_common(_MOST_NAMES))
        rows = [name for name in self.names if name in shown]
        frequent = [name for name, _ in choices.most_common() if name not in rows][: _MOST_NAMES - len(rows)]
        return rows, rows + [name for name in self.names if name in frequent]


def matrix(tallies: Sequence[Tally], n_rounds: int) -> Plot:
    """One matrix for each data set, since each has candidates of its own."""
    caption = (
        f"The likeliest candidate after {rounds_text(n_rounds)}, for all people. Rows are the targets that occur, "
        f"{_MOST_NAMES} at most."
    )
    return Plot("confusion", "Confusion matrix", caption, partial(_draw, tallies))


def _by_data_set(tallies: Sequence[Tally]) -> list[Tally]:
    sets: dict[str, Tally] = {}
    for tally in (tally for tally in tallies if tally.counts):
        total = sets.setdefault(tally.data_set, Tally("", tally.data_set, [], Counter()))
        total.names.extend([name for name in tally.names if name not in total.names])
        total.counts.update(tally.counts)
    return list(sets.values())


def _draw(tallies: Sequence[Tally], figure: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    if not (sets := _by_data_set(tallies)[:_MOST_MATRICES]):
        raise Unsupported(NO_SELECTION)
    names = [tally.axes() for tally in sets]
    heights = [min(7.5, 1.8 + 0.11 * len(targets)) for targets, _ in names]
    figure.set_size_inches(min(8.5, 3.0 + 0.14 * max(len(choices) for _, choices in names)), sum(heights))
    panels = figure.subplots(len(sets), squeeze=False, height_ratios=heights)[:, 0]
    for axes, tally, (targets, choices) in zip(panels, sets, names, strict=True):
        counts = [[tally.counts[target, choice] for choice in choices] for target in targets]
        image = axes.imshow(counts, cmap="Blues", interpolation="none", aspect="auto", vmin=0)
        figure.colorbar(image, ax=axes, label="selections", shrink=0.8, ticks=MaxNLocator(6, integer=True))
        size = 9 if len(choices) <= 20 else 7 if len(choices) <= 45 else 5
        rotation = 90 if max(map(len, choices)) > 2 else 0
        axes.set_xticks(range(len(choices)), [name[:14] for name in choices], fontsize=size, rotation=rotation)
        axes.set_yticks(range(len(targets)), [name[:14] for name in targets], fontsize=size)
        axes.set(xlabel="chosen candidate", ylabel="target", title=tally.data_set)


def as_list(tallies: Sequence[Tally]) -> Table:
    """Candidates by number, as in the predictions, and then by name."""
    rows = []
    for tally in tallies:
        own = [[tally.person, *map(tally.names.index, pair), count, *pair] for pair, count in tally.counts.items()]
        rows += sorted(own)
    header = ["person", "target", "chosen", "count", "target's name", "chosen name"]
    return Table("confusion", "Every person's selections, as a list", header, rows, folded=True)


def of_person(outcome: Outcome, tally: Tally, n_rounds: int) -> Section:
    acts = outcome.outputs["mix"]
    is_called, label = np.concatenate([act.logits for act in acts]) > 0, np.concatenate([act.label for act in acts])
    flashes = [
        [name, int((~is_called[label == value]).sum()), int(is_called[label == value].sum())]
        for value, name in enumerate(("non-target", "target"))
    ]
    tables = [Table(None, "Flashes", ["truly", "called non-target", "called target"], flashes)]
    if tally.counts:
        targets, choices = tally.axes()
        rows = [[f"target {target}", *(tally.counts[target, choice] for choice in choices)] for target in targets]
        tables.append(Table(None, f"Selections after {rounds_text(n_rounds)}", ["chosen:", *choices], rows))
    return Section(outcome.person.id, tables)
