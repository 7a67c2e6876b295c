"""Leave out each row of the decision table, and show the first family of cases that needs it.

A family needs a row if a trial that is right with it goes wrong without it.
"""

import argparse
import tempfile
from functools import cache
from unittest import mock

import mne
from decoys import DECOYS, DISGUISED
from detection import checked, counts, generator, heading, name_of, row
from injection import TOLERANCE, f1
from real_eeg import add_data_option, load_carriers
from recorders import FAMILIES

from mne_sleepqc.quality import decision_table

STEPS = {name: rules for name, rules in vars(decision_table).items() if isinstance(rules, list)}
#: Longer trials add time, and no cases.
MAX_SAMPLES = 200_000


def is_right(trace, kind, folder):
    channel = checked(trace, folder)
    if kind is None:
        return not (channel.segments or channel.low or channel.high)
    found = counts(channel, [kind], trace, TOLERANCE[kind])
    if not found.any():
        return bool(channel.spans(kind).size) == trace.truth.any()
    return f1(found) >= 0.9


def trials(family, seeds, carriers):
    """Yield each trace with the kind of its fault, or None."""
    for seed in seeds:
        if family in FAMILIES:
            yield family(generator(family, seed), carriers, True), FAMILIES[family]
            yield family(generator(family, seed), carriers, False), None
        else:
            yield family(generator(family, seed), carriers), DISGUISED.get(family)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--trials", type=int, default=30, help="seeds for each family")
    parser.add_argument("--steps", nargs="+", choices=STEPS, default=list(STEPS))
    options = parser.parse_args()
    mne.set_log_level("ERROR")
    carriers = load_carriers(options.data)
    with tempfile.TemporaryDirectory() as folder:

        @cache
        def right_trials(family):
            drawn = trials(family, range(options.trials), carriers)
            return [x for x in drawn if x[0].values.size <= MAX_SAMPLES and is_right(*x, folder)]

        def first_in_need(step, rule):
            for family in (*DECOYS, *DISGUISED, *FAMILIES):
                right, others = right_trials(family), [x for x in STEPS[step] if x is not rule]
                with mock.patch.object(decision_table, step, others):
                    if wrong := sum(not is_right(*trial, folder) for trial in right):
                        return name_of(family), f"{wrong} of {len(right)}"
            return "none of these", 0

        heading("Step", "Case", "Needed by", "Trials that go wrong without it")
        for step in options.steps:
            for rule in STEPS[step]:
                row(step, rule.case, *first_in_need(step, rule))


if __name__ == "__main__":
    main()
