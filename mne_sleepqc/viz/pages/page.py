"""One recording's report as a self-contained page."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ...fileio.atomic import write_atomically
from ...fileio.paths import as_path
from ...quality.report_data import ReportData
from ...repair import HeaderChange, plan_changes
from ...scoring.export import on_recording
from ...scoring.stages import StageSeries
from ...scoring.statistics import sleep_statistics
from .. import spectra, timeline
from ..arguments import require, require_hypnogram
from ..scales import Scale, clock_of
from .evidence import gather_evidence, gather_spectra
from .markup import SIGNATURE, Image, render
from .night import night_image, night_spectrogram, timeline_image
from .summary import has_samples, summarize
from .tables import channel_row, longest_events, stage_rows

#: Rows of a table: twice the densest EEG cap. Beyond it, the JSON form is the tool.
MAX_ROWS = 512
#: A longer channel table folds its clean channels away.
UNFOLDED_ROWS = 32
PAGE_SUFFIXES = (".html", ".htm")
#: The signature follows a few short lines.
_SIGNATURE_WITHIN = 256


class _Page(str):
    """Text that a notebook or a prompt does not echo, since it is mostly encoded figures."""

    def __repr__(self) -> str:
        return f"<HTML page, {len(self):,} characters>"


def report_to_html(
    report: ReportData,
    path: str | os.PathLike[str] | None = None,
    *,
    hypnogram: StageSeries | None = None,
    expert: StageSeries | str | os.PathLike[str] | None = None,
) -> str:
    """Return the page, and write it to ``path`` if that is given."""
    if path is not None:
        require("path", path, (str, os.PathLike), "the name of the page to write")
    target = None if path is None else as_path(path)
    if target and target.suffix.lower() not in PAGE_SUFFIXES and is_foreign(target):
        raise ValueError(f"{path} exists and is no page. Give the page a name that ends in .html.")
    html = _Page(render("page", **page_values(report, hypnogram, expert)))
    if target:
        write_atomically(target, html)
    return html


def is_foreign(path: Path) -> bool:
    """Return whether there is a file whose content is no earlier page of ours."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_WITHIN)
    return bool(start) and SIGNATURE.encode() not in start


def summary_values(report: ReportData) -> dict[str, Any]:
    """Return what the verdict, the timeline and the channel table need."""
    listed = {channel.name for channel in timeline.worst_first(report.channels)[:MAX_ROWS]}
    rows = [channel for channel in report.channels if channel.name in listed]
    folded = {c.name for c in rows if len(rows) > UNFOLDED_ROWS and not (c.segments or c.bad)}
    return {
        "report": report,
        "verdict": summarize(report),
        "timeline": timeline_image(report) if has_samples(report) else None,
        "has_clock": clock_of(report) is not None,
        "n_timeline_rows": len(timeline.default_rows(report)),
        "rows": [channel_row(report, c) for c in rows if c.name not in folded],
        "folded_rows": [channel_row(report, c) for c in rows if c.name in folded],
    }


def page_values(
    report: ReportData,
    hypnogram: StageSeries | None,
    expert: StageSeries | str | os.PathLike[str] | None,
) -> dict[str, Any]:
    """Return what all the sections need."""
    if hypnogram is not None:
        require_hypnogram(hypnogram)
    scorings = [on_recording(s, report._recording) for s in (hypnogram, expert) if s is not None]
    shown, below = (*scorings, None, None)[:2]
    picture = night_spectrogram(report, shown.channels if shown else ())
    image = night_image(shown, below, picture, report) if scorings or picture else None
    return summary_values(report) | {
        "stages": stage_values(shown, image) if shown is not None and image else None,
        # An expert's stages outrank a stager's, which calls badly marked epochs ART.
        "stage_rows": stage_rows(report, scorings[-1]) if scorings else None,
        "stages_are_experts": below is not None,
        "night": image,
        "spectrogram_unit": picture and spectra.power_unit(Scale.usual(picture.channel)),
        "events": longest_events(report, scorings[-1] if scorings else None),
        "spectra": gather_spectra(report),
        "evidence": gather_evidence(report),
        "changes": _header_changes(report),
        "most_rows": MAX_ROWS,
    }


def stage_values(hypnogram: StageSeries, image: Image) -> dict[str, Any]:
    """Return the hypnogram's figure and its sleep statistics."""
    return {
        "image": image,
        "statistics": sleep_statistics(hypnogram),
        "automatic": hypnogram.method is not None,
    }


def _header_changes(report: ReportData) -> list[HeaderChange] | None:
    """Return None where there is no file to plan for."""
    edf = report._recording.edf if report._recording else None
    try:
        return None if edf is None else plan_changes(edf, report.channels)
    except (OSError, ValueError):  # the file has gone, or has been cut short
        return None
