"""What each flash lit in MOABB's sets. Its loaders keep only "target or not", so this reads their files again.

Each function gives the acts of one file, with samples that count from its start. The codes are those of MOABB 1.7.2's
loaders, unless another source is named.
"""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.recordings.acts import UNKNOWN, Acts, as_calibration
from p300dl.core.recordings.estimate import acts_from_pauses
from p300dl.core.recordings.places import grid_positions
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.flash_table import reconciled
from p300dl.events.grouping import rounds_from_groups, rounds_from_stimuli
from p300dl.events.triggers import onsets_of
from p300dl.formats.gipsa.acts import acts_from_events
from p300dl.formats.registry import read

# The 6 × 7 screen along its rows, as in Sosulski's toeplitzlda. A # flashes, but cannot be chosen.
_HUEBNER_SCREEN = "AB#C#DE#FGHIJ#KLM#NOPQ#RSTU#VWXY#Z_#.#,!?<"
_ROMANI_FLASHES_PER_ACT = 100  # its calibration is 60 rounds of 10 on one target, with no pause


def _one_at_a_time(file: Path, sample: Any, stimulus: Any, is_target: Any, act: Any, **rest: Any) -> Acts:
    """The acts of flashes that each show one stimulus. All arguments are (flashes,)."""
    shown, index = np.unique(stimulus, return_inverse=True)
    lit = np.eye(len(shown), dtype=bool)[index]
    return _acts(file, sample, act, rounds_from_stimuli(index, np.asarray(act)), lit, is_target, **rest)


def _acts(file: Path, sample: Any, act: Any, rounds: np.ndarray, lit: np.ndarray, is_target: Any, **rest: Any) -> Acts:
    act, label, target = np.asarray(act), np.asarray(is_target, int), np.full(len(lit), UNKNOWN)
    return reconciled(str(file), sample=sample, act=act, round=rounds, lit=lit, target=target, label=label, **rest)


def _after_cues(file: Path, sample: np.ndarray, code: np.ndarray, is_cue: np.ndarray, is_flash: np.ndarray) -> Acts:
    """The acts of events (events,) in which a cue names the target's code, and begins an act."""
    act = np.cumsum(is_cue) - 1
    flashes = is_flash & (act >= 0)
    target = code[is_cue][act[flashes]]
    return _one_at_a_time(file, sample[flashes], code[flashes], code[flashes] == target, act[flashes])


