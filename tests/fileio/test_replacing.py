"""Replacing files and comparing paths, also as Windows does."""

import os
import stat
import sys
from pathlib import Path

import pytest
from edf_builder import edf_bytes, save

from mne_sleepqc import fix_header, undo_fix
from mne_sleepqc.fileio.atomic import write_atomically
from mne_sleepqc.fileio.paths import is_inside


def test_a_file_that_is_held_open_stays_whole_and_the_error_says_to_close_it(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    path = save(tmp_path, b"old", "plan.tsv")
    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", refuse)
    with path.open("rb"), pytest.raises(OSError, match=r"close it in the other program.*plan\.tsv"):
        write_atomically(path, "new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_a_repair_in_place_and_its_undoing_keep_the_read_only_flag(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "chown", raising=False)
    path = save(tmp_path / "in", original := edf_bytes(n_records=-1))
    path.chmod(stat.S_IREAD)
    assert fix_header(path, in_place=True, undo_dir=tmp_path / "undo")
    assert path.read_bytes() != original
    assert not path.stat().st_mode & stat.S_IWRITE
    assert undo_fix(path, undo_dir=tmp_path / "undo")
    assert [file.read_bytes() for file in path.parent.iterdir()] == [original]
    assert not path.stat().st_mode & stat.S_IWRITE


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("study/key.tsv", True),
        ("STUDY/code/key.tsv", True),
        ("study./key.tsv", True),
        ("private/../study/key.tsv", True),
        ("study/../key.tsv", False),
        ("study2/key.tsv", False),
    ],
)
def test_a_path_is_inside_a_new_folder_under_any_spelling(tmp_path, path, expected):
    assert is_inside(tmp_path / path, tmp_path / "study") == expected


@pytest.mark.skipif(sys.platform == "win32", reason="Links need a privilege there.")
def test_links_into_and_out_of_a_folder_are_inside_it(tmp_path):
    (study := tmp_path / "study").mkdir()
    (tmp_path / "link").symlink_to(study)
    (study / "out.tsv").symlink_to(tmp_path / "key.tsv")
    assert is_inside(tmp_path / "link/new/key.tsv", study)
    assert is_inside(study / "out.tsv", tmp_path / "link")
    assert not is_inside(tmp_path / "key.tsv", study)
