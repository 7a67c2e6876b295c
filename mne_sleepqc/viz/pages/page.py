"""One recording's report as a self-contained page, in a notebook, or in an ``mne.Report``."""

from __future__ import annotations

import os
import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.errors import type_name
from ...core.kinds import MARKS
from ...fileio.atomic import write_atomically
from ...fileio.escaping import printable
from ...fileio.paths import as_path
from ...quality.report_data import ReportData
from ...quality.report_tables import loss_by_stage
from ...repair import HeaderChange, plan_changes
from ...scoring.readers.dispatch import on_recording
from ...scoring.stages import LABELS, StageSeries
from ...scoring.statistics import sleep_statistics
from ...signals.recording import ELECTRODE_ROLES
from ...verdict import Verdict, judge, night_result
from .. import overnight, traces
from ..style import Scale, clock_of
from .evidence import gather_evidence, gather_spectra, longest_events
from .markup import SIGNATURE, Image, render, wide_image

if TYPE_CHECKING:
    from mne import Report

#: Rows of a table: twice the densest EEG cap. Beyond it, the JSON form is the tool.
MAX_ROWS = 512
#: A longer channel table folds its unmarked channels away.
UNFOLDED_ROWS = 32
#: Channels in the table of epochs by stage: a dense cap.
MAX_STAGE_ROWS = 128
PAGE_SUFFIXES = (".html", ".htm")
#: The signature follows a few short lines.
_SIGNATURE_WITHIN = 256
_SECTIONS = {
    "verdict": "Verdict",
    "timeline": "Timeline",
    "stages": "Sleep stages",
    "channels": "Channels",
    "evidence": "Evidence",
    "changes": "Header changes",
}


class _Page(str):
    """Text that a notebook or a prompt does not echo, since it is mostly encoded figures."""

    def __repr__(self) -> str:
        return f"<HTML page, {len(self):,} characters>"


def require(name: str, value: object, kind: type | tuple[type, ...], wanted: str) -> None:
    """Refuse an argument of another type, and say what to give."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} takes {wanted}, not {type_name(value)}.")


def require_report(report: object, name: str = "report") -> None:
    """Refuse all but a report. A figure does not check a recording, which may take long."""
    require(name, report, ReportData, "the result of mne_sleepqc.check(recording)")


def require_hypnogram(hypnogram: object) -> None:
    """Refuse all but a hypnogram. A path could be a scoring to read or a recording to stage."""
    wanted = "the result of mne_sleepqc.stage(recording) or mne_sleepqc.read_hypnogram(path)"
    require("hypnogram", hypnogram, StageSeries, wanted)


def report_to_html(
    report: ReportData,
    path: str | os.PathLike[str] | None = None,
    *,
    hypnogram: StageSeries | None = None,
    expert: StageSeries | str | os.PathLike[str] | None = None,
    verdict: Verdict | None = None,
    index: str | None = None,
) -> str:
    """Return the page, and write it to ``path`` if that is given.

    ``index`` is the relative path, with forward slashes, of the page that lists this one.
    """
    if path is not None:
        require("path", path, (str, os.PathLike), "the name of the page to write")
    target = None if path is None else as_path(path)
    if target and target.suffix.lower() not in PAGE_SUFFIXES and is_foreign(target):
        raise ValueError(f"{path} exists and is no page. Give the page a name that ends in .html.")
    values = _page_values(report, hypnogram, expert, verdict)
    html = _Page(render("page", titles=_SECTIONS, index=index, **values))
    if target:
        write_atomically(target, html)
    return html


def with_verdict(page: str, verdict: Verdict) -> str:
    """Return a night's page with another verdict, as when a cohort's findings have come in."""
    section = render("fragment", sections=["verdict"], verdict=verdict, bare=True).strip()
    page = re.sub(r"(?s)<!--verdict-->.*?<!--/verdict-->", lambda _: section, page, count=1)
    return re.sub(r": [^:<]*</title>", f": {verdict.headline.lower()}</title>", page, count=1)


def is_foreign(path: Path) -> bool:
    """Return whether there is a file whose content is no earlier page of ours."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_WITHIN)
    return bool(start) and SIGNATURE.encode() not in start


def report_html(report: ReportData) -> str:
    """Return the verdict, the timeline and a folded channel table, for a notebook."""
    values = _summary_values(report, judge(night_result(report)))
    return render("fragment", sections=["name", "verdict", "timeline", "folded"], **values)


def hypnogram_html(hypnogram: StageSeries) -> str:
    """Return the hypnogram and its sleep statistics, for a notebook."""
    panels = overnight.stage_panels(hypnogram, None, None)
    draw = partial(overnight.stack, panels, overnight.scored_extent(hypnogram), None, left=0.6)
    night = wide_image(draw, "Over the night: sleep stages")
    statistics = sleep_statistics(hypnogram)
    return render(
        "fragment", sections=["stages"], stages=hypnogram, statistics=statistics, night=night
    )


