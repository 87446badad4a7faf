"""The keys in stored files. A change to these lists is a change of format."""

import re
from dataclasses import dataclass, fields, replace

import pytest
from decoding_support import DENSE, calibrated, cut_for, person, shipped

from p300dl.core.recordings.places import grid_positions
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.adaptation import adapt
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.onnx import storage

ARRAYS = {
    "": "offset scaling whitening temperature mix_network midpoint_network mix_head midpoint_head head_weights "
    "head_centre head_metric head_components side_weights side_gram side_odds",
    "blend/": "information temperature mix",
    "prior/": "mean deviations known same_setup",
    "population/N/": "times template deviation covariance autocovariance weight sides",
    "person/": "z n alignment jump shift inverted gain unfamiliar network_mean network_variance",
    "side_prior/N/": "mean deviations known same_setup",
    "spacing/": "pace z n",
    "sides/": "z n odds",
    "noise/": "n_flashes mean share filters covariance covered failed",
    "channels/": "offset deviation covariance quiet",
    "recent/N/": "z n log_prior posterior",
    "held_out/N/": "information sizes target logits round lit prior response spacing",
}
DESCRIPTION = {
    "frontend": "highpass lowpass highpass_order lowpass_order rate tmin tmax context max_latency reference zero_mean "
    "clip_microvolts scale clip whiten clip_whitened",
    "head": "enabled separability latency_spread memory_flashes episodes",
    "response": "separation share spacing",
}


def test_the_keys_are_those_of_the_format():
    model = calibrated(ch_names=DENSE, strength=1)
    (act,) = cut_for(model, person(0, DENSE, sitting=1, n_acts=1))
    model = adapt(model, replace(act, positions=grid_positions(2, 3)).with_target(-1))
    arrays = storage.state_arrays(model.state) | storage.learning_arrays(model)
    found = {re.sub(r"/\d+/", "/N/", key) for key in [*arrays, *storage.learning_arrays(shipped("anycap"))]}
    assert found == {prefix + key for prefix, keys in ARRAYS.items() for key in keys.split()}
    assert {name: " ".join(storage.describe(model)[name]) for name in DESCRIPTION} == DESCRIPTION


@pytest.mark.parametrize(
    ("name", "kind"), [("frontend", FrontEnd), ("head", HeadSettings), ("learned", Hyperparameters)]
)
def test_no_setting_is_left_out_of_the_file(name, kind):
    assert len(storage.describe(calibrated())[name]) == len(fields(kind))


def test_a_renamed_field_keeps_its_key():
    @dataclass
    class Renamed:
        new_name: tuple

    keys = storage._keys("", old_name="new_name")
    assert storage._dump(Renamed((1, 2)), keys) == {"old_name": (1, 2)}
    assert Renamed(**storage._fields({"old_name": [1, 2]}, keys)) == Renamed((1, 2))
