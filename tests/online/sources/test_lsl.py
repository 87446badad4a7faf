"""Real LSL streams, on loopback."""

import csv
import json
import math
import sys
import threading
import time
import uuid
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from speller_support import MUSE, outlet, running, until
from streams_support import stamped_on_arrival
from support import ON_FILES, acts_of, all_logits, cli, lines

import p300dl
from p300dl.online.options import SourceOptions
from p300dl.online.sources import lsl
from p300dl.online.sources.inlet import Inlet
from p300dl.online.sources.search import Search, open_source
from p300dl.online.sources.source import EegChannels

UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")


@pytest.fixture(autouse=True)
def _no_signal_counts_as_lost(monkeypatch):
    """These senders push markers before their signal, and on a slow machine the flashes would be given up."""
    monkeypatch.setattr("p300dl.online.session.SILENCE_SECONDS", math.inf)


def replay_into_online(model, recording, n_acts, *options):
    """The run ends on its last decision, and the replay stays until then, however slow the machine is."""
    name = uuid.uuid4().hex
    streams = ("--eeg", name, "--markers", f"{name}-markers", "--outlet", f"{name}-out", "--wait", 120)
    with running("online", model, *streams, "--acts", n_acts, *options) as online:
        published = Inlet(f"{name}-out", signal=False)
        published.wait(120)
        with running("replay", recording, "--speed", 40, "--name", name, "--wait", 120) as replay:
            _, first = until(lambda: published.pull_markers(1), replay)[0]
            out, error = online.communicate(timeout=240)
    assert online.returncode == 0, error
    events = lines(out)
    assert json.loads(first) == events[0]
    assert not [event for event in events if event["event"] == "skipped"]
    return [event for event in events if event["event"] == "decision"]


def test_training_decode_and_lsl_agree_on_real_eeg(real, tmp_path):
    people = ["dataset=ny", f"dataset.path={real('guger-7')}", "dataset.exclude=[4,5,8,9,10]"]
    p300dl.train(*people, *ON_FILES, "protocol=cross_session", "experiment=transfer", f"output_dir={tmp_path}")
    model, recording = tmp_path / "subjects" / "7" / "model.onnx", real("guger-7") / "subject_07_session_02.npz"
    with (tmp_path / "predictions_flashes.csv").open() as flashes, (tmp_path / "predictions_acts.csv").open() as acts:
        logits = [float(row["logit"]) for row in csv.DictReader(flashes) if row["subject"] == "7"]
        choices = [int(row["choice"]) for row in csv.DictReader(acts) if row["subject"] == "7"]
    live = replay_into_online(model, recording, len(choices), "--no-adapt")
    for decisions in (p300dl.decode(model, recording, chunk=7, adapt=False), live):
        assert [decision["choice"] for decision in decisions] == choices
        np.testing.assert_allclose(all_logits(decisions), logits, atol=1e-3)


def test_live_adaptation_equals_decoding_and_keeps_its_state(newcomer, newcomer_file, tmp_path):
    model, states = "anycap", (tmp_path / "state", tmp_path / "expected")
    live = replay_into_online(model, newcomer_file, 8, "--adapt", "--stop-at", "0.99", "--state", states[0])
    expected = p300dl.decode(model, newcomer, adapt=True, state=states[1], rules=p300dl.Rules(stop_at=0.99))
    np.testing.assert_allclose(all_logits(live), all_logits(expected), atol=1e-3)
    kept, wanted = (all_logits(p300dl.decode(state, acts_of(newcomer, 0))) for state in states)
    np.testing.assert_allclose(kept, wanted, atol=1e-3)
    assert not np.allclose(kept, all_logits(p300dl.decode(model, acts_of(newcomer, 0))), atol=1e-2)


