"""Stages in an EDF file: as EDF+ annotations, or as a signal."""

import re

import numpy as np

from ...core.errors import FormatError
from ...edf import EdfFile, EdfSignal
from ...signals.timebase import TimeBase
from .document import Document
from .entries import Entry, Scoring, require_few_epochs
from .labels import NUMBERED, key_of, label_of_name
from .options import ReadOptions, option
from .to_epochs import has_stages

#: Section 2.3 of EDF+ fixes these for a hypnogram that is stored as a signal.
EDF_PLUS_CODES = {**NUMBERED, "5": "REM", "6": "ART", "9": "UNS"}
#: A code that was scaled to 16 bits and back is nearer than this to its whole number.
MAX_CODE_ERROR = 0.05


def _file(document: Document) -> EdfFile:
    assert document.edf is not None
    return document.edf


def has_annotated_stages(document: Document) -> bool:
    """Whether an annotation names a stage."""
    return has_stages(read_annotations(document, ReadOptions()))


def read_annotations(document: Document, options: ReadOptions) -> Scoring:
    """Return all the annotations."""
    edf = _file(document)
    entries = [Entry(*annotation) for annotation in edf.annotations()]
    return Scoring(entries, may_be_triggers=True, start=edf.start)


def is_stage_signal(signal: EdfSignal) -> bool:
    """Whether a signal's label says that it holds stages."""
    label = signal.label.casefold()
    return not signal.is_annotation and bool(re.search(r"hypno|stag(e|ing)|stadi", label))


def has_stage_signal(document: Document) -> bool:
    """Whether any signal holds stages."""
    return any(map(is_stage_signal, _file(document).signals))


def names_signal(document: Document, options: ReadOptions) -> bool:
    """Whether the option ``column`` names a signal."""
    return options.column is not None and bool(_candidates(_file(document), options))


def _candidates(edf: EdfFile, options: ReadOptions) -> list[EdfSignal]:
    if options.column is None:
        return list(filter(is_stage_signal, edf.signals))
    signals = (signal for signal in edf.signals if not signal.is_annotation)
    return [signal for signal in signals if key_of(signal.name) == key_of(options.column)]


def read_signal(document: Document, options: ReadOptions) -> Scoring:
    """Return each run of one value as a stage."""
    edf = _file(document)
    signals = _candidates(edf, options) or list(filter(is_stage_signal, edf.signals))
    if len(signals) != 1:
        raise FormatError(
            f"it has {len(signals)} signals that are labelled as stages. Name the one to read with "
            f"{option('column')}."
        )
    (signal,) = signals
    values = edf.read([signal.index], 0, edf.n_records)[0]
    if not len(values) or not edf.record_seconds:
        raise FormatError(f"its signal {signal.name!r} has no samples. Copy the file again.")
    firsts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    codes = values[firsts] * (signal.gain or 1.0) + signal.offset
    if np.abs(codes - codes.round()).max() > MAX_CODE_ERROR:
        raise FormatError(
            f"its signal {signal.name!r} has values that are no whole numbers, so it was filtered "
            f"or holds no stages. Name the right one with {option('column')}."
        )
    require_few_epochs(len(firsts))
    edges = np.r_[firsts, len(values)] * (edf.record_seconds / signal.samples_per_record)
    runs = zip(edges.tolist(), np.diff(edges).tolist(), codes.round().tolist(), strict=False)
    return Scoring(
        [Entry(onset, length, str(int(code))) for onset, length, code in runs],
        "spans",
        start=edf.start,
        mapping=_codes(signal, options),
        events=[Entry(*annotation) for annotation in edf.annotations()],
        timebase=TimeBase.of(float(edges[-1]), edf.gaps(), edf.start),
    )


def _codes(signal: EdfSignal, options: ReadOptions) -> dict[str, str]:
    """Return the header's legend, or the codes of EDF+ where the header has their range."""
    legend = f"{signal.transducer} {signal.prefilter}"
    # As in "0,1,2 and 9 are Wake,1,2 and unscored", or in "0=W, 1=N1".
    listed = re.match(r"([-\d, ]+(?:and \d+)?) are (.+)", legend)
    pairs = re.findall(r"(-?\d+) ?[=:] ?([\w?]+)", legend)
    if listed:
        codes, names = (re.split(r" *(?:,| and ) *", part.strip()) for part in listed.groups())
        pairs = list(zip(codes, names, strict=False))
    found = {code: label_of_name(name) or NUMBERED.get(name, "") for code, name in pairs}
    if any(found.values()):
        return found
    is_standard = signal.physical_range == (0, 9) and "hypno" in signal.label.casefold()
    return EDF_PLUS_CODES if is_standard or options.format else {}
