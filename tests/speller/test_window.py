"""The real window, on an X server, with real key presses."""

import os
import re
import shutil
import sys

import numpy as np
import pytest
from speller_support import Desktop, running, until

pytest.importorskip("pygame", reason='the extra "speller" is not installed')

import pygame

import p300dl
from p300dl.online.quality import judge_channel
from p300dl.speller.display.appearance import THEMES, Appearance, contrast_ratio
from p300dl.speller.display.keyboard import Keyboard
from p300dl.speller.display.typesetter import Typesetter, in_visual_order
from p300dl.speller.display.views import ACCEPT, CALL, GO_ON, QUIT, UNDO, Board, Page, Status
from p300dl.speller.display.window import Window
from p300dl.speller.layouts.cells import Layout
from p300dl.speller.layouts.file import shipped_layout
from p300dl.speller.layouts.prompts import Prompts
from p300dl.speller.writing.draft import Draft

pytestmark = pytest.mark.filterwarnings("ignore:no fast renderer")
FULL = shipped_layout("en")


@pytest.fixture
def desktop():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("Xvfb and xdotool are not installed")
    desktop = Desktop()
    yield desktop
    desktop.close()


def test_spelling_in_the_window_until_escape(desktop, personal, tmp_path):
    arguments = ("--profile", tmp_path, "--response", 3, "--copy", "QUIZ", "--model", personal, "--voice", "none")
    switch = ("--switch-help", "f5")
    with running("speller", "--simulate", *arguments, "--between", 1.5, *switch, env=desktop.env) as speller:
        desktop.answer("(simulated): Signal quality", "Return", speller)
        desktop.answer("photosensitive epilepsy", "y", speller)
        desktop.answer(": Spelling", "Return", speller)
        until(lambda: (np.asarray(desktop.picture().convert("RGB")) == 255).all(axis=2).any(), speller)
        until((tmp_path / "text.txt").exists, speller)
        desktop.press("F5")
        desktop.press("Escape")
        out, error = speller.communicate(timeout=60)
    assert speller.returncode == 0, error
    assert "Calling for help." in out
    assert re.search(r"Frames: [\d.]+ Hz.*\d+ dropped", out)
    (run,), rules = tmp_path.glob("runs/*"), p300dl.Rules(stop_at=0.95, stop_by="flash")
    offline = p300dl.decode(run / "calibrated.onnx", run / "spelling.npz", adapt=True, rules=rules)
    act, name = re.search(r"Act (\d+): (.+) \([\d.]+\)", out).groups()  # the first that was no misfire
    assert [(one["name"], one["rejected"]) for one in offline if one["act"] == int(act)] == [(name, False)]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_it_says_what_to_do(tmp_path):
    env = {key: value for key, value in os.environ.items() if not re.search("DISPLAY|SDL_|XDG_", key)}
    with running("speller", "--simulate", "-o", tmp_path, env=env) as speller:
        error = speller.communicate(timeout=60)[1]
    assert (speller.returncode, "--headless" in error, "Traceback" in error) == (1, True, False)


@pytest.fixture
def window(monkeypatch):
    """``window(**appearance)`` opens one, on no display."""
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")

    def opened(layout=FULL, central=False, **appearance):
        return Window(layout, Appearance(**{"window": (800, 500)} | appearance), Prompts(), central=central)

    yield opened
    pygame.quit()


def picture(window, view):
    """(x, y, colours)."""
    window.flip(view)
    return pygame.surfarray.array3d(pygame.display.get_surface()).astype(int)


def test_closing_the_window_quits(window):
    opened = window()
    pygame.event.post(pygame.event.Event(pygame.QUIT))
    assert opened.keys(None) == {QUIT}


def press(keyboard, key, kind=pygame.KEYDOWN, scancode=0):
    pygame.event.post(pygame.event.Event(kind, key=key, scancode=scancode))
    return keyboard.pressed()


def test_y_is_the_key_with_that_letter_on_it_under_any_keyboard_layout(window):
    window()
    keyboard = Keyboard(float, None, None)
    assert press(keyboard, ord("н"), scancode=pygame.KSCAN_Y) == {ACCEPT}
    assert press(keyboard, pygame.K_y, scancode=pygame.KSCAN_Z) == {ACCEPT}  # German
    assert press(keyboard, pygame.K_z, scancode=pygame.KSCAN_Y) == set()


