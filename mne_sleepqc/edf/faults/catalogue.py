"""Every header finding: its stable code, its severity, and what to do about it."""

from ...core.findings import Severity

#: The remedy of any finding whose repair could be drafted.
RUN_FIX = "Run `mne-sleepqc fix`."
_NO_REPAIR = "No header change can fix this; export the recording again if you can."
_GIVE_UNIT = "If you know the unit, run `mne-sleepqc fix --unit CHANNEL=UNIT`."

#: The severity, and the remedy where no repair could be drafted.
CATALOGUE: dict[str, tuple[Severity, str]] = {
    "version-invalid": ("fault", RUN_FIX),
    "text-not-ascii": ("fault", RUN_FIX),
    "nul-padding": ("fault", RUN_FIX),
    "number-malformed": ("fault", RUN_FIX),
    "header-size-wrong": ("fault", RUN_FIX),
    "header-padded": ("fault", RUN_FIX),
    "record-count-unknown": ("fault", RUN_FIX),
    "record-count-wrong": ("fault", RUN_FIX),
    "trailing-bytes": ("fault", RUN_FIX),
    "signal-empty": ("fault", _NO_REPAIR),
    "labels-duplicate": (
        "advisory",
        "To rename them, run `mne-sleepqc fix --label CHANNEL=LABEL`.",
    ),
    "unit-misspelled": ("fault", RUN_FIX),
    "unit-blank": ("advisory", _GIVE_UNIT),
    "unit-garbled": ("fault", _GIVE_UNIT),
    "gain-unknown": (
        "fault",
        "If you know the calibration, run `mne-sleepqc fix --range CHANNEL=MIN:MAX`.",
    ),
    "digital-range-reversed": ("fault", RUN_FIX),
    "digital-range-invalid": ("fault", _NO_REPAIR),
    "samples-outside-range": (
        "fault",
        "Use a reader that does not clamp samples to the range, such as MNE or edfio.",
    ),
    "range-narrowed": ("advisory", "Do not read it with EDFlib, or rewrite or export it."),
    "annotation-signal-invalid": ("fault", RUN_FIX),
    "format-mark-wrong": ("fault", "Check that your reader finds the annotations that you expect."),
    "marked-discontinuous": ("advisory", RUN_FIX),
    "gaps": (
        "advisory",
        "MNE joins the records, so check the times of annotations and stages after a gap.",
    ),
    "record-times-irregular": ("fault", _NO_REPAIR),
    "annotation-malformed": ("fault", _NO_REPAIR),
    "annotation-not-utf8": ("fault", 'Read the file in MNE with encoding="latin1".'),
    "start-subsecond": ("note", "Nothing to do."),
    "date-malformed": ("fault", RUN_FIX),
    "time-malformed": ("fault", RUN_FIX),
    "date-unknown": ("fault", RUN_FIX),
    "time-unknown": ("fault", RUN_FIX),
    "dates-disagree": ("fault", RUN_FIX),
    "patient-field-malformed": ("fault", RUN_FIX),
    "recording-field-malformed": ("fault", RUN_FIX),
    "limits-stored": ("note", "Nothing to do."),
    "limits-not-stored": ("advisory", "Keep the limits from `mne-sleepqc check --json` with it."),
    "rail-uncertain": ("advisory", "If it is the amplifier's limit, give it with --rail."),
    "option-unused": ("note", "Check the option against the output of `mne-sleepqc check`."),
    "pyedflib-refuses": ("fault", "Read the file with MNE or edfio."),
    "tag-outdated": ("advisory", RUN_FIX),
    "tag-too-new": ("advisory", "Upgrade mne-sleepqc."),
    "identifying-fields": ("note", "Before sharing the file, run `mne-sleepqc fix --anonymize`."),
    "identifying-annotations": (
        "note",
        "Before sharing the file, read them or run `mne-sleepqc fix --scrub`.",
    ),
}
