"""Run one function on threads, with results in order and few of them held at a time."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_in_order(
    function: Callable[[Item], Result], items: Sequence[Item], n_threads: int
) -> Iterator[Result]:
    """Yield ``function(item)`` for each item."""
    if n_threads == 1 or len(items) <= 1:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(n_threads) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def map_ahead(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield ``function(item)`` for each item, working on the next while the caller uses one."""
    with ThreadPoolExecutor(1) as pool:
        pending = deque(pool.submit(function, item) for item in items[:1])
        for item in items[1:]:
            pending.append(pool.submit(function, item))
            yield pending.popleft().result()
        yield from (future.result() for future in pending)
