"""Deviations, intervals and paired tests over people, and the reliability of a confidence."""

from typing import Any

import numpy as np

from p300dl.decoding.metrics import mean

FEWEST_FOR_AN_INTERVAL = 8
"""People. With fewer, a 95% bootstrap interval misses the true mean well over once in ten times."""
_BINS = 10


def _existing(values: object) -> np.ndarray:
    array = np.asarray(values, float)
    return array[np.isfinite(array)]


def deviation(values: object) -> float:
    """The sample standard deviation of those values that exist; NaN for fewer than two."""
    array = _existing(values)
    return float(array.std(ddof=1)) if len(array) > 1 else np.nan


def reliability(confidence: np.ndarray, right: np.ndarray) -> dict[str, Any]:
    """Ten equal bins of confidence, the expected calibration error, and the Brier score of the choices.

    ECE = Σ count / n × |accuracy − confidence| over the bins (Guo et al. 2017, arXiv:1706.04599), and the Brier score
    is the mean of (confidence − right)².
    """
    numbers = np.minimum((confidence * _BINS).astype(int), _BINS - 1)
    bins = []
    for number in range(_BINS):
        inside = numbers == number
        edges = {"from": number / _BINS, "to": (number + 1) / _BINS, "count": int(inside.sum())}
        bins.append(edges | {"confidence": mean(confidence[inside]), "accuracy": mean(right[inside])})
    gaps = sum(own["count"] * abs(own["accuracy"] - own["confidence"]) for own in bins if own["count"])
    ece = gaps / len(right) if len(right) else np.nan
    return {"n": len(right), "ece": ece, "brier": mean((confidence - right) ** 2), "bins": bins}


def interval(values: object) -> tuple[float, float, float]:
    """The mean, and its 95% bootstrap interval over people. The interval is NaN for a handful of people."""
    array = _existing(values)
    if len(array) < FEWEST_FOR_AN_INTERVAL:
        return mean(array), np.nan, np.nan
    low, high = np.quantile(np.random.default_rng(0).choice(array, (4000, len(array))).mean(axis=1), [0.025, 0.975])
    return float(array.mean()), float(low), float(high)


def paired(first: object, second: object) -> dict[str, float]:
    """The mean difference with its interval, and the two-sided p of Wilcoxon's signed-rank test."""
    from scipy.stats import wilcoxon

    differences = _existing(np.asarray(first, float) - np.asarray(second, float)).round(12)
    if len(differences) < 2:
        p = np.nan
    elif np.count_nonzero(differences) < 2:
        p = 1.0
    else:
        p = float(wilcoxon(differences[differences != 0]).pvalue)
    centre, low, high = interval(differences)
    return {"difference": centre, "low": low, "high": high, "p": p, "n": len(differences)}


def holm(p_values: object) -> np.ndarray:
    """Holm's step-down correction (Scand. J. Statist. 6, 1979). A NaN is no test, and stays.

    With the m values in rising order, the i-th becomes the largest of min(1, (m - j + 1) p_j) over j <= i.
    """
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    p[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)))
    return p
