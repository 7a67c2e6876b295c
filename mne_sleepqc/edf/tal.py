"""Time-stamped annotation lists (TALs), the content of an EDF+ annotation signal."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from .fields import decode_bytes

#: Twelve digits are 30,000 years; the bound keeps every onset a finite float.
_SECONDS = rb"\d{1,12}(?:\.\d+)?"
#: The first TAL of a record has an empty text, and says when the record starts.
STAMP = re.compile(rb"([+-]%s)\x14\x14" % _SECONDS)
_STRICT_TIMING = re.compile(rb"[+-]%s(?:\x15%s)?" % (_SECONDS, _SECONDS))
_LENIENT_SECONDS = rb"(?:\d{1,12}(?:[.,]\d*)?|[.,]\d+)"
_LENIENT_TIMING = re.compile(rb"([+-]?%s)(?:\x15(%s)?)?" % (_LENIENT_SECONDS, _LENIENT_SECONDS))

#: Recorders that leave out the NUL between two lists put an onset among the texts. One of more than
#: six digits, eleven days, is a text such as a telephone number.
_STRAY_TIMING = re.compile(rb"[+-]\d{1,6}(?:\.\d+)?(?:\x15%s)?" % _SECONDS)

Annotation = tuple[float, float | None, str]


class Tals(NamedTuple):
    """What one annotation signal holds in one record."""

    #: The onset of the first TAL, if its first text is empty.
    stamp: float | None
    annotations: list[Annotation]
    malformed: bool
    not_utf8: bool


def bare_stamps(texts: list[bytes], size: int) -> list[float]:
    """Return the stamp of each record that holds nothing else, and NaN for the others.

    ``texts`` lack the NULs that fill them up to ``size``, of which there must be one.
    """
    return [
        float(match[1]) if match and match.end() < size else math.nan
        for match in map(STAMP.fullmatch, texts)
    ]


def parse_tals(raw: bytes) -> Tals:
    """Read what can be read of any bytes, and say whether they break the specification."""
    used = raw.rstrip(b"\0")
    if not used:
        return Tals(None, [], False, False)
    stamp = None
    annotations: list[Annotation] = []
    malformed = len(used) == len(raw) or b"\0\0" in used
    for position, tal in enumerate(filter(None, used.split(b"\0"))):
        timing, *texts = tal.split(b"\x14")
        times = _decode_timing(timing)
        if times is None or not texts:
            malformed = True
            continue
        malformed |= texts[-1] != b"" or not _STRICT_TIMING.fullmatch(timing)
        if position == 0 and len(texts) > 1 and texts[0] == b"":
            stamp = times[0]
            # Some recorders leave out the NUL between the stamp and the next TAL.
            if len(texts) > 3 and _STRICT_TIMING.fullmatch(texts[1]):
                times, texts = _decode_timing(texts[1]) or times, texts[2:]
        annotations += [(*times, decode_bytes(text)) for text in texts if text]
    return Tals(stamp, annotations, malformed, used.decode(errors="ignore").encode() != used)


def rewrite_texts(raw: bytes, rewrite: Callable[[bytes], bytes]) -> bytes:
    """Return a record's annotations with all but their times and separators rewritten.

    What breaks the syntax counts as text, since nothing else is known of it.
    """
    tals = []
    for tal in raw.split(b"\0"):
        parts = tal.split(b"\x14")
        for position, part in enumerate(parts):
            is_time = _STRAY_TIMING.fullmatch(part) if position else _decode_timing(part)
            if part and not (is_time and position < len(parts) - 1):
                parts[position] = rewrite(part)
        tals.append(b"\x14".join(parts))
    return b"\0".join(tals)


def _decode_timing(timing: bytes) -> tuple[float, float | None] | None:
    match = _LENIENT_TIMING.fullmatch(timing.replace(b",", b"."))
    if match is None:
        return None
    return float(match[1]), float(match[2]) if match[2] else None
