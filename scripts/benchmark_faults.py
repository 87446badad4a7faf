"""A signal that changes: P300DL_DATA=DIR python scripts/benchmark_faults.py [PART ...]

The parts are faults, start, idle and dense, and the word standard8 adds that model.
"""

import logging
import sys
import time
from dataclasses import replace

import faults
import numpy as np
from measuring import data, decisions, markdown

import p300dl
from p300dl.core.signal.epochs import cut_acts
from p300dl.decoding.calibration.adaptation import adapt
from p300dl.decoding.decoder import Decoder
from p300dl.decoding.metrics import dealing
from p300dl.formats.registry import find_recordings

ROUNDS, HALFWAY, SETTLING = 5, 6, 2  # the fault comes before the first or the seventh of 15 acts
STARTS = ("anycap", "standard8") if "standard8" in sys.argv else ("anycap",)
FAULTS = {
    "PO8 10 times as noisy": faults.noisy("PO8", 10),
    "Cz 20 times as noisy": faults.noisy("Cz", 20),
    "PO8 flat": faults.stuck("PO8", 0),
    "PO7 railed": faults.stuck("PO7", 187_500),
    "PO8 noisy for 3 s in every 6": faults.noisy("PO8", 20, seconds=(3, 3)),
    **{
        f"Responses {abs(ms)} ms {'later' if ms > 0 else 'earlier'}": faults.late(ms / 1000)
        for ms in (-100, -50, 50, 100)
    },
    "Half the gain": faults.amplified(0.5),
    "Twice the gain": faults.amplified(2),
    "Mains hum": faults.mains,
    "Bursts of muscle noise": faults.muscle,
    "Polarity inverted": faults.amplified(-1),
    "Cz and PO8 swapped": faults.swapped("Cz", "PO8"),
}


def people() -> list[tuple[p300dl.Recording, p300dl.Recording]]:
    """Each person's session to calibrate on, and the other in acts of five rounds."""
    sessions = [p300dl.read(file) for file in find_recordings(data("guger-7"))]
    return [
        (first, faults.in_pieces(second, ROUNDS)) for first, second in zip(sessions[::2], sessions[1::2], strict=True)
    ]


def outcomes(model: object, recording: p300dl.Recording, *, adapting: bool = True) -> np.ndarray:
    """(acts, 2): right and accepted, and wrong and accepted."""
    right, kept, _ = decisions(model, recording, adapt=adapting).T
    return np.column_stack([right * kept, (1 - right) * kept])


def act_start(recording: p300dl.Recording, act: int) -> int:
    return 0 if act == 0 else int(recording.acts.sample[recording.acts.slices()[act].start])


def under_fault(models: list, tests: list, fault: faults.Fault, act: int, *, adapting: bool = True) -> np.ndarray:
    """(people, acts, 2): the outcomes, when the fault begins with that act."""
    faulty = (fault(test, act_start(test, act), np.random.default_rng(0)) for test in tests)
    return np.array([outcomes(model, test, adapting=adapting) for model, test in zip(models, faulty, strict=True)])


def row(name: str, from_start: np.ndarray, from_halfway: np.ndarray, frozen: np.ndarray) -> list:
    settled = from_start[:, SETTLING:], from_halfway[:, HALFWAY + SETTLING :]
    wrong = np.concatenate(settled, axis=1)[..., 1].mean()
    return [name, *(own[..., 0].mean() for own in settled), wrong, frozen[..., 0].mean()]


def after_calibration() -> None:
    firsts, tests = map(list, zip(*people(), strict=True))
    for start in STARTS:
        models = [p300dl.calibrate(first, start) for first in firsts]
        clean, frozen = (under_fault(models, tests, faults.amplified(1), 0, adapting=way) for way in (True, False))
        rows = [row("None", clean, clean, frozen)]
        for name, fault in FAULTS.items():
            adapting = (under_fault(models, tests, fault, act) for act in (0, HALFWAY))
            rows.append(row(name, *adapting, under_fault(models, tests, fault, 0, adapting=False)))
            print(rows[-1], file=sys.stderr, flush=True)
        header = ["Fault", "From the start", "From halfway", "Wrong and accepted", "With --no-adapt"]
        markdown(f"From {start}: right and accepted", header, rows)


