"""Figures of groups of runs: means and deviations over seeds, and paired tests over people."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, hint, require
from p300dl.decoding.metrics import mean
from p300dl.experiments.evaluation.statistics import deviation, holm, paired
from p300dl.experiments.report.summary import OWN_METHODS, Measures, Metrics, has_both_parts, method_name, number, parts
from p300dl.experiments.studies.finished_runs import are_same_people, effective_options

BASELINES = "baseline"
_SAME_AUC = 1e-4  # a few ties among the logits, which a temperature may round either way


@dataclass(frozen=True, eq=False)
class Entry:
    """One method in the runs of one group, which are its seeds.

    ``serves`` are the groups whose model it is tested against: as their network alone, or as a baseline.
    """

    group: str
    method: str
    label: str
    runs: list[Metrics]
    serves: set[str] = field(default_factory=set)
    is_baseline: bool = False

    @property
    def title(self) -> str:
        return self.label if self.group == BASELINES else f"{self.group}, {self.label}"

    def by_run(self, keys: tuple, data_set: str | None = None) -> list[dict[str, float]]:
        """Each run's figures, by person."""
        path = keys if self.method == "mix" else ("methods", self.method, *keys)
        return [
            {
                person: number(own, *path)
                for person, own in run["subjects"].items()
                if data_set is None or person in run.get("sets", {}).get(data_set, {}).get("people", ())
            }
            for run in self.runs
        ]

    def by_person(self, keys: tuple, data_set: str | None = None) -> dict[str, float]:
        """Each person's mean over the seeds. People are the units of a test: more seeds are not more people."""
        runs = self.by_run(keys, data_set)
        people = dict.fromkeys(person for run in runs for person in run)
        return {person: mean([run.get(person, math.nan) for run in runs]) for person in people}


def entries_of(groups: dict[str, list[Metrics]]) -> list[Entry]:
    """Each group's model and its network alone, and then the baselines. A classifier that groups share stands once."""
    models, networks, baselines = [], [], []
    for group, runs in groups.items():
        is_mixed = has_both_parts(runs[0])
        models.append(Entry(group, "mix", _label_of_model(runs[0]), runs))
        if is_mixed:
            networks.append(Entry(group, "network", method_name("network"), runs, {group}))
        for method in dict.fromkeys(name for run in runs for name in run.get("mean", {}).get("methods", ())):
            if method not in OWN_METHODS or (method == "head" and is_mixed):
                having = [run for run in runs if method in run["mean"]["methods"]]
                baselines.append(Entry(group, method, method_name(method), having, {group}, is_baseline=True))
    entries: list[Entry] = []
    for entry in [*models, *networks, *baselines]:
        if twin := next((other for other in entries if _is_repeated(entry, other)), None):
            twin.serves.update(entry.serves - {twin.group} if twin.method == "mix" else entry.serves)
        else:
            entries.append(entry)
    order = list(groups)
    methods = [entry.method for entry in entries]
    named = [
        replace(one, group=BASELINES) if one.is_baseline and methods.count(one.method) == 1 else one for one in entries
    ]
    return sorted(named, key=lambda entry: len(order) if entry.is_baseline else order.index(entry.group))


def _label_of_model(run: Metrics) -> str:
    if has_both_parts(run):
        return "with the head"
    is_classical = (run["config"] or {}).get("model", {}).get("classical")
    return "alone" if is_classical or not parts(run) else method_name(parts(run)[0])


def _is_repeated(entry: Entry, earlier: Entry) -> bool:
    """Whether it is the same classifier, with the same AUC for each person. Models must be of like runs too."""
    first, second = entry.runs[0], earlier.runs[0]
    if entry.method == "mix":
        is_alike = (first["label"], effective_options(first)) == (second["label"], effective_options(second))
    elif earlier.method == "mix":
        is_alike = earlier.label == entry.label or second.get("model") == entry.method
    else:
        is_alike = earlier.method == entry.method
    own, theirs = entry.by_person(("auc",)), earlier.by_person(("auc",))
    if not is_alike or own.keys() != theirs.keys():
        return False
    return np.allclose(list(own.values()), [theirs[person] for person in own], rtol=0, atol=_SAME_AUC, equal_nan=True)


