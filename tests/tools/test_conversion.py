from dataclasses import replace

import numpy as np
import pytest
import yaml
from support import cli, targets, write_plain_ny

import p300dl
from p300dl import P300Error, convert, read, write_ny
from p300dl.tools.conversion import treatments


@pytest.fixture(scope="module")
def short():
    return replace(p300dl.simulate(0, n_acts=2, n_rounds=2, sfreq=128), subject="3", breaks=(700,))


def assert_same(copy, original):
    np.testing.assert_array_equal(copy.data, original.data)
    for column in ("sample", "act", "round", "lit", "target", "label"):
        np.testing.assert_array_equal(getattr(copy.acts, column), getattr(original.acts, column))
    assert (copy.sfreq, copy.ch_names, copy.breaks) == (original.sfreq, original.ch_names, original.breaks)


def written(folder, ending=".npz"):
    return sorted(file.relative_to(folder).as_posix() for file in folder.rglob(f"*{ending}"))


def test_a_plain_conversion_loses_nothing_through_csv_and_back(short, tmp_path):
    data = short.data.copy()
    data[:, :3], data[1, 50] = 0, np.nan
    source = write_ny(original := replace(short, data=data, sfreq=1000.0), tmp_path / "a.npz")
    assert convert(source, tmp_path / "b.csv").written == [tmp_path / "b.csv"]
    convert(tmp_path / "b.csv", tmp_path / "c.npz")
    assert_same(read(tmp_path / "c.npz"), original)


@pytest.mark.parametrize("name", ["bci2000/speller.dat", "openvibe/speller.gdf", "bnci2015-003/s6.mat", "bi2012"])
def test_real_recordings_lose_nothing(real, tmp_path, name):
    convert(real(name), tmp_path / "a.npz")
    assert_same(read(tmp_path / "a.npz"), read(real(name)))


def test_the_muse_sheet_and_from_it_to_ny(short, tmp_path):
    muse = replace(short, data=short.data[:4], ch_names=("TP9", "AF7", "AF8", "TP10"))
    convert(write_ny(muse, tmp_path / "a.npz"), tmp_path / "b.xlsx")
    convert(tmp_path / "b.xlsx", tmp_path / "c.npz")
    sheet, copy = read(tmp_path / "b.xlsx"), read(tmp_path / "c.npz")
    np.testing.assert_array_equal(copy.acts.label, muse.acts.label)
    np.testing.assert_array_equal([copy.data[:, at : at + 19] for at in copy.acts.sample], sheet.data)


def test_a_sheet_keeps_the_signal_of_a_bad_channel(short, tmp_path, caplog):
    muse = replace(short, data=short.data[:4].copy(), ch_names=("TP9", "AF7", "AF8", "TP10"))
    convert(write_ny(muse, tmp_path / "sound.npz"), tmp_path / "sound.xlsx")
    muse.data[3] = np.nan
    convert(write_ny(replace(muse, bads=("AF7", "TP10")), tmp_path / "bad.npz"), tmp_path / "bad.xlsx")
    assert "AF7, TP10 are marked bad, which a sheet cannot say" in caplog.text
    sound, bad = read(tmp_path / "sound.xlsx"), read(tmp_path / "bad.xlsx")
    np.testing.assert_array_equal(bad.data[:, :3], sound.data[:, :3])
    assert not bad.data[:, 3].any()


@pytest.mark.parametrize("tmin", [-0.1, 0.1])
def test_epochs_laid_end_to_end_keep_their_timing(short, tmin):
    times = tmin + np.arange(8) / 20
    epochs = replace(short, data=np.tile(times, (len(short.acts), 8, 1)), sfreq=20, tmin=tmin)
    laid = treatments.continuous(epochs)
    np.testing.assert_allclose(laid.data[:, laid.acts.sample + 4], 0.2)


