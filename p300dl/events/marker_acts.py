"""From a recording's markers, in any dialect, to its acts. Acts and rounds end where the live engine ends them."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import UNKNOWN, Acts, is_even
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.act_walker import ActWalker, MarkedAct, Step, Stray
from p300dl.events.dialects import Dialects, Timed, unwrapped
from p300dl.events.event_map import mapped_acts, spot_mapped_flashes
from p300dl.events.flash_table import no_flashes, reconciled, require_table_size
from p300dl.events.markers import Malformed
from p300dl.events.openvibe_codes import FLASH
from p300dl.events.openvibe_speller import has_speller, read_speller

log = logging.getLogger(__name__)


class _Flash(NamedTuple):
    step: Step
    sample: int | None
    label: int


class _Walk(NamedTuple):
    """The flashes of each act that has any; the markers that were malformed; and how many fitted no act."""

    acts: dict[MarkedAct, list[_Flash]]
    faults: list[str]
    n_strays: int


def acts_from_markers(markers: Iterable[Timed], sfreq: float, source: str, options: ReadOptions) -> Acts:
    """The acts of (sample, marker) pairs in the order in which they were sent. Without flashes they are empty.

    A marker whose sample is None still starts or ends an act; a flash there is left out. Markers in no dialect, and
    all markers if ``options.events`` is given, go to :func:`mapped_acts`.
    """
    timed = [(sample, unwrapped(raw)) for sample, raw in markers]
    if options.events is not None:
        return mapped_acts(_without_repeats(timed), sfreq, source, options)
    speller = read_speller(timed, sfreq, source, options)
    if speller:
        walk = _walk(speller.markers, Dialects(speller.grid), speller.labels)
    else:  # without rows and columns, OpenViBE's trial and flash codes say nothing of candidates
        walk = _walk_texts([marker for marker in timed if not isinstance(marker[1], int)], source, options.first_id)
    if walk.acts:
        if faults := walk.faults:
            log.warning("%s: passed over %d markers: %s.", source, len(faults), listing(dict.fromkeys(faults), 3))
        if walk.n_strays:
            log.warning("%s: passed over %d flashes or targets that fit no open act.", source, walk.n_strays)
        return _table(walk.acts, source, targets=options.targets)
    if walk.n_strays and not spot_mapped_flashes([str(raw) for _, raw in timed], source, options)[0]:
        log.warning("%s: no flash was found, since its flashes belong to no act. Send act_start before them.", source)
        return no_flashes()
    return mapped_acts(_without_repeats(timed), sfreq, source, options)


def _without_repeats(markers: list[Timed]) -> list[Timed]:
    """A trigger that was held, and logged at every sample, is one event."""
    seen = {(sample, str(raw)) for sample, raw in markers}
    return [(sample, raw) for sample, raw in markers if sample is None or (sample - 1, str(raw)) not in seen]


def _walk_texts(markers: list[Timed], source: str, first_id: int | None) -> _Walk:
    walk = _walk(markers, dialects := Dialects(first_id=first_id), {})
    if first_id is None and dialects.own_count_from_one:
        log.warning("%s: its markers count candidates from 1, not from 0. All their ids are lowered by one.", source)
        return _walk_texts(markers, source, 1)
    for doubt in dialects.doubts():
        log.warning("%s: %s", source, doubt)
    return walk


def spot_flashes(raws: Sequence[Any], source: str, options: ReadOptions) -> tuple[int, np.ndarray]:
    """How surely these markers hold flashes, from 0 for none to 3 for a dialect; and (markers,) which ones do.

    It is a quick look, for choosing among streams. It logs nothing.
    """
    raws = [unwrapped(raw) for raw in raws]
    if options.events is None:
        speller = has_speller(raws)
        flashes = np.array([raw == FLASH if speller else holds(raw, "flash") for raw in raws], bool)
        if flashes.any():
            return 3, flashes
    return spot_mapped_flashes(list(map(str, raws)), source, options)


def likeliest_source(by_name: dict[str, list[tuple[Any, Any]]], source: str, options: ReadOptions) -> str | None:
    """Of several streams or lines of (time, marker), the one that most surely holds flashes, or else the fullest."""
    raws = {name: [raw for _, raw in markers] for name, markers in by_name.items() if markers}
    sureness = {name: spot_flashes(own, source, options)[0] for name, own in raws.items()}
    best = [name for name in raws if sureness[name] == max(sureness.values())]
    if best and sureness[best[0]] and any(raws[name] != raws[best[0]] for name in best):
        raise P300Error(
            f"{source} has flashes in several places: {listing(best)}. Choose one, as in --markers '{best[0]}' or "
            "dataset.markers."
        )
    return max(best, key=lambda name: len(raws[name]), default=None)


def holds(raw: Any, kind: str) -> bool:
    """Whether a marker, taken alone, is of this kind. OpenViBE's flashes take several."""
    try:
        return any(marker.kind == kind for marker in Dialects().read(raw))
    except (ValueError, TypeError):
        return False


