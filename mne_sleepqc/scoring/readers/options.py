"""What the user says about a scoring file, and how a refusal names the option that mends it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

SECONDS_PER_UNIT = {"s": 1.0, "ms": 0.001, "min": 60.0, "h": 3600.0}
#: Units that are no fixed number of seconds. The last two say how to read ``23:55``.
OTHER_UNITS = ("epoch", "hh:mm", "mm:ss")
_RATE = re.compile(r"([1-9]\d{0,5}(?:\.\d{1,9})?) ?hz")


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of ``read_hypnogram``, with the mapping checked."""

    mapping: Mapping[str, str] = field(default_factory=dict)
    column: str | None = None
    night: str | None = None
    epoch_duration: float | None = None
    ignore_start: bool = False
    format: str | None = None
    scorer: str | None = None
    sheet: str | None = None
    time_column: str | None = None
    end_column: str | None = None
    duration_column: str | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.epoch_duration, Real | None):
            raise TypeError(
                f"epoch_duration takes a number of seconds, not {self.epoch_duration!r}."
            )
        if self.time_unit not in (None, *OTHER_UNITS) and seconds_per(self.time_unit) is None:
            raise ValueError(
                f"time_unit is {self.time_unit!r}. Use {', '.join(SECONDS_PER_UNIT)}, "
                f"{', '.join(OTHER_UNITS)}, or the sampling rate, such as '256Hz'."
            )


def seconds_per(unit: str | None) -> float | None:
    """Return the seconds in a unit or in a sample at a rate; None for any other unit."""
    rate = _RATE.fullmatch(str(unit).casefold())
    return 1 / float(rate[1]) if rate else SECONDS_PER_UNIT.get(str(unit))


def flag_of(keyword: str) -> str:
    """Return a keyword's flag on the command line."""
    return "--scoring-format" if keyword == "format" else "--" + keyword.replace("_", "-")


def option(keyword: str, example: object = None) -> str:
    """Return an option as a message names it, for Python and for the shell."""
    return f"{keyword}={'' if example is None else repr(example)} ({flag_of(keyword)})"
