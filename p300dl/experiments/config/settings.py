"""The typed, checked form of a run's config. The YAML files in ``configs/`` explain each setting."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from p300dl.core.errors import require, require_choice
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.signal.frontend import FrontEnd
from p300dl.datasets.published.catalogue import SETS
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.decision.rules import Rules
from p300dl.training.settings import LoggerSettings, LossSettings, TrainerSettings

PROTOCOLS = ("auto", "within_subject", "cross_session", "cross_subject", "cross_dataset", "pretrain")


@dataclass(frozen=True)
class DatasetSettings:
    name: str = "files"
    path: "str | list[str | DatasetSettings] | None" = None
    url: str | None = None
    code: str | None = None
    channels: list[str] | None = None
    subjects: list[str] | str | None = None
    exclude: list[str] = field(default_factory=list)
    condition: list[str] | str | None = None
    test_condition: str | None = None
    calibration_share: float | None = None
    source_options: "DatasetSettings | None" = None
    same_people: bool = False
    allow_leak: bool = False
    format: str | None = None
    unit: str | None = None
    sfreq: float | None = None
    ch_names: list[str] | None = None
    codes: dict | None = None
    events: str | dict | None = None
    grid: list[int] | None = None
    display_latency: float | None = None
    eeg: str | None = None
    markers: str | None = None
    first_id: int | None = None
    time: str | None = None
    events_from: float | str | None = None
    n_people: int = 6
    n_acts: int = 15
    n_rounds: int = 10
    strength: float = 1.0

    def __post_init__(self) -> None:
        require_choice("dataset.name", self.name, ("demo", "files", "ny", "moabb", "memory", *SETS))
        require(self.path != [], "dataset.path", self.path, "a file or folder, or a list of one or more")
        for entry in self.path if isinstance(self.path, list) else ():
            require(isinstance(entry, str) or not isinstance(entry.path, list), "dataset.path", entry, "a flat list")
        require(self.n_people >= 1, "dataset.n_people", self.n_people, "1 or more")
        require(self.subjects != [], "dataset.subjects", self.subjects, "null or some ids, such as [1,2,5-9]")
        share = self.calibration_share
        require(share is None or 0 < share < 1, "dataset.calibration_share", share, "between 0 and 1")
        ReadOptions(**self.reading)

    @property
    def title(self) -> str:
        """What results call the data: a published set's name, or else that of its file or folder."""
        if isinstance(self.path, list):
            return " + ".join(Path(one).resolve().name if isinstance(one, str) else one.title for one in self.path)
        return self.code or (Path(self.path).resolve().name if self.path and self.name not in SETS else self.name)

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords for :func:`p300dl.read`."""
        return {option.name: getattr(self, option.name) for option in fields(ReadOptions) if hasattr(self, option.name)}


@dataclass(frozen=True)
class ProtocolSettings:
    name: str = "auto"
    calibration_acts: int | None = None
    test_acts: int | None = None
    folds: int = 4
    adapt: bool = False
    rounds: int | None = None
    curve: list[int] | None = None
    source: str | None = None
    shuffle_targets: bool = False

    def __post_init__(self) -> None:
        require_choice("protocol.name", self.name, PROTOCOLS)
        for name, least in (("calibration_acts", 0), ("test_acts", 1), ("folds", 2), ("rounds", 1)):
            value = getattr(self, name)
            require(value is None or value >= least, f"protocol.{name}", value, f"{least} or more")
        require(
            min(self.curve or [0]) >= 0, "protocol.curve", self.curve, "a list of counts of acts, such as [0,1,2,4]"
        )
        require(
            bool(self.source) == (self.name == "cross_dataset"),
            "protocol.source",
            self.source,
            "a folder of recordings, an ONNX model or a checkpoint, given with protocol=cross_dataset",
        )


@dataclass(frozen=True)
class ExecutorSettings:
    name: str = "local"
    workers: int | None = None
    address: str | None = None

    def __post_init__(self) -> None:
        require_choice("executor.name", self.name, ("local", "ray"))
        require(self.workers is None or self.workers >= 1, "executor.workers", self.workers, "1 or more")


@dataclass(frozen=True)
class SweepSettings:
    n_trials: int = 20
    objective: str = "accuracy"
    prune: bool = True
    members: int = 1
    space: dict = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(self.n_trials >= 1, "sweep.n_trials", self.n_trials, "1 or more")
        require(self.members >= 1, "sweep.members", self.members, "1 or more")
        require_choice("sweep.objective", self.objective, ("accuracy", "auc"))


@dataclass(frozen=True)
class AblationSettings:
    parameter: str | None = None
    points: list[Any] = field(default_factory=list)
    models: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name in ("points", "models") if self.parameter else ():
            require(getattr(self, name), f"ablation.{name}", getattr(self, name), "a list of one or more")


@dataclass(frozen=True)
class Settings:
    dataset: DatasetSettings
    frontend: FrontEnd
    model: dict
    head: HeadSettings
    loss: LossSettings
    protocol: ProtocolSettings
    trainer: TrainerSettings
    decision: Rules
    logger: LoggerSettings
    executor: ExecutorSettings
    sweep: SweepSettings
    ablation: AblationSettings
    baselines: list[str]
    transfer: bool | None
    seed: int
    output_dir: str | None
    export: bool = True
    optimizer: dict = field(default_factory=dict)
    scheduler: dict = field(default_factory=dict)
    augmentation: dict = field(default_factory=dict)
    callbacks: dict = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(0 <= self.seed < 2**32, "seed", self.seed, "from 0 to 2³² − 1")
        require(self.model.get("_target_") or self.head.enabled, "head", "none", "personal when model is none")

    @property
    def has_custom_model(self) -> bool:
        """Whether the model's code is a user's or another library's."""
        target = self.model.get("_target_")
        return bool(target) and not str(target).startswith("p300dl.")

    @property
    def model_name(self) -> str:
        target = str(self.model.get("_target_"))
        return target.rpartition(".")[2] if self.has_custom_model else str(self.model.get("name", target))

    @property
    def classical(self) -> bool:
        return bool(self.model.get("classical"))

    @property
    def spec(self) -> dict[str, Any]:
        return model_spec(self.model)


def model_spec(model: dict[str, Any]) -> dict[str, Any]:
    """A model's config without the keys that describe it rather than build it."""
    return {key: value for key, value in model.items() if key not in ("name", "classical", "pooled")}