def test_motor_imagery_converts_with_every_treatment(tmp_path):
    classes = {"left_hand": 1, "feet": 3}
    for name in ("run1", "run2"):
        header = write_plain_ny(tmp_path / f"{name}.npz", [1, 3, 3], sfreq=512, codes=classes).with_suffix(".yml")
        header.write_text(header.read_text().replace("P300", "MI"))
    (path,) = convert(tmp_path, tmp_path / "out", join_runs=True, decimate=True, drop_empty=True).written
    stim = np.load(path)["stim"]
    assert (stim[stim > 0].tolist(), read(path).paradigm, read(path).sfreq) == ([1, 3, 3] * 2, "MI", 256)


def test_in_a_folder_a_bad_file_loses_no_other_and_no_names_collide(capsys, short, tmp_path):
    source, out = tmp_path / "in", tmp_path / "in" / "out"
    for name in ("a", "a_npz", "bad", "deep/a", "v1.2"):
        write_ny(short, source / f"{name}.npz")
    convert(source / "a.npz", source / "a.csv")
    (source / "bad.npz").write_bytes(b"PK damaged")
    (source / "notes.txt").write_text("A good day.")
    status, text, error = cli(capsys, "convert", source, out)
    assert written(out) == ["a_csv.npz", "a_npz.npz", "a_npz_02.npz", "deep/a.npz", "v1.2.npz"]
    assert (status, text.count("Wrote"), "bad.npz cannot be read" in error) == (1, 5, True)
    before = {file: file.read_bytes() for file in out.rglob("*.*")}
    again = convert(source, out)
    assert (again.written, len(again.failed)) == ([], 6)
    assert {file: file.read_bytes() for file in out.rglob("*.*")} == before


@pytest.mark.parametrize(
    ("source", "destination", "to", "message"),
    [
        ("a.npz", "b.npz", None, "never overwritten"),
        ("a.npz", "c.edf", None, "must end in .npz"),
        ("a.npz", "c.npz", "csv", "ends otherwise"),
        ("a.npz", "c.xlsx", None, "lacks the channels TP9"),
        (".", "c.npz", None, "holds 2 recordings"),
    ],
)
def test_a_destination_that_cannot_be(short, tmp_path, source, destination, to, message):
    for name in "ab":
        write_ny(short, tmp_path / f"{name}.npz")
    with pytest.raises(P300Error, match=message):
        convert(tmp_path / source, tmp_path / destination, to=to)
    assert len(list(tmp_path.iterdir())) == 6


def test_empty_samples_go_and_flashes_keep_their_signal(short):
    data, onsets = short.data.copy(), short.acts.sample
    data[:, :10], data[:, -5:], data[2, onsets[3] : onsets[3] + 4] = 0, 0, np.nan
    kept = treatments.without_empty_samples(replace(short, data=data))
    assert (kept.data.shape[1], kept.breaks) == (data.shape[1] - 19, (onsets[3] - 10, 700 - 14))
    np.testing.assert_array_equal(kept.data[:, kept.acts.sample], data[:, np.delete(onsets, 3)])


def test_an_act_that_loses_its_target_flashes_still_reads_back(short, tmp_path):
    data = short.data.copy()
    data[:, short.acts.sample[(short.acts.act == 0) & (short.acts.label == 1)]] = 0
    convert(write_ny(replace(short, data=data), tmp_path / "a.npz"), tmp_path / "b.npz", drop_empty=True)
    assert targets(read(tmp_path / "b.npz")) == [-1, targets(short)[1]]


@pytest.mark.parametrize(
    ("sfreq", "rate"), [(128, 128), (256.02, 256.02), (500, 250), (512, 256), (1000, 200), (2048, 256), (5000, 250)]
)
def test_the_rate_after_decimation(sfreq, rate):
    assert sfreq / treatments.decimation_factor(sfreq) == rate


