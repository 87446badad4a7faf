"""Samples of what format 3 added: places, planned flashes and a profile's diary. Never rewrite them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import cli

import p300dl


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format-3"), tmp_path / "copy"))


def test_a_recording_keeps_its_places_and_what_the_proof_needs():
    acts = p300dl.read("planned/planned.npz").acts
    assert acts.positions.tolist() == [[column, 0] for column in range(7)]
    assert (acts.full_proof, acts.cancelled, acts.stop_at) == ((1,), (3,), {0: 0.9})
    np.testing.assert_allclose(acts.chances, 1 / 7, rtol=1e-4)


def test_a_model_with_places_gives_its_posteriors():
    decisions = p300dl.decode(
        "places/personal.onnx", "places/places.npz", adapt=False, rules=p300dl.Rules(max_rounds=1)
    )
    expected = json.loads(Path("places/posteriors.json").read_text())
    np.testing.assert_allclose([decision["posterior"] for decision in decisions], expected, atol=1e-4)


def test_a_checkpoint_keeps_its_field_over_places():
    assert p300dl.load_model(p300dl.export("field/model.ckpt", "exported.onnx")).network.takes_acts


def test_a_profile_keeps_its_text_and_its_days(capsys):
    options = {"simulate": True, "headless": True, "speed": np.inf, "response": 3, "voice": "none", "headset": "muse"}
    (day,) = json.loads(Path("profile/days.json").read_text())["days"]
    assert p300dl.spell(profile=Path("profile"), copy="O", **options).text.startswith("HI")
    status, printed, error = cli(capsys, "profile", "./profile")
    assert status == 0 and day in printed, error
