"""Optuna sweeps. A trial runs fold by fold, so it can be pruned, and only this process touches the study."""

import json
import math
import time
from collections.abc import Callable, Generator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import TrialState

from p300dl.core.errors import P300Error, first_line, listing
from p300dl.core.storage.files import plain, write_text
from p300dl.decoding.metrics import mean, measure
from p300dl.experiments import outputs
from p300dl.experiments.config.compose import Config, check, essentials, fingerprint, to_yaml, with_values
from p300dl.experiments.config.overrides import key_of
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.config.unused import chosen_keys, warn_of_unused
from p300dl.experiments.console import progress, say
from p300dl.experiments.data import Data, load_data
from p300dl.experiments.data_sets import InMemory, Memory
from p300dl.experiments.evaluation.folds import Job
from p300dl.experiments.evaluation.results import FoldResult
from p300dl.experiments.evaluation.validation_split import validation_plan
from p300dl.experiments.parallel.executor import Executor
from p300dl.experiments.report.sweep import sweep_section, what_was_scored
from p300dl.experiments.request import Request
from p300dl.experiments.single_run import Result, describe_data, run_plan
from p300dl.experiments.studies.space import Space, search_space
from p300dl.experiments.studies.study import open_study, require_our_study
from p300dl.experiments.tracking import tracking

_TrialJobs = Generator[Job, Any, str]
"""A trial yields its folds' jobs in turn, and is sent the future of each. It returns a line on how it ended."""


def sweep(
    *overrides: str,
    config: str | Path | None = None,
    network: type | None = None,
    recordings: InMemory | None = None,
) -> Result:
    """Search hyperparameters with Optuna, as ``p300dl sweep`` does. Only the winner sees the test acts.

    Parameters
    ----------
    *overrides
        Hydra's overrides, such as ``"model=conv1d"`` and ``"sweep.n_trials=40"``.
    config, network, recordings
        As for :func:`train`.

    Returns
    -------
    Result
        The ``output_dir``, and the winner's ``metrics`` on the test.
    """
    return run_sweep(Request.of("sweep", overrides, config, network, recordings))


def objective(results: list[FoldResult], name: str, scored: str) -> float:
    """The mean over people of the AUC, or of the accuracy after 1 to 5 rounds (the AUC where no act can be judged).

    ``scored`` is ``network`` or ``model``. Where there is no network, the model stands in for it.
    """
    method = "network" if scored == "network" else "mix"
    outputs = [outcome.outputs for result in results for outcome in result.outcomes]
    figures = [measure(own.get(method, own["mix"])) for own in outputs]
    if name == "auc" or not any(own["accuracy_by_rounds"] for own in figures):
        return mean([own["auc"] for own in figures])
    return mean([mean(list(own["accuracy_by_rounds"].values())[:5]) for own in figures])


class _Search:
    def __init__(self, config: Config, space: Space, folder: Path, data: Data, memory: Memory | None) -> None:
        self.config, self.settings, self.space, self.folder = config, check(config), space, folder
        self._data, self._memory = {self.settings.frontend: data}, memory
        self.study, self.scored = open_study(folder / "study.db", config, space, data)

    def data(self, settings: RunSettings) -> Data:
        if settings.frontend not in self._data:
            self._data[settings.frontend] = load_data(settings, self._memory, one_cap=bool(self.space.models))
        return self._data[settings.frontend]

    @property
    def n_done(self) -> int:
        return sum(trial.state.is_finished() for trial in self.study.get_trials(deepcopy=False))

    def run(self, executor: Executor, advance: Callable[[str], None]) -> None:
        """A free worker gets the next fold of the trial that it worked on, or else a new trial."""
        running: dict[Job, _TrialJobs] = {}
        to_resume: list[tuple[_TrialJobs, Future]] = []

        def next_job() -> Job | None:
            while to_resume or self.n_done + len(running) < self.settings.sweep.n_trials:
                jobs, finished = to_resume.pop() if to_resume else (self._jobs_of(self.study.ask()), None)
                try:
                    job = jobs.send(finished)
                except StopIteration as end:
                    advance(end.value)
                else:
                    running[job] = jobs
                    return job
            return None

        for job, future in executor.completed(next_job):
            to_resume.append((running.pop(job), future))

    def _jobs_of(self, trial: optuna.Trial) -> _TrialJobs:
        sweep, config = self.settings.sweep, self.space.applied(self.config, self.space.suggest(trial))
        work = self.folder / outputs.WORK / f"trial-{trial.number}-{fingerprint(essentials(config))}"
        results: list[FoldResult] = []
        logged: dict[str, str | float]
        try:
            settings = check(with_values(config, {"trainer.members": sweep.members}))
            data = self.data(settings)
            folds = validation_plan(settings, data)[0].folds
            for fold in folds:
                finished = yield Job.of(settings, data, fold, work, brief=True)
                results.append(Executor.result(finished))
                value = objective(results, sweep.objective, self.scored)
                if not math.isfinite(value):
                    raise ValueError("the objective is NaN")
                if len(results) < len(folds) and self._should_prune(trial, value, len(results)):
                    break
        except Exception as error:  # whatever a trial's values bring about, the sweep goes on
            trial.set_user_attr("error", first_line(error))
            ended = self.study.tell(trial, state=TrialState.FAIL)
            logged, shown = {"error": first_line(error)}, first_line(error)
        else:
            if all("network" in one.outputs for result in results for one in result.outcomes):
                for key, scored in (("network_alone", "network"), ("whole_model", "model")):
                    trial.set_user_attr(key, plain(objective(results, sweep.objective, scored)))
            is_pruned = len(results) < len(folds)
            ended = self.study.tell(trial, state=TrialState.PRUNED) if is_pruned else self.study.tell(trial, value)
            logged, shown = {"validation/objective": value}, f"{value:.3f}"
        outputs.clear_work(work)
        state = ended.state.name.lower()
        self._log(trial.number, config, results, {"state": state, **logged})
        return f"trial {trial.number} {state}, {shown}"

    def _should_prune(self, trial: optuna.Trial, value: float, n_folds: int) -> bool:
        if n_folds not in self.study.trials[trial.number].intermediate_values:  # as it may be from before a kill
            # The pruner judges a trial by its best report so far. A sum grows, so that is always the latest.
            trial.report(value * n_folds, n_folds)
        return trial.should_prune()

    def _log(self, number: int, config: Config, results: list[FoldResult], row: dict[str, Any]) -> None:
        place = self.folder / "trials" / str(number)
        write_text(place / "config.yaml", to_yaml(config | {"output_dir": None}))
        with tracking(self.settings.logger, config, place, f"trial-{number}") as tracker:
            for result in results:
                tracker.log_histories(result.name, result.histories)
            tracker.log(row)


