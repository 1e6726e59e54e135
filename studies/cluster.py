"""Tasks on a Dask cluster.

A Dask worker hands each task to a child process, as a local run does. So a task that crashes
cannot bring the cluster down, and a worker's threads share no warning filters or numba state.
"""

import itertools
import logging
import pickle
import queue
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from typing import Any

from ..population.errors import InputError
from .version import VERSION
from .worker import Worker, WorkerDiedError

CONNECT_SECONDS = 5.0
NO_WORKER_SECONDS = 60.0  # long enough for a cluster that grows on demand
_IDLE_SECONDS = 3.0

# On a Dask worker: the child processes that wait for a job's next task.
_idle: dict[Worker, tuple[str, threading.Timer]] = {}
_idle_lock = threading.Lock()


def run_on_cluster(
    function: bytes, tasks: Iterable[tuple[int, bytes]], address: str, at_once: int | None
) -> Generator[tuple[int, bytes], None, None]:
    """What `Worker(function).call` gives for each task, as they finish."""
    client = _connect(address)
    # Dask logs tracebacks when it loses the scheduler; our one message says the same.
    logger, quiet = logging.getLogger("distributed.client"), logging.Filter("nothing")
    logger.addFilter(quiet)
    try:
        yield from _gather(client, function, tasks, address, at_once)
    finally:
        with suppress(Exception):  # the scheduler may be gone
            client.close(timeout=CONNECT_SECONDS)
        logger.removeFilter(quiet)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it with: pip install "sitscape[cluster]"'
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    try:
        return Client(address.strip(), timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # each transport has its own
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). Give the address "
            "that `dask scheduler` printed, or leave --scheduler out to run on this machine."
        ) from None


def _gather(
    client: Any,
    function: bytes,
    tasks: Iterable[tuple[int, bytes]],
    address: str,
    at_once: int | None,
) -> Generator[tuple[int, bytes], None, None]:
    job = f"sitscape-{uuid.uuid4().hex}"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Scattered data would be lost with its worker; the scheduler can make a task's again.
        shared = client.submit(bytes, function, key=f"inputs-{job}")
    entry, waiting = _entry_point(), iter(tasks)
    running: dict[Any, int] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threads, counted, staffed = 0, -float("inf"), time.monotonic()
    while True:
        if time.monotonic() - counted > 1:
            threads, counted = _count_threads(client, address), time.monotonic()
            staffed = counted if threads else staffed
            if counted - staffed > NO_WORKER_SECONDS:
                raise InputError(
                    f"The Dask scheduler at {address} has had no worker for "
                    f"{NO_WORKER_SECONDS:g} s. Start some with `dask worker {address}`."
                )
        room = (at_once or 2 * threads + 8) - len(running)
        for index, item in itertools.islice(waiting, max(room, 0)):
            future = client.submit(entry, VERSION, job, shared, item, key=f"{job}-{index}")
            running[future] = index
            future.add_done_callback(finished.put)
        if not running:
            return
        try:
            future = finished.get(timeout=0.5)
        except queue.Empty:
            continue
        if (reply := _fetch(future, address)) is None:
            future.add_done_callback(finished.put)
        else:
            yield running.pop(future), reply


def _count_threads(client: Any, address: str) -> int:
    try:
        return sum(client.nthreads(callback_timeout=6 * CONNECT_SECONDS).values())
    except Exception as error:
        raise _lost(address, error) from None


def _fetch(future: Any, address: str) -> bytes | None:
    """A finished task's reply; None if that went down with its worker and is being made again."""
    from distributed import KilledWorker

    try:
        reply = future.result(timeout=CONNECT_SECONDS)
    except TimeoutError:
        return None
    except KilledWorker:
        return pickle.dumps((WorkerDiedError("Every Dask worker that tried it died."), ()))
    except Exception as error:  # a task's own errors come inside its reply
        raise _lost(address, error) from None
    if isinstance(reply, str):
        raise InputError(
            f"A Dask worker of {address} has {reply}, and this machine has sitscape {VERSION}. "
            "Install the same version on every worker."
        )
    return reply


def _lost(address: str, error: Exception) -> InputError:
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    return InputError(
        f"The Dask cluster at {address} stopped working ({cause}). "
        "Run the command again when it is back, or without --scheduler."
    )


def _entry_point() -> Callable[..., bytes | str]:
    """A nested function travels by value, so it loads where sitscape is missing, and says so."""
    package = __package__

    def sitscape(version, job, function, item):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        from importlib import import_module

        try:
            found = import_module(f"{package}.version").VERSION
        except ImportError:
            return "no sitscape"
        if found != version:
            return f"sitscape {found}"
        return import_module(f"{package}.cluster").call_in_child(job, function, item)

    return sitscape


def call_in_child(job: str, function: bytes, item: bytes) -> bytes:
    """On a Dask worker: run one task, in an idle process of the same job if there is one."""
    from distributed import Reschedule, get_worker

    with _idle_lock:
        child = next((child for child, (owner, _) in _idle.items() if owner == job), None)
        if child is not None:
            _idle.pop(child)[1].cancel()
    host, done = get_worker(), threading.Event()
    child = child or Worker(function, host.local_directory)  # Dask clears it after a crash
    task = host.state.tasks[host.get_current_task()]
    threading.Thread(target=_stop_if_cancelled, args=(task, child, done), daemon=True).start()
    try:
        reply = child.call(item)
    finally:
        done.set()
    if child.stopped:
        child.close()
        raise Reschedule  # in case Dask has come to want it again
    timer = threading.Timer(_IDLE_SECONDS, _retire, [child])
    timer.daemon = True
    with _idle_lock:
        _idle[child] = job, timer
    timer.start()
    return reply


def _stop_if_cancelled(task: Any, child: Worker, done: threading.Event) -> None:
    """Dask cannot interrupt a task, so a long one would outlive the command that asked for it."""
    while not done.wait(0.5):
        if task.state == "cancelled":
            child.stop()


def _retire(child: Worker) -> None:
    with _idle_lock:
        unused = _idle.pop(child, None) is not None
    if unused:
        child.close()
