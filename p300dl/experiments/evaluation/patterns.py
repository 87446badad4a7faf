"""What a report shows of one person's signal, and of what the model relies on."""

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.core.signal.median import median
from p300dl.decoding.metrics import auc
from p300dl.decoding.model import Model

_MOST_FLASHES = 900
_MOST_COMPONENTS = 30


def gather(model: Model, acts: list[Act]) -> dict[str, np.ndarray]:
    """Empty without both classes. Otherwise:

    ``averages`` (2, channels, samples) in µV, non-targets first; ``variance`` (components,), as shares; and the AUC
    lost when one whitened channel, ``by_channel`` (channels,), or three samples, ``by_time`` (samples,), are blanked.
    """
    acts = [act.take(act.label >= 0) for act in acts if act.labelled]
    acts = acts[:: max(1, sum(map(len, acts)) // _MOST_FLASHES)]
    label = np.concatenate([[], *(act.label for act in acts)])
    if len(np.unique(label)) < 2:
        return {}
    padded = np.concatenate([act.epochs for act in acts])
    epochs = model.frontend.crop(padded)
    centre = median(epochs, (0, 2))[:, None]
    spread = 1.48 * median(np.abs(epochs - centre), (0, 2))[:, None]
    tamed = np.clip(epochs - centre, -5 * spread, 5 * spread)  # or one transient would be the whole average
    flat = (tamed / np.maximum(spread, 1e-9)).reshape(len(label), -1).astype(float)
    variance = np.linalg.eigvalsh(np.cov(flat.T))[::-1]
    prepared = model.prepare(padded)

    def auc_without(*blanked: int | slice) -> float:
        altered = prepared.copy()
        altered[(slice(None), *blanked)] = 0
        return auc(model.combine(model.score_prepared(altered)[0]), label)

    whole = auc_without(slice(0))
    by_time = [whole - auc_without(slice(None), slice(start, start + 3)) for start in range(0, epochs.shape[2], 3)]
    return {
        "averages": np.stack([tamed[label == value].mean(axis=0) for value in (0, 1)]),
        "variance": (variance / max(variance.sum(), 1e-12))[:_MOST_COMPONENTS],
        "by_channel": np.array([whole - auc_without(channel) for channel in range(epochs.shape[1])]),
        "by_time": np.repeat(by_time, 3)[: epochs.shape[2]],
    }
