"""``--simulate``, and the planner. The person follows the game's clock, so these games run as fast as they can."""

import itertools
import random
import re
import time

import numpy as np
import pytest
from gateway_support import assert_same_decisions, playing, serving
from support import ROOT

import p300dl

SURE = 0.9999
pytestmark = pytest.mark.usefixtures("clock_of_the_hub")


def planned_act(game, clock, *, target=None, passing_over=(), **start):
    """The decision, and what each flash lit."""
    planner = {"stop_at": SURE, "seed": 0} | start.pop("planner", {})
    act, flashes = game.ask("act_start", candidates=12, planner=planner, **start, time=next(clock))["act"], []
    if target is not None:
        game.send({"event": "target", "target": target, "time": next(clock)})
    for number in itertools.count():
        if not (lit := game.ask("next_flash", paced=True)["lit"]):
            break
        if number not in passing_over:
            game.send({"event": "flash", "lit": lit, "time": next(clock)})
            flashes.append(lit)
    game.send({"event": "act_end", "time": next(clock)})
    # A marker two seconds on brings the simulated signal there at once.
    game.send({"event": "round_end", "time": [next(clock) for _ in range(10)][-1]})
    return next(one for one in game.seen("decision") if one["act"] == act), flashes


@pytest.mark.parametrize("rules", [{}, {"stop_at": 0.5}], ids=["by default", "the planner's stop_at comes first"])
def test_planned_acts_find_what_the_person_wants_as_decode_does(player_file, rules, tmp_path):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in rules.items()]
    clock, path, prior = itertools.count(5e6, 0.2), tmp_path / "play.npz", [0, 0, 50, *[1] * 9]
    with (
        serving(player_file, "--simulate", "--response", 3, "--record", path, *flags) as gateway,
        playing(gateway) as game,
    ):
        acts = [
            planned_act(game, clock, attend=7),
            planned_act(game, clock, target=3, passing_over=(1, 4)),
            planned_act(game, clock, attend=11, prior=prior, planner={"max_lit": 2}),
        ]
    decisions, flashes = zip(*acts, strict=True)
    assert [(one["choice"], one["rejected"], one["simulated"]) for one in decisions] == [
        (n, False, True) for n in (7, 3, 11)
    ]
    assert (
        len(flashes[0]) < p300dl.Planner(12).max_flashes
        and max(map(len, flashes[2])) <= 2
        and min(map(min, flashes[2])) >= 2
    )
    assert_same_decisions(decisions, p300dl.decode(player_file, path, rules=p300dl.Rules(**rules)))
    assert min(one["confidence"] for one in decisions) >= SURE
    recording = p300dl.read(path)
    chances = recording.acts.chances
    assert recording.simulated and (chances[recording.acts.lit] > 0).all() and ((chances > 0) & (chances < 1)).any()


@pytest.fixture
def gateway(player_file, clock_of_the_hub):
    with serving(player_file, "--simulate", "--response", 3) as served:
        yield served


def test_an_act_that_nobody_attends_to_ends_and_is_rejected(gateway):
    with playing(gateway) as game:
        decision, flashes = planned_act(
            game, itertools.count(0, 0.2), attend="none", planner={"max_flashes": 60, "stop_at": 0.95}
        )
    assert (decision["rejected"], decision["proof"], len(flashes)) == (True, None, 60)


def test_a_new_player_gets_a_move_without_calibrating():
    clock, prior = itertools.count(0, 0.2), [1] * 9 + [0] * 3
    with serving("--simulate") as gateway, playing(gateway) as game:
        tries = (planned_act(game, clock, attend=4, prior=prior, planner={"stop_at": 0.95})[0] for _ in range(3))
        assert next(one["choice"] for one in tries if not one["rejected"]) == 4


@pytest.mark.parametrize("stop_at", [0.95, 0.01])
def test_an_act_that_ends_after_one_flash_is_rejected(gateway, stop_at):
    with playing(gateway) as game:
        decision, flashes = planned_act(game, itertools.count(0, 0.2), planner={"max_flashes": 1, "stop_at": stop_at})
    assert decision["rejected"] and len(flashes) == 1


@pytest.mark.parametrize("n_free", [2, 3])
def test_a_choice_among_few_is_proved_at_a_pace_that_holds_the_cap(gateway, n_free):
    with playing(gateway) as game:
        prior = [1] * n_free + [0] * (12 - n_free)
        decision, flashes = planned_act(game, itertools.count(0, 0.4), attend=1, prior=prior, full_proof=True)
        least_seconds = game.ask("next_flash")["least_seconds"]
    assert (decision["choice"], decision["rejected"], decision["proof"]) == (1, False, "full")
    assert np.diff([at for at, lit in enumerate(flashes) if 1 in lit]).min() * least_seconds >= 1 / 3


def test_a_client_that_does_not_pace_itself_gets_two_candidates_flashes_no_faster_than_the_cap(gateway):
    with playing(gateway) as game:
        game.ask("act_start", candidates=2, planner=True, time=0)
        start = time.monotonic()
        assert all(game.ask("next_flash")["lit"] for _ in range(4))
        assert time.monotonic() - start > 1


