"""Whole recording chains drawn at random, from the electrode to the stored samples.

A family fixes what happens at and after the rail. Everything else is drawn: the carrier, its
length and rate, the movements, the offset, noise and hum, the gain and the word length.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import signal

ELECTRODES = ("eeg", "eeg", "eog", "emg", "ecg")
BRAIN = ("eeg", "eeg", "eog")
ALL = (*ELECTRODES, "breathing")
RATES = (100, 128, 200, 250, 256, 500, 512)
#: One trial in this many is a whole night.
NIGHT_ODDS = 50


@dataclass(frozen=True)
class Trace:
    """A signal on its way through a recorder, in SDs of its carrier until it is stored."""

    role: str
    sfreq: int
    values: np.ndarray
    #: Which samples are faulty.
    truth: np.ndarray
    #: Bits of the stored integers; None for floats.
    bits: int | None = None

    @property
    def time(self):
        return np.arange(self.values.size) / self.sfreq

    def having(self, values):
        return replace(self, values=values)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_input(rng, carriers, roles, rates=RATES, longest=1800):
    """Return a live signal with the amplifier's own noise, and perhaps hum."""
    role = rng.choice(roles)
    live, own = carriers[role][rng.integers(len(carriers[role]))]
    seconds = int(log_uniform(rng, 10, longest))
    sfreq = int(rng.choice((25, 32, *rates[:2]) if role == "breathing" else rates))
    if longest >= 1800 and rng.integers(NIGHT_ODDS) == 0:
        seconds, sfreq = 8 * 3600, min(sfreq, 128)
    start = rng.integers(live.size)
    # Back and forth, where the carrier is too short.
    turns = (start + np.arange((seconds + 2) * own)) % (2 * live.size - 2)
    values = live[np.minimum(turns, 2 * live.size - 2 - turns)]
    ratio = Fraction(sfreq, own)
    values = signal.resample_poly(values, ratio.numerator, ratio.denominator)[sfreq:-sfreq]
    values = (values - values.mean()) / values.std() * rng.choice([-1, 1])
    trace = Trace(role, sfreq, values, np.zeros(values.size, bool))
    return add_noise(trace, rng, log_uniform(rng, 0.003, 0.03), log_uniform(rng, 0.01, 0.5))


def add_noise(trace, rng, noise, hum):
    values = trace.values + noise * rng.standard_normal(trace.values.size)
    if rng.random() < 0.5 and trace.role != "breathing":
        mains = rng.choice([50, 60]) + rng.normal(0, 0.03)
        values += hum * np.sin(2 * np.pi * mains * trace.time + rng.uniform(0, 6))
    return trace.having(values)


