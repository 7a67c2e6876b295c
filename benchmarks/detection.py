"""Score the detectors on recorders drawn at random, and on fixed faults beside four common rules.

Exits 1 if a target is missed. Seeds below 6000 were used in development.
"""

import argparse
import sys
import tempfile
import zlib
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from decoys import DECOYS, DISGUISED
from injection import FAULTS, TOLERANCE, as_mask, clean, confusion, f1
from real_eeg import add_data_option, load_carriers, write_recording
from recorders import FAMILIES, Trace

import mne_sleepqc

LABELS = {"eeg": "EEG", "eog": "EOG", "emg": "EMG", "ecg": "ECG", "breathing": "Resp"}
SDS = (60, 120, 250, 550)
FIXED_TARGETS = {"overflow": 0.98, "grounded": 0.98, "rescaling": 0.95}
RANDOM_TARGETS = {
    **dict.fromkeys(("high_pass_and_low_pass", "slow_high_pass_and_noise"), 0.90),
    **dict.fromkeys(("low_pass", "zero_phase_30_hz", "drifting_rail"), 0.98),
}
#: False seconds an hour on what sleep clinics record every night.
DECOY_TARGETS = dict.fromkeys(("apnoeas", "flat_topped_airflow", "calibration"), 5)
#: Behind a high-pass, briefer episodes are lost in the filters' ringing and are not scored.
SHORTEST_FILTERED_SECONDS = 0.25
RULES = ("header limits", "observed extremes", "mean ± 5 SD", "annotate_amplitude")


def generator(family, seed):
    return np.random.default_rng([zlib.crc32(family.__name__.encode()), seed])


def checked(trace, folder):
    """Return the result for a trace, as a file of integers or as a Raw of floats."""
    label = LABELS[trace.role]
    if trace.bits is None:
        info = mne.create_info([f"{label} 0"], trace.sfreq, "eeg")
        return mne_sleepqc.check(mne.io.RawArray(trace.values[np.newaxis], info)).channels[0]
    bits = 24 if trace.bits > 16 else 16
    path = Path(folder) / ("trial.bdf" if bits == 24 else "trial.edf")
    write_recording(path, [trace.values], trace.sfreq, bits=bits, label=label)
    return mne_sleepqc.check(path, n_jobs=1).channels[0]


def counts(channel, kinds, trace, tolerance):
    """Return the seconds of hits, false marks and misses."""
    marked = as_mask(channel.spans(*kinds), trace.truth.size, trace.sfreq)
    return confusion(marked, trace.truth, tolerance * trace.sfreq) / trace.sfreq


def without_brief_episodes(trace):
    edges = np.flatnonzero(np.diff(trace.truth, prepend=False, append=False)).reshape(-1, 2)
    long = edges[np.diff(edges)[:, 0] >= SHORTEST_FILTERED_SECONDS * trace.sfreq]
    return replace(trace, truth=as_mask(long, trace.truth.size, 1))


def false_seconds(channel, trace):
    """Return the seconds marked, the hours, and the certain rails of a signal without faults."""
    rails = [rail for rail in (channel.low, channel.high) if getattr(rail, "certain", bool(rail))]
    marked = sum(segment.duration for segment in channel.segments)
    return np.array([marked, trace.values.size / trace.sfreq / 3600, len(rails)])


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def name_of(family):
    return family.__name__.replace("_", " ")


def random_recorders(carriers, seeds, folder):
    heading("Family", "F1", "F1 of either kind", "Trials below 0.9", "False s per clean hour")
    scores, false = {}, np.zeros(3)
    for family, kind in FAMILIES.items():
        named, either, unfaulted = [], [], np.zeros(3)
        for seed in seeds:
            trace = family(generator(family, seed), carriers, True)
            channel = checked(trace, folder)
            if "high_pass" in family.__name__:
                trace = without_brief_episodes(trace)
            named.append(counts(channel, [kind], trace, TOLERANCE[kind]))
            either.append(counts(channel, ["overflow", "grounded"], trace, TOLERANCE[kind]))
            trace = family(generator(family, seed), carriers, False)
            unfaulted += false_seconds(checked(trace, folder), trace)
        scores[family.__name__] = score = f1(np.sum(named, axis=0))
        poor = sum(f1(trial) < 0.9 for trial in named if trial.any())
        cells = f"{score:.3f}", f"{f1(np.sum(either, axis=0)):.3f}", f"{poor} of {len(seeds)}"
        row(name_of(family), *cells, f"{unfaulted[0] / unfaulted[1]:.2f}")
        false += unfaulted
    worst = min(scores, key=scores.get)
    print(f"\nWorst family: {worst}, {scores[worst]:.3f}. In {false[1]:.0f} clean hours: ", end="")
    print(f"{false[0] / false[1]:.2f} false seconds an hour, {false[2]:.0f} certain rails.")
    return any(scores[name] < target for name, target in RANDOM_TARGETS.items())


