import gc
import logging
import os
import uuid
from pathlib import Path

import pytest
from support import QUICK

import p300dl


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The libraries that the tests import make millions of objects, which the collector would search over and over."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    """No test touches the user's cache, and LSL looks for streams on this machine alone."""
    home = tmp_path_factory.mktemp("home")
    # A stream that finds none of its 32 ports free is never seen, so parallel workers each get their own.
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    (home / "lsl_api.cfg").write_text(
        f"[ports]\nIPv6 = disable\nBasePort = {16572 + 32 * (1 + worker)}\n"
        "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\nListenAddress = 127.0.0.1\n"
        "Interfaces = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {uuid.uuid4().hex}\n[log]\nlevel = -2\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        for name in ("P300DL_CACHE", "P300DL_PROFILES", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
            patch.setenv(name, str(home / name))
        patch.setenv("LSLAPICFG", str(home / "lsl_api.cfg"))
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        patch.setenv("SDL_AUDIODRIVER", "dummy")
        patch.setenv("no_proxy", "127.0.0.1")
        patch.delenv("RAY_ADDRESS", raising=False)
        yield


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _root_logger_as_before():
    """Hydra's --info points the root logger at the output that one test captures, which is closed afterwards."""
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    yield
    for handler in set(root.handlers) - set(handlers):
        if type(handler) is logging.StreamHandler:
            root.removeHandler(handler)
    root.setLevel(level)


@pytest.fixture
def no_plots(monkeypatch):
    """Plots are tested with the report, and would take most of a small run's time."""
    monkeypatch.setattr("p300dl.experiments.report.page._svg", lambda _: "<svg/>")


@pytest.fixture(scope="session")
def real():
    def find(name):
        path = Path(os.environ.get("P300DL_DATA", "no-data"), name)
        if not path.exists():
            pytest.skip(f"the real recordings {name} are not in P300DL_DATA")
        return path

    return find


@pytest.fixture(scope="session")
def newcomer():
    """A simulated person whom no model has seen."""
    return p300dl.simulate(9, n_acts=8, strength=1.5)


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """One short run on simulated people, shared by many tests."""
    return p300dl.train(
        *QUICK, "dataset.n_people=4", "trainer.max_epochs=4", f"output_dir={tmp_path_factory.mktemp('run')}"
    )


@pytest.fixture(scope="session")
def population(run):
    return p300dl.load_model(run.output_dir / "model.onnx")


@pytest.fixture(scope="session")
def personal(population, newcomer):
    return p300dl.calibrate(newcomer, population, acts=4)


@pytest.fixture(scope="session")
def personal_file(personal, tmp_path_factory):
    return p300dl.save_model(personal, tmp_path_factory.mktemp("personal") / "personal.onnx")


@pytest.fixture(scope="session")
def newcomer_file(newcomer, tmp_path_factory):
    return p300dl.write_ny(newcomer, tmp_path_factory.mktemp("newcomer") / "newcomer.npz")
