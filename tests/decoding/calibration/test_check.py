import json
from dataclasses import replace

import numpy as np
import pytest
from decoding_support import DENSE, EIGHT, calibrated, during, noisy, on_channel, person, shipped, white_noise
from scipy.stats import mannwhitneyu
from support import cli, unlabelled

import p300dl
from p300dl.decoding.calibration.check import CHANCE_OF_NOISE, beats_chance, describe
from p300dl.decoding.metrics import auc


def test_beating_chance_is_the_mann_whitney_test():
    label, verdicts = (np.arange(180) % 6 == 0) * 1, []
    for size in np.linspace(0, 1.5, 16):
        scores = np.random.default_rng(0).normal(size=180) + size * label
        chance = mannwhitneyu(
            scores[label == 1], scores[label == 0], use_continuity=False, alternative="greater"
        ).pvalue
        verdicts.append(beats_chance(auc(scores, label), label))
        assert verdicts[-1] == (chance < CHANCE_OF_NOISE)
    assert set(verdicts) == {False, True}


@pytest.mark.parametrize("start", ["anycap", None])
@pytest.mark.parametrize(("ch_names", "n_acts"), [(EIGHT, 1), (EIGHT, 6), (DENSE, 6)], ids=["one act", "8", "64"])
def test_white_noise_is_no_better_than_chance(start, ch_names, n_acts):
    noise = white_noise(person(0, ch_names, n_acts=n_acts))
    assert p300dl.calibrate(noise, start and shipped(start)).about["check"]["better_than_chance"] is False


@pytest.mark.parametrize("ch_names", [EIGHT, DENSE], ids=len)
def test_the_check_foretells_another_sitting(ch_names):
    model = calibrated(ch_names=ch_names, strength=1)
    check = model.about["check"]
    found = p300dl.evaluate(model, [person(0, ch_names, sitting=1, n_acts=12, strength=1)])["mean"]
    assert (check["better_than_chance"], check["bad_channels"], check["n_flashes"]) == (True, [], 6 * 48)
    assert check["auc"] == pytest.approx(found["auc"], abs=0.08)
    assert check["accuracy_by_rounds"]["2"] == pytest.approx(found["accuracy_by_rounds"]["2"], abs=0.2)


def test_bad_channels_are_named():
    recording = during(person(n_acts=3), range(3), on_channel(1, np.zeros_like))
    check = p300dl.calibrate(during(recording, range(3), on_channel(5, noisy(20)))).about["check"]
    assert check["bad_channels"] == ["Cz", "PO7"]
    assert describe(check)[-1].startswith("Warning: The channels Cz, PO7")


def test_without_labels_only_the_proof_of_attention_is_claimed():
    attended = unlabelled(person(n_acts=6))
    check = p300dl.calibrate(attended, shipped("anycap")).about["check"]
    assert (check["auc"], check["better_than_chance"], check["accuracy_by_rounds"]) == (None, True, {})
    assert "cannot be checked" in describe(check)[0]
    assert p300dl.calibrate(white_noise(attended), shipped("anycap")).about["check"]["better_than_chance"] is False


@pytest.mark.parametrize("gain", [1, 1.001, 10])
def test_a_copy_of_a_recording_does_not_let_noise_pass(caplog, gain):
    noise = white_noise(person(n_acts=4))
    copy = replace(noise, data=gain * noise.data)
    alone, twice = (p300dl.calibrate(given, shipped("anycap")).about for given in (noise, [noise, copy]))
    assert (twice["calibration_acts"], twice["check"]) == (4, alone["check"])
    assert "is a copy of simulated-0, and is left out" in caplog.text


def test_the_command_warns_of_white_noise_and_succeeds(capsys, tmp_path):
    path = p300dl.write_ny(white_noise(person(n_acts=4)), tmp_path / "noise.npz")
    status, out, err = cli(capsys, "calibrate", path, "-o", tmp_path / "me.onnx")
    assert status == 0 and "no better than chance" in err
    assert "calibrated on 4 simulated acts" in out and "The file holds averages" in out and "Expect" not in out


@pytest.mark.parametrize("start", [["anycap"], []], ids=["anycap", "alone"])
def test_the_command_takes_several_recordings_and_gives_pythons_check(capsys, tmp_path, start):
    sittings = [replace(person(sitting=number, n_acts=2), session=str(number + 1)) for number in range(2)]
    paths = [p300dl.write_ny(one, tmp_path / f"{one.session}.npz") for one in sittings]
    status, out, _ = cli(capsys, "calibrate", *start, *paths, "-o", tmp_path / "me.onnx", "--json")
    check, printed = p300dl.calibrate(paths, *start).about["check"], json.loads(out)
    assert (status, printed["calibration_acts"], check["better_than_chance"]) == (0, 4, True)
    assert {key: printed[key] for key in check} == check == p300dl.load_model(tmp_path / "me.onnx").about["check"]
