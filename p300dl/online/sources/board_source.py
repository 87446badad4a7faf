"""A signal from a BrainFlow board, which is opened again if it drops."""

import atexit
import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

import numpy as np
from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_when_event_set, wait_fixed

from p300dl.core.errors import P300Error
from p300dl.core.threads import in_background
from p300dl.events.counter import LossFiller
from p300dl.online.options import SourceOptions
from p300dl.online.sources import lsl
from p300dl.online.sources.boards import Board, brainflow
from p300dl.online.sources.source import SILENCE_SECONDS, Source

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

    def __init__(self, board: Board) -> None:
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


class BoardSource(Source):
    """BrainFlow does not say that a board has dropped, so one that falls silent is connected to anew."""

    def __init__(
        self, board: Board, connection: Connection, options: SourceOptions, *, needed: Sequence[str] = ()
    ) -> None:
        super().__init__(board.signal, options, needed=needed)
        self._board, self._n_samples = board, 0
        self._losses, self.fills_losses = LossFiller(self.sfreq), board.counter_row is not None
        self._connection: Connection | None = connection
        self._connecting: Future[Connection] | None = None
        self._silence, self._heard = 0.0, time.monotonic()
        self._next_try, self._closed = 0.0, threading.Event()

    @property
    def silence(self) -> float:
        return self._silence

    @property
    def lost_for(self) -> float:
        return max(0.0, self._silence - SILENCE_SECONDS)

    @property
    def ended(self) -> bool:
        is_played = self._n_samples >= self._board.n_samples or self._silence > _LONGEST_PAUSE_SECONDS
        return self._closed.is_set() or (self._board.is_file and is_played)

    def pull(self, timeout: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        deadline = time.monotonic() + timeout
        while not (data := self._connection.take() if self._connection else np.zeros(0)).size:
            if time.monotonic() >= deadline:
                self._silence = time.monotonic() - self._heard
                if self.lost_for and time.monotonic() >= self._next_try and not (self.ended or self._board.is_file):
                    self._reconnect()
                return self.nothing()
            time.sleep(_POLL_SECONDS)
        self._silence, self._heard = 0.0, time.monotonic()
        self._n_samples += data.shape[1]
        samples, stamps = self.take(data[self._board.rows].T), data[self._board.stamp_row] + lsl.unix_to_local()
        if self._board.counter_row is None:
            return samples, stamps
        return self._losses.fill(samples, stamps, data[self._board.counter_row])

    def _reconnect(self) -> None:
        if self._connecting is None:
            dropped, self._connection = self._connection, None
            self._connecting = in_background(partial(self._connect_again, dropped))
        elif self._connecting.done():
            self._connection, self._connecting = self._connecting.result(), None
            self._losses, self._next_try = LossFiller(self.sfreq), time.monotonic() + _RETRY_SECONDS

    def _connect_again(self, dropped: Connection | None) -> Connection:
        """Until the board answers, or the source is closed."""

        def say_why(attempt: RetryCallState) -> None:
            if attempt.attempt_number == 1 and attempt.outcome:
                log.warning("%s Trying again.", attempt.outcome.exception())

        if dropped:
            dropped.close()
        retrying = Retrying(
            retry=retry_if_exception_type(P300Error),
            wait=wait_fixed(_RETRY_SECONDS),
            stop=stop_when_event_set(self._closed),
            before_sleep=say_why,
        )
        return retrying(Connection, self._board)

    def close(self) -> None:
        self._closed.set()
        if self._connecting:
            self._connecting.add_done_callback(Connection.release)
        if self._connection:
            self._connection.close()
        self._connection = self._connecting = None
