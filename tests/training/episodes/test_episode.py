from dataclasses import replace

import numpy as np
import pytest
import torch

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.decoding.calibration.population.pretraining import Subject, average_of
from p300dl.training.episodes.episode import Calibrated, Episodes, with_groups


def _samples(acts):
    return {sample for act in acts for start, stop in act.span[act.label >= 0] for sample in range(start, stop)}


ARRANGEMENTS = {
    "with pauses": lambda acts: acts,
    "one act": lambda acts: acts[:1],
    "back to back": lambda acts: [acts[0].rounds(0, 3), acts[0].rounds(3, 6), *acts[1:3]],
    "overlapping throughout": lambda acts: [acts[0].take(slice(start, None, 2)) for start in (0, 1)],
}


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_no_judged_sample_was_calibrated_on_with_its_label(arrangement, strangers, monkeypatch):
    monkeypatch.setattr(Calibrated, "of", lambda start, acts: Calibrated(acts, acts, start))
    monkeypatch.setattr(Calibrated, "judging", lambda self, pieces, hide_prior: (self.informed, pieces))
    stranger = replace(strangers[0], acts=ARRANGEMENTS[arrangement](strangers[0].acts))
    labelled = 0
    for calibration, pieces in Episodes([[stranger]], 30, 0):
        assert _samples(pieces)
        assert not _samples(calibration) & _samples(pieces)
        labelled += bool(_samples(calibration))
    assert bool(labelled) == (arrangement in ("with pauses", "back to back"))


def test_acts_without_labels_teach_no_template(strangers):
    first = strangers[0].acts[0]
    assert Calibrated.of(strangers[0].start(), [first]).informed.weight.all()
    assert not Calibrated.of(strangers[0].start(), [first.with_target(UNKNOWN)]).informed.weight.any()


def test_a_persons_prior_comes_from_the_others(strangers):
    everyone = {person for stranger in strangers for person in stranger.others}
    left_out = [everyone - set(stranger.others) for stranger in strangers]
    assert [len(own) for own in left_out] == [1, 1, 1]
    for stranger, (own,) in zip(strangers, left_out, strict=True):
        subject = Subject.of(stranger.acts, stranger.blank.frontend)
        np.testing.assert_array_equal(own.template, average_of(subject, stranger.blank).template)


def test_an_episode_depends_on_its_seed_and_index_alone(strangers):
    in_order = list(Episodes([strangers], 3, 0))
    assert torch.equal(Episodes([strangers], 9, 0)[2].test["epochs"], in_order[2].test["epochs"])
    assert not torch.equal(Episodes([strangers], 3, 1)[2].test["epochs"], in_order[2].test["epochs"])


def test_the_population_is_hidden_in_some_episodes(strangers):
    assert 0.7 < np.mean([bool(episode.prior.mean.any()) for episode in Episodes([strangers[:1]], 100, 0)]) < 0.95


def test_an_oddball_gets_rivals_that_were_lit_as_often(strangers):
    act = strangers[0].acts[0]
    grouped = with_groups(replace(act, lit=np.zeros_like(act.lit), target=UNKNOWN), np.random.default_rng(0))
    np.testing.assert_array_equal(grouped.lit[:, grouped.target], act.label == 1)
    assert set(grouped.lit.sum(axis=0)) == {(act.label == 1).sum()}
    assert len(np.unique(grouped.lit, axis=1).T) == grouped.possible.sum() > 1
