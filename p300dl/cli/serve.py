"""The gateway's command. A function's docstring is its command's help."""

import json
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import p300dl
from p300dl.cli.flags import add_command
from p300dl.cli.options import add_deciding, deciding_options
from p300dl.cli.signal_options import add_board, add_signal, source_options
from p300dl.core.errors import P300Error, require

if TYPE_CHECKING:
    from p300dl.online.gateway.server import Gateway
    from p300dl.online.gateway.settings import Settings

_SWITCH_SECONDS = 0.001  # by default, a busy engine's thread may keep an event from its socket for 5 ms


def add_commands(subparsers: Any) -> None:
    sub = add_command(subparsers, serve, "MODEL?")
    sub.epilog = "Without MODEL, it starts from anycap and adapts. With --eeg client, the game sends the signal."
    add = sub.add_argument_group("who may connect").add_argument
    add("--port", type=int, default=8765, help="0 takes any free one")
    add("--host", default="127.0.0.1", metavar="ADDRESS", help="any but loopback needs a token")
    add("--token", metavar="TEXT", help="that every client must send; or set P300DL_TOKEN")
    add("--allow-origin", action="append", default=[], metavar="URL", help="let in pages from here; may be repeated")

    add = sub.add_argument_group("what to keep").add_argument
    add("--record", metavar="FILE.npz", help="the signal and markers; it must not exist")
    add("--save-model", metavar="FILE.onnx", help="the person's model, after each calibration and at the end")
    add("--subject", default="1", metavar="ID", help="who is playing")
    add("--session", metavar="ID", help="the date and time by default")

    add = sub.add_argument_group("a simulated person, in place of a headset").add_argument
    add("--simulate", action="store_true", help="they answer the game's own flashes")
    add("--seed", type=int, default=0, metavar="N", help="which person")
    add("--response", type=float, default=1.0, metavar="FACTOR", help="the strength of their response; 0 is none")

    add = sub.add_argument_group("as for online").add_argument
    add("--supervised", action="store_true", help="with --adapt, also learn from target markers")
    add("--outlet", metavar="NAME", help="also publish the events on this LSL stream")
    add("--wait", type=float, default=30.0, metavar="SECONDS", help="for the headset to appear")
    add("--timeout", type=float, metavar="SECONDS", help="end after this long without the headset's signal")
    add("--acts", type=int, metavar="N", help="end after N decisions")
    add("--json", action="store_true", help="also print the events, as JSON lines")
    add("--decisions-only", action="store_true", help="print them without the running posteriors")
    add_deciding(sub)
    add_signal(sub)
    add_board(sub)


def serve(arguments: Namespace) -> None:
    """decode for a game over a WebSocket, and serve a game to start from"""
    gateway = build_gateway(arguments)
    access, printing = gateway.access, arguments.json or arguments.decisions_only

    def announce(port: int) -> None:
        lines = [] if arguments.eeg == "client" else [f"Open the game at {access.page(port)}"]  # it sends no signal
        lines += [f"Games connect to ws://{access.authority(port)}"]
        lines += ["The person is simulated. " * arguments.simulate + "Ctrl-C ends it."]
        print("\n".join(lines), file=sys.stderr if printing else sys.stdout, flush=True)

    with _ended_by_signals(gateway.stop):
        gateway.run(announce)


def build_gateway(arguments: Namespace) -> "Gateway":
    from p300dl.online.gateway import feeds, signals
    from p300dl.online.gateway.access import Access
    from p300dl.online.gateway.server import Gateway

    token = arguments.token or os.environ.get("P300DL_TOKEN")
    access = Access(host=arguments.host, port=arguments.port, origins=tuple(arguments.allow_origin), token=token)
    if arguments.simulate and (arguments.eeg or arguments.board or arguments.unit):
        raise P300Error("--simulate makes its own signal. Leave out --eeg, --board and --unit.")
    is_headset = not arguments.simulate and arguments.eeg != "client"
    if not is_headset and (arguments.markers or arguments.timeout is not None):
        raise P300Error("--markers and --timeout belong to a signal from LSL or a board. Leave them out.")
    if arguments.first_id and not arguments.markers:
        raise P300Error("--first-id belongs to --markers. A game on the WebSocket counts its candidates from 0.")
    require(arguments.timeout is None or arguments.timeout > 0, "--timeout", arguments.timeout, "above 0 seconds")
    require(arguments.acts is None or arguments.acts >= 1, "--acts", arguments.acts, "1 or more")
    require(arguments.seed >= 0, "--seed", arguments.seed, "0 or more")
    require(0 <= arguments.response <= 100, "--response", arguments.response, "from 0 to 100")
    settings, listener = _settings(arguments), _listener(arguments, lambda: gateway.stop())
    if arguments.simulate:
        person = partial(signals.SimulatedHub, settings, listener, seed=arguments.seed, response=arguments.response)
        gateway = Gateway(access, person, feeds.feed_simulated)
    elif is_headset:
        feed = partial(feeds.feed_headset, wait=arguments.wait, timeout=arguments.timeout, markers=arguments.markers)
        gateway = Gateway(access, partial(signals.HeadsetHub, settings, listener), feed)
    else:
        gateway = Gateway(access, partial(signals.ClientHub, settings, listener))
    return gateway


def _settings(arguments: Namespace) -> "Settings":
    from p300dl.online.gateway.settings import Settings
    from p300dl.online.sources.source import SourceOptions

    options = deciding_options(arguments)
    options["adapt"] |= arguments.model is None  # as it is, anycap knows too little of a person to choose for them
    options["source"] = SourceOptions(**source_options(arguments))
    for name in ("supervised", "display_latency", "grid", "first_id", "subject", "session"):
        if (value := getattr(arguments, name)) is not None:
            options[name] = value
    for name in ("state", "record", "save_model"):
        options[name] = None if (value := getattr(arguments, name)) is None else Path(value).expanduser()
    return Settings(model=p300dl.load_model(arguments.model or "anycap"), **options)


def _listener(arguments: Namespace, stop: Callable[[], None]) -> Callable[[dict[str, Any]], None]:
    """What ``online`` does with its events, as far as the flags ask for it."""
    from p300dl.online.sources import lsl

    outlet = None if arguments.outlet is None else lsl.string_outlet(arguments.outlet, lsl.RESULTS_TYPE)
    n_decisions = 0

    def listen(event: dict[str, Any]) -> None:
        nonlocal n_decisions
        if outlet is not None:
            outlet.push_sample([json.dumps(event)])
        if event["event"] != "posterior" if arguments.decisions_only else arguments.json:
            try:
                print(json.dumps(event), flush=True)
            except BrokenPipeError:  # the reader has all that it wants
                stop()
        n_decisions += event["event"] == "decision"
        if n_decisions == arguments.acts:
            stop()

    return listen


@contextmanager
def _ended_by_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C asks the gateway to end, and so can never strike while a chunk or a file is half written."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    before, interval = [signal.signal(number, lambda *_: stop()) for number in numbers], sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
