import operator
import os
import signal
import socket
import subprocess
import sys
import time
import warnings
from functools import partial

import pytest
from batch_helpers import (
    cluster_process,
    double_or_fail,
    run_batch,
    touch,
    wait_until,
    warn_in_company,
)

import mne_sleepqc._version
from mne_sleepqc.cohort.nights import EDF_SUFFIXES, find_files
from mne_sleepqc.cohort.runner import connect
from mne_sleepqc.fileio.atomic import replacing, write_atomically

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals or symbolic links")


@pytest.mark.parametrize("n_jobs", [1, 2, -1])
def test_outcomes_keep_their_order_and_an_error_costs_only_its_item(n_jobs):
    outcomes = list(run_batch(double_or_fail, [1, "bad", 3, "bug", 5], n_jobs=n_jobs))
    assert [(o.item, o.value, o.error) for o in outcomes] == [
        (1, 2, None),
        ("bad", None, "bad is corrupt"),
        (3, 6, None),
        ("bug", None, "KeyError: 'key'"),
        (5, 10, None),
    ]


def assert_only_the_killers_fail(**where):
    items = [1, 2, "die", 3, 4, 5, "die", 6, 7]
    outcomes = list(run_batch(double_or_fail, items, **where))
    assert [o.value for o in outcomes] == [2, 4, None, 6, 8, 10, None, 12, 14]
    assert [o.item for o in outcomes if o.error and "died" in o.error] == ["die", "die"]


def test_a_dead_process_fails_only_its_own_item():
    assert_only_the_killers_fail(n_jobs=2)


def test_a_dead_dask_worker_fails_only_its_own_item(dask_client):
    assert_only_the_killers_fail(client=dask_client)


def test_the_threads_of_a_dask_worker_run_at_once_and_keep_their_warnings_apart(tmp_path):
    with cluster_process(n_workers=1, n_threads=3) as (address, _), connect(address) as client:
        outcomes = run_batch(warn_in_company, [tmp_path / name for name in "abc"], client=client)
        assert [outcome.value for outcome in outcomes] == [["a"], ["b"], ["c"]]


def test_large_data_reach_every_dask_worker(dask_client):
    work = partial(operator.getitem, bytes(range(256)) * 4000)
    assert [o.value for o in run_batch(work, range(20), client=dask_client)] == list(range(20))


def test_a_worker_with_another_version_does_no_work(dask_client, monkeypatch, tmp_path):
    monkeypatch.setattr(mne_sleepqc._version, "__version__", "99.0")
    (outcome,) = run_batch(touch, [tmp_path / "a"], client=dask_client)
    assert "Install 99.0" in outcome.error
    assert not list(tmp_path.iterdir())


def test_warnings_come_back_with_the_outcome():
    assert [o.warnings for o in run_batch(warnings.warn, "ab", n_jobs=2)] == [("a",), ("b",)]


def test_a_terminal_gets_a_progress_bar(capsys, monkeypatch):
    list(run_batch(abs, [1, 2]))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    list(run_batch(abs, [1, 2]))
    assert "0/2" in capsys.readouterr().err


def test_a_slow_reader_holds_the_work_back_and_one_that_leaves_stops_it(tmp_path):
    outcomes = run_batch(touch, [tmp_path / str(i) for i in range(1000)], n_jobs=2)
    for number, _ in zip(range(50), outcomes, strict=False):
        time.sleep(0.01)  # Time enough for the workers to do dozens more.
        assert len(list(tmp_path.iterdir())) < number + 100
    outcomes.close()
    assert 50 <= len(list(tmp_path.iterdir())) < 150


