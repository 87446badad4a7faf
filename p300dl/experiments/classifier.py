"""A decoder as a scikit-learn classifier of epochs."""

import copy
import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from p300dl.core.errors import P300Error, listing, require, require_choice
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.epochs import apply_matrix, cut_acts
from p300dl.datasets.people import Signal
from p300dl.decoding.calibrate import calibrate
from p300dl.decoding.model import Model
from p300dl.experiments.classifier_input import (
    Epochs,
    arrange,
    labelled_by_events,
    microvolt_factor,
    read_array,
    read_labels,
    read_mne,
)
from p300dl.experiments.config.compose import check, choices, compose
from p300dl.experiments.evaluation.folds import Job, run_fold
from p300dl.experiments.evaluation.protocols import Fold
from p300dl.experiments.network_input import NetworkInput
from p300dl.experiments.preflight import preflight
from p300dl.models.targets import name_of

log = logging.getLogger(__name__)

_GROUPS = ("model", "frontend", "head", "loss", "trainer", "optimizer", "scheduler", "augmentation", "callbacks")
_PRETRAINED = ("standard8", "anycap")
_VOLTS = 1e6
_composed = lru_cache(maxsize=64)(compose)  # a grid search asks for the same config in every fold


class InputError(P300Error, ValueError):
    """scikit-learn and its users expect a ValueError."""


@contextmanager
def _as_value_error() -> Iterator[None]:
    try:
        yield
    except P300Error as error:
        raise InputError(str(error)) from error.__cause__


