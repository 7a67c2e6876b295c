"""Clear the fields that identify a person, and say what else might."""

from datetime import date, timedelta
from pathlib import Path

from ..core.wording import listing
from ..edf import EdfFile, dates, privacy
from ..edf.faults import Draft
from ..edf.fields import Field, Header, decode_text
from .options import Options
from .scrubbing import Identifiers, Scrub, read_subject
from .scrubbing.identifiers import DATE
from .scrubbing.rewriting import annotation_replacer, scrub_annotations, scrub_fields
from .scrubbing.written_dates import evident_dates

#: Enough times to find the annotations, few enough to read.
MAX_LISTED = 5
#: A first time stamp of more than a year counts from a calendar's epoch, and so gives the date.
MAX_FIRST_STAMP_SECONDS = 366 * 86400

_SCRUB = "or replace such text with --scrub (scrub=True)"


def anonymize(draft: Draft, original: Header, options: Options) -> None:
    """Clear the patient and recording fields. The clock time stays: sleep is studied by it."""
    day = options.start.date() if options.start else None
    suffix = ""
    if options.shift_days is not None and (day := _shifted_date(draft, options)):
        suffix = f" {privacy.SHIFTED_MARK}"
    stated = dates.encode_long_date(day) if day else "X"
    values = {
        Field("patient"): _patient_field(original, options.scrub or Scrub()).encode(),
        Field("recording"): f"Startdate {stated} X X X{suffix}".encode(),
        Field("start_date"): dates.encode_date(day or dates.UNKNOWN_DATE),
    }
    reserved, patient = draft.header.get("reserved"), privacy.patient_words(original)
    if options.scrub or privacy.looks_personal(decode_text(reserved), patient):
        values[Field("reserved")] = privacy.format_mark(reserved)
    draft.change(values, "Anonymised, with the date shifted." if suffix else "Anonymised.")


def _patient_field(original: Header, scrub: Scrub) -> str:
    subject = read_subject(original)
    sex = subject.sex if scrub.keep_sex else None
    age = f" {subject.age}yr" if scrub.keep_age and subject.age is not None else ""
    return f"{scrub.pseudonym or 'X'} {sex or 'X'} X X{age}"


def _shifted_date(draft: Draft, options: Options) -> date | None:
    day, days = dates.start_date(draft.header), options.shift_days or 0
    # A file that gets a new pseudonym gets that person's shift, whatever it has had before.
    pseudonym = options.scrub and options.scrub.pseudonym
    is_same_person = not pseudonym or draft.header.get("patient").startswith(
        f"{pseudonym} ".encode()
    )
    if is_same_person and privacy.SHIFTED_MARK.encode() in draft.header.get("recording"):
        draft.report("option-unused", "The date has been shifted before, and is not shifted again.")
        return day
    if day is None or dates.is_unknown_date(day):
        draft.report("option-unused", "There is no date to shift.")
        return None
    # Few readers know the years after 2084, so only a date that is there already may stay there.
    first, last = dates.UNKNOWN_DATE, date(dates.LAST_YEAR, 12, 31)
    if not (first - day).days <= days <= ((last if day <= last else date.max) - day).days:
        raise ValueError(
            f"The shift takes the date of {draft.edf.path} out of the years that EDF holds, "
            f"{first.year} to {last.year}. Choose another."
        )
    return day + timedelta(days=days)


def left_in_file(edf: EdfFile, header: Header, options: Options, known: Identifiers) -> list[str]:
    """Say what may still identify someone in a file that has been given this header."""
    left = []
    if abs(edf.first_stamp) > MAX_FIRST_STAMP_SECONDS:
        left.append("The records' time stamps count from a calendar date, and give the true one.")
    if options.scrub is not None:
        if any(known.find(text) for text in _texts(edf) if options.scrub.allows(text)):
            left.append("An allowed text repeats a name, a code or a date of this recording.")
        return left
    scrub = Scrub(identifiers=known)
    left += _doubted_annotations(edf, scrub)
    places = [
        f"signal {text.place}" for text in scrub_fields(header, scrub, options.labels.values())[1]
    ]
    reserved = header.get("reserved")
    free_text = decode_text(reserved.removeprefix(privacy.format_mark(reserved)))
    if free_text.lower() not in ("", "edf", "reserved"):
        places.append("the file's reserved field")
    if places:
        left.append(
            f"Text that may identify someone or a device stands in: "
            f"{', '.join(dict.fromkeys(places))}. Read it before sharing, {_SCRUB}."
        )
    return left


def left_in_path(path: Path, known: Identifiers) -> list[str]:
    """Say whether the path of an anonymised file repeats a name or a code, or holds a date."""
    folders = " | ".join((*path.parent.parts, path.absolute().parent.name))
    kinds = {"file name": known.find(path.stem), "folder names": known.find(folders)}
    kinds["file name"] |= {DATE} if evident_dates(path.stem) else set()
    found = [f"a {kind} in its {place}" for place in kinds for kind in sorted(kinds[place])]
    return [f"The shared path has {' and '.join(found)}. Rename {path}."] if found else []


def _texts(edf: EdfFile) -> set[str]:
    fields = {text for s in edf.signals for text in (s.label, s.transducer, s.prefilter)}
    return fields | {text for _, _, text in edf.scan.annotations}


def _doubted_annotations(edf: EdfFile, scrub: Scrub) -> list[str]:
    replacement, patient = annotation_replacer(edf, scrub), privacy.patient_words(edf.header)
    personal: list[float] = []
    free: list[float] = []
    for onset, _, text in edf.annotations():
        if replacement(text.encode()) != text.encode():
            is_personal = privacy.looks_personal(text, patient) or scrub.identifiers.find(text)
            (personal if is_personal else free).append(onset)
    doubts = [
        f"at {_times(onsets)} it {how}"
        for onsets, how in (
            (personal, "looks like a name, a date or a personal number"),
            (free, "is neither a stage nor a standard event"),
        )
        if onsets
    ]
    if edf.scan.malformed and not doubts and scrub_annotations(edf, scrub)[0]:
        doubts.append("some of it breaks the syntax, and has no time")
    message = f"Annotation text may still identify someone: {'; '.join(doubts)}."
    return [f"{message} Read it before sharing, {_SCRUB}."] if doubts else []


def _times(onsets: list[float]) -> str:
    times = sorted({round(onset, 2) for onset in onsets})
    return listing([f"{onset:.10g} s" for onset in times], MAX_LISTED)
