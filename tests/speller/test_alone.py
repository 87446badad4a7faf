"""What someone who is left alone depends on: help, the alarm, the switch, rest, and words that reach other programs."""

import shlex
import shutil
import sys
from pathlib import Path

import pytest

from p300dl import P300Error
from p300dl.online.engine import Engine
from p300dl.speller.display.views import CALL, LARGER, QUIT, UNDO, Board
from p300dl.speller.flow.rest import STEPS, TwoStepChoice
from p300dl.speller.stage.simulated_user import SimulatedUser


@pytest.fixture
def program(tmp_path):
    """A command that appends its standard input to a file, and a function that reads that."""
    script = "import sys; open(sys.argv[1], 'ab').write(sys.stdin.buffer.read())"
    command = shlex.join([sys.executable.replace("\\", "/"), "-c", script, "heard $(touch x); y"])
    return command, lambda: (tmp_path / "heard $(touch x); y").read_text(encoding="utf-8")


def on_credit(monkeypatch):
    """Let no act have full proof unless it was demanded."""
    push_signal, push_marker, demanded = Engine.push_signal, Engine.push_marker, [False]

    def weakened(events):
        return [one | {"proof": "credit"} if one.get("proof") and not demanded[0] else one for one in events]

    def marker(engine, text, time):
        demanded[0] = "full_proof" in text if "act_start" in text else demanded[0]
        return weakened(push_marker(engine, text, time))

    monkeypatch.setattr(Engine, "push_marker", marker)
    monkeypatch.setattr(Engine, "push_signal", lambda *call: weakened(push_signal(*call)))


def test_clearing_sending_and_ending_a_call_need_full_proof(speller, monkeypatch, program):
    on_credit(monkeypatch)
    run = speller(copy="A", then=["help", "help", "send", "clear"], on_send=program[0])
    assert (run.names[1:], run.text, program[1]()) == (["help"] * 3 + ["send"] * 2 + ["clear"] * 2, "", "A\n")
    demands = [marker.get("full_proof", False) for _, marker in run.markers if marker["event"] == "act_start"]
    assert demands == [False, False, False, True, False, True, False, True]


def test_a_call_that_is_not_confirmed_goes_on(speller, monkeypatch, wanting):
    on_credit(monkeypatch)
    wanting(lambda board: "help" if board.title[-2:] in (" 1", " 2") else None)
    run = speller(lambda views, key: {QUIT if views[-1].title.endswith(" 4") else key}, rounds=4)
    assert (run.names[:2], run.decisions[2]["rejected"], run.views[-1].status.calling) == (["help"] * 2, True, True)


def test_help_is_called_from_a_rest_and_reaches_beyond_the_room(speller, program):
    run = speller(profile="ada", copy="A", then=["rest", "help"], on_help=program[0])
    assert run.names == ["A", "rest"]
    assert any(view.status.calling and getattr(view, "resting", False) for view in run.views)
    assert program[1]() == "ada calls for help.\n"


def test_the_word_help_among_the_symbols_calls(speller):
    run = speller(symbols="YES,NO,HELP", copy="HELP")
    assert (run.text, "Calling for help." in run.lines) == ("HELP", True)


@pytest.mark.parametrize("stared_at", range(6))
def test_a_gaze_that_rests_on_one_dot_neither_wakes_nor_calls(stared_at):
    steps = TwoStepChoice()
    assert {steps.take({"rejected": False, "choice": stared_at}) for _ in range(9)} == {None}


def test_a_word_needs_its_two_dots_with_at_most_one_misfire_between():
    def words(*dots):
        steps = TwoStepChoice()
        return [steps.take({"rejected": dot is None, "choice": dot or 0}) for dot in dots][-1]

    first, second = STEPS["help"]
    assert [words(first, *[None] * count, second) for count in range(3)] == ["help", "help", None]
    assert words(first, 1, second) is None


@pytest.mark.parametrize("fault", ["silent", "flat"])
def test_a_lost_signal_sounds_the_alarm_until_it_is_back(speller, monkeypatch, program, fault):
    pull, began = SimulatedUser.pull, []

    def is_faulty(user):
        began[:] = began or [user._now]
        return 20 < user._now - began[0] < 65

    if fault == "silent":
        monkeypatch.setattr(SimulatedUser, "silence", property(lambda user: 9.0 * is_faulty(user)))
    else:
        monkeypatch.setattr(
            SimulatedUser, "pull", lambda user, *_: ((got := pull(user))[0] * (not is_faulty(user)), got[1])
        )
    run = speller(copy="QZJXK", on_help=program[0], wait=60, pause_after=0)
    assert (any(view.status.alarm for view in run.views), run.views[-1].status.alarm) == (True, False)
    assert (run.text, program[1]().count("the signal is lost")) == ("QZJXK", 1)


