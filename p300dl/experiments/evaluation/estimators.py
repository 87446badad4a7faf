"""Networks and classical baselines behind one interface, so that both get the same splits and the same care.

``fit`` gives one member of a cross-fit: ``key`` names it within its fold, and ``start`` is a member to fine-tune.
``join`` gives the classifier to ship, from the members or from ``everything`` that they were fitted on.
"""

import copy
import hashlib
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, first_line
from p300dl.core.signal.epochs import Act
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.population.pretraining import Subject
from p300dl.decoding.model import Network
from p300dl.experiments.config.settings import RunSettings
from p300dl.models.targets import arguments_for, code_fingerprint, find_target, options_of
from p300dl.training.ensemble import Ensemble
from p300dl.training.settings import EPOCHS_FOR_ONE, Components, TrainerSettings

_MOST_POOLED_FLASHES = 60_000
_MOST_VALIDATION_ACTS = 48
_NO_LABELS = "No act to train on has a label. Give recordings whose targets are known."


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
            classifier = target(**options).fit(epochs, labels.astype(int))
            return classifier.fit_places(self._placed_acts(train)) if hasattr(classifier, "fit_places") else classifier
        except (ValueError, TypeError) as error:
            raise P300Error(
                f"{target.__name__} cannot be fitted to {len(labels)} flashes with the options {options} "
                f"({first_line(error)}). Correct the options, or give it more acts."
            ) from error

    def _placed_acts(self, train: list[Subject]) -> Iterator[tuple[Act, np.ndarray]]:
        for subject in train:
            for act in subject.labelled():
                if act.positions is not None and act.target >= 0:
                    yield act, subject.scaling.apply(self.frontend.crop(act.epochs), self.frontend)

    def join(self, members: list[Any], everything: list[Subject]) -> Network:
        return self.fit(everything, [], "")


def components_of(settings: RunSettings) -> Components:
    return Components(settings.optimizer, settings.scheduler, settings.augmentation, settings.callbacks)


@dataclass
class NetworkEstimator:
    settings: RunSettings
    frontend: FrontEnd
    ch_names: list[str]
    folder: Path
    histories: dict[str, list[dict[str, float]]] = field(default_factory=dict)

    @cached_property
    def _origin(self) -> str:
        """Changes with what a fit depends on beyond the config: the code of its targets, and the starting weights."""
        from p300dl.training.outside import weights_file

        settings = self.settings
        code = code_fingerprint([settings.model, settings.loss, settings.trainer, components_of(settings)], ours=True)
        weights = weights_file(settings.trainer.init_from).read_bytes() if settings.trainer.init_from else b""
        return hashlib.sha256(code.encode() + weights).hexdigest()[:8]

    def _new_network(self, train: list[Subject], key: str) -> Any:
        from p300dl.models.factory import build_network
        from p300dl.training.components import trains_evidence
        from p300dl.training.start import load_weights

        spec = self.settings.spec
        if not (_has_places(train) and trains_evidence(self.settings.loss)):
            spec.pop("_field_", None)
        network = build_network(spec, self.ch_names, self.frontend.n_times, self.frontend.rate)
        if start := self.settings.trainer.init_from:
            member = key.rpartition("/")[2]
            load_weights(network, start, int(member) if member.isdecimal() else 0)
        return network

    def fit(self, train: list[Subject], validation: list[Subject], key: str, start: Any = None) -> Network:
        import torch

        from p300dl.training.datamodule import make_datasets
        from p300dl.training.fit import fit_network

        if not _labelled(train):
            raise P300Error(_NO_LABELS)
        trainer, loss, components = self.settings.trainer, self.settings.loss, components_of(self.settings)
        if len(train) == 1:  # augmentation stands in for other people, and only blurs a model of one
            trainer = replace(trainer, channel_mixing=0.0, time_shift=0.0, mirror=0.0)
        seed = zlib.crc32(f"{self.settings.seed}/{key}".encode())
        torch.manual_seed(seed)
        if start is None:
            network = self._new_network(train, key)
        else:
            network = copy.deepcopy(start.members[0])
            trainer, components = _for_fine_tuning(trainer, components)
        if trainer.piece_rounds and network.has_field and _has_places(train):
            # The same flashes in each batch, as single rounds: after more, most choices are right without the field.
            trainer = replace(trainer, piece_rounds=1, batch_size=trainer.batch_size * trainer.piece_rounds)
        parts = train if loss.unlabelled_weight else _labelled(train), _labelled(_thinned(validation))
        training, validating = make_datasets(parts, self.frontend, self.ch_names)
        folder = self.folder / f"{seed:08x}-{self._origin}"
        self.histories[key] = fit_network(
            network, training, validating, trainer, loss, components, seed=seed, folder=folder, name=key
        )
        return Ensemble([network])

    def join(self, members: list[Any], everything: list[Subject]) -> Network:
        return Ensemble([network for member in members for network in member.members])


Estimator = ClassicalEstimator | NetworkEstimator


def _for_fine_tuning(trainer: TrainerSettings, components: Components) -> tuple[TrainerSettings, Components]:
    """Half as long, at half the rate."""
    n_epochs = math.ceil((trainer.max_epochs or EPOCHS_FOR_ONE) / 2)
    trainer = replace(trainer, max_epochs=n_epochs, learning_rate=trainer.learning_rate / 2)
    if rate := components.optimizer.get("lr"):
        components = replace(components, optimizer=components.optimizer | {"lr": rate / 2})
    return trainer, components


def _has_places(subjects: list[Subject]) -> bool:
    return any(act.positions is not None and act.target >= 0 for subject in subjects for act in subject.acts)


def _thinned(validation: list[Subject]) -> list[Subject]:
    step = max(1, math.ceil(sum(len(subject.acts) for subject in validation) / _MOST_VALIDATION_ACTS))
    return [replace(subject, acts=subject.acts[::step]) for subject in validation]


def _labelled(subjects: list[Subject]) -> list[Subject]:
    """Those who have labelled acts, with these alone."""
    kept = [replace(subject, acts=[act for act in subject.acts if act.labelled]) for subject in subjects]
    return [subject for subject in kept if subject.acts]
