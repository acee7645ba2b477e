"""Where work is done: on this machine's threads, on a Dask cluster, or by any executor."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from stochpop.ensemble.options import whole_number
from stochpop.errors import OptionError, RunError, missing_extra

T = TypeVar("T")

_SECONDS_BETWEEN_LOOKS = 0.1
_SECONDS_TO_CONNECT = 5
_SECONDS_FOR_A_WORKER = 30
_TASKS_AHEAD_FOR_EACH_WORKER = 3
_MOST_THREADS = 4096


class Pool(NamedTuple):
    executor: Any  # anything with `submit`
    workers: int
    is_local: bool

    def in_order(
        self, tasks: Iterable[Callable[[], T]], while_waiting: Callable[[], None] = lambda: None
    ) -> Generator[T, None, None]:
        """The tasks' results. Only a few are under way or held at a time, however many there are.

        The calling thread does none of the work, and so stays free to take Ctrl-C.
        """
        remaining = iter(tasks)
        futures: deque[Any] = deque()
        try:
            while True:
                room = self.workers * _TASKS_AHEAD_FOR_EACH_WORKER - len(futures)
                futures.extend(self.executor.submit(task) for task in islice(remaining, room))
                if not futures:
                    return
                try:
                    result = futures[0].result(_SECONDS_BETWEEN_LOOKS)
                except TimeoutError:
                    while_waiting()
                    continue
                futures.popleft()
                yield result
        except Exception as error:
            if isinstance(error, BrokenExecutor) or _is_from_the_cluster(error):
                raise RunError(
                    f"the workers could not finish: {error or type(error).__name__}"
                ) from None
            raise
        finally:
            for future in futures:
                future.cancel()


def _is_from_the_cluster(error: Exception) -> bool:
    return type(error).__module__.startswith("distributed")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def open_pool(threads: int | None = None, scheduler: Any = None) -> Iterator[Pool]:
    """`scheduler` is a Dask address or client, a `concurrent.futures` executor, or an open pool."""
    count = (
        available_cores() if threads is None else whole_number("threads", threads, 1, _MOST_THREADS)
    )
    if isinstance(scheduler, Pool):
        yield scheduler
    elif scheduler is None:
        with ThreadPoolExecutor(count, "stochpop") as executor:
            yield Pool(executor, count, is_local=True)
    elif isinstance(scheduler, str):
        with _connect(scheduler) as client:
            yield _dask_pool(client)
    elif hasattr(scheduler, "wait_for_workers"):
        yield _dask_pool(scheduler)
    elif hasattr(scheduler, "submit"):
        workers = getattr(scheduler, "_max_workers", count)
        yield Pool(scheduler, workers, is_local=isinstance(scheduler, ThreadPoolExecutor))
    else:
        raise OptionError(
            f"a scheduler is an address, a Dask client or an executor, not {scheduler!r}"
        )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("dask", "--scheduler") from None
    hint = "Start one with `dask scheduler`, and give the address that it prints."
    if not address.strip():  # Dask would start a cluster of its own.
        raise OptionError("the scheduler's address is empty", hint=hint)
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise OptionError(f"no Dask scheduler answers at '{address}': {error}", hint=hint) from None


class _DaskExecutor(NamedTuple):
    client: Any

    def submit(self, task: Callable[[], T]) -> Any:
        return self.client.submit(task, pure=False)


def _dask_pool(client: Any) -> Pool:
    try:
        client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
    except TimeoutError:
        raise OptionError(
            f"the Dask scheduler has had no workers for {_SECONDS_FOR_A_WORKER} seconds",
            hint="Start some with `dask worker ADDRESS`.",
        ) from None
    return Pool(_DaskExecutor(client), max(1, sum(client.nthreads().values())), is_local=False)
