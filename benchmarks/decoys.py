"""Live signals that resemble a fault, and faults that resemble life, drawn at random.

They have the interface of the families in ``recorders``. A decoy has no faulty sample.
"""

from dataclasses import replace

import numpy as np
from recorders import (
    ALL,
    BRAIN,
    ELECTRODES,
    Trace,
    add_movements,
    draw_input,
    episodes,
    filtered,
    high_passed,
    log_uniform,
    overload,
    store,
)
from scipy import ndimage, signal


def _short(rng, carriers, roles):
    return draw_input(rng, carriers, roles, longest=400)


def _coded(trace, values, bits=16):
    return replace(trace, values=np.round(values), bits=bits)


def _pauses(trace, rng, lengths, ramp):
    """Return an envelope that fades to zero in pauses of these lengths."""
    envelope, start = np.ones(trace.values.size), 0
    while start < envelope.size:
        start += int(log_uniform(rng, *lengths) * trace.sfreq)
        envelope[start : (start := start + int(log_uniform(rng, *lengths) * trace.sfreq))] = 0
    return ndimage.uniform_filter1d(envelope, max(int(ramp * trace.sfreq), 1))


def _noise(trace, rng, sd):
    return sd * rng.standard_normal(trace.values.size)


def _truth(trace, span):
    truth = np.zeros(trace.values.size, bool)
    truth[span] = True
    return replace(trace, truth=truth)


def burst_suppression(rng, carriers):
    trace = _short(rng, carriers, ["eeg"])
    envelope = _pauses(trace, rng, (1, 10), log_uniform(rng, 0.1, 1)) + log_uniform(rng, 0.05, 0.2)
    return store(trace.having(trace.values * envelope + _noise(trace, rng, 0.005)), rng)


def atonia(rng, carriers):
    trace = _short(rng, carriers, ["emg"])
    tone = _pauses(trace, rng, (3, 40), log_uniform(rng, 0.5, 5)) * log_uniform(rng, 5, 50)
    for span in episodes(trace, rng, 0.1, 1):
        tone[span] += 100
    return _coded(trace, _noise(trace, rng, (1 + tone) * log_uniform(rng, 0.5, 10)))


def apnoeas(rng, carriers):
    trace = _short(rng, carriers, ["breathing"])
    breaths = trace.values * _pauses(trace, rng, (8, 25), 3) * log_uniform(rng, 30, 3000)
    return _coded(trace, breaths + _noise(trace, rng, rng.choice([0, 0.5, 2])))


def flat_topped_airflow(rng, carriers):
    trace = _short(rng, carriers, ["breathing"])
    flow = np.sin(2 * np.pi * (rng.uniform(0.2, 0.3) * trace.time + 0.3 * np.sin(trace.time / 9)))
    limit = rng.uniform(0.4, 0.7) * (1 + rng.uniform(0.05, 0.2) * np.sin(trace.time / 5))
    limited = np.where(flow > 0, limit * np.tanh(flow / limit * rng.uniform(1.5, 4)), flow)
    return store(trace.having(limited + _noise(trace, rng, log_uniform(rng, 0.002, 0.03))), rng)


def limited_airflow(rng, carriers):
    trace = _short(rng, carriers, ["breathing"])
    flow = np.sin(2 * np.pi * (rng.uniform(0.2, 0.3) * trace.time + 0.3 * np.sin(trace.time / 9)))
    limited = 1000 * np.minimum(flow, rng.uniform(0.4, 0.7))
    return _coded(trace, limited + _noise(trace, rng, log_uniform(rng, 1, 6)))


def flow_with_a_dead_band(rng, carriers):
    trace = _short(rng, carriers, ["breathing"])
    flow = np.sin(2 * np.pi * 0.25 * trace.time) ** 5 * (1 + 0.3 * np.sin(trace.time / 7))
    return _coded(trace, 2000 * flow * (np.abs(flow) > 0.1))


def calibration(rng, carriers):
    trace = _short(rng, carriers, BRAIN)
    phase = 2 * np.pi * rng.choice([1, 2, 5, 10, 20]) * trace.time + rng.uniform(0, 6)
    wave = np.sign(np.sin(phase / 4)) if rng.random() < 0.25 else np.sin(phase)
    wave = wave * log_uniform(rng, 2, 20) + _noise(trace, rng, rng.choice([0, 0.005]))
    until = rng.choice([min(60, trace.time[-1] / 2), np.inf])
    values = np.where(trace.time < until, wave, trace.values)
    return _coded(trace, values * log_uniform(rng, 30, 300))


