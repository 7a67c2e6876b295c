"""The figures over a whole night: marks by channel, sleep stages, and the spectrogram."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core import wording
from ..core.kinds import MANUAL, MARKS, UNCLEAN_KINDS, UNUSABLE_KINDS, Kind
from ..quality.channel_data import Channel
from ..quality.clean_epochs import marked_epochs
from ..quality.core.intervals import Spans, merge
from ..quality.report_data import ReportData, marked_spans
from ..quality.spectra import has_spectrum, spectrogram
from ..scoring.stages import ONSET_TOLERANCE, STAGES, StageSeries
from ..scoring.statistics import compare
from ..signals.recording import STEPWISE_ROLES
from . import formatting, style, traces
from .canvas import Axis, Canvas, KeyEntry
from .canvas.svg import INCH, LETTER, Sheet, SvgCanvas
from .canvas.ticks import NamedTicks, NumberTicks
from .style import STAGE_COLOURS, Clock, Scale

#: Up to this many channels all get a row; beyond it, unmarked ones would bury the others.
ALL_ROWS_UP_TO = 24
#: More rows do not fit on a screen.
MAX_ROWS = 40
#: Inches. A mark is at least this wide, so that a single sample shows.
MIN_MARK_WIDTH = 0.014
ROW_HEIGHT = 0.23
#: The top and bottom of a mark within its row, by what it costs, in the order of painting.
_LANES = {"nothing": (0.22, 0.4), "purity": (-0.2, 0.2), "signal": (-0.4, 0.4)}
_REJECTED_ROW = -1.4
#: From the top, as sleep labs draw them.
LEVELS = ("W", "REM", "N1", "N2", "N3")
#: More columns of probabilities than this cannot be seen, and are averaged.
MAX_PROBABILITY_COLUMNS = 1500
#: The spectrogram ends here, above everything that tells sleep stages apart.
MAX_FREQUENCY = 30.0
#: One column for each epoch of an eight-hour night, and about one for each pixel.
MAX_COLUMNS = 960
#: The colours span these percentiles of the unmarked power, so that no outlier washes them out.
COLOUR_PERCENTILES = (3, 99.5)
#: From weak to strong: lightness rises evenly, and no hue is that of a fault.
_COLOUR_STOPS = [(16, 12, 58), (48, 62, 140), (32, 130, 150), (88, 192, 128), (238, 250, 200)]
#: More shades cannot be told apart, and would only make the page larger.
_N_SHADES = 48
_NO_DATA = (169, 180, 190)
#: The marks' strip above the spectrogram, as a fraction of its height.
_STRIP = 0.09
#: Sleep is scored from a central lead.
_CENTRAL = re.compile(r"(?i)(eeg[\W_]*)?c[34z]")

#: A frame's height in inches, and what draws into it, given the time axis.
Panel = tuple[float, Callable[[SvgCanvas, Axis], None]]


def worst_first(channels: Iterable[Channel]) -> list[Channel]:
    """Order the channels by the time that they lose, then by their lesser marks."""

    def harm(c: Channel) -> tuple[float, ...]:
        shares = c.share(*UNUSABLE_KINDS), c.share(*UNCLEAN_KINDS)
        return c.bad, *shares, bool(c.segments or c.artifacts), bool(c.missing_codes)

    return sorted(channels, key=harm, reverse=True)


def timeline_rows(report: ReportData) -> list[Channel]:
    """Return the channels that deserve a row, in the recording's order."""
    rows = [c for c in report.channels if c.role not in STEPWISE_ROLES or c.artifacts]
    if len(rows) <= ALL_ROWS_UP_TO:
        return rows
    worst = {c.name for c in worst_first(rows)[:MAX_ROWS] if c.segments or c.artifacts or c.bad}
    return [channel for channel in rows if channel.name in worst]


def kinds_on(channels: Sequence[Channel]) -> list[Kind]:
    """Return the kinds of mark that any of these channels has."""
    return [kind for kind in MARKS if any(len(channel.spans(kind)) for channel in channels)]


def kind_key(kinds: Iterable[Kind]) -> list[KeyEntry]:
    """Return the legend of these kinds of mark."""
    return [KeyEntry(MARKS[kind].title, MARKS[kind].colour) for kind in kinds]


