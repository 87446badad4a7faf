"""A person's model is never lost, and stays private."""

import os
import stat
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from decoding_support import calibrated, person, shipped
from support import cli

from p300dl import P300Error, load_model, write_ny
from p300dl.decoding import saving
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.saving import ModelFile, StateFile, earlier_files, save_model, starting_model

posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX file modes")


def marked(**about):
    """A model that passes for a real person's, unless ``about`` says otherwise."""
    return replace(calibrated(), about=calibrated().about | {"simulated": False} | about)


def at_chance():
    return marked(check=calibrated().about["check"] | {"better_than_chance": False})


def on_cap():
    return for_channels(shipped("anycap"), calibrated().signal.channels)


@pytest.fixture
def me(tmp_path):
    return save_model(marked(day=0), tmp_path / "me.onnx")


def days(paths):
    return [load_model(path).about["day"] for path in paths]


def test_a_replacement_keeps_the_files_before_it_up_to_a_bound(me, monkeypatch, caplog):
    monkeypatch.setattr(saving, "MOST_EARLIER_FILES", 2)
    caplog.set_level("INFO", "p300dl")
    for day in (1, 2, 3, 3):
        save_model(marked(day=day), me)
    assert days([*earlier_files(me), me]) == [1, 2, 3]
    assert "me.before-3.onnx" in caplog.text


def test_replacing_a_model_that_was_put_back_says_where_it_is_kept(me, caplog):
    save_model(marked(day=1), me)
    (earlier,) = earlier_files(me)
    me.write_bytes(earlier.read_bytes())
    caplog.set_level("INFO", "p300dl")
    caplog.clear()
    save_model(marked(day=2), me)
    assert earlier_files(me) == [earlier] and earlier.name in caplog.text


def test_a_sitting_keeps_the_model_from_before_it_and_before_each_calibration(me):
    with ModelFile(me) as file:
        for model in (marked(day=1), marked(day=2), marked(day=3, check={"auc": 0.9})):
            assert file.keep(model)
    assert days([*earlier_files(me), me]) == [0, 2, 3]


@pytest.mark.parametrize(("worse", "cause"), [(at_chance, "no better than chance"), (calibrated, "a real person's")])
def test_neither_chance_nor_a_simulation_replaces_a_real_persons_model(me, worse, cause):
    before = me.read_bytes()
    with pytest.raises(P300Error, match=cause):
        save_model(worse(), me)
    assert (me.read_bytes(), list(me.parent.iterdir())) == (before, [me])
    for _ in range(2):
        save_model(worse(), me.with_name("other.onnx"))


def test_chance_does_not_replace_what_was_learned_after_a_failed_calibration(tmp_path):
    path = save_model(at_chance(), tmp_path / "me.onnx")
    for _ in range(2):
        with ModelFile(path) as file:
            file.save(starting_model(on_cap(), [file], simulated=False))
    with pytest.raises(P300Error, match="no better than chance"):
        save_model(marked(check={"auc": 0.5, "better_than_chance": False}), path)


def test_a_sitting_goes_on_from_the_file_unless_another_personal_model_is_named(me):
    other = replace(marked(day=7), state=replace(calibrated().state, temperature=3.0))
    with ModelFile(me) as file:
        assert starting_model(on_cap(), [file], simulated=False).about["day"] == 0
        assert starting_model(other, [file], simulated=False) is other
        file.save(marked(day=8))
    with ModelFile(me) as file:
        assert starting_model(other, [file], simulated=False).about["day"] == 8


def test_a_simulation_is_marked_and_no_real_person_goes_on_from_it(me, tmp_path):
    with ModelFile(me, "--save-model") as file, pytest.raises(P300Error, match="real person's.*--save-model"):
        starting_model(on_cap(), [file], simulated=True)
    with ModelFile(tmp_path / "try.onnx") as file:
        file.save(starting_model(marked(), [file], simulated=True))
        assert load_model(file.path).about["simulated"] is True
        assert not starting_model(on_cap(), [file], simulated=False).is_personal


def test_a_simulation_may_read_a_real_state_but_not_write_it(tmp_path):
    with StateFile(tmp_path / "state") as file:
        starting_model(on_cap(), [file], simulated=False)
        file.save(marked(day=1))
        before = file.path.read_bytes()
        model = starting_model(on_cap(), [file], simulated=True)
        file.save(model)
    assert (model.about["day"], file.path.read_bytes()) == (1, before)


def test_another_program_cannot_write_a_file_that_is_in_use(me):
    program = "import sys; from p300dl.decoding.saving import *; save_model(load_model(sys.argv[1]), sys.argv[1])"
    command = [sys.executable, "-c", program, me]
    with ModelFile(me):
        assert "in use by another p300dl" in subprocess.run(command, capture_output=True, text=True).stderr
    assert subprocess.run(command).returncode == 0


@pytest.mark.parametrize("room_is_made", [False, True])
def test_a_full_disk_is_survived_and_fails_at_the_end_unless_room_was_made(me, monkeypatch, room_is_made):
    def full(_):
        raise OSError(28, "No space left on device")

    file = ModelFile(me)
    monkeypatch.setattr(os, "fsync", full)
    assert not file.keep(marked(day=1)) and "No space left" in str(file.fault)
    if room_is_made:
        monkeypatch.undo()
        file.close()
    else:
        with pytest.raises(P300Error, match="No space left"):
            file.close()
    assert days([*earlier_files(me), me]) == ([0, 1] if room_is_made else [0])


@posix
def test_a_persons_files_are_their_owners_alone(me, tmp_path):
    me.chmod(0o644)
    save_model(marked(day=1), me)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (me, *earlier_files(me))] == [0o600, 0o600]


def test_a_file_without_eeg_holds_neither_the_name_nor_the_targets(tmp_path):
    model = marked(calibrated_on="Ada Lovelace", dataset="/home/Ada Lovelace")
    path = save_model(model, tmp_path / "game.onnx", eeg=False)
    assert b"Lovelace" not in path.read_bytes()
    whole, bare = model.reference(), load_model(path).reference()
    assert len({act.target for act in whole}) > 1 and {act.target for act in bare} == {0}
    assert not all(np.array_equal(one.label, other.label) for one, other in zip(whole, bare, strict=True))
    for one, other in zip(whole, bare, strict=True):
        np.testing.assert_allclose(np.sort(one.logits @ one.lit), np.sort(other.logits @ other.lit), atol=1e-3)


def test_the_command_leaves_a_good_model_alone_at_chance_and_else_names_the_file_before(me, tmp_path, capsys):
    good = replace(person(n_acts=4), simulated=False)
    noise = replace(good, data=np.random.default_rng(0).normal(0, 10, good.data.shape).astype(np.float32))
    before = me.read_bytes()
    status, _, said = cli(capsys, "calibrate", "anycap", write_ny(noise, tmp_path / "noise.npz"), "-o", me)
    assert (status, "me.onnx was left as it is" in said, me.read_bytes()) == (1, True, before)
    status, _, said = cli(capsys, "calibrate", "anycap", write_ny(good, tmp_path / "good.npz"), "-o", me)
    assert (status, "me.before-1.onnx" in said, earlier_files(me)[0].read_bytes()) == (0, True, before)


def test_a_file_that_appears_meanwhile_is_judged_like_one_that_was_there(me, tmp_path):
    with ModelFile(tmp_path / "new.onnx") as file:
        file.path.write_text("mine")
        assert (file.keep(marked(day=1)), file.path.read_text()) == (False, "mine")
        me.replace(file.path)
    assert days([file.earlier, file.path]) == [0, 1]
