"""What an address shows of a night: the overview, the traces, the epochs and the selection."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any
from urllib.parse import urlencode

import numpy as np

from ..core.findings import AuditFinding
from ..quality.channel_data import Channel, Segment
from ..quality.clean_epochs import EPOCH_SECONDS
from ..quality.kinds import MANUAL, UNCLEAN_KINDS
from ..scoring.stages import STAGES
from ..viz import overnight, traces
from ..viz.canvas.svg import Sheet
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
#: Inches: the least and the greatest height of a trace's row, and what its scale needs beside it.
MIN_ROW, MAX_ROW, RIGHT = 0.33, 1.7, 1.25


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
        for name, default in asdict(cls()).items():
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
        usual, own = asdict(View()), asdict(self) | changes
        own = {k: round(v, 6) if isinstance(v, float) else v for k, v in own.items()}
        return "?" + urlencode(
            {k: v for k, v in own.items() if v != usual[k] or k == "t"}, safe=","
        )

    def zoomed(self, steps: int) -> str:
        """Return the query of a longer or shorter view, around the same middle."""
        place = int(np.abs(np.log(np.divide(SPANS, self.span))).argmin()) + steps
        span = SPANS[min(max(place, 0), len(SPANS) - 1)]
        return self.link(span=span, t=self.t + (self.span - span) / 2)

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
        turns = [
            roles[:at].count(role) * _TURN.get(channels[at].role, 16)
            for at, role in enumerate(roles)
        ]
        chosen = set(
            sorted(range(len(roles)), key=lambda at: (turns[at], roles[at]))[:DEFAULT_CHANNELS]
        )
    return sorted(chosen | ({view.sel} - {-1}), key=lambda at: (roles[at], at))


def item_link(
    item: QueueItem, findings: Sequence[AuditFinding], night: OpenNight, topic: str
) -> str:
    """Return the query of the view that decides an item of the queue."""
    view = View(t=item.onset, item=item.key, topic=topic)
    if item.mark:
        mark, position = item.mark
        span = next((span for span in SPANS[3:] if span >= 1.5 * mark.duration), SPANS[-1])
        start = mark.onset - max(span - mark.duration, span / 3) / 2
        return view.selecting(mark, position, t=start, span=span, gain=0)
    if not findings:
        return view.link()
    first, names = findings[0], [channel.name for channel in night.report.channels]
    wanted = [*(finding.channel for finding in findings[:MAX_COMPARED]), first.compared]
    positions = [names.index(name) for name in wanted if name in names]
    onset = first.onset
    if onset is None:
        scored = night.expert or night.staged
        deep = [] if not scored else scored.onsets[np.isin(scored.stages, "N3")].tolist()
        onset = deep[len(deep) // 2] if deep else night.report.duration // 60 * 30
    span = EPOCH_SECONDS if first.code.startswith("scoring") else 10
    sel = names.index(first.channel) if first.channel in names else -1
    return view.link(t=onset, span=span, ch=",".join(map(str, positions)), sel=sel)


def night_values(
    view: View,
    night: OpenNight,
    reviewed: ReviewedNight,
    size: tuple[int, int],
    finding: AuditFinding | None,
    other: OpenNight | None,
) -> dict[str, Any]:
    """Return the figures and what can be clicked in them. ``size`` is the pixels for the traces."""
    report, window = reviewed.report, (view.t, view.t + view.span)
    positions = shown_positions(view, report.channels)
    channels = [report.channels[position] for position in positions]
    width, left = size[0] / PIXELS_PER_INCH, overnight.left_margin(report.channels) + 0.1
    n_columns = round((width - left - RIGHT) * PIXELS_PER_INCH)
    envelopes = traces.read_envelopes(night.recording, channels, window, n_columns)
    ranges = dict(night.ranges)
    if finding and finding.code == "polarity-inverted" and finding.channel in report:
        lead = report[finding.channel]
        beside = [(lead, "Upright example", upright_slow_waves(lead, window, ranges[lead.name]))]
    elif finding and other and finding.code == "duplicate-recording":
        theirs = [
            c for c in other.report.channels if c.name in {c.name for c in channels[:MAX_COMPARED]}
        ]
        read = traces.read_envelopes(other.recording, theirs, window, n_columns)
        beside = [(c, f"Other: {c.name}", own) for c, own in zip(theirs, read, strict=True)]
    else:
        beside = []
    for channel, name, envelope in beside:
        ranges[name] = ranges[channel.name]
        channels.append(replace(channel, name=name, segments=(), artifacts=(), low=None, high=None))
        envelopes.append(envelope)

    row = min(max((size[1] / PIXELS_PER_INCH - 0.5) / max(len(channels), 1), MIN_ROW), MAX_ROW)
    sheet = Sheet(width, row * max(len(channels), 1) + 0.45)
    canvas = sheet.panel(left, 0, RIGHT, 0.45)
    scaled = {name: usual / view.gain for name, usual in ranges.items()} if view.gain else None
    time = canvas.time_axis(*window, night.clock)
    traces.draw_montage(canvas, time, channels, envelopes, scaled, bool(view.flip))

    is_shown = np.isin(reviewed.positions, positions)
    in_view = is_shown & (reviewed.spans[:, 1] > window[0]) & (reviewed.spans[:, 0] < window[1])
    marks = [reviewed.marks[at] for at in np.flatnonzero(in_view)[:MAX_MARKS]]
    # The detector's own mark stands for the person's that accepts it.
    ours = {(round(m.onset, 2), round(m.duration, 2), at) for m, at in marks if m.kind != MANUAL}
    marks = [
        (mark, at)
        for mark, at in marks
        if mark.kind != MANUAL or (round(mark.onset, 2), round(mark.duration, 2), at) not in ours
    ]
    is_selected = [
        (m.kind, at, round(m.onset - view.a, 3)) == (view.kind, view.sel, 0) for m, at in marks
    ]
    return {
        "positions": positions,
        "n_rows": max(len(channels), 1),
        "names": [(position, report.channels[position].name) for position in positions],
        "montage": sheet.data_uri(),
        "overview": _overview(night, reviewed, positions, width, left),
        # Percent of the width on each side of the frames, and of the height below the traces.
        "margins": [100 * left / width, 100 * RIGHT / width, 100 * 0.45 / sheet.height],
        "marks": marks,
        "n_marks": int(in_view.sum()),
        "selected": marks[is_selected.index(True)][0] if any(is_selected) else None,
        "neighbours": [_neighbour(view, reviewed, is_shown, step) for step in (-1, 1)],
        **_epochs(view, reviewed),
    }


def upright_slow_waves(lead: Channel, window: tuple[float, float], size: float) -> Envelope:
    """Return drawn slow waves in a lead's codes: a steep fall to a sharp trough, a slow return."""
    times = np.linspace(*window, 2000)
    phase = 2 * np.pi * (0.85 * times + 0.25 * np.sin(1.1 * times))
    wave = -np.cos(phase) - 0.3 * np.cos(2 * phase + 0.9) - 0.1 * np.cos(3 * phase + 1.8)
    scale = traces.Scale.usual(lead)
    codes = (size * wave * (0.25 + 0.07 * np.sin(1.9 * times)) - scale.offset) / scale.gain
    return Envelope(times, np.array([codes, codes]))


