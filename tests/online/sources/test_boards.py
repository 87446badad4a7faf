"""BrainFlow's synthetic and playback boards. No other board is ever opened."""

import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
from speller_support import until
from support import cli

import p300dl
from p300dl import P300Error
from p300dl.online.options import SourceOptions
from p300dl.online.sources import board_inlet, boards, lsl
from p300dl.online.sources.search import Search, open_source

pytestmark = pytest.mark.skipif(find_spec("brainflow") is None, reason="the extra brainflow is not installed")

CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
SYNTHETIC = SourceOptions(board="synthetic")


@pytest.fixture
def cyton_file(tmp_path):
    """A second of BrainFlow's 24 columns: a counter, the EEG, other sensors, the time and a marker."""
    rows = np.random.default_rng(0).normal(0, 20, (250, 24)).round(3)
    rows[:, 0], rows[:, 22], rows[:, 23] = np.arange(250), 1.7e9 + np.arange(250) / 250, 0
    np.savetxt(tmp_path / "cyton.csv", rows, "%.6f", "\t")
    return tmp_path / "cyton.csv", rows[:, 1:9]


def test_the_synthetic_board_is_recorded_without_markers_and_marked_as_simulated(tmp_path, capsys):
    options = ("--board", "synthetic", "--channels", "Cz,Fz", "--markers", "absent", "--duration", 0.5)
    status, _, said = cli(capsys, "record", "-o", tmp_path / "run", *options)
    recording = p300dl.read(tmp_path / "run.npz")
    assert (status, recording.ch_names, recording.sfreq, recording.simulated) == (0, ("Cz", "Fz"), 250, True), said
    assert recording.data.shape[1] >= 125


def test_a_played_file_gives_its_eeg_rows_and_its_end_ends_the_recording(cyton_file, tmp_path, capsys):
    path, eeg = cyton_file
    options = ("--board", "playback", "--board-option", f"file={path}", "--board-option", "master_board=cyton")
    status, _, said = cli(capsys, "record", "-o", tmp_path / "run", "--markers", "absent", *options)
    recording = p300dl.read(tmp_path / "run.npz")
    assert (status, recording.ch_names, recording.simulated, "has ended" in said) == (0, CYTON, False, True)
    np.testing.assert_allclose(recording.data.T, eeg, atol=1e-3)


def test_online_decides_on_a_board_by_markers_on_lsl_s_clock(monkeypatch):
    name, stamps, push = uuid.uuid4().hex, [], p300dl.Engine.push_signal
    monkeypatch.setattr(p300dl.Engine, "push_signal", lambda *call: stamps.extend(call[2]) or push(*call))
    game = lsl.string_outlet(name, "Markers")
    events = p300dl.run_online("anycap", board="synthetic", markers=name, outlet=f"{name}-out")
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(next, (event for event in events if event["event"] in ("decision", "skipped")))
        until(lambda: game.have_consumers() and stamps)
        assert board_is_open()
        now = lsl.local_clock()
        for step, marker in enumerate(["Trial Started", "p300,s,2,-1,0", "p300,s,2,-1,1", "Trial Ends"]):
            game.push_sample([marker], now + step / 5)
        assert len(first.result(60)["logits"]) == 2
    events.close()
    assert not board_is_open()


def board_is_open():
    board = boards.describe(SYNTHETIC)
    shim = boards.brainflow().BoardShim(board.id, board.params)
    is_open, shim.is_prepared = shim.is_prepared(), lambda: False  # or its end would close the session
    return is_open


def test_a_board_that_drops_is_opened_again_once_it_answers(monkeypatch, caplog):
    library = boards.brainflow()

    def absent(_):
        raise library.BrainFlowError("absent", library.BrainFlowExitCodes.BOARD_NOT_READY_ERROR)

    monkeypatch.setattr(board_inlet, "_RETRY_SECONDS", 0.05)
    with open_source(SYNTHETIC) as source:
        before = until(lambda: source.pull(1)[1].tolist())
        with monkeypatch.context() as patch:
            patch.setattr(board_inlet, "SILENCE_SECONDS", 0.1)
            patch.setattr(library.BoardShim, "prepare_session", absent)
            source._inlet._connection._shim.stop_stream()
            until(lambda: source.pull() and "it was not found, or does not answer" in caplog.text)
            assert source.lost_for > 0 and not source.ended
        source._inlet._heard -= board_inlet.SILENCE_SECONDS  # so that it stays lost
        after = until(lambda: source.pull(0.1)[1].tolist())
    assert (after[0] > before[-1] + 0.1, source.silence, caplog.text.count("Trying again")) == (True, 0, 1)


def test_an_absent_board_is_an_error_that_leaves_no_file(monkeypatch, tmp_path, capsys):
    library = boards.brainflow()

    def absent(_):
        raise library.BrainFlowError("absent", library.BrainFlowExitCodes.UNABLE_TO_OPEN_PORT_ERROR)

    monkeypatch.setattr(library.BoardShim, "prepare_session", absent)
    status, _, error = cli(capsys, "record", "-o", tmp_path / "run", "--board", "synthetic", "--board-port", "COM9")
    assert (status, list(tmp_path.iterdir())) == (1, [])
    assert "The board synthetic cannot be opened: its port is not there" in error and "dongle is at COM9" in error


