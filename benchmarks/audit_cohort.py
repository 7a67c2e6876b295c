"""Build a cohort of clean nights, and plant known faults in it."""

from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
import pyedflib
from scipy.signal import butter, resample_poly, sosfiltfilt

import mne_sleepqc

LEAD = "EEG C3-M2"
PER_MICROVOLT = {"uV": 1, "mV": 1e-3, "V": 1e-6}


@dataclass(frozen=True)
class Trace:
    """Physical values, which are stored in 16 bits over a range that just holds them."""

    values: np.ndarray
    sfreq: int
    unit: str = "uV"


@dataclass(frozen=True)
class Night:
    traces: dict[str, Trace]
    stages: list[str] | None = None

    def with_values(self, label, change, **fields):
        trace = self.traces[label]
        changed = replace(trace, values=change(trace.values), **fields)
        return replace(self, traces=self.traces | {label: changed})

    def without(self, label):
        return replace(self, traces={k: v for k, v in self.traces.items() if k != label})

    def renamed(self, label, new):
        return replace(self, traces={new if k == label else k: v for k, v in self.traces.items()})

    def cropped(self, first, stop):
        """Keep these epochs."""
        traces = {
            label: replace(t, values=t.values[30 * first * t.sfreq : 30 * stop * t.sfreq])
            for label, t in self.traces.items()
        }
        return Night(traces, self.stages and self.stages[first:stop])

    def write(self, path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with pyedflib.EdfWriter(str(path), len(self.traces), pyedflib.FILETYPE_EDF) as writer:
            blocks = []
            for index, (label, trace) in enumerate(self.traces.items()):
                top = float(f"{1.2 * np.abs(trace.values).max() or 100:.1e}")
                top = int(top) if top >= 10 else max(round(top, 5), 1e-5)
                limits = {"physical_min": -top, "physical_max": top}
                limits |= {"digital_min": -32767, "digital_max": 32767}
                described = {
                    "label": label,
                    "dimension": trace.unit,
                    "sample_frequency": trace.sfreq,
                }
                writer.setSignalHeader(index, described | limits)
                codes = np.rint(trace.values * (32767 / top)).astype(np.int16)
                blocks.append(codes.reshape(-1, trace.sfreq))
            for record in np.hstack(blocks):
                writer.blockWriteDigitalShortSamples(record)
        if self.stages:
            path.with_suffix(".txt").write_text("\n".join(self.stages) + "\n")
        return path


def read_night(path, scoring=None, *, sign=1):
    raw = mne.io.read_raw_edf(path, verbose="error")
    sfreq = round(raw.info["sfreq"])
    seconds = raw.n_times // sfreq // 30 * 30
    rows = sign * 1e6 * raw.get_data(stop=seconds * sfreq)
    traces = {label: Trace(row, sfreq) for label, row in zip(raw.ch_names, rows, strict=True)}
    middles = np.arange(15, seconds, 30)
    return Night(traces, scoring and list(mne_sleepqc.read_hypnogram(scoring).stages_at(middles)))


def real_nights(folder):
    """Yield the name and the night of each NAME_eeg.edf, upright, and a lone lead as LEAD."""
    for path in sorted(Path(folder).glob("*_eeg.edf")):
        scoring = path.with_name(path.name.replace("_eeg.edf", "_events.tsv"))
        # The copies of the UCD nights are all upside down.
        sign = -1 if path.name.startswith("ucddb") else 1
        night = read_night(path, scoring if scoring.exists() else None, sign=sign)
        yield path.name.removesuffix("_eeg.edf"), night.renamed("EEG", LEAD)


def simulated_night(seed, stages, labels=(LEAD,), sfreq=100):
    """Return a simulated night whose slow waves have the sharp negative peaks of real ones.

    ``stages`` lists them, or is the number of epochs to draw.
    """
    given = {"duration": 30 * stages} if isinstance(stages, int) else {"stages": stages}
    night = mne_sleepqc.simulate_night(**given, seed=seed, sfreq=sfreq, faults=False)
    raw, traces = night.to_raw(), {}
    for label in labels:
        values = raw.get_data(label)[0] * 1e6
        if label.startswith("EEG"):
            slow = filtered(values, sfreq, 3, "lowpass")
            values = values - 0.4 * slow**2 / np.hypot(slow, 2 * slow.std())
        traces[label] = Trace(values, sfreq)
    return Night(traces, list(night.hypnogram.stages))


def filtered(values, sfreq, corner, kind, order=4):
    return sosfiltfilt(butter(order, corner, kind, fs=sfreq, output="sos"), values)


def band_limited(night, label, corner, kind="lowpass"):
    return night.with_values(label, lambda x: filtered(x, night.traces[label].sfreq, corner, kind))


def resampled(night, label, *rates):
    for rate in rates:
        old = night.traces[label].sfreq
        night = night.with_values(label, lambda x: resample_poly(x, rate, old), sfreq=rate)  # noqa: B023
    return night


def in_unit(night, label, unit):
    """State the true amplitudes in another unit."""
    return night.with_values(label, lambda x: x * PER_MICROVOLT[unit], unit=unit)


def with_hum(night, label, microvolts, mains):
    trace = night.traces[label]
    phase = 2 * np.pi * mains * np.arange(len(trace.values)) / trace.sfreq
    return night.with_values(label, lambda x: x + microvolts * np.cos(phase))


def with_heartbeat(night, label, microvolts):
    """Add QRS complexes and T waves, about 65 a minute, of this height."""
    trace = night.traces[label]
    seconds = len(trace.values) / trace.sfreq
    beats = np.cumsum(np.random.default_rng(0).normal(0.92, 0.04, int(seconds * 1.2)))
    train = np.zeros(len(trace.values))
    train[(beats[beats < seconds - 1] * trace.sfreq).astype(int)] = microvolts
    times = np.arange(-trace.sfreq // 2, trace.sfreq // 2) / trace.sfreq
    waves = ((1, 0, 0.012), (-0.25, 0.035, 0.012), (0.2, 0.27, 0.05))
    shape = sum(height * np.exp(-(((times - at) / width) ** 2) / 2) for height, at, width in waves)
    return night.with_values(label, lambda x: x + np.convolve(train, shape, "same"))


def shifted(night, epochs):
    """Make the scoring late by so many epochs, or early."""
    stages = night.stages
    moved = ["W"] * epochs + stages if epochs > 0 else stages[-epochs:] + ["W"] * -epochs
    return replace(night, stages=moved[: len(stages)])
