"""Search a written file for the names, codes and dates of its source."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...edf import EdfFile, dates, looks_like_edf, open_edf
from ...edf.fields import decode_bytes
from ...edf.records import rewrite_texts
from ...edf.signal import split_tag
from ..content import read_chunks
from .identifiers import DATE, NAME, Identifiers
from .vocabulary import without_filters

#: A night of random bytes holds a given word of five letters once in 200 nights, and one of six
#: once in 20,000.
MIN_LENGTH_IN_SAMPLES = 6
#: A signal that lingers at the height of digits or letters spells far more. So a shorter text than
#: this is chance where so many samples beside it lie at its height, and are no text themselves.
CERTAIN_LENGTH, NEIGHBOR_SAMPLES = 9, 8

_TEXT_FIELDS = ("version", "patient", "recording", "label", "transducer", "unit", "prefilter")
#: Times, sample numbers and limits, which equal a short numeric code by chance. They stand alone.
_MEASUREMENT = re.compile(
    r"(?<![\w./-])(?<!\w )(?<![a-z], )-?(?:\d+\.\d+(?:e[-+]?\d+)?|\d{1,6})(?![\w./-]| \w)"
)
#: BrainVision's first line, the names of its sections and entries, and its table's headings.
_VISION_SYNTAX = re.compile(
    r"^(?:Brain Vision Data.*|\[[A-Za-z ]+\]$|#.*|\w+=(?:UTF-8|[A-Z_]+(?:_\d\d)?$)?)", re.MULTILINE
)
#: A marker's position, size and channel, and the day of its time stamp.
_MARKER_NUMBERS = re.compile(r",\d+,\d+,-?\d+(?:,(\d{8})\d{12})?$", re.MULTILINE)
_JSON_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})|\\[nrt]")


def search_file(path: Path, identifiers: Identifiers) -> list[str]:
    """Return what was found and where, such as ``"a date in the annotations"``, never the text.

    A file that is not EDF, BDF or BrainVision's samples is read as text.
    """
    if looks_like_edf(path):
        hits = _search_edf(open_edf(path), identifiers)
    elif path.suffix == ".eeg":
        hits = ((kind, "samples") for kind in _search_samples(path, 0, 2, identifiers))
    else:
        text = decode_bytes(path.read_bytes())
        if path.suffix in (".vhdr", ".vmrk"):
            text = _MARKER_NUMBERS.sub(r" \1", _VISION_SYNTAX.sub(" ", text))
        text = _JSON_ESCAPE.sub(lambda found: chr(int(found[1] or "20", 16)), text)
        hits = ((kind, "text") for kind in identifiers.find(_MEASUREMENT.sub(" ", text)))
    return sorted({f"a {kind} in the {place}" for kind, place in hits})


def _search_edf(edf: EdfFile, identifiers: Identifiers) -> Iterator[tuple[str, str]]:
    texts: dict[str, set[bytes]] = {"annotations": set()}
    for field in edf.header.fields():
        if field.name in (*_TEXT_FIELDS, "reserved"):
            raw, _ = split_tag(edf.header.get(*field))
            texts.setdefault(f"{field.name} field", set()).add(raw)

    def collect(raw: bytes) -> bytes:
        texts["annotations"].add(raw)
        return raw

    for index in edf.annotation_indices:
        for _, raw in edf.annotated_records(index):
            rewrite_texts(raw.rstrip(b"\0"), collect)
    for place, found in texts.items():
        text = "\n".join(map(decode_bytes, found))
        if place == "prefilter field":
            text = without_filters(text)
        yield from ((kind, place) for kind in identifiers.find(text))
    if dates.start_date(edf.header) in identifiers.dates:
        yield DATE, "start date field"
    in_samples = _search_samples(edf.path, len(edf.header.data), edf.sample_bytes, identifiers)
    yield from ((kind, "data records") for kind in in_samples)


def _search_samples(path: Path, offset: int, width: int, identifiers: Identifiers) -> set[str]:
    """Look for text among the samples, where some recorders leave it."""
    spellings = dict.fromkeys(identifiers.words, NAME)
    for day in identifiers.dates:
        forms = (f"{day:%Y-%m-%d}", f"{day:%Y%m%d}", f"{day:%d.%m.%Y}", f"{day:%m/%d/%Y}")
        spellings |= dict.fromkeys((*forms, dates.encode_long_date(day).lower()), DATE)
    needles = {
        text.encode(): kind
        for text, kind in spellings.items()
        if text.isascii() and len(text) >= MIN_LENGTH_IN_SAMPLES and not _is_smooth(text.encode())
    }
    found, tail, longest = set(), b"", max(map(len, needles), default=0)
    n_read = 0
    for chunk in read_chunks(path, offset) if needles else ():
        # From a sample's first byte.
        data = (tail + chunk)[(len(tail) - n_read) % width :]
        text = _printable_runs(data).lower()
        found |= {k for n, k in needles.items() if n in text and _stands_out(n, data, width)}
        tail, n_read = data[-longest - NEIGHBOR_SAMPLES * width :], n_read + len(chunk)
    return found


def _stands_out(needle: bytes, data: bytes, width: int) -> bool:
    """Return whether a text is somewhere more than a signal that passes through its letters."""
    if len(needle) >= CERTAIN_LENGTH:
        return True
    samples = np.frombuffer(data, np.uint8, len(data) // width * width).reshape(-1, width)
    for hit in re.finditer(re.escape(needle), data, re.IGNORECASE):
        first, stop = hit.start() // width, hit.end() // width
        levels = samples[first:stop, -1].astype(int)
        reach = np.ptp(levels) + 2
        before = samples[max(first - NEIGHBOR_SAMPLES, 0) : first]
        if not any(
            len(side) == NEIGHBOR_SAMPLES
            and not ((side >= ord(" ")) & (side <= ord("~"))).all()
            and levels.min() - reach <= side[:, -1].min()
            and side[:, -1].max() <= levels.max() + reach
            for side in (before, samples[stop + 1 : stop + 1 + NEIGHBOR_SAMPLES])
        ):
            return True
    return False


def _is_smooth(needle: bytes) -> bool:
    """Return whether every other byte barely changes, as the high bytes of a slow signal do."""
    return any(all(abs(a - b) <= 1 for a, b in pairwise(needle[at::2])) for at in (0, 1))


def _printable_runs(chunk: bytes) -> bytes:
    """Return the runs of printable ASCII that are long enough, each with the byte that ends it."""
    data = np.frombuffer(chunk + bytes(MIN_LENGTH_IN_SAMPLES), np.uint8)
    is_printable = data - np.uint8(32) < 95
    starts = is_printable[: len(chunk)].copy()
    for shift in range(1, MIN_LENGTH_IN_SAMPLES):
        starts &= is_printable[shift : shift + len(chunk)]
    is_kept = np.zeros(len(data), bool)
    for shift in range(MIN_LENGTH_IN_SAMPLES + 1):
        is_kept[shift : shift + len(chunk)] |= starts
    return data[is_kept].tobytes()
