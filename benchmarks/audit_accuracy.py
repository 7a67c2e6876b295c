"""Plant faults in a cohort, and count those that an audit names and the findings that are false.

python benchmarks/audit_accuracy.py --data NIGHTS --rounds 3

NIGHTS holds NAME_eeg.edf, and for scored nights NAME_events.tsv. Without it, nights are simulated.
Each round plants every kind of fault once, on other nights and at other strengths. The cohort is
then audited whole, and in groups of four nights. Last, every scoring is made one epoch late, and
one early, and the nights are cut into pieces of an hour that get one another's scorings.
"""

import argparse
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import audit_cohort as build
import numpy as np
from audit_cohort import LEAD

import mne_sleepqc

GROUP_SIZE = 4
#: In epochs.
HOUR = 120


def amplitude(night, label):
    """Return the median standard deviation of the epochs."""
    trace = night.traces[label]
    return np.median(trace.values.reshape(-1, 30 * trace.sfreq).std(axis=1))


def lead_faults(turn):
    """Return each code with a function that plants it in a night's lead."""

    def choice(*options):
        return options[turn % len(options)]

    def misstate(night):
        factor, unit = choice((1, "mV"), (1e-3, "uV"), (1, "V"))
        return night.with_values(LEAD, lambda x: x * factor, unit=unit)

    def kill(night):
        noise = np.random.default_rng(turn).standard_normal
        return night.with_values(LEAD, lambda x: choice(0, 0.5) * noise(len(x)))

    def narrow(night):
        if turn % 3 == 2:
            return build.resampled(night, LEAD, 64, night.traces[LEAD].sfreq)
        return build.band_limited(night, LEAD, *choice((15,), (2, "highpass"), ()))

    def shorten(night):
        return replace(night, stages=night.stages[: int(choice(0.5, 0.3, 0.6) * len(night.stages))])

    return [
        ("polarity-inverted", lambda night: night.with_values(LEAD, np.negative)),
        ("unit-implausible", misstate),
        ("channel-flat", kill),
        ("label-differs", lambda night: night.renamed(LEAD, choice("c3:a2", "C3M2", "EEG C3-A2"))),
        ("unit-differs", lambda night: build.in_unit(night, LEAD, choice("mV", "V"))),
        ("rate-differs", lambda night: build.resampled(night, LEAD, choice(96, 200))),
        ("band-limited", narrow),
        ("mains-hum", lambda n: build.with_hum(n, LEAD, choice(20, 50), choice(60, 60, 50))),
        ("ecg-in-eeg", lambda n: build.with_heartbeat(n, LEAD, choice(4, 3) * amplitude(n, LEAD))),
        ("scoring-missing", lambda night: replace(night, stages=None)),
        ("scoring-short", shorten),
        ("scoring-shifted", lambda night: build.shifted(night, choice(10, -4, 40))),
    ]


def montage_faults(night, turn):
    """Plant an inverted, a copied, a bridged and a mis-scaled lead, and return the truth."""
    leads = [label for label in night.traces if label.startswith("EEG")]
    others = [label for label in night.traces if label not in leads]
    inverted = leads[(2 * turn + 4) % len(leads)]
    night = night.with_values(inverted, np.negative)
    night = night.with_values(
        others[1], lambda _: (-2, 0.37)[turn % 2] * night.traces[others[0]].values
    )
    truth = {("polarity-inverted", inverted), ("duplicate-channel", others[1])}
    first, second, third = [label for label in leads if label != inverted][turn % 3 :][:3]
    noise = np.random.default_rng(turn).normal(0, 0.7, len(night.traces[first].values))
    night = night.with_values(second, lambda _: night.traces[first].values + noise)
    night = night.with_values(third, lambda x: (10, 0.1)[turn % 2] * x)
    truth |= {("leads-bridged", second), ("gain-differs", third)}
    return night, truth


def plant(nights, turn):
    """Return a cohort with one fault of each kind, and the night, code and channel of each."""
    cohort, truth = dict(nights), set()
    plain = [name for name, night in nights.items() if night.stages and LEAD in night.traces]
    order = iter(np.random.default_rng(turn).permutation(plain).tolist())
    for (code, change), name in zip(lead_faults(turn), order, strict=False):
        cohort[name] = change(cohort[name])
        channel = None if code.startswith("scoring") else next(iter(cohort[name].traces))
        truth.add((name, code, channel))
    one, other, copied = next(order), next(order), next(order)
    cohort[one] = replace(nights[one], stages=nights[other].stages)
    cohort[other] = replace(nights[other], stages=nights[one].stages)
    copy = nights[copied].with_values(LEAD, lambda x: 0.37 * x)
    cohort[f"{copied}-copy"] = copy.cropped(5 * (turn % 2), len(copy.stages))
    truth |= {(name, "scoring-mismatched", None) for name in (one, other)}
    truth.add((f"{copied}-copy", "duplicate-recording", None))
    for name in nights.keys() - set(plain):
        if len(nights[name].traces) > GROUP_SIZE:
            cohort[name], planted = montage_faults(nights[name], turn)
            truth |= {(name, *fault) for fault in planted}
    return cohort, truth


