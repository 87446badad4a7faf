"""Plots of the signal, of what the model relies on, and of the electrodes chosen. Each fills a matplotlib figure."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from p300dl.core.channels.electrodes import electrode, positions
from p300dl.core.channels.matching import channel_key
from p300dl.experiments.evaluation.patterns import Reliance, Waves
from p300dl.experiments.report.accuracy_plots import GREY, NO_CLASSES, band, colour, whole_ticks
from p300dl.experiments.report.page import Unsupported
from p300dl.experiments.report.summary import Metrics, number

_FEWEST_FOR_A_MAP = 5
_SIDE_SECONDS = (0.13, 0.19, 0.23, 0.3)  # the visual cortex answers above or below near 0.19 s, and sideways near 0.23
_HEAD_RADIUS = 0.095  # metres, as MNE draws a head


def by_electrode(people: Iterable[tuple[Sequence[str], np.ndarray]]) -> dict[str, np.ndarray]:
    """From each person's channel names and an array (channels, ...), each electrode's (people who have it, ...)."""
    names: dict[str, str] = {}
    rows = defaultdict(list)
    for ch_names, values in people:
        for name, row in zip(ch_names, values, strict=True):
            rows[names.setdefault(electrode(name) or channel_key(name), name)].append(row)
    if not rows:
        raise Unsupported(NO_CLASSES)
    return {name: np.stack(own) for name, own in rows.items()}


@dataclass(frozen=True)
class Signals:
    """What was gathered of the judged people, who may have different electrodes, and the ``times`` of the samples."""

    people: list[Waves]
    explained: list[Reliance]
    times: np.ndarray

    @property
    def band_caption(self) -> str:
        if len(self.people) == 1:
            return "Bands are one standard error over the flashes."
        return "Lines are the median over people, and bands span their quartiles."

    def averages(self, figure: Any) -> None:
        averages = by_electrode((one.ch_names, one.averages.swapaxes(0, 1)) for one in self.people)
        errors = by_electrode((one.ch_names, one.errors.swapaxes(0, 1)) for one in self.people)
        # The median over people, because one badly scaled recording would otherwise be the whole picture.
        spans = np.array([np.ptp(np.median(own, axis=0)) for own in averages.values()])
        n_columns = min(4 if len(averages) <= 16 else 6, len(averages))
        n_rows = math.ceil(len(averages) / n_columns)
        figure.set_figheight(0.9 + 1.5 * n_rows)
        have_one_scale = spans.max() < 20 * np.median(spans)
        panels = figure.subplots(n_rows, n_columns, sharex=True, sharey=have_one_scale, squeeze=False)
        for axes, (name, waves) in zip(panels.ravel(), averages.items(), strict=False):
            low, centre, high = np.quantile(waves, [0.25, 0.5, 0.75], axis=0)
            if len(self.people) == 1:
                low, high = centre - errors[name][0], centre + errors[name][0]
            axes.axhline(0, color=GREY, linewidth=0.5)
            for index, label in enumerate(("non-target", "target")):
                axes.plot(self.times, centre[index], color=colour(index), label=label)
                axes.fill_between(self.times, low[index], high[index], color=colour(index), alpha=0.18, linewidth=0)
            axes.set_title(name[:24], fontsize=9)
        for axes in panels.ravel()[len(averages) :]:
            axes.set_visible(False)
        figure.supxlabel("seconds after the flash", fontsize=9)
        figure.supylabel("µV", fontsize=9)
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)

    def scalp_maps(self, figure: Any) -> None:
        moments = np.unique(np.linspace(0.15, 0.85, 6) * len(self.times) // 1).astype(int)
        differences = by_electrode((one.ch_names, one.averages[1] - one.averages[0]) for one in self.people)
        self._maps(figure, {"": differences}, moments)

    def side_waves(self, figure: Any) -> None:
        if not (names := list(dict.fromkeys(name for person in self.people for name in person.sides))):
            raise Unsupported("it needs the candidates' places (dataset.grid), and flashes on both sides of targets.")
        moments = np.unique([np.abs(self.times - seconds).argmin() for seconds in _SIDE_SECONDS])
        waves = {}
        for name in names:
            waves[name] = by_electrode((one.ch_names, one.sides[name]) for one in self.people if name in one.sides)
        figure.set_size_inches(7, 0.4 + 1.5 * len(names))
        self._maps(figure, waves, moments)

    def _maps(self, figure: Any, rows: dict[str, dict[str, np.ndarray]], moments: np.ndarray) -> None:
        """A row of maps for each wave, as the median over people, and a column for each of the samples ``moments``."""
        import mne

        medians = {}
        for title, waves in rows.items():
            placed = {name: own for name, own in waves.items() if np.isfinite(positions([name])).all()}
            if len(placed) < _FEWEST_FOR_A_MAP:
                raise Unsupported(f"a map needs 5 electrodes with standard names, and the data has {len(placed)}.")
            medians[title] = _on_page(list(placed)), np.stack([np.median(own, axis=0) for own in placed.values()])
        limit = max(1e-9, *(float(np.abs(values[:, moments]).max()) for _, values in medians.values()))
        panels = figure.subplots(len(rows), len(moments), squeeze=False)
        style = {"vlim": (-limit, limit), "cmap": "RdBu_r", "contours": 0, "extrapolate": "local", "res": 48}
        for row, (title, (places, values)) in zip(panels, medians.items(), strict=True):
            for axes, moment in zip(row, moments, strict=True):
                try:
                    image, _ = mne.viz.plot_topomap(
                        values[:, moment], _HEAD_RADIUS * places, axes=axes, sphere=_HEAD_RADIUS, show=False, **style
                    )
                except (ValueError, RuntimeError) as error:
                    raise Unsupported("the electrodes overlap or lie on a line, so no map can be drawn.") from error
            row[0].set_ylabel(title)
        for axes, moment in zip(panels[0], moments, strict=True):
            axes.set_title(f"{self.times[moment]:.2f} s", fontsize=9)
        figure.colorbar(image, ax=panels, label="µV", shrink=0.7)

    def variance(self, figure: Any) -> None:
        if not self.explained:
            raise Unsupported(NO_CLASSES)
        shares, axes = np.mean([one.variance for one in self.explained], axis=0), figure.subplots()
        components = np.arange(1, len(shares) + 1)
        axes.bar(components, shares, color=colour(0), label="each")
        axes.plot(components, shares.cumsum(), color=colour(1), label="cumulative")
        axes.set(xlabel="principal component of the epochs", ylabel="share of variance", ylim=(0, 1.02))
        axes.legend()

    def reliance(self, figure: Any) -> None:
        losses = by_electrode((one.ch_names, one.by_channel) for one in self.explained)
        left, right = figure.subplots(1, 2, sharey=True)
        left.bar(range(len(losses)), [own.mean() for own in losses.values()], color=colour(0))
        names = [name[:12] for name in losses]
        left.set_xticks(range(len(names)), names, rotation=90, fontsize=9 if len(names) < 25 else 5)
        left.set(ylabel="AUC lost when blanked")
        by_time = np.mean([one.by_time for one in self.explained], axis=0)
        right.fill_between(self.times, by_time, step="mid", color=colour(0))
        right.set(xlabel="seconds after the flash, less the person's latency")


def _on_page(ch_names: Sequence[str]) -> np.ndarray:
    """(channels, 2): the head seen from above, with distances from Cz kept and the ears' level at 1."""
    right, front, up = positions(ch_names).T
    radius = np.arccos(np.clip(up, -1, 1)) / (np.pi / 2)
    return np.column_stack([right, front]) * (radius / np.maximum(np.hypot(right, front), 1e-9))[:, None]


