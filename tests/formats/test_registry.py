from dataclasses import replace

import numpy as np
import pytest
from bcipy_support import write_bcipy
from mne_support import CHANNELS, class_names, held, save_raw, speller, to_raw, write_epochs
from support import cli, speller_labels, write_plain_ny

from p300dl import P300Error, read, write_ny
from p300dl.formats.ny import corpus_csv
from p300dl.formats.registry import find_recordings

SPELLER = speller(n_rounds=1)
RAW = to_raw(SPELLER, class_names(SPELLER.acts))


def found(folder, only=None):
    return [file.relative_to(folder).as_posix() for file in find_recordings(folder, only)]


def test_a_scan_passes_quietly_over_what_is_no_recording(tmp_path, caplog):
    for name in ("s10.npz", "s2.npz"):
        write_ny(SPELLER, tmp_path / name)
    save_raw(RAW, tmp_path / "s3.vhdr")
    for name in (
        "Header.csv", "Questionnaire.mat", "Questionnaire_header.csv", "meta.csv", "README.txt", "~$epochs.xlsx",
        "._s2.npz", "__MACOSX/s2.npz", "run-stimulations.csv", "participants.tsv", "s2-ave.fif", "s3.dat", "photo.png",
        "out/metrics.json", "out/acts.csv",
    ):  # fmt: skip
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("a,b\n1,2\n")
    assert found(tmp_path) == ["s2.npz", "s3.vhdr", "s10.npz"]
    assert not caplog.records


def test_only_in_bcipy_s_folder_is_session_csv_no_recording(tmp_path):
    corpus_csv.write(SPELLER, tmp_path / "mine" / "session.csv")
    write_bcipy(tmp_path / "theirs", "A")[0].with_name("session.csv").write_text("a,b\n1,2\n")
    assert found(tmp_path) == ["mine/session.csv", "theirs/raw_data.csv"]


def test_a_scan_names_the_files_that_it_cannot_place(tmp_path, caplog):
    write_ny(SPELLER, tmp_path / "a.npz")
    (tmp_path / "b.csv").write_text("a,b\n1,2\n")
    assert found(tmp_path) == ["a.npz"] and "passed over b.csv" in caplog.text


def test_a_recording_in_two_forms_counts_once(tmp_path, caplog):
    write_ny(SPELLER, tmp_path / "a.npz")
    save_raw(RAW, tmp_path / "a.edf")
    write_epochs(SPELLER, tmp_path / "b-epo.fif")
    save_raw(RAW, tmp_path / "b_raw.fif")
    corpus_csv.write(SPELLER, tmp_path / "other" / "a.csv")
    assert found(tmp_path) == ["a.npz", "b-epo.fif", "other/a.csv"] and "a.edf (read as a.npz)" in caplog.text
    assert found(tmp_path, "mne_raw") == ["a.edf", "b_raw.fif"]


def test_two_sources_of_one_stem_are_two_recordings(tmp_path):
    for name in ("a.edf", "a.vhdr"):
        save_raw(RAW, tmp_path / name)
    assert found(tmp_path) == ["a.edf", "a.vhdr"]


def test_the_parts_of_a_split_fif_are_one_recording(tmp_path):
    long = replace(SPELLER, data=np.tile(SPELLER.data, 30))
    to_raw(long, class_names(long.acts)).save(tmp_path / "a_raw.fif", split_size="2MB", verbose="error")
    assert len(list(tmp_path.iterdir())) > 1 and read(tmp_path).data.shape == long.data.shape


def test_linked_folders_are_followed_but_not_in_circles(tmp_path):
    write_ny(SPELLER, tmp_path / "elsewhere" / "a.npz")
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "link").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "data" / "loop").symlink_to(tmp_path / "data")
    assert found(tmp_path / "data") == ["link/a.npz"]


@pytest.mark.parametrize("name", ["a.yml", "a.acts.tsv", "b.vmrk", "b.eeg"])
def test_a_side_file_opens_its_recording(tmp_path, name):
    write_ny(SPELLER, tmp_path / "a.npz")
    save_raw(RAW, tmp_path / "b.vhdr")
    assert len(read(tmp_path / name).acts) == 24


@pytest.mark.parametrize(
    ("name", "message"), [("a.png", r"ends in \.npz, .*\.edf.*--format"), ("a.csv", "no rows of samples")]
)
def test_an_unknown_file_is_told_what_was_expected(tmp_path, name, message):
    (tmp_path / name).write_text("a,b\n1,2\n")
    with pytest.raises(P300Error, match=message):
        read(tmp_path / name)


@pytest.mark.parametrize(
    "option",
    [
        {"format": "nyy"}, {"unit": "ohm"}, {"sfreq": -1}, {"sfreq": "fast"}, {"ch_names": "Fz,Cz"}, {"codes": [1, 2]},
        {"codes": {"target": "x"}}, {"events": 3}, {"grid": "6x6"}, {"grid": (0, 6)}, {"display_latency": 38},
        {"channels": "Fz"}, {"events_from": "noon"}, {"first_id": 2},
    ],
    ids=str,
)  # fmt: skip
def test_a_bad_option_is_named(tmp_path, option):
    with pytest.raises(P300Error, match=next(iter(option))):
        read(write_ny(SPELLER, tmp_path / "a.npz"), **option)


def test_an_unknown_keyword_is_refused_with_the_nearest():
    with pytest.raises(P300Error, match="no option gird. Did you mean grid"):
        read("any.npz", gird=(6, 6))


@pytest.mark.parametrize(
    ("own", "stated"),
    [
        (("time", "1", "2", "Trigger"), ["Cz", "Pz"]),
        (("time", "1", "2", "Trigger"), ["time", "Cz", "Pz", "stim"]),
        (("0", "1", "2", "3"), ["stim", "Cz", "Pz", "stim"]),
        (("HEOG", "Cz", "Pz", "Accel X"), None),
    ],
)
def test_channels_are_named_among_columns_that_are_not_eeg(tmp_path, own, stated):
    path = write_plain_ny(tmp_path / "a.npz", speller_labels(2), sensors=own)
    recording = read(path, ch_names=stated)
    assert recording.ch_names == ("Cz", "Pz")
    np.testing.assert_array_equal(recording.data, np.load(path)["data"].T[1:3])


def test_names_may_include_a_trigger_that_the_reader_takes_out(tmp_path):
    path = save_raw(to_raw(SPELLER, triggers={"STI": held(SPELLER, SPELLER.acts.label + 1)}), tmp_path / "a.fif")
    assert read(path, ch_names=[*"ABCDEFGH", "STI"]).ch_names == tuple("ABCDEFGH")
    with pytest.raises(P300Error, match="8 channels .* 7 channel names"):
        read(path, ch_names=CHANNELS[1:])


@pytest.mark.parametrize("name", ["cut.npz", "cut.journal", "."])
def test_a_recording_that_was_cut_short_says_how_to_recover_it(tmp_path, capsys, name):
    (tmp_path / "cut.journal").write_bytes(b"p300dl journal\n")
    status, _, error = cli(capsys, "inspect", tmp_path / name)
    assert (status, "p300dl record --recover" in error) == (1, True)


def test_a_stated_unit_does_not_silence_an_amplitude_that_stays_wrong(tmp_path, caplog):
    read(write_ny(SPELLER, tmp_path / "a.npz"), unit="V")
    assert "in the stated unit, V, its typical amplitude is" in caplog.text
