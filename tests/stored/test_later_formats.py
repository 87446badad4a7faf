"""Samples of the formats that came after the first release. Never rewrite them."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import p300dl
from p300dl.core.storage.files import tracked


@pytest.fixture(autouse=True, params=["format-2", "format-3"])
def _in_a_copy(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "copy"))


def test_a_recording_keeps_its_priors_and_names():
    acts = p300dl.read("priors/priors.npz").acts
    np.testing.assert_allclose(acts.priors[0] / acts.priors[0][0], np.arange(1, len(acts.priors[0]) + 1), rtol=1e-4)
    assert acts.names[1][2] == "word 2"


def test_a_state_of_anycap_goes_on():
    known = p300dl.load_model("anycap.state").statistics.contrast[1]
    # Format 2 did not mark a simulation's state. So it counts as a real person's, and only such a one adds to it.
    is_marked = p300dl.load_model("anycap.state").about["simulated"]
    recording = replace(p300dl.read("recordings/simulated-1.npz"), simulated=is_marked)
    p300dl.decode("anycap", recording, state="anycap.state")
    assert p300dl.load_model("anycap.state").statistics.contrast[1] > known > 0


def test_a_manifest_knows_its_file():
    with tracked(Path("tracked")) as manifest:
        assert manifest.wrote(Path("tracked/a.txt").absolute())


def test_own_words_are_suggested():
    language = p300dl.Language(own_words=json.loads(Path("own_words.json").read_text()))
    assert "ZBIGNIEW" in language.predict("CALL Z", "ABZ_<", n_suggestions=2).suggestions


def test_a_lightning_checkpoint_opens():
    assert type(p300dl.SelectionModule.load_from_checkpoint("lightning.ckpt").network).__name__ == "MLP"
