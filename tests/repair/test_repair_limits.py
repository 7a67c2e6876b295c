import base64
import hashlib
import shlex
from dataclasses import replace
from fractions import Fraction

import edfio
import numpy as np
import pytest
from edf_builder import edf_bytes, eeg, field, moved_codes, patched, save, signal

from mne_sleepqc import check, fix_header
from mne_sleepqc.cli import main
from mne_sleepqc.edf import open_edf
from mne_sleepqc.repair import plan_changes, planning

LIVE = eeg(60000, sd=300)
SHARP = np.clip(LIVE, -700, 650)
DIFFUSE = np.where(SHARP == LIVE, LIVE, SHARP + np.random.default_rng(1).integers(-8, 9, LIVE.size))
WIDE = {"digital_min": -32768, "digital_max": 32767}


def fix(folder, codes, *, bdf=False, options=None, **fields):
    source = save(folder, edf_bytes([signal(codes, **fields)], records=600, bdf=bdf))
    output = folder / "fixed.edf"
    changes = fix_header(source, output, **options or {})
    assert fix_header(output, **options or {}) == []
    return source, output, changes


def seal(path):
    """The end of a tag, as the manual defines it."""
    names = ("digital_min", "digital_max", "physical_min", "physical_max")
    text = " ".join(str(Fraction(field(path, name, 0))) for name in names)
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()[:2]


def digital_range(path):
    return int(field(path, "digital_min", 0)), int(field(path, "digital_max", 0))


@pytest.mark.parametrize("physical", [(-500, 500), (500, -500), (0, 3.3)])
def test_sharp_rails_become_the_digital_limits(tmp_path, physical):
    source, output, _ = fix(tmp_path, SHARP, physical_min=physical[0], physical_max=physical[1])
    assert digital_range(output) == (-700, 650)
    assert field(output, "reserved", 0) == ""
    assert moved_codes(source, output, 0, SHARP) <= 0.1


def test_a_side_without_a_rail_is_left_alone(tmp_path):
    _, _, changes = fix(tmp_path, np.minimum(LIVE, 650), physical_min="-500.000")
    assert [(c.channel, c.field, c.old, c.new) for c in changes] == [
        ("EEG C3", "physical_max", "500", "158.8523"),
        ("EEG C3", "digital_max", "2047", "650"),
    ]


@pytest.mark.parametrize(
    ("codes", "fields"),
    [
        (LIVE, {}),
        (SHARP, {"digital_min": -700, "digital_max": 650}),
        (np.full(60000, 2047), {}),
        (np.repeat([0, 1, 3, 0], 15000), {"label": "Position", "unit": ""}),
        ((LIVE * 40 + 32768) % 65536 - 32768, WIDE),
    ],
    ids=["clean", "stated already", "stuck at the limit", "stepwise", "wrap-around"],
)
def test_the_range_stays_where_there_is_no_new_rail(tmp_path, codes, fields):
    source, output, _ = fix(tmp_path, codes, **fields)
    assert digital_range(output) == digital_range(source)


def test_the_range_is_not_narrowed_past_a_stray_code(tmp_path):
    codes = SHARP.copy()
    codes[100] = 1800
    _, output, _ = fix(tmp_path, codes)
    assert digital_range(output) == (-700, 2047)
    assert field(output, "reserved", 0) == "SQC1[:650]" + seal(output)


@pytest.mark.parametrize(
    ("bdf", "limit", "half"),
    [(False, 0.0005, 32768), (True, 187500, 8388608)],
    ids=["volts", "bdf"],
)
def test_where_eight_characters_are_too_few_the_range_stays_and_the_plan_says_so(
    tmp_path, bdf, limit, half
):
    fields = {
        "physical_min": -limit,
        "physical_max": limit,
        "digital_min": -half,
        "digital_max": half - 1,
    }
    codes = SHARP + (5_000_000 if bdf else 0)
    _, _, (change,) = fix(tmp_path, codes, bdf=bdf, **fields)
    assert change.new[:-2] == f"SQC1[{codes.min()}:{codes.max()}]"
    assert "8 characters" in change.reason


def test_a_diffuse_rail_goes_into_the_tag_after_the_vendors_text(tmp_path):
    source, output, (change,) = fix(tmp_path, DIFFUSE, reserved="MON")
    (channel,) = check(source).channels
    assert change.new == f"MON SQC1[{channel.low.limit}:{channel.high.limit}]{seal(output)}"
    assert edfio.read_edf(output).signals[0].digital_range == (-2048, 2047)


@pytest.mark.parametrize("reserved", ["calibrated 3 times by the vendor", "SQC2[later]"])
def test_a_field_that_cannot_take_the_tag_is_kept_and_reported(tmp_path, reserved):
    _, _, changes = fix(tmp_path, DIFFUSE, reserved=reserved)
    assert changes == []
    assert "limits-not-stored" in [finding.code for finding in changes.remaining]


def test_an_excerpt_keeps_its_nights_limits(tmp_path):
    _, output, _ = fix(tmp_path, DIFFUSE)
    (night,) = check(output).channels
    excerpt = save(
        tmp_path, patched(output.read_bytes()[: 512 + 200], "n_records", None, 1), "cut.edf"
    )
    report = check(excerpt)
    assert report.channels[0].stored_limits == (night.low.limit, night.high.limit)
    assert "limits-stored" in [finding.code for finding in report.findings]
    assert fix_header(excerpt) == []


