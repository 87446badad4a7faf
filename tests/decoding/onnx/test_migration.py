"""Files of format 1. The graph in each is the first release's own, so it gives the released results."""

from dataclasses import replace

import numpy as np
import onnx
import pytest
from decoding_support import auc, calibrated, first, graph_inputs, outcomes, person, shipped
from onnx import numpy_helper
from support import ROOT, acts_of

import p300dl
from p300dl import P300Error, decode, load_model

STORED = ROOT / "tests" / "stored" / "format-1"
ALWAYS = p300dl.Rules(idle_prior=0)
FILES = [STORED / name for name in ("conv1d/model.onnx", "personal.onnx", "personal.state")]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_the_frozen_results_are_the_released_ones_also_after_saving_again(path, tmp_path):
    model = load_model(path)
    recording = person(3, model.signal.channels, n_acts=1, n_rounds=1, strength=0.3, sfreq=model.signal.sfreq)
    recording = replace(recording, data=recording.data * np.float32(0.2 if model.is_personal else 1))
    session, inputs = graph_inputs(path, recording)
    assert '"format": 1' in session.get_modelmeta().custom_metadata_map["p300dl"]
    names, again = ["logits", "posterior", "idle"], p300dl.save_model(model, tmp_path / "again.onnx")
    released = session.run(names, inputs)
    assert released[1].max() < 0.99
    decisions = [decode(file, recording, adapt=False)[0] for file in (path, again)]
    for found in (
        graph_inputs(again, recording)[0].run(names, inputs),
        *([one[n] for n in names] for one in decisions),
    ):
        np.testing.assert_allclose(np.hstack(found), np.hstack(released), atol=1e-3)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_stored_model_calibrates_and_adapts(path):
    recording = p300dl.read(STORED / "recordings" / "simulated-1.npz")
    assert auc(p300dl.calibrate(first(recording, 2), path), acts_of(recording, 2, 3)) > 0.75
    assert outcomes(decode(path, recording, rules=ALWAYS), recording)[0].sum() >= 3


def test_standard8_calibrates_and_adapts():
    recording = person(sitting=1, n_acts=4, strength=2.5)
    assert auc(calibrated("standard8", strength=2.5), recording) > 0.9
    assert outcomes(decode(shipped("standard8"), recording, rules=ALWAYS), recording)[0][1:].all()


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("head_weights", lambda array: array * np.nan, "head_weights holds numbers that are not finite"),
        ("network/", lambda array: array * np.nan, "logits that are not finite"),
        ("offset", lambda array: array[:1], "offset has the shape"),
        ("head_centre", lambda array: array[:-1], "cannot be read"),
        ("temperature", np.zeros_like, "temperature is not above 0"),
    ],
)
def test_a_damaged_file_without_a_checksum_is_refused(name, damage, cause, tmp_path):
    proto = onnx.load(STORED / "personal.onnx")
    for tensor in proto.graph.initializer:
        if tensor.name.startswith(name) and tensor.data_type == onnx.TensorProto.FLOAT:
            tensor.CopyFrom(numpy_helper.from_array(damage(numpy_helper.to_array(tensor)), tensor.name))
    onnx.save(proto, tmp_path / "damaged.onnx")
    with pytest.raises(P300Error, match="damaged.onnx") as error:
        load_model(tmp_path / "damaged.onnx")
    assert cause in str(error.value)