def _overview(
    night: OpenNight, reviewed: ReviewedNight, positions: list[int], width: float, left: float
) -> str:
    """Draw the marks of the worst shown channels, the stages and the spectrogram."""
    report, key = reviewed.report, (tuple(positions), width)
    if (drawn := reviewed.overviews.get(key)) is None:
        worst = overnight.worst_first(report.channels[position] for position in positions)
        rows = [c for c in worst[:MAX_OVERVIEW_ROWS] if c.segments or c.artifacts or c.bad]
        draw = partial(overnight.draw_timeline, report=report, rows=rows)
        panels: list[overnight.Panel] = [(0.14 * (len(rows) + 1.6), draw)]
        if reviewed.scored:
            title = "The expert's stages" if reviewed.expert else "Automatic stages"
            draw = partial(overnight.draw_stages, hypnogram=reviewed.scored, title=title)
            panels.append((0.8, draw))
        if picture := night.spectrogram:
            picture = replace(picture, channel=report[picture.channel.name])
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
    """Return the epochs in view, and the one in its middle, which is the one to restage."""
    if not (scored := reviewed.scored):
        return {"epochs": [], "epoch": None, "chances": []}
    length, middle = scored.epoch_duration, min(view.t + view.span / 2, reviewed.report.duration)
    near = np.flatnonzero((scored.onsets + length > view.t) & (scored.onsets < view.t + view.span))
    epochs = [
        {
            "number": at + 1,
            "onset": float(scored.onsets[at]),
            "stop": float(scored.onsets[at]) + length,
            "stage": scored.stages[at],
            "is_decided": bool(scored.decided and scored.decided[at]),
        }
        for at in near.tolist()
    ]
    epoch = min(epochs, key=lambda e: abs(e["onset"] + length / 2 - middle), default=None)
    chances, staged = [], reviewed.staged
    if epoch and staged and staged.probabilities is not None:
        at = np.abs(staged.onsets - epoch["onset"]).argmin()
        pairs = zip(staged.probabilities[at].tolist(), STAGES, strict=True)
        chances = sorted((pair for pair in pairs if not math.isnan(pair[0])), reverse=True)[:2]
    return {
        "epochs": epochs if len(epochs) <= MAX_EPOCHS else [],
        "epoch": epoch,
        "chances": chances,
    }
