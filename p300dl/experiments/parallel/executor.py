"""The one runner of a run's folds, an ablation's points and a sweep's trials: in this process, on loky or on Ray."""

import gc
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from p300dl.core.errors import P300Error
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.evaluation.folds import Job, run_fold
from p300dl.experiments.evaluation.results import FoldResult
from p300dl.experiments.parallel.cluster import cluster_address, connected, share_of
from p300dl.models.targets import targets_in

Value = TypeVar("Value")
_IDLE_SECONDS = 120  # a worker takes seconds to import torch, so it waits this long for the next run
_pools: dict[tuple, ProcessPoolExecutor] = {}


def _start_worker(parent: int) -> None:
    """A worker must not go on writing into a run whose main process was killed."""

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    gc.set_threshold(100_000)  # torch and its kin make a million objects, which the collector would search for seconds
    if os.name == "posix":  # elsewhere, an orphan keeps its parent's id
        threading.Thread(target=leave_with_parent, daemon=True).start()


def _pool(size: int) -> ProcessPoolExecutor:
    """The workers that are waiting, if they are enough and started in the same surroundings."""
    surroundings = (Path.cwd(), tuple(sys.path), os.environ.get("CUDA_VISIBLE_DEVICES"))
    for (own_size, own), pool in _pools.items():
        if own_size >= size and own == surroundings:
            return pool
    stop_workers()
    pool = ProcessPoolExecutor(size, timeout=_IDLE_SECONDS, initializer=_start_worker, initargs=(os.getpid(),))
    return _pools.setdefault((size, surroundings), pool)


def stop_workers() -> None:
    while _pools:
        _pools.popitem()[1].shutdown(kill_workers=True)


@contextmanager
def _threads(count: int, *, with_torch: bool) -> Iterator[None]:
    """Sums depend on how many threads share them, so every job uses the same count wherever it runs."""
    import scipy.linalg  # noqa: F401  # its BLAS must be loaded before it can be limited

    with ExitStack() as stack:
        if with_torch:
            import torch

            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(count)
        stack.enter_context(threadpool_limits(count))
        yield


def _import_training() -> None:
    import p300dl.training.fit  # noqa: F401


def _on_one_thread(task: Callable[[], Value]) -> Value:
    with _threads(1, with_torch="torch" in sys.modules):
        return task()


def work(job: Job) -> FoldResult | P300Error:
    """A user's error travels as a value: raised, each backend would wrap it in a traceback."""
    settings = job.settings
    uses_torch = job.trains or str(settings.protocol.source).lower().endswith(".ckpt")
    try:
        with _threads(settings.trainer.threads, with_torch=uses_torch):
            return run_fold(job)
    except P300Error as error:
        return P300Error(str(error))


def _trains_on_gpu(settings: RunSettings) -> bool:
    accelerator = settings.trainer.accelerator
    if not settings.has_network or accelerator == "cpu":
        return False
    if accelerator == "mps":
        return True
    if shutil.which("nvidia-smi") is None:  # without a driver, torch need not be imported to ask
        return False
    from p300dl.training.devices import usable_gpu

    return usable_gpu()


class Executor:
    """A context manager. ``workers`` jobs run at once, and give the same result wherever they run."""

    def __init__(self, settings: RunSettings, most_jobs: int) -> None:
        self._settings, self._stack = settings, ExitStack()
        self._pool: ProcessPoolExecutor | None = None
        self._ray: Any = None
        self._n_gpus = 0
        targets = targets_in(settings)
        self._has_own_code = not all(name.startswith(("p300dl.", "torch.", "lightning.")) for name in targets)
        # No other process can import a class that a notebook or the running script defines.
        if settings.trainer.n_devices > 1 or any(name.startswith("__main__.") for name in targets):
            self.workers = 1
        elif settings.executor.workers:
            self.workers = min(settings.executor.workers, most_jobs)
        elif settings.executor.name == "local" and _trains_on_gpu(settings):
            self.workers = 1
        else:
            self.workers = min(max(1, cpu_count() // settings.trainer.threads), most_jobs)

    def warm_up(self) -> None:
        """Let local workers import Lightning, which takes seconds, while this process reads the recordings."""
        settings = self._settings
        if self.workers > 1 and settings.executor.name == "local" and settings.has_network and not self._has_own_code:
            with suppress(BrokenProcessPool):  # the first job replaces such a pool
                for _ in range(self.workers):
                    _pool(self.workers).submit(_import_training)

    def __enter__(self) -> Self:
        settings = self._settings
        if settings.executor.name == "ray":
            with ExitStack() as stack:
                self._ray = stack.enter_context(connected(settings.executor.address))
                self._n_gpus, room = share_of(
                    self._ray.cluster_resources(),
                    settings.trainer,
                    trains=settings.has_network,
                    may_grow=bool(cluster_address(settings.executor.address)),
                )
                self.workers, self._stack = settings.executor.workers or room, stack.pop_all()
        elif self.workers > 1:
            if self._has_own_code:  # a user's module may have been edited since earlier workers imported it
                stop_workers()
            self._pool = _pool(self.workers)
        return self

    def __exit__(self, failure: type | None, *details: object) -> None:
        if failure and self._pool:
            stop_workers()
        self._stack.close()

    def completed(self, next_job: Callable[[], Job | None]) -> Iterator[tuple[Job, Future]]:
        """Each job as it ends, with the future that :meth:`result` takes.

        ``next_job`` is asked whenever a worker is free, so what it gives may depend on the results so far. The end is
        when it has nothing and no job is running.
        """
        running: dict[Future, Job] = {}
        while True:
            while len(running) < self.workers and (job := next_job()) is not None:
                running[self._submit(job)] = job
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            first = next(future for future in running if future in done)
            yield running.pop(first), first

    def run(self, jobs: Sequence[Job], on_done: Callable[[FoldResult], None] | None = None) -> list[FoldResult]:
        """The results of a fixed list, in its order."""
        results = {}
        for job, future in self.completed(partial(next, iter(jobs), None)):
            results[job] = self.result(future)
            if on_done:
                on_done(results[job])
        return [results[job] for job in jobs]

    def _submit(self, job: Job) -> Future:
        if self._ray is not None:
            reserved = {"num_cpus": self._settings.trainer.threads, "num_gpus": self._n_gpus if job.trains else 0}
            return self._ray.remote(max_retries=3, **reserved)(work).remote(job).future()
        if self._pool is not None:
            try:
                return self._pool.submit(work, job)
            except BrokenProcessPool:  # a worker died, and the jobs that it took with it have their errors
                stop_workers()
                self._pool = _pool(self.workers)
                return self._pool.submit(work, job)
        done: Future = Future()
        try:
            done.set_result(work(job))
        except Exception as error:  # as from a pool, it is raised again by result()
            done.set_exception(error)
        return done

    def defer(self, task: Callable[[], Value]) -> Callable[[], Value]:
        """A function that gives the task's result. A local worker makes a start on it, where there are any."""
        if self._pool is None:
            return task
        return partial(self.result, self._pool.submit(_on_one_thread, task))

    @staticmethod
    def result(future: Future) -> Any:
        try:
            value = future.result()
        except BrokenProcessPool as error:
            raise P300Error(
                "A worker process died, perhaps for lack of memory. Run the same command to go on from where it was, "
                "with a lower executor.workers."
            ) from error
        if isinstance(value, P300Error):
            raise value
        return value
