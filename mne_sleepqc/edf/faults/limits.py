"""Hold each signal's limits against its samples, and move them within 8 characters each."""

import math
from fractions import Fraction

import numpy as np

from ..fields import NUMBER_WIDTH, Field, Header, decode_number, encode_number
from ..signal import LIMIT_FIELDS, Calibration, EdfSignal, calibrate, read_limits
from .draft import Draft
from .layout import plus_mark

_BLANK_IN_ANNOTATIONS = ("transducer", "unit", "prefilter", "reserved")
_NO_ROOM = " Eight characters cannot hold the physical limit that would fix this."

#: No sample's physical value may move further, in codes. It is a third of the quantisation
#: noise, and a reader that rounds back to codes gets the same ones.
MAX_ERROR_CODES = 0.1
#: How many codes are tried as a limit, in search of one whose physical value can be written:
#: first the few that nearly always hold one, then as many as 16 bits have.
SEARCH_CODES = (64, 1 << 16)


def check_limits(draft: Draft, signal: EdfSignal, extremes: tuple[int, int] | None) -> None:
    """Check one signal. ``extremes`` is None where its samples are absent or were not read."""
    if signal.is_annotation:
        _check_annotation_signal(draft, signal)
    elif signal.calibration is None:
        _check_unknown_gain(draft, signal, extremes)
    else:
        _check_order(draft, signal.index)
        _check_range(draft, signal, signal.calibration, extremes)


def _fields(index: int, values: list[bytes]) -> dict[Field, bytes]:
    return {Field(name, index): value for name, value in zip(LIMIT_FIELDS, values, strict=True)}


def _check_annotation_signal(draft: Draft, signal: EdfSignal) -> None:
    index, (lowest, highest) = signal.index, draft.edf.code_range
    low, high, bottom, top = read_limits(draft.header, index)
    values = {}
    if bottom is None or top is None or bottom == top or low != lowest or high != highest:
        values = _fields(index, [b"%d" % lowest, b"%d" % highest, b"-1", b"1"])
    if mark := plus_mark(draft):
        label = draft.header.get("reserved")[:3] + b" Annotations "
        if draft.header.get("label", index) != label:
            values[Field("label", index)] = label
        filled = (name for name in _BLANK_IN_ANNOTATIONS if draft.header.get(name, index).strip())
        values |= {Field(name, index): b"" for name in filled}
    if values and (mark or signal.calibration is None):
        message = (
            "The annotation signal's label or limits break EDF+, or another field is not blank."
        )
        draft.repair("annotation-signal-invalid", message, values)


def _check_unknown_gain(draft: Draft, signal: EdfSignal, extremes: tuple[int, int] | None) -> None:
    low, high, bottom, top = read_limits(draft.header, signal.index)
    if low is None or high is None or bottom is None or top is None:
        message = "A digital or physical limit is not a number, so the gain is unknown."
        draft.report("gain-unknown", message, signal.index)
        return
    kind = "physical" if bottom == top else "digital"
    message = f"The {kind} minimum equals the maximum, so the gain is unknown."
    is_constant = extremes is not None and extremes[0] == extremes[1]
    # The header gives a constant its value if all codes have one value, or if it is the one code.
    if extremes and is_constant and (bottom == top or extremes[0] == low):
        values = _calibrate_constant(draft, signal, extremes[0], bottom)
        if values:
            message += " The signal is constant, so any gain that keeps its value will do."
            draft.repair("gain-unknown", message, values)
            return
    draft.report("gain-unknown", message, signal.index)


def _calibrate_constant(
    draft: Draft, signal: EdfSignal, code: int, value: Fraction
) -> dict[Field, bytes] | None:
    """Return limits with a gain of 1 under which ``code`` has exactly ``value``."""
    lowest, highest = draft.edf.code_range
    for low, high in (signal.digital_range or (0, 0), (code - 1, code + 1), (code, code + 1)):
        low, high = max(low, lowest), min(high, highest)
        exact = [value + limit - code for limit in (low, high)]
        bottom, top = map(encode_number, exact)
        if not (bottom and top and low <= code <= high and low < high):
            continue
        if [Fraction(bottom.decode()), Fraction(top.decode())] == exact:
            return _fields(signal.index, [b"%d" % low, b"%d" % high, bottom, top])
    return None