def test_diffuse_thresholds_enter_the_range_on_request_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="EDFlib clamps"):
        source, output, _ = fix(tmp_path, DIFFUSE, options={"narrow_diffuse": True})
    (channel,) = check(source).channels
    assert digital_range(output) == (channel.low.limit, channel.high.limit)
    assert moved_codes(source, output, 0, DIFFUSE) <= 0.1
    again = fix_header(output)
    assert again == []
    assert {finding.code for finding in again.remaining} == {"range-narrowed"}


def test_given_rails_replace_those_that_would_be_found(tmp_path):
    _, output, _ = fix(tmp_path, SHARP, options={"rails": {"EEG C3": (None, 1000)}})
    assert digital_range(output) == (-2048, 1000)


def test_without_a_gain_the_rails_go_into_the_tag(tmp_path):
    _, _, (change,) = fix(tmp_path, SHARP, physical_min=500)
    assert change.new[:-2] == "SQC1[-700:650]"


def test_a_report_gives_the_same_plan_as_the_file(tmp_path):
    signals = [signal(SHARP, unit="UV"), signal(DIFFUSE)]
    path = save(tmp_path, edf_bytes(signals, records=600, n_records=-1))
    plan = plan_changes(open_edf(path), check(path).channels)
    assert len(plan) == 7
    assert plan == fix_header(path)


def test_a_tag_marks_nothing_once_edfio_has_requantised_the_signal_and_is_removed(tmp_path):
    _, output, _ = fix(tmp_path, DIFFUSE)
    recording = edfio.read_edf(output, lazy_load_data=False)
    recording.signals[0].update_data(LIVE / 10)
    recording.write(output)
    assert field(output, "reserved", 0).startswith("SQC1[")
    report = check(output)
    assert "overflow" not in [segment.kind for segment in report.channels[0].segments]
    assert "tag-outdated" in [finding.code for finding in report.findings]
    assert [(c.field, c.new) for c in fix_header(output)] == [("reserved", "")]


def test_a_tag_outlives_an_excerpt_that_edfio_cuts(tmp_path):
    _, output, _ = fix(tmp_path, DIFFUSE)
    (night,) = check(output).channels
    recording = edfio.read_edf(output, lazy_load_data=False)
    recording.slice_between_seconds(3, 5)
    recording.write(output)
    assert check(output).channels[0].stored_limits == (night.low.limit, night.high.limit)


def test_a_tag_outlives_a_range_that_the_user_gives_later(tmp_path):
    _, tagged, _ = fix(tmp_path, DIFFUSE, physical_min=500)
    limits = open_edf(tagged).signals[0].stored_limits
    fix_header(tagged, in_place=True, ranges={"EEG C3": (-200, 200)})
    assert open_edf(tagged).signals[0].stored_limits == limits != (None, None)
    assert field(tagged, "reserved", 0).endswith(seal(tagged))


def test_a_rail_that_the_user_denies_leaves_the_tag(tmp_path):
    _, tagged, _ = fix(tmp_path, DIFFUSE, reserved="MON")
    _, high = open_edf(tagged).signals[0].stored_limits
    fix_header(tagged, in_place=True, rails={"EEG C3": (None, "auto")})
    assert field(tagged, "reserved", 0) == f"MON SQC1[:{high}]{seal(tagged)}"
    fix_header(tagged, in_place=True, rails={"EEG C3": None})
    assert field(tagged, "reserved", 0) == "MON"


def test_the_longest_tag_fits_after_biosemis_text(tmp_path):
    options = {"rails": {"EEG C3": (-8000000, 8000000)}}
    _, output, _ = fix(
        tmp_path, LIVE, bdf=True, options=options, reserved="Reserved", physical_min=500
    )
    assert field(output, "reserved", 0) == f"ReservedSQC1[-8000000:8000000]{seal(output)}"


def test_a_given_rail_that_no_sample_can_reach_is_reported(tmp_path):
    _, _, changes = fix(tmp_path, LIVE, options={"rails": {"EEG C3": ("auto", 40000)}})
    assert (changes, [f.code for f in changes.remaining]) == ([], ["option-unused"])


def test_an_uncertain_rail_is_listed_and_stored_only_once_it_is_confirmed(tmp_path, monkeypatch):
    def doubt(recording, judge=planning.judge_channels, **options):
        (channel,) = judge(recording, **options)
        return [replace(channel, high=replace(channel.high, certain=channel.high.origin == "user"))]

    monkeypatch.setattr(planning, "judge_channels", doubt)
    content = edf_bytes([signal(np.minimum(eeg(4000), 300))])
    changes = fix_header(path := save(tmp_path, content), in_place=True)
    (finding,) = changes.remaining
    assert (changes, finding.code, path.read_bytes()) == ([], "rail-uncertain", content)
    option = shlex.split(finding.remedy.partition("store it with")[2].removesuffix("."))
    assert main(["fix", str(path), "--in-place", *option]) == 0
    assert field(path, "digital_max", 0) == "300"