def calibration_locked_to_the_rate(rng, carriers):
    trace = _short(rng, carriers, BRAIN)
    phase = 2 * np.pi * np.arange(trace.values.size) / rng.integers(8, 26) + rng.uniform(0, 6)
    wave = log_uniform(rng, 600, 2000) * np.sin(phase) + _noise(trace, rng, rng.uniform(0, 1))
    return _coded(trace, np.where(trace.time < trace.time[-1] / 2, wave, 100 * trace.values))


def interference_most_of_the_time(rng, carriers):
    trace = _short(rng, carriers, BRAIN)
    loose = trace.time < rng.uniform(0.55, 0.9) * trace.time[-1]
    noise = _noise(trace, rng, log_uniform(rng, 3, 60)) * loose[:: rng.choice([-1, 1])]
    return _coded(trace, log_uniform(rng, 20, 100) * (trace.values + noise))


def interference_on_ecg_and_emg(rng, carriers):
    trace = _short(rng, carriers, ["ecg", "emg"])
    loose = np.abs(trace.time / trace.time[-1] - 0.5) > rng.uniform(0.05, 0.22)
    noise = _noise(trace, rng, log_uniform(rng, 3, 60)) * loose
    return _coded(trace, log_uniform(rng, 20, 100) * (trace.values + noise))


def bursts_of_a_slow_test_signal(rng, carriers):
    trace = _short(rng, carriers, BRAIN)
    values, hertz = trace.values.copy(), rng.uniform(1, 2.5)
    for span in episodes(trace, rng, 2, 10):
        values[span] = rng.uniform(2, 6) * np.sin(2 * np.pi * hertz * trace.time[span])
    return _coded(trace, 200 * values)


def offset_near_the_end_of_the_range(rng, carriers):
    trace, bits = _short(rng, carriers, ELECTRODES), int(rng.choice([16, 24]))
    values = trace.values * log_uniform(rng, 5, 50) * (1 if bits == 16 else 30)
    return _coded(trace, rng.choice([-1, 1]) * (values - values.max() + 2 ** (bits - 1) - 1), bits)


def artifact_plateau(rng, carriers):
    trace, height = _short(rng, carriers, BRAIN), log_uniform(rng, 8, 60)
    length = int(log_uniform(rng, 0.4, 3) * trace.sfreq)
    values = trace.values.copy()
    values[2 * trace.sfreq :][:length] += height * signal.windows.tukey(length, 0.3)
    values[7 * trace.sfreq :][:length] += rng.choice([0, 1.3]) * height * np.hanning(length)
    return store(trace.having(values), rng)


def coarse_channel(rng, carriers):
    trace = draw_input(rng, carriers, ALL)
    drift = 3 * np.sin(trace.time / log_uniform(rng, 1, 8))
    return _coded(trace, trace.values * log_uniform(rng, 0.3, 4) + drift)


def heavily_low_passed(rng, carriers):
    trace = add_movements(draw_input(rng, carriers, BRAIN), rng, 10)
    return store(filtered(high_passed(trace, rng), rng, "lowpass", rng.uniform(4, 15)), rng)


