"""Loggers: curves while a fit runs, and what follows them."""

import threading

import pytest
from lightning.pytorch.loggers import CSVLogger
from support import QUICK
from training_support import NOTES

import p300dl
from p300dl import P300Error
from p300dl.experiments import tracking
from p300dl.experiments.config.compose import compose
from p300dl.training.history import log_name
from p300dl.training.settings import LoggerSettings

ONE_FIT = (*QUICK, "dataset.n_people=1", "protocol=pretrain", "trainer.members=1", "trainer.max_epochs=3")
WITNESS = "+callbacks.mine._target_=training_support.Witness"
LIST = LoggerSettings("custom", arguments={"_target_": "training_support.ListLogger"})


def test_wandb_gets_curves_and_then_tables_and_the_model(tmp_path, monkeypatch, notes):
    import wandb

    def noting(method, name):
        return lambda run, value, **options: notes[name].append(value) or method(run, value, **options)

    for name, key in (("log", "rows"), ("log_artifact", "artifacts")):
        monkeypatch.setattr(wandb.Run, name, noting(getattr(wandb.Run, name), key))
    result = p300dl.train(*ONE_FIT, WITNESS, "logger=wandb", "+logger.tags=[mine]", f"output_dir={tmp_path}")
    assert [row["fits/final/all/0/epoch"] for row in notes["rows"] if "val/loss" in row] == [0, 1, 2]
    (table,) = (row["validation/by_person"] for row in notes["rows"] if "validation/by_person" in row)
    assert table.get_column("auc") == [result.metrics["mean"]["auc"]]
    assert sorted(notes["artifacts"][-1].manifest.entries) == ["config.yaml", "model.ckpt", "model.onnx"]
    assert len(list(tmp_path.glob("wandb/offline-run-*/*.wandb"))) == 1


def test_tensorboard_gets_each_fits_curves_and_the_results(run, tmp_path):
    reader = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    with tracking.tracking(LoggerSettings("tensorboard"), compose(), tmp_path, "job") as tracker:
        tracker.log_histories("fold", {"a": [{"epoch": epoch, "val/loss": 0.5} for epoch in range(3)]})
        tracker.log_results(run.output_dir, run.metrics)
    events = reader.EventAccumulator(str(tmp_path / "tensorboard" / "version_0")).Reload()
    assert [event.step for event in events.Scalars("val/loss/fold/a")] == [0, 1, 2]
    assert events.Scalars("test/auc")[0].value == pytest.approx(run.metrics["mean"]["auc"])


def test_epochs_from_another_process_arrive_live_and_once(tmp_path, monkeypatch, notes):
    monkeypatch.setattr(tracking, "_POLL_SECONDS", 0.01)
    fits_own, arrived = CSVLogger(tmp_path / "fold" / "fit", log_name("a")), threading.Event()
    history = [{"epoch": epoch, "val/loss": 0.5, "seconds": 1.0} for epoch in range(2)]
    with tracking.tracking(LIST, {"seed": 1}, tmp_path, "job") as tracker:
        monkeypatch.setattr(tracker.logger, "log_metrics", lambda *row: (NOTES["rows"].append(row), arrived.set()))
        with tracker.following(tmp_path):
            for row in ({"epoch": 0, "val/loss": 0.5}, {"epoch": 0, "seconds": 1}, {"epoch": 1, "val/loss": 9}):
                fits_own.log_metrics(row)
                fits_own.save()
            assert arrived.wait(60)
        tracker.log_histories("fold", {"a": history})
    assert notes["rows"] == [({"val/loss/fold/a": 0.5, "seconds/fold/a": 1}, epoch) for epoch in range(2)]
    assert (notes["config"], notes["status"]) == ([{"seed": 1}], ["success"])


def test_a_logger_is_closed_when_its_job_fails(tmp_path, notes):
    with pytest.raises(ZeroDivisionError), tracking.tracking(LIST, {}, tmp_path, "job"):
        raise ZeroDivisionError
    assert notes["status"] == ["failed"]


@pytest.mark.parametrize(
    ("content", "is_login"),
    [
        ("machine example.invalid login me password made-up", False),
        ("default login me password made-up", False),
        ("not a netrc file", False),
        ("machine 127.0.0.1:9 login user", False),
        ("machine 127.0.0.1:9 login user password made-up", True),
    ],
)
def test_only_an_entry_for_wandbs_server_is_a_login(tmp_path, monkeypatch, content, is_login):
    (tmp_path / "netrc").write_text(content + "\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
    for name in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE"):
        monkeypatch.delenv(name, raising=False)
    if is_login:
        tracking.check_logger(LoggerSettings(mode="online"))
    else:
        with pytest.raises(P300Error, match="needs a wandb account"):
            tracking.check_logger(LoggerSettings(mode="online"))
