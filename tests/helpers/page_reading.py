"""Read a page's text and drawings without a browser."""

import base64
import re
from html import unescape
from xml.etree import ElementTree

import numpy as np


def text_of(html, section=None):
    if section:
        html = re.search(rf'(?s)<section id="{section}">.*?</section>', html)[0]
    return unescape(" ".join(re.sub(r"(?s)<(style|script).*?</\1>|<[^>]*>", " ", html).split()))


def drawings(html):
    return [base64.b64decode(data) for data in re.findall(r'svg\+xml;base64,([^"]+)', html)]


def drawing(html, description):
    """Return the root element of the first image whose alternative text holds these words."""
    if inline := re.search(rf'aria-label="[^"]*{description}[^"]*">(<svg.*?</svg>)</div>', html):
        return ElementTree.fromstring(inline[1])
    data, *_ = re.findall(rf'<img src="[^,]*,([^"]+)" alt="[^"]*{description}', html)
    return ElementTree.fromstring(base64.b64decode(data))


def labels(element):
    """Return the place of each text, as the first that says so has it."""
    texts = reversed(element.findall(".//{*}text"))
    return {text.text: (float(text.get("x")), float(text.get("y"))) for text in texts}


def points(line):
    """Return the x and y of an unbroken line, which is written as steps."""
    steps = re.findall(r"-?\d+", line.get("d").removeprefix("M0 0m"))
    return np.array(steps, dtype=float).reshape(-1, 2).cumsum(axis=0).T
