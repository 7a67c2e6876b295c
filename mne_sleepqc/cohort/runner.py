"""Run one function on many nights: in this process, in local processes or on Dask."""

import os
import pickle
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from .workers import ClusterPool, Item, Outcome, ProcessPool, Value, attempt, collecting_warnings

__all__ = [
    "Outcome",
    "attempt",
    "collecting_warnings",
    "connect",
    "count_jobs",
    "run",
    "said_once",
    "without_folders",
]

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


@contextmanager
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
    call = partial(_call, work, tuple(sees))
    outcomes: Generator[Outcome[Item, Value], None, None]
    if client is not None:
        outcomes = _run_on(ClusterPool(client, pickle.dumps(call)), listed, CLUSTER_LOOKAHEAD)
    elif n_jobs > 1:
        pool = ProcessPool(n_jobs, pickle.dumps(call))
        outcomes = _run_on(pool, listed, LOOKAHEAD_PER_JOB * n_jobs)
    else:
        outcomes = (call(item) for item in listed)
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    with closing(outcomes):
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
    pool: ProcessPool | ClusterPool, items: list[Item], lookahead: int
) -> Generator[Outcome[Item, Any], None, None]:
    waiting = iter(items)
    in_flight: deque[Future[Outcome[Item, Any]]] = deque()
    with closing(pool):
        for item in items:
            in_flight.extend(map(pool.submit, islice(waiting, lookahead - len(in_flight))))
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


@contextmanager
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
