import json
import subprocess
import sys

import pytest
from support import QUICK, ROOT, cli, lines, targets

from p300dl.cli.main import build_parser


def test_train_py_runs_quietly_from_any_folder_with_the_default_network_and_logger(tmp_path):
    options = [
        override for override in QUICK if not override.startswith(("model=", "logger=", "executor.", "protocol."))
    ]
    done = subprocess.run(
        [sys.executable, ROOT / "train.py", "dataset=demo", *options],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        input="",
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert all(
        part in done.stdout
        for part in ("SIMULATED", "chosen for this data", "simulated-2", "fitted on all acts of people")
    )
    assert len(done.stdout.splitlines()) < 30
    assert len(list(tmp_path.glob("outputs/*/wandb/offline-run-*"))) == 1


def test_calibrate_decode_and_evaluate_run_where_torch_cannot_be_imported(run, newcomer, newcomer_file, tmp_path):
    blocked = (
        "torch",
        "lightning",
        "hydra",
        "omegaconf",
        "braindecode",
        "wandb",
        "optuna",
        "mne",
        "pandas",
        "sklearn",
        "matplotlib",
    )
    script = (
        f"import sys\nclass Block:\n def find_spec(self, name, *rest):\n  if name in {blocked}: raise "
        "ImportError(name)\n"
    )
    script += "sys.meta_path.insert(0, Block())\nfrom p300dl.cli.main import main\nsys.exit(main())"

    def without_torch(*arguments):
        return subprocess.run(
            [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
        ).stdout

    personal = tmp_path / "personal.onnx"
    assert "2 simulated acts" in without_torch(
        "calibrate", run.output_dir / "model.onnx", newcomer_file, "-o", personal, "--acts", "2"
    )
    decisions = lines(without_torch("decode", personal, newcomer_file, "--json", "--rounds", "8"))
    assert [(one["act"], one["choice"], one["rounds"]) for one in decisions] == [
        (act, target, 8) for act, target in enumerate(targets(newcomer))
    ]
    assert all(one["confidence"] == max(one["posterior"]) and one["rejected"] is False for one in decisions)
    assert "simulated-10" in without_torch("evaluate", personal, newcomer_file)


def test_a_head_from_one_person_alone(capsys, newcomer, newcomer_file, tmp_path):
    assert cli(capsys, "calibrate", newcomer_file, "-o", tmp_path / "own.onnx", "--acts", 5)[0] == 0
    decisions = lines(
        cli(capsys, "decode", tmp_path / "own.onnx", newcomer_file, "--json", "--stop-at", 0.99, "--reject", 0.01)[1]
    )
    assert [one["choice"] for one in decisions[5:]] == targets(newcomer)[5:]
    assert min(one["rounds"] for one in decisions) < 10
    assert (
        json.loads(cli(capsys, "evaluate", tmp_path / "own.onnx", newcomer_file.parent, "--json")[1])["mean"]["auc"]
        > 0.85
    )


def test_inspect_and_convert(capsys, newcomer, newcomer_file, tmp_path):
    assert cli(capsys, "convert", newcomer_file, tmp_path / "copy.npz")[0] == 0
    assert json.loads(cli(capsys, "inspect", tmp_path / "copy.npz", "--json")[1]).items() >= newcomer.summary().items()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("decode absent.onnx {recording}", "absent.onnx: no such file"),
        ("decode {recording} {recording}", "cannot be read as a p300dl model"),
        ("decode {model} {model}", "of no known format"),
        ("decode {model} {recording} --stop-at 95", "stop_at (--stop-at) is 95.0"),
        ("decode {model} {recording} --rounds 0", "--rounds"),
        ("decode {model} {recording} --state s --no-adapt", "cannot go with --no-adapt"),
        ("decode {model} {recording} --false-choice 5", "false_choice (--false-choice) is 5.0"),
        ("decode {model} {recording} --prior 1,2", "7 non-negative numbers"),
        ("decode {model} {recording} --reject-by maximum --reject 0.1", "reject_by (--reject-by) is 'maximum'"),
        ("decode standard8 {recording}", "lacks the channels Fz, PO7, Oz, PO8"),
        ("calibrate {model} {recording} -o x.onnx --acts 9", "from 1 to the 8 acts"),
        ("calibrate {recording} -o {recording}", "must end in .onnx"),
        ("convert {recording} {recording}", "never overwritten"),
        ("export {model} -o x.onnx", "cannot be read as a p300dl checkpoint"),
        ("inspect {recording} --unit furlongs", "Use V, mV, uV or nV"),
        ("replay {recording} --speed 0", "(--speed) is 0.0"),
    ],
)
def test_a_users_mistake_gets_a_message(capsys, personal_file, newcomer_file, tmp_path, monkeypatch, command, message):
    monkeypatch.chdir(tmp_path)
    status, _, error = cli(
        capsys, *(part.format(model=personal_file, recording=newcomer_file) for part in command.split())
    )
    assert (status, message in error) == (1, True), error
    assert not list(tmp_path.iterdir())


def test_a_repeated_flag_collects_its_values_and_is_absent_unless_given():
    words = ["serve", "--board-option", "file=a=b.csv", "--board-option", "timeout=3"]
    arguments = build_parser().parse_args([*words, "--allow-origin", "null", "--allow-origin", "http://localhost:1"])
    assert arguments.board_options == {"file": "a=b.csv", "timeout": "3"}
    assert arguments.origins == ["null", "http://localhost:1"]
    assert not {"board_options", "origins"} & set(vars(build_parser().parse_args(["serve"])))