def look_alikes(carriers, seeds, folder):
    heading("Live signal", "False s per hour", "Certain rails")
    missed = False
    for decoy in DECOYS:
        traces = (decoy(generator(decoy, seed), carriers) for seed in seeds)
        marked, hours, rails = sum(false_seconds(checked(x, folder), x) for x in traces)
        row(name_of(decoy), f"{marked / hours:.1f}", int(rails))
        missed |= marked / hours >= DECOY_TARGETS.get(decoy.__name__, np.inf)
    heading("Disguised fault", "F1")
    for fault, kind in DISGUISED.items():
        traces = (fault(generator(fault, seed), carriers) for seed in seeds)
        # Clips of a sample or two lie wholly within any tolerance.
        tolerance = 0 if fault.__name__.startswith(("brief", "coarse")) else TOLERANCE[kind]
        total = sum(counts(checked(x, folder), [kind], x, tolerance) for x in traces)
        row(name_of(fault), f"{f1(total):.3f}")
    return missed


def common_rules(codes, sfreq):
    raw = mne.io.RawArray(codes[np.newaxis], mne.create_info(1, sfreq, "eeg"))
    flat, _ = mne.preprocessing.annotate_amplitude(raw, flat=0, bad_percent=100, min_duration=0.05)
    return [
        (codes <= -32768) | (codes >= 32767),
        (codes == codes.min()) | (codes == codes.max()),
        np.abs(codes - codes.mean()) > 5 * codes.std(),
        as_mask(np.column_stack([flat.onset, flat.onset + flat.duration]), codes.size, sfreq),
    ]


def fixed_traces(fault, carriers, seeds):
    """Yield an hour of EEG with a fault for each of the first twelve seeds."""
    for seed in seeds[:12]:
        rng = generator(fault, seed)
        eeg, sfreq = carriers["eeg"][rng.integers(len(carriers["eeg"]))]
        eeg = np.resize(np.roll(eeg, rng.integers(eeg.size)), 3600 * sfreq)
        eeg = eeg / eeg.std() + 0.01 * rng.standard_normal(eeg.size)
        yield Trace("eeg", sfreq, *fault(eeg * SDS[seed % len(SDS)], sfreq, rng), bits=16)


def fixed_faults(carriers, seeds, folder):
    heading("Fault", "mne_sleepqc", *RULES)
    missed = False
    for kind, faults in FAULTS.items():
        for fault in faults:
            total = np.zeros((1 + len(RULES), 3))
            for trace in fixed_traces(fault, carriers, seeds):
                total[0] += counts(checked(trace, folder), [kind], trace, TOLERANCE[kind])
                for at, marks in enumerate(common_rules(trace.values, trace.sfreq), 1):
                    total[at] += confusion(marks, trace.truth, TOLERANCE[kind] * trace.sfreq)
            missed |= f1(total[0]) < FIXED_TARGETS[kind]
            row(name_of(fault), f"{f1(total[0]):.3f}", *(f"{f1(x):.2f}" for x in total[1:]))
    seconds = np.zeros(1 + len(RULES))
    for trace in fixed_traces(clean, carriers, seeds):
        seconds[0] += false_seconds(checked(trace, folder), trace)[0]
        seconds[1:] += np.sum(common_rules(trace.values, trace.sfreq), axis=1) / trace.sfreq
    row("clean: seconds marked", *(f"{x:.1f}" for x in seconds))
    return missed or seconds[0] > 0


def main():
    parts = {"random": random_recorders, "look-alikes": look_alikes, "fixed": fixed_faults}
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--seed", type=int, default=6000, help="the first seed")
    parser.add_argument("--trials", type=int, default=50, help="seeds for each family")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    mne.set_log_level("ERROR")
    carriers = load_carriers(options.data)
    seeds = range(options.seed, options.seed + options.trials)
    with tempfile.TemporaryDirectory() as folder:
        return int(any([parts[name](carriers, seeds, folder) for name in options.parts]))  # noqa: C419


if __name__ == "__main__":
    sys.exit(main())
