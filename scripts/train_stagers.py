"""Retrain the parameters that ship in mne_sleepqc/staging/parameters. It needs YASA.

Usage: python scripts/train_stagers.py [DATA]

DATA (default ../shared) holds nights/NAME_eeg.edf with NAME_events.tsv, and the HYPNOGRAMS below
in hypnograms/. The result depends on nothing else.
"""

import argparse
import csv
import json
import re
import zlib
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from augmentation import vary
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from mne_sleepqc import CombinedStager, read_hypnogram
from mne_sleepqc.scoring.stages import STAGES
from mne_sleepqc.staging.channel_selection import Montage
from mne_sleepqc.staging.dispatch import STAGERS
from mne_sleepqc.staging.epochs import read_epochs

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared"
PARAMETERS = ROOT / "mne_sleepqc" / "staging" / "parameters"
#: Variants of a recording with all five stages, and of one with only wake and N3. These make the
#: two kinds weigh about the same.
VARIANTS_OF_WHOLE, VARIANTS_OF_PARTIAL = 20, 3
#: The methods with a file of their own, and those whose probabilities are calibrated.
TRAINED, CALIBRATED = ("combined", "ar", "ste", "shape"), ("combined", "ensemble", "ste", "shape")
#: The robust stager is for other labs, where stagers are less often right than they think. So its
#: temperature is a quarter above the 2.2 that suits the training nights.
ROBUST_TEMPERATURE = 2.7
#: New variants of a left-out sleeper to calibrate on. They stand for other labs.
CALIBRATION_VARIANTS = 5
#: Scorings of other labs than those of the EEG, beside the table of BOAS.
BOAS = "boas-all-nights.tsv"
HYPNOGRAMS = (
    *("sleep-edf-sc4001.edf", "sleep-edf-sc4291.edf", "sleep-edf-st7011-export.txt"),
    *("hmc-sn001.edf", "surrey_events.tsv"),
)
#: Labs differ more than nights do, and BOAS has little N3, so its 128 count as this many nights.
BOAS_NIGHTS = 3
#: Epochs of wake to keep around a night: some of these recordings last a whole day.
WAKE_MARGIN = 60
#: The counted chances are raised to this power. The most probable stages change less often than
#: the chain that they are decoded with, so it must change more often than the experts do.
FLATTENING = 0.85
#: Six decimals are far finer than the evidence, and keep the files small.
DECIMALS = 6
#: A character for each of the smoother's STATES; the first five are those of the BOAS table.
CODES = "W123Rwnr"
#: Sleep begins anew after two minutes of wake. From two to five minutes, results hardly differ.
ONSET = re.compile("W{4}[W1R]*")
TO_ONSET = str.maketrans("W1R", "wnr")
#: The states that can follow each. Each gets a small count, so that none is ruled out.
SUCCESSORS = {"W": "W123R"} | dict.fromkeys("123R", "W123Rw") | dict.fromkeys("wnr", "wn23r")


def scored_nights(folder):
    """Return the path and the scoring of each scored recording, by name."""
    return {
        name: (events.with_name(f"{name}_eeg.edf"), read_hypnogram(events))
        for events in sorted(folder.glob("*_events.tsv"))
        for name in [events.name.removesuffix("_events.tsv")]
    }


def is_whole(scoring):
    return set(STAGES) <= set(scoring.stages)


def untrained(method):
    """Return a stager whose fit owes nothing to the shipped parameters."""
    kind = STAGERS[method]
    return kind(prior=None) if issubclass(kind, CombinedStager) else kind()


