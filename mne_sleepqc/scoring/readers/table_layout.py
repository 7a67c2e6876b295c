"""Tell a table's title, header and data apart, and find the stages of one scorer and night."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from ...core.errors import FormatError
from ...fileio.tables import Row
from ..events import event_name, plain
from ..stages import STAGES
from .document import MAX_COLUMNS, MAX_TITLE_ROWS, choose, require_few_cells
from .labels import (
    LONGEST_NAME,
    is_misspelt,
    key_of,
    label_of_name,
    labels_of,
    looks_like_stage,
    mapping_of_levels,
    may_be_stage,
)
from .options import ReadOptions, option
from .times import is_time, number_of, with_colons

#: Five stages, the old stage 4, movement, artifact, unscored, and some to spare.
MAX_CODES = 12
#: The columns that tell apart several scorings in one table, by the option that chooses one.
_GROUPS = {
    "scorer": r"(scorer|rater|annotator|expert|scoredby)(id|name)?",
    "night": r"(night|subject|participant|patient|animal|mouse|record|recording|file|session)"
    r"(id|name)?",
}
#: As in L or Wke. A title is longer, and the name of a variable, such as R's x, is in lower case.
_CODE = re.compile(r"[A-Z]\w{0,2}")
#: In English, then in the other languages of Noxturnal and RemLogic, without accents and spaces.
_ROLES = {
    "onset": r"(recording|epoch|stage|clock|event)?(onset|start|begin|init)(time)?|elapsed(time)?"
    r"|time(elapsed|start)|relativetime|sec|seconds|t|(clock|date|epoch)?time(stamp)?|clock|from"
    r"|(heurede)?debut|heure|(anfangs|start|uhr)?zeit|anfang|beginn|hora(de)?(inicio)?|inicio"
    r"|ora(di)?(inizio)?|inizio|(begin|start)?ti(j?d|dspunkt)|(alku|aloitus)?aika|upphafstimi",
    "duration": r"(epoch|stage|bout)?(duration|length)|dur|len|duree|dauer|duracion|durata|duracao"
    r"|duur|varaktighet|varighe[dt]|kesto|lengd",
    "end": r"(epoch|stage|event)?(end|stop)(time)?|timeend|until|to|(heurede)?fin|end(e|zeit)"
    r"|hora(de)?(fin|fim|finalizacion|termino)|(ora(di)?)?fine|eindtijd|slutt?tid(spunkt)?"
    r"|(loppu|lopetus)aika|lokatimi",
    "epoch": r"(epochs?|epoche|epoque|epoca)(no|nr|num|number|index|id)?",
    "stage": r".{0,24}(stage|staging|stadi(um|o)|stade|hypno|scor(e|ing)).{0,24}",
    "text": r"trialtype|description|annotations?|label|events?|event(type|name)|text|class|type"
    r"|value|state|evenement|ereignis|evento|gebeurtenis|handelse|hændelse|hendelse|tapahtuma",
}
_UNITS = {
    "seconds": r"s|secs?|seconds?|h+:mm:ss\S*?",
    "milliseconds": r"ms|msecs?|millis|milliseconds?",
    "minutes": r"mins?|minutes?",
    "hours": r"h|hrs?|hours?",
    "samples": r"samp|samples?|points|frames",
    "epochs": r"epochs?",
}
#: After a number, as in "Epoch (30 s)", a unit is not the column's.
_UNIT = re.compile(
    r"(?<!\d)[ _./(\[-]+(?:in )?(?:"
    + "|".join(f"(?P<{unit}>{spellings})" for unit, spellings in _UNITS.items())
    + r")\.?[)\]]?$"
)


@lru_cache(maxsize=1024)
def role_of(name: str) -> str | None:
    """Return what a column of this name holds."""
    if len(name) > LONGEST_NAME or label_of_name(name) in STAGES or name.endswith("?"):
        return None
    if re.fullmatch(r"(n|num|number.?of).epochs", name.casefold()):
        return "duration"
    core = re.sub(r"[\W_]", "", _UNIT.sub("", plain(name)))
    if core in ("unscored", "notscored", "nostage", "stagechannel"):
        return None
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, core)), None)


@dataclass(frozen=True)
class ScoringTable:
    """The rows of data, the names above them if there are any, and all other lines."""

    notes: list[Row]
    names: list[str]
    rows: list[Row]
    width: int

    def name(self, column: int) -> str:
        """Return a column's name; where it has none, its number from 1."""
        return (self.names[column] if self.names else "") or str(column + 1)

    def cells(self, column: int) -> list[str]:
        """Return a column."""
        return [row.cell(column) for row in self.rows]

    def having(self, role: str) -> list[int]:
        """Return the columns whose names have this role."""
        return [column for column, name in enumerate(self.names) if role_of(name) == role]

    def unit(self, column: int) -> str | None:
        """Return the unit that a column's name is, or ends in."""
        found = _UNIT.search(" " + self.name(column)[-LONGEST_NAME:].casefold())
        return found.lastgroup if found else None

    def fields(self, row: Row) -> dict[str, str]:
        """Return a row's cells by the names of their columns."""
        return dict(zip(self.names, row.cells, strict=False))

    def find(self, wanted: object) -> int | None:
        """Return the column of this name in any case, or else of this number from 1."""
        key = str(wanted).strip().casefold()
        names = [self.name(column).casefold() for column in range(self.width)]
        numbers = [str(column + 1) for column in range(self.width)]
        return next((keys.index(key) for keys in (names, numbers) if key in keys), None)

    def require(self, wanted: object, keyword: str) -> int:
        """Return the column that an option names."""
        column = self.find(wanted)
        if column is None:
            raise FormatError(
                f"it has no column {wanted!r}. Give {option(keyword)} one of "
                f"{self.listed(range(self.width))}."
            )
        return column

    def listed(self, columns: Iterable[int]) -> str:
        """Return the names of some columns, for a message."""
        return ", ".join(repr(self.name(column)[:32]) for column in list(columns)[:20])


