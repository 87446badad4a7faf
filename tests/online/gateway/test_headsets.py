"""A signal from LSL or from a board, in real time."""

import json
import math
import time
import uuid
from types import SimpleNamespace

import numpy as np
import pytest
from gateway_support import PATIENCE, assert_same_decisions, playing, serving, session
from support import lines

import p300dl
from p300dl.online import session as live_session
from p300dl.online.gateway.options import KeepingOptions
from p300dl.online.gateway.player import Player
from p300dl.online.gateway.session import CalibratingSession
from p300dl.online.options import MarkerOptions
from p300dl.online.playback import markers_of
from p300dl.online.sources import lsl, search
from p300dl.online.sources.source import EegChannels, SignalDescription


def wait_for_signal(game, state="live", **asked):
    deadline = time.monotonic() + PATIENCE
    while (status := game.ask("status", **asked))["signal"] != state or (asked and not status["quality"]):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return status


def test_a_board_is_decoded_and_recorded(tmp_path):
    pytest.importorskip("brainflow")
    flags = ("--board", "synthetic", "--record", tmp_path / "play.npz")
    with serving(*flags) as gateway, playing(gateway) as game:
        assert wait_for_signal(game, quality=True)["simulated"]
        game.ask("clock", time=time.monotonic())
        start = time.monotonic()
        game.send({"event": "act_start", "candidates": 3, "names": ["a", "b", "c"], "time": start})
        game.send(*({"event": "flash", "lit": [number % 3], "time": start + 0.1 * number} for number in range(6)))
        game.send({"event": "act_end", "time": start + 0.6})
        decision = game.next("decision")
    assert len(decision["logits"]) == 6 and decision["name"] == "abc"[decision["choice"]]
    assert_same_decisions([decision], p300dl.decode("anycap", tmp_path / "play.npz"))


def test_a_stream_that_stops_is_reported_and_its_act_still_decided(player_file, monkeypatch):
    monkeypatch.setattr(live_session, "SILENCE_SECONDS", math.inf)
    name, recording = f"headset-{uuid.uuid4().hex}", session(1)
    with serving(player_file, "--eeg", name, "--wait", PATIENCE) as gateway, playing(gateway) as game:
        assert game.ask("status")["signal"] == "waiting"
        outlet = lsl.signal_outlet(name, 256.0, recording.ch_names, simulated=True)
        assert outlet.wait_for_consumers(PATIENCE)
        now = lsl.local_clock()
        game.ask("clock", time=now + 1000)
        game.send({"event": "act_start", "candidates": 2, "time": now + 995})
        game.send(*({"event": "flash", "lit": [lit], "time": now + at} for lit, at in ((0, 996), (1, 1030))))
        game.ask("act_end", time=now + 1030)
        outlet.push_chunk(recording.data[:, :2560].T.copy(), (now + np.arange(-2560, 0) / 256).tolist())
        assert game.next("posterior")["time"] == now + 996
        monkeypatch.setattr(live_session, "SILENCE_SECONDS", 0)
        game.next("warning", reason="signal_lost")
        game.next("decision")
        assert game.ask("status")["signal"] == "lost"
    assert "posterior" not in [event["event"] for event in game.events]


def test_nothing_is_planned_before_the_signal_has_started(player_file):
    with serving(player_file, "--eeg", "no-such-stream", "--wait", PATIENCE) as gateway, playing(gateway) as game:
        game.ask("act_start", candidates=4, planner=True, time=0)
        assert game.ask("next_flash")["reason"] == "no_signal"


def test_a_headset_that_never_appears_is_an_error_that_the_game_hears_of(player_file):
    with pytest.raises(p300dl.P300Error, match="no-such-stream"):  # noqa: SIM117
        with serving(player_file, "--eeg", "no-such-stream", "--wait", 0) as gateway:
            gateway.ended.exception(PATIENCE)


def test_a_stream_that_is_being_screened_has_appeared(monkeypatch):
    def screen(source):
        """The wait runs out between the first call and the second."""
        looks.append(source)
        return len(looks) > 2

    looks, name = [], uuid.uuid4().hex
    clock = SimpleNamespace(monotonic=lambda: 2 * PATIENCE * len(looks))
    monkeypatch.setattr(search, "time", clock)
    monkeypatch.setattr(search.Headset, "screen", screen)
    _outlet = lsl.signal_outlet(name, 256.0, ["Cz", "Pz"], simulated=True)
    with serving("--eeg", name, "--wait", PATIENCE) as gateway, playing(gateway) as game:
        assert wait_for_signal(game)["ch_names"] == ["Cz", "Pz"]


def test_markers_that_count_from_1_are_recorded_as_they_are_decoded(player_file, tmp_path):
    recording, path = session(1), tmp_path / "play.npz"
    options = {"markers": MarkerOptions(markers="game", first_id=1), "keeping": KeepingOptions(record=path)}
    eeg = EegChannels(SignalDescription("test", 256.0, recording.ch_names))
    with CalibratingSession(Player(model=p300dl.load_model(player_file), **options), eeg) as live:
        for sample, marker in markers_of(recording):
            if marker.get("lit") != [4]:  # with the last candidate, the markers would show how they count
                live.push_marker(json.dumps(marker | {"lit": [lit + 1 for lit in marker.get("lit", ())]}), sample / 256)
        live.push_signal(recording.data.T, np.arange(recording.data.shape[1]) / 256)
    np.testing.assert_array_equal(p300dl.read(path).acts.lit, recording.acts.lit[~recording.acts.lit[:, 4]])


def test_a_game_is_refused_where_its_ids_would_be_shifted(player_file):
    flags = ("--eeg", "none", "--markers", "none", "--first-id", 1)
    with serving(player_file, *flags) as gateway, playing(gateway) as game:
        assert "without --first-id 1" in game.ask("act_start", candidates=3, time=1.0)["message"]


def test_a_stream_that_returns_at_another_rate_is_followed(player_file):
    name, ch_names = f"headset-{uuid.uuid4().hex}", session().ch_names
    with serving(player_file, "--eeg", name, "--wait", PATIENCE) as gateway, playing(gateway) as game:
        for sfreq in (256.0, 128.0):
            outlet = lsl.signal_outlet(name, sfreq, ch_names, simulated=True)
            assert outlet.wait_for_consumers(PATIENCE)
            deadline = time.monotonic() + PATIENCE
            while game.ask("status").get("sfreq") != sfreq:
                assert time.monotonic() < deadline
                outlet.push_chunk(session().data[:, :8].T.copy())
                time.sleep(0.05)
            del outlet


def test_markers_may_come_from_lsl_too(player_file, capsys, monkeypatch):
    monkeypatch.setattr(live_session, "SILENCE_SECONDS", math.inf)
    name = f"replay-{uuid.uuid4().hex}"
    flags = ("--eeg", name, "--markers", f"{name}-markers", "--outlet", f"{name}-events", "--acts", 2, "--json")
    with serving(player_file, *flags, "--wait", PATIENCE) as gateway:
        p300dl.replay(session(2), speed=20, name=name, wait=PATIENCE)
        gateway.ended.result(PATIENCE)
    decisions = [event for event in lines(capsys.readouterr().out) if event["event"] == "decision"]
    assert [(one["choice"], len(one["logits"])) for one in decisions] == [(0, 30), (1, 30)]
