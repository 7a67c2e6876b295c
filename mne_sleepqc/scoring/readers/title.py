"""What the lines around a table state about its time."""

import math
import re
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise

from ...core.errors import FormatError
from ...fileio.tables import Row
from ...signals.caller import warn_caller
from ..events import event_name, plain
from .document import LONGEST_NOTE, MAX_TITLE_ROWS
from .entries import Entry
from .options import option
from .times import (
    DAY,
    HOUR,
    LONGEST_USUAL_STEP,
    Clock,
    clock_of,
    length_of,
    number_of,
    short_way,
    since_midnight,
    with_colons,
)

_UNIT = r"(?:ms|msec|millise\w*|s|se[ck]s?|se[ckg][ou]nd\w*|min|mins|minut\w*|h|hours?|hrs?)\b"
_AMOUNT = (
    rf"[\W_]{{0,20}}+(?:in )?(?P<before>{_UNIT})?\W{{0,20}}+(?:is |of )?"
    rf"(?P<n>\d[\d.,:]*) ?(?P<after>{_UNIT})?"
)
_EPOCH_LENGTH = (
    r"epo(?:ch|que)\w{0,2}.?(?:length|len|duration|dur|size|lange|dauer)|duree.{1,8}epoque"
)
_EPOCH = re.compile(rf"(?:(?P<sure>{_EPOCH_LENGTH})|\bepochs?|^\W*(?:rate|resolution)){_AMOUNT}")
_EPOCH_AFTER = re.compile(rf"(?P<n>\d[\d.,]*)[ -]?(?P<after>{_UNIT})\W+(?:per )?epoch")
#: Words by which a note ties a length of time to each row of a list, and those that go with them.
_OF_EACH_ROW = re.compile(
    r"per|pro|par|por|je|each|every|alle|jede\w*|chaque|toute|cada|ogni|elke|dt|apart|timebase"
    r"|(time)?step|bin|page|seite|fenetre|frame|block|row|line|zeile|value|valeur|wert|label|entry"
    r"|interval\w*|window|fenster|segment|resolu\w+|auflosung|increment|spacing|period|epoc\w+"
)
_BESIDE = re.compile(
    rf"{_UNIT}|one|une?|ein|an?|is|are|of|in|at|the|les|last|long|length|size|duration|time|stage"
    r"|scored?|scoring|hypnogram|sleep|sampl(e|ing)|represent|cover"
)
#: Notes that give other lengths of time, such as a night's statistics or a filter's constant.
_OF_OTHER_THINGS = re.compile(
    r"laten|total|waso|\b(?:tst|tib|spt|sol|tc)\b|constant|apn|hypop|arous|desat|mean|averag|longest"
    r"|offset|start|onset|delay|record|^\W*(?:duration|length|dauer|duree)|^\W*(?:w|wake|n\d|rem)\b"
)
_ANY_AMOUNT = re.compile(
    rf"(?<![\w.,:])(?P<n>\d[\d.,]*+)[ _-]?(?P<after>{_UNIT})"
    rf"|(?<![a-z])(?P<before>{_UNIT[:-2]})(?![a-z])[a-z _/()\[\]]{{0,24}}[:= ] ?(?P<m>\d[\d.,]*)$"
)
_SPELT_AMOUNT = re.compile(
    r"\b(?:one|two|four|five|six|ten|fifteen|twenty|sixty|half.a|a|per|each|every|pro|par)"
    r"[ -](?:se[ck][ou]nd|sec\b|minut|min\b)|secondly|second.by.second|minute.by.minute"
)
_BARE_LENGTH = re.compile(r"(interval|window|resolution|step|dt|period|base)\W{1,3}\d")
_RATE = re.compile(
    r"(?:sampl|rate|freq|\b(?:fs|sf)\b|hypno|stag)[^\d]{0,30}(?P<one>1 ?/ ?)?(?P<n>\d[\d.,]*+) ?hz"
)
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
    notes = notes[: 10 * MAX_TITLE_ROWS]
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
    sizes = (("ms", 0.001), ("mil", 0.001), ("s", 1.0), ("m", 60.0), ("h", HOUR))
    return next((size for start, size in sizes if unit and unit.startswith(start)), None)


