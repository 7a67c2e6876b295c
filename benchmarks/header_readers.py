"""How many files each reader opens before and after `fix_header`.

python benchmarks/header_readers.py [--data FOLDER]

Each subfolder of FOLDER that holds EDF or BDF files gets a row. Without a folder, a simulated night
is given one header fault at a time.
"""

import argparse
import os
import sys
import tempfile
from collections import Counter
from importlib.metadata import version
from pathlib import Path

from mne_sleepqc import FormatError, fix_header, simulate_night

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
from edf_faults import REPAIRABLE
from edf_readers import READERS, recordings, try_reading


def simulate(folder):
    night = simulate_night(600, seed=1).to_edf(folder.parent / "night.edf").read_bytes()
    folder.mkdir()
    for number, (_, inject) in enumerate(REPAIRABLE.values()):
        (folder / f"fault-{number}.edf").write_bytes(inject(night))
    return folder


def folders_of(data):
    candidates = [data, *sorted(path for path in data.iterdir() if path.is_dir())]
    return [folder for folder in candidates if recordings(folder)]


def measure(folder, scratch, refusals):
    counts = Counter()
    for path in recordings(folder):
        output = scratch / path.name
        try:
            changes = fix_header(path, output)
        except FormatError:
            continue
        counts["files"] += 1
        for reader in READERS:
            counts[reader, "before"] += try_reading(reader, path) is not None
            counts[reader, "after"] += (opens := try_reading(reader, output) is not None)
            if not opens:
                codes = sorted({finding.code for finding in changes.remaining})
                refusals.append(f"{reader} still refuses {path.name}: {', '.join(codes) or '-'}")
        output.unlink()
    return counts


def row(name, counts):
    opened = (f"{counts[reader, 'before']} \u2192 {counts[reader, 'after']}" for reader in READERS)
    return f"| {name} | {counts['files']} | {' | '.join(opened)} |"


def main(data):
    refusals = []
    # EDFlib prints its complaints from C, on standard output.
    with (
        os.fdopen(os.dup(1), "w", encoding="utf-8") as out,
        tempfile.TemporaryDirectory() as scratch,
    ):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        folders = folders_of(data) if data else [simulate(Path(scratch, "simulated"))]
        print(f"Data: {data or 'a simulated night with injected faults'}\n", file=out)
        counts = {folder.name: measure(folder, Path(scratch), refusals) for folder in folders}
        counts["all"] = sum(counts.values(), Counter())
        names = " | ".join(f"{reader} {version(reader)}" for reader in READERS)
        print(f"| folder | readable files | {names} |", "|---" * 5 + "|", sep="\n", file=out)
        print(*(row(*item) for item in counts.items()), "", *sorted(refusals), sep="\n", file=out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, help="a folder of recordings, or of such folders")
    main(parser.parse_args().data)