def run_sweep(request: Request) -> Result:
    config, notes = request.settled()
    settings = check(config)
    space = search_space(config, set(map(key_of, request.overrides)))
    folder = outputs.output_folder(settings.output_dir, "outputs/sweeps")
    data = load_data(settings, request.memory, one_cap=bool(space.models))  # every architecture gets the same input
    _, test, method = validation_plan(settings, data)
    for note in notes:
        say(f"Note: {note}")
    keys = [*chosen_keys(request.config, request.overrides), *space.shared]
    notes += warn_of_unused(keys, settings, data, test, "sweep")
    if settings.logger.name == "wandb" and settings.logger.group is None:
        config = with_values(config, {"logger.group": f"sweep-{folder.name}"})
    require_our_study(folder / "study.db")
    kinds = ["config.yaml", *["log.csv"] * (settings.logger.name == "csv")]
    names = [f"trials/{number}/{name}" for number in range(settings.sweep.n_trials) for name in kinds]
    with outputs.claim(folder, [*outputs.run_files(settings, data), "best.yaml", *names]):
        search = _Search(config, space, folder, data, request.memory)
        study, remaining = search.study, max(0, settings.sweep.n_trials - search.n_done)
        say(
            f"{describe_data(settings, data)}\nSweep over {listing(space.distributions)}: {search.n_done} trials done, "
            f"{remaining} to go."
        )
        say(f"To go on after an interruption, give the same options and output_dir={folder}")
        start = time.monotonic()
        with Executor(settings, max(1, remaining)) as executor, progress("Trials", remaining) as advance:
            search.run(executor, advance)
        say(f"The trials took {time.monotonic() - start:.0f} s.")
        if not study.get_trials(states=[TrialState.COMPLETE]):
            errors = dict.fromkeys(trial.user_attrs.get("error", "pruned") for trial in study.trials)
            raise P300Error(
                f"All {search.n_done} trials failed: {listing(errors, 3)}. Correct sweep.space or the data."
            )
        return _test_winner(search, method, notes)


def _test_winner(search: _Search, method: str, notes: list[str]) -> Result:
    study, folder, winner = search.study, search.folder, search.study.best_trial
    best = search.space.applied(search.config, winner.params)
    write_text(folder / "best.yaml", to_yaml(best | {"output_dir": None}))
    settings = check(best)
    data = search.data(settings)
    made_by = what_was_scored(winner, settings, search.scored, is_pretrained=data.pretrained is not None)
    say(f"Trial {winner.number} won with {winner.value:.3f}. {made_by}")
    say(f"Run it again with: p300dl train --config {folder / 'best.yaml'}")
    if study.user_attrs.get("reported") == search.n_done and (folder / "metrics.json").exists():
        say(f"Nothing is new, and its test is in {folder / 'report.html'}")
        return Result(folder, json.loads((folder / "metrics.json").read_text(encoding="utf-8")))
    tested = list(dict.fromkeys([*study.user_attrs.get("tested", []), winner.number]))
    study.set_user_attr("tested", tested)
    section = sweep_section(study, settings.sweep.objective, f"{made_by} {method}", len(tested))
    result = run_plan(best, data, validation_plan(settings, data)[1], folder, [section], notes)
    study.set_user_attr("reported", search.n_done)
    return result