def make_examples(name, path, scoring, methods=TRAINED):
    """Return each method's training examples from one recording: itself, then its variants."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    epochs = read_epochs(Montage(path, None))
    labels = epochs.labels(scoring)[epochs.usable]
    examples = {method: [] for method in methods}
    for variant in range(1 + (VARIANTS_OF_WHOLE if is_whole(scoring) else VARIANTS_OF_PARTIAL)):
        varied = vary(epochs, labels, rng) if variant else epochs
        for method, found in examples.items():
            example = untrained(method)._example(varied, scoring)
            # A variant whose filter emptied a band would cost the stager that band.
            used = getattr(STAGERS[method], "_features", ())
            if not found or all(f in example.measures for f in used if f in found[0].measures):
                found.append(example)
    return examples


def train(method, examples_by_night):
    features = "combined" if method in ("ensemble", "robust") else method
    examples = [example for night in examples_by_night for example in night[features]]
    return untrained(method)._fit_examples(examples)


def left_out_probabilities(stager, path, scoring):
    """Yield uncalibrated probabilities and the true stages, for a recording and new variants."""
    rng = np.random.default_rng(0)
    montage = Montage(path, None)
    epochs = read_epochs(montage)
    labels = epochs.labels(scoring)[epochs.usable]
    model = replace(stager._parameters(), temperature=1.0)
    for variant in range(1 + CALIBRATION_VARIANTS):
        varied = vary(epochs, labels, rng) if variant else epochs
        evidence = stager._weigh(model, montage, varied, np.full(len(labels), -1))
        probabilities = stager._decide(model, evidence.log_likelihoods, np.zeros(len(labels), bool))
        yield probabilities[labels >= 0], labels[labels >= 0]


def fit_temperature(recordings):
    """Return the temperature with the least log loss, each recording weighing the same."""

    def loss(temperature):
        return -sum(
            log_softmax(np.log(p + 1e-12) / temperature, axis=1)[np.arange(len(p)), labels].mean()
            for p, labels in recordings
        )

    return float(minimize_scalar(loss, bounds=(0.5, 10)).x)


def calibrate(method, scored, examples):
    """Return the temperature for sleepers that the stager was trained without."""
    recordings = []
    for name, (path, scoring) in scored.items():
        if is_whole(scoring):
            stager = train(method, [examples[other] for other in examples if other != name])
            recordings += left_out_probabilities(stager, path, scoring)
    return fit_temperature(recordings)


def _coded(path):
    codes = dict(zip(STAGES, CODES, strict=False))
    night = "".join(codes.get(stage, "?") for stage in read_hypnogram(path).stages)
    first, last = len(night) - len(night.lstrip("W?")), len(night.rstrip("W?"))
    return night[max(first - WAKE_MARGIN, 0) : last + WAKE_MARGIN]


def count_transitions(folder):
    """Return the chance of each state after each, in the order of the smoother's STATES."""
    with (folder / BOAS).open(encoding="utf-8", newline="") as file:
        boas = [night["stages"] for night in csv.DictReader(file, delimiter="\t")]
    nights = [(night, BOAS_NIGHTS / len(boas)) for night in boas]
    nights += [(_coded(folder / name), 1) for name in HYPNOGRAMS]
    counts = np.zeros((len(CODES), len(CODES)))
    for night, weight in nights:
        states = ONSET.sub(lambda bout: bout[0].translate(TO_ONSET), night)
        for before, after in pairwise(map(CODES.find, states)):
            counts[before, after] += weight * (min(before, after) >= 0)
    # REM at sleep onset is too rare to count, so it goes on as other REM does.
    for stage, state in zip("W123R", "wn23r", strict=True):
        counts[CODES.find("r"), CODES.find(state)] = counts[CODES.find("R"), CODES.find(stage)]
    for before, successors in SUCCESSORS.items():
        counts[CODES.find(before), [*map(CODES.find, successors)]] += 0.3
    counts **= FLATTENING
    return np.maximum(counts / counts.sum(axis=1, keepdims=True), 10.0**-DECIMALS)


def write_rounded(path, document):
    rounded = json.loads(json.dumps(document), parse_float=lambda x: round(float(x), DECIMALS))
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(rounded[key])}" for key in rounded)
    path.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8", newline="\n")
    print(f"{path}: {path.stat().st_size / 1000:.0f} kB")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, default=DATA)
    data = parser.parse_args().data
    smoothing = {
        "credit": "Scorings of BOAS (OpenNeuro ds005555, CC0), OpenNeuro ds005207 (CC0), and "
        "Sleep-EDF and HMC (PhysioNet), by those databases' experts.",
        "transitions": count_transitions(data / "hypnograms").tolist(),
        "temperatures": dict.fromkeys(CALIBRATED, 1.0),
    }
    # Fitting reads this file, so it is written before the calibration as well as after.
    write_rounded(PARAMETERS / "smoothing.json", smoothing)
    scored = scored_nights(data / "nights")
    examples = {name: make_examples(name, *night) for name, night in scored.items()}
    fitted = {method: round(calibrate(method, scored, examples), 2) for method in CALIBRATED}
    smoothing["temperatures"] = fitted | {"robust": ROBUST_TEMPERATURE}
    write_rounded(PARAMETERS / "smoothing.json", smoothing)
    credit = (
        "Trained on variants of recordings from the UCD Sleep Apnea Database (PhysioNet) and the "
        "pyDYNAM-O example data (BSD-3-Clause), with the stages that their experts scored."
    )
    for method in TRAINED:
        path = PARAMETERS / f"{method}.json"
        train(method, examples.values()).save(path)
        write_rounded(path, json.loads(path.read_bytes()) | {"credit": credit})


if __name__ == "__main__":
    main()
