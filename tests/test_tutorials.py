"""The tutorials, followed in order. The game maker's is played in tests/online/gateway, with a browser and Mono."""

import json
import runpy

import pytest
from docs_support import DOCS, blocks, commands
from support import cli, targets

import p300dl
from p300dl.cli.main import build_parser

STUDY, FIRST_DAY = DOCS / "tutorials" / "study.md", DOCS / "tutorials" / "first-day.md"
SHORTER = ("trainer.max_epochs=2", "trainer.members=1", "protocol.folds=2", "executor.workers=1", "logger=none")


def test_the_researchers_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "make.py").write_text(*blocks(STUDY), encoding="utf-8")
    runpy.run_path("make.py")
    printed = {}
    for words in commands(STUDY):
        status, printed[words[0]], error = cli(capsys, *words, *SHORTER * (words[0] == "train"))
        assert status == 0, error

    assert blocks(STUDY, "text")[0] in printed["inspect"]
    assert "no corrected p can be below 0.05" in " ".join(printed["compare"].split())
    made = ["averages.png", "runs/conv1d/report.html", *(f"comparison/tables/results.{kind}" for kind in ("md", "tex"))]
    assert all((tmp_path / name).exists() for name in made)
    metrics = json.loads((tmp_path / "runs/conv1d/metrics.json").read_text(encoding="utf-8"))
    assert len(metrics["subjects"]) == 4 and metrics["mean"]["auc"] > 0.75
    choices = [int(row[1]) for row in map(str.split, printed["decode"].splitlines()) if row and row[0].isdigit()]
    assert (
        sum(choice == target for choice, target in zip(choices, targets(p300dl.read("newcomer.npz")), strict=True))
        >= 10
    )


def test_the_carers_tutorial(tmp_path, monkeypatch, capsys):
    """The window and the headset are left to tests/speller."""
    monkeypatch.setenv("P300DL_PROFILES", str(tmp_path))
    watching, *with_a_headset = commands(FIRST_DAY)
    status, printed, error = cli(capsys, *watching, "--headless", "--speed", "inf", "--voice", "none")
    assert status == 0 and printed.splitlines()[-1] == "HELLO, ADA.", error
    assert ": HELLO (" in printed + error, "the page says that a whole word is taken"
    assert (tmp_path / "demo" / "text.txt").read_text(encoding="utf-8").strip() == "HELLO, ADA."
    assert (tmp_path / "demo" / "words.txt").exists()
    assert [build_parser().parse_args(words).profile for words in with_a_headset] == ["ada", "ada"]


@pytest.mark.parametrize(
    "flag", ["--stop-at 0.99", "--between 5", "--theme contrast", "--text-size 1.4", "--fullscreen"]
)
def test_the_carers_remedies_are_flags_of_the_speller(flag):
    assert f"`{flag}`" in FIRST_DAY.read_text(encoding="utf-8")
    assert build_parser().parse_args(["speller", *flag.split()]) != build_parser().parse_args(["speller"])
