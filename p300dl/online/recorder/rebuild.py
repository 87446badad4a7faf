"""From a journal to a recording, and from that to NY files."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.matching import amplitude_fault
from p300dl.core.channels.signals import typical_amplitude
from p300dl.core.errors import P300Error
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.streams import recording_from_streams
from p300dl.formats.ny.npz import companions, write_ny
from p300dl.online.recorder.journal import read_journal, sync

log = logging.getLogger(__name__)


def rebuild(journal: Path, path: Path, *, markers: bool = True, **stated: Any) -> Recording:
    """``stated`` are read options, which stand in place of the journal's own unless they are None."""
    contents = read_journal(journal)
    header = contents.header
    if not len(contents.stamps):
        raise P300Error(f"{journal} holds no signal: the recording ended before any arrived. Delete it.")
    kept = {name: header.get(name) for name in ("grid", "first_id")}
    options = {name: value for name, value in [*kept.items(), *stated.items()] if value is not None}
    recording = recording_from_streams(
        contents.data,
        contents.stamps,
        contents.markers if markers else [],
        sfreq=header["sfreq"],
        ch_names=header["ch_names"],
        source=str(path),
        options=ReadOptions(**options),
    )
    recording = replace(recording, subject=header["subject"], session=header["session"], simulated=header["simulated"])
    alone = np.diff(recording.acts.sample, prepend=-1) > 0
    if not alone.all():
        log.warning("%s: left out %d flashes that share the sample of another, as NY cannot.", path, (~alone).sum())
        recording = replace(recording, acts=recording.acts.take(alone))
    return recording.delayed(header["display_latency"])


def save(recording: Recording, path: Path) -> None:
    """Write the NY files, and see that they are on the disk."""
    write_ny(recording, path)
    for file in companions(path):
        sync(file)
    with suppress(OSError):  # some network drives refuse
        sync(path.parent)
    acts, seconds = recording.acts, recording.data.shape[1] / recording.sfreq
    log.info(
        "Wrote %s: %.1f s of %ssignal, with %d flashes in %d acts.",
        path, seconds, "simulated " * recording.simulated, len(acts), len(acts.slices()),
    )  # fmt: skip
    if fault := amplitude_fault(typical_amplitude(recording.data, recording.sfreq)):
        log.warning("%s: %s", path, fault)
