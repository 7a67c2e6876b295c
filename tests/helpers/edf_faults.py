"""Header faults to inject: each changes a valid EDF+ file, and names the finding that it earns."""

from edf_builder import n_signals, patched, where


def put(name, value, index=None):
    return lambda content: patched(content, name, index, value)


def respell(name, change, index=None):
    def apply(content):
        return patched(content, name, index, change(content[where(content, name, index)].strip()))

    return apply


def pad_with_nuls(content):
    for name, index in [("header_bytes", None), ("label", 1), ("prefilter", 0), ("unit", 1)]:
        place = where(content, name, index)
        content = patched(
            content, name, index, content[place].strip().ljust(len(content[place]), b"\0")
        )
    return content


def swap_limits(content):
    for kind in ("digital", "physical"):
        low, high = (content[where(content, f"{kind}_{side}", 1)] for side in ("min", "max"))
        content = patched(patched(content, f"{kind}_min", 1, high), f"{kind}_max", 1, low)
    return content


def break_annotation_limits(content):
    return patched(content, "digital_max", n_signals(content) - 1, 255)


#: Faults that a repair removes, after which pyedflib opens the file.
REPAIRABLE = {
    "latin-1 patient": ("text-not-ascii", put("patient", b"X X X Placeh\xf8lder_\xc9")),
    "UTF-8 transducer": ("text-not-ascii", put("transducer", "\u00e9lectrode \u7535".encode(), 0)),
    "tab in prefilter": ("text-not-ascii", put("prefilter", b"HP:0.3Hz\tLP:35Hz", 1)),
    "vendor bytes": ("text-not-ascii", put("reserved", b"\x01\xfeamp", 0)),
    "NUL padding": ("nul-padding", pad_with_nuls),
    "decimal comma": ("number-malformed", put("record_duration", "1,0")),
    "exponent": ("number-malformed", put("record_duration", "1.0E+0")),
    "right-justified": ("number-malformed", respell("samples_per_record", lambda v: v.rjust(8), 0)),
    "digital decimals": ("number-malformed", respell("digital_min", lambda v: v + b".0", 1)),
    "micro sign": ("unit-misspelled", put("unit", b"\xb5V", 0)),
    "upper-case unit": ("unit-misspelled", put("unit", "UV", 0)),
    "count of -1": ("record-count-unknown", put("n_records", -1)),
    "count too low": ("record-count-wrong", put("n_records", 9)),
    "count too high": ("record-count-wrong", put("n_records", 12)),
    "cut record": ("trailing-bytes", lambda content: content + bytes(range(1, 78))),
    "header size": ("header-size-wrong", put("header_bytes", 256)),
    "colons in time": ("time-malformed", put("start_time", "22:00:00")),
    "impossible time": ("time-unknown", put("start_time", "25.61.00")),
    "slashes in date": ("date-malformed", put("start_date", "02/03/20")),
    "zero date": ("date-unknown", put("start_date", "00.00.00")),
    "anonymised year": ("dates-disagree", put("start_date", "02.03.85")),
    "anonymised Startdate": ("dates-disagree", put("recording", "Startdate 01-JAN-1900 X X X")),
    "free patient text": ("patient-field-malformed", put("patient", "Placeholder, aged 40")),
    "blank patient": ("patient-field-malformed", put("patient", "")),
    "lower-case birth": ("patient-field-malformed", put("patient", "P1  female 2-may-1951 X")),
    "full patient field": ("patient-field-malformed", put("patient", "y" * 80)),
    "free recording text": ("recording-field-malformed", put("recording", "Lab 2, bed 1")),
    "short recording": ("recording-field-malformed", put("recording", "Startdate 02-Mar-2020")),
    "numeric Startdate": (
        "recording-field-malformed",
        put("recording", "Startdate 02.03.20 X X X"),
    ),
    "needless +D": ("marked-discontinuous", respell("reserved", lambda v: v[:4] + b"D")),
    "reversed limits": ("digital-range-reversed", swap_limits),
    "annotation transducer": ("annotation-signal-invalid", put("transducer", "none", 2)),
    "annotation prefilter": ("annotation-signal-invalid", put("prefilter", "LP:75Hz", 2)),
    "uncarried seconds": ("time-malformed", put("start_time", "21.59.75")),
    "annotation limits": ("annotation-signal-invalid", break_annotation_limits),
}
