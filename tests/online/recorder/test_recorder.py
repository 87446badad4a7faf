"""Recording real LSL streams on loopback, and recovering from crashes."""

import json
import signal
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from live_support import ScriptedSource
from speller_support import MUSE, outlet, running, until
from support import cli

import p300dl
from p300dl.online.options import MarkerOptions, RecordingOptions
from p300dl.online.recorder import journal
from p300dl.online.recorder.recorder import Recorder
from p300dl.online.sources import lsl
from p300dl.online.sources.inlet import Inlet

ROWS = ([0, 1], [2, 3], [0, 2], [1, 3])
DIALECTS = {
    "ours": (
        [json.dumps({"event": "act_start", "candidates": 4}), '{"event": "target", "target": 2}'],
        [[json.dumps({"event": "flash", "lit": lit})] for lit in ROWS],
    ),
    "openvibe": ([0x8102, 0x8103, 0x8005], [[0x8101 + label, 0x800B] for label in range(4)]),
    "essentials": (["Trial Started"], [[f"p300,m,4,2,{first},{second}"] for first, second in ROWS]),
}


def counting(start, stop, n_channels=2):
    """Every channel holds its sample's index, so that a shift, a loss or a duplicate shows."""
    return np.repeat(np.arange(start, stop, dtype=np.float32)[:, None], n_channels, axis=1)


def one_act(dialect, start):
    """(time, marker): four flashes, at samples 256, 320, 384 and 448."""
    opening, flashes = DIALECTS[dialect]
    timed = [(start + 1 + index / 4, marker) for index, own in enumerate(flashes) for marker in own]
    return [(start + 0.5, marker) for marker in opening] + timed


def streams(ch_names=("Cz", "Pz"), marker_format="string", **options):
    name, library = uuid.uuid4().hex, lsl.pylsl()
    marks = library.StreamOutlet(library.StreamInfo(f"{name}-m", "Markers", 1, 0, marker_format, name + "m"))
    return name, outlet(name, ch_names, **options), marks


def await_listener(*outlets):
    assert all(one.wait_for_consumers(90) for one in outlets)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_becomes_an_act_table(dialect, tmp_path):
    marker_format = "int32" if dialect == "openvibe" else "string"
    name, eeg, marks = streams(MUSE, marker_format, unit="millivolts")
    with ThreadPoolExecutor(1) as pool:
        options = {"eeg": name, "markers": f"{name}-m", "grid": (2, 2), "duration": 4, "timeout": 60, "subject": "me"}
        done = pool.submit(p300dl.record, tmp_path / "run", **options)
        await_listener(eeg, marks)
        start = lsl.pylsl().local_clock()
        unix = np.median([time.time() - lsl.pylsl().local_clock() for _ in range(9)])
        for stamp, marker in one_act(dialect, start):
            marks.push_sample([marker], stamp)
        stamps = (start + unix + np.arange(1024) / 256).tolist()  # as a Muse stamps them
        eeg.push_chunk(counting(0, 1000, 5) / 1000, stamps[:1000])
        until(lambda: journalled(tmp_path / "run.journal")[1] == len(one_act(dialect, 0)))
        eeg.push_chunk(counting(1000, 1024, 5) / 1000, stamps[1000:])
        recording = p300dl.read(done.result())
    assert (recording.ch_names, recording.subject) == (MUSE[:4], "me")
    np.testing.assert_allclose(recording.data[0], np.arange(1024), atol=1e-3)
    np.testing.assert_allclose(recording.acts.sample, [256, 320, 384, 448], atol=1)
    assert [np.flatnonzero(lit).tolist() for lit in recording.acts.lit] == list(ROWS)
    assert recording.acts.label.tolist() == [0, 1, 1, 0]
    assert sorted(file.name for file in tmp_path.iterdir()) == ["run.acts.tsv", "run.npz", "run.yml"]