def results_of(entries: list[Entry], measures: Measures, data_set: str | None = None) -> list[dict[str, Any]]:
    """Per entry and measure: the ``mean``, its sample deviation ``sd`` over seeds, and ``sd_people`` over people."""
    rows = []
    for entry in entries:
        figures = {}
        for label, keys in measures.items():
            seeds = [mean(list(run.values())) for run in entry.by_run(keys, data_set)]
            people = list(entry.by_person(keys, data_set).values())
            figures[label] = {"mean": mean(seeds), "sd": round(deviation(seeds), 12), "sd_people": deviation(people)}
        costs: list[dict] = [{} if entry.is_baseline else run.get("training", {}) for run in entry.runs]
        row = {
            "group": entry.group,
            "method": entry.label,
            "is_baseline": entry.is_baseline,
            "seeds": len(entry.runs),
            "people": len(entry.by_run(("auc",), data_set)[0]),
            "parameters": costs[0].get("parameters"),
            "seconds": mean([number(cost, "seconds_per_fit") for cost in costs]),
            "figures": figures,
        }
        if row["people"]:
            rows.append(row)
    return rows


def _pairs(entries: list[Entry]) -> list[tuple[Entry, Entry]]:
    """Models with each other, networks with each other, and each model with its own network and its baselines."""
    models = [entry for entry in entries if entry.method == "mix"]
    networks = [entry for entry in entries if entry.label == method_name("network")]
    pairs = [*combinations(models, 2), *combinations(networks, 2)]
    pairs += [(model, other) for model in models for other in entries if model.group in other.serves]
    once: dict[frozenset[Entry], tuple[Entry, Entry]] = {}
    for pair in pairs:
        once.setdefault(frozenset(pair), pair)
    return [pair for pair in once.values() if _can_pair(*pair)]


def _can_pair(first: Entry, second: Entry) -> bool:
    return first is not second and are_same_people(first.runs[0], second.runs[0])


def _chosen_pairs(entries: list[Entry], names: Sequence[Sequence[str]]) -> list[tuple[Entry, Entry]]:
    """A row goes by its title; a group's model also by the group's name, and a baseline by its key."""
    known = {entry.method: entry for entry in entries if entry.group == BASELINES}
    known |= {entry.group: entry for entry in entries if entry.method == "mix"}
    known |= {entry.title: entry for entry in entries}
    pairs = []
    for pair in names:
        require(not isinstance(pair, str) and len(pair) == 2, "A test", pair, "the names of two rows")
        for name in pair:
            if name not in known:
                raise P300Error(f"No row is called {name!r}.{hint(name, known)} The rows are: {'; '.join(known)}.")
        first, second = known[pair[0]], known[pair[1]]
        if not _can_pair(first, second):
            raise P300Error(f"{pair[0]} and {pair[1]} cannot be paired. Name two different rows of the same people.")
        pairs.append((first, second))
    return list(dict.fromkeys(pairs))


def paired_tests(
    entries: list[Entry], measures: Measures, chosen: Sequence[Sequence[str]] | None
) -> list[dict[str, Any]]:
    """Wilcoxon's test over people for each pair. Holm's correction is over all the tests of one measure."""
    tests, pairs = [], _pairs(entries) if chosen is None else _chosen_pairs(entries, chosen)
    for label, keys in measures.items():
        family = []
        for first, second in pairs:
            own, theirs = first.by_person(keys), second.by_person(keys)
            test = paired(list(own.values()), [theirs.get(person, math.nan) for person in own])
            if test["n"]:
                family.append({"measure": label, "first": first.title, "second": second.title} | test)
        corrected = holm([test["p"] for test in family])
        tests += [test | {"p_holm": p} for test, p in zip(family, corrected, strict=True)]
    return tests