def test_a_flash_of_the_games_own_in_a_planned_act_has_no_part_in_the_proof(gateway):
    with playing(gateway) as game:
        game.ask("act_start", candidates=4, planner=True, attend=0, time=0)
        game.send(*({"event": "flash", "lit": [at % 4], "time": 0.2 * at} for at in range(1, 41)))
        game.send({"event": "act_end", "time": 10})
        (decision,) = game.seen("decision")
    assert decision["choice"] == 0 and decision["rejected"]


def test_events_carry_the_games_own_times_and_reach_every_client(gateway):
    with playing(gateway) as watcher, playing(gateway) as game:
        watcher.ask("status")
        decision, _ = planned_act(game, itertools.count(-50.0, 0.25))
        assert decision in watcher.seen("decision")
        assert watcher.ask("flash", lit=[0], time=0)["reason"] == "not_playing"
        assert watcher.ask("hello")["reason"] == "has_signal"
    times = [
        event["time"] for event in game.events if event["event"] == "posterior" and event["act"] == decision["act"]
    ]
    assert times == list(-49.75 + 0.25 * np.arange(len(times)))


@pytest.mark.parametrize("how", ["cancels", "leaves", "is replaced"])
def test_an_interrupted_act_is_neither_decided_nor_learned(how, player_file, tmp_path):
    flags = ("--simulate", "--response", 3, "--save-model", tmp_path / "me.onnx", "--record", tmp_path / "play.npz")
    with serving(player_file, *flags) as gateway, playing(gateway) as watcher:
        with playing(gateway) as game:
            act = game.ask("act_start", candidates=4, attend=0, time=0)["act"]
            order = np.random.default_rng(0).permuted(np.tile(range(4), (20, 1)), axis=1).ravel().tolist()
            game.send(*({"event": "flash", "lit": [lit], "time": 0.2 * at} for at, lit in enumerate(order, 1)))
            assert game.seen("posterior")[-1]["proof"] == "full"
            if how == "cancels":
                game.ask("act_cancel", time=16.1)
            elif how == "is replaced":
                watcher.ask("act_start", candidates=2, time=0)
                game.next("warning", reason="taken_over")
                assert game.ask("act_cancel", time=16.1)["event"] == "ok"  # it leaves the other's act alone
        watcher.next("warning", reason="other_clients", cleared=True)
        watcher.ask("round_end", time=5)
        assert [one["act"] for one in watcher.seen("cancelled")] == [act] and not watcher.seen("decision")
    assert not (tmp_path / "me.onnx").exists()
    assert not p300dl.decode(player_file, tmp_path / "play.npz")


def test_a_planned_acts_decision_waits_for_its_end_and_a_late_cancel_drops_it(gateway):
    clock = itertools.count(0, 0.2)
    with playing(gateway) as game:
        for ending, n_decisions in (("act_cancel", 0), ("act_end", 1)):
            game.ask("act_start", candidates=6, planner=True, time=next(clock))
            while lit := game.ask("next_flash")["lit"]:
                game.send({"event": "flash", "lit": lit, "time": next(clock)})
            assert game.seen("posterior")[-1]["proof"] and not game.seen("decision")
            game.send({"event": ending, "time": next(clock)})
            assert len(game.seen("decision")) == n_decisions


def test_the_person_answers_by_place(player_file, tmp_path):
    def signal(name, **start):
        with serving(player_file, "--simulate", "--record", tmp_path / name) as gateway, playing(gateway) as game:
            game.ask("act_start", candidates=3, attend=1, time=0, **start)
            game.send({"event": "flash", "lit": [0], "time": 1})
            game.ask("act_end", time=3)
        return p300dl.read(tmp_path / name).data

    left, again = (signal(name, positions=[[0, 0], [1, 0], [2, 0]]) for name in ("left.npz", "again.npz"))
    np.testing.assert_array_equal(left, again)
    assert not np.allclose(left, signal("right.npz", positions=[[2, 0], [1, 0], [0, 0]]))


def test_a_leap_of_the_games_clock_costs_no_more_than_a_pause(gateway):
    with playing(gateway) as game:
        decision, _ = planned_act(game, itertools.chain([0, 1e9], itertools.count(5, 0.2)), attend=4)
    assert decision["choice"] == 4


def test_status_grades_each_channel(gateway):
    with playing(gateway) as game:
        game.ask("round_end", time=0)
        status = game.ask("status", quality=True)
    assert (status["signal"], status["simulated"], status["calibrated"]) == ("live", True, True)
    assert [one["name"] for one in status["quality"]] == status["ch_names"]
    assert all(one["grade"] != "poor" and len(one["trace"]) > 100 for one in status["quality"])


def test_the_manuals_script_chooses_what_the_person_wants(gateway, capsys):
    script = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "gateway.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    script = script.replace("8765", str(gateway.port)).replace("time.monotonic()", "next(clock)")
    script = script.replace('send("act_end")', 'send("act_end"); send("round_end", time=17)')  # as in planned_act
    random.seed(0)
    exec(script.replace("time.sleep(0.35)", ""), {"clock": itertools.count(0, 0.35)})
    assert capsys.readouterr().out == "left\n"
