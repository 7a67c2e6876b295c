"""No file costs much time or memory, and any damage gives a result or a refusal.

Run as a script, this fuzzes for longer: ``python tests/scoring/test_limits.py FOLDER SEED COUNT``.
"""

import contextlib
import io
import random
import re
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import pytest

from mne_sleepqc import FormatError, read_hypnogram
from mne_sleepqc.scoring.readers.dispatch import read_events
from mne_sleepqc.scoring.readers.formats import kind_of_file

openpyxl = pytest.importorskip("openpyxl")
SHEET = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
SCRAPS = [*'\t;,|\n"#<>&:.-+ 019WR?@/[]{}', "1e99", "-1e14", "nan", "99:99:99", "02:00:00", "..."]
SCRAPS += ["9999-12-31 23:59:59", "0001-01-01 00:00:00", "31/12/9999 ", "d29-", "e:0:0", "epoch"]
#: Lines of these, as long as a line may be, make a pattern that backtracks run for minutes.
RUNS = ["a", "1", " ", "a ", "1,", "1:", "1.", "[", "<a", "epoch ", "e:1", "-", "(", "sleep ", "\\"]


def workbook(change):
    """Return a workbook with a night's table, after a change to each part's text."""
    book = openpyxl.Workbook()
    for row in [("onset", "stage"), *((30 * at, ["W", "N1", "N2"][at % 3]) for at in range(9))]:
        book.active.append(row)
    book.save(old := io.BytesIO())
    with zipfile.ZipFile(old) as parts, zipfile.ZipFile(new := io.BytesIO(), "w", 8) as changed:
        for name in parts.namelist():
            changed.writestr(name, change(name, parts.read(name).decode()))
    return new.getvalue()


def with_rows(rows):
    sheet = f"{SHEET}{rows}</sheetData></worksheet>"
    return workbook(lambda name, text: sheet if name.endswith("sheet1.xml") else text)


BEYOND = {
    "cells": lambda: with_rows("<row>" + "<c/>" * 500_000 + "</row>"),
    "cells in far columns": lambda: with_rows('<row><c r="IV1"><v>1</v></c></row>' * 200_000),
    "XML tags": lambda: b"<a>" + b"<b/>" * 2_000_000 + b"</a>",
    "characters": lambda: b"<a xmlns='" + b"x" * 10**5 + b"'>" + b"<b/>" * 10**5 + b"</a>",
    "cells in JSON": lambda: b"[" + b"0," * 3_000_000 + b"0]",
}


@pytest.mark.parametrize("name", BEYOND)
def test_a_file_beyond_a_limit_is_refused_with_that_limit(tmp_path, name):
    (tmp_path / "scoring").write_bytes(BEYOND[name]())
    with pytest.raises(FormatError, match=rf"limit of [\d,]+ {name.partition(' in')[0]}"):
        read_hypnogram(tmp_path / "scoring")


def damaged(text, chance):
    for _ in range(chance.randint(1, 4)):
        words = list(re.finditer(r"[\w.:]+|.", text))
        start, stop = chance.choice(words).span() if words else (0, 0)
        scraps = (chance.choice(SCRAPS), chance.choice(words)[0] if words else "")
        if chance.random() < 0.04:
            scraps = (chance.choice(RUNS) * 20_000,)
        text = text[: chance.choice((start, stop))] + chance.choice(scraps) + text[stop:]
    return text


def fuzz(folder, seed, count):
    """Read damaged files of every format. Any error but a refusal ends the process."""
    from test_formats import FILES
    from test_tables import TABLES

    chance, samples = random.Random(seed), sorted((FILES | TABLES).items())
    for number in range(count):
        name, text = chance.choice(samples)
        path = folder / name
        if number % 10:
            path.write_text(damaged(text, chance), "utf-8")
        else:
            part = chance.choice(["sheet1.xml", "sheet1.xml", "Strings.xml", "workbook.xml"])
            path.write_bytes(workbook(lambda n, t, p=part: damaged(t, chance) if p in n else t))
        with warnings.catch_warnings(action="ignore"):
            kind_of_file(path)
            for read in (read_hypnogram, read_events):
                with contextlib.suppress(FormatError):
                    read(path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on a process")
def test_damaged_files_are_read_or_refused_within_a_cap_on_time_and_memory(tmp_path):
    run = subprocess.run([sys.executable, __file__, tmp_path, "0", "200"], capture_output=True)
    assert run.returncode == 0, run.stderr.decode()[-2000:]


if __name__ == "__main__":
    import resource

    folder, seed, count = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
    resource.setrlimit(resource.RLIMIT_CPU, (20 + count // 20,) * 2)
    resource.setrlimit(resource.RLIMIT_DATA, (2**31,) * 2)
    fuzz(folder, seed, count)
