"""Running jobs here, on local cores or on a Dask cluster. Results always come back in the jobs' order."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import closing, suppress
from itertools import islice
from typing import Any

from omslr_connectors.extras import require_extra

from .. import __version__
from ..compiler import threads
from ..errors import RunError, UsageError
from .jobs import END, Job, Placed, Progress, collect

_AHEAD = 8  # Jobs in flight for each worker: enough to keep all busy, and a bound on memory.
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 30
_DIED = "its worker died again and again, perhaps for lack of memory; try this file alone"
_DESERTED = f"not done, since the cluster has had no worker for {_WORKER_SECONDS} s; start some and run it again"


class ClusterError(RunError):
    pass


class ThisProcess:
    """Streams each job's records as they come."""

    size = 1

    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    def results(self, jobs: Iterable[Job]) -> Iterator[Iterable[Placed]]:
        return (job.run(self._progress) for job in jobs)

    def close(self) -> None:
        pass


def _prepare_worker() -> None:
    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    os.environ.setdefault(threads.VARIABLE, "1")  # The other cores have processes of their own.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C, and ends us.
    threading.Thread(target=exit_with_parent, daemon=True).start()


class LocalCores:
    def __init__(self, size: int) -> None:
        self.size = size
        self._pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self.size, multiprocessing.get_context("spawn"), _prepare_worker)

    def results(self, jobs: Iterable[Job]) -> Iterator[Iterable[Placed]]:
        waiting = iter(jobs)
        flying = deque[list[Any]]()
        while True:
            flying += ([job, None] for job in islice(waiting, _AHEAD * self.size - len(flying)))
            if not flying:
                return
            try:
                for entry in flying:
                    entry[1] = entry[1] or self._pool.submit(collect, entry[0])
                result = flying[0][1].result()
            except BrokenExecutor:
                # One death breaks the whole pool. Finished results are kept, and the rest run again.
                self._restart()
                for entry in flying:
                    if entry[1] and not (entry[1].done() and not entry[1].cancelled() and not entry[1].exception()):
                        entry[1] = None
                result = self._alone(flying[0][0])
            flying.popleft()
            yield result

    def _alone(self, job: Job) -> list[Placed]:
        """With nothing else running, a death is this job's doing."""
        for _ in range(3):
            with suppress(BrokenExecutor):
                return self._pool.submit(collect, job).result()
            self._restart()
        return [((END, -1), job.failure(f"{job.name}: {_DIED}", 1))]

    def _restart(self) -> None:
        self.close()
        self._pool = self._new_pool()

    def close(self) -> None:
        for process in list((self._pool._processes or {}).values()):  # noqa: SLF001 (no public way before 3.14)
            process.kill()
        self._pool.shutdown(cancel_futures=True)


class DaskWorkers:
    def __init__(self, address: str) -> None:
        self._dask = require_extra("distributed", "cluster", "--scheduler")
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise UsageError(
                f"cannot reach a Dask scheduler at {address} ({error}); check the address, and that it runs"
            ) from None
        try:
            self._check_workers(address)
        except BaseException:
            self.close()
            raise

    def _check_workers(self, address: str) -> None:
        def version() -> str:  # Nested, so that it travels by value to workers that lack the package.
            try:
                import stream_omslr
            except ImportError:
                return "none"
            return stream_omslr.__version__

        try:
            self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise UsageError(
                f"the scheduler at {address} has no workers; start some with `dask worker {address}`"
            ) from None
        others = [
            f"{worker} has {found}" for worker, found in self._client.run(version).items() if found != __version__
        ]
        if others:
            raise UsageError(
                f"every worker needs stream-omslr version {__version__}, but {', '.join(others)}; install it there"
            )
        self.size = max(sum(self._client.nthreads().values()), 1)
        self._last_staffed = time.monotonic()
        self._is_deserted = False

    def results(self, jobs: Iterable[Job]) -> Iterator[Iterable[Placed]]:
        # A job, its future, and its result once we have it.
        waiting = iter(jobs)
        flying = deque[list[Any]]()
        while True:
            for job in islice(waiting, _AHEAD * self.size - len(flying)):
                future = None if self._is_deserted else self._client.submit(_collect_as, __version__, job, pure=False)
                flying.append([job, future, None])
            if not flying:
                return
            while flying[0][2] is None and not self._is_deserted:
                self._gather(flying)
            job, _, result = flying.popleft()
            yield [((END, -1), job.failure(f"{job.name}: {_DESERTED}", 1))] if result is None else result

    async def _fetch(self, future: Any) -> Any:
        return await self._client.gather(future, asynchronous=True)

    def _gather(self, flying: Iterable[list[Any]]) -> None:
        """Results are fetched as they come, since they die with their worker."""
        unfinished = [entry for entry in flying if entry[2] is None]
        with suppress(TimeoutError), self._client.as_current():
            self._dask.wait([future for _, future, _ in unfinished], timeout=1, return_when="FIRST_COMPLETED")
        for entry in unfinished:
            job, future, _ = entry
            try:
                if future.done():  # A plain `result` waits for ever if the worker dies just now.
                    entry[2] = self._client.sync(self._fetch, future, callback_timeout=_WORKER_SECONDS)
                if entry[2] is not None or (entry is unfinished[0] and self._client.nthreads()):
                    self._last_staffed = time.monotonic()
            except TimeoutError:
                continue
            except self._dask.KilledWorker:
                entry[2] = [((END, -1), job.failure(f"{job.name}: {_DIED}", 1))]
            except Exception as error:
                raise ClusterError(f"the cluster failed on {job.name} ({error!r}); check it and run again") from None
        self._is_deserted = time.monotonic() - self._last_staffed > _WORKER_SECONDS

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=2)


def _collect_as(version: str, job: Job) -> list[Placed]:
    """A worker may join after the check at the start."""
    if version != __version__:
        raise ClusterError(f"a worker has stream-omslr version {__version__}, not {version}")
    return collect(job)


def open_workers(cores: int, scheduler: str | None, progress: Progress) -> "closing[Any]":
    if scheduler:
        return closing(DaskWorkers(scheduler))
    cores = cores or os.cpu_count() or 1
    return closing(LocalCores(cores) if cores > 1 else ThisProcess(progress))
