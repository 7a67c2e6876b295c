"""Warnings that point at the user's own line."""

import inspect
import os
import warnings
from itertools import takewhile
from pathlib import Path
from traceback import walk_stack

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


def warn_caller(message: str) -> None:
    """Give a RuntimeWarning from the first line outside this package, however deep we are."""
    files = (frame.f_code.co_filename for frame, _ in walk_stack(inspect.currentframe()))
    depth = len(list(takewhile(lambda file: file.startswith(_PACKAGE), files)))
    warnings.warn(message, RuntimeWarning, stacklevel=1 + depth)