def test_a_stream_in_volts_that_drops_and_returns_with_int32_markers(personal, newcomer):
    library, name = lsl.pylsl(), uuid.uuid4().hex
    marks = library.StreamOutlet(library.StreamInfo(f"{name}-m", "Markers", 1, 0, "int32", name))
    decided = threading.Semaphore(0)

    def amplifier():
        start = library.local_clock()
        for origin in (start, start + 60):
            info = library.StreamInfo(name, "EEG", 8, 250, "double64", "")
            info.set_channel_labels(list(newcomer.ch_names))
            info.set_channel_units("volts")
            eeg = library.StreamOutlet(info)
            eeg.wait_for_consumers(60), marks.wait_for_consumers(60)
            for code in (0x8005, 0x8101, 0x800B, 0x8006):
                marks.push_sample([code], origin + 3.2)
            eeg.push_chunk(newcomer.data[:, :1500].T.astype(float) * 1e-6, (origin + np.arange(1500) / 250).tolist())
            decided.acquire(timeout=60)
            del eeg

    threading.Thread(target=amplifier, daemon=True).start()
    logits = []
    for event in p300dl.run_online(personal, eeg=name, markers=f"{name}-m", outlet=None, adapt=False, timeout=40):
        if event["event"] == "decision":
            logits += event["logits"]
            decided.release()
            if len(logits) == 2:
                break
    assert logits == pytest.approx(
        p300dl.decode(personal, acts_of(newcomer, 0), adapt=False)[0]["logits"][:1] * 2, abs=1e-3
    )


@pytest.fixture
def connected():
    """An outlet in a list, so that a test can close it, and an inlet of it."""
    name = uuid.uuid4().hex
    outlets, inlet = [outlet(name, ["Cz"])], Inlet(name, signal=True)
    inlet.wait(60)
    return outlets, inlet


def test_stamps_from_this_machine_are_kept_exactly(connected):
    (eeg,), inlet = connected
    eeg.push_sample([1.0], 1234.5)
    assert inlet.pull(60)[1].tolist() == [1234.5]


def test_a_slow_listener_is_no_silent_stream(connected, monkeypatch):
    (eeg,), inlet = connected
    eeg.push_sample([1.0])
    inlet.pull(60)
    later = inlet._heard + 100
    monkeypatch.setattr("p300dl.online.sources.inlet.time", SimpleNamespace(monotonic=lambda: later))
    assert inlet.silence == 0
    inlet.pull()
    assert inlet.silence == pytest.approx(100)


def test_a_closed_stream_is_not_tried_while_it_is_still_listed(connected, monkeypatch):
    outlets, inlet = connected
    monkeypatch.setattr("p300dl.online.sources.inlet._FORGET_SECONDS", 600)
    monkeypatch.setattr(inlet, "offered", lambda: [inlet.info])
    monkeypatch.setattr(lsl.pylsl(), "StreamInlet", lambda *_, **__: pytest.fail("it was tried"))
    outlets.clear()
    until(lambda: inlet.pull() and inlet.lost_for)
    inlet._next_look = 0
    assert not inlet.connect()


def test_inlets_share_a_search_that_ends_with_the_last_of_them():
    first = Inlet("absent", signal=False)
    second, search = Inlet("absent", signal=True, beside=first), weakref.ref(first._resolver)
    first.close()
    assert second._resolver is search()
    second.close()
    assert search() is None


def namesake(kind, n_channels, sfreq):
    return lsl.pylsl().StreamInfo(f"{kind} of a device", kind, n_channels, sfreq, "float32", "device")


@pytest.mark.parametrize(
    ("early", "wanted", "signal"),
    [
        (("Markers", 1, 0), ("EEG", 8, 250), True),
        (("Markers", 1, 0), ("ExG", 8, 250), True),
        (("PPG", 3, 64), ("EEG", 5, 256), True),
        (("Accelerometer", 3, 52), ("TimeSeries", 8, 250), True),
        (("EEG", 8, 250), ("Markers", 1, 0), False),
        (("GYRO", 3, 52), ("Stimulations", 1, 0), False),
        (("EEG", 8, 250), ("EEG", 1, 250), False),
    ],
)
def test_a_namesake_of_another_kind_that_answers_first_is_passed_over(early, wanted, signal):
    early, wanted = namesake(*early), namesake(*wanted)
    assert lsl.choose([early], "device", signal=signal) is None
    assert lsl.choose([early, wanted], "device", signal=signal) is wanted


def test_a_signal_is_awaited_while_only_its_devices_markers_are_there():
    name, library = uuid.uuid4().hex, lsl.pylsl()
    senders = [library.StreamOutlet(library.StreamInfo(f"{name}-m", "Markers", 1, 0, "int32", name))]
    markers = Inlet(name, signal=False)
    markers.wait(60)
    with closing(Search(SourceOptions(eeg=name, wait=60), beside=markers)) as search:
        search._inlet._next_look = 0
        assert search.poll() is None
        senders.append(outlet(name, ["Cz"]))
        assert until(search.poll).ch_names == ("Cz",)


