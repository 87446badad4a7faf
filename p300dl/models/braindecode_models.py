"""What braindecode's models were sized for and pretrained on. Their kernels count samples, of long trials."""

import csv
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.resources import files
from typing import Any, NamedTuple

from p300dl.models.targets import parameters_of

_USUAL_RATE = 250.0  # Hz, of most models in braindecode's table
_ATCNET_STEPS = 11  # what its five windows and two temporal blocks span
_OF_THE_SIGNAL = ("n_chans", "chs_info", "n_times", "input_window_seconds", "sfreq")


class Pretraining(NamedTuple):
    """The signal that a model was pretrained on. ``gain`` is from µV to its unit; the rest are keys of ``frontend``."""

    rate: float
    highpass: float | None = 0.5
    lowpass: float | None = None
    gain: float = 1.0
    scale: str = "none"
    reference: str | None = None


# As in NeuralBench's configs, and for SignalJEPA in braindecode's docstring. EEGPT's is not checked against a source.
_PRETRAINING = {
    "CBraMod": Pretraining(200.0, 0.3, 75.0, gain=0.01),
    "Labram": Pretraining(200.0, 0.1, 75.0, gain=0.01),
    "EEGPT": Pretraining(256.0, gain=0.001, reference="average"),
    "LUNA": Pretraining(256.0, 0.1, 75.0, scale="standard"),
    "REVE": Pretraining(200.0, 0.5, 99.5, scale="standard"),
    "SignalJEPA": Pretraining(128.0, 0.5, 40.0),
}


def _models_behind(target: Callable[..., Any]) -> list[str]:
    return [base.__name__ for base in getattr(target, "__mro__", ()) if base.__module__.startswith("braindecode.")]


def design_rate(target: Callable[..., Any]) -> float | None:
    """The sampling rate in Hz that braindecode's own table gives for a model or its base. None for other code."""
    if not (names := _models_behind(target)):
        return None
    with suppress(OSError, KeyError, ValueError):
        table = (files("braindecode") / "models" / "summary.csv").read_text(encoding="utf-8-sig")
        rates = {row["Model"]: row["Sampling Frequency (Hz)"] for row in csv.DictReader(table.splitlines())}
        return float(next((rates[name] for name in names if name in rates), _USUAL_RATE))
    return _USUAL_RATE


def options_for(target: Callable[..., Any], n_times: int, sfreq: float) -> dict[str, int]:
    """Options for a model that takes a short epoch without complaint, and then cannot learn from it.

    ATCNet shrinks itself until its last step, which alone it classifies, sees only the end of the epoch.
    """
    if _models_behind(target)[:1] != ["ATCNet"] or n_times < _ATCNET_STEPS:
        return {}
    return {
        "conv_block_kernel_length_1": max(1, round(sfreq / 4)),  # a quarter of a second, as in the original
        "conv_block_kernel_length_2": 4,
        "conv_block_pool_size_1": n_times // _ATCNET_STEPS,
        "conv_block_pool_size_2": 1,
    }


def pretraining_of(target: Callable[..., Any]) -> Pretraining | None:
    """For the foundation models, whose published weights need their own signal. Variants share their family's."""
    families = [name.partition("_")[0] for name in _models_behind(target)]
    return next((_PRETRAINING[name] for name in families if name in _PRETRAINING), None)


def class_for(config: Mapping[str, Any], about: str) -> str | None:
    """The model whose ``save_pretrained`` wrote ``config``, which does not name it. The text ``about`` it may."""
    from braindecode.models.util import models_dict

    words, ranks = set(re.findall(r"\w+", about.casefold())), {}
    for name, kind in models_dict.items():
        parameters = parameters_of(kind).keys()
        if config.keys() <= parameters:
            ranks[name] = (name.casefold() not in words, len(parameters - config.keys()))
    best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    return best[0] if len(best) == 1 else None


def saved_options(target: Callable[..., Any], config: Mapping[str, Any]) -> dict[str, Any]:
    """Those arguments of a saved model that are not defaults, and that still hold for a flash's epoch."""
    parameters, options = parameters_of(target), {}
    for name in sorted(config.keys() & parameters.keys() - {*_OF_THE_SIGNAL}):
        default = parameters[name].default
        default = f"{default.__module__}.{default.__qualname__}" if isinstance(default, type) else default
        if json.dumps(default, default=str) != json.dumps(config[name]):
            options[name] = config[name]
    options.pop("return_encoder_output", None)  # a logit is needed
    if options.get("n_outputs") not in (1, 2):
        options.pop("n_outputs", None)
    return options
