"""Moved to ``formats``."""

from .formats import kind_of_file

__all__ = ["kind_of_file"]
