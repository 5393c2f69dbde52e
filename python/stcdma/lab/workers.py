"""Seeded trials, in this process, on local cores, or on a Dask cluster."""

import contextlib
import functools
import importlib
import itertools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any, TypeVar

import loky
import numpy as np
import threadpoolctl

from ..errors import StcdmaError, check_integer

Value = TypeVar("Value")
Trial = Callable[[np.random.Generator], Value]
MAX_SEED = 2**63 - 1
_AHEAD_PER_WORKER = 3
_CONNECT_SECONDS = 10


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 - may bring a BLAS of its own, which must be found too

    return threadpoolctl.ThreadpoolController()


def _follow_parent(parent: int) -> None:
    """End this worker when its parent has gone, which a kill gives the parent no time to do."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run_trial(trial: Trial[Value], seed: int, index: int) -> Value:
    """Trial number `index`. One BLAS thread keeps its rounding the same wherever it runs."""
    with _thread_pools().limit(limits=1):
        return trial(np.random.default_rng([seed, index]))


class Workers:
    """Runs trials on `count` local processes (all cores by default), or through a Dask `scheduler`.

    A trial's numbers depend on the seed and its index alone. Use it as a context manager.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        if count is not None:
            check_integer("workers", count, 1, 1024)
            if scheduler is not None:
                raise StcdmaError("a cluster brings its own workers; give workers or scheduler")
        self._count = count or loky.cpu_count()
        self._client = None if scheduler is None else _connect(scheduler)
        self._executor: Any = None
        self._cluster_errors: tuple[type[BaseException], ...] = ()
        if self._client is not None:
            self._executor = self._client.get_executor(pure=False)
            dask = importlib.import_module("distributed")
            lost = dask.KilledWorker, dask.client.ClosedClientError
            self._cluster_errors = (CancelledError, OSError, *lost)
        elif self._count > 1:
            self._executor = loky.ProcessPoolExecutor(
                self._count,
                initializer=_follow_parent,
                initargs=(os.getpid(),),
                env={"OPENBLAS_NUM_THREADS": "1"},
            )

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        if self._client is not None:
            self._client.close()
        elif self._executor is not None:
            self._executor.shutdown(kill_workers=True)

    def run(
        self, trial: Trial[Value], seed: int, indices: Iterable[int]
    ) -> Generator[Value, None, None]:
        """The trials' results in order. Closing the generator drops those under way."""
        check_integer("seed", seed, 0, MAX_SEED)
        if self._executor is None:
            yield from (run_trial(trial, seed, index) for index in indices)
            return
        waiting = iter(indices)
        pending: deque[Future[Value]] = deque()
        try:
            while True:
                room = max(0, _AHEAD_PER_WORKER * self._capacity() - len(pending))
                for index in itertools.islice(waiting, room):
                    pending.append(self._executor.submit(run_trial, trial, seed, index))
                if not pending:
                    return
                for _ in range(-(-len(pending) // _AHEAD_PER_WORKER)):
                    yield pending.popleft().result()
        except BrokenExecutor as error:
            raise StcdmaError(
                "a worker process died, perhaps out of memory; try fewer workers"
            ) from error
        except self._cluster_errors as error:
            raise StcdmaError(
                f"the cluster lost a trial ({type(error).__name__}); "
                "check its scheduler and workers, and run again"
            ) from error
        finally:
            for future in pending:
                with contextlib.suppress(RuntimeError):
                    future.cancel()

    def _capacity(self) -> int:
        if self._client is None:
            return int(self._count)
        return max(1, int(sum(self._client.nthreads().values())))


def _connect(address: str) -> Any:
    try:
        distributed = importlib.import_module("distributed")
    except ModuleNotFoundError as error:
        raise StcdmaError(
            f"a cluster needs Dask ({error}); run: pip install 'gr-stcdma[cluster]'"
        ) from None
    try:
        # A client that is given a malformed address hangs, and then fails again as Python exits.
        distributed.comm.get_address_host_port(address)
    except (ValueError, NotImplementedError):
        raise StcdmaError(f"{address!r} is not an address; write it like tcp://HOST:8786") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StcdmaError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`"
        ) from None
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise StcdmaError(
            f"the scheduler at {address} has no workers; start some with `dask worker {address}`"
        ) from None
    return client
