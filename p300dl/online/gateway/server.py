"""The WebSocket server. Sockets are served by one event loop, and each hub by a thread of its own."""

import asyncio
import logging
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode
from websockets.http11 import Request, Response

from p300dl.core.errors import P300Error, first_line
from p300dl.online.gateway import messages
from p300dl.online.gateway.access import answer, describe, refusal
from p300dl.online.gateway.hub import Client, Hub, Listener
from p300dl.online.gateway.options import AccessOptions
from p300dl.online.gateway.outbox import Outbox
from p300dl.online.gateway.player import Player
from p300dl.online.gateway.signals import new_hub

log = logging.getLogger(__name__)

MOST_CLIENTS = 16
MOST_READ_BYTES = 64 * 2**20
"""A message must be read whole to be answered with an error. A longer one than this closes its connection."""
_FAREWELL_SECONDS = 2.0
_WAKE_SECONDS = 0.2
_QUIET = logging.Logger("websockets", logging.CRITICAL)  # it prints a traceback for each socket that is only probed


class _Worker:
    """A hub and its thread, which takes one call at a time, in order."""

    def __init__(self, hub: Hub) -> None:
        self.hub, self._thread = hub, ThreadPoolExecutor(1, "p300dl-engine")

    def call(self, function: Callable[[], None]) -> None:
        self._thread.submit(function).result()

    async def run(self, function: Callable[..., None], *arguments: Any) -> None:
        await asyncio.wrap_future(self._thread.submit(function, *arguments))


class Gateway:
    """Serves one hub to all clients, or a new hub to each if they send their own signals."""

    def __init__(self, access: AccessOptions, player: Player, listener: Listener) -> None:
        self.access, self.player, self._listener = access, player, listener
        self._stop = threading.Event()
        self._shared: _Worker | None = None
        self._connections: dict[Outbox, _Worker] = {}
        self._faults: list[Exception] = []

    def stop(self) -> None:
        """From any thread, or a signal's handler."""
        self._stop.set()

    def run(self, on_ready: Callable[[int], None]) -> None:
        """Serve until :meth:`stop` or the signal's end, and write the files. ``on_ready`` is given the port."""
        asyncio.run(self._run(on_ready))
        if self._faults:
            raise self._faults[0]

    async def _run(self, on_ready: Callable[[int], None]) -> None:
        server = await self._listen()
        try:
            self._shared = None if self.player.sends_signal else _Worker(new_hub(self.player, self._listener))
            on_ready(server.sockets[0].getsockname()[1])
            running = asyncio.create_task(asyncio.to_thread(self._until_stopped))
            while not running.done():  # Python sees a Ctrl-C that struck another thread only when this one wakes
                await asyncio.wait([running], timeout=_WAKE_SECONDS)
            running.result()
        except Exception as fault:  # it is raised again once the recording is safe
            self._faults.append(fault)
            for outbox in self._connections:
                outbox.put(messages.error("failed", fault))
        finally:
            self._stop.set()
            server.close(close_connections=False)
            workers = [self._shared] if self._shared else list(self._connections.values())
            await asyncio.gather(*map(self._close, workers))
            farewell = CloseCode.GOING_AWAY, "The gateway has stopped.", _FAREWELL_SECONDS
            await asyncio.gather(*(outbox.close(*farewell) for outbox in self._connections))
            with suppress(TimeoutError):  # a browser opens spare sockets, and never uses them
                await asyncio.wait_for(server.wait_closed(), _FAREWELL_SECONDS)

    def _until_stopped(self) -> None:
        if self._shared:
            self._shared.hub.feed(self._shared.call, self._stop)
        else:
            self._stop.wait()

    async def _listen(self) -> Any:
        host, port = self.access.host, self.access.port
        try:
            # A client whose pongs are late is not dropped: a game may be paused, or its pongs wait behind its signal.
            return await serve(
                self._converse, host, port, process_request=self._screen, compression=None, ping_timeout=None,
                max_size=MOST_READ_BYTES, max_queue=2, server_header=None, logger=_QUIET,
            )  # fmt: skip
        except OSError as fault:
            cause = os.strerror(fault.errno) if fault.errno and fault.errno > 0 else first_line(fault)
            raise P300Error(
                f"The gateway cannot listen on {host}:{port} ({cause}). Another may be running: end it, or choose "
                "another --port or --host."
            ) from None

    def _screen(self, connection: ServerConnection, request: Request) -> Response | None:
        response = answer(self.access, request, connection.local_address[1])
        if response is None and len(self._connections) >= MOST_CLIENTS:
            return refusal(HTTPStatus.SERVICE_UNAVAILABLE, f"{MOST_CLIENTS} clients are connected, which is the most.")
        return response

    async def _converse(self, connection: ServerConnection) -> None:
        """A message is read only once the last is dealt with. So TCP slows a fast sender, and nothing is dropped."""
        outbox, worker = Outbox(connection), self._shared or _Worker(new_hub(self.player, self._listener))
        client, hub = Client(outbox.put, describe(connection)), worker.hub
        self._connections[outbox] = worker
        try:
            await worker.run(hub.join, client)
            with suppress(ConnectionClosed):
                while True:
                    raw = await connection.recv(decode=False)
                    if not self._stop.is_set():
                        await worker.run(hub.receive, client, raw, hub.now())
        finally:
            if not self._stop.is_set():
                await worker.run(hub.leave, client)
            if worker is not self._shared:
                await self._close(worker)
            del self._connections[outbox]
            await outbox.close(CloseCode.NORMAL_CLOSURE, "", _FAREWELL_SECONDS)

    async def _close(self, worker: _Worker) -> None:
        try:
            await worker.run(worker.hub.close)
        except P300Error as fault:  # one client's recording must not end the game of another
            if self._faults or not self._stop.is_set():
                log.error("Error: %s", fault)
            self._faults.append(fault)
