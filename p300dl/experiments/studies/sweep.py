"""Optuna sweeps. A trial runs fold by fold, so it can be pruned, and only this process touches the study."""

import json
import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path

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
from p300dl.experiments.report.sweep import makers, sweep_section
from p300dl.experiments.request import Request
from p300dl.experiments.single_run import Result, describe_data, run_plan
from p300dl.experiments.studies.space import Space, search_space
from p300dl.experiments.studies.study import open_study, require_our_study
from p300dl.experiments.tracking import tracking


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


@dataclass
class _Running:
    trial: optuna.Trial
    config: Config
    jobs: list[Job] = field(default_factory=list)
    results: list[FoldResult] = field(default_factory=list)


class _Search:
    def __init__(self, config: Config, space: Space, folder: Path, data: Data, memory: Memory | None) -> None:
        self.config, self.settings, self.space, self.folder = config, check(config), space, folder
        self._data, self._memory = {self.settings.frontend: data}, memory
        self.storage, self.study, self.scored = open_study(folder / "study.db", config, space, data)

    def data(self, settings: RunSettings) -> Data:
        if settings.frontend not in self._data:
            self._data[settings.frontend] = load_data(settings, self._memory, one_cap=bool(self.space.models))
        return self._data[settings.frontend]

    @property
    def n_done(self) -> int:
        return sum(trial.state.is_finished() for trial in self.study.get_trials(deepcopy=False))

    def run(self, executor: Executor, advance: Callable[[str], None]) -> None:
        # Trials that a kill left running are taken up again under their own numbers.
        study_id = self.storage.get_study_id_from_name(self.study.study_name)
        interrupted = [
            optuna.Trial(self.study, self.storage.get_trial_id_from_study_id_trial_number(study_id, trial.number))
            for trial in self.study.get_trials(states=[TrialState.RUNNING])
        ]
        waiting: list[_Running] = []
        active: dict[Job, _Running] = {}

        def next_job() -> Job | None:
            while not waiting and self.n_done + len(active) < self.settings.sweep.n_trials:
                trial = interrupted.pop(0) if interrupted else self.study.ask()
                take_in(_Running(trial, self.space.applied(self.config, self.space.suggest(trial))), None)
            if not waiting:
                return None
            running = waiting.pop(0)
            active[job := running.jobs[len(running.results)]] = running
            return job

        def take_in(running: _Running, future: Future | None) -> None:
            if verdict := self._step(running, future):
                advance(self._close(running, *verdict))
            else:
                waiting.append(running)

        for job, future in executor.completed(next_job):
            take_in(active.pop(job), future)

    def _step(self, running: _Running, finished: Future | None) -> tuple[TrialState, float | str] | None:
        """Take in a fold's result. Returns the trial's end, with its value or its error; None if it goes on."""
        try:
            if finished is None:
                settings = check(with_values(running.config, {"trainer.members": self.settings.sweep.members}))
                data = self.data(settings)
                folds = validation_plan(settings, data)[0].folds
                running.jobs = [Job.of(settings, data, fold, self._work(running), brief=True) for fold in folds]
                return None
            running.results.append(Executor.result(finished))
            value = objective(running.results, self.settings.sweep.objective, self.scored)
        except Exception as error:  # whatever a trial's values bring about, the sweep goes on
            return TrialState.FAIL, first_line(error)
        if not math.isfinite(value):
            return TrialState.FAIL, "the objective is NaN"
        if len(running.results) == len(running.jobs):
            return TrialState.COMPLETE, value
        if len(running.results) not in self.study.trials[running.trial.number].intermediate_values:
            # The pruner judges a trial by its best report so far. A sum grows, so that is always the latest.
            running.trial.report(value * len(running.results), len(running.results))
        return (TrialState.PRUNED, value) if running.trial.should_prune() else None

    def _work(self, running: _Running) -> Path:
        name = fingerprint(essentials(running.config))
        return self.folder / outputs.WORK / f"trial-{running.trial.number}-{name}"

    def _close(self, running: _Running, state: TrialState, outcome: float | str) -> str:
        trial = running.trial
        if isinstance(outcome, str):
            trial.set_user_attr("error", outcome)
        elif all("network" in one.outputs for result in running.results for one in result.outcomes):
            for key, scored in (("network_alone", "network"), ("whole_model", "model")):
                trial.set_user_attr(key, plain(objective(running.results, self.settings.sweep.objective, scored)))
        self.study.tell(trial, outcome if state == TrialState.COMPLETE else None, state)  # type: ignore[arg-type]
        outputs.clear_work(self._work(running))
        place = self.folder / "trials" / str(trial.number)
        write_text(place / "config.yaml", to_yaml(running.config | {"output_dir": None}))
        with tracking(self.settings.logger, running.config, place, f"trial-{trial.number}") as tracker:
            for result in running.results:
                tracker.log_histories(result.name, result.histories)
            tracker.log(
                {"state": state.name.lower(), "error" if isinstance(outcome, str) else "validation/objective": outcome}
            )
        return f"trial {trial.number} {state.name.lower()}, {outcome if isinstance(outcome, str) else f'{outcome:.3f}'}"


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
    data = search.data(check(best))
    made_by = makers(winner, check(best), search.scored, is_pretrained=data.pretrained is not None)
    say(f"Trial {winner.number} won with {winner.value:.3f}. {made_by}")
    say(f"Run it again with: p300dl train --config {folder / 'best.yaml'}")
    tested = study.user_attrs.get("tested", [])
    if study.user_attrs.get("reported") == search.n_done and (folder / "metrics.json").exists():
        say(f"Nothing is new, and its test is in {folder / 'report.html'}")
        return Result(folder, json.loads((folder / "metrics.json").read_text(encoding="utf-8")))
    tested = list(dict.fromkeys([*tested, winner.number]))
    study.set_user_attr("tested", tested)
    section = sweep_section(study, search.settings.sweep.objective, f"{made_by} {method}", len(tested))
    result = run_plan(best, data, validation_plan(check(best), data)[1], folder, [section], notes)
    study.set_user_attr("reported", search.n_done)
    return result