def _check_order(draft: Draft, index: int) -> None:
    low, high, _, _ = read_limits(draft.header, index)
    if low is not None and high is not None and low > high:
        old = [draft.header.get(name, index) for name in LIMIT_FIELDS]
        message = "The digital minimum lies above the maximum; swapping both pairs keeps the gain."
        values = _fields(index, [old[1], old[0], old[3], old[2]])
        draft.repair("digital-range-reversed", message, values)


def _check_range(
    draft: Draft, signal: EdfSignal, calibration: Calibration, extremes: tuple[int, int] | None
) -> None:
    index, (lowest, highest) = signal.index, draft.edf.code_range
    low, high, _, _ = read_limits(draft.header, index)
    assert low is not None
    assert high is not None
    valid = (min(max(math.floor(low), lowest), highest), max(min(math.ceil(high), highest), lowest))
    samples = extremes or valid
    target = list(valid)
    problems = {}
    if valid[0] != low or valid[1] != high:
        problems["digital-range-invalid"] = (
            f"The digital range {float(low):.8g} to {float(high):.8g} is not made of whole "
            f"{8 * draft.edf.sample_bytes}-bit codes."
        )
    for side, (limit, edge, outward) in enumerate([(low, lowest, -1), (high, highest, 1)]):
        beyond = (samples[side] - valid[side]) * outward > 0
        if beyond and signal.stored_limits[side] == limit:
            message = f"Saturated samples lie beyond the digital limit {limit}, as its tag intends."
            draft.report("range-narrowed", message, index)
        elif beyond:
            # A constant that lay on the new limit would pass for a channel stuck at a rail.
            margin = outward if samples[0] == samples[1] != edge else 0
            target[side] = writable_limit(calibration, samples[side] + margin, edge)
            problems["samples-outside-range"] = (
                f"Samples reach from {samples[0]} to {samples[1]}, outside the digital range "
                f"{valid[0]} to {valid[1]}."
            )
        elif valid[side] != limit:
            # Inwards from the edge of the sample width, or outwards from a fraction.
            worst = samples[side] if valid[side] == edge else edge
            target[side] = writable_limit(calibration, valid[side], worst)
    if not problems:
        return
    values = move_limits(draft.header, index, calibration, (target[0], target[1]), samples)
    if values is not None:
        draft.change(values, " ".join(problems.values()))
    for code, message in problems.items():
        repaired = values is not None
        draft.report(code, message if repaired else message + _NO_ROOM, index, repaired=repaired)


def move_limits(
    header: Header,
    index: int,
    calibration: Calibration,
    target: tuple[int, int],
    samples: tuple[int, int],
) -> dict[Field, bytes] | None:
    """Return the fields that give a signal the digital range ``target``.

    None where that would move a value between the codes ``samples`` too far from ``calibration``.
    A side that is already in place keeps its bytes.
    """
    low, high = target
    if low >= high:
        return None
    limits = read_limits(header, index)
    values: dict[Field, bytes] = {}
    for side, code in enumerate(target):
        if code == limits[side]:
            continue
        physical = encode_number(calibration.physical(code))
        if physical is None:
            return None
        limits[side], limits[side + 2] = Fraction(code), decode_number(physical)
        values[Field(LIMIT_FIELDS[side], index)] = b"%d" % code
        values[Field(LIMIT_FIELDS[side + 2], index)] = physical
    moved = calibrate(limits)
    if moved is None or calibration.error(moved, samples) > MAX_ERROR_CODES:
        return None
    return values


def writable_limit(calibration: Calibration, best: int, worst: int) -> int:
    """Return the code from ``best`` towards ``worst`` whose physical value first fits 8 characters.

    ``best`` itself where none does.
    """
    gain, step = float(calibration.gain), 1 if worst >= best else -1
    for reach in SEARCH_CODES:
        codes = best + step * np.arange(min(abs(worst - best) + 1, reach))
        values = codes * gain + float(calibration.offset)
        whole_digits = np.floor(np.log10(np.maximum(np.abs(values), 1))) + 1
        scale = 10 ** np.maximum(NUMBER_WIDTH - (values < 0) - whole_digits - 1, 0)
        errors = np.abs(np.round(values * scale) / scale - values)
        # Just inside the bound, so that the exact arithmetic which follows agrees.
        fits = (errors < 0.999 * MAX_ERROR_CODES * abs(gain)) & (
            whole_digits + (values < 0) <= NUMBER_WIDTH
        )
        if fits.any():
            return int(codes[np.argmax(fits)])
    return best
