"""Numbers, lengths of time and clock times as people write them."""

import re
from calendar import monthrange
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

from ...core.errors import FormatError
from ...edf.dates import UNKNOWN_DATE
from ..stages import NO_CLUES, TimeClues

HOUR, DAY = 3600.0, 86400.0
_NUMBER = re.compile(r"[+-]?(\d{1,15}\.?|\.\d)\d{0,30}(e[+-]?\d{1,2})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.'\u2019])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)
_CLOCK = re.compile(
    r"\[?(?:(?P<before>.{5,32}?)(?:,? | - |[t_-]))?"
    r"(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:(?:[.,]|:(?=\d{3}\b))(?P<fraction>\d{1,9}))?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?(?: ?(?P<zone>z|[+-]\d\d:?\d\d)| utc| gmt)?"
    r"(?: (?P<after>[\d./-]{4,10}))?\]?",
    re.ASCII,
)
_DATE = re.compile(r"(?:[a-z]{2,9},? )?(\w{1,9})[./ -]+(\w{1,9}),?[./ -]+(\d{1,4})\.?")
#: Where the year, the month and the day may stand.
_DATE_ORDERS = ((0, 1, 2), (2, 1, 0), (2, 0, 1))
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DOTTED_CLOCK = re.compile(r"(?<![\d.])(\d\d?)\.(\d\d)\.(\d\d)(?=([.,]\d+)?( ?[aApP][mM])?$)")
_LENGTH = re.compile(r"(?:(\d{1,3}) days?,? )?(\d{1,4}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
#: MNE writes seconds as times of this day where a recording has no date.
_UNIX_EPOCH = datetime(1970, 1, 1)
#: No program scores in longer epochs, so rows this close together leave nothing out.
LONGEST_USUAL_STEP = 60.0
#: Writers round times to a sample or a few decimals. Times this close are the same.
SLACK = 0.2
#: Clock times are often cut to whole seconds, and an end may be the last second of its entry.
CLOCK_SLACK = 1.01
#: Fraction of the entries that must last whole epochs; a pause or the end may cut the others.
MIN_WHOLE_FRACTION = 0.8
#: Wherever there is summer time, the clocks change at a full hour from midnight to this one.
LAST_HOUR_OF_CHANGE = 4


class UnusableTimesError(FormatError):
    """A column's times have no sure meaning. Another column may still give them."""


class Clock(NamedTuple):
    """A clock time. ``at`` keeps only an ISO date, since 01/02/03 has several readings."""

    at: datetime
    #: The date as it is written, if any.
    day: str
    #: Whether a date, AM or PM shows that this is no elapsed time.
    is_of_day: bool
    has_seconds: bool


class RowTimes(NamedTuple):
    """When each row begins and how long it lasts, in seconds or in epochs."""

    onsets: list[float]
    durations: list[float | None]
    start: datetime | None = None
    clues: TimeClues = NO_CLUES
    in_epochs: bool = False
    epoch_duration: float | None = None
    #: Whether a column of unknown unit shows that the epochs do not last the usual 30 s.
    needs_epoch: bool = False
    #: Whether the rows have no onsets, and were laid end to end.
    are_chained: bool = False


def number_of(text: str) -> float | None:
    """Return the number in a text, where a lone point or comma is the decimal mark."""
    if _NUMBER.fullmatch(text):
        return float(text)
    text = " ".join(text.casefold().replace("\u2212", "-").split()).removesuffix("s").strip()
    grouped = _GROUPED.fullmatch(text)
    if grouped and not may_be_thousands(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def may_be_thousands(text: str) -> bool:
    """Whether a text such as ``1,560`` has two readings."""
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text))


def length_of(text: str) -> float | None:
    """Return the seconds in ``25:00:30``, or in ``0 days 00:01:30`` as pandas writes it."""
    found = _LENGTH.fullmatch(text)
    if not found:
        return None
    days, hours, minutes, seconds = (float((x or "0").replace(",", ".")) for x in found.groups())
    return days * DAY + hours * HOUR + minutes * 60 + seconds


def minutes_and_seconds_of(text: str) -> float | None:
    """Return the seconds in a text of the form ``mm:ss``."""
    found = re.fullmatch(r"(\d{1,4}):([0-5]\d(?:[.,]\d+)?)", text, re.ASCII)
    return 60 * int(found[1]) + float(found[2].replace(",", ".")) if found else None


def with_colons(text: str) -> str:
    """Return 22.09.33 as 22:09:33, for a text that is known to be no date."""
    return _DOTTED_CLOCK.sub(r"\1:\2:\3", text)


def clock_of(text: str) -> Clock | None:
    """Return the clock time in a text."""
    found = _CLOCK.fullmatch(" ".join(text.casefold().split())) if ":" in text else None
    if not found:
        return None
    day = " ".join(filter(None, (found["before"], found["after"])))
    if day and not _DATE.fullmatch(day):
        return None
    hour = int(found["h"])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    microseconds = int((found["fraction"] or "").ljust(6, "0")[:6])
    try:
        iso = date.fromisoformat(day) if re.fullmatch(r"\d{4}-\d\d-\d\d", day) else UNKNOWN_DATE
        zone = datetime.strptime(found["zone"].upper(), "%z").tzinfo if found["zone"] else None
        clock = time(hour, int(found["m"]), int(found["s"] or 0), microseconds, zone)
    except ValueError:
        return None
    return Clock(datetime.combine(iso, clock), day, bool(day or found["half"]), bool(found["s"]))


@lru_cache(maxsize=4096)
def is_time(text: str) -> bool:
    """Whether a text is a number, a clock time or a length of time."""
    parsers = (number_of, clock_of, length_of, minutes_and_seconds_of)
    return any(parse(text) is not None for parse in parsers)


def is_date(text: str) -> bool:
    """Whether a text is a date, in any order of its parts."""
    return any(_day_number(text.casefold(), order) for order in _DATE_ORDERS)


def dated_starts(start: Clock, others: Sequence[Clock] = ()) -> tuple[datetime, ...]:
    """Return a clock time with each date that it may have: 01/02/2024 has two."""
    readings = _day_readings({clock.day for clock in (start, *others)})
    days = dict.fromkeys(date.fromordinal(days[start.day]) for days in readings)
    return tuple(datetime.combine(day, start.at.time()) for day in days)


def short_way(seconds: float) -> float:
    """Return a step on the clock as one of at most 12 hours, forward or back."""
    return round((seconds + DAY / 2) % DAY - DAY / 2, 6)


def since_midnight(at: datetime) -> float:
    """Return the time of day in seconds."""
    return at.hour * HOUR + at.minute * 60 + at.second + at.microsecond / 1e6


def is_clock_change_date(day: date) -> bool:
    """Whether summer time begins or ends on a day in Europe, North America or Australasia."""
    is_last_week = day.day > monthrange(day.year, day.month)[1] - 7
    in_europe = is_last_week and day.month in (3, 10)
    in_america = (day.month == 3 and 8 <= day.day <= 14) or (day.month == 11 and day.day <= 7)
    in_australasia = (day.month in (4, 10) and day.day <= 7) or (day.month == 9 and is_last_week)
    return day.isoweekday() == 7 and (in_europe or in_america or in_australasia)


def moved(start: datetime, seconds: float) -> datetime:
    """Return a later or earlier time. An unknown date stays unknown."""
    try:
        result = start + timedelta(seconds=seconds)
    except OverflowError:
        raise FormatError("its dates lie outside the calendar. Export it again.") from None
    is_dated = start.date() != UNKNOWN_DATE
    return result if is_dated else datetime.combine(UNKNOWN_DATE, result.timetz())


def between(earlier: Clock, later: Clock) -> float:
    """Return the seconds from an entry's start to its end."""
    first, last = _dated_seconds([earlier, later]) or _times_of_day([earlier, later])
    return last - first if last >= first else (last - first) % DAY


def seconds_of_clocks(
    clocks: Sequence[Clock], stages: Sequence[str | None], durations: Sequence[float | None]
) -> RowTimes:
    """Return when each row begins. ``stages`` is None for an event, which may be out of order."""
    seconds, durations = _dated_seconds(clocks), list(durations)
    rows = [row for row, stage in enumerate(stages) if stage]
    is_unsorted = seconds is not None and any(seconds[a] > seconds[b] for a, b in pairwise(rows))
    # Some writers give every row the evening's date.
    if seconds is None or (is_unsorted and len({clock.day for clock in clocks}) == 1):
        seconds = _undated_seconds(clocks, stages, durations)
    first = min(range(len(clocks)), key=seconds.__getitem__)
    start: datetime | None = clocks[first].at
    origin = seconds[first]
    if clocks[first].at.date() == _UNIX_EPOCH.date():
        start, origin = None, origin - since_midnight(clocks[first].at)
    onsets = [round(second - origin, 6) for second in seconds]
    times = RowTimes(onsets, durations, start, TimeClues(dated_starts(clocks[first], clocks)))
    return _with_clock_change(times, clocks, rows) if start and not start.tzinfo else times


def _with_clock_change(times: RowTimes, clocks: Sequence[Clock], rows: list[int]) -> RowTimes:
    """Undo the hour that the stages repeat in autumn, and note the one that they skip in spring.

    The order of the rows proves the first. The second could also be an hour that nobody scored.
    """
    onsets, durations, start, clues = times[:4]
    steps = [round(onsets[b] - onsets[a], 1) for a, b in pairwise(rows)]
    usual, repeats = Counter(steps).most_common(1)[0] if steps else (0.0, 0)
    is_regular = 0 < usual <= LONGEST_USUAL_STEP and repeats >= MIN_WHOLE_FRACTION * len(steps)
    jumps, n_steps_back = [], sum(step < 0 for step in steps)
    for (before, after), step in zip(pairwise(rows), steps, strict=True):
        length = usual if is_regular else durations[before]
        if length and length > DAY - HOUR:  # It ends earlier on the clock than it began.
            length -= DAY - HOUR
        to_hour = HOUR - since_midnight(clocks[before].at) % HOUR
        if (clocks[before].at.hour + 1) % 24 > LAST_HOUR_OF_CHANGE:
            continue
        if not length and to_hour - HOUR <= step < 0 and n_steps_back == 1:
            length = step + HOUR if _is_night_of_change(times, onsets[before]) else None
        if length and abs(abs(step - length) - HOUR) <= CLOCK_SLACK and to_hour <= length + SLACK:
            jumps.append((before, after, length, to_hour, step > length))
    if len(jumps) != 1:
        return times._replace(clues=clues._replace(may_hide_change=not is_regular))
    before, after, length, to_hour, is_spring = jumps[0]
    durations[before] = durations[before] and length
    if is_spring:
        return times._replace(clues=clues._replace(skipped_hour=onsets[before] + length))
    change = onsets[before] + to_hour
    apart = onsets[: rows[0]] + onsets[rows[-1] + 1 :]
    clues = clues._replace(lists_events_apart=any(change - HOUR <= x < change for x in apart))
    for row, onset in enumerate(onsets):
        if onset >= change or (after <= row <= rows[-1] and onset >= change - HOUR):
            onsets[row] += HOUR
    return RowTimes(onsets, durations, start, clues._replace(repeated_hour=change))


def _is_night_of_change(times: RowTimes, onset: float) -> bool:
    """Whether the date explains a step back on the clock, between rows of no stated length."""
    if not times.clues.starts:
        raise UnusableTimesError(
            "its clock steps back in the small hours, as at the end of summer time, or else a row "
            "is out of order. Sort the rows, or add their dates or their durations."
        )
    return any(is_clock_change_date(moved(start, onset).date()) for start in times.clues.starts)


def _times_of_day(clocks: Sequence[Clock]) -> list[float]:
    """Offsets from UTC count, since summer time ends at night."""
    offsets = [clock.at.utcoffset() for clock in clocks]
    shifts = [(o or timedelta()).total_seconds() for o in offsets] if None not in offsets else []
    return [since_midnight(c.at) - (shifts[i] if shifts else 0) for i, c in enumerate(clocks)]


def _day_readings(texts: set[str]) -> list[dict[str, int]]:
    """Return the dates' ordinals, in each order of their parts that puts them closest together."""
    readings = [{text: _day_number(text, order) for text in texts} for order in _DATE_ORDERS]
    valid = [(max(r.values()) - min(r.values()), r) for r in readings if all(r.values())]
    return [days for span, days in valid if span == min(span for span, _ in valid)]


def _dated_seconds(clocks: Sequence[Clock]) -> list[float] | None:
    days = next(iter(_day_readings({clock.day for clock in clocks})), None)
    if days is None:
        return None
    times = zip(clocks, _times_of_day(clocks), strict=True)
    return [(days[clock.day] - days[clocks[0].day]) * DAY + second for clock, second in times]


def _day_number(text: str, order: tuple[int, int, int]) -> int:
    """Return a date's ordinal, or 0 if its parts are no year, month and day in this order."""
    found = _DATE.fullmatch(text)
    if not found:
        return 0
    year, month, day = (found[index + 1] for index in order)
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return date(int(year) + (2000 if len(year) < 3 else 0), number, int(day)).toordinal()
    except ValueError:
        return 0


def _nearest(times: Sequence[float]) -> list[float]:
    return list(accumulate((short_way(b - a) for a, b in pairwise(times)), initial=0.0))


def _undated_seconds(
    clocks: Sequence[Clock], stages: Sequence[str | None], durations: Sequence[float | None]
) -> list[float]:
    """Run the stages forward in time, and put each event nearest to the stage listed before it."""
    times = _times_of_day(clocks)
    rows = [row for row, stage in enumerate(stages) if stage] or list(range(len(clocks)))
    hours = [clocks[row].at.hour for row in rows]
    if (12, 1) in pairwise(hours) and set(hours) <= set(range(1, 13)):
        raise UnusableTimesError(
            "its clock goes from 12 to 1, and nothing says AM or PM. Export 24-hour times."
        )
    nearest = _nearest([times[row] for row in rows])
    steps = [(b - a) % DAY for a, b in pairwise(nearest)]
    lengths = [durations[row] or 0.0 for row in rows]
    placed = list(accumulate(steps, initial=0.0))
    if _is_shuffled(nearest, steps, [stages[row] for row in rows], lengths):
        placed = nearest
    known, anchor, seconds = dict(zip(rows, placed, strict=True)), rows[0], []
    for row, second in enumerate(times):
        anchor = row if row in known else anchor
        seconds.append(known[anchor] + short_way(second - times[anchor]))
    return seconds


def _is_shuffled(
    nearest: list[float], steps: list[float], stages: list[str | None], lengths: list[float]
) -> bool:
    """Whether a step back on the clock is a row out of order, and no wait of over 12 hours."""
    if any(step > DAY - HOUR for step in steps):
        return True
    if max(lengths) >= DAY / 2:
        return False
    spans = sorted(zip(nearest, lengths, strict=True))
    has_holes = any(b - a - length > LONGEST_USUAL_STEP for (a, length), (b, _) in pairwise(spans))
    is_sorted_by_stage = len(list(groupby(stages))) == len(set(stages))
    return not has_holes or (is_sorted_by_stage and sum(steps) >= DAY)