def marks_break(raw: Any) -> bool:
    return "break" in str(raw) and holds(raw, "break")  # the word spares most markers their parsing


def _walk(markers: list[Timed], dialects: Dialects, labels: dict[int, int]) -> _Walk:
    """Parse in the order sent and then act in time order, as the engine does."""
    parsed, faults, place = [], [], 0
    for position, (sample, raw) in enumerate(markers):
        place = place if sample is None else sample
        try:
            parsed += [(place, marker, sample, labels.get(position, UNKNOWN)) for marker in dialects.read(raw)]
        except (ValueError, TypeError) as error:
            faults.append(f"{str(raw)[:40]!r} ({error})")
    walker, n_strays = ActWalker(), 0
    acts: dict[MarkedAct, list[_Flash]] = {}
    for place, marker, sample, label in sorted(parsed, key=lambda entry: entry[0]):
        try:
            for step in (step for one in dialects.resolved(marker) for step in walker.take(one, place)):
                if step.kind == "flash":
                    acts.setdefault(step.act, []).append(_Flash(step, sample, label))
        except Stray:
            n_strays += 1
        except Malformed as error:
            faults.append(f"a {marker.kind} ({error})")
    return _Walk(acts, faults, n_strays)


def _table(acts: dict[MarkedAct, list[_Flash]], source: str, *, targets: bool) -> Acts:
    require_table_size(sum(map(len, acts.values())), max(act.size for act in acts), source)
    parts = [_one_act(act, flashes) for act, flashes in acts.items()]
    ids = [act_id for act_id, part in zip(_unique_ids(list(acts), source), parts, strict=True) if len(part)]
    table = Acts.joined(parts, [0] * len(parts), ids)
    if not targets:
        table.target[:], table.label[:] = UNKNOWN, UNKNOWN
    return reconciled(source, **vars(table))


def _one_act(act: MarkedAct, flashes: list[_Flash]) -> Acts:
    """The unchecked table of an act's flashes that have a signal, under the id 0."""
    placed = [flash for flash in flashes if flash.sample is not None]
    steps = [flash.step for flash in placed]
    lit = np.array([step.lit for step in steps], bool).reshape(-1, act.size)
    target, label = act.target, np.array([flash.label for flash in placed], int)
    # No selection can be judged on an act that was cut off before its rounds had lit its target.
    is_cut_off = act.has_rounds and (act.is_open or act.is_cancelled or len(placed) < len(flashes))
    if is_cut_off and target >= 0 and not lit[:, target].any():
        target, label = UNKNOWN, label.clip(0)
    needs_prior = not is_even(act.prior) or (lit.any(axis=0) != (act.prior > 0)).any()
    chances = [np.full(act.size, np.nan) if step.chances is None else step.chances for step in steps]
    return Acts(
        sample=np.array([flash.sample for flash in placed], np.int64),
        act=np.zeros(len(placed), int),
        round=np.array([step.round if act.has_rounds else UNKNOWN for step in steps], int),
        lit=lit,
        target=np.full(len(placed), target),
        label=label,
        candidates=act.names,
        priors={0: act.prior} if needs_prior else {},
        positions=act.positions,
        chances=None if np.isnan(chances).all() else np.array(chances),
        full_proof=(0,) if act.full_proof else (),
        cancelled=(0,) if act.is_cancelled else (),
        stop_at={} if act.stop_at is None else {0: act.stop_at},
    )


def _unique_ids(acts: list[MarkedAct], source: str) -> list[int]:
    ids = [act.id for act in acts]
    if len(set(ids)) == len(ids):
        return ids
    log.warning("%s: several acts have the same id, so all are numbered anew from 0.", source)
    return list(range(len(ids)))
