"""Templates, and figures as self-contained images."""

from __future__ import annotations

import base64
import hashlib
import io
import re
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup, escape

from ..._version import __version__
from ...fileio.escaping import printable
from .. import formatting, histograms, style
from ..canvas.svg import data_uri
from ..scales import Scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Opens every page of ours, which tells it from a file that must not be overwritten.
SIGNATURE = '<meta name="generator" content="mne-sleepqc'
#: Inches: a panel in a grid, or a whole figure on a phone.
PANEL_WIDTH = 4.2
PAGE_WIDTH = 11.0
#: More bars than this take less room as pixels than as shapes.
MAX_SHAPES = 400
# Text stays text, for the browser to draw in any script, and identifiers are the same each time.
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "mne-sleepqc",
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.titlesize": 9.5,
}
# Matplotlib's settings are global, and a Dask worker makes pages in several threads.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Image:
    """A figure for a page."""

    source: str
    description: str
    #: The same figure laid out for a phone.
    narrow_source: str | None = None


def embed(draw: Callable[[Figure], object], width: float, height: float) -> str:
    """Return a matplotlib figure as a data URI, whatever pyplot's state and style."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with _DRAWING, matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure = Figure((width, height))
        draw(figure)
        for shapes in (shapes for ax in figure.axes for shapes in ax.collections):
            shapes.set_rasterized(len(shapes.get_paths()) > MAX_SHAPES)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=200, metadata=dict.fromkeys(("Date", "Creator")))
    # A hundredth of a point is finer than any screen or printer.
    short = re.sub(rb"(?m)^([ML] -?\d+\.\d\d)\d*( -?\d+(?:\.\d\d?)?)\d*", rb"\1\2", svg.getvalue())
    return data_uri("svg+xml", short)


def wide_image(draw: Callable[[Figure], object], height: float, description: str) -> Image:
    """Return a figure as wide as the page, with a second layout for a phone."""
    wide, narrow = (embed(draw, width, height) for width in (PAGE_WIDTH, PANEL_WIDTH))
    return Image(wide, description, narrow)


def render(template: str, **values: Any) -> str:
    """Fill a template. Every value is escaped, and its control characters spelled out."""
    return _environment().get_template(f"{template}.html.jinja").render(values)


def _with_code(text: str) -> Markup:
    """Set what stands between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(printable(text)))))


def _as_text(value: object) -> object:
    return value if isinstance(value, Markup) else printable(value)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        finalize=_as_text,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    folder = files(__package__) / "templates"
    script = (folder / "sorting.js").read_text("utf-8")
    environment.globals.update(
        stylesheet=Markup((folder / "style.css").read_text("utf-8")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode("ascii"),
        signature=Markup(SIGNATURE),
        version=__version__,
        colours=style.KIND_COLOURS,
        roles=formatting.ROLE_NAMES,
        scale_of=Scale.usual,
        split_missing_codes=histograms.split_missing_codes,
        blank=formatting.BLANK,
    )
    environment.filters.update(
        elapsed=formatting.clock,
        duration=formatting.duration,
        percent=formatting.percent,
        number=formatting.number,
        counted=formatting.count,
        listing=formatting.listing,
        with_code=_with_code,
    )
    return environment
