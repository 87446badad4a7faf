"""Opening the live signal that the options name."""

import time
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any

from p300dl.core.errors import P300Error
from p300dl.core.threads import in_background
from p300dl.online.options import SourceOptions
from p300dl.online.sources import boards
from p300dl.online.sources.board_source import BoardSource, Connection
from p300dl.online.sources.inlet import LEAST_WAIT_SECONDS, Inlet
from p300dl.online.sources.lsl_source import LslSource
from p300dl.online.sources.source import EegChannels, Source

_POLL_SECONDS = 0.02


class Search:
    """Looks for a signal without holding up its caller, who may have a window to draw. Close it when giving up.

    Parameters
    ----------
    options
        Their ``wait`` counts from the first :meth:`poll`.
    needed
        A model's channels, which are kept whatever they look like.
    beside
        An inlet of markers, whose search for LSL streams is shared. It is opened too, if its stream is there.
    one_headset
        Refuse to choose between streams of one name, and take back only the one that dropped.
    screen
        Leave out a stream's unnamed channels that its first two seconds show to be counters or other sensors. A
        recording needs none of that, since it is screened whenever it is read.
    """

    def __init__(
        self,
        options: SourceOptions,
        *,
        needed: Sequence[str] = (),
        beside: Inlet | None = None,
        one_headset: bool = False,
        screen: bool = True,
    ) -> None:
        self._options, self._needed, self._beside = options, needed, beside
        self._deadline: float | None = None
        self._source: Source | None = None
        self._screening = screen
        self._connection: Future[Connection] | None = None
        if options.board is None:
            self._inlet = Inlet(options.eeg, signal=True, beside=beside, one_headset=one_headset)
        else:
            self._board = boards.describe(options)
            if options.ch_names or options.channels:  # a slip in them should not wait for Bluetooth
                EegChannels(self._board.signal, options, needed=needed)
            self._connection = in_background(partial(Connection, self._board))

    def poll(self) -> Source | None:
        """The source, once it is found. It raises for one that is too late, and for a board that cannot be opened."""
        now = time.monotonic()
        self._deadline = self._deadline or now + max(self._options.wait, LEAST_WAIT_SECONDS)
        if self._beside:  # a sender may start as soon as its signal has a listener, so its markers are opened first
            self._beside.connect()
        self._source = self._source or self._found()
        if self._source is None and now > self._deadline:
            raise self._absence()
        if self._screening and isinstance(self._source, LslSource):
            self._screening = not self._source.screen()
            return None if self._screening else self._source
        return self._source

    def _found(self) -> Source | None:
        if self._connection is None:
            if self._inlet.connect():
                return LslSource(self._inlet, self._options, needed=self._needed)
        elif self._connection.done():
            return BoardSource(self._board, self._connection.result(), self._options, needed=self._needed)
        return None

    def _absence(self) -> P300Error:
        if self._connection is None:
            return self._inlet.absence(self._options.wait)
        return self._board.failure(f"it did not answer within {self._options.wait:g} s")

    def close(self) -> None:
        """Let go of whatever was or will be found."""
        if self._source:
            self._source.close()
        elif self._connection is None:
            self._inlet.close()
        else:
            self._connection.add_done_callback(Connection.release)


def open_source(options: SourceOptions, **how: Any) -> Source:
    """The signal, once it is found. The arguments are those of :class:`Search`."""
    search = Search(options, **how)
    try:
        while not (source := search.poll()):
            time.sleep(_POLL_SECONDS)
        return source
    except BaseException:
        search.close()
        raise