def findings_of(folder):
    findings = mne_sleepqc.audit(folder, progress=False).findings
    return {(f.recording.parent.name, f.code, f.channel): f for f in findings}


def header_truth(cohort):
    """Return what is plainly so in a cohort of several labs, though nobody planted it."""
    truth = {(name, "scoring-missing", None) for name, n in cohort.items() if not n.stages}
    rates = Counter(n.traces[LEAD].sfreq for n in cohort.values() if LEAD in n.traces)
    for name, night in cohort.items():
        lead = next(iter(night.traces))  # It may have been renamed.
        if len(night.traces) > 1:
            truth.add((name, "channel-missing", LEAD))
        elif night.traces[lead].sfreq != rates.most_common(1)[0][0]:
            truth.add((name, "rate-differs", lead))
    return truth


class Tally:
    def __init__(self):
        self.planted, self.named, self.n_nights, self.n_false = Counter(), Counter(), 0, 0

    def add(self, cohort, truth, found, title):
        self.n_nights += len(cohort)
        truth = {fault for fault in truth if fault[0] in cohort}
        self.planted.update(code for _, code, _ in truth)
        self.named.update(code for _, code, _ in truth & found.keys())
        for fault in sorted(truth - found.keys(), key=str):
            print(f"{title}: missed {fault}")
        for fault in sorted(found.keys() - truth - header_truth(cohort), key=str):
            self.n_false += 1
            print(f"{title}: false {fault} {found[fault].message}")


def scoring_trials(nights, scratch):
    """Print how many faults of scorings are named where they are hardest to see."""
    scored = {name: night for name, night in nights.items() if night.stages}
    hours = {
        f"{name}-{first}": night.cropped(first, first + HOUR)
        for name, night in scored.items()
        if "REM" in night.stages  # The others were cut to their wake and N3.
        for first in range(0, len(night.stages) - HOUR + 1, HOUR)
    }
    others = np.roll(list(hours), 3)
    trials = {
        "one epoch late": ({n: build.shifted(x, 1) for n, x in scored.items()}, "shifted", 1),
        "one epoch early": ({n: build.shifted(x, -1) for n, x in scored.items()}, "shifted", -1),
        "hours as they are": (hours, "", None),
        "hours, ten epochs late": (
            {n: build.shifted(x, 10) for n, x in hours.items()},
            "shifted",
            10,
        ),
        "hours, another's scoring": (
            {
                n: replace(hours[n], stages=hours[o].stages)
                for n, o in zip(hours, others, strict=True)
            },
            "mismatched",
            None,
        ),
    }
    for number, (title, (cohort, kind, late)) in enumerate(trials.items()):
        for name, night in cohort.items():
            night.write(scratch / f"trial{number}" / name / "night.edf")
        found = findings_of(scratch / f"trial{number}").values()
        named = [f for f in found if f.code.startswith(f"scoring-{kind}")]
        n_right = sum(abs(f.evidence - late) <= abs(late) / 10 for f in named) if late else None
        sized = f", {n_right} with the shift right to a tenth" if late else ""
        print(f"{title}: findings in {len(named)} of {len(cohort)}{sized}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of real nights")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0, help="the first round and night to draw")
    parser.add_argument("--keep", type=Path, help="build the cohorts in this folder, and keep them")
    args = parser.parse_args()
    if args.data:
        nights = dict(build.real_nights(args.data))
    else:
        nights = {
            f"simulated{seed:02}": build.simulated_night(seed, 480, sfreq=128)
            for seed in range(args.seed, args.seed + 18)
        }
    print(f"{len(nights)} {'real' if args.data else 'simulated'} nights")
    clean, whole, small = Tally(), Tally(), Tally()
    with tempfile.TemporaryDirectory() as scratch:
        for turn in range(-1, args.rounds):
            cohort, truth = plant(nights, args.seed + turn) if turn >= 0 else (nights, set())
            folder = (args.keep or Path(scratch)) / f"round{turn + 1}"
            names = sorted(cohort)
            # A copy stays with its original, and the rest is dealt in fours.
            originals = [name for name in names if name in nights]
            n_groups = len(originals) // GROUP_SIZE
            group = {name: at % n_groups for at, name in enumerate(originals)}
            group |= {n: group[n.removesuffix("-copy")] for n in names if n not in nights}
            for name in names:
                cohort[name].write(folder / f"group{group[name]}" / name / "night.edf")
            (whole if truth else clean).add(cohort, truth, findings_of(folder), folder.name)
            for number in range(n_groups if truth else 0):
                members = {name: cohort[name] for name in names if group[name] == number}
                found = findings_of(folder / f"group{number}")
                small.add(members, truth, found, f"{folder.name}, group {number}")
        scoring_trials(nights, args.keep or Path(scratch))
    print(f"\n{'named':22}{'whole':>9}{'in fours':>10}")
    for code in sorted(whole.planted):
        print(f"{code:22}{whole.named[code]:>4} of {whole.planted[code]}{small.named[code]:>10}")
    print(f"{'all':22}{whole.named.total():>3} of {whole.planted.total()}{small.named.total():>10}")
    for title, tally in (("clean", clean), ("whole", whole), ("in fours", small)):
        print(f"false findings, {title}: {tally.n_false} in {tally.n_nights} nights")


if __name__ == "__main__":
    main()
