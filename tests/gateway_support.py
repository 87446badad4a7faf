"""A gateway in a thread of the test, on loopback, and the messages of a game."""

import json
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace

import numpy as np
from websockets.sync.client import connect

import p300dl
from p300dl.cli.main import build_parser
from p300dl.cli.serve import open_gateway
from p300dl.datasets.simulator import HEADSETS, SimulatedPerson
from p300dl.online.playback import chunks, markers_of

PATIENCE = 120
"""Seconds for anything that must happen, on a machine under any load."""


@contextmanager
def running(gateway):
    port = Future()
    with ThreadPoolExecutor(1) as pool:
        ended = pool.submit(gateway.run, port.set_result)
        ended.add_done_callback(lambda _: port.done() or port.set_exception(ended.exception()))
        try:
            number = port.result(PATIENCE)
            yield SimpleNamespace(
                port=number,
                url=f"ws://127.0.0.1:{number}",
                page=f"http://127.0.0.1:{number}/",
                ended=ended,
                stopping=gateway._stop,
            )
        finally:
            gateway.stop()
        ended.result(PATIENCE)


@contextmanager
def serving(*flags):
    """As ``p300dl serve`` with these flags, on a free port unless they give one."""
    arguments = build_parser().parse_args(["serve", "--port", "0", *map(str, flags)])
    with open_gateway(arguments) as gateway, running(gateway) as served:
        yield served


class Game:
    """A client that keeps the events which it meets while it waits for an answer."""

    def __init__(self, socket):
        self.socket, self.events = socket, []

    def send(self, *messages):
        for message in messages:
            self.socket.send(json.dumps(message))

    def next(self, kind=None, **fields):
        wanted = fields if kind is None else fields | {"event": kind}
        while not wanted.items() <= (event := json.loads(self.socket.recv(PATIENCE))).items():
            self.events.append(event)
        return event

    def ask(self, event, **fields):
        self.send({"event": event, **fields, "request": "asked"})
        return self.next(request="asked")

    def seen(self, kind):
        """All such events that the messages so far have brought about."""
        self.ask("status")
        return [event for event in self.events if event["event"] == kind]


@contextmanager
def playing(server, **options):
    with connect(
        server.url, proxy=None, max_queue=None, open_timeout=PATIENCE, ping_interval=None, **options
    ) as socket:
        yield Game(socket)


@cache
def session(n_acts=4, *, headset="cap", response=2.0, n_rounds=6):
    """A simulated person's recording of five candidates, whose targets are 0, 1, 2 and so on."""
    random, person = np.random.default_rng(0), SimulatedPerson(HEADSETS[headset], response=response, start=0.0)
    rows, sample = [], 0
    for act in range(n_acts):
        sample += 3 * 256
        for number in range(n_rounds):
            for lit in random.permutation(5):
                person.flash((sample := sample + 52) / 256, lit == act % 5)
                rows.append((sample, act, number, np.arange(5) == lit, act % 5))
    acts = p300dl.Acts.build(
        **dict(zip(("sample", "act", "round", "lit", "target"), map(np.array, zip(*rows, strict=True)), strict=True))
    )
    return p300dl.Recording(person.samples(sample / 256 + 2)[0].T, 256.0, person.ch_names, acts, simulated=True)


def hello(recording):
    signal = {"sfreq": recording.sfreq, "ch_names": list(recording.ch_names), "simulated": recording.simulated}
    return {"event": "hello"} | signal


def stream(recording, *, chunk=64, start=1000.0, targets=False):
    """The recording as a client's messages, each marker just before its signal."""
    for samples, markers in chunks(recording, markers_of(recording, targets=targets), chunk):
        yield from (marker | {"time": start + sample / recording.sfreq} for sample, marker in markers)
        stamps = start + np.arange(samples.start, samples.stop) / recording.sfreq
        yield {"event": "signal", "samples": recording.data[:, samples].T.tolist(), "stamps": stamps.tolist()}


def assert_same_decisions(found, expected):
    keys = ("act", "choice", "rounds", "rejected", "reason")
    assert [[one[key] for key in keys] for one in found] == [[one[key] for key in keys] for one in expected]
    assert expected
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one["logits"], other["logits"], atol=1e-5)
        np.testing.assert_allclose(one["posterior"], other["posterior"], atol=1e-5)
