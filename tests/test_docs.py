"""The examples of today's manual and of each release's, on simulated recordings under the names that they use."""

import inspect
import operator
import re
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from docs_support import DOCS, blocks, commands
from gaze_support import spelling
from support import ROOT, cli

import p300dl
from p300dl.cli.main import build_parser
from p300dl.experiments.config.compose import check

RELEASED = ROOT / "tests" / "stored" / "programs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "checkpoints" / "README.md", *sorted(DOCS.rglob("*.md"))]
# tests/test_tutorials.py follows the tutorials, whose commands build on each other.
SOURCES = [*(page for page in PAGES if page.parent.name != "tutorials"), *RELEASED.glob("commands*.txt")]
COMMANDS = sorted({words for page in SOURCES for words in commands(page)})
PUBLIC = {*p300dl.__all__, *re.findall(r"`([A-Z]\w+\.\w+)`", (DOCS / "python.md").read_text(encoding="utf-8"))}
RUN_HERE = ("inspect", "convert", "datasets", "calibrate", "decode", "evaluate")
STANDARD8 = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, recording = tmp_path_factory.mktemp("manual"), replace(p300dl.simulate(n_acts=3), ch_names=STANDARD8)
    for name in ("calibration", "session", "recordings/session", "DIR/spelling"):
        p300dl.write_ny(recording, folder / f"{name}.npz")
    model = p300dl.calibrate(recording, "anycap")
    for name in ("me", "DIR/calibrated"):
        p300dl.save_model(model, folder / f"{name}.onnx")
    return folder


def prepare_for(words):
    """A command that writes a model is the first to, and one that states a grid gets recordings of a speller."""
    if words[0] == "calibrate":
        Path(words[words.index("-o") + 1]).unlink(missing_ok=True)
    for name in ("calibration", "session") if "--grid" in words else ():
        for file in Path().glob(f"{name}.*"):
            file.unlink()
        p300dl.write_ny(spelling(), f"{name}.npz")


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_a_command_runs_or_if_it_is_long_or_live_is_accepted(words, files, tmp_path, monkeypatch, capsys):
    if words[0] in RUN_HERE:
        monkeypatch.chdir(shutil.copytree(files, tmp_path / "copy"))
        prepare_for(words)
        status, printed, error = cli(capsys, *words)
        assert status == 0 and printed, error
    elif words[0] in ("train", "sweep"):
        status, printed, error = cli(capsys, *words, *([] if "--cfg" in words else ["--cfg", "job"]))
        assert status == 0 and [check(job) for job in yaml.safe_load_all(printed)], error
    else:
        assert build_parser().parse_args(words).command.__name__ == words[0]


def assert_the_python_page_did_its_work(scope):
    assert scope["choices"] == [scope["decisions"][0]["choice"]] and scope["own"].metrics["model"] == "Tiny"
    assert p300dl.load_model("tiny/model.onnx").network is not None


def test_the_python_examples_run_as_a_script(tmp_path, monkeypatch, no_plots):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples.py").write_text("\n".join(blocks(DOCS / "python.md")), encoding="utf-8")
    assert_the_python_page_did_its_work(runpy.run_path("examples.py", run_name="__main__"))


def test_the_python_examples_of_the_first_release_run_unchanged(tmp_path, monkeypatch, no_plots):
    monkeypatch.chdir(tmp_path)
    scope = runpy.run_path(RELEASED / "python_page.py", run_name="__main__")
    assert_the_python_page_did_its_work(scope)
    assert "test/auc" in scope["trainer"].callback_metrics
    scope = runpy.run_path(RELEASED / "data_page.py", run_name="__main__")
    assert p300dl.read("data/alice.npz").acts.label.tolist() == (scope["digits"] == 6).tolist()


def test_the_python_examples_of_the_second_release_run_unchanged(tmp_path, monkeypatch, no_plots):
    monkeypatch.chdir(tmp_path)
    assert_the_python_page_did_its_work(runpy.run_path(RELEASED / "python_page_2.py", run_name="__main__"))
    assert runpy.run_path(RELEASED / "planner_page_2.py")["predicted"].suggestions[0] == "ZBIGNIEW"


def test_every_public_name_is_listed_in_the_manual():
    listed = re.findall(r"`(\w+)", (DOCS / "python.md").read_text(encoding="utf-8"))
    assert sorted(set(p300dl.__all__) - set(listed)) == []


def test_the_citation_names_this_version():
    assert f"\nversion: {p300dl.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|<img src=")(?!https?:)([^)#"]*)#?([^)"]*)', page.read_text(encoding="utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in DOCS.rglob("*.md") if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


def test_the_tour_of_the_code_names_files_that_exist():
    paths = re.findall(r"`([\w.]+/[\w./]*)`", (DOCS / "development.md").read_text(encoding="utf-8"))
    assert len(paths) > 40
    assert [path for path in paths if not (ROOT / path).exists() and not any((ROOT / "p300dl").rglob(path))] == []


def test_the_site_builds_strictly_has_every_public_name_and_fetches_nothing(tmp_path):
    pytest.importorskip("mkdocstrings", reason='the extra "docs" is not installed')
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = (tmp_path / "api.html").read_text(encoding="utf-8")
    assert [name for name in PUBLIC if f'id="p300dl.{name}"' not in reference] == []
    fetched = re.compile(r"""<(?:script|link|img|iframe)[^>]*(?:src|href)="(?:https?:)?//|url\(["']?(?:https?:)?//""")
    files = [*tmp_path.rglob("*.html"), *tmp_path.rglob("*.css")]
    assert [file.name for file in files if fetched.search(file.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize("name", sorted(PUBLIC - {"P300Error"}))
def test_a_docstring_has_an_entry_for_each_argument(name):
    public = operator.attrgetter(name)(p300dl)
    docstring = inspect.getdoc(public)
    assert docstring
    entries = re.findall(r"^([\w*, ]+?)(?: : .*)?$", docstring, re.MULTILINE)
    named = {word.strip(" *") for entry in entries for word in entry.split(",")}
    assert not callable(public) or set(inspect.signature(public).parameters) - named <= {"self"}
