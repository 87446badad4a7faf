"""Speed and memory of decoding: P300DL_DATA=DIR python scripts/benchmark_engine.py [--minutes 60]

The engine is timed on bi2012 (16 channels), resampled to 512 Hz.
"""

import argparse
import contextlib
import io
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from measuring import data, files, in_new_process, markdown

import p300dl
from p300dl.online.playback import chunks, markers_of


def play(engine: p300dl.Engine, recording: p300dl.Recording, start: float) -> list[float]:
    """Processor seconds of each call that completed a flash and returned its posterior. Learning is not counted."""
    times = []
    for samples, due in chunks(recording, markers_of(recording), 16):
        for sample, marker in due:
            engine.push_marker(marker, start + sample / recording.sfreq)
        chunk, stamps = recording.data[:, samples].T, start + np.arange(samples.start, samples.stop) / recording.sfreq
        before = time.thread_time()
        events = engine.push_signal(chunk, stamps)
        if any(event["event"] == "posterior" for event in events):
            times.append(time.thread_time() - before)
    return times


def measure(model: Path, recording: p300dl.Recording, adapt: bool, minutes: float) -> list:
    """One row of the table. The recording is played whole, over and over, for at least ``minutes``."""
    engine = p300dl.Engine(model, sfreq=recording.sfreq, ch_names=recording.ch_names, adapt=adapt)
    length, times, megabytes = recording.data.shape[1] / recording.sfreq, [], []
    for repeat in range(int(np.ceil(60 * minutes / length))):
        times += play(engine, recording, repeat * length)
        megabytes.append(psutil.Process().memory_info().rss // 2**20)
    return [len(times), *(1000 * np.quantile(times, [0.5, 0.99])).tolist(), " ".join(map(str, megabytes))]


if __name__ == "__main__":
    from scipy.signal import resample_poly  # here, so that the engine's own process does without it

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60.0, help="of signal for each model")
    minutes = parser.parse_args().minutes
    source = p300dl.read(data("bi2012"))
    fast = replace(
        source,
        data=resample_poly(source.data, 4, 1, axis=1),
        sfreq=512.0,
        acts=replace(source.acts, sample=4 * source.acts.sample),
    )
    with tempfile.TemporaryDirectory() as scratch:
        table = []
        for name in ("conv1d", "eegnet"):
            with contextlib.redirect_stdout(io.StringIO()):
                p300dl.train(
                    *files("bi2012"),
                    f"model={name}",
                    "protocol=pretrain",
                    "trainer.max_epochs=2",
                    f"output_dir={scratch}/{name}",
                )
            for adapt in (False, True):
                figures = in_new_process(measure, Path(scratch, name, "model.onnx"), fast, adapt, minutes)
                table.append([name + ", adapting" * adapt, *figures])
        markdown(
            f"At least {minutes:g} minutes of signal",
            ["Model", "Flashes", "Median, ms", "99th percentile, ms", "Resident MB, every 6 minutes"],
            table,
        )