def electrodes(metrics: Metrics, ch_names: Sequence[str], figure: Any) -> None:
    selection = metrics["channel_selection"]
    curve, scalp = figure.subplots(1, 2, width_ratios=(3, 2))
    if points := selection["points"]:
        has_selections = np.isfinite(number(metrics, "mean", "accuracy"))
        key, rounds = "accuracy" if has_selections else "auc", selection["rounds"]
        columns = [[number(own, key) for own in point["subjects"].values()] for point in points.values()]
        band(curve, [int(size) for size in points], columns, "shrinkage LDA", 0)
        own = number(metrics, "mean", *(("accuracy_by_rounds", rounds) if has_selections else ("auc",)))
        curve.plot(selection["count"], own, "*", color=colour(1), markersize=12, label="the model")
        curve.set(xlabel="electrodes", ylabel=f"accuracy after {rounds} rounds" if has_selections else "flash AUC")
        curve.legend(loc="lower right")
        whole_ticks(curve)
    curve.set_visible(bool(points))
    _chosen_on_scalp(scalp, ch_names, selection["chosen"])


def _chosen_on_scalp(axes: Any, ch_names: Sequence[str], chosen: dict[str, list[str]]) -> None:
    folds = [own for fold, own in chosen.items() if fold != "final"] or [chosen["final"]]
    counts = Counter(name for own in folds for name in own)
    angles = np.linspace(0, 2 * np.pi, 90)
    axes.plot(np.cos(angles), np.sin(angles), color="black", linewidth=0.8)
    axes.plot([-0.1, 0, 0.1], [0.995, 1.12, 0.995], color="black", linewidth=0.8)
    for name, place in zip(ch_names, _on_page(ch_names), strict=True):
        if np.isfinite(place).all():
            is_shipped = name in chosen["final"]
            axes.scatter(*place, s=130, color=colour(0), alpha=counts[name] / len(folds), linewidths=0)
            axes.scatter(*place, s=130, facecolors="none", edgecolors=colour(1) if is_shipped else GREY)
            if is_shipped or counts[name] or len(ch_names) <= 20:
                axes.annotate(name[:8], place, (0, 8), textcoords="offset points", ha="center", fontsize=7)
    axes.set(aspect="equal")
    axes.set_axis_off()