class P300Classifier(ClassifierMixin, BaseEstimator):
    """A network, a personal head and a temperature, fitted to epochs as ``p300dl train`` fits one person.

    ``X`` is (epochs, channels, samples) or ``mne.Epochs``, in volts or microvolts, and already band-passed. ``y`` has
    two classes. With 0 and 1, the target is 1; otherwise it is the rarer class, or the last if they are about even.

    Parameters
    ----------
    sfreq
        The sampling rate in Hz. ``mne.Epochs`` bring their own.
    ch_names
        The channels' names, which pretrained models and some networks need. Of ``mne.Epochs``, the channels to use.
    model
        A choice of the config group ``model``; the name, import path or class of a braindecode model or of your own
        network; or a pretrained model to calibrate, such as ``anycap`` or an ONNX file.
    tmin
        The time of the first sample after the flash, in seconds. ``mne.Epochs`` bring their own.
    head
        Whether the personal head joins the network.
    max_epochs, learning_rate, members
        The config keys of those names under ``trainer``. None leaves the default.
    overrides
        Any further config overrides, such as ``["optimizer=sgd", "model.dropout=0.5"]``.
    priors
        The chances of the two classes before any signal. By default, their shares of ``y``.
    random_state
        Seeds the networks.

    Attributes
    ----------
    classes_ : (2,)
        The two values of ``y``.
    priors_ : (2,)
        Their chances before any signal.
    n_features_in_ : int
        The number of channels, which is the second axis of ``X``.
    """

    def __init__(
        self,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        model: str | Path | type = "eegnet",
        *,
        tmin: float = 0.0,
        head: bool = True,
        max_epochs: int | None = None,
        learning_rate: float | None = None,
        members: int | None = None,
        overrides: Sequence[str] = (),
        priors: Sequence[float] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.sfreq, self.ch_names, self.model, self.tmin, self.head = sfreq, ch_names, model, tmin, head
        self.max_epochs, self.learning_rate, self.members = max_epochs, learning_rate, members
        self.overrides, self.priors, self.random_state = overrides, priors, random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any = None, acts: Any = None, lit: Any = None, rounds: Any = None) -> Self:
        """Fit on labelled epochs, and on their acts if these are given here or in the metadata of ``mne.Epochs``.

        Parameters
        ----------
        X : (epochs, channels, samples), or mne.Epochs
            The epochs, in volts or microvolts.
        y : (epochs,)
            It may be left out for ``mne.Epochs`` whose events or metadata say which flashes were targets.
        acts : (epochs,), or p300dl.Acts
            Each epoch's act. An act then stays on one side when some are held out to stop early.
        lit : bool, (epochs, candidates)
            What each flash lit. With it, the loss also counts the selections.
        rounds : int, (epochs,)
            Each epoch's round within its act.

        Returns
        -------
        self
            The fitted classifier.
        """
        with _as_value_error():
            if y is None:
                epochs, y, table = labelled_by_events(X)
                epochs, acts = self._picked(epochs), table if acts is None else acts
            elif given := read_mne(X):
                epochs = self._picked(given)
            else:
                epochs = self._described(read_array(X))
            classes, priors, target, label = read_labels(y, len(epochs.data), self.priors)
            order, table = arrange(epochs, label, acts, lit, rounds)
            factor = microvolt_factor(epochs.data)
            data = (factor * epochs.data[order]).astype(np.float32)
            recording = Recording(data, epochs.sfreq, epochs.ch_names, table, tmin=epochs.tmin, source="X")
            self._model = self._calibrated(recording) if self._is_pretrained() else self._trained(recording)
        self._fitted_on, self._factor, self._target = Signal.of(recording, epochs.ch_names), factor, target
        self.classes_, self.priors_, self.n_features_in_ = classes, priors, len(epochs.ch_names)
        return self

    def _picked(self, epochs: Epochs) -> Epochs:
        agrees = self.sfreq is None or np.isclose(self.sfreq, epochs.sfreq)
        require(agrees, "sfreq", self.sfreq, f"None or the rate of the epochs, {epochs.sfreq} Hz")
        return epochs if self.ch_names is None else epochs.picked(self.ch_names)

    def _described(self, data: np.ndarray) -> Epochs:
        rate = float(self.sfreq) if isinstance(self.sfreq, int | float | np.number) else 0.0
        require(rate > 0, "sfreq", self.sfreq, "the sampling rate in Hz, unless X is mne.Epochs")
        count = data.shape[1]
        names = [f"EEG {index}" for index in range(count)] if self.ch_names is None else list(map(str, self.ch_names))
        require(len(names) == count, "ch_names", names, f"one name for each of the {count} channels of X")
        return Epochs(data, tuple(names), rate, float(self.tmin))

    def _is_pretrained(self) -> bool:
        return self.model in _PRETRAINED or str(self.model).lower().endswith(".onnx")

    def _overrides(self) -> list[str]:
        """Those that the parameters other than ``model`` amount to."""
        own = {name: getattr(self, name) for name in ("max_epochs", "learning_rate", "members")}
        given = [self.overrides] if isinstance(self.overrides, str) else list(self.overrides)
        for override in given:
            require_choice("The group in overrides", override.lstrip("+~").partition("=")[0].split(".")[0], _GROUPS)
        trainer = [f"trainer.{name}={value}" for name, value in own.items() if value is not None]
        return [*([] if self.head else ["head=none"]), *trainer, *given]

    def _calibrated(self, recording: Recording) -> Model:
        if unused := self._overrides():
            raise P300Error(
                f"{listing(unused)} cannot take effect, since {self.model} is only calibrated. To train its network "
                "further, leave model out and give trainer.init_from in overrides."
            )
        return calibrate(recording, str(self.model))

    def _model_overrides(self) -> list[str]:
        if self.model == "eegnet":  # the default, which trainer.init_from may replace
            return []
        name = self.model if isinstance(self.model, str) else name_of(self.model)
        if "." not in name and (name in choices("model") or name.islower()):
            return [f"model={name}"]
        return ["model=custom", f"model._target_={name if '.' in name else f'braindecode.models.{name}'}"]

    def _trained(self, recording: Recording) -> Model:
        import torch

        overrides = (*self._model_overrides(), *self._overrides())
        is_seed = isinstance(self.random_state, int | np.integer)
        seed = self.random_state if is_seed else check_random_state(self.random_state).randint(2**31)
        with tempfile.TemporaryDirectory() as scratch, torch.random.fork_rng(devices=[]):
            config = copy.deepcopy(_composed(overrides)) | {"seed": int(seed)}
            config, notes = preflight(config, overrides, lambda: [recording])
            for note in notes:
                log.info(note)
            settings = check(config)
            frontend = NetworkInput.of(settings, [recording]).frontend
            signal = Signal.of(recording, frontend.inputs(settings.dataset.channels or recording.ch_names))
            if settings.trainer.init_from and not settings.dataset.channels:  # which trained weights would have set
                raise P300Error("trainer.init_from holds no network. To calibrate its priors, give it as model.")
            fold = Fold("final", {"X": cut_acts(recording, frontend, signal.channels)})
            model = run_fold(Job(settings, frontend, signal, pretrained=None, fold=fold, folder=Path(scratch))).model
        assert model is not None
        return model

    def decision_function(self, X: Any) -> np.ndarray:
        """Score each epoch.

        Parameters
        ----------
        X : (epochs, channels, samples), or mne.Epochs
            With the channels, rate and times of those that it was fitted on.

        Returns
        -------
        scores : (epochs,)
            The log odds of ``classes_[1]``. With even ``priors``, this is the logit that a posterior sums.
        """
        check_is_fitted(self)
        with _as_value_error():
            epochs, model = read_mne(X) or self._like_training(read_array(X)), self._model
            data = epochs.picked(model.signal.channels).data
            # A few epochs say little of their unit, so only the step between volts and microvolts is taken.
            steps = np.log(microvolt_factor(data) / self._factor) / np.log(_VOLTS) if data.any() else 0
            factor = self._factor * _VOLTS ** np.trunc(np.round(steps, 3))
            matrix = model.frontend.epoch_matrix(epochs.sfreq, epochs.tmin, data.shape[2], "X")
            spatial = model.frontend.spatial(model.signal.channels)[0]
            logits = model.logits(apply_matrix((factor * data).astype(np.float32), matrix, spatial)).astype(float)
        return (logits if self._target else -logits) + np.log(self.priors_[1] / self.priors_[0])

    def _like_training(self, data: np.ndarray) -> Epochs:
        signal = self._fitted_on
        if data.shape[1:] != (shape := (len(signal.channels), signal.n_samples)):
            raise P300Error(
                f"X has {data.shape[1]} features, but {type(self).__name__} is expecting {shape[0]} features as "
                f"input: its epochs are {data.shape[1:]}, and must be (channels, samples) = {shape}, as in fit."
            )
        return Epochs(data, signal.channels, signal.sfreq, signal.tmin)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Give each epoch's chance of being of each class.

        Parameters
        ----------
        X : (epochs, channels, samples), or mne.Epochs
            With the channels, rate and times of those that it was fitted on.

        Returns
        -------
        chances : (epochs, 2)
            In the order of ``classes_``.
        """
        odds = self.decision_function(X)
        return expit(np.stack([-odds, odds], axis=1))

    def predict(self, X: Any) -> np.ndarray:
        """Give each epoch's likelier class.

        Parameters
        ----------
        X : (epochs, channels, samples), or mne.Epochs
            With the channels, rate and times of those that it was fitted on.

        Returns
        -------
        classes : (epochs,)
            Values of ``classes_``.
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]
