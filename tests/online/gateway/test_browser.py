"""The game and its client module in a real browser, on the clock of ``page_support.js``."""

import re
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
from gateway_support import PATIENCE, playing, serving
from support import ROOT

import p300dl
from p300dl.core.errors import P300Error
from p300dl.decoding.saving import ModelFile
from p300dl.online.gateway.access import GAME

pytestmark = pytest.mark.usefixtures("clock_of_the_hub")
CLEAR = ("--simulate", "--response", 3)
QUICK = "#acts=3&rounds=4&pause=0.05"
FLASH_NO_MORE = "() => (window.requestAnimationFrame = () => {})"
"""It holds an act where it is, for as long as the test needs."""


def expect(page, selector):
    from playwright.sync_api import expect

    return expect(page.locator(selector))


def text(page, selector, expected):
    expect(page, selector).to_contain_text(expected)


def enter(page, gateway, settings=QUICK):
    page.goto(gateway.page + settings)
    page.click("#accept")
    ready(page)


def ready(page):
    expect(page, "#play").to_have_attribute("aria-disabled", "false")


def in_act(page, count, action, button):
    """Press the button, and do something in the page during the first flash of the ``count``th act that follows."""
    page.evaluate(f"Promise.all([inAct({count}, {action}), document.getElementById('{button}').click()])")


def board(page):
    return page.evaluate("[...board.children].map((square) => square.dataset.piece)")


def sent(page, kind):
    return [message for message in page.evaluate("sent") if message["event"] == kind]


def test_a_player_is_warned_calibrates_and_plays_a_game(page, tmp_path):
    with serving(*CLEAR, "--token", "a b", "--record", tmp_path / "play.npz") as gateway:
        page.goto(f"{gateway.page}{QUICK}")
        text(page, "#warning", "seizure")
        assert not page.is_visible("#board")
        page.click("#accept")
        text(page, "#text", "needs its token")
        page.goto(f"{gateway.page}{QUICK}&token=a%20b")
        page.click("#accept")
        text(page, "#text", "needs no calibration")
        assert page.is_visible("#simulated")

        page.click("#calibrate")
        text(page, "#title", "Calibrated")
        text(page, "#text", re.compile(r"about \d+% of your choices"))
        page.evaluate("play.click(), board.children[6].click()")
        text(page, "#title", re.compile("wins|draw"))
        assert page.locator("#board button").nth(6).get_attribute("aria-label") == "bottom left sun"
    text(page, "#title", "Not connected")
    acts = p300dl.read(tmp_path / "play.npz").acts
    assert [rows.stop - rows.start for rows in acts.slices()][:3] == [36] * 3 and acts.candidates[6] == "bottom left"
    places = acts.positions_of(acts.slices()[-1])
    steps = (places - places[0]) / (places[1, 0] - places[0, 0])
    np.testing.assert_allclose(steps, [[column, row] for row in range(3) for column in range(3)], atol=0.01)


def test_the_board_outlasts_esc_a_hidden_tab_a_reload_and_a_restart(page, player_file):
    with serving(player_file, *CLEAR) as gateway:
        enter(page, gateway)
        in_act(page, 3, "pressEscape", "play")
        text(page, "#title", "Stopped")
        before = board(page)
        assert Counter(before) == {"sun": 2, "moon": 2, "": 5} and not page.locator(".lit").count()
        text(page, "#play", "Go on")
        in_act(page, 1, "hide", "play")
        ready(page)
        assert board(page) == before and len(sent(page, "act_cancel")) == 2
        page.reload()
        page.click("#accept")
        ready(page)
        in_act(page, 1, FLASH_NO_MORE, "play")
    text(page, "#title", "Not connected")
    assert board(page) == before and not page.locator(".lit").count()
    with serving(player_file, *CLEAR, "--port", gateway.port):
        ready(page)
        page.reload()
        page.click("#accept")
        page.click("#play")
        text(page, "#title", re.compile("wins|draw"))
    assert all(old in ("", new) for old, new in zip(before, board(page), strict=True))


def test_a_calibration_goes_on_after_esc_a_reload_and_a_restart(page, tmp_path):
    flags = (*CLEAR, "--save-model", tmp_path / "me.onnx")
    with serving(*flags) as gateway:
        enter(page, gateway)
        in_act(page, 2, "pressEscape", "calibrate")
        page.reload()
        page.click("#accept")
        text(page, "#calibrate", "1/3")
        ready(page)
        in_act(page, 2, "pressEscape", "calibrate")
        assert [one["target"] for one in sent(page, "target")] == [0, 5]
    text(page, "#title", "Not connected")
    with serving(*flags, "--port", gateway.port):
        page.click("#calibrate")
        text(page, "#title", "Calibrated")
    assert [one["target"] for one in sent(page, "target")] == [0, 5, 5]
    check = p300dl.load_model(tmp_path / "me.onnx").about["check"]
    assert (check["n_acts"], check["n_flashes"]) == (3, 3 * 36)


