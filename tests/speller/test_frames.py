"""Frame timing, on displays whose clocks the tests keep."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from p300dl.speller.display.frames import Pacer, flash_frames
from p300dl.speller.display.views import QUIT, Board
from p300dl.speller.layouts.cells import Layout
from p300dl.speller.settings import SpellerSettings
from p300dl.speller.sound.loudspeaker import Loudspeaker
from p300dl.speller.stage.alerts import Warnings
from p300dl.speller.stage.interface import Quit, UserInterface

GRID = Layout.of().first


class Display:
    """``refresh`` is in Hz, or None without vertical sync. A flip takes ``cost`` seconds."""

    def __init__(self, refresh, cost=0.001):
        self.refresh, self.cost, self.now, self.pressed, self.views = refresh, cost, 0.0, set(), []

    def clock(self):
        self.now += 1e-5
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def swap(self):
        self.now += self.cost
        if self.refresh:
            self.now = math.ceil(self.now * self.refresh) / self.refresh

    def pacer(self, stated=0):
        return Pacer(self.swap, stated, self.clock, self.sleep)

    def ui(self):
        """A user interface on this display, and the markers that it sends."""
        pacer, sent = self.pacer(), []
        screen = SimpleNamespace(
            rate=pacer.rate, flip=lambda view: self.views.append(view) or pacer.flip(), keys=lambda _: self.pressed
        )
        link = SimpleNamespace(is_simulated=False, poll=lambda *_: [], send=lambda *marker: sent.append(marker))
        return UserInterface(SpellerSettings.of({}), screen, link, Loudspeaker(), Warnings(), print), sent


@pytest.mark.parametrize("refresh", [59.94, 75, 144])
def test_the_refresh_rate_is_measured_not_believed(refresh):
    pacer = Display(refresh).pacer(stated=60)
    assert (pacer.vsync, pacer.rate) == (True, pytest.approx(refresh, rel=1e-3))


@pytest.mark.parametrize(("cost", "stated", "rate"), [(0.0001, 0, 60), (0.008, 0, 60), (0.001, 75, 75)])
def test_without_vsync_the_clock_sets_the_pace(cost, stated, rate):
    pacer = Display(None, cost).pacer(stated)
    assert not pacer.vsync
    np.testing.assert_allclose(np.diff([pacer.flip() for _ in range(50)]), 1 / rate, atol=1e-4)


def test_frames_do_not_hurry_after_a_stall():
    display = Display(None)
    pacer = display.pacer()
    display.sleep(0.5)
    assert np.diff([pacer.flip() for _ in range(10)]).min() > 0.016


@pytest.mark.parametrize(("rate", "frames"), [(60, (10, 2)), (144, (24, 5)), (30, (5, 1)), (22, (4, 1))])
def test_flashes_are_whole_frames(rate, frames):
    assert flash_frames(170, 30, rate) == frames


def test_a_marker_carries_the_time_of_its_first_flip():
    display = Display(60)
    ui, sent = display.ui()
    first = ui.now + 1 / 60
    ui.show(Board("", GRID, lit=(0, 1)), 10, marker={"event": "flash"})
    assert sent == [({"event": "flash"}, pytest.approx(first, abs=1e-4))]
    assert ui.now == pytest.approx(first + 9 / 60, abs=1e-4)


def test_dropped_frames_count_during_flashing_alone():
    display = Display(60)
    ui, _ = display.ui()
    for flashing in (False, True):
        display.sleep(3 / 60)
        ui.show(Board("", GRID, flashing=flashing), 10)
    assert (ui.n_frames, ui.n_dropped) == (10, 3)


def test_escape_takes_the_flash_off_the_very_next_frame():
    display = Display(60)
    ui, sent = display.ui()
    display.pressed = {QUIT}
    with pytest.raises(Quit):
        ui.show(Board("", GRID, lit=(0,)), 10, marker={"event": "flash"})
    assert ({view.title for view in display.views[1:]}, sent) == ({"Stopping"}, [])