def test_decimation_neither_delays_nor_aliases_nor_spreads_damage(short):
    def wave(frequency):
        return np.sin(2 * np.pi * frequency * np.arange(short.data.shape[1]) / 1000)

    data = np.stack([wave(5) + wave(190), wave(66), wave(5) + 1000 * (np.arange(short.data.shape[1]) >= 703)])
    data[0, 1500] = np.nan
    low = treatments.decimated(replace(short, data=data, sfreq=1000, ch_names=("a", "b", "c"), breaks=(703,)))
    np.testing.assert_allclose(low.data[0, 20:120], wave(5)[100:600:5], atol=0.01)
    np.testing.assert_allclose(low.data[1, 20:120], wave(66)[100:600:5] / 2, atol=0.01)
    np.testing.assert_allclose(low.data[2], data[2, ::5], atol=0.05)
    assert (np.flatnonzero(np.isnan(low.data[0])).tolist(), low.breaks) == ([300], (141,))
    assert np.abs(5 * low.acts.sample - short.acts.sample).max() <= 2


def test_runs_are_joined_only_where_training_takes_them_for_one_person(short, tmp_path):
    for name in ("adults/run1/a", "adults/run2/a", "children/a"):
        write_ny(short, tmp_path / "in" / f"{name}.npz")
    paths = convert(tmp_path / "in", tmp_path / "out", join_runs=True).written
    assert [len(read(path).acts) for path in paths] == [2 * len(short.acts), len(short.acts)]


def test_the_corpus_s_names_keep_two_people_of_one_number_apart(short, tmp_path):
    for name in ("adults/run1/a", "adults/run2/a", "children/a"):
        write_ny(replace(short, condition="PC"), tmp_path / "in" / f"{name}.npz")
    convert(tmp_path / "in", tmp_path / "out", corpus_names=True)
    name = "PC/subject_03_session_01"
    assert written(tmp_path / "out") == [f"adults/{name}.npz", f"adults/{name}_run_02.npz", f"children/{name}.npz"]


def test_the_corpus_treatments_join_runs_of_one_condition_under_its_names(capsys, short, tmp_path):
    fast = replace(short, sfreq=512.0, condition="PC")
    backwards = replace(fast, data=fast.data[::-1] + 1, ch_names=fast.ch_names[::-1])
    runs = {"run2": fast, "run10": backwards, "vr": replace(fast, condition="../VR"), "x": replace(fast, sfreq=256.0)}
    for name, run in runs.items():
        write_ny(run, tmp_path / "in" / f"{name}.npz")
    assert cli(capsys, "convert", tmp_path / "in", tmp_path / "out", "--corpus")[0] == 0
    name = "subject_03_session_01"
    assert written(tmp_path / "out") == [f"PC/{name}.npz", f"PC/{name}_run_02.npz", f"VR/{name}.npz"]
    both = read(tmp_path / "out" / "PC" / f"{name}.npz")
    assert (targets(both), both.acts.calibration, len(both.breaks)) == (2 * targets(short), (0, 1, 2, 3), 3)
    first, second = both.data[:, :300], both.data[:, both.breaks[1] :][:, :300]
    np.testing.assert_allclose((second - first).mean(axis=1), 1, atol=0.9)
    header = yaml.safe_load((tmp_path / "out" / "PC" / f"{name}.yml").read_text())
    assert (header["acquisition"]["samplingrate"], header["stim"]["windowlength"]) == (256, 256)


@pytest.mark.parametrize(
    ("destination", "theirs"),
    [
        ("a.npz", "a.npz"),
        ("a.npz", "a.yml"),
        ("a.npz", "a.acts.tsv"),
        ("a.csv", "a.csv"),
        ("a.xlsx", "a.xlsx"),
        (".", "in.npz"),
    ],
)
@pytest.mark.parametrize("is_link", [False, True], ids=["file", "dangling link"])
def test_no_file_of_the_user_s_is_changed(short, tmp_path, destination, theirs, is_link):
    source, folder = write_ny(short, tmp_path / "in.npz"), tmp_path / "out"
    folder.mkdir()
    (folder / theirs).symlink_to("elsewhere") if is_link else (folder / theirs).write_text("mine")
    with pytest.raises(P300Error, match="exists"):
        convert(source, folder / destination)
    assert [path.name for path in folder.iterdir()] == [theirs]
    assert (folder / theirs).is_symlink() if is_link else (folder / theirs).read_text() == "mine"