def test_one_switch_undoes_when_tapped_and_calls_when_held(window):
    window()
    now = [0.0]
    keyboard = Keyboard(lambda: now[0], "Enter", "enter")
    assert (press(keyboard, pygame.K_RETURN), press(keyboard, pygame.K_RETURN, pygame.KEYUP)) == (set(), {UNDO})
    press(keyboard, pygame.K_RETURN)
    now[0] = 2.0
    assert (keyboard.pressed(), press(keyboard, pygame.K_RETURN, pygame.KEYUP)) == ({CALL}, set())
    assert (press(keyboard, pygame.K_SPACE), keyboard.labels[GO_ON]) == ({GO_ON}, "Space")
    for name, message in (("pedal", "no key has that name"), ("escape", "carer needs")):
        with pytest.raises(p300dl.P300Error, match=message):
            Keyboard(float, name, None)


def test_the_clipboard_gets_the_text(window):
    window().copy("FÜßE, НОГИ")
    assert pygame.scrap.get_text() == "FÜßE, НОГИ"


def test_every_central_flash_is_in_the_middle(window):
    opened, grid = window(central=True), FULL.first.suggesting(["UNCOMFORTABLE"])
    dark = picture(opened, Board("", grid))
    for candidate in range(len(grid.cells)):
        across, down = (picture(opened, Board("", grid, lit=(candidate,))) != dark).any(axis=2).nonzero()
        assert (np.abs(across - 400).max() < 140, np.abs(down - 250).max() < 60) == (True, True)


def test_mixed_directions_are_set_as_unicode_says():
    assert "|".join(in_visual_order("שלום (12) Ada Lee עולם")) == "עולם| |Ada| |Lee| |(12)| |שלום"


def test_long_texts_and_many_channels_stay_inside_the_window(window):
    layout, warned = Layout.of(symbols="Ja,Nein,Ich brauche bitte Hilfe,_"), Status(warnings=("Oz is flat. " * 50,))
    channels = tuple(judge_channel(f"E{index}", np.sin(np.arange(768.0) * index), 256) for index in range(64))
    opened = window(layout, text_size=2)
    for view in (
        Board("", layout.first, Draft("W" * 900 + " word" * 400), "WORD " * 200, lit=(2,), status=warned),
        Board("", FULL.first.suggesting(["W" * 40] * 6), lit=(5,), answer="yes " * 30),
        Page("Signal quality", ("",), channels=channels),
        Page("Too poor", ("A long story. " * 200,)),
    ):
        pixels = picture(opened, view)
        assert (pixels[-10:] == pixels[0, 0]).all()
        assert (pixels[:, -3:] == pixels[0, 0]).all()


@pytest.mark.parametrize(("n_words", "scroll"), [(100, 0), (400, -1)])
def test_the_text_s_first_letter_can_be_seen_at_once_or_by_scrolling(window, n_words, scroll):
    opened, status = window(), Status(scroll=scroll)
    one, other = (
        picture(opened, Board("", FULL.first, Draft(mark + " WORD" * n_words), status=status)) for mark in "12"
    )
    assert (one != other).any()


def test_a_flash_changes_its_own_cell_alone_and_more_with_contrast(window):
    changes = []
    for appearance in ({}, {"contrast": 1}, {"size": 0.5}):
        opened, grid = window(**appearance), FULL.first.suggesting(())
        change = np.abs(picture(opened, Board("", grid, lit=(0,))) - picture(opened, Board("", grid))).sum(axis=2)
        across, down = (np.ptp(places) for places in change.nonzero())
        assert (across < 80, down < 50) == (True, True)
        changes.append(change.sum())
    assert changes[2] < changes[0] / 2 < changes[1] / 4


@pytest.mark.parametrize("theme", THEMES)
def test_every_theme_can_be_read(theme):
    palette = THEMES[theme]
    assert contrast_ratio((0, 0, 0), (255, 255, 255)) == pytest.approx(21)
    assert contrast_ratio(Appearance(theme=theme).symbol, palette.cell) > 4.5
    assert all(
        contrast_ratio(*Appearance(theme=theme, contrast=share).flash_on(palette.cell)) > 3
        for share in np.linspace(0, 1, 11)
    )


def test_right_to_left_text_starts_on_the_right(window):
    opened = window()
    short, long = (picture(opened, Board("", FULL.first, Draft(text))) for text in ("שלום", "שלום עולם"))
    assert 400 < (short != long).nonzero()[0].max() < 720


def test_letters_that_no_font_has_are_named(window, monkeypatch):
    warnings = []
    monkeypatch.setattr("p300dl.speller.display.typesetter.log.warning", lambda _, missing: warnings.append(missing))
    monkeypatch.setattr(pygame.font, "match_font", lambda _: None)
    Typesetter().warn_of_missing(["A", "あ"])
    assert warnings[-1] == "あ"
    with pytest.raises(p300dl.P300Error, match="--font"):
        window(font="no such font")
