from dataclasses import replace

import numpy as np
import onnx
import pytest
from gateway_support import session
from onnx import TensorProto, helper, numpy_helper
from support import ROOT, cli
from unity_support import unity_faults

import p300dl
from p300dl.core.recordings.places import grid_positions


def graph_of(*nodes, opset=18, shape=("n", 4), **constants):
    eeg = helper.make_tensor_value_info("x", TensorProto.FLOAT, shape)
    tensors = [numpy_helper.from_array(np.ones(size, np.float32), name) for name, size in constants.items()]
    made = [helper.make_node(kind, inputs.split(), [out], **dict(*more)) for kind, inputs, out, *more in nodes]
    graph = helper.make_graph(made, "test", [eeg], [helper.make_empty_tensor_value_info("y")], tensors)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)])


PADDED = {"kernel_shape": [3], "pads": [1, 1], "count_include_pad": 1}
PRODUCT = ("MatMul", "x w", "p"), ("Add", "p b", "y")


@pytest.mark.parametrize(
    ("model", "fault"),
    [
        (graph_of(("Sum", "x", "y")), "added to itself"),
        (graph_of(("Det", "x", "y")), "not imported"),
        (graph_of(("Relu", "x", "y"), opset=21), "opset 21"),
        (graph_of(("ReduceMean", "x", "y", {"axes": [1]})), "attribute"),
        (graph_of(("Conv", "x w b", "y"), shape=("n", 4, 9), w=(2, 4, 3), b=(2, 1)), "its bias has the shape"),
        (graph_of(("AveragePool", "x", "y", PADDED), shape=("n", 4, 9)), "counted padding"),
        (graph_of(*PRODUCT, w=(4,), b=()), "read as a matrix"),
        (graph_of(*PRODUCT, w=(4, 3), b=(1,)), "one value per column"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_known_fault_is_found(model, fault):
    (found,) = unity_faults(model)
    assert fault in found


def test_the_sound_forms_pass():
    assert not unity_faults(graph_of(*PRODUCT, w=(4, 3), b=(3,)))
    assert not unity_faults(graph_of(("ReduceMean", "x", "y", {"axes": [1]}), opset=15))


@pytest.mark.parametrize("path", sorted((ROOT / "checkpoints").glob("*.onnx")), ids=lambda path: path.stem)
def test_a_shipped_graph_suits_unity(path):
    assert unity_faults(onnx.load(path)) == []


@pytest.mark.parametrize(("start", "opset"), [("anycap", 15), (None, 15), ("standard8", 18)])
def test_a_calibrated_graph_suits_unity(start, opset, tmp_path):
    model = onnx.load(p300dl.save_model(p300dl.calibrate(session(), start), tmp_path / "me.onnx"))
    assert unity_faults(model) == [] and model.opset_import[0].version == opset


def test_a_graph_with_places_suits_unity_and_has_one_posterior(tmp_path):
    recording = replace(session(), acts=replace(session().acts, positions=grid_positions(1, 5)))
    model = onnx.load(p300dl.save_model(p300dl.calibrate(recording, "anycap"), tmp_path / "me.onnx"))
    assert unity_faults(model) == [] and "positions" in [one.name for one in model.graph.input]
    assert [one.name for one in model.graph.output if "posterior" in one.name] == ["posterior"]


@pytest.mark.parametrize("options", [{}, {"pool1_kernel_size": 2}])
def test_an_ensemble_of_eegnets_suits_unity(options):
    from p300dl.models.factory import build_network
    from p300dl.training.ensemble import Ensemble
    from p300dl.training.export import to_onnx

    members = [build_network({"_target_": "p300dl.models.networks.eegnet", **options}, "abc", 25, 32.0) for _ in "ab"]
    assert unity_faults(onnx.load_model_from_string(to_onnx(Ensemble(members), (3, 25)).serialized)) == []


def test_anycap_exported_for_a_cap_suits_unity(tmp_path, capsys):
    path = tmp_path / "cap.onnx"
    assert cli(capsys, "export", "anycap", "--ch-names", "TP9,AF7,AF8,TP10", "--sfreq", 256, "-o", path)[0] == 0
    assert unity_faults(onnx.load(path)) == []
