"""CPU time and peak memory of reading, inspecting and converting a simulated speller of 16 channels at 512 Hz.

    python scripts/benchmark_reading.py [--hours 1 10] [--formats ny edf] [--tasks read] [--folder DIR]

It needs the extra dev, whose test writers make the files. Ten hours take about 8 GB of memory and 6 GB of disk.
"""

import argparse
import logging
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from measuring import ROOT, in_new_process, markdown
from scipy.io import savemat

import p300dl

sys.path.append(str(ROOT / "tests"))

SFREQ, N_ROUNDS = 512, 10
CHANNELS = tuple(f"E{number}" for number in range(1, 17))
SECONDS_PER_ACT = 3 + N_ROUNDS * 12 / 8
FILES = {
    "ny": "a.npz", "fif": "a_raw.fif", "edf": "a.edf", "csv": "a.csv", "ov": "a.ov", "dat": "a.dat", "xdf": "a.xdf",
    "table": "a.csv", "mat": "a.mat",
}  # fmt: skip
TASKS = ("read", "inspect", "convert")
SPELLER = {"int NumMatrixRows": 6, "int NumMatrixColumns": 6, "int SamplingRate": f"{SFREQ}Hz"}


def write(kind: str, path: Path, n_acts: int) -> dict[str, Any]:
    """Write the file, and return the options that reading it needs."""
    import mne_support as mne_files
    import streams_support as streams

    from p300dl.formats.ny import corpus_csv

    targets = np.random.default_rng(0).integers(36, size=n_acts).tolist()
    recording = mne_files.speller(targets, n_rounds=N_ROUNDS, sfreq=SFREQ, ch_names=CHANNELS)
    data, acts, faster = recording.data, recording.acts, SFREQ // streams.SFREQ
    if kind in ("ny", "csv"):
        (p300dl.write_ny if kind == "ny" else corpus_csv.write)(recording, path)
    elif kind in ("fif", "edf"):
        line = mne_files.held(recording, mne_files.speller_codes(acts))
        mne_files.save_raw(mne_files.to_raw(recording, triggers={"Trigger": line}), path)
        return {"events": mne_files.SPELLER_MAP}
    elif kind in ("table", "mat"):
        lines = {"stimulus": mne_files.group_ids(acts), "label": acts.label}
        lines = {name: mne_files.held(recording, values).astype(np.uint8) for name, values in lines.items()}
        write_table(path, data, lines) if kind == "table" else savemat(path, {"eeg": data, "fs": SFREQ} | lines)
    elif kind == "ov":
        sent = [(faster * sample, code) for sample, code in streams.stimulations(targets, n_rounds=N_ROUNDS)]
        streams.write_ov(path, data, sent, names=CHANNELS, sfreq=SFREQ)
    elif kind == "dat":
        flashes = zip(acts.sample, acts.act, acts.round, mne_files.group_ids(acts) - 1, acts.label, strict=True)
        states = streams.task_states(flashes, data.shape[1])
        for rows in acts.slices():
            states["PhaseInSequence"][acts.sample[rows.start] : acts.sample[rows.stop - 1]] = 2
        streams.write_dat(path, data, states, SPELLER)
    else:
        sent = streams.stimulations(targets, n_rounds=N_ROUNDS)
        channels, stamps = [{"label": name} for name in CHANNELS], 1000 + np.arange(data.shape[1]) / SFREQ
        eeg = streams.eeg_stream(data, sfreq=SFREQ, channels=channels, stamps=stamps)
        streams.write_xdf(path, eeg, streams.marker_stream(sent))
    return {}


def write_table(path: Path, data: np.ndarray, lines: dict[str, np.ndarray]) -> None:
    """With stamps of arrival, in packets of 8. The first seconds of the signal are repeated, to save time."""
    cells = [",".join(f"{value:.2f}" for value in sample) for sample in data[:, : 8 * SFREQ].T]
    with path.open("w") as file:
        print("timestamp", *CHANNELS, *lines, sep=",", file=file)
        for start in range(0, data.shape[1], len(cells)):
            index = np.arange(start, min(start + len(cells), data.shape[1]))
            stamps = 1.7e9 + (index | 7) / SFREQ + 5e-5 * (index % 8)
            rows = zip(stamps.tolist(), cells, *(line[index].tolist() for line in lines.values()), strict=False)
            file.writelines(f"{stamp:.6f},{sample},{stimulus},{label}\n" for stamp, sample, stimulus, label in rows)


def measure(task: str, path: Path, options: dict[str, Any], n_acts: int) -> tuple[float, int]:
    """Seconds, imports included, and the process's peak memory in MB."""
    logging.disable(logging.WARNING)
    start = time.process_time()
    if task == "convert":
        p300dl.convert(path, path.with_name("converted.npz"), **options)
    else:
        summary = p300dl.inspect(path, **options) if task == "inspect" else p300dl.read(path, **options).summary()
        if (summary["n_acts"], summary["n_flashes"]) != (n_acts, n_acts * N_ROUNDS * 12):
            raise RuntimeError(f"{path.name} was misread: {summary}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.process_time() - start, round(peak / 1e6)


def row(kind: str, hours: float, tasks: list[str], parent: str | None) -> list[Any]:
    n_acts = max(1, round(hours * 3600 / SECONDS_PER_ACT))
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        path = Path(folder, FILES[kind])
        options = in_new_process(write, kind, path, n_acts)
        size = round(sum(file.stat().st_size for file in Path(folder).iterdir()) / 1e6)
        costs = [in_new_process(measure, task, path, options, n_acts) for task in tasks]
    return [kind, f"{hours:g}", size, *(f"{seconds:.1f} s, {peak} MB" for seconds, peak in costs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=float, nargs="+", default=[1, 10])
    parser.add_argument("--formats", nargs="+", choices=list(FILES), default=list(FILES))
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS), help="convert writes NY")
    parser.add_argument("--folder", help="where the files are written, in place of the temporary folder")
    arguments = parser.parse_args()
    markdown(
        "CPU time and peak memory on a simulated speller, 16 channels at 512 Hz",
        ["Format", "Hours", "File (MB)", *arguments.tasks],
        (
            row(kind, hours, arguments.tasks, arguments.folder)
            for kind in arguments.formats
            for hours in arguments.hours
        ),
    )


if __name__ == "__main__":
    main()
