"""Pooled data sets, recordings in memory, and weights to start from."""

import csv
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import QUICK, all_logits, cli

import p300dl
from p300dl import P300Error
from p300dl.decoding.provenance import seen_among
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.data import load_data
from p300dl.experiments.evaluation.protocols import make_plan
from p300dl.experiments.report.headline import answer, flags


def person(seed, subject, channels=slice(None), n_acts=4):
    one = p300dl.simulate(seed, n_acts=n_acts, n_rounds=3)
    return replace(one, subject=str(subject), data=one.data[channels], ch_names=one.ch_names[channels])


@pytest.fixture(scope="module")
def labs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labs")
    for number in (1, 2):
        p300dl.write_ny(person(number, number), folder / "adults" / f"{number}.npz")
    for number in (1, 2, 3):
        p300dl.write_ny(person(10 + number, number, slice(3)), folder / "children" / f"{number}.npz")
    return folder


def people_of(*overrides):
    return load_data(check(compose(["dataset=files", *overrides]))).people


def test_pooled_sets_keep_their_people_and_get_results_of_their_own(labs, quick_train):
    paths = f"dataset.path=[{labs / 'adults'},{labs / 'children'}]"
    result = quick_train("dataset=files", paths, "protocol=cross_subject", "protocol.folds=2", "protocol.curve=[]")
    metrics, split = result.metrics, json.loads((result.output_dir / "split.json").read_text())
    assert list(metrics["subjects"]) == ["adults/1", "adults/2", "children/1", "children/2", "children/3"]
    assert split["trained_on"]["fold-0"] == ["adults/2", "children/2"]
    for name, own in metrics["sets"].items():
        aucs = [figures["auc"] for person, figures in metrics["subjects"].items() if person.startswith(name)]
        assert (own["auc"], len(own["people"])) == (pytest.approx(np.mean(aucs)), len(aucs))
    assert (list(metrics["sets"]), metrics["dataset"]) == (["adults", "children"], "adults + children")
    assert any(note.startswith("Only the channels in common are used") for note in metrics["notes"])
    assert any("on children (chance" in sentence for sentence in answer(metrics))
    assert len(p300dl.load_model(result.output_dir / "subjects/adults_1/model.onnx").signal.channels) == 3
    assert (result.output_dir / "tables" / "sets.csv").read_text().count("\nchildren,") == 1


@pytest.mark.parametrize("path", ["{0}", "[{0}/adults,{0}/children]"])
@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ("dataset.subjects=[1,3]", "adults/1 children/1 children/3"),
        ("dataset.exclude=[children/2-3]", "adults/1 adults/2 children/1"),
        ("dataset.same_people=true", "1 2 3"),
    ],
)
def test_people_are_chosen_by_id_or_by_set_and_id(labs, path, choice, expected):
    assert [one.id for one in people_of(f"dataset.path={path.format(labs)}", choice).members] == expected.split()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            "dataset.path=[{0}/adults,{0}/children] dataset.exclude=[adults/3]",
            "names adults/3, but the people are adul",
        ),
        ("dataset.path=[{0}/adults,{0}/adults/]", "lists .*adults twice"),
        ("dataset.path=[{0}/adults,{0}/adults/1.npz]", "lists .*1.npz twice"),
        ("dataset.path=[{0}/adults,{{path:{0}/children,ch_names:[T7,T8,Iz]}}]", "none is in both"),
        ("dataset.path=[]", "a list of one or more"),
    ],
)
def test_a_pool_that_cannot_work_says_why(labs, options, message):
    with pytest.raises(P300Error, match=message):
        people_of(*options.format(labs).split())


@pytest.mark.parametrize(
    "change",
    [
        lambda one: one,
        lambda one: replace(one, subject="99", data=np.round(one.data * 10) / 7),
        lambda one: replace(one, session="2", acts=one.acts.take(one.acts.act < 2)),
    ],
    ids=["as it is", "in another unit, of another person", "its first acts, as a later session"],
)
def test_a_copy_of_a_recording_is_left_out_and_the_report_says_so(quick_train, change):
    recordings = [person(1, 1), person(2, 2)]
    clean = quick_train("export=false", recordings=recordings).metrics
    result = quick_train(
        "export=false", recordings=[replace(change(recordings[0]), source="a longer name"), *recordings]
    )
    assert (clean["copies"], result.metrics["subjects"]) == ([], clean["subjects"])
    assert "is a copy of" in (result.output_dir / "report.html").read_text(encoding="utf-8")
    assert "COPY" in flags(result.metrics)[1]


