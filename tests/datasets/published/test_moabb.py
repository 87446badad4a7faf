"""Against MOABB's own code, where the extra is installed. The files are put in its cache, so nothing is downloaded."""

import shutil
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from mne_support import assert_same_acts, class_names, group_ids, held, speller, to_raw, write_bnci_2014
from scipy.io import savemat
from support import targets

from p300dl import P300Error, read
from p300dl.datasets.published.moabb import TRAINABLE, moabb_recordings

needs_moabb = pytest.mark.skipif(find_spec("moabb") is None, reason="the extra moabb is not installed")


@pytest.fixture
def cached(moabb_cache):
    """Gives the place in MOABB's cache of a BNCI file."""

    def place(name):
        path = moabb_cache / "MNE-bnci-data" / "~bci" / "database" / name
        path.parent.mkdir(parents=True)
        return path

    return place


@needs_moabb
def test_a_real_file_agrees_with_our_own_reader(real, cached):
    own = read(shutil.copy(real("bnci2015-003/s6.mat"), cached("003-2015/s6.mat")))
    train, test = moabb_recordings("BNCI2015_003", [6])
    np.testing.assert_allclose(np.hstack([train.data, test.data]), own.data, rtol=1e-6)
    assert_same_acts(train.acts, own.acts.take(slice(900)))
    assert (train.subject, train.acts.calibration, test.acts.calibration) == ("6", (0, 1, 2, 3, 4), ())
    assert targets(test) == targets(own)[5:]


@needs_moabb
def test_stimulus_ids_and_sessions_are_kept(cached):
    names = ["Fz", "Cz", "Pz", "Oz", "P3", "P4", "PO7", "PO8", "F3", "F4", "FCz", "C3", "C4", "CP3", "CPz", "CP4"]
    runs = [speller((target, 9), ch_names=names) for target in (1, 2)]
    write_bnci_2014(cached("009-2014/A02S.mat"), runs, scale=10)
    for session, (recording, run) in enumerate(zip(moabb_recordings("bnci2014-009", ["2"]), runs, strict=True)):
        assert recording.session == str(session)
        np.testing.assert_allclose(recording.data, run.data, rtol=1e-5)
        assert_same_acts(recording.acts, run.acts)


@needs_moabb
def test_flashes_stay_in_place_where_the_epoch_starts_before_them(cached, monkeypatch):
    from moabb.datasets import Kojima2024A

    run = speller()
    sessions = {"0": {"0": to_raw(run, class_names(run.acts), first_samp=100)}}
    monkeypatch.setattr(Kojima2024A, "data_path", lambda self, subject: [])
    monkeypatch.setattr(Kojima2024A, "_get_single_subject_data", lambda self, subject: sessions)
    (recording,) = moabb_recordings("Kojima2024A", [1])
    assert recording.acts.estimated
    assert_same_acts(recording.acts, run.acts, ("sample", "label"))


@needs_moabb
def test_ids_of_single_stimuli_are_kept(cached, monkeypatch):
    from moabb.datasets import BNCI2015_009

    speakers = np.eye(6, dtype=bool)
    run = speller((4, 1), groups=speakers)
    triggers = {"Target": held(run, 2 - run.acts.label), "Flash": held(run, group_ids(run.acts, speakers) + 2)}
    sessions = {"0": {"0": to_raw(run, triggers=triggers)}}
    monkeypatch.setattr(BNCI2015_009, "_get_single_subject_data", lambda self, subject: sessions)
    assert_same_acts(next(moabb_recordings("BNCI2015_009", [1])).acts, run.acts)


@needs_moabb
@pytest.mark.parametrize("stored", [1, 1e-6], ids=["in µV", "in volts"])
def test_bi2013a_comes_in_microvolts_whatever_its_files_hold(cached, tmp_path, monkeypatch, stored):
    from moabb.datasets import BI2013a

    run, path = speller(sfreq=512, ch_names=[f"E{n}" for n in range(16)]), tmp_path / "Session1" / "run_1.mat"
    path.parent.mkdir()
    savemat(path, {"data": np.vstack([run.data * stored, held(run, 33286 - run.acts.label.astype(int), 1)]).T})
    monkeypatch.setattr(BI2013a, "data_path", lambda self, subject: [str(path)])
    (recording,) = moabb_recordings("BI2013a", [1])
    np.testing.assert_allclose(recording.data, run.data, rtol=1e-5)
    assert_same_acts(recording.acts, run.acts, ("sample", "label"))


@needs_moabb
def test_the_trainable_sets_have_licences_that_allow_it():
    import moabb.datasets

    licences = {getattr(moabb.datasets, name)().metadata.documentation.license for name in TRAINABLE}
    assert licences <= {"CC-BY-4.0", "CC-BY-1.0", "CC0"}


@needs_moabb
@pytest.mark.parametrize(
    ("name", "subjects", "message"),
    [("BNCI2015_03", [], "Did you mean BNCI2015_0"), ("BNCI2014_001", [], "P300 tool"), ("BNCI2015_003", [11], "11")],
)
def test_a_wrong_choice_is_explained(cached, name, subjects, message):
    with pytest.raises(P300Error, match=message):
        next(moabb_recordings(name, subjects))


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "moabb.datasets", None)
    with pytest.raises(P300Error, match=r'pip install "\.\[moabb\]"'):
        next(moabb_recordings("BNCI2015_003"))
