"""What became of one item of a batch."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

WORKER_DIED = (
    "The process that worked on it died, most often for lack of memory. "
    "Run it again with fewer jobs or more memory."
)


@dataclass(frozen=True)
class Outcome(Generic[Item, Value]):
    """The function's ``value`` for ``item``, or None and the ``error`` that stopped it."""

    item: Item
    value: Value | None = None
    error: str | None = None


def attempt(function: Callable[[Item], Value], item: Item) -> Outcome[Item, Value]:
    """Call the function, and turn an exception into text, which any process can send."""
    try:
        return Outcome(item, function(item))
    except Exception as error:
        explains_itself = isinstance(error, ValueError | OSError) and str(error)
        return Outcome(item, error=explains_itself or f"{type(error).__name__}: {error}")


@contextmanager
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