def test_a_replayed_recording_comes_back_as_it_was(tmp_path, monkeypatch):
    sent, name = p300dl.simulate(n_acts=2, n_rounds=3), uuid.uuid4().hex
    sent = replace(sent, acts=replace(sent.acts, candidates=tuple("ABCDEFG")))
    heard, pull = [], Inlet.pull_markers

    def pull_markers(inlet, timeout=0.0):
        """Once the signal has ended, this waits for the break that ends a replay, however late it is."""
        first = len(heard)
        until(lambda: heard.extend(pull(inlet, timeout)) or not timeout or (heard and "break" in heard[-1][1]))
        return heard[first:]

    monkeypatch.setattr(Inlet, "pull_markers", pull_markers)
    threading.Thread(target=partial(p300dl.replay, sent, speed=40, name=name, wait=60), daemon=True).start()
    seconds = (sent.data.shape[1] - 0.5) / sent.sfreq
    path = p300dl.record(tmp_path / "run.npz", eeg=name, markers=f"{name}-markers", duration=seconds, timeout=60)
    back = p300dl.read(path)
    assert (back.simulated, back.acts.candidates) == (True, sent.acts.candidates)
    np.testing.assert_array_equal(back.data, sent.data)
    for column in ("sample", "act", "round", "lit", "target"):
        np.testing.assert_array_equal(getattr(back.acts, column), getattr(sent.acts, column))


def journalled(path):
    """The samples and markers on the disk so far."""
    try:
        contents = journal.read_journal(path)
    except p300dl.P300Error:
        return 0, 0
    return len(contents.stamps), len(contents.markers)


def feed(eeg, marks, start):
    await_listener(eeg, marks)
    for stamp, marker in one_act("ours", start):
        marks.push_sample([marker], stamp)
    eeg.push_chunk(counting(0, 1024), (start + np.arange(1024) / 256).tolist())


def test_a_stream_that_returns_at_another_rate_goes_on_in_a_second_file(tmp_path):
    library, name = lsl.pylsl(), uuid.uuid4().hex
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(p300dl.record, tmp_path / "run", eeg=name, markers="absent", duration=4, timeout=60)
        for sfreq, file in ((256, "run.journal"), (128, "run-2.journal")):
            info = library.StreamInfo(name, "EEG", 2, sfreq, "float32", name)
            info.set_channel_labels(["Cz", "Pz"])
            await_listener(eeg := library.StreamOutlet(info))
            eeg.push_chunk(counting(0, 2 * sfreq))
            until(lambda path=tmp_path / file: done.done() or journalled(path)[0] == 512)
            del eeg
        parts = p300dl.read(done.result(60)), p300dl.read(tmp_path / "run-2.npz")
    assert [(part.sfreq, part.data.shape[1]) for part in parts] == [(256, 512), (128, 256)]


def test_a_recording_ends_when_both_streams_have_closed(tmp_path, monkeypatch):
    monkeypatch.setattr("p300dl.online.recorder.record._CLOSED_SECONDS", 0)
    name, eeg, marks = streams()
    options = {"eeg": name, "markers": f"{name}-m"}
    recording = threading.Thread(target=partial(p300dl.record, tmp_path / "run.npz", **options), daemon=True)
    recording.start()
    feed(eeg, marks, lsl.pylsl().local_clock())
    until(lambda: journalled(tmp_path / "run.journal") == (1024, 6))
    del eeg, marks
    recording.join(60)
    assert len(p300dl.read(tmp_path / "run.npz").acts) == 4


def test_ctrl_c_keeps_the_signal_that_was_waiting(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    class Waiting(ScriptedSource):
        def pull(self, timeout=0.0):
            """Nothing is handed over until the listener, told to stop, no longer waits."""
            return self.nothing() if timeout else super().pull()

    source = Waiting([(counting(first, first + 10), np.arange(first, first + 10) / 256) for first in (0, 10, 20)])
    module = "p300dl.online.recorder.record"
    monkeypatch.setattr(f"{module}.open_source", lambda *_, **__: source)
    monkeypatch.setattr(f"{module}.time", SimpleNamespace(sleep=interrupt, monotonic=time.monotonic))
    assert p300dl.read(p300dl.record(tmp_path / "run", markers="absent")).data[0].tolist() == list(range(30))


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_recorder_loses_nothing(ending, tmp_path, capsys):
    path, (name, eeg, marks) = tmp_path / "run.npz", streams()
    with running("record", "-o", path, "--eeg", name, "--markers", f"{name}-m") as run:
        feed(eeg, marks, lsl.pylsl().local_clock())
        until(lambda: journalled(tmp_path / "run.journal") == (1024, 6), run)
        run.send_signal(ending)
        status = run.wait(60)
    assert (status, path.exists()) == ((0, True) if ending == signal.SIGTERM else (-9, False))
    if ending == signal.SIGKILL:
        assert b"p300dl record --recover run.journal" in (tmp_path / "run.journal").read_bytes()[:200]
        assert "p300dl record --recover" in cli(capsys, "record", "-o", path)[2]
        assert cli(capsys, "record", "--recover", tmp_path / "run.journal")[0] == 0
    recording = p300dl.read(path)
    assert (recording.data[1].tolist(), len(recording.acts)) == (list(range(1024)), 4)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits another process's files")
def test_a_full_disk_ends_the_recording_and_keeps_what_fitted(tmp_path):
    resource, path = pytest.importorskip("resource"), tmp_path / "run.npz"
    name, eeg, marks = streams()
    with running("record", "-o", path, "--eeg", name, "--markers", f"{name}-m") as run:
        start = lsl.pylsl().local_clock()
        feed(eeg, marks, start)
        until(lambda: journalled(tmp_path / "run.journal") == (1024, 6), run)
        room = (tmp_path / "run.journal").stat().st_size + 7000
        resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (room, room))
        for first in (1024, 1280):  # a second of signal each, of which the last does not fit
            until(lambda sent=first: journalled(tmp_path / "run.journal")[0] == sent, run)
            eeg.push_chunk(counting(first, first + 256), (start + np.arange(first, first + 256) / 256).tolist())
        error = run.communicate(timeout=60)[1]
    assert (run.returncode, "Traceback" in error, "p300dl record --recover" in error) == (1, False, True)
    recording = p300dl.read(p300dl.recover(path))
    assert recording.data[0].tolist() == list(range(recording.data.shape[1]))
    assert (1280 <= recording.data.shape[1] < 1536, len(recording.acts)) == (True, 4)


