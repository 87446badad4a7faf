"""Any cap, in any lab: P300DL_DATA=DIR python scripts/benchmark_anycap.py [PART ...]

The parts are guger and labs. Acts have places where the true grid is known.
"""

import logging
import sys
from dataclasses import replace

import faults
import numpy as np
from measuring import ANYCAP_SETS, data, decisions, markdown, read_set

import p300dl
from p300dl.core.recordings.acts import grid_groups, renumbered, runs
from p300dl.formats.registry import find_recordings

ACCEPTED_AT, FIVE = 0.95, ("Fz", "Cz", "Pz", "PO7", "PO8")
EPISODES = 400  # for each model that leaves a lab out
ACCEPTANCE = ["Right, of those accepted", "Accepted, of those right"]


def outcomes(model: object, recording: p300dl.Recording, **options: object) -> np.ndarray:
    """(acts, 2): whether each choice was right, and whether it was accepted at a posterior of 0.95."""
    right, kept, confidence = decisions(model, recording, **options).T
    return np.column_stack([right > 0, (kept > 0) & (confidence >= ACCEPTED_AT)])


def acceptance(runs: list[np.ndarray]) -> list[float | None]:
    right, accepted = np.concatenate(runs).T
    return [right[accepted].mean() if accepted.any() else None, accepted[right].mean() if right.any() else None]


def rounds(recording: p300dl.Recording, start: int, count: int) -> p300dl.Recording:
    acts = recording.acts
    kept = (acts.round >= start) & (acts.round < start + count)
    taken = acts.take(kept)
    data = recording.data[kept] if recording.ready_cut else recording.data
    return replace(recording, data=data, acts=replace(taken, round=taken.round - start))


def joined(first: p300dl.Recording, second: p300dl.Recording) -> p300dl.Recording:
    later = replace(
        second.acts, sample=second.acts.sample + first.data.shape[1], act=second.acts.act + first.acts.act.max() + 1
    )
    columns = {
        name: np.concatenate([getattr(first.acts, name), getattr(later, name)])
        for name in ("sample", "act", "round", "lit", "target")
    }
    return replace(
        first,
        data=np.hstack([first.data, second.data]),
        acts=replace(p300dl.Acts.build(**columns), positions=first.acts.positions),
        breaks=(first.data.shape[1],),
    )


def shuffled(recording: p300dl.Recording, seed: int = 0) -> p300dl.Recording:
    """The control: the groups of each round in another order, so that they have nothing to do with the signal."""
    acts, random = recording.acts, np.random.default_rng(seed)
    order = np.argsort(renumbered(acts.act * 1000 + acts.round) + random.random(len(acts)))
    return replace(recording, acts=replace(acts, lit=acts.lit[order]))


def guger() -> None:
    """No labels: three streams a person, each of five rounds of all ten acts. The second session's five are judged."""
    rows = []
    for model, channels in (("anycap", None), ("anycap", FIVE), ("standard8", None)):
        sessions = [p300dl.read(file, channels=channels, grid=(6, 6)) for file in find_recordings(data("guger-7"))]
        pairs = list(zip(sessions[::2], sessions[1::2], strict=True))
        cap = f"{model}, {len(sessions[0].ch_names)} channels"
        changes = {"No labels": lambda one: one}
        if (model, channels) == ("anycap", None):
            changes |= {
                f"No labels, markers 100 ms {name}": lambda one, seconds=seconds: faults.late(seconds)(one, 0, None)
                for name, seconds in (("early", 0.1), ("late", -0.1))
            }
            changes["No labels, flashes shuffled"] = shuffled
        for name, change in changes.items():
            streams = [
                outcomes(model, rounds(change(joined(*pair)), start, 5), adapt=True)
                for pair in pairs
                for start in (0, 5, 10)
            ]
            rows.append([cap, name, np.mean([own[5:, 0] for own in streams]), *acceptance(streams)])
        for n_acts in (1, 5):
            tests = [
                outcomes(p300dl.calibrate(first, model, acts=n_acts), faults.in_pieces(second, 5))
                for first, second in pairs
            ]
            accuracy = np.mean([own[:, 0] for own in tests])
            rows.append([cap, f"{n_acts} act{'s' * (n_acts > 1)}", accuracy, *acceptance(tests)])
        print(*rows[-6:], sep="\n", file=sys.stderr, flush=True)
    markdown("guger-7, 5 rounds", ["Model", "Calibration", "Accuracy", *ACCEPTANCE], rows)


def dealt(recording: p300dl.Recording, seed: int) -> p300dl.Recording:
    """bi2012 stores no groups: each act gets a target, and each round the rows and columns that its labels allow."""
    acts, random, groups = recording.acts, np.random.default_rng(seed), grid_groups(6, 6)
    lit, target = np.zeros((len(acts), 36), bool), np.zeros(len(acts), int)
    for rows in acts.slices():
        target[rows] = chosen = random.integers(36)
        for part in runs(acts.round[rows]):
            for value in (0, 1):
                flashes = rows.start + part.start + np.flatnonzero(acts.label[rows][part] == value)
                lit[flashes] = random.permutation(groups[groups[:, chosen] == value])[: len(flashes)]
    return replace(recording, acts=replace(acts, lit=lit, target=target))


def streams_of(name: str) -> list[p300dl.Recording]:
    """Acts of five rounds, or of four for bi2012, whose groups are dealt five times. The children have one act each."""
    recordings = read_set(ANYCAP_SETS.get(name, name))
    if name == "speller-16":
        return [rounds(one, 0, 5) for one in recordings]
    if name == "bi2012":
        return [dealt(faults.in_pieces(recordings[0], 4), seed) for seed in range(5)]
    return recordings if name.startswith("guess") else [faults.in_pieces(one, 5) for one in recordings]


def labs() -> None:
    """Neither the prior nor the training of the constants sees the lab that is left out."""
    from p300dl.training.episodes.pretrain import fit_any_cap, load_lab

    loaded, rows = {name: load_lab(name, read_set(part)) for name, part in ANYCAP_SETS.items()}, []
    for name in (*ANYCAP_SETS, "guess-the-number-21"):
        others = [lab for other, lab in loaded.items() if other != name]
        model = fit_any_cap(others, EPISODES) if name in loaded else p300dl.load_model("anycap")
        if name == "muse":  # an oddball has no selections
            people = [
                [p300dl.read(file) for file in find_recordings(folder)]
                for folder in sorted(data(name).glob("subject*"))
            ]
            auc = np.mean(
                [
                    p300dl.evaluate(p300dl.calibrate(own[0], model), own[1:], adapt=False)["mean"]["auc"]
                    for own in people
                ]
            )
            rows.append([name, len(people), f"AUC {auc:.3f} after one run", None, None, None])
            continue
        streams = [outcomes(model, one, adapt=True) for one in streams_of(name)]
        later = np.mean(np.concatenate([own[2:, 0] for own in streams])) if len(streams[0]) > 2 else None
        rows.append(
            [name, len(streams), np.mean(np.concatenate([own[:2, 0] for own in streams])), later, *acceptance(streams)]
        )
        print(rows[-1], file=sys.stderr, flush=True)
    markdown(
        "Each lab left out in turn, with no labels",
        ["Lab", "Streams", "First two acts", "From the third", *ACCEPTANCE],
        rows,
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in sys.argv[1:] or ("guger", "labs"):
        {"guger": guger, "labs": labs}[part]()
