"""Run one function on many nights: in this process, in local processes or on Dask.

The death of a worker costs only the item that it had. ``multiprocessing`` would not do: its pools
fail every item in flight when one worker dies, and it runs the caller's script again in each
worker unless that script has a ``__main__`` guard.
"""

import contextlib
import functools
import itertools
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, Generic, TypeVar, cast

from .. import _version

Item = TypeVar("Item")
Value = TypeVar("Value")

#: Items in flight per local worker: enough that one long night does not idle the others, and few
#: enough that the results waiting for their turn take no memory to speak of.
LOOKAHEAD_PER_JOB = 8
#: Items in flight on a cluster, whose size may grow with the queue that it sees.
CLUSTER_LOOKAHEAD = 512

#: Distinct warnings that a run repeats.
MAX_WARNINGS = 10

UNSHARED = (
    "The worker does not see {}, which this process sees. Put it on a disk that all "
    "machines share at the same path."
)
WORKER_DIED = (
    "The process that worked on it died, most often for lack of memory. "
    "Run it again with fewer jobs or more memory."
)
#: How soon a wait notices that a Dask client was closed.
POLL_SECONDS = 0.5
#: A smaller function goes with each task, which leaves Dask free to place it on any worker.
MAX_INLINE_BYTES = 100_000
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
# A worker gets the same function with each item.
_unpack = functools.lru_cache(maxsize=1)(pickle.loads)


@dataclass(frozen=True)
class Outcome(Generic[Item, Value]):
    """The function's ``value`` for ``item``, or None and the ``error`` that stopped it."""

    item: Item
    value: Value | None = None
    error: str | None = None
    #: What the function warned of, where the runner called it.
    warnings: tuple[str, ...] = ()


@contextlib.contextmanager
def run(
    work: Callable[[Item], Value],
    items: Iterable[Item],
    *,
    n_jobs: int | None = 1,
    client: Any = None,
    progress: bool = True,
    sees: Sequence[Path] = (),
) -> Iterator[Iterator[Outcome[Item, Value]]]:
    """Yield the outcomes of ``work``, lazily and in the items' order.

    A failure costs only its own item, and warnings come back in the outcome. The workers stop when
    the block ends. ``work`` is pickled, and sent to a cluster once, so it may hold large data such
    as a stager's weights. A worker fails its item if it has another version of the package, or
    lacks one of the paths in ``sees``.
    """
    listed, n_jobs = list(items), count_jobs(n_jobs)
    call = functools.partial(_call, work, tuple(sees))
    outcomes: Generator[Outcome[Item, Value], None, None]
    if client is not None:
        outcomes = _run_on(ClusterPool(client, pickle.dumps(call)), listed, CLUSTER_LOOKAHEAD)
    elif n_jobs > 1:
        pool = ProcessPool(n_jobs, pickle.dumps(call))
        outcomes = _run_on(pool, listed, LOOKAHEAD_PER_JOB * n_jobs)
    else:
        outcomes = (call(item) for item in listed)
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    with contextlib.closing(outcomes):
        if progress and is_watched and len(listed) > 1:
            from tqdm import tqdm

            with tqdm(outcomes, total=len(listed), unit="recording", leave=False) as bar:
                yield iter(bar)
        else:
            yield outcomes


def _call(work: Callable[[Item], Value], sees: Sequence[Path], item: Item) -> Outcome[Item, Value]:
    """Do one item, wherever that is."""
    if unseen := [path for path in sees if not os.path.lexists(path)]:
        return Outcome(item, error=UNSHARED.format(unseen[0]))
    with collecting_warnings() as caught:
        outcome = attempt(work, item)
    return replace(outcome, warnings=tuple(caught))


def _run_on(
    pool: "ProcessPool | ClusterPool", items: list[Item], lookahead: int
) -> Generator[Outcome[Item, Any], None, None]:
    waiting = iter(items)
    in_flight: deque[Future[Outcome[Item, Any]]] = deque()
    with contextlib.closing(pool):
        for item in items:
            in_flight.extend(
                map(pool.submit, itertools.islice(waiting, lookahead - len(in_flight)))
            )
            yield pool.collect(in_flight.popleft(), item, in_flight)


