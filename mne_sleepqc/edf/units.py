"""Physical units as their writers meant them."""

import re
from fractions import Fraction

from .fields import decode_text, to_ascii, without_nuls

#: The micro sign in Shift JIS, in the DOS code pages, and in UTF-8 that was encoded twice.
_FOREIGN_MICRO = re.compile(rb"^(?:\x83\xca|\xe6|\xc3\x82\xc2\xb5)(?=[A-Za-z])")
_SIGNS = str.maketrans({"\u00b0": "deg", "\u00ba": "deg", "\u03a9": "Ohm", "\u2126": "Ohm"})
#: Spellings that can mean one thing only, but that readers take for volts. "MV" is absent
#: because it is the upper case of both "mV" and the micro sign's "uV".
_MICROVOLTS = re.compile(r"(?:u|micro) ?v(?:olts?)?", re.IGNORECASE)
_MILLIVOLTS = re.compile(r"(?:m|[Mm]illi) ?[Vv](?:olts?)?")
#: A voltage whose prefix was lost, or any unit with a character that was.
_GARBLED = re.compile(r"[^A-Za-z0-9]+[Vv]|MV|.*\?.*")
VOLTAGES = ("V", "mV", "uV", "nV")
#: MNE scales only millivolts and microvolts.
MISREAD_VOLTAGES = ("nV", "pV", "kV")
_NANOVOLTS = re.compile(r"n(?:ano)? ?v(?:olts?)?", re.IGNORECASE)


def decode_unit(raw: bytes) -> str:
    """Return a unit in the ASCII spelling of the EDF+ specification."""
    text = decode_text(_FOREIGN_MICRO.sub(b"u", without_nuls(raw)))
    spelled = to_ascii(text.translate(_SIGNS))
    if _MICROVOLTS.fullmatch(spelled):
        return "uV"
    if _MILLIVOLTS.fullmatch(spelled):
        return "mV"
    if _NANOVOLTS.fullmatch(spelled):
        return "nV"
    return (spelled if len(spelled) <= len(raw) else to_ascii(text)).strip()


def volts_per_unit(unit: str) -> Fraction | None:
    """Return the size of a decoded unit in volts, or None if it is not a voltage."""
    return Fraction(1, 1000 ** VOLTAGES.index(unit)) if unit in VOLTAGES else None


def is_garbled(unit: str) -> bool:
    """Return whether a decoded unit has lost a character that cannot be inferred."""
    return _GARBLED.fullmatch(unit) is not None
