"""A small study with known faults, for the tests of the review app."""

import csv
import datetime

import edfio
import numpy as np
from viz_recordings import background, clipped, edf_signal, grounded, write

import mne_sleepqc

HOSTILE_LABEL = "<img src=x>"
HEADINGS = "recording\tchannel\tonset\tduration\tdecision\tvalue\n"


def write_study(folder):
    """Write a.edf, clipped from 100 s and flat from 200 to 230 s, and b.edf with a wrong unit."""
    header = {
        "starttime": datetime.time(23, 58, 0),
        "patient": edfio.Patient(code="PLACEHOLDERCODE", name="PLACEHOLDERNAME"),
        "recording": edfio.Recording(startdate=datetime.date(2011, 3, 17)),
    }
    signals = [
        edf_signal(clipped(), "EEG C3"),
        edf_signal(grounded(200, 230, seed=1), "EEG C4"),
        edf_signal(background(seed=2), HOSTILE_LABEL),
    ]
    write(folder / "a.edf", *signals, **header)
    mne_sleepqc.Hypnogram(["W"] * 2 + ["N2"] * 8).to_bids(folder / "a_events.tsv")
    write(folder / "b.edf", edf_signal(np.round(background(seed=3)), "EEG C3", gain=125))
    return folder


def table_of(path):
    """Return the channel, onset, duration, decision and value of each row, by another reader."""
    if not path.exists():
        return []
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    cells = [{k: "" if text == "n/a" else text for k, text in row.items()} for row in rows]
    times = [[float(row[k]) if row[k] else None for k in ("onset", "duration")] for row in cells]
    return [
        (row["channel"], *own, row["decision"], row["value"])
        for row, own in zip(cells, times, strict=True)
    ]
