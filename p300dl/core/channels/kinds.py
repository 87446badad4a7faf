"""Telling EEG from the other channels of a recording or stream, by name and by signal. The user has the last word."""

import logging
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from p300dl.core.channels.matching import channel_key
from p300dl.core.channels.names import is_auxiliary, is_eeg, is_electrode
from p300dl.core.channels.signals import kinds_by_signal
from p300dl.core.errors import P300Error, hint, listing

log = logging.getLogger(__name__)

_BY_NAME = "by name are not EEG"
_POSITIONS = re.compile(r"(\d{1,4})(?:-(\d{1,4}))?")


@dataclass(frozen=True)
class Screening:
    """The channels to keep: their positions, and their names."""

    picks: tuple[int, ...]
    names: tuple[str, ...]


def is_asked_for(name: str, channels: Sequence[str] | None) -> bool:
    """Whether the user wants a channel that a reader would leave out for its declared type."""
    return bool({channel_key(name), "all"} & set(map(channel_key, channels or ())))


def plain_names(channels: Sequence[str] | None) -> list[str] | None:
    """The option ``channels`` if it is a mere list of names, which hold after reading too; otherwise None."""
    special = re.compile(rf"auto|all|-.+|{_POSITIONS.pattern}")
    return None if not channels or any(special.fullmatch(channel_key(one)) for one in channels) else list(channels)


def screen_channels(
    names: Sequence[str],
    source: str,
    *,
    data: np.ndarray | Mapping[int, np.ndarray] | None = None,
    ch_names: Sequence[str] | None = None,
    channels: Sequence[str] | None = None,
    declared: Mapping[int, str] | None = None,
    keep_auxiliary: bool = False,
) -> Screening:
    """Choose the EEG channels, and warn once of those left out. A flat channel is kept.

    Parameters
    ----------
    names
        All channels, after :func:`p300dl.core.channels.devices.named_by_device` where the device is known.
    data : (channels, samples) or (epochs, channels, samples)
        The signal, or some seconds of it, or some channels by their position. Without it, the names alone decide.
    ch_names
        The user's names in place of ``names``: for all channels, or for the EEG channels alone.
    channels
        The user's choice, in order: names, positions from 1 such as ``2-9``, ``auto`` for those that would be chosen,
        ``all``, and ``-NAME`` to leave one out.
    declared
        By position, why the caller knows that a channel is not EEG. Those with an empty reason are not mentioned.
    keep_auxiliary
        Take inputs named AUX for EEG.
    """
    names = list(ch_names if ch_names is not None and len(ch_names) == len(names) else names)
    signals = dict(enumerate(np.moveaxis(data, -2, 0))) if isinstance(data, np.ndarray) else data or {}
    kinds = _kinds(names, signals, declared or {}, keep_auxiliary)
    automatic = [at for at in range(len(names)) if at not in kinds]
    if ch_names is not None and len(ch_names) != len(names):
        automatic = _named(names, list(filter(is_eeg, ch_names)), automatic, channels, source)
        for at, name in zip(automatic, filter(is_eeg, ch_names), strict=True):
            names[at] = name
            kinds.pop(at, None)
    channels = channels or ["auto"]
    picks = _chosen(channels, names, automatic, source)
    if not picks:
        raise P300Error(
            f"{source} has no EEG channel, only {listing(names)}. Say which are EEG with --channels, or name them with "
            "--ch-names."
        )
    if "auto" in map(channel_key, channels) or all(entry.startswith("-") for entry in channels):
        _say([(names[at], kind) for at, kind in sorted(kinds.items()) if kind and at not in picks], source)
    elif any(map(_POSITIONS.fullmatch, channels)) and (odd := [names[at] for at in picks if at in kinds]):
        log.warning(
            "%s: --channels takes in %s, which seem not to be EEG. It counts all columns.", source, listing(odd)
        )
    return Screening(tuple(picks), tuple(names[at] for at in picks))


def _kinds(
    names: list[str], signals: Mapping[int, np.ndarray], declared: Mapping[int, str], keep_auxiliary: bool
) -> dict[int, str]:
    """Why a channel is not EEG, by position."""
    by_name = (at for at, name in enumerate(names) if not is_eeg(name) or (is_auxiliary(name) and not keep_auxiliary))
    kinds = dict.fromkeys(by_name, _BY_NAME) | dict(declared)
    rest = {at: signal for at, signal in signals.items() if at not in kinds}
    # An electrode that stands still or jumps is a bad electrode. To drop it would change the montage.
    return kinds | kinds_by_signal(rest, [at for at in rest if not is_electrode(names[at])])


def _named(
    names: list[str],
    stated: Sequence[str],
    automatic: list[int],
    channels: Sequence[str] | None,
    source: str,
) -> list[int]:
    """The channels that the user's names are for, where either that list or the reader has left out some."""
    sets = [automatic, [at for at, one in enumerate(names) if is_eeg(one)]]
    if channels and all(map(_POSITIONS.fullmatch, channels)):
        sets.insert(0, _chosen(channels, names, automatic, source))
    if (named := next((one for one in sets if len(one) == len(stated)), None)) is None:
        raise P300Error(
            f"{source} has {len(automatic)} channels of signal ({listing((names[at] for at in automatic), 32)}) but "
            f"--ch-names gives {len(stated)} channel names. Give one for each, in order."
        )
    return named


def _chosen(channels: Sequence[str], names: list[str], automatic: list[int], source: str) -> list[int]:
    """The positions that the option ``channels`` stands for."""
    places = {channel_key(name): [at] for at, name in reversed(list(enumerate(names)))}
    places = {"auto": automatic, "all": list(range(len(names)))} | places

    def find(entry: str) -> list[int] | None:
        if channel_key(entry) in places:
            return places[channel_key(entry)]
        span = _POSITIONS.fullmatch(entry.strip())
        first, last = (int(span[1]), int(span[2] or span[1])) if span else (0, 0)
        return list(range(first - 1, last)) if 1 <= first <= last <= len(names) else None

    added = [entry for entry in channels if not entry.startswith("-") or channel_key(entry) in places]
    if missing := [entry for entry in added if find(entry) is None]:
        raise P300Error(
            f"{source} lacks the channels {listing(missing)}; it has {listing(names, 32)}. Correct --channels or "
            f"dataset.channels, or rename them with --ch-names.{hint(missing[0], names)}"
        )
    removed: set[int] = set()
    for entry in (entry[1:] for entry in channels if entry not in added):
        if find(entry) is None:
            log.warning("%s has no channel %s to leave out.%s", source, entry, hint(entry, names))
        removed.update(find(entry) or ())
    picks = dict.fromkeys(at for entry in added or ["auto"] for at in find(entry) or () if at not in removed)
    return list(picks)


def _say(left_out: list[tuple[str, str]], source: str) -> None:
    by_kind = defaultdict(list)
    for name, kind in left_out:
        by_kind[kind].append(name)
    parts = [f"left out {listing(names, 32)}, which {kind}" for kind, names in by_kind.items()]
    if parts:
        log.warning("%s: %s. To use one all the same, add it as in --channels auto,NAME.", source, "; ".join(parts))
