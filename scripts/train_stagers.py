"""Retrain the parameters that ship in mne_sleepqc/staging/parameters.

Usage: python scripts/train_stagers.py [DATA]

DATA (default ../shared) holds nights/NAME_eeg.edf with NAME_events.tsv, and
hypnograms/boas-all-nights.tsv. The result depends on nothing else.
"""

import argparse
import csv
import json
import re
import zlib
from itertools import pairwise
from pathlib import Path

import numpy as np
from augmentation import vary

from mne_sleepqc import CombinedStager, read_hypnogram
from mne_sleepqc.scoring.stages import STAGES
from mne_sleepqc.staging.dispatch import STAGERS
from mne_sleepqc.staging.stagers.base import read_epochs

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared"
PARAMETERS = ROOT / "mne_sleepqc" / "staging" / "parameters"
#: Variants of a recording with all five stages, and of one with only wake and N3. These make the
#: two kinds weigh about the same.
VARIANTS_OF_WHOLE, VARIANTS_OF_PARTIAL = 20, 3
#: Six decimals are far finer than the evidence, and keep the files small.
DECIMALS = 6
#: A character for each of the smoother's STATES; the first five are those of the BOAS table.
CODES = "W123Rwnr"
#: Sleep begins anew after two minutes of wake. From two to five minutes, results hardly differ.
ONSET = re.compile("W{4}[W1R]*")
TO_ONSET = str.maketrans("W1R", "wnr")
#: The states that can follow each. One is added to these counts, so that none is ruled out.
SUCCESSORS = {"W": "W123R"} | dict.fromkeys("123R", "W123Rw") | dict.fromkeys("wnr", "wn23r")


def scored_nights(data):
    """Return the path and the scoring of each scored recording, by name."""
    return {
        name: (events.with_name(f"{name}_eeg.edf"), read_hypnogram(events))
        for events in sorted((data / "nights").glob("*_events.tsv"))
        for name in [events.name.removesuffix("_events.tsv")]
    }


def is_whole(scoring):
    return set(STAGES) <= set(scoring.stages)


def untrained(method):
    """Return a stager whose fit owes nothing to the shipped parameters."""
    return CombinedStager(prior=None) if method == "combined" else STAGERS[method]()


def make_examples(name, path, scoring, methods=STAGERS):
    """Return each method's training examples from one recording: itself, then its variants."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    epochs = read_epochs(path, None)
    labels = epochs.labels(scoring)[epochs.usable]
    examples = {method: [] for method in methods}
    for variant in range(1 + (VARIANTS_OF_WHOLE if is_whole(scoring) else VARIANTS_OF_PARTIAL)):
        varied = vary(epochs, labels, rng) if variant else epochs
        for method, found in examples.items():
            example = untrained(method)._example(varied, scoring)
            # A variant whose filter emptied a band would cost the stager that band.
            if not found or example.measures.keys() == found[0].measures.keys():
                found.append(example)
    return examples


def train(method, examples_by_night):
    examples = [example for night in examples_by_night for example in night[method]]
    return untrained(method)._fit_examples(examples)


def count_transitions(table):
    """Return the chance of each state after each, in the order of the smoother's STATES."""
    counts = np.zeros((len(CODES), len(CODES)))
    with table.open(encoding="utf-8", newline="") as file:
        for night in csv.DictReader(file, delimiter="\t"):
            states = ONSET.sub(lambda bout: bout[0].translate(TO_ONSET), night["stages"])
            for before, after in pairwise(map(CODES.find, states)):
                counts[before, after] += min(before, after) >= 0
    # REM at sleep onset is too rare to count, so it goes on as other REM does.
    for stage, state in zip("W123R", "wn23r", strict=True):
        counts[CODES.find("r"), CODES.find(state)] = counts[CODES.find("R"), CODES.find(stage)]
    for before, successors in SUCCESSORS.items():
        counts[CODES.find(before), [*map(CODES.find, successors)]] += 1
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
    transitions = count_transitions(data / "hypnograms" / "boas-all-nights.tsv")
    credit = "Consensus scorings of 128 nights of BOAS, OpenNeuro ds005555 (CC0)."
    write_rounded(
        PARAMETERS / "transitions.json", {"credit": credit, "transitions": transitions.tolist()}
    )
    examples = [make_examples(name, *night) for name, night in scored_nights(data).items()]
    credit = (
        "Trained on variants of recordings from the UCD Sleep Apnea Database (PhysioNet) and the "
        "pyDYNAM-O example data (BSD-3-Clause), with the stages that their experts scored."
    )
    for method in STAGERS:
        path = PARAMETERS / f"{method}.json"
        train(method, examples).save(path)
        write_rounded(path, json.loads(path.read_bytes()) | {"credit": credit})


if __name__ == "__main__":
    main()
