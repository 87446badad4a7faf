"""The gateway's command. A function's docstring is its command's help."""

import json
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import p300dl
from p300dl.cli.flags import add_command, add_options, given_options, options_from
from p300dl.cli.live import add_online_flags, event_printer
from p300dl.decoding.decision.rules import Adapting, Rules
from p300dl.online.gateway.options import AccessOptions, KeepingOptions, SimulatedPlayerOptions
from p300dl.online.options import EndOptions, MarkerOptions, PrintingOptions, SourceOptions

if TYPE_CHECKING:
    from p300dl.online.gateway.server import Gateway

_SWITCH_SECONDS = 0.001  # by default, a busy engine's thread may keep an event from its socket for 5 ms
_ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # a terminal that is closed sends SIGHUP


def add_commands(subparsers: Any) -> None:
    sub = add_command(subparsers, serve, "MODEL?")
    sub.epilog = "Without MODEL, it starts from anycap. With --eeg client, the game sends the signal."
    add_options(sub, AccessOptions, "who may connect")
    add_options(sub, KeepingOptions, "what to keep")
    add_options(sub, SimulatedPlayerOptions, "a simulated person, in place of a headset")
    add_online_flags(sub)


def serve(arguments: Namespace) -> None:
    """decode for a game over a WebSocket, and serve a game to start from"""
    printing = options_from(arguments, PrintingOptions)

    def announce(port: int) -> None:
        # The shipped game sends no signal.
        lines = [] if gateway.player.sends_signal else [f"Open the game at {gateway.access.page(port)}"]
        lines.append(f"Games connect to ws://{gateway.access.authority(port)}")
        if gateway.player.simulated.simulate:
            lines.append("The person is simulated.")
        stream = sys.stderr if printing.json or printing.decisions_only else sys.stdout
        print(*lines, "Ctrl-C ends it.", sep="\n", file=stream, flush=True)

    with open_gateway(arguments) as gateway, _ended_by_signals(gateway.stop):
        gateway.run(announce)


@contextmanager
def open_gateway(arguments: Namespace) -> Iterator["Gateway"]:
    """The gateway that the flags describe, with its model files locked."""
    from p300dl.online.gateway.player import Player
    from p300dl.online.gateway.server import Gateway

    given = given_options(arguments, AccessOptions)
    given["token"] = given.get("token") or os.environ.get("P300DL_TOKEN")
    access = AccessOptions(**given)
    player = Player(
        source=options_from(arguments, SourceOptions),
        simulated=options_from(arguments, SimulatedPlayerOptions),
        markers=options_from(arguments, MarkerOptions),
        rules=options_from(arguments, Rules),
        adapting=options_from(arguments, Adapting),
        keeping=options_from(arguments, KeepingOptions),
        end=options_from(arguments, EndOptions),
        model=p300dl.load_model(arguments.model or "anycap"),
    )
    gateway: Gateway = Gateway(access, player, _listener(arguments, lambda: gateway.stop()))
    with player.holding_files():
        yield gateway


def _listener(arguments: Namespace, stop: Callable[[], None]) -> Callable[[dict[str, Any]], None]:
    """What ``online`` does with its events, as far as the flags ask for it."""
    from p300dl.online.sources import lsl

    show = event_printer(options_from(arguments, PrintingOptions), stop)
    outlet = None if arguments.outlet is None else lsl.string_outlet(arguments.outlet, lsl.RESULTS_TYPE)

    def listen(event: dict[str, Any]) -> None:
        if outlet is not None:
            outlet.push_sample([json.dumps(event)])
        try:
            show(event)
        except OSError:  # the reader has all that it wants, or the terminal is gone
            stop()

    return listen


@contextmanager
def _ended_by_signals(stop: Callable[[], None]) -> Iterator[None]:
    """A signal asks the gateway to end, and so can never strike while a chunk or a file is half written."""
    numbers = [getattr(signal, name) for name in _ENDINGS if hasattr(signal, name)]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # as under nohup
        numbers.remove(signal.SIGHUP)
    handlers = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        for number, handler in handlers.items():
            signal.signal(number, handler)
