"""The closed loop with a simulated person, in simulated time."""

import json
import shlex
from types import SimpleNamespace

import numpy as np
import pytest
from support import all_logits, cli, lines, targets

import p300dl
from p300dl.datasets.simulator import SimulatedPerson
from p300dl.online.engine import Engine
from p300dl.online.recorder import recorder
from p300dl.online.sources import lsl
from p300dl.speller.display.views import CALIBRATE, PAUSE, QUIT, Board
from p300dl.speller.settings import SpellerSettings
from p300dl.speller.sound.loudspeaker import Loudspeaker

SMALL = {"grid": (3, 3), "calibration_rounds": 4, "model": None}
RESEARCH = {"grid": (6, 6), "flashing": "rows_columns", "language": "none", "commands": False, "pause_after": 0}


def starts(run):
    return [marker for _, marker in run.markers if marker["event"] == "act_start"]


def decoded(run, capsys):
    """The decisions that the printed commands give."""
    commands = [shlex.split(line.split(": p300dl ")[1]) for line in run.lines if "p300dl decode" in line]
    return [decision for command in commands for decision in lines(cli(capsys, *command, "--json")[1])]


def outcomes(decisions):
    return [(one["name"], one["reason"], len(one["logits"]), round(one["confidence"], 3)) for one in decisions]


def test_a_new_profile_starts_at_once_and_writes_with_the_planner_and_completions(speller, capsys):
    run = speller(profile="ada", model=None, copy="Thank you, nurse")
    assert run.text == "THANK YOU, NURSE"
    assert {"THANK", "YOU", ","} <= set(run.names)
    assert not list(run.folder.glob("calibration*"))
    assert all(marker["rounds"] is False and np.ptp(marker["prior"]) > 0.05 for marker in starts(run))
    acts = p300dl.read(run.folder / "spelling.npz").acts
    assert np.isfinite(acts.chances).all(axis=1).sum() > 0 and (acts.chances[acts.lit] > 0).all()
    places = dict(zip(starts(run)[0]["names"], starts(run)[0]["positions"], strict=True))
    assert np.subtract(places["L"], places["A"]).tolist() == [1, 1]
    assert outcomes(decoded(run, capsys)) == outcomes(run.decisions)


def test_pages_speech_rest_calibration_and_help_need_no_key_and_decode_again(speller, capsys, monkeypatch):
    said = []
    monkeypatch.setattr(Loudspeaker, "say", lambda _, words: said.append(words))

    def keys(views, awaited):
        began = any(isinstance(view, Board) for view in views[:99])
        assert not (began and awaited)
        return {awaited}

    then = ["speak", "yes", "rest", "calibrate", "I am cold", "help"]
    run = speller(keys, copy="OK.", then=then, calibration_rounds=3)
    assert (run.text, said) == ("OK. I AM COLD.", ["OK.", "yes", "I AM COLD."])
    assert {"Resting", "Awake", "Calibrated"} <= {view.title for view in run.views}
    assert run.views[-1].status.calling
    assert (run.folder / "spelling-2.npz").exists()
    assert outcomes(decoded(run, capsys)) == outcomes(run.decisions)


def test_it_pauses_when_nobody_attends_and_wakes_only_when_they_return(speller, capsys):
    run = speller(copy="HI", away=100, pause_after=10, rounds=4)
    (paused,) = (line for line in run.lines if "paused" in line)
    (woke,) = (line for line in run.lines if "Awake" in line)
    unattended, resting = int(paused.split()[4]), int(woke.split()[2])
    assert (run.text, unattended < 120, 100 < unattended + resting < 190) == ("HI", True, True)
    recording = p300dl.read(run.folder / "spelling.npz")
    assert recording.data.shape[1] / recording.sfreq < 200
    assert outcomes(decoded(run, capsys)) == outcomes(run.decisions)


def test_a_rest_is_a_gap_in_the_recording_with_a_break_marker_in_it(speller, monkeypatch, caplog):
    journals, read = [], recorder.read_journal
    monkeypatch.setattr(recorder, "read_journal", lambda path: journals.append(read(path)) or journals[-1])
    run = speller(copy="A", then=["rest", "B"])
    stamps, markers = journals[-1].stamps, journals[-1].markers
    (after_gap,) = p300dl.read(run.folder / "spelling.npz").breaks
    (time,) = (time for time, marker in markers if json.loads(marker) == {"event": "break"})
    assert stamps[after_gap - 1] < time < stamps[after_gap]
    assert "samples were lost" not in caplog.text


def test_a_wrong_completion_is_taken_back_whole_and_is_then_thought_less_likely(speller, wanting):
    wanting(lambda board: board.grid.names[1 if board.title.endswith(" 1") else board.wanted])
    run = speller(copy="Q")
    wrong = run.decisions[0]["names"][1]
    assert (run.names, wrong in run.decisions[2]["names"][:2]) == ([wrong, "<", "Q"], False)


