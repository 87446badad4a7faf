"""How well the sample clock is recovered from stamps of arrival, and how its cost grows. All stamps are simulated.

python scripts/benchmark_clock.py [--hours 10]
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from p300dl.events.stamps import NOWHERE, place_markers

SFREQ = 250.0
FLASH_SAMPLES, N_FLASHES, N_LOST = 50, 900, 10
FAR_OFF_MS = 20


@dataclass(frozen=True)
class Link:
    """``stamping`` is ``read`` (each sample as it is read), ``back`` (LSL's) or ``spread`` (BrainFlow's, of a Muse)."""

    packet: int
    stamping: str
    delays: Callable[[np.random.Generator, int], np.ndarray]
    counted: bool = False
    true_sfreq: float = 250.05


def up_to(seconds: float) -> Callable[[np.random.Generator, int], np.ndarray]:
    return lambda random, n: random.uniform(0, seconds, n)


def on_average(seconds: float) -> Callable[[np.random.Generator, int], np.ndarray]:
    return lambda random, n: random.exponential(seconds, n)


LINKS = {
    "Packets of 9, within 2 ms": Link(9, "read", up_to(0.002)),
    "Bursts of 120, within 2 ms": Link(120, "read", up_to(0.002)),
    "Chunks of 12, one in 50 late by 150 ms": Link(12, "back", lambda random, n: 0.15 * (random.random(n) < 0.02)),
    "Chunks of 12, late by 20 ms on average": Link(12, "back", on_average(0.02)),
    "Chunks of 12, late by 0 to 80 ms": Link(12, "back", up_to(0.08)),
    "Chunks of 12 that come 10% too slowly, late by 10 ms on average": Link(12, "back", on_average(0.01), False, 225),
    "Packets of 12 with spread stamps, late by 20 ms on average": Link(12, "spread", on_average(0.02)),
    "The same, with their counter": Link(12, "spread", on_average(0.02), counted=True),
    "Packets of 12 with spread stamps and a counter, late by 0 to 80 ms": Link(12, "spread", up_to(0.08), counted=True),
}


def stamped(link: Link, n_samples: int, n_lost: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and the stamps of the samples that arrive."""
    numbers = np.arange(n_samples // link.packet * link.packet).reshape(-1, link.packet)
    numbers = np.delete(numbers, np.linspace(0, len(numbers), n_lost + 2)[1:-1].astype(int), axis=0)
    sent = numbers[:, -1] / link.true_sfreq
    arrived = np.maximum.accumulate(sent + link.delays(np.random.default_rng(0), len(sent)))
    since_last = np.diff(arrived, prepend=arrived[0] - link.packet / SFREQ)[:, None]
    to_last = np.arange(link.packet)[::-1]
    within = {
        "read": 1e-5 * to_last[::-1],
        "back": -to_last / SFREQ,
        "spread": -to_last * since_last / link.packet,
    }
    return numbers.ravel(), (arrived[:, None] + within[link.stamping]).ravel()


def placed(link: Link, n_lost: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The errors in ms of the flashes that were placed, the gaps that were found, and the true ones."""
    flashes = 500 + FLASH_SAMPLES * np.arange(N_FLASHES)
    numbers, stamps = stamped(link, flashes[-1] + 1000, n_lost)
    counter = (numbers // link.packet) % 2**16 if link.counted else None
    samples, gaps = place_markers(stamps, flashes / link.true_sfreq, SFREQ, counter)
    assert n_lost or (samples != NOWHERE).all()
    errors = 1000 * np.abs(numbers[samples] - flashes)[samples != NOWHERE] / SFREQ
    return errors, gaps, np.flatnonzero(np.diff(numbers) > 1) + 1


def accuracy() -> None:
    with_losses = f"Lost packets found, of {N_LOST} | Flashes then over {FAR_OFF_MS} ms off"
    print(f"| Link | Mean error | Largest error | False gaps | {with_losses} |\n|---|---|---|---|---|---|")
    for name, link in LINKS.items():
        errors, false_gaps, _ = placed(link, 0)
        lossy_errors, gaps, losses = placed(link, N_LOST)
        found = sum(bool((np.abs(gaps - loss) < SFREQ / 4).any()) for loss in losses)
        far_off = (lossy_errors > FAR_OFF_MS).sum()
        print(f"| {name} | {errors.mean():.1f} ms | {errors.max():.0f} ms | {len(false_gaps)} | {found} | {far_off} |")


def cost(hours: float) -> None:
    link = LINKS["Chunks of 12, late by 20 ms on average"]
    numbers, stamps = stamped(link, round(hours * 3600 * SFREQ))
    times, start = numbers[::FLASH_SAMPLES] / link.true_sfreq, time.process_time()
    place_markers(stamps, times, SFREQ)
    seconds = time.process_time() - start
    tracemalloc.start()
    place_markers(stamps, times[:100], SFREQ)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{hours:g} hours, {len(times):,} flashes: {seconds:.1f} s of CPU time, {megabytes:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=10.0, help="of the longer signal; the shorter has a tenth")
    longest = parser.parse_args().hours
    accuracy()
    cost(longest / 10)
    cost(longest)
