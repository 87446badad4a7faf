import hashlib
import json
from dataclasses import fields, replace

import numpy as np
import pytest
from sets_support import closed_port, recordings, write_cattan, write_player, zipped, zipped_folder
from support import cli

import p300dl
from p300dl import P300Error
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.datasets.published.catalogue import SETS
from p300dl.experiments import data, data_sets
from p300dl.experiments.config.compose import check, choices, compose
from p300dl.experiments.config.settings import DatasetSettings
from p300dl.formats.known import FORMATS


def chosen(name, **keys):
    return [(one.subject, one.condition) for one in recordings(DatasetSettings(name, **keys))]


def loaded(*overrides):
    return data.load_data(check(compose(overrides)))


def write_people(folder, *people, condition="None"):
    for person in people:
        recording = p300dl.simulate(person + len(condition), n_acts=2, n_rounds=2, sfreq=64)
        recording = replace(recording, subject=str(person), condition=condition)
        p300dl.write_ny(recording, folder / f"subject_{person:02d}_session_01.npz")
    return folder


@pytest.fixture(scope="module")
def cattan(tmp_path_factory):
    return write_cattan(tmp_path_factory.mktemp("cattan"), 2, n_acts=2, n_rounds=1)


@pytest.fixture(scope="module")
def player(tmp_path_factory):
    return write_player(tmp_path_factory.mktemp("player") / "one.mat", 19, n_acts=1, n_rounds=1).read_bytes()


def test_the_listing_has_every_set_and_reader(capsys):
    listed = json.loads(cli(capsys, "datasets", "--json")[1])
    assert {one["name"] for one in listed["datasets"]} == set(choices("dataset")) - {
        "demo",
        "files",
        "ny",
        "moabb",
        "memory",
    }
    assert sum(len(one["files"]) for one in listed["datasets"] if one["format"] == "ny") == 24
    assert {one["name"]: one["tried"] for one in listed["formats"]} == {key: own.tried for key, own in FORMATS.items()}
    text = cli(capsys, "datasets")[1]
    assert all(part in text for part in (*SETS, *FORMATS, "CC BY-NC-ND", "Reader gipsa: UNTRIED", "Cite Guger"))


def test_every_cattan_file_has_a_checksum():
    files = SETS["cattan2019"].files
    assert {(file.subject, file.condition) for file in files} == {
        (str(n), c) for n in range(1, 22) for c in ("PC", "VR")
    }
    assert len({bytes.fromhex(file.sha256) for file in files}) == 42


def test_every_option_of_the_readers_is_a_key():
    stated = ("dataset.grid=[3,3]", "dataset.display_latency=0.04", "dataset.events={flash:S1}", "dataset.sfreq=256")
    config = compose(["dataset=files", *stated])
    assert {option.name for option in fields(ReadOptions)} - set(config["dataset"]) == {"targets"}
    expected = ReadOptions(grid=(3, 3), display_latency=0.04, events={"flash": "S1"}, sfreq=256)
    assert ReadOptions(**check(config).dataset.reading) == expected


def test_only_the_chosen_people_are_downloaded_and_the_advised_against_only_by_name(server, player):
    server.files = {f"subject_{n:02d}.zip": zipped({f"subject_{n:02d}.mat": player}) for n in (1, 61, 62)}
    assert chosen("bi2014a", url=server.url, exclude=["2-60"]) == [("1", ""), ("61", "")]
    assert server.asked == ["Header.mat", "subject_01.zip", "subject_61.zip"]
    assert chosen("bi2014a", url=server.url, subjects=["061", "62"]) == [("61", ""), ("62", "")]
    assert server.asked.count("subject_61.zip") == 1


def test_files_at_hand_may_be_packed_and_those_left_out_are_never_opened(cache_dir, player, tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "subject_07.zip").write_bytes(zipped({"subject_07.mat": player}))
    assert (chosen("bi2014a", path=str(own)), len(list(own.iterdir()))) == ([("7", "")], 1)
    (own / "subject_03.mat").write_bytes(player)
    (own / "subject_63.mat").write_bytes(player[:1000])
    assert chosen("bi2014a", path=str(own)) == [("3", ""), ("7", "")]


def test_one_condition_is_downloaded_with_the_questionnaire(server, cattan, monkeypatch):
    server.files = {file.name: file.read_bytes() for file in cattan.iterdir()}
    keys = {"url": server.url, "subjects": "2", "condition": "vr"}
    with pytest.raises(P300Error, match="checksum"):
        chosen("cattan2019", **keys)
    digest = hashlib.sha256(server.files["subject_02_VR.mat"]).hexdigest()
    files = tuple(replace(file, sha256=digest) for file in SETS["cattan2019"].files)
    monkeypatch.setitem(SETS, "cattan2019", replace(SETS["cattan2019"], files=files))
    assert chosen("cattan2019", **keys) == [("2", "VR")]
    assert {"Questionnaire.mat", "subject_02_VR.mat"} < set(server.asked)
    assert "subject_02_PC.mat" not in server.asked


