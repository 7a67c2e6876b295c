import errno
import os
import threading

import pytest

from mne_sleepqc import FormatError
from mne_sleepqc.fileio import tables
from mne_sleepqc.fileio.locking import locked


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("a,b\n" + "9" * 300_000, "characters"),
        ("1\n" * 1_000_001, "lines"),
        (("," * 9_999 + "\n") * 301, "cells"),
    ],
    ids=["line", "lines", "cells"],
)
def test_a_table_beyond_a_limit_is_refused_by_name(tmp_path, text, limit):
    (path := tmp_path / "big.csv").write_text(text)
    for read in (tables.read_rows, lambda path: tables.read_sheet(path, ["a"])):
        with pytest.raises(FormatError, match=rf"big\.csv .* limit of [\d,]+ {limit}"):
            read(path)


def test_a_sheet_gives_back_what_a_spreadsheet_would_change(tmp_path):
    cells = ["007", "=A1", "MAR-1", "'x", "#1", "true", 'a "b"', "Süd", "M\udcfcller", "1e5"]
    tables.write_sheet(tmp_path / "a.tsv", ["name", "n"], [[cell, 1.5] for cell in cells])
    rows = tables.read_sheet(tmp_path / "a.tsv", ["name"], others=True)
    assert [row for _, row in rows] == [{"name": cell, "n": "1.5"} for cell in cells]


def test_a_cell_may_have_two_lines_but_not_swallow_a_row(tmp_path):
    (path := tmp_path / "a.csv").write_text('id,note\n1,"two\nlines"\n')
    assert tables.read_cells(path, ["id"])[1][0].cells == ["1", "two\nlines"]
    path.write_text('id,note\n1,"open\n2,closed"\n')
    with pytest.raises(FormatError, match="line 2"):
        tables.read_cells(path, ["id"])


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_lock_keeps_a_second_run_out_and_leaves_no_file(tmp_path, monkeypatch, has_locks):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if not has_locks and os.name == "posix":
        monkeypatch.setattr("fcntl.flock", refuse)
    with locked(tmp_path / "a.lock", "the table"):
        second = locked(tmp_path / "a.lock", "the table")
        with pytest.raises(OSError, match="Another run is writing to the table"), second:
            pass
    assert not list(tmp_path.iterdir())


def test_writers_that_wait_for_a_lock_lose_no_update(tmp_path):
    def count():
        for _ in range(10):
            with locked(tmp_path / "a.lock", "the count", timeout=60):
                total.write_text(str(int(total.read_text()) + 1))

    (total := tmp_path / "total").write_text("0")
    threads = [threading.Thread(target=count) for _ in range(4)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert total.read_text() == "40"
