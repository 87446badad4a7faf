"""An episode: a person's first acts calibrate, and some of their later acts are judged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import torch
from torch.utils.data import Dataset

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act, purge
from p300dl.decoding.calibration.fit import FEWEST_FLASHES, fit
from p300dl.decoding.calibration.noise.covariance import noise_estimates
from p300dl.decoding.calibration.population.averages import Average, prior_for
from p300dl.decoding.calibration.population.pretraining import SAME_SETUP
from p300dl.decoding.calibration.population.prior import MOST_COMPONENTS, PriorParts
from p300dl.decoding.calibration.response.alignment import RULED_OUT, latencies
from p300dl.decoding.calibration.response.template import parts_on_components
from p300dl.decoding.decision.response import distances
from p300dl.decoding.model import Model

_CALIBRATIONS = ((0, None), (0, 4), (1, None), (1, 4), (2, None), (4, None))
"""Labelled acts, and the rounds that each is cut to. With none, one act still gives the noise."""
_PIECE_ROUNDS, _PIECES = 5, 6
_PRIOR_HIDDEN = 0.15  # the share of episodes without a population, as on a cap whose channels have no names
_ODDBALL_SIZE = 12  # the candidates, and the flashes of a round, that an oddball is given
_CACHE_BYTES, _BYTES_PER_ENTRY = 1e9, 100  # a calibration holds about twelve matrices of (values, values) doubles


@dataclass(frozen=True, eq=False)
class HeldOutPerson:
    """A person to make episodes of. ``others`` give their prior, and must not include them."""

    blank: Model
    acts: Sequence[Act]
    others: Sequence[Average]
    same_setup: float = SAME_SETUP

    def start(self) -> Model:
        """The blank model with the others' prior."""
        blank = self.blank
        if not self.others:
            return blank
        return replace(blank, prior=prior_for(self.others, blank.ch_names, blank.frontend.times, self.same_setup))


@dataclass(frozen=True, eq=False)
class Episode:
    """All that does not depend on the learned constants. Epochs are (..., components, padded samples) about the mean.

    ``epochs``, ``weight`` and ``distance`` are the labelled acts', each (acts, flashes, ...). ``test`` has the judged
    pieces' ``epochs``, ``distance`` (pieces, flashes, candidates), and the columns of :class:`ActDataset`.
    """

    estimates: torch.Tensor
    sample: torch.Tensor
    n_flashes: float
    prior: PriorParts
    share: float
    shifts: torch.Tensor
    alignment: torch.Tensor
    epochs: torch.Tensor
    weight: torch.Tensor
    distance: torch.Tensor
    test: dict[str, torch.Tensor]


