"""Many independent tasks, on this machine's cores or on a Dask cluster."""

import itertools
import os
import pickle
import queue
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any

from pydantic import Field

from ..population.errors import InputError
from .inputs import StudyInput
from .quantities import Count
from .worker import Worker, open_reply

MOST_LOCAL_WORKERS = 256


class ParallelInput(StudyInput):
    workers: Count | None = Field(
        None, ge=1, description="Runs at a time; by default one for each core, here or on Dask."
    )
    scheduler: str | None = Field(
        None, description="Run on the Dask cluster at this address, as tcp://HOST:8786."
    )


def run_tasks(
    function: Callable[[Any], Any],
    items: Iterable[Any],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Generator[tuple[int, Any], None, None]:
    """Yield `(index, function(item))` as each finishes, or `(index, the exception it raised)`.

    Every task runs single-threaded in a child process, here or under a Dask worker, so results
    do not depend on where. `function` must be importable; bind what the tasks share with
    `functools.partial`, and it is sent once to each process. A task whose process dies is tried
    again, and in the end gives a `WorkerDiedError`. Closing the generator stops the work.

    >>> sorted(run_tasks(abs, [-3, 4], workers=1))
    [(0, 3), (1, 4)]
    """
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be 1 or more, not {workers}.")
    tasks = ((index, pickle.dumps(item)) for index, item in enumerate(items))
    if scheduler is None:
        replies = _run_here(pickle.dumps(function), tasks, workers)
    else:
        from .cluster import run_on_cluster

        replies = run_on_cluster(pickle.dumps(function), tasks, scheduler, workers)
    with closing(replies):
        for index, reply in replies:
            yield index, open_reply(reply)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _run_here(
    function: bytes, tasks: Iterable[tuple[int, bytes]], count: int | None
) -> Generator[tuple[int, bytes], None, None]:
    count = count or min(_cores(), MOST_LOCAL_WORKERS)
    if count > MOST_LOCAL_WORKERS:
        raise InputError(
            f"--workers {count} is over the limit of {MOST_LOCAL_WORKERS} on one machine, "
            f"and this one has {_cores()} cores."
        )
    workers = [Worker(function) for _ in range(count)]
    idle: queue.LifoQueue[Worker] = queue.LifoQueue()
    for worker in workers:
        idle.put(worker)

    def call(index: int, item: bytes) -> tuple[int, bytes]:
        worker = idle.get()
        try:
            return index, worker.call(item)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(count)
    waiting = iter(tasks)
    running: set[Future[tuple[int, bytes]]] = set()
    try:
        while True:
            for task in itertools.islice(waiting, 2 * count - len(running)):
                running.add(threads.submit(call, *task))
            if not running:
                return
            # Without a timeout, Windows would not deliver Ctrl-C.
            done, running = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
            for future in done:
                yield future.result()
    finally:
        for worker in workers:
            worker.stop()
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.close()
