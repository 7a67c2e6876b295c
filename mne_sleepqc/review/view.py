"""What an address shows of a night: the overview, the traces, the epochs and the selection."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from urllib.parse import urlencode

import numpy as np

from ..core.kinds import MANUAL, UNCLEAN_KINDS
from ..quality.channel_data import Channel, Segment
from ..quality.clean_epochs import EPOCH_SECONDS, marked_epochs
from ..scoring.stages import STAGES, StageSeries
from ..viz import overnight, traces
from ..viz.canvas.svg import Sheet
from ..viz.style import Scale
from ..viz.traces import Envelope
from .nights import OpenNight, QueueItem, ReviewedNight

#: Seconds across the screen. An hour of every channel is still read within a second or two.
SPANS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600)
#: Channels shown until the user chooses: a polysomnogram, in which each is still legible.
DEFAULT_CHANNELS = 16
_ROLE_ORDER = ("eeg", "eog", "emg", "ecg", "respiration", "spo2", "analog", "stepwise")
#: How long each role waits for its next place among those, while there are too many channels.
_TURN = {"eeg": 1, "eog": 3, "emg": 3, "respiration": 3}
#: Marks and epochs that can be clicked in one view. More could not be told apart.
MAX_MARKS, MAX_EPOCHS = 200, 40
#: Rows of marks in the overview, beside the rejected time.
MAX_OVERVIEW_ROWS = 4
#: Channels of a finding that are shown at first. With more, each would be too flat to judge.
MAX_COMPARED = 3
PIXELS_PER_INCH = 96
#: Inches: the least and the greatest height of a trace's row, and the room for the scales.
MIN_ROW, MAX_ROW, RIGHT, BELOW = 0.33, 3, 1.25, 0.45


@dataclass(frozen=True)
class View:
    """The part of an address that says what is shown. Channels go by their positions."""

    t: float = 0.0
    span: float = EPOCH_SECONDS
    #: Joined by commas. Empty for the usual ones.
    ch: str = ""
    #: Enlarges the traces. At 0, each is fitted to its row.
    gain: float = 1.0
    #: 1 to draw negative up, as sleep labs do.
    flip: int = 0
    #: The selected channel, or -1 for all; the selected seconds; and the kind of a selected mark.
    sel: int = -1
    a: float = 0.0
    b: float = 0.0
    kind: str = ""
    #: The item of the queue, and the topic that the queue is limited to.
    item: str = ""
    topic: str = ""

    @classmethod
    def parse(cls, query: Mapping[str, str], night: OpenNight) -> View:
        """Return the view that lies nearest to a query. ``go`` is a time as a person types it."""
        values = {}
        for name, default in vars(cls()).items():
            try:
                values[name] = value = type(default)(query.get(name, default))
                if not isinstance(value, str) and not abs(value) < 1e9:
                    raise ValueError
            except ValueError:
                raise ValueError(f"The address has no valid number for {name}.") from None
        view = cls(**values)
        span, t = min(max(view.span, SPANS[0]), SPANS[-1]), view.t
        if query.get("go"):
            t = _typed_time(query["go"], night, t)
        t = max(min(t, night.report.duration - min(span, EPOCH_SECONDS) / 2), 0)
        sel = view.sel if 0 <= view.sel < len(night.report.channels) else -1
        return replace(view, t=t, span=span, sel=sel, gain=min(max(view.gain, 0), 1024))

    def link(self, **changes: Any) -> str:
        """Return the query of this view with these changes."""
        usual, own = vars(View()), vars(self) | changes
        own = {k: round(v, 6) if isinstance(v, float) else v for k, v in own.items()}
        changed = {name: value for name, value in own.items() if value != usual[name]}
        return "?" + urlencode({"t": 0} | changed, safe=",")

    def zoomed(self, steps: int) -> str:
        """Return the query of a longer or shorter view, around the same middle."""
        place = int(np.abs(np.log(np.divide(SPANS, self.span))).argmin()) + steps
        span = SPANS[min(max(place, 0), len(SPANS) - 1)]
        t = self.t + (self.span - span) / 2
        # A page of one epoch's length shows one epoch.
        return self.link(span=span, t=round(t / span) * span if span == EPOCH_SECONDS else t)

    def selecting(self, mark: Segment, position: int, **changes: Any) -> str:
        """Return the query that selects a mark, and moves to it if its start is out of sight."""
        stop = mark.onset + mark.duration
        if "t" not in changes and not (stop > self.t and mark.onset < self.t + self.span):
            changes["t"] = mark.onset - max(self.span - mark.duration, self.span / 2) / 2
        return self.link(sel=position, a=mark.onset, b=stop, kind=mark.kind, **changes)


def _typed_time(text: str, night: OpenNight, near: float) -> float:
    """Return the stored seconds of a clock time, on the nearest day, or of an elapsed time."""
    if not (match := re.fullmatch(r"(\d{1,3})[:.](\d\d)(?:[:.](\d\d))?", text.strip())):
        raise ValueError(f"{text[:20]!r} is no time. Type hours and minutes, such as 02:30.")
    seconds = float(np.dot([int(part) for part in match.groups("0")], [3600, 60, 1]))
    if night.clock is None:
        return seconds
    days = np.arange(float(night.clock(night.report.duration)) // 86400 + 1)
    stored = night.recording.timebase.to_stored(seconds + 86400 * days - night.clock(0))
    if np.isnan(stored).all():
        raise ValueError(f"Nothing was recorded at {text.strip()}.")
    return float(stored[np.nanargmin(np.abs(stored - near))])


def shown_positions(view: View, channels: Sequence[Channel]) -> list[int]:
    """Return the chosen channels, or those that a scorer reads first, and the selected one."""
    chosen = {int(n) for n in re.findall(r"\d{1,9}", view.ch) if int(n) < len(channels)}
    roles = [_ROLE_ORDER.index(channel.role) for channel in channels]
    if not chosen:
        # The roles take turns, so that a dense cap leaves room for the eyes, chin and breathing.
        waits = [_TURN.get(channel.role, DEFAULT_CHANNELS) for channel in channels]
        turns = [(roles[:at].count(role) * waits[at], role, at) for at, role in enumerate(roles)]
        chosen = {at for *_, at in sorted(turns)[:DEFAULT_CHANNELS]}
    return sorted(chosen | ({view.sel} - {-1}), key=lambda at: (roles[at], at))


def item_link(item: QueueItem, night: OpenNight, topic: str) -> str:
    """Return the query of the view that decides an item of the queue."""
    view = View(t=item.onset, item=item.key, topic=topic)
    if item.mark:
        mark, position = item.mark
        # Of a long mark only the start is shown, where the waves can still be told apart.
        span = next((span for span in (10, 30) if span >= 1.5 * mark.duration), 60)
        start = mark.onset - max(span - mark.duration, span / 3) / 2
        return view.selecting(mark, position, t=start, span=span, gain=0)
    if not item.findings:
        return view.link()
    first, names = item.findings[0], [channel.name for channel in night.report.channels]
    # Whoever accepts repairs should see the channels that they change.
    shown = item.findings[: DEFAULT_CHANNELS if first.plan else MAX_COMPARED]
    wanted = [*(finding.channel for finding in shown), first.compared]
    positions = [names.index(name) for name in wanted if name in names]
    onset = night.report.duration // 60 * 30 if first.onset is None else first.onset
    if first.channel not in names:
        return view.link(t=onset)
    if first.code == "polarity-inverted":
        onset = _largest_slow_waves(night, night.report.channels[positions[0]]) or onset
    return view.link(t=onset, span=10, gain=0, ch=",".join(map(str, positions)), sel=positions[0])


def _largest_slow_waves(night: OpenNight, lead: Channel) -> float | None:
    """Return the start of 10 s of unmarked deep sleep, chosen by size and never by their lean."""
    scored = night.expert or night.staged or StageSeries(())
    windows = np.column_stack([scored.onsets, scored.onsets + 10])
    is_clean = ~marked_epochs(windows, lead.spans(*UNCLEAN_KINDS)) & (windows[:, 0] >= 0)
    deep, light = (windows[is_clean & np.isin(scored.stages, stage)] for stage in ("N3", "N2"))
    tried = deep if len(deep) else light

    def size(window: tuple[float, float]) -> float:
        [(_, codes)] = traces.read_envelopes(night.recording, [lead], window, 80)
        return float(codes.mean(axis=0).std()) if codes.size else 0.0

    return max(tried[:: len(tried) // 60 + 1].tolist(), key=size, default=[None])[0]


def night_values(view: View, reviewed: ReviewedNight, pixels: Sequence[int]) -> dict[str, Any]:
    """Return the figures, for so many pixels across and down, and what can be clicked in them."""
    night, report, window = reviewed.night, reviewed.report, (view.t, view.t + view.span)
    positions = shown_positions(view, report.channels)
    channels = [report.channels[position] for position in positions]
    width, height = np.clip(pixels, 500, 4000)[0] / PIXELS_PER_INCH, pixels[1] / PIXELS_PER_INCH
    left = overnight.left_margin(report.channels) + 0.1
    n_columns = round((width - left - RIGHT) * PIXELS_PER_INCH)
    envelopes = traces.read_envelopes(night.recording, channels, window, n_columns)
    ranges = [night.ranges[channel.name] for channel in channels]
    if view.item.startswith("polarity") and channels:
        unmarked: dict[str, Any] = {"segments": (), "artifacts": (), "low": None, "high": None}
        channels.append(replace(channels[0], name="Upright example", **unmarked))
        envelopes.append(upright_slow_waves(channels[0], window, ranges[0]))
        ranges.append(ranges[0])
    n_rows = max(len(channels), 1)
    sheet = Sheet(width, n_rows * min(max((height - BELOW) / n_rows, MIN_ROW), MAX_ROW) + BELOW)
    canvas = sheet.panel(left, 0, RIGHT, BELOW)
    time = canvas.time_axis(*window, night.clock)
    # Few traces have tall rows, and no neighbours into which their peaks could reach.
    room = 2 if n_rows <= MAX_COMPARED else 1
    sizes = [room * usual / view.gain for usual in ranges] if view.gain else None
    traces.draw_montage(canvas, time, channels, envelopes, sizes, bool(view.flip))

    is_shown = np.isin(reviewed.positions, positions)
    in_view = is_shown & (reviewed.spans[:, 1] > window[0]) & (reviewed.spans[:, 0] < window[1])
    # The detector's own mark stands for the person's that accepts it.
    found = [reviewed.marks[at] for at in np.flatnonzero(in_view)[:MAX_MARKS]]
    places = {(m.kind, at, round(m.onset, 3), round(m.duration, 2)): (m, at) for m, at in found}
    ours = {place[1:] for place in places if place[0] != MANUAL}
    marks = [pair for place, pair in places.items() if place[0] != MANUAL or place[1:] not in ours]
    selected = [m for m, at in found if (m.kind, at) == (view.kind, view.sel)]
    return {
        "positions": positions,
        "n_rows": n_rows,
        "montage": sheet.markup(),
        "overview": _overview(reviewed, positions, width, left, view.item.startswith("scoring")),
        # Percent of the width on each side of the frames, and of the height below the traces.
        "margins": [100 * left / width, 100 * RIGHT / width, 100 * BELOW / sheet.height],
        "marks": marks,
        "n_marks": int(in_view.sum()) - len(found) + len(marks),
        "selected": next((mark for mark in selected if abs(mark.onset - view.a) < 1e-3), None),
        "neighbours": [_neighbour(view, reviewed, is_shown, step) for step in (-1, 1)],
        **_epochs(view, reviewed),
    }


def upright_slow_waves(lead: Channel, window: tuple[float, float], size: float) -> Envelope:
    """Return drawn slow waves in a lead's codes: a steep fall to a sharp trough, a slow return."""
    times = np.linspace(*window, 2000)
    phase = 2 * np.pi * (0.85 * times + 0.25 * np.sin(1.1 * times))
    wave = -np.cos(phase) - 0.3 * np.cos(2 * phase + 0.9) - 0.1 * np.cos(3 * phase + 1.8)
    scale = Scale.usual(lead)
    codes = (size * wave * (0.25 + 0.07 * np.sin(1.9 * times)) - scale.offset) / scale.gain
    return Envelope(times, np.array([codes, codes]))


