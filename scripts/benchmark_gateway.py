"""The gateway's figures: python scripts/benchmark_gateway.py [latency] [clock] [memory] [moves]

Each part starts ``p300dl serve`` in a process of its own, on loopback, and takes up to a few minutes. The signal is
simulated: 8 channels at 256 Hz, in packets of 8 samples. Run it on an otherwise idle machine.
"""

import argparse
import itertools
import json
import queue
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from measuring import markdown
from websockets.sync.client import ClientConnection, connect

import p300dl
from p300dl.core.recordings.places import grid_positions
from p300dl.datasets.simulator import HEADSETS, SimulatedPerson
from p300dl.online.sources import lsl

SFREQ, PACKET, CH_NAMES = 256.0, 8, HEADSETS["cap"]
N_CANDIDATES, ACT_FLASHES, FLASH_SECONDS, PAUSE_SECONDS = 36, 48, 0.2, 2.0
LEARNING_SECONDS, EARLY_FLASHES = 0.5, 25
HELLO = json.dumps({"event": "hello", "sfreq": SFREQ, "ch_names": CH_NAMES})
SERVE = (
    "import sys; from p300dl.cli.main import main; from p300dl.online.sources import lsl; "
    "lsl.keep_on_this_machine(); sys.exit(main())"
)


