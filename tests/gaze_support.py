"""Recordings of a simulated person who looks at their target on a grid."""

from dataclasses import replace
from functools import cache

import numpy as np

import p300dl
from p300dl.core.recordings.acts import grid_groups
from p300dl.core.recordings.places import grid_positions
from p300dl.datasets.simulator import SimulatedPerson

SFREQ, GRID = 100.0, grid_positions(6, 6)


@cache
def spelling(sitting=0, n_acts=4, n_rounds=4, *, pace=0.19, response=0.8, side_response=1.0, attends=True):
    """Rows and columns of 6 × 6. Every sitting is of the same person."""
    random, groups = np.random.default_rng(sitting), grid_groups(6, 6)
    person = SimulatedPerson(sfreq=SFREQ, response=response, side_response=side_response, start=0.0)
    clock, rows = 3.0 + 64 * sitting, []
    for act, target in enumerate(random.integers(36, size=n_acts)):
        person.look(GRID, target)
        for round_id in range(n_rounds):
            for lit in random.permutation(groups):
                person.flash(clock, attends and lit[target], np.flatnonzero(lit))
                rows.append((round(clock * SFREQ), act, round_id, lit, target))
                clock += pace
        clock += 3.0
    columns = dict(zip(("sample", "act", "round", "lit", "target"), zip(*rows, strict=True), strict=True))
    acts, signal = replace(p300dl.Acts.build(**columns), positions=GRID), person.samples(clock)[0].T
    return p300dl.Recording(signal, SFREQ, person.ch_names, acts, simulated=True, source=f"sitting {sitting}")


def placed(recording, positions):
    return replace(recording, acts=replace(recording.acts, positions=positions))


@cache
def looking():
    """The person after four acts of calibration."""
    return p300dl.calibrate(spelling(), "anycap")
