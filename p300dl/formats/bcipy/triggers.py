"""BciPy's ``triggers.txt``: a label, a type and a time to a line. An inquiry, one pass over symbols, is an act."""

import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, reading
from p300dl.core.recordings.acts import MOST_CANDIDATES, UNKNOWN, Acts, renumbered
from p300dl.core.text.files import read_text
from p300dl.events.flash_table import reconciled, require_table_size

log = logging.getLogger(__name__)

_LINE = re.compile(r"(.+?)\s+(\w+)\s+(\S+)")
_LONGEST_LINE = 1000
_CLASSES = {"nontarget": 0, "target": 1}
_PROMPTS = ("prompt", "first_pres_target")  # the second is from before BciPy 2


@dataclass(frozen=True)
class Triggers:
    """One entry per flash. ``seconds`` count from the signal's first sample; ``prompt`` is empty if there was none."""

    seconds: np.ndarray
    symbol: list[str]
    label: np.ndarray
    inquiry: np.ndarray
    prompt: list[str]


def read_triggers(path: Path) -> Triggers:
    flashes, inquiry, prompt, has_flashed = [], 0, "", False
    offsets: dict[str, float] = {}
    for name, kind, time in _lines(path):
        if kind in _CLASSES:
            flashes.append((time, name, _CLASSES[kind], inquiry, prompt))
            has_flashed = True
        elif kind in (*_PROMPTS, "fixation"):
            if has_flashed:
                inquiry, prompt, has_flashed = inquiry + 1, "", False
            prompt = name if kind in _PROMPTS else prompt
        elif kind != "offset" or name in ("starting_offset", "offset"):  # other devices have offsets of their own
            offsets.setdefault(kind, time)
    # Before BciPy 2, the file gave one moment on both clocks.
    offset = offsets.get("offset", offsets.get("offset_correction", 0.0) - offsets.get("calib", 0.0))
    times, symbol, label, inquiries, prompts = zip(*sorted(flashes), strict=True) if flashes else [()] * 5
    if (np.diff(inquiries) < 0).any():
        raise P300Error(f"{path}: the times of its inquiries overlap. Check that it holds one session, in order.")
    return Triggers(np.array(times) + offset, list(symbol), np.array(label, int), np.array(inquiries), list(prompts))


def _lines(path: Path) -> list[tuple[str, str, float]]:
    with reading(path, "BciPy's triggers, which belong beside its signal"):
        lines = read_text(path).split("\n")
    parsed = []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        found = _LINE.fullmatch(line.strip()[:_LONGEST_LINE])
        try:
            time = float(found[3]) if found else math.nan
        except ValueError:
            time = math.nan
        if found and abs(time) < 1e12:
            parsed.append((found[1], found[2].lower(), time))
        elif number == len(lines) and parsed:
            log.warning("%s: passed over its last line, which is cut short.", path)
        else:
            raise P300Error(
                f"{path}, line {number}, is {line[:60]!r}. Write a label, a type and a time, as in 'A target 12.5'."
            )
    return parsed


def acts_of(triggers: Triggers, sample: np.ndarray, kept: np.ndarray, source: str, *, targets: bool) -> Acts:
    """The acts of the ``kept`` flashes, at their samples. An inquiry that lacks its target has only non-targets."""
    candidates = sorted(set(triggers.symbol))
    if len(candidates) > MOST_CANDIDATES:
        raise P300Error(f"{source} shows {len(candidates)} symbols, and the limit is {MOST_CANDIDATES}. Split it.")
    require_table_size(len(sample), len(candidates), source)
    index = {name: number for number, name in enumerate(candidates)}
    shown, cued = (
        np.array([index.get(name, UNKNOWN) for name in names])[kept] for names in (triggers.symbol, triggers.prompt)
    )
    is_labelled = targets and triggers.label.any()  # free spelling calls every flash a non-target
    return reconciled(
        source,
        sample=sample[kept],
        act=renumbered(triggers.inquiry[kept]),
        round=np.zeros(len(shown), int),
        lit=shown[:, None] == np.arange(len(candidates)),
        target=np.where(targets, cued, UNKNOWN),
        label=np.where(is_labelled, triggers.label[kept], UNKNOWN),
        candidates=tuple(candidates),
    )
