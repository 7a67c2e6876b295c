"""Channels that never leave the end of their range, and so show no live signal."""

from __future__ import annotations

from ...signals.recording import ELECTRODE_ROLES, Signal
from ..core.first_pass import Survey
from ..flat.baseline import Baseline
from .candidates import zero_codes
from .limits import HEADROOM, SaturationLimit

#: Without a header, only the ends of a 24-bit range are too far out to be an ordinary offset.
WIDEST_RANGE = (-(2**23), 2**23 - 1)
#: SD of a converter's own noise, as a fraction of its range: 2 µV where that is half a volt.
MAX_CONVERTER_NOISE = 4e-6


def stuck_limit(
    survey: Survey, signal: Signal, baseline: Baseline, sign: int, shared: int | None
) -> SaturationLimit | None:
    """Return the rail on one side, if the channel is saturated from start to end."""
    if survey.minimum == survey.maximum == shared:
        return SaturationLimit(sign * survey.minimum, diffuse=False)
    ends = signal.header_range or (WIDEST_RANGE if signal.quantised else None)
    if ends is None or ends[0] == ends[1]:
        return None
    opposite, limit = sorted(sign * code for code in ends)
    inner, outer = sorted((sign * survey.minimum, sign * survey.maximum))
    # A range that starts at zero is where an unconnected sensor rests.
    if any(abs(sign * zero - limit) < 1 for zero in zero_codes(signal)):
        return None
    if inner == outer == limit:
        return SaturationLimit(limit, diffuse=False)
    if signal.role not in ELECTRODE_ROLES or not opposite < 0 < limit:
        return None
    near = (1 - HEADROOM) * limit <= inner <= outer <= limit
    if near and not is_live_under_offset(survey, baseline, limit - opposite):
        return SaturationLimit(inner, diffuse=inner < outer, certain=False)
    if survey.histogram.codes.size == 2 and (inner, outer) == (opposite, limit):
        return SaturationLimit(limit, diffuse=False)
    return None


def is_live_under_offset(survey: Survey, baseline: Baseline, span: int) -> bool:
    """Return whether a channel near the end of its range carries more than noise."""
    noise = MAX_CONVERTER_NOISE * span
    return not baseline.only_noise and survey.histogram.cumulants[1] > noise**2
