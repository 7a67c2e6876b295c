"""The public quality report: making one, and reading a saved one."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ..core.errors import FormatError
from ..fileio.paths import as_path
from ..quality.options import Durations, RailOverrides
from ..quality.pipeline import check_recording
from ..quality.report_data import ReportData, report_from_dict
from ..signals import open_recording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..signals import Picks, Source
    from .hypnogram import Hypnogram


class QualityReport(ReportData):
    """What ``check`` found in one recording. Index it by a channel's name to get that channel.

    Attributes
    ----------
    name : str
        The file's name, or a description of the Raw.
    duration : float
        Seconds of stored samples.
    channels : tuple of Channel
        Every signal but the annotation signals.
    findings : tuple of Finding
        Header faults, advisories and notes.
    gaps : tuple
        Breaks in time, each with an ``onset`` in seconds of stored samples and a ``duration``.
    """

    def to_html(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        hypnogram: Hypnogram | None = None,
        expert: Hypnogram | str | os.PathLike[str] | None = None,
    ) -> str:
        """Return one self-contained page, and write it to ``path`` if that is given.

        A ``hypnogram`` adds the stages and their statistics, beside an ``expert``'s if given.
        That may be the path of a scoring file.
        """
        from ..viz.pages.page import report_to_html

        return report_to_html(self, path, hypnogram=hypnogram, expert=expert)

    def plot(
        self,
        *,
        picks: Picks = None,
        axes: Axes | None = None,
        show: bool = True,
    ) -> Figure:
        """Draw the timeline of faults by channel, as `mne_sleepqc.viz.plot_timeline` does."""
        from ..viz import plot_timeline

        return plot_timeline(self, picks=picks, axes=axes, show=show)

    def _repr_html_(self) -> str:
        from ..viz.pages.notebook import report_html

        return report_html(self)


def check(
    source: Source,
    *,
    picks: Picks = None,
    rails: RailOverrides | None = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Durations | None = None,
    n_jobs: int | None = None,
) -> QualityReport:
    """Find each channel's saturation limits and faults, and the header's.

    Parameters
    ----------
    source : path-like or mne.io.Raw
        An EDF or BDF file, whatever its extension; any other file that MNE reads; or a Raw,
        which is left untouched.
    picks : str, list or None
        The channels to check. None checks all.
    rails : dict or None
        Limits to use instead of those found, as ``{"C3": (low, high)}`` in digital codes.
        Either may be ``"auto"``, or None for a side that has no rail.
    roles : dict or None
        Roles to use instead of those inferred, as ``{"X1": "eeg"}``; see `Channel`.
    min_duration : dict or None
        The shortest segment to report, in seconds, as ``{"grounded": 2.0}``. The defaults are
        0.5 for grounded input, and 0 for overflow and rescaling.
    n_jobs : int or None
        Threads. None uses every core, up to four.

    Returns
    -------
    QualityReport
        Statistics, rails and segments by channel, and the findings.

    Raises
    ------
    FormatError
        If the file cannot be understood.
    """
    recording = open_recording(source, picks=picks, roles=roles)
    data = check_recording(recording, rails=rails, min_duration=min_duration, n_jobs=n_jobs)
    return QualityReport(**vars(data))


def read_report(path: str | os.PathLike[str]) -> QualityReport:
    """Read a report that was saved as JSON.

    Parameters
    ----------
    path : path-like
        A file that holds ``QualityReport.to_dict()``.

    Returns
    -------
    QualityReport
        The report, without histograms.
    """
    content = as_path(path).read_bytes()
    try:
        return QualityReport(**vars(report_from_dict(json.loads(content))))
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = f"the entry {error} is absent" if isinstance(error, KeyError) else error
        raise FormatError(
            f"{path} is not a quality report that this version reads: {cause}. "
            "Upgrade mne_sleepqc, or check the recording again."
        ) from error
