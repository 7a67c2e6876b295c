import os
import shutil
import subprocess
import sys
import threading

import pytest
from batch_helpers import wait_until
from bids_helpers import contents, read_tsv

import mne_sleepqc._version
from mne_sleepqc import Hypnogram, curate, read_hypnogram
from mne_sleepqc.cli import main
from mne_sleepqc.curation import resume_state as records

FIRST = "sub-01/eeg/sub-01_task-sleep"
EVERYTHING = {"expert_column": "trial_type", "fix_headers": True}
FLAGS = ["--expert-column", "trial_type", "--fix-headers"]


@pytest.fixture(scope="module")
def serial(master, tmp_path_factory):
    result = curate(master, output=tmp_path_factory.mktemp("serial"), **EVERYTHING)
    assert len(result.done) == 4
    return contents(result.output)


def test_local_processes_write_the_same_files_as_a_serial_run(root, serial):
    assert contents(curate(root, n_jobs=2, **EVERYTHING).output) == serial


def test_a_cluster_that_loses_a_worker_midway_writes_the_same_files(root, serial, dask_client):
    import psutil

    output = root / "derivatives" / "sleepqc"
    workers = dask_client.run(os.getpid)

    def kill_a_busy_worker():
        wait_until(lambda: any(output.rglob("*_channels.tsv")))
        busy = next(address for address, tasks in dask_client.processing().items() if tasks)
        psutil.Process(workers[busy]).kill()

    (killer := threading.Thread(target=kill_a_busy_worker)).start()
    status = main(["bids", str(root), *FLAGS, "--scheduler", dask_client.scheduler.address])
    killer.join()
    assert not set(workers.values()) <= set(dask_client.run(os.getpid).values())
    assert status == 0
    assert contents(output) == serial


def test_a_killed_run_resumes_to_the_same_files(root, serial):
    output = root / "derivatives" / "sleepqc"
    with subprocess.Popen([sys.executable, "-m", "mne_sleepqc", "bids", root, *FLAGS]) as process:
        wait_until(lambda: any(output.glob("sub-02/*/eeg/*_channels.tsv")))
        process.kill()
    (output / "sub-01" / "eeg" / ".0123.sleepqc-partial").touch()
    result = curate(root, **EVERYTHING)
    assert result.skipped[0] == f"{FIRST}_eeg.edf"
    assert result.done
    assert contents(output) == serial


