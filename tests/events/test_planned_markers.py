"""Places, chances, cancelled acts and the demand for full proof, from markers through NY to the acts that are cut."""

import numpy as np
import pytest

import p300dl
from p300dl.core.signal.epochs import cut_acts
from p300dl.core.signal.frontend import FrontEnd

PLACES = [[0, 0], [1.5, 0], [0, 2]]
CHANCES = [0.5, 1 / 3, 1 / 6]


def act(size=3, end="act_end", chances=None, **start):
    flashes = [{"event": "flash", "lit": [one], "chances": chances} for one in range(size)]
    return [{"event": "act_start", "candidates": size, **start}, *flashes, {"event": end}]


def recorded(markers):
    signal = np.random.default_rng(0).normal(0, 10, (2, 3000))
    return p300dl.from_arrays(signal, 100, ["Cz", "Pz"], onsets=200 + 25 * np.arange(len(markers)), markers=markers)


@pytest.fixture(params=["memory", "ny"])
def stored(request, tmp_path):
    def through(markers):
        recording = recorded(markers)
        return recording if request.param == "memory" else p300dl.read(p300dl.write_ny(recording, tmp_path / "a.npz"))

    return through


def test_each_act_keeps_what_its_markers_said(stored):
    planned = act(positions=PLACES, chances=CHANCES, full_proof=True, rounds=False)
    recording = stored([*planned, *act(end="act_cancel"), *act(2, positions=PLACES[1:]), *act()])
    first, small, plain = cut_acts(recording, FrontEnd(), recording.ch_names)
    assert recording.acts.cancelled == (1,) and [first.id, small.id, plain.id] == [0, 2, 3]
    assert first.positions.tolist() == PLACES and first.chances.tolist() == [CHANCES] * 3 and first.full_proof
    assert small.positions[small.possible].tolist() == PLACES[1:]
    assert plain.positions is None and plain.chances is None and not plain.full_proof
    assert plain.times.tolist() == [0, 0.25, 0.5] and first.take([2]).times.tolist() == [0.5]


def test_places_that_all_acts_share_belong_to_the_recording(stored):
    assert stored(act(positions=PLACES) * 2).acts.positions.tolist() == PLACES


def test_joined_runs_keep_it_all():
    one = recorded(act(2, chances=[0.5, 0.5], positions=PLACES[:2], full_proof=True)).acts
    acts = p300dl.Acts.joined([recorded(act(end="act_cancel")).acts, one], [0, 3000])
    first, second = acts.slices()
    assert acts.cancelled == (0,) and acts.full_proof == (1,)
    assert acts.positions_of(first) is None and acts.positions_of(second)[:2].tolist() == PLACES[:2]
    assert acts.chances_of(first) is None and acts.chances_of(second).tolist() == [[0.5, 0.5, 0]] * 2


@pytest.mark.parametrize("chances", [[0.5, 0.5], [2, 2, 2], [0, 0, 0], [None] * 3, "many"])
def test_a_flash_with_impossible_chances_is_passed_over(chances, caplog):
    assert len(recorded([*act(), *act(chances=chances)]).acts) == 3
    assert "passed over 3" in caplog.text


@pytest.mark.parametrize("positions", [PLACES[:2], [[0, "left"]] * 3, [[0, None]] * 3, [0, 1, 2]])
def test_an_act_with_impossible_places_is_passed_over(positions, caplog):
    assert len(recorded([*act(), *act(positions=positions)]).acts) == 3
    assert "positions must be 3 pairs" in caplog.text
