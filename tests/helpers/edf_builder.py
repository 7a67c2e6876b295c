"""Write and read EDF and BDF bytes straight from the specification, without the package."""

import numpy as np

FILE_WIDTHS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "start_date": 8,
    "start_time": 8,
    "header_bytes": 8,
    "reserved": 44,
    "n_records": 8,
    "record_duration": 8,
    "n_signals": 4,
}
SIGNAL_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefilter": 80,
    "samples_per_record": 8,
    "reserved": 32,
}


def eeg(n=1000, *, sd=200, seed=0):
    """Codes of a smooth random signal."""
    noise = np.random.default_rng(seed).standard_normal(n + 7)
    return np.round(np.convolve(noise, np.ones(8), "valid") * sd / 8**0.5).astype(int)


def signal(codes=None, **fields):
    return {"codes": eeg() if codes is None else np.asarray(codes), **fields}


def stamps(onsets, extra=None):
    """One time-keeping TAL per record, then the bytes that `extra` has for that record."""
    extra = extra or {}
    return [f"+{t}\x14\x14\0".encode() + extra.get(i, b"") for i, t in enumerate(onsets)]


def edf_bytes(signals=None, *, records=10, tals=None, bdf=False, **fields):
    """A valid file, except for the fields that are given. `tals` makes it EDF+."""
    width, family = (3, "BDF") if bdf else (2, "EDF")
    signals = [signal(), signal(eeg(seed=1))] if signals is None else signals
    columns, blocks = [], []
    for number, given in enumerate(signals):
        codes = given["codes"].astype("<i4")
        blocks.append(codes.view(np.uint8).reshape(-1, 4)[:, :width].reshape(records, -1))
        usual = {
            "label": f"EEG C{number + 3}",
            "unit": "uV",
            "physical_min": -500,
            "physical_max": 500,
            "digital_min": -2048,
            "digital_max": 2047,
            "samples_per_record": len(codes) // records,
        }
        columns.append(usual | given)
    if tals is not None:
        samples, half = max(map(len, tals)) // width + 4, 1 << 8 * width - 1
        padded = b"".join(tal.ljust(samples * width, b"\0") for tal in tals)
        blocks.append(np.frombuffer(padded, np.uint8).reshape(records, -1))
        limits = {"physical_min": -1, "physical_max": 1, "digital_min": -half}
        rest = {"digital_max": half - 1, "samples_per_record": samples}
        columns.append({"label": f"{family} Annotations", **limits, **rest})
    header = {
        "version": b"\xffBIOSEMI" if bdf else "0",
        "patient": "X X X X",
        "recording": "Startdate 02-MAR-2020 X X X",
        "start_date": "02.03.20",
        "start_time": "22.00.00",
        "header_bytes": 256 * (len(columns) + 1),
        "reserved": "" if tals is None else f"{family}+C",
        "n_records": records,
        "record_duration": 1,
        "n_signals": len(columns),
    } | fields
    parts = [_pad(header[name], size) for name, size in FILE_WIDTHS.items()]
    for name, size in SIGNAL_WIDTHS.items():
        parts += [_pad(column.get(name, ""), size) for column in columns]
    return b"".join(parts) + np.hstack(blocks).tobytes()


def _pad(value, size):
    raw = value if isinstance(value, bytes) else str(value).encode()
    assert len(raw) <= size, raw
    return raw.ljust(size)


def save(folder, content, name="night.edf"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def n_signals(content):
    return int(content[252:256].strip(b"\0 "))


def where(content, name, index=None):
    widths, copies = (FILE_WIDTHS, 1) if index is None else (SIGNAL_WIDTHS, n_signals(content))
    names = list(widths)
    start = sum(widths[earlier] for earlier in names[: names.index(name)]) * copies
    start += 0 if index is None else 256 + index * widths[name]
    return slice(start, start + widths[name])


def field(path, name, index=None):
    content = path.read_bytes()
    return content[where(content, name, index)].rstrip(b" ").decode("latin-1")


def patched(content, name, index, value):
    place = where(content, name, index)
    return content[: place.start] + _pad(value, place.stop - place.start) + content[place.stop :]


def data_bytes(path):
    content = path.read_bytes()
    return content[256 * (n_signals(content) + 1) :]


def physical(path, index, codes):
    """The values that the header gives to these codes."""
    names = ("digital_min", "digital_max", "physical_min", "physical_max")
    low, high, bottom, top = (
        float(field(path, name, index).strip("\0 ").replace(",", ".")) for name in names
    )
    return bottom + (np.asarray(codes) - low) * (top - bottom) / (high - low)


def moved_codes(before, after, index, codes):
    """How far a repair moved any of these codes' values, in codes."""
    gain = abs(np.diff(physical(before, index, [0, 1]))[0])
    return np.abs(physical(after, index, codes) - physical(before, index, codes)).max() / gain
