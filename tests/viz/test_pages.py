import datetime
import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import edfio
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from page_reading import drawings, text_of
from viz_recordings import background, clipped, edf_signal, faulty_night, grounded, write

import mne_sleepqc
from mne_sleepqc import Finding, Hypnogram, Segment
from mne_sleepqc.verdict import HEADLINES, night_result


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return faulty_night(tmp_path_factory.mktemp("pages") / "night.edf")


@pytest.fixture(scope="module")
def report(night):
    return mne_sleepqc.check(night)


@pytest.fixture(scope="module")
def page(report):
    return report.to_html()


def check_one(tmp_path, codes, **options):
    return mne_sleepqc.check(write(tmp_path / "one.edf", edf_signal(codes, **options)))


def test_the_sections_come_in_the_order_of_the_readers_questions(page):
    sections = re.findall(r'<section id="(\w+)"', page)
    assert sections == ["verdict", "timeline", "channels", "evidence", "changes"]


def test_the_verdict_says_what_is_wrong_what_remains_and_what_to_do(page):
    verdict = text_of(page, "verdict")
    assert re.search(r"Needs attention 4 min 2[67] s of 5 min usable", verdict)
    assert re.search(r"Clipped, flat.* 1 channel: EEG O2 .* leave them out", verdict)
    assert "Flat 30 s (10%) in one segment. 1 channel: EEG C4" in verdict
    assert re.search("Time lost 3[34] s", verdict)


@pytest.mark.parametrize(
    ("codes", "level"),
    [
        (background(), "clean"),
        (clipped(), "marked"),
        (grounded(0, 60), "attention"),
    ],
)
def test_the_level_follows_the_time_that_is_lost(tmp_path, codes, level):
    path = write(tmp_path / "a.edf", edf_signal(codes), edf_signal(background(seed=1), "EEG C4"))
    assert HEADLINES[level] in text_of(mne_sleepqc.check(path).to_html(), "verdict")


def test_a_night_whose_electrodes_are_all_bad_is_unusable_though_its_ecg_is_fine(tmp_path):
    signals = edf_signal(grounded(0, 280)), edf_signal(background(), "ECG")
    assert (
        night_result(mne_sleepqc.check(write(tmp_path / "night.edf", *signals))).level == "unusable"
    )


def test_an_advisory_that_repeats_across_channels_is_said_once(tmp_path):
    signals = [edf_signal(background(60), f"EEG C{n}", prefilter="HP:2Hz") for n in (1, 2, 3)]
    report = mne_sleepqc.check(write(tmp_path / "night.edf", *signals))
    verdict = text_of(report.to_html(), "verdict")
    assert verdict.count("High-pass weakens slow waves") == 1
    assert "time-constant-short" not in verdict
    assert "EEG C1, EEG C2, EEG C3" in verdict


def test_the_header_changes_are_those_that_fix_makes(night, page, tmp_path):
    changes = mne_sleepqc.fix_header(night, tmp_path / "fixed.edf")
    assert changes
    for change in changes:
        field = change.field.replace("_", " ")
        row = f"{change.channel} {field} {change.old or 'blank'} {change.new}"
        assert row in text_of(page, "changes")
    assert "as it is" in text_of(mne_sleepqc.check(tmp_path / "fixed.edf").to_html(), "changes")


def test_the_page_refers_to_nothing_outside_itself(page):
    addresses = re.findall(r'(?:src|srcset|href)="([^"]*)"', page)
    assert len(addresses) > 10
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert {a[1:] for a in addresses if a[0] == "#"} <= set(re.findall(r' id="([^"]+)"', page))