def test_a_lapse_misfires_and_a_mistake_is_deleted(speller, wanting):
    wanting(lambda board: {"1": "A", "2": None}.get(board.title[-1], board.grid.names[board.wanted]))
    run = speller(grid=(3, 3), copy="B", stop_at=0.999)
    assert (run.names, run.text) == (["A", "idle", "<", "B"], "B")


def test_calibration_ends_once_it_is_good_enough_but_a_given_word_is_copied_whole(speller):
    early, whole = (speller(**SMALL, copy="A", **how) for how in ({"calibrate": True}, {"calibration": "TRAIN"}))
    assert [len(targets(p300dl.read(run.folder / "calibration.npz"))) for run in (early, whole)] == [3, 5]


def test_without_a_response_calibration_is_too_poor_after_three_tries(speller, tmp_path):
    with pytest.raises(p300dl.P300Error, match="Calibration is too poor"):
        speller(**SMALL, calibration="TEA", response=0, seed=1, copy="A", output="run")
    assert len(p300dl.read(tmp_path / "run" / "calibration.npz").acts.slices()) == 9


def test_a_poor_calibration_on_offer_leaves_the_model_from_before(speller, personal):
    def keys(views, awaited):
        offers = [index for index, view in enumerate(views[:99]) if view.title == "Spelling"]
        if views[-1].title == "Spelling" and len(views) < 99 and len(offers) == 2:
            return {CALIBRATE}
        return {QUIT if views[-1].title.startswith("Spelling: ") and views[-1].lit else awaited}

    run = speller(keys, symbols="ABC", calibration_rounds=2, response=0)
    assert "Going on with the model from before." in run.lines
    assert p300dl.load_model(run.folder / "calibrated.onnx").about == p300dl.load_model(personal).about


def test_without_a_response_a_good_model_gives_up_in_time(speller):
    run = speller(**RESEARCH, rounds=2, response=0, copy="K")
    assert (run.text, len(run.decisions)) == ("", 12)


def test_a_muse_spells_from_its_own_four_channels(speller):
    run = speller(**SMALL, headset="muse", flashing="random", copy="TEA")
    assert (run.text, p300dl.load_model(run.folder / "personal.onnx").signal.channels) == (
        "TEA",
        ("TP9", "AF7", "AF8", "TP10"),
    )


def test_rows_and_columns_take_the_language_s_prior_too(speller, capsys):
    run = speller(**RESEARCH | {"language": "en"}, copy="QU")
    start = starts(run)[1]
    assert start["candidates"] == 36
    assert (run.text, start["names"][np.argmax(start["prior"])], "rounds" in start) == ("QU", "U", False)
    assert outcomes(decoded(run, capsys)) == outcomes(run.decisions)


def test_a_layout_in_another_script_spells_and_decodes_again(speller, tmp_path, capsys):
    (tmp_path / "ru.txt").write_text("[suggestion]\nД А Н ,\nЕ Т _ <", encoding="utf-16")
    run = speller(layout="ru.txt", copy="да, нет")
    assert run.text == (run.folder / "text.txt").read_text(encoding="utf-8").strip() == "ДА, НЕТ"
    assert outcomes(decoded(run, capsys)) == outcomes(run.decisions)


def test_the_engine_is_never_told_the_text_and_pace_changes_nothing(speller, monkeypatch):
    heard, push = [], Engine.push_marker
    monkeypatch.setattr(Engine, "push_marker", lambda *call: heard.append(json.loads(call[1])) or push(*call))
    options = {"symbols": "YES,NO,HELP", "flashing": "single", "copy": "no help"}
    fast, slow = speller(**options), speller(**options, speed=120)
    assert fast.text == "NO HELP"
    assert {marker["event"] for marker in heard} == {"act_start", "flash", "round_end", "act_end"}
    np.testing.assert_allclose(all_logits(fast.decisions), all_logits(slow.decisions), atol=1e-4)


def test_nothing_flashes_until_the_warning_is_accepted(speller, tmp_path):
    run = speller(lambda views, _: {QUIT} if len(views) > 200 else {"return", "p", "c", "s"})
    assert "epilepsy" in run.views[-2].title
    assert not any(isinstance(view, Board) for view in run.views)
    assert not list(tmp_path.iterdir())


def test_stopping_amid_flashes_keeps_the_recording(speller):
    def keys(views, awaited):
        return {QUIT if sum(bool(getattr(view, "lit", ())) for view in views) == 9 else awaited}

    run = speller(keys, **SMALL, calibrate=True)
    assert (run.text, len(p300dl.read(run.folder / "calibration.npz").acts)) == ("", 9)


def test_free_spelling_pauses_and_goes_on_until_it_is_stopped(speller, wanting, monkeypatch):
    def keys(views, awaited):
        board = views[-1] if isinstance(views[-1], Board) else None
        return {QUIT if board and len(board.draft.text) == 2 else PAUSE if board and board.lit else awaited}

    monkeypatch.setattr(SpellerSettings, "goal", ())
    wanting(lambda board: "HI"[len(board.draft.text)])
    run = speller(keys, stop_at=0.999)
    assert (run.text, "Paused" in {view.title for view in run.views}) == ("HI", True)
    assert set(targets(p300dl.read(run.folder / "spelling.npz"))) == {-1}