@dataclass(frozen=True, eq=False)
class Calibrated:
    """An episode that has nothing to judge yet, the same without a population, and the model of the person's noise."""

    informed: Episode
    vague: Episode
    model: Model

    @classmethod
    def of(cls, start: Model, acts: Sequence[Act]) -> "Calibrated":
        """Acts without labels give only their noise."""
        done = fit(start, [replace(act, times=None, positions=None) for act in acts], learn=False)
        model, frontend = done.model, done.model.frontend
        assert model.statistics is not None
        noise, separability = model.statistics.noise, model.settings.separability
        parts = parts_on_components(noise, model.prior_for(noise), frontend, separability)
        vague = parts_on_components(noise, replace(model, prior=None).prior_for(noise), frontend, separability)
        seconds, shifts = latencies(frontend)
        kept = noise.covered & ((np.arange(len(seconds)) - len(seconds) // 2) % 2 == 0)  # half of them do as well here
        episode = Episode(
            torch.from_numpy(noise_estimates(noise.covariance, len(noise.filters))),
            torch.from_numpy(noise.covariance),
            noise.n_flashes,
            _tensors(parts),
            noise.share,
            torch.from_numpy(shifts[kept]),
            torch.from_numpy(model.latency_prior[kept, 0]).log_softmax(0).float(),
            _padded([noise.filters @ own for own in done.centred]),
            _padded([weight * (act.label >= 0) for weight, act in zip(done.weights, acts, strict=True)]),
            _padded([distances((act.label == 1)[:, None])[0] for act in acts]),
            {},
        )
        on_time = torch.from_numpy(np.where(seconds[kept] == 0, 0, RULED_OUT)).float()
        return cls(episode, replace(episode, prior=_tensors(vague), alignment=on_time), model)

    def judging(self, pieces: Sequence[Act], *, hide_prior: bool = False) -> Episode:
        model = self.model
        assert model.statistics is not None
        scaling, noise = model.state.scaling, model.statistics.noise
        joined = scaling.apply(np.concatenate([piece.epochs for piece in pieces]), model.frontend)
        whitened = _padded(np.split(joined, np.cumsum([len(piece) for piece in pieces])[:-1]))
        reduce, mean = (torch.from_numpy(noise.filters @ part).float() for part in (scaling.mixing, noise.mean))
        test = {
            "epochs": reduce @ whitened - mean,
            "distance": _padded([distances(piece.lit)[0] for piece in pieces]),
            "lit": _padded([piece.lit for piece in pieces]),
            "round": _padded([piece.round - piece.round[0] for piece in pieces]),
            "label": _padded([piece.label.astype(np.int64) for piece in pieces], UNKNOWN),
            "mask": _padded([np.ones(len(piece), bool) for piece in pieces]),
            "possible": _padded([piece.possible for piece in pieces]),
            "target": torch.tensor([piece.target for piece in pieces]),
        }
        return replace(self.vague if hide_prior else self.informed, test=test)


def _tensors(parts: PriorParts) -> PriorParts:
    return PriorParts(*(torch.tensor(part, dtype=torch.float64) for part in parts))


def _padded(arrays: Sequence[np.ndarray], fill: int = 0) -> torch.Tensor:
    shape = np.max([array.shape for array in arrays], axis=0)
    stacked = np.full((len(arrays), *shape), fill, np.float32 if arrays[0].dtype.kind == "f" else arrays[0].dtype)
    for row, array in zip(stacked, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return torch.from_numpy(stacked)


def with_groups(act: Act, random: np.random.Generator) -> Act:
    """An oddball's flashes as one candidate among rivals that were lit as often, at random."""
    if act.lit.any() and act.target >= 0:
        return act
    rivals = [random.permutation(act.label == 1) for _ in range(_ODDBALL_SIZE - 1)]
    lit, rounds = np.stack([act.label == 1, *rivals], axis=1), np.arange(len(act)) // _ODDBALL_SIZE
    return replace(act, lit=lit, possible=np.ones(_ODDBALL_SIZE, bool), target=0, round=rounds, prior=None)


def _split(acts: Sequence[Act], n_acts: int, n_rounds: int | None) -> tuple[list[Act], list[Act]]:
    """The acts that calibrate, and the later ones, which share no sample with a label that was given."""
    acts = [act for act in acts if act.labelled]
    whole = acts[: max(min(n_acts, len(acts) - 1), 1)]
    first = [act.rounds(0, n_rounds) if n_rounds else act for act in whole]
    first = first if sum(map(len, first)) >= FEWEST_FLASHES else whole
    if n_acts and (later := purge(acts[len(first) :], first)):
        return first, later
    # With a single act, as with no calibration live, the act's own signal gives the noise.
    return [act.with_target(UNKNOWN) for act in first], acts[len(first) :] or acts


class Episodes(Dataset):
    """``count`` episodes, each a function of the seed and its index alone."""

    def __init__(self, groups: Sequence[Sequence[HeldOutPerson]], count: int, seed: int) -> None:
        self.groups, self.count, self.seed = [group for group in groups if group], count, seed
        # A large data set must not drown the others, nor a data set of one person count as much as it does.
        self._chances = np.sqrt([len(group) for group in self.groups])
        blanks = [person.blank for group in self.groups for person in group]
        values = np.array([min(len(one.ch_names), MOST_COMPONENTS) * one.frontend.n_times for one in blanks])
        cached = lru_cache(int(_CACHE_BYTES / (_BYTES_PER_ENTRY * np.mean(values**2))))
        self._calibrated, self._start = cached(self._calibrate), cached(HeldOutPerson.start)

    def __len__(self) -> int:
        return self.count

    def _calibrate(self, person: HeldOutPerson, n_acts: int, n_rounds: int | None) -> tuple[Calibrated, list[Act]]:
        first, later = _split(person.acts, n_acts, n_rounds)
        return Calibrated.of(self._start(person), first), later

    def __getitem__(self, index: int) -> Episode:
        random = np.random.default_rng([self.seed, range(self.count)[index]])
        group = self.groups[random.choice(len(self.groups), p=self._chances / self._chances.sum())]
        person = group[int(random.integers(len(group)))]
        n_acts, n_rounds = _CALIBRATIONS[random.integers(len(_CALIBRATIONS))]
        calibrated, later = self._calibrated(person, n_acts, n_rounds)
        pieces = []
        for act in (with_groups(later[at], random) for at in random.integers(len(later), size=_PIECES)):
            start = int(random.integers(max(act.n_rounds - _PIECE_ROUNDS, 0) + 1))
            piece = act.rounds(start, start + _PIECE_ROUNDS)
            pieces.append(piece if len(piece) else act)
        return calibrated.judging(pieces, hide_prior=random.random() < _PRIOR_HIDDEN)