def count_jobs(n_jobs: int | None) -> int:
    """Return the number of processes that ``n_jobs`` stands for. As in MNE, None is one."""
    if n_jobs is None:
        return 1
    if n_jobs == -1:
        allowed = getattr(os, "sched_getaffinity", None)
        return len(allowed(0)) if allowed else os.cpu_count() or 1
    if n_jobs < 1:
        raise ValueError(f"The number of jobs is {n_jobs}. Give 1 or more, or -1 for every core.")
    return n_jobs


@contextlib.contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """Yield a client of the scheduler at ``address``, or None where there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            'A scheduler needs Dask. Install it with: pip install "dask[distributed]"'
        ) from error
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` printed, such as tcp://10.0.0.5:8786."
        ) from error
    with client:
        yield client


def without_folders(message: str, *folders: Path) -> str:
    """Return a message with paths from the datasets' roots, as it can be shared."""
    for folder in sorted(map(str, folders), key=len, reverse=True):
        message = message.replace(folder + os.sep, "")
    return message


def said_once(by_name: Mapping[str, Iterable[str]]) -> list[str]:
    """Return each distinct warning once, with the first recording that has it and their number."""
    affected: dict[str, list[str]] = {}
    for name, messages in by_name.items():
        for message in messages:
            affected.setdefault(message, []).append(name)
    lines = [
        message
        if message.startswith(first) and not others
        else f"{first}{f' and {len(others)} more' if others else ''}: {message}"
        for message, (first, *others) in affected.items()
    ]
    if len(lines) > MAX_WARNINGS:
        lines[MAX_WARNINGS:] = [f"There are {len(lines) - MAX_WARNINGS} more warnings."]
    return lines


def attempt(function: Callable[[Item], Value], item: Item) -> Outcome[Item, Value]:
    """Call the function, and turn an exception into text, which any process can send."""
    try:
        return Outcome(item, function(item))
    except Exception as error:
        return Outcome(item, error=explain(error))


