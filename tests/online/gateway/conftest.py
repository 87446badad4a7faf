import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
from gateway_support import PATIENCE, session

import p300dl
from p300dl.online.gateway.hub import Hub
from p300dl.online.gateway.signals import SimulatedHub

OFFLINE = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]  # fmt: skip


@pytest.fixture(scope="session")
def player_file(tmp_path_factory):
    """The model of the person whom --simulate simulates."""
    return p300dl.save_model(p300dl.calibrate(session(), "anycap"), tmp_path_factory.mktemp("player") / "me.onnx")


@pytest.fixture
def clock_of_the_hub(monkeypatch):
    """It stands still, or the noise under each flash would depend on the machine's pace. Set its ``now`` to go on."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(SimulatedHub, "now", lambda _: clock.now)
    return clock


@pytest.fixture
def hang(monkeypatch):
    """Set its ``at`` to a kind of message, and the gateway hangs at the next such one until ``end`` is set."""
    state, receive = SimpleNamespace(at=None, began=threading.Event(), end=threading.Event()), Hub.receive

    def hanging(hub, client, raw, arrival):
        if state.at and f'"{state.at}"'.encode() in raw:
            state.began.set()
            state.end.wait(PATIENCE)
        receive(hub, client, raw, arrival)

    monkeypatch.setattr(Hub, "receive", hanging)
    return state


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    with playwright.sync_playwright() as driver:
        playwright.expect.set_options(timeout=1000 * PATIENCE)
        yield driver.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture
def new_page(browser):
    """Opens tabs with the clock and the helpers of ``page_support.js``. An uncaught error fails the test."""
    context, errors = browser.new_context(viewport={"width": 800, "height": 600}), []
    context.set_default_timeout(1000 * PATIENCE)
    context.add_init_script(path=Path(__file__).with_name("page_support.js"))
    context.on("weberror", lambda error: errors.append(error.error.message))
    yield context.new_page
    context.close()
    assert not errors


@pytest.fixture
def page(new_page):
    return new_page()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A maker's own folder, and the address that it is served at."""
    folder = tmp_path_factory.mktemp("site")
    quiet = type("Quiet", (SimpleHTTPRequestHandler,), {"log_message": lambda *_: None})
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(quiet, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield folder, f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
