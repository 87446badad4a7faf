"""``--eeg client``: the same decisions as from a file, whatever a client sends and however it behaves."""

import errno
import json
import socket
import struct

import numpy as np
import pytest
from gateway_support import PATIENCE, assert_same_decisions, hello, playing, serving, session, stream
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

import p300dl
from p300dl.datasets.simulator import HEADSETS
from p300dl.online.gateway import messages, outbox, server
from p300dl.online.recorder.journal import Journal


@pytest.fixture(scope="module")
def gateway(player_file):
    with serving(player_file, "--eeg", "client") as served:
        yield served


def markers_first(sent):
    return sorted(sent, key=lambda message: message["event"] == "signal")


@pytest.mark.parametrize(("chunk", "order"), [(12, list), (4000, list), (256, markers_first)])
def test_decisions_equal_those_of_decode(gateway, player_file, chunk, order):
    with playing(gateway) as game:
        game.send(hello(session()), *order(stream(session(), chunk=chunk)))
        assert_same_decisions(game.seen("decision"), p300dl.decode(player_file, session()))
    assert [event["event"] for event in game.events].count("posterior") == len(session().acts)
    assert not {event["event"] for event in game.events} & {"error", "skipped"}


def test_markers_may_come_before_hello_and_channels_in_any_order(gateway, player_file):
    sent = markers_first(stream(session()))
    n_markers = [message["event"] for message in sent].index("signal")
    for message in sent[n_markers:]:
        message["samples"] = [[0.0, *row[::-1]] for row in message["samples"]]
    with playing(gateway) as game:
        game.send(*sent[:n_markers], hello(session()) | {"ch_names": ["Battery", *session().ch_names[::-1]]})
        game.send(*sent[n_markers:])
        assert_same_decisions(game.seen("decision"), p300dl.decode(player_file, session()))


def test_without_a_model_it_decides_as_anycap_adapting_does_on_the_recording(tmp_path):
    flags = ("--stop-at", 0.9, "--display-latency", 8 / 256, "--record", tmp_path / "play.npz")
    names = ["north", "east", "south", "west", "<stay>"]
    with serving("--eeg", "client", *flags) as gateway, playing(gateway) as game:
        game.send(hello(session()), *(message | {"names": names} for message in stream(session())))
        decisions = game.seen("decision")
    rules = p300dl.Rules(stop_at=0.9)
    assert_same_decisions(decisions, p300dl.decode("anycap", tmp_path / "play.npz", rules=rules))
    assert [one["name"] for one in decisions] == [names[one["choice"]] for one in decisions]
    assert not list(tmp_path.glob("*.journal"))


def test_two_connections_are_decoded_apart(gateway, player_file):
    one, other = session(), session(2, response=1.0)
    with playing(gateway) as first, playing(gateway) as second:
        first.send(hello(one))
        second.send(hello(other), *stream(other))
        first.send(*stream(one))
        assert_same_decisions(first.seen("decision"), p300dl.decode(player_file, one))
        assert_same_decisions(second.seen("decision"), p300dl.decode(player_file, other))


def test_finish_decides_an_act_whose_signal_ends_early_and_hello_starts_anew(gateway):
    sent = list(stream(session(1)))[:-6]
    with playing(gateway) as game:
        for count in (0, 1):
            game.send(hello(session(1)), *sent)
            assert len(game.seen("decision")) == count
            game.send({"event": "finish"})
            assert [len(one["logits"]) for one in game.seen("decision")] == [30] * (count + 1)


START = {"event": "act_start", "candidates": 5, "time": 1}
HELLO = {"event": "hello", "sfreq": 256, "ch_names": list(HEADSETS["cap"])}
SIGNAL = {"event": "signal", "samples": [[1] * 8], "stamps": [1]}
BAD = [
    "", "{", "[1]", "null", b"\xff\xfe\x00", "[" * 100_000, "1" * 5000, {}, {"event": "flsh"}, {"event": ["flash"]},
    {"event": "flash", "lit": [0]}, {"event": "flash", "lit": 3, "time": 1}, {"event": "flash", "lit": [-1], "time": 1},
    {"event": "flash", "lit": [0], "time": "1"}, {"event": "flash", "lit": [0], "time": float("nan")},
    {"event": "flash", "lit": [0], "time": 1.7e12}, {"event": "flash", "lit": [0], "time": 10**400},
    {"event": "target", "time": 1}, START | {"candidates": 10**9}, START | {"prior": [1]}, START | {"prior": {"a": 1}},
    START | {"positions": [[0, 0]]}, START | {"planner": 3},
    START | {"planner": {"max_lit": 0}}, START | {"planner": {"positions": [[0, 0]]}},
    START | {"planner": {"seed": "x"}}, START | {"candidates": 2000, "planner": True}, {"event": "next_flash"},
    {"event": "hello"}, HELLO | {"sfreq": 1e9}, HELLO | {"sfreq": 1}, HELLO | {"ch_names": [1]},
    HELLO | {"ch_names": ["Cz"]}, {"event": "signal"}, SIGNAL | {"samples": [[1]]}, SIGNAL | {"samples": [["a"] * 8]},
    SIGNAL | {"samples": [[1] * 8, [1]], "stamps": [1, 2]}, SIGNAL | {"stamps": []}, SIGNAL | {"stamps": [None]},
    {"event": "calibrate", "acts": 0}, {"event": "calibrate"}, {"event": "clock"}, {"event": "status", "request": [1]},
]  # fmt: skip


