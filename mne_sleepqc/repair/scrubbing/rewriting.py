"""Replace signal fields and annotations by what may be published, and list what is withheld."""

import dataclasses
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

from ...core.errors import FormatError
from ...edf import EdfFile
from ...edf.fields import (
    SIGNAL_FIELDS,
    Field,
    Header,
    decode_bytes,
    decode_number,
    decode_text,
    to_ascii,
)
from ...edf.records import rewrite_texts
from ...edf.signal import ANNOTATION_LABELS, LIMIT_FIELDS, split_tag
from ...edf.units import decode_unit
from ...fileio.escaping import printable
from ...fileio.tables import check_version, is_yes, read_sheet, write_sheet, write_version
from ...signals.labels import role_from_label
from ..content import Patch
from .identifiers import Identifiers
from .vocabulary import (
    FILLER,
    OWN_NOTE,
    is_known_label,
    is_replaced,
    known_part_of_label,
    published_description,
    published_event,
    published_prefilter,
    published_unit,
    without_filters,
)

#: Leaves room in the patient field for the other subfields and the age.
MAX_PSEUDONYM_LENGTH = 64
#: How a neutral label starts, so that the channel keeps its role.
_ROLE_NAMES = {
    **{role: role.upper() for role in ("eeg", "eog", "emg", "ecg")},
    **{"respiration": "Resp", "spo2": "SpO2", "stepwise": "Status", "analog": "Aux"},
}
#: A table would take a label that starts like this for a formula, or for no value.
_MISREAD_IN_TABLES = re.compile(r"""[=+\-@"']|n/a$""")
_PUBLISHED = {
    "transducer": published_description,
    "unit": published_unit,
    "prefilter": published_prefilter,
    "reserved": published_description,
}

FORMAT = "mne-sleepqc-replaced-texts"
VERSION = 1
_COLUMNS = ("text", "place", "count", "allow")
#: The texts may name people.
_OWNER_ONLY = 0o600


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
    identifiers: Identifiers = dataclasses.field(default_factory=Identifiers)

    def __post_init__(self) -> None:
        form = rf"[!-~]{{1,{MAX_PSEUDONYM_LENGTH}}}"
        if self.pseudonym is not None and not re.fullmatch(form, self.pseudonym):
            raise ValueError(
                f"A pseudonym is 1 to {MAX_PSEUDONYM_LENGTH} ASCII characters without a space, "
                f"not {self.pseudonym!r}."
            )

    def event(self, text: str) -> str | None:
        """Return what may be published of an annotation's text, or None if it is withheld."""
        if not text.strip() or is_replaced(text) or self.allows(text):
            return text
        published = published_event(text)
        return None if published is None or self.identifiers.find(published) else published

    def labels(self, labels: Sequence[str], given: Collection[str] = ()) -> list[str]:
        """Return the label to publish for each channel. Those ``given`` count as known words.

        A label with unknown words keeps those that say what the channel is. If that leaves none,
        or another channel's label, the channel's position stands in for the rest.
        """
        kept = [self.label_part(label, is_given=label in given) for label in labels]
        counts, last_words = Counter(kept), {part.rpartition(" ")[2] for part in kept}
        for index, (label, part) in enumerate(zip(labels, kept, strict=True)):
            if not part or (part != label and counts[part] > 1):
                numbers = (f"ch{index + 1 + n * len(labels)}" for n in itertools.count())
                number = next(n for n in numbers if n not in last_words)
                role = _ROLE_NAMES.get(role_from_label(label) or "", "")
                fits = part and len(f"{part} {number}") <= SIGNAL_FIELDS["label"]
                kept[index] = f"{part if fits else role} {number}".strip()
            elif _MISREAD_IN_TABLES.match(part):
                kept[index] = f"_{part}"[: max(len(part), SIGNAL_FIELDS["label"])]
        return kept

    def label_part(self, label: str, *, is_given: bool = False) -> str:
        """Return what may be published of a label, which may be nothing."""
        if label in ANNOTATION_LABELS or self.allows(label):
            return label
        if (is_given or is_known_label(label)) and not self.identifiers.find(label):
            return label
        words = known_part_of_label(label).split()
        part = " ".join(word for word in words if not self.identifiers.find(word))
        # "C3" alone would pass the contact quality of C3 off as EEG.
        is_same = role_from_label(part) == role_from_label(label)
        return part if is_same and not self.identifiers.find(part) else ""

    def field(self, name: str, text: str) -> str:
        """Return what may be published of a transducer, unit, prefilter or reserved field."""
        if self.allows(text):
            return text
        published = _PUBLISHED[name](text)
        searched = without_filters(published) if name == "prefilter" else published
        return " ".join(OWN_NOTE.findall(text)) if self.identifiers.find(searched) else published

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