def test_a_page_is_the_same_whatever_pyplots_state_and_in_any_thread(tmp_path):
    report = check_one(tmp_path, clipped())
    first = report.to_html(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_bytes() == first.encode()
    with plt.style.context(["dark_background", {"text.usetex": True}]):
        with ThreadPoolExecutor(2) as threads:
            assert list(threads.map(lambda _: report.to_html(), range(2))) == [first, first]
        assert plt.rcParams["text.usetex"]
    assert not plt.get_fignums()


def test_no_patient_field_reaches_the_page_even_where_fix_would_change_it(tmp_path):
    path = write(
        tmp_path / "night.edf",
        edf_signal(clipped()),
        patient=edfio.Patient(code="PLACEHOLDERCODE", name="PLACEHOLDERNAME"),
        recording=edfio.Recording(
            startdate=datetime.date(2011, 3, 17), equipment_code="PLACEHOLDERDEVICE"
        ),
        starttime=datetime.time(22, 47, 13),
    )
    content = path.read_bytes()
    for good, damaged in ((b"RNAME", b"RNAM\xe9"), (b"EVICE", b"EVIC\xe9"), (b"17.03.", b"17/03/")):
        content = content.replace(good, damaged, 1)
    path.write_bytes(content)
    html = mne_sleepqc.check(path).to_html()
    assert "patient" in text_of(html, "changes")
    drawn = " ".join(text_of(svg.decode()) for svg in drawings(html))
    readable = re.sub(r"base64,[^\"]+", "", html) + drawn
    assert not re.search(r"PLACEHOLDER|2011|17.03.11|22.47.13", readable)


def test_any_label_gives_valid_drawings(report):
    names = ["$\\frac{$", "a\0\x1b\u202e\uffff\ud800", "脳波", "<b>&amp;", "_x" * 40]
    channels = tuple(replace(c, name=name) for c, name in zip(report.channels, names, strict=True))
    html = replace(report, channels=channels, _recording=None).to_html()
    drawn = [list(ElementTree.fromstring(svg).itertext()) for svg in drawings(html)]
    assert {"$\\frac{$", "脳波", "<b>&amp;"} <= set(drawn[0])
    assert not re.search("[\0\x1b\u202e\ud800]", html)


def test_a_report_read_from_json_still_has_a_verdict_and_a_timeline(report, page, tmp_path):
    (tmp_path / "report.json").write_text(json.dumps(report.to_dict()))
    html = mne_sleepqc.read_report(tmp_path / "report.json").to_html()
    assert text_of(html, "verdict") == text_of(page, "verdict")
    assert drawings(html) == drawings(page)[:2]
    assert "keeps no histograms" in html


def test_a_file_that_has_gone_costs_only_the_traces(tmp_path):
    report = check_one(tmp_path, clipped())
    (tmp_path / "one.edf").unlink()
    html = report.to_html()
    assert "could not be read again" in html
    assert "histogram from -187.5 µV to 187.5 µV" in html


@pytest.mark.parametrize(
    "change",
    [
        lambda raw: raw.pick("C4"),
        lambda raw: raw.reorder_channels(["C4", "C3"]),
        lambda raw: raw.crop(0, 50),
        lambda raw: raw.crop(50),
        lambda raw: raw.filter(1, 20),
    ],
)
def test_a_raw_that_has_changed_since_the_check_is_not_shown_as_evidence(change):
    data = np.round([clipped(), background(seed=1)]) * 1e-7
    raw = mne.io.RawArray(data, mne.create_info(["C3", "C4"], 128, "eeg"))
    report = mne_sleepqc.check(raw)
    change(raw)
    assert "could not be read again" in report.to_html()


def test_a_recording_without_samples_says_so(tmp_path):
    path = write(tmp_path / "empty.edf", edf_signal(background()))
    path.write_bytes(path.read_bytes()[:512])
    assert "holds no samples" in text_of(mne_sleepqc.check(path).to_html(), "verdict")


def test_flat_nan_and_single_sample_channels_get_a_page():
    for data in (np.zeros((1, 500)), np.full((1, 500), np.nan), np.ones((1, 1))):
        raw = mne.io.RawArray(data, mne.create_info(["C3"], 100, "eeg"))
        assert "C3" in text_of(mne_sleepqc.check(raw).to_html(), "channels")


def test_a_page_never_overwrites_a_recording_of_any_format(night, report, tmp_path):
    for path in (night, *mne.io.read_raw_edf(night).save(tmp_path / "night_raw.fif")):
        before = path.read_bytes()
        with pytest.raises(ValueError, match="is no page"):
            report.to_html(path)
        assert path.read_bytes() == before


def test_the_size_is_bounded_however_many_channels_segments_and_findings(report):
    kinds = ("overflow", "grounded")
    segments = tuple(Segment(kinds[n % 2], n * 0.6, 0.01) for n in range(500))
    channels = [replace(report.channels[0], name=f"E{n}", segments=segments) for n in range(520)]
    findings = [Finding("code", "advisory", f"Message {n}.", "Do.", f"E{n}") for n in range(3000)]
    huge = replace(report, channels=tuple(channels), findings=tuple(findings), _recording=None)
    html = huge.to_html()
    assert len(html.encode()) < 4e6
    assert "8 channels least affected" in html


def test_stages_join_the_page_with_their_statistics(tmp_path):
    ours, expert = Hypnogram(["W"] * 2 + ["N2"] * 8), Hypnogram(["W"] * 5 + ["N2"] * 5)
    html = check_one(tmp_path, background()).to_html(hypnogram=ours, expert=expert)
    assert "expert's stages Total sleep 2 min 30 s Sleep latency 2 min 30 s" in text_of(html)
    assert any(b"70% agree" in svg for svg in drawings(html))


def test_results_display_in_a_notebook_without_scripts_or_global_styles(report):
    for result, expected in ((report, "Needs attention"), (Hypnogram(["N2"]), "Total sleep 30 s")):
        html = result._repr_html_()
        assert expected in text_of(html)
        assert drawings(html)
        assert "<script" not in html
        selectors = re.findall(r"(?m)^\s*([^\s@/][^{}\n]*)\{", html.partition("</style>")[0])
        assert len(selectors) > 20
        assert all(selector.startswith(".sleepqc") for selector in selectors)


def test_one_call_adds_our_sections_to_an_mne_report(tmp_path):
    report = replace(check_one(tmp_path, clipped()), name="<i>night</i>")
    theirs = mne.Report()
    for _ in range(2):
        mne_sleepqc.viz.add_to_report(theirs, report, replace=True)
    theirs.save(tmp_path / "report.html", open_browser=False)
    html = (tmp_path / "report.html").read_text("utf-8")
    assert html.count("Usable with marks") == 1
    assert all(title in html for title in ("Timeline", "Evidence", "Header changes"))
    assert "<i>night" not in html
    with pytest.raises(TypeError, match=r"mne\.Report first"):
        mne_sleepqc.viz.add_to_report(report, theirs)


def test_the_usable_epochs_are_those_that_mne_keeps(tmp_path):
    codes = clipped(315)
    for start, stop in [(30, 60), (148, 152), (305, 310)]:
        codes[start * 128 : stop * 128] = 0
    report = check_one(tmp_path, codes)
    raw = mne_sleepqc.mark(mne.io.read_raw_edf(tmp_path / "one.edf"))
    dropped = mne.make_fixed_length_epochs(raw, 30, preload=True).drop_log
    assert sum(map(bool, dropped)) == 4
    assert "6 of 10 epochs of 30 s usable" in text_of(report.to_html(), "verdict")


def test_a_notebook_does_not_echo_the_page(page):
    assert len(repr(page)) < 80 < len(page)


def test_a_path_may_start_at_the_home_folder_as_in_mne(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    write(tmp_path / "night.edf", edf_signal(background(30)))
    page = mne_sleepqc.check("~/night.edf").to_html("~/night.html")
    assert (tmp_path / "night.html").read_bytes() == page.encode()
