"""What the caller asks of a repair, and the values that only the caller can know."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from numbers import Real
from typing import Any

from ..edf import EdfSignal, dates
from ..edf.faults import Draft
from ..edf.faults.limits import MAX_ERROR_CODES
from ..edf.faults.text import with_recording_date
from ..edf.fields import SIGNAL_FIELDS, Field, decode_number, encode_number, is_printable, to_ascii
from ..edf.opening import RECORD_SECONDS_RANGE, is_record_duration
from ..edf.signal import ANNOTATION_LABELS, LIMIT_FIELDS, calibrate, unique_names
from ..edf.units import VOLTAGES, decode_unit
from ..fileio.escaping import printable, readable
from ..signals.digest import edf_digest
from .amplitudes import correct_units, has_calibration, plan_factors
from .scrubbing import Scrub

_GIVEN = "Given by the user."


@dataclass(frozen=True)
class Options:
    """The options of ``fix_header`` that shape the header. Mappings are by channel name."""

    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    ranges: Mapping[str, Sequence[float]] = field(default_factory=dict)
    rails: Mapping[str, Any] = field(default_factory=dict)
    start: datetime | None = None
    record_duration: float | None = None
    narrow_diffuse: bool = False
    anonymize: bool = False
    shift_days: int | None = None
    #: In a batch, not every file has every channel that an option names.
    skip_absent_channels: bool = False
    #: Those that a plan names for this very file must be there all the same.
    required_channels: frozenset[str] = frozenset()
    #: Each channel of a plan's rows, with the digest of what those were made for.
    made_for: frozenset[tuple[str, str]] = frozenset()
    convert_units: Mapping[str, str] = field(default_factory=dict)
    invert: Collection[str] = ()
    #: With ``anonymize``, replace free text too.
    scrub: Scrub | None = None

    def __post_init__(self) -> None:
        self._check_types()
        for label in self.labels.values():
            _check_text("label", label)
            if not label.strip() or label.strip() in ANNOTATION_LABELS:
                raise ValueError(f"{label!r} cannot be the label of an ordinary signal.")
        for unit in self.units.values():
            _check_text("unit", _spell_unit(unit))
        for unit in self.convert_units.values():
            if _spell_unit(unit) not in VOLTAGES:
                raise ValueError(f"A unit converts to {', '.join(VOLTAGES)}, not to {unit!r}.")
        for name, limits in self.ranges.items():
            _check_range(name, limits)
        if self.scrub is not None and not self.anonymize:
            raise ValueError("Scrubbing needs anonymisation.")
        if self.shift_days is not None:
            if not self.anonymize or self.start is not None:
                raise ValueError("A date shift needs anonymisation, and excludes a given start.")
            if not self.shift_days or self.shift_days % 1:
                raise ValueError(
                    f"Shift the date by whole days other than 0, not {self.shift_days}."
                )
        if self.start is not None and not dates.FIRST_YEAR <= self.start.year <= dates.LAST_YEAR:
            raise ValueError(f"EDF holds starts from {dates.FIRST_YEAR} to {dates.LAST_YEAR}.")
        if self.record_duration is not None and not is_record_duration(self.record_duration):
            low, high = RECORD_SECONDS_RANGE
            raise ValueError(f"A record lasts {low:g} to {high:g} s, not {self.record_duration}.")

    def _check_types(self) -> None:
        for name, kind, example in (
            ("labels", str, "{'EEG1': 'C3-M2'}"),
            ("units", str, "{'C3': 'uV'}"),
            ("convert_units", str, "{'C3': 'uV'}"),
            ("ranges", Collection, "{'C3': (-250, 250)}"),
            ("rails", object, "{'C3': (-2048, 2047)}"),
        ):
            given = getattr(self, name)
            if not isinstance(given, Mapping) or not all(
                isinstance(channel, str) and isinstance(value, kind)
                for channel, value in given.items()
            ):
                raise TypeError(f"Give {name} by channel name, as in {example}.")
        names = self.invert
        is_list = isinstance(names, Collection) and not isinstance(names, Mapping)
        if not is_list or not all(isinstance(name, str) for name in names):
            raise TypeError("Give invert as channel names, as in ['C3', 'C4'].")
        for name, scalar, example in (
            ("start", datetime, "a datetime, such as datetime(2020, 1, 31, 22, 30)"),
            ("record_duration", Real, "a number of seconds"),
            ("shift_days", Real, "a number of days"),
        ):
            if not isinstance(given := getattr(self, name), scalar | None):
                raise TypeError(f"Give {name} as {example}, not as {type(given).__name__}.")


def apply_given_values(draft: Draft, options: Options) -> dict[int, Fraction]:
    """Draft the caller's values, and return the factors by which signals are to be multiplied."""
    labels = by_signal(draft, options, options.labels)
    _check_labels_differ(draft, labels)
    for index, label in labels.items():
        draft.change({Field("label", index): label.strip().encode()}, _GIVEN)
    units, conversions = (
        {index: _spell_unit(unit) for index, unit in by_signal(draft, options, given).items()}
        for given in (options.units, options.convert_units)
    )
    _check_made_for(draft, options, units)
    correct_units(draft, units)
    for index, limits in by_signal(draft, options, options.ranges).items():
        _apply_range(draft, draft.edf.signals[index], limits)
    if options.start is not None:
        day, recording = options.start.date(), draft.header.get("recording")
        values = {
            Field("start_date"): dates.encode_date(day),
            Field("start_time"): dates.encode_time(options.start.time()),
            Field("recording"): with_recording_date(recording, day),
        }
        draft.change(values, _GIVEN)
    if options.record_duration is not None:
        _apply_record_duration(draft, options.record_duration)
    return plan_factors(
        draft, conversions, by_signal(draft, options, dict.fromkeys(options.invert))
    )


