"""Plots of the signal, and of what the model relies on. Each fills a matplotlib figure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from p300dl.core.channels.matching import channel_key
from p300dl.experiments.report.accuracy_plots import GREY, colour
from p300dl.experiments.report.page import Unsupported


@dataclass(frozen=True)
class Signals:
    """Each person's :func:`p300dl.experiments.evaluation.patterns.gather`, with the channels and
    times that it refers to.
    """

    people: list[dict[str, np.ndarray]]
    ch_names: list[str]
    times: np.ndarray

    def stacked(self, key: str) -> np.ndarray:
        if not self.people:
            raise Unsupported("no judged act has both target and non-target flashes.")
        return np.stack([person[key] for person in self.people])

    @property
    def grid(self) -> tuple[int, int]:
        columns = min(4 if len(self.ch_names) <= 16 else 6, len(self.ch_names))
        return -(-len(self.ch_names) // columns), columns

    def averages(self, figure: Any) -> None:
        # The median over people, because one badly scaled recording would otherwise be the whole picture.
        averages = np.median(self.stacked("averages"), axis=0)
        spans = np.ptp(averages, axis=(0, 2))
        panels = figure.subplots(
            *self.grid, sharex=True, sharey=spans.max() < 20 * np.median(spans), squeeze=False
        ).ravel()
        for axes, name, waves in zip(panels, self.ch_names, averages.swapaxes(0, 1), strict=False):
            axes.axhline(0, color=GREY, linewidth=0.5)
            for index, label in ((0, "non-target"), (1, "target")):
                axes.plot(self.times, waves[index], color=colour(index), label=label)
            axes.set_title(name[:24], fontsize=9)
        for axes in panels[len(self.ch_names) :]:
            axes.set_visible(False)
        figure.supxlabel("seconds after the flash", fontsize=9)
        figure.supylabel("µV", fontsize=9)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)

    def scalp_maps(self, figure: Any) -> None:
        import mne

        averages = np.median(self.stacked("averages"), axis=0)
        name = next(name for name in ("colin27_1005", "standard_1005") if name in mne.channels.get_builtin_montages())
        montage = mne.channels.make_standard_montage(name)
        known = {channel_key(electrode): electrode for electrode in montage.ch_names}
        placed = [index for index, channel in enumerate(self.ch_names) if channel_key(channel) in known]
        if len(placed) < 5:
            raise Unsupported(f"a map needs 5 electrodes with standard names, and the data has {len(placed)}.")
        info = mne.create_info([known[channel_key(self.ch_names[index])] for index in placed], 100.0, "eeg")
        info.set_montage(montage, verbose="error")
        difference = (averages[1] - averages[0])[placed]
        limit = max(float(np.abs(difference).max()), 1e-9)
        moments = np.unique(np.linspace(0.15, 0.85, 6) * len(self.times) // 1).astype(int)
        panels = figure.subplots(1, len(moments), squeeze=False).ravel()
        for axes, moment in zip(panels, moments, strict=True):
            try:
                image, _ = mne.viz.plot_topomap(
                    difference[:, moment],
                    info,
                    axes=axes,
                    vlim=(-limit, limit),
                    cmap="RdBu_r",
                    contours=0,
                    extrapolate="local",
                    res=48,
                    show=False,
                )
            except (ValueError, RuntimeError) as error:
                raise Unsupported("the electrodes overlap or lie on a line, so no map can be interpolated.") from error
            axes.set_title(f"{self.times[moment]:.2f} s", fontsize=9)
        figure.colorbar(image, ax=panels, label="µV", shrink=0.7)

    def variance(self, figure: Any) -> None:
        shares, axes = self.stacked("variance").mean(axis=0), figure.subplots()
        components = np.arange(1, len(shares) + 1)
        axes.bar(components, shares, color=colour(0), label="each")
        axes.plot(components, shares.cumsum(), color=colour(1), label="cumulative")
        axes.set(xlabel="principal component of the epochs", ylabel="share of variance", ylim=(0, 1.02))
        axes.legend()

    def reliance(self, figure: Any) -> None:
        left, right = figure.subplots(1, 2, sharey=True)
        left.bar(range(len(self.ch_names)), self.stacked("by_channel").mean(axis=0), color=colour(0))
        left.set_xticks(
            range(len(self.ch_names)),
            [name[:12] for name in self.ch_names],
            rotation=90,
            fontsize=9 if len(self.ch_names) < 25 else 5,
        )
        left.set(ylabel="AUC lost when blanked")
        right.fill_between(self.times, self.stacked("by_time").mean(axis=0), step="mid", color=colour(0))
        right.set(xlabel="seconds after the flash, less the person's latency")