def _markers(header: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Of a BrainVision file's numbered markers: the samples, the kinds such as ``Optic``, the numbers; and the rate."""
    import mne

    raw = mne.io.read_raw_brainvision(header, verbose="error")
    found = [re.fullmatch(r"(\w*)/\D*(\d+)", text) for text in raw.annotations.description]
    kinds, numbers = zip(*(marker.groups() for marker in found if marker), strict=True)
    sample = np.round(raw.annotations.onset * raw.info["sfreq"]).astype(int)[list(map(bool, found))]
    return sample, np.array(kinds), np.array(numbers, int), raw.info["sfreq"]


def brain_invaders_2015b(file: Path) -> Acts:
    """The last column has the event codes of bi2014a."""
    from scipy.io import loadmat

    codes = loadmat(file)["mat_data"][:, -1]
    return acts_from_events([codes, np.zeros(len(codes))], 512.0, str(file), ReadOptions())


def chailloux(file: Path) -> Acts:
    """101 to 109 cue the symbols 1 to 9."""
    sample, _, code, _ = _markers(file)
    return _after_cues(file, sample, code % 100, is_cue=code // 10 == 10, is_flash=code < 100)


def epfl(file: Path) -> Acts:
    """A file is one act."""
    from scipy.io import loadmat

    stored = loadmat(file, variable_names=["stimuli", "target"], squeeze_me=True)
    stimulus = stored["stimuli"]
    order = np.arange(len(stimulus))
    return _one_at_a_time(file, order, stimulus, stimulus == stored["target"], 0 * order, timed=False)


def guttmann_flury(file: Path) -> Acts:
    """Each frame's cue is ``Letter X in WORD`` before an act, or ``Seq1: A, B, ...`` during a flash."""
    import pandas as pd

    cues = pd.read_csv(file, usecols=["Cues"], dtype=str, keep_default_na=False)["Cues"].str.strip()
    cues = cues[cues != ""]
    targets: list[str] = []
    groups, act = [], []
    for cue in cues[cues != cues.shift()]:
        if letter := re.fullmatch(r"Letter (.+) in .+", cue):
            targets.append(letter[1])
        elif targets and (flash := re.fullmatch(r"Seq\d+: (.+)", cue)):
            groups.append(tuple(symbol.strip() for symbol in flash[1].split(",")))
            act.append(len(targets) - 1)
    rows = _rows_of(groups)
    symbols = [symbol for row in rows for symbol in row] or sorted({symbol for group in groups for symbol in group})
    lit = np.array([np.isin(symbols, group) for group in groups])
    is_target = [targets[number] in group for number, group in zip(act, groups, strict=True)]
    places = grid_positions(len(rows), len(rows[0])) if rows else None
    order, rounds = np.arange(len(act)), rounds_from_groups(lit, np.array(act))
    return _acts(file, order, act, rounds, lit, is_target, candidates=tuple(symbols), positions=places, timed=False)


def _rows_of(groups: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """The rows of a speller that begins with A and B, from the top. Empty if the groups are not its lines, in order."""
    lines = set(groups)
    first_column = next((line for line in lines if line[0] == "A" and "B" not in line), ())
    starting = {line[0]: line for line in lines - {first_column}}
    rows = [starting.get(symbol, ()) for symbol in first_column]
    return rows if lines == {*rows, *zip(*rows, strict=False)} else []


def huebner(file: Path) -> Acts:
    """21 or 22 announces a flash, and an optical sensor times it. A lit cell is 200 + n, and the target 100 + n."""
    sample, kind, code, sfreq = _markers(file)
    is_optical = kind == "Optic"
    flash = np.cumsum(~is_optical & np.isin(code, (10, 21, 22)))
    is_cell = ~is_optical & np.isin(code // 100, (1, 2)) & np.isin(code % 100, 1 + np.arange(len(_HUEBNER_SCREEN)))
    cells = np.zeros((flash[-1] + 1, len(_HUEBNER_SCREEN)), bool)
    cells[flash[is_cell], code[is_cell] % 100 - 1] = True
    timed, first = np.unique(flash[is_optical], return_index=True)
    is_shown = cells[timed].any(axis=1)
    shown, onsets = timed[is_shown], sample[is_optical][first[is_shown]]

    is_symbol = np.array(list(_HUEBNER_SCREEN)) != "#"
    lit, act = cells[shown][:, is_symbol], acts_from_pauses(onsets, sfreq)
    is_target = np.isin(shown, flash[is_cell & (code < 200)])
    screen = {"candidates": tuple(_HUEBNER_SCREEN.replace("#", "")), "positions": grid_positions(6, 7)[is_symbol]}
    return _acts(file, onsets, act, rounds_from_groups(lit, act), lit, is_target, **screen)


def kojima_a(file: Path) -> Acts:
    """A file is one act, and its task names the attended stream of tones. Only each stream's deviant counts."""
    deviants = {"low": 2, "mid": 8, "high": 32}
    sample, _, code, _ = _markers(file)
    target = next(deviant for task, deviant in deviants.items() if f"task-{task}" in file.name)
    rare = np.isin(code, list(deviants.values()))
    return _one_at_a_time(file, sample[rare], code[rare], code[rare] == target, np.zeros(rare.sum(), int))


def kojima_b(file: Path) -> Acts:
    """The deviants are 101 to 104, or 111 to 114 when attended. Only with the standards do the pauses stand out."""
    sample, _, code, sfreq = _markers(file)
    rare = np.isin(code, (101, 102, 103, 104, 111, 112, 113, 114))
    tones = rare | np.isin(code, (1, 2, 3, 4))
    act = acts_from_pauses(sample[tones], sfreq)[rare[tones]]
    return _one_at_a_time(file, sample[rare], code[rare] % 10, code[rare] > 110, act)


def lee_2024(file: Path) -> Acts:
    """11 begins an act and the next id is its target. The flashes lie between 12 and 13."""
    from scipy.io import loadmat

    stored = loadmat(file, variable_names=["trigger", "trig"], squeeze_me=True)
    trigger = np.ravel(stored.get("trigger", stored.get("trig"))).astype(int)
    sample = onsets_of(trigger)
    code = trigger[sample]
    is_id = code <= 6
    phase = code[np.maximum.accumulate(np.where(is_id, 0, np.arange(len(code))))]
    acts = _after_cues(file, sample, code, is_cue=is_id & (np.roll(code, 1) == 11), is_flash=is_id & (phase == 12))
    return as_calibration(acts) if "Training" in file.name else acts


def romani(file: Path) -> Acts:
    """BIDS events. In the calibration, which is all that MOABB loads, the stimulus that sorts first is the target."""
    import pandas as pd

    events = pd.read_csv(file, sep="\t", dtype={"trial_type": str}).sort_values("sample")
    stimulus = events["trial_type"].to_numpy(str)
    act = np.arange(len(events)) // _ROMANI_FLASHES_PER_ACT
    return _one_at_a_time(file, events["sample"], stimulus, stimulus == min(stimulus), act)


def simoes(file: Path) -> Acts:
    """Text files list each epoch's object. An act is 10 rounds of 8 in training, and ``runs_per_block`` in a test."""
    stimulus = np.loadtxt(file, int)
    is_target = np.loadtxt(file.with_name(file.name.replace("Events", "Targets")), int)
    is_training = file.name.startswith("train")
    n_rounds = 10 if is_training else int(np.loadtxt(file.with_name("runs_per_block.txt")))
    order = np.arange(len(stimulus))
    acts = _one_at_a_time(file, order, stimulus, is_target, order // (8 * n_rounds), timed=False)
    return as_calibration(acts) if is_training else acts


def speier(file: Path) -> Acts:
    """BCI2000's header has the grid."""
    return read(file, unit="uV").acts


STIMULI: dict[str, tuple[str, Callable[[Path], Acts]]] = {
    "BI2015b": ("*.mat", brain_invaders_2015b),
    "Chailloux2020": ("*.vhdr", chailloux),
    "EPFLP300": ("*.mat", epfl),
    "GuttmannFlury2025_P300": ("*_sync.csv", guttmann_flury),
    "Huebner201": ("*.vhdr", huebner),
    "Kojima2024A": ("*.vhdr", kojima_a),
    "Kojima2024B": ("*.vhdr", kojima_b),
    "Lee2024_": ("sub*_T*.mat", lee_2024),
    "RomaniBF2025ERP": ("*_events.tsv", romani),
    "Simoes2020": ("t*Events.txt", simoes),
    "Speier2017": ("Subject_{subject}_*.dat", speier),
}
"""By how a set's name begins: the files that hold its stimuli, and their reader."""
