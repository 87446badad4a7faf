"""Ways to let a network add to the personal head, which benchmark_episodes.py measures. None is in the package."""

from dataclasses import replace

import numpy as np
import torch
from torch import nn

from p300dl.core.channels.electrodes import positions
from p300dl.decoding.calibration.noise.scaling import matrix_power
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.population.pretraining import average_of
from p300dl.decoding.calibration.response.alignment import delayed
from p300dl.decoding.calibration.response.soft_labels import label_regressor
from p300dl.decoding.decision.response import Sums
from p300dl.decoding.model import Model
from p300dl.models.networks import Conv1D, Transformer, eegnet
from p300dl.training.episodes.episode import Episode, Newcomer
from p300dl.training.episodes.fit import EpisodeModule

NETWORKS = ("EEGNet", "Conv1D", "Transformer")
N_FEATURES = 8


def network_of(name: str, blank: Model, n_outputs: int = 1) -> nn.Module:
    """At its default size. With several outputs, it gives features in place of a logit."""
    shape = len(blank.ch_names), blank.frontend.n_times
    if name == "EEGNet":
        network = eegnet(*shape, blank.frontend.rate)
        last = network.final_layer[0]
        network.final_layer[0] = nn.Conv2d(last.in_channels, n_outputs, last.kernel_size)
        return network if n_outputs > 1 else nn.Sequential(network, nn.Flatten(0))
    if name == "Conv1D":
        network = Conv1D(*shape)
        return nn.Sequential(network.deep[:-1], nn.Linear(network.hidden, n_outputs)) if n_outputs > 1 else network
    return _TransformerFeatures(*shape, n_outputs) if n_outputs > 1 else Transformer(*shape)


class _TransformerFeatures(Transformer):
    def __init__(self, n_chans: int, n_times: int, n_outputs: int) -> None:
        super().__init__(n_chans, n_times)
        self.read[-1] = nn.Linear(self.read[-1].in_features, n_outputs)

    def forward(self, epochs: torch.Tensor) -> torch.Tensor:
        return self.read(self.blocks(self.embed(epochs).transpose(1, 2) + self.position))


class FeatureModule(EpisodeModule):
    """The network's features are further values of the epoch, whose noise is taken as independent of the others'.

    Their covariance and their template are fitted to the person in closed form, under a learned prior.
    """

    def __init__(self, start: Hyperparameters, network: nn.Module) -> None:
        super().__init__(start, nn.ModuleDict({"features": network}))
        self.network.mean = nn.Parameter(torch.full((N_FEATURES,), 0.1))
        self.network.deviation = nn.Parameter(torch.full((N_FEATURES,), 0.1))

    def network_logits(self, episode: Episode, shift: torch.Tensor) -> torch.Tensor:
        epochs, network = (episode.epochs, episode.test["epochs"]), self.network
        values = network.features(torch.cat([part.flatten(0, 1) for part in epochs]) @ shift)
        known, judged = values.split([part.shape[:2].numel() for part in epochs])
        known, judged = ((part - known.mean(0)) / known.std(0) for part in (known, judged))
        noise, prior = 0.8 * known.T.cov() + 0.2 * torch.eye(N_FEATURES), network.deviation.square().diag()
        regressor = self.head.regressors(episode.distance, episode)
        z, n = (
            part.sum((0, 1))
            for part in Sums.of(regressor, episode.weight, known.unflatten(0, regressor.shape[:2])).contrast()
        )
        template = network.mean + prior @ torch.linalg.solve(noise + n * prior, z - n * network.mean)
        return (judged @ torch.linalg.solve(noise, template)).view(episode.test["mask"].shape)


class ByPosition(nn.Module):
    """Any cap as virtual channels, whose weights are a function of each electrode's place. Training drops channels."""

    def __init__(self, ch_names: list[str], n_virtual: int, dropout: float = 0.2) -> None:
        super().__init__()
        phases = torch.tensor(positions(ch_names)).float() @ (2 * torch.randn(3, 16))  # random Fourier features
        self.embedding = torch.cat([phases.sin(), phases.cos()], dim=1)
        self.weights, self.dropout = nn.Linear(32, n_virtual, bias=False), nn.Dropout1d(dropout)

    def forward(self, epochs: torch.Tensor) -> torch.Tensor:
        return self.weights(self.embedding).T @ self.dropout(epochs) * (4 / len(self.embedding)) ** 0.5


def simulated(people: list[Newcomer], count: int, spacing: tuple[float, ...], seed: int) -> list[Newcomer]:
    """One person's signal less their template, with another's template at new targets, a little moved and scaled."""
    random, blank, made = np.random.default_rng(seed), people[0].blank, []
    averages = [average_of(one.subject, blank) for one in people]
    for _ in range(count):
        noise, donor = random.choice(len(people), 2, replace=False)
        own, other = averages[noise], averages[donor]
        carried = matrix_power(own.covariance, 0.5) @ matrix_power(other.covariance, -0.5) @ other.template
        old, new = (
            np.pad(own.deviation.reshape(-1, 1) * template, ((0, 0), (blank.frontend.margin,) * 2), "edge")
            for template in (own.template, carried)
        )
        new, acts = random.lognormal(0.1, 0.2) * delayed(new, random.normal(0, 0.02), blank.frontend), []
        for act in people[noise].subject.acts:
            moved = act.with_target(int(random.choice(np.flatnonzero(act.possible))))
            epochs = act.epochs - label_regressor(act, blank.learned.spacing)[..., None] * old
            epochs = epochs + label_regressor(moved, spacing)[..., None] * new
            acts.append(replace(moved, store=epochs.astype(np.float32), rows=np.arange(len(act))))
        made.append(replace(people[donor], subject=replace(people[noise].subject, acts=acts)))
    return made
