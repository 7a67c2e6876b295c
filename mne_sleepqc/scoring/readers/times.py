"""Numbers and clock times as people write them."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise

from ..stages import DAY, UNKNOWN_DATE

_NUMBER = re.compile(r"[+-]?(\d{1,15}\.?|\.\d)\d{0,30}(e[+-]?\d{1,2})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.'\u2019])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)
_CLOCK = re.compile(
    r"(?:(?P<iso>\d{4}-\d\d-\d\d)[ t]|\w{1,9}[./ -]\w{1,9},?[./ -]\d{1,4},? )?"
    r"(?P<h>\d{1,2}):(?P<m>\d\d):(?P<s>\d\d)(?:[.,](?P<fraction>\d{1,9}))?"
    r" ?(?:(?P<half>[ap])\.?m\.?|(?P<zone>z|[+-]\d\d:?\d\d))?",
    re.ASCII,
)
#: MNE writes seconds as times of this day where a recording has no date.
_UNIX_EPOCH = datetime(1970, 1, 1)


def number_of(text: str) -> float | None:
    """Return the number in a text, where a lone point or comma is the decimal mark."""
    text = " ".join(text.casefold().replace("\u2212", "-").split()).removesuffix("s").strip()
    grouped = _GROUPED.fullmatch(text)
    if grouped and not may_be_thousands(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def may_be_thousands(text: str) -> bool:
    """Whether a text such as ``1,560`` has two readings."""
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text))


def clock_of(text: str) -> datetime | None:
    """Return a clock time. Only an ISO date is kept, since 01/02/03 has several readings."""
    found = _CLOCK.fullmatch(" ".join(text.casefold().split()))
    if not found:
        return None
    hour = int(found["h"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    microseconds = int((found["fraction"] or "").ljust(6, "0")[:6])
    try:
        day = date.fromisoformat(found["iso"]) if found["iso"] else UNKNOWN_DATE
        zone = datetime.strptime(found["zone"].upper(), "%z").tzinfo if found["zone"] else None
        clock = time(hour, int(found["m"]), int(found["s"]), microseconds, zone)
        return datetime.combine(day, clock)
    except ValueError:
        return None


def elapsed(earlier: datetime, later: datetime) -> timedelta:
    """Return ``later - earlier``. Offsets from UTC count, since summer time ends at night."""
    if earlier.tzinfo and later.tzinfo:
        return later - earlier
    return later.replace(tzinfo=None) - earlier.replace(tzinfo=None)


def seconds_of_clocks(clocks: Sequence[datetime]) -> tuple[list[float], datetime | None]:
    """Return the seconds of each clock time, and the time from which they count."""
    if clocks[0].date() != UNKNOWN_DATE:
        start = min(clocks, key=lambda clock: elapsed(clocks[0], clock))
        if clocks[0].date() == _UNIX_EPOCH.date():
            start = _UNIX_EPOCH
        seconds = [elapsed(start, clock).total_seconds() for clock in clocks]
        return seconds, None if start == _UNIX_EPOCH else start
    seconds = [0.0]
    for earlier, later in pairwise(clocks):
        # The nearer way round the clock, which passes midnight but not a row that is out of order.
        step = (elapsed(earlier, later) + DAY / 2) % DAY - DAY / 2
        seconds.append(seconds[-1] + step.total_seconds())
    # Times from 00:00:00 on are elapsed, not of the day.
    return seconds, None if clocks[0].time() == time() else clocks[0]
