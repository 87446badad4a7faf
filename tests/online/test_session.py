"""The live session that online, record, the gateway and the speller share."""

import os
import stat
from dataclasses import replace

import numpy as np
import pytest
from decoding_support import calibrated, person
from live_support import ScriptedSource
from support import acts_of, all_logits

import p300dl
from p300dl.decoding.saving import ModelFile, StateFile, starting_model
from p300dl.online.playback import markers_of
from p300dl.online.session import LiveSession
from p300dl.online.sources.source import SignalDescription


@pytest.fixture(scope="module")
def recording():
    return person(sitting=1, n_acts=2, n_rounds=6)


@pytest.fixture
def source(recording):
    return ScriptedSource(sfreq=recording.sfreq, ch_names=recording.ch_names, simulated=True)


def play(session, recording, start=0.0):
    """The events of a recording that arrives through the session's source, a second at a time."""
    events, stamps = [], start + np.arange(recording.data.shape[1]) / recording.sfreq
    for sample, marker in markers_of(recording):
        events += session.push_marker(marker, stamps[sample])
    for part in np.array_split(np.arange(len(stamps)), round(len(stamps) / recording.sfreq)):
        session.eeg.chunks.append((recording.data.T[part].astype(np.float32), stamps[part]))
        events += session.poll()
    return events + session.finish()


def of_kind(events, kind):
    return [event for event in events if event["event"] == kind]


def reasons(events):
    return [event["reason"] for event in of_kind(events, "warning")]


def test_decode_repeats_a_recording_from_the_model_that_it_keeps(source, recording, tmp_path):
    with LiveSession(source) as session:
        recorder = session.start_recording(tmp_path / "run.npz")
        session.start_decoding(p300dl.load_model("anycap"), adapt=True)
        live = of_kind(play(session, recording), "decision")
    assert recorder.models == [tmp_path / "run.start.onnx"]
    again = p300dl.decode(recorder.models[0], recorder.path, adapt=True)
    np.testing.assert_allclose(all_logits(again), all_logits(live), atol=1e-4)


def test_the_engine_and_the_recording_follow_a_stream_that_returns_at_another_rate(source, recording, tmp_path):
    first = acts_of(recording, 0)
    doubled = replace(first.acts, sample=2 * first.acts.sample)
    faster = replace(first, data=first.data.repeat(2, axis=1), sfreq=2 * first.sfreq, acts=doubled)
    with LiveSession(source) as session:
        session.start_recording(tmp_path / "run.npz")
        session.start_decoding(calibrated(), adapt=False)
        (before,) = of_kind(play(session, first), "decision")
        with session.diverted(None):  # as while a speller rests
            source.chunks.append(SignalDescription("scripted", faster.sfreq, first.ch_names))
            session.poll()
        assert reasons(session.poll()) == ["stream_changed"]
        (after,) = of_kind(play(session, faster, start=1000.0), "decision")
    assert np.corrcoef(before["logits"], after["logits"])[0, 1] > 0.99
    parts = [p300dl.read(tmp_path / name) for name in ("run.npz", "run-2.npz")]
    assert [(part.sfreq, len(part.acts)) for part in parts] == [(one.sfreq, len(one.acts)) for one in (first, faster)]
    assert parts[0].session == parts[1].session and (tmp_path / "run-2.start.onnx").exists()


def test_a_simulation_that_takes_a_real_streams_name_is_kept_from_the_real_persons_files(recording, tmp_path):
    source = ScriptedSource(sfreq=recording.sfreq, ch_names=recording.ch_names)
    with StateFile(tmp_path / "me.state") as file, LiveSession(source, files=[file]) as session:
        session.start_recording(tmp_path / "run.npz")
        session.start_decoding(starting_model(replace(calibrated(), about={}), [file], simulated=False))
        play(session, recording)
        real = file.path.read_bytes()
        source.chunks.append(SignalDescription("scripted", recording.sfreq, recording.ch_names, simulated=True))
        session.poll()
        play(session, recording, start=1000.0)
    assert file.path.read_bytes() == real
    assert [p300dl.read(tmp_path / name).simulated for name in ("run.npz", "run-2.npz")] == [False, True]


def test_a_lost_signal_is_announced_once_and_so_is_its_return(source):
    session, heard = LiveSession(source), []
    for source.silence in (0, 4, 5, 0, 0):
        heard += reasons(session.poll())
    assert heard == ["signal_lost", "signal_back"]


