"""Write a recording that is not EDF as BrainVision files, built from its parsed values alone."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.errors import FormatError
from ..edf.faults.limits import MAX_ERROR_CODES
from ..edf.fields import decode_bytes
from ..signals.digest import value_blocks
from ..signals.opening import read_with_mne
from ..signals.recording import Recording
from .content import read_chunks, write_derived

if TYPE_CHECKING:
    from mne.io import BaseRaw

NEW_SEGMENT = "New Segment"
MICROVOLT = "\u00b5V"
#: Two ways to multiply the same numbers differ by a few times 1e-16.
ARITHMETIC_ERROR = 1e-12

_BINARY_FORMATS = {"IEEE_FLOAT_32": "<f4", "INT_32": "<i4", "INT_16": "<i2"}
#: With one of these, the data file holds more than samples, or holds them in another way.
_UNSUPPORTED = ("dataoffset", "trailersize", "segmentheadersize", "channeloffset")
_MARKER = re.compile(
    r"([^,]*),([^,]*), *(\d{1,12}) *, *(\d{0,12})(?:, *(-?\d{1,6})?(?:,(\d{20}))?)?"
)
_DATE_FORMAT = "%Y%m%d%H%M%S%f"


class VisionChannel(NamedTuple):
    """A channel whose stored numbers, times ``resolution``, are in ``unit``."""

    label: str
    reference: str
    resolution: float
    unit: str
    #: Radius, theta and phi, where the header gives them.
    coordinates: tuple[float, ...] = ()


class Marker(NamedTuple):
    """An event, in samples counted from 1. Channel 0 means all."""

    kind: str
    text: str
    position: int
    size: int
    channel: int = 0
    time: datetime | None = None


@dataclass(frozen=True, repr=False)
class VisionRecording:
    """All that goes into the three files."""

    #: The source, as MNE reads it.
    raw: BaseRaw
    channels: Sequence[VisionChannel]
    markers: Sequence[Marker]
    binary_format: str
    #: The source's data file, if that is to be copied; otherwise the samples are converted.
    data_file: Path | None = None
    orientation: str = "MULTIPLEXED"
    #: What MNE multiplies each channel's converted numbers by.
    scales: Sequence[float] = ()


def read_sections(path: Path) -> dict[str, dict[str, str]]:
    """Return the entries of a header or marker file by section, with names in lower case."""
    sections: dict[str, dict[str, str]] = {"": {}}
    entries = sections[""]
    for line in map(str.strip, decode_bytes(path.read_bytes()).splitlines()):
        if line.startswith("[") and line.endswith("]"):
            entries = sections.setdefault(line[1:-1].lower(), {})
        elif "=" in line and not line.startswith(";"):
            name, _, value = line.partition("=")
            entries[name.strip().lower()] = value.strip()
    return sections


def parse_brainvision(path: Path, raw: BaseRaw) -> VisionRecording | None:
    """Return a binary BrainVision recording that MNE has opened; None for any other."""
    sections = read_sections(path) if path.suffix.lower() == ".vhdr" else {}
    common, binary = sections.get("common infos", {}), sections.get("binary infos", {})
    if common.get("dataformat") != "BINARY":
        return None
    is_big_endian = binary.get("usebigendianorder", "").upper() == "YES"
    if is_big_endian or any(binary.get(name, "").strip("0") for name in _UNSUPPORTED):
        raise FormatError(
            f"{path} describes a data file with headers of its own or in big-endian order, which "
            "MNE misreads. Export it again as plain binary BrainVision data, or as EDF."
        )
    channels = []
    for number, label in enumerate(raw.ch_names, 1):
        _, reference, resolution, unit, *_ = f"{sections['channel infos'][f'ch{number}']},,,".split(
            ","
        )
        place = sections.get("coordinates", {}).get(f"ch{number}")
        coordinates = tuple(map(float, place.split(","))) if place else ()
        unit = unit.replace("\xc2", "") or MICROVOLT
        channels.append(VisionChannel(label, reference, float(resolution or 1), unit, coordinates))
    marker_files = (path.parent / common.get("markerfile", ""), path.with_suffix(".vmrk"))
    marker_file = next((file for file in marker_files if file.is_file()), None)
    markers = _read_markers(marker_file) if marker_file and common.get("markerfile") else []
    data_file = path.parent / common["datafile"]
    return VisionRecording(
        raw, channels, markers, binary["binaryformat"], data_file, common["dataorientation"]
    )


def _read_markers(path: Path) -> list[Marker]:
    markers = []
    for name, entry in read_sections(path).get("marker infos", {}).items():
        match = _MARKER.match(entry)
        if match is None:
            raise FormatError(f"{path}: marker {name[:12]} has no position. Correct or delete it.")
        kind, text = (part.replace("\\1", ",") for part in match.group(1, 2))
        position, size, channel = (int(number or 0) for number in match.group(3, 4, 5))
        is_dated = kind == NEW_SEGMENT and (match[6] or "").strip("0")
        time = datetime.strptime(match[6], _DATE_FORMAT) if is_dated else None
        markers.append(Marker(kind, text, position, size, channel, time))
    return markers


def convert(raw: BaseRaw, recording: Recording) -> VisionRecording:
    """Describe any recording as BrainVision, with the numbers that its file stores if possible."""
    from mne.io.constants import FIFF

    binary_format, scales = _storage(raw)
    channels = []
    for channel, kind, scale in zip(raw.info["chs"], raw.get_channel_types(), scales, strict=True):
        resolution, unit = scale, "n/a"
        if channel["unit"] == FIFF.FIFF_UNIT_V and kind != "stim":
            # Some readers assume microvolts, so volts are only for what those cannot state exactly.
            is_exact = scale / 1e-6 * 1e-6 == scale
            resolution, unit = (scale / 1e-6, MICROVOLT) if is_exact else (scale, "V")
        channels.append(VisionChannel(channel["ch_name"], "", resolution, unit))
    sfreq, start, paused = raw.info["sfreq"], recording.start, 0.0
    markers = [Marker(NEW_SEGMENT, "", 1, 1, 0, start)]
    for gap in recording.gaps:
        paused += gap.duration
        resumed = start and start + timedelta(seconds=gap.onset + paused)
        markers.append(Marker(NEW_SEGMENT, "", round(gap.onset * sfreq) + 1, 1, 0, resumed))
    for note in raw.annotations:
        named = [raw.ch_names.index(name) + 1 for name in note.get("ch_names", ())]
        position = round((note["onset"] - raw.first_time) * sfreq) + 1
        size, text = round(note["duration"] * sfreq), str(note["description"])
        markers += [Marker("Comment", text, position, size, number) for number in named or [0]]
    markers.sort(key=lambda marker: marker.position)
    return VisionRecording(raw, channels, markers, binary_format, scales=scales)


def _storage(raw: BaseRaw) -> tuple[str, list[float]]:
    """Return the binary format and the scale of each channel that give its values back exactly.

    A channel that has none is stored as its values are, in single precision.
    """
    own = np.array([float(channel["cal"]) * float(channel["range"]) for channel in raw.info["chs"]])
    trials = [("IEEE_FLOAT_32", own), ("INT_32", own), ("IEEE_FLOAT_32", np.full_like(own, 1e-6))]
    is_exact = np.ones((len(trials), len(own)), bool)
    for values in value_blocks(raw):
        for trial, (name, scales) in zip(is_exact, trials, strict=True):
            back = _stored(values, scales, name) * scales[:, None]
            trial &= ((back == values) | (np.isnan(back) & np.isnan(values))).all(axis=1)
    as_floats, as_integers, as_microvolts = is_exact
    if as_integers.all() and not as_floats.all():
        return "INT_32", own.tolist()
    return "IEEE_FLOAT_32", np.select([as_floats, as_microvolts], [own, 1e-6], 1.0).tolist()


def _stored(
    values: NDArray[np.float64], scales: NDArray[np.float64], name: str
) -> NDArray[np.number]:
    with np.errstate(all="ignore"):
        numbers = values / scales[:, None]
        return (numbers.round() if name == "INT_32" else numbers).astype(_BINARY_FORMATS[name])


def write_brainvision(vision: VisionRecording, stem: Path, source: Path) -> list[Path]:
    """Write the header, marker and data files, and return them in that order."""
    header, markers, data = files = [Path(f"{stem}.{end}") for end in ("vhdr", "vmrk", "eeg")]
    scales = np.array(vision.scales)
    converted = (
        _stored(v, scales, vision.binary_format).T.tobytes() for v in value_blocks(vision.raw)
    )
    stem.parent.mkdir(parents=True, exist_ok=True)
    write_derived(
        data, read_chunks(vision.data_file) if vision.data_file else converted, source=source
    )
    for file, lines in (
        (markers, _marker_lines(vision, data)),
        (header, _header_lines(vision, data)),
    ):
        write_derived(file, (f"{line}\n".encode() for line in lines), source=source)
    return files


def _header_lines(vision: VisionRecording, data: Path) -> Iterator[str]:
    info, channels = vision.raw.info, list(enumerate(vision.channels, 1))
    yield "Brain Vision Data Exchange Header File Version 1.0\n\n[Common Infos]\nCodepage=UTF-8"
    yield f"DataFile={data.name}\nMarkerFile={data.stem}.vmrk\nDataFormat=BINARY"
    yield f"DataOrientation={vision.orientation}\nNumberOfChannels={len(channels)}"
    yield f"DataPoints={vision.raw.n_times}\nSamplingInterval={1e6 / float(info['sfreq'])!r}"
    yield f"\n[Binary Infos]\nBinaryFormat={vision.binary_format}\n\n[Channel Infos]"
    for n, (label, reference, resolution, unit, _) in channels:
        yield f"Ch{n}={_escaped(label)},{_escaped(reference)},{resolution!r},{unit}"
    if all(channel.coordinates for channel in vision.channels):
        yield "\n[Coordinates]"
        yield from (f"Ch{n}={','.join(map(repr, c.coordinates))}" for n, c in channels)
    yield "\n[Comment]\n\nChannels\n--------"
    yield "#     Name      Phys. Chn.    Resolution / Unit   Low Cutoff [Hz]   High Cutoff [Hz]"
    band = f"{info['highpass'] or 0:.6f}  {info['lowpass']:.6f}"
    yield from (f"{n}  {c.label}  {n}  {c.resolution!r} {c.unit}  {band}" for n, c in channels)


def _marker_lines(vision: VisionRecording, data: Path) -> Iterator[str]:
    yield "Brain Vision Data Exchange Marker File, Version 1.0\n\n[Common Infos]\nCodepage=UTF-8"
    yield f"DataFile={data.name}\n\n[Marker Infos]"
    for n, (kind, text, position, size, channel, time) in enumerate(vision.markers, 1):
        stamp = f",{time:{_DATE_FORMAT}}" if time else ""
        yield f"Mk{n}={_escaped(kind)},{_escaped(text)},{position},{size},{channel}{stamp}"


def _escaped(text: str) -> str:
    return " ".join(text.splitlines()).replace(",", "\\1")


def verify_values(raw: BaseRaw, header: Path, factors: Sequence[float], source: Path) -> bool:
    """Read a copy back, and return whether its values are exactly the source's times ``factors``.

    Raises ValueError unless each is at least as near as a repair keeps an EDF file's.
    """
    copy, is_exact = read_with_mne(header), True
    if copy.n_times != raw.n_times or not math.isclose(copy.info["sfreq"], raw.info["sfreq"]):
        raise ValueError(
            f"The copy of {source} does not have its length and rate. Export it as EDF."
        )
    for before, after in zip(value_blocks(raw), value_blocks(copy), strict=True):
        for old, new in zip(before * np.array(factors)[:, None], after, strict=True):
            differs = ~np.isclose(new, old, rtol=ARITHMETIC_ERROR, atol=0, equal_nan=True)
            if not differs.any():
                continue
            is_exact = False
            step = np.diff(np.unique(old[np.isfinite(old)])).min(initial=np.inf)
            if not np.abs(new[differs] - old[differs]).max() <= MAX_ERROR_CODES * step:
                raise ValueError(
                    f"{source} has samples in double precision, which BrainVision and EDF cannot "
                    "hold without loss. If rounding them is acceptable, save it with MNE's "
                    'raw.save(fmt="single"), and export that.'
                )
    return is_exact
