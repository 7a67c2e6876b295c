"""Replace the free text in signal fields and annotations."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

from ...edf import EdfFile
from ...edf.fields import decode_bytes, decode_text, to_ascii
from ...edf.header import Field, Header
from ...edf.signal import ANNOTATION_LABELS
from ...edf.tag import split_tag
from ...edf.tal import rewrite_texts
from ...fileio.escaping import printable
from ..content import Patch
from .identifiers import Identifiers
from .vocabulary import (
    FILLER,
    is_replaced,
    is_standard_annotation,
    standard_part,
    without_frequencies,
)

#: Leaves room in the patient field for the other subfields and the age.
MAX_PSEUDONYM_LENGTH = 64
#: Labels and units name what was measured in words of any kind, so they lose identifiers only.
_NAMING_FIELDS = ("label", "unit")
_FREE_FIELDS = ("transducer", "prefilter", "reserved")


@dataclass(frozen=True, repr=False)
class Scrub:
    """How to scrub one file."""

    #: The patient code to write.
    pseudonym: str | None = None
    keep_sex: bool = False
    keep_age: bool = False
    #: Texts that stay although they are not standard.
    allow: frozenset[str] = frozenset()
    #: Those met elsewhere, as in the file's path or the person's other nights.
    identifiers: Identifiers = field(default_factory=Identifiers)

    def __post_init__(self) -> None:
        form = rf"[!-~]{{1,{MAX_PSEUDONYM_LENGTH}}}"
        if self.pseudonym is not None and not re.fullmatch(form, self.pseudonym):
            raise ValueError(
                f"A pseudonym is 1 to {MAX_PSEUDONYM_LENGTH} ASCII characters without a space, "
                f"not {self.pseudonym!r}."
            )

    def keeps(self, text: str) -> bool:
        """Return whether an annotation's text stays as it is."""
        if not text.strip() or is_replaced(text) or self.allows(text):
            return True
        return is_standard_annotation(text) and not self.identifiers.find(text)

    def allows(self, text: str) -> bool:
        """Return whether the user has allowed a text."""
        return as_listed(text) in self._allowed

    @cached_property
    def _allowed(self) -> frozenset[str]:
        return frozenset(map(as_listed, self.allow))


def as_listed(text: str) -> str:
    """Return a text as the list of replaced texts shows it, on one line."""
    return printable(unicodedata.normalize("NFC", " ".join(text.split())))


class ReplacedText(NamedTuple):
    """A text that scrubbing changed. It may identify someone, so it belongs in no log."""

    text: str
    #: ``"annotation"``, or the name of a signal field.
    place: str
    occurrences: int


def scrub_fields(header: Header, scrub: Scrub) -> tuple[dict[Field, bytes], list[ReplacedText]]:
    """Return the new value of each signal field that holds more than standard words."""
    values, replaced = {}, Counter[tuple[str, str]]()
    for index in range(header.n_signals):
        for name in (*_NAMING_FIELDS, *_FREE_FIELDS):
            raw, tag = header.get(name, index), b""
            if name == "reserved":
                raw, tag = split_tag(raw)
            text = decode_text(raw)
            kept = text if scrub.allows(text) else _kept_part(name, text, scrub.identifiers)
            if to_ascii(kept).split() != to_ascii(text).split():
                values[Field(name, index)] = (to_ascii(kept).encode() + b" " + tag).strip()
                replaced[text, name] += 1
    return values, [ReplacedText(*key, count) for key, count in replaced.items()]


def scrub_annotations(edf: EdfFile, scrub: Scrub) -> tuple[list[Patch], list[ReplacedText]]:
    """Return the patches that replace free text by filler of the same length, and those texts."""
    replacement = annotation_replacer(edf, scrub)
    patches, replaced = [], Counter[str]()

    def rewrite(raw: bytes) -> bytes:
        if (new := replacement(raw)) != raw:
            replaced[decode_bytes(raw)] += 1
        return new

    for index in edf.annotation_indices:
        for record, raw in edf.annotated_records(index):
            used = raw.rstrip(b"\0")
            if (new := rewrite_texts(used, rewrite)) != used:
                patches.append((record * edf.records.record_bytes + edf.records.starts[index], new))
    return sorted(patches), [ReplacedText(t, "annotation", n) for t, n in replaced.items()]


def annotation_replacer(edf: EdfFile, scrub: Scrub) -> Callable[[bytes], bytes]:
    """Return the function that gives what is to stand in the place of an annotation's text."""
    labels = {signal.label for signal in edf.signals}

    @cache
    def replacement(raw: bytes) -> bytes:
        if scrub.keeps(decode_bytes(raw)):
            return raw
        # EDF+ appends a channel after @@. The event stays, whatever becomes of that.
        event, link, channel = raw.partition(b"@@")
        if not (link and event.strip() and scrub.keeps(decode_bytes(event))):
            return FILLER.encode() * len(raw)
        label = decode_bytes(channel).strip()
        if label in labels and not scrub.identifiers.find(label):
            return raw
        return event + link + FILLER.encode() * len(channel)

    return replacement


def _kept_part(name: str, text: str, identifiers: Identifiers) -> str:
    if name in _FREE_FIELDS:
        text = standard_part(text, has_settings=name == "prefilter")
    searched = without_frequencies(text) if name == "prefilter" else text
    if text in ANNOTATION_LABELS or not identifiers.find(searched):
        return text
    kept = text
    for unit in (r"[^\W_]+", r"\S+", r".+"):
        # The least that hides them: a word, else a date with its separators, else everything.
        kept = re.sub(unit, lambda found: "" if identifiers.find(found[0]) else found[0], kept)
    kept = " ".join(kept.split()).strip("-_ ")
    return kept or (FILLER if name == "label" else "")