def test_no_real_act_is_taken_for_a_copy_and_the_renumbered_set_is_one(real):
    assert [p300dl.load_people(real(name)).copies for name in ("guger-7", "muse")] == [[], []]
    file = "subject_01_session_01-epo.fif"
    people = p300dl.load_people({name: real(name) / file for name in ("speller-16", "speller-16-grid")})
    assert (len(people.members), len(people.copies)) == (1, 1)


@pytest.mark.parametrize(("name", "more"), [("speller-16", []), ("speller-16-grid", ["dataset.channels=[Cz,Pz,Oz]"])])
def test_a_run_on_the_people_behind_the_starting_constants_says_so(real, quick_train, name, more):
    file = real(name) / "subject_02_session_01-epo.fif"
    metrics = quick_train(
        "dataset=files", f"dataset.path={file}", "protocol.test_acts=1", "export=false", *more
    ).metrics
    assert flags(metrics)[0].startswith("People 2 were SEEN in training the constants")


@pytest.mark.skipif(os.name != "posix", reason="Windows has no modes")
def test_cached_epochs_and_personal_models_are_private(quick_train):
    folder = quick_train(recordings=[person(31, 1)]).output_dir
    files = [folder / "model.onnx", folder / "model.ckpt", folder / "subjects/1/model.onnx"]
    files += Path(os.environ["P300DL_CACHE"], "epochs").iterdir()
    assert len(files) > 4 and {file.stat().st_mode & 0o777 for file in files} == {0o600}


def test_places_and_times_reach_a_runs_acts_also_from_the_cache(real):
    file = real("speller-16") / "subject_01_session_01-epo.fif"
    plain, placed = (
        people_of(f"dataset.path={file}", *more).members[0].acts[0] for more in ([], ["dataset.grid=[6,6]"])
    )
    assert (plain.store, plain.positions, placed.positions[8].tolist()) == (placed.store, None, [2, 1])
    act = p300dl.load_people(person(1, 1)).members[0].acts[0]
    np.testing.assert_allclose(act.times, (act.sample - act.sample[0]) / person(1, 1).sfreq)


@pytest.mark.parametrize("more", [[], ["trainer.finetune=true"]])
def test_a_network_that_takes_the_electrodes_places_trains_on_each_sets_own_channels(quick_train, more):
    recordings = {
        "wide": [person(1, 1), person(2, 2)],
        "back": [person(3, 1, slice(3, None)), person(4, 2, slice(3, None))],
    }
    recordings["front"] = [person(5, 1, slice(3))]  # it shares no electrode with the back
    options = ["model=scalp", "protocol=cross_subject", "protocol.folds=2", "protocol.curve=[]", "baselines=[lda]"]
    options += ["trainer.max_epochs=2", "trainer.members=1", f"export={not more}", *more]
    result = quick_train(*options, recordings=recordings)
    assert list(result.metrics["sets"]) == ["wide", "back", "front"] and result.metrics["mean"]["auc"] > 0.6
    assert any("keeps all of its channels: 3, 5, 8" in note for note in result.metrics["notes"])
    with (result.output_dir / "predictions_flashes.csv").open(encoding="utf-8") as file:
        flashes = list(csv.DictReader(file))
    for name, (first, *_) in () if more else recordings.items():
        model = p300dl.load_model(result.output_dir / f"subjects/{name}_1/model.onnx")
        assert model.signal.channels == tuple(first.ch_names)
        expected = [float(row["logit"]) for row in flashes if row["subject"] == f"{name}/1"]
        np.testing.assert_allclose(all_logits(p300dl.decode(model, first, adapt=False)[1:]), expected, atol=1e-3)