def test_a_named_signal_without_a_rate_is_refused():
    with pytest.raises(p300dl.P300Error, match="not a signal at a regular rate"):
        lsl.describe(lsl.choose([namesake("EEG", 8, 0)], "device", signal=True))


def test_channels_without_names_are_numbered(caplog):
    info = lsl.pylsl().StreamInfo("amplifier", "EEG", 2, 250, "float32", "amplifier")
    assert lsl.describe(info).ch_names == ("Channel 1", "Channel 2")
    assert "--ch-names" in caplog.text
    with pytest.raises(p300dl.P300Error, match="2 channels.*but --ch-names gives 1"):
        EegChannels(lsl.describe(info), SourceOptions(ch_names=["Cz"]))


def received(source, n_samples):
    chunks = []
    until(lambda: chunks.append(source.pull(0.1)) or sum(len(stamps) for _, stamps in chunks) >= n_samples)
    return (np.concatenate(column) for column in zip(*chunks, strict=True))


def test_bluemuse_gives_its_electrodes_on_lsl_s_clock():
    name = f"Muse-{uuid.uuid4().hex} EEG"
    stream = outlet(name, (*MUSE, "Secondary Timestamp (Base)"), source="LSLBridge")
    with open_source(SourceOptions(eeg=name, wait=60)) as source:
        stream.push_chunk(np.zeros((12, 6), np.float32), time.time())
        _, stamps = received(source, 12)
    assert (source.ch_names, stamps[0]) == (MUSE[:4], pytest.approx(lsl.local_clock(), abs=30))


def unicorn_info(name):
    return lsl.pylsl().StreamInfo(name, "Data", 17, 250, "float32", name)


@pytest.mark.parametrize(
    ("options", "names", "columns"),
    [
        ({}, UNICORN, range(8)),
        ({"channels": ["Pz", "1-2"]}, ("Pz", "Fz", "C3"), [4, 0, 1]),
        ({"ch_names": list("ABCDEFGH")}, tuple("ABCDEFGH"), range(8)),
        ({"channels": ["auto", "-Fz", "Counter"]}, (*UNICORN[1:], "Counter"), [*range(1, 8), 14]),
    ],
)
def test_a_unicorn_is_found_unasked_and_gives_its_eeg(options, names, columns):
    info = unicorn_info("My headset")
    assert lsl.choose([info], None, signal=True) is info
    eeg = EegChannels(lsl.describe(info), SourceOptions(**options))
    assert (eeg.ch_names, eeg.take(np.arange(17.0)[None])[0].tolist()) == (names, list(columns))


def test_a_declared_type_leaves_a_channel_out_unless_it_is_wanted():
    info = lsl.pylsl().StreamInfo("amplifier", "EEG", 3, 250, "float32", "amplifier")
    info.set_channel_labels(["Cz", "Thumb", "Right AUX"])
    info.set_channel_types(["EEG", "GSR", "EEG"])
    layout = lsl.describe(info)
    assert EegChannels(layout).ch_names == ("Cz",)
    assert EegChannels(layout, SourceOptions(channels=["auto", "thumb"])).ch_names == ("Cz", "Thumb")
    assert EegChannels(layout, needed=["Cz", "right aux"]).ch_names == ("Cz", "Right AUX")


def test_unnamed_channels_are_screened_by_their_signal_and_no_sample_is_lost(monkeypatch):
    name, random, library = uuid.uuid4().hex, np.random.default_rng(0), lsl.pylsl()
    sent = np.column_stack([np.arange(600) % 256, random.normal([0, 0, 1], [10, 10, 0.004], (600, 3))]).astype("f4")
    stream = library.StreamOutlet(library.StreamInfo(name, "EEG", 4, 250, "float32", name))
    monkeypatch.setattr("p300dl.online.sources.headset._PATIENCE_SECONDS", 60)
    threading.Thread(target=lambda: stream.wait_for_consumers(60) and stream.push_chunk(sent), daemon=True).start()
    with open_source(SourceOptions(eeg=name, wait=60)) as source:
        samples, _ = received(source, 600)
    assert source.ch_names == ("Channel 2", "Channel 3")
    np.testing.assert_array_equal(samples, sent[:, 1:3])


