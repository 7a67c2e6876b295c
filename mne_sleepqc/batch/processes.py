"""Local worker processes, each with one item at a time, so that a death costs only that item.

``multiprocessing`` would not do: its pools fail every item in flight when one worker dies, and
it runs the caller's script again in each worker unless that script has a ``__main__`` guard.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any, cast

from .outcome import WORKER_DIED, Item, Outcome, Value, attempt

#: Time for a worker to remove its partial files after it is told to stop.
GRACE_SECONDS = 5.0
# The coordinator answers Ctrl-C for all, and its import path is the worker's.
_BOOTSTRAP = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import serve; serve()"
)
# The jobs already fill the cores.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: What a call to a dead worker raises.
_BROKEN = (EOFError, OSError, ValueError, pickle.UnpicklingError)
_IN_THIS_PROCESS = threading.Lock()
_OF_THREAD = threading.local()


def serve() -> None:
    """Answer pickled calls on standard input until the coordinator stops or goes away."""
    signal.signal(signal.SIGTERM, _stop)
    with contextlib.suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # Whatever the function prints must stay out of the answers.
        while True:
            function, item = pickle.load(sys.stdin.buffer)
            answers.write(pickle.dumps(attempt(function, item)))
            answers.flush()


def _stop(*_: object) -> None:
    """Unwind, which removes partial files. A second signal must not cut that short."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.exit(1)


class _Worker:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-c", _BOOTSTRAP, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | dict(os.environ),
        )
        self._calls = cast(IO[bytes], self.process.stdin)
        self._answers = cast(IO[bytes], self.process.stdout)

    def call(self, request: bytes) -> Any:
        self._calls.write(request)
        self._calls.flush()
        return pickle.load(self._answers)

    def close(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        with contextlib.suppress(OSError):
            self._calls.close()
        self._answers.close()


class _ThreadsWorker:
    """A worker that ends with the thread that holds it."""

    def __init__(self) -> None:
        worker = _Worker()
        self.call = worker.call
        weakref.finalize(self, worker.close)


def attempt_alone(function: Callable[[Item], Value], item: Item) -> Outcome[Item, Value]:
    """Call the function in a process that runs no other item, from any of several threads.

    Dask's workers have threads, but warning filters, MNE's log level and matplotlib's settings
    belong to a process. So one thread works here, and each of the others in a process of its own.
    """
    if _IN_THIS_PROCESS.acquire(blocking=False):
        try:
            return attempt(function, item)
        finally:
            _IN_THIS_PROCESS.release()
    request = pickle.dumps((function, item))
    if not hasattr(_OF_THREAD, "worker"):
        _OF_THREAD.worker = _ThreadsWorker()
    try:
        return _OF_THREAD.worker.call(request)
    except _BROKEN:
        del _OF_THREAD.worker
        return Outcome(item, error=WORKER_DIED)


class ProcessPool:
    """``n_jobs`` threads, each of which starts a worker when it needs one and waits on it."""

    def __init__(self, n_jobs: int) -> None:
        self._threads = ThreadPoolExecutor(n_jobs)
        self._workers: dict[int, _Worker] = {}
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[[Item], Value], item: Item) -> Future[Outcome[Item, Value]]:
        """Queue one call."""
        return self._threads.submit(self._call, pickle.dumps((function, item)), item)

    def _call(self, request: bytes, item: Item) -> Outcome[Item, Any]:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                return Outcome(item, error="The run was stopped.")
            if thread not in self._workers:
                self._workers[thread] = _Worker()
            worker = self._workers[thread]
        try:
            return worker.call(request)
        except _BROKEN:
            with self._lock:
                self._workers.pop(thread, None)
            worker.close()
            return Outcome(item, error=WORKER_DIED)

    def close(self) -> None:
        """Stop every worker, also in the middle of an item."""
        with self._lock:
            self._closed = True
            workers = list(self._workers.values())
        for worker in workers:
            worker.close()
        self._threads.shutdown(cancel_futures=True)
