import dataclasses

import pytest
import yaml
from support import ROOT, cli

from p300dl import P300Error
from p300dl.experiments.config.compose import check, choices, compose, flatten, to_yaml
from p300dl.experiments.config.defaults import RETIRED
from p300dl.experiments.studies.space import search_space

GROUPS = [path.name for path in (ROOT / "configs").iterdir() if path.is_dir() and path.name != "common"]
NEEDS = {"protocol=cross_dataset": "protocol.source=x", "model=custom": "model._target_=a.B"}


@pytest.mark.parametrize("choice", [f"{group}={name}" for group in sorted(GROUPS) for name in choices(group)])
def test_every_shipped_config_composes(choice):
    group, name = choice.split("=")
    model = [f"model={name}"] if group == "sweep" and name in choices("model") and name != "custom" else []
    config = compose([choice, *model, *filter(None, [NEEDS.get(choice)])])
    assert check(config).seed == 0
    assert group != "sweep" or search_space(config, set())


def test_the_yaml_defaults_are_the_python_defaults():
    settings = check(compose())
    for name in ("frontend", "head", "loss", "protocol", "trainer", "decision", "logger", "executor"):
        assert dataclasses.asdict(getattr(settings, name)) == dataclasses.asdict(type(getattr(settings, name))())


def test_the_transfer_recipe_leaves_the_choice_of_network():
    assert check(compose(["experiment=transfer", "model=eegnet"])).model_name == "eegnet"


def test_a_saved_config_runs_again(tmp_path):
    config = compose(["model=mlp", "model.hidden=[8,4]"])
    (tmp_path / "best.yaml").write_text(to_yaml(config))
    assert compose(["seed=3"], file=tmp_path / "best.yaml") == config | {"seed": 3}


def test_a_config_of_the_first_release_gains_the_newer_keys():
    file = ROOT / "tests" / "stored" / "format-1" / "conv1d" / "config.yaml"
    released, now = flatten(yaml.safe_load(file.read_text())), flatten(compose(file=file))
    assert [key for key, value in released.items() if key not in RETIRED and now[key] != value] == []
    settings = check(compose(["optimizer.lr=0.1", "export=false", "+trainer.gradient_clip_val=1"], file=file))
    assert (settings.optimizer["lr"], settings.export, settings.trainer.arguments) == (
        0.1,
        False,
        {"gradient_clip_val": 1},
    )


@pytest.mark.parametrize("paths", [["a", "b"], [r"C:\Zoë\data (2)", "2024", "it's"]])
def test_a_list_of_paths_is_taken_as_typed(paths):
    assert check(compose(["dataset=files", f"dataset.path=[{', '.join(paths)}]"])).dataset.path == paths


def test_a_list_may_hold_quoted_paths_and_options():
    first, second = check(compose(["dataset=files", "dataset.path=['a,b',{path:c,unit:V}]"])).dataset.path
    assert (first, second.path, second.unit) == ("a,b", "c", "V")


def test_a_folder_of_ones_own_configs(tmp_path, capsys):
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "mine.yaml").write_text("_target_: mine.Net\n")
    assert shown(capsys, "--config-dir", tmp_path, "model=mine")[0].model_name == "Net"