def start_script(tmp_path, body):
    script = tmp_path / "script.py"
    script.write_text(f"import batch_helpers\nfrom batch_helpers import run_batch\n{body}")
    return subprocess.Popen(
        [sys.executable, script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def test_a_script_needs_no_main_guard(tmp_path):
    body = "print([o.value for o in run_batch(abs, [-1, -2], n_jobs=2)])"
    assert start_script(tmp_path, body).communicate(timeout=120) == ("[1, 2]\n", "")


@posix_only
def test_ctrl_c_stops_the_workers_quietly_and_leaves_no_partial_file(tmp_path):
    (out := tmp_path / "out").mkdir()
    process = start_script(
        tmp_path,
        "import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try:\n"
        "    list(run_batch(batch_helpers.write_for_ever, ['out/a', 'out/b', 'out/c'], n_jobs=2))\n"
        "except KeyboardInterrupt:\n"
        "    print('stopped')\n",
    )
    wait_until(lambda: len(list(out.iterdir())) == 2)
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate(timeout=120) == ("stopped\n", "")
    assert list(out.iterdir()) == []


# A script must also exit, and it keeps the sockets that Dask leaks out of this process.
INTERRUPTED_RUNS = """
import distributed, psutil, time
for _ in range({runs}):
    with distributed.Client({address!r}, timeout=10) as client:
        outcomes = run_batch(time.sleep, {seconds}, client=client)
        next(outcomes)
        {interruption}
        try:
            list(outcomes)
        except ConnectionError as error:
            print(error)
"""


def assert_runs_end_with_a_remedy(tmp_path, **details):
    script = start_script(tmp_path, INTERRUPTED_RUNS.format(**details))
    printed, logged = script.communicate(timeout=240)
    assert printed.count("Check that it is up") == details["runs"], logged


def test_a_scheduler_that_dies_ends_the_run_with_a_remedy(tmp_path):
    with cluster_process(n_workers=1) as (address, scheduler):
        kill = f"psutil.Process({scheduler.pid}).kill()"
        assert_runs_end_with_a_remedy(
            tmp_path, address=address, interruption=kill, seconds="[0, 600]", runs=1
        )


def test_a_client_that_closes_ends_the_run_with_a_remedy(tmp_path, dask_client):
    # Each close falls on another step of fetching a result.
    assert_runs_end_with_a_remedy(
        tmp_path,
        address=dask_client.scheduler.address,
        interruption="client.close()",
        seconds="[0] * 50 + [0.02] * 100",
        runs=10,
    )


def test_a_wrong_number_of_jobs_is_refused():
    with pytest.raises(ValueError, match="1 or more"):
        list(run_batch(abs, [1], n_jobs=0))


def test_an_address_in_place_of_a_client_is_refused():
    with pytest.raises(TypeError, match=r"Client\(address\)"):
        list(run_batch(abs, [1], client="tcp://127.0.0.1:8786"))


def test_a_scheduler_that_does_not_answer_is_named():
    import dask

    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=address), connect(address):
            pass


def test_folders_expand_to_their_visible_recordings_once(tmp_path):
    names = ["b/night é.EDF", "a.rec", "c.vhdr", "c.eeg", "._a.rec", ".git/x.edf", "notes.txt"]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = find_files([tmp_path, tmp_path / "b" / ".." / "a.rec", tmp_path / "notes.txt"])
    assert found == [tmp_path / n for n in ("a.rec", "b/night é.EDF", "c.vhdr", "notes.txt")]
    assert tmp_path / "c.vhdr" not in find_files([tmp_path], suffixes=EDF_SUFFIXES)


def test_what_holds_no_recording_is_kept_so_that_it_is_reported(tmp_path):
    assert find_files([tmp_path, tmp_path / "x.edf"]) == [tmp_path, tmp_path / "x.edf"]


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def interrupted():
        with replacing(path) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    write_atomically(path := tmp_path / "table.tsv", "old é\n")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [file.read_bytes() for file in tmp_path.iterdir()] == ["old é\n".encode()]


@posix_only
def test_a_write_replaces_a_link_and_spares_its_target(tmp_path):
    (tmp_path / "annexed").write_text("kept")
    (tmp_path / "link").symlink_to("annexed")
    write_atomically(tmp_path / "link", "new")
    assert [(tmp_path / name).read_text() for name in ("annexed", "link")] == ["kept", "new"]


def test_a_failed_write_names_the_file_that_was_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"table\.tsv"):
        write_atomically(tmp_path / "absent" / "table.tsv", "")