def test_a_run_that_is_stopped_at_any_write_leaves_nothing_stray(root, tmp_path, monkeypatch):
    options = {"subjects": "01", "pages": False}
    clean = contents(curate(root, output=tmp_path / "clean", **options).output)
    sync = os.fsync
    for allowed in range(100):
        writes = iter(range(allowed))

        def sync_or_stop(descriptor, writes=writes):
            if next(writes, None) is None:
                raise KeyboardInterrupt
            sync(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", sync_or_stop)
            try:
                curate(root, **options, **EVERYTHING)
                break
            except KeyboardInterrupt:
                pass
        assert contents(curate(root, **options).output) == clean
    assert 10 < allowed < 99


def test_a_second_run_reads_no_signal_and_touches_no_file(root, monkeypatch):
    def times():
        return {path: path.stat().st_mtime_ns for path in output.rglob("*") if path.is_file()}

    output = curate(root, pages=False).output
    before, digested, digest = times(), [], records.digest_files
    monkeypatch.setattr(records, "digest_files", lambda p: digested.extend(p) or digest(p))
    assert len(curate(root, pages=False).skipped) == 4
    assert (times(), digested) == (before, [])


def change_one_sample(root):
    path = root / f"{FIRST}_eeg.edf"
    before, content = path.stat(), bytearray(path.read_bytes())
    content[5000] ^= 1
    path.write_bytes(content)
    if os.name == "posix":  # Elsewhere nothing but that time betrays a change.
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def edit(path, old, new):
    path.write_bytes(path.read_bytes().replace(old, new, 1))


CHANGES = {
    "a sample": change_one_sample,
    "a status": lambda root: edit(root / f"{FIRST}_channels.tsv", b"good", b"bad"),
    "a stage": lambda root: edit(root / f"{FIRST}_events.tsv", b"N1", b"N2"),
    "an output": lambda root: (root / f"derivatives/sleepqc/{FIRST}_desc-qc_events.tsv").unlink(),
    "a record": lambda root: next(root.rglob("sub-01*.record")).write_text("{"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_only_the_recording_that_changed_is_done_again(root, change):
    curate(root, expert_column="trial_type", pages=False)
    CHANGES[change](root)
    for path in root.glob("sub-03/eeg/*"):
        path.touch()
    assert curate(root, expert_column="trial_type", pages=False).done == (f"{FIRST}_eeg.edf",)


def test_another_version_does_everything_again(root, monkeypatch):
    curate(root, pages=False)
    monkeypatch.setattr(mne_sleepqc._version, "__version__", "99.0")
    assert len(curate(root, pages=False).done) == 4


def test_dropped_options_and_recordings_take_their_files_along_but_no_others(root, tmp_path):
    output = curate(root, subjects=["01", "03"], fix_headers=True).output
    own = Hypnogram(["W"]).to_bids(root / f"{FIRST}_eeg.edf")
    shutil.rmtree(root / "sub-03")
    result = curate(root, pages=False)
    fresh = curate(root, pages=False, output=tmp_path / "fresh").output
    kept = {path.relative_to(output).as_posix() for path in (own, own.with_suffix(".json"))}
    assert contents(output).keys() == contents(fresh).keys() | kept
    assert {row["subject"] for row in read_tsv(result.summary)} == {"01", "02"}


@pytest.mark.parametrize("curated_before", [True, False])
def test_corrected_stages_outlast_every_later_run(root, tmp_path, curated_before):
    options = {"subjects": "01", "pages": False}
    if curated_before:
        curate(root, stage=True, **options)
    corrected = Hypnogram(["REM"] * 10)
    table = corrected.to_bids(root / f"{FIRST}_eeg.edf")
    output = curate(root, **options).output
    assert read_hypnogram(table) == corrected
    assert table.with_suffix(".json").exists()
    with pytest.warns(RuntimeWarning, match=r"saved in .*\.replaced"):
        curate(root, stage=True, **options)
    assert [read_hypnogram(p) for p in output.glob(".replaced/*/*.tsv")] == [corrected]
    fresh = curate(root, stage=True, output=tmp_path / "fresh", **options).output
    assert contents(output, skip=".replaced") == contents(fresh)


def test_an_edit_of_the_same_size_is_saved_and_a_lost_record_saves_nothing(root):
    output = curate(root, subjects="01", pages=False).output
    before = contents(output)
    shutil.rmtree(output / ".sleepqc")
    curate(root, subjects="01", pages=False)
    assert contents(output) == before
    edit(table := output / f"{FIRST}_desc-qc_events.tsv", b"C3", b"Cz")
    edited = table.read_bytes()
    with pytest.warns(RuntimeWarning, match=table.name):
        curate(root, subjects="01", pages=False)
    assert [path.read_bytes() for path in output.glob(".replaced/*/*.tsv")] == [edited]


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
def test_results_outlast_a_download_that_was_dropped(root, tmp_path):
    path = root / f"{FIRST}_eeg.edf"
    path.symlink_to(annexed := path.rename(tmp_path / "MD5E-s1--0a.edf"))
    before = contents(curate(root, pages=False).output)
    annexed.unlink()
    assert contents(curate(root, pages=False).output) == before
    marks = root / f"derivatives/sleepqc/{FIRST}_desc-qc_events.tsv"
    assert curate(root, fix_headers=True, pages=False).failed.keys() == {f"{FIRST}_eeg.edf"}
    assert marks.exists()
    path.unlink()
    path.symlink_to(tmp_path / "MD5E-s1--0b.edf")
    assert "not downloaded" in curate(root, pages=False).failed[f"{FIRST}_eeg.edf"]
    assert not marks.exists()
