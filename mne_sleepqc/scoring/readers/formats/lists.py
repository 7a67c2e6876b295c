"""Scorings without a header of names: lists of epochs, bouts or changes."""

import re
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from ....core.errors import FormatError
from ....fileio.delimited import Row
from ...stages import STAGES
from ..document import MAX_TITLE_ROWS, Document, read_text
from ..entries import Entry, Scoring, list_of_epochs
from ..labels import NUMBERED, key_of, label_of_name, labels_of
from ..options import ReadOptions, option
from ..table import read_table
from ..tables.columns import choose
from ..tables.units import no_time
from ..times import number_of

ELAN_CODES = {**NUMBERED, "5": "REM", "-1": "ART", "-2": "ART"}
SPISOP_CODES = {**NUMBERED, "5": "REM", "8": "ART", "-1": "UNS"}
#: A character per epoch: longer than any name of a stage or, if all digits, any time stamp.
_STRING_OF_STAGES = re.compile(r"(?!\d{,19}$)[0-9WRMAU?]{5,}", re.IGNORECASE)
#: A title and a header.
TITLE_ROWS = 2


def _words(row: Row) -> list[str]:
    return " ".join(row.cells).split()


def _description_of(path: Path) -> Path:
    return path.with_name(f"{path.stem}_description.txt")


def is_visbrain(document: Document) -> bool:
    """Whether this has the starred title of Visbrain and Somnotate, or Visbrain's description."""
    if any(line.startswith(("*duration_sec", "*datafile")) for line in document.head):
        return True
    is_list = all(number_of(line) is not None for line in document.head)
    return is_list and _description_of(document.path).is_file()


def read_visbrain(document: Document, options: ReadOptions) -> Scoring:
    """Return the bouts, each given by the second at which it ends; or else the list of codes."""
    starred = [row.line for row in document.rows if row.cells[0].startswith("*")] or [0]
    rows = [r for r in document.rows if r.line > starred[0] and not r.cells[0].startswith("*")]
    if all(len(row.cells) == 1 for row in rows) and _description_of(document.path).is_file():
        return _read_described_list(document, options)
    if rows and not re.search(r"\d$", rows[0].cells[-1]):
        rows = rows[1:]
    entries, onset = [], 0.0
    for row in rows:
        end = number_of(row.cells[-1]) if len(row.cells) > 1 else None
        if end is None:
            raise no_time(row, 1)
        if end < onset:
            raise FormatError(
                f"line {row.line} ends before the line above, and Visbrain's times are ends. If "
                f"these are durations, give {option('format', 'table')} and "
                f"{option('duration_column', 2)}."
            )
        entries.append(Entry(onset, end - onset, " ".join(row.cells[:-1])))
        onset = end
    return Scoring(entries, "spans")


def _read_described_list(document: Document, options: ReadOptions) -> Scoring:
    codes, epoch = {}, None
    for line in read_text(_description_of(document.path)).splitlines():
        name, _, value = " ".join(line.split()).rpartition(" ")
        if name.casefold() == "time":
            epoch = number_of(value)
        elif name:
            codes[key_of(value)] = "UNS" if name == "Nde" else label_of_name(name) or ""
    if epoch is None and options.epoch_duration is None:
        raise FormatError(f"its description states no time. Give {option('epoch_duration')}.")
    return list_of_epochs([row.cells[0] for row in document.rows], codes, epoch)


def is_elan(document: Document) -> bool:
    """Whether this has the title of ELAN's .hyp."""
    return "epoch_list" in document.head and any(x.startswith("time_base") for x in document.head)


def read_elan(document: Document, options: ReadOptions) -> Scoring:
    """Return the codes after ``epoch_list``, each of which lasts ``time_base`` seconds."""
    if not is_elan(document):
        raise FormatError("it lacks ELAN's lines time_base and epoch_list. Export it again.")
    first = document.head.index("epoch_list") + 1
    stated = {
        name: number_of(n) for name, _, n in (x.partition(" ") for x in document.head[:first])
    }
    texts = [word for row in document.rows[first:] for word in _words(row)]
    if not stated.get("time_base") and options.epoch_duration is None:
        raise FormatError(f"its time_base is no number. Give {option('epoch_duration')}.")
    # Visbrain rounds the count down.
    if abs((count := stated.get("epoch_nb") or len(texts)) - len(texts)) > 1:
        warnings.warn(
            f"{document.path} states {count:g} epochs and lists {len(texts)}. It may be cut short.",
            RuntimeWarning,
            stacklevel=2,
        )
    scoring = list_of_epochs(texts, ELAN_CODES, stated.get("time_base"))
    if options.epoch_duration is None or not scoring.epoch_duration:
        return scoring
    # The lines are samples of the hypnogram, so a longer epoch joins several.
    step = scoring.epoch_duration
    entries = [Entry(e.onset * step, (e.duration or 0) * step, e.text) for e in scoring.entries]
    return replace(scoring, entries=entries, in_epochs=False)


