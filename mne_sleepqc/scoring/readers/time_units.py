"""Refuse times that have no stated unit and do not behave as seconds."""

from collections.abc import Mapping
from itertools import pairwise
from statistics import median

from ...core.errors import FormatError
from ..stages import DAY
from .columns import UNIT_REMEDY, Table, role_of
from .labels import labels_of
from .times import clock_of
from .to_epochs import SHORTEST_EPOCH, SLACK, USUAL_EPOCHS, Entry, are_whole

#: An epoch has more samples or milliseconds than this, and a real night has some shorter stage.
FEWEST_SAMPLES = 900


def require_seconds(
    table: Table, column: int, entries: list[Entry], mapping: Mapping[str, str]
) -> None:
    """Refuse the entries, whose onsets come from this column, if their unit is in doubt."""
    is_bids = table.names[:2] == ["onset", "duration"]
    if is_bids or table.unit(column) or any(map(clock_of, table.cells(column)[:2])):
        return
    labels = labels_of((entry.text for entry in entries), mapping)
    stages = sorted((e for e in entries if labels[e.text]), key=lambda entry: entry.onset)
    pairs = [(a, b) for a, b in pairwise(stages) if b.onset > a.onset]
    if not pairs:
        return
    steps = [b.onset - a.onset for a, b in pairs]
    step = median(steps)
    # A rough list of changes has long steps too, but repeats no stage and ends within a day.
    is_rough = sum(steps) <= DAY.total_seconds() and all(a.text != b.text for a, b in pairs)
    too_long = min(a.duration or b.onset - a.onset for a, b in pairs) >= FEWEST_SAMPLES
    if role_of(table.name(column)):
        fits = step >= SHORTEST_EPOCH - SLACK
    else:
        # Steps of 1 may number the epochs. An unknown name may hide any unit, so it needs proof.
        is_usual = any(are_whole(steps, epoch) for epoch in USUAL_EPOCHS)
        fits = step > SHORTEST_EPOCH and (is_usual or not table.names)
    if not fits or (too_long and not is_rough):
        raise FormatError(
            f"its column {table.name(column)[:32]!r} states no unit, and its steps of {step:g} "
            f"are unlike an epoch's seconds. {UNIT_REMEDY}"
        )
