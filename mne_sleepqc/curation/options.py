"""The choices of a dataset run, as they travel to the workers."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from .. import _version
from ..scoring.readers.table import FORMAT_VERSION
from ..signals.recording import Role
from .resume_state import digest_files, digest_of


@dataclass(frozen=True)
class CurationOptions:
    """The arguments of ``curate`` that concern each recording."""

    output: Path
    #: A method's name, a fitted stager, or None.
    stager: Any
    stage_channels: tuple[str, ...]
    expert_column: str | None
    expert_mapping: Mapping[str, str]
    fix_headers: bool
    roles: Mapping[str, Role]
    min_duration: Mapping[Any, float]
    pages: bool
    write_bad_channels: bool

    @cached_property
    def described(self) -> dict[str, Any]:
        """Whatever decides the derivative's content, as plain data."""
        return {
            "stage": _describe_stager(self.stager),
            "stage_channels": list(self.stage_channels),
            "expert_column": self.expert_column,
            "expert_mapping": dict(self.expert_mapping),
            "fix_headers": self.fix_headers,
            "roles": dict(self.roles),
            "min_duration": dict(self.min_duration),
            "pages": self.pages,
        }

    @property
    def digest(self) -> str:
        """Changes with these options, and with the version that this process runs."""
        return digest_of({"version": [_version.__version__, FORMAT_VERSION], **self.described})


def _describe_stager(stager: Any) -> Any:
    if stager is None or isinstance(stager, str):
        return stager
    with tempfile.TemporaryDirectory() as folder:
        stager.save(saved := Path(folder, "stager.json"))
        return {"fitted": type(stager).__name__, "digest": digest_files([saved])}