def test_a_full_disk_is_a_warning_and_then_a_failure_at_the_end(source, recording, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    file = ModelFile(tmp_path / "me.onnx")
    session = LiveSession(source, files=[file])
    session.start_recording(tmp_path / "run.npz")
    session.start_decoding(calibrated(), adapt=True, rules=p300dl.Rules(idle_prior=0))
    monkeypatch.setattr(os, "fsync", full)
    session.record_marker("note", 0.0)
    session.sync()
    events = play(session, recording)
    assert [reason for reason in reasons(events) if reason in ("recording", "saving")] == ["recording", "saving"]
    assert len(of_kind(events, "decision")) == 2
    for opened in (session, file):
        with pytest.raises(p300dl.P300Error, match="No space left"):
            opened.close()


def test_a_disk_that_is_full_from_the_start_leaves_no_journal_to_block_the_name(source, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    session = LiveSession(source)
    session.start_recording(tmp_path / "run.npz")
    monkeypatch.setattr(os, "fsync", full)
    session.start_decoding(calibrated())
    with pytest.raises(p300dl.P300Error, match="Make room on the disk"):
        session.close()
    assert not list(tmp_path.iterdir())


def test_what_is_learned_is_saved_as_it_goes_and_marked_as_simulated(source, recording, tmp_path):
    real = replace(calibrated(), about={})
    with ModelFile(tmp_path / "me.onnx") as file, LiveSession(source, files=[file]) as session:
        session.start_decoding(real, adapt=True, on_learned=(heard := []).append)
        play(session, recording)
        saved = p300dl.load_model(file.path)
        assert heard[-1].state.information == pytest.approx(saved.state.information)
        assert saved.about["simulated"] and saved.state.information > real.state.information
        assert session.use_model(real)
        assert p300dl.load_model(file.path).state.information == pytest.approx(real.state.information)


@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX file modes")
def test_a_recordings_files_are_their_owners_alone(source, recording, tmp_path):
    def modes():
        return {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()}

    with LiveSession(source) as session:
        session.start_recording(tmp_path / "run.npz")
        session.start_decoding(calibrated(), adapt=False)
        play(session, acts_of(recording, 0))
        assert modes() == {0o600}
    assert modes() == {0o600}


def test_a_stream_that_is_slower_than_it_states_is_decoded_at_the_right_samples_with_a_warning(source, recording):
    with LiveSession(source) as session:
        session.start_decoding(calibrated(), adapt=False)
        events = play(session, replace(recording, sfreq=0.9 * recording.sfreq))
    expected = p300dl.decode(calibrated(), recording, adapt=False)
    np.testing.assert_allclose(all_logits(of_kind(events, "decision")), all_logits(expected), atol=1e-4)
    assert reasons(events).count("wrong_rate") == 1


def test_a_counted_loss_skips_only_the_flashes_that_it_touches_and_is_a_break_in_the_recording(source, tmp_path):
    recording = person(n_acts=1)
    lost = recording.acts.sample[20] + np.arange(12)
    recording, source.fills_losses = replace(recording, data=recording.data.copy()), True
    recording.data[:, lost] = np.nan
    with LiveSession(source) as session:
        session.start_recording(tmp_path / "run.npz")
        session.start_decoding(calibrated(), adapt=False)
        skipped = of_kind(play(session, recording), "skipped")
    assert 1 <= len(skipped) <= 8 and {event["reason"] for event in skipped} == {"lost_samples"}
    stored, others = p300dl.read(tmp_path / "run.npz"), np.delete(recording.acts.sample, 20)
    assert (stored.breaks, np.isfinite(stored.data).all()) == ((lost[0],), True)
    assert stored.acts.sample.tolist() == (others - 12 * (others > lost[0])).tolist()


def test_a_recording_keeps_what_the_proof_of_attention_needs_and_the_places(source, tmp_path):
    places, chances = [[0, 0], [2, 0], [0, 1]], [0.5, 0.25, 0.25]
    start = {"event": "act_start", "candidates": 3, "positions": np.array(places), "full_proof": True}
    flash = {"event": "flash", "lit": [0], "chances": np.array(chances)}
    markers = [start, flash, {"event": "act_cancel"}, start, flash, {"event": "act_end"}]
    with LiveSession(source) as session:
        session.start_recording(tmp_path / "run.npz")
        for time, marker in enumerate(markers, 1):
            session.push_marker(marker, time)
        noise = np.random.default_rng(0).normal(0, 10, (2000, len(source.ch_names))).astype(np.float32)
        session.push_signal(noise, np.arange(2000) / source.sfreq)
    acts = p300dl.read(tmp_path / "run.npz").acts
    assert (len(acts.cancelled), len(acts.full_proof), acts.chances.tolist()) == (1, 2, [chances] * 2)
    assert acts.positions_of(slice(1, 2)).tolist() == places
