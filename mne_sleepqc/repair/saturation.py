"""Store a channel's rails: in its digital range where that is harmless, otherwise in the tag."""

from ..edf import EdfSignal
from ..edf.faults import Draft
from ..edf.faults.limits import MAX_ERROR_CODES, move_limits
from ..edf.fields import Field, Header, decode_integer
from ..edf.signal import LIMIT_FIELDS, Calibration, calibrate, read_limits
from ..fileio.escaping import readable, shell_words
from ..quality.channel_data import Channel, Rail

SIDES = ("low", "high")
_RANGE_FAULTS = ("digital-range-invalid", "samples-outside-range")
_NO_ROOM = f"8 characters cannot hold its physical value within {MAX_ERROR_CODES} of a code"


def store_rails(draft: Draft, signal: EdfSignal, channel: Channel, *, narrow_diffuse: bool) -> bool:
    """Draft one signal's limits, and return whether the range now leaves out samples that it held.

    A limit that is in the tag stays there, so that an excerpt keeps what its night showed.
    """
    if channel.minimum is None or channel.maximum is None:
        return False
    samples = (channel.minimum, channel.maximum)
    lowest, highest = draft.edf.code_range
    rails, uncertain = {}, {}
    for side, rail in enumerate((channel.low, channel.high)):
        if rail is not None and not rail.certain:
            uncertain[side] = rail
        elif rail is not None and lowest <= rail.limit <= highest:
            rails[side] = rail
        elif rail is not None:
            message = f"The rail {rail.limit} is not a code from {lowest} to {highest}."
            draft.report("option-unused", message, signal.index)
    _report_uncertain(draft, signal, uncertain)
    obstacles = {
        side: obstacle
        for side, rail in rails.items()
        if (obstacle := _obstacle(signal, side, rail, samples, narrow_diffuse))
    }
    wanted = {side: rail.limit for side, rail in rails.items() if side not in obstacles}
    moved, values = _move_most(draft, signal, wanted, samples)
    obstacles |= dict.fromkeys(wanted.keys() - moved.keys(), _NO_ROOM)
    # The tag marks samples beyond the range as intended, so that no later repair widens it again.
    cut = [side for side in moved if _is_passed(side, moved[side], samples)]
    outdated = [side for side in moved if signal.stored_limits[side] is not None]
    obstacles |= dict.fromkeys([*outdated, *cut], "the range ends there too")
    tagged = {side: (rails[side].limit, why) for side, why in obstacles.items()}
    if not _store_tag(draft, signal, tagged):
        moved = {} if cut else moved
    for side, limit in moved.items():
        names = LIMIT_FIELDS[side], LIMIT_FIELDS[side + 2]
        own = {field: value for field, value in values.items() if field.name in names}
        draft.change(own, f"The channel saturates at code {limit}; gain and offset stay.")
    return any(side in moved and Field(LIMIT_FIELDS[side], signal.index) in values for side in cut)


def _report_uncertain(draft: Draft, signal: EdfSignal, rails: dict[int, Rail]) -> None:
    """List the rails that are not stored, with the option that confirms them."""
    stated = signal.digital_range or (None, None)
    rails = {side: rail for side, rail in rails.items() if rail.limit != stated[side]}
    if not rails:
        return
    limits = " and ".join(
        f"a {SIDES[side]} limit at code {rail.limit}"
        + ("" if rail.physical is None else f" ({f'{rail.physical:.5g} {signal.unit}'.strip()})")
        for side, rail in rails.items()
    )
    sides = ":".join(str(rails[side].limit) if side in rails else "auto" for side in (0, 1))
    option = shell_words([f"{readable(signal.name)}={sides}"])
    draft.report(
        "rail-uncertain",
        f"The samples suggest {limits}, but could have arisen without saturation.",
        signal.index,
        remedy=f"If the plots of `mne-sleepqc report` confirm it, store it with --rail={option}.",
    )


def _is_passed(side: int, limit: int, samples: tuple[int, int]) -> bool:
    return samples[1] > limit if side else samples[0] < limit


def _obstacle(
    signal: EdfSignal, side: int, rail: Rail, samples: tuple[int, int], narrow_diffuse: bool
) -> str | None:
    """Return why a rail must stay out of the digital range, if it must."""
    if signal.calibration is None:
        return "the gain is unknown"
    if narrow_diffuse:
        return None
    if rail.diffuse:
        return "it is diffuse"
    if _is_passed(side, rail.limit, samples):
        return "samples lie beyond it"
    return "it was there already" if signal.stored_limits[side] == rail.limit else None


def _move_most(
    draft: Draft, signal: EdfSignal, wanted: dict[int, int], samples: tuple[int, int]
) -> tuple[dict[int, int], dict[Field, bytes]]:
    """Return as many of the wanted limits as the range can take, and the fields that hold them."""
    low, high = (decode_integer(draft.header.get(name, signal.index)) for name in LIMIT_FIELDS[:2])
    # A range that could not be repaired stays whole, or a second run might fix it differently.
    is_faulty = any(f.channel == signal.name and f.code in _RANGE_FAULTS for f in draft.remaining)
    if signal.calibration is None or low is None or high is None or is_faulty:
        return {}, {}

    def move(
        header: Header, limits: dict[int, int], line: Calibration
    ) -> dict[Field, bytes] | None:
        target = limits.get(0, low), limits.get(1, high)
        return move_limits(header, signal.index, line, target, samples)

    if (values := move(draft.header, wanted, signal.calibration)) is not None:
        return wanted, values
    for side, limit in wanted.items():
        if (values := move(draft.header, {side: limit}, signal.calibration)) is None:
            continue
        # Its rounding must not let a second run move the other side, for the errors would add up.
        header = draft.header.replace(values)
        line = calibrate(read_limits(header, signal.index))
        if line and move(header, wanted, line) is None:
            return {side: limit}, values
    return {}, {}


def _store_tag(draft: Draft, signal: EdfSignal, rails: dict[int, tuple[int, str]]) -> bool:
    """Put rails into the tag, each with the reason why. Return False if there is no room."""
    low, high = (rails[side][0] if side in rails else signal.stored_limits[side] for side in (0, 1))
    if (low, high) == signal.stored_limits:
        return True
    limits = "; ".join(
        f"the {SIDES[side]} limit {limit}, as {why}"
        for side, (limit, why) in sorted(rails.items())
        if limit != signal.stored_limits[side]
    )
    if draft.set_tag(signal.index, (low, high), f"The tag holds {limits}."):
        return True
    message = f"The reserved field cannot take the tag that should hold {limits}."
    draft.report("limits-not-stored", message, signal.index)
    return False