def noisy_start() -> None:
    tests, rows = [test for _, test in people()], []
    for start in STARTS:
        for n_acts, times in ((2, 10), (5, 1)):
            clean = [replace(test, acts=test.acts.take(test.acts.act >= n_acts)) for test in tests]
            noisy = [
                faults.pure_noise(test, act_start(test, n_acts), np.random.default_rng(0), times) for test in tests
            ]
            without_start = np.mean([outcomes(start, test)[SETTLING:, 0] for test in clean])
            with_start = np.mean([outcomes(start, test)[n_acts + SETTLING :, 0] for test in noisy])
            rows.append([start, n_acts, times, without_start, with_start, with_start / without_start])
    markdown("No calibration", ["Model", "Acts of noise", "Its size", "Without them", "With them", "Share"], rows)


def idle() -> None:
    """Real signal under markers that have nothing to do with it: the groups of each round are dealt anew."""
    rows, random = [], np.random.default_rng(0)
    for first, test in people():
        model = p300dl.calibrate(first, "anycap")
        decoder, n_accepted = Decoder(model, p300dl.Rules()), 0
        acts = cut_acts(faults.in_pieces(first, ROUNDS), model.frontend, model.signal.channels)
        seconds = ROUNDS * 12 * np.median(np.diff(first.acts.sample)) / first.sfreq + 2
        for index in range(round(3600 / seconds)):
            act = acts[index % len(acts)].with_target(-1)
            n_accepted += not decoder.decide(replace(act, lit=act.lit[dealing(act.round, random)]))["rejected"]
        decoder.learn(now=True)
        shares = (outcomes(own, test)[SETTLING:, 0].mean() for own in (model, decoder.model))
        rows.append([first.subject, index + 1, n_accepted, *shares])
    rows.append(["Mean", *np.mean([own[1:] for own in rows], axis=0).tolist()])
    markdown("An hour of idleness", ["Person", "Idle acts", "Accepted", "Right and accepted before", "After"], rows)


def dense_cap(recording: p300dl.Recording, n_channels: int, *, mixed: bool) -> p300dl.Recording:
    """Simulated channels beside the real ones: noise of their own, or that and mixtures of the real ones."""
    n_added, noise = n_channels - len(recording.data), np.random.default_rng(int(recording.session))
    mixtures = np.random.default_rng(0).dirichlet(np.full(len(recording.data), 0.3), n_added) * mixed
    added = mixtures @ recording.data + 10 * noise.standard_normal((n_added, recording.data.shape[1]))
    names = [*recording.ch_names, *(f"E{index}" for index in range(n_added))]
    return replace(recording, data=np.vstack([recording.data, added]).astype(np.float32), ch_names=names)


def dense() -> None:
    pairs, rows = people(), []
    for n_channels, mixed in ((8, False), (64, False), (64, True), (128, True)):
        figures = []
        for first, test in ([dense_cap(one, n_channels, mixed=mixed) for one in pair] for pair in pairs):
            began = time.process_time()
            model = p300dl.calibrate(first, "anycap")
            calibrating, judged = time.process_time() - began, p300dl.evaluate(model, test, adapt=False)["mean"]
            acts, began = cut_acts(test, model.frontend, model.signal.channels), time.process_time()
            for act in acts:
                model = adapt(model, act.with_target(-1))
            figures.append([calibrating, (time.process_time() - began) / len(acts), judged["auc"], judged["accuracy"]])
        kind = "none" if n_channels == 8 else "mixtures" if mixed else "noise"
        rows.append([n_channels, kind, *np.mean(figures, axis=0).tolist()])
    markdown("Dense caps", ["Channels", "Added", "Calibrating, s", "Adapting, s an act", "AUC", "Accuracy"], rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {"faults": after_calibration, "start": noisy_start, "idle": idle, "dense": dense}
    for name in [word for word in sys.argv[1:] if word != "standard8"] or parts:
        parts[name]()
