from dataclasses import replace

import numpy as np
import pytest
from support import acts_of

import p300dl
from p300dl import FrontEnd, P300Error, load_people
from p300dl.datasets import cache


def test_simulated_flashes_decode_about_as_well_as_real_ones():
    people = [p300dl.simulate(person) for person in range(6)]
    aucs = [
        p300dl.evaluate(p300dl.calibrate(one, acts=5), [acts_of(one, *range(5, 15))])["mean"]["auc"] for one in people
    ]
    assert 0.8 < np.mean(aucs) < 0.9
    assert np.ptp(aucs) > 0.08
    assert {int(one.acts.lit[rows].any(axis=0).sum()) for one in people for rows in one.acts.slices()} == {5, 6, 7}


def test_epochs_are_cached_by_content(newcomer, monkeypatch):
    first = load_people([newcomer]).members[0].acts[0]
    other_signal = load_people([replace(newcomer, data=newcomer.data * 2)]).members[0].acts[0]
    other_filter = load_people([newcomer], FrontEnd(lowpass=8)).members[0].acts[0]
    assert len({first.store, other_signal.store, other_filter.store}) == 3
    monkeypatch.setattr(cache, "cut", None)
    assert load_people([replace(newcomer, source="moved")]).members[0].acts[0].store == first.store
    assert isinstance(cache._mapped(first.store.path), np.memmap)


def test_sessions_are_joined_in_order_and_people_can_be_left_out():
    ids = [("2", "10"), ("2", "9"), ("07", "1")]
    recordings = [replace(p300dl.simulate(n, n_acts=1), subject=who, session=when) for n, (who, when) in enumerate(ids)]
    people = load_people(recordings, exclude=[7], channels=["pz", "CZ"])
    assert [[act.session for act in person.acts] for person in people.members] == [["9", "10"]]
    assert people.signal.channels == ("Pz", "Cz")
    with pytest.raises(P300Error, match="dataset.exclude names 8, but the people are 2, 07"):
        load_people(recordings, exclude=[8])


def test_a_flat_channel_is_named(newcomer, caplog):
    load_people([replace(newcomer, data=newcomer.data * (np.arange(8) != 2)[:, None])])
    assert "the channels Pz are flat" in caplog.text


def epochs_without_times(n_epochs=120):
    data = np.random.default_rng(0).normal(0, 10, (n_epochs, 2, 32))
    return p300dl.from_arrays(data, 32, ["Cz", "Pz"], labels=np.arange(n_epochs) % 6 == 0)


def test_a_round_has_a_length_only_where_flashes_have_times(tmp_path):
    timed = p300dl.simulate(n_acts=1)
    assert load_people(timed).members[0].seconds_per_round == pytest.approx(5 * 0.2)
    assert load_people(epochs_without_times()).members[0].seconds_per_round is None
    laid_end_to_end = p300dl.write_ny(replace(timed, acts=replace(timed.acts, timed=False)), tmp_path / "a.npz")
    assert load_people(laid_end_to_end).members[0].seconds_per_round is None


def test_cached_epochs_overlap_as_their_own_recording_says():
    oddball = epochs_without_times()
    in_acts = replace(oddball, acts=replace(oddball.acts, estimated=False))
    first, second = (load_people(one).members[0].acts[0] for one in (in_acts, oddball))
    assert first.store == second.store
    assert first.span[:3, 0].tolist() == [0, 32, 64]
    assert second.span[:3, 0].tolist() == [0, 6, 13]  # 0.2 s apart


def test_a_recording_of_cancelled_acts_stops_neither_training_nor_evaluation(caplog):
    whole, other = p300dl.simulate(0, n_acts=2), p300dl.simulate(1, n_acts=1)
    cancelled = replace(other, acts=replace(other.acts, cancelled=(0,)))
    assert [person.id for person in load_people([cancelled, whole]).members] == ["simulated-1"]
    assert "simulated-2 is left out: all of its usable acts were cancelled" in caplog.text
    assert list(p300dl.evaluate(p300dl.calibrate(whole, acts=1), [cancelled, whole])["subjects"]) == ["simulated-1"]