@pytest.mark.parametrize("path", [r"C:\Users\Zoë\new data (2)", "a,b=c/it's [x]", "2024", "D:\\eeg\\"])
def test_paths_are_taken_as_typed(path):
    assert check(compose(["dataset=files", f"dataset.path={path}"])).dataset.path == path


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model=eegnett", "Did you mean eegnet?"),
        ("modle=eegnet", "modle is not an option. Did you mean model?"),
        ("trainer.max_epoch=3", "Did you mean trainer.max_epochs?"),
        ("+protocol.epochs=3", "protocol.epochs is not an option"),
        ("trainer.max_epochs=many", "must be a whole number"),
        ("trainer.max_epochs=0", "1 or more"),
        ("frontend.highpass=40", "below frontend.lowpass"),
        ("frontend.tmax=800", "frontend.tmax is 800"),
        ("dataset.channels=Cz", "must be a list"),
        ("dataset.channels=[Cz,T9]", "lacks the channels T9"),
        ("protocol.test_acts=15", "has 15 acts: too few"),
        ("protocol=cross_session", "has one session"),
        ("protocol=cross_dataset", "protocol.source is None"),
        ("dataset=files", "needs dataset.path"),
        ("seed=1,2", "Add -m"),
        ("eegnet", "is not an override"),
        ("seed=[1", "cannot be parsed"),
        ("model=custom", "model._target_"),
        ("dataset=memory", "Give them again"),
        ("head.relabel=false", "no longer exists"),
        ("--experimental-rerun", "unpickle"),
        ("--config=none.yaml", "no such config file"),
        ("hydra/launcher=submitit_lokal", "Did you mean submitit_local?"),
        ("hydra/launcher=submitit_slurm", "Add -m"),
    ],
)
def test_a_mistyped_option_gets_a_message_before_any_work(capsys, tmp_path, override, message):
    status, _, error = cli(capsys, "train", override, f"output_dir={tmp_path / 'out'}")
    assert (status, message in error, "Traceback" in error) == (1, True, False), error
    assert not (tmp_path / "out").exists()


def shown(capsys, *arguments):
    status, printed, error = cli(capsys, "train", *arguments, "--cfg", "job")
    assert status == 0, error
    return [check(config) for config in yaml.safe_load_all(printed)]


@pytest.mark.parametrize(
    ("value", "paths"), [("a b,Zoë (2)", ["a b", "Zoë (2)"]), ("[a b,b],c", [["a b", "b"], "c"]), ("D:\\a", ["D:\\a"])]
)
def test_a_multirun_takes_paths_as_typed(capsys, value, paths):
    assert [job.dataset.path for job in shown(capsys, "-m", "dataset=files", f"dataset.path={value}")] == paths


def test_hydras_own_flags_and_sweep_syntax_work(capsys, tmp_path, monkeypatch):
    jobs = shown(capsys, "model=glob(*lda)", "-m", "seed=range(2)")
    assert [(job.model_name, job.seed) for job in jobs] == [
        (m, s) for m in ("lda", "places_lda", "toeplitz_lda") for s in (0, 1)
    ]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").write_text(to_yaml(compose(["seed=7"])))
    for flags in (["--config", "mine.yaml"], ["--config=mine.yaml"], ["-cp", ".", "-cn", "mine"]):
        assert [(job.seed, job.export) for job in shown(capsys, *flags, "export=false")] == [(7, False)]
    assert "common/options" in cli(capsys, "train", "--info", "defaults")[1]


def test_the_help_has_every_group_and_declared_key(capsys):
    printed = cli(capsys, "train", "--help")[1]
    assert "executor: local, ray" in printed and "sweep.n_trials=20" in printed and "trials in all" in printed


def test_the_wandb_sweeps_arguments_are_understood(capsys):
    sweep = yaml.safe_load((ROOT / "configs" / "wandb_sweep.yaml").read_text())
    values = {key: own.get("values", [own.get("max")])[0] for key, own in sweep["parameters"].items()}
    fixed = [argument for argument in sweep["command"] if "=" in argument]
    for dashes in ("", "--"):
        arguments = [f"{dashes}{key}={value}" for key, value in (values | {"frontend.highpass": None}).items()]
        (settings,) = shown(capsys, *fixed, *arguments)
        assert (settings.trainer.learning_rate, settings.frontend.highpass) == (values["trainer.learning_rate"], None)
    assert sweep["metric"]["name"].startswith("validation/")


@pytest.mark.parametrize(
    ("overrides", "remedy"),
    [(["dataset.path=x"], "add dataset=files"), (["model=custom", "model._target_=a.B", "model.n=2"], r"\+model.n=")],
)
def test_a_forgotten_word_is_named(overrides, remedy):
    with pytest.raises(P300Error, match=remedy):
        compose(overrides)
