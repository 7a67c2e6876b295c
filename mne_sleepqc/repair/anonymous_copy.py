"""Read who a recording is of, and write a copy that does not say so, for any format."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from ..edf import EdfFile, dates, open_edf
from ..edf.faults.layout import describe_missing_end
from ..edf.fields import decode_bytes, to_ascii
from ..edf.units import decode_unit, volts_per_unit
from ..signals.digest import sample_digest
from ..signals.opening import is_meant_as_edf, open_recording, read_with_mne
from . import brainvision
from .amplitudes import INVERTED
from .fixing import fix_to
from .options import Options
from .plan_table import PlanRow, with_rows
from .scrubbing import Identifiers, ReplacedText, Scrub, Subject, read_subject
from .scrubbing.identifiers import parse_subject, recorded_days
from .scrubbing.rewriting import as_listed
from .scrubbing.vocabulary import FILLER, published_event

if TYPE_CHECKING:
    from mne.io import BaseRaw

#: The kinds of marker that BrainVision's own programs write, beside standard words.
_MARKER_KINDS = ("Bad Interval", "DC Correction", "Scanner", "SyncStatus", "Threshold", "Voltage")
_PERSON_IN_COMMENT = re.compile(
    r"^\W{0,4}(?:patient|subject|participant|proband|name|id)[\w ]{0,12}[:=](.*)", re.I | re.M
)


@dataclass(frozen=True, repr=False)
class Identity:
    """What a recording's header and annotations say of its person and itself."""

    subject: Subject
    identifiers: Identifiers
    #: A recorder's default date is replaced by ``UNKNOWN_DATE``; the clock time stays.
    start: datetime | None
    duration: float
    labels: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class AnonymousCopy:
    """What was written. The source's labels and the replaced texts are private."""

    #: The file to open comes first.
    files: Sequence[Path]
    #: The copy's name for each channel of the source.
    labels: dict[str, str]
    replaced: Sequence[ReplacedText]
    #: The texts that the source has of those that the user allowed, as they are listed.
    allowed: frozenset[str]
    warnings: Sequence[str]
    #: How amplitudes were changed, by the copy's name for the channel.
    corrections: dict[str, list[str]]
    #: The suffix of a source that was written in another format, in capitals.
    converted_from: str | None = None

    @property
    def path(self) -> Path:
        """The file to open."""
        return self.files[0]


def read_identity(path: Path) -> Identity:
    """Return the person, the names, codes and dates, and the start that a recording states."""
    if is_meant_as_edf(path):
        edf = open_edf(path)
        labels = tuple(s.label for s in edf.signals if s.samples_per_record and not s.is_annotation)
        seconds = edf.n_records * edf.record_seconds
        found = Identifiers.from_edf(edf)
        return Identity(read_subject(edf.header), found, _undated(edf.start), seconds, labels)
    raw = read_with_mne(path)
    recording = open_recording(raw)
    start, seconds = recording.start, recording.duration
    patient, staff, free = _stated_texts(path, raw)
    found = Identifiers.from_names(f"{patient} | {staff}") | Identifiers.from_free_text(free)
    found |= Identifiers(dates=recorded_days(start, seconds))
    subject = parse_subject(patient, start.date() if start else None)
    return Identity(subject, found, _undated(start), seconds, tuple(raw.ch_names))


def _undated(start: datetime | None) -> datetime | None:
    if start and dates.is_unknown_date(start.date()):
        return datetime.combine(dates.UNKNOWN_DATE, start.timetz())
    return start