def test_each_bad_message_gets_one_error_and_changes_nothing(gateway, player_file):
    with playing(gateway) as game:
        assert game.ask("signal", samples=[], stamps=[])["reason"] == "no_signal"
        game.send(hello(session()))
        for message in BAD:
            game.events.clear()
            game.socket.send(json.dumps(message) if isinstance(message, dict) else message)
            errors = game.seen("error")
            assert len(errors) == 1 and errors[0]["reason"] != "internal", (str(message)[:80], errors)
        game.send(*stream(session()))
        assert_same_decisions(game.seen("decision"), p300dl.decode(player_file, session()))
        game.send(START | {"time": 2000})
        assert "count from 0 to 4" in game.ask("flash", lit=[5], time=2000)["message"]


def test_a_fault_of_the_gateways_own_answers_its_request_and_the_game_goes_on(gateway, monkeypatch):
    with playing(gateway) as game:
        with monkeypatch.context() as patch:
            patch.setattr(messages, "description_of", lambda _: 1 / 0)
            assert game.ask(**HELLO)["reason"] == "internal"
        assert game.ask(**HELLO)["event"] == "ok"


def test_a_null_sample_costs_only_the_flashes_that_it_touches(gateway):
    sent = list(stream(session(1)))
    [message for message in sent if message["event"] == "signal"][25]["samples"][0][0] = None
    with playing(gateway) as game:
        game.send(hello(session(1)), *sent)
        assert 1 <= len(game.seen("skipped")) <= 5 and game.seen("decision")[0]["choice"] == 0


def test_an_oversized_message_gets_an_error_and_one_beyond_reading_closes(player_file, monkeypatch):
    monkeypatch.setattr(server, "MOST_READ_BYTES", 3 * messages.MOST_BYTES)
    with serving(player_file, "--eeg", "client") as gateway:
        with playing(gateway) as game:
            game.socket.send('{"event": "status"}'.ljust(messages.MOST_BYTES))
            assert game.next()["event"] == "status"
            game.socket.send('{"event": "status"}'.ljust(messages.MOST_BYTES + 1))
            assert game.next()["reason"] == "too_large"
            with pytest.raises(ConnectionClosed):
                game.socket.send(" " * 4 * messages.MOST_BYTES)
                game.next()
        with playing(gateway) as game:
            assert game.ask("status")["signal"] == "waiting"


def test_a_client_that_vanishes_leaves_its_recording_and_the_next_gets_another(player_file, tmp_path):
    sent = list(stream(session()))
    sent = sent[: 3 * len(sent) // 8]
    with serving(player_file, "--eeg", "client", "--record", tmp_path / "play.npz") as gateway:
        with playing(gateway) as game:
            game.send(hello(session()), *sent)
            game.ask("status")
            game.socket.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            game.socket.close_socket()
        with playing(gateway) as game:
            game.send(hello(session()), *stream(session()))
            assert len(game.seen("decision")) == 4
    n_samples = sum(len(message.get("stamps", ())) for message in sent)
    np.testing.assert_array_equal(p300dl.read(tmp_path / "play.npz").data, session().data[:, :n_samples])
    np.testing.assert_array_equal(p300dl.read(tmp_path / "play-2.npz").acts.sample, session().acts.sample)


def test_a_client_that_never_reads_loses_posteriors_and_no_decision(player_file, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_BYTES", 2**20)
    # So many candidates make events that fill the sockets' own buffers.
    sent = [message | {"candidates": 4000} for message in stream(session(3, n_rounds=8))]
    with serving(player_file, "--eeg", "client", "--no-adapt", "--acts", 3) as gateway:
        monkeypatch.setattr(server, "_FAREWELL_SECONDS", PATIENCE)
        with connect(gateway.url, proxy=None, max_queue=1, ping_interval=None) as slow:
            for message in (hello(session()), *sent):
                slow.send(json.dumps(message))
            assert gateway.stopping.wait(PATIENCE)
            events = [json.loads(text) for text in slow]
    kinds = [event.get("reason") if event["event"] == "warning" else event["event"] for event in events]
    assert kinds.count("decision") == 3 and "slow_client" in kinds and kinds.count("posterior") < 120


def test_a_full_disk_ends_the_recording_and_not_the_game(player_file, tmp_path, monkeypatch):
    def full(journal):
        raise OSError(errno.ENOSPC, "No space left on device")

    with (
        pytest.raises(p300dl.P300Error, match="--recover"),
        serving(player_file, "--eeg", "client", "--record", tmp_path / "play.npz") as gateway,
        playing(gateway) as game,
    ):
        game.ask(**hello(session(1)))
        monkeypatch.setattr(Journal, "check", full)
        game.send(*stream(session(1)))
        (error,), decisions, status = game.seen("error"), game.seen("decision"), game.ask("status")
    assert error["reason"] == "recording" and "--recover" in error["message"]
    assert len(decisions) == 1 and not status["recording"]
    assert (tmp_path / "play.journal").exists()
