"""The spectrogram of a night, and the spectrum of a channel."""

from __future__ import annotations

import io
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..quality.channel_data import UNUSABLE_KINDS, Channel
from ..quality.clean_epochs import marked_epochs
from ..quality.spectra import Spectrum
from . import formatting, style
from .canvas.base import Axis, Canvas
from .canvas.svg import SvgCanvas
from .canvas.ticks import NamedTicks, NumberTicks
from .scales import Scale
from .timeline import visible_bars

#: The spectrogram ends here, above everything that tells sleep stages apart.
MAX_FREQUENCY = 30.0
#: One column for each epoch of an eight-hour night, and about one for each pixel.
MAX_COLUMNS = 960
#: The colours span these percentiles of the unmarked power, so that no outlier washes them out.
COLOUR_PERCENTILES = (3, 99.5)
#: A spectrum shows at most this many decibels: a filter's stop band would flatten the rest.
MAX_DECIBELS = 80
#: Points of a spectrum's line, at equal distances. Each is the highest of those that it stands
#: for, so that mains hum shows.
MAX_POINTS = 160
#: From weak to strong: lightness rises evenly, and no hue is that of a fault.
_COLOUR_STOPS = [(16, 12, 58), (48, 62, 140), (32, 130, 150), (88, 192, 128), (238, 250, 200)]
#: More shades cannot be told apart, and would only make the page larger.
_N_SHADES = 48
_NO_DATA = (169, 180, 190)
#: The marks' strip above the spectrogram, as a fraction of its height.
_STRIP = 0.09


def decibels(power: NDArray[np.float64], scale: Scale) -> NDArray[np.float64]:
    """Return squared codes per Hz as decibels of the scale's unit; flat signal is far below all."""
    return 10 * np.log10(np.maximum(power, 1e-20) * scale.gain**2)


def power_unit(scale: Scale) -> str:
    """Return what the decibels refer to."""
    return f"dB re 1 {formatting.label(scale.unit or 'unit') if scale.is_physical else 'code'}²/Hz"


@dataclass(frozen=True)
class SpectrogramPicture:
    """A spectrogram as pixels, which both layouts of a page share."""

    channel: Channel
    png: bytes
    #: The left, right, bottom and top of the pixels, in seconds and Hz.
    extent: tuple[float, float, float, float]
    #: The decibels of the darkest and of the lightest shade.
    limits: tuple[float, float]

    @classmethod
    def of(cls, channel: Channel, spectrum: Spectrum) -> SpectrogramPicture:
        """Colour the power."""
        edges, frequencies = spectrum.edges, spectrum.frequencies
        assert edges is not None
        levels = decibels(spectrum.power, Scale.usual(channel))
        live = spectrum.power.sum(axis=1) > 0
        marks = channel.spans(*UNUSABLE_KINDS)
        clean = live & ~marked_epochs(np.column_stack([edges[:-1], edges[1:]]), marks)
        typical = levels[clean if clean.any() else live]
        low, high = np.percentile(typical, COLOUR_PERCENTILES).round() if live.any() else (0, 0)
        high = max(high, low + 1)
        shades = np.rint((levels - low) / (high - low) * (_N_SHADES - 1)).clip(0, _N_SHADES - 1)
        half = frequencies[0] / 2
        extent = (edges[0], edges[-1], frequencies[0] - half, frequencies[-1] + half)
        return cls(channel, _png(np.nan_to_num(shades, nan=_N_SHADES).T[::-1]), extent, (low, high))


def _png(shades: NDArray[np.floating]) -> bytes:
    from PIL import Image

    stops = np.linspace(0, _N_SHADES - 1, len(_COLOUR_STOPS))
    ramp = [np.interp(np.arange(_N_SHADES), stops, part) for part in np.transpose(_COLOUR_STOPS)]
    image = Image.fromarray(np.ascontiguousarray(shades, dtype=np.uint8))
    image.putpalette(np.vstack([np.transpose(ramp), _NO_DATA]).astype(np.uint8).tobytes())
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=3)
    return file.getvalue()


def draw_spectrogram(canvas: SvgCanvas, time: Axis, picture: SpectrogramPicture) -> None:
    """Draw the picture under a strip with the channel's marks."""
    channel, top = picture.channel, picture.extent[3]
    ticks = NumberTicks(4)
    named = NamedTicks({value: f"{value:g}" for value in ticks.values(0, top)})
    canvas.frame(time, Axis(0, top * (1 + _STRIP), named, "Frequency (Hz)"))
    canvas.title(f"Spectrogram of {formatting.label(channel.name)}")
    canvas.image(picture.png, *picture.extent)
    strip = top * (1 + _STRIP / 4), top * (1 + _STRIP)
    for kind in UNUSABLE_KINDS:
        bars = visible_bars(canvas, channel.spans(kind), time.stop, *strip)
        canvas.boxes(bars, style.KIND_COLOURS[kind], name=kind)


def draw_colour_scale(canvas: SvgCanvas, picture: SpectrogramPicture) -> None:
    """Draw the shades from left to right, between their decibels."""
    low, high = picture.limits
    canvas.frame(Axis(0, 1, NamedTicks({})), Axis(0, 1, NamedTicks({0.5: f"{low:.0f}"})), rows=True)
    canvas.image(_png(np.arange(_N_SHADES, dtype=float)[None]), 0, 1, 0, 1)
    canvas.note_beside(0.5, f"{high:.0f} dB")


def decibel_range(curves: list[NDArray[np.float64]]) -> tuple[float, float]:
    """Return limits that hold these curves, so that their channels can be compared."""
    top = max(float(curve.max()) for curve in curves) + 3
    tops = min(float(curve.max()) for curve in curves)
    return max(min(float(curve.min()) for curve in curves) - 3, tops - MAX_DECIBELS), top


def draw_spectrum(
    canvas: Canvas,
    frequencies: NDArray[np.float64],
    levels: NDArray[np.float64],
    typical: NDArray[np.float64] | None,
    y_axis: Axis,
) -> None:
    """Draw a channel's decibels over a logarithmic frequency, with those of its kind behind."""
    ticks = NamedTicks({hertz: f"{hertz:g}" for hertz in (0.3, 1, 3, 10, 30, 100, 300, 1000, 3000)})
    canvas.frame(Axis(frequencies[0], frequencies[-1], ticks, "Frequency (Hz)", log=True), y_axis)
    places = np.log(frequencies / frequencies[0]) / np.log(frequencies[-1] / frequencies[0])
    starts = np.unique((places * MAX_POINTS).astype(int), return_index=True)[1]
    middles = (frequencies[starts] + np.maximum.reduceat(frequencies, starts)) / 2
    if typical is not None:
        canvas.line(middles, np.maximum.reduceat(typical, starts), style.FILL, 2.2)
    canvas.line(middles, np.maximum.reduceat(levels, starts), style.ACCENT, 1)
