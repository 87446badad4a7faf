"""The events on their way to one client, so that the engine never waits for it."""

import asyncio
import json
from collections import deque
from contextlib import suppress
from functools import partial

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from p300dl.core.storage.files import plain
from p300dl.decoding.signal_monitor import Event, warning

MOST_BYTES = 16 * 2**20
"""Nearly an hour of a 6 × 6 speller's events."""
_DROPPED = warning("slow_client", "This client read too slowly, and lost some posterior events. It lost no others.")


def encode(event: Event) -> str:
    try:
        return json.dumps(event, allow_nan=False)
    except ValueError:  # no other language's JSON has NaN
        return json.dumps(plain(event))


class Outbox:
    """When full, it drops posteriors, as each outdates the last. If that frees too little, it drops the client."""

    def __init__(self, connection: ServerConnection) -> None:
        self._connection, self._loop = connection, asyncio.get_running_loop()
        self._waiting: deque[tuple[str, bool]] = deque()
        self._n_bytes, self._is_closing = 0, False
        self._has_news = asyncio.Event()
        self._sending = asyncio.create_task(self._send())

    def put(self, event: Event, delay: float = 0.0) -> None:
        """From any thread. An event with a ``delay``, in seconds, holds up no other."""
        add = partial(self._add, encode(event), event["event"] == "posterior")
        self._loop.call_soon_threadsafe(partial(self._loop.call_later, delay, add) if delay else add)

    def _add(self, text: str, is_posterior: bool) -> None:
        if self._sending.done():
            return
        self._waiting.append((text, is_posterior))
        self._n_bytes += len(text)
        if self._n_bytes > MOST_BYTES:
            self._drop_posteriors()
        self._has_news.set()

    def _drop_posteriors(self) -> None:
        self._waiting = deque((text, False) for text, is_posterior in self._waiting if not is_posterior)
        self._waiting.append((encode(_DROPPED), True))
        self._n_bytes = sum(len(text) for text, _ in self._waiting)
        if self._n_bytes > MOST_BYTES / 2:
            self._abort()

    async def _send(self) -> None:
        with suppress(ConnectionClosed):
            while self._waiting or not self._is_closing:
                if self._waiting:
                    text = self._waiting.popleft()[0]
                    self._n_bytes -= len(text)
                    await self._connection.send(text)
                else:
                    self._has_news.clear()
                    await self._has_news.wait()

    async def close(self, code: int, reason: str, seconds: float) -> None:
        """Send what is left and close the connection, or after ``seconds`` cut it."""
        self._is_closing = True
        self._has_news.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await asyncio.wait([self._sending])
                await self._connection.close(code, reason)
        self._abort()

    def _abort(self) -> None:
        self._waiting.clear()
        self._sending.cancel()
        self._connection.transport.abort()