def test_opening_a_board_twice_does_not_close_the_first():
    with open_source(SYNTHETIC):
        with pytest.raises(P300Error, match="open already"):
            open_source(SYNTHETIC)
        assert board_is_open()


def test_a_search_that_is_given_up_lets_go_of_the_board():
    search = Search(SYNTHETIC)
    until(board_is_open)
    search.close()
    until(lambda: not board_is_open())


@pytest.mark.parametrize(
    ("options", "field", "value", "layout"),
    [
        (
            {"board": "Muse 2", "board_address": "00:55:DA:B0:00:01"},
            "mac_address",
            "00:55:DA:B0:00:01",
            (256, "TP9", 4),
        ),
        (
            {"board": "UNICORN_BOARD", "board_address": "UN-2021.05.36"},
            "serial_number",
            "UN-2021.05.36",
            (250, "Fz", 8),
        ),
        ({"board": "2", "board_port": "COM3"}, "serial_port", "COM3", (125, "Fp1", 16)),
        ({"board": "cyton-wifi", "board_address": "127.0.0.1:6677"}, "ip_port", 6677, (1000, "Channel 1", 8)),
        ({"board": "ganglion_native", "board_options": {"timeout": "40"}}, "timeout", 40, (200, "Channel 1", 4)),
    ],
)
def test_a_board_is_described_by_brainflow(options, field, value, layout):
    board = boards.describe(SourceOptions(**options))
    assert getattr(board.params, field) == value
    assert (board.signal.sfreq, board.signal.ch_names[0], len(board.signal.ch_names)) == layout
    assert len(board.rows[: board.signal.counter]) == len(board.signal.ch_names)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"board": "cytn"}, "Did you mean cyton"),
        ({"board": "muse"}, "needs the model: .*muse_2,"),
        ({"board": "cyton"}, "Give --board-port"),
        ({"board": "emotibit"}, "no EEG channel"),
        ({"board": "synthetic", "eeg": "Amp"}, "Give one of them"),
        ({"board_port": "COM3"}, "Name it with --board"),
        ({"board": "synthetic", "board_options": {"timeuot": 3}}, "Did you mean timeout"),
        ({"board": "synthetic", "board_options": {"timeout": "soon"}}, "whole number"),
        ({"board": "playback"}, "master_board=cyton"),
        ({"board": "playback", "board_options": {"master_board": 0}}, "no file to play"),
    ],
)
def test_wrong_options_are_explained(options, message):
    with pytest.raises(P300Error, match=message):
        boards.describe(SourceOptions(**options))


def test_a_file_of_another_board_is_refused(cyton_file):
    options = SourceOptions(board="playback", board_options={"file": cyton_file[0], "master_board": "unicorn"})
    with pytest.raises(P300Error, match="24 columns, where BrainFlow writes 19"):
        open_source(options)


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow.board_shim", None)
    with pytest.raises(P300Error, match=r'pip install "\.\[brainflow\]"'):
        boards.brainflow.__wrapped__()


@pytest.mark.parametrize(
    ("board", "system", "advice"),
    [
        ("unicorn", "win32", "its own dongle"),
        ("unicorn", "darwin", "does not support the Unicorn on macOS"),
        ("muse_2", "darwin", "Allow your terminal to use Bluetooth"),
        ("muse_s", "linux", "libdbus"),
    ],
)
def test_the_advice_fits_the_board_and_the_system(board, system, advice, monkeypatch):
    monkeypatch.setattr(boards, "sys", SimpleNamespace(platform=system))
    with pytest.raises(P300Error, match=advice):
        raise boards.describe(SourceOptions(board=board)).failure("it was not found")


@pytest.mark.parametrize(("board", "native"), [("muse_2_bled", "muse_2"), ("ganglion", "ganglion_native")])
def test_a_deprecated_board_names_its_successor(board, native, caplog):
    boards.describe(SourceOptions(board=board, board_port="COM3"))
    assert f"Use {native} instead" in caplog.text


def test_a_muses_lost_packet_is_found_live_and_in_its_file(tmp_path):
    """BrainFlow's 8 columns: the packet's number, the EEG, one more input, evenly spread stamps, and a marker."""
    numbers = np.delete(np.arange(600).reshape(-1, 12), 20, axis=0).ravel()
    arrivals = numbers[11::12] / 256 + np.random.default_rng(0).uniform(0, 0.02, 49)
    rows = np.random.default_rng(0).normal(0, 20, (len(numbers), 8))
    rows[:, 0], rows[:, 7] = numbers // 12, 0
    rows[:, 6] = 1.7e9 + np.interp(np.arange(len(numbers)), 12 * np.arange(50) - 1, [0, *arrivals])
    np.savetxt(file := tmp_path / "muse.csv", rows, "%.6f", "\t")
    played = {"board": "playback", "board_options": {"file": file, "master_board": "muse_2"}}
    recorded = p300dl.read(p300dl.record(tmp_path / "run", markers="absent", **played))
    np.testing.assert_allclose(recorded.data.T, rows[:, 1:5], atol=1e-3)
    assert recorded.breaks == p300dl.read(file).breaks == (240,)
