"""P300Classifier in scikit-learn and MOABB."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import check_array
from sklearn.utils.estimator_checks import parametrize_with_checks

import p300dl
from p300dl import P300Classifier, P300Error
from p300dl.experiments import classifier

STANDARD8 = ["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"]
SMALL = {"sfreq": 250, "model": "conv1d", "members": 1, "max_epochs": 3}


class OnTables(P300Classifier):
    """scikit-learn's checks make 2-D data only. Here each column becomes a channel that holds one wave of its size."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags

    @staticmethod
    def _epochs(X):
        return check_array(X, dtype=float, ensure_all_finite=False)[..., None] * np.array([1.0, 3.0, -1.0])

    def fit(self, X, y=None):
        return super().fit(self._epochs(X), y)

    def decision_function(self, X):
        return super().decision_function(self._epochs(X))


@parametrize_with_checks([OnTables(sfreq=32, model="lda")])
def test_scikit_learns_check(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def flashes():
    recording = p300dl.simulate(n_acts=12, n_rounds=8, strength=2)
    signal = mne.filter.filter_data(recording.data.astype(float), 250, 1, 20, verbose="error")
    acts = recording.acts
    return np.stack([signal[:, onset : onset + 200] for onset in acts.sample]), acts.label.astype(int), acts


@pytest.fixture(scope="module")
def halves(flashes):
    X, y, acts = flashes
    return X[acts.act < 8], y[acts.act < 8], X[acts.act >= 8], y[acts.act >= 8]


@pytest.fixture(scope="module")
def fitted(halves):
    return P300Classifier(**SMALL).fit(*halves[:2])


def as_mne(X, y, metadata=None):
    events = np.column_stack([250 * np.arange(len(y)), 0 * y, y + 1])
    info, names = mne.create_info(STANDARD8, 250, "eeg"), {"NonTarget": 1, "Target": 2}
    return mne.EpochsArray(X * 1e-6, info, events, event_id=names, metadata=metadata, verbose="error")


def test_labels_alone_give_useful_probabilities_that_survive_pickling(fitted, halves):
    *_, X, y = halves
    chances = fitted.predict_proba(X)
    assert roc_auc_score(y, chances[:, 1]) > 0.85
    assert log_loss(y, chances) < 0.8 * log_loss(y, np.tile(fitted.priors_, (len(y), 1)))
    np.testing.assert_array_equal(fitted.predict(X), chances.argmax(axis=1))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict_proba(X), chances)


def test_volts_microvolts_and_mne_epochs_give_the_same_result(fitted, halves):
    X, y, later, labels = halves
    expected = fitted.decision_function(later)
    np.testing.assert_allclose(fitted.decision_function(later * 1e-6), expected, atol=1e-4)
    in_volts = P300Classifier(**(SMALL | {"sfreq": None})).fit(as_mne(X, y))
    reordered = as_mne(later, labels).reorder_channels(STANDARD8[::-1])
    for given in (later * 1e-6, reordered):
        np.testing.assert_allclose(in_volts.decision_function(given), expected, atol=1e-3)


def test_the_rarer_class_is_the_target_whatever_its_name_or_place(halves):
    X, y, later, labels = halves
    order = np.argsort(y, kind="stable")
    named = P300Classifier(250, STANDARD8, "standard8").fit(X[order], np.where(y, "hit", "miss")[order])
    assert named.classes_.tolist() == ["hit", "miss"]
    assert roc_auc_score(labels, named.predict_proba(later)[:, 0]) > 0.8


def test_acts_are_used_from_columns_a_table_or_metadata(flashes, monkeypatch):
    X, y, acts = flashes
    seen, run_fold = [], classifier.run_fold
    monkeypatch.setattr(classifier, "run_fold", lambda job: seen.extend(job.fold.population.values()) or run_fold(job))
    order, own = np.random.default_rng(0).permutation(len(y)), P300Classifier(250, model="none")
    lit = [" ".join(map(str, np.flatnonzero(row))) for row in acts.lit]
    metadata = pd.DataFrame({"act": acts.act, "round": acts.round, "lit": lit})
    own.fit(X[order], y[order], acts=acts.act[order], lit=acts.lit[order], rounds=acts.round[order])
    own.fit(X, y, acts=acts)
    own.fit(as_mne(X, y, metadata), y)
    expected = [(int(acts.target[rows.start]), 8) for rows in acts.slices()]
    assert [[(act.target, act.n_rounds) for act in given] for given in seen] == [expected] * 3


def test_it_works_in_a_pipeline_and_a_grid_search(flashes):
    X, y, acts = flashes
    pipeline = make_pipeline(FunctionTransformer(lambda X: X[:, :6]), P300Classifier(**SMALL))
    search = GridSearchCV(pipeline, {"p300classifier__model": ["none", "mlp"]}, scoring="roc_auc", cv=2, refit=False)
    search.fit(X, y, p300classifier__acts=acts.act, p300classifier__lit=acts.lit)
    assert search.cv_results_["mean_test_score"].min() > 0.75
    scores = cross_val_score(P300Classifier(model="lda"), as_mne(X[:200], y[:200]), y[:200], scoring="roc_auc", cv=2)
    assert scores.min() > 0.6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sfreq": None}, "sfreq is None"),
        ({"ch_names": ["Cz"]}, "one name for each of the 8 channels"),
        ({"model": "eegnt"}, "Did you mean eegnet"),
        ({"model": "ATCnet"}, "Did you mean ATCNet"),
        ({"overrides": ["dataset=rvd"]}, "The group in overrides is 'dataset'"),
        ({"model": "standard8"}, "cannot take effect"),
    ],
)
def test_a_mistake_is_both_kinds_of_error(halves, options, message):
    with pytest.raises(P300Error, match=message) as caught:
        P300Classifier(**(SMALL | options)).fit(*halves[:2])
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    ("evaluation", "options", "n_rows"),
    [("WithinSession", {"n_splits": 2}, 4), ("CrossSession", {"return_epochs": True}, 4), ("CrossSubject", {}, 4)],
)
def test_it_runs_in_moabbs_evaluations(tmp_path, monkeypatch, evaluation, options, n_rows):
    pytest.importorskip("moabb")
    from moabb import evaluations, paradigms
    from moabb.datasets.fake import FakeDataset

    for name in ("MNE_DATA", "_MNE_FAKE_HOME_DIR", "MOABB_RESULTS"):
        monkeypatch.setenv(name, str(tmp_path))
    dataset = FakeDataset(("Target", "NonTarget"), n_sessions=2, n_runs=1, n_subjects=2, paradigm="p300", seed=0)
    run = getattr(evaluations, f"{evaluation}Evaluation")(
        paradigm=paradigms.P300(), datasets=[dataset], hdf5_path=str(tmp_path), overwrite=True, **options
    )
    own = P300Classifier(sfreq=128, model="conv1d", members=1, max_epochs=1)
    results = run.process({"p300dl": make_pipeline(own)})
    assert len(results) == n_rows and results["score"].between(0, 1).all()
