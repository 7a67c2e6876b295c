"""Take over a derivative of version 0.1, whose records have one digest for all their steps."""

from __future__ import annotations

import contextlib
import json
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..bids.layout import place_of
from . import resume_state
from .resume_state import ResumeRecord, step_of

#: Matches no options, so a step is done again when a run asks for it, and kept until then.
_UNKNOWN = ["", ""]


def upgrade_records(output: Path, options: dict[str, Any]) -> None:
    """Rewrite the old records, given the options that the derivative states."""
    for source in resume_state.sources(output):
        # A record that stays unreadable only costs a new check.
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
            old = json.loads(resume_state.record_path(output, source).read_bytes())
            if "settings" in old and old["source"] == source:
                resume_state.save(output, _upgraded(output, old, options))


def _upgraded(output: Path, old: dict[str, Any], options: dict[str, Any]) -> ResumeRecord:
    record = ResumeRecord(**{f.name: old[f.name] for f in fields(ResumeRecord) if f.name in old})
    record.steps = {step_of(ending): _UNKNOWN for ending in record.outputs}
    record.pending = sorted({step_of(e) for e, size in record.outputs.items() if size is None})
    record.page_shows = record.results_digest
    if old["settings"] == resume_state.digest_of({"version": ["0.1.0", 1], **options}):
        column, mapping = options["expert_column"], options["expert_mapping"]
        record.expert = column and {"column": column, "mapping": mapping}
    place = place_of(output, record.source)
    if place.label:  # These names had desc- twice.
        for ending in record.outputs:
            file = output / place.folder / f"{place.name}_desc-{place.label}_{ending}"
            if file.parent == output / place.folder and file.exists():
                file.replace(place.file(ending))
        if record.index_row:
            page = place.file(record.endings("page")[0])
            record.index_row["link"] = page.relative_to(output).as_posix()
    return record
