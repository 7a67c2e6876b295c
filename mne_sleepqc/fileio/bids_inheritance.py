"""Moved to ``bids_paths`` and ``tables``."""

from .bids_paths import entities_of, inherited_files, read_sidecar, sidecars_of
from .tables import read_json, read_metadata_table

__all__ = [
    "entities_of",
    "inherited_files",
    "read_json",
    "read_metadata_table",
    "read_sidecar",
    "sidecars_of",
]
