"""What NY and the corpus's CSV share: a signal with one tag per sample, and a header and an act table beside it."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import UNKNOWN, Acts
from p300dl.core.recordings.estimate import estimate_acts
from p300dl.core.recordings.labels import P300_CODES, Codes, label_events
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.storage.files import atomic
from p300dl.events.triggers import find_tags
from p300dl.formats.gipsa import notes as gipsa_notes
from p300dl.formats.guards import require_new
from p300dl.formats.ny.act_table import format_acts, read_acts
from p300dl.formats.ny.header import IMAGERY_CODES, NyHeader, format_header

log = logging.getLogger(__name__)

_ROWS_AND_COLUMNS = ("bi201", "cattan", "bnci2014", "lee2019")


def companions(signal: Path) -> tuple[Path, Path, Path]:
    """A signal file with its header and its act table, whether they exist or not."""

    def beside(*endings: str) -> Path:
        paths = [signal.with_name(signal.stem + form) for ending in endings for form in (ending, ending.upper())]
        return next(filter(Path.exists, paths), paths[0])

    # A spreadsheet program may save the table under another ending.
    return signal, beside(".yml", ".yaml"), beside(".acts.tsv", ".acts.csv", ".acts.txt")


def assemble(path: Path, data: np.ndarray, column: np.ndarray, header: NyHeader, options: ReadOptions) -> Recording:
    """The recording of ``data`` (channels, samples) in µV, and its ``column`` of tags (samples,)."""
    # A tag may be held, and only a table can say that each of its samples is a flash.
    onsets, tags = find_tags(column, str(path), held=not companions(path)[2].exists())
    if header.paradigm == "P300":
        acts = _flashes(path, onsets, tags, header, options)
    else:
        acts = _trials(path, onsets, tags, header.codes)
    if header.offset:
        sample = acts.sample + header.offset
        inside = (sample >= 0) & (sample < data.shape[1])
        if not inside.all():
            log.warning("%s: stim.offset moves %d flashes outside the signal.", path, (~inside).sum())
        acts = replace(acts, sample=sample).take(inside)
    recording = Recording(
        data,
        header.sfreq,
        header.ch_names,
        acts,
        breaks=header.breaks,
        display_latency=header.display_latency or 0.0,
        source=str(path),
        paradigm=header.paradigm,
        **header.recording,
    )
    if header.display_latency is None and "cattan" in header.database.lower():
        # An offset can only be this latency, so it counts as applied.
        recording = replace(recording, display_latency=max(header.offset, 0) / header.sfreq)
        return gipsa_notes.as_cattan(recording, path, options, recording.condition, header.database)
    return recording


def _flashes(path: Path, onsets: np.ndarray, tags: np.ndarray, header: NyHeader, options: ReadOptions) -> Acts:
    *_, table = companions(path)
    # The user may call a code by the header's name for it.
    stated = {
        name: [
            code for event in np.ravel(events).tolist() for code in np.ravel(header.codes.get(event, event)).tolist()
        ]
        for name, events in (options.codes or {}).items()
    }
    label = label_events(tags, stated or header.codes, str(path), trusted=bool(options.codes) or table.exists())
    onsets, label = onsets[label != UNKNOWN], label[label != UNKNOWN]
    if not table.exists():
        round_size = 12 if header.database.lower().startswith(_ROWS_AND_COLUMNS) else 0
        return estimate_acts(onsets, label, header.sfreq, str(path), round_size)
    labels = dict(zip(onsets.tolist(), label.tolist(), strict=True))
    return read_acts(table, labels, targets=options.targets, **header.acts)


def _trials(path: Path, onsets: np.ndarray, tags: np.ndarray, codes: Codes) -> Acts:
    """The trials of another paradigm, as :class:`Recording` keeps them."""
    classes = np.stack([np.isin(tags, code) for code in codes.values()], axis=1)
    known = classes.any(axis=1)
    if not known.all():
        log.warning("%s: ignored the tags %s, which are of no class.", path, listing(np.unique(tags[~known])))
    return Acts.build(sample=onsets[known], act=np.arange(known.sum()), lit=classes[known], candidates=tuple(codes))


def write_tagged(recording: Recording, path: Path, write_signal: Callable[[Path, np.ndarray], None]) -> Path:
    """Write the header and the act table, and the signal by ``write_signal(path, tags)``: all of them or none."""
    if recording.ready_cut:
        raise P300Error(
            f"{recording.source} holds ready-cut epochs, and this format stores continuous signal. Use it as it is."
        )
    acts, (_, header, table) = recording.acts, companions(path)
    if (np.diff(acts.sample) == 0).any():
        raise P300Error(f"{recording.source} has two flashes on one sample, which NY cannot store. Join them into one.")
    codes, members = _classes(recording)
    tags = np.zeros(recording.data.shape[1], np.int16)
    for name, code in codes.items():
        tags[acts.sample[members[name]]] = code
    texts = {header: format_header(recording, codes, {name: int(members[name].sum()) for name in codes})}
    if recording.paradigm == "P300":
        texts[table] = format_acts(acts)
    # The two forms of one recording may lie side by side, and then share these files.
    shared = [file for file, text in texts.items() if file.is_file() and file.read_bytes() == text.encode()]
    require_new(file for file in (path, header, table) if file not in shared)
    with ExitStack() as stack:
        # The signal is put in place last, so a recording is never found without its table.
        write_signal(stack.enter_context(atomic(path, private=True)), tags)
        for file in texts.keys() - shared:
            stack.enter_context(atomic(file, private=True)).write_bytes(texts[file].encode())
    return path


def _classes(recording: Recording) -> tuple[dict[str, int], dict[str, np.ndarray]]:
    """Each class's tag, and its flashes as a mask. Empty classes get no tag: the corpus's readers refuse them."""
    acts = recording.acts
    if recording.paradigm == "P300":
        codes, members = P300_CODES, {"nontarget": acts.label == 0, "target": acts.label == 1}
    else:
        stated = IMAGERY_CODES | ((recording.header.get("stim") or {}).get("labels") or {})
        members = dict(zip(acts.candidates, acts.lit.T, strict=True))
        codes = {name: code for name in members if isinstance(code := stated.get(name), int) and abs(code) < 2**15}
        if len(set(codes.values())) < len(members):
            codes = {name: code for code, name in enumerate(members, 1)}
    return {name: code for name, code in codes.items() if members[name].any()}, members
