"""Acts that occur in two recordings. A copy in the folder would put training acts into the test."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from p300dl.core.arrays import median
from p300dl.core.signal.epochs import Act

_FLASHES, _SAMPLES = 12, 8  # enough values that the noise of two acts does not correlate by chance, with one channel
_SAME = 0.9  # a change of unit, of format or of rate leaves more; different acts reach 0.7
SKETCH_BITS = 128
"""Sketches of different real acts then correlate with an SD of 0.1 to 0.15, even with one channel."""


def _signature(act: Act) -> np.ndarray:
    """Some of the act's noise as a unit vector. The median over flashes goes, since all acts share the evoked waves."""
    flashes = np.linspace(0, len(act) - 1, _FLASHES).astype(int)
    epochs = act.store[act.rows[flashes]]
    values = epochs[:, :, np.linspace(0, epochs.shape[2] - 1, _SAMPLES).astype(int)].astype(float)
    # By its sign about the median, so that no artefact and no loud channel outweighs the rest.
    signs = np.sign(values - median(values, axis=0)).ravel()
    return signs / max(float(np.linalg.norm(signs)), 1.0)


def sketch(act: Act) -> bytes:
    """A few of the signature's signs, by which a model knows a copy. Empty for an act too flat or short to tell."""
    by_channel = _signature(act).reshape(_FLASHES, -1, _SAMPLES)
    signs = by_channel[:, by_channel.any(axis=(0, 2))].ravel()  # a flat channel is the same in every act
    if len(act) < _FLASHES or not len(signs):
        return b""
    return np.packbits(signs[np.linspace(0, len(signs) - 1, SKETCH_BITS).astype(int)] > 0).tobytes()


def sketched(acts: Sequence[Act], sketches: Sequence[bytes]) -> list[Act]:
    """The acts that are among the ``sketches``, themselves or as a copy."""
    if not sketches:  # as in the shipped models; the acts' epochs then need not be read
        return []
    known = _signs_of(b"".join(sketches))
    correlations = (np.abs(_signs_of(sketch(act)) @ known.T) / SKETCH_BITS for act in acts)
    return [act for act, own in zip(acts, correlations, strict=True) if own.max(initial=0) > _SAME]


def _signs_of(sketches: bytes) -> np.ndarray:
    """(sketches, bits) of ±1."""
    return 2.0 * np.unpackbits(np.frombuffer(sketches, np.uint8)).reshape(-1, SKETCH_BITS) - 1


def find_copies(recordings: Sequence[Sequence[Act]]) -> dict[Act, Act]:
    """Each act whose signal an earlier recording has too, with that earlier act."""
    by_fingerprint: dict[str, Act] = {}
    by_size: dict[tuple[int, int], dict[Act, np.ndarray]] = defaultdict(dict)
    copies = {}
    for acts in recordings:
        signatures = {act: _signature(act) for act in acts}
        for act, signature in signatures.items():
            earlier = by_size[len(act), len(signature)]
            correlations = np.abs(np.reshape(list(earlier.values()), (-1, len(signature))) @ signature)
            if act.fingerprint in by_fingerprint and signature.any():
                copies[act] = by_fingerprint[act.fingerprint]
            elif correlations.max(initial=0) > _SAME:
                copies[act] = list(earlier)[correlations.argmax()]
        for act, signature in signatures.items():  # only now, since a recording is no copy of itself
            if act not in copies:
                by_size[len(act), len(signature)][act] = signature
                if act.fingerprint:
                    by_fingerprint[act.fingerprint] = act
    return copies


def describe_copies(acts: Sequence[Act], copies: dict[Act, Act]) -> str | None:
    """A sentence on those of one recording's acts that are left out, if any are."""
    if not (originals := [copies[act] for act in acts if act in copies]):
        return None
    if len(originals) == len(acts):
        return f"{acts[0].source} is a copy of {originals[0].source}, and is left out."
    return (
        f"{len(originals)} of the {len(acts)} acts of {acts[0].source} are a copy of acts in {originals[0].source}, "
        "and are left out."
    )
