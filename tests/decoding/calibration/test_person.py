"""Calibrating a person."""

from dataclasses import replace

import numpy as np
import pytest
from decoding_support import as_epochs, auc, calibrated, during, first, outcomes, person, shipped
from scipy.signal import resample_poly
from support import all_logits, unlabelled

import p300dl
from p300dl import P300Error, calibrate, decode, evaluate
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.population.pretraining import blank_model
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.formats.registry import find_recordings


@pytest.fixture(scope="module")
def own():
    return person(n_acts=6)


@pytest.fixture(scope="module")
def later():
    return person(sitting=1, n_acts=6)


def moved(recording, seconds):
    sample = recording.acts.sample + round(seconds * recording.sfreq)
    return replace(recording, acts=replace(recording.acts, sample=sample))


def test_other_people_make_little_calibration_worth_more():
    gains = []
    for number in range(3):
        short, test = person(number, n_acts=1, n_rounds=4), person(number, sitting=1, n_acts=4)
        gains.append(auc(calibrate(short, shipped("anycap")), test) - auc(calibrate(short), test))
    assert np.mean(gains) > 0.02


def test_unlabelled_acts_calibrate_too(own, later):
    assert auc(calibrate(unlabelled(own), shipped("anycap")), later) > auc(calibrated(), later) - 0.02


def test_calibration_reads_only_the_acts_asked_for(own):
    plain, changed = (calibrate(one, acts=2) for one in (own, during(own, range(2, 6), lambda signal: 100 * signal)))
    np.testing.assert_array_equal(changed.state.head.weights, plain.state.head.weights)


def test_calibration_replaces_what_a_personal_model_knew(own):
    before = calibrate(person(1, n_acts=2), shipped("anycap"))
    np.testing.assert_allclose(calibrate(own, before).state.head.weights, calibrated().state.head.weights, atol=1e-5)


@pytest.mark.parametrize("hide", [lambda recording: recording, unlabelled], ids=["labelled", "unlabelled"])
def test_latency_is_inferred(own, hide):
    early, late = (calibrate(hide(moved(own, at)), shipped("anycap"), acts=4).state.latency for at in (-0.06, 0.06))
    assert 0.07 < early - late < 0.15


def test_the_person_wins_over_a_prior_that_does_not_fit(own, later):
    own, later = (replace(one, data=-one.data[::-1]) for one in (own, later))
    assert auc(calibrate(own, shipped("anycap")), later) > auc(calibrate(own), later) - 0.04


def test_several_recordings_add_up_whatever_their_gain_and_rate(own, later):
    data = 3 * resample_poly(own.data.astype(float), 2, 1, axis=1, padtype="edge")
    other = replace(own, data=data, sfreq=200.0, acts=replace(own.acts, sample=2 * own.acts.sample))
    last = person(sitting=2, n_acts=1)
    both, alone = (calibrate(given, shipped("anycap")) for given in ([other, last], last))
    assert (both.about["calibration_acts"], both.signal.sfreq) == (7, 100)
    assert both.state.information > 5 * alone.state.information
    assert auc(both, later) > auc(calibrated(), later) - 0.02
    assert outcomes(decode(both, first(later, 3)), first(later, 3))[0].all()


def test_different_people_are_pooled_only_when_that_is_asked_for(tmp_path):
    people = [person(number, n_acts=1) for number in range(2)]
    files = [p300dl.write_ny(one, tmp_path / f"{one.subject}.npz") for one in people]
    for given in (people, files):
        with pytest.raises(P300Error, match="different people: simulated-0, simulated-1.*--pool"):
            calibrate(given)
    assert calibrate(files, pool=True).about["calibration_acts"] == 2


def test_files_that_name_nobody_are_one_persons():
    runs = [replace(person(n_acts=1, sitting=run), subject=f"run{run}", source=f"run{run}.edf") for run in range(2)]
    assert calibrate(runs).about["calibration_acts"] == 2


def test_another_rate_order_and_case_just_work(later):
    act = first(later, 1)
    other = replace(
        act,
        data=resample_poly(act.data.astype(float), 5, 1, axis=1, padtype="edge")[::-1],
        sfreq=500.0,
        ch_names=[name.upper() for name in act.ch_names[::-1]],
        acts=replace(act.acts, sample=5 * act.acts.sample),
    )
    assert np.corrcoef(*(all_logits(decode(calibrated(), one)) for one in (other, act)))[0, 1] > 0.995


@pytest.mark.parametrize("start", ["anycap", None])
@pytest.mark.parametrize(
    "damage",
    [lambda data: data * (np.arange(8) != 2)[:, None], lambda data: data - data.mean(axis=0)],
    ids=["flat", "average"],
)
def test_rank_deficient_signal_gives_bounded_logits(own, later, start, damage):
    own, later = (replace(one, data=damage(one.data)) for one in (own, later))
    model = calibrate(own, start and shipped(start))
    assert np.abs(all_logits(decode(model, first(later, 2), adapt=True))).max() < 60
    assert auc(model, later) > 0.75


@pytest.mark.parametrize(
    "options", [{"max_latency": 0}, {"whiten": False}, {"reference": "Cz"}, {"scale": "none"}], ids=str
)
def test_other_front_ends_calibrate_and_adapt(options):
    blank = blank_model(FrontEnd(**options), calibrated().signal, HeadSettings())
    model, test = calibrate(person(n_acts=3, strength=2.5), blank), person(sitting=1, n_acts=2, strength=2.5)
    assert outcomes(decode(model, test, adapt=True), test)[0].all()


@pytest.mark.parametrize("window", [(0, 0.5), (-0.2, 1)])
def test_ready_cut_epochs_calibrate_and_adapt(window):
    own, test = (as_epochs(person(sitting=sitting, n_acts=3, strength=2.5), *window) for sitting in (0, 1))
    assert outcomes(decode(calibrate(own, shipped("anycap")), test, adapt=True), test)[0].all()


def test_what_cannot_calibrate_is_refused(own):
    for recording, message in (
        (replace(own, acts=own.acts.take(own.acts.label == 0)), "both target and non-target"),
        (replace(own, acts=own.acts.take(slice(9))), "gives 9 flashes"),
        (replace(own, data=0 * own.data), "every channel is flat"),
    ):
        with pytest.raises(P300Error, match=message):
            calibrate(recording)


def test_standard8_decodes_another_lab_after_one_act_whatever_the_latency(real):
    sessions = [p300dl.read(file) for file in find_recordings(real("guger-7"))]
    accuracies = []
    for index, pair in enumerate(zip(sessions[::2], sessions[1::2], strict=True)):
        one, other = (moved(recording, 0.06 * (-1) ** index) for recording in pair)
        model = calibrate(first(one, 1), shipped("standard8"))
        figures = evaluate(model, [other], adapt=False)
        accuracies.append(figures["mean"]["accuracy_by_rounds"]["5"])
    assert np.mean(accuracies) > 0.58