def episodes(trace, rng, shortest, longest):
    """Yield one to hundreds of slices that do not overlap."""
    seconds = trace.values.size / trace.sfreq
    count = int(log_uniform(rng, 1, np.clip(seconds / 10, 1, 300) + 1))
    slot = trace.values.size // count
    for number in range(count):
        length = int(min(log_uniform(rng, shortest, longest) * trace.sfreq, slot / 2))
        start = number * slot + rng.integers(slot // 10, slot - length - slot // 10)
        yield slice(start, start + length)


def add_movements(trace, rng, rail, pops=True):
    """Add swings, electrode pops and excursions, some with muscle noise, up to 3 rails high."""
    values = trace.values.copy()
    for number, span in enumerate(episodes(trace, rng, 0.6, 12)):
        length = span.stop - span.start
        shape = signal.windows.tukey(length, rng.choice([1, 1, 0.3]))
        if pops and rng.random() < 0.2:
            shape = np.exp(-3 * np.arange(length) / length) * np.linspace(1, 0, length)
        height = rng.choice([-1, 1]) * rail * rng.uniform(0.5 if number else 1.6, 3)
        muscle = rng.choice([0, 0.5]) * (trace.role != "breathing") * rng.standard_normal(length)
        values[span] += shape * (height + muscle)
    return trace.having(values)


def overload(trace, rng, faulty, drift=0.0):
    """Drive the amplifier to two unequal rails, by movements or by the signal itself."""
    if trace.role in ("eeg", "eog", "breathing") and not drift and rng.random() < 0.2:
        rail = np.quantile(np.abs(trace.values), rng.uniform(0.9, 0.99))
    else:
        rail = log_uniform(rng, 5, 40)
        trace = add_movements(trace, rng, rail)
    wander = 1 + drift * np.sin(np.linspace(0, rng.uniform(2, 9), trace.values.size))
    low, high = -rail * rng.uniform(0.8, 1) * wander, rail * wander
    if not faulty:
        return trace
    beyond = (trace.values <= low) | (trace.values >= high)
    return replace(trace, values=np.clip(trace.values, low, high), truth=beyond)


def filtered(trace, rng, kind, corner, zero_phase=None):
    order = rng.choice([1, 2] if kind == "highpass" else [2, 4])
    sos = signal.butter(order, corner, kind, fs=trace.sfreq, output="sos")
    if rng.random() < 0.5 if zero_phase is None else zero_phase:
        return trace.having(signal.sosfiltfilt(sos, trace.values))
    values = signal.sosfilt(sos, trace.values, zi=signal.sosfilt_zi(sos) * trace.values[0])[0]
    # A causal low-pass delays the faults along with the signal.
    delay = round(0.1 * order * trace.sfreq / corner) * (kind == "lowpass")
    return replace(trace, values=values, truth=np.roll(trace.truth, delay))


def low_passed(trace, rng):
    return filtered(trace, rng, "lowpass", min(rng.choice([30, 35, 70]), 0.35 * trace.sfreq))


def high_passed(trace, rng):
    return filtered(trace, rng, "highpass", rng.uniform(0.16, 0.5))


def store(trace, rng, bits=(12, 16, 16, 24, None), sd=(30, 1000)):
    """Add an offset and digitise, with a gain that leaves the signal inside the range."""
    bits = bits[rng.integers(len(bits))]
    peak = np.abs(trace.values).max()
    values = trace.values + rng.choice([0, 1]) * rng.uniform(-0.2, 0.2) * peak
    if bits is None:
        return replace(trace, values=values * 20e-6)
    gain = min(log_uniform(rng, *sd) * (8 if bits == 24 else 1), 0.8 * 2 ** (bits - 1) / peak)
    return replace(trace, values=np.round(values * gain), bits=bits)


def sharp(rng, carriers, faulty):
    trace = overload(draw_input(rng, carriers, ALL), rng, faulty)
    return store(trace, rng, (8, 12, 16, 24, None))


def low_pass(rng, carriers, faulty):
    return store(low_passed(overload(draw_input(rng, carriers, ALL), rng, faulty), rng), rng)


def zero_phase_30_hz(rng, carriers, faulty):
    trace = overload(draw_input(rng, carriers, BRAIN, (100, 128)), rng, faulty)
    return store(filtered(trace, rng, "lowpass", 30, zero_phase=True), rng)


def high_pass_and_low_pass(rng, carriers, faulty):
    trace = overload(draw_input(rng, carriers, BRAIN), rng, faulty)
    return store(low_passed(high_passed(trace, rng), rng), rng, (16, 16, 24, None))


def high_pass_on_emg_and_ecg(rng, carriers, faulty):
    trace = overload(draw_input(rng, carriers, ("emg", "ecg")), rng, faulty)
    return store(low_passed(high_passed(trace, rng), rng), rng, (16, 16, 24, None))


def high_pass_and_noise(rng, carriers, faulty):
    trace = high_passed(overload(draw_input(rng, carriers, BRAIN), rng, faulty), rng)
    trace = add_noise(trace, rng, log_uniform(rng, 0.002, 0.02), log_uniform(rng, 0.002, 0.02))
    return store(low_passed(trace, rng), rng, (16, 16, 24, None))


def slow_high_pass_and_noise(rng, carriers, faulty):
    trace = overload(draw_input(rng, carriers, ["eeg"]), rng, faulty)
    trace = filtered(trace, rng, "highpass", 0.16, zero_phase=False)
    return store(add_noise(trace, rng, rng.uniform(0.005, 0.04), 0), rng, (16, 16, 24, None))


def resampled(rng, carriers, faulty):
    trace = overload(draw_input(rng, carriers, ELECTRODES), rng, faulty)
    sfreq = int(rng.choice([rate for rate in RATES[:5] if rate != trace.sfreq]))
    ratio = Fraction(sfreq, trace.sfreq)
    values = signal.resample_poly(trace.values, ratio.numerator, ratio.denominator, padtype="edge")
    truth = trace.truth[(np.arange(values.size) / float(ratio)).astype(int)]
    return store(Trace(trace.role, sfreq, values, truth), rng)


def noise_and_hum_on_the_rail(rng, carriers, faulty):
    trace = overload(draw_input(rng, carriers, ALL), rng, faulty)
    return store(add_noise(trace, rng, *(log_uniform(rng, 0.005, 0.1) for _ in "nh")), rng)


def one_long_episode_with_ripple(rng, carriers, faulty):
    trace, rail = draw_input(rng, carriers, BRAIN), log_uniform(rng, 5, 40)
    length = int(trace.values.size * rng.uniform(0.1, 0.6))
    start = rng.integers(trace.sfreq, trace.values.size - length - trace.sfreq)
    values = trace.values.copy()
    values[start : start + length] += (
        3 * rail * signal.windows.tukey(length, 2 * trace.sfreq / length)
    )
    ripple = log_uniform(rng, 0.01, 0.1) * np.sin(2 * np.pi * log_uniform(rng, 1, 49) * trace.time)
    if faulty:
        trace = replace(trace, truth=values >= rail)
    return store(trace.having(np.where(trace.truth, rail + ripple, values)), rng)


def drifting_rail(rng, carriers, faulty):
    trace = draw_input(rng, carriers, ELECTRODES)
    return store(overload(trace, rng, faulty, drift=rng.uniform(0.005, 0.03)), rng)


def change_of_gain(rng, carriers, faulty):
    trace = overload(draw_input(rng, carriers, BRAIN), rng, faulty)
    later = trace.time > trace.time[-1] * rng.uniform(0.2, 0.8)
    return store(trace.having(trace.values * np.where(later, log_uniform(rng, 0.4, 2.5), 1)), rng)


def wrap_around(rng, carriers, faulty):
    bits, rail = rng.choice([12, 16, 24]), log_uniform(rng, 8, 40)
    trace = draw_input(rng, carriers, BRAIN)
    # Either movements leave the range, or an offset has the channel live at its end.
    if rng.random() < 0.7:
        values = add_movements(trace, rng, rail / 1.3, pops=False).values
    else:
        values = trace.values + rail - rng.uniform(0.5, 1.5)
    top = 2 ** (bits - 1)
    codes = np.round(values * top / (rail if faulty else 1.3 * np.abs(values).max()))
    stored = (codes + top) % (2 * top) - top
    return replace(trace, values=stored, truth=stored != codes, bits=int(bits))


def _grounded(trace, rng, faulty, fill):
    values, truth = trace.values.copy(), trace.truth.copy()
    for span in episodes(trace, rng, 1, 120):
        level = fill(values, span)
        if faulty:
            values[span], truth[span] = level, True
    return replace(trace, values=values, truth=truth)


def grounded(rng, carriers, faulty):
    trace, level = draw_input(rng, carriers, ALL), rng.choice([0, rng.uniform(-1, 1)])
    return store(_grounded(trace, rng, faulty, lambda *_: level), rng, (8, 12, 16, 24, None))


def last_value_held(rng, carriers, faulty):
    trace = draw_input(rng, carriers, ALL)
    return store(_grounded(trace, rng, faulty, lambda values, span: values[span.start]), rng)


def grounded_with_noise(rng, carriers, faulty):
    trace, noise = draw_input(rng, carriers, ELECTRODES), log_uniform(rng, 0.003, 0.02)
    trace = _grounded(
        trace, rng, faulty, lambda values, span: rng.normal(0, noise, values[span].size)
    )
    return store(trace, rng, sd=(60, 300))


def grounded_and_filtered(rng, carriers, faulty):
    trace = _grounded(draw_input(rng, carriers, BRAIN), rng, faulty, lambda *_: 0)
    return store(low_passed(high_passed(trace, rng), rng), rng)


#: Each family, with the kind of its fault.
FAMILIES = {
    **dict.fromkeys(
        (
            sharp,
            low_pass,
            zero_phase_30_hz,
            high_pass_and_low_pass,
            high_pass_on_emg_and_ecg,
            high_pass_and_noise,
            slow_high_pass_and_noise,
            resampled,
            noise_and_hum_on_the_rail,
            one_long_episode_with_ripple,
            drifting_rail,
            change_of_gain,
            wrap_around,
        ),
        "overflow",
    ),
    **dict.fromkeys(
        (grounded, last_value_held, grounded_with_noise, grounded_and_filtered), "grounded"
    ),
}
