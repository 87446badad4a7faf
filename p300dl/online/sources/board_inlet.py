"""Reading one BrainFlow board, which is opened again if it drops."""

import atexit
import logging
import math
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.threads import in_background
from p300dl.online.options import SourceOptions
from p300dl.online.sources import lsl
from p300dl.online.sources.boards import BrainFlowBoard, brainflow
from p300dl.online.sources.source import SILENCE_SECONDS, SignalDescription

log = logging.getLogger(__name__)

_BUFFER_SECONDS = 600  # what BrainFlow keeps while nobody pulls, as during a calibration
_POLL_SECONDS = 0.002
_RETRY_SECONDS = 3.0
_LONGEST_PAUSE_SECONDS = 60.0  # in a played file, whose pauses BrainFlow keeps
_CAUSES = {
    "UNABLE_TO_OPEN_PORT_ERROR": "its port is not there, or is not yours to use",
    "PORT_ALREADY_OPEN_ERROR": "its port is in use",
    "ANOTHER_BOARD_IS_CREATED_ERROR": "this program has it open already",
    "BOARD_NOT_READY_ERROR": "it was not found, or does not answer",
    "SYNC_TIMEOUT_ERROR": "it sends no signal",
    "INVALID_ARGUMENTS_ERROR": "its port, address or options are missing or wrong",
    "UNSUPPORTED_BOARD_ERROR": "BrainFlow does not support it on this system",
}


class Connection:
    """One connection to a board, which streams from the start. Making one can take many seconds."""

    def __init__(self, board: BrainFlowBoard, *, replacing: "Connection | None" = None) -> None:
        if replacing:
            replacing.close()
        library = brainflow()
        self._shim = library.BoardShim(board.id, board.params)
        try:
            self._shim.prepare_session()
            self._shim.start_stream(round(_BUFFER_SECONDS * board.signal.sfreq))
        except library.BrainFlowError as error:
            code = library.BrainFlowExitCodes(error.exit_code).name
            if code == "ANOTHER_BOARD_IS_CREATED_ERROR":
                # BrainFlow knows a session by its options, so this object's end would close the other's.
                self._shim.is_prepared = lambda: False
            self.close()
            raise board.failure(f"{_CAUSES.get(code, 'its driver failed')} (BrainFlow's {code})") from error
        atexit.register(self.close)  # a board that is left streaming may need switching off and on

    def take(self) -> np.ndarray:
        """(rows, samples): all that has arrived."""
        with suppress(brainflow().BrainFlowError):  # a board that has failed is a silent one
            if count := self._shim.get_board_data_count():
                return self._shim.get_board_data(count)
        return np.zeros((0, 0))

    def close(self) -> None:
        atexit.unregister(self.close)
        with suppress(brainflow().BrainFlowError):
            if self._shim.is_prepared():
                self._shim.release_session()
        self._shim.is_prepared = lambda: False  # a later session with the same options is not this one's to end

    @staticmethod
    def release(started: "Future[Connection]") -> None:
        if not started.exception():
            started.result().close()


class BoardInlet:
    """A board with the methods of an LSL :class:`Inlet`. It is opened in another thread, so no call waits for that.

    BrainFlow does not say that a board has dropped, so one that falls silent is opened anew.
    """

    def __init__(self, board: BrainFlowBoard) -> None:
        self._board, self._n_samples = board, 0
        self._opening: Future[Connection] | None = in_background(partial(Connection, board))
        self._connection: Connection | None = None
        self._was_open = self._has_warned = False
        self.silence = self._heard = self._next_try = 0.0

    @property
    def lost_for(self) -> float:
        return max(0.0, self.silence - SILENCE_SECONDS)

    @property
    def ended(self) -> bool:
        is_played = self._n_samples >= self._board.n_samples or self.silence > _LONGEST_PAUSE_SECONDS
        return self._board.is_file and is_played

    def describe(self, options: SourceOptions) -> SignalDescription:
        return self._board.signal

    def connect(self) -> bool:
        """Whether the board was newly opened. If the first try fails, this raises; after a drop, it goes on trying."""
        now = time.monotonic()
        if self._opening is None and self.lost_for and now >= self._next_try and not self._board.is_file:
            dropped, self._connection = self._connection, None
            self._opening = in_background(partial(Connection, self._board, replacing=dropped))
        if self._opening is None or not self._opening.done():
            return False
        opening, self._opening, self._next_try = self._opening, None, now + _RETRY_SECONDS
        try:
            self._connection = opening.result()
        except P300Error as fault:
            if not self._was_open:
                raise
            if not self._has_warned:
                log.warning("%s Trying again.", fault)
            self._has_warned = True
            return False
        if not self._was_open:  # after a drop, it stays lost until it sends again
            self._heard = now
        self._was_open, self._has_warned = True, False
        return True

    def pull(self, timeout: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """What has arrived: (samples, columns) and their stamps. With a timeout, it waits for one sample."""
        deadline = time.monotonic() + timeout
        while not (data := self._connection.take() if self._connection else np.zeros(0)).size:
            if time.monotonic() >= deadline:
                self.silence = time.monotonic() - self._heard
                return np.zeros((0, 0)), np.zeros(0)
            time.sleep(_POLL_SECONDS)
        self.silence, self._heard = 0.0, time.monotonic()
        self._n_samples += data.shape[1]
        return data[self._board.rows].T, data[self._board.stamp_row] + lsl.unix_to_local()

    def absence(self, seconds: float) -> P300Error:
        return self._board.failure(f"it did not answer within {seconds:g} s")

    def close(self) -> None:
        if self._opening:
            self._opening.add_done_callback(Connection.release)
        if self._connection:
            self._connection.close()
        self._connection, self._opening, self._next_try = None, None, math.inf
