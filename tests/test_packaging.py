import json
import re
import runpy
import site
import subprocess
import sys
import sysconfig
import tarfile
import tomllib
import venv
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import QUICK, ROOT, cli

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
LIVE = re.findall(r"^\w.*", (ROOT / "requirements-live.txt").read_text(encoding="utf-8"), re.MULTILINE)


def test_a_wheel_built_from_the_source_archive_trains_in_an_environment_of_its_own(tmp_path, monkeypatch):
    from hatchling.builders.sdist import SdistBuilder
    from hatchling.builders.wheel import WheelBuilder

    monkeypatch.delenv("PYTHONPATH", raising=False)
    (archive,) = SdistBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with tarfile.open(archive) as source:
        source.extractall(tmp_path / "source", filter="data")
    (wheel,) = WheelBuilder(str(*(tmp_path / "source").iterdir())).build(directory=str(tmp_path), versions=["standard"])
    venv.create(environment := tmp_path / "env", symlinks=sys.platform != "win32")
    places = {"base": environment, "platbase": environment}
    programs, packages = (Path(sysconfig.get_path(name, "venv", places)) for name in ("scripts", "purelib"))
    pip = [sys.executable, "-m", "pip", "--python", environment]
    subprocess.run([*pip, "install", "--quiet", "--no-deps", "--no-index", wheel], check=True)
    # The dependencies are borrowed, which spares the test several GB. scripts/check_install.py installs them too.
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))

    def run(program, *arguments):
        return subprocess.run(
            [programs / program, *arguments], cwd=tmp_path, capture_output=True, text=True, check=True
        )

    script = "from p300dl.decoding.onnx.file import *; print(locate('standard8'), load_model('standard8').signal.sfreq)"
    assert run("python", "-c", script).stdout == f"{packages / 'p300dl/_shipped/checkpoints/standard8.onnx'} 256.0\n"
    run("p300dl", "train", *QUICK, "output_dir=out")
    assert all((tmp_path / "out" / name).exists() for name in ("model.onnx", "report.html"))
    data = [path for path in (ROOT / "p300dl").rglob("*.*") if path.suffix != ".pyc" and not path.name.startswith(".")]
    assert [path for path in data if not (packages / path.relative_to(ROOT)).exists()] == []
    assert all((packages / "p300dl/_shipped/checkpoints" / name).exists() for name in ("anycap.onnx", "anycap.ckpt"))


@pytest.mark.parametrize(
    ("module", "extra", "command"),
    [
        ("pygame", "speller", "speller --simulate"),
        ("moabb", "moabb", "train dataset=moabb dataset.code=BNCI2014_009"),
        ("ray", "ray", "train executor=ray model=none dataset.n_people=1 logger=none"),
    ],
)
def test_a_missing_extra_says_what_to_install(module, extra, command, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in [module, *filter(re.compile(rf"{module}\.").match, sys.modules)]:
        monkeypatch.setitem(sys.modules, name, None)
    status, _, error = cli(capsys, *command.split())
    assert (status, f'pip install ".[{extra}]"' in error) == (1, True), error


def test_the_quickstart_installs_every_extra_for_the_tests():
    extras = runpy.run_path(ROOT / "scripts" / "quickstart.py")["TEST_EXTRAS"]
    assert set(extras.split(",")) == set(PROJECT["optional-dependencies"])


def test_the_live_requirements_are_lines_of_the_projects():
    extras = PROJECT["optional-dependencies"]
    assert {*extras["speller"], *extras["brainflow"]} <= set(LIVE)
    assert set(LIVE) <= {*PROJECT["dependencies"], *extras["speller"], *extras["brainflow"]}


def installed_by(lines):
    """The distributions that pip installs for these requirements on this machine."""
    found, waiting = set(), list(map(Requirement, lines))
    while waiting:
        one = waiting.pop()
        if (name := canonicalize_name(one.name)) not in found and (
            not one.marker or one.marker.evaluate({"extra": ""})
        ):
            found.add(name)
            waiting += map(Requirement, metadata.requires(name) or ())
    return found


def test_the_live_commands_need_nothing_but_the_live_requirements(tmp_path):
    pytest.importorskip("brainflow", reason='the extra "brainflow" is not installed')
    pytest.importorskip("pygame", reason='the extra "speller" is not installed')
    live = installed_by(LIVE) | {"p300dl"}
    absent = [
        module
        for module, distributions in metadata.packages_distributions().items()
        if not live & set(map(canonicalize_name, distributions)) and module not in sys.stdlib_module_names
    ]
    assert {"torch", "lightning", "mne", "pandas", "sklearn"} <= set(absent)
    script = [sys.executable, ROOT / "tests" / "live_script.py"]
    done = subprocess.run(script, input=json.dumps(absent), cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