def _overview(
    reviewed: ReviewedNight, positions: list[int], width: float, left: float, has_both: bool
) -> str:
    """Draw the worst shown channels' marks, one or both hypnograms, and the spectrogram."""
    night, report, key = reviewed.night, reviewed.report, (tuple(positions), width, has_both)
    if (drawn := reviewed.overviews.get(key)) is None:
        worst = overnight.worst_first(report.channels[position] for position in positions)
        rows = [c for c in worst[:MAX_OVERVIEW_ROWS] if c.segments or c.artifacts or c.bad]
        draw = partial(overnight.draw_timeline, report=report, rows=rows)
        panels: list[overnight.Panel] = [(0.14 * (len(rows) + 1.6), draw)]
        named = {"The expert's stages": reviewed.expert, "Automatic stages": reviewed.staged}
        for title, own in named.items():
            if own and (has_both or own is reviewed.scored):
                panels.append((0.8, partial(overnight.draw_stages, hypnogram=own, title=title)))
        if picture := night.spectrogram:
            picture = picture._replace(channel=report[picture.channel.name])
            panels.append((0.55, partial(overnight.draw_spectrogram, picture=picture)))
        window = 0, report.duration
        drawn = overnight.stack(panels, window, night.clock, width, left, RIGHT, compact=True)
        reviewed.overviews = {key: drawn}
    return drawn


