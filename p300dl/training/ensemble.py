"""Trained networks as one function on NumPy arrays. Importing this file, or unpickling one, does not import torch."""

import pickle
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from p300dl.models.baselines import ShrinkageLDA
    from p300dl.models.member import Member

_CACHED_FLASHES = 256  # on a CPU, a larger batch is slower: its activations no longer fit in the cache


class Ensemble:
    """The mean logit and evidence of its members, whose counts of parameters are ``sizes``.

    Sent to another process, it builds them there only once they are used. So a run's main process, which just hands
    them from one worker to another, is spared the seconds that their libraries take to import.
    """

    _pickled: bytes

    def __init__(self, members: list["Member"]) -> None:
        self.members = members
        self.sizes = [sum(weights.numel() for weights in member.parameters()) for member in members]
        self.takes_acts = any(member.takes_acts for member in members)
        self.has_memory = any(member.has_memory for member in members)

    @cached_property
    def members(self) -> list["Member"]:
        return pickle.loads(vars(self).pop("_pickled"))

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if "members" in state and all(member.build_arguments for member in self.members):
            state["_pickled"] = pickle.dumps(state.pop("members"))
        return state

    def __call__(self, epochs: np.ndarray) -> np.ndarray:
        import torch

        members = self.members  # built outside inference mode, so that they can be trained further
        with torch.inference_mode():
            batches = torch.tensor(epochs, dtype=torch.float32).split(_CACHED_FLASHES)
            logits = [torch.cat([member(batch) for batch in batches]) for member in members]
            return torch.stack(logits).mean(0).numpy()

    def further_evidence(
        self, epochs: np.ndarray, lit: np.ndarray, times: np.ndarray, positions: np.ndarray
    ) -> np.ndarray:
        import torch

        members = self.members
        with torch.inference_mode():
            act = [torch.tensor(array, dtype=torch.float32) for array in (epochs, lit, times, positions)]
            return torch.stack([member.further_evidence(*act) for member in members]).mean(0).numpy()

    def on_cap(self, ch_names: Sequence[str]) -> "Ensemble":
        """The same weights on another cap, for a network that takes the electrodes' positions."""
        members = []
        for member in self.members:
            assert member.build_arguments is not None
            spec, _, n_times, sfreq = member.build_arguments
            members.append(member.rebuild((spec, list(ch_names), n_times, sfreq), member.state_dict(), False))
        return Ensemble(members)

    @classmethod
    def of_lda(cls, lda: "ShrinkageLDA", ch_names: list[str], n_times: int, sfreq: float) -> "Ensemble":
        import torch

        from p300dl.models.factory import build_network

        network = build_network({"_target_": "p300dl.models.networks.Linear"}, ch_names, n_times, sfreq)
        network.load_state_dict(
            {"module.linear.weight": torch.tensor(lda.weights)[None], "module.linear.bias": torch.tensor([lda.bias])}
        )
        return cls([network.eval()])
