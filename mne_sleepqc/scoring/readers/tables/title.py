"""What the lines around a table state about its time."""

import math
import re
import warnings
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise

from ....core.errors import FormatError
from ....fileio.delimited import Row
from ..labels import plain
from ..options import option
from ..times import DAY, HOUR, Clock, clock_of, length_of, number_of, since_midnight, with_colons

#: Longer lines are prose.
LONGEST_NOTE = 200
_UNIT = r"(?:ms|msec|s|se[ck]\w*|min\w*|h|hours?|hrs?)\b"
_AMOUNT = (
    rf"[\W_]*(?:in )?(?P<before>{_UNIT})?\W*(?:is |of )?(?P<n>\d[\d.,:]*) ?(?P<after>{_UNIT})?"
)
_EPOCH_LENGTH = (
    r"epo(?:ch|que)\w{0,2}.?(?:length|len|duration|dur|size|lange|dauer)|duree.{1,8}epoque"
)
_EPOCH = re.compile(rf"(?:(?P<sure>{_EPOCH_LENGTH})|\bepochs?|^\W*(?:rate|resolution)){_AMOUNT}")
_EPOCH_AFTER = re.compile(rf"(?P<n>\d[\d.,]*)[ -]?(?P<after>{_UNIT})\W+(?:per )?epoch")
_TOTAL = re.compile(rf"^\W*(?:total.|recording.|study.)?(?:duration|length|dauer|duree){_AMOUNT}")
_OF_RECORDING = r"^\W*(?:(?:recording|record|study|acquisition|file|edf|scoring|hypnogram).?)?"
_DATE_OR_TIME = r"(?:.?(?:of.)?(?:date|time|zeit|recording))*"
_START = re.compile(
    rf"(?:{_OF_RECORDING}(?:start(?:ed)?|beginn?|debut|orig_time|recorded)|^\W*recording.(?:date|time)|"
    rf"^\W*heure de debut){_DATE_OR_TIME}\W+(?P<value>.*\d.*)"
)
_END = re.compile(rf"{_OF_RECORDING}(?:ende?|stop|fin){_DATE_OR_TIME}\W+(?P<value>.*\d.*)")
_OFFSET = re.compile(rf"^\W*(?:(?P<epoch>(?:first|start).?epoch)|start|onset|offset){_AMOUNT}\W*$")


def _lines(notes: list[Row]) -> Iterator[tuple[int, str]]:
    """Yield each note's number and text. Names in one row may have their values in the next."""
    for row in notes:
        text = " ".join(plain(" ".join(row.cells)[:LONGEST_NOTE]).split())
        yield from ((row.line, part) for part in re.split(r"[;|]|, (?=[a-z])", text))
    for names, values in pairwise(notes):
        if 1 < len(names.cells) == len(values.cells) and not re.search(r"\d", "".join(names.cells)):
            for name, value in zip(names.cells, values.cells, strict=True):
                if value[:1].isdigit():
                    yield values.line, plain(f"{name}: {value}"[:LONGEST_NOTE])


def _unit(found: re.Match[str]) -> float | None:
    unit = found["after"] or found.groupdict().get("before")
    sizes = (("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", HOUR))
    return next((size for start, size in sizes if unit and unit.startswith(start)), None)


def _seconds(found: re.Match[str]) -> float | None:
    number = number_of(text := found["n"].rstrip(".,:"))
    return length_of(text) if number is None else number * (_unit(found) or 1)


def stated_epoch(notes: list[Row]) -> float | None:
    """Return the length of an epoch."""
    stated: dict[float | None, int] = {}
    for line, text in _lines(notes):
        found = _EPOCH.search(text)
        # "Epochs: 960" counts them, and "Rate: 256 Hz" is the signal's.
        is_bare = bool(re.fullmatch(r"\W*(epoch|rate)\W+(20|30)(\.0+)?", text))
        if found and (found["sure"] or _unit(found) or is_bare):
            is_other_unit = not _unit(found) and re.match("samp|point|hz", text[found.end() :])
            stated[None if is_other_unit else _seconds(found)] = line
        elif found := _EPOCH_AFTER.search(text):
            stated[_seconds(found)] = line
        elif re.search(rf"(?:{_EPOCH_LENGTH}).*\d", text):
            stated[None] = line
    if None in stated or len(stated) > 1:
        raise FormatError(
            f"line {max(stated.values())} states an epoch length that is unclear, or differs from "
            f"another. Give {option('epoch_duration')}, in seconds."
        )
    return next(iter(stated), None)


def _stated_clocks(
    notes: list[Row], pattern: re.Pattern[str]
) -> Iterator[tuple[int, Clock | None]]:
    for line, text in _lines(notes):
        if found := pattern.match(text):
            value = found["value"].strip("\"' ")
            # With nothing before it, 22.09.33 is a date unless its key calls it a time.
            if " " in value or re.search("time|zeit|heure", text):
                value = value if re.search(r"\d:\d", value) else with_colons(value)
            if re.search(r"\d:\d\d", value):
                yield line, clock_of(value) or clock_of(re.sub(r"^\W*h+:m+\S* ", "", value))


def stated_start(notes: list[Row]) -> datetime | None:
    """Return the clock time at which the table begins."""
    stated = list(_stated_clocks(notes, _START))
    clocks = [clock for _, clock in stated if clock]
    if len(clocks) < len(stated) or len({clock.at.time() for clock in clocks}) > 1:
        raise FormatError(
            f"line {stated[-1][0]} states a start that is unclear, or differs from another. Write "
            f"one as 23:01:30, or give {option('ignore_start', True)} if the scoring starts with "
            "its recording."
        )
    if clocks and not clocks[0].has_seconds:
        warn_of_rough_start()
    return clocks[0].at if clocks else None


def warn_of_rough_start() -> None:
    """Say that a start has no seconds."""
    warnings.warn(
        "A scoring states its start only to the minute, so its epochs may be misplaced by as much. "
        f"If it starts with its recording, give {option('ignore_start', True)}.",
        RuntimeWarning,
        stacklevel=2,
    )


def require_no_offset(notes: list[Row]) -> None:
    """Refuse a list that states where it begins, by a number whose origin is unknown."""
    for line, text in _lines(notes):
        found = _OFFSET.match(text)
        if found and (number_of(found["n"]) or 0) > bool(found["epoch"]):
            raise FormatError(
                f"line {line} states an offset for a list without times. Add a column of onsets, "
                f"or give {option('ignore_start', True)} if it starts with its recording."
            )


def stated_end(notes: list[Row], start: datetime | None, extent: float) -> float | None:
    """Return the seconds from the start to the end of a table that reaches about ``extent``."""
    for _, text in _lines(notes):
        found = _TOTAL.match(text)
        if found and (seconds := _seconds(found)):
            is_bare = not _unit(found) and ":" not in found["n"]
            readings = [seconds * unit for unit in ((1, 60, HOUR) if is_bare else (1,))]
            return min(readings, key=lambda total: abs(math.log(total / max(extent, 1))))
    for _, clock in _stated_clocks(notes, _END):
        if clock and start:
            within_day = (since_midnight(clock.at) - since_midnight(start)) % DAY
            return within_day + DAY * max(round((extent - within_day) / DAY), 0)
    return None