def test_a_corpus_database_comes_in_the_order_of_recording(server, tmp_path):
    for condition in ("Train", "Test"):
        folder = write_people(tmp_path / f"BNCI2015003-{condition}", 1, 2, condition=f"{condition} run")
        server.files[f"{folder.name}.zip"] = zipped_folder(folder)
    assert chosen("bnci2015_003_ny", url=server.url, subjects="2") == [("2", "Train"), ("2", "Test")]
    assert chosen("bnci2015_003_ny", path=str(tmp_path / "BNCI2015003-Test"), exclude=["1"]) == [("2", "Test")]


@pytest.mark.parametrize("gain", [1e-6, 1e-3, 1e3, 1e6])
def test_a_named_set_takes_the_unit_that_its_amplitude_shows_and_a_users_own_file_does_not(tmp_path, gain):
    recording = p300dl.simulate(n_acts=2, n_rounds=2, sfreq=64)
    file = p300dl.write_ny(replace(recording, data=recording.data * gain), tmp_path / "subject_01_session_01.npz")
    (found,) = recordings(DatasetSettings("bi2013a", path=str(tmp_path)))
    np.testing.assert_allclose(found.data, recording.data, rtol=1e-5)
    with pytest.raises(P300Error, match="unit is probably wrong"):
        p300dl.read(file)


def test_bnci_files_download_and_open(server, real):
    server.files["s6.mat"] = real("bnci2015-003/s6.mat").read_bytes()
    (person,) = loaded("dataset=bnci2015_003", f"dataset.url={server.url}", "dataset.subjects=6").people.members
    assert (person.id, [act.calibration for act in person.acts]) == ("6", [True] * 5 + [False] * 5)


@pytest.mark.parametrize("name", SETS)
def test_without_a_connection_every_set_says_what_to_get(cache_dir, name):
    with closed_port() as url, pytest.raises(P300Error, match="no connection") as error:
        chosen(name, url=url)
    assert all(part in str(error.value) for part in (f"{url}/{SETS[name].files[0].name}", str(cache_dir / name)))


def test_pooling_conditions_warns_and_keeps_their_acts_apart(cattan, caplog):
    pooled = loaded("dataset=files", f"dataset.path={cattan}")
    assert "pools the conditions PC, VR" in caplog.text
    assert "The conditions PC, VR are pooled." in pooled.notes
    assert [act.session for act in pooled.people.members[0].acts] == ["1 PC", "1 PC", "1 VR", "1 VR"]
    caplog.clear()
    single = loaded("dataset=cattan2019", f"dataset.path={cattan}", "dataset.condition=PC")
    assert ("pools" in caplog.text, single.people.conditions) == (False, ["PC"])
    assert "CC BY 4.0. Cite Cattan" in single.notes[0]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["dataset.subjects=[1,7]"], "dataset.subjects names 7, but the people are 1, 2"),
        (["dataset.subjects=[]"], "must be null or some ids"),
        (["dataset.exclude=[1-2]"], "No recording is left"),
        (["dataset.condition=AR"], "has the conditions PC, VR"),
        (["dataset.test_condition=VR"], "the condition to calibrate on"),
        (["dataset.condition=vr", "dataset.test_condition=VR"], "the condition to calibrate on"),
        (["dataset.condition=PC", "dataset.test_condition=VR"], "must be cross_session"),
    ],
)
@pytest.mark.parametrize("name", ["files", "cattan2019"])
def test_a_wrong_choice_is_explained(cattan, name, overrides, message):
    with pytest.raises(P300Error, match=message):
        loaded(f"dataset={name}", f"dataset.path={cattan}", *overrides)


@pytest.mark.parametrize("keys", [{"subjects": "22"}, {"condition": "AR"}])
def test_a_wrong_choice_is_refused_before_any_download(server, keys):
    with pytest.raises(P300Error, match="but the"):
        chosen("cattan2019", url=server.url, **keys)
    assert not server.requests


def test_the_source_has_options_of_its_own_and_may_be_a_named_set(server, tmp_path):
    server.files["bi2014b.zip"] = zipped_folder(write_people(tmp_path / "bi2014b", 5, 6))
    found = loaded(
        "dataset=files",
        f"dataset.path={write_people(tmp_path / 'own', 1, 2)}",
        "dataset.subjects=[1]",
        "protocol=cross_dataset",
        "protocol.source=bi2014b",
        f"dataset.source_options={{url:'{server.url}',exclude:[5]}}",
    )
    assert [person.id for person in [*found.people.members, *found.source]] == ["1", "source/6"]
    assert any("protocol.source: bi2014b has the licence" in note for note in found.notes)


def test_moabb_gets_the_code_and_the_people(monkeypatch, newcomer):
    asked = []
    monkeypatch.setattr(
        data_sets, "moabb_recordings", lambda *names, **_: asked.append(names) or [replace(newcomer, subject="2")]
    )
    assert loaded("dataset=moabb", "dataset.code=BNCI2014_009", "dataset.subjects=[2]").people.members[0].id == "2"
    assert asked == [("BNCI2014_009", ["2"])]
    with pytest.raises(P300Error, match="dataset.code is None"):
        loaded("dataset=moabb")
