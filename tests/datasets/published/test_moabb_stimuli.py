"""Small simulated files in each set's layout, opened through MOABB's own loader. Only its download is replaced."""

import numpy as np
import pytest
from mne_support import GROUPS, assert_same_acts, group_ids, held, speller, to_raw
from scipy.io import savemat
from streams_support import schedule, task_states, write_dat
from support import targets
from tables_support import gipsa_flashes, gipsa_matrix, write_gipsa

from p300dl.core.recordings.places import grid_positions
from p300dl.datasets.published.moabb import moabb_recordings

datasets = pytest.importorskip("moabb.datasets", reason="the extra moabb is not installed")
pytestmark = pytest.mark.usefixtures("moabb_cache")

ALPHABET = np.array(list("ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_"))


@pytest.fixture
def load(monkeypatch):
    def load(name, downloaded, subject=1):
        monkeypatch.setattr(getattr(datasets, name), "data_path", lambda *_, **__: downloaded)
        return list(moabb_recordings(name, [subject]))

    return load


def objects(n_objects, wanted, **options):
    """A run that shows one object at a time, and the object of each flash, from 1."""
    run = speller(wanted, groups=np.eye(n_objects, dtype=bool), **options)
    return run, run.acts.lit.argmax(axis=1) + 1


def firsts(run):
    return run.acts.sample[[rows.start for rows in run.acts.slices()]]


def write_brainvision(path, run, markers):
    """``markers`` are (sample, kind, text)."""
    import pybv

    path.parent.mkdir(parents=True, exist_ok=True)
    signal = {"data": run.data * 1e-6, "sfreq": run.sfreq, "ch_names": list(run.ch_names)}
    pybv.write_brainvision(**signal, fname_base=path.stem, folder_out=path.parent)
    with path.with_suffix(".vmrk").open("a") as file:
        for number, (sample, kind, text) in enumerate(sorted(markers, key=lambda marker: marker[0]), 2):
            file.write(f"Mk{number}={kind},{text},{sample + 1},1,0\n")
    return path


def stimuli(samples, codes):
    return [(sample, "Stimulus", f"S{code:3}") for sample, code in zip(samples, codes, strict=True)]


def test_cattan2019_has_whole_acts_its_latency_and_its_condition(load, tmp_path):
    onsets, label, first_flashes = gipsa_flashes(n_acts=12, n_rounds=5)
    folders = [tmp_path / f"subject_01_{condition}.mat" for condition in ("VR", "PC")]
    for folder in folders:  # MOABB keeps each file in a folder of its name
        write_gipsa(folder / f"0123abcd-{folder.name}", gipsa_matrix(22, onsets, label, first_flashes))
    in_vr, at_pc = load("Cattan2019_VR", list(map(str, folders)))
    for recording, condition, latency in ((in_vr, "VR", 0.117), (at_pc, "PC", 0.038)):
        assert (recording.subject, recording.condition, recording.display_latency) == ("1", condition, latency)
        assert (len(recording.acts.slices()), recording.acts.round.max()) == (12, 4)
        np.testing.assert_array_equal(recording.acts.sample, onsets + round(512 * latency))


@pytest.mark.parametrize("name", ["BI2014a", "BI2015b"])
def test_brain_invaders_has_its_rounds_and_acts(load, tmp_path, name, caplog):
    onsets, label, first_flashes = gipsa_flashes(n_acts=3, n_rounds=2)
    matrix, file = gipsa_matrix(19, onsets, label, first_flashes), tmp_path / "group_01_s1.mat"
    if name == "BI2014a":
        write_gipsa(file, matrix)
    else:
        savemat(file, {"mat_data": np.hstack([matrix[:, :1], np.tile(matrix[:, 1:17], 4), matrix[:, 17:18]])})
    (recording,) = load(name, [str(file)])
    assert recording.acts.round.tolist() == np.repeat([0, 1] * 3, 12).tolist()
    assert "fit none" not in caplog.text
    np.testing.assert_array_equal(recording.acts.label, label)


def test_mainsah2025_has_its_symbols_and_their_places(load, tmp_path):
    import edfio

    run = speller((7, 8), n_rounds=2)
    states = {f"{name}_{at // 6 + 1}_{at % 6 + 1}": held(run, run.acts.lit[:, at]) for at, name in enumerate(ALPHABET)}
    states |= {"StimulusType": held(run, run.acts.label), "StimulusBegin": held(run, np.ones(len(run.acts)))}
    signals = [
        edfio.EdfSignal(values.astype(float), 256, label=f"EEG_{name}", physical_dimension="uV")
        for name, values in zip(run.ch_names, run.data, strict=True)
    ]
    signals += [edfio.EdfSignal(line, 256, label=name, physical_range=(-32768, 32767)) for name, line in states.items()]
    edfio.Edf(signals).write(file := tmp_path / "L_01_SE002_RC_Train01.edf")
    (recording,) = load("Mainsah2025_L", [str(file)])
    assert (recording.subject, recording.session, recording.condition) == ("1", "2", "RC")
    assert_same_acts(recording.acts, run.acts)
    np.testing.assert_array_equal(recording.acts.positions, grid_positions(6, 6))