def draw_timeline(canvas: Canvas, time: Axis, report: ReportData, rows: Sequence[Channel]) -> None:
    """Draw the rejected time, then a row for each channel, with the time that each loses."""
    names = {_REJECTED_ROW: "Rejected time"}
    names |= {y: formatting.label(channel.name) for y, channel in enumerate(rows)}
    canvas.frame(time, Axis(len(rows) - 0.3, _REJECTED_ROW - 0.5, NamedTicks(names)), rows=True)

    def bars(spans: Spans, y: float, costs: str = "signal") -> Spans:
        return visible_bars(canvas, spans, report.duration, *np.add(_LANES[costs], y))

    whole = np.array([[0, report.duration]])
    canvas.boxes([bars(whole, y) for y in names], style.FAINT)
    canvas.boxes(bars(marked_spans(report, None, UNCLEAN_KINDS)[0], _REJECTED_ROW), style.FILL)
    rejected, is_all_lost = marked_spans(report, None, UNUSABLE_KINDS)
    rejected = whole if is_all_lost else rejected
    canvas.boxes(bars(rejected, _REJECTED_ROW), style.INK, name="rejected")
    kinds = kinds_on(rows)
    for kind in sorted(kinds, key=lambda kind: list(_LANES).index(MARKS[kind].costs)):
        lanes = [bars(channel.spans(kind), y, MARKS[kind].costs) for y, channel in enumerate(rows)]
        canvas.boxes(np.concatenate(lanes), MARKS[kind].colour, name=kind)
    key = kind_key(kinds)
    # Gaps that would be drawn on top of each other are drawn once.
    apart = 4 * MIN_MARK_WIDTH * time.stop / canvas.width
    gaps = {gap.onset // apart: gap.onset for gap in report.gaps}.values()
    ends = [end for end in report.recorded_span if 0 < end < report.duration]
    for entry, times in (
        (KeyEntry("Gap", style.MUTED, "dotted"), gaps),
        (KeyEntry("Recorded span", style.ACCENT, "dashed"), ends),
    ):
        for at in times:
            canvas.rule("x", at, entry.colour, entry.dash or "solid")
        key += [entry] if times else []
    canvas.key(key)

    lost = wording.duration(report.duration - report.usable_duration)
    canvas.note_beside(_REJECTED_ROW, lost, bold=True)
    for y, channel in enumerate(rows):
        if channel.bad:
            canvas.note_beside(y, "set bad" if channel.decided else "bad", bold=True)
        elif channel.share(*UNUSABLE_KINDS):
            canvas.note_beside(y, wording.duration(channel.duration - channel.usable_duration))


def visible_bars(canvas: Canvas, spans: Spans, duration: float, bottom: float, top: float) -> Spans:
    """Return boxes that are wide enough to see, and no more of them than can be told apart."""
    min_seconds = duration * MIN_MARK_WIDTH / canvas.width
    widths = np.maximum(spans[:, 1] - spans[:, 0], min_seconds)
    starts = np.clip(spans.mean(axis=1) - widths / 2, 0, np.maximum(duration - widths, 0))
    bars = merge(np.column_stack([starts, starts + widths]), min_seconds / 2)
    return np.hstack([bars, np.tile([bottom, top], (len(bars), 1))])


def stages_title(hypnogram: StageSeries) -> str:
    """Return a title that names the stager, if there was one."""
    return f"Stages ({formatting.label(hypnogram.method)})" if hypnogram.method else "Stages"


def expert_title(hypnogram: StageSeries, expert: StageSeries) -> str:
    """Return a title that gives the agreement."""
    try:
        agreement = compare(hypnogram, expert)
    except ValueError:
        return "Expert: no scored epoch in common"
    accuracy, kappa = wording.percent(agreement.accuracy), formatting.number(agreement.kappa, 2)
    return f"Expert: {accuracy} agree, kappa {kappa}"


def scored_extent(*hypnograms: StageSeries) -> tuple[float, float]:
    """Return the seconds from time zero, or an earlier epoch, to the end of the last."""
    start = min(hypnogram.onsets.min(initial=0) for hypnogram in hypnograms)
    stop = max(scored.onsets.max(initial=0) + scored.epoch_duration for scored in hypnograms)
    return float(start), float(stop)


def draw_stages(canvas: Canvas, time: Axis, hypnogram: StageSeries, title: str) -> None:
    """Draw each stage's bouts in its row, joined by a line."""
    stages = np.array(hypnogram.stages)
    epochs = np.column_stack([hypnogram.onsets, hypnogram.onsets + hypnogram.epoch_duration])
    levels = [*(label for label in ("ART", "UNS") if label in hypnogram.stages), *LEVELS]
    canvas.frame(time, Axis(len(levels) - 0.4, -0.6, NamedTicks(dict(enumerate(levels)))))
    bouts = []
    for level, stage in enumerate(levels):
        spans = merge(epochs[stages == stage], ONSET_TOLERANCE).tolist()
        boxes = [(start, stop, level - 0.3, level + 0.3) for start, stop in spans]
        canvas.boxes(boxes, STAGE_COLOURS.get(stage, style.FILL), name=stage)
        bouts += [(start, stop, level) for start, stop in spans if stage in LEVELS]
    # The line breaks wherever time is not staged.
    points: list[tuple[float, float]] = []
    for start, stop, level in sorted(bouts):
        if points and start - points[-1][0] > ONSET_TOLERANCE:
            points.append((math.nan, math.nan))
        points += [(start, level), (stop, level)]
    times, heights = np.reshape(points, (-1, 2)).T
    canvas.line(times, heights, style.INK, 0.5)
    if hypnogram.decided and any(hypnogram.decided):
        decided = epochs[np.array(hypnogram.decided)]
        bars = visible_bars(canvas, decided, time.stop, -0.6, len(levels) - 0.4)
        canvas.boxes(bars, MARKS[MANUAL].colour, name="decided", alpha=0.4)
        title += f"; {wording.count(len(decided), 'epoch')} set by a person, shaded"
    canvas.title(title)


def draw_probabilities(canvas: Canvas, time: Axis, hypnogram: StageSeries) -> None:
    """Stack the probabilities of the stages."""
    canvas.frame(time, Axis(0, 1, NamedTicks({0: "0", 0.5: "0.5", 1: "1"}), "Probability"))
    canvas.key([KeyEntry(stage, STAGE_COLOURS[stage]) for stage in LEVELS])
    onsets, length = hypnogram.onsets, hypnogram.epoch_duration
    if hypnogram.probabilities is None or not onsets.size:
        return
    n_epochs = round((onsets[-1] - onsets[0]) / length) + 1
    width = length * math.ceil(n_epochs / MAX_PROBABILITY_COLUMNS)
    columns = ((onsets - onsets[0] + length / 2) // width).astype(int)
    weights = np.nan_to_num(hypnogram.probabilities)
    heights = np.array(
        [np.bincount(columns, weights[:, STAGES.index(stage)]) for stage in LEVELS[::-1]]
    ) / np.maximum(np.bincount(columns), 1)
    edges = onsets[0] + width * np.arange(heights.shape[1] + 1)
    # Each band is painted from the floor, tallest first, which leaves no seams.
    for stage, top in zip(LEVELS, heights.cumsum(axis=0)[::-1], strict=True):
        canvas.steps(top, edges, STAGE_COLOURS[stage], floor=0, name=stage)


class SpectrogramPicture(NamedTuple):
    """A spectrogram as pixels, which both layouts of a page share."""

    channel: Channel
    png: bytes
    #: The left, right, bottom and top of the pixels, in seconds and Hz.
    extent: tuple[float, float, float, float]
    #: The decibels of the darkest and of the lightest shade.
    limits: tuple[float, float]


def _png(shades: NDArray[np.floating]) -> bytes:
    from PIL import Image

    stops = np.linspace(0, _N_SHADES - 1, len(_COLOUR_STOPS))
    ramp = [np.interp(np.arange(_N_SHADES), stops, part) for part in np.transpose(_COLOUR_STOPS)]
    image = Image.fromarray(np.ascontiguousarray(shades, dtype=np.uint8))
    image.putpalette(np.vstack([np.transpose(ramp), _NO_DATA]).astype(np.uint8).tobytes())
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=3)
    return file.getvalue()


def draw_spectrogram(canvas: SvgCanvas, time: Axis, picture: SpectrogramPicture) -> None:
    """Draw the picture under a strip with the channel's marks."""
    channel, top = picture.channel, picture.extent[3]
    canvas.frame(time, Axis(0, top * (1 + _STRIP), NumberTicks(4), "Hz"))
    canvas.title(f"Spectrogram of {formatting.label(channel.name)}")
    canvas.image(picture.png, *picture.extent)
    strip = top * (1 + _STRIP / 4), top * (1 + _STRIP)
    for kind in reversed(UNCLEAN_KINDS):
        bars = visible_bars(canvas, channel.spans(kind), time.stop, *strip)
        canvas.boxes(bars, MARKS[kind].colour, name=kind)
    canvas.colour_bar(_png(np.arange(_N_SHADES, dtype=float)[::-1, None]))
    for height, decibels in zip((0.1 * top, top), picture.limits, strict=True):
        canvas.note_beside(height, f"\N{EM SPACE}{decibels:.0f} dB")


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
        lost = lead.share(*UNUSABLE_KINDS)
        return not lead.rejects, lead.name not in staged, not _CENTRAL.match(lead.name), lost

    lead = min(leads, key=rank)
    try:
        power = spectrogram(report._recording, lead, MAX_COLUMNS, MAX_FREQUENCY)
    except (OSError, ValueError):  # the source has gone, or has changed
        return None
    edges, frequencies = np.asarray(power.edges), power.frequencies
    levels, live = traces.decibels(power.power, Scale.usual(lead)), power.power.sum(axis=1) > 0
    columns = np.column_stack([edges[:-1], edges[1:]])
    clean = live & ~marked_epochs(columns, lead.spans(*UNCLEAN_KINDS))
    typical = levels[clean if clean.any() else live]
    low, high = np.percentile(typical, COLOUR_PERCENTILES).round() if live.any() else (0, 0)
    high = max(high, low + 1)
    shades = np.rint((levels - low) / (high - low) * (_N_SHADES - 1)).clip(0, _N_SHADES - 1)
    extent = (edges[0], edges[-1], frequencies[0] / 2, frequencies[-1] + frequencies[0] / 2)
    png = _png(np.nan_to_num(shades, nan=_N_SHADES).T[::-1])
    return SpectrogramPicture(lead, png, extent, (low, high))


def stack(
    panels: Sequence[Panel],
    window: tuple[float, float],
    clock: Clock | None,
    width: float,
    left: float,
    right: float = 0.95,
    *,
    compact: bool = False,
) -> str:
    """Return panels that share a time axis, one below the other, as the source of an image.

    Sizes are in inches. In a compact stack, only the last panel has the times.
    """
    # On a phone, the key of a timeline may take three lines.
    top, between, bottom = (0.25, 0.25, 0.22) if compact else (0.3, 0.47, 0.47)
    top += 0.3 if width < 7 else 0
    sheet = Sheet(width, top + sum(height + between for height, _ in panels) - between + bottom)
    for number, (height, draw) in enumerate(panels, 1):
        canvas, is_last = (
            sheet.panel(left, top, right, sheet.height - top - height),
            number == len(panels),
        )
        time = canvas.time_axis(*window, clock, labelled=is_last and not compact)
        draw(canvas, time._replace(ticks=NamedTicks({})) if compact and not is_last else time)
        top += height + between
    return sheet.data_uri()


def left_margin(channels: Iterable[Channel]) -> float:
    """Return the inches that these channels' names need."""
    letters = max((len(formatting.label(channel.name)) for channel in channels), default=0)
    return 0.1 + LETTER / INCH * max(letters, len("Rejected time"))


def stage_panels(
    hypnogram: StageSeries | None, expert: StageSeries | None, picture: SpectrogramPicture | None
) -> list[Panel]:
    """Return the stages, the expert's, the spectrogram and the probabilities, as far as given."""
    panels: list[Panel] = []
    if hypnogram is not None:
        title = stages_title(hypnogram)
        panels.append((1.15, partial(draw_stages, hypnogram=hypnogram, title=title)))
        if expert is not None:
            title = expert_title(hypnogram, expert)
            panels.append((1.15, partial(draw_stages, hypnogram=expert, title=title)))
    if picture:
        panels.append((1.6, partial(draw_spectrogram, picture=picture)))
    if hypnogram is not None and hypnogram.probabilities is not None:
        panels.append((0.8, partial(draw_probabilities, hypnogram=hypnogram)))
    return panels
