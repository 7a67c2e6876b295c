"""A night's one result and verdict, on reports whose marks are known."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import mne_sleepqc
from mne_sleepqc import AuditFinding, Finding, Segment
from mne_sleepqc.verdict import Criteria, NightResult, judge, night_result

C3, C4, LEG, ECG = "EEG C3-M2", "EEG C4-M1", "Leg", "ECG"


@pytest.fixture(scope="module")
def report():
    """Return a function that gives ten minutes of four channels these marks and no others."""
    checked = mne_sleepqc.check(mne_sleepqc.simulate_night(600, faults=False).to_raw().pick([C3]))
    blank = replace(checked.channels[0], segments=(), artifacts=(), unrecorded=())
    roles = {C3: "eeg", C4: "eeg", LEG: "emg", ECG: "ecg"}

    def with_marks(marks=None, **fields):
        channels = [
            replace(
                blank,
                name=name,
                role=role,
                artifacts=tuple(Segment(*mark) for mark in (marks or {}).get(name, ())),
                **fields,
            )
            for name, role in roles.items()
        ]
        return replace(checked, channels=tuple(channels), findings=())

    return with_marks


def audited(code, channel=None):
    return AuditFinding(Path("a.edf"), channel, code, "fault", "Found.", "Mend it.", 1.0, "count")


def test_usable_and_artifact_free_time_are_counted_apart(report):
    result = night_result(report({C3: [("detached", 0, 60), ("muscle", 90, 15)]}))
    assert (result.usable_minutes, result.clean_minutes) == (9, 8.75)
    assert (result.n_epochs, result.usable_epochs, result.clean_epochs) == (20, 18, 17)
    assert [channel.clean_minutes for channel in result.channels] == [8.75, 10, 10, 10]
    assert NightResult.from_dict(json.loads(json.dumps(result.to_dict()))) == result


@pytest.mark.parametrize(
    ("marks", "level", "included"),
    [
        ([], "clean", True),
        ([("muscle", 0, 10)], "marked", True),
        ([("muscle", 0, 290)], "attention", True),
        ([("detached", 0, 60)], "attention", True),
    ],
)
def test_the_level_follows_both_kinds_of_time(report, marks, level, included):
    verdict = judge(night_result(report({C3: marks})))
    assert (verdict.level, verdict.included) == (level, included)


def test_an_unusable_an_empty_and_an_unread_night_are_excluded(report):
    unusable = night_result(report({C3: [("detached", 0, 290)], C4: [("detached", 300, 290)]}))
    empty = night_result(replace(report(n_samples=0), duration=0.0))
    verdicts = [judge(result) for result in (unusable, empty, NightResult("a.edf", "Broken."))]
    assert [verdict.level for verdict in verdicts] == ["unusable", "empty", "failed"]
    assert [[item.criterion for item in v.exclusions if not item.channel] for v in verdicts] == [
        ["min_clean"],
        ["empty"],
        ["unreadable"],
    ]


def test_a_recording_shorter_than_an_epoch_is_excluded(report):
    assert judge(night_result(replace(report(), duration=10.0))).reasons == (
        "It has no whole epoch.",
    )


def test_a_dead_tail_longer_than_the_night_costs_it_nothing(report):
    tail = {name: [("detached", 240, 360)] for name in (C3, C4, LEG, ECG)}
    verdict = judge(night_result(report(tail, unrecorded=((240.0, 600.0),))))
    assert (verdict.result.recorded, verdict.result.usable_share) == (240, 1)
    assert verdict.exclusions == ()


def test_only_the_needed_channels_cost_a_night(report):
    twitching = report(
        {LEG: [("detached", 30 * at, 1) for at in range(20)], ECG: [("missing", 0, 60)]}
    )
    assert not judge(night_result(twitching)).included
    for needed, minutes in ((["c3:a2"], 10), (["eeg"], 10), ([C3, "EKG"], 9)):
        verdict = judge(night_result(twitching, needed=needed))
        assert (verdict.included, verdict.result.usable_minutes) == (True, minutes)


def test_a_night_is_excluded_with_a_channel_that_it_needs(report):
    dead = report({C3: [("detached", 0, 600)]})
    assert judge(night_result(dead, needed=["eeg"])).included
    assert not judge(night_result(dead, needed=[C3])).included
    assert judge(night_result(dead, needed=["O1-M2"])).reasons == ("It lacks O1-M2.",)
    narrow = [audited("band-limited", C4)]
    assert judge(night_result(report()), narrow).included
    assert not judge(night_result(report(), needed=[C4]), narrow).included


def test_a_night_in_which_only_the_audit_finds_every_lead_dead_is_excluded(report):
    dead = [audited("channel-flat", name) for name in (C3, C4, LEG)]
    assert [judge(night_result(report()), dead[:n]).included for n in (2, 3)] == [True, False]
    assert not judge(night_result(report(), needed=["EEG"]), dead[:2]).included
    assert judge(night_result(report(), needed=[ECG]), dead).included


def test_a_persons_decision_outranks_every_criterion(report):
    nothing = Criteria(None, None, codes=())
    excluded = judge(night_result(replace(report(), included=False)), criteria=nothing)
    assert [item.criterion for item in excluded.exclusions] == ["decision"]
    kept = night_result(replace(report(decided="good"), included=True))
    assert (
        judge(kept, [audited("duplicate-recording"), audited("band-limited", C4)]).exclusions == ()
    )


def test_an_audits_fault_leaves_no_all_clear(report):
    verdict = judge(night_result(report()), [audited("unit-implausible", C3)])
    assert (verdict.headline, [group.code for group in verdict.groups]) == (
        "Needs attention",
        ["unit-implausible"],
    )


def test_a_finding_on_126_channels_is_said_once(report):
    findings = tuple(Finding.of("entropy-low", "Too coarse.", f"E{at}") for at in range(126))
    [group] = judge(night_result(replace(report(), findings=findings))).groups
    assert (group.message, len(group.channels)) == ("Too coarse.", 126)


def test_statistics_come_from_one_source_and_count_between_the_lights(report):
    expert = mne_sleepqc.Hypnogram(["W"] * 8 + ["N2"] * 12)
    staged = mne_sleepqc.Hypnogram(["N2"] * 20)
    marked = report({C3: [("muscle", 240 + 30 * at, 3) for at in range(12)]})
    result = night_result(marked, hypnogram=staged, expert=expert, lights=(60, None))
    assert result.stages_by == "expert"
    assert [result.statistics[key] for key in ("TIB", "SOL", "TST")] == [9, 3, 6]
    assert result.by_stage["N2"] == pytest.approx((6, 6, 5.4))
    assert "rejection-biases-stage" in [group.code for group in judge(result).groups]


def test_a_row_of_an_earlier_index_still_opens():
    row = json.loads((Path(__file__).parent / "cohort/audit/version_1/index_row.json").read_text())
    verdict = judge(NightResult.from_dict(row))
    assert (verdict.level, list(verdict.bad_channels)) == ("attention", [C4])
    assert (verdict.result.statistics["TST"], verdict.result.clean_minutes) == (1, None)