def test_a_set_of_single_acts_is_not_left_out_of_a_pools_test():
    memory = {"many": [person(n, n) for n in (1, 2, 3)], "single": [person(4, 1, n_acts=1)]}
    settings = check(compose(["dataset=memory"]))
    plan = make_plan(settings, load_data(settings, memory))
    assert (plan.protocol, sum(len(fold.splits) for fold in plan.folds)) == ("cross_subject", 4)


def test_files_of_one_folder_are_one_set(labs):
    people = people_of(f"dataset.path=[{labs}/children/1.npz,{labs}/children/3.npz]")
    assert [(one.id, one.data_set) for one in people.members] == [("1", ""), ("3", "")]


def test_recordings_in_memory_train_as_their_files_do(labs, quick_train):
    from_files = quick_train("dataset=files", f"dataset.path={labs / 'adults'}", "export=false").metrics
    recordings = [p300dl.read(labs / "adults" / f"{number}.npz") for number in (1, 2)]
    result = quick_train(recordings=iter(recordings))
    assert result.metrics["mean"]["methods"] == from_files["mean"]["methods"]
    assert p300dl.load_model(result.output_dir / "subjects" / "1" / "model.onnx").about["dataset"] == "memory"
    with pytest.raises(P300Error, match="Give them again"):
        p300dl.train(config=result.output_dir / "config.yaml")


@pytest.mark.parametrize(
    ("overrides", "recordings", "message"),
    [
        ((), [np.zeros(3)], "from_mne or from_arrays"),
        ((), [], "one recording or more"),
        (("dataset=demo",), person(0, 1), "both say what to train on"),
        ((person(0, 1),), None, "recordings="),
    ],
)
def test_wrong_data_in_memory_is_explained(quick_train, overrides, recordings, message):
    with pytest.raises(P300Error, match=message):
        quick_train(*overrides, recordings=recordings)


def test_a_persons_thresholds_are_their_own_and_the_runs_idle_prior_is_exported(quick_train, monkeypatch):
    exported = []

    def checked_onnx(model, path, windows):
        exported.append((path.parent.name, model))
        return b"", 0.0

    monkeypatch.setattr("p300dl.training.export.checked_onnx", checked_onnx)
    for numbers in ((1, 2), (1,)):
        quick_train("protocol=within_subject", "decision.idle_prior=0.05", recordings=[person(n, n) for n in numbers])
    with_another, alone = ([act.logits for act in model.reference()] for name, model in exported if name == "1")
    np.testing.assert_array_equal(np.concatenate(with_another), np.concatenate(alone))
    assert {model.idle_prior for _, model in exported} == {0.05}


def test_each_model_lists_the_acts_that_it_was_fitted_on(run):
    people = load_data(check(compose(file=run.output_dir / "config.yaml"))).people.members
    final, own = (
        p300dl.load_model(run.output_dir / name) for name in ("model.onnx", "subjects/simulated-1/model.onnx")
    )
    assert [len(seen_among(final.about, one.acts)) for one in people] == [7] * 4
    assert [len(seen_among(own.about, one.acts)) for one in people] == [5, 0, 5, 5]


def test_a_checkpoint_is_a_source_like_its_onnx_file_and_seen_acts_are_marked(run, quick_train):
    recordings = [p300dl.simulate(number, n_acts=7, n_rounds=6) for number in (0, 8)]
    options = ("protocol=cross_dataset", "protocol.curve=[]", "protocol.test_acts=2")
    results = []
    for name, given in (("model.ckpt", recordings), ("model.onnx", recordings[1:])):
        result = quick_train(*options, f"protocol.source={run.output_dir / name}", recordings=given)
        decided = p300dl.decode(result.output_dir / "subjects/simulated-9/model.onnx", recordings[1], adapt=False)
        results.append((result.metrics, all_logits(decided)))
    (marked, first), (clean, second) = results
    np.testing.assert_allclose(first, second, atol=2e-3)
    assert [marked["seen_by_start"][key] for key in ("acts", "of", "people")] == [2, 4, ["simulated-1"]]
    assert flags(marked)[1].startswith("2 of the 4 test acts were SEEN")
    assert (clean["seen_by_start"], "SEEN" in " ".join(flags(clean))) == (None, False)