def _stated_texts(path: Path, raw: BaseRaw) -> tuple[str, str, str]:
    """Return the patient as EDF+ would state them, others who are named, and all free text."""
    info, person = raw.info, raw.info["subject_info"] or {}
    names = [person.get(f"{part}_name") for part in ("last", "first", "middle")]
    others = [info["experimenter"]]
    free = [info["description"], info["proj_name"], (info["device_info"] or {}).get("serial")]
    free += [text for text in set(raw.annotations.description) if published_event(text) != text]
    if path.suffix.lower() == ".vhdr":
        comment = decode_bytes(path.read_bytes()).partition("[Comment]")[2]
        names += _PERSON_IN_COMMENT.findall(comment)
        # The header keeps the name that its files were recorded under.
        data_file = brainvision.read_sections(path).get("common infos", {}).get("datafile", "")
        others += [PurePath(data_file).stem]
    code = "_".join(str(person.get("his_id") or "X").split())
    sex = {1: "M", 2: "F"}.get(person.get("sex") or 0, "X")
    birth = dates.encode_long_date(person["birthday"]) if person.get("birthday") else "X"
    patient = f"{code} {sex} {birth} {'_'.join(_joined(names, ' ').split()) or 'X'}"
    return patient, _joined(others, " | "), _joined(free, " | ")


def _joined(texts: Iterable[object], separator: str) -> str:
    return separator.join(str(text) for text in texts if text)


def write_anonymous(
    source: Path, stem: Path, scrub: Scrub, *, shift_days: int, rows: Collection[PlanRow] = ()
) -> AnonymousCopy:
    """Write a scrubbed copy at ``stem`` plus its suffix, with a plan's rows carried out.

    EDF, BDF and binary BrainVision files keep their data bytes. Any other format becomes
    BrainVision, and is read back to verify its values. Raises ValueError if a row is stale, or
    the copy would lose samples or still identify someone.
    """
    options = with_rows(Options(anonymize=True, shift_days=shift_days or None, scrub=scrub), rows)
    if is_meant_as_edf(source):
        return _copy_edf(open_edf(source), stem, options, scrub)
    scrub = replace(scrub, identifiers=scrub.identifiers | read_identity(source).identifiers)
    return _copy_other(source, stem, options, scrub)


def _copy_edf(edf: EdfFile, stem: Path, options: Options, scrub: Scrub) -> AnonymousCopy:
    path = Path(f"{stem}.{edf.family.lower()}")
    signals = [signal for signal in edf.signals if not signal.is_annotation]
    # MNE takes nanovolts for volts.
    misread = {
        s.name: "uV" for s in signals if s.gain and options.units.get(s.name, s.unit) == "nV"
    }
    options = replace(options, convert_units={**misread, **options.convert_units})
    changes = fix_to(edf.path, path, options, overwrite=False)
    # The folders above the copy are for the caller to judge.
    if left := [message for message in changes.identifying if str(path) not in message]:
        path.unlink()
        raise ValueError(f"{' '.join(left)} The night cannot be made anonymous as it is.")
    warnings = [text for text in changes.warnings if text not in changes.identifying]
    warnings += [
        f"Not repaired: {_joined((finding.channel, finding.message), ': ')}"
        for finding in changes.remaining
        if finding.severity == "fault" or finding.code == "unit-misread"
    ]
    if missing := describe_missing_end(edf):
        warnings.append(f"{missing} Copy the recording again if you can.")
    warnings += [change.reason for change in changes if change.field == "trailing_bytes"]
    written = open_edf(path).signals
    pairs = [(old, written[old.index]) for old in signals]
    corrections = {
        new.name: _corrections(
            (old.unit, options.units.get(old.name, old.unit), new.unit or old.unit),
            is_inverted=INVERTED in new.transducer + new.prefilter,
        )
        for old, new in pairs
    }
    texts = {text for s in signals for text in (s.label, s.unit, s.transducer, s.prefilter)}
    texts |= {part for *_, text in edf.scan.annotations for part in (text, text.partition("@@")[0])}
    return AnonymousCopy(
        [path],
        {old.name: new.name for old, new in pairs},
        changes.replaced,
        frozenset(as_listed(text) for text in texts if scrub.allows(text)),
        warnings,
        {name: made for name, made in corrections.items() if made},
    )


def _corrections(units: tuple[str, str, str], *, is_inverted: bool) -> list[str]:
    stated, true, final = (decode_unit(unit.encode()) for unit in units)
    made = {
        "inverted": is_inverted,
        f"unit corrected from {stated or 'none'} to {true}": true != stated,
        f"unit converted from {true} to {final}": final != true,
    }
    return [correction for correction, is_made in made.items() if is_made]