def add(recorder, samples=(), stamps=(), markers=()):
    for stamp, marker in markers:
        recorder.add_marker(marker, stamp)
    recorder.add_signal(samples, stamps)


@pytest.fixture
def recorder(tmp_path):
    eeg = SimpleNamespace(sfreq=256.0, ch_names=("Cz", "Pz"), simulated=True, fills_losses=False)
    return Recorder(tmp_path / "run.npz", eeg, RecordingOptions(), MarkerOptions())


@pytest.fixture
def cut_short(recorder, tmp_path):
    """The journal of one act and eight chunks of 128 samples."""
    add(recorder, markers=one_act("ours", 0))
    for first in range(0, 1024, 128):
        add(recorder, counting(first, first + 128), np.arange(first, first + 128) / 256)
    recorder.so_far()
    return tmp_path / "run.journal"


def test_the_journal_does_not_grow_while_it_is_read(recorder, cut_short, monkeypatch):
    def growth(path, _):
        size = path.stat().st_size
        add(recorder, counting(1024, 1152), np.arange(1024, 1152) / 256)
        time.sleep(2 * journal._SYNC_SECONDS)
        return path.stat().st_size - size

    size = cut_short.stat().st_size
    monkeypatch.setattr(sys.modules[Recorder.__module__], "rebuild", growth)
    assert recorder.so_far() == 0
    recorder.flush()
    assert cut_short.stat().st_size > size


def test_the_journal_is_synced_unasked(recorder, monkeypatch):
    synced = threading.Event()
    monkeypatch.setattr(journal.os, "fsync", lambda _: synced.set())
    add(recorder, counting(0, 8), np.arange(8) / 256)
    assert synced.wait(30)
    assert journal._SYNC_SECONDS <= 0.5


def test_a_journal_torn_anywhere_gives_its_whole_entries(cut_short):
    whole, counts = cut_short.read_bytes(), []
    for size in range(0, len(whole), 97):
        cut_short.write_bytes(whole[:size])
        counts.append(journalled(cut_short)[0])
    assert counts == sorted(counts)
    assert set(counts) == set(range(0, 1024, 128))


@pytest.mark.parametrize(
    ("damage", "n_samples"),
    [
        (lambda whole: whole[:-1], 896),
        (lambda whole: whole[:-40] + bytes(40), 896),
        (lambda whole: whole + bytes(4096), 1024),
        (lambda whole: whole + b"S\xff\xff\xff\xff1234", 1024),
    ],
)
def test_a_torn_last_write_is_left_out(cut_short, damage, n_samples, caplog):
    cut_short.write_bytes(damage(cut_short.read_bytes()))
    recording = p300dl.read(p300dl.recover(cut_short))
    assert (recording.data[0].tolist(), len(recording.acts)) == (list(range(n_samples)), 4)
    assert "incomplete or damaged" in caplog.text


def test_recovery_overwrites_nothing(cut_short, tmp_path):
    p300dl.recover(cut_short)
    with pytest.raises(p300dl.P300Error, match="never overwritten"):
        p300dl.recover(cut_short)
    assert p300dl.recover(cut_short, tmp_path / "again.npz").exists()