def test_speier2017_has_its_grid_and_each_run_its_own_file(load, moabb_cache):
    (folder := moabb_cache / "MNE-speier2017-data").mkdir()
    grid = {"intlist NumMatrixRows": "1 6 6 0 %", "intlist NumMatrixColumns": "1 6 6 1 %", "int SamplingRate": "256Hz"}
    for number, text in enumerate(([3, 20], [9, 35]), 1):
        flashes = schedule(text)
        signal = np.random.default_rng(number).normal(0, 10, (32, flashes[-1][0] + 300))
        write_dat(folder / f"Subject_1_FF{number}.dat", signal, task_states(flashes, signal.shape[1]), grid)
    recordings = load("Speier2017", str(folder))
    assert [targets(recording) for recording in recordings] == [[3, 20], [9, 35]]
    assert recordings[0].ch_names[:2] == ("Fz", "FC1")
    np.testing.assert_array_equal(recordings[0].acts.positions, grid_positions(6, 6))


def test_huebner_has_its_symbols_and_places_without_the_blanks(load, tmp_path):
    cells = np.arange(42).reshape(6, 7)
    lines = np.array([np.isin(np.arange(42), line) for line in (*cells, *cells.T)])
    run = speller((8, 33), groups=lines, sfreq=1000, n_rounds=2)
    markers = stimuli([run.acts.sample[-1] + 500], [10])
    for flash, (sample, lit, target) in enumerate(zip(run.acts.sample, run.acts.lit, run.acts.target, strict=True)):
        codes = [21, *(cell + 1 + (100 if cell == target else 200) for cell in np.flatnonzero(lit))]
        markers += stimuli(sample - 20 + np.arange(len(codes)), codes)
        markers += [(sample, "Optic", "O  1")] * (flash != 5)  # the sensor missed one
    (recording,) = load(
        "Huebner2017", [str(write_brainvision(tmp_path / "matrixSpeller_Block1_Run1.vhdr", run, markers))]
    )
    acts = recording.acts
    assert [acts.candidates[target] for target in targets(recording)] == ["F", "Z"]
    assert (len(acts), len(acts.candidates), acts.estimated) == (len(run.acts) - 1, 32, False)
    assert acts.positions[targets(recording)].tolist() == [[1, 1], [5, 4]]
    np.testing.assert_allclose(recording.data[:, acts.sample[0]], run.data[:, run.acts.sample[0]], atol=1e-3)


def test_chailloux2020_has_its_cued_acts(load, moabb_cache):
    run, shown = objects(4, (2, 0, 3))
    markers = stimuli(run.acts.sample, shown) + stimuli(firsts(run) - 200, [103, 101, 104]) + stimuli([9], [200])
    person = moabb_cache / "MNE-chailloux2020-data" / "sub-01"
    markers = [(sample, kind, text[1:].strip()) for sample, kind, text in markers]
    write_brainvision(person / "ses-01" / "eeg" / "sub-01_ses-01_task-cnos_run-4_eeg.vhdr", run, markers)
    assert_same_acts(load("Chailloux2020", str(person))[0].acts, run.acts)


def test_kojima2024a_has_one_act_for_each_run(load, tmp_path):
    run, shown = objects(3, (1,), ch_names=("Fz", "Cz", "vEOG", "hEOG"))
    markers = stimuli(run.acts.sample, np.array([0, 2, 8, 32])[shown]) + stimuli(run.acts.sample + 9, shown * 0 + 1)
    file = write_brainvision(tmp_path / "sub-A_task-mid_run-1_eeg.vhdr", run, markers)
    assert_same_acts(load("Kojima2024A", [file])[0].acts, run.acts)


def test_kojima2024b_has_its_trials(load, tmp_path):
    run, shown = objects(4, (3, 1), ch_names=("Fz", "Cz", "vEOG", "hEOG"))
    markers = stimuli(run.acts.sample, 100 + shown + 10 * run.acts.label) + stimuli(run.acts.sample + 9, shown)
    file = write_brainvision(tmp_path / "sub-A_task-2stream_run-1_eeg.vhdr", run, markers)
    assert_same_acts(load("Kojima2024B", [file])[0].acts, run.acts)


def test_lee2024_has_its_blocks_and_marks_those_of_training(load, moabb_cache):
    (folder := moabb_cache / "MNE-lee2024erp-data" / "TV" / "Dat_sub01").mkdir(parents=True)
    runs = {}
    for seed, phase in enumerate(("Testing", "Training")):
        run, shown = objects(4, (seed + 1,), sfreq=500, ch_names=tuple(map(str, range(31))), seed=seed)
        runs[phase] = run
        trigger = held(run, shown, 1)
        trigger[[100, 200, 1400, -300]] = 11, seed + 2, 12, 13
        savemat(folder / f"sub01_{phase}1.mat", {"sig_vec": run.data, "trigger": trigger})
    testing, training = load("Lee2024_TV", str(folder))
    assert_same_acts(testing.acts, runs["Testing"].acts)
    assert_same_acts(training.acts, runs["Training"].acts)
    assert (testing.acts.calibration, training.acts.calibration) == ((), (0,))


