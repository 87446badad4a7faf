"""One person's signal from one file, with its flashes."""

import logging
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from p300dl.core.channels.matching import channel_key
from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import Acts

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Recording:
    """Continuous EEG or ready-cut epochs, in µV.

    Attributes
    ----------
    data : (channels, samples), or (flashes, channels, samples) for ready-cut epochs
        The signal.
    sfreq
        Sampling rate in Hz.
    ch_names
        The channels' names, in order.
    acts
        The flashes, and what each lit.
    breaks
        Samples at which a new piece of signal starts. No window crosses one.
    tmin
        For ready-cut epochs, the time of their first sample after the flash, in seconds.
    onset_sfreq
        For ready-cut epochs that were decimated, the rate at which ``acts.sample`` counts.
    subject, session, condition
        Who was recorded, when, and under which condition of the experiment, if it has several.
    display_latency
        Seconds by which the onsets were already moved from their markers, so that this is never done twice.
    traits
        What is known of the person, such as answers to a questionnaire.
    simulated
        Whether it was made by the simulator. Every result from it then says so.
    paradigm
        ``P300``, or another such as ``MI`` (motor imagery), which can be converted but not decoded. Each of its trials
        is an act of one row, in which ``acts.lit`` marks the class and ``acts.candidates`` names the classes.
    source
        What messages call the recording: usually its path.
    header
        The NY header, kept for writing.
    bads
        The channels that the file marks as bad. Their signal is zero, unless it was read with ``keep_bad``.
    """

    data: np.ndarray
    sfreq: float
    ch_names: tuple[str, ...]
    acts: Acts
    breaks: tuple[int, ...] = ()
    tmin: float = 0.0
    onset_sfreq: float | None = None
    subject: str = "1"
    session: str = "1"
    condition: str = ""
    display_latency: float = 0.0
    traits: dict[str, Any] = field(default_factory=dict)
    simulated: bool = False
    source: str = "the recording"
    header: dict[str, Any] = field(default_factory=dict)
    paradigm: str = "P300"
    bads: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "ch_names", tuple(self.ch_names))
        if self.data.ndim not in (2, 3):
            raise P300Error(f"{self.source}: the signal has shape {self.data.shape}; give (channels, samples).")
        if self.data.shape[-2] != len(self.ch_names):
            raise P300Error(
                f"{self.source} has {self.data.shape[-2]} channels of signal but {len(self.ch_names)} channel names, "
                "so names cannot be paired with columns. List every column, or get a corrected release of the file."
            )
        counts = Counter(map(channel_key, self.ch_names))
        if twice := sorted({name for name in self.ch_names if counts[channel_key(name)] > 1}):
            raise P300Error(f"{self.source} has several channels named {listing(twice)}. Give each its own name.")
        if not 0 < self.sfreq < np.inf:
            raise P300Error(f"{self.source} has the sampling rate {self.sfreq}. Give it in Hz.")
        if self.ready_cut:
            if len(self.acts) not in (0, len(self.data)):  # without flashes, the epochs can still be inspected
                raise P300Error(f"{self.source} has {len(self.data)} epochs for {len(self.acts)} flashes.")
            return
        n_samples = self.data.shape[1]
        for kind, samples, end in (("flash", self.acts.sample, n_samples), ("break", self.breaks, n_samples + 1)):
            if len(samples) and not 0 <= np.min(samples) <= np.max(samples) < end:
                raise P300Error(
                    f"{self.source} has a {kind} outside its signal: they run from sample {min(samples)} to "
                    f"{max(samples)}, the signal from 0 to {n_samples - 1}. Check that the files belong together."
                )

    @property
    def ready_cut(self) -> bool:
        return self.data.ndim == 3

    @property
    def flash_times(self) -> np.ndarray | None:
        """(flashes,): the onsets in seconds, or None where the samples are no clock."""
        return self.acts.sample / (self.onset_sfreq or self.sfreq) if self.acts.timed else None

    def require_p300(self) -> None:
        if self.paradigm != "P300":
            kind = "motor imagery" if self.paradigm == "MI" else f"the paradigm {self.paradigm}"
            raise P300Error(
                f"{self.source} holds {kind} (classes: {listing(self.acts.candidates)}), and p300dl is a P300 tool. "
                "It can inspect and convert this file, but needs a P300 recording to train or decode."
            )

    def delayed(self, display_latency: float) -> "Recording":
        """The recording with its onsets that many seconds after the markers, whatever was applied before."""
        if self.ready_cut:
            tmin = self.tmin - display_latency + self.display_latency
            return replace(self, tmin=tmin, display_latency=display_latency)
        sample = self.acts.sample + round(display_latency * self.sfreq) - round(self.display_latency * self.sfreq)
        inside = (sample >= 0) & (sample < self.data.shape[1])
        if not inside.all():
            log.warning("%s: the display latency moves %d flashes outside the signal.", self.source, (~inside).sum())
        return replace(self, acts=replace(self.acts, sample=sample).take(inside), display_latency=display_latency)

    def summary(self) -> dict[str, Any]:
        """Count what the recording holds, before any flash is dropped.

        Returns
        -------
        dict
            Its ``subject``, ``session``, ``sfreq`` and ``channels``; ``n_flashes``, ``n_targets``, ``n_acts`` and
            ``n_candidates``; and whether it is ``estimated`` or ``simulated``.
        """
        acts, is_p300 = self.acts, self.paradigm == "P300"
        classes = {} if is_p300 else {"classes": dict(zip(acts.candidates, acts.lit.sum(axis=0).tolist(), strict=True))}
        return {
            "subject": self.subject,
            "session": self.session,
            "condition": self.condition,
            "paradigm": self.paradigm,
            "input": "epochs" if self.ready_cut else "raw",
            "sfreq": self.sfreq,
            "channels": list(self.ch_names),
            "n_flashes": len(acts),
            "n_targets": int((acts.label == 1).sum()),
            "n_acts": len(acts.slices()) if is_p300 and not acts.is_oddball else 0,
            "n_candidates": acts.lit.shape[1] if is_p300 else 0,
            "display_latency": self.display_latency,
            "estimated": acts.estimated,
            "simulated": self.simulated,
        } | classes
