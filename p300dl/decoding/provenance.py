"""Telling whether a model was fitted on an act, so that no figure passes off training data as a test."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.datasets.copies import SKETCH_BITS, sketch, sketched

SEEN = "seen_acts"
"""The key of a model's ``about`` that lists the acts that it was fitted on, in hexadecimal.

An act's fingerprint holds under any front end, and its sketch in any unit or file format.
"""
_SKETCH = re.compile(rf"[0-9a-f]{{{SKETCH_BITS // 4}}}")


def _fingerprint(act: Act) -> str:
    """Names an act by its raw signal, or by its epochs if it was not cut from a recording."""
    return act.fingerprint or hashlib.sha256(np.ascontiguousarray(act.epochs).tobytes()).hexdigest()[:12]


def with_seen(about: dict[str, Any], acts: Iterable[Act]) -> dict[str, Any]:
    names = {name for act in acts for name in (_fingerprint(act), sketch(act).hex()) if name}
    return about | {SEEN: sorted({*about.get(SEEN, ()), *names})}


def without_sketches(about: dict[str, Any]) -> dict[str, Any]:
    """A sketch is of the EEG itself, however little of it, whereas a fingerprint is a hash."""
    return about | {SEEN: [name for name in about.get(SEEN, ()) if not _SKETCH.fullmatch(name)]}


def seen_among(about: dict[str, Any], acts: Sequence[Act]) -> set[Act]:
    if not (names := set(about.get(SEEN, ()))):
        return set()
    sketches = [bytes.fromhex(name) for name in names if _SKETCH.fullmatch(name)]
    return {act for act in acts if _fingerprint(act) in names}.union(sketched(acts, sketches))
