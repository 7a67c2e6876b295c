"""Lengths of time, shares, counts and lists as a reader wants them."""

from collections.abc import Sequence


def duration(seconds: float) -> str:
    """Return a length of time in its two largest units, such as ``7 h 12 min``."""
    if seconds < 59.5:
        return f"{seconds:.2g} s"
    whole = round(seconds)
    if whole < 3600:
        return f"{whole // 60} min {whole % 60} s".removesuffix(" 0 s")
    return f"{whole // 3600} h {whole % 3600 // 60} min".removesuffix(" 0 min")


def percent(share: float) -> str:
    """Return a fraction, never rounding a little to nothing or nearly all to all."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1 - 1e-9:
        return ">99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def count(n: int, noun: str) -> str:
    """Return a number with its noun, such as ``1 channel`` or ``3 advisories``."""
    plural = f"{noun[:-1]}ies" if noun.endswith("ry") else f"{noun}s"
    return f"{n:,} {noun if n == 1 else plural}"


def listing(names: Sequence[str], most: int = 6) -> str:
    """Return the first few names, and how many more there are."""
    if len(names) <= most + 1:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most} more"