def _seconds(found: re.Match[str]) -> float | None:
    number = number_of(text := (found["n"] or found["m"]).rstrip(".,:"))
    return length_of(text) if number is None else number * (_unit(found) or 1)


def stated_epoch(notes: list[Row], *, is_list: bool) -> float | None:
    """Return the length of an epoch. In a list, which has no times, any hint of one counts."""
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
        elif is_list:
            stated |= dict.fromkeys(_lengths_of_rows(text), line)
    if None in stated or len(stated) > 1:
        raise FormatError(
            f"line {max(stated.values())} states an epoch length that is unclear, or differs from "
            f"another. Give {option('epoch_duration')}, in seconds."
        )
    return next(iter(stated), None)


def _lengths_of_rows(text: str) -> Iterator[float | None]:
    """Yield the seconds that a note gives each row of a list; None where it is not clear."""
    words = [re.sub(r"(?<=\w\w\w)s$", "", word) for word in re.findall("[a-z]+", text)]
    others = [word for word in words if not _OF_EACH_ROW.fullmatch(word)]
    is_of_rows = len(others) < len(words)
    if _OF_OTHER_THINGS.search(text) and not is_of_rows:
        return
    amounts = list(map(_seconds, _ANY_AMOUNT.finditer(text)))
    # "FFT window: 4 s" and "3 values per 60 s" say more than how long a row lasts.
    is_plain = all(map(_BESIDE.fullmatch, others)) and len(re.findall(r"\d[\d.,]*", text)) == 1
    if amounts and is_of_rows and is_plain:
        yield amounts[0]
    elif any(seconds != 30 and (seconds or 0) <= LONGEST_USUAL_STEP for seconds in amounts):
        yield None
    elif found := _RATE.search(text):
        number = number_of(found["n"]) or 0.0
        # A faster rate is that of the signals.
        if found["one"] or (0 < number <= 1 and not re.search("filt|pass|cut", text)):
            seconds = number if found["one"] else 1 / number
            yield round(seconds) if abs(seconds / max(round(seconds), 1) - 1) < 0.015 else None
    elif (not amounts and _SPELT_AMOUNT.search(text)) or (
        is_of_rows and is_plain and _BARE_LENGTH.search(text) and not text.endswith(" 30")
    ):
        yield None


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


def stated_start(notes: list[Row], *, is_needed: bool = True) -> Clock | None:
    """Return the clock time at which the table begins."""
    stated = list(_stated_clocks(notes, _START))
    clocks = [clock for _, clock in stated if clock]
    if not is_needed:
        return next(iter(clocks), None)
    if len(clocks) < len(stated) or len({clock.at.time() for clock in clocks}) > 1:
        raise FormatError(
            f"line {stated[-1][0]} states a start that is unclear, or differs from another. Write "
            f"one as 23:01:30, or give {option('ignore_start', True)} if the scoring starts with "
            "its recording."
        )
    if clocks and not clocks[0].has_seconds:
        warn_of_rough_start()
    return next(iter(clocks), None)


def warn_of_rough_start() -> None:
    """Say that a start has no seconds."""
    warn_caller(
        "A scoring states its start only to the minute, so its epochs may be misplaced by as much. "
        f"If it starts with its recording, give {option('ignore_start', True)}."
    )


def stated_lights(notes: list[Row], start: datetime | None) -> list[Entry]:
    """Return the notes such as ``Lights off: 22:41:10`` as events."""
    entries = []
    for _, text in _lines(notes):
        found = re.fullmatch(r"\W*([a-z _]{4,24}?)(?: time)?\W+(\d.*)", text)
        name = found and event_name(found[1])
        if found and name in ("lights_off", "lights_on") and (clock := clock_of(found[2])):
            step = since_midnight(clock.at) - since_midnight(start) if start else math.nan
            onset = short_way(step) if name == "lights_off" else step % DAY
            entries.append(Entry(onset, None, found[1]))
    return entries


def require_no_offset(notes: list[Row]) -> None:
    """Refuse a list that states where it begins, by a number whose origin is unknown."""
    for line, text in _lines(notes):
        found = _OFFSET.match(text)
        if found and (number_of(found["n"]) or 0) > (1 if found["epoch"] else 0):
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
