"""The public quality report: making one, and reading a saved one."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..core.errors import FormatError
from ..fileio.paths import as_path
from ..quality.clean_epochs import EPOCH_SECONDS, EpochCount
from ..quality.decided import Decisions, decisions_for
from ..quality.options import Durations, RailOverrides, resolve_threads
from ..quality.pipeline import check_recording
from ..quality.report_data import ReportData, report_from_dict
from ..quality.report_tables import COLUMNS, TableName, loss_by_stage, stage_bias, table_rows
from ..scoring.stages import LABELS
from ..signals import open_recording
from ..signals.caller import warn_caller
from .data_frames import data_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..signals import Picks, Source
    from .hypnogram import Hypnogram


class QualityReport(ReportData):
    """What ``check`` found in one recording.

    It is a container of its channels: ``report["C3"]``, ``"C3" in report``, ``len(report)`` and
    ``for channel in report`` all work.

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
    included : bool or None
        Whether a person included or excluded the night; None if nobody did.

    Examples
    --------
    >>> import mne_sleepqc
    >>> report = mne_sleepqc.check(mne_sleepqc.simulate_night(600, seed=1).to_raw())
    >>> "ECG" in report, report.clean_epochs().total
    (True, 20)
    """

    def clean_epochs_by_stage(
        self, hypnogram: Any, channel: str | None = None
    ) -> dict[str, EpochCount]:
        """Count the usable epochs of each sleep stage, as `clean_epochs` does.

        Parameters
        ----------
        hypnogram : Hypnogram, yasa.Hypnogram or path-like
            The stages, or a scoring file. Its own epochs are counted, aligned to the recording.
            A report from `read_report` takes the onsets as they are.
        channel : str or None, default None
            As in `clean_epochs`: None counts what MNE keeps, a name what that channel keeps.

        Returns
        -------
        dict of EpochCount
            For each of ``W N1 N2 N3 REM ART UNS`` that occurs, in that order.
        """
        from ..scoring.readers.dispatch import on_recording

        counts = super().clean_epochs_by_stage(on_recording(hypnogram, self._recording), channel)
        return {label: counts[label] for label in LABELS if label in counts}

    def marked_by_stage(self, hypnogram: Any, channel: str | None = None) -> dict[str, float]:
        """Return the share of each sleep stage's time that is not artifact-free.

        Parameters
        ----------
        hypnogram : Hypnogram, yasa.Hypnogram or path-like
            The stages, or a scoring file, as in `clean_epochs_by_stage`.
        channel : str or None, default None
            None takes the ``BAD_`` marks of all channels, a name the marks of that channel.

        Returns
        -------
        dict of float
            From 0 to 1, for each of ``W N1 N2 N3 REM ART UNS`` that occurs.

        Warns
        -----
        RuntimeWarning
            If dropping the marked epochs would leave an unfair sample of a stage.
        """
        from ..scoring.readers.dispatch import on_recording

        losses = loss_by_stage(self, on_recording(hypnogram, self._recording), channel)
        if bias := stage_bias(losses, channel):
            warn_caller(f"{self.name}: {bias.message} {bias.remedy}")
        return {label: losses[label].marked_share for label in LABELS if label in losses}

    def to_data_frame(
        self,
        table: TableName = "channels",
        *,
        duration: float = EPOCH_SECONDS,
        hypnogram: Hypnogram | str | os.PathLike[str] | None = None,
    ) -> Any:
        """Return the channels, the segments or each channel's epochs as a pandas table.

        Parameters
        ----------
        table : {"channels", "segments", "artifacts", "epochs"}, default "channels"
            A row per channel, with its minutes, epochs, rails and statistics; a row per mark in
            ``Channel.segments`` or ``Channel.artifacts``; or a row per channel and epoch. That has
            the seconds of each kind of mark, ``clean`` if the epoch is usable on this channel,
            ``artifact_free``, and ``rejected`` if MNE drops it for all channels after `mark`.
        duration : float, default 30
            Seconds in an epoch.
        hypnogram : Hypnogram, yasa.Hypnogram, path-like or None, default None
            Stages for the table of epochs, which then has the hypnogram's epochs.

        Returns
        -------
        pandas.DataFrame
            Times are seconds of stored samples.

        Examples
        --------
        >>> import mne_sleepqc
        >>> report = mne_sleepqc.check(mne_sleepqc.simulate_night(600, seed=1).to_raw())
        >>> epochs = report.to_data_frame("epochs")
        >>> epochs.pivot(index="epoch", columns="channel", values="clean")["ECG"].shape
        (20,)
        """
        stages = None
        if hypnogram is not None:
            from ..scoring.readers.dispatch import on_recording

            if table != "epochs":
                raise ValueError('Stages are a column of table="epochs" only. Ask for that table.')
            stages = on_recording(hypnogram, self._recording)
        return data_frame(
            table_rows(self, table, duration=duration, hypnogram=stages), COLUMNS[table]
        )

    def to_html(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        hypnogram: Hypnogram | None = None,
        expert: Hypnogram | str | os.PathLike[str] | None = None,
    ) -> str:
        """Return one self-contained page, and write it to ``path`` if that is given.

        Parameters
        ----------
        path : path-like or None, default None
            Where to write. An existing file is replaced only if it is an earlier page, or its
            name ends in ``.html`` or ``.htm``.
        hypnogram : Hypnogram or None, default None
            Adds the stages, their statistics and the clean epochs of each.
        expert : Hypnogram, path-like or None, default None
            A scoring, or its file, to show below ``hypnogram`` or in its place.

        Returns
        -------
        str
            The page.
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
        from ..viz.pages.page import report_html

        return report_html(self)