def test_a_warning_stays_on_the_screen_until_it_clears(speller, monkeypatch):
    push, flat = Engine.push_marker, {"event": "warning", "reason": "flat", "channel": "Oz", "message": "Oz is flat."}
    news = [[flat], [flat | {"channel": "Cz", "message": "Cz is flat."}], [flat | {"cleared": True}]]
    monkeypatch.setattr(
        Engine, "push_marker", lambda *call: push(*call) + (news.pop(0) if "act_start" in call[1] else [])
    )
    run = speller(**RESEARCH, copy="ABC", stop_at=0.999)
    shown = dict.fromkeys(view.status.warnings for view in run.views)
    assert list(shown) == [(), ("Oz is flat.",), ("Oz is flat.", "Cz is flat."), ("Cz is flat.",)]


def test_nothing_goes_out_on_lsl_unless_it_is_asked_for(speller, monkeypatch):
    opened, pushed = [], []
    outlet = SimpleNamespace(
        push_sample=lambda sample, _: pushed.append(json.loads(sample[0])), push_chunk=lambda *_: 0
    )
    for kind in ("string_outlet", "signal_outlet"):
        monkeypatch.setattr(lsl, kind, lambda name, *_, **__: opened.append(name) or outlet)
    speller(copy="A")
    assert opened == []
    run = speller(copy="A", outlet=True)
    assert (len(opened), [marker["event"] for marker in pushed]) == (2, [marker["event"] for _, marker in run.markers])


@pytest.mark.parametrize("flashing", ["planner", "central"])
def test_the_simulated_person_looks_at_the_place_that_the_engine_is_told(speller, monkeypatch, flashing):
    gazes, look = [], SimulatedPerson.look
    monkeypatch.setattr(SimulatedPerson, "look", lambda *call: gazes.append(call[1:]) or look(*call))
    start = starts(speller(copy="Q", flashing=flashing))[0]
    assert gazes[0] == (start.get("positions"), start["names"].index("Q"))


def test_larger_cells_spell_the_same_text_in_two_steps(speller):
    run = speller(large_cells=True, copy="QZ 7", then=["speak"])
    assert (run.text, run.names[:2]) == ("QZ 7", ["J K L M N O P Q R", "Q"])
    assert all(start["candidates"] <= 12 and "help" in start["names"] for start in starts(run))


def test_the_central_speller_reaches_everything_one_symbol_at_a_time(speller, capsys):
    then = ["speak", "calibrate", "rest", "help"]
    run = speller(flashing="central", copy="Thank you", then=then, calibration_rounds=3)
    assert (run.text, {"THANK", "YOU", "speak", "rest"} <= set(run.names)) == ("THANK YOU", True)
    assert ("Calibrated" in {view.title for view in run.views}, "Calling for help." in run.lines) == (True, True)
    assert not any("positions" in start for start in starts(run))
    flashes = [(time, marker) for time, marker in run.markers if marker["event"] == "flash"]
    assert {len(marker["lit"]) for _, marker in flashes} == {1}
    assert np.diff([time for time, _ in flashes]).min() > 1 / 3
    offered = {view.grid.names[view.offered] for view in run.views if getattr(view, "offered", None) is not None}
    assert {"THANK", "YOU"} <= offered
    assert all(len(set(map(str.lower, start["names"]))) == start["candidates"] for start in starts(run))
    assert outcomes(decoded(run, capsys)) == outcomes(run.decisions)


def most_in_a_second(run):
    """Of one cell's flashes."""
    flashes = [(time, marker["lit"]) for time, marker in run.markers if marker["event"] == "flash"]
    by_cell = (np.array([time for time, lit in flashes if cell in lit]) for cell in range(64))
    return max(((times >= start) & (times <= start + 1)).sum() for times in by_cell for start in times)


@pytest.mark.parametrize("flashing", ["planner", "rows_columns", "single", "random"])
@pytest.mark.parametrize("true_rate", [60, 240])
def test_no_cell_flashes_four_times_in_a_second_even_if_frames_speed_up(speller, monkeypatch, flashing, true_rate):
    clock = iter(lsl.local_clock() + np.arange(10**6) / true_rate)
    monkeypatch.setattr("p300dl.speller.display.views.Headless.flip", lambda *_: float(next(clock)))

    def keys(views, awaited):
        return {QUIT if len(views) > 500 else awaited}

    fast = {"flash_ms": 30, "gap_ms": 20, "contrast": 1, "between": 1.5, "rounds": 30, "language": "none"}
    run = speller(keys, symbols="YES,NO", flashing=flashing, response=0, **fast)
    assert most_in_a_second(run) == 3


def test_no_file_in_the_output_folder_is_changed(speller, tmp_path):
    (tmp_path / "text.txt").write_text("mine")
    run = speller(copy="A", output=tmp_path)
    assert [(tmp_path / name).read_text() for name in ("text.txt", "text-2.txt")] == ["mine", "A\n"]
    with pytest.raises(p300dl.P300Error, match="never overwritten"):
        speller(copy="A", output=run.folder)
