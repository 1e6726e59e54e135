"""A child process that calls one function on the items sent to it.

This is a plain subprocess because a multiprocessing pool cannot start inside a Dask worker, needs
a `__main__` guard, and fails every task in hand when one of them crashes.
"""

import ctypes
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

ATTEMPTS = 3

# A threaded sum depends on the number of threads, and results must not.
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "GDAL")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_PR_SET_PDEATHSIG = 1


class WorkerDiedError(RuntimeError):
    """A task ended its process every time that it was tried."""


class Worker:
    """Holds a pickled function. Its process starts on demand, and again after a crash."""

    def __init__(self, function: bytes, folder: str | None = None) -> None:
        self._function, self._folder = function, folder
        self._process: Any = None
        self._scratch = Path()
        self._lock = threading.Lock()
        self.stopped = False

    def call(self, item: bytes) -> bytes:
        """The pickled result or exception for a pickled item, with the warnings raised."""
        for _ in range(ATTEMPTS):
            with self._lock:
                if self.stopped:
                    return _reply(WorkerDiedError("The task was cancelled."))
                fresh = self._process is None
                if fresh:
                    self._start()
            try:
                if fresh:
                    _send(self._process.stdin, self._function)
                _send(self._process.stdin, item)
                return _receive(self._process.stdout)
            except (EOFError, OSError):
                cause = self.close()
        return _reply(WorkerDiedError(f"Its process died on each of {ATTEMPTS} tries ({cause})."))

    def stop(self) -> None:
        """From any thread: end the call in hand, and refuse others."""
        with self._lock:
            self.stopped = True
            if self._process is not None:
                self._process.kill()

    def close(self) -> str:
        """End the process, between calls, and say how it ended."""
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return ""
        with suppress(OSError):
            process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(timeout=2)
        process.kill()
        code = process.wait()
        process.stdout.close()
        with (self._scratch / "log").open("rb") as log:
            log.seek(max(0, log.seek(0, os.SEEK_END) - 300))
            last_words = log.read().decode(errors="replace").strip().splitlines()[-1:]
        shutil.rmtree(self._scratch, ignore_errors=True)
        cause = f"exit code {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"
        return ": ".join([cause, *last_words])

    def _start(self) -> None:
        # The child's temporary files go here, since a crash would leave them behind.
        self._scratch = Path(tempfile.mkdtemp(prefix="sitscape-worker-", dir=self._folder))
        search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        settings = _ONE_THREAD | {"PYTHONPATH": search_path, "TMPDIR": str(self._scratch)}
        with (self._scratch / "log").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | settings,
            )


def open_reply(reply: bytes) -> Any:
    """The result or exception in what `Worker.call` gave. Its warnings are raised again here."""
    outcome, raised = pickle.loads(reply)
    for message, category in raised:
        warnings.warn(message, category, stacklevel=2)
    return outcome


def _reply(outcome: Any, raised: Any = ()) -> bytes:
    try:
        reply = pickle.dumps((outcome, raised))
        if isinstance(outcome, BaseException):
            pickle.loads(reply)  # one with its own arguments may not load again
    except Exception as error:
        problem = outcome if isinstance(outcome, BaseException) else error
        return pickle.dumps((RuntimeError(f"{type(problem).__name__}: {problem}"), ()))
    return reply


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    head = pipe.read(8)
    message = pipe.read(size := int.from_bytes(head))
    if len(head) < 8 or len(message) < size:
        raise EOFError
    return message


def _listen(pipe: IO[bytes], inbox: "queue.SimpleQueue[bytes]") -> None:
    """Pass messages on. The pipe closes when the parent ends, however it ends; then so do we."""
    try:
        while True:
            inbox.put(_receive(pipe))
    finally:
        os._exit(0)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    if sys.platform == "linux":  # this works even while compiled code holds up `_listen`
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a task prints must not reach the replies
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    pickled, function = inbox.get(), None
    while True:
        item = inbox.get()
        with warnings.catch_warnings(record=True) as caught:
            try:
                function = function or pickle.loads(pickled)
                outcome = function(pickle.loads(item))
            except Exception as error:
                error.add_note(traceback.format_exc())
                outcome = error
        _send(replies, _reply(outcome, [(str(w.message), w.category) for w in caught]))


if __name__ == "__main__":
    # Replies must name their classes by this module's real name.
    from .worker import _serve as serve

    serve()
