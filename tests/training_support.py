"""Parts of a fit as a user would write them, which note what was done with them, and a fit without a run."""

import warnings
from collections import defaultdict

import lightning
import torch
from lightning.pytorch.loggers import Logger

import p300dl
from p300dl.decoding.calibration.population.pretraining import Subject
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.evaluation.estimators import NetworkEstimator
from p300dl.experiments.preflight import preflight

NOTES = defaultdict(list)


class Witness(lightning.Callback):
    def __init__(self, stop_in=None):
        self.stop_in = stop_in

    def on_train_start(self, trainer, module):
        NOTES["trainer"].append(trainer)

    def on_train_batch_start(self, trainer, module, batch, index):
        NOTES["rate"].append(trainer.optimizers[0].param_groups[0]["lr"])

    def on_train_epoch_start(self, trainer, module):
        NOTES["epoch"].append(trainer.current_epoch)
        if trainer.current_epoch in NOTES["interrupt"]:
            raise KeyboardInterrupt

    def on_train_epoch_end(self, trainer, module):
        module.log("mine", 7.0)
        trainer.should_stop |= trainer.current_epoch == self.stop_in


class ListLogger(Logger):
    name, version = "list", 0

    def log_hyperparams(self, params):
        NOTES["config"].append(params)

    def log_metrics(self, metrics, step=None):
        NOTES["rows"].append((step, metrics))

    def finalize(self, status):
        NOTES["status"].append(status)


def constant_loss(logits, batch, value=1.0):
    return value + 0 * logits.sum()


def complaining_loss(logits, batch):
    warnings.warn("from the loss", stacklevel=1)
    return logits.square().mean()


def blank_out(epochs):
    return 0 * epochs


def shorten(epochs):
    return epochs[..., 1:]


class Placed(torch.nn.Module):
    def __init__(self, chs_info, input_window_seconds, n_times):
        super().__init__()
        self.chs_info, self.seconds = chs_info, input_window_seconds
        self.linear = torch.nn.Linear(len(chs_info) * n_times, 1)

    def forward(self, epochs):
        return self.linear(epochs.flatten(1))


def prepared(recording, *overrides):
    """(settings, notes) as a run on this recording would have them."""
    config, notes = preflight(compose(overrides), overrides, lambda: [recording])
    return check(config), notes


def fit(recording, folder, *overrides, n_validation=2):
    """(network, history) of one fit on a recording, whose last acts validate."""
    settings, _ = prepared(recording, *overrides)
    people = p300dl.load_people(recording, settings.frontend, channels=settings.dataset.channels)
    acts, frontend = people.members[0].acts, people.frontend
    train, validation = acts[: len(acts) - n_validation], acts[len(acts) - n_validation :]
    estimator = NetworkEstimator(settings, frontend, list(people.signal.channels), folder)
    scaling = Subject.of(train, frontend).scaling
    ensemble = estimator.fit([Subject(train, scaling)], [Subject(validation, scaling)], "one/0")
    return ensemble.members[0], estimator.histories["one/0"]


def same_weights(first, second):
    return all(torch.equal(value, second.state_dict()[name]) for name, value in first.state_dict().items())


class Remembering(torch.nn.Module):
    """A network of acts as a user would write it. It takes the mean of the flashes so far out of each."""

    def __init__(self, n_chans, n_times):
        super().__init__()
        self.linear = torch.nn.Linear(n_chans * n_times, 1)
        torch.nn.init.zeros_(self.linear.weight)

    def context(self, scores, times):
        return scores.cumsum(1) / (torch.ones_like(scores).cumsum(1) + 3 + times[..., None])

    def forward(self, epochs, lit, times):
        scores = self.linear(epochs.flatten(2))
        return {"evidence": (scores - self.context(scores, times)) * lit, "scores": scores}


class Foreseeing(Remembering):
    def context(self, scores, times):
        return scores.mean(1, keepdim=True)


class Eavesdropping(Remembering):
    def context(self, scores, times):
        return scores.mean(0, keepdim=True) / 2


class Forgetful(Remembering):
    has_memory = False


class BatchCentred(Remembering):
    def forward(self, epochs):
        return self.linear((epochs - epochs.mean(0)).flatten(1))
