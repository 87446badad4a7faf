"""The examples of docs/python.md in the second release. Never change them."""

# ruff: noqa: E402

import p300dl

recording = p300dl.simulate(person=7, n_acts=6)  # p300dl.read(path) gives a real one
personal = p300dl.calibrate(recording, "anycap", acts=2)
p300dl.save_model(personal, "personal.onnx")

decisions = p300dl.decode("personal.onnx", recording, rules=p300dl.Rules(stop_at=0.95))
print([(decision["choice"], decision["rounds"]) for decision in decisions])

import numpy as np

engine = p300dl.Engine("personal.onnx", sfreq=recording.sfreq, ch_names=recording.ch_names)
first = recording.acts.take(recording.acts.act == 0)
engine.push_marker({"event": "act_start", "candidates": 5}, 0.0)
for sample, lit in zip(first.sample, first.lit, strict=True):
    engine.push_marker({"event": "flash", "lit": np.flatnonzero(lit)}, sample / recording.sfreq)
engine.push_marker({"event": "act_end"}, first.sample[-1] / recording.sfreq)

choices = []
for start in range(0, 4000, 25):
    stamps = np.arange(start, start + 25) / recording.sfreq
    events = engine.push_signal(recording.data[:, start : start + 25].T, stamps)
    choices += [event["choice"] for event in events if event["event"] == "decision"]

from torch import nn


class Tiny(nn.Module):
    def __init__(self, n_chans, n_times, filters=4):
        super().__init__()
        self.layers = nn.Sequential(nn.Conv1d(n_chans, filters, 1), nn.Flatten(), nn.Linear(filters * n_times, 1))

    def forward(self, epochs):
        return self.layers(epochs)


own = p300dl.train("+model.filters=2", "logger=none", "output_dir=tiny", network=Tiny, recordings=recording)
print(own.metrics["mean"]["methods"]["network"]["auc"])  # alone; the mean's own figures include the personal head
