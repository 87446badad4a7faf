import numpy as np
import pytest
from mne_support import assert_same_acts, speller, write_bnci_2014, write_bnci_2015
from scipy.io import savemat
from support import targets

from p300dl import P300Error, read
from p300dl.formats.known import format_of


@pytest.mark.parametrize("subject", [6, 9])
def test_the_source_agrees_with_its_ny_form(real, subject):
    source = read(real(f"bnci2015-003/s{subject}.mat"))
    train, test = (read(real(f"guger-7/subject_0{subject}_session_0{session}.npz")) for session in (1, 2))
    np.testing.assert_allclose(source.data, np.hstack([train.data, test.data]), atol=1e-3)
    assert (source.subject, source.ch_names, source.breaks) == (str(subject), train.ch_names, (train.data.shape[1],))
    assert_same_acts(source.acts.take(slice(900)), train.acts)
    assert_same_acts(source.acts.take(slice(900, None)), test.acts, ("round", "lit", "target", "label"))
    np.testing.assert_array_equal(source.acts.sample[900:] - source.breaks[0], test.acts.sample)
    assert source.acts.calibration == (0, 1, 2, 3, 4)
    assert "".join(source.acts.candidates[target] for target in targets(source)) == "LUKASWATER"


def test_single_symbols(tmp_path):
    symbols = np.eye(36, dtype=bool)
    train, test = speller((3, 35), groups=symbols), speller((0,), groups=symbols)
    recording = read(write_bnci_2015(tmp_path / "s1.mat", train, test, symbols))
    assert (targets(recording), recording.acts.calibration) == ([3, 35, 0], (0, 1))
    assert_same_acts(recording.acts.take(recording.acts.act < 2), train.acts)


@pytest.mark.parametrize("kinds", [("Row", "Col"), ("Col", "Row")])
def test_set_008_tells_rows_from_columns_by_their_names(tmp_path, kinds):
    original = speller((8, 22))
    recording = read(write_bnci_2014(tmp_path / "A03.mat", [original], kinds=kinds))
    assert (recording.subject, recording.ch_names, recording.breaks) == ("3", original.ch_names, ())
    np.testing.assert_array_equal(recording.data, original.data)
    assert_same_acts(recording.acts, original.acts)


@pytest.mark.parametrize("as_cells", [True, False])
def test_set_009_is_scaled_down_and_its_sessions_joined(tmp_path, as_cells):
    runs = [speller((target,), seed=target) for target in (1, 2, 3)]
    recording = read(write_bnci_2014(tmp_path / "A10S.mat", runs, scale=10, as_cells=as_cells))
    np.testing.assert_allclose(recording.data, np.hstack([run.data for run in runs]), rtol=1e-5)
    assert (recording.subject, targets(recording), len(recording.breaks)) == ("10", [1, 2, 3], 2)


def test_a_plain_matrix_is_left_to_other_formats(tmp_path):
    savemat(tmp_path / "a.mat", {"data": np.zeros((100, 22))})
    assert format_of(tmp_path / "a.mat") == "gipsa"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"data": {"X": np.zeros((9, 2)), "y": 1, "fs": 250}}, r"no signal. It holds data.X \(9×2\)"),
        ({"s1": {"train": np.zeros((9, 20)), "test": np.zeros((9, 20))}}, r"shape \(9, 20\), which is no signal"),
        ({"s1": {"train": np.eye(11, 40) * 99, "test": np.zeros((11, 40))}}, "stimulus ids run from 99 to 99"),
    ],
)
def test_another_layout_is_refused(tmp_path, content, message):
    savemat(tmp_path / "a.mat", content)
    with pytest.raises(P300Error, match=message):
        read(tmp_path / "a.mat")
