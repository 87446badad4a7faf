"""Before any training: settle what the network asks of the config, and try every part of the fit once."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.recording import Recording
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import locate
from p300dl.experiments.config.compose import Config, check, choices, model_config
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.evaluation.estimators import components_of
from p300dl.experiments.network_input import NetworkInput, suit_frontend, take_from_start
from p300dl.experiments.tracking import check_logger
from p300dl.models.targets import arguments_for, find_target, options_of
from p300dl.training.settings import Components, TrainerSettings

if TYPE_CHECKING:
    from p300dl.training.outside import OutsideWeights

log = logging.getLogger(__name__)

_DEFAULT_TARGETS = {"optimizer": "torch.optim.AdamW", "scheduler": "torch.optim.lr_scheduler.OneCycleLR"}
_OF_THE_DEVICE = ("precision", "strategy", "plugins")


def preflight(
    config: Config, overrides: Sequence[str], first: Callable[[], Sequence[Recording]]
) -> tuple[Config, list[str]]:
    """The config to run, and notes on what was chosen.

    ``overrides`` show what the user set. ``first`` gives each data set's first recording, and is called only if needed.
    """
    settings, first = check(config), cache(first)
    given = {override.partition("=")[0].lstrip("+~") for override in overrides}
    check_logger(settings.logger)
    start = _start_of(settings)
    has_priors = isinstance(start, Model) and start.takes_any_channels
    has_weights = start is not None and not has_priors
    notes = [_note_on_priors(settings)] if has_priors else []
    if reason := _why_nothing_trains(settings):
        if has_weights:
            raise P300Error(f"trainer.init_from cannot take effect, since {reason}. Leave one of the two out.")
        _warn_of_unused(settings, reason)
        return config, notes
    if isinstance(start, Model) and has_weights:
        config, notes = take_from_start(config, given, start)
    elif start is not None and not isinstance(start, Model):
        from p300dl.experiments.outside_start import take_from_outside

        config, notes = take_from_outside(config, given, first(), start)
    settings = check(config)
    if not _is_as_shipped(settings):  # finding a network imports torch, which this process may never need
        arguments_for(find_target(settings.spec["_target_"]), options_of(settings.spec), {})
    if settings.has_custom_model and not has_weights:
        config, suited = suit_frontend(config, given, first())
        settings, notes = check(config), notes + suited
    if settings.has_custom_model or has_weights or _changed(settings):
        from p300dl.training.trial import trial_step

        taken, trainer = NetworkInput.of(settings, first()), settings.trainer
        if settings.executor.name == "ray":  # the GPUs may all be on other machines
            anywhere = {key: value for key, value in trainer.arguments.items() if key not in _OF_THE_DEVICE}
            trainer = replace(trainer, accelerator="cpu", devices=1, arguments=anywhere)
        trial_step(settings.spec, taken.ch_names, taken.frontend, trainer, settings.loss, components_of(settings))
    return config, notes


def _is_as_shipped(settings: RunSettings) -> bool:
    """Whether the network and the names of its options are those of a shipped config."""
    shipped = model_config(settings.model_name) if settings.model_name in choices("model") else {}
    return shipped.get("_target_") == settings.spec["_target_"] and settings.spec.keys() <= shipped.keys()


def _model_source(settings: RunSettings) -> str | None:
    source = settings.protocol.source
    return source if isinstance(source, str) and locate(source).suffix.lower() in (".onnx", ".ckpt") else None


def _start_of(settings: RunSettings) -> "Model | OutsideWeights | None":
    if not (name := settings.trainer.init_from):
        return None
    from p300dl.training.outside import read_outside, weights_file
    from p300dl.training.start import load_start

    file = weights_file(name)
    if settings.output_dir and file.parent.resolve() == Path(settings.output_dir).expanduser().resolve():
        raise P300Error(
            f"trainer.init_from={name} is in output_dir, where this run replaces it. Choose another folder."
        )
    return read_outside(str(file)) or load_start(name)


def _note_on_priors(settings: RunSettings) -> str:
    """For a ``trainer.init_from`` that holds priors for any cap and no network, as anycap does."""
    name = str(settings.trainer.init_from)
    if settings.trainer.freeze:
        raise P300Error(
            f"trainer.freeze cannot take effect, since {name} has no network. Start from standard8 or a run."
        )
    if settings.classical or not settings.head.enabled or _model_source(settings):
        raise P300Error(
            f"trainer.init_from cannot take effect, since {name} holds only priors for the personal head, which "
            "head=none, a baseline, or a model as protocol.source does not train. Leave one of the two out."
        )
    return f"The personal head starts from the priors of {locate(name).name}. It has no network, so any starts afresh."


def _why_nothing_trains(settings: RunSettings) -> str | None:
    if source := _model_source(settings):
        return f"protocol.source={source} is used as it is, and only calibrated; trainer.init_from trains it further"
    if settings.classical:
        arguments_for(find_target(settings.spec["_target_"]), options_of(settings.spec), {})
        return f"model={settings.model_name} is a classical baseline"
    return None if settings.spec.get("_target_") else "model=none has no network"


def _changed(settings: RunSettings) -> list[str]:
    """The keys that replace a part of the fit, or pass through to it."""
    keys = []
    for group in (field.name for field in fields(Components)):
        spec = {name: value for name, value in getattr(settings, group).items() if value is not None}
        is_default = not getattr(settings, group) or spec == {"_target_": _DEFAULT_TARGETS.get(group)}
        keys += [] if is_default else [group]
    keys += [f"{group}.{name}" for group in ("trainer", "loss") for name in getattr(settings, group).arguments]
    own = ("num_workers", "keep", "devices")
    keys += [f"trainer.{name}" for name in own if getattr(settings.trainer, name) != getattr(TrainerSettings, name)]
    return keys + ["trainer.accelerator"] * (settings.trainer.accelerator not in ("auto", "cpu"))


def _warn_of_unused(settings: RunSettings, reason: str) -> None:
    if settings.trainer.arguments:
        from p300dl.training.fit import trainer_arguments

        trainer_arguments(settings.trainer.arguments)  # a slip of the pen is an error here too
    if unused := _changed(settings) + ["trainer.finetune"] * bool(settings.trainer.finetune):
        log.warning("%s cannot take effect: no network is trained, since %s.", listing(unused), reason)
