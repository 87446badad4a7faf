from dataclasses import replace

import numpy as np
import onnx
import pytest
from decoding_support import calibrated, person, shipped
from support import ROOT, acts_of, all_logits, cli

import p300dl
from p300dl import P300Error, decode, load_model, save_model


@pytest.fixture(scope="module")
def recording():
    """Each act is long enough to prove attention by itself, since credit does not outlast a restart."""
    return person(sitting=1, n_acts=4, n_rounds=10)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return save_model(calibrated(), tmp_path_factory.mktemp("saved") / "me.onnx")


def test_standard8_is_small_and_takes_raw_signal():
    model = shipped("standard8")
    assert (ROOT / "checkpoints" / "standard8.onnx").stat().st_size < 2e6
    assert model.signal.channels == ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")
    assert (model.signal.sfreq, model.signal.n_samples, model.is_personal) == (256, None, False)


def test_a_loaded_model_decodes_and_adapts_as_the_saved_one(saved, recording):
    assert decode(saved, recording, adapt=True) == decode(calibrated(), recording, adapt=True)


@pytest.mark.parametrize("start", ["anycap", "standard8"])
def test_a_restart_goes_on_from_the_state(start, recording, tmp_path):
    model, state = shipped(start), tmp_path / "state"
    parts = [decode(model, acts_of(recording, *ids), adapt=True, state=state) for ids in ((0, 1), (2, 3))]
    np.testing.assert_array_equal(all_logits(parts[0] + parts[1]), all_logits(decode(model, recording, adapt=True)))


def test_a_state_outlives_a_new_edition_of_anycap_but_is_for_one_cap(recording, tmp_path):
    model, state, act = shipped("anycap"), tmp_path / "state", recording
    decode(model, act, adapt=True, state=state)
    known = load_model(state).state.information
    decode(replace(model, population=model.population[1:]), act, adapt=True, state=state)
    assert load_model(state).state.information > known
    with pytest.raises(P300Error, match="not a state of this model"):
        decode(model, replace(act, data=act.data[:4], ch_names=act.ch_names[:4]), adapt=True, state=state)


def test_a_state_file_never_replaces_another_file(recording, tmp_path):
    data = p300dl.write_ny(recording, tmp_path / "me.npz")
    decode(shipped("anycap"), acts_of(recording, 0), adapt=True, state=tmp_path / "state")
    for path in (data, tmp_path / "state"):
        before = path.read_bytes()
        with pytest.raises(P300Error, match="left as it is"):
            decode(calibrated(), recording, adapt=True, state=path)
        assert path.read_bytes() == before
    with pytest.raises(P300Error, match="must end in .onnx"):
        save_model(calibrated(), data)


def test_a_strangers_onnx_file_is_never_replaced(saved, recording, tmp_path, capsys):
    proto, path = onnx.load(saved), tmp_path / "theirs.onnx"
    del proto.metadata_props[:]
    data = p300dl.write_ny(recording, tmp_path / "me.npz")
    for content in (proto.SerializeToString(), b"version https://git-lfs.github.com/spec/v1\n"):
        path.write_bytes(content)
        with pytest.raises(P300Error, match="theirs.onnx"):
            save_model(calibrated(), path)
        for command in (["calibrate", data], ["export", "anycap", "--ch-names", "Cz,Pz"], ["pretrain", tmp_path]):
            status, _, err = cli(capsys, *command, "-o", path)
            assert status and "theirs.onnx" in err
        assert path.read_bytes() == content


def test_a_persons_model_replaces_their_own_but_never_a_populations(tmp_path):
    shared, own = save_model(shipped("anycap"), tmp_path / "all.onnx"), save_model(calibrated(), tmp_path / "me.onnx")
    save_model(calibrated(), own)
    with pytest.raises(P300Error, match="is a population's model"):
        save_model(calibrated(), shared)
    assert not load_model(shared).is_personal


def test_damaged_foreign_and_later_files_are_refused(saved, tmp_path):
    path, content = tmp_path / "a.onnx", saved.read_bytes()
    for altered, message in (
        (content[:4000], "a.onnx cannot be read"),
        (b"", "no p300dl metadata"),
        (content.replace(b'{"format": 3', b'{"format": 9'), "format version 9"),
        (content.replace(b'{"format": 3', b'{"format": 1'), "checksum does not match"),
        (content.replace(b"p300dl.sha256", b"p300dl.sha257"), "checksum does not match"),
    ):
        path.write_bytes(altered)
        with pytest.raises(P300Error, match=message):
            load_model(path)


def test_a_flipped_bit_is_noticed_anywhere(saved, tmp_path):
    path, content = tmp_path / "a.onnx", saved.read_bytes()
    for at in [*np.linspace(0, len(content) - 1, 60).astype(int), len(content) - 30]:
        path.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
        with pytest.raises(P300Error, match="a.onnx"):
            load_model(path)


def test_a_file_without_eeg_decides_alike_and_cannot_adapt(recording, tmp_path, capsys):
    data = p300dl.write_ny(person(n_acts=4), tmp_path / "me.npz")
    whole, bare = tmp_path / "whole.onnx", tmp_path / "bare.onnx"
    assert "covariances of this person's EEG" in cli(capsys, "calibrate", data, "-o", whole)[1]
    assert "no EEG" in cli(capsys, "calibrate", data, "-o", bare, "--no-eeg")[1]
    assert load_model(bare).statistics is None and bare.stat().st_size < 0.6 * whole.stat().st_size
    frozen = [decode(path, recording, rules=p300dl.Rules(reject_rate=0.2), adapt=False) for path in (bare, whole)]
    for field in ("posterior", "rejected"):
        assert [one[field] for one in frozen[0]] == [one[field] for one in frozen[1]]
    assert all_logits(decode(bare, recording)).tolist() == all_logits(frozen[0]).tolist()