def test_a_speller_that_fails_says_so_beyond_the_room(speller, monkeypatch, program):
    monkeypatch.setattr("p300dl.speller.stage.flasher._DECISION_SECONDS", -1)
    with pytest.raises(P300Error, match="No decision"):
        speller(response=0, rounds=2, on_help=program[0])
    assert "the speller has stopped" in program[1]()


def test_a_switch_undoes_amid_the_flashes_and_calls(speller):
    pressed = []

    def keys(views, awaited):
        if isinstance(view := views[-1], Board) and view.lit and view.draft.text == "Q" and not pressed:
            pressed.append(True)
            return {UNDO, CALL}
        return {awaited}

    run = speller(keys, copy="QZ")
    assert (run.names, run.text, run.views[-1].status.calling) == (["Q", "Q", "Z"], "QZ", True)
    assert [marker["event"] for _, marker in run.markers].count("act_cancel") == 1


def test_on_another_page_the_switch_only_goes_back(speller):
    pressed = []

    def keys(views, awaited):
        if isinstance(view := views[-1], Board) and view.lit and view.grid.name == "more" and not pressed:
            pressed.append(True)
            return {UNDO}
        return {awaited}

    assert speller(keys, copy="Q;").names == ["Q", "more", "more", ";"]


def test_a_weak_response_is_named_and_larger_cells_are_offered_and_kept(speller):
    def keys(views, awaited):
        if not isinstance(view := views[-1], Board):
            return {awaited}
        if len(view.grid.cells) <= 12 and not view.resting:
            return {QUIT}
        return {LARGER} if view.resting and any("press L" in one for one in view.status.warnings) else set()

    run = speller(keys, profile="ada", model=None, seed=1, response=0.4, rounds=4, pause_after=10)
    assert any("response is weak" in line for line in run.lines)
    assert not any("obody attended" in line for line in run.lines)
    again = speller(lambda views, key: {QUIT if isinstance(views[-1], Board) else key}, profile="ada")
    assert len(again.views[-2].grid.cells) <= 12


def test_a_phrase_leaves_the_message_under_way_alone(speller):
    run = speller(copy="I hurt. Get the nur", then=["thank you", "speak"])
    said = [line.partition(": ")[2] for line in run.lines if line.startswith("Said")]
    assert (run.text, said) == ("I HURT. GET THE NUR", ["THANK YOU.", "I HURT. GET THE NUR"])
    assert (run.folder / "history.txt").read_text() == "THANK YOU.\n"


def test_the_text_reaches_a_program_as_text_and_failures_are_shown(speller, program, tmp_path, monkeypatch):
    speller(symbols="$(;,Ü,`rm`", copy="$(;,Ü,`rm`", then=["send"], on_send=program[0])
    assert (program[1](), (tmp_path / "x").exists()) == ("$(; Ü `rm`\n", False)
    warned = []
    monkeypatch.setattr("p300dl.speller.stage.alerts.log.warning", lambda _, message: warned.append(message))
    speller(copy="A", then=["copy", "send"], on_send=program[0].replace("import sys;", "raise SystemExit(3);"))
    assert "no clipboard" in warned[0] and warned[1:] == ["--on-send failed, with status 3."]
    with pytest.raises(P300Error, match="--on-help: there is no program"):
        speller(on_help="no-such-program now")


def test_a_kept_program_that_is_gone_is_a_warning(speller, tmp_path):
    ring = shutil.copy(sys.executable, tmp_path)
    speller(profile="ada", copy="A", on_help=shlex.quote(ring))
    Path(ring).unlink()
    run = speller(profile="ada", copy="B")
    assert run.text == "A\nB"
    assert any("--on-help: there is no program" in warning for warning in run.views[-1].status.warnings)


def test_a_fault_of_the_disk_is_shown_even_if_it_comes_at_rest(speller, monkeypatch):
    fault = {"event": "warning", "reason": "saving", "message": "The model is not being saved.", "cleared": False}
    push = Engine.push_marker
    monkeypatch.setattr(Engine, "push_marker", lambda *call: push(*call) + [fault] * ('"candidates": 6,' in call[1]))
    assert fault["message"] in speller(copy="A", then=["rest"]).views[-1].status.warnings
