"""``train``: from a config to trained, judged and exported models."""

from pathlib import Path

from p300dl.experiments import outputs
from p300dl.experiments.config.compose import check
from p300dl.experiments.config.unused import chosen_keys, warn_of_unused
from p300dl.experiments.data import load_data
from p300dl.experiments.data_sets import InMemory
from p300dl.experiments.evaluation.protocols import make_plan
from p300dl.experiments.parallel.executor import Executor
from p300dl.experiments.request import Request
from p300dl.experiments.single_run import Result, run_plan
from p300dl.experiments.studies.ablation import run_ablation

_USUAL_JOBS = 5  # four folds and the last fit


def train(
    *overrides: str,
    config: str | Path | None = None,
    network: type | None = None,
    recordings: InMemory | None = None,
) -> Result:
    """Do what ``p300dl train`` does: ``train("dataset=demo", "model=conv1d")``.

    Parameters
    ----------
    *overrides
        Hydra's overrides, as on the command line.
    config
        A saved config file to start from.
    network
        A ``torch.nn.Module`` class of your own, which may be defined in a notebook. ``"+model.NAME=VALUE"`` gives it
        an argument.
    recordings
        Data in memory, in place of ``dataset=``: a :class:`Recording`, a list of them, or a mapping from the names of
        data sets to such lists. Each recording's ``subject`` says whose it is.

    Returns
    -------
    Result
        The output folder, and the content of its ``metrics.json``.
    """
    return run(Request.of("train", overrides, config, network, recordings))


def run(request: Request) -> Result:
    if check(request.config).ablation.parameter:
        return Result(*run_ablation(request))
    config, notes = request.settled()
    settings = check(config)
    Executor(settings, _USUAL_JOBS).warm_up()
    data = load_data(settings, request.memory)
    data.notes += notes
    plan = make_plan(settings, data)
    unused = warn_of_unused(chosen_keys(request.config, request.overrides), settings, data, plan, "train")
    return run_plan(config, data, plan, outputs.output_folder(settings.output_dir), notes=unused)
