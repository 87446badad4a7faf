"""Calibrating in the connection, and the files that keep the person's model."""

import errno
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from gateway_support import assert_same_decisions, hello, playing, serving, session, stream
from support import acts_of

import p300dl
from p300dl.online.gateway import calibration_set
from p300dl.online.sources.source import EegChannels, SignalDescription


def calibrating_after(n_acts, recording, **options):
    """Targets for the first acts, a request to calibrate, and then the other acts with none."""
    n_targets = 0
    for message in stream(recording, targets=True, **options):
        n_targets += message["event"] == "target"
        if message["event"] != "target" or n_targets <= n_acts:
            yield message
        if message["event"] == "target" and n_targets == n_acts:
            yield {"event": "calibrate", "request": 7}


@pytest.mark.parametrize(("start", "chunk"), [("anycap", 64), ("standard8", 4000)])
def test_acts_after_a_calibration_are_decoded_by_the_model_that_calibrate_gives(start, chunk, tmp_path):
    recording, path = session(6), tmp_path / "me.onnx"
    flags = ("--eeg", "client", "--no-adapt", "--save-model", path)
    with serving(start, *flags) as gateway, playing(gateway) as game:
        game.send(hello(recording), *calibrating_after(4, recording, chunk=chunk))
        (result,), decisions = game.seen("calibration"), game.seen("decision")
        assert result["accepted"] and result["request"] == 7 and game.ask("status")["calibrated"]
        assert result["check"]["n_acts"] == 4 and result["saved"]
        assert f"{result['check']['accuracy_by_rounds']['5']:.0%}" in result["message"]
        assert_same_decisions(decisions[4:], p300dl.decode(path, acts_of(recording, 4, 5), adapt=False))
    assert_same_decisions(decisions[:4], p300dl.decode(start, recording, adapt=False)[:4])
    calibrated = p300dl.calibrate(recording, start, acts=4)
    assert_same_decisions(decisions[4:], p300dl.decode(calibrated, acts_of(recording, 4, 5), adapt=False))
    assert [one["target"] for one in game.events if one["event"] == "feedback"] == [0, 1, 2, 3]


def test_a_refused_request_leaves_the_open_act_alone(player_file):
    sent = list(stream(session(1)))
    with serving(player_file, "--eeg", "client") as gateway, playing(gateway) as game:
        game.send(hello(session(1)), *sent[:40])
        assert game.ask("calibrate")["reason"] == "no_targets"
        game.send(*sent[40:])
        assert len(game.seen("decision")[0]["logits"]) == 30


def test_a_state_goes_on_from_a_calibration(tmp_path):
    flags = ("anycap", "--eeg", "client", "--state", tmp_path / "me.state")
    with serving(*flags) as gateway:
        with playing(gateway) as game:
            game.send(hello(session()), *calibrating_after(4, session()))
            assert game.seen("calibration")[0]["accepted"]
        with playing(gateway) as game:
            game.send(hello(session()))
            assert game.ask("status")["calibrated"]


@pytest.mark.parametrize("flags", [[], ["--no-adapt"]], ids=["by default", "frozen"])
def test_what_adaptation_learns_is_on_the_disk_while_the_gateway_runs(flags, player_file, tmp_path):
    path = tmp_path / "me.onnx"
    with serving(player_file, "--eeg", "client", "--save-model", path, *flags) as gateway, playing(gateway) as game:
        game.send(hello(session(2)), *stream(session(2)))
        game.ask("finish")
        assert path.exists() != bool(flags)
    if not flags:
        assert not np.allclose(*(p300dl.decode(model, session(2))[0]["logits"] for model in (path, player_file)))


def test_the_same_command_goes_on_from_yesterdays_model_and_its_recording_can_be_repeated(player_file, tmp_path):
    path = shutil.copy(player_file, tmp_path / "me.onnx")
    flags = ("--eeg", "client", "--save-model", path, "--record", tmp_path / "play.npz")
    with serving(*flags) as gateway, playing(gateway) as game:
        game.send(hello(session(2)), *stream(session(2)))
        decisions = game.seen("decision")
    assert_same_decisions(decisions, p300dl.decode(player_file, session(2)))
    assert_same_decisions(decisions, p300dl.decode(tmp_path / "play.start.onnx", tmp_path / "play.npz"))
    assert (tmp_path / "me.before-1.onnx").read_bytes() == player_file.read_bytes() != path.read_bytes()


def test_a_simulation_never_writes_over_a_real_persons_model(tmp_path):
    path = p300dl.save_model(p300dl.calibrate(replace(session(), simulated=False), "anycap"), tmp_path / "me.onnx")
    before = path.read_bytes()
    with pytest.raises(p300dl.P300Error, match="real person"), serving("--simulate", "--save-model", path):
        pass
    with serving("--eeg", "client", "--save-model", path) as gateway, playing(gateway) as game:
        assert "real person" in game.ask(**hello(session()))["message"]
    assert path.read_bytes() == before


def test_a_model_that_cannot_be_written_is_said_so_at_once_and_at_the_end(tmp_path):
    path = tmp_path / "me.onnx"
    with pytest.raises(p300dl.P300Error, match=r"me\.onnx"):  # noqa: SIM117
        with serving("--eeg", "client", "--save-model", path) as gateway, playing(gateway) as game:
            path.mkdir()
            game.send(hello(session()), *calibrating_after(4, session()))
            (result,), (error,) = game.seen("calibration"), game.seen("error")
    assert result["accepted"] and result["saved"] is False and "could not be saved" in result["message"]
    assert error["reason"] == "saving"


