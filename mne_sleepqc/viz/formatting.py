"""Times, numbers and labels as a figure or a page shows them."""

import math

from ..fileio.escaping import printable

ROLE_NAMES = {"eeg": "EEG", "eog": "EOG", "emg": "EMG", "ecg": "ECG", "spo2": "SpO₂"}
#: Stands for a value that is absent or undefined.
BLANK = "\N{EN DASH}"
#: EDF labels have 16 characters; those of a Raw can have any number.
MAX_LABEL_LENGTH = 22
SECONDS_PER_DAY = 86400


def clock(seconds: float, decimals: int = 0) -> str:
    """Return elapsed time as ``h:mm:ss``."""
    minutes, rest = divmod(round(abs(seconds), decimals), 60)
    width = 3 + decimals if decimals else 2
    sign = "-" if round(seconds, decimals) < 0 else ""
    return f"{sign}{int(minutes // 60)}:{int(minutes % 60):02}:{rest:0{width}.{decimals}f}"


def time_of_day(seconds: float, decimals: int = 0) -> str:
    """Return seconds after some midnight as ``hh:mm:ss``."""
    text = clock(round(seconds, decimals) % SECONDS_PER_DAY, decimals)
    return text if text[2] == ":" else f"0{text}"


def number(value: float | None, digits: int = 4) -> str:
    """Return about ``digits`` significant digits, without an exponent for whole numbers."""
    if value is None or not math.isfinite(value):
        return BLANK
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def short_count(n: float) -> str:
    """Return a count for an axis, such as ``20k``."""
    power = min(int(math.log10(max(n, 1)) + 1e-9) // 3, 3)
    return f"{n / 1000**power:g}{('', 'k', 'M', 'G')[power]}"


def drawable(text: str) -> str:
    """Return text from a file with only such characters as a figure can hold."""
    # Unassigned code points are no control characters, but XML forbids some of them.
    return "".join(c if c.isprintable() or c.isspace() else "?" for c in printable(text))


def label(text: str, most: int = MAX_LABEL_LENGTH) -> str:
    """Return a name for a figure. A long one loses its middle, since its ends tell it apart."""
    text = drawable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - (most + 1) // 2 :]}"
