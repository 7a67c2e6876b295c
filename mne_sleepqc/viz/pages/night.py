"""The wide figures of a page, which share a time axis: faults, stages and the spectrogram."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial

from ...quality.channel_data import UNUSABLE_KINDS, Channel
from ...quality.report_data import ReportData
from ...quality.spectra import has_spectrum, spectrogram
from ...scoring.stages import StageSeries
from .. import formatting, spectra, stages, timeline
from ..canvas.base import Axis
from ..canvas.svg import INCH, LETTER, Sheet, SvgCanvas
from ..scales import clock_of, time_axis
from ..spectra import SpectrogramPicture
from .markup import PAGE_WIDTH, PANEL_WIDTH, Image

#: Inches around the frames. Those at the sides are the same for all figures, so that times align.
_RIGHT, _TOP, _BOTTOM = 0.85, 0.3, 0.48
#: Inches from one frame down to the next, for its tick labels and the next one's title.
_BETWEEN = 0.5
_STAGES_HEIGHT, _SPECTROGRAM_HEIGHT, _PROBABILITY_HEIGHT = 1.15, 1.6, 0.8
#: Sleep is scored from a central lead.
_CENTRAL = re.compile(r"(?i)(eeg[\W_]*)?c[34z]")

Panel = tuple[float, Callable[[SvgCanvas, Axis], None]]


def timeline_image(report: ReportData) -> Image:
    """Draw the faults over the night."""
    rows = timeline.default_rows(report)

    def draw(width: float) -> str:
        sheet = Sheet(width, timeline.height_for(rows) - 0.25)
        canvas = sheet.panel(_left_margin(rows), _TOP, _RIGHT, _BOTTOM)
        timeline.draw_timeline(canvas, report, rows, clock_of(report))
        return sheet.data_uri()

    description = "Faults by channel over time; the channel table has the fractions"
    return Image(draw(PAGE_WIDTH), description, draw(PANEL_WIDTH))


def night_spectrogram(report: ReportData, staged: Sequence[str]) -> SpectrogramPicture | None:
    """Return the spectrogram of a lead that was staged, or else of a central or a clean EEG."""
    leads = [
        channel
        for channel in report.channels
        if channel.role == "eeg" and has_spectrum(channel) and channel.minimum != channel.maximum
    ]
    if not leads or report._recording is None:
        return None

    def rank(lead: Channel) -> tuple[bool, bool, bool, float]:
        is_central = bool(_CENTRAL.match(lead.name))
        return (
            not lead.rejects,
            lead.name not in staged,
            not is_central,
            lead.share(*UNUSABLE_KINDS),
        )

    lead = min(leads, key=rank)
    try:
        power = spectrogram(report._recording, lead, spectra.MAX_COLUMNS, spectra.MAX_FREQUENCY)
    except (OSError, ValueError):  # the source has gone, or has changed
        return None
    return SpectrogramPicture.of(lead, power)


def night_image(
    hypnogram: StageSeries | None,
    expert: StageSeries | None = None,
    picture: SpectrogramPicture | None = None,
    report: ReportData | None = None,
) -> Image:
    """Stack the stages, the expert's, the spectrogram and the probabilities, as far as given."""
    panels: list[Panel] = []
    if hypnogram is not None:
        title = stages.stages_title(hypnogram)
        panels.append(
            (_STAGES_HEIGHT, partial(stages.draw_stages, hypnogram=hypnogram, title=title))
        )
        if expert is not None:
            title = stages.expert_title(hypnogram, expert)
            panels.append(
                (_STAGES_HEIGHT, partial(stages.draw_stages, hypnogram=expert, title=title))
            )
    n_above = len(panels)
    if picture:
        panels.append((_SPECTROGRAM_HEIGHT, partial(spectra.draw_spectrogram, picture=picture)))
    if hypnogram is not None and hypnogram.probabilities is not None:
        panels.append(
            (_PROBABILITY_HEIGHT, partial(stages.draw_probabilities, hypnogram=hypnogram))
        )
    extent = (0.0, report.duration) if report else stages.extent(hypnogram or StageSeries(()))
    clock = clock_of(report) if report else None

    def draw(width: float, left: float, right: float) -> str:
        frames = sum(height + _BETWEEN for height, _ in panels) - _BETWEEN
        sheet, top = Sheet(width, _TOP + frames + _BOTTOM), _TOP
        for number, (height, fill) in enumerate(panels):
            canvas = sheet.panel(left, top, right, sheet.height - top - height)
            fill(canvas, time_axis(canvas, *extent, clock, labelled=number == len(panels) - 1))
            if picture and number == n_above:
                bar = sheet.panel(
                    width - right - 0.85, top - 0.17, right + 0.42, sheet.height - top + 0.07
                )
                spectra.draw_colour_scale(bar, picture)
            top += height + _BETWEEN
        return sheet.data_uri()

    margins = (_left_margin(timeline.default_rows(report)), _RIGHT) if report else (0.6, 0.3)
    parts = ["sleep stages"] * (hypnogram is not None)
    parts += [f"spectrogram of {picture.channel.name}"] if picture else []
    description = f"Over the night: {' and '.join(parts)}"
    return Image(draw(PAGE_WIDTH, *margins), description, draw(PANEL_WIDTH, 0.55, 0.2))


def _left_margin(rows: list[Channel]) -> float:
    letters = max((len(formatting.label(channel.name)) for channel in rows), default=0)
    return 0.1 + LETTER / INCH * max(letters, len("Rejected time"))
