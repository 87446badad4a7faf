"""Runs of the speller that need neither LSL nor real time."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest

import p300dl
from p300dl.speller import session
from p300dl.speller.display.views import Board, Headless
from p300dl.speller.stage import simulated_user
from p300dl.speller.stage.link import Link

STRONG = {"simulate": True, "headless": True, "speed": math.inf, "response": 3}


@pytest.fixture(scope="session")
def personal(tmp_path_factory):
    """The model of the person whom ``speller`` simulates."""
    folder = tmp_path_factory.mktemp("personal")
    p300dl.spell(**STRONG, grid=(6, 6), calibration="CAT", calibration_rounds=4, copy="A", voice="none", output=folder)
    return folder / "personal.onnx"


@pytest.fixture
def speller(personal, tmp_path, monkeypatch):
    """``speller(**options)`` runs a person with a strong response and a good model, and ``keys`` presses keys.

    That is a function of the views so far and the awaited key. The result also has the ``views``, the ``lines`` that
    were said, and the ``markers`` that were sent.
    """
    sent, send = [], Link.send
    monkeypatch.setattr(
        Link, "send", lambda link, marker, time: sent.append((time, marker)) or send(link, marker, time)
    )
    monkeypatch.setattr(simulated_user, "_LAPSE", 0.0)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("P300DL_PROFILES", str(tmp_path / "profiles"))
    monkeypatch.setenv("SDL_AUDIODRIVER", "none-at-all")

    def run(keys=lambda views, awaited: {awaited}, **options):
        views, lines = [], []

        class Scripted(Headless):
            def flip(self, view):
                if not views or view is not views[-1]:
                    views.append(view)
                return super().flip(view)

            def keys(self, awaited):
                return keys(views, awaited)

        monkeypatch.setattr(session, "Headless", Scripted)
        sent.clear()
        given = {name: value for name, value in (STRONG | {"model": personal} | options).items() if value is not None}
        done = p300dl.spell(say=lines.append, **given)
        names = [decision["misfire"] or decision["name"] for decision in done.decisions]
        return SimpleNamespace(**vars(done), names=names, views=views, lines=lines, markers=list(sent))

    return run


@pytest.fixture
def wanting(monkeypatch):
    """``wanting(choose)`` lets the person attend to ``choose(board)``, a cell's name or None, whatever the task."""
    see = simulated_user.SimulatedUser.see

    def give_own_mind(choose):
        def own_mind(self, view, time):
            if isinstance(view, Board) and view.lit and not view.calibrating:
                name = choose(view)
                view = replace(view, wanted=view.grid.names.index(name) if name else None)
            see(self, view, time)

        monkeypatch.setattr(simulated_user.SimulatedUser, "see", own_mind)

    return give_own_mind
