from datetime import date, time

import edfio
import numpy as np
import pytest

RATE, SECONDS = 128, 120


@pytest.fixture(scope="session")
def write_night():
    """Return a function that writes two minutes with three rates, a dead lead and 60 Hz hum."""

    def write(path, patient="X X X X", day=date(2021, 3, 4), notes=(), eeg="EEG C3-M2"):
        rng = np.random.default_rng([*path.name.encode(), day.toordinal()])
        hum = 20 * np.sin(2 * np.pi * 60 * np.arange(RATE * SECONDS) / RATE)
        voltage = {"physical_dimension": "uV", "physical_range": (-500, 500)}
        signals = [
            edfio.EdfSignal(
                rng.normal(0, 30, RATE * SECONDS) + hum,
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
