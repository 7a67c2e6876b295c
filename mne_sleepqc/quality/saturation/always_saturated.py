"""Channels that never leave the end of their header's range, and so show no live signal."""

from __future__ import annotations

from ...signals.recording import ELECTRODE_ROLES, Signal
from ..core.first_pass import Survey
from .limits import Verdict
from .plateau_tests import zero_codes

#: An amplifier saturates a little short of its converter's range: within this share of it.
HEADROOM = 0.03
#: Without a header, only the ends of a 24-bit range are too far out to be an ordinary offset.
WIDEST_RANGE = (-(2**23), 2**23 - 1)


def stuck_rail(survey: Survey, signal: Signal, sign: int) -> Verdict | None:
    """Return the rail on one side, if the channel is saturated from start to end."""
    ends = signal.header_range or (WIDEST_RANGE if signal.quantised else None)
    if ends is None or ends[0] == ends[1]:
        return None
    opposite, limit = sorted(sign * code for code in ends)
    inner, outer = sorted((sign * survey.minimum, sign * survey.maximum))
    # A range that starts at zero is where an unconnected sensor rests.
    if any(abs(sign * zero - limit) < 1 for zero in zero_codes(signal)):
        return None
    if inner == outer == limit:
        return Verdict(limit, diffuse=False)
    if signal.role not in ELECTRODE_ROLES or not opposite < 0 < limit:
        return None
    if (1 - HEADROOM) * limit <= inner <= outer <= limit:
        return Verdict(inner, diffuse=inner < outer)
    if survey.histogram.codes.size == 2 and (inner, outer) == (opposite, limit):
        return Verdict(limit, diffuse=False)
    return None