def game(seconds: float, packet: int = PACKET) -> Iterator[tuple[float, dict[str, Any]]]:
    """The messages of a 6 × 6 speller, each with the time at which it is due."""
    random, person = np.random.default_rng(0), SimulatedPerson(CH_NAMES, SFREQ, start=0.0)
    cells, now = np.arange(N_CANDIDATES).reshape(6, 6), 0.0

    def signal_until(until: float) -> Iterator[tuple[float, dict[str, Any]]]:
        samples, stamps = person.samples(until, packet)
        for start in range(0, len(stamps), packet):
            part = slice(start, start + packet)
            yield (
                stamps[part][-1],
                {"event": "signal", "samples": samples[part].tolist(), "stamps": stamps[part].tolist()},
            )

    while now < seconds:
        target = int(random.integers(N_CANDIDATES))
        yield from signal_until(now := now + PAUSE_SECONDS)
        yield now, {"event": "act_start", "candidates": N_CANDIDATES, "time": now}
        yield now, {"event": "target", "target": target, "time": now}
        for group in np.concatenate([random.permutation(12) for _ in range(ACT_FLASHES // 12)]):
            lit = (cells[group] if group < 6 else cells[:, group - 6]).tolist()
            person.flash(now, target in lit)
            yield now, {"event": "flash", "lit": lit, "time": now}
            yield from signal_until(now := now + FLASH_SECONDS)
        yield now, {"event": "act_end", "time": now}
    yield from signal_until(now + PAUSE_SECONDS)


@contextmanager
def serving(model: str, *flags: str) -> Iterator[tuple[str, psutil.Process]]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", SERVE, "serve", model, "--port", "0", "--record", Path(folder, "play.npz")]
        with subprocess.Popen(
            [*command, *flags], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as server:
            try:
                yield server.stdout.readline().split()[-1].replace("http", "ws"), psutil.Process(server.pid)
            finally:
                server.terminate()


def connected(url: str) -> ClientConnection:
    return connect(url, proxy=None, max_queue=None)


def status(socket: ClientConnection) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The answer, which comes once all that was sent is dealt with; and the events before it."""
    socket.send('{"event": "status"}')
    events = []
    while (event := json.loads(socket.recv()))["event"] != "status":
        events.append(event)
    return event, events


def percentiles(seconds: Any) -> list[str]:
    return [f"{1000 * value:.2f}" for value in np.percentile(seconds, [50, 99, 100])]


def latency(model: str, scale: float) -> None:
    """Each packet goes to an engine in this process, and then to the gateway, at about ten times real time."""
    engine, direct, through = p300dl.Engine(model, sfreq=SFREQ, ch_names=CH_NAMES), [], []
    with serving(model, "--eeg", "client") as (url, _), connected(url) as socket:
        socket.send(HELLO)
        status(socket)
        was_decided = False
        for _, message in game(240 * scale):
            text, is_signal = json.dumps(message), message["event"] == "signal"
            chunk = (np.array(message["samples"]), np.array(message["stamps"])) if is_signal else None
            start = time.perf_counter()
            events = engine.push_signal(*chunk) if chunk else engine.push_marker(message, message["time"])
            middle = time.perf_counter()
            socket.send(text)
            received = [json.loads(socket.recv())["event"] for _ in events]
            end = time.perf_counter()
            assert received == [event["event"] for event in events]
            if "posterior" in received or "decision" in received:
                direct.append(middle - start)
                through.append(end - middle)
            else:
                status(socket)
            if was_decided:  # both engines now learn, and in real time would finish during the pause between acts
                engine.learn()
                time.sleep(LEARNING_SECONDS)
            was_decided = "decision" in received
            time.sleep(0.002)
    rows = {"The engine, called directly": direct, "Through the gateway": through}
    rows["Added, packet by packet"] = np.subtract(through, direct)
    markdown(
        f"From a packet to its events, in ms, over {len(direct)} packets that gave a posterior or a decision",
        ["", "Median", "99th percentile", "Most"],
        [[name, *percentiles(values)] for name, values in rows.items()],
    )


def clock(model: str, scale: float) -> None:
    """Games in real time beside a signal on LSL. The truth is known, since their clocks are made from LSL's."""
    lsl.keep_on_this_machine()
    cases = [(tells, jitter, drift) for tells in (True, False) for jitter, drift in ((0, 0), (0.02, 200e-6))]
    with ThreadPoolExecutor(len(cases)) as pool:
        errors = list(pool.map(lambda case: clock_errors(model, 40 * scale, *case), cases))
    rows = []
    for (tells, jitter, drift), own in zip(cases, errors, strict=True):
        case = ["yes" if tells else "no", f"0 to {1000 * jitter:g} ms", f"{1e6 * drift:g} ppm", len(own)]
        rows.append([*case, *percentiles(own), percentiles(own[EARLY_FLASHES:])[-1]])
    markdown(
        "The error of each flash's time on the signal's clock, in ms, from a connection's first flash on",
        ["Sends clock", "Jitter", "Drift", "Flashes", "Median", "99th percentile", "Most", "Most after 5 s"],
        rows,
    )


def clock_errors(model: str, seconds: float, tells: bool, jitter: float, drift: float) -> np.ndarray:
    name, random, delayed = f"benchmark-{uuid.uuid4().hex}", np.random.default_rng(1), queue.Queue[Any]()
    outlet = lsl.signal_outlet(name, SFREQ, CH_NAMES, simulated=True)
    due = [*game(seconds), *((at, {"event": "clock"}) for at in np.arange(0, seconds * tells, 0.1))]
    with serving(model, "--eeg", name) as (url, _), connected(url) as socket:
        while status(socket)[0]["signal"] != "live":
            time.sleep(0.1)

        def deliver() -> None:
            for at, message in iter(delayed.get, None):
                time.sleep(max(0.0, at - lsl.local_clock()))
                socket.send(json.dumps(message))

        (sender := threading.Thread(target=deliver)).start()
        start = lsl.local_clock()
        for at, message in sorted(due, key=lambda one: one[0]):
            if message["event"] != "signal":
                delayed.put((start + at + random.uniform(0, jitter), message | {"time": 1e6 + at * (1 + drift)}))
        delayed.put(None)
        for at, message in due:
            if message["event"] == "signal":
                time.sleep(max(0.0, start + at - lsl.local_clock()))
                outlet.push_chunk(message["samples"], [start + stamp for stamp in message["stamps"]])
        sender.join()
        posteriors = [event for event in status(socket)[1] if event["event"] == "posterior"]
    return np.abs([event["signal_time"] - start - (event["time"] - 1e6) / (1 + drift) for event in posteriors])


def memory(model: str, scale: float) -> None:
    """An hour, sent as fast as it is taken, while adapting and recording. Every act has a target, and so is held."""
    marks, megabytes, n_messages = [60 * scale * minutes for minutes in (1, 10, 20, 30, 40, 50, 60)], [], 0
    with serving(model, "--eeg", "client") as (url, server), connected(url) as socket:
        socket.send(HELLO)
        start = time.perf_counter()
        for at, message in game(marks[-1], 4 * PACKET):
            socket.send(json.dumps(message))
            n_messages += 1
            if len(megabytes) < len(marks) and at >= marks[len(megabytes)]:
                status(socket)
                megabytes.append(f"{server.memory_info().rss / 1e6:.0f}")
        took = time.perf_counter() - start
    pace = f"{n_messages / took:.0f} messages a second, {marks[-1] / took:.0f} × real time"
    title = f"The gateway's resident memory. It took {pace}"
    markdown(title, ["Minutes of signal", *(f"{mark / 60:g}" for mark in marks)], [["MB", *megabytes]])


def moves(model: str, scale: float) -> None:
    """The game's moves by simulated people, who start from ``model``, look away for three tries, and come back."""
    plan = ["away"] * 3 + ["looking"] * 4 + ["away"] * 3 + ["looking"] * 2
    outcomes: dict[str, list[tuple[bool, bool, int]]] = {"looking": [], "away": []}
    for seed in range(max(1, round(16 * scale))):
        random, clock = np.random.default_rng(seed), itertools.count(0, FLASH_SECONDS)
        with serving(model, "--simulate", "--seed", str(seed)) as (url, _), connected(url) as socket:
            for kind in plan:
                free = random.permutation(9)[: random.choice([3, 5, 7, 9])].tolist()
                decision, n_flashes = move(socket, clock, free, free[0] if kind == "looking" else "none")
                outcomes[kind].append((not decision["rejected"], decision["choice"] == free[0], n_flashes))
    rows = []
    for kind, own in outcomes.items():
        accepted, right, n_flashes = map(np.array, zip(*own, strict=True))
        n_right = (accepted & right).sum() if kind == "looking" else "-"
        rows.append([kind, len(own), accepted.sum(), n_right, f"{np.median(n_flashes):.0f}"])
    markdown("Moves of simulated people", ["", "Tries", "Accepted", "Right and accepted", "Median flashes"], rows)


def move(
    socket: ClientConnection, clock: Iterator[float], free: list[int], attend: int | str
) -> tuple[dict[str, Any], int]:
    """One act as the game plays it, but as fast as it is decoded. Gives the decision and the number of flashes."""

    def send(event: str, **fields: Any) -> None:
        socket.send(json.dumps({"event": event, "time": next(clock), **fields}))

    def wait_for(kind: str) -> dict[str, Any]:
        return next(event for event in map(json.loads, socket) if event["event"] == kind)

    prior, positions = [int(square in free) for square in range(9)], grid_positions(3, 3).tolist()
    send("act_start", candidates=9, prior=prior, positions=positions, attend=attend, planner=True)
    n_flashes = 0
    while True:
        socket.send('{"event": "next_flash"}')
        if not (lit := wait_for("next_flash")["lit"]):
            break
        send("flash", lit=lit)
        n_flashes += 1
    send("act_end", time=max(itertools.islice(clock, round(PAUSE_SECONDS / FLASH_SECONDS))))
    return wait_for("decision"), n_flashes


def main() -> None:
    parts = {part.__name__: part for part in (latency, clock, memory, moves)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--model", default="anycap")
    parser.add_argument("--scale", type=float, default=1.0, help="of each part's length")
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.model, arguments.scale)


if __name__ == "__main__":
    main()