def _check_made_for(draft: Draft, options: Options, corrected_units: Mapping[int, str]) -> None:
    """Refuse a plan's rows that were made for other samples, or for another calibration."""
    present = edf_digest(draft.edf) if options.made_for else None
    for channel, digest in sorted(options.made_for):
        [index] = by_signal(draft, options, {channel: None})
        samples, gain, unit, *_ = (*digest.split(":", 2), "", "")
        if samples != present:
            difference = "other samples"
        elif not has_calibration(draft, index, gain, unit, corrected_units.get(index)):
            difference = "another gain or unit"
        else:
            continue
        raise ValueError(
            f"The plan's row for {channel!r} was made for {difference} than {draft.edf.path} has "
            "now, so the file was left alone. Run the audit again; or, to apply the row all the "
            "same, empty its digest cell."
        )


def drop_denied_limits(draft: Draft, rails: Mapping[int, Any]) -> None:
    """Take out of the tags each side on which the caller says that there is no rail."""
    for index, given in rails.items():
        stored = draft.edf.signals[index].stored_limits
        sides = (None, None) if given is None else given
        if isinstance(sides, Sequence) and len(sides) == len(stored):
            low, high = (None if sides[side] is None else stored[side] for side in (0, 1))
            if (low, high) != stored:
                draft.set_tag(index, (low, high), _GIVEN)


def by_signal(draft: Draft, options: Options, values: Mapping[str, Any]) -> dict[int, Any]:
    """Return values by the signal's position. A channel answers to its old and its new name."""
    present = {s.name: s.index for s in draft.edf.signals if not s.is_annotation}
    # MNE's names garble UTF-8 labels, a table escapes control characters, and a repair
    # transliterates both.
    known = {readable(name): index for name, index in present.items()}
    known |= {printable(name): index for name, index in present.items()}
    for name in (*values, *options.labels):
        if (plain := to_ascii(readable(name))) in present:
            known.setdefault(name, present[plain])
    known |= present | _names_before_renaming(draft, options.labels)
    for old, new in options.labels.items():
        if old in known:
            known.setdefault(new.strip(), known[old])
        elif new.strip() in present:
            known[old] = present[new.strip()]
    for name in values:
        if name in known:
            continue
        if not options.skip_absent_channels or name in options.required_channels:
            names = ", ".join(repr(readable(name)) for name in present) or "none"
            raise ValueError(f"{draft.edf.path} has no channel {name!r}. Its channels: {names}.")
        draft.report("option-unused", f"There is no channel {name!r}.")
    return {known[name]: value for name, value in values.items() if name in known}


