"""Acts from the states and parameters of BCI2000's P3Speller and StimulusPresentation tasks."""

import logging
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
from p300dl.events.triggers import acts_from_phase, onsets_of
from p300dl.formats.bci2000.header import DatHeader, Matrix

log = logging.getLogger(__name__)

_FREE_MODE = "1"


class _Menu(NamedTuple):
    rows: int
    columns: int
    names: list[str]
    entries: list[str]


def acts_of(states: dict[str, np.ndarray], header: DatHeader, sfreq: float, source: str, options: ReadOptions) -> Acts:
    """``states`` has each state's value at every sample, or zeros if the file lacks it."""
    # Without a pause between them, only StimulusBegin parts two showings of one stimulus.
    sample = np.union1d(onsets_of(states["StimulusCode"]), onsets_of(states["StimulusBegin"]))
    sample = sample[states["StimulusCode"][sample] > 0]
    if not len(sample):
        return no_flashes()
    code, label = states["StimulusCode"][sample].astype(int), (states["StimulusType"][sample] > 0).astype(int)
    if options.codes or options.events is not None:
        return mapped_acts(zip(sample.tolist(), code.tolist(), strict=True), sfreq, source, options)
    act = acts_from_phase(states["PhaseInSequence"], sample, sfreq)
    labelled = label.any() and header.value("InterpretMode") != _FREE_MODE
    menus = _menus(header, options.grid)
    n_candidates = sum(menu.rows * menu.columns for menu in menus) or int(code.max())
    require_table_size(len(code), min(n_candidates, MOST_CANDIDATES), source)
    lit = _speller_groups(code, states["SpellerMenu"][sample], menus, header) if menus else _single_stimuli(code)
    if lit is None:
        if menus:
            log.warning(
                "%s: its stimulus codes are not the rows and columns of its grid, so groups are unknown.", source
            )
        if labelled:
            return estimate_acts(sample, label, sfreq, source)
        log.warning(
            "%s does not say which of its stimuli (%s) are targets. Say so with --codes, as in target=2,nontarget=1.",
            *(source, listing(np.unique(code))),
        )
        return Acts.build(sample=sample, act=act, lit=np.zeros((len(act), 0)))
    names = [name for menu in menus for name in menu.names] if menus else _captions(header)[: lit.shape[1]]
    acts = reconciled(
        source,
        sample=sample,
        act=act,
        round=rounds_from_stimuli(code, act),
        lit=lit,
        target=np.full(len(lit), UNKNOWN),
        label=np.where(labelled and options.targets, label, UNKNOWN),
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


def _speller_groups(codes: np.ndarray, shown: np.ndarray, menus: list[_Menu], header: DatHeader) -> np.ndarray | None:
    """(flashes, candidates of one menu after another), or None if the codes are not rows and columns.

    ``codes`` and the menus ``shown`` are (flashes,), and count from 1.
    """
    sizes = [menu.rows * menu.columns for menu in menus]
    if min(min(menu.rows, menu.columns) for menu in menus) < 1 or sum(sizes) > MOST_CANDIDATES:
        raise ValueError(f"its grids hold {listing(sizes)} candidates, where 1 to {MOST_CANDIDATES} are read")
    shown = shown.astype(int).clip(1) if len(menus) > 1 else np.ones_like(codes)
    if shown.max() > len(menus):
        return None
    lit = np.zeros((len(shown), sum(sizes)), bool)
    for number, menu in enumerate(menus):
        code = codes[shown == number + 1]
        if (code > menu.rows + menu.columns).any():
            return None
        groups = grid_groups(menu.rows, menu.columns)
        if "targetdefinitionmatrix" in header.parameters:
            groups = np.roll(groups, menu.columns, axis=0)  # the speller of BCI2000 1.x numbered the columns first
        lit[shown == number + 1, sum(sizes[:number]) : sum(sizes[: number + 1])] = groups[code - 1]
    return lit


def _single_stimuli(codes: np.ndarray) -> np.ndarray | None:
    """Each stimulus as a candidate, or None for an oddball, whose rare stimulus is no choice of the person's."""
    counts = np.unique(codes, return_counts=True)[1]
    if len(counts) < 2 or counts.max() > 2 * counts.min() or codes.max() > MOST_CANDIDATES:
        return None
    return codes[:, None] == np.arange(1, codes.max() + 1)


def _compare_text(acts: Acts, entries: list[str], text: str, source: str) -> None:
    """The labels should spell the text. After a wrong choice on screen, they also ask for its deletion."""
    targets = [int(acts.target[rows.start]) for rows in acts.slices()]
    if not text or len(entries) != acts.lit.shape[1] or min(targets) < 0:
        return
    spelled = "".join(entries[target] for target in targets)
    if "<" not in spelled and not (text.startswith(spelled) or spelled.startswith(text)):
        log.warning("%s: its labels, which count, spell %r, but its text to spell is %r.", source, spelled, text[:200])
