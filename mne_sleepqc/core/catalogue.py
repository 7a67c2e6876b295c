"""Every finding that we can report: its code, title, severity and remedy."""

from functools import partial
from typing import Literal, NamedTuple

Severity = Literal["fault", "advisory", "note"]


class FindingType(NamedTuple):
    """What all findings with one code share. A finding may give a more exact remedy."""

    severity: Severity
    title: str
    remedy: str


_fault = partial(FindingType, "fault")
_advisory = partial(FindingType, "advisory")
_note = partial(FindingType, "note")

#: The remedy of any header finding whose repair could be drafted.
RUN_FIX = "Run `mne-sleepqc fix`."
_NO_REPAIR = "No header change can fix this; export the recording again if you can."
_GIVE_UNIT = "If you know the unit, run `mne-sleepqc fix --unit CHANNEL=UNIT`."
#: An audit puts the real paths in its place.
BY_PLAN = "`mne-sleepqc fix SOURCE --plan plan.tsv -o FIXED`"

#: What is wrong with a file. Where a repair could be drafted, the remedy is ``RUN_FIX``.
FILE_FINDINGS = {
    "version-invalid": _fault("Invalid version field", RUN_FIX),
    "text-not-ascii": _fault("Text that is not ASCII", RUN_FIX),
    "nul-padding": _fault("Fields padded with NUL bytes", RUN_FIX),
    "number-malformed": _fault("Misspelled number", RUN_FIX),
    "header-size-wrong": _fault("Wrong header size", RUN_FIX),
    "header-padded": _fault("Padding after the header", RUN_FIX),
    "record-count-unknown": _fault("Number of records not stated", RUN_FIX),
    "record-count-wrong": _fault("Wrong number of records", RUN_FIX),
    "trailing-bytes": _fault("Bytes after the last record", RUN_FIX),
    "signal-empty": _fault("Signal without samples", _NO_REPAIR),
    "labels-duplicate": _advisory(
        "Channels with the same label",
        "To rename them, run `mne-sleepqc fix --label CHANNEL=LABEL`.",
    ),
    "unit-misspelled": _fault("Misspelled unit", RUN_FIX),
    "unit-blank": _advisory("No unit", _GIVE_UNIT),
    "unit-garbled": _fault("Unreadable unit", _GIVE_UNIT),
    "unit-misread": _advisory(
        "Unit that MNE misreads", "Run `mne-sleepqc fix --convert-unit CHANNEL=uV`."
    ),
    "wrong-extension": _advisory("Wrong file extension", "Rename the file."),
    "gain-unknown": _fault(
        "No calibration",
        "If you know the calibration, run `mne-sleepqc fix --range CHANNEL=MIN:MAX`.",
    ),
    "digital-range-reversed": _fault("Reversed digital limits", RUN_FIX),
    "digital-range-invalid": _fault("Invalid digital limits", _NO_REPAIR),
    "samples-outside-range": _fault(
        "Samples beyond the header's limits",
        "Use a reader that does not clamp samples to the range, such as MNE or edfio.",
    ),
    "range-narrowed": _advisory(
        "Samples beyond the narrowed limits", "Do not read it with EDFlib, or rewrite or export it."
    ),
    "annotation-signal-invalid": _fault("Invalid annotation signal", RUN_FIX),
    "format-mark-wrong": _fault(
        "Wrong EDF+ or BDF+ mark", "Check that your reader finds the annotations that you expect."
    ),
    "marked-discontinuous": _advisory("Marked as interrupted, but has no gap", RUN_FIX),
    "gaps": _advisory(
        "Gaps in the recording",
        "MNE joins the records, so check the times of annotations and stages after a gap.",
    ),
    "record-times-irregular": _fault("Irregular record times", _NO_REPAIR),
    "annotation-malformed": _fault("Unreadable annotation", _NO_REPAIR),
    "annotation-not-utf8": _fault(
        "Annotations in another encoding", 'Read the file in MNE with encoding="latin1".'
    ),
    "start-subsecond": _note("Starts between two seconds", "Nothing to do."),
    "date-malformed": _fault("Misspelled start date", RUN_FIX),
    "time-malformed": _fault("Misspelled start time", RUN_FIX),
    "date-unknown": _fault("Unreadable start date", RUN_FIX),
    "time-unknown": _fault("Unreadable start time", RUN_FIX),
    "dates-disagree": _fault("Two different start dates", RUN_FIX),
    "patient-field-malformed": _fault("Patient field breaks EDF+", RUN_FIX),
    "recording-field-malformed": _fault("Recording field breaks EDF+", RUN_FIX),
    "limits-stored": _note("Saturation limits in the header", "Nothing to do."),
    "limits-not-stored": _advisory(
        "Saturation limits cannot be stored",
        "Keep the limits from `mne-sleepqc check --json` with it.",
    ),
    "rail-uncertain": _advisory(
        "A saturation limit is uncertain", "If it is the amplifier's limit, give it with --rail."
    ),
    "option-unused": _note(
        "An option had no effect", "Check the option against the output of `mne-sleepqc check`."
    ),
    "pyedflib-refuses": _fault(
        "Strict readers refuse the file", "Read the file with MNE or edfio."
    ),
    "tag-outdated": _advisory("Stored limits are out of date", RUN_FIX),
    "tag-too-new": _advisory("Limits stored by a later version", "Upgrade mne-sleepqc."),
    "identifying-fields": _note(
        "Header may identify the patient",
        "Before sharing the file, run `mne-sleepqc fix --anonymize`.",
    ),
    "identifying-annotations": _note(
        "Annotations may identify the patient",
        "Before sharing the file, read them or run `mne-sleepqc fix --scrub`.",
    ),
    "file-damaged": _fault(
        "Bytes changed in transfer",
        "MNE reads such a file, but its samples are wrong: do not use this Raw.",
    ),
}

