import warnings
from datetime import date, datetime, time, timedelta

import edfio
import numpy as np
import pytest
from edf_builder import edf_bytes, eeg, save, signal, stamps

from mne_sleepqc import export_bids

RATE, SECONDS = 128, 120


@pytest.fixture(scope="session")
def write_night():
    """Return a function that writes two minutes with three rates, a dead lead and 60 Hz hum."""

    def write(path, patient="X X X X", day=date(2021, 3, 4), notes=(), eeg="EEG C3-M2"):
        rng = np.random.default_rng([*path.name.encode(), day.toordinal()])
        hum = 20 * np.sin(2 * np.pi * 60 * np.arange(RATE * SECONDS) / RATE)
        waves = np.convolve(rng.normal(0, 10, RATE * SECONDS), 0.95 ** np.arange(99), "same")
        voltage = {"physical_dimension": "uV", "physical_range": (-500, 500)}
        signals = [
            edfio.EdfSignal(
                waves + hum,
                RATE,
                label=eeg,
                transducer_type="AgAgCl electrode SN 73519046",
                prefiltering="HP:0.3Hz LP:35Hz N:60Hz",
                **voltage,
            ),
            edfio.EdfSignal(np.zeros(RATE * SECONDS), RATE, label="EOG E1-M2", **voltage),
            edfio.EdfSignal(rng.normal(0, 30, 16 * SECONDS), 16, label="Thorax", **voltage),
            edfio.EdfSignal(
                np.full(SECONDS, 96),
                1,
                label="SpO2",
                physical_dimension="%",
                physical_range=(0, 100),
            ),
        ]
        content = edfio.Edf(
            signals,
            recording=edfio.Recording(startdate=day, investigator_technician_code="Techsurname"),
            starttime=time(22, 31, 7),
            annotations=[edfio.EdfAnnotation(*note) for note in notes],
        ).to_bytes()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content[:8] + patient.encode("latin-1").ljust(80) + content[88:])
        return path

    return write


class Clinic:
    """A source folder of one-minute nights, with its dataset and its key."""

    def __init__(self, folder):
        self.folder, self.source, self.root = folder, folder / "clinic", folder / "study"
        self.key = folder / "private" / "key.tsv"
        self.n_written, self.told = 0, ""

    def add(self, name, patient="X X X X", *, day=None, at=0, seed=None, notes=(), **fields):
        """Write a night a week after the last, or on a day, so many seconds after 22:00."""
        self.n_written += 1
        day, seed = (self.n_written * 7 if value is None else value for value in (day, seed))
        start = datetime(2021, 3, 4, 22) + timedelta(day, at)
        texts = {n: f"+{onset}\x14{text}\x14\0".encode() for n, (onset, text) in enumerate(notes)}
        content = edf_bytes(
            [signal(eeg(1200, seed=seed), **{"label": "EEG C3-M2"} | fields)],
            records=60,
            tals=stamps(range(60), texts),
            patient=patient.encode("latin-1"),
            recording=f"Startdate {f'{start:%d-%b-%Y}'.upper()} X X X",
            start_date=f"{start:%d.%m.%y}",
            start_time=f"{start:%H.%M.%S}",
        )
        return save(self.source, content, name)

    def table(self, text, name="table.tsv"):
        """Write a table whose cells are given between bars."""
        path = self.folder / name
        path.write_text(text.replace("|", "\t"), "utf-8")
        return path

    def export(self, **options):
        """Export, and keep the warnings in `told`."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = export_bids(self.source, self.root, key=self.key, **options)
        assert {warning.category for warning in caught} <= {RuntimeWarning}
        self.told = "\n".join(str(warning.message) for warning in caught)
        self.files = {n.recording: self.root / n.path for n in result.nights if n.path}
        return result

    def file(self, recording, ending):
        """Return a file beside a recording's copy."""
        copy = self.files[recording]
        return copy.with_name(f"{copy.name.rpartition('_')[0]}_{ending}")


@pytest.fixture
def clinic(tmp_path):
    return Clinic(tmp_path)
