"""What ``calibrate`` and ``evaluate`` promise, and that a run keeps the same promises."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from decoding_support import FOUR, calibrated, outcomes, person, white_noise
from support import acts_of

import p300dl
from p300dl.core.signal.epochs import Act, cut_acts
from p300dl.core.signal.frontend import FrontEnd
from p300dl.datasets.copies import find_copies
from p300dl.decoding.anonymous import without_person
from p300dl.decoding.decision.rejection import Rejector, Selections
from p300dl.decoding.provenance import seen_among, with_seen


def train_head(folder, recordings, *options):
    for recording in recordings:
        p300dl.write_ny(recording, folder / "data" / f"{recording.subject}.npz")
    plain = ("dataset=ny", "model=none", "baselines=[]", "logger=none", "executor.workers=1")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("p300dl.experiments.report.page._svg", lambda _: "<svg/>")
        return p300dl.train(*plain, f"dataset.path={folder / 'data'}", f"output_dir={folder / 'out'}", *options)


def test_evaluate_leaves_out_the_acts_that_were_seen_in_fitting(tmp_path, caplog):
    noise = white_noise(person(n_acts=4))
    model = p300dl.save_model(p300dl.calibrate(noise, acts=3), tmp_path / "me.onnx")
    copy = replace(noise, data=noise.data[::-1], ch_names=noise.ch_names[::-1], subject="other")
    result = p300dl.evaluate(model, p300dl.write_ny(copy, tmp_path / "renamed.npz"))
    assert (result["seen_acts"], result["mean"]["n_acts"]) == (3, 1)
    assert result["warnings"][0].endswith("are left out.") and result["warnings"][0] in caplog.text
    assert result["mean"]["auc"] == pytest.approx(p300dl.evaluate(model, [acts_of(noise, 3)])["mean"]["auc"], abs=0.01)
    fresh = p300dl.evaluate(calibrated(), [person(sitting=1, n_acts=2)])
    assert (fresh["seen_acts"], fresh["warnings"]) == (0, [])


def test_with_no_other_acts_it_judges_those_and_says_that_this_is_no_test():
    recording = person(n_acts=3)
    result = p300dl.evaluate(p300dl.calibrate(recording), [recording])
    assert (result["seen_acts"], result["mean"]["n_acts"]) == (3, 3) and "no test" in result["warnings"][0]


@pytest.mark.parametrize("adapt", [False, True])
def test_a_plain_oddball_is_judged_by_its_flashes(adapt):
    recording = person(sitting=1, n_acts=2, strength=2.5)
    columns = {name: getattr(recording.acts, name) for name in ("sample", "act", "label")}
    acts = p300dl.Acts.build(**columns, lit=recording.acts.lit[:, :0])
    figures = p300dl.evaluate(calibrated(), [replace(recording, acts=acts)], adapt=adapt)["mean"]
    assert figures["auc"] > 0.7 and figures["n_acts"] == 0


@pytest.mark.parametrize("gain", [1, 1.001, 10])
def test_a_copy_of_a_recording_counts_once(gain):
    recording = person(sitting=1, n_acts=2)
    copy = replace(recording, data=gain * recording.data)
    once, twice = (p300dl.evaluate("anycap", given) for given in ([recording], [recording, copy]))
    assert twice["mean"] == once["mean"] and twice["copied_acts"] == 2


@pytest.mark.parametrize("order", [1, -1])
def test_a_copy_of_an_act_that_was_fitted_on_is_left_out_with_it(order):
    recording = person(n_acts=4)
    copy = replace(recording, data=1.001 * recording.data)
    result = p300dl.evaluate(p300dl.calibrate(recording, acts=3), [recording, copy][::order])
    assert (result["seen_acts"], result["copied_acts"], result["mean"]["n_acts"]) == (3, 4, 1)


@pytest.mark.parametrize("gain", [1, 1.001, -10])
def test_a_converted_copy_of_the_calibration_is_known_without_its_original(gain, tmp_path):
    recording = person(n_acts=4)
    model = p300dl.save_model(p300dl.calibrate(recording, acts=3), tmp_path / "me.onnx")
    in_steps = np.round(10 * gain * recording.data) / 10  # of 0.1 µV, as a file of whole numbers has them
    result = p300dl.evaluate(model, [replace(recording, data=in_steps)])
    assert (result["seen_acts"], result["mean"]["n_acts"]) == (3, 1)


def test_a_model_without_its_person_keeps_the_hashes_of_their_acts_and_no_sketch():
    recording = person(n_acts=4)
    model = without_person(p300dl.calibrate(recording, acts=3))
    copy = replace(recording, data=2 * recording.data)
    assert [p300dl.evaluate(model, [one], adapt=False)["seen_acts"] for one in (recording, copy)] == [3, 0]


def test_an_artefact_at_the_same_flash_does_not_make_two_acts_one():
    random = np.random.default_rng(0)
    epochs = random.normal(0, 10, (2, 12, 4, 16)).astype(np.float32)
    epochs[:, 0] += 3000
    first, second = (Act.of(own, np.tile(np.eye(6, dtype=bool), (2, 1)), np.arange(12) // 6) for own in epochs)
    assert not seen_among(with_seen({}, [first]), [second])
    assert not find_copies([[first], [second]])


def test_a_copy_is_known_when_rounding_has_made_some_of_its_values_equal():
    epochs = np.random.default_rng(0).normal(0, 10, (12, 4, 16)).astype(np.float32)
    lit, rounds = np.tile(np.eye(6, dtype=bool), (2, 1)), np.arange(12) // 6
    original, copy = Act.of(epochs, lit, rounds), Act.of(np.round(2 * epochs), lit, rounds)
    assert seen_among(with_seen({}, [original]), [copy]) == {copy}


def test_flat_channels_do_not_make_new_acts_look_seen():
    def cut(sitting):
        recording = person(sitting=sitting, n_acts=4)
        data = np.vstack([recording.data[:1], np.zeros((31, recording.data.shape[1]), np.float32)])
        flat = replace(recording, data=data, ch_names=tuple(f"E{number}" for number in range(32)))
        return cut_acts(flat, FrontEnd(), flat.ch_names)

    about = with_seen({}, cut(0))
    assert (len(seen_among(about, cut(0))), seen_among(about, cut(1))) == (4, set())


def test_evaluate_adapts_and_accepts_as_decode_does():
    recording = person(sitting=1, n_acts=5, n_rounds=5, strength=2)
    right, wrong = outcomes(p300dl.decode("anycap", recording), recording)
    figures, frozen = (p300dl.evaluate("anycap", [recording], **own)["mean"] for own in ({}, {"adapt": False}))
    assert (figures["right_and_accepted"], figures["wrong_and_accepted"]) == (right.mean(), wrong.mean())
    assert right.mean() > 0 and figures["auc"] > frozen["auc"]


def test_calibrating_and_adapting_import_no_torch(tmp_path):
    path = p300dl.write_ny(person(0, FOUR, n_acts=2, n_rounds=4), tmp_path / "me.npz")
    script = (
        "import sys, p300dl\n"
        "p300dl.decode(p300dl.calibrate(sys.argv[1], 'anycap'), sys.argv[1], adapt=True)\n"
        "p300dl.decode('anycap', sys.argv[1], adapt=True)\n"
        "print(sorted({'torch', 'lightning', 'hydra'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True).stdout == "[]\n"


def test_train_and_calibrate_give_one_person_the_same_thresholds(tmp_path):
    recording = person(0, FOUR, n_acts=5, n_rounds=4)
    trained = p300dl.load_model(train_head(tmp_path, [recording]).output_dir / "model.onnx")

    found, expected = (
        [Rejector(Selections.of(model.reference(), n_rounds), "posterior").threshold(0.2) for n_rounds in (1, 4)]
        for model in (trained, p300dl.calibrate(recording))
    )
    np.testing.assert_allclose(found, expected, atol=1e-3)
    assert expected[1] > expected[0]
