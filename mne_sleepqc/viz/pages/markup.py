"""Templates, and figures as self-contained images."""

from __future__ import annotations

import base64
import hashlib
import re
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, NamedTuple
from urllib.parse import quote

import jinja2
from markupsafe import Markup, escape

from ..._version import __version__
from ...core import wording
from ...core.kinds import MARKS
from ...fileio.escaping import printable
from ...verdict import HEADLINES
from .. import formatting, histograms
from ..canvas import Canvas
from ..canvas.svg import Sheet
from ..style import Scale

#: Opens every page of ours, which tells it from a file that must not be overwritten.
SIGNATURE = '<meta name="generator" content="mne-sleepqc'
#: Inches: a panel in a grid, or a whole figure on a phone.
PANEL_WIDTH = 4.2
PAGE_WIDTH = 11.0


class Image(NamedTuple):
    """A figure for a page."""

    source: str
    description: str
    #: The same figure laid out for a phone.
    narrow_source: str | None = None


def panel(draw: Callable[[Canvas], object], description: str, height: float = 2.7) -> Image:
    """Return a small figure of one panel."""
    sheet = Sheet(PANEL_WIDTH, height)
    draw(sheet.panel(0.72, 0.28, 0.3, 0.48))
    return Image(sheet.data_uri(), description)


def wide_image(draw: Callable[[float], str], description: str) -> Image:
    """Return a figure as wide as the page, with a second layout for a phone."""
    return Image(draw(PAGE_WIDTH), description, draw(PANEL_WIDTH))


def render(template: str, **values: Any) -> str:
    """Fill a template. Every value is escaped, and its control characters spelled out."""
    return environment().get_template(f"{template}.html.jinja").render(values)


def inline_script(file: Traversable) -> dict[str, str]:
    """Return a script, and the digest by which a page's policy allows it and no other."""
    text = file.read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode("ascii")
    return {"script": Markup(text), "script_hash": digest}


def _with_code(text: str) -> Markup:
    """Set what stands between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(printable(text)))))


@cache
def environment() -> jinja2.Environment:
    """Return the templates, with the filters and facts that they share."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    folder = files(__package__) / "templates"
    templates.globals.update(
        stylesheet=Markup((folder / "style.css").read_text("utf-8")),
        **inline_script(folder / "page.js"),
        signature=Markup(SIGNATURE),
        version=__version__,
        kinds=MARKS,
        headlines=HEADLINES,
        roles=formatting.ROLE_NAMES,
        scale_of=Scale.usual,
        split_missing_codes=histograms.split_missing_codes,
        blank=formatting.BLANK,
    )
    templates.filters.update(
        elapsed=formatting.clock,
        duration=wording.duration,
        percent=wording.percent,
        number=formatting.number,
        counted=wording.count,
        listing=wording.listing,
        with_code=_with_code,
        # A page's name can hold anything, such as "#" or "javascript:".
        address=lambda link: quote(link, errors="surrogateescape"),
    )
    return templates
