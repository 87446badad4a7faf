"""Draw the pictures of the glossary and the tutorials, from simulated people: python scripts/draw_manual.py [NAME ...]

The names are act, study and speller. Each picture shows what p300dl itself gave, and goes to docs/figures.
"""

import logging
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import p300dl
from p300dl.datasets.simulator import HEADSETS, SimulatedPerson

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures"
SYMBOLS, TARGET = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_", 7
GROUPS = [*np.arange(36).reshape(6, 6), *np.arange(36).reshape(6, 6).T]
ORANGE, GREY = "#d95f02", "#9aa3ad"


def keep(picture: Path) -> None:
    """A palette makes the file a third of the size."""
    Image.open(picture).convert("RGB").quantize(128, dither=Image.Dither.NONE).save(FIGURES / picture.name)


def spelled(targets: list[int], n_rounds: int) -> tuple[list[list[int]], list[list[float]]]:
    """The last act's flashes, and the posterior after each, as anycap adapts to a strong simulated response."""
    random, person = np.random.default_rng(0), SimulatedPerson(HEADSETS["cap"], response=1.6, start=0.0)
    engine, time = p300dl.Engine("anycap", sfreq=256, ch_names=person.ch_names, adapt=True), 0.0
    for target in targets:
        flashes = [GROUPS[group].tolist() for _ in range(n_rounds) for group in random.permutation(12)]
        engine.push_marker({"event": "act_start", "candidates": 36}, time := time + 3)
        for lit in flashes:
            person.flash(time := time + 0.2, target in lit)
            engine.push_marker({"event": "flash", "lit": lit}, time)
        engine.push_marker({"event": "act_end"}, time)
        events = engine.push_signal(*person.samples(time + 2))
    return flashes, [event["posterior"] for event in events if event["event"] == "posterior"]


def act(folder: Path) -> None:
    n_rounds = 4
    flashes, posteriors = spelled([19, 17, 0, 8, 13, 4, TARGET], n_rounds)
    figure = Figure((9, 2.9), layout="constrained")
    grid, curves = figure.subplots(1, 2, width_ratios=(1, 2.9))
    for index, symbol in enumerate(SYMBOLS):
        colour = ORANGE if index == TARGET else "white" if index in GROUPS[1] else "#59616b"
        grid.text(index % 6, index // 6, symbol, color=colour, ha="center", va="center", size=13, weight="bold")
    grid.set(xlim=(-0.6, 5.6), ylim=(5.6, -0.6), xticks=[], yticks=[], facecolor="#14181d", aspect=1)
    grid.set(title="A flash", xlabel="The person attends to H")

    numbers, hits = np.arange(1, len(flashes) + 1), np.array([TARGET in lit for lit in flashes])
    curves.plot(numbers, np.delete(posteriors, TARGET, axis=1), color=GREY, lw=0.7)
    curves.plot(numbers, np.array(posteriors)[:, TARGET], color=ORANGE, lw=2.2, label="H")
    curves.plot([], color=GREY, lw=0.7, label="the other 35")
    curves.vlines(numbers, -0.13, -0.05, np.where(hits, ORANGE, GREY), lw=3)
    for number in range(n_rounds):
        curves.axvspan(12 * number + 0.5, 12 * number + 12.5, color="#eef1f4" if number % 2 else "white", zorder=0)
        curves.text(12 * number + 6.5, 1.08, f"round {number + 1}", ha="center")
    curves.set(xlim=(0.5, len(flashes) + 0.5), ylim=(-0.16, 1.2), xticks=[], yticks=[0, 0.5, 1])
    curves.set(
        title="An act (simulated)", xlabel="Flashes. The orange ones lit the H", ylabel="Chance of being the target"
    )
    curves.legend(loc="center right", frameon=False)
    figure.savefig(folder / "act.png", dpi=120)
    keep(folder / "act.png")


def study(folder: Path) -> None:
    """The averages and the first plot of the report, for the data and the run of docs/tutorials/study.md."""
    for person in range(4):
        p300dl.write_ny(p300dl.simulate(person, n_acts=10), folder / f"recordings/person-{person + 1}.npz")
    p300dl.inspect(folder / "recordings/person-1.npz", plot=folder / "averages.png")
    keep(folder / "averages.png")
    data = ("dataset=files", f"dataset.path={folder / 'recordings'}", "protocol=cross_subject", "protocol.test_acts=5")
    run = p300dl.train(
        *data, "model=conv1d", "logger=none", "export=false", "executor.workers=1", f"output_dir={folder / 'run'}"
    )
    shutil.copy(run.output_dir / "figures" / "by_rounds.svg", FIGURES / "study.svg")


def views_of(folder: Path, **options: Any) -> list[Any]:
    """All that a simulated run of the speller shows."""
    from p300dl.speller import session
    from p300dl.speller.display.views import Headless

    views: list[Any] = []

    class Watched(Headless):
        def flip(self, view: Any) -> float:
            if not views or view is not views[-1]:
                views.append(view)
            return super().flip(view)

    session.Headless = Watched  # type: ignore[misc]
    simulated: dict[str, Any] = {"simulate": True, "headless": True, "speed": math.inf, "response": 3, "voice": "none"}
    p300dl.spell(output=tempfile.mkdtemp(dir=folder), **simulated, **options)
    return views


def speller(folder: Path) -> None:
    """Views of simulated runs, as the window draws them."""
    os.environ["SDL_VIDEODRIVER"] = "dummy"
    import pygame

    from p300dl.speller.display.window import Window
    from p300dl.speller.settings import SpellerSettings

    def draw(name: str, views: list[Any], fits: Callable[[Any], object], **options: Any) -> None:
        settings, view = SpellerSettings.of(options | {"window": (960, 600)}), next(filter(fits, views))
        view = replace(view, status=replace(view.status, warnings=()), **{"goal": ""} if hasattr(view, "goal") else {})
        Window(settings.layout, settings.appearance, settings.prompts, central=settings.is_central).flip(view)
        pygame.image.save(pygame.display.get_surface(), folder / f"{name}.png")
        keep(folder / f"{name}.png")

    views = views_of(folder, copy="Good morning. Could you open the window?", then=["rest"])
    boards = [view for view in views if getattr(view, "lit", ())]
    draw("speller-signal", views, lambda page: getattr(page, "channels", ()))
    draw("speller", boards, lambda board: board.draft.text.endswith("THE W") and len(board.lit) > 3)
    draw("speller-rest", boards, lambda board: board.resting, theme="warm")
    boards = [view for view in views_of(folder, copy="Good morning", flashing="central") if getattr(view, "lit", ())]
    draw(
        "speller-central",
        boards,
        lambda board: board.draft.text == "GOOD" and board.wanted in board.lit,
        flashing="central",
    )


if __name__ == "__main__":
    logging.getLogger("p300dl").setLevel(logging.ERROR)
    pictures: dict[str, Any] = {picture.__name__: picture for picture in (act, study, speller)}
    if not set(sys.argv[1:]) <= set(pictures):
        sys.exit(__doc__)
    for name in sys.argv[1:] or pictures:
        with tempfile.TemporaryDirectory() as scratch:
            pictures[name](Path(scratch))
