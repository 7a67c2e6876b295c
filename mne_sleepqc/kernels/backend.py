"""The compiled module, if the install built it."""

from contextlib import suppress
from importlib import import_module
from types import ModuleType

compiled: ModuleType | None = None
with suppress(ImportError):
    compiled = import_module(f"{__package__}._compiled")