def _is_comment(row: Row) -> bool:
    # A spreadsheet's errors, such as #REF!, begin alike.
    return row.cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0#]+[!?]?", row.cells[0])


def find_table(rows: list[Row], mapping: Mapping[str, str]) -> ScoringTable:
    """Tell the title, the header and the data apart."""
    # The title may have more lines than a nap has epochs.
    later = rows[(len(rows) - 1) // 2 :]
    width = Counter(len(row.cells) for row in reversed(later)).most_common(1)[0][0]
    first, names = _find_header(rows[:MAX_TITLE_ROWS], width, later, mapping)
    header = rows[first - 1].cells if names else None
    body = [row for row in rows[first:] if row.cells != header]
    data = [row for row in body if not _is_comment(row)]
    if not data:
        raise FormatError("it holds no table of sleep stages. Give the file with the scoring.")
    notes = rows[: first - 1 if names else first]
    if len(data) < len(body):
        notes += filter(_is_comment, body)
    names = names and _aligned(names, data[:MAX_TITLE_ROWS], width)[:MAX_COLUMNS]
    width = min(len(names) or max(len(row.cells) for row in data), MAX_COLUMNS)
    require_few_cells(width * len(data))
    return ScoringTable(notes, names, data, width)


def _find_header(
    head: list[Row], width: int, later: list[Row], mapping: Mapping[str, str]
) -> tuple[int, list[str]]:
    """Return where the data begin, and the names in the line above."""

    def is_value(cell: str) -> bool:
        is_label = labels_of([cell], mapping)[cell] is not None
        return bool(cell) and (is_label or is_time(with_colons(cell)))

    def names_in(row: Row) -> list[str]:
        return [cell.lstrip("# ") for cell in row.cells if cell != "#" or width > 1]

    codes = {row.cells[0] for row in later[:1000]} if width == 1 else set()

    def is_data(row: Row) -> bool:
        if width == 1 and len(row.cells) == 1:
            cell = row.cells[0]
            # To take an unknown code for a title would move every epoch after it.
            is_code = looks_like_stage(cell) or bool(_CODE.fullmatch(cell))
            is_code = is_code or (len(head) > 3 and is_misspelt(cell, codes - {cell}))
            is_code = is_code or sum(other.cells == row.cells for other in head + later[:1000]) > 2
            return is_value(cell) or (is_code and role_of(cell) is None and not _is_comment(row))
        if width == 1 and not label_of_name(row.cells[0]) and not all(map(is_value, row.cells)):
            return False  # As in "20 seconds per value".
        # "Patient; 17" and "Rate; 30" above a table are not, though they hold a number.
        leads = (
            is_value(next(filter(None, row.cells)))
            or sum(map(is_value, row.cells[:MAX_COLUMNS])) >= 2
        )
        return leads and len(row.cells) >= min(width, 2) and not _is_comment(row)

    is_indexed = [row.cell(0) for row in head[1:3]] == ["0", "1"]
    if is_indexed and head[0].cells == ["", *map(str, range(width - 1))]:  # As pandas names them.
        return 1, [""] * width
    # A full header is sure; a line of numbers in the title must not hide it.
    for index, row in enumerate(head):
        roles = list(filter(None, map(role_of, names_in(row)[:MAX_COLUMNS])))
        is_prose = len(row.cells) > width and bool(re.search(r"\b\d", " ".join(row.cells[:10])))
        is_wide = len(row.cells) >= width or (len(row.cells) + 1 == width and not _is_comment(row))
        if len(roles) >= 2 and is_wide and not is_prose and not any(map(is_time, row.cells)):
            following = head[index + 1 : index + 4]
            if any(len(other.cells) >= width for other in following) or not following:
                return index + 1, names_in(row)
    first = next((index for index, row in enumerate(head) if is_data(row)), len(head))
    # A row that stops after its stage is short, but no title.
    while 0 < first < len(head) and _is_cut_row(head[first - 1], head[first]):
        first -= 1
    names = names_in(head[first - 1]) if first else []
    has_role = any(map(role_of, names))
    if width == 1:
        is_header = has_role and len(names) == 1
    else:
        is_header = len(names) == width or (has_role and len(names) > width)
    return first, names if is_header and not any(map(is_time, names)) else []


def _is_cut_row(row: Row, below: Row) -> bool:
    column = len(row.cells) - 1
    are_stages = all(label_of_name(line.cell(column)) in STAGES for line in (row, below))
    return are_stages and not any(map(role_of, row.cells)) and len(row.cells) <= len(below.cells)


def _aligned(names: list[str], rows: list[Row], width: int) -> list[str]:
    """Name every column. R leaves the first without a name, and SleepSign the last."""
    if len(names) >= width:
        return names

    def fit(candidate: list[str]) -> int:
        pairs = (
            (role_of(name), c)
            for row in rows
            for name, c in zip(candidate, row.cells, strict=False)
        )
        return sum(label_of_name(c) in STAGES for role, c in pairs if role in ("stage", "text"))

    is_numbered = [row.cell(0) for row in rows] == [str(n + 1) for n in range(len(rows))]
    before, after = ["", *names], [*names, ""]
    if fit(before) == fit(after):
        return before if is_numbered and role_of(names[0]) != "epoch" else after
    return max(before, after, key=fit)


def _group_columns(table: ScoringTable, keyword: str) -> list[int]:
    cores = (re.sub(r"[\W_]", "", plain(name[:LONGEST_NAME])) for name in table.names)
    return [column for column, core in enumerate(cores) if re.fullmatch(_GROUPS[keyword], core)]


def find_stage_column(
    table: ScoringTable, options: ReadOptions, codes: Mapping[str, str], sidecar: Mapping[str, Any]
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
    others = [c for c in range(table.width) if c not in timing]
    others = [c for c in others if not _holds_positions(table.cells(c))] or [table.width - 1]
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
        found = [column for column in candidates if 2 * counts[column] > max(counts.values())]
        if len({readings[column] for column in found}) > 1:
            raise _several(table, found)
        if found:
            return _event_column(table, found[0], readings[found[0]])
        if mapping and candidates and candidates is titled:
            break
    n_events = {c: sum(map(bool, map(event_name, table.cells(c)))) for c in others}
    if not mapping and not titled and any(n_events.values()):
        return max(n_events, key=n_events.__getitem__)
    candidates = (
        titled or table.having("text") or [c for c in others if c not in table.having("epoch")]
    )
    return _coded_column(table, candidates or others, mapping, is_titled=bool(titled))


def _holds_positions(cells: list[str]) -> bool:
    """Whether a column's R is the right side, and no stage."""
    texts = set(map(str.casefold, cells))
    has_only_r = all(text == "r" or label_of_name(text) not in STAGES for text in texts)
    return "r" in texts and has_only_r and not texts.isdisjoint(("l", "left", "supine", "prone"))


def _coded_column(
    table: ScoringTable, candidates: list[int], mapping: Mapping[str, str], *, is_titled: bool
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
        both = [c for c in mapped if c in varied]
        recurring = [c for c in both if len(values[c]) < len(table.rows)]
        found = recurring or (both or mapped or varied or candidates)[-1:]
    if len({tuple(table.cells(column)) for column in found}) > 1:
        raise _several(table, found)
    return found[0]


def _event_column(table: ScoringTable, stage: int, reading: tuple[str | None, ...]) -> int:
    """Prefer a column of events, where the other only says in which stage each event fell.

    The length of an arousal must not become that of its stage.
    """
    for column in table.having("text") if table.having("duration") or table.having("end") else ():
        pairs = [(label_of_name(c), r) for c, r in zip(table.cells(column), reading, strict=True)]
        staged = {pair for pair in pairs if pair[0] in STAGES}
        has_events = any(label is None and during for label, during in pairs)
        if has_events and staged == {(label, label) for label in reading if label}:
            return column
        if has_events and any(during not in (None, label) for label, during in staged):
            raise _several(table, sorted([stage, column]))
    return stage


def _several(table: ScoringTable, columns: list[int]) -> FormatError:
    return FormatError(
        f"the columns {table.listed(columns)} may each hold the stages. Name one with "
        f"{option('column')}."
    )


def one_scoring(table: ScoringTable, stage: int, options: ReadOptions) -> ScoringTable:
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
    staged = [[pair for pair in pairs if may_be_stage(pair[1])] for pairs in scorings]
    times = [{time for time, _ in pairs} for pairs in staged]
    return sum(map(len, times)) > len(set().union(*times))