def test_epflp300_has_its_images(load, tmp_path):
    run, shown = objects(6, (4,), sfreq=2048, ch_names=tuple(map(str, range(34))))
    clock = [[2006, 1, 1, 12, 0, 1 + flash / 8] for flash in range(len(shown))]
    (file := tmp_path / "session1" / "run.mat").parent.mkdir()
    signal = np.pad(run.data.astype(float), ((0, 0), (0, 9)))
    savemat(file, {"data": signal, "stimuli": shown, "events": clock, "target": 5})
    assert_same_acts(load("EPFLP300", [str(file)])[0].acts, run.acts, ("act", "round", "lit", "target"))


def test_simoes2020_has_its_blocks(load, moabb_cache):
    person = moabb_cache / "MNE-Simoes2020-data" / "BCIAUT_P300" / "SBJ01"
    runs = {"train": objects(8, (5, 0), n_rounds=10), "test": objects(8, (2, 2, 7), n_rounds=3)}
    for phase, (run, shown) in runs.items():
        (folder := person / "S01" / phase.title()).mkdir(parents=True)
        savemat(folder / f"{phase}Data.mat", {"data": np.random.default_rng(0).normal(0, 10, (8, 350, len(shown)))})
        np.savetxt(folder / f"{phase}Events.txt", shown, "%d")
        np.savetxt(folder / f"{phase}Targets.txt", run.acts.label, "%d")
    (person / "S01" / "Test" / "runs_per_block.txt").write_text("3\n")
    training, testing = load("Simoes2020", str(person))
    assert (targets(training), targets(testing), training.acts.calibration) == ([5, 0], [2, 2, 7], (0, 1))


def test_guttmann_flury2025_has_the_grid_that_its_cues_show(load, moabb_cache):
    import edfio

    run = speller((7, 20))
    (folder := moabb_cache / "MNE-guttmannflury2025-data" / "P3004L" / "S01" / "Sess01").mkdir(parents=True)
    signals = zip(run.ch_names, run.data.astype(float), strict=True)
    bdf = edfio.Bdf([edfio.BdfSignal(line, 256, label=name, physical_dimension="uV") for name, line in signals])
    bdf.write(folder / "P3004L011.bdf")
    cues = [(sample - 300, f"Letter {letter} in HU") for sample, letter in zip(firsts(run), "HU", strict=True)]
    for flash, (sample, group) in enumerate(zip(run.acts.sample, group_ids(run.acts), strict=True)):
        cues += [(sample + frame, f"Seq{flash}: {', '.join(ALPHABET[GROUPS[group - 1]])}") for frame in (0, 4)]
    rows = "".join(f'{sample / 256},"{cue}"\n' for sample, cue in sorted(cues))
    (folder / "P3004L011_sync.csv").write_text(f"Time,Cues\n{rows}")
    (recording,) = load("GuttmannFlury2025_P300", str(folder.parent))
    assert_same_acts(recording.acts, run.acts)
    np.testing.assert_array_equal(recording.acts.positions, grid_positions(6, 6))


def test_romani2025_has_its_calibration_in_acts_of_ten_rounds(load, tmp_path, monkeypatch):
    import mne_bids

    run, shown = objects(10, (0,), n_rounds=62, sfreq=250)
    raw = to_raw(run, shown, triggers={"STI": held(run, shown, 1)})
    place = mne_bids.BIDSPath("P01", "0cb", "ERP", datatype="eeg", root=tmp_path / "bids")
    names = {str(number): number for number in range(1, 11)}
    mne_bids.write_raw_bids(raw, place, event_id=names, format="EDF", allow_preload=True, verbose="error")
    monkeypatch.setattr(
        datasets.RomaniBF2025ERP, "_ensure_data_downloaded", lambda self: setattr(self, "data_folder", str(place.root))
    )
    (recording,) = load("RomaniBF2025ERP", str(place.root), subject=0)
    assert targets(recording)[:6] == [0] * 6 and not recording.acts.estimated
    np.testing.assert_array_equal(recording.acts.round[:600], np.arange(600) // 10 % 10)


def test_a_list_of_stimuli_that_does_not_fit_is_never_used(load, moabb_cache, caplog):
    run, shown = objects(8, (5, 0), n_rounds=10)
    (folder := moabb_cache / "MNE-Simoes2020-data" / "BCIAUT_P300" / "SBJ01" / "S01" / "Train").mkdir(parents=True)
    shorter = np.random.default_rng(0).normal(0, 10, (8, 350, len(shown) - 8))
    savemat(folder / "trainData.mat", {"data": shorter})
    np.savetxt(folder / "trainEvents.txt", shown, "%d")
    np.savetxt(folder / "trainTargets.txt", run.acts.label, "%d")
    assert load("Simoes2020", str(folder.parents[1]))[0].acts.estimated
    assert "fit none of the lists of stimuli" in caplog.text
