import json
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from sets_support import closed_port, recordings, zipped_folder
from support import ON_FILES, ROOT, cli, lines, row_flashes, targets, write_meta, write_rvd

import p300dl
from p300dl import P300Error, read
from p300dl.datasets.published.catalogue import SETS
from p300dl.experiments.config.settings import DatasetSettings


@pytest.fixture(scope="module")
def game():
    return p300dl.simulate(0, n_acts=12, n_rounds=3)


@pytest.fixture
def folder(game, tmp_path):
    (folder := tmp_path / "nery_demons_dataset").mkdir()
    write_meta(folder, {"one": write_rvd(folder, "one", game)})
    return folder


def test_acts_follow_their_ids_and_game_targets_come_from_the_table(game, folder):
    recording = read(folder / "one.hdf5")
    assert targets(recording) == targets(game)
    assert (recording.acts.calibration, len(recording.breaks)) == ((0, 1, 2, 3, 4), 35)
    np.testing.assert_array_equal(recording.acts.lit, game.acts.lit)
    assert np.isfinite(recording.data).all()
    np.testing.assert_allclose(recording.data[:, recording.acts.sample], game.data[:, game.acts.sample], atol=1)


def test_an_act_without_a_target_is_unlabelled_and_never_all_non_target(game, folder):
    write_meta(folder, {"one": ["", 99, f"{targets(game)[7]}.0"]})
    acts = read(folder / "one.hdf5").acts
    assert [int(acts.target[rows.start]) for rows in acts.slices()][5:9] == [-1, -1, targets(game)[7], -1]
    assert (acts.label[acts.act == 5] == -1).all()


def test_targets_can_be_left_unread(game, folder, caplog):
    acts = read(folder / "one.hdf5", targets=False).acts
    assert set(acts.target) == set(acts.label) == {-1} and not caplog.text
    np.testing.assert_array_equal(acts.lit, game.acts.lit)


def test_a_table_from_a_spreadsheet(game, folder):
    table = folder / "meta.csv"
    table.write_bytes(table.read_text().replace(",", ";").replace("\n", "\r\n").encode("utf-8-sig"))
    assert targets(read(folder / "one.hdf5")) == targets(game)


def test_the_stored_numbers_are_volts(game, folder, caplog):
    with h5py.File(folder / "one.hdf5") as file:
        stored = file["p300dataset/act_0"][0][0][:, :100]
    assert np.abs(stored).max() < 1e-2
    np.testing.assert_allclose(read(folder / "one.hdf5").data[:, :100], stored * 1e6, rtol=1e-6)
    assert not caplog.text


@pytest.mark.parametrize("gain", [1, 1e-3])
def test_a_copy_in_another_unit_reads_the_same_and_says_so(game, folder, gain, caplog):
    write_rvd(folder, "copy", game, gain=gain)
    np.testing.assert_allclose(read(folder / "copy.hdf5").data, read(folder / "one.hdf5").data, rtol=1e-5)
    assert f"multiplied by {1e-6 / gain:g}" in caplog.text


def test_a_stated_unit_is_never_overruled(folder):
    np.testing.assert_allclose(read(folder / "one.hdf5", unit="uV").data * 1e6, read(folder / "one.hdf5").data, 1e-5)


def test_the_game_may_count_its_acts_anew(game, folder):
    with h5py.File(folder / "one.hdf5", "a") as file:
        for number in range(5, 12):
            file[f"p300dataset/act_{number}"].attrs["id"] = number - 5
    assert targets(read(folder / "one.hdf5")) == targets(game)


def test_a_download_is_compared_with_what_was_published(server, game, folder, caplog, monkeypatch):
    server.files["whole.zip"] = zipped_folder(folder)
    settings = DatasetSettings("rvd", url=f"{server.url}/whole.zip")
    list(recordings(settings))
    assert f"holds 1 people and {len(game.acts)} flashes, but 60 people and 56,540 flashes" in caplog.text
    caplog.clear()
    monkeypatch.setitem(SETS, "rvd", replace(SETS["rvd"], n_people=1, n_flashes=len(game.acts)))
    list(recordings(settings))
    assert not caplog.text


