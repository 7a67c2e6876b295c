"""What must hold for any bytes at all. Run this file to fuzz under a cap on time and memory:

python tests/helpers/edf_fuzzing.py SEED COUNT
"""

import json
import math
import random
import signal as signals
import sys
import tempfile
import warnings
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from edf_builder import FILE_WIDTHS, SIGNAL_WIDTHS, edf_bytes, eeg, patched, signal, stamps

#: For a file of a few kilobytes, and for each character of a long text.
MAX_CPU_SECONDS, MAX_CPU_SECONDS_PER_CHARACTER = 10, 1e-4
MAX_BYTES = 2 << 30
EXTREMES = [
    "0",
    "-1",
    "1",
    "99999999",
    "9999999",
    "4096",
    "1e99",
    "1e-99",
    "1e-7",
    "1e6",
    "nan",
    "",
]
STAMPS = [0, 1, -1, 10**7, 10**12 - 1, 0.0000001]
#: Repeated, each makes some careless pattern take quadratic time.
PIECES = [
    *"1aA_ .-+@",
    "1_",
    "1.",
    "a ",
    "Aa",
    "1 ",
    "dr ",
    "1.1.2020 ",
    "may ",
    "\x14",
    "\0+1\x14a",
]


def exercise(path):
    """Open, read and diagnose a file. Return False if it is refused with a clear error."""
    from mne_sleepqc import FormatError
    from mne_sleepqc.edf import header_findings, looks_like_edf, open_edf
    from mne_sleepqc.edf.faults import diagnose

    try:
        edf = open_edf(path)
    except FormatError as error:
        assert path.name in str(error)  # noqa: PT017
        return False
    assert looks_like_edf(path)
    blocks = edf.read(range(len(edf.signals)), 0, edf.n_records)
    assert sum(block.size for block in blocks) * edf.sample_bytes <= edf.size
    extremes = {i: (int(b.min()), int(b.max())) for i, b in enumerate(blocks) if b.size}
    findings = [asdict(finding) for finding in header_findings(edf, extremes)]
    json.dumps([findings, edf.gaps(), edf.annotations(), str(edf.start)], allow_nan=False)
    assert all(s.gain is None or (math.isfinite(s.gain) and s.gain) for s in edf.signals)

    if not edf.n_records and edf.size > edf.data_end:
        return True  # No repair is made that would leave no sample.
    # The drafted header describes the same samples, and needs no further repair.
    header = diagnose(edf, extremes).header
    path.write_bytes(header.data + path.read_bytes()[edf.records.offset : edf.data_end])
    repaired = open_edf(path)
    assert repaired.n_records == edf.n_records
    assert repaired.records.samples_per_record == edf.records.samples_per_record
    assert diagnose(repaired, extremes).header.data == header.data
    return True


def mutated(rng):
    """A small file with extreme numbers in its header and its time stamps."""
    onsets = [rng.choice(STAMPS) if rng.random() < 0.2 else at for at in range(6)]
    tals = [tal.replace(b"+-", b"-") for tal in stamps(onsets, {1: b"+1\x15999999999\x14W\x14\0"})]
    codes = [signal(eeg(600)), signal([7] * 6)]
    valid = edf_bytes(codes, records=6, tals=rng.choice([None, tals]), bdf=rng.random() < 0.3)
    fields = [(name, None) for name in list(FILE_WIDTHS)[5:-1]] * 3
    fields += [(name, index) for name in SIGNAL_WIDTHS for index in (0, 1)]
    for name, index in rng.sample(fields, rng.randint(1, 3)):
        valid = patched(valid, name, index, rng.choice(EXTREMES))
    content = bytearray(valid[: rng.choice([None, None, rng.randrange(len(valid))])])
    for _ in range(rng.choice([0, 0, 3]) if content else 0):
        content[rng.randrange(len(content))] = rng.randrange(256)
    return content


def with_long_text(piece, length):
    text = piece.encode() * (length // len(piece))
    tals = stamps([0], {0: b"+0\x14%s!\x14\0" % text})
    return edf_bytes([signal(eeg(100))], records=1, tals=tals, patient="4471 M 01-FEB-1950 Okafor")


def use(path):
    """Do all that a user would. Only a clear refusal may end it."""
    from mne_sleepqc import FormatError, check, fix_header
    from mne_sleepqc.repair.anonymous_copy import read_identity
    from mne_sleepqc.repair.scrubbing import search_file

    with suppress(FormatError), warnings.catch_warnings(action="ignore", category=UserWarning):
        check(path).to_dict()
        search_file(path, read_identity(path).identifiers)
        fix_header(path, scrub=True)
    exercise(path)


def fuzz(seed, count, text_length):
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (MAX_BYTES, MAX_BYTES))
    rng = random.Random(seed)
    contents = [(mutated(rng), MAX_CPU_SECONDS) for _ in range(count)]
    seconds = MAX_CPU_SECONDS_PER_CHARACTER * text_length
    contents += [(with_long_text(piece, text_length), seconds) for piece in PIECES]
    with tempfile.TemporaryDirectory() as folder:
        for number, (content, seconds) in enumerate(contents):
            print(number, flush=True)
            (path := Path(folder, "fuzzed.edf")).write_bytes(content)
            signals.setitimer(signals.ITIMER_VIRTUAL, seconds)  # Ends the process.
            use(path)


if __name__ == "__main__":
    fuzz(int(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else 300_000)
