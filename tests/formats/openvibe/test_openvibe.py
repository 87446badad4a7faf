import numpy as np
import pytest
from streams_support import (
    NAMES,
    NONTARGET,
    SFREQ,
    TARGET,
    assert_spelled,
    node,
    noise,
    ov_parts,
    schedule,
    stimulations,
    write_gdf,
    write_old_openvibe_csv,
    write_openvibe_csv,
    write_ov,
)

from p300dl import P300Error, read
from p300dl.formats.openvibe.ebml import children
from p300dl.formats.registry import find_recordings

TEXT = [8, 35]
DATA, SENT = noise(1760), stimulations(TEXT)
WRITERS = {
    "new ov": lambda folder: write_ov(folder / "run.ov", DATA, SENT),
    "old ov": lambda folder: write_ov(folder / "run.ov", DATA, SENT, old=True),
    "gdf": lambda folder: write_gdf(folder / "run.gdf", DATA, SENT),
    "new csv": lambda folder: write_openvibe_csv(folder / "run.csv", DATA, SENT),
    "old csv": lambda folder: write_old_openvibe_csv(folder / "run.csv", folder / "run-stim.csv", DATA, SENT),
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_form_gives_the_signal_and_its_acts(form, tmp_path, caplog):
    recording = read(WRITERS[form](tmp_path))
    np.testing.assert_allclose(recording.data, DATA, atol=1e-4)
    assert (recording.sfreq, recording.ch_names, recording.breaks) == (SFREQ, tuple(NAMES), ())
    assert_spelled(recording.acts, TEXT)
    assert "Jane" not in repr(recording) and not caplog.text


@pytest.mark.parametrize("form", WRITERS)
def test_a_stated_unit_is_that_of_the_stored_numbers(form, tmp_path):
    np.testing.assert_allclose(read(WRITERS[form](tmp_path), unit="mV").data, 1000 * DATA, atol=0.1)


def test_the_original_ov_file(real):
    recording = read(real("openvibe/speller.ov"))
    summary = recording.summary()
    assert (recording.data.shape, recording.sfreq) == ((8, 34_624), 250)
    assert (summary["n_acts"], summary["n_flashes"], summary["n_targets"]) == (2, 288, 48)
    assert np.bincount(recording.acts.round).tolist() == [24] * 12


def test_the_original_gdf_file(real):
    recording = read(real("openvibe/speller.gdf"))
    acts = recording.acts
    assert (len(recording.ch_names), recording.sfreq, acts.label.sum(), acts.estimated) == (8, 256, 100, False)
    assert np.bincount(acts.act).tolist() == [140] * 5 and np.bincount(acts.round).tolist() == [70] * 10
    assert len(np.unique(acts.lit, axis=0)) == 14 and (acts.target >= 0).all()


def test_a_gdf_file_with_other_events_takes_an_event_map(tmp_path):
    path = write_gdf(tmp_path / "run.gdf", DATA, [(sample, 40 + group) for sample, _, _, group, _ in schedule(TEXT)])
    assert len(read(path).acts) == 0
    assert_spelled(read(path, events={"rows": "40-45", "columns": "46-51", "attended": TEXT}).acts, TEXT)


def test_an_identifier_of_ten_bytes():
    assert list(children(bytes.fromhex("0040F59505AB3684C8D8 81 07"))) == [(0xF59505AB3684C8D8, b"\7")]


@pytest.mark.parametrize("size", [20_000, 33_333, -1])
def test_a_truncated_ov_file_keeps_what_is_whole(size, tmp_path, caplog):
    path = write_ov(tmp_path / "run.ov", DATA, SENT)
    path.write_bytes(path.read_bytes()[:size])
    recording = read(path)
    n_samples = recording.data.shape[1]
    assert n_samples > 500 and "cut off" in caplog.text
    np.testing.assert_allclose(recording.data, DATA[:, :n_samples], atol=1e-4)
    assert recording.acts.sample.tolist() == [flash[0] for flash in schedule(TEXT)][: len(recording.acts)]
    assert len(recording.acts) > 8


def test_missing_chunks_make_a_break(tmp_path):
    recording = read(write_ov(tmp_path / "run.ov", DATA, SENT, lost=(3, 4)))
    assert recording.breaks == (96,)
    assert recording.acts.sample.tolist() == [flash[0] - 64 for flash in schedule(TEXT)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"".join(ov_parts(DATA[:, :0], [])), "holds no signal"),
        (b"Time (s);Cz\n0;1\n", "cannot be read as an OpenViBE stream file"),
        (node(0xF59505AB3684C8D8, node(0x40358769166380D1, 1)), "compressed"),
        (node(0xF59505AB3684C8D8) + b"\x81\x01\x7f" + b"\xff" * 6, "over the limit"),
        (b"".join(ov_parts(np.zeros((5000, 0)), [], names=[""] * 5000)), "up to 4096 channels"),
    ],
    ids=["header only", "text", "compressed", "huge node", "channels"],
)
def test_ov_files_that_are_refused(content, message, tmp_path):
    (tmp_path / "run.ov").write_bytes(content)
    with pytest.raises(P300Error, match=f"run.ov.*{message}"):
        read(tmp_path / "run.ov")


