"""The channels and the epoch that all recordings of a run can give."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from p300dl.core.channels.electrodes import electrode
from p300dl.core.channels.matching import channel_key, match_channels
from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.frontend import FrontEnd


def common_channels(first: Sequence[str], second: Sequence[str]) -> list[str]:
    """Those of ``first`` that :func:`match_channels` finds in ``second``."""
    present = {electrode(name) or channel_key(name) for name in second}
    return [name for name in first if (electrode(name) or channel_key(name)) in present]


@dataclass
class CommonInput:
    """Narrows as it is shown recordings. Channels that were ``asked`` for stay, as does a ``fixed`` front end.

    With ``keeps_caps``, each data set keeps all of its own channels, and ``channels`` are those of the first.
    """

    frontend: FrontEnd
    asked: Sequence[str] | None = None
    fixed: bool = False
    keeps_caps: bool = False
    channels: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    _first_set: object = None
    _caps: dict[object, list[str]] = field(default_factory=dict)

    def channels_of(self, data_set: object) -> list[str]:
        return self._caps.get(data_set, self.channels)

    def admit(self, recording: Recording, data_set: object) -> bool:
        """Whether the input had to change. Within one data set, a missing channel is a fault, and changes nothing."""
        before, is_first = (self.frontend, self.channels), not self.channels
        names = recording.ch_names
        if is_first:
            picks = match_channels(self.frontend.inputs(self.asked or names), recording.ch_names, recording.source)
            if len(set(picks)) < len(picks):
                raise P300Error(f"dataset.channels names a channel twice: {listing(self.asked or ())}. List each once.")
            self.channels, self._first_set = [recording.ch_names[pick] for pick in picks], data_set
        elif self.keeps_caps:
            if data_set != self._first_set and data_set not in self._caps:
                self._caps[data_set] = self._known_cap(self.frontend.inputs(names))
        elif not self.asked and data_set != self._first_set:
            self._share_channels(recording, names)
        if recording.ready_cut and not self.fixed and (is_first or not self._fits(recording)):
            self._share_epoch(recording)
        return before != (self.frontend, self.channels)

    def _known_cap(self, names: list[str]) -> list[str]:
        """Sets that have the same electrodes share their order and spelling."""
        known = [self.channels, *self._caps.values()]
        return next((cap for cap in known if len(cap) == len(names) == len(common_channels(cap, names))), names)

    def _share_channels(self, recording: Recording, names: Sequence[str]) -> None:
        if not (shared := common_channels(self.channels, names)):
            raise P300Error(
                f"{recording.source} has the channels {listing(names, 32)}, and the recordings before it have "
                f"{listing(self.channels, 32)}: none is in both. Rename them with dataset.ch_names."
            )
        self.left_out += [
            name
            for name in dict.fromkeys([*self.channels, *names])
            if not common_channels([name], [*shared, *self.left_out])
        ]
        self.channels = shared

    def _fits(self, recording: Recording) -> bool:
        try:
            self.frontend.epoch_matrix(recording.sfreq, recording.tmin, recording.data.shape[2], recording.source)
        except P300Error:
            return False
        return True

    def _share_epoch(self, recording: Recording) -> None:
        n_samples = recording.data.shape[2]
        try:
            self.frontend = self.frontend.fitted_to_epochs(recording.sfreq, recording.tmin, n_samples)
        except P300Error as error:
            raise P300Error(
                f"{recording.source} has epochs from {recording.tmin:.3g} to "
                f"{recording.tmin + n_samples / recording.sfreq:.3g} s at {recording.sfreq:.4g} Hz, which do not fit "
                f"the epoch of {self.frontend.tmin:.3g} to {self.frontend.tmax:.3g} s that the front end and the other "
                f"recordings allow. {error} Change frontend.tmin and frontend.tmax, or leave the recording out."
            ) from error
