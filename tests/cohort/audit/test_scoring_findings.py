"""Scorings are held against the stager on real nights, and against a stager of known errors."""

from dataclasses import replace

import audit_cohort as build
import numpy as np
import pytest
from edf_builder import edf_bytes, save, stamps

import mne_sleepqc
from mne_sleepqc.cohort.audit.checks.scorings import check_scorings
from mne_sleepqc.cohort.audit.measures.spectrum import encode_levels
from mne_sleepqc.cohort.audit.summary import NightSummary, ScoringSummary
from mne_sleepqc.repair.plan_table import scoring_shift
from mne_sleepqc.signals.digest import sample_digest


def draw_stages(seed, count=800):
    """Bouts of about ten epochs."""
    rng = np.random.default_rng(seed)
    return np.repeat(rng.integers(5, size=count), rng.geometric(0.1, count))[:count]


def text(stages):
    return "".join(map(str, stages))


def summary(seed, scored=None, *, truth=None):
    """A night whose stager is right in three epochs of four."""
    rng = np.random.default_rng(seed)
    truth = draw_stages(seed) if truth is None else truth
    staged = np.where(rng.random(len(truth)) < 0.7, truth, rng.integers(5, size=len(truth)))
    percents = np.where(staged[:, None] == np.arange(5), 80, 5).astype(np.uint8)
    scored = text(truth if scored is None else scored)
    scoring = ScoringSummary("s.txt", scored[: len(truth)], scored, 0.0)
    probabilities = percents.tobytes().hex()
    levels = encode_levels(rng.normal(0, 3, (5, 5))[truth] + rng.normal(size=(len(truth), 5)))
    measured = {"probabilities": probabilities, "band_powers": levels}
    return NightSummary(str(seed), n_epochs=len(truth), scoring=scoring, **measured)


def sure_of(night, stage):
    percents = np.where(np.arange(5) == stage, 96, 1).astype(np.uint8)
    return replace(night, probabilities=percents.tobytes().hex() * night.n_epochs)


def found(*nights):
    return [(f.recording.name, f.code, f.evidence) for f in check_scorings(nights)]


def test_own_scorings_give_no_finding():
    assert found(*map(summary, range(12))) == []


@pytest.mark.parametrize("late", [1, -1, 3, -20, 120])
def test_a_shift_is_measured_with_its_sign(late):
    assert found(summary(0, np.roll(draw_stages(0), late))) == [("0", "scoring-shifted", late)]


def test_a_wrong_date_is_a_shift_by_the_clock():
    night = summary(0)
    night.scoring = replace(night.scoring, aligned="", clock_offset=86400.0)
    assert found(night) == [("0", "scoring-shifted", 2880)]


def test_a_foreign_scoring_names_its_owner_only_if_that_is_in_the_cohort():
    nights = [summary(0, draw_stages(1)), summary(1), summary(2, draw_stages(9))]
    owners = [(f.recording.name, f.code, f.other and f.other.name) for f in check_scorings(nights)]
    assert owners == [("0", "scoring-mismatched", "1"), ("2", "scoring-mismatched", None)]


def test_a_quarter_of_an_hour_is_too_thin_to_doubt():
    assert found(summary(0, draw_stages(1, 30), truth=draw_stages(0, 30))) == []


def test_a_scoring_of_wake_for_an_hour_of_deep_sleep_is_foreign_where_the_stager_is_proven():
    deep = sure_of(summary(0, np.zeros(120, int), truth=np.full(120, 3)), 3)
    assert found(deep) == []
    assert found(deep, summary(1), summary(2)) == [("0", "scoring-mismatched", 0)]


def test_a_scoring_that_follows_the_spectrum_outranks_a_stager_that_fails():
    assert found(sure_of(summary(0), 3), summary(1), summary(2)) == []


def test_a_lead_that_looks_like_wake_throughout_discredits_no_scoring():
    noisy = replace(sure_of(summary(0), 0), band_powers="")
    assert found(noisy, summary(1), summary(2)) == []


def test_a_scoring_of_a_night_without_eeg_is_not_doubted():
    dead = replace(summary(0), probabilities="", band_powers="")
    assert found(dead, summary(1, truth=draw_stages(0))) == []


def test_a_scoring_is_short_where_it_leaves_out_sleep_but_not_the_day():
    assert found(summary(0, draw_stages(0)[:400])) == [("0", "scoring-short", 0.5)]
    day = summary(0)
    day.n_epochs, day.probabilities = 2400, day.probabilities + "6400000000" * 1600
    assert found(day) == []


