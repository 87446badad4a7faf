"""Each example, as a script in an empty folder. They share this process, to import torch only once."""

import re
import runpy

import pytest
from support import ROOT

EXAMPLES = (
    "change_the_fit",
    "start_from_weights",
    "braindecode_model",
    "own_loop",
    "scikit_learn",
    "domain_adversarial",
)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_and_learns(name, tmp_path, monkeypatch, capsys, no_plots):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    (auc,) = re.findall(r"^AUC .*?: (\d\.\d\d)", capsys.readouterr().out, re.MULTILINE)
    assert float(auc) > 0.6
