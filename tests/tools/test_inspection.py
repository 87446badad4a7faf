import json
import logging
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import acts_of, cli, lines, speller_labels, unlabelled, write_plain_ny

import p300dl
from p300dl import inspect


@pytest.fixture(scope="module")
def clean():
    return p300dl.simulate(3, n_acts=4)


def changed(recording, *edits):
    data = recording.data.copy()
    for place, value in edits:
        data[place] = value
    return replace(recording, data=data)


def found(report):
    return {finding["kind"]: finding["message"] for finding in report["findings"]}


def shuffled(recording, seed):
    label = np.random.default_rng(seed).permutation(recording.acts.label)
    return replace(recording, acts=replace(recording.acts, label=label))


def test_a_clean_recording_has_a_response_and_no_findings(clean):
    report = inspect(clean)
    assert report.items() >= clean.summary().items()
    assert (report["findings"], report["class_ratio"], report["response"]["visible"]) == ([], 4, True)
    assert 0.2 < report["response"]["seconds"] < 0.5


def test_without_a_response_the_p_values_are_spread_evenly():
    silent = (p300dl.simulate(person, n_acts=2, sfreq=64, strength=0) for person in range(20))
    p = np.array([inspect(recording)["response"]["p"] for recording in silent])
    assert ((p <= 0.01).sum() <= 1, 0.3 < p.mean() < 0.7) == (True, True), p


def test_real_responses_are_seen_and_shuffled_labels_are_not(real):
    recordings = [*map(p300dl.read, sorted(real("guger-7").glob("*_01.npz"))), p300dl.read(real("bi2012"))]
    assert all(inspect(one)["response"]["visible"] for one in recordings)
    assert not any(inspect(shuffled(one, 0))["response"]["visible"] for one in recordings)


def test_rounds_without_their_targets_are_named(tmp_path):
    labels = np.concatenate([speller_labels(5), np.ones(60, int)])
    report = inspect(write_plain_ny(tmp_path / "a.npz", labels))
    assert [(one["round"], one["n_targets"], one["expected"]) for one in report["wrong_rounds"]] == [
        (index, 0, 2) for index in range(5, 10)
    ]
    assert "round 5 (0 in 12)" in found(report)["wrong_rounds"]


def test_idle_and_unlabelled_acts_have_no_wrong_rounds(clean):
    acts = clean.acts
    target = np.where(acts.act == 0, -2, np.where(acts.act == 1, -1, acts.target))
    acts = p300dl.Acts.build(sample=acts.sample, act=acts.act, round=acts.round, lit=acts.lit, target=target)
    report = inspect(replace(clean, acts=acts))
    assert (report["wrong_rounds"], report["n_unlabelled"]) == ([], 50)


def test_flat_railed_and_badly_scaled_channels_are_named(clean):
    clipped = np.minimum(clean.data[2], np.quantile(clean.data[2], 0.9))
    edits = (0, 0), (1, -187500), (2, clipped), (3, clean.data[3] * 100), (np.s_[4, 5000:], 12.5)
    report = inspect(changed(clean, *edits))
    assert (report["flat_channels"], report["railed_channels"]) == (["Cz", "PO3"], ["P3", "Pz"])
    assert "P4 (" in found(report)["scale"]


def test_gaps_are_placed_and_only_their_flashes_are_left_out(clean):
    report = inspect(changed(clean, (np.s_[:, 1000:1012], np.nan), (np.s_[2, 9000], np.inf), (np.s_[:, :40], 0)))
    assert report["gaps"] == [[1000, 1012], [9000, 9001]]
    assert "13 samples in all, at 4.00 s, 36.00 s" in found(report)["gaps"]
    assert "40 samples" in found(report)["zeros"]
    assert (report["n_flashes"], report["response"]["visible"]) == (200, True)
    assert 170 < report["response"]["n_targets"] + report["response"]["n_nontargets"] < 200


def test_a_channel_of_nan_does_not_hide_the_response(clean):
    report = inspect(changed(clean, (0, np.nan)))
    assert ("Cz (100%" in found(report)["gaps"], report["response"]["visible"]) == (True, True)


def test_a_suspect_unit_is_a_finding_and_no_error(capsys, clean, tmp_path):
    file = p300dl.write_ny(replace(clean, data=clean.data * 1e6), tmp_path / "a.npz")
    status, text, _ = cli(capsys, "inspect", file)
    assert (status, "unit is probably wrong" in text) == (0, True)


def test_what_the_reader_warns_of_is_a_finding(capsys, tmp_path):
    file = write_plain_ny(tmp_path / "a.npz", [*speller_labels(4), 9])
    status, text, error = cli(capsys, "inspect", file, "--json")
    assert (status, error, "codes 9" in found(json.loads(text))["reader"]) == (0, "", True)
    assert not logging.getLogger("p300dl").handlers


def without_targets(recording):
    others = unlabelled(recording).acts.take(recording.acts.label == 0)
    return replace(recording, acts=replace(others, label=0 * others.label))


