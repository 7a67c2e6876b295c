"""Functions that workers import, and a Dask cluster on the loopback interface."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

from mne_sleepqc.cohort.runner import run
from mne_sleepqc.fileio.atomic import replacing


def run_batch(work, items, **where):
    with run(work, items, **where) as outcomes:
        yield from outcomes


def double_or_fail(item):
    if item == "die":
        os._exit(9)
    if item == "bad":
        raise ValueError("bad is corrupt")
    if item == "bug":
        return {}["key"]
    print("noise on standard output")
    time.sleep(0.02)
    return 2 * item


def touch(path):
    Path(path).touch()


def warn_in_company(path):
    """Return the warnings that one call catches while three calls are under way."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        path.touch()
        wait_until(lambda: len(list(path.parent.iterdir())) == 3)
        warnings.warn(path.name, stacklevel=1)
    return [str(warning.message) for warning in caught]


def write_for_ever(path):
    with replacing(Path(path)):
        time.sleep(600)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)


def serve_cluster(n_workers, n_threads, scratch):
    """Run a cluster on 127.0.0.1, leave its address in ``scratch``, and end with the caller."""
    import dask
    from distributed import LocalCluster

    dask.config.set(
        {
            "distributed.scheduler.allowed-failures": 1,
            "distributed.worker.profile.enabled": False,
            # Or a worker that is restarting 15 s after a death would be retired for good.
            "distributed.deploy.lost-worker-timeout": "1h",
        }
    )
    cluster = LocalCluster(
        n_workers=n_workers,
        threads_per_worker=n_threads,
        processes=n_workers > 1,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        # The health page needs a free port, or two runs at once would collide.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address=None,
        local_directory=scratch,
    )
    Path(scratch, "address").write_text(cluster.scheduler_address + "\n")
    sys.stdin.read()
    os._exit(0)


@contextmanager
def cluster_process(n_workers=2, n_threads=1):
    """Yield a scheduler's address and its process, which takes the workers along when it dies.

    A single worker lives in the scheduler's process, which starts sooner.
    It is killed, never closed: Dask's own shutdown can wait for ever on a restarting worker.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        address, log = Path(scratch, "address"), Path(scratch, "log")
        address.touch()
        arguments = n_workers, n_threads, scratch
        script = f"import batch_helpers; batch_helpers.serve_cluster{arguments!r}"
        with (
            log.open("wb") as output,
            subprocess.Popen(
                [sys.executable, "-c", script],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
            ) as process,
        ):
            try:
                wait_until(lambda: "\n" in address.read_text() or process.poll() is not None)
                assert process.poll() is None, log.read_text()
                yield address.read_text().strip(), process
            finally:
                process.kill()
