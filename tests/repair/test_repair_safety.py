import errno
import itertools
import json
import os
import stat
import struct
from pathlib import Path

import pytest
from edf_builder import edf_bytes, save, signal, stamps

from mne_sleepqc import FormatError, fix_header, undo_fix
from mne_sleepqc.repair import content, fixing, planning, saturation
from mne_sleepqc.repair.options import Options

FIXED = edf_bytes()
BROKEN = edf_bytes(n_records=-1, start_time="22:00:00") + b"cut off"
FROZEN_RECORD = Path(__file__).with_name("undo-version-1.json")
FROZEN_REPAIRED = edf_bytes([signal(range(10))])
FROZEN_ORIGINAL = edf_bytes([signal(range(10))], n_records=-1) + b"!"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_without_an_output_only_the_plan_is_made(tmp_path, undo_dir):
    path = save(tmp_path, BROKEN)
    assert [(c.field, c.old, c.new) for c in fix_header(path)] == [
        ("start_time", "22:00:00", "22.00.00"),
        ("n_records", "-1", "10"),
        ("trailing_bytes", "7 bytes", ""),
    ]
    assert (names(tmp_path), path.read_bytes(), undo_dir.exists()) == (["night.edf"], BROKEN, False)


def test_an_existing_output_is_replaced_only_on_request(tmp_path):
    path, output = save(tmp_path, BROKEN), save(tmp_path, b"precious", "caf\u00e9 [1].edf")
    with pytest.raises(FileExistsError):
        fix_header(path, output)
    assert output.read_bytes() == b"precious"
    fix_header(path, output, overwrite=True)
    assert output.read_bytes() == FIXED


def test_the_original_is_never_the_output(tmp_path):
    path = save(tmp_path, BROKEN)
    (tmp_path / "link.edf").symlink_to(path)
    for source in (path, tmp_path / "link.edf"):
        with pytest.raises(ValueError, match="in place"):
            fix_header(source, path, overwrite=True)
    assert path.read_bytes() == BROKEN


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_no_write_passes_through_a_link(tmp_path, link):
    stored = save(tmp_path, BROKEN, "objects/stored")
    for name in ("night.edf", "output.edf"):
        link(stored, tmp_path / name)
    fix_header(tmp_path / "night.edf", in_place=True)
    fix_header(tmp_path / "night.edf", tmp_path / "output.edf", overwrite=True)
    assert stored.read_bytes() == BROKEN
    assert (tmp_path / "night.edf").read_bytes() == (tmp_path / "output.edf").read_bytes() == FIXED


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes")
def test_a_private_file_stays_private(tmp_path, undo_dir):
    path = save(tmp_path, BROKEN)
    path.chmod(0o400)
    fix_header(path, tmp_path / "copy.edf")
    fix_header(path, in_place=True)
    modes = [stat.S_IMODE(p.stat().st_mode) for p in (path, tmp_path / "copy.edf", undo_dir)]
    assert modes == [0o400, 0o600, 0o700]
    path.chmod(0o777)
    fix_header(path, tmp_path / "open.edf")
    assert not (tmp_path / "open.edf").stat().st_mode & 0o111


