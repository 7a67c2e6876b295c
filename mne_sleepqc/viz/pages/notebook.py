"""How results display in a notebook: no script, and styles that touch nothing else."""

from ...quality.report_data import ReportData
from ...scoring.stages import StageSeries
from .markup import render
from .night import night_image
from .page import stage_values, summary_values


def report_html(report: ReportData) -> str:
    """Return the verdict, the timeline and a folded channel table."""
    return render("fragment", section="summary", **summary_values(report))


def hypnogram_html(hypnogram: StageSeries) -> str:
    """Return the hypnogram and its sleep statistics."""
    stages = stage_values(hypnogram, night_image(hypnogram))
    return render(
        "fragment", section="stages", stages=stages, stage_rows=None, spectrogram_unit=None
    )
