"""Live signals for the benchmarks, and a writer of plain EDF and BDF files."""

import re
import warnings
from pathlib import Path

import edfio
import numpy as np

import mne_sleepqc

LABELS = {
    "eeg": "^EEG",
    "eog": "^EOG",
    "emg": "^EMG|chin",
    "ecg": "^E[CK]G",
    "breathing": "^resp|flow|thor|abd",
}


def add_data_option(parser):
    parser.add_argument(
        "--data",
        type=Path,
        nargs="*",
        default=[],
        help="folders of EDF files whose signals carry the faults (default: simulated signals)",
    )


def load_carriers(folders):
    """Return, by role, the live signals of these folders with an SD of 1, each with its rate.

    A role that no file has gets a simulated signal.
    """
    carriers = {role: [] for role in LABELS}
    for path in sorted(path for folder in folders for path in folder.glob("*.edf")):
        try:
            with warnings.catch_warnings(action="ignore"):
                signals = edfio.read_edf(path, header_encoding="latin-1").signals
        except (ValueError, UnboundLocalError):
            continue
        for role, pattern in LABELS.items():
            fitting = [x for x in signals if re.search(pattern, x.label, re.IGNORECASE)]
            carriers[role] += [live for x in fitting[:2] if (live := _live_part(x, role))]
    print("Real carriers:", ", ".join(f"{len(of)} {role}" for role, of in carriers.items()))
    return {role: of or [simulated_carrier(role)] for role, of in carriers.items()}


def _live_part(signal, role):
    """Return the epochs that are neither near the extremes nor flat, if they make five minutes."""
    sfreq, codes = int(signal.sampling_frequency), np.array(signal.digital, dtype=float)
    if sfreq < (25 if role == "breathing" else 100) or codes.size < 300 * sfreq:
        return None
    step = np.median(np.diff(np.unique(codes))) if np.ptp(codes) else np.inf
    codes -= np.median(codes)
    epochs = codes[: codes.size // (10 * sfreq) * 10 * sfreq].reshape(-1, 10 * sfreq)
    ranges = np.ptp(epochs.reshape(len(epochs), 10, -1), axis=2)
    faulty = (epochs.max(axis=1) > 0.7 * codes.max()) | (epochs.min(axis=1) < 0.7 * codes.min())
    faulty |= ranges.min(axis=1) <= np.median(ranges) / (100 if role == "breathing" else 10)
    # An amplifier can stay blocked well into the next epoch.
    kept = epochs[~(faulty | np.roll(faulty, 1))]
    if kept.size < 300 * sfreq or np.median(ranges) < 30 * step:
        return None
    # Each epoch is tilted to meet the next, and dither hides the recorder's own codes.
    misfit = np.append(kept[1:, 0] - kept[:-1, -1], 0)[:, np.newaxis]
    joined = np.diff(np.flatnonzero(~(faulty | np.roll(faulty, 1))), append=0) != 1
    kept = kept + joined[:, np.newaxis] * misfit * np.linspace(0, 1, kept.shape[1])
    live = kept.ravel() + step * np.random.default_rng(0).standard_normal(kept.size)
    return live / live.std(), sfreq


def simulated_carrier(role):
    """Return half an hour of a simulated channel without faults, and its rate."""
    night = mne_sleepqc.simulate_night(1800, seed=1, faults=False).to_raw()
    name = next(name for name in night.ch_names if re.search(LABELS[role], name, re.IGNORECASE))
    live = night.get_data(name)[0]
    live = (
        live - live.mean() + 0.01 * live.std() * np.random.default_rng(0).standard_normal(live.size)
    )
    return live / live.std(), int(night.info["sfreq"])


def write_recording(path, channels, sfreq, *, bits=16, repeats=1, label="EEG"):
    """Write rows of codes as channels of 1-second records, ``repeats`` times over."""
    n_channels, rate, top = len(channels), int(sfreq), 2 ** (bits - 1)
    n_records = len(channels[0]) // rate
    general = [
        ("0" if bits == 16 else "\xffBIOSEMI", 8), ("X", 80), ("X", 80), ("01.01.85", 8),
        ("23.00.00", 8), (256 * (n_channels + 1), 8), ("" if bits == 16 else "24BIT", 44),
        (n_records * repeats, 8), (1, 8), (n_channels, 4),
    ]  # fmt: skip
    each = [
        ("", 80), ("uV", 8), (-top // 8, 8), (top // 8, 8), (-top, 8), (top - 1, 8), ("", 80),
        (rate, 8), ("", 32),
    ]  # fmt: skip
    fields = general + [(f"{label} {number}", 16) for number in range(n_channels)]
    fields += [field for field in each for _ in range(n_channels)]
    records = np.stack(
        [np.asarray(row, "<i4")[: n_records * rate].reshape(-1, rate) for row in channels], 1
    )
    data = records.view(np.uint8).reshape(-1, 4)[:, : bits // 8].tobytes()
    with Path(path).open("wb") as file:
        file.write("".join(str(value).ljust(width) for value, width in fields).encode("latin-1"))
        for _ in range(repeats):
            file.write(data)
    return path