def test_a_calibration_that_a_restart_has_lost_starts_again_and_says_why(page):
    with serving(*CLEAR) as gateway:
        enter(page, gateway)
        in_act(page, 2, "pressEscape", "calibrate")
    text(page, "#title", "Not connected")
    with serving(*CLEAR, "--port", gateway.port):
        ready(page)
        in_act(page, 1, FLASH_NO_MORE, "calibrate")
        text(page, "#messages", re.compile("1 of 3.*--save-model", re.DOTALL))


STOP_THE_TIMERS = "new Promise((stopped) => (window.setTimeout = stopped)).then(() => {})"
"""It returns once the page has begun a wait, which will never end."""


def test_the_buttons_go_off_with_the_connection_and_not_at_the_next_poll(page):
    with serving(*CLEAR) as gateway:
        enter(page, gateway)
        page.evaluate(STOP_THE_TIMERS)
    text(page, "#title", "Not connected")
    assert [page.get_attribute(button, "aria-disabled") for button in ("#play", "#calibrate")] == ["true", "true"]


def test_a_second_press_on_stop_starts_nothing_and_the_focus_is_never_lost(page, player_file):
    with serving(player_file, *CLEAR) as gateway:
        enter(page, gateway)
        expect(page, "#play").to_be_focused()
        page.evaluate(f"void inAct(1, {FLASH_NO_MORE})")
        page.keyboard.press("Enter")
        page.wait_for_selector(".lit")
        expect(page, "#stop").to_be_focused()
        box = page.locator("#stop").bounding_box()
        page.mouse.click(box["x"] + 20, box["y"] + 20)
        text(page, "#title", "Stopped")
        page.mouse.click(box["x"] + 20, box["y"] + 20)
        page.keyboard.press("Enter")
        assert page.inner_text("#title") == "Stopped" and not page.locator(".lit").count()
        assert page.locator("#stop").bounding_box() == box
        expect(page, "#stop").to_be_focused()


def test_two_tabs_know_of_each_other_and_take_turns(new_page, player_file):
    first, second = new_page(), new_page()
    with serving(player_file, *CLEAR) as gateway:
        enter(first, gateway)
        enter(second, gateway)
        text(first, "#notices", f"also go to a page from http://127.0.0.1:{gateway.port}")
        for one, other in ((first, second), (second, first)):
            one.evaluate("() => { window.frames_ = requestAnimationFrame }")
            in_act(one, 1, FLASH_NO_MORE, "play")
            in_act(other, 1, "pressEscape", "play")
            text(one, "#text", "Another window or program is now using the headset")
            assert not one.locator(".lit").count() and "act_start" not in one.inner_text("#messages")
            one.evaluate("() => { window.requestAnimationFrame = frames_ }")
            ready(other)
        second.close()
        expect(first, "#notice-other_clients").to_have_count(0)
        with playing(gateway):
            text(first, "#notices", "also go to a program on this computer")


def test_a_player_who_looks_away_gets_three_tries_of_one_square_and_is_then_waited_for(page, player_file):
    with serving(player_file, "--simulate", "--response", 0, "--rounds", 3) as gateway:
        enter(page, gateway)
        page.evaluate("play.click(), board.children[7].click()")
        text(page, "#title", "Waiting for you")
        assert [one["attend"] for one in sent(page, "act_start")] == [7] * 3 and not any(board(page))

        page.click("#calibrate")
        text(page, "#title", "not clear enough")
        assert not re.search("AUC|marker", page.inner_text("#messages"))


def test_a_model_that_cannot_be_saved_is_not_announced_as_calibrated(page, tmp_path, monkeypatch):
    def full(*_):
        raise P300Error("No space left on device.")

    monkeypatch.setattr(ModelFile, "save", full)
    with pytest.raises(P300Error, match="No space"), serving(*CLEAR, "--save-model", tmp_path / "me.onnx") as gateway:
        enter(page, gateway)
        page.click("#calibrate")
        text(page, "#title", "could not be saved")


def test_stop_works_while_the_gateway_hangs_and_the_page_says_what_is_wrong(page, player_file, hang):
    with serving(player_file, *CLEAR) as gateway:
        enter(page, gateway)
        hang.at = "flash"
        page.click("#play")
        assert hang.began.wait(PATIENCE)
        page.click("#stop")
        assert page.inner_text("#title") == "Stopped"
        page.evaluate("ticks = 100")
        text(page, "#text", "does not answer")
        page.evaluate("ticks = 1")
        hang.end.set()
        ready(page)


def test_the_player_is_told_of_slow_frames_while_they_last(page, player_file):
    with serving(player_file, *CLEAR) as gateway:
        enter(page, gateway)
        for milliseconds, count in ((120, 1), (1000 / 60, 0)):
            page.evaluate(f"frameMilliseconds = {milliseconds}")
            in_act(page, 2, "pressEscape", "calibrate")
            assert page.locator("#notices >> text=too slowly").count() == count


