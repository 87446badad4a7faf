"""``p300dl serve`` as a command: what it refuses at its start, what it prints, and how it ends."""

import os
import re
import shutil
import signal
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import pytest
from gateway_support import PATIENCE, assert_same_decisions, hello, playing, serving, session, stream
from support import COMMAND, ROOT, cli, lines
from websockets.exceptions import ConnectionClosedOK

import p300dl
from p300dl.cli.main import build_parser
from p300dl.online.gateway import server


@pytest.fixture
def never_listening(monkeypatch):
    monkeypatch.delenv("P300DL_TOKEN", raising=False)
    monkeypatch.setattr(server.Gateway, "run", lambda *_: pytest.fail("it started"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--host 0.0.0.0", "needs a token"),
        ("--host :: --token=", "needs a token"),
        ("--port 70000", "--port"),
        ("--allow-origin *", "--allow-origin"),
        ("--allow-origin localhost:5173", "--allow-origin"),
        ("--simulate --board synthetic", "--simulate"),
        ("--eeg client --board synthetic", "one of them"),
        ("--eeg client --markers game", "--markers"),
        ("--supervised --no-adapt", "--no-adapt"),
        ("--record play.csv", ".npz"),
        ("--save-model me.npz", ".onnx"),
        ("--state me.onnx --save-model me.onnx", "same file"),
        ("--stop-at 2", "stop_at"),
    ],
)
def test_a_bad_option_is_refused_before_it_listens(flags, message, never_listening, capsys):
    status, _, error = cli(capsys, "serve", "standard8", *flags.split())
    assert status == 1 and message in error, error


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        *((f"a.{suffix}", "--record a.npz") for suffix in ("npz", "yml", "acts.tsv", "journal")),
        ("a.onnx", "--save-model a.onnx"),
        ("folder", "--record folder/a.npz"),
        ("a.state", "--state a.state"),
    ],
)
def test_a_file_that_p300dl_did_not_write_is_never_changed(name, flags, never_listening, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("mine")
    status, _, error = cli(capsys, "serve", "standard8", "--simulate", *flags.split())
    assert status == 1 and name in error and " -o" not in error
    assert {path.name: path.read_text() for path in tmp_path.iterdir() if path.suffix != ".lock"} == {name: "mine"}


def test_a_populations_model_is_not_replaced(never_listening, capsys, tmp_path):
    path = shutil.copy(ROOT / "checkpoints" / "standard8.onnx", tmp_path)
    assert "population" in cli(capsys, "serve", path, "--simulate", "--save-model", path)[2]


def test_a_port_in_use_is_said_so(capsys):
    with serving("standard8", "--eeg", "client") as gateway:
        status, _, error = cli(capsys, "serve", "standard8", "--simulate", "--port", gateway.port)
    assert status == 1 and "--port" in error


@pytest.mark.parametrize("flag", ["--state", "--save-model"])
def test_two_gateways_cannot_share_a_file(flag, tmp_path):
    flags = ("--eeg", "client", flag, tmp_path / "me.onnx")
    with serving(*flags):
        second = subprocess.run([*COMMAND, "serve", "--port", "0", *flags], capture_output=True, timeout=PATIENCE)
    assert second.returncode == 1 and b"in use by another" in second.stderr


def test_it_takes_every_flag_of_online():
    commands = build_parser()._subparsers._group_actions[0].choices
    assert set(commands["online"]._option_string_actions) <= set(commands["serve"]._option_string_actions)


@pytest.mark.skipif(sys.platform == "win32", reason="another process cannot be sent a Ctrl-C")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM"])
def test_it_prints_its_address_and_ends_cleanly_with_a_game_connected(ending, player_file, tmp_path):
    flags = ["--eeg", "client", "--port", "0", "--decisions-only", "--record", tmp_path / "play.npz"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "serve", player_file, *flags], **pipes) as process:
        try:
            address = re.fullmatch(r"Games connect to ws://(127\.0\.0\.1:\d+)\n", process.stderr.readline())[1]
            with playing(SimpleNamespace(url=f"ws://{address}")) as game:
                game.send(hello(session(2)), *list(stream(session(2)))[:-6])
                game.ask("status")
                process.send_signal(getattr(signal, ending))
                with pytest.raises(ConnectionClosedOK):
                    game.next("nothing")
            printed, error = process.communicate(timeout=PATIENCE)
        finally:
            process.kill()
    assert process.returncode == 0 and "Traceback" not in error
    decisions = [event for event in game.events if event["event"] == "decision"]
    assert decisions == [event for event in lines(printed) if event["event"] == "decision"]
    assert_same_decisions(decisions, p300dl.decode(player_file, tmp_path / "play.npz"))


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGHUP")
@pytest.mark.parametrize("ending", ["SIGHUP", "SIGKILL"])
def test_a_closed_terminal_leaves_all_files_and_a_killed_gateway_its_model(ending, player_file, tmp_path):
    flags = ["--eeg", "client", "--port", "0", "--save-model", "me.onnx", "--record", "play.npz"]
    screen, terminal = os.openpty()
    pipes = {"stdout": subprocess.PIPE, "stderr": terminal, "text": True, "cwd": tmp_path}
    heed_sighup = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # the tests may run under nohup
    with subprocess.Popen([*COMMAND, "serve", player_file, *flags], **pipes, preexec_fn=heed_sighup) as process:
        try:
            with playing(SimpleNamespace(url=process.stdout.readline().split()[-1])) as game:
                game.send(hello(session(2)), *stream(session(2)))
                game.ask("finish")
                os.close(screen)
                process.send_signal(getattr(signal, ending))
                process.wait(PATIENCE)
        finally:
            process.kill()
            os.close(terminal)
    assert p300dl.load_model(tmp_path / "me.onnx").about["simulated"]
    is_whole = ending == "SIGHUP"
    assert ((tmp_path / "play.npz").exists(), (tmp_path / "play.journal").exists()) == (is_whole, not is_whole)