def test_a_game_gets_its_choice_from_a_unicorn_whose_gyroscopes_no_model_sees(newcomer, monkeypatch):
    """The game is BCI Essentials': it counts from 1, and listens for a stream of its own type."""
    name, library, person = uuid.uuid4().hex, lsl.pylsl(), replace(newcomer, ch_names=UNICORN)
    model, offered = p300dl.calibrate(person, acts=4), []
    monkeypatch.setattr("p300dl.online.live.for_channels", lambda own, names, _: offered.append(names) or own)
    eeg = library.StreamOutlet(unicorn_info(name))
    game = library.StreamOutlet(library.StreamInfo(f"{name}-m", "BCI_Essentials_Markers", 1, 0, "string", name + "m"))
    events = p300dl.run_online(model, eeg=name, markers=f"{name}-m", outlet=name, wait=60, timeout=60)
    with ThreadPoolExecutor(1) as pool, closing(events):
        decided = pool.submit(next, (event for event in events if event["event"] == "decision"))
        answers = Inlet(f"{name}-predictions", signal=False)
        answers.wait(60)
        assert eeg.wait_for_consumers(60) and game.wait_for_consumers(60)
        act, start = acts_of(person, 5).acts, library.local_clock()
        times, size = start + act.sample / 250, act.lit.any(axis=0).sum()
        game.push_sample(["Trial Started"], times[0] - 0.5)
        for stamp, lit in zip(times, act.lit, strict=True):
            game.push_sample([f"p300,s,{size},-1,{lit.argmax() + 1}"], stamp)
        game.push_sample(["Trial Ends"], times[-1] + 1)
        span = np.arange(act.sample[0] - 1000, act.sample[-1] + 500)
        samples = np.hstack([person.data[:, span].T, np.random.default_rng(0).normal(0, 300, (len(span), 9))])
        eeg.push_chunk(samples.astype(np.float32), stamped_on_arrival(start + span / 250, 10, [0, 0.001]).tolist())
        (_, answer), *_ = until(lambda: answers.pull_markers(1))
        assert decided.result()["choice"] == act.target[0]
    assert answers.info.type() == "BCI_Essentials_Predictions"
    assert (int(answer.partition(":")[0]), set(offered)) == (act.target[0] + 1, {UNICORN})


@pytest.mark.parametrize("flags", [(), ("--no-outlet",)])
def test_choices_are_not_published_unasked_and_a_waiting_game_is_named(
    newcomer, personal_file, capsys, monkeypatch, flags
):
    name, library, opened = uuid.uuid4().hex, lsl.pylsl(), []
    markers = library.StreamInfo(f"{name}-m", "Markers", 1, 0, "string", f"{name}-m")
    senders = [outlet(name, newcomer.ch_names, sfreq=250), library.StreamOutlet(markers)]
    decision = {"event": "decision", "prediction": "0:[0.9000 0.1000]"}
    monkeypatch.setattr(lsl, "string_outlet", lambda *stream: opened.append(stream))
    monkeypatch.setattr("p300dl.online.live._events", lambda *_: iter([decision]))
    status, out, error = cli(capsys, "online", personal_file, "--eeg", name, "--markers", f"{name}-m", *flags)
    senders.clear()
    assert (status, lines(out), opened) == (0, [decision], [])
    assert "Give --outlet p300dl" in error


def test_no_stream_is_an_error_that_says_what_to_do(capsys, personal_file):
    status, _, error = cli(capsys, "online", personal_file, "--eeg", "absent", "--wait", "0.2")
    assert status == 1
    assert "No EEG stream named absent" in error


def test_a_mistyped_option_is_named_before_any_stream_is_awaited():
    with pytest.raises(p300dl.P300Error, match="no option marker.*markers"):
        next(p300dl.run_online("anycap", eeg="absent", marker="game", wait=0.2))


def test_a_system_without_liblsl_is_told_so(tmp_path, monkeypatch):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('LSL binary library file was not found.')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pylsl", raising=False)
    with pytest.raises(p300dl.P300Error, match="liblsl, is missing.*Linux for ARM.*PYLSL_LIB"):
        lsl.pylsl.__wrapped__()
