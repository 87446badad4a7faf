"""Search spaces, as ``configs/sweep/`` writes them. The architecture may be one of their dimensions."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from optuna import distributions

from p300dl.core.errors import P300Error, first_line, hint, require_choice
from p300dl.experiments.config.compose import Config, choices, flatten, model_config, with_values
from p300dl.experiments.config.defaults import shipped_config
from p300dl.experiments.config.settings import TRAINING_GROUPS

ARCHITECTURE = "model"
_OF_THE_NETWORK = ("model", *TRAINING_GROUPS)
_TUNABLE = (*_OF_THE_NETWORK, "frontend", "head")
Distributions = dict[str, distributions.BaseDistribution]


@dataclass(frozen=True)
class Space:
    """The ``shared`` distributions, by dotted key.

    Where ``model`` is among them, each architecture has its ``models`` section and the ranges of its ``own`` keys.
    A trial names those ``ARCHITECTURE.KEY``, since two networks may mean different things by one key.
    """

    shared: Distributions
    models: dict[str, Config] = field(default_factory=dict)
    own: dict[str, Distributions] = field(default_factory=dict)

    @property
    def distributions(self) -> Distributions:
        return self.shared | {f"{name}.{key}": one for name, own in self.own.items() for key, one in own.items()}

    @property
    def is_of_the_network(self) -> bool:
        return all(key.partition(".")[0] in _OF_THE_NETWORK for key in self.shared)

    def suggest(self, trial: Any) -> dict[str, Any]:
        """A trial's values. One that is taken up again gets those that it had."""
        values = {key: _suggest(trial, key, one) for key, one in self.shared.items()}
        name = values.get(ARCHITECTURE, "")
        for key, one in self.own.get(name, {}).items():
            values[f"{name}.{key}"] = _suggest(trial, f"{name}.{key}", one)
        return values

    def applied(self, config: Config, values: dict[str, Any]) -> Config:
        if (name := values.get(ARCHITECTURE)) is None:
            return with_values(config, values)
        model = self.models.get(name) or model_config(name)
        own = {key.removeprefix(f"{name}."): value for key, value in values.items() if key.startswith(f"{name}.")}
        rest = {key: value for key, value in values.items() if key.partition(".")[0] in _TUNABLE}
        sections = {ARCHITECTURE: model} | {f"model.{key}": value for key, value in own.items()}
        return with_values(config, rest | sections)

    def starting_points(self, config: Config) -> list[dict[str, Any]]:
        """The config's own values where the space holds them; and so for each architecture, that each gets a trial."""
        start = _held(flatten(config), self.shared)
        return [
            start | {ARCHITECTURE: name} | _held(flatten(model, f"{name}."), self.distributions)
            for name, model in self.models.items()
        ] or [start]


def search_space(config: Config, fixed: set[str]) -> Space:
    """``fixed`` keys were set by the user, and are not searched."""
    written = dict(config["sweep"]["space"])
    of_model = written.get(ARCHITECTURE)
    if isinstance(of_model, list):
        of_model = {"choices": of_model}
    if not isinstance(of_model, dict) or "choices" not in of_model:
        space = Space(_distributions(written, config, fixed))
    else:
        of_start = {key: value for key, value in of_model.items() if key != "choices"}
        del written[ARCHITECTURE]
        space = _with_architectures(
            _distributions(written, config, fixed), of_model["choices"], of_start, config, fixed
        )
    if not space.shared:
        raise P300Error(
            "The sweep has nothing to search. Choose a space, such as sweep=frontend, or add to sweep.space."
        )
    return space


def _with_architectures(shared: Distributions, names: Any, of_start: Config, config: Config, fixed: set[str]) -> Space:
    """The run's own model keeps its keys and the ranges ``of_start``. The others are as they are shipped."""
    start = config["model"].get("name")
    known = sorted({*choices("model"), start} - {"mdm_adaptive", None} - ({"custom"} - {start}))
    shared = {ARCHITECTURE: _distribution(ARCHITECTURE, {"choices": names})} | shared
    models, own = {}, {}
    for name in names:
        require_choice("A choice of sweep.space.model", name, known)
        models[name] = config["model"] if name == start else model_config(name)
        shipped = shipped_config(f"sweep/{name}").get("space", {}) if name in choices("sweep") else {}
        ranges = of_start if name == start else shipped.get("model", {})
        found = _distributions({"model": ranges}, {"model": models[name]}, fixed if name == start else set())
        own[name] = {key.removeprefix("model."): one for key, one in found.items()}
    return Space(shared, models, own)


def _distributions(written: Config, config: Config, fixed: set[str]) -> Distributions:
    known = [key for key in flatten(config) if key.partition(".")[0] in _TUNABLE]
    found = {}
    for key, bounds in _leaves(written, ""):
        if key not in known:
            raise P300Error(
                f"sweep.space names {key}, which is no option of this run's {', '.join(_TUNABLE)}.{hint(key, known)}"
            )
        if key not in fixed:
            found[key] = _distribution(key, bounds)
    return found


def _leaves(node: Any, key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(node, list):
        yield key, {"choices": node}
    elif isinstance(node, dict) and "choices" in node:  # they replace a shipped range that Hydra merged them into
        yield key, {"choices": node["choices"]}
    elif isinstance(node, dict) and {"low", "high"} & node.keys():
        yield key, node
    elif isinstance(node, dict):
        for name, child in node.items():
            yield from _leaves(child, f"{key}.{name}" if key else name)
    elif node is not None:
        raise P300Error(f"sweep.space.{key} is {node!r}. Write {{low:1,high:2}} or [a,b], or null to drop it.")


def _distribution(key: str, bounds: dict[str, Any]) -> distributions.BaseDistribution:
    try:
        if "choices" in bounds:
            return distributions.CategoricalDistribution(**bounds)
        is_whole = all(isinstance(bounds.get(end), int) for end in ("low", "high"))
        return (distributions.IntDistribution if is_whole else distributions.FloatDistribution)(**bounds)
    except (TypeError, ValueError) as error:
        raise P300Error(
            f"sweep.space.{key} is {bounds} ({first_line(error)}). Give low and high, or a list of choices."
        ) from error


def _held(values: dict[str, Any], space: Distributions) -> dict[str, Any]:
    def holds(distribution: Any, value: Any) -> bool:
        if isinstance(distribution, distributions.CategoricalDistribution):
            return value in distribution.choices
        return isinstance(value, int | float) and distribution.low <= value <= distribution.high

    return {key: value for key, value in values.items() if key in space and holds(space[key], value)}


def _suggest(trial: Any, key: str, distribution: Any) -> Any:
    if isinstance(distribution, distributions.CategoricalDistribution):
        return trial.suggest_categorical(key, distribution.choices)
    draw = trial.suggest_int if isinstance(distribution, distributions.IntDistribution) else trial.suggest_float
    return draw(key, distribution.low, distribution.high, step=distribution.step, log=distribution.log)