#: How the signal was acquired or processed, as ``check`` finds in one night.
SIGNAL_FINDINGS = {
    "lowpass-near-nyquist": _advisory(
        "Low-pass too near half the sampling rate",
        "Record with a low-pass of at most 40% of the sampling rate, unless the recorder has an "
        "anti-aliasing filter that the header omits.",
    ),
    "time-constant-short": _advisory(
        "High-pass weakens slow waves",
        "Record with a time constant of at least 0.3 s (a high-pass of at most 0.53 Hz), and do "
        "not score slow waves by their amplitude here.",
    ),
    "band-narrow": _advisory("Filter band too narrow", "Record with a wider band."),
    "sampling-rate-low": _advisory("Sampling rate too low", "Record or export at a higher rate."),
    "aliasing-risk": _advisory(
        "Risk of aliasing",
        "Check the electrode and the anti-aliasing filter, or sample faster: aliasing cannot be "
        "removed afterwards.",
    ),
    "entropy-low": _advisory(
        "Coarse or weak signal",
        "Check that the sensor was attached, and record with more gain or finer steps.",
    ),
    "entropy-high": _advisory(
        "Unusually high entropy",
        "Look at the channel for noise, drift or a loose electrode, and check its unit.",
    ),
    "range-underused": _advisory(
        "Gain too low for the converter",
        "Raise the amplifier's gain, or narrow the exported physical range, by that factor.",
    ),
    "header-limits-not-rails": _advisory(
        "Saturates at other limits than the header's",
        "Run `mne-sleepqc fix` to store the true saturation limits in the header.",
    ),
    "no-sign-of-life": _advisory(
        "Steady noise in place of a biosignal",
        "Look at the channel. If it holds no signal, mark it as bad.",
    ),
    "artifacts-not-visible": _note(
        "Some artifacts could not be seen",
        "Check the recording before it is cropped, low-passed or resampled, or look through it.",
    ),
    "processed-signal": _advisory(
        "Processed before the check",
        "Check the original file, or leave it where the Raw was read from; else mark the Raw "
        "straight after reading it, and process it afterwards.",
    ),
    "traced-to-file": _note(
        "Processed, with marks carried over from the original file",
        "None is needed. Check the file itself for its saturation limits.",
    ),
    "leads-bridged": _advisory(
        "Bridged leads",
        "Count them as one lead, and do not derive one from the other or measure their coherence.",
    ),
    "gain-differs": _advisory(
        "Amplitude unlike its neighbours'",
        "Check its calibration and its electrode before you compare amplitudes or power.",
    ),
}

