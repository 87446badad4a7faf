"""Threads: calls that may hang, and keeping small matrix work on one."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy  # noqa: F401  # its BLAS must be loaded before it can be found
from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_lock = threading.Lock()
_holders: list[Any] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """Also a decorator. On a busy machine, BLAS threads wait for each other for tens of milliseconds.

    The limit is the whole process's, so the first thread to enter sets it and the last to leave lifts it.
    """
    with _lock:
        _holders.append(_holders[0] if _holders else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()


_Result = TypeVar("_Result")


def in_background(function: Callable[[], _Result]) -> Future[_Result]:
    """Call it in a thread that, unlike an executor's, does not keep the program from ending."""
    result: Future[_Result] = Future()

    def run() -> None:
        try:
            result.set_result(function())
        except Exception as error:  # it is raised again where the result is asked for
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return result