def is_usleep(document: Document) -> bool:
    """Whether this is the text that U-Sleep's web service returns."""
    return [line.partition("=")[0] for line in document.head[:2]] == ["epoch", "start"]


def is_zurich(document: Document) -> bool:
    """Whether this is a .vis file: an offset, then an epoch's number and a symbol in each line."""
    lines = document.head
    is_named = document.path.suffix.casefold() == ".vis"
    return is_named and len(lines) > 1 and all(re.match(r"\d+ \w\b", line) for line in lines[1:])


def read_zurich(document: Document, options: ReadOptions) -> Scoring:
    """Return the changes of stage, up to the symbol e for the end."""
    if options.epoch_duration is None:
        raise FormatError(
            "it does not state the length of its epochs, which in such files is often 20 s. Give "
            f"{option('epoch_duration')}."
        )
    if document.head[:1] != ["0"] and not options.ignore_start:
        raise FormatError(
            f"its first line states an offset, in an unknown unit. Give "
            f"{option('ignore_start', True)} if its epoch 1 starts with the recording."
        )
    entries = []
    for row in document.rows[1:]:
        words = _words(row)
        if len(words) < 2 or (number := number_of(words[0])) is None:
            raise no_time(row, 0)
        entries.append(Entry(number - 1, None, words[1]))
    return Scoring(entries, "changes", in_epochs=True, mapping={**NUMBERED, "e": "UNS"})


def is_spisop(document: Document) -> bool:
    """Whether each line has a code of SpiSOP, SleepTrip or SchlafAus, and a small flag."""
    rows = [list(map(key_of, row.cells)) for row in document.rows[: 10 * MAX_TITLE_ROWS]]
    fit = all(len(row) == 2 and row[0] in SPISOP_CODES and row[1] in tuple("0123") for row in rows)
    # Epoch numbers never repeat, and the stages in a second column would be more varied.
    codes, flags = ({row[i] for row in rows} if fit else set() for i in (0, 1))
    return fit and len(codes) >= len(flags) and any(a[0] == b[0] for a, b in pairwise(rows))


def read_spisop(document: Document, options: ReadOptions) -> Scoring:
    """Return the first column. Nothing names the program, so its codes count only if asked for."""
    if not options.format and not options.mapping:
        raise FormatError(
            "it lists codes with a flag, and nothing says which stage each means. Give a "
            f"{option('mapping')}, or {option('format', 'spisop')} for 0 W, 1 to 4, 5 REM."
        )
    if options.column is not None:
        return read_table(document, options)
    texts = [row.cells[0] for row in document.rows]
    return list_of_epochs(texts, SPISOP_CODES if options.format else {})


def _strings_of_stages(rows: list[Row]) -> dict[str, str]:
    """Return each night's string, where the table has a row per night; otherwise nothing."""
    strings: dict[str, str] = {}
    for index, row in enumerate(rows):
        stages = [cell for cell in row.cells if _STRING_OF_STAGES.fullmatch(cell)]
        rest = [cell for cell in row.cells if cell and not _STRING_OF_STAGES.fullmatch(cell)]
        is_too_late = index > MAX_TITLE_ROWS and not strings
        if is_too_late or any(label_of_name(cell) in STAGES for cell in rest):
            return {}
        if len(stages) == 1:
            strings[rest[0] if rest else str(row.line)] = stages[0]
    # One identifier in the title of an ordinary table may look the same.
    return strings if 2 * len(strings) >= len(rows) - TITLE_ROWS else {}


def is_table_of_nights(document: Document) -> bool:
    """Whether each row is a night, with a character for each epoch."""
    return bool(_strings_of_stages(document.rows))


def read_night(document: Document, options: ReadOptions) -> Scoring:
    """Return the night that is named in its first column, or the only one."""
    strings = _strings_of_stages(document.rows)
    names = list(strings)
    is_only = options.night is None and len(names) == 1
    night = names[0] if is_only else choose(names, options.night, "night")
    # The whole file shows the notation, also for a night without REM.
    labels = labels_of("".join(strings.values()), {})
    codes = {code.casefold(): label for code, label in labels.items() if label}
    return list_of_epochs(strings[night], codes)
