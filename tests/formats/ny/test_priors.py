import csv
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support import ROOT, cli, speller_labels, write_plain_ny

import p300dl
from p300dl import Acts, P300Error
from p300dl.core.recordings.acts import count_rounds
from p300dl.formats.ny import corpus_csv

PRIOR = np.array([0.1, 0.7, 0.2, 1e-30])
NAMES = ("A", 'say "é", or', "=1+1", "\t")


def recording(**of_acts):
    """Two acts of four candidates. The second never lights its target."""
    lit, target = np.eye(4, dtype=bool)[[0, 1, 2, 3, 0, 1]], [1, 1, 1, 1, 3, 3]
    of_acts["priors"] = {1: np.ones(4)} | of_acts.get("priors", {})
    acts = Acts.build(sample=100 * np.arange(1, 7), act=[0, 0, 0, 0, 1, 1], lit=lit, target=target, **of_acts)
    return p300dl.Recording(np.random.default_rng(0).normal(0, 10, (2, 900)).astype("f4"), 128, ("Cz", "Pz"), acts)


def version(path):
    return yaml.safe_load(path.with_suffix(".yml").read_text())["p300dl"]["formatversion"]


def table(path):
    return list(csv.DictReader(path.with_suffix(".acts.tsv").read_text().splitlines(), delimiter="\t"))


@pytest.mark.parametrize(("write", "name"), [(p300dl.write_ny, "a.npz"), (corpus_csv.write, "a.csv")])
def test_priors_names_and_unlit_targets_survive_writing_and_converting(tmp_path, capsys, write, name):
    path = write(recording(priors={0: PRIOR}, names={1: NAMES}), tmp_path / name)
    assert cli(capsys, "convert", path, tmp_path / "converted")[0] == 0
    for acts in (p300dl.read(path).acts, p300dl.read(tmp_path / "converted").acts):
        assert acts.priors[0].tolist() == PRIOR.tolist() and acts.names == {1: NAMES}
        assert acts.target.tolist() == [1, 1, 1, 1, 3, 3] and acts.offered(slice(4, 6)).all()
    assert version(path) == 2


def test_a_recording_without_priors_is_written_as_format_1_allows(tmp_path):
    path = p300dl.write_ny(recording(names={1: NAMES}), tmp_path / "a.npz")
    assert version(path) == 1 and [row["target"] for row in table(path)] == ["1"] * 4 + ["n/a"] * 2
    assert p300dl.read(path).acts.target[-1] == 3


def test_format_1_opens_and_is_written_again_as_it_was(tmp_path):
    stored = ROOT / "tests/stored/format-1/recordings/simulated-0.npz"
    path = p300dl.write_ny(p300dl.read(stored), tmp_path / stored.name)
    assert version(path) == version(stored) == 1 and table(path) == table(stored)


def test_joined_runs_keep_each_acts_prior_and_names():
    first, second = recording(candidates=tuple("ABCD")).acts, recording(priors={0: PRIOR}, candidates=NAMES).acts
    acts = Acts.joined([first, second], [0, 900])
    assert [acts.names_of(rows) for rows in acts.slices()] == [tuple("ABCD")] * 2 + [NAMES] * 2
    assert [acts.prior_of(rows) is None for rows in acts.slices()] == [True, True, False, True]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.1 0.7", "0.1 high", "line 2: prior is"),
        ("0.1 0.7", "0.1 -0.7", "act 0: The prior must be 4 non-negative"),
        ("0.1 0.7", "0.1", "act 0: The prior must be 4"),
        ('[""A"", ', "", "line 6: names is"),
        ('[""A"", ', "[", "act 1: it must have 4 names"),
    ],
)
def test_a_spoilt_prior_or_name_is_refused_with_its_place(tmp_path, old, new, cause):
    path = p300dl.write_ny(recording(priors={0: PRIOR}, names={1: NAMES}), tmp_path / "a.npz")
    path.with_suffix(".acts.tsv").write_text(path.with_suffix(".acts.tsv").read_text().replace(old, new))
    with pytest.raises(P300Error, match=cause):
        p300dl.read(path)


def test_a_target_that_the_prior_rules_out_gives_no_selection(caplog):
    (first, _), *_ = (person.acts for person in p300dl.load_people([recording(priors={0: [1, 0, 1, 1]})]).members)
    assert (first.target, first.label.tolist()) == (-1, [0, 1, 0, 0]) and "rules out its target" in caplog.text


@pytest.mark.parametrize("unknown", [[0], [1], [3], [4], [11], [3, 4], [4, 5, 6, 7]], ids=str)
def test_flashes_of_unknown_round_leave_the_acts_rounds_as_they_are(unknown):
    rounds = np.repeat([2, 3, 5], 4)
    rounds[unknown] = -1
    assert count_rounds(rounds, 9).tolist() == [0] * 4 + [1] * 4 + [2] * 4


def test_one_unknown_round_in_a_table_changes_no_round(tmp_path):
    whole = p300dl.read(write_plain_ny(tmp_path / "plain.npz", speller_labels(5)))
    rounds = np.where(np.arange(60) == 24, -1, whole.acts.round)
    path = p300dl.write_ny(replace(whole, acts=replace(whole.acts, round=rounds)), tmp_path / "a.npz")
    (act,) = p300dl.load_people(path).members[0].acts
    assert act.round.tolist() == whole.acts.round.tolist() == np.repeat(range(5), 12).tolist()


@pytest.mark.parametrize("theirs", ["signal", "a.yml", "a.YAML", "a.acts.tsv", "a.acts.csv"])
@pytest.mark.parametrize(("write", "name"), [(p300dl.write_ny, "a.npz"), (corpus_csv.write, "a.csv")])
def test_writing_never_changes_a_file_of_the_users(tmp_path, write, name, theirs):
    own = tmp_path / (name if theirs == "signal" else theirs)
    own.write_text("mine")
    with pytest.raises(P300Error, match="never overwritten"):
        write(recording(), tmp_path / name)
    assert list(tmp_path.iterdir()) == [own] and own.read_text() == "mine"
