"""Switch off each rule of the detectors, and show the family of cases that needs it.

A rule is a function whose name begins with ``is_``. A family needs it if a trial that is right
with the rule goes wrong without it. Exits 1 if a rule is needed by none.
"""

import argparse
import ast
import importlib
import sys
import tempfile
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from unittest import mock

import mne
import numpy as np
from decoys import DECOYS, DISGUISED
from detection import checked, counts, generator, heading, name_of, row
from injection import TOLERANCE, f1
from real_eeg import add_data_option, load_carriers
from recorders import FAMILIES

import mne_sleepqc

QUALITY = Path(mne_sleepqc.__file__).parent / "quality"
DETECTORS = sorted(
    path for fault in ("flat", "saturation", "rescaling") for path in (QUALITY / fault).glob("*.py")
)
#: The family that needs each rule. A rule without an entry is tried on all families.
NEEDED_BY = {
    "stretches.is_blip": "dead lead with spikes",
    "stretches.is_oscillation": "bursts of a slow test signal",
    "clipped.is_faint_decay": "high pass and low pass",
    "clipped.is_switching": "grounded and filtered",
    "clipped.is_like_the_others": "high pass and noise",
    "clipped.is_resting_on_rail": "change of gain",
    "evidence.is_usual_floor": "atonia",
    "baseline.is_faint_noise": "flat almost throughout",
    "baseline.is_only_noise": "dead lead with noise",
    "grounded.is_jump": "grounded",
    "grounded.is_padding": "padding",
    "grounded.is_longer_than_pauses": "long hold entered smoothly",
    "grounded.is_dead_noise": "grounded with noise",
    "grounded.is_silent": "grounded and filtered",
    "grounded.is_rhythm": "flow with a dead band",
    "grounded.is_blocked": "blocked after overload",
    "grounded.is_flat_throughout": "dead lead that flickers",
    "limits.is_bent": "high pass on emg and ecg",
    "limits.is_chance_hold": "coarse drift",
    "limits.is_approached": "sharp",
    "limits.is_zero": "grounded under an offset",
    "limits.is_padding": "padding",
    "limits.is_far_beyond_signal": "thrown onto a rail",
    "limits.is_passed": "last value held",
    "limits.is_part_of_each_breath": "limited airflow",
    "wraparound.is_pulse_train": "pulses that fill the range",
    "wraparound.is_chance_range": "muscle bursts",
    "plateaus.is_soft_spike": "flow with a dead band",
    "plateaus.is_calibration_sine": "calibration",
    "plateaus.is_square_wave": "calibration",
    "plateaus.is_approach_to_spike": "drift onto a rail",
    "plateaus.is_live": "artifact plateau",
    "plateaus.is_flat_breath": "flat topped airflow",
    "candidates.is_rise_in_thinning_tail": "coarse clipping",
    "always_saturated.is_live_under_offset": "offset near the end of the range",
    "code_spacing.is_steady": "slow sine",
    "code_spacing.is_regular": "repeated samples",
    "comb_spectrum.is_bit_pattern": "uneven converter bits",
}
#: Rules that a result must pass, and so are switched off by answering yes.
CONDITIONS = {"is_steady", "is_regular"}


def rules():
    """Yield each rule's name, with its module, and the function."""
    for path in DETECTORS:
        module = importlib.import_module(f"mne_sleepqc.quality.{path.parent.name}.{path.stem}")
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.FunctionDef) and node.name.startswith("is_"):
                yield f"{path.stem}.{node.name}", getattr(module, node.name)


def switched_off(rule):
    """Return a context in which a rule gives one answer, wherever it is used."""
    answer = rule.__name__ in CONDITIONS

    def off(*arguments):
        result = rule(*arguments)
        return np.full_like(result, answer) if isinstance(result, np.ndarray) else answer

    stack = ExitStack()
    for name, module in list(sys.modules.items()):
        if name.startswith("mne_sleepqc.quality") and vars(module).get(rule.__name__) is rule:
            stack.enter_context(mock.patch.object(module, rule.__name__, off))
    return stack


def is_right(trace, kind, family, folder):
    channel = checked(trace, folder)
    if kind is None:
        return not (channel.segments or channel.low or channel.high)
    rails = [rail for rail in (channel.low, channel.high) if rail]
    if family.startswith("high pass") and rails:
        return False
    if family in ("sharp", "drift onto a rail") and any(rail.diffuse for rail in rails):
        return False
    found = counts(channel, [kind], trace, TOLERANCE[kind])
    if not found.any():
        return bool(channel.spans(kind).size) == trace.truth.any()
    return f1(found) >= 0.9


def trial_lists(carriers, seeds, folder):
    """Return a function that gives a family's trials which come out right, each with its kind."""
    families = {name_of(family): family for family in (*DECOYS, *DISGUISED, *FAMILIES)}

    def trials(name, seed):
        if (family := families[name]) in FAMILIES:
            yield family(generator(family, seed), carriers, True), FAMILIES[family], name
            yield family(generator(family, seed), carriers, False), None, name
        else:
            yield family(generator(family, seed), carriers), DISGUISED.get(family), name

    @cache
    def right_trials(name):
        drawn = (trial for seed in seeds for trial in trials(name, seed))
        return [x for x in drawn if x[0].values.size <= 200_000 and is_right(*x, folder)]

    return list(families), right_trials


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--trials", type=int, default=60, help="seeds for each family")
    options = parser.parse_args()
    mne.set_log_level("ERROR")
    carriers, needless = load_carriers(options.data), 0
    heading("Rule", "Needed by", "Trials that go wrong without it")
    with tempfile.TemporaryDirectory() as folder:
        names, right_trials = trial_lists(carriers, range(options.trials), folder)
        for rule_name, rule in rules():
            for name in dict.fromkeys([NEEDED_BY.get(rule_name, names[0]), *names]):
                trials = right_trials(name)
                with switched_off(rule):
                    wrong = sum(not is_right(*trial, folder) for trial in trials)
                if wrong:
                    row(f"`{rule_name}`", name, f"{wrong} of {len(trials)}")
                    break
            else:
                row(f"`{rule_name}`", "none", 0)
                needless += 1
    return int(needless > 0)


if __name__ == "__main__":
    sys.exit(main())