def test_simultaneous_events_in_one_cell_are_one_flash(tmp_path):
    path = write_openvibe_csv(tmp_path / "run.csv", DATA, [(200, 33025), (200, 33285), (200, 32779)])
    assert "33025:33285:32779" in path.read_text()
    acts = read(path).acts
    assert (acts.sample.tolist(), acts.label.tolist()) == ([200], [1])
    assert np.flatnonzero(acts.lit[0]).tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("codes", [(33025, TARGET, NONTARGET, 32779), (TARGET, NONTARGET)])
def test_target_and_non_target_on_one_sample_are_an_error(codes, tmp_path):
    with pytest.raises(P300Error, match="sample 200 is marked both target and non-target"):
        read(write_openvibe_csv(tmp_path / "run.csv", DATA, [(200, code) for code in codes]))


def test_an_event_goes_by_its_date_not_its_row(tmp_path):
    path = write_openvibe_csv(tmp_path / "run.csv", DATA, [(128, 33025), (128, 32779)])
    path.write_text(path.read_text().replace("1.0000000000:1.0000000000", "1.25:1.25"))
    assert read(path).acts.sample.tolist() == [160]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        lambda text: ("Pilot run\n\n" + text.upper()).replace("\n", "\r\n").encode(),
        lambda text: text.replace(",", "\t").encode("utf-16"),
    ],
    ids=["decimal commas", "title and capitals", "unicode text"],
)
def test_csv_as_people_save_it(save, tmp_path):
    path = write_openvibe_csv(tmp_path / "run.csv", DATA, SENT)
    path.write_bytes(save(path.read_text()))
    recording = read(path)
    np.testing.assert_allclose(recording.data, DATA, atol=1e-4)
    assert_spelled(recording.acts, TEXT)


def test_a_cell_that_a_spreadsheet_changed_is_named(tmp_path):
    path = write_openvibe_csv(tmp_path / "run.csv", DATA, [(128, 33025), (128, 32779)])
    path.write_text(path.read_text().replace("33025:32779", "1398.80486"))
    with pytest.raises(P300Error, match="line 130.*1398.80486"):
        read(path)


def test_a_column_added_after_the_events_is_no_channel(tmp_path, caplog):
    header, *rows = (path := write_openvibe_csv(tmp_path / "run.csv", DATA, SENT)).read_text().splitlines()
    path.write_text("\n".join([f"{header},hit", *(f"{row},{int(str(TARGET) in row)}" for row in rows)]))
    assert read(path).ch_names == tuple(NAMES) and "added columns hit" in caplog.text


def test_overlapping_epochs_are_refused(tmp_path):
    lines = (path := write_openvibe_csv(tmp_path / "run.csv", DATA, [])).read_text().splitlines()
    path.write_text("\n".join(lines[:100] + lines[50:150]))
    with pytest.raises(P300Error, match="line 101: time steps back"):
        read(path)


def test_old_files_find_their_own_stimulations(tmp_path, caplog):
    for run, text in ((1, [3]), (2, [4])):
        write_old_openvibe_csv(tmp_path / f"signal-{run}.csv", tmp_path / f"stims-{run}.csv", DATA, stimulations(text))
    assert [read(path).acts.target[0] for path in find_recordings(tmp_path)] == [3, 4]
    (tmp_path / "stims-1.csv").rename(tmp_path / "other.csv")
    assert len(read(tmp_path / "signal-1.csv").acts) == 0 and "--markers" in caplog.text
    assert read(tmp_path / "signal-1.csv", markers="other.csv").acts.target[0] == 3


def test_a_stimulation_file_in_the_current_layout(tmp_path):
    rows = [f"{code},{sample / SFREQ},0" for sample, code in SENT]
    (tmp_path / "codes.csv").write_text("\n".join(["Event Id,Event Date,Event Duration", *rows]))
    assert_spelled(read(write_openvibe_csv(tmp_path / "run.csv", DATA, [])).acts, TEXT)
