"""Run the demo and some tests with Windows' own Python, under Wine.

python scripts/run_under_wine.py FOLDER [PYTEST ARGUMENTS]

It needs `wine` and `micromamba` on the path, and keeps what it installs in FOLDER. The package runs
from the checkout, with NumPy in place of its C code. Wine is not Windows, but it has the same
rules for open, locked and read-only files, and for the spelling of paths.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
#: These are known to work with Wine 8.
PINS = ["numpy==2.0.2", "scipy==1.13.1"]
#: pip leaves out what only Windows needs when it runs on another system.
ON_WINDOWS = ["colorama", "tzdata"]
FOR_TESTS = ["edfio", "eeglabio", "hypothesis", "openpyxl", "pybv", "pytest>=9"]
TESTS = [
    "tests/fileio",
    "tests/edf",
    "tests/repair",
    "tests/cohort/export",
    "tests/cohort/test_runner.py",
]


def install(python):
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    requirements += PINS + ON_WINDOWS + FOR_TESTS
    installed = python / "requirements.txt"
    if installed.exists() and installed.read_text().splitlines() == requirements:
        return
    shutil.rmtree(python, ignore_errors=True)
    create = ["micromamba", "create", "--yes", "--quiet", "--prefix", python]
    subprocess.run(
        [*create, "--platform=win-64", "--channel=conda-forge", "python=3.11"], check=True
    )
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary=:all:"]
    pip += [
        "--platform=win_amd64",
        "--python-version=3.11",
        "--target",
        python / "Lib/site-packages",
    ]
    subprocess.run([*pip, *requirements], check=True)
    installed.write_text("\n".join(requirements))


def on_drive_z(path):
    return "Z:" + str(path).replace("/", "\\")


def main(folder, arguments):
    if missing := [program for program in ("wine", "micromamba") if not shutil.which(program)]:
        sys.exit(f"Install {' and '.join(missing)} first.")
    # Python takes a pyvenv.cfg in the folder above its own, such as tox's, for its own.
    install(python := folder / "windows" / "python")
    environment = os.environ | {
        "WINEPREFIX": str(folder / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b",
        "WINEPATH": f"{on_drive_z(python)};{on_drive_z(python / 'Library/bin')}",
        "PYTHONPATH": on_drive_z(ROOT),
        "PYTHONPYCACHEPREFIX": on_drive_z(folder / "bytecode"),
    }

    def run(*command):
        command = ["wine", python / "python.exe", "-m", *command]
        # Python cannot start under Wine if its output goes straight into a file.
        streams = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
        }
        with subprocess.Popen(command, cwd=ROOT, env=environment, **streams) as process:
            for line in process.stdout:
                print(line.decode(errors="replace").rstrip(), flush=True)
        if process.returncode:
            sys.exit(process.returncode)

    with tempfile.TemporaryDirectory() as scratch:
        run("mne_sleepqc", "demo", on_drive_z(Path(scratch, "demo")), "--minutes", "30")
    run("pytest", "-p", "no:cacheprovider", "-p", "under_wine", *(arguments or TESTS))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
