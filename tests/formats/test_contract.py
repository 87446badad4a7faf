"""What every reader promises. Each format's file holds a simulated signal, written in that format's layout."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

import layouts_support as layouts
import mne_support as mne_files
import numpy as np
import pytest
import streams_support as streams
import tables_support as tables
from bcipy_support import write_bcipy
from mne_support import assert_same_acts
from support import write_rvd

import p300dl
from p300dl import P300Error, read
from p300dl.formats.known import FORMATS, format_of
from p300dl.formats.ny import corpus_csv
from p300dl.formats.registry import find_recordings

SPELLER = mne_files.speller()
TARGETS = [7, 20]
NOISE, SENT = streams.noise(1792), streams.stimulations(TARGETS)


@dataclass
class Case:
    """A file, how its signal starts in µV, and its flashes, targets and acts. ``has_ids``: it says what was lit."""

    path: Path
    start: np.ndarray
    counts: tuple[int, int, int]
    has_ids: bool = True
    options: dict = field(default_factory=dict)


def speller_case(path, **options):
    return Case(path, SPELLER.data, (72, 12, 2), options=options)


def stream_case(path):
    return Case(path, NOISE, (48, 8, 2))


def mne_raw(folder):
    raw = mne_files.to_raw(SPELLER, mne_files.speller_codes(SPELLER.acts))
    return speller_case(mne_files.save_raw(raw, folder / "run.edf"), events=mne_files.SPELLER_MAP)


def mne_epochs(folder):
    first = SPELLER.data[:, SPELLER.acts.sample[0] :]
    return Case(mne_files.write_epochs(SPELLER, folder / "run-epo.fif"), first, (72, 12, 2))


def rvd(folder):
    game = mne_files.speller((1, 4), groups=np.eye(5, dtype=bool), sfreq=500)
    write_rvd(folder, "run", game)
    return Case(folder / "run.hdf5", game.data[:, game.acts.sample[0] - 150 :], (30, 6, 2))


def bci2000(folder):
    states = streams.task_states(streams.schedule(TARGETS), NOISE.shape[1])
    return stream_case(
        streams.write_dat(folder / "run.dat", NOISE, states, {"int NumMatrixRows": 6, "int NumMatrixColumns": 6})
    )


def xdf(folder):
    markers = streams.marker_stream(streams.own_markers(TARGETS))
    return stream_case(streams.write_xdf(folder / "run.xdf", streams.eeg_stream(NOISE), markers))


def muse(folder):
    rows = tables.muse_rows()
    return Case(tables.write_rows(folder / "run.csv", rows), np.array(rows[1:], float).T[1:5], (10, 1, 0), False)


def sheet(folder):
    values = np.random.default_rng(0).normal(0, 10, (30, 76)).round(2)
    labels = np.isin(np.arange(30), (2, 3, 17, 19, 28))
    rows = [[*map(str, row), str(int(label))] for row, label in zip(values, labels, strict=True)]
    return Case(tables.write_rows(folder / "run.csv", rows), values[0].reshape(4, 19), (30, 5, 0), False)


def gipsa(folder):
    matrix = tables.gipsa_matrix(19, *tables.gipsa_flashes())
    return Case(tables.write_gipsa(folder / "run.mat", matrix), matrix.T[1:17], (48, 8, 2), False)


def oddball_case(write, name="run.csv"):
    def case(folder):
        path, truth = write(folder / name)
        return Case(path, truth.eeg, (14, 3, 0), False)

    return case


def bcipy(folder):
    path, signal, _, _ = write_bcipy(folder / "run", "NO")
    return Case(path, signal, (20, 2, 2))


WRITERS = {
    **{name: oddball_case(write) for name, write in layouts.TABLES.items()},
    "matlab": oddball_case(layouts.hackathon, "run.mat"),
    "bci_competition": lambda folder: Case(*layouts.competition_iii(folder / "run.mat", n_channels=2), (48, 8, 2)),
    "bcipy": bcipy,
    "ny": lambda folder: speller_case(p300dl.write_ny(SPELLER, folder / "run.npz")),
    "mne_epochs": mne_epochs,
    "rvd": rvd,
    "openvibe": lambda folder: stream_case(streams.write_ov(folder / "run.ov", NOISE, SENT)),
    "gdf": lambda folder: stream_case(streams.write_gdf(folder / "run.gdf", NOISE, SENT)),
    "bci2000": bci2000,
    "xdf": xdf,
    "mne_raw": mne_raw,
    "bnci": lambda folder: speller_case(mne_files.write_bnci_2014(folder / "run.mat", [SPELLER])),
    "openvibe_csv": lambda folder: stream_case(streams.write_openvibe_csv(folder / "run.csv", NOISE, SENT)),
    "muse": muse,
    "muse_sheet": sheet,
    "gipsa": gipsa,
    "corpus_csv": lambda folder: speller_case(corpus_csv.write(SPELLER, folder / "run.csv")),
}


def counts(recording):
    return tuple(recording.summary()[key] for key in ("n_flashes", "n_targets", "n_acts"))


def test_no_format_is_left_out():
    assert set(WRITERS) == set(FORMATS)


@pytest.fixture(scope="module", params=list(FORMATS))
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def case(kind, tmp_path_factory):
    return WRITERS[kind](tmp_path_factory.mktemp(kind))


@pytest.fixture(scope="module")
def recording(case):
    return read(case.path, **case.options)


@pytest.fixture
def copy(case, tmp_path):
    """The file, to be damaged, among intact side files."""
    return shutil.copytree(case.path.parent, tmp_path / "copy") / case.path.name


def test_the_file_is_found_once_and_recognised(kind, case):
    assert (find_recordings(case.path.parent), format_of(case.path)) == ([case.path], kind)


def test_the_signal_is_float32_microvolts_by_channel(case, recording):
    signal = recording.data[0] if recording.ready_cut else recording.data
    assert signal.dtype == np.float32 and len(signal) == len(recording.ch_names)
    np.testing.assert_allclose(signal[:, :19], case.start[:, :19], atol=0.01)
    assert recording.source == str(case.path)


def test_flashes_targets_and_acts(case, recording):
    acts = recording.acts
    assert counts(recording) == case.counts and acts.estimated != case.has_ids
    assert (np.diff(acts.sample) > 0).all() and set(acts.label) == {0, 1}
    if acts.lit.any():
        np.testing.assert_array_equal(acts.label, acts.lit[np.arange(len(acts)), acts.target])


def test_a_stated_unit_names_and_latency_are_applied(case, recording):
    names = tuple(f"E{number}" for number in range(len(recording.ch_names)))
    stated = read(
        case.path, **case.options, unit="mV", ch_names=names, display_latency=recording.display_latency + 0.25
    )
    other = read(case.path, **case.options, unit="uV")
    assert stated.ch_names == names
    np.testing.assert_allclose(stated.data, 1000 * other.data, rtol=1e-5)
    if recording.ready_cut:
        assert stated.tmin == pytest.approx(recording.tmin - 0.25)
    else:
        np.testing.assert_allclose(stated.acts.sample - recording.acts.sample, recording.sfreq / 4, atol=1)


def test_ny_loses_no_sample_flash_or_act(case, recording, tmp_path):
    p300dl.convert(case.path, tmp_path / "copy.npz", **case.options)
    back = read(tmp_path / "copy.npz")
    assert (back.ch_names, back.subject, counts(back)) == (recording.ch_names, recording.subject, counts(recording))
    assert back.sfreq == pytest.approx(recording.sfreq)
    assert_same_acts(back.acts, recording.acts, ("act", "round", "lit", "target", "label"))
    np.testing.assert_array_equal(back.data, np.hstack(recording.data) if recording.ready_cut else recording.data)
    if not recording.ready_cut:
        np.testing.assert_array_equal(back.acts.sample, recording.acts.sample)
        assert (back.breaks, back.display_latency) == (recording.breaks, recording.display_latency)


@pytest.mark.parametrize("stated", [False, True], ids=["found", "stated"])
@pytest.mark.parametrize(
    "content",
    [b"", b"\0" * 4000, np.random.default_rng(0).bytes(4000), b"<html><body>404 Not Found</body></html>\n"],
    ids=["empty", "zeros", "random", "web page"],
)
def test_a_foreign_file_is_refused_by_name(kind, case, copy, content, stated):
    copy.write_bytes(content)
    with pytest.raises(P300Error, match=copy.name):
        read(copy, format=kind if stated else None, **case.options)


@pytest.mark.parametrize("share", [0.001, 0.02, 0.37, 0.71, 0.999])
def test_a_truncated_file_is_refused_or_gives_its_intact_start(case, recording, copy, share):
    content = copy.read_bytes()
    copy.write_bytes(content[: int(share * len(content))])
    try:
        short = read(copy, **case.options)
    except P300Error as error:
        assert str(copy.parent) in str(error)
        return
    whole = recording.data[tuple(map(slice, short.data.shape))]
    np.testing.assert_array_equal(short.data, whole)
    assert set(short.acts.sample) <= set(recording.acts.sample)


REAL = {
    "speller-16": (16, {"n_channels": 10, "n_flashes": 2880, "n_targets": 480, "n_acts": 16, "n_samples": 14}),
    "speller-16-grid": (16, {"n_channels": 10, "n_flashes": 2880, "n_targets": 480, "n_acts": 16}),
    "guger-7": (14, {"n_channels": 8, "sfreq": 256, "n_flashes": 900, "n_targets": 150, "n_acts": 5}),
    "guess-the-number-21": (21, {"n_channels": 3, "sfreq": 250, "n_acts": 1, "n_candidates": 9}),
    "bi2012": (1, {"n_channels": 16, "sfreq": 128, "n_flashes": 768, "n_targets": 128, "n_acts": 8}),
    "muse": (16, {"n_channels": 4, "sfreq": 256, "n_acts": 0}),
    "bnci2015-003": (2, {"n_channels": 8, "sfreq": 256, "n_flashes": 1800, "n_targets": 300, "n_acts": 10}),
    "brainvision": (1, {"n_channels": 3, "sfreq": 1000, "n_flashes": 114, "n_targets": 16, "n_acts": 1}),
    "openvibe/speller.ov": (
        1, {"n_channels": 8, "sfreq": 250, "n_samples": 34624, "n_flashes": 288, "n_targets": 48, "n_acts": 2}
    ),
    "openvibe/speller.gdf": (1, {"n_channels": 8, "sfreq": 256, "n_flashes": 700, "n_targets": 100, "n_acts": 5}),
    "bci2000": (
        1, {"n_channels": 10, "sfreq": 256, "n_samples": 57824, "n_flashes": 1050, "n_targets": 150, "n_acts": 5}
    ),
    "xdf": (3, {"n_flashes": 0}),
}  # fmt: skip


@pytest.mark.parametrize("name", REAL)
def test_every_real_file_opens_with_its_stated_counts(real, name):
    n_files, expected = REAL[name]
    files = find_recordings(real(name))
    assert len(files) == n_files
    for file in files:
        recording = read(file, events={"objects": "1-9", "attended": 6} if name == "brainvision" else None)
        found = recording.summary() | {"n_channels": len(recording.ch_names), "n_samples": recording.data.shape[-1]}
        assert {key: found[key] for key in expected} == expected, file


def test_the_one_other_real_file_is_refused(real):
    refused = real("bi2012-17-columns")
    with pytest.raises(P300Error, match="17 .* 16"):
        read(refused)
    listed = [file for name in [*REAL, refused.name] for file in find_recordings(real(name))]
    assert set(find_recordings(refused.parent)) == set(listed)
