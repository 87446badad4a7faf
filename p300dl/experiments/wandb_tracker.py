"""A job as a wandb run: live curves, then tables and the model."""

import logging
import netrc
import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from p300dl.core.errors import P300Error, first_line
from p300dl.core.storage.files import plain
from p300dl.experiments.config.compose import Config
from p300dl.experiments.tracker import Row, Tracker
from p300dl.training.settings import LoggerSettings

log = logging.getLogger(__name__)

_KEY_VARIABLES = ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE")


class WandbTracker(Tracker):
    is_live = True

    def __init__(self, settings: LoggerSettings, config: Config, folder: Path, name: str) -> None:
        import wandb

        super().__init__()
        self._fits: set[str] = set()
        off = {"disable_git": True, "disable_code": True, "x_disable_stats": True, "x_disable_meta": True}
        options = {
            **{key: getattr(settings, key) for key in ("project", "entity", "group", "mode")},
            **{"name": name, "config": config, "dir": folder, "reinit": "create_new"},
            # Its links to the latest run would replace those of a user's own wandb folder.
            "settings": wandb.Settings(silent=True, console="off", symlink=False, **off),  # type: ignore[arg-type]
        }
        try:
            self.run = wandb.init(**(options | settings.arguments))
        except (wandb.Error, OSError, TypeError, ValueError) as error:
            raise P300Error(
                f"wandb could not start ({first_line(error)}). Use logger.mode=offline or logger=csv."
            ) from error

    def log(self, row: Row) -> None:
        self.run.log({key: value for key, value in plain(row).items() if value is not None})

    def _write_epoch(self, fit: str, epoch: Row) -> None:
        """Under the plain names, where the fits follow one another, and as curves of this fit's own."""
        if fit not in self._fits:
            self._fits.add(fit)
            self.run.define_metric(f"fits/{fit}/*", step_metric=f"fits/{fit}/epoch")
        own = {
            f"fits/{fit}/{key}": epoch[key] for key in ("epoch", "train/loss", "val/loss", "val/auc") if key in epoch
        }
        self.log({"fit": fit, **epoch, **own})

    def log_results(self, folder: Path, metrics: Row) -> None:
        import wandb

        super().log_results(folder, metrics)
        for name, figures in (("person", metrics["subjects"]), ("method", metrics["mean"].get("methods", {}))):
            columns, rows = _table(name, plain(figures))
            self.run.log({f"{metrics['judged_on']}/by_{name}": wandb.Table(columns=list(columns), data=rows)})
        if files := [folder / name for name in ("model.onnx", "model.ckpt") if (folder / name).is_file()]:
            about = {key: metrics[key] for key in ("model", "dataset", "simulated", "fitted_on")}
            artifact = wandb.Artifact(f"model-{self.run.id}", "model", metadata=plain(about))
            try:
                for file in (*files, folder / "config.yaml"):
                    artifact.add_file(str(file))
                self.run.log_artifact(artifact)
            except (wandb.Error, OSError) as error:  # it keeps a copy in the home folder, which may be read-only
                log.warning("wandb did not take the model (%s). It is in %s all the same.", first_line(error), folder)

    def close(self, *, failed: bool) -> None:
        self.run.finish(exit_code=int(failed))


def _table(name: str, figures: dict[str, Row]) -> tuple[list[str], list[list[Any]]]:
    rows = [
        {name: key, "auc": own.get("auc"), "accuracy": own.get("accuracy")}
        | {f"accuracy_{rounds}": value for rounds, value in (own.get("accuracy_by_rounds") or {}).items()}
        for key, own in figures.items()
    ]
    columns = list(dict.fromkeys([name, *(column for row in rows for column in row)]))
    return columns, [[row.get(column) for column in columns] for row in rows]


def is_logged_in() -> bool:
    """Whether wandb will find a key for its server, and so will not ask for one."""
    import wandb

    own = wandb.setup().settings  # as they were when this process first used wandb
    if own.api_key or own.identity_token_file or any(map(os.environ.get, _KEY_VARIABLES)):
        return True
    host = urlsplit(os.environ.get("WANDB_BASE_URL") or own.base_url).netloc
    files = [Path(os.environ["NETRC"])] if os.environ.get("NETRC") else [Path.home() / ".netrc", Path.home() / "_netrc"]
    for file in files:
        with suppress(OSError, ValueError, netrc.NetrcParseError):
            # Not authenticators(), which would answer with the file's default entry.
            return bool(netrc.netrc(file.expanduser()).hosts.get(host, ("", "", ""))[2])
    return False
