"""The tag that stores saturation limits in a signal's reserved field: ``SQC1[low:high]seal``.

The limits are codes, so they hold only under the calibration that they were found with. edfio
keeps the field when it requantises a signal; the seal, a digest of the ranges, gives that away.
"""

import base64
import hashlib
import re
from collections.abc import Sequence
from fractions import Fraction

from .header import SIGNAL_FIELDS

TAG_VERSION = 1
#: All the room that two 24-bit limits and BioSemi's "Reserved" leave. One change in 4,096 slips by.
SEAL_LENGTH = 2

Limits = tuple[int | None, int | None]
NO_LIMITS: Limits = (None, None)
#: The digital minimum and maximum, then the physical ones; None for one that is unclear.
Ranges = Sequence[Fraction | None]

_ANY_VERSION = re.compile(rb"SQC(\d+)\[([^\]]*)\]([A-Za-z0-9+/]{%d})?" % SEAL_LENGTH)
_LIMITS = re.compile(rb"(-?\d{1,7})?:(-?\d{1,7})?")


def tag_version(reserved: bytes) -> int | None:
    """Return the version of a field's tag, or None where it has none."""
    match = _ANY_VERSION.search(reserved)
    return int(match[1]) if match else None


def split_tag(reserved: bytes) -> tuple[bytes, bytes]:
    """Return a field's other text, and its tag if that holds nothing but two limits."""
    tag = _ANY_VERSION.search(reserved)
    if tag is None or (int(tag[1]) <= TAG_VERSION and not _LIMITS.fullmatch(tag[2])):
        return reserved, b""
    return reserved[: tag.start()] + reserved[tag.end() :], tag[0]


def decode_tag(reserved: bytes, ranges: Ranges) -> Limits:
    """Return the low and high limits of a field's tag, if it was sealed under these ranges."""
    tag = _ANY_VERSION.search(reserved)
    if tag is None or int(tag[1]) != TAG_VERSION or tag[3] != _seal(ranges):
        return NO_LIMITS
    match = _LIMITS.fullmatch(tag[2])
    if match is None:
        return NO_LIMITS
    low, high = (int(side) if side else None for side in match.groups())
    if low is not None and high is not None and low >= high:
        return NO_LIMITS
    return low, high


def encode_tag(reserved: bytes, limits: Limits, ranges: Ranges) -> bytes | None:
    """Return the field with these limits after the vendor's text, or None if they do not fit.

    No limits leave no tag. A tag of a later version is never replaced.
    """
    if (tag_version(reserved) or 0) > TAG_VERSION:
        return None
    vendor = _ANY_VERSION.sub(b"", reserved).rstrip()
    if limits == NO_LIMITS:
        return vendor
    low, high = ("" if limit is None else limit for limit in limits)
    tag = f"SQC{TAG_VERSION}[{low}:{high}]".encode() + _seal(ranges)
    room = SIGNAL_FIELDS["reserved"] - len(vendor) - len(tag)
    field = vendor + b" " + tag if vendor and room > 0 else vendor + tag
    return field if room >= 0 and decode_tag(field, ranges) == limits else None


def _seal(ranges: Ranges) -> bytes:
    text = " ".join("?" if value is None else str(value) for value in ranges)
    return base64.b64encode(hashlib.sha256(text.encode()).digest())[:SEAL_LENGTH]