def test_the_command_of_the_readme_downloads_trains_and_exports_a_model_that_decodes(server, tmp_path, capsys):
    """With no option but the server's address. The people are simulated, and the last is new to the model."""
    people = {f"person_{n}": p300dl.simulate(n, n_acts=9, n_rounds=8, strength=1.5) for n in range(4)}
    (folder := tmp_path / "nery_demons_dataset").mkdir()
    write_meta(folder, {name: write_rvd(folder, name, person) for name, person in people.items()})
    newcomer = (folder / "person_3.hdf5").rename(tmp_path / "person_3.hdf5")
    server.files["nery_demons_dataset.zip"] = zipped_folder(folder)

    command = [sys.executable, ROOT / "train.py", "dataset=rvd", "model=eegnet", f"dataset.url={server.url}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "60 people and 56,540 flashes" in done.stderr and "unit" not in done.stderr
    (metrics,) = tmp_path.glob("outputs/**/metrics.json")
    assert json.loads(metrics.read_text())["mean"]["accuracy"] >= 0.9

    status, printed, error = cli(capsys, "decode", metrics.with_name("model.onnx"), newcomer, "--json")
    assert status == 0, error
    assert [decision["choice"] for decision in lines(printed)][2:] == targets(people["person_3"])[2:]


def test_if_the_server_has_lost_the_zip_one_put_where_the_message_says_is_used(server, game, folder, cache_dir):
    settings = DatasetSettings("rvd", url=server.url)
    with pytest.raises(P300Error, match="404") as error:
        list(recordings(settings))
    assert f"nery_demons_dataset.zip.\nPut it in {cache_dir / 'rvd'}" in str(error.value)
    (cache_dir / "rvd" / "nery_demons_dataset.zip").write_bytes(zipped_folder(folder))
    assert [targets(recording) for recording in recordings(settings)] == [targets(game)]


def test_another_structure_is_refused(folder):
    with h5py.File(folder / "one.hdf5", "a") as file:
        del file["p300dataset/act_0"].attrs["is_train"]
    with pytest.raises(P300Error, match="one.hdf5 is not in the Raccoons vs Demons layout"):
        read(folder / "one.hdf5")


def test_the_download_is_unpacked_and_cached(server, game, folder):
    server.files["whole.zip"] = zipped_folder(folder)
    for _ in range(2):
        (recording,) = recordings(DatasetSettings("rvd", url=f"{server.url}/whole.zip"))
        assert targets(recording) == targets(game)
    assert server.asked == ["whole.zip"]


def test_without_a_connection_it_says_what_to_do(capsys, tmp_path, cache_dir):
    with closed_port() as host:
        url = f"{host}/a.zip"
        status, _, error = cli(capsys, "train", "dataset=rvd", f"dataset.url={url}", f"output_dir={tmp_path / 'out'}")
    assert status == 1
    assert all(part in error for part in (url, str(cache_dir / "rvd"), "dataset.path=", "dataset=demo"))
    assert not (tmp_path / "out").exists()


def test_real_eeg_in_this_layout_is_decoded_from_the_five_training_acts(real, tmp_path):
    sessions = {name: sorted(real("guger-7").glob(f"subject_{name}_*.npz")) for name in ("04", "07", "08", "09")}
    write_meta(
        tmp_path, {name: write_rvd(tmp_path, name, row_flashes([*map(read, own)])) for name, own in sessions.items()}
    )
    result = p300dl.train("dataset=rvd", f"dataset.path={tmp_path}", *ON_FILES, f"output_dir={tmp_path / 'out'}")
    assert result.metrics["mean"]["accuracy"] >= 0.9
    assert (result.metrics["mean"]["n_acts"], result.metrics["simulated"]) == (5, False)