def add_to_report(
    mne_report: Report,
    report: ReportData,
    *,
    hypnogram: StageSeries | None = None,
    expert: StageSeries | str | os.PathLike[str] | None = None,
    section: str | None = None,
    tags: str | tuple[str, ...] = ("sleepqc",),
    replace: bool = False,
) -> None:
    """Add the verdict, timeline, channel table, evidence and header changes to an ``mne.Report``.

    Parameters
    ----------
    mne_report : mne.Report
        The report to add to.
    report : QualityReport
        The result of ``check``.
    hypnogram : Hypnogram or None, default None
        Stages to show as well.
    expert : Hypnogram, path-like or None, default None
        A scoring to compare them with, or its file.
    section : str or None, default None
        The section's title. By default it names the recording.
    tags : str or tuple of str, default ("sleepqc",)
        Tags by which the reader can filter, as in ``mne.Report.add_html``.
    replace : bool, default False
        Whether to replace what an earlier call added under the same title.

    Examples
    --------
    >>> import mne, mne_sleepqc
    >>> report = mne_sleepqc.check(mne_sleepqc.simulate_night(60, seed=1).to_raw())
    >>> study = mne.Report(title="My study", verbose="error")
    >>> mne_sleepqc.viz.add_to_report(study, report)
    """
    if not hasattr(mne_report, "add_html"):
        raise TypeError(
            f"mne_report is {type_name(mne_report)}. Give the mne.Report first, and then the "
            "result of mne_sleepqc.check."
        )
    require_report(report)
    values = _page_values(report, hypnogram, expert)
    section = section or f"Sleep QC: {printable(report.name)}"
    for name, title in _SECTIONS.items():
        if values[name] is not None:
            html = render("fragment", sections=[name], **values)
            mne_report.add_html(html, title, tags=tags, section=section, replace=replace)


def _summary_values(report: ReportData, verdict: Verdict) -> dict[str, Any]:
    """Return what the verdict, the timeline and the channel tables need."""
    listed = {channel.name for channel in overnight.worst_first(report.channels)[:MAX_ROWS]}
    channels = [channel for channel in report.channels if channel.name in listed]
    is_long = len(channels) > UNFOLDED_ROWS
    rows = overnight.timeline_rows(report)
    draw = partial(overnight.draw_timeline, report=report, rows=rows)
    timeline = _over_night(
        report,
        [(overnight.ROW_HEIGHT * (len(rows) + 2), draw)],
        "Marks by channel over time; the channel table has the totals",
    )
    return {
        "report": report,
        "verdict": verdict,
        "skipped": report._recording.skipped if report._recording else (),
        "timeline": None if verdict.level == "empty" else timeline,
        "has_clock": clock_of(report) is not None,
        "n_timeline_rows": len(rows),
        "channels": channels,
        "results": {channel.name: channel for channel in verdict.result.channels},
        "marked_kinds": [MARKS[kind] for kind in overnight.kinds_on(channels)],
        "folded": {
            c.name for c in channels if is_long and not (c.segments or c.artifacts or c.bad)
        },
    }


def _page_values(
    report: ReportData,
    hypnogram: StageSeries | None,
    expert: StageSeries | str | os.PathLike[str] | None,
    verdict: Verdict | None = None,
) -> dict[str, Any]:
    """Return what all the sections need."""
    if hypnogram is not None:
        require_hypnogram(hypnogram)
    hypnogram, expert = (
        None if given is None else on_recording(given, report._recording)
        for given in (hypnogram, expert)
    )
    verdict = verdict or judge(night_result(report, hypnogram=hypnogram, expert=expert))
    # An expert's stages outrank a stager's, which calls badly marked epochs ART.
    scored = hypnogram if expert is None else expert
    picture = overnight.night_spectrogram(report, hypnogram.channels if hypnogram else ())
    above, below = (expert, None) if hypnogram is None else (hypnogram, expert)
    panels = overnight.stage_panels(above, below, picture)
    parts = [] if scored is None else ["sleep stages"]
    parts += [f"spectrogram of {picture.channel.name}"] if picture else []
    values = _summary_values(report, verdict) | {
        "stages": scored,
        "is_experts": expert is not None,
        "rival": below and above,
        "statistics": verdict.result.statistics,
        "night": panels and _over_night(report, panels, f"Over the night: {' and '.join(parts)}"),
        "spectrogram_unit": picture and traces.power_unit(Scale.usual(picture.channel)),
        "events": longest_events(report, scored),
        "spectra": gather_spectra(report),
        "evidence": gather_evidence(report),
        "changes": _header_changes(report),
        "most_rows": MAX_ROWS,
    }
    if scored:
        names = [c.name for c in report.channels if c.role in ELECTRODE_ROLES][:MAX_STAGE_ROWS]
        losses = {name: loss_by_stage(report, scored, name) for name in (None, *names)}
        labels = [label for label in LABELS if label in losses[None]]
        values |= {"losses": losses, "labels": labels}
    return values


def _over_night(report: ReportData, panels: list[overnight.Panel], description: str) -> Image:
    """Stack panels with the margins that all wide figures share, so that their times align."""
    left = overnight.left_margin(overnight.timeline_rows(report))
    draw = partial(overnight.stack, panels, (0, report.duration), clock_of(report), left=left)
    return wide_image(draw, description)


def _header_changes(report: ReportData) -> list[HeaderChange] | None:
    """Return None where there is no file to plan for."""
    edf = report._recording.edf if report._recording else None
    try:
        return None if edf is None else plan_changes(edf, report.channels)
    except (OSError, ValueError):  # the file has gone, or has been cut short
        return None
