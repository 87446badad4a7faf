"""Runs each command of requirements-live.txt where the modules that are named on standard input cannot be imported."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

ABSENT = set(json.load(sys.stdin))


class Hiding:
    """Stands in for one of Python's finders of modules, and finds none of the absent ones."""

    def __init__(self, finder):
        self.finder = finder

    def find_spec(self, name, *arguments):
        return None if name in ABSENT else self.finder.find_spec(name, *arguments)

    def __getattr__(self, name):
        return getattr(self.finder, name)


sys.meta_path[:] = map(Hiding, sys.meta_path)

from gateway_support import hello, playing, serving, session, stream  # noqa: E402

import p300dl  # noqa: E402
from p300dl.cli.main import main  # noqa: E402


def run(command):
    assert main(command.split()) == 0, command


recording = session(3)
p300dl.write_ny(recording, "session.npz")
run("calibrate anycap session.npz -o me.onnx")
run("decode standard8 session.npz --adapt")
run("evaluate me.onnx session.npz")
run("record --board synthetic --duration 0.5 -o board.npz")
run("speller --profile ./demo --simulate --headless --speed inf --response 3 --copy A --voice none")

with ThreadPoolExecutor(1) as pool:
    replaying = pool.submit(p300dl.replay, "session.npz", speed=20, wait=120)
    run("online me.onnx --eeg p300dl-replay --markers p300dl-replay-markers --wait 120 --acts 3")
    replaying.result()

with serving("--eeg", "client") as gateway, playing(gateway) as game:
    game.send(hello(recording), *stream(recording))
    assert [decision["choice"] for decision in game.seen("decision")] == [0, 1, 2]
with serving("--simulate") as gateway, playing(gateway) as game:
    assert game.ask("status")["event"] == "status"
