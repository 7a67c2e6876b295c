import os
import shutil
import stat
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import mne
import pytest
from batch_helpers import wait_until
from bids_helpers import contents, read_tsv

import mne_sleepqc._version
from mne_sleepqc import Hypnogram, curate, load_derivatives, read_hypnogram
from mne_sleepqc.bids import tables
from mne_sleepqc.cli import main
from mne_sleepqc.cohort import runner
from mne_sleepqc.cohort.curate import night

FIRST = "sub-01/eeg/sub-01_task-sleep"
EVERYTHING = {"expert_column": "trial_type", "fix_headers": True, "pages": False}
FLAGS = ["--expert-column", "trial_type", "--fix-headers", "--no-pages"]


@pytest.fixture(scope="module")
def serial(master, tmp_path_factory):
    result = curate(master, output=tmp_path_factory.mktemp("serial"), **EVERYTHING)
    assert len(result.done) == 4
    return contents(result.output)


def test_local_processes_write_the_same_files_as_a_serial_run(root, tmp_path):
    options = EVERYTHING | {"subjects": "02", "pages": True}
    here = curate(root, output=tmp_path / "here", **options)
    assert len(here.done) == 2
    assert contents(curate(root, n_jobs=2, **options).output) == contents(here.output)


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
    options = {"subjects": "01"} | EVERYTHING
    clean = contents(curate(root, output=tmp_path / "clean", **options).output)
    sync = os.fsync
    for allowed in range(100):
        shutil.rmtree(root / "derivatives", ignore_errors=True)
        writes = iter(range(allowed))

        def sync_or_stop(descriptor, writes=writes):
            is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)
            if is_file and next(writes, None) is None:
                raise KeyboardInterrupt
            sync(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", sync_or_stop)
            try:
                curate(root, **options)
                break
            except KeyboardInterrupt:
                pass
        assert contents(curate(root, **options).output) == clean
    assert 10 < allowed < 99


def test_a_second_run_touches_no_file(root):
    def times():
        return {path: path.stat().st_mtime_ns for path in output.rglob("*") if path.is_file()}

    output = curate(root, pages=False).output
    before = times()
    assert len(curate(root, pages=False).skipped) == 4
    assert times() == before


def change_one_sample(root):
    path = root / f"{FIRST}_eeg.edf"
    before, content = path.stat(), bytearray(path.read_bytes())
    content[5000] ^= 1
    path.write_bytes(content)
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


def test_options_that_are_left_out_delete_nothing(root):
    output = curate(root, subjects="01", **EVERYTHING | {"pages": True}).output
    before = contents(output)
    assert curate(root, subjects="01", pages=False).skipped
    assert contents(output) == before
    (output / f"{FIRST}_desc-qc_events.tsv").unlink()
    assert curate(root, subjects="01", pages=False).done
    assert contents(output) == before


def test_a_page_goes_once_it_is_untrue_and_the_agreement_follows_the_expert(root):
    first = curate(root, subjects="01", expert_column="trial_type")
    assert read_tsv(first.summary)[0]["expert_epochs"] == "10"
    edit(root / f"{FIRST}_events.tsv", b"\tN1", b"\tUNS")
    result = curate(root, subjects="01", pages=False)
    assert read_tsv(result.summary)[0]["expert_epochs"] == "9"
    assert not list(result.output.rglob("*.html"))
    assert (result.output / f"{FIRST}_desc-stages_events.tsv").exists()


def test_other_samples_take_every_result_along_and_so_does_a_recording_that_left(root, tmp_path):
    output = curate(root, subjects=["01", "03"], stage=True, fix_headers=True, pages=False).output
    own = Hypnogram(["W"]).to_bids(next(root.glob("sub-03/eeg/*.set")))
    change_one_sample(root)
    shutil.rmtree(root / "sub-03")
    result = curate(root, pages=False)
    fresh = curate(root, pages=False, output=tmp_path / "fresh").output
    kept = {path.relative_to(output).as_posix() for path in (own, own.with_suffix(".json"))}
    assert contents(output).keys() == contents(fresh).keys() | kept
    assert {row["subject"] for row in read_tsv(result.summary)} == {"01", "02"}


def results(output):
    return {name: content for name, content in contents(output).items() if name.startswith("sub-")}


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("cause", ["memory", "metadata", "staging", "mapping", "disk"])
def test_no_failure_deletes_a_result(root, monkeypatch, cause):
    options = {"subjects": "01"} | EVERYTHING
    first = curate(root, **options)
    before, kappa = results(first.output), read_tsv(first.summary)[0]["kappa"]
    options["min_duration"] = {"grounded": 3}
    if cause == "memory":
        monkeypatch.setattr(night, "check_recording", raising(MemoryError()))
    elif cause == "metadata":
        (root / f"{FIRST}_channels.tsv").write_text("no table")
    elif cause == "staging":
        options["stage_channels"] = "Fpz"
    elif cause == "mapping":
        edit(root / f"{FIRST}_events.tsv", b"\tvalue", b"\tcode")
        (root / f"{FIRST}_events.json").unlink()
        options |= {"expert_column": "code", "fix_headers": False}
    else:
        monkeypatch.setattr(tables, "_write", raising(OSError(28, "No space left")))
    result = curate(root, **options)
    assert list(result.failed) == [f"{FIRST}_eeg.edf"]
    assert results(result.output) == before
    row = read_tsv(result.summary)[0]
    assert (row["outcome"], row["kappa"]) == ("failed", kappa)


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
def test_a_subject_on_a_disk_that_is_not_mounted_is_listed_and_keeps_its_results(root, tmp_path):
    before = contents(curate(root, pages=False).output)
    shutil.rmtree(root / "sub-01")
    (root / "sub-01").symlink_to(tmp_path / "unmounted")
    result = curate(root, pages=False)
    assert (list(result.ignored), contents(result.output)) == (["sub-01"], before)


@pytest.mark.parametrize("has_a_folder_of_that_name", [False, True])
def test_workers_with_another_disk_fail_their_recordings(
    root, tmp_path, monkeypatch, has_a_folder_of_that_name
):
    output, theirs, ours = tmp_path / "out", tmp_path / "theirs", tmp_path / "ours"
    if has_a_folder_of_that_name:
        curate(root, output=theirs, subjects="03", pages=False)
    theirs.mkdir(exist_ok=True)

    @contextmanager
    def run_elsewhere(*arguments, run=runner.run, **options):
        output.rename(ours), theirs.rename(output)
        with run(*arguments, **options) as outcomes:
            outcomes = list(outcomes)
        output.rename(theirs), ours.rename(output)
        yield outcomes

    monkeypatch.setattr(runner, "run", run_elsewhere)
    result = curate(root, output=output, subjects="01", pages=False)
    assert not result.done
    assert "The worker does not see" in result.failed[f"{FIRST}_eeg.edf"]


def test_a_derivative_of_version_0_1_resumes_and_keeps_its_stages_and_agreement(tmp_path):
    root = shutil.copytree(Path(__file__).with_name("version_0_1"), tmp_path / "study")
    output = (root / "derivative").rename(tmp_path / "sleepqc")
    (output / "records").rename(output / ".sleepqc")
    stages = output / "sub-01/eeg/sub-01_task-sleep_desc-short_desc-stages_events.tsv"
    old_stages, [old] = stages.read_bytes(), read_tsv(output / "summary.tsv")
    source = root / "sub-01/eeg/sub-01_task-sleep_desc-short_eeg.edf"
    raw = load_derivatives(mne.io.read_raw_edf(source), source, derivative=output)
    assert len(raw.annotations) == 5
    result = curate(root, output=output, pages=False)
    assert (len(result.done), result.failed) == (1, {})
    [row] = read_tsv(result.summary)
    assert (row["accuracy"], row["clean_epochs"]) == (old["accuracy"], "3")
    assert [path.read_bytes() for path in output.rglob("*tages_events.tsv")] == [old_stages]
    assert all(path.name.count("desc-") == 1 for path in output.glob("sub-01/eeg/*"))
    assert not (output / ".replaced").exists()
    assert curate(root, output=output, pages=False).skipped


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
