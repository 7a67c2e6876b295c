"""What a source recording says about its person and itself, before anything is written."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from ...core.errors import FormatError
from ...edf import looks_like_edf, open_edf
from ...edf.dates import is_unknown_date
from ...fileio.bids_paths import signal_files
from ...fileio.tables import decode
from ...repair.anonymous_copy import read_identity
from ...repair.content import file_digest
from ...repair.scrubbing import Identifiers, Subject
from ...signals.digest import sample_digest
from ...signals.recording import probe_spans
from .key import short_digest
from .patients import Patient, read_patient

#: A longer patient field is a description, whose words other people's channels may bear.
MAX_NAME_WORDS = 5
#: A scoring's title lines or attributes lie within its first bytes.
HEAD_BYTES = 8192

_ABOUT_A_PERSON = re.compile(
    r"""(?:patient|subject|first|last|sur|scorer)[ _]?(?:name|id)?["']?[ \t]*[:=>][ \t"']*"""
    r"""([^<>"\r\n\t]*)""",
    re.IGNORECASE,
)


class SurveyJob(NamedTuple):
    """A recording, and the digests of its bytes and its samples when it was last read."""

    path: Path
    known: tuple[str, str]
    #: False where there is no key to compare with, and nothing will be written.
    needs_digests: bool


@dataclass(frozen=True, repr=False)
class Survey:
    """It has no ``repr``, since most of it is about a patient."""

    subject: Subject
    patient: Patient
    start: datetime | None
    duration: float
    #: Everything that the header and the annotations give away.
    identifiers: Identifiers
    #: The part of that which names the patient.
    names: Identifiers
    labels: frozenset[str]
    #: Digests of the file, of its samples, and of the few records that version 1 of the key has.
    digest: str
    samples: str
    probe: str

    @property
    def day(self) -> date | None:
        """The date of the start, if the header has one."""
        return _day_of(self.start)

    @property
    def start_digest(self) -> str:
        """The start as the key has it, if it has a date."""
        return short_digest(str(self.start)) if self.day else ""


def survey(job: SurveyJob) -> Survey:
    """Read a recording's header and annotations, and take its digests."""
    identity = read_identity(job.path)
    if not identity.duration or not identity.labels:
        raise FormatError(f"{job.path} holds no samples. Copy or export the recording again.")
    digest = samples = probe = _probe_digest(job.path) if looks_like_edf(job.path) else ""
    if job.needs_digests or not probe:
        digest = "".join(map(file_digest, filter(Path.is_file, signal_files(job.path))))
        samples = job.known[1] if job.known[0] == digest else sample_digest(job.path)
    subject = identity.subject
    is_prose = len((subject.name or "").split()) > MAX_NAME_WORDS
    names = Identifiers.from_names(f"{subject.code or ''} {'' if is_prose else subject.name or ''}")
    return Survey(
        subject=subject,
        patient=read_patient(subject, _day_of(identity.start)),
        start=identity.start,
        duration=identity.duration,
        identifiers=identity.identifiers,
        names=Identifiers(names.words),
        labels=frozenset(identity.labels),
        digest=digest,
        samples=samples,
        probe=probe,
    )


def _day_of(start: datetime | None) -> date | None:
    return start.date() if start and not is_unknown_date(start.date()) else None


def _probe_digest(path: Path) -> str:
    edf = open_edf(path)
    indices = [s.index for s in edf.signals if s.samples_per_record and not s.is_annotation]
    blocks = (edf.read(indices, *span) for span in probe_spans(edf.n_records, 1))
    return short_digest(b"".join(codes.tobytes() for block in blocks for codes in block))


def scoring_identifiers(path: Path) -> Identifiers:
    """Return the names, codes and dates at the head of a file of stages or events."""
    try:
        if looks_like_edf(path):
            return Identifiers.from_edf(open_edf(path))
        with path.open("rb") as file:
            head = decode(file.read(HEAD_BYTES))
    except FormatError:
        return Identifiers()  # A workbook.
    return Identifiers.from_names(" | ".join(_ABOUT_A_PERSON.findall(head)))
