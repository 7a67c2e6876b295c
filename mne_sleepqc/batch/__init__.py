"""Run one function on many recordings: in this process, in local processes or on Dask."""

from .cluster import connect
from .discovery import EDF_SUFFIXES, find_recordings
from .outcome import Outcome
from .running import run_batch

__all__ = ["EDF_SUFFIXES", "Outcome", "connect", "find_recordings", "run_batch"]
