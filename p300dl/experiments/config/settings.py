"""A run's options. Each is declared here once, and gives its config key, its default, its check and its help."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from p300dl.core.errors import require
from p300dl.core.options import Must, Options, number, one_of, option, whole
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.signal.frontend import FrontEnd
from p300dl.datasets.published.catalogue import SETS
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.decision.rules import Rules
from p300dl.decoding.metrics import PAUSE_SECONDS
from p300dl.training.settings import LoggerSettings, LossSettings, TrainerSettings

ALL = "all"
PROTOCOLS = ("auto", "within_session", "within_subject", "cross_session", "cross_subject", "cross_dataset", "pretrain")
BASELINES = ("lda", "toeplitz_lda", "places_lda", "xdawn_ts", "mdm")
TRAINING_GROUPS = ("trainer", "loss", "optimizer", "scheduler", "augmentation", "callbacks")
"""The config groups that say how a network is trained."""


def _is_flat(path: Any) -> bool:
    if not isinstance(path, list):
        return True
    return bool(path) and all(isinstance(entry, str) or not isinstance(entry.path, list) for entry in path)


@dataclass(frozen=True)
class DatasetSettings(ReadOptions, Options):
    """The readers' options, and which recordings to read."""

    section = "dataset"

    name: str = option("files", "the kind of data set", one_of(("demo", "files", "ny", "moabb", "memory", *SETS)))
    path: "str | list[str | DatasetSettings] | None" = option(
        None,
        "a file, a folder that is searched with its subfolders, or a list of data sets to pool",
        Must(_is_flat, "a file or folder, or a list of one or more, with no list inside"),
    )
    url: str | None = option(None, "a mirror of a published set: the address of the folder that holds its files")
    code: str | None = option(None, "with dataset=moabb, a class of moabb.datasets, such as BNCI2014_009")
    subjects: list[str] | str | None = option(
        None,
        "ids or ranges of the people to use, such as [1,2,5-9] or [SET/3]; null is everyone",
        Must(len, "null or some ids, such as [1,2,5-9]"),
    )
    exclude: tuple[str, ...] = option((), "ids or ranges of people to leave out")
    condition: list[str] | str | None = option(None, "the condition to use, or a list; null pools them all")
    test_condition: str | None = option(
        None, "with protocol=cross_session: calibrate on dataset.condition, and test on this one"
    )
    calibration_share: float | None = option(
        None, "mark each person's first acts as calibration, up to this share of flashes", number(above=0, below=1)
    )
    source_options: "DatasetSettings | None" = option(
        None, "keys like these for the recordings of protocol.source, such as {unit:V,condition:PC}"
    )
    same_people: bool = option(False, "take one id for one person, in whichever data set it occurs")
    allow_leak: bool = option(False, "train although a channel gives the label away at the flash's onset")
    n_people: int = option(6, "with dataset=demo, the simulated people", whole(1))
    n_acts: int = option(15, "their acts", whole(1))
    n_rounds: int = option(10, "the rounds of an act", whole(1))
    strength: float = option(1.0, "the size of their response to a target")

    def __post_init__(self) -> None:
        Options.__post_init__(self)
        ReadOptions.__post_init__(self)

    @property
    def title(self) -> str:
        """What results call the data: a published set's name, or else that of its file or folder."""
        if isinstance(self.path, list):
            return " + ".join(Path(one).resolve().name if isinstance(one, str) else one.title for one in self.path)
        if self.code:
            return self.code
        return Path(self.path).resolve().name if self.path and self.name not in SETS else self.name

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords for :func:`p300dl.read` that were set."""
        values = ((one, getattr(self, one.name)) for one in fields(ReadOptions))
        return {one.name: value for one, value in values if value != one.default}


@dataclass(frozen=True)
class ProtocolSettings(Options):
    section = "protocol"

    name: str = option("auto", "the protocol, which protocol=NAME sets", one_of(PROTOCOLS))
    calibration_acts: int | None = option(
        None, "a person's first acts, which calibrate; null: those that the file marks, or the protocol's own", whole(0)
    )
    test_acts: int | None = option(None, "their last acts, which test", whole(1))
    folds: int | str = option(
        4,
        "folds of people, or of a session's acts with within_session; all leaves one out",
        Must(lambda folds: folds == ALL or whole(2).holds(folds), "a whole number, 2 or more; or all"),
    )
    adapt: bool = option(False, "learn without labels, act by act, from the end of calibration on")
    rounds: int | None = option(
        None, "cut acts into blocks of this many rounds, each block position a stream of its own", whole(1)
    )
    curve: list[int] | None = option(
        None,
        "acts of calibration to draw the calibration curve at; null: [0,1,2,4,8] across people",
        Must(lambda counts: min(counts, default=0) >= 0, "a list of counts of acts, such as [0,1,2,4]"),
    )
    source: str | None = option(None, "with protocol=cross_dataset: recordings to train on, a model or a checkpoint")
    shuffle_targets: bool = option(False, "the control: give every act a random target")
    permutations: int = option(0, "draws of that control, for a permutation test", whole(0))
    select_channels: int | None = option(None, "use this many electrodes, searched for on training acts", whole(1))
    pause: float = option(PAUSE_SECONDS, "seconds between two selections, which bit rates count", number(least=0))

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            bool(self.source) == (self.name == "cross_dataset"),
            "protocol.source",
            self.source,
            "a folder of recordings, an ONNX model or a checkpoint, given with protocol=cross_dataset",
        )


@dataclass(frozen=True)
class ExecutorSettings(Options):
    section = "executor"

    name: str = option("local", "where jobs run, which executor=NAME sets", one_of(("local", "ray")))
    workers: int | None = option(None, "jobs at once; null is one a core, or one where networks use a GPU", whole(1))
    address: str | None = option(None, "of the Ray cluster; null reads RAY_ADDRESS, or starts Ray on this machine")


@dataclass(frozen=True)
class SweepSettings(Options):
    """``space`` comes from the files in ``configs/sweep``."""

    section = "sweep"

    n_trials: int = option(20, "trials in all, those of an earlier sweep in output_dir included", whole(1))
    objective: str = option("accuracy", "accuracy, as the mean over 1 to 5 rounds; or auc", one_of(("accuracy", "auc")))
    score: str = option(
        "auto",
        "whose figure that is: the network's alone, or the model's; auto: the network's if only it is searched",
        one_of(("auto", "network", "model")),
    )
    prune: bool = option(True, "end a trial whose first folds are below the median")
    members: int = option(1, "networks in a trial's ensemble; the winner gets trainer.members", whole(1))
    space: dict = field(default_factory=dict)


@dataclass(frozen=True)
class AblationSettings(Options):
    section = "ablation"

    parameter: str | None = option(None, "a key to vary, such as frontend.rate")
    points: tuple[Any, ...] = option((), "its values")
    models: tuple[str, ...] = option((), "the classifiers to draw a curve for, such as [lda,eegnet,none]")

    def __post_init__(self) -> None:
        for name in ("points", "models") if self.parameter else ():
            require(getattr(self, name), f"ablation.{name}", [], "a list of one or more")


@dataclass(frozen=True)
class RunSettings(Options):
    """The typed, checked form of a whole config. A ``dict`` is the spec of a class to build."""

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
    seed: int = option(0, "for the networks, the sweeps and the controls", whole(0, 2**32 - 1), flag=False)
    output_dir: str | None = option(
        None, "null makes a new folder under outputs/; the same folder again resumes a killed run", flag=False
    )
    export: bool = option(True, "write ONNX files; the checkpoint is written either way", flag=False)
    transfer: bool | None = option(
        None,
        "let a person's model learn from other people too; null: with protocol=auto and three people or more",
        flag=False,
    )
    baselines: tuple[str, ...] | None = option(
        None,
        "scored beside the model; null: lda, toeplitz_lda, places_lda given places, and xdawn_ts if it is cheap",
        Must(lambda names: set(names) <= set(BASELINES), f"a list of any of {', '.join(BASELINES)}"),
        flag=False,
    )
    optimizer: dict = field(default_factory=dict)
    scheduler: dict = field(default_factory=dict)
    augmentation: dict = field(default_factory=dict)
    callbacks: dict = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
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
    def has_network(self) -> bool:
        """Whether the model is a torch network, and neither a classical baseline nor the head alone."""
        return bool(self.model.get("_target_")) and not self.classical

    @property
    def spec(self) -> dict[str, Any]:
        return model_spec(self.model)


def model_spec(model: dict[str, Any]) -> dict[str, Any]:
    """A model's config without the keys that describe it rather than build it."""
    return {key: value for key, value in model.items() if key not in ("name", "classical", "pooled")}