def access_list(user):
    """Return Linux's form of a list by which the owner writes, one user reads, and no one else."""
    entries = [(0x01, 6, -1), (0x02, 4, user), (0x04, 0, -1), (0x10, 4, -1), (0x20, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


@pytest.mark.parametrize(
    "attributes", [{}, {"system.posix_acl_access": access_list(1234), "user.study": b"SHHS"}]
)
def test_a_repair_and_its_undoing_keep_who_may_read_the_file(tmp_path, attributes):
    def held():
        return {name: os.getxattr(path, name) for name in os.listxattr(path)}

    path = save(tmp_path, BROKEN)
    try:
        for name, value in attributes.items():
            os.setxattr(path, name, value)
        os.setxattr(tmp_path, "system.posix_acl_default", access_list(4321))
    except (AttributeError, OSError):
        pytest.skip("needs Linux and a file system with access lists")
    before = held()
    assert fix_header(path, in_place=True)
    assert held() == before
    assert undo_fix(path)
    assert held() == before


def test_undo_goes_back_through_every_repair_and_leaves_no_record(tmp_path, undo_dir):
    path = save(tmp_path, BROKEN)
    for labels in (None, {"EEG C3": "A"}, {"A": "EEG C3"}, {"EEG C3": "B"}):
        fix_header(path, in_place=True, labels=labels)
    assert fix_header(path, in_place=True).undo_record is None
    assert undo_fix(path)
    assert (path.read_bytes(), names(undo_dir)) == (BROKEN, [])
    assert not undo_fix(path)


def test_undo_follows_a_moved_file_but_not_a_mere_twin(tmp_path):
    path = save(tmp_path, BROKEN)
    fix_header(path, in_place=True)
    twin = save(tmp_path, FIXED, "twin.edf")
    os.utime(twin, (0, 0))
    assert not undo_fix(twin)
    moved = path.rename(tmp_path / "sub-01.edf")
    assert undo_fix(moved)
    assert (moved.read_bytes(), twin.read_bytes()) == (BROKEN, FIXED)


def test_undo_refuses_a_file_that_has_changed_since(tmp_path):
    path = save(tmp_path, BROKEN)
    fix_header(path, in_place=True)
    path.write_bytes(FIXED[:-1] + b"?")
    with pytest.raises(FormatError, match="changed since"):
        undo_fix(path)
    assert path.read_bytes() == FIXED[:-1] + b"?"


@pytest.mark.parametrize(
    ("damage", "says"),
    [
        (lambda record: json.dumps(record)[:99], "damaged"),
        (lambda record: "[]", "damaged"),
        (lambda record: json.dumps(record | {"tail": ""}), "does not give back"),
        (lambda record: json.dumps(record | {"version": 3}), "version '3'.*Upgrade"),
    ],
)
def test_an_unusable_undo_record_changes_nothing(tmp_path, damage, says):
    path = save(tmp_path, BROKEN)
    record = fix_header(path, in_place=True).undo_record
    record.write_text(damage(json.loads(record.read_text())))
    with pytest.raises(FormatError, match=says):
        undo_fix(path)
    assert (path.read_bytes(), names(tmp_path)) == (FIXED, ["night.edf"])


def test_a_version_1_undo_record_still_restores_its_file(restore_frozen):
    path = restore_frozen(FROZEN_RECORD, FROZEN_REPAIRED)
    assert (path.read_bytes(), path.stat().st_mtime) == (FROZEN_ORIGINAL, 1500000000)


def test_a_copy_with_a_flipped_bit_is_discarded(tmp_path, monkeypatch):
    def flip_then_verify(plan, written, verify=fixing._verify):
        written.write_bytes(FIXED[:-1] + bytes([FIXED[-1] ^ 1]))
        verify(plan, written)

    monkeypatch.setattr(fixing, "_verify", flip_then_verify)
    path = save(tmp_path, BROKEN)
    with pytest.raises(OSError, match="data bytes differ"):
        fix_header(path, in_place=True)
    assert (path.read_bytes(), names(tmp_path)) == (BROKEN, ["night.edf"])


def test_a_plan_that_would_move_physical_values_is_discarded(tmp_path, monkeypatch):
    def forget_physical_limits(*args, move=saturation.move_limits):
        return {field: value for field, value in move(*args).items() if "digital" in field.name}

    monkeypatch.setattr(saturation, "move_limits", forget_physical_limits)
    with pytest.raises(OSError, match="physical values of signal 1 have moved"):
        fix_header(save(tmp_path, FIXED), tmp_path / "out.edf", rails={"EEG C3": (None, 2000)})
    assert names(tmp_path) == ["night.edf"]


ANNOTATED = edf_bytes(tals=stamps(range(10), {1: b"+1.5\x14Okafor\x14\0"})).replace(
    b"+9\x14\x14", bytes(4)
)
#: Where the annotation signal starts in a record, and in the second record.
TEXT, SECOND_TEXT = 400, ANNOTATED.index(b"+1\x14\x14") - 1024


@pytest.mark.parametrize(
    "patch",
    [
        (0, b"X"),
        (TEXT, ANNOTATED[1024 + TEXT : 1024 + SECOND_TEXT - TEXT] + b"X"),
        (SECOND_TEXT, b"+1\x14\x14\0+2.5"),
        (SECOND_TEXT, b"+3"),
    ],
    ids=["on a sample", "into the next record", "on an onset", "on a time stamp"],
)
def test_a_scrub_that_would_change_more_than_text_is_discarded(tmp_path, monkeypatch, patch):
    monkeypatch.setattr(planning, "scrub_annotations", lambda *_: ([patch], []))
    with pytest.raises(OSError, match="more than the text"):
        fix_header(save(tmp_path, ANNOTATED), tmp_path / "out.edf", scrub=True)
    assert names(tmp_path) == ["night.edf"]


def test_a_scrub_is_verified_and_undone_where_a_record_has_no_stamp(tmp_path):
    path = save(tmp_path / "in", ANNOTATED)
    with pytest.raises(ValueError, match="would hold identifying text"):
        fix_header(path, in_place=True, scrub=True, undo_dir=path.parent / "undo")
    with pytest.warns(UserWarning, match="undo record"):
        fix_header(path, in_place=True, scrub=True, undo_dir=tmp_path / "undo")
    assert b"Okafor" not in path.read_bytes()
    assert undo_fix(path, undo_dir=tmp_path / "undo")
    assert path.read_bytes() == ANNOTATED


@pytest.mark.parametrize("digest", ["0" * 64, "f" * 64])
def test_an_undo_that_does_not_give_the_original_is_discarded(tmp_path, digest):
    path = save(tmp_path, BROKEN)
    record = fix_header(path, in_place=True).undo_record
    record.write_text(json.dumps(json.loads(record.read_text()) | {"original_sha256": digest}))
    with pytest.raises(FormatError, match="does not give back the original"):
        undo_fix(path)
    assert path.read_bytes() == FIXED


def test_only_the_very_same_output_counts_as_written_and_only_in_a_batch(tmp_path):
    def write(**options):
        return fixing.fix_to(
            path, output, Options(), **{"overwrite": False, "resume": True} | options
        )

    path, output = save(tmp_path, BROKEN), tmp_path / "new/folder/out.edf"
    assert write().output == write().output == output
    with pytest.raises(FileExistsError):
        write(resume=False)
    for last in range(8):
        output.write_bytes(other := FIXED + bytes([last]))
        with pytest.raises(FileExistsError, match="other content"):
            write()
        assert output.read_bytes() == other
    write(overwrite=True)
    assert output.read_bytes() == FIXED


def test_a_file_that_is_still_growing_is_not_replaced(tmp_path, monkeypatch):
    path = save(tmp_path, BROKEN)
    monkeypatch.setattr(fixing, "_verify", lambda *_: path.write_bytes(BROKEN + b"more"))
    with pytest.raises(OSError, match="changed while"):
        fix_header(path, in_place=True)
    assert path.read_bytes() == BROKEN + b"more"


class Killed(BaseException):
    pass


def interrupt(action, step, error):
    """Fail the step-th operation on the disk, and say whether there were that many.

    After a kill no later operation happens either, so nothing can be tidied up.
    """
    steps = itertools.count()
    failed = []

    def guarded(function):
        def call(*args, **kwargs):
            if next(steps) == step or (failed and error is Killed):
                failed.append(function)
                raise error(errno.ENOSPC, "No space left on device")
            return function(*args, **kwargs)

        return call

    def guarded_chunks(*args, chunks=content.read_chunks):
        yield from map(guarded(bytes), chunks(*args))

    with pytest.MonkeyPatch.context() as patch:
        for name in ("open", "mkdir", "fsync", "chmod", "replace", "unlink"):
            patch.setattr(os, name, guarded(getattr(os, name)))
        patch.setattr(content, "CHUNK_BYTES", 2500)
        patch.setattr(content, "read_chunks", guarded_chunks)
        try:
            action()
        except error:
            assert failed
    return bool(failed)


@pytest.mark.parametrize("error", [Killed, OSError, KeyboardInterrupt])
@pytest.mark.parametrize("mode", ["copy", "in place", "undo"])
def test_an_interruption_at_any_step_leaves_a_state_that_the_next_run_recovers(
    tmp_path, mode, error
):
    states = set()
    for step in itertools.count():
        folder, records = tmp_path / f"data {step}", tmp_path / f"undo {step}"
        path, output = save(folder, BROKEN), folder / "out.edf"
        if mode == "undo":
            fix_header(path, in_place=True, undo_dir=records)

        def action(path=path, output=output, records=records):
            if mode == "copy":
                return fix_header(path, output, overwrite=True)
            if mode == "undo":
                return undo_fix(path, undo_dir=records)
            return fix_header(path, in_place=True, undo_dir=records)

        was_interrupted = interrupt(action, step, error)
        target = output if mode == "copy" else path
        states.add(target.read_bytes() if target.exists() else BROKEN)

        action()
        assert target.read_bytes() == (BROKEN if mode == "undo" else FIXED)
        assert set(names(folder)) == {path.name, target.name}
        undo_fix(path, undo_dir=records)
        assert path.read_bytes() == BROKEN
        assert not records.exists() or names(records) == []
        if not was_interrupted:
            break
    assert step >= 8
    assert states == {BROKEN, FIXED}