def test_a_file_that_appears_under_the_models_name_is_left_alone(tmp_path):
    path = tmp_path / "me.onnx"
    with pytest.raises(p300dl.P300Error, match=r"me\.onnx"):  # noqa: SIM117
        with serving("--eeg", "client", "--save-model", path) as gateway, playing(gateway) as game:
            path.write_text("mine")
            game.send(hello(session()), *calibrating_after(4, session()))
            game.ask("status")
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    ("practice", "age", "simulated", "n_kept"),
    [(True, 0, True, 2), (False, 0, True, 0), (True, 4000, True, 0), (True, 0, False, 0)],
    ids=["kept", "not for a calibration", "too old", "another signal"],
)
def test_the_whole_acts_of_an_unfinished_calibration_outlast_a_restart(practice, age, simulated, n_kept, tmp_path):
    flags, kept = ("--eeg", "client", "--save-model", tmp_path / "me.onnx"), tmp_path / ".me.onnx.practice"
    sent = [message | {"practice": practice} for message in stream(session(3), targets=True)]
    sent.remove([message for message in sent if message["event"] == "act_end"][-1])
    with serving(*flags) as gateway, playing(gateway) as game:
        game.send(hello(session()), *sent)
        game.ask("status")
    assert kept.exists() == practice
    if practice:
        assert os.name == "nt" or kept.stat().st_mode & 0o077 == 0
        os.utime(kept, (kept.stat().st_mtime - age,) * 2)
    with serving(*flags) as gateway, playing(gateway) as game:
        game.send(hello(session()) | {"simulated": simulated}, *stream(session(1), targets=True))
        check = game.ask("calibrate")["check"]
    assert check["n_flashes"] == 30 * (n_kept + 1) and not kept.exists()


def test_an_unfinished_calibration_outlasts_a_recording_that_failed(tmp_path, monkeypatch):
    def full(journal):
        raise OSError(errno.ENOSPC, "No space left on device")

    flags = ("--eeg", "client", "--save-model", tmp_path / "me.onnx", "--record", tmp_path / "play.npz")
    with pytest.raises(p300dl.P300Error, match="--recover"), serving(*flags) as gateway, playing(gateway) as game:
        game.ask(**hello(session()))
        monkeypatch.setattr("p300dl.online.recorder.journal.Journal.check", full)
        game.send(*(message | {"practice": True} for message in stream(session(2), targets=True)))
        game.ask("status")
    assert (tmp_path / ".me.onnx.practice").exists()


def filled(recording, *, labelled):
    held = calibration_set.CalibrationSet(EegChannels(SignalDescription("test", 256.0, recording.ch_names)))
    for message in stream(recording, targets=True):
        if message["event"] == "signal":
            held.add_signal(np.array(message["samples"], np.float32), np.array(message["stamps"]))
        elif message["event"] != "target" or message["target"] in labelled:
            held.add_marker(message, message["time"])
    return held


def test_only_acts_with_a_target_are_held_with_their_own_signal():
    whole = session(15)
    held = filled(whole, labelled=[1])
    kept, expected = held.recording(), acts_of(whole, 1, 6, 11)
    assert len(held) == 3 and kept.data.shape[1] < 0.5 * whole.data.shape[1]
    np.testing.assert_array_equal(kept.data[:, kept.acts.sample], whole.data[:, expected.acts.sample])
    np.testing.assert_array_equal(held.recording(1).acts.lit, acts_of(whole, 11).acts.lit)


def test_old_acts_give_way_when_every_act_has_a_target(monkeypatch):
    monkeypatch.setattr(calibration_set, "MOST_SECONDS", 60)
    kept = filled(session(15), labelled=range(5)).recording()
    assert 40 < kept.data.shape[1] / 256 <= 64 and kept.acts.target[-1] == 4
    assert {rows.stop - rows.start for rows in kept.acts.slices()} == {30}


def test_acts_from_before_a_reset_of_the_clock_are_not_calibrated_on():
    with serving("--eeg", "client", "--no-adapt") as gateway, playing(gateway) as game:
        game.send(hello(session(1)), *stream(session(1), targets=True))
        assert game.ask("status")["labelled_acts"] == 1
        game.send(next(stream(session(1), start=0.0)))
        assert game.ask("status")["labelled_acts"] == 0


def test_targets_without_signal_calibrate_nothing():
    recording = replace(session(2), data=np.full_like(session(2).data, np.nan))
    with serving("anycap", "--eeg", "client") as gateway, playing(gateway) as game:
        game.send(hello(recording), *calibrating_after(2, recording))
        (result,) = game.seen("calibration")
        assert not result["accepted"] and result["message"] and not game.ask("status")["calibrated"]


def test_a_calibration_that_is_no_better_than_chance_replaces_no_model(player_file, tmp_path):
    path, recording = shutil.copy(player_file, tmp_path / "me.onnx"), session(5, response=0.0)
    with serving(path, "--eeg", "client", "--save-model", path) as gateway, playing(gateway) as game:
        game.send(hello(recording), *calibrating_after(4, recording))
        (result,) = game.seen("calibration")
        assert not result["accepted"] and "nothing was changed" in result["message"]
        assert_same_decisions(game.seen("decision"), p300dl.decode(player_file, recording))
    assert path.read_bytes() == player_file.read_bytes()
