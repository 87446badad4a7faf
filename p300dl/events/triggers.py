"""From trigger lines, which hold a code at every sample, to events."""

import logging
from collections.abc import Sequence

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import renumbered
from p300dl.core.recordings.estimate import acts_from_pauses
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.marker_acts import likeliest_source

log = logging.getLogger(__name__)

FLASHING_PHASE = 2
"""BCI2000's PhaseInSequence is 1 before the flashes of an act, and 3 after them."""
_SETTLING_SECONDS = 0.001  # a port's bits settle well within this; at rates up to 1 kHz it is one sample
_LARGEST_CODE = 2**53


def events_of_triggers(
    lines: np.ndarray, names: Sequence[str], sfreq: float, source: str, options: ReadOptions
) -> list[tuple[int, int | str]]:
    """The events of trigger lines (lines, samples), as :func:`named_by_line` gives them."""
    by_line = {
        name: trigger_events(line, sfreq, f"{source}: on {name}") for name, line in zip(names, lines, strict=True)
    }
    return named_by_line(by_line, source, options)


def named_by_line(by_line: dict[str, list], source: str, options: ReadOptions) -> list[tuple[int, int | str]]:
    """The (sample, code) of several lines. Those of all but the main line get its name, as in ``Flash=3``.

    The main line is the likeliest to hold flashes. Where the user chose the lines or wrote a map, it is the first.
    """
    filled = {name: events for name, events in by_line.items() if events}
    is_stated = options.events is not None or options.markers is not None
    main = next(iter(filled), None) if is_stated or len(filled) < 2 else likeliest_source(filled, source, options)
    return [(at, code if name == main else f"{name}={code}") for name, events in filled.items() for at, code in events]


def trigger_events(line: np.ndarray, sfreq: float, place: str) -> list[tuple[int, int]]:
    """The (sample, code) at which each trigger of a line (samples,) begins. 0 and NaN are no trigger.

    What was mended is said in a warning, which starts with ``place``.
    """
    codes = as_codes(line)
    starts = np.flatnonzero(np.diff(codes, prepend=codes[:1] - 1))
    if len(starts) < 2 or np.count_nonzero(codes[starts]) > len(codes) / 2:
        return []  # a line at rest; or an analogue input or a counter, whatever its name
    starts, held = _apart(*_settled(starts, codes[starts], len(codes), sfreq, place), place)
    return [(at, code) for at, code in zip(starts.tolist(), held.tolist(), strict=True) if code]


def as_codes(line: np.ndarray) -> np.ndarray:
    """A line's values as whole numbers."""
    values = np.nan_to_num(np.asarray(line, float), posinf=0, neginf=0)
    if np.abs(values).max(initial=0) < 0.5:
        values = values * 1e6  # stored like a signal in µV, and so turned into volts by MNE
    return np.round(values).clip(-_LARGEST_CODE, _LARGEST_CODE).astype(np.int64)


def onsets_of(codes: np.ndarray) -> np.ndarray:
    """The samples at which a code other than 0 begins, however long it is held."""
    return np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0))


def find_tags(column: np.ndarray, source: str, *, held: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The samples that have a tag, and their tags. If tags may be ``held`` for several samples, each counts once."""
    onsets = np.flatnonzero((column != 0) & ~np.isnan(column))
    tags = column[onsets].astype(float)
    if (odd := (tags != np.round(tags)) | (np.abs(tags) > 1e15)).any():
        raise P300Error(
            f"{source} has the tag {tags[odd][0]:g} at sample {onsets[odd][0]}, but tags are whole numbers. Check that "
            "the columns are in order, and that the tags were not filtered or resampled with the signal."
        )
    begins = (np.diff(onsets, prepend=-2) > 1) | (np.diff(tags, prepend=0) != 0) if held else slice(None)
    return onsets[begins], tags[begins].astype(np.int64)


def acts_from_phase(phase: np.ndarray, sample: np.ndarray, sfreq: float) -> np.ndarray:
    """Each flash's act by PhaseInSequence, (samples,), or by pauses where that never says that flashes run."""
    starts = onsets_of(phase == FLASHING_PHASE)
    return renumbered(np.searchsorted(starts, sample, side="right")) if len(starts) else acts_from_pauses(sample, sfreq)


def _neighbours(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.append(0, codes[:-1]), np.append(codes[1:], 0)


def _settled(
    starts: np.ndarray, codes: np.ndarray, n_samples: int, sfreq: float, place: str
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and codes of a line's stretches, without the values that it passes on its way to the next code."""
    brief = max(1, int(_SETTLING_SECONDS * sfreq))
    lengths, (before, after) = np.diff(starts, append=n_samples), _neighbours(codes)
    pulses = np.bincount(np.cumsum(before == 0)[codes != 0], lengths[codes != 0])
    if np.median(pulses[pulses > 0]) <= brief:
        return starts, codes  # its codes are this brief anyway, so two in a row are two events
    some_bits_changed = (codes ^ before) & ~(before ^ after) == 0
    on_a_slope = (np.minimum(before, after) < codes) & (codes < np.maximum(before, after))
    passing = (lengths <= brief) & (codes != 0) & (some_bits_changed | on_a_slope)
    if not passing.any():
        return starts, codes
    stable = np.flatnonzero(~passing)
    examples = dict.fromkeys(
        f"{a}, {b}, {c}" for a, b, c in zip(before[passing], codes[passing], after[passing], strict=True)
    )
    log.warning(
        "%s, the bits settle over a sample: %d times it passes through another code, as in (%s). Those are no events.",
        *(place, passing.sum(), "), (".join(list(examples)[:3])),
    )
    # A code counts from the moment at which the line began to change to it.
    return starts[np.append(0, stable[:-1] + 1)[: len(stable)]], codes[stable]


def _apart(starts: np.ndarray, codes: np.ndarray, place: str) -> tuple[np.ndarray, np.ndarray]:
    """Part a trigger from another, on other bits, that came while it was held: 1, 129, 1 is a 1 and then a 128."""
    before, after = _neighbours(codes)
    if 2 * np.count_nonzero(codes[before == 0]) <= np.count_nonzero(codes):
        return starts, codes  # on a line that does not rest at 0, every change is a code
    added = codes & ~before
    is_alone = (_neighbours(before)[0] == 0) & (_neighbours(after)[1] == 0)
    both = is_alone & (before > 0) & (codes & before == before) & ((after == before) | (after == added))
    if not both.any():
        return starts, codes
    log.warning(
        "%s, %d triggers come while another is held. The sums %s are taken apart.",
        *(place, both.sum(), listing(np.unique(codes[both]))),
    )
    return starts, np.where(both, added, np.where(np.append(False, both[:-1]), 0, codes))
