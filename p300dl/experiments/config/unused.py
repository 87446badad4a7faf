"""Options that were set, but that cannot take effect with the other options or with the data."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from fnmatch import fnmatchcase
from functools import cache
from typing import Any

from p300dl.core.errors import listing
from p300dl.experiments.config.compose import Config, chosen_groups, compose, flatten
from p300dl.experiments.config.overrides import key_of
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.protocols import Plan

log = logging.getLogger(__name__)

Reasons = Iterator[tuple[object, str, str]]
"""Whether a rule holds, patterns of the keys that then have no effect, and why."""


@cache
def _shipped(groups: tuple[str, ...]) -> dict[str, Any]:
    return flatten(compose(groups))


def chosen_keys(config: Config, overrides: Sequence[str]) -> list[str]:
    """The keys that the user set: those typed, and those that differ from what the shipped groups give."""
    shipped = _shipped(tuple(chosen_groups(overrides)))
    # A model's own keys come with the model, wherever that was chosen, and a sweep's stay in its best.yaml.
    differing = [
        key
        for key, value in flatten(config).items()
        if value != shipped.get(key) and value not in (None, {}) and not key.startswith(("model.", "sweep."))
    ]
    return list(dict.fromkeys([*map(key_of, overrides), *differing]))


def unused(keys: Iterable[str], settings: RunSettings, data: Data, plan: Plan, command: str) -> dict[str, str]:
    """Those of ``keys`` that have no effect in a ``train``, ``sweep`` or ``ablation``, each with the reason."""
    rules = [*_of_command(settings, command), *_of_signal(settings, data), *_of_plan(settings, data, plan)]
    reasons = [(pattern, why) for holds, patterns, why in rules if holds for pattern in patterns.split()]
    return {key: why for key in keys for pattern, why in reversed(reasons) if fnmatchcase(key, pattern)}


def warn_of_unused(keys: Iterable[str], settings: RunSettings, data: Data, plan: Plan, command: str) -> list[str]:
    """Warn once for each reason, and return the sentences."""
    found = unused(keys, settings, data, plan, command)
    sentences = []
    for why in dict.fromkeys(found.values()):
        own = [key for key, reason in found.items() if reason == why]
        sentences.append(f"{listing(own)} {'has' if len(own) == 1 else 'have'} no effect: {why}.")
        log.warning(sentences[-1])  # as the message itself, or the command would take them for repeats of one
    return sentences


def _of_command(settings: RunSettings, command: str) -> Reasons:
    yield command != "sweep", "sweep sweep.*", "only p300dl sweep searches"
    yield command == "sweep", "ablation.*", "only p300dl train runs an ablation"
    yield command == "train", "ablation.points ablation.models", "ablation.parameter is not set"
    yield (
        command == "ablation",
        "baselines protocol.curve decision.* export",
        "an ablation scores ablation.models by the posterior, and writes no model",
    )
    yield settings.executor.name == "local", "executor.address", "it belongs to executor=ray"
    yield (
        settings.executor.name == "local" and settings.trainer.n_devices > 1 and settings.executor.workers != 1,
        "executor.workers",
        "with several trainer.devices, the fits run one after another",
    )
    is_wandb = settings.logger.name == "wandb"
    yield not is_wandb, "logger.mode logger.project logger.entity logger.group", "it belongs to logger=wandb"
    yield (
        not settings.loss.act_weight and not settings.loss.unlabelled_weight,
        "loss.temperature",
        "loss.act_weight is 0",
    )
    yield command == "ablation", "protocol.permutations", "an ablation only draws its curves"
    head = "head.episodes head.separability head.memory_flashes head.latency_spread"
    yield settings.classical, head, "a baseline has no personal head"
    yield not settings.head.enabled, "head.separability head.episodes", "the head is turned off"


def _of_signal(settings: RunSettings, data: Data) -> Reasons:
    dataset, frontend, signals = settings.dataset, settings.frontend, data.people.signals
    reading = " ".join(f"dataset.{key}" for key in (*dataset.reading, "path") if key not in ("channels", "grid"))
    yield dataset.name in ("demo", "memory"), reading, f"dataset={dataset.name} reads no file"
    simulation = "dataset.n_people dataset.n_acts dataset.n_rounds dataset.strength"
    yield dataset.name != "demo", simulation, "it belongs to dataset=demo"
    yield dataset.name != "moabb", "dataset.code", "it belongs to dataset=moabb"
    yield dataset.path or dataset.name == "demo", "dataset.url", "nothing is downloaded"
    yield not data.source, "dataset.source_options*", "protocol.source names no recordings"
    signals = [*signals, *(person.signal for person in data.source if person.signal)]
    used = asdict(data.people.frontend)
    for key in ("rate", "tmin", "tmax", "lowpass") if data.pretrained is None else ():
        slack = 1 / used["rate"] if key in ("tmin", "tmax") else 0  # an epoch's ends move to the nearest sample
        if abs((used[key] or 0) - (getattr(frontend, key) or 0)) > slack:
            yield True, f"frontend.{key}", f"the ready-cut epochs call for frontend.{key}={used[key]:.4g}"
    filters = "frontend.highpass* frontend.lowpass* frontend.context"
    yield (
        signals and all(signal.n_samples for signal in signals),
        filters,
        "filters do not apply to ready-cut epochs, though the model keeps them for continuous signal",
    )
    yield frontend.highpass is None, "frontend.highpass_order", "there is no high-pass"
    yield frontend.lowpass is None, "frontend.lowpass_order", "there is no low-pass"
    yield (
        signals and frontend.lowpass and all(frontend.lowpass >= signal.sfreq / 2 for signal in signals),
        "frontend.lowpass*",
        "the low-pass is not below half of the sampling rate",
    )
    yield not frontend.whiten, "frontend.clip_whitened", "frontend.whiten is false"


def _of_plan(settings: RunSettings, data: Data, plan: Plan) -> Reasons:
    yield data.pretrained, "model model.*", "protocol.source brings its own network"
    yield (
        plan.protocol == "pretrain",
        "protocol.calibration_acts protocol.test_acts protocol.folds protocol.adapt protocol.rounds protocol.curve "
        "protocol.permutations baselines transfer dataset.calibration_share",
        "protocol=pretrain has no test",
    )
    if plan.protocol == "pretrain":
        return
    has_others = any(fold.population for fold in plan.folds)
    across = plan.protocol in ("cross_subject", "cross_dataset")
    yield across and not settings.transfer, "transfer", f"protocol={plan.protocol} always learns from other people"
    yield settings.transfer and not has_others and not across, "transfer", "there are no other people to learn from"
    in_sessions = plan.protocol == "within_session"
    has_folds = in_sessions or (has_others and plan.protocol != "cross_dataset")
    yield not has_folds, "protocol.folds", "people are not divided into folds"
    counts = "protocol.calibration_acts protocol.test_acts dataset.calibration_share"
    yield in_sessions, counts, "protocol=within_session tests every act, on a model of the session's others"
    if not has_others and data.pretrained is None:
        alone = "each tested model is fitted to one person alone"
        yield True, "model.pooled trainer.finetune", alone
        yield True, "trainer.channel_mixing trainer.time_shift", f"{alone}, without this augmentation"
    everyone = [act for acts in plan.final.population.values() for act in acts]
    yield all(act.labelled for act in everyone), "loss.unlabelled_weight", "every act has a label"
