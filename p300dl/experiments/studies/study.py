"""A sweep's ``study.db``, and what must stay the same for its trials to be comparable."""

import json
import os
import sqlite3
from pathlib import Path
from typing import Any

import optuna
from optuna.pruners import MedianPruner, NopPruner
from optuna.trial import TrialState

from p300dl.core.errors import P300Error, first_line, listing, require_format
from p300dl.core.storage.files import atomic
from p300dl.experiments.config.compose import Config, check, essentials, flatten
from p300dl.experiments.config.defaults import RETIRED, upgraded
from p300dl.experiments.config.settings import TRAINING_GROUPS
from p300dl.experiments.data import Data
from p300dl.experiments.outputs import data_fingerprint
from p300dl.experiments.studies.space import Space
from p300dl.experiments.unlisted_files import STUDY, studies_in
from p300dl.models.targets import code_fingerprint

FORMAT = 2
_SCORE = "sweep.score"
_NOT_OF_TRIALS = ("dataset.path", "baselines", "protocol.permutations", "protocol.pause")
_DATA, _CODE = "the data", "the code"


def _unreadable(path: Path, error: Exception) -> P300Error:
    return P300Error(f"{path} cannot be opened as a study ({first_line(error)}). Choose another output_dir.")


def require_our_study(path: Path) -> None:
    if not os.path.lexists(path):
        return
    try:
        names = studies_in(path)
    except sqlite3.Error as error:
        raise _unreadable(path, error) from error
    if names != [STUDY]:
        what = next((f"the study {name}" for name in names if name != STUDY), "a database without studies")
        raise P300Error(f"{path} holds {what}, which p300dl did not make. Choose another output_dir.")


def _storage(path: Path) -> optuna.storages.RDBStorage:
    from sqlalchemy.engine import URL

    try:
        return optuna.storages.RDBStorage(URL.create("sqlite", database=str(path)).render_as_string())
    except Exception as error:  # SQLite, SQLAlchemy and Optuna each have errors of their own
        raise _unreadable(path, error) from error


def _identity(config: Config, data: Data) -> dict[str, Any]:
    """What makes trials comparable. The data counts by its content, so it may move, and the space may change."""
    sweep = check(config).sweep
    identity = {key: value for key, value in flatten(essentials(config)).items() if key not in _NOT_OF_TRIALS}
    identity |= {"sweep.objective": sweep.objective, "sweep.members": sweep.members, _DATA: data_fingerprint(data)}
    return identity | {_CODE: code_fingerprint(essentials(config))}


def _require_comparable(path: Path, stored: dict[str, Any], identity: dict[str, Any]) -> None:
    changed = [key for key, value in stored.items() if identity.get(key, value) != value]
    dropped = [key for key in stored if key not in identity and key not in RETIRED]
    changed += [key for key in dropped if key.partition(".")[0] in TRAINING_GROUPS]  # users add keys to these
    # A key that the study lacks was not set then, or did not exist and so had its default.
    defaults = flatten(upgraded({"dataset": {"path": None}}))
    lacking = [key for key in identity if key not in stored and key != _CODE and not key.startswith("model.")]
    added = [key for key in lacking if key not in defaults or identity[key] != defaults[key]]
    if changed == [_CODE]:
        raise P300Error(
            f"{path} was made with another version of your code, so its trials cannot be compared with new ones. "
            "Restore that code, or give another output_dir."
        )
    if changed or added:
        before = [key if key in (_DATA, _CODE) else f"{key}={json.dumps(stored[key])}" for key in changed]
        raise P300Error(
            f"{path} was made with other values of {listing([*changed, *added])}, so its trials cannot be compared "
            f"with new ones. Give the same as before ({listing([*before, *(f'no {key}' for key in added)])}), or "
            "another output_dir."
        )


def open_study(path: Path, config: Config, space: Space, data: Data) -> tuple[optuna.Study, str]:
    """The study, and whose figure its trials are judged by: the ``network``'s or the ``model``'s."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    settings, identity = check(config), _identity(config, data)
    if not path.exists():
        with atomic(path) as partial:  # so that a study.db of ours always holds our study
            storage = _storage(partial)
            optuna.create_study(storage=storage, study_name=STUDY, direction="maximize")
            storage.remove_session()
            storage.engine.dispose()
    storage = _storage(path)
    pruner = MedianPruner(n_startup_trials=4, n_warmup_steps=2) if settings.sweep.prune else NopPruner()
    study = optuna.load_study(storage=storage, study_name=STUDY, pruner=pruner)
    # A fresh seed on resuming, or the sampler would draw its first values again.
    seed = (settings.seed + 7919 * len(study.trials)) % 2**32
    study.sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=6)

    scored = settings.sweep.score
    if (stored := study.user_attrs.get("p300dl")) is None:
        has_network = bool(settings.spec.get("_target_") or space.models)
        if scored == "auto":
            scored = "network" if has_network and space.is_of_the_network else "model"
        study.set_user_attr("p300dl", {"format": FORMAT, "identity": identity | {_SCORE: scored}})
    else:
        require_format(path, stored["format"], FORMAT)
        earlier = {_SCORE: "model"} | stored["identity"]  # format 1 always scored the model
        scored = earlier[_SCORE] if scored == "auto" else scored
        _require_comparable(path, earlier, identity | {_SCORE: scored})
    for key, own in (item for trial in study.trials for item in trial.distributions.items()):
        if hasattr(own, "choices") and own != space.distributions.get(key, own):
            raise P300Error(f"{path} was made with other choices for {key}. Restore them, or use another output_dir.")

    if not study.trials:
        for values in space.starting_points(config):
            study.enqueue_trial(values)
    # Trials that a kill left running go back into Optuna's queue, with their numbers and their values.
    study_id = storage.get_study_id_from_name(STUDY)
    for trial in study.get_trials(states=[TrialState.RUNNING]):
        trial_id = storage.get_trial_id_from_study_id_trial_number(study_id, trial.number)
        storage.set_trial_state_values(trial_id, TrialState.WAITING)
    return study, scored