def explain(error: Exception) -> str:
    """Return an error's message. That of a file which Windows holds open gets its remedy."""
    if not (isinstance(error, ValueError | OSError | ImportError) and str(error)):
        return f"{type(error).__name__}: {error}"
    if not isinstance(error, OSError) or not (error.filename and error.strerror):
        return str(error)
    file = error.filename2 or error.filename
    # Windows reports a file in use as one that may not be written.
    is_windows = sys.platform == "win32" or getattr(error, "winerror", None)
    in_use = is_windows and isinstance(error, PermissionError)
    if in_use and "other program" not in error.strerror and os.path.isfile(file):  # noqa: PTH113
        return f"{file}: {error.strerror}. If it is open, close it in the other program."
    return f"{file}: {error.strerror}"


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list, which gets the warnings about the data when the block ends.

    Nobody watches a worker, so they have to travel with its result.
    """
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        for category in (RuntimeWarning, UserWarning):
            warnings.simplefilter("always", category)
        # Some libraries' deprecations are a UserWarning too.
        warnings.simplefilter("ignore", DeprecationWarning)
        yield messages
    ours = (w for w in caught if issubclass(w.category, RuntimeWarning | UserWarning))
    messages += dict.fromkeys(str(warning.message) for warning in ours)


def call_packed(version: str, packed: bytes, item: Item) -> Outcome[Item, Any]:
    """Call a pickled function that gives an outcome, if it comes from this very version."""
    if version != _version.__version__:
        ours = _version.__version__
        error = f"The worker has mne_sleepqc {ours}, another version. Install {version} there too."
        return Outcome(item, error=error)
    unpacked = attempt(_unpack, packed)
    return unpacked.value(item) if unpacked.value else Outcome(item, error=unpacked.error)


def serve() -> None:
    """Answer pickled calls on standard input until the coordinator stops or goes away."""
    signal.signal(signal.SIGTERM, _stop)
    with contextlib.suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # Whatever the function prints must stay out of the answers.
        while True:
            answers.write(pickle.dumps(call_packed(*pickle.load(sys.stdin.buffer))))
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


def _call_alone(version: str, packed: bytes, item: Item) -> Outcome[Item, Any]:
    """Call the function in a process that runs no other item, from any of several threads.

    Dask's workers have threads, but warning filters, MNE's log level and matplotlib's settings
    belong to a process. So one thread works here, and each of the others in a process of its own.
    """
    if _IN_THIS_PROCESS.acquire(blocking=False):
        try:
            return call_packed(version, packed, item)
        finally:
            _IN_THIS_PROCESS.release()
    request = pickle.dumps((version, packed, item))
    if not hasattr(_OF_THREAD, "worker"):
        _OF_THREAD.worker = _ThreadsWorker()
    try:
        return _OF_THREAD.worker.call(request)
    except _BROKEN:
        del _OF_THREAD.worker
        return Outcome(item, error=WORKER_DIED)


class ProcessPool:
    """``n_jobs`` threads, each of which starts a worker when it needs one and waits on it."""

    def __init__(self, n_jobs: int, packed: bytes) -> None:
        self._packed = packed
        self._threads = ThreadPoolExecutor(n_jobs)
        self._workers: dict[int, _Worker] = {}
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, item: Item) -> Future[Outcome[Item, Any]]:
        """Queue one call."""
        return self._threads.submit(self._call, item)

    def collect(
        self, future: Future[Outcome[Item, Any]], item: Item, others: Collection[Future[Any]]
    ) -> Outcome[Item, Any]:
        """Wait for an item."""
        return future.result()

    def _call(self, item: Item) -> Outcome[Item, Any]:
        request = pickle.dumps((_version.__version__, self._packed, item))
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


class ClusterPool:
    """Sends calls to a client's workers. The client stays open afterwards."""

    def __init__(self, client: Any, packed: bytes) -> None:
        if not hasattr(client, "submit"):
            raise TypeError(
                f"client is a {type(client).__name__}. Give a distributed.Client, such as "
                "Client(cluster) or Client(address)."
            )
        self._client = client
        # As a task, large data travel once, and outlive a worker's death.
        is_large = len(packed) > MAX_INLINE_BYTES
        self._packed = client.submit(bytes, packed, pure=False) if is_large else packed
        self._priorities = itertools.count(0, -1)
        self._tasks: set[Any] = set()

    def submit(self, item: Item) -> Future[Outcome[Item, Any]]:
        """Queue one call. Its result is fetched at once, lest a later death have it run twice."""
        import asyncio

        try:
            call = _call_alone, _version.__version__, self._packed, item
            task = self._client.submit(*call, pure=False, priority=next(self._priorities))
            self._tasks.add(task)
            # On the client's own loop: a thread that waits for a result hangs if that loop stops.
            loop = self._client.loop.asyncio_loop
            return asyncio.run_coroutine_threadsafe(self._fetch(task), loop)
        except Exception as error:
            failed: Future[Outcome[Item, Any]] = Future()
            failed.set_exception(error)
            return failed

    async def _fetch(self, task: Any) -> Any:
        try:
            return await task
        finally:
            self._tasks.discard(task)

    def collect(
        self,
        future: Future[Outcome[Item, Any]],
        item: Item,
        others: Collection[Future[Any]],
    ) -> Outcome[Item, Any]:
        """Wait for an item. If Dask gives up on it, try it again once the ``others`` have ended.

        Dask blames a worker's death on every task that was waiting there, not only the cause.
        """
        from distributed import KilledWorker

        try:
            self._wait([future])
            if isinstance(future.exception(), KilledWorker):
                self._wait(others)
                future = self.submit(item)
                self._wait([future])
            return future.result()
        except KilledWorker:
            return Outcome(item, error=WORKER_DIED)
        except Exception as error:  # The function's own errors are in its outcome.
            raise ConnectionError(
                f"The Dask cluster stopped working ({type(error).__name__}). Check that it is up "
                "and has this version of mne_sleepqc on every machine, then run again."
            ) from error

    def _wait(self, futures: Collection[Future[Any]]) -> None:
        """Wait for as long as the client is open. A closed one need not end its futures."""
        while wait(futures, timeout=POLL_SECONDS).not_done:
            if self._client.status == "closed":
                raise ConnectionError

    def close(self) -> None:
        """Cancel what has not run yet."""
        if self._tasks and self._client.status == "running":
            self._client.cancel(list(self._tasks))
