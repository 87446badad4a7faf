import pytest
from support import cli

import p300dl
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.config.overrides import key_of
from p300dl.experiments.config.unused import chosen_keys, unused
from p300dl.experiments.data import load_data
from p300dl.experiments.evaluation.protocols import make_plan

SMALL = ["dataset.n_people=3", "dataset.n_acts=4", "dataset.n_rounds=2"]


def unused_of(overrides, memory=None, command="train"):
    settings = check(config := compose(overrides))
    data = load_data(settings, memory)
    return unused(chosen_keys(config, overrides), settings, data, make_plan(settings, data), command)


@pytest.mark.parametrize(
    ("context", "options"),
    [
        ("protocol=pretrain", "protocol.test_acts=2 baselines=[lda]"),
        ("protocol=within_subject model=lda", "protocol.folds=3 model.pooled=true head.memory_flashes=100"),
        ("dataset.n_people=1", "transfer=true trainer.finetune=true"),
        ("protocol=cross_subject loss=flash", "transfer=false loss.temperature=2"),
        ("frontend.highpass=null frontend.whiten=false", "frontend.highpass_order=3 frontend.clip_whitened=3"),
        ("", "frontend.lowpass=400 loss.unlabelled_weight=1 sweep.n_trials=3 ablation.points=[1]"),
        ("model=mdm_adaptive", "executor.address=head +dataset.unit=V"),
        ("experiment=transfer protocol=cross_subject protocol.folds=2 trainer.finetune=true", ""),
        ("frontend=rvd_paper head=none frontend.lowpass=10", ""),
    ],
)
def test_just_the_options_that_cannot_take_effect_are_named(context, options):
    assert list(unused_of([*SMALL, *context.split(), *options.split()])) == list(map(key_of, options.split()))


def test_filters_and_a_longer_epoch_do_not_apply_to_ready_cut_epochs(as_epochs):
    memory = {"": [as_epochs(p300dl.simulate(n_acts=4, n_rounds=2), 0.6, every=16)]}
    found = unused_of(["dataset=memory", "frontend.lowpass=6", "frontend.tmax=0.9", "frontend.rate=12"], memory)
    assert list(found) == ["frontend.lowpass", "frontend.tmax"]
    assert "filters do not apply to ready-cut epochs" in found["frontend.lowpass"]


def test_the_warning_reaches_the_terminal_and_the_report_from_a_users_own_config(tmp_path, capsys, tiny, no_plots):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "mine.yaml").write_text("# @package _global_\nprotocol: {folds: 7}\n")
    error = cli(capsys, "train", "-cd", tmp_path, "experiment=mine", *tiny, f"output_dir={tmp_path / 'out'}")[2]
    assert error == "Warning: protocol.folds has no effect: people are not divided into folds.\n"
    assert "protocol.folds has no effect" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_an_ablation_of_such_an_option_is_refused(quick_train):
    options = ["ablation.parameter=frontend.clip_whitened", "ablation.points=[3,5]", "ablation.models=[lda]"]
    with pytest.raises(p300dl.P300Error, match="frontend.clip_whitened has no effect"):
        quick_train(*SMALL, "frontend.whiten=false", *options)
