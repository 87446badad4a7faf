"""The options of one fit. This module stays free of torch, so that configs are checked before it is loaded.

A field named ``arguments`` collects the keys of its group that are not ours. They go to the class that is built.
"""

from dataclasses import dataclass, field

from p300dl.core.errors import require, require_choice
from p300dl.core.options import Must, Options, number, one_of, option, whole

LOGGERS = ("wandb", "tensorboard", "csv", "none")
EPOCHS_FOR_ONE = 10
_SHARE = number(least=0, most=1)
_COUNT_OR_NULL = Must(lambda value: value is None or whole(1).holds(value), "1 or more, or null")
_DEVICES = Must(
    lambda value: len(value) if isinstance(value, list) else value >= 1, "1 or more, or a list of GPUs such as [0,2]"
)


@dataclass(frozen=True)
class TrainerSettings(Options):
    section = "trainer"

    max_epochs: int | None = option(
        None, "The most passes over the training acts; null: 10 for one person, and from 4 for several.", whole(1)
    )
    step_budget: int | None = option(
        400, "With much data, fewer passes (2 at least), so that a fit takes about this many steps.", _COUNT_OR_NULL
    )
    patience: int = option(5, "Passes without a better validation loss, after which a fit stops.", whole(1))
    keep: str = option(
        "best", "The weights of the best pass; or last, which never stops early.", one_of(("best", "last"))
    )
    batch_size: int = option(8, "Pieces of acts; lowered where a pass would have fewer than 6 steps.", whole(1))
    piece_rounds: int | None = option(3, "Rounds in a piece; null keeps acts whole.", _COUNT_OR_NULL)
    learning_rate: float = option(0.015, "The peak of the schedule, unless optimizer.lr is set.", number(above=0))
    weight_decay: float = option(1.0, "AdamW's. Other optimizers have optimizer.weight_decay.", number(least=0))
    channel_mixing: float = option(
        0.1, "With several people: the deviation of the noise added to the identity across channels.", number(least=0)
    )
    time_shift: float = option(0.02, "With several people: the largest random shift, in seconds.", number(least=0))
    mirror: float = option(
        0.5, "With several people and places: the share of pieces whose left and right are swapped.", _SHARE
    )
    members: int = option(3, "Networks in the ensemble; each holds out other people or acts.", whole(1))
    finetune: bool | None = option(
        None, "Tune the population's network on each person's calibration; null: only with head=none."
    )
    init_from: str | None = option(
        None,
        "Weights to start from: a run's model.ckpt, standard8, anycap, a state dict, a safetensors file, or a "
        "braindecode model's folder or hub name.",
    )
    freeze: list[str] | str | None = option(
        None,
        "Layers that keep those weights, such as [deep.0,deep.2]; * matches anything; backbone is all but the last.",
    )
    checkpoint_seconds: float = option(
        2.0, "A killed fit loses this much work, or one pass if that takes longer.", number(least=0)
    )
    accelerator: str = option(
        "auto", "auto takes a CUDA GPU if there is one that works.", one_of(("auto", "cpu", "gpu", "cuda", "mps"))
    )
    devices: int | list[int] = option(1, "More than 1 trains each network with DDP; a list picks GPUs.", _DEVICES)
    threads: int = option(1, "For each job. Results are the same wherever a job runs, as long as this is.", whole(1))
    num_workers: int = option(0, "Processes for each DataLoader, for epochs that do not fit in memory.", whole(0))
    arguments: dict = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.init_from or not self.freeze, "trainer.freeze", self.freeze, "given with trainer.init_from")

    @property
    def n_devices(self) -> int:
        return len(self.devices) if isinstance(self.devices, list) else self.devices


@dataclass(frozen=True)
class LossSettings(Options):
    section = "loss"

    flash_weight: float = option(1.0, "The weight of each flash's cross-entropy.", number(least=0))
    act_weight: float = option(0.03, "That of the selection's cross-entropy after each round.", number(least=0))
    temperature: float = option(1.0, "Divides the candidates' scores in the act term.", number(above=0))
    unlabelled_weight: float = option(
        0.0, "The weight of acts without a label, through their marginal likelihood.", number(least=0)
    )
    redraw: float = option(0.0, "The share of pieces whose flashes are drawn anew from the same recording.", _SHARE)
    arguments: dict = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.flash_weight or self.act_weight, "loss.act_weight", 0, "above 0 when loss.flash_weight is 0")


@dataclass(frozen=True)
class Components:
    """The config groups of these names, as specs with a ``_target_``. An empty one is the default."""

    optimizer: dict = field(default_factory=dict)
    scheduler: dict = field(default_factory=dict)
    augmentation: dict = field(default_factory=dict)
    callbacks: dict = field(default_factory=dict)


@dataclass(frozen=True)
class LoggerSettings(Options):
    section = "logger"

    name: str = option("wandb", "Which logger; or the name to give one that logger._target_ builds.")
    mode: str = option(
        "offline",
        "wandb's. online sends the config, the figures and the model to your account.",
        one_of(("offline", "online", "disabled")),
    )
    project: str = option("p300dl", "The wandb project.")
    entity: str | None = option(None, "The wandb account or team.")
    group: str | None = option(None, "The wandb group; a sweep makes one for its trials.")
    arguments: dict = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if "_target_" not in self.arguments:
            require_choice("logger.name", self.name, LOGGERS)
