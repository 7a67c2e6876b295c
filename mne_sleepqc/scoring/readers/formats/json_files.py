"""Scorings in JSON."""

import re
from dataclasses import replace
from typing import Any

from ....core.errors import FormatError
from ..document import Document, cell_of_json
from ..entries import Entry, Scoring, list_of_epochs
from ..options import ReadOptions, option, seconds_per
from ..times import clock_of, number_of

DREEM_CODES = {"-1": "UNS", "0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "REM"}


def _scoringhero_lists(content: Any) -> tuple[list[Any], list[Any]]:
    """Return the epochs and the events. Early versions saved the epochs alone."""
    if not isinstance(content, list) or not content:
        return [], []
    if not isinstance(content[0], list):
        return content, []
    return content[0], content[1] if content[1:] and isinstance(content[1], list) else []


def is_scoringhero(document: Document) -> bool:
    """Whether this lists epochs as ScoringHero does."""
    epochs, _ = _scoringhero_lists(document.json)
    keys = {"epoch", "start", "end", "stage", "digit"}
    return bool(epochs) and isinstance(epochs[0], dict) and keys <= epochs[0].keys()


def _span(item: Any, key: str) -> Entry | None:
    fields = item if isinstance(item, dict) else {}
    start, end = (number_of(str(fields.get(name))) for name in ("start", "end"))
    if start is None or end is None:
        return None
    return Entry(start, end - start, cell_of_json(fields.get(key)))


def read_scoringhero(document: Document, options: ReadOptions) -> Scoring:
    """Return the epochs by their names; the digits are only heights in a plot."""
    epochs, events = _scoringhero_lists(document.json)
    entries = [_span(epoch, "stage") for epoch in epochs]
    if None in entries:
        raise FormatError(
            f"its epoch {entries.index(None) + 1} has no start or no end. Save it again."
        )
    others = [entry for event in events if (entry := _span(event, "event"))]
    return Scoring(list(filter(None, entries)), "spans", events=others)


def is_yasa(document: Document) -> bool:
    """Whether this is what ``yasa.Hypnogram.to_json`` writes."""
    return isinstance(document.json, dict) and {"values", "freq"} <= document.json.keys()


def read_yasa(document: Document, options: ReadOptions) -> Scoring:
    """Return the values, with their frequency and start."""
    content = document.json if isinstance(document.json, dict) else {}
    values = content.get("values")
    found = re.fullmatch(r"([\d.]*) ?(s|min|h)", str(content.get("freq")).casefold())
    epoch = found and (number_of(found[1] or "1") or 0) * (seconds_per(found[2]) or 0)
    start = clock_of(str(content.get("start")))
    if not epoch and options.epoch_duration is None:
        raise FormatError(f"its 'freq' is no length of time. Give {option('epoch_duration')}.")
    if content.get("start") and not start and not options.ignore_start:
        raise FormatError(f"its 'start' is no clock time. Give {option('ignore_start', True)}.")
    texts = list(map(cell_of_json, values)) if isinstance(values, list) else []
    return replace(list_of_epochs(texts, {}, epoch or None), start=start.at if start else None)


def is_dreem(document: Document) -> bool:
    """Whether this is a bare list of numbers, as the Dreem Open Datasets have for each scorer."""
    items = document.json if isinstance(document.json, list) else []
    return bool(items) and all(type(item) in (int, float) for item in items)


def read_dreem(document: Document, options: ReadOptions) -> Scoring:
    """Return the codes. Anyone may save such a list, so Dreem's count only when asked for."""
    if not options.format and not options.mapping:
        raise FormatError(
            "it is a list of codes, and nothing says which stage each means. Give a "
            f"{option('mapping')}, or {option('format', 'dreem')} for 0 W, 1 to 3 N1 to N3, 4 REM."
        )
    items = document.json if isinstance(document.json, list) else []
    return list_of_epochs(list(map(cell_of_json, items)), DREEM_CODES if options.format else {})
