"""Decide what a repair changes, without touching the file."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from ..core.errors import FormatError
from ..core.wording import count
from ..edf import EdfFile
from ..edf.faults import Draft, diagnose
from ..edf.faults.layout import ONLY_RECORD_CUT, describe_trailing_bytes, holds_no_whole_record
from ..edf.faults.limits import MAX_ERROR_CODES
from ..edf.fields import Field, Header
from ..edf.signal import parse_signals
from ..quality.channel_data import Channel
from ..quality.passes import judge_channels
from ..signals.edf_recording import EdfRecording
from . import amplitudes
from .anonymity import anonymize, left_in_file
from .changes import HIDDEN, HeaderChange, HeaderChanges, list_changes, warn_identifying
from .content import Patch, patched, read_chunks
from .options import Options, apply_given_values, by_signal, drop_denied_limits
from .saturation import store_rails
from .scrubbing import Identifiers, ReplacedText
from .scrubbing.rewriting import scrub_annotations, scrub_fields
from .scrubbing.vocabulary import FILLER

_NARROWED = (
    "Samples now lie outside the digital range of {names}. EDFlib clamps them on reading, pyedflib "
    "clamps them on rewriting, MNE's export can wrap them, and EDFbrowser calls the file faulty."
)


@dataclass(frozen=True, repr=False)
class Plan:
    """A repaired header, and what it must be verified against."""

    #: The file as it is.
    edf: EdfFile
    #: The file with the caller's values, whose calibration the repair has to keep.
    meant: EdfFile
    #: The lowest and highest code of each signal that has samples.
    extremes: dict[int, tuple[int, int]]
    header: Header
    changes: HeaderChanges
    #: Rewritten annotation text. Nothing else in the records ever changes.
    patches: tuple[Patch, ...] = ()
    #: With anonymisation, the names, codes and dates that the file held.
    identifiers: Identifiers | None = None

    def content(self) -> Iterator[bytes]:
        """Yield the repaired file."""
        yield self.header.data
        records = read_chunks(self.edf.path, self.edf.records.offset, self.edf.data_end)
        yield from patched(records, self.patches)


def plan_changes(edf: EdfFile, channels: Iterable[Channel]) -> list[HeaderChange]:
    """Return what ``fix_header`` would change by default, given the file's analysed channels."""
    return _finish(Draft(edf), edf, channels, Options(), {}).changes


def plan_repair(edf: EdfFile, options: Options) -> Plan:
    """Analyse a file's samples, and plan its repair."""
    if holds_no_whole_record(edf):
        cause = describe_trailing_bytes(edf)
        raise FormatError(f"{edf.path} holds no whole record. {cause} {ONLY_RECORD_CUT}")
    given = Draft(edf)
    known = Identifiers.from_edf(edf) if options.anonymize else None
    scrub = options.scrub
    if scrub is not None and known is not None:
        scrub = replace(scrub, identifiers=(known := known | scrub.identifiers))
    factors = apply_given_values(given, options)
    rails = by_signal(given, options, options.rails)
    drop_denied_limits(given, rails)
    scrubbed, replaced = (
        scrub_fields(given.header, scrub, options.labels.values()) if scrub else ({}, [])
    )
    given.change(scrubbed, "Scrubbed of text that could identify someone.")
    # Labels and units decide a channel's role, so the samples are analysed under the new ones.
    signals = tuple(
        amplitudes.multiplied(signal, factors[signal.index]) if signal.index in factors else signal
        for signal in parse_signals(given.header)
    )
    meant = replace(edf, header=given.header, signals=signals)
    named_rails = {meant.signals[index].name: sides for index, sides in rails.items()}
    channels = judge_channels(EdfRecording(meant), rails=named_rails)
    hidden = [*scrubbed, Field("reserved")] if scrub else []
    plan = _finish(given, meant, channels, options, factors, hidden)
    if scrub is not None:
        patches, texts = scrub_annotations(edf, scrub)
        plan = replace(plan, patches=tuple(patches))
        plan.changes.replaced = (*replaced, *texts)
        plan.changes.extend([_annotation_change(texts)] if texts else [])
    if known is not None:
        warn_identifying(plan.changes, left_in_file(edf, plan.header, options, known))
    return replace(plan, identifiers=known)


def _annotation_change(texts: list[ReplacedText]) -> HeaderChange:
    places = count(sum(text.occurrences for text in texts), "place")
    reason = f"Free text is withheld in {places}; times stay."
    return HeaderChange("annotations", HIDDEN, FILLER * 3, reason)


def _finish(
    given: Draft,
    meant: EdfFile,
    channels: Iterable[Channel],
    options: Options,
    factors: dict[int, Fraction],
    scrubbed: Collection[Field] = (),
) -> Plan:
    signals = {signal.name: signal for signal in meant.signals if not signal.is_annotation}
    analysed = [(signals[channel.name], channel) for channel in channels]
    extremes = {
        signal.index: (channel.minimum, channel.maximum)
        for signal, channel in analysed
        if channel.minimum is not None and channel.maximum is not None
    }
    meant, warnings = _write_factors(given, meant, factors, extremes)
    draft = diagnose(meant, extremes)
    narrowed = [
        signal.name
        for signal, channel in analysed
        if store_rails(
            draft, meant.signals[signal.index], channel, narrow_diffuse=options.narrow_diffuse
        )
    ]
    warnings += [_NARROWED.format(names=", ".join(narrowed))] if narrowed else []
    if options.anonymize:
        anonymize(draft, given.edf.header, options)
    for field, reasons in given.reasons.items():
        draft.reasons[field] = reasons + draft.reasons.get(field, [])
    remaining = [*given.remaining, *(f for f in draft.remaining if f.code != "start-subsecond")]
    changes = HeaderChanges(
        list_changes(given.edf, draft, scrubbed),
        remaining=tuple(remaining),
        warnings=tuple(warnings),
    )
    return Plan(given.edf, meant, extremes, draft.header, changes)


def _write_factors(
    given: Draft, meant: EdfFile, factors: dict[int, Fraction], extremes: dict[int, tuple[int, int]]
) -> tuple[EdfFile, list[str]]:
    """Draft the limits of converted and inverted signals, and return the file with any warnings."""
    signals, warnings = list(meant.signals), []
    for index, factor in factors.items():
        exact = signals[index]
        error = amplitudes.write_limits(given, exact, factor, extremes.get(index))
        signals[index] = parse_signals(given.header)[index]
        if error > MAX_ERROR_CODES:
            warnings.append(
                f"Eight characters round the new limits of {exact.name}, which moves its values "
                f"by up to {error:.2g} of a code."
            )
        else:
            # Later changes are held to the exact values, so that rounding errors do not add up.
            signals[index] = replace(signals[index], calibration=exact.calibration)
    return replace(meant, header=given.header, signals=tuple(signals)), warnings
