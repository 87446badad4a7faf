"""Check that p300dl installs without a compiler on each supported system and Python. It needs uv: pip install uv

python scripts/check_wheels.py

pip takes the newest version of each package, whether or not that has a wheel. So the versions are resolved first as
pip would, and those very versions must then resolve from wheels alone.
"""

import os
import subprocess
import sys
from itertools import product
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PLATFORMS = ("x86_64-pc-windows-msvc", "aarch64-apple-darwin", "x86_64-manylinux_2_35", "aarch64-manylinux_2_35")
PYTHONS = ("3.11", "3.12", "3.13")
EXTRAS = ("speller", "brainflow", "languages")
PURE_PYTHON = ("antlr4-python3-runtime",)  # published as source only, but pip builds it without a compiler
OLDEST_MACOS = "14.0"  # that torch has wheels for


def resolve(platform: str, python: str, *arguments: str, given: str = "") -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--no-header", "--no-annotate", *arguments]
    command += ["--python-platform", platform, "--python-version", python]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
    return subprocess.run(command, input=given, cwd=ROOT, env=environment, capture_output=True, text=True)


def fault(platform: str, python: str) -> str:
    newest = resolve(platform, python, "pyproject.toml", *(f"--extra={extra}" for extra in EXTRAS))
    if newest.returncode:
        return newest.stderr
    from_source = (f"--no-binary={name}" for name in PURE_PYTHON)
    from_wheels = resolve(platform, python, "-", "--only-binary=:all:", *from_source, given=newest.stdout)
    return from_wheels.stderr if from_wheels.returncode else ""


if __name__ == "__main__":
    faults = {(platform, python): fault(platform, python) for platform, python in product(PLATFORMS, PYTHONS)}
    for (platform, python), found in faults.items():
        print(f"{platform}, Python {python}: {found.strip() or 'every package has a wheel'}")
    sys.exit(any(faults.values()))