def _names_before_renaming(draft: Draft, labels: Mapping[str, str]) -> dict[str, int]:
    """Return the numbered names that repeated labels had, if an earlier run has renamed some.

    Renaming one of them renumbers the others, and a second run must not take those for it.
    """
    signals = draft.edf.signals
    old_names = {new.strip(): old for old, new in labels.items() if re.search(r"-\d+$", old)}
    renamed = {s.index: old_names[s.label] for s in signals if s.label in old_names}
    before = unique_names(
        [renamed[s.index].rpartition("-")[0] if s.index in renamed else s.label for s in signals]
    )
    if not renamed or any(before[index] != name for index, name in renamed.items()):
        return {}
    return {before[s.index]: s.index for s in signals if not s.is_annotation}


def _spell_unit(unit: str) -> str:
    spelled = decode_unit(unit.encode().ljust(SIGNAL_FIELDS["unit"]))
    return unit if "?" in spelled else spelled


def _check_text(name: str, text: str) -> None:
    if not is_printable(text.encode()) or len(text.strip()) > SIGNAL_FIELDS[name]:
        raise ValueError(
            f"A {name} is at most {SIGNAL_FIELDS[name]} printable ASCII characters, not {text!r}."
        )


def _check_range(name: str, limits: Sequence[float]) -> None:
    are_numbers = all(isinstance(limit, Real) and math.isfinite(limit) for limit in limits)
    is_valid = are_numbers and len(limits) in (2, 4) and limits[0] != limits[1]
    if is_valid and len(limits) == 4:
        is_valid = limits[2] < limits[3] and all(limit == int(limit) for limit in limits[2:])
    if not is_valid:
        raise ValueError(
            f"The range of {name!r} must be two different physical limits, which two rising whole "
            f"digital limits may follow, not {tuple(limits)}."
        )


def _check_labels_differ(draft: Draft, labels: Mapping[int, str]) -> None:
    final = [labels.get(signal.index, signal.label).strip() for signal in draft.edf.signals]
    for label in labels.values():
        if final.count(label.strip()) > 1:
            raise ValueError(f"{draft.edf.path} would have two channels labelled {label!r}.")


def _apply_range(draft: Draft, signal: EdfSignal, limits: Sequence[float]) -> None:
    # Applied to a known gain, the same option would rescale a range that a first run had moved.
    if signal.calibration is not None:
        message = "The given range was not used, since the header already states a gain."
        draft.report("option-unused", message, signal.index)
        return
    low, high = map(int, limits[2:] or signal.digital_range or (0, 0))
    exact = [Fraction(low), Fraction(high), *(Fraction(str(limit)) for limit in limits[:2])]
    where = f"{signal.name!r} in {draft.edf.path}"
    meant = calibrate(exact)
    if meant is None:
        raise ValueError(f"{where} has no digital range. Give it after the physical range.")
    texts = [encode_number(value) or b"" for value in exact]
    written = calibrate([decode_number(text) for text in texts])
    if written is None or meant.error(written, (low, high)) > MAX_ERROR_CODES:
        raise ValueError(f"The range for {where} does not fit 8 characters. Use another unit.")
    fields = (Field(name, signal.index) for name in LIMIT_FIELDS)
    draft.change(dict(zip(fields, texts, strict=True)), _GIVEN)


def _apply_record_duration(draft: Draft, seconds: float) -> None:
    stated = decode_number(draft.header.get("record_duration"))
    if draft.edf.is_event_list or (
        stated is not None and float(stated) == draft.edf.record_seconds
    ):
        message = "The given record duration was not used, since the header already states one."
        draft.report("option-unused", message)
        return
    text = encode_number(Fraction(str(seconds)))
    if text is None or float(text) != seconds:
        raise ValueError(f"A record duration of {seconds} s does not fit 8 characters.")
    draft.change({Field("record_duration"): text}, _GIVEN)
