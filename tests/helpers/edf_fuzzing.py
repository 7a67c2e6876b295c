"""What must hold for any bytes at all. Run this file to fuzz it with atheris:

python tests/helpers/edf_fuzzing.py -max_total_time=150 CORPUS_FOLDER
"""

import json
import math
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path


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


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["mne_sleepqc"]):
        import mne_sleepqc.edf  # noqa: F401

    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "fuzzed.edf")

        def run_once(content):
            target.write_bytes(content)
            exercise(target)

        atheris.Setup(sys.argv, run_once)
        atheris.Fuzz()
