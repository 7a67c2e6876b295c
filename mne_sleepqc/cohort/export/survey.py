"""What a source night says about its person and itself, before anything is written."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from ...batch.discovery import EDF_SUFFIXES
from ...core.errors import FormatError
from ...edf import EdfFile, looks_like_edf, open_edf
from ...edf.dates import UNKNOWN_DATE
from ...edf.fields import decode_text
from ...repair.content import file_digest
from ...repair.scrubbing import Identifiers, Subject, read_subject
from ...repair.scrubbing.written_dates import evident_dates
from ...signals.labels import plain_words
from ...signals.recording import probe_spans
from .key import spelled

#: A patient field or a file name such as "P01" or "Subject 7", in plain words.
NUMBERED_PERSON = re.compile(r"(?:p|pat|patient|s|sub|subj|subject|participant|person|id) ?\d+")
#: A longer patient field is a description, whose words other people's channels may bear.
MAX_NAME_WORDS = 5
_AGE = re.compile(r"\bage ?\d+|\d+ ?(?:yrs?|years?)\b")


class SurveyJob(NamedTuple):
    """A recording, by the source folder and its path there."""

    source: Path
    recording: str
    #: The file's size and times, and its digest when it last had them. None to need no digest.
    known: tuple[str, str] | None


@dataclass(frozen=True, repr=False)
class Survey:
    """It has no ``repr``, since most of it is about a patient."""

    #: Digests of whichever of the code, name, birth date and sex are stated.
    traits: dict[str, str]
    sex: str | None
    age: int | None
    start: datetime | None
    duration: float
    #: Everything that the header and the annotations give away.
    identifiers: Identifiers
    #: The part of that which names the patient.
    names: Identifiers
    labels: frozenset[str]
    #: Digest of a few records, which no change of the header alters.
    samples: str
    #: The file's size and times, and its digest.
    stat: str
    digest: str

    @property
    def day(self) -> date | None:
        """The date of the start, if the header has one."""
        return self.start.date() if self.start and self.start.date() != UNKNOWN_DATE else None


def short_digest(content: str | bytes) -> str:
    """Return a digest that no spreadsheet takes for a number."""
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    return spelled(int.from_bytes(hashlib.sha256(data).digest()), n_pairs=8)


def survey(job: SurveyJob) -> Survey:
    """Read a recording's header and annotations."""
    path = job.source / job.recording
    if path.suffix.lower() not in EDF_SUFFIXES and not looks_like_edf(path):
        raise FormatError(
            f"{path} is neither EDF nor BDF, and only those can be anonymised with their samples "
            "unchanged. Export it from its program as EDF, or leave it out with a table (--pairs)."
        )
    status = path.stat()
    stat = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
    edf = open_edf(path)
    if not edf.n_records or all(s.is_annotation or not s.samples_per_record for s in edf.signals):
        raise FormatError(f"{path} holds no samples. Copy or export the recording again.")
    subject = read_subject(edf.header)
    digest = ""
    if job.known is not None:
        digest = job.known[1] if job.known[0] == stat else file_digest(path)
    is_prose = len((subject.name or "").split()) > MAX_NAME_WORDS
    names = Identifiers.from_names(f"{subject.code or ''} {'' if is_prose else subject.name or ''}")
    return Survey(
        traits=_traits(edf, subject),
        sex=subject.sex,
        age=subject.age,
        start=edf.start,
        duration=edf.n_records * edf.record_seconds,
        identifiers=Identifiers.from_edf(edf),
        names=Identifiers(names.words),
        labels=frozenset(signal.label for signal in edf.signals),
        samples=_probe_digest(edf),
        stat=stat,
        digest=digest,
    )


def _traits(edf: EdfFile, subject: Subject) -> dict[str, str]:
    field = plain_words(decode_text(edf.header.get("patient")))
    code = plain_words(subject.code or "") or (field if NUMBERED_PERSON.fullmatch(field) else "")
    name = subject.name or ""
    for written, _ in evident_dates(name):
        name = name if written.isdigit() else name.replace(written, " ")
    traits = {
        "code": code.replace(" ", ""),
        # Programs differ on whether the surname comes first.
        "name": " ".join(sorted(_AGE.sub(" ", plain_words(name)).split())),
        "birth": str(subject.birth_date or ""),
        "sex": subject.sex or "",
    }
    return {trait: short_digest(value) for trait, value in traits.items() if value}


def _probe_digest(edf: EdfFile) -> str:
    indices = [s.index for s in edf.signals if s.samples_per_record and not s.is_annotation]
    blocks = (edf.read(indices, *span) for span in probe_spans(edf.n_records, 1))
    return short_digest(b"".join(codes.tobytes() for block in blocks for codes in block))