def test_recovering_a_folder_names_its_journals(cut_short, monkeypatch):
    monkeypatch.chdir(cut_short.parent)
    with pytest.raises(p300dl.P300Error, match="is a folder.*run.journal"):
        p300dl.recover(".")


def test_a_later_format_or_another_file_is_refused(tmp_path, monkeypatch):
    (tmp_path / "notes.journal").write_text("Dear diary")
    with pytest.raises(p300dl.P300Error, match="not a journal"):
        p300dl.recover(tmp_path / "notes.journal")
    journal.Journal(tmp_path / "new.journal", {"format": journal.FORMAT + 1}).close()
    with pytest.raises(p300dl.P300Error, match="Upgrade"):
        p300dl.recover(tmp_path / "new.journal")


@pytest.mark.parametrize("existing", ["run.npz", "run.yml", "run.acts.tsv", "run.journal"])
def test_an_existing_recording_is_refused_before_any_stream_is_sought(existing, tmp_path, capsys):
    (tmp_path / existing).write_text("mine")
    status, _, error = cli(capsys, "record", "-o", tmp_path / "run.npz", "--wait", 500)
    assert (status, "never overwritten" in error, (tmp_path / existing).read_text()) == (1, True, "mine")


def test_markers_that_make_no_flash_stay_in_the_journal(recorder, tmp_path):
    add(recorder, counting(0, 512), np.arange(512) / 256, [(1.0, "eyes closed")])
    recorder.close()
    assert len(p300dl.read(tmp_path / "run.npz").acts) == 0
    assert journal.read_journal(tmp_path / "run.journal").markers == [(1.0, "eyes closed")]


def test_markers_on_another_clock_keep_the_journal(recorder, tmp_path):
    add(recorder, counting(0, 1024), np.arange(1024) / 256, one_act("ours", 1e6))
    with pytest.raises(p300dl.P300Error, match="one clock.*safe in"):
        recorder.close()
    assert journalled(tmp_path / "run.journal") == (1024, 6)
    assert p300dl.read(tmp_path / "run.npz").data.shape == (2, 1024)


def test_a_signal_that_ends_without_any_marker_is_kept(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("p300dl.online.recorder.record._CLOSED_SECONDS", 0)
    eeg = outlet(name := uuid.uuid4().hex, ("Cz", "Pz"))
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(p300dl.record, tmp_path / "run", eeg=name, markers="absent", channels=["Pz"])
        await_listener(eeg)
        eeg.push_chunk(counting(0, 1024))
        until(lambda: journalled(tmp_path / "run.journal")[0] == 1024)
        del eeg
        recording = p300dl.read(done.result(60))
    assert (recording.ch_names, recording.data[0].tolist()) == (("Pz",), list(range(1024)))
    assert "No marker arrived" in caplog.text and not (tmp_path / "run.journal").exists()


@pytest.mark.parametrize("ending", ["close", "recover"])
def test_an_acts_prior_survives(recorder, tmp_path, ending):
    prior, (start, *rest) = np.array([0.1, 0.2, 0.3, 0.4]), one_act("ours", 0)
    markers = [(start[0], json.loads(start[1]) | {"prior": prior}), *rest]
    add(recorder, counting(0, 1024), np.arange(1024) / 256, markers)
    recorder.so_far()
    recorder.close() if ending == "close" else p300dl.recover(tmp_path / "run.journal")
    np.testing.assert_allclose(p300dl.read(tmp_path / "run.npz").acts.prior_of(slice(0, 4)), prior)


@pytest.mark.parametrize("name", ["run.npz", "run.yml", "run.acts.tsv"])
def test_a_file_that_appears_during_a_recording_is_not_touched(cut_short, recorder, tmp_path, name):
    (tmp_path / name).write_text("mine")
    for finish in (recorder.close, partial(p300dl.recover, cut_short)):
        with pytest.raises(p300dl.P300Error, match="never overwritten"):
            finish()
    assert ((tmp_path / name).read_text(), {file.name for file in tmp_path.iterdir()}) == (
        "mine",
        {name, "run.journal"},
    )


def test_a_marker_sent_twice_does_not_cost_the_recording(recorder, tmp_path):
    markers = one_act("ours", 0)
    add(recorder, counting(0, 1024), np.arange(1024) / 256, [*markers, markers[-1]])
    recorder.close()
    assert len(p300dl.read(tmp_path / "run.npz").acts) == 4