#: What a night's marks come to, as its verdict says it.
VERDICT_FINDINGS = {
    "empty": _fault("No samples", "Unless it is a file of annotations, copy or export it again."),
    "needed-absent": _fault("A needed channel is absent", "Export the night again with it."),
    "channel-bad": _fault(
        "Bad channel", "List them as bad with `mne_sleepqc.mark(raw)`, and leave them out."
    ),
    "epochs-lost": _advisory(
        "One channel costs many epochs",
        "Pick the channels that you need before you mark, or keep each one's own epochs with "
        "`mne_sleepqc.epoch_mask`.",
    ),
    "rejection-biases-stage": _advisory(
        "Dropping marked epochs would bias a stage",
        "Mask only the marked seconds, with `mne_sleepqc.sample_mask`, and compare with the "
        "whole stage.",
    ),
    "decision-unmatched": _advisory(
        "A decision fits no channel or time", "Correct or delete that row of the table."
    ),
    "reading-uncertain": _advisory(
        "Files that need a look", "Check the night's files, and the times of its stages and events."
    ),
    "time-unrecorded": _note("Time without a recording", "Nothing to do."),
}

#: What an audit finds in a cohort, in the order in which it lists them.
AUDIT_FINDINGS = {
    "unreadable": _fault("Unreadable", "Remove the cause, and run the audit again."),
    "duplicate-recording": _fault(
        "The same night twice", "Find out whose night it is, and exclude the other file."
    ),
    "duplicate-channel": _fault(
        "The same channel twice", "Find out which label is true, and exclude the other."
    ),
    "unit-implausible": _fault(
        "Wrong unit",
        f"If the amplitudes confirm it, set its rows in plan.tsv to yes and run {BY_PLAN}.",
    ),
    "polarity-inverted": _fault(
        "Upside down",
        f"If the trace confirms it, set its row in plan.tsv to yes and run {BY_PLAN}.",
    ),
    "channel-flat": _fault("Dead channel", "Exclude the channel in this night."),
    "scoring-mismatched": _fault(
        "Another night's scoring", "Find this night's scoring, or score it again."
    ),
    "scoring-shifted": _fault(
        "Shifted scoring",
        "Correct the scoring's start time, or set its row in plan.tsv to yes for `export --plan`.",
    ),
    "scoring-short": _fault("Incomplete scoring", "Export the whole scoring, or score the rest."),
    "sidecar-mismatch": _fault(
        "BIDS metadata disagree", "Correct the metadata, unless the file is the wrong one."
    ),
    "scoring-missing": _advisory(
        "No scoring", "Put one scoring beside the recording, under its name."
    ),
    "channel-missing": _advisory(
        "Missing channel", "Export the night again with it, or do without it."
    ),
    "band-limited": _advisory(
        "Narrow band",
        "Export the night again without the filter, or keep analyses within its band.",
    ),
    "mains-hum": _advisory(
        "Mains hum", "Apply a notch filter before measuring amplitudes or muscle tone."
    ),
    "ecg-in-eeg": _advisory(
        "Heartbeat in the EEG",
        "Subtract the mean beat or change the reference before measuring spindles or beta.",
    ),
    "label-differs": _advisory("Another label", f"Rename it with {BY_PLAN}."),
    "unit-differs": _advisory("Another unit", f"Convert a voltage with {BY_PLAN}."),
    "rate-differs": _advisory(
        "Another sampling rate", "Resample to one rate before pooling the nights."
    ),
}

CATALOGUE = FILE_FINDINGS | SIGNAL_FINDINGS | VERDICT_FINDINGS | AUDIT_FINDINGS
#: All that an audit reports: its own findings, and those of one night that it can act on.
AUDIT_CODES = (*AUDIT_FINDINGS, "unit-misread", "leads-bridged", "gain-differs")
