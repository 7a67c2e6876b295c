"""Our sections in an ``mne.Report``."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from ..core.errors import type_name
from ..fileio.escaping import printable
from ..quality.report_data import ReportData
from ..scoring.stages import StageSeries
from .arguments import require_report
from .pages.markup import render
from .pages.page import page_values

if TYPE_CHECKING:
    from mne import Report

_TITLES = {
    "verdict": "Verdict",
    "timeline": "Timeline",
    "stages": "Sleep stages",
    "channels": "Channels",
    "evidence": "Evidence",
    "changes": "Header changes",
}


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
    values = page_values(report, hypnogram, expert)
    section = section or f"Sleep QC: {printable(report.name)}"
    for name, title in _TITLES.items():
        if name == "channels" or values[name] is not None:
            html = render("fragment", section=name, **values)
            mne_report.add_html(html, title, tags=tags, section=section, replace=replace)