def repeated_samples(rng, carriers):
    trace, times = _short(rng, carriers, ALL), rng.choice([2, 4, 8, 16])
    return store(trace.having(trace.values[np.arange(trace.values.size) // times * times]), rng)


def pulses_that_fill_the_range(rng, carriers):
    trace = _short(rng, carriers, ["ecg"])
    pulses = np.sign(np.sin(trace.time * 5)) + _noise(trace, rng, log_uniform(rng, 0.003, 0.02))
    return _coded(trace, 32767 * pulses / np.abs(pulses).max())


def muscle_bursts(rng, carriers):
    trace = _short(rng, carriers, ["emg"])
    values = _noise(trace, rng, 100)
    for span in episodes(trace, rng, 0.1, 0.3):
        values[span] *= 12
    return _coded(trace, (values - values.min()) * 4000 / np.ptp(values) - rng.uniform(1000, 1900))


def uneven_converter_bits(rng, carriers):
    trace = draw_input(rng, carriers, BRAIN)
    analog, wider = trace.values * log_uniform(rng, 30, 200), rng.uniform(1.05, 1.15)
    return _coded(trace, 2 * np.floor(analog / 2) + (analog % 2 > wider))


def slow_sine(rng, carriers):
    trace = _short(rng, carriers, ["breathing"])
    wave = np.sin(2 * np.pi * rng.choice([0.1, 0.25, 1]) * trace.time + rng.uniform(0, 6))
    return _coded(trace, wave * log_uniform(rng, 30, 3000))


def coarse_drift(rng, carriers):
    trace = _short(rng, carriers, ELECTRODES)
    corners = trace.time[-1] * np.array([0.1, 0.5, 1])
    return _coded(trace, np.interp(trace.time, corners, [-180, rng.uniform(-170, -150), -175]))


def dead_lead_with_spikes(rng, carriers):
    trace = _short(rng, carriers, ELECTRODES)
    spikes = rng.random(trace.values.size) < 1 / trace.sfreq
    return _truth(_coded(trace, spikes * _noise(trace, rng, 100)), slice(None))


def dead_lead_with_noise(rng, carriers):
    trace = _short(rng, carriers, BRAIN)
    return _truth(_coded(trace, 17 + _noise(trace, rng, rng.uniform(0.5, 2))), slice(None))


def dead_lead_that_flickers(rng, carriers):
    trace = _short(rng, carriers, ["emg", "ecg"])
    return _truth(_coded(trace, 17 + (rng.random(trace.values.size) < 0.2)), slice(None))


def flat_almost_throughout(rng, carriers):
    trace = _short(rng, carriers, (*BRAIN, "ecg"))
    live = int(trace.values.size * rng.uniform(0.04, 0.08))
    values = 100 * trace.values
    values[live:] = values[live] + _noise(trace, rng, rng.choice([0, 1.5]))[live:]
    return _truth(_coded(trace, values), slice(live, None))


def long_hold_entered_smoothly(rng, carriers):
    live, sfreq = carriers[role := rng.choice(ALL)][0]
    trace = Trace(role, sfreq, live[: 200 * sfreq], None)
    start, length = 50 + rng.uniform(0, 20), rng.uniform(35, 100)
    envelope = np.clip(np.abs(trace.time - start - length / 2) - length / 2, 0, 1) ** 2
    return _truth(_coded(trace, 100 * trace.values * envelope), envelope == 0)


def padding(rng, carriers):
    trace = _short(rng, carriers, ALL)
    values = 100 * trace.values + 3000 * trace.time / trace.time[-1]
    stop = values.size - int(rng.uniform(1, 4) * trace.sfreq)
    values[stop:] = values[stop] = values[:stop].max() if rng.random() < 0.5 else values[stop]
    return _truth(_coded(trace, values), slice(stop, None))


def padding_after_clipping(rng, carriers):
    trace = _short(rng, carriers, ELECTRODES)
    filled = trace.time > trace.time[-1] - rng.uniform(0.7, 3)
    return _truth(_coded(trace, np.where(filled, 0, -32768)), filled)


def grounded_under_an_offset(rng, carriers):
    trace = _short(rng, carriers, ALL)
    trace = _truth(trace, next(episodes(trace, rng, 1, 20)))
    return _coded(trace, np.where(trace.truth, 0, 100 * trace.values + 20_000))


def blocked_after_overload(rng, carriers):
    trace = _short(rng, carriers, BRAIN)
    start, length = trace.time[-1] / 4, trace.time[-1] * rng.uniform(0.2, 0.5)
    since = trace.time - start
    blocked = (since > 0) & (since < length)
    recovery = 1500 * np.exp(-np.maximum(since - 1, 0) / rng.uniform(0.2, 0.6))
    recovery += (since > 1) * _noise(trace, rng, rng.uniform(0.5, 2))
    live = 200 * trace.values * np.clip(np.abs(since - length / 2) - length / 2, 0, 0.3) / 0.3
    return _truth(_coded(trace, np.where(blocked, recovery, np.minimum(live, 1500))), blocked)


def stuck_near_the_end_of_the_range(rng, carriers):
    trace = _short(rng, carriers, ELECTRODES)
    return _truth(_coded(trace, _noise(trace, rng, 20) - 8_303_000, 24), slice(None))


def thrown_onto_a_rail(rng, carriers):
    trace = _short(rng, carriers, ELECTRODES)
    trace = _truth(trace, next(episodes(trace, rng, 1, 20)))
    rail = rng.uniform(2, 4) * np.abs(trace.values).max()
    return store(trace.having(np.where(trace.truth, rail, trace.values)), rng)


def plateau_with_a_slow_ripple(rng, carriers):
    trace, rail = _short(rng, carriers, BRAIN), log_uniform(rng, 40, 200)
    since, length = trace.time - 2, min(log_uniform(rng, 3, 30), trace.time[-1] / 3)
    recovery = (since >= 0) * rail * np.exp(-np.maximum(since - length, 0) / rng.uniform(0.3, 1.6))
    ripple = rng.uniform(0.002, 0.01) * np.sin(2 * np.pi * log_uniform(rng, 1, 8) * trace.time)
    truth = (since >= 0) & (since < length)
    values = np.where(truth, rail * (1 + ripple), trace.values + recovery)
    return _coded(replace(trace, truth=truth), values * rng.uniform(0.5, 0.95) * 2**15 / rail)


def brief_noisy_clips(rng, carriers):
    live = signal.lfilter(np.ones(6), 1, rng.standard_normal(60_000))
    live, rail = 300 * live / live.std(), rng.uniform(600, 750)
    truth = np.abs(live) >= rail
    values = np.clip(live, -rail, rail) + truth * rng.uniform(-8, 8, live.size)
    return _coded(Trace("eeg", 100, live, truth), values)


def coarse_clipping(rng, carriers):
    live = signal.lfilter([1], [1, -0.9], rng.standard_normal(200_000))
    live, rail = live * rng.uniform(12, 16) / live.std(), rng.integers(34, 40)
    return _coded(Trace("eeg", 100, live, np.abs(live) >= rail - 0.5), np.clip(live, -rail, rail))


def rail_to_rail(rng, carriers):
    trace = _short(rng, carriers, BRAIN)
    values = trace.values.copy()
    for span in episodes(trace, rng, 1, 4):
        values[span] += 1000 * np.sin(np.linspace(0, 2 * np.pi, span.stop - span.start))
    stored = 2000 * np.clip(values / 10, -1, 1) + _noise(trace, rng, 5)
    return _coded(replace(trace, truth=np.abs(values) >= 10), stored)


def drift_onto_a_rail(rng, carriers):
    trace = _short(rng, carriers, BRAIN)
    drift = 30_000 * np.tanh(8 * np.maximum(trace.time / trace.time[-1] - 0.5, 0))
    true = drift + log_uniform(rng, 10, 100) * trace.values
    rail = np.quantile(true, rng.uniform(0.8, 0.9)).round()
    return _coded(replace(trace, truth=true >= rail), np.minimum(true, rail))


def muscle_noise_that_fills_the_range(rng, carriers):
    trace = _short(rng, carriers, ["emg"])
    true = 100 * trace.values
    for span in episodes(trace, rng, 0.5, 3):
        burst = signal.lfilter([1], [1, -rng.uniform(0.5, 0.9)], rng.standard_normal(2048))
        true[span] += 20_000 * np.resize(burst, true[span].size)
    stored = np.clip(true, -2048, 2047)
    return _coded(replace(trace, truth=stored != true), stored)


def stray_codes_beyond_a_rail(rng, carriers):
    trace = store(overload(_short(rng, carriers, BRAIN), rng, True), rng, [12])
    trace.values[-trace.sfreq :], trace.truth[-trace.sfreq :] = 4080, True
    return replace(trace, bits=16)


DECOYS = (
    burst_suppression,
    atonia,
    apnoeas,
    flat_topped_airflow,
    limited_airflow,
    flow_with_a_dead_band,
    calibration,
    calibration_locked_to_the_rate,
    interference_most_of_the_time,
    interference_on_ecg_and_emg,
    bursts_of_a_slow_test_signal,
    offset_near_the_end_of_the_range,
    artifact_plateau,
    coarse_channel,
    heavily_low_passed,
    repeated_samples,
    pulses_that_fill_the_range,
    muscle_bursts,
    uneven_converter_bits,
    slow_sine,
    coarse_drift,
)
#: Each disguised fault, with its kind.
DISGUISED = {
    dead_lead_with_spikes: "grounded",
    dead_lead_with_noise: "grounded",
    dead_lead_that_flickers: "grounded",
    flat_almost_throughout: "grounded",
    long_hold_entered_smoothly: "grounded",
    padding: "grounded",
    padding_after_clipping: "grounded",
    grounded_under_an_offset: "grounded",
    blocked_after_overload: "overflow",
    stuck_near_the_end_of_the_range: "overflow",
    thrown_onto_a_rail: "overflow",
    plateau_with_a_slow_ripple: "overflow",
    brief_noisy_clips: "overflow",
    coarse_clipping: "overflow",
    rail_to_rail: "overflow",
    drift_onto_a_rail: "overflow",
    muscle_noise_that_fills_the_range: "overflow",
    stray_codes_beyond_a_rail: "overflow",
}
