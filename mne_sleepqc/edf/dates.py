"""The start date and time, and the longer dates of the EDF+ patient and recording fields."""

import re
from datetime import date, datetime, time, timedelta

from .fields import Header, decode_text

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
#: Two-digit years count from here. Its first day stands for an unknown date.
FIRST_YEAR = 1985
LAST_YEAR = FIRST_YEAR + 99
UNKNOWN_DATE = date(FIRST_YEAR, 1, 1)
#: Where the clocks of recorders start when they were never set. 01.01.70 reads as 2070.
_DEFAULT_YEARS = (1900, 1970, 2070, 1980, 2080, FIRST_YEAR, 2000)

_SEPARATOR = r" ?[-.:/, ] ?"
_DATE = re.compile(rf"(\d{{1,2}}){_SEPARATOR}(\d{{1,2}}){_SEPARATOR}(\d{{1,2}}|\d{{4}})")
_TIME = re.compile(rf"(\d{{1,2}}){_SEPARATOR}(\d{{1,2}})(?:{_SEPARATOR}(\d{{1,2}}))?")
_PACKED_TIME = re.compile(r"(\d\d)(\d\d)(\d\d)")
_LONG_DATE = re.compile(r"(\d{1,2})[-./]([A-Za-z]{3})[-./](\d{4})")
_ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)")


def is_unknown_date(day: date | None) -> bool:
    """Return whether a start date is absent, EDF's stand-in for one, or a recorder's default."""
    if day is None or day == date(1899, 12, 30):  # Day zero of Windows' calendar.
        return True
    return (day.month, day.day) == (1, 1) and day.year in _DEFAULT_YEARS


def decode_date(raw: bytes) -> date | None:
    """Return the day in a ``dd.mm.yy`` field, whatever separates the numbers."""
    match = _DATE.fullmatch(decode_text(raw))
    if match is None:
        return None
    day, month, year = map(int, match.groups())
    if len(match[3]) == 4 and not FIRST_YEAR <= year <= LAST_YEAR:
        return None
    return _valid_date(FIRST_YEAR + (year - FIRST_YEAR) % 100, month, day)


def encode_date(day: date) -> bytes:
    """Return ``dd.mm.yy``. After 2084 the specification puts the letters in place of the year."""
    year = "yy" if day.year > LAST_YEAR else f"{day.year % 100:02}"
    return f"{day.day:02}.{day.month:02}.{year}".encode()


def decode_time(raw: bytes) -> timedelta | None:
    """Return the time since midnight in an ``hh.mm.ss`` field, whatever separates the numbers.

    A writer that adds to the seconds or minutes may fail to carry, so the sum can exceed a day.
    """
    text = decode_text(raw)
    match = _TIME.fullmatch(text) or _PACKED_TIME.fullmatch(text)
    if match is None:
        return None
    hour, minute, second = map(int, match.groups("0"))
    if hour > 24:
        return None
    # Some date libraries count hours from 1 to 24, and so call the first of the day 24. A writer
    # that rounds the seconds by themselves turns 59.5 into 60.
    return timedelta(hours=hour % 24, minutes=minute, seconds=59 if second == 60 else second)


def start_of(header: Header) -> datetime | None:
    """Return the start that the header states; None where the date or time is unreadable."""
    day, clock = start_date(header), decode_time(header.get("start_time"))
    if day is None or clock is None:
        return None
    if day in (UNKNOWN_DATE, date.max):
        clock %= timedelta(days=1)
    return datetime.combine(day, time()) + clock


def encode_time(clock: time) -> bytes:
    """Return ``hh.mm.ss``."""
    return f"{clock:%H.%M.%S}".encode()


def decode_long_date(text: str) -> date | None:
    """Return the day in ``dd-MMM-yyyy`` or ``yyyy-mm-dd``. Day and month are never guessed."""
    if (match := _LONG_DATE.fullmatch(text)) and match[2].upper() in MONTHS:
        return _valid_date(int(match[3]), MONTHS.index(match[2].upper()) + 1, int(match[1]))
    if match := _ISO_DATE.fullmatch(text):
        return _valid_date(*map(int, match.groups()))
    return None


def encode_long_date(day: date) -> str:
    """Return ``dd-MMM-yyyy``, in English whatever the locale."""
    return f"{day.day:02}-{MONTHS[day.month - 1]}-{day.year:04}"


def recording_date(header: Header) -> date | None:
    """Return the day that follows ``Startdate`` in the recording field."""
    words = decode_text(header.get("recording")).split()
    if len(words) < 2 or words[0].lower() != "startdate":
        return None
    return decode_long_date(words[1])


def start_date(header: Header) -> date | None:
    """Return the day of the start date field, with the recording field's help where they agree.

    That field supplies the century, and the order of the numbers: some writers use ``mm.dd.yy``.
    """
    raw, long = header.get("start_date"), recording_date(header)
    short = decode_date(raw)
    if long is None:
        return short
    day, month, year = (b"%02d" % part for part in (long.day, long.month, long.year % 100))
    stated = encode_date(short) if short else raw.lower().replace(b"yy", year)
    digits = b"".join(re.findall(rb"\d+", stated))
    for y in (year, b"%d" % long.year):
        if digits in (day + month + y, month + day + y, y + month + day):
            return long
    return short


def _valid_date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None
