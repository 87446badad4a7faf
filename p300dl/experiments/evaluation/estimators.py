"""Networks and classical baselines behind one interface, so that both get the same splits and the same care."""

import copy
import hashlib
import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from p300dl.core.errors import P300Error, first_line
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.population.pretraining import Subject
from p300dl.decoding.model import Network
from p300dl.decoding.onnx.file import locate
from p300dl.experiments.config.settings import Settings
from p300dl.models.targets import arguments_for, code_fingerprint, find_target, options_of
from p300dl.training.ensemble import Ensemble
from p300dl.training.settings import Components

_MOST_POOLED_FLASHES = 60_000
_MOST_VALIDATION_ACTS = 48
_NO_LABELS = "No act to train on has a label. Give recordings whose targets are known."


class Estimator(Protocol):
    def fit(self, train: list[Subject], validation: list[Subject], key: str, start: Any = None) -> Network:
        """One member of a cross-fit. ``key`` names it within its fold; ``start`` is a member to fine-tune."""

    def join(self, members: list[Any], everything: list[Subject]) -> Network:
        """The classifier to ship."""


@dataclass
class ClassicalEstimator:
    spec: dict[str, Any]
    frontend: FrontEnd

    def fit(self, train: list[Subject], validation: list[Subject], key: str, start: Any = None) -> Network:
        target = find_target(self.spec["_target_"])
        options = arguments_for(target, options_of(self.spec), {})
        if not (train := _labelled(train)):
            raise P300Error(_NO_LABELS)
        most = max(1, _MOST_POOLED_FLASHES // len(train))
        parts = [[column[-most:].copy() for column in subject.flashes(self.frontend)] for subject in train]
        epochs, labels = (np.concatenate(column) for column in zip(*parts, strict=True))
        try:
            return target(**options).fit(epochs, labels.astype(int))
        except (ValueError, TypeError) as error:
            raise P300Error(
                f"{target.__name__} cannot be fitted to {len(labels)} flashes with the options {options} "
                f"({first_line(error)}). Correct the options, or give it more acts."
            ) from error

    def join(self, members: list[Any], everything: list[Subject]) -> Network:
        return self.fit(everything, [], "")


def components_of(settings: Settings) -> Components:
    return Components(settings.optimizer, settings.scheduler, settings.augmentation, settings.callbacks)


@dataclass
class NetworkEstimator:
    settings: Settings
    frontend: FrontEnd
    ch_names: list[str]
    folder: Path
    histories: dict[str, list[dict[str, float]]] = field(default_factory=dict)

    @cached_property
    def _trained(self) -> list[Any]:
        """The networks of ``trainer.init_from``."""
        from p300dl.training.start import load_start, networks_of

        name = self.settings.trainer.init_from
        return networks_of(load_start(name)) if name else []

    @cached_property
    def _origin(self) -> str:
        """Changes with what a fit depends on beyond the config: the code of its targets, and the starting weights."""
        settings = self.settings
        code = code_fingerprint([settings.model, settings.loss, settings.trainer, components_of(settings)], ours=True)
        weights = locate(str(settings.trainer.init_from)).read_bytes() if self._trained else b""
        return hashlib.sha256(code.encode() + weights).hexdigest()[:8]

    def _new_network(self, key: str) -> Any:
        from p300dl.models.factory import build_network
        from p300dl.training.start import load_weights

        network = build_network(self.settings.spec, self.ch_names, self.frontend.n_times, self.frontend.rate)
        if self._trained:
            member = key.rpartition("/")[2]
            trained = self._trained[int(member) % len(self._trained) if member.isdecimal() else 0]
            load_weights(network, trained, str(self.settings.trainer.init_from))
        return network

    def fit(self, train: list[Subject], validation: list[Subject], key: str, start: Any = None) -> Network:
        import torch

        from p300dl.training.datamodule import make_dataset
        from p300dl.training.fit import fit_network

        trainer, components = self.settings.trainer, components_of(self.settings)
        if len(train) == 1:  # augmentation stands in for other people, and only blurs a model of one
            trainer = replace(trainer, channel_mixing=0.0, time_shift=0.0)
        seed = zlib.crc32(f"{self.settings.seed}/{key}".encode())
        folder = self.folder / f"{seed:08x}-{self._origin}"  # first: loading the starting networks draws numbers
        # The first release did not record the code, so of its unfinished fits only those of its own networks go on.
        if (released := self.folder / f"{seed:08x}").is_dir() and not self.settings.has_custom_model:
            folder = released
        torch.manual_seed(seed)
        if start is None:
            network = self._new_network(key)
        else:  # fine-tuning: half as long, at half the rate
            network = copy.deepcopy(start.members[0])
            trainer = replace(trainer, max_epochs=-(-trainer.max_epochs // 2), learning_rate=trainer.learning_rate / 2)
            if rate := components.optimizer.get("lr"):
                components = replace(components, optimizer=components.optimizer | {"lr": rate / 2})
        step = max(1, -(-sum(len(subject.acts) for subject in validation) // _MOST_VALIDATION_ACTS))
        validation = [replace(subject, acts=subject.acts[::step]) for subject in _labelled(validation)]
        if not _labelled(train):
            raise P300Error(_NO_LABELS)
        self.histories[key] = fit_network(
            network,
            make_dataset(train if self.settings.loss.unlabelled_weight else _labelled(train), self.frontend),
            make_dataset(validation, self.frontend),
            trainer,
            self.settings.loss,
            components,
            seed=seed,
            folder=folder,
            name=key,
        )
        return Ensemble([network])

    def join(self, members: list[Any], everything: list[Subject]) -> Network:
        return Ensemble([network for member in members for network in member.members])


class FittedAhead(Exception):
    """Ends a fold that :class:`MemberAhead` has done its part of."""


@dataclass
class MemberAhead:
    """Fits one member of a fold's first ensemble, which the worker that runs the whole fold then finds done."""

    estimator: Estimator
    member: int

    def fit(self, train: list[Subject], validation: list[Subject], key: str, start: Any = None) -> Network:
        if key.endswith(f"/{self.member}"):
            self.estimator.fit(train, validation, key, start)
            raise FittedAhead
        return lambda epochs: np.zeros(len(epochs))

    def join(self, members: list[Any], everything: list[Subject]) -> Network:
        raise FittedAhead  # the ensemble has fewer members


def _labelled(subjects: list[Subject]) -> list[Subject]:
    """Those who have labelled acts, with these alone."""
    kept = [replace(subject, acts=[act for act in subject.acts if act.labelled]) for subject in subjects]
    return [subject for subject in kept if subject.acts]