@pytest.mark.parametrize("size", [(568, 320), (360, 640), (1366, 650)], ids=str)
def test_the_board_and_stop_are_in_sight_together(page, player_file, size):
    page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
    with serving(player_file, *CLEAR) as gateway:
        enter(page, gateway)
        in_act(page, 1, FLASH_NO_MORE, "play")
        for selector in ("#stop", "#board", "#title"):
            box = page.locator(selector).bounding_box()
            assert box["y"] >= 0 and box["y"] + box["height"] <= size[1] and box["x"] + box["width"] <= size[0]


FLASHING = """async ([method, candidates, rates]) => {
    const gateway = await (await import("./p300dl.js")).connect(`ws://${location.host}`);
    const names = [...Array(candidates).keys()].map(String), changes = [];
    const show = (lit) => {
        changes.push([performance.now() / 1000, lit]);
        frameMilliseconds = 1000 / rates[Math.floor(changes.length / 7) % rates.length];
    };
    frameMilliseconds = 1000 / rates[0];
    for (let act = 0; act < 2; act++) await gateway[method]({names, show, target: 0, attend: 0, rounds: 15});
    return changes;
}"""


@pytest.mark.parametrize(("method", "candidates"), [("practise", 1), ("practise", 2), ("select", 2), ("select", 4)])
def test_no_candidate_flashes_over_three_times_a_second_however_the_frame_rate_changes(
    page, player_file, method, candidates
):
    with serving(player_file, *CLEAR) as gateway:
        page.goto(gateway.page)
        changes = page.evaluate(FLASHING, [method, candidates, [8, 240, 30, 144]])
    onsets = [[time for time, lit in changes if candidate in lit] for candidate in range(candidates)]
    assert min(np.diff(times).min() for times in onsets) > 1 / 3
    assert np.diff([time for time, lit in changes if lit]).min() > 0.19


@pytest.mark.parametrize("rate", [60, 144])
def test_flashes_are_equally_long_and_each_has_its_marker_in_rounds_of_any_order(page, player_file, rate):
    with serving(player_file, *CLEAR) as gateway:
        page.goto(gateway.page)
        changes = page.evaluate(FLASHING, ["practise", 3, [rate]])
    starts = [at for at, (_, lit) in enumerate(changes) if lit]
    lengths = [changes[at + 1][0] - changes[at][0] for at in starts]
    np.testing.assert_allclose(lengths, round(0.1 * rate) / rate)
    flashes = sent(page, "flash")
    np.testing.assert_allclose([one["time"] for one in flashes], [changes[at][0] + 1 / rate for at in starts])
    rounds = np.reshape([one["lit"] for one in flashes], (30, 3))
    assert (np.sort(rounds) == [0, 1, 2]).all() and len(set(map(tuple, rounds))) == 6
    assert (rounds[1:15, 0] == rounds[:14, 2]).any()  # ruling that out would make some orders likelier than others


def test_the_games_types_hold():
    compiler = ROOT / "examples" / "javascript" / "node_modules" / "typescript" / "bin" / "tsc"
    if not shutil.which("node") or not compiler.exists():
        pytest.skip("needs Node.js, and npm install in examples/javascript")
    flags = ["--noEmit", "--allowJs", "--checkJs", "--strict", "--skipLibCheck", "--target", "es2023"]
    done = subprocess.run(["node", compiler, *flags, "game.js"], cwd=GAME, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


ESCAPE_AFTER_THE_LAST_FLASH = """() => {
    const request = requestAnimationFrame;
    let last = Infinity;
    onSent = ({event}) => event === "flash" && (last = performance.now());
    window.requestAnimationFrame = (callback) => {
        if (performance.now() < last + 800) return request(callback);
        window.requestAnimationFrame = request;
        pressEscape();
    };
}"""


def makers_page(which):
    if which == "released":
        return (ROOT / "tests" / "online" / "gateway" / "released_page.html").read_text(encoding="utf-8")
    return re.search(r"```html\n(.*?)```", (ROOT / "docs" / "games.md").read_text(encoding="utf-8"), re.DOTALL)[1]


@pytest.mark.parametrize("which", ["manual", "released"])
def test_a_makers_page_outlasts_a_refusal_a_restart_and_a_late_esc(page, site, player_file, which):
    folder, address = site
    shutil.copy(GAME / "p300dl.js", folder)
    with serving(player_file, *CLEAR) as gateway:
        example = makers_page(which).replace("8765", str(gateway.port)).replace("2000", "0")
        (folder / f"{which}.html").write_text(example, encoding="utf-8")
        page.goto(f"{address}/{which}.html")
        page.click("#go")
        text(page, "#text", "--allow-origin")
    page.click("#go")
    text(page, "#text", "Start p300dl serve")
    for _ in range(2):
        with serving(player_file, *CLEAR, "--port", gateway.port, "--allow-origin", address):
            page.click("#go")
            text(page, "#text", "You go to the")
            page.evaluate(ESCAPE_AFTER_THE_LAST_FLASH)
            page.click("#go")
            text(page, "#text", "No choice was made")
    assert len(sent(page, "act_cancel")) == 2