def check(
    source: Source,
    *,
    picks: Picks = None,
    decisions: Decisions = None,
    rails: RailOverrides | None = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Durations | None = None,
    n_jobs: int | None = None,
) -> QualityReport:
    """Find each channel's saturation limits, faults and artifacts, and the header's faults.

    Parameters
    ----------
    source : path-like or mne.io.Raw
        An EDF or BDF file, whatever its extension; any other file that MNE reads; or a Raw,
        which is left untouched.
    picks : str, int, slice, list or None, default None
        The channels to check. None checks all.
    decisions : path-like or None, default None
        A table of what people decided. For a path, None takes ``sleepqc-decisions.tsv`` from the
        recording's folder or its BIDS dataset's ``code/``, if it is there, and says so.
    rails : dict or None, default None
        Limits to use instead of those found, as ``{"C3": (low, high)}`` in digital codes.
        Either may be ``"auto"``, or None for a side that has no rail.
    roles : dict or None, default None
        Roles to use instead of those inferred, as ``{"X1": "eeg"}``; see `Channel`.
    min_duration : dict or None, default None
        The shortest segment to report, in seconds, as ``{"grounded": 2.0}``. The defaults are
        0.5 for grounded input, and 0 for overflow and rescaling.
    n_jobs : int or None, default None
        Threads. None uses every core, up to four.

    Returns
    -------
    QualityReport
        Statistics, rails and segments by channel, and the findings.

    Raises
    ------
    FormatError
        If the file cannot be understood.

    References
    ----------
    Schlögl A, Kemp B, Penzel T, et al. (1999). Quality control of polysomnographic sleep data by
    histogram and entropy analysis. Clinical Neurophysiology 110, 2165-2170.

    Examples
    --------
    >>> import mne_sleepqc
    >>> _ = mne_sleepqc.simulate_night(600, seed=1).to_edf("night.edf")
    >>> report = mne_sleepqc.check("night.edf")
    >>> report.duration, report["ECG"].role
    (600.0, 'ecg')
    """
    recording = open_recording(source, picks=picks, roles=roles, n_threads=resolve_threads(n_jobs))
    rows = decisions_for(source, recording, decisions)
    data = check_recording(
        recording, rails=rails, min_duration=min_duration, n_jobs=n_jobs, decisions=rows
    )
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

    Examples
    --------
    >>> import json, pathlib, mne_sleepqc
    >>> report = mne_sleepqc.check(mne_sleepqc.simulate_night(60, seed=1).to_raw())
    >>> _ = pathlib.Path("report.json").write_text(json.dumps(report.to_dict()))
    >>> mne_sleepqc.read_report("report.json") == report
    True
    """
    content = as_path(path).read_bytes()
    try:
        return QualityReport(**vars(report_from_dict(json.loads(content))))
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        cause = f"the entry {error} is absent" if isinstance(error, KeyError) else error
        raise FormatError(
            f"{path} is not a quality report that this version reads: {cause}. "
            "Upgrade mne_sleepqc, or check the recording again."
        ) from error
