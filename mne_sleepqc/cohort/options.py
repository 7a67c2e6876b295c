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
from .resume_state import Step, digest_files, digest_of

#: The options that concern each step. A run does the step if the first of them is set.
STEP_OPTIONS: dict[Step, tuple[str, ...]] = {
    "stages": ("stage", "stage_channels"),
    "expert": ("expert_column", "expert_mapping"),
    "repair": ("fix_headers",),
    "page": ("pages",),
}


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

    @cached_property
    def step_digests(self) -> dict[Step, str]:
        """For each step that is asked for, a digest of the version and the options it rests on."""
        version = {"version": [_version.__version__, FORMAT_VERSION]}
        check = version | {name: self.described[name] for name in ("roles", "min_duration")}
        digests: dict[Step, str] = {"check": digest_of(check)}
        for step, names in STEP_OPTIONS.items():
            if self.described[names[0]]:
                digests[step] = digest_of(check | {name: self.described[name] for name in names})
        return digests

    @property
    def expert(self) -> dict[str, Any] | None:
        """The column and mapping of the expert's stages."""
        if self.expert_column is None:
            return None
        return {"column": self.expert_column, "mapping": dict(self.expert_mapping)}


def _describe_stager(stager: Any) -> Any:
    if stager is None or isinstance(stager, str):
        return stager
    with tempfile.TemporaryDirectory() as folder:
        stager.save(saved := Path(folder, "stager.json"))
        return {"fitted": type(stager).__name__, "digest": digest_files([saved])}
