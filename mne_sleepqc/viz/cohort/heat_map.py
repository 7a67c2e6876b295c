"""Nights by channels, each cell the fraction of its epochs that are clean."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ...signals.montage import channel_key

#: A full clinical montage. Beyond it, the commonest channels are shown.
MAX_COLUMNS = 48
#: The least percentage of each shade, from the palest. Most cells are nearly clean, so the
#: steps are finest there.
SHADES = (99, 95, 80, 50, 0)


class Cell(NamedTuple):
    """One channel of one night."""

    channel: str
    clean: int
    percent: int
    shade: int
    has_finding: bool


class HeatMap(NamedTuple):
    """The columns' headings, and each night's index row with its cells; None for no channel."""

    columns: list[str]
    rows: list[tuple[Mapping[str, Any], list[Cell | None]]]
    n_hidden_columns: int


def heat_map(
    rows: Sequence[Mapping[str, Any]], flagged: Collection[tuple[str, str | None]]
) -> HeatMap:
    """Return the map of the rows that count epochs. ``flagged`` has nights and channels."""
    counted = [row for row in rows if row.get("channel_epochs") and row["clean_epochs"][1]]
    by_key = [_names_by_key(row["channel_epochs"]) for row in counted]
    labels: dict[str, Counter[str]] = defaultdict(Counter)
    for names in by_key:
        for key, name in names.items():
            labels[key][name] += 1
    keys = sorted(labels, key=lambda key: -labels[key].total())[:MAX_COLUMNS]
    shown = [key for key in labels if key in keys]
    return HeatMap(
        [labels[key].most_common(1)[0][0] for key in shown],
        [
            (row, [_cell(row, names[key], flagged) if key in names else None for key in shown])
            for row, names in zip(counted, by_key, strict=True)
        ],
        len(labels) - len(shown),
    )


def _names_by_key(names: Collection[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in names:
        found[f"{name}\n" if channel_key(name) in found else channel_key(name)] = name
    return found


def _cell(row: Mapping[str, Any], name: str, flagged: Collection[tuple[str, str | None]]) -> Cell:
    clean = row["channel_epochs"][name]
    # Rounded down, so that 100 means every epoch.
    percent = math.floor(100 * clean / row["clean_epochs"][1])
    shade = next(shade for shade, least in enumerate(SHADES) if percent >= least)
    return Cell(name, clean, percent, shade, (row["name"], name) in flagged)
