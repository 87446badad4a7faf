"""Acts from the states and parameters of BCI2000's P3Speller and StimulusPresentation tasks."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p300dl.core.errors import listing
from p300dl.core.recordings.acts import MOST_CANDIDATES, UNKNOWN, Acts, grid_groups
from p300dl.core.recordings.estimate import estimate_acts
from p300dl.core.recordings.places import grid_positions
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.event_map import mapped_acts
from p300dl.events.flash_table import no_flashes, reconciled, require_table_size
from p300dl.events.grouping import rounds_from_stimuli
from p300dl.events.triggers import acts_from_phase
from p300dl.formats.bci2000.header import DatHeader, Matrix

log = logging.getLogger(__name__)

_FREE_MODE = "1"


@dataclass(frozen=True)
class StateFlashes:
    """One entry per flash. ``code`` and ``menu`` count from 1; ``label`` is 0 throughout a run without targets."""

    sample: np.ndarray
    code: np.ndarray
    label: np.ndarray
    act: np.ndarray
    menu: np.ndarray


class _Menu(NamedTuple):
    rows: int
    columns: int
    names: list[str]
    entries: list[str]


def find_flashes(states: dict[str, np.ndarray], sfreq: float) -> StateFlashes:
    """``states`` has each state's value at every sample, or zeros if the file lacks it."""
    code = states["StimulusCode"]
    # Without a pause between them, only StimulusBegin parts two showings of one stimulus.
    sample = np.flatnonzero((code > 0) & (_changes(code) | (_changes(begin := states["StimulusBegin"]) & (begin > 0))))
    return StateFlashes(
        sample,
        code[sample].astype(int),
        (states["StimulusType"][sample] > 0).astype(int),
        acts_from_phase(states["PhaseInSequence"], sample, sfreq),
        states["SpellerMenu"][sample].astype(int).clip(1),
    )


def _changes(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[:1] != 0, values[1:] != values[:-1]])


def acts_of(flashes: StateFlashes, header: DatHeader, sfreq: float, source: str, options: ReadOptions) -> Acts:
    if not len(flashes.sample):
        return no_flashes()
    if options.codes or options.events is not None:
        return mapped_acts(zip(flashes.sample.tolist(), flashes.code.tolist(), strict=True), sfreq, source, options)
    labelled = flashes.label.any() and header.value("InterpretMode") != _FREE_MODE
    menus = _menus(header, options.grid)
    n_candidates = sum(menu.rows * menu.columns for menu in menus) or int(flashes.code.max())
    require_table_size(len(flashes.code), min(n_candidates, MOST_CANDIDATES), source)
    lit = _speller_groups(flashes, menus, header) if menus else _single_stimuli(flashes)
    if lit is None:
        if menus:
            log.warning(
                "%s: its stimulus codes are not the rows and columns of its grid, so groups are unknown.", source
            )
        if labelled:
            return estimate_acts(flashes.sample, flashes.label, sfreq, source)
        log.warning(
            "%s does not say which of its stimuli (%s) are targets. Say so with --codes, as in target=2,nontarget=1.",
            *(source, listing(np.unique(flashes.code))),
        )
        return Acts.build(sample=flashes.sample, act=flashes.act, lit=np.zeros((len(flashes.act), 0)))
    names = [name for menu in menus for name in menu.names] if menus else _captions(header)[: lit.shape[1]]
    acts = reconciled(
        source,
        sample=flashes.sample,
        act=flashes.act,
        round=rounds_from_stimuli(flashes.code, flashes.act),
        lit=lit,
        target=np.full(len(lit), UNKNOWN),
        label=np.where(labelled and options.targets, flashes.label, UNKNOWN),
        candidates=tuple(names) if len(names) == lit.shape[1] and all(names) else (),
        positions=np.vstack([grid_positions(menu.rows, menu.columns) for menu in menus]) if menus else None,
    )
    _compare_text(acts, [entry for menu in menus for entry in menu.entries], header.value("TextToSpell"), source)
    return acts


def _menus(header: DatHeader, stated: tuple[int, int] | None) -> list[_Menu]:
    """A speller's grids. With several, each one's table of targets is a cell of the outer table."""
    shapes = zip(map(int, header.values("NumMatrixRows")), map(int, header.values("NumMatrixColumns")), strict=False)
    outer = header.matrix("TargetDefinitions")
    tables = [row[0] for row in outer if isinstance(row[0], list)] or [outer]
    menus = []
    for number, (rows, columns) in enumerate([stated] if stated else shapes):
        table = tables[number] if number < len(tables) and len(tables[number]) == rows * columns else []
        menus.append(_Menu(rows, columns, _column(table, 0), _column(table, 1)))
    return menus


def _column(table: Matrix, index: int) -> list[str]:
    return [cell if isinstance(cell := row[index], str) else "" for row in table if index < len(row)]


def _captions(header: DatHeader) -> list[str]:
    return [cell if isinstance(cell, str) else "" for row in header.matrix("Stimuli")[:1] for cell in row]


def _speller_groups(flashes: StateFlashes, menus: list[_Menu], header: DatHeader) -> np.ndarray | None:
    """(flashes, candidates of one menu after another), or None if the codes are not rows and columns."""
    sizes = [menu.rows * menu.columns for menu in menus]
    if min(min(menu.rows, menu.columns) for menu in menus) < 1 or sum(sizes) > MOST_CANDIDATES:
        raise ValueError(f"its grids hold {listing(sizes)} candidates, where 1 to {MOST_CANDIDATES} are read")
    shown = flashes.menu if len(menus) > 1 else np.ones_like(flashes.menu)
    if shown.max() > len(menus):
        return None
    lit = np.zeros((len(shown), sum(sizes)), bool)
    for number, menu in enumerate(menus):
        code = flashes.code[shown == number + 1]
        if (code > menu.rows + menu.columns).any():
            return None
        groups = grid_groups(menu.rows, menu.columns)
        if "targetdefinitionmatrix" in header.parameters:
            groups = np.roll(groups, menu.columns, axis=0)  # the speller of BCI2000 1.x numbered the columns first
        lit[shown == number + 1, sum(sizes[:number]) : sum(sizes[: number + 1])] = groups[code - 1]
    return lit


def _single_stimuli(flashes: StateFlashes) -> np.ndarray | None:
    """Each stimulus as a candidate, or None for an oddball, whose rare stimulus is no choice of the person's."""
    counts = np.unique(flashes.code, return_counts=True)[1]
    if len(counts) < 2 or counts.max() > 2 * counts.min() or flashes.code.max() > MOST_CANDIDATES:
        return None
    return flashes.code[:, None] == np.arange(1, flashes.code.max() + 1)


def _compare_text(acts: Acts, entries: list[str], text: str, source: str) -> None:
    """The labels should spell the text. After a wrong choice on screen, they also ask for its deletion."""
    targets = [int(acts.target[rows.start]) for rows in acts.slices()]
    if not text or len(entries) != acts.lit.shape[1] or min(targets) < 0:
        return
    spelled = "".join(entries[target] for target in targets)
    if "<" not in spelled and not (text.startswith(spelled) or spelled.startswith(text)):
        log.warning("%s: its labels, which count, spell %r, but its text to spell is %r.", source, spelled, text[:200])