def test_real_scorings_that_are_shifted_or_swapped_are_named(shared, tmp_path):
    names = {"a": "dynamo", "b": "ucddb017-wake-n3", "c": "ucddb002-wake-n3"}
    stages = {}
    for name, source in names.items():
        (tmp_path / f"{name}.edf").symlink_to(shared / "nights" / f"{source}_eeg.edf")
        stages[name] = mne_sleepqc.read_hypnogram(shared / "nights" / f"{source}_events.tsv").stages
    planted = {"a": ("W",) * 10 + stages["a"][:-10], "b": stages["c"], "c": stages["c"]}
    for name, scored in planted.items():
        (tmp_path / f"{name}.txt").write_text("\n".join(scored))
    shifted, swapped = (f for f in mne_sleepqc.audit(tmp_path).findings if "scoring" in f.code)
    assert (shifted.recording.stem, shifted.code) == ("a", "scoring-shifted")
    assert shifted.evidence == pytest.approx(10, abs=1)
    assert (swapped.recording.stem, swapped.other.stem) == ("b", "c")


@pytest.mark.parametrize("late", [-1, 0, 1])
def test_a_real_scoring_is_placed_to_the_epoch(shared, tmp_path, late):
    night = shared / "nights" / "ucddb010-wake-n3"
    (tmp_path / "a.edf").symlink_to(f"{night}_eeg.edf")
    stages = mne_sleepqc.read_hypnogram(f"{night}_events.tsv").stages
    (tmp_path / "a.txt").write_text("\n".join(("W", *stages)[1 - late :]))
    findings = mne_sleepqc.audit(tmp_path).findings
    assert [f.evidence for f in findings if "scoring" in f.code] == [late] * abs(late)


def test_absent_ambiguous_and_unreadable_scorings_are_told_apart(tmp_path):
    inside = stamps(range(10), {0: b"+0\x1510\x14Sleep stage W\x14\0"})
    for name in ("absent", "two", "coded"):
        save(tmp_path, edf_bytes(), f"{name}.edf")
    assert not [f for f in mne_sleepqc.audit(tmp_path).findings if "scoring" in f.code]
    (tmp_path / "stray.txt").write_text("W\nN1\nN2\n" * 10)
    assert "named like stray.txt" in mne_sleepqc.audit(tmp_path).findings[0].message
    save(tmp_path, edf_bytes(tals=inside), "inside.edf")
    (tmp_path / "two_x.txt").write_text("W\nN1\nN2\n" * 10)
    (tmp_path / "two_y.txt").write_text("W\nN2\nN2\n" * 10)
    (tmp_path / "coded.txt").write_text("0\n1\n2\n" * 10)

    def messages(**options):
        findings = mne_sleepqc.audit(tmp_path, **options).findings
        return {(f.recording.stem, f.code): f.message for f in findings if "dupl" not in f.code}

    said = messages()
    missing = {("absent", "scoring-missing"), ("two", "scoring-missing")}
    assert said.keys() == {*missing, ("coded", "unreadable")}
    assert "two_x.txt or two_y.txt" in said["two", "scoring-missing"]
    assert messages(mapping={0: "W", 1: "N1", 2: "N2"}).keys() == missing


@pytest.mark.parametrize(("n_awake", "is_foreign"), [(18, False), (48, True)])
def test_wake_scored_in_two_fifths_of_sure_deep_sleep_is_foreign_but_not_in_a_seventh(
    n_awake, is_foreign
):
    scored = np.r_[np.zeros(n_awake, int), np.full(120 - n_awake, 3)]
    deep = sure_of(summary(0, scored, truth=np.full(120, 3)), 3)
    codes = [code for _, code, _ in found(deep, summary(1), summary(2))]
    assert codes == (["scoring-mismatched"] if is_foreign else [])


def test_the_plans_shift_puts_a_late_scoring_back(shared, tmp_path):
    night = shared / "nights" / "ucddb010-wake-n3"
    (tmp_path / "a.edf").symlink_to(f"{night}_eeg.edf")
    stages = mne_sleepqc.read_hypnogram(f"{night}_events.tsv").stages
    (tmp_path / "a.txt").write_text("\n".join(("W", "W", *stages)))
    [row] = (row for row in mne_sleepqc.audit(tmp_path).plan if row.action == "shift-scoring")
    digest = sample_digest(tmp_path / "a.edf")
    assert not row.apply
    assert scoring_shift([replace(row, apply=True)], digest, tmp_path / "a.txt") == -60


def test_swapped_scorings_of_two_nights_with_the_same_cycles_are_told_apart(tmp_path):
    a, b = (build.simulated_night(seed, 480, sfreq=128) for seed in (208, 216))
    replace(a, stages=b.stages).write(tmp_path / "a.edf")
    replace(b, stages=a.stages).write(tmp_path / "b.edf")
    findings = mne_sleepqc.audit(tmp_path).findings
    assert [(f.code, f.other.stem) for f in findings] == [("scoring-mismatched", n) for n in "ba"]
