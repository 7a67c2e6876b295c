"""Workers on a ``dask.distributed`` cluster."""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

from .outcome import WORKER_DIED, Item, Outcome, Value
from .processes import attempt_alone

#: How soon a wait notices that the client was closed.
POLL_SECONDS = 0.5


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


class ClusterPool:
    """Sends calls to a client's workers. The client stays open afterwards."""

    def __init__(self, client: Any) -> None:
        if not hasattr(client, "submit"):
            raise TypeError(
                f"client is a {type(client).__name__}. Give a distributed.Client, such as "
                "Client(cluster) or Client(address)."
            )
        self._client = client
        self._tasks: set[Any] = set()

    def submit(self, function: Callable[[Item], Value], item: Item) -> Future[Outcome[Item, Value]]:
        """Queue one call. Its result is fetched at once, lest a later death have it run twice."""
        import asyncio

        try:
            task = self._client.submit(attempt_alone, function, item, pure=False)
            self._tasks.add(task)
            # On the client's own loop: a thread that waits for a result hangs if that loop stops.
            loop = self._client.loop.asyncio_loop
            return asyncio.run_coroutine_threadsafe(self._fetch(task), loop)
        except Exception as error:
            failed: Future[Outcome[Item, Value]] = Future()
            failed.set_exception(error)
            return failed

    async def _fetch(self, task: Any) -> Any:
        try:
            return await task
        finally:
            self._tasks.discard(task)

    def collect(
        self,
        future: Future[Outcome[Item, Value]],
        resubmit: Callable[[], Future[Outcome[Item, Value]]],
        item: Item,
        others: Collection[Future[Any]],
    ) -> Outcome[Item, Value]:
        """Wait for an item. If Dask gives up on it, try it again once the ``others`` have ended.

        Dask blames a worker's death on every task that was waiting there, not only the cause.
        """
        from distributed import KilledWorker

        try:
            self._wait([future])
            if isinstance(future.exception(), KilledWorker):
                self._wait(others)
                future = resubmit()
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
