"""Telling whether a model was fitted on an act, so that no figure passes off training data as a test."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from p300dl.core.signal.epochs import Act

SEEN = "seen_acts"
"""The key of a model's ``about`` that lists the fingerprints of the acts that it was fitted on."""


def act_fingerprint(act: Act) -> str:
    """Names an act by its raw signal, or by its epochs if it was not cut from a recording."""
    return act.fingerprint or hashlib.sha256(np.ascontiguousarray(act.epochs).tobytes()).hexdigest()[:12]


def with_seen(about: dict[str, Any], acts: Iterable[Act]) -> dict[str, Any]:
    return about | {SEEN: sorted({*about.get(SEEN, ()), *map(act_fingerprint, acts)})}


def count_seen(about: dict[str, Any], acts: Iterable[Act]) -> int:
    seen = set(about.get(SEEN, ()))
    return sum(act_fingerprint(act) in seen for act in acts) if seen else 0