POOR = {
    "no flashes": (lambda one: acts_of(one), "no_flashes"),
    "no labels": (unlabelled, "no_labels"),
    "one class": (without_targets, "class_ratio"),
    "all flat": (lambda one: changed(one, (..., 3)), "flat"),
    "all NaN": (lambda one: changed(one, (..., np.nan)), "gaps"),
    "one flash": (lambda one: replace(one, data=one.data[:, :802], acts=unlabelled(one).acts.take([0])), "breaks"),
    "one sample": (lambda one: replace(acts_of(one), data=one.data[:, :1]), "no_flashes"),
    "no samples": (lambda one: replace(acts_of(one), data=one.data[:, :0]), "no_flashes"),
}


@pytest.mark.parametrize("name", POOR)
def test_a_file_too_poor_to_train_on_is_described(capsys, clean, tmp_path, name):
    spoil, kind = POOR[name]
    file = p300dl.write_ny(spoil(clean), tmp_path / "a.npz")
    status, text, _ = cli(capsys, "inspect", file, "--json")
    report = json.loads(text, parse_constant=pytest.fail)
    assert (status, kind in found(report), report["response"]["visible"]) == (0, True, None)
    assert "not tested" in cli(capsys, "inspect", file)[1]


def test_ready_cut_epochs(clean):
    epochs = np.stack([clean.data[:, onset - 25 : onset + 200] for onset in clean.acts.sample])
    epochs[7, 1, 3], epochs[:, 0] = np.nan, 0
    report = inspect(replace(clean, data=epochs, tmin=-0.1))
    assert (report["gaps"], report["flat_channels"], report["response"]["visible"]) == ([[7, 8]], ["Cz"], True)


def test_a_folder_gives_a_line_for_each_file_and_fails_for_a_damaged_one(capsys, clean, tmp_path):
    for name in "abc":
        p300dl.write_ny(clean, tmp_path / f"{name}.npz")
    (tmp_path / "b.npz").write_bytes(b"PK damaged")
    status, text, error = cli(capsys, "inspect", tmp_path, "--json")
    assert [(one.get("n_acts"), "error" in one) for one in lines(text)] == [(4, False), (None, True), (4, False)]
    assert (status, "1 of the 3 files" in error) == (1, True)
    assert len(cli(capsys, "inspect", tmp_path)[1].splitlines()) == 3


def test_the_plot_keeps_names_as_text(capsys, clean, tmp_path):
    named = replace(clean, data=clean.data[:2], ch_names=("$\\frac$", "Pz\x1b[2J"))
    file = p300dl.write_ny(named, tmp_path / "a.npz")
    status, text, _ = cli(capsys, "inspect", file, "--plot", tmp_path / "a.png")
    assert (status, "\x1b" in text, (tmp_path / "a.png").read_bytes()[1:4]) == (0, False, b"PNG")
    assert "must be a .png" in cli(capsys, "inspect", file, "--plot", file)[2]
    inspect(acts_of(clean), plot=tmp_path / "empty.svg")
    assert "No labelled flash" in (tmp_path / "empty.svg").read_text()


def test_an_ny_file_needs_no_heavy_library(newcomer_file):
    script = "import sys; from p300dl.cli.main import main; main(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, "inspect", newcomer_file], capture_output=True, text=True)
    assert "visible (p" in done.stdout
    assert not {"sklearn", "mne", "matplotlib", "pandas", "torch", "requests"} & set(done.stdout.split())


@pytest.mark.parametrize("ending", ["png", "svg", "pdf"])
def test_a_plot_replaces_only_a_plot_of_ours(clean, tmp_path, ending):
    from matplotlib.figure import Figure

    path, small = tmp_path / f"a.{ending}", replace(clean, data=clean.data[:1], ch_names=("Cz",))
    Figure(figsize=(1, 1)).savefig(path)
    theirs = path.read_bytes()
    with pytest.raises(p300dl.P300Error, match="p300dl did not write it"):
        inspect(small, plot=path)
    assert path.read_bytes() == theirs
    path.unlink()
    for _ in range(2):
        assert inspect(small, plot=path)["n_flashes"] and path.read_bytes() != theirs


def test_a_file_without_flashes_gets_one_finding(tmp_path):
    rows = [f"{at / 100},{at * 37 % 11},{7 * (at % 20 == 0)}" for at in range(300)]
    (tmp_path / "a.csv").write_text("\n".join(["time,Cz,marker", *rows]))
    (finding,) = (one for one in inspect(tmp_path / "a.csv")["findings"] if one["kind"] != "railed")
    assert finding["kind"] == "no_flashes" and "'7' (15×)" in finding["message"]


def test_the_flag_for_codes_takes_words(tmp_path, capsys):
    signal = np.random.default_rng(0).normal(0, 10, (1000, 2))
    words = {row: "often" if row % 100 else "rare" for row in range(0, 1000, 20)}
    lines = ["Cz,Pz,marker", *(f"{cz:.2f},{pz:.2f},{words.get(row, '')}" for row, (cz, pz) in enumerate(signal))]
    (path := tmp_path / "run.csv").write_text("\n".join(lines))
    status, printed, _ = cli(capsys, "inspect", path, "--sfreq", "100", "--codes", "target=rare,nontarget=often")
    assert status == 0 and "50 flashes, 10 targets" in printed
