"""Dates as people write them in notes and file names."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date

#: Four digits outside these years are a code. The span holds every birth and every EDF start.
YEARS = range(1880, 2200)

#: In English, German, French and Spanish, without accents.
_MONTH_NAMES = """
    january february march april may june july august september october november december
    januar februar marz april mai juni juli august september oktober november dezember
    janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre
    enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
"""
_MONTH_NUMBERS = {
    spelling: position % 12 + 1
    for position, name in enumerate(_MONTH_NAMES.split())
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"
}
_MONTH = rf"(?<![a-z])(?:{'|'.join(_MONTH_NUMBERS)})(?![a-z])"
_NUMBER = r"(?<!\d)\d{1,4}(?!\d)"
_GAP = r"(?:st|nd|rd|th)?[-./_, \u5e74\u6708]{0,2}"
#: A lookahead, so that a number before a date does not hide it.
_SEPARATED = re.compile(
    rf"(?=[^\W_])(?=(({_NUMBER}|{_MONTH})({_GAP})({_NUMBER}|{_MONTH})({_GAP})({_NUMBER})))",
    re.IGNORECASE,
)
#: Eight digits, which a time of day may follow, or six.
_PACKED = re.compile(r"(?<!\d)(?:(\d{8})(?:\d{4}|\d{6})?|(\d{6}))(?!\d)")
#: A day with its month, and a month with its year. Forms such as 1.6 and 3/4 mean other things.
_PARTIAL = re.compile(
    rf"(?=[^\W_])(?=(?<![\d.,/-])(?:(\d\d?)\.(\d\d?)\.|(\d\d)[-./](\d\d)|(\d\d)/(\d)|(\d)/(\d\d)"
    rf"|(\d{{4}})[-./](\d\d?)|(\d\d?)[-./](\d{{4}}))(?![-.,/]?\d| ?(?:%|hz|s\b|sec))"
    rf"|({_NUMBER}){_GAP}(?:of )?({_MONTH})|({_MONTH}){_GAP}({_NUMBER}))",
    re.IGNORECASE,
)


def partial_dates(text: str) -> set[tuple[int, int]]:
    """Return each month that a text names outside a whole date, with its day or its year."""
    found = set()
    # Word by word, since "C3 April 13" only looks like a whole date.
    rest = " ".join(without_dates(word) for word in text.split(" "))
    for match in _PARTIAL.finditer(rest):
        if "may" in match.groups():  # In lower case it is the verb.
            continue
        first, second = (part.lower() for part in match.groups() if part)
        for month, other in ((first, second), (second, first)):
            if other.isdigit():
                found.add((_MONTH_NUMBERS.get(month) or int(month), int(other)))
    return found


def without_dates(text: str) -> str:
    """Return a text with spaces for its evident dates. Digits alone may be a code, and stay."""
    characters = list(text)
    for match in _SEPARATED.finditer(text):
        if _is_evident(match) and _readings(*match.group(2, 4, 6)):
            characters[match.start(1) : match.end(1)] = " " * len(match[1])
    return "".join(characters)


def possible_dates(text: str) -> set[date]:
    """Return every day that some part of a text could mean, in any order of day and month."""
    return {day for _, days, _ in _scan(text) for day in days}


def evident_dates(text: str) -> list[tuple[str, set[date]]]:
    """Return the parts of a text that are dates by their form, each with the days it could mean."""
    return [(written, days) for written, days, is_evident in _scan(text) if days and is_evident]


def _scan(text: str) -> Iterator[tuple[str, set[date], bool]]:
    for match in _SEPARATED.finditer(text):
        yield match[1], _readings(*match.group(2, 4, 6)), _is_evident(match)
    for match in _PACKED.finditer(text):
        digits = match[1] or match[2]
        year_first = _readings(digits[:-4], digits[-4:-2], digits[-2:])
        yield match[0], year_first | _readings(digits[:2], digits[2:4], digits[4:]), bool(match[1])


def _is_evident(separated: re.Match[str]) -> bool:
    _, first, gap, second, other_gap, third = separated.groups()
    return (
        not (first + second).isdigit()
        or 4 in (len(first), len(third))
        or (gap == other_gap != " " and len(first + second + third) == 6)
    )


def _readings(first: str, second: str, third: str) -> set[date]:
    days = set()
    for year, month, day in (
        (first, second, third),
        (third, second, first),
        (third, first, second),
    ):
        if not (year + day).isdigit() or len(day) > 2 or len(year) not in (2, 4):
            continue
        for number in [int(year)] if len(year) == 4 else [1900 + int(year), 2000 + int(year)]:
            with suppress(ValueError):
                if number in YEARS:
                    days.add(
                        date(number, _MONTH_NUMBERS.get(month.lower()) or int(month), int(day))
                    )
    return days