def _neighbour(view: View, reviewed: ReviewedNight, is_shown: Any, step: int) -> str | None:
    """Return the query of the mark before or after the selected one, or else the view's start."""
    onsets = reviewed.spans[:, 0].round(3)
    is_near = view.kind and view.b > view.t and view.a < view.t + view.span
    onset, position = (round(view.a, 3), view.sel) if is_near else (view.t, -1)
    order = np.where(onsets == onset, reviewed.positions - position, onsets - onset)
    for at in np.flatnonzero(is_shown & (step * order > 0))[::step]:
        if reviewed.marks[at][0].kind in UNCLEAN_KINDS:
            return view.selecting(*reviewed.marks[at])
    return None


def _epochs(view: View, reviewed: ReviewedNight) -> dict[str, Any]:
    """Return the epochs in view, the middle one, which is restaged, and its likeliest stages."""
    scored, staged = reviewed.scored or StageSeries(()), reviewed.staged
    onsets, length = scored.onsets, scored.epoch_duration
    near = np.flatnonzero((onsets + length > view.t) & (onsets < view.t + view.span)).tolist()
    middle = view.t + (view.span - length) / 2
    epoch = min(near, key=lambda at: abs(onsets[at] - middle), default=None)
    chances = []
    if epoch is not None and staged and staged.probabilities is not None:
        own = staged.probabilities[np.abs(staged.onsets - onsets[epoch]).argmin()].tolist()
        chances = sorted(pair for pair in zip(own, STAGES, strict=True) if pair[0] > 0)[:-3:-1]
    return {"epochs": near if len(near) <= MAX_EPOCHS else [], "epoch": epoch, "chances": chances}
