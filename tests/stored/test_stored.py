"""Files that a release wrote, from simulated people. Never rewrite them: add a folder for each new format."""

import json
import shutil
from pathlib import Path

import numpy as np
import optuna
import pytest

import p300dl

FOLDERS = sorted(Path(__file__).parent.glob("format-*"))


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def recording(request, tmp_path, monkeypatch):
    """The tests run in a copy of the folder."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "copy"))
    return p300dl.read("recordings/simulated-1.npz")


def test_a_recording_keeps_its_acts(recording):
    acts = recording.acts
    assert (recording.simulated, recording.sfreq, recording.ch_names) == (True, 50, ("Cz", "P3"))
    assert (len(acts), len(acts.slices()), acts.label.sum(), acts.round.max()) == (60, 4, 12, 2)


def test_models_states_and_checkpoints_give_their_logits(recording):
    for name, expected in json.loads(Path("logits.json").read_text()).items():
        model = p300dl.export(name, "exported.onnx") if name.endswith(".ckpt") else name
        np.testing.assert_allclose(
            p300dl.decode(model, recording, adapt=False)[0]["logits"], expected, atol=1e-4, err_msg=name
        )


def test_a_model_calibrates_and_a_state_goes_on(recording):
    assert p300dl.evaluate(p300dl.calibrate(recording, "conv1d/model.onnx"), [recording])["mean"]["auc"] > 0.8
    known = p300dl.load_model("personal.state").statistics.contrast[1]
    assert known > p300dl.load_model("personal.onnx").statistics.contrast[1] > 0
    decisions = p300dl.decode("personal.onnx", recording, adapt=True, state="personal.state")
    assert [one["choice"] for one in decisions] == [
        recording.acts.target[rows.start] for rows in recording.acts.slices()
    ]
    assert p300dl.load_model("personal.state").statistics.contrast[1] > known


def test_a_run_is_repeated_from_its_config_and_compared_on_the_same_split(recording):
    again = p300dl.train("output_dir=again", config="conv1d/config.yaml")
    comparison = p300dl.compare(["conv1d", again.output_dir])
    assert comparison["rows"] and not [warning for warning in comparison["warnings"] if "split" in warning]


def test_a_study_goes_on_with_its_trials(recording):
    def values():
        return [trial.value for trial in optuna.load_study(study_name=None, storage="sqlite:///sweep/study.db").trials]

    before = values()
    p300dl.sweep("sweep.n_trials=3", "output_dir=sweep", config="sweep/options.yaml")
    assert (len(before), values()[:-1]) == (2, before)


def test_a_journal_is_recovered(recording):
    recovered = p300dl.read(p300dl.recover("first-act.journal"))
    np.testing.assert_array_equal(recovered.data, recording.data[:, : recovered.data.shape[1]])
    for column in ("sample", "lit", "target"):
        np.testing.assert_array_equal(getattr(recovered.acts, column), getattr(recording.acts, column)[:15])
