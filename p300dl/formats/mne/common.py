"""What MNE's raw signals and epochs share: its warnings, channels and units, and who was recorded."""

import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.kinds import is_asked_for
from p300dl.core.channels.names import is_electrode
from p300dl.core.errors import P300Error, listing, reading
from p300dl.formats.folders import bare_stem
from p300dl.formats.guards import require_plausible_content
from p300dl.formats.subjects import session_of, subject_of

log = logging.getLogger(__name__)

_HARMLESS = re.compile(
    r"naming conventions|'boundary' events|multiple events|head radius|coordinate|fiducial|position|filter"
    r"|measurement date|patient information|annotation\(s\) that were expanding|not chronologically ordered",
    re.IGNORECASE,
)


@contextmanager
def reading_with_mne(path: Path, kind: str) -> Iterator[None]:
    """Name the file in MNE's errors, and pass on its warnings of damage as our own."""
    import mne

    with reading(path, kind), mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        require_plausible_content(path)
        yield
    for message in dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught):
        if not _HARMLESS.search(message):
            log.warning("%s: %s", path, message)


def eeg_picks(info: Any, source: str, channels: Sequence[str] | None) -> list[int]:
    """The channels of type EEG, and those that the user asks for. Their names and signal are screened later."""
    kinds = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    names = [name for name, kind in kinds.items() if kind == "eeg" or is_asked_for(name, channels)]
    if not names and (names := [name for name, kind in kinds.items() if kind == "misc" and is_electrode(name)]):
        log.warning("%s has no channel of type EEG, so those named as electrodes are used: %s.", source, listing(names))
    if not names:
        raise P300Error(f"{source} has no channel of type EEG, only {listing(kinds, 32)}. Name them with --channels.")
    if others := [f"{name} ({kind})" for name, kind in kinds.items() if name not in names and kind != "stim"]:
        log.info("%s: left out the channels %s.", source, listing(others))
    return [info.ch_names.index(name) for name in names]


def apply_projectors(data: np.ndarray, info: Any, picks: list[int], source: str) -> None:
    """Apply to ``data`` (..., picks, samples) the projectors that MNE would apply on cutting epochs."""
    import mne

    if all(projector["active"] for projector in info["projs"]):
        return
    unmixed = mne.EvokedArray(np.eye(len(picks)), mne.pick_info(info, picks, verbose="error"), verbose="error")
    matrix = unmixed.apply_proj(verbose="error").data
    mixed = np.flatnonzero((matrix != np.eye(len(picks))).any(axis=1))  # so that no other channel's NaN spreads
    data[..., mixed, :] = matrix[np.ix_(mixed, mixed)].astype(np.float32) @ data[..., mixed, :]
    log.info("%s: applied its projectors, %s.", source, listing(projector["desc"] for projector in info["projs"]))


def identity(path: Path | None, info: Any) -> dict[str, Any]:
    """The fields of a ``Recording`` that come from the file's path, if it has one, or else from MNE's ``info``."""
    subject = (info["subject_info"] or {}).get("his_id")
    if path is not None:
        # Outside FIF, that id is a patient code, which is often the same placeholder for everyone.
        subject = subject_of(path) or (subject if ".fif" in path.name.lower() else None) or bare_stem(path)
    return {
        "subject": str(subject or 1),
        "session": session_of(path) if path else "1",
        "simulated": "simulated" in str(info["description"]).lower(),
    }
