"""Header faults. Each check reports a fault and drafts its repair, so the two cannot disagree."""

from collections.abc import Mapping

from ...core.findings import Finding
from .. import privacy
from ..dates import is_unknown_date, start_date
from ..file import EdfFile
from ..signal import NO_LIMITS, TAG_VERSION, EdfSignal, tag_version
from .draft import Draft
from .layout import check_layout, check_timeline, wrong_extension
from .limits import check_limits
from .text import check_identification, check_spelling

__all__ = ["Draft", "diagnose", "header_findings"]

Extremes = Mapping[int, tuple[int, int]]


def diagnose(edf: EdfFile, extremes: Extremes) -> Draft:
    """Find a file's faults and draft the header that repairs them.

    ``extremes`` holds the lowest and highest code of each signal whose samples were read.
    """
    draft = Draft(edf)
    check_spelling(draft)
    check_layout(draft)
    check_timeline(draft)
    check_identification(draft)
    for signal in edf.signals:
        _check_tag(draft, signal)
        check_limits(draft, signal, extremes.get(signal.index))
    return draft


def header_findings(edf: EdfFile, extremes: Extremes) -> list[Finding]:
    """Return a file's header faults, its stored limits, and the fields that look identifying."""
    draft = diagnose(edf, extremes)
    if fault := wrong_extension(edf):
        draft.report("wrong-extension", f"The file {fault}")
    for signal in edf.signals:
        sides = zip(("low", "high"), signal.stored_limits, strict=True)
        if stored := [f"{side} {limit}" for side, limit in sides if limit is not None]:
            message = f"The header's tag stores saturation limits: {', '.join(stored)}."
            draft.report("limits-stored", message, signal.index)
    fields = privacy.identifying_fields(edf.header)
    fields += privacy.fields_repeating_patient(edf.header, privacy.patient_words(edf.header))
    if fields:
        # Nearly every file has a date, so alone it is not worth a finding.
        if not is_unknown_date(start_date(edf.header)):
            fields.append("start date")
        draft.report("identifying-fields", f"These look identifying: {', '.join(fields)}.")
    if count := privacy.count_personal_annotations(edf):
        message = f"Annotation texts that look like a name, a date or a personal number: {count}."
        draft.report("identifying-annotations", message)
    return draft.findings


def _check_tag(draft: Draft, signal: EdfSignal) -> None:
    version = tag_version(draft.header.get("reserved", signal.index))
    if version is None or signal.stored_limits != NO_LIMITS:
        return
    if version > TAG_VERSION:
        message = f"The tag with saturation limits has version {version}, and was not read."
        draft.report("tag-too-new", message, signal.index)
    else:
        message = (
            "The tag with saturation limits does not belong to this signal's ranges, and is not "
            "used. Another program may have rescaled the samples."
        )
        draft.set_tag(signal.index, NO_LIMITS, message)
        draft.report("tag-outdated", message, signal.index, repaired=True)