def test_anycap_is_a_source_for_any_channels(quick_train):
    recordings = {"wide": p300dl.simulate(1, n_acts=4, strength=2), "narrow": person(2, 1, slice(5))}
    options = ("protocol=cross_dataset", "protocol.source=anycap", "protocol.curve=[]")
    for more, n_channels in (((), 5), (("dataset.channels=[Cz,Pz,P3]",), 3)):
        result = quick_train(*options, *more, recordings=recordings)
        own = p300dl.load_model(result.output_dir / "subjects/narrow_1/model.onnx")
        assert (len(own.signal.channels), result.metrics["sets"]["wide"]["auc"] > 0.7) == (n_channels, True)
    assert answer(result.metrics)[0].startswith("The personal head of anycap, without a network, chose right")
    assert result.metrics["seen_by_start"] is None


def test_anycap_is_a_source_for_coarse_ready_cut_epochs(real, quick_train):
    file = real("speller-16") / "subject_01_session_01-epo.fif"
    options = ("protocol=cross_dataset", "protocol.source=anycap", "protocol.curve=[]", "protocol.test_acts=3")
    result = quick_train("dataset=files", f"dataset.path={file}", *options)
    assert (result.metrics["mean"]["auc"] > 0.65, result.metrics["export"]["written"]) == (True, True)


def test_anycaps_priors_can_start_a_run(quick_train):
    options = ("protocol.calibration_acts=1", "protocol=within_subject", "export=false")
    recordings = [p300dl.simulate(1, n_acts=4, n_rounds=4)]
    plain, started = (
        quick_train(*options, *more, recordings=recordings) for more in ((), ["trainer.init_from=anycap"])
    )
    assert started.metrics["mean"]["auc"] > plain.metrics["mean"]["auc"]


def test_training_on_from_weights_that_saw_the_test_is_marked(run, tmp_path, capsys, no_plots):
    options = [*QUICK, "dataset.n_people=1", "trainer.max_epochs=1", f"output_dir={tmp_path}"]
    status, printed, error = cli(capsys, "train", *options, f"trainer.init_from={run.output_dir / 'model.ckpt'}")
    assert (status, "2 of the 2 test acts were SEEN" in printed) == (0, True), error
    assert "were SEEN" in (tmp_path / "report.html").read_text(encoding="utf-8")
    inherited = p300dl.load_model(run.output_dir / "model.onnx").about["seen_acts"]
    assert p300dl.load_model(tmp_path / "subjects/simulated-1/model.onnx").about["seen_acts"] == inherited
    assert "is in output_dir" in cli(capsys, "train", *options, f"trainer.init_from={tmp_path / 'model.ckpt'}")[2]


@pytest.mark.parametrize("option", ["head=none", "trainer.finetune=true"])
def test_a_network_is_tuned_on_one_act_of_calibration(quick_train, option):
    options = ["protocol=cross_subject", "protocol.calibration_acts=1", "protocol.curve=[]", "export=false"]
    metrics = quick_train(*QUICK, "trainer.members=1", *options, option).metrics
    assert metrics["training"]["fits"] == 5  # two folds and the last fit, and one for each person
    assert metrics["mean"]["auc"] > 0.55


def test_epochs_of_different_lengths_fit_together_or_the_error_names_the_keys(as_epochs, quick_train):
    long, short = as_epochs(person(1, 1), 0.8), as_epochs(person(2, 1), 0.5, every=8)
    result = quick_train("protocol=within_subject", recordings={"raw": person(3, 1), "long": long, "short": short})
    assert any("frontend.tmax=0.5" in note for note in result.metrics["notes"])
    assert len(p300dl.decode(result.output_dir / "subjects/short_1/model.onnx", short)) == 4
    assert p300dl.load_people([long, short]).frontend.tmax == pytest.approx(0.5, abs=0.03)
    for recordings in (iter([long, short]), [short, replace(long, tmin=0.55)]):
        with pytest.raises(P300Error, match="frontend.tmin.*frontend.tmax"):
            p300dl.load_people(recordings)