def scrub_fields(
    header: Header, scrub: Scrub, given_labels: Collection[str] = ()
) -> tuple[dict[Field, bytes], list[ReplacedText]]:
    """Return the new value of each signal field that may not be published as it is."""
    values, replaced = {}, Counter[tuple[str, str]]()
    labels = [decode_text(header.get("label", index)) for index in range(header.n_signals)]
    for index, label in enumerate(scrub.labels(labels, given_labels)):
        for name in ("label", *_PUBLISHED):
            raw, tag = header.get(name, index), b""
            if name == "reserved":
                raw, tag = split_tag(raw)
            text = decode_unit(raw) if name == "unit" else decode_text(raw)
            kept = label if name == "label" else scrub.field(name, text)
            if to_ascii(kept).split() != to_ascii(text).split():
                values[Field(name, index)] = (to_ascii(kept).encode() + b" " + tag).strip()
                replaced[text, name] += 1
        for limit in (Field(name, index) for name in LIMIT_FIELDS):
            if decode_number(header.get(*limit)) is None and header.get(*limit).strip():
                values[limit] = b""
    return values, [ReplacedText(*key, count) for key, count in replaced.items() if key[0]]


def scrub_annotations(edf: EdfFile, scrub: Scrub) -> tuple[list[Patch], list[ReplacedText]]:
    """Return the patches that withhold free text, each record at its length, and those texts."""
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
                start = record * edf.records.record_bytes + edf.records.starts[index]
                patches.append((start, new.ljust(len(used), b"\0")))
    return sorted(patches), [ReplacedText(t, "annotation", n) for t, n in replaced.items()]


def annotation_replacer(edf: EdfFile, scrub: Scrub) -> Callable[[bytes], bytes]:
    """Return the function that gives what is to stand in the place of an annotation's text."""
    labels = [signal.label for signal in edf.signals]
    unchanged = {old for old, new in zip(labels, scrub.labels(labels), strict=True) if old == new}

    def published(raw: bytes) -> bytes | None:
        text = decode_bytes(raw)
        kept = scrub.event(text)
        return None if kept is None else raw if kept == text else kept.encode()

    @cache
    def replacement(raw: bytes) -> bytes:
        # EDF+ appends a channel after @@. The event stays, whatever becomes of that.
        event, link, channel = raw.partition(b"@@")
        if scrub.allows(decode_bytes(raw)):
            return raw
        if (kept := published(event)) is None or (link and not event.strip()):
            return FILLER.encode() * len(raw)
        label = decode_bytes(channel).strip()
        is_known = label in unchanged or (is_known_label(label) and scrub.event(label) == label)
        return kept + link + (channel if is_known else FILLER.encode() * len(channel))

    return replacement


def read_allowed(path: Path) -> frozenset[str]:
    """Return the texts whose ``allow`` is yes; none if there is no list yet."""
    return frozenset(row["text"] for row in _read(path).values() if row["allow"] == "yes")


def write_replaced(
    path: Path, replaced: Iterable[ReplacedText], *, allowed: Iterable[str] = ()
) -> None:
    """Add texts to the list, most frequent first. Earlier rows, answers and added columns stay.

    The texts in ``allowed`` that the list lacks are added with a yes.
    """
    rows, counts = _read(path), Counter[tuple[str, str]]()
    for text in set(map(as_listed, allowed)) - {text for text, _ in rows}:
        rows[text, "annotation"] = {
            "text": text,
            "place": "annotation",
            "count": "0",
            "allow": "yes",
        }
    for text, place, occurrences in replaced:
        counts[as_listed(text), place] += occurrences
    for (text, place), count in counts.items():
        row = rows.setdefault((text, place), {"text": text, "place": place, "allow": "no"})
        row["count"] = str(count)
    columns = list(dict.fromkeys([*_COLUMNS, *(name for row in rows.values() for name in row)]))
    ordered = (rows[key] for key in sorted(rows, key=lambda key: (-int(rows[key]["count"]), key)))
    cells = ([int(row[c]) if c == "count" else row.get(c, "") for c in columns] for row in ordered)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_sheet(path, columns, cells, mode=_OWNER_ONLY)
    write_version(path, FORMAT, VERSION)


def _read(path: Path) -> dict[tuple[str, str], dict[str, str]]:
    if not path.exists():
        return {}
    check_version(path, FORMAT, VERSION)
    rows = {}
    for line, row in read_sheet(path, ("text", "allow"), optional=_COLUMNS, others=True):
        try:
            row["allow"] = "yes" if is_yes(row["allow"], "allow") else "no"
        except ValueError as error:
            raise FormatError(f"{path}, line {line}: {error}") from None
        row["text"] = as_listed(row["text"])
        row["count"] = row["count"] if row["count"].isdecimal() else "0"
        rows[row["text"], row["place"] or "annotation"] = row
    return rows
