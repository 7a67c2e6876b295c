"""Find the column with the stages, and the rows of one scorer and one night."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ....core.errors import FormatError
from ....fileio.delimited import Row
from ...stages import STAGES
from ..labels import key_of, label_of_name, labels_of, mapping_of_levels, plain
from ..options import ReadOptions, option
from ..times import number_of
from .layout import Table

#: Five stages, the old stage 4, movement, artifact, unscored, and some to spare.
MAX_CODES = 12
#: The columns that tell apart several scorings in one table, by the option that chooses one.
_GROUPS = {
    "scorer": r"(scorer|rater|annotator|expert|scoredby)(id|name)?",
    "night": r"(night|subject|participant|patient|animal|mouse|record|recording|file|session)"
    r"(id|name)?",
}


def _group_columns(table: Table, keyword: str) -> list[int]:
    cores = (re.sub(r"[\W_]", "", plain(name)) for name in table.names)
    return [column for column, core in enumerate(cores) if re.fullmatch(_GROUPS[keyword], core)]


def find_stage_column(
    table: Table, options: ReadOptions, codes: Mapping[str, str], sidecar: Mapping[str, Any]
) -> int:
    """Return the column that the user names, or the only one that holds stages."""
    if options.column is not None:
        return table.require(options.column, "column")
    if options.scorer is not None and not _group_columns(table, "scorer"):
        named = table.find(options.scorer)
        if named is not None:
            return named
    given = (options.time_column, options.end_column, options.duration_column)
    timing = {table.find(name) for name in given if name is not None}
    timing |= {c for role in ("onset", "duration", "end") for c in table.having(role)}
    others = [c for c in range(table.width) if c not in timing] or [table.width - 1]
    groups = _group_columns(table, "scorer")
    # A column "scorer" has that scorer's stages, or else the names of the scorers.
    groups = [c for c in groups if not any(label_of_name(x) in STAGES for x in set(table.cells(c)))]
    titled = [c for c in table.having("stage") if c not in groups] or table.having("stage")
    mapping = {**codes, **options.mapping}
    words = {code: label for code, label in mapping.items() if number_of(code) is None}
    for candidates in (titled, table.having("text"), others):
        readings = {}
        for column in candidates:
            cells = table.cells(column)
            labels = labels_of(cells, mapping_of_levels(sidecar, table.name(column)) | words)
            readings[column] = tuple(labels[c] if labels[c] in STAGES else None for c in cells)
        counts = {column: sum(map(bool, reading)) for column, reading in readings.items()}
        # A column of body positions has the odd R, but far fewer stages than the right one.
        found = [column for column in candidates if 2 * counts[column] > max(counts.values())]
        if len({readings[column] for column in found}) > 1:
            raise _several(table, found)
        if found:
            return _event_column(table, found[0], readings[found[0]])
        if mapping and candidates and candidates is titled:
            break
    candidates = (
        titled or table.having("text") or [c for c in others if c not in table.having("epoch")]
    )
    return _coded_column(table, candidates or others, mapping, is_titled=bool(titled))


def _coded_column(
    table: Table, candidates: list[int], mapping: Mapping[str, str], *, is_titled: bool
) -> int:
    """Return the column of codes, where none has the names of stages."""
    values = {column: set(map(key_of, set(table.cells(column)))) for column in candidates}
    # A flag has two values, which any mapping covers, and a time or a count has too many.
    varied = [c for c in candidates if 2 < len(values[c]) <= MAX_CODES]
    mapped = [c for c in candidates if values[c] - {""} <= mapping.keys()]
    if is_titled:
        found = [column for column in candidates if len(values[column]) > 1] or candidates
    elif table.having("text"):
        found = (mapped or candidates)[:1]
    else:
        recurring = [c for c in mapped if c in varied and len(values[c]) < len(table.rows)]
        found = recurring or (mapped or varied or candidates)[-1:]
    if len({tuple(table.cells(column)) for column in found}) > 1:
        raise _several(table, found)
    return found[0]


def _event_column(table: Table, stage: int, reading: tuple[str | None, ...]) -> int:
    """Prefer a column of events, where the other only says in which stage each event fell.

    The length of an arousal must not become that of its stage.
    """
    for column in table.having("text") if table.having("duration") or table.having("end") else ():
        pairs = [(label_of_name(c), r) for c, r in zip(table.cells(column), reading, strict=True)]
        staged = {pair for pair in pairs if pair[0] in STAGES}
        has_events = any(label is None and during for label, during in pairs)
        if has_events and staged == {(label, label) for label in reading if label}:
            return column
    return stage


def _several(table: Table, columns: list[int]) -> FormatError:
    return FormatError(
        f"the columns {table.listed(columns)} may each hold the stages. Name one with "
        f"{option('column')}."
    )


def choose(names: list[str], wanted: object, keyword: str) -> str:
    """Return the one of several scorers, nights or sheets that an option names."""
    for name in names:
        if wanted is not None and key_of(name) == key_of(wanted):
            return name
    asked = "" if wanted is None else f", and none is {wanted!r}"
    # The names of nights may be those of patients.
    shown = "" if keyword == "night" else f" ({', '.join(repr(name[:24]) for name in names[:10])})"
    raise FormatError(
        f"it holds {len(names)} {keyword}{'s' * (len(names) != 1)}{shown}{asked}. Choose one "
        f"by its name with {option(keyword)}."
    )


def one_scoring(table: Table, stage: int, options: ReadOptions) -> Table:
    """Keep the rows of the scorer and the night that were asked for, if there are several."""
    timing = (table.having("onset") + table.having("epoch") + table.having("end"))[:1]
    for keyword, wanted in (("night", options.night), ("scorer", options.scorer)):
        columns = [column for column in _group_columns(table, keyword) if column != stage]
        # A night may be named by its subject, or by its session too.
        groups: dict[str, list[Row]] = defaultdict(list)
        varying = [column for column in columns if len(set(table.cells(column))) > 1] or columns[:1]
        for row in table.rows if columns else ():
            groups["_".join(row.cell(column) for column in varying)].append(row)
        if groups and (wanted is not None or _collide(list(groups.values()), stage, timing)):
            table = replace(table, rows=groups[choose(list(groups), wanted, keyword)])
    return table


def _collide(groups: list[list[Row]], stage: int, timing: list[int]) -> bool:
    """Whether groups of rows are rival scorings, and no parts or copies of one."""
    if not timing:
        return len(groups) > 1
    scorings = {
        frozenset((row.cell(timing[0]), row.cell(stage)) for row in rows) for rows in groups
    }
    staged = [[pair for pair in pairs if _may_be_stage(pair[1])] for pairs in scorings]
    times = [{time for time, _ in pairs} for pairs in staged]
    return sum(map(len, times)) > len(set().union(*times))


def _may_be_stage(text: str) -> bool:
    return label_of_name(text) in STAGES or number_of(text) is not None
