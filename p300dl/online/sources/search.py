"""Opening the live signal that the options name."""

import time
from collections.abc import Sequence
from typing import Any

from p300dl.online.options import SourceOptions
from p300dl.online.sources import boards
from p300dl.online.sources.board_inlet import BoardInlet
from p300dl.online.sources.headset import Headset
from p300dl.online.sources.inlet import LEAST_WAIT_SECONDS, Inlet
from p300dl.online.sources.source import POLL_SECONDS, EegChannels, Source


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
        self._source: Headset | None = None
        self._is_screening = screen and options.board is None  # BrainFlow says which channels are EEG
        if options.board is None:
            self._inlet: Inlet | BoardInlet = Inlet(options.eeg, signal=True, beside=beside, one_headset=one_headset)
        else:
            board = boards.describe(options)
            if options.ch_names or options.channels:  # a slip in them should not wait for Bluetooth
                EegChannels(board.signal, options, needed=needed)
            self._inlet = BoardInlet(board)

    def poll(self) -> Source | None:
        """The source, once it is found. It raises for one that is too late, and for a board that cannot be opened."""
        now = time.monotonic()
        self._deadline = self._deadline or now + max(self._options.wait, LEAST_WAIT_SECONDS)
        if self._beside:  # a sender may start as soon as its signal has a listener, so its markers are opened first
            self._beside.connect()
        if self._source is None:
            if not self._inlet.connect():
                if now > self._deadline:
                    raise self._inlet.absence(self._options.wait)
                return None
            self._source = Headset(self._inlet, self._options, needed=self._needed)
        self._is_screening = self._is_screening and not self._source.screen()
        return None if self._is_screening else self._source

    def close(self) -> None:
        """Let go of whatever was or will be found."""
        self._inlet.close()


def open_source(options: SourceOptions, **how: Any) -> Source:
    """The signal, once it is found. The arguments are those of :class:`Search`."""
    search = Search(options, **how)
    try:
        while not (source := search.poll()):
            time.sleep(POLL_SECONDS)
        return source
    except BaseException:
        search.close()
        raise