def _copy_other(source: Path, stem: Path, options: Options, scrub: Scrub) -> AnonymousCopy:
    raw = read_with_mne(source)
    vision = brainvision.parse_brainvision(source, raw)
    vision = vision or brainvision.convert(raw, open_recording(raw))
    _check_rows(source, raw.ch_names, options)
    renamed = [options.labels.get(name, name) for name in raw.ch_names]
    labels = list(map(to_ascii, scrub.labels(renamed, options.labels.values())))
    texts: set[str] = set()
    replaced: Counter[tuple[str, str]] = Counter()

    def note(text: str, published: str, place: str) -> str:
        texts.add(text)
        if to_ascii(published) != to_ascii(text):
            replaced[text, place] += 1
        return published

    channels, factors = [], []
    corrections: dict[str, list[str]] = {}
    for channel, given, label in zip(vision.channels, renamed, labels, strict=True):
        factor, made = _factor(channel.label, options)
        factors.append(factor)
        corrections |= {label: made} if made else {}
        unit, reference = decode_unit(channel.unit.encode()), channel.reference
        is_kept = scrub.field("unit", unit) == unit
        channels.append(
            channel._replace(
                label=note(given, label, "label"),
                reference=note(reference, scrub.label_part(reference), "label"),
                resolution=channel.resolution * factor,
                unit=note(channel.unit, channel.unit if is_kept else "n/a", "unit"),
            )
        )
    first = next((marker.time for marker in vision.markers if marker.time), None)
    markers = [
        marker._replace(
            kind=note(marker.kind, _marker_text(marker.kind, scrub), "annotation"),
            text=note(marker.text, _marker_text(marker.text, scrub), "annotation"),
            time=marker.time and first and marker.time + _shift(first, options.shift_days),
        )
        for marker in vision.markers
    ]
    files = brainvision.write_brainvision(
        replace(vision, channels=channels, markers=markers), stem, source
    )
    try:
        is_exact = brainvision.verify_values(raw, files[0], factors, source)
    except ValueError:
        for file in files:
            file.unlink()
        raise
    rounded = "Its values were rounded to single precision, by under a tenth of their finest step."
    return AnonymousCopy(
        files,
        dict(zip(raw.ch_names, labels, strict=True)),
        [ReplacedText(*key, count) for key, count in replaced.items() if key[0]],
        frozenset(as_listed(text) for text in texts if scrub.allows(text)),
        [] if is_exact else [rounded],
        corrections,
        None if vision.data_file else source.suffix[1:].upper(),
    )


def _check_rows(source: Path, names: Sequence[str], options: Options) -> None:
    """Refuse a plan's rows unless they fit. Here the digest of the values covers their gain."""
    if absent := sorted(options.required_channels - set(names)):
        raise ValueError(f"{source} has no channel {absent[0]!r}. Correct the plan's row.")
    made_for = {digest.partition(":")[0] for _, digest in options.made_for}
    if made_for and made_for != {sample_digest(source)}:
        raise ValueError(
            f"The plan's rows were made for other samples than {source} has. Run the audit again."
        )


def _factor(name: str, options: Options) -> tuple[float, list[str]]:
    """Return what a plan multiplies a channel by. We show these formats' voltages in uV."""
    unit, is_inverted = decode_unit(options.units.get(name, "uV").encode()), name in options.invert
    volts = volts_per_unit(unit)
    if volts is None:
        raise ValueError(f"The unit of {name!r} can be corrected to a voltage only, not {unit!r}.")
    factor = float(volts * 10**6)
    return -factor if is_inverted else factor, _corrections(
        ("uV", unit, unit), is_inverted=is_inverted
    )


def _marker_text(text: str, scrub: Scrub) -> str:
    published = text if text in _MARKER_KINDS else scrub.event(text)
    return FILLER if published is None else published


def _shift(first: datetime, days: int | None) -> timedelta:
    """Return what is added to every date: the shift, or what makes the first one unknown."""
    if days and not dates.is_unknown_date(first.date()):
        return timedelta(days=days)
    return dates.UNKNOWN_DATE - first.date()
