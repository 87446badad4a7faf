"""The C# files, compiled with Mono and run against a gateway. Unity's part is played by ``UnityStandIn.cs``."""

import json
import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from gateway_support import PATIENCE, playing, serving
from support import ROOT

import p300dl

NAMES = ["door", 'say "hi"\\', "Tür\n", "🐈"]
CLEAR = ("--simulate", "--response", 3)
pytestmark = pytest.mark.usefixtures("clock_of_the_hub")


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    if not (shutil.which("mcs") and shutil.which("mono")):
        pytest.skip("needs Mono and its compiler, mcs")
    program = tmp_path_factory.mktemp("mono") / "player.exe"
    example = re.search(r"```csharp\n(.*?)```", (ROOT / "docs" / "games.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    (manual := program.with_name("Manual.cs")).write_text(f"using UnityEngine; class A : MonoBehaviour {{{example}}}")
    sources = [*(ROOT / "examples" / "unity").glob("*.cs"), Path(__file__).with_name("UnityStandIn.cs"), manual]
    done = subprocess.run(["mcs", "-warnaserror", f"-out:{program}", *sources], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return program


@contextmanager
def unity(program, gateway, token=""):
    """Gives a function that has the stand-in obey commands, and returns its report after the last."""
    direct = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["mono", program, gateway.url, token], env=direct, **pipes) as process:

        def do(*commands):
            print(*commands, sep="\n", file=process.stdin, flush=True)
            return [json.loads(process.stdout.readline()) for _ in commands][-1]

        try:
            report = do("press Choose")
            assert "seizure" in report["text"] and not report["running"]
            do("press I understand, go on")
            yield do
        finally:
            process.kill()


def test_the_component_goes_on_with_a_calibration_and_chooses(program, tmp_path):
    flags = ("--token", "a&b", "--record", tmp_path / "play.npz", "--save-model", tmp_path / "me.onnx")
    with serving(*CLEAR, *flags) as gateway, unity(program, gateway, "a&b") as do:
        do("press Calibrate", "until_text 2 of 3", "press Stop")
        assert "2 of 3" in do("press Calibrate", "until_text of 3")["text"]
        assert "of your choices" in do("finish")["text"]
        report = do("press Choose", "finish")
        assert report["text"] == f"You chose {NAMES[report['chosen'][0]]}."
        decision = do(f"select {PATIENCE}")
    assert (decision["choice"], decision["name"], decision["names"], decision["posterior"][0]) == (3, "🐈", NAMES, 0)
    assert p300dl.load_model(tmp_path / "me.onnx").about["calibration_acts"] == 3
    acts = p300dl.read(tmp_path / "play.npz").acts
    assert acts.lit[:60].sum(axis=0).tolist() == [15] * 4 and acts.target[:60:20].tolist() == [0, 1, 2]
    assert acts.positions_of(acts.slices()[0]).tolist() == [[0, -100], [100, -100], [0, 0], [100, 0]]


def test_an_interrupted_act_goes_dark_at_once_and_chooses_nothing(program, player_file):
    with serving(player_file, *CLEAR) as gateway, unity(program, gateway) as do:
        for commands in (["escape"], ["press Stop", "press Stop"], ["lose_focus"], ["stand_still 2", "press nothing"]):
            assert do("press Choose", "until_lit")["lit"]
            report = do(*commands)
            assert (report["lit"], report["running"]) == (0, False) and "No choice was made" in report["text"]
        assert do("press Choose", "until_lit", "until_dark_for 0.7")["running"]
        assert do("escape", "finish")["chosen"] == []

        do("press Choose", "until_lit")
        with playing(gateway) as other:
            other.ask("act_start", candidates=2, time=0)
            report = do("finish")
        assert "Another window" in report["text"] and "also go to a program" in report["text"] and not report["chosen"]
        assert do("press Choose", "finish")["chosen"]


def test_it_says_why_there_is_no_connection_and_connects_again(program, player_file):
    with serving(player_file, *CLEAR, "--token", "right") as gateway:
        pass
    with unity(program, gateway) as do:
        assert "Start p300dl serve" in do("press Calibrate", "finish")["text"]
        with serving(player_file, *CLEAR, "--port", gateway.port, "--token", "right"):
            assert "needs its token" in do("press Choose", "finish")["text"]
        with serving(player_file, *CLEAR, "--port", gateway.port):
            do("press Choose", "until_lit")
        report = do("finish")
        assert "was lost" in report["text"] and not report["lit"] and not report["chosen"]
        with serving(player_file, *CLEAR, "--port", gateway.port):
            assert do("press Choose", "finish")["chosen"]


def test_a_gateway_that_hangs_is_given_up(program, player_file, hang):
    hang.at = "flash"
    with serving(player_file, *CLEAR) as gateway, unity(program, gateway) as do:
        result = do("select 1")
        hang.end.set()
    assert result["reason"] == "closed" and "does not answer" in result["message"]


def test_no_candidate_flashes_over_three_times_a_second_however_the_frame_rate_changes(program, player_file):
    with serving(player_file, *CLEAR) as gateway, unity(program, gateway) as do:
        assert "too slowly" in do("rates 8", "press Calibrate", "until_text slowly")["text"]
        report = do("rates 8,240,30,144", "finish", "press Choose", "finish")
    assert min(np.diff(times).min() for times in report["onsets"]) > 1 / 3
    assert np.diff(np.unique(np.concatenate(report["onsets"]))).min() > 0.19
