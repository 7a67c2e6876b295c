"""Filter settings from the free text of an EDF header's prefilter field."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[+-]?\d{1,2})?"
_UNIT = r"(?:[km]?hz|cps|m?s(?:ec(?:onds?)?)?(?![a-z]))"
# A "low-frequency filter" or "low cut" is a high-pass, and the other way round.
_NAMES = {
    "highpass": r"hpf?|hi(?:gh)?[ _-]?pass|lff?|lcf?|lo(?:w)?[ _-]?(?:cut(?:off)?|freq(?:uency)?)",
    "lowpass": r"lpf?|lo(?:w)?[ _-]?pass|hff?|hcf?|hi(?:gh)?[ _-]?(?:cut(?:off)?|freq(?:uency)?)",
    "time_constant": r"tc|tau|time[ _-]?const(?:ant)?",
    "notch": r"nf?|notch|bs|br|band[ _-]?(?:stop|reject)",
}
_NAME = "|".join(f"(?P<{key}>{pattern})" for key, pattern in _NAMES.items())
_VALUE = rf"(?P<value>{_NUMBER})\s*(?P<unit>{_UNIT})?"
_NAME_FIRST = re.compile(
    rf"(?:(?<![a-z])|(?<=hz))(?:{_NAME})(?:\s*filter)?[\s:=_(]*{_VALUE}(?:\s*-\s*{_NUMBER})?"
)
_VALUE_FIRST = re.compile(rf"{_VALUE}\s*(?:{_NAME})(?![a-z])")
_BAND = re.compile(
    rf"(?P<name>bpf?|band[ _-]?pass)?[\s:=(\[]*(?P<low>{_NUMBER}|dc)\s*(?:hz)?\s*(?:-|to|\.\.)\s*"
    + _VALUE
)


class FilterBand(NamedTuple):
    """Corner frequencies in Hz; None where there is no such filter or the text does not say."""

    highpass: float | None
    lowpass: float | None


def corner_of(time_constant: float) -> float:
    """Convert a first-order filter's time constant to its corner frequency, or back."""
    return 1 / (2 * math.pi * time_constant)


def _hertz(value: str, unit: str | None) -> float:
    number = float(value.replace(",", "."))
    if unit and unit.startswith(("s", "ms")):
        return corner_of(number / (1000 if unit.startswith("ms") else 1)) if number else 0.0
    return number * {"khz": 1e3, "mhz": 1e-3}.get(unit or "", 1.0)


def parse_prefilter(text: str) -> FilterBand:
    """Return the band that all the filters named in ``text`` let through."""
    text = re.sub(r"(?<=[a-z])\.(?![.\d])", "", text.lower().strip())  # as in "H.P."
    text = text.replace("\N{EN DASH}", "-")
    setting = _VALUE_FIRST if _VALUE_FIRST.match(text) and ":" not in text else _NAME_FIRST
    highpasses, lowpasses = [], []
    for match in setting.finditer(text):
        if match["highpass"]:
            highpasses.append(_hertz(match["value"], match["unit"]))
        elif match["time_constant"]:
            highpasses.append(_hertz(match["value"], match["unit"] or "s"))
        elif match["lowpass"]:
            lowpasses.append(_hertz(match["value"], match["unit"]))
    # Named settings are taken out first, so that a notch's band does not pass for the passband.
    for match in _BAND.finditer(setting.sub(";", text)):
        if match["name"] or match["unit"]:
            highpasses.append(0.0 if match["low"] == "dc" else _hertz(match["low"], None))
            lowpasses.append(_hertz(match["value"], match["unit"]))
    # Writers put 0 for "off".
    highpass = max(filter(None, highpasses), default=None)
    lowpass = min(filter(None, lowpasses), default=None)
    if highpass and lowpass and highpass >= lowpass:
        return FilterBand(None, None)  # swapped names, or an envelope: not a band either way
    return FilterBand(highpass, lowpass)
