"""A simulated person, an engine and a source of flashes in one loop, and the recording that it leaves."""

from dataclasses import dataclass
from itertools import chain, count

import numpy as np

from p300dl import Acts, Engine, Planner, Recording, Rules
from p300dl.core.recordings.acts import IDLE, UNKNOWN, grid_groups
from p300dl.datasets.simulator import SimulatedPerson

SFREQ, FLASH_SECONDS, PAUSE_SECONDS = 128.0, 0.1875, 2.0
N_CANDIDATES = 36
BY_FLASH = Rules(stop_at=0.95, stop_by="flash")


@dataclass
class Session:
    recording: Recording
    decisions: list
    targets: list
    model: object

    @property
    def accuracy(self):
        return np.mean([one["choice"] == target for one, target in zip(self.decisions, self.targets, strict=True)])

    @property
    def accepted(self):
        return np.mean([not decision["rejected"] for decision in self.decisions])


def rows_and_columns(random):
    lines = [np.flatnonzero(line).tolist() for line in grid_groups(6, 6)]
    return (lines[index] for _ in count() for index in chain(random.permutation(6), 6 + random.permutation(6)))


def run_loop(
    model, *, planned, n_acts, seed=0, person=0, response=1.0, idle=False, most_flashes=120, rules=BY_FLASH, **options
):
    """Priors are as peaked as a language's, and the targets are drawn from them. ``model=None`` runs no engine.

    The same ``person`` and ``seed`` give the same priors and targets, planned or not.
    """
    script, random = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])
    subject = SimulatedPerson(sfreq=SFREQ, seed=person, response=response, start=0.0)
    subject.samples(40.0 * seed)  # another seed meets other noise
    first = subject.n_samples
    engine = model and Engine(model, sfreq=SFREQ, ch_names=subject.ch_names, rules=rules, **options)
    chunks, rows, decisions, targets, priors, chances = [], [], [], [], {}, []

    def wait(seconds):
        samples, stamps = subject.samples(subject.n_samples / SFREQ + seconds)
        chunks.append(samples)
        return engine.push_signal(samples, stamps) if engine else []

    def mark(**marker):
        return engine.push_marker(marker, subject.n_samples / SFREQ) if engine else []

    wait(2 * PAUSE_SECONDS)
    for act in range(n_acts):
        planner = Planner(N_CANDIDATES, script.dirichlet(np.full(N_CANDIDATES, 0.15)) + 1e-9, seed=random)
        target = int(script.choice(N_CANDIDATES, p=planner.prior))
        targets.append(IDLE if idle else target)
        priors[act], groups = planner.prior, iter(planner.next_flash, None) if planned else rows_and_columns(random)
        events = mark(event="act_start", candidates=N_CANDIDATES, prior=planner.prior.tolist(), rounds=not planned)
        for flash, group in zip(range(most_flashes), groups, strict=False):
            round_id = UNKNOWN if planned else flash // 12
            rows.append((subject.n_samples - first, act, round_id, np.isin(range(N_CANDIDATES), group), targets[-1]))
            subject.flash(subject.n_samples / SFREQ, targets[-1] in group)
            chances.append(planner.chances)
            drawn = {"chances": planner.chances} if planned else {"round": round_id}
            new = mark(event="flash", lit=group, **drawn) + wait(FLASH_SECONDS)
            events += new
            for event in new:
                if planned and event["event"] == "posterior":
                    planner.observe(event["flash"], event["logit"], event["posterior"])
            if any(event["event"] == "decision" for event in new):
                break
        events += mark(event="act_end") + wait(PAUSE_SECONDS)
        decisions += [event for event in events if event["event"] == "decision"]
    if engine:
        engine.finish()
    columns = dict(zip(("sample", "act", "round", "lit", "target"), zip(*rows, strict=True), strict=True))
    acts, name = (
        Acts.build(**columns, priors=priors, chances=np.array(chances) if planned else None),
        f"simulated-{person}",
    )
    recording = Recording(
        np.concatenate(chunks).T, SFREQ, subject.ch_names, acts, subject=name, simulated=True, source=name
    )
    return Session(recording, decisions, targets, engine and engine.model)
