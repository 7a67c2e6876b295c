"""What a sleep scientist reads on a page: the clock, units, spectra and the longest segments."""

import base64
import datetime
import io
import re
from dataclasses import replace

import edfio
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from page_reading import drawing, labels, points, text_of
from PIL import Image
from scipy import signal
from viz_recordings import SFREQ, background, clipped, edf_signal, grounded, sine, write

import mne_sleepqc
from mne_sleepqc import Finding, Hypnogram, Segment
from mne_sleepqc.core.findings import AuditFinding
from mne_sleepqc.core.kinds import MARKS
from mne_sleepqc.quality.spectra import clean_spectra, spectrogram
from mne_sleepqc.signals.timebase import TimeBase
from mne_sleepqc.verdict import judge, night_result
from mne_sleepqc.viz import style
from mne_sleepqc.viz.canvas.ticks import TimeTicks
from mne_sleepqc.viz.pages.page import report_to_html, with_verdict

START = datetime.time(23, 58, 20)


def check(tmp_path, *signals, **header):
    return mne_sleepqc.check(write(tmp_path / "night.edf", *signals, **header))


def place_between(places, first, second, fraction, axis=0):
    return places[first][axis] + fraction * (places[second][axis] - places[first][axis])


def test_a_fault_is_drawn_and_listed_at_its_clock_time(tmp_path):
    html = check(tmp_path, edf_signal(grounded(130, 160)), starttime=START).to_html()
    timeline = drawing(html, "Marks by channel")
    [bar] = timeline.findall(f".//{{*}}path[@fill='{style.KIND_COLOURS['grounded']}']")
    left, right = map(int, re.match(r"M(\d+) \d+H(\d+)", bar.get("d")).groups())
    ticks = labels(timeline)
    assert (left, right) == pytest.approx((ticks["00:00:30"][0], ticks["00:01:00"][0]), abs=3)
    assert "00:00:30 0:02:10 30 s ■ Flat EEG C3 yes" in text_of(html, "evidence")


def test_the_clock_of_a_cropped_raw_starts_with_the_crop(tmp_path):
    path = write(tmp_path / "night.edf", edf_signal(grounded(130, 160)), starttime=START)
    html = mne_sleepqc.check(mne.io.read_raw_edf(path).crop(70)).to_html()
    assert "00:00:30 0:01:00 30 s" in text_of(html, "evidence")


def test_without_a_start_time_the_page_counts_from_the_first_sample(tmp_path):
    html = check(tmp_path, edf_signal(grounded(130, 160))).to_html()
    assert "0:02:00" in labels(drawing(html, "Marks by channel"))
    assert "Clock time" not in html


def test_clock_ticks_are_round_again_after_a_gap():
    timebase = TimeBase.of(7200, [(3000, 4000)])
    ticks = TimeTicks(5, lambda stored: 22 * 3600 + timebase.to_elapsed(stored))
    values = ticks.values(0, 7200)
    assert dict(zip(ticks.labels(values), values, strict=True)) == {
        "22:00": 0,
        "22:30": 1800,
        "00:00": 7200 - 4000,
        "00:30": 9000 - 4000,
        "01:00": 10800 - 4000,
    }


def test_amplitudes_are_physical_first_and_codes_second(tmp_path):
    saturation = np.repeat(np.linspace(88, 97, 10), 30)
    oximeter = edfio.EdfSignal(
        saturation, 1, label="SaO2", physical_dimension="%", physical_range=(0, 255)
    )
    html = check(tmp_path, edf_signal(clipped()), oximeter).to_html()
    low, high = oximeter.digital.min(), oximeter.digital.max()
    assert f"% 88 {low} 97 {high}" in text_of(html, "channels")
    assert "High rail 187.5 µV (code 1500)" in text_of(html, "evidence")
    places = labels(drawing(html, "EEG C3: histogram"))
    assert places["rail 187.5 µV"][0] == pytest.approx(
        place_between(places, "0", "-200", -0.9375), abs=3
    )


def test_with_a_negative_gain_low_and_high_follow_the_physical_values(tmp_path):
    report = check(tmp_path, edf_signal(clipped()))
    inverted = replace(report, channels=(replace(report.channels[0], gain=-0.1, offset=50.0),))
    html = inverted.to_html()
    assert re.search(r"µV -100 1500 200 -1500 \S+ -100 1500 200 -1500", text_of(html, "channels"))
    assert "Low rail -100 µV (code 1500)" in text_of(html, "evidence")


def test_the_volts_of_an_array_are_shown_as_microvolts():
    raw = mne.io.RawArray(np.round(clipped())[None] * 1e-7, mne.create_info(["C3"], SFREQ, "eeg"))
    assert "High rail 150 µV" in text_of(mne_sleepqc.check(raw).to_html(), "evidence")


def test_a_spectrum_is_welchs_and_leaves_marked_signal_out(tmp_path):
    codes = np.round(background(20))
    report = check(tmp_path, edf_signal(codes))
    found = clean_spectra(report._recording, report.channels)["EEG C3"]
    frequencies, power = signal.welch(codes, SFREQ, nperseg=4 * SFREQ)
    np.testing.assert_allclose(found.frequencies, frequencies[1:-1])
    np.testing.assert_allclose(found.power, power[1:-1], rtol=0.01)

    def total_power(codes):
        report = check(tmp_path, edf_signal(codes))
        return clean_spectra(report._recording, report.channels)["EEG C3"].power.sum()

    assert total_power(grounded(300, 900, 1500)) == pytest.approx(
        total_power(background(1500)), 0.1
    )


def test_each_electrode_channel_has_a_spectrum_that_peaks_at_its_hum(tmp_path):
    hum = background() + sine(10, 1000)
    names = {"EEG C3": hum, "EMG Chin": hum, "Thorax": hum, "EEG O1": np.zeros(hum.size)}
    html = check(tmp_path, *(edf_signal(codes, name) for name, codes in names.items())).to_html()
    assert re.findall(r'alt="([^"]*): power spectrum', html) == ["EEG C3", "EMG Chin"]
    assert "No spectrum for EEG O1" in text_of(html, "channels")
    panel = drawing(html, "EEG C3: power spectrum")
    x, y = points(panel.find(f".//{{*}}path[@stroke='{style.ACCENT}']"))
    places = labels(panel)
    assert x[y.argmin()] == pytest.approx(
        place_between(places, "1", "3", np.log(10) / np.log(3)), abs=5
    )
    # A sine of 125 µV, in a Hann window's 1.5 bins of 0.25 Hz. Text sits a little below its tick.
    decibels = 10 * np.log10(125**2 / 2 / 0.375)
    assert y.min() + 32 == pytest.approx(place_between(places, "0", "20", decibels / 20, 1), abs=6)


def test_the_spectrogram_is_scipys_whatever_the_blocks(tmp_path, monkeypatch):
    codes = np.round(background(122))
    report = check(tmp_path, edf_signal(codes))
    monkeypatch.setattr("mne_sleepqc.quality.spectra.BLOCK_SAMPLES", 7 * 2 * SFREQ)
    found = spectrogram(report._recording, report.channels[0], 12, 30)
    _, times, power = signal.spectrogram(codes, SFREQ, "hann", 4 * SFREQ, 2 * SFREQ)
    np.testing.assert_allclose(found.power, power[1:121].T.reshape(12, 5, -1).mean(1), rtol=0.01)
    np.testing.assert_allclose((found.edges[1:] + found.edges[:-1]) / 2, times[2::5])


def test_the_spectrogram_lies_under_the_hypnogram_and_shows_a_burst_where_it_is(tmp_path):
    codes = background()
    codes[200 * SFREQ : 220 * SFREQ] += sine(24, 800, 20)
    report = check(tmp_path, edf_signal(background(seed=1), "EEG F3"), edf_signal(codes))
    night = drawing(report.to_html(hypnogram=Hypnogram(["N2"] * 10)), "spectrogram of EEG C3")
    stages, panel = night.find("{*}g")
    assert "REM" in labels(stages)
    image = panel.find(".//{*}image")
    png = base64.b64decode(image.get("href").partition(",")[2])
    light = np.array(Image.open(io.BytesIO(png)).convert("L"), dtype=float)
    rows, columns = np.nonzero(light[:80] > 200)  # above 10 Hz
    x = float(image.get("x")) + float(image.get("width")) * (columns.mean() + 0.5) / light.shape[1]
    y = float(image.get("y")) + float(image.get("height")) * (rows.mean() + 0.5) / light.shape[0]
    assert x == pytest.approx(labels(stages)["0:03:30"][0], abs=30)
    assert y + 32 == pytest.approx(place_between(labels(panel), "20", "30", 0.4, 1), abs=10)


def test_a_sum_of_segments_does_not_read_like_one_event(tmp_path):
    codes = grounded(10, 20)
    codes[100 * SFREQ : 105 * SFREQ] = 0
    verdict = text_of(check(tmp_path, edf_signal(codes)).to_html(), "verdict")
    assert "Flat 15 s (5%) in 2 segments; the longest is 10 s." in verdict


def test_the_longest_segments_come_first_and_one_event_takes_one_row(tmp_path):
    report = check(tmp_path, edf_signal(background()))
    brief = [Segment("overflow", 10.0 * n, 0.1 * n) for n in range(1, 20)]
    channels = [
        replace(report.channels[0], name=name, segments=(*own, Segment("grounded", onset, 40)))
        for name, own, onset in (("A", brief, 240), ("B", (), 240.5))
    ]
    report = replace(report, channels=tuple(channels), _recording=None)
    listed = text_of(report.to_html(hypnogram=Hypnogram(["W"] * 7 + ["N3"] * 3)), "evidence")
    assert re.search("0:04:00 40 s ■ Flat N3 A, B yes . 0:03:10 1.9 s ■ Clipped W A yes", listed)
    assert listed.count("■") == 10


def test_clean_epochs_are_given_by_channel_and_by_the_experts_stages(tmp_path):
    report = check(tmp_path, edf_signal(clipped()), edf_signal(grounded(200, 230), "EEG C4"))
    html = report.to_html(
        hypnogram=Hypnogram(["N1"] * 10), expert=Hypnogram(["W"] * 5 + ["N2"] * 5)
    )
    stages = text_of(html, "stages")
    assert "N2 2 min 30 s 20% 2 min 2 min 3 of 5 3 of 5" in stages
    assert "W N2 EEG C3 4 (4) 5 (5) EEG C4 5 (5) 3 (3)" in stages
    assert "EEG C4 EEG 4 min 30 s 90% 4 min 30 s 90% 8 80% 8 80%" in text_of(html, "channels")


def test_brief_faults_in_many_epochs_need_attention(tmp_path):
    report = check(tmp_path, edf_signal(background()))
    brief = tuple(Segment("overflow", 30 * n + 1, 0.01) for n in range(4))
    verdict = night_result(replace(report, channels=(replace(report.channels[0], segments=brief),)))
    assert (verdict.level, verdict.usable_share > 0.999) == ("attention", True)


@pytest.mark.parametrize("severity", ["advisory", "note"])
def test_a_processed_signal_gets_no_all_clear(tmp_path, severity):
    finding = Finding("processed-signal", severity, "It was filtered.", "Check the file.")
    report = replace(check(tmp_path, edf_signal(background(60))), findings=(finding,))
    for html in (report.to_html(), report._repr_html_()):
        verdict = text_of(html).partition("Rejected time")[0]
        assert "Faults may be hidden" in verdict
        assert "It was filtered. Check the file." in verdict
        assert not re.search("No faults|was found|usable|clean", verdict)


def test_a_filtered_array_gets_no_all_clear():
    raw = mne.io.RawArray(np.round(background(60))[None] * 1e-7, mne.create_info(1, SFREQ, "eeg"))
    with pytest.warns(RuntimeWarning, match="processed"):
        report = mne_sleepqc.check(raw.filter(1, 30))
    assert (night_result(report).level, report.conclusive) == ("unverified", False)


def test_an_uncertain_rail_and_overflow_without_one_are_worded_as_such(tmp_path):
    report = check(tmp_path, edf_signal(clipped()))
    [channel] = report.channels
    doubtful = replace(channel, high=replace(channel.high, certain=False))
    html = replace(report, channels=(doubtful,)).to_html()
    assert "-187.5 -1500 187.5? 1500" in text_of(html, "channels")
    assert "(code -1500), sharp. High rail 187.5 µV (code 1500), sharp, uncertain" in text_of(html)
    html = replace(report, channels=(replace(channel, low=None, high=None),)).to_html()
    assert "The overflow has no rail" in text_of(html, "evidence")
    assert "EEG C3: Clipped" in "".join(drawing(html, "EEG C3: overflow").itertext())


def test_each_listed_segment_leads_to_its_own_trace(tmp_path):
    codes = background()
    for number in range(1, 13):
        codes[20 * number * SFREQ : 21 * number * SFREQ] = 0
    html = check(tmp_path, edf_signal(codes)).to_html()
    links = re.findall(r'href="#(segment-\d+)"', html)
    drawn = dict(re.findall(r'(?s)id="(segment-\d+)".*?alt="([^"]*)', html))
    assert [drawn[link] for link in links[:10]] == [
        f"EEG C3: grounded for {n} s at 0:0{n // 3}:{n % 3 * 20:02}" for n in range(12, 2, -1)
    ]
    assert "mne-sleepqc review" in text_of(html, "evidence")


def test_a_night_that_is_all_lost_says_so_in_every_figure(tmp_path):
    html = check(tmp_path, edf_signal(grounded(20, 280))).to_html()
    assert re.search(r"0 s of 5 min usable \(0%\).* Time lost 5 min", text_of(html, "verdict"))
    assert "5 min" in labels(drawing(html, "Marks by channel"))


def test_a_file_cut_to_half_says_what_is_missing_and_to_copy_it_again(tmp_path):
    path = write(tmp_path / "night.edf", edf_signal(background(600)))
    path.write_bytes(path.read_bytes()[: 512 + 300 * 2 * SFREQ])
    html = mne_sleepqc.check(path).to_html()
    assert re.search(r"5 min of 10 min usable \(50%\).* Missing from the file 5 min", text_of(html))
    assert "Copy it again" in text_of(html, "changes")
    assert "would make" not in html


def test_a_page_of_picked_channels_names_those_that_were_skipped(tmp_path):
    path = write(tmp_path / "a.edf", edf_signal(background(60)), edf_signal(clipped()[:7680], "C4"))
    for source in path, mne.io.read_raw_edf(path):
        assert "Skipped: 1 channel, C4." in mne_sleepqc.check(source, picks="EEG C3").to_html()
        assert "Skipped" not in mne_sleepqc.check(source).to_html()


def test_every_kind_of_mark_is_drawn_and_named_and_only_artifact_free_time_is_clean(tmp_path):
    report = check(tmp_path, edf_signal(background()))
    marks = tuple(Segment(kind, 30 * n + 1, 6) for n, kind in enumerate(list(MARKS)[3:]))
    report = replace(report, channels=(replace(report.channels[0], artifacts=marks),))
    html = report.to_html(hypnogram=Hypnogram(["N2"] * 10, decided=[True] + [False] * 9))
    titles = {MARKS[mark.kind].title for mark in marks}
    assert titles <= labels(drawing(html, "Marks by channel")).keys()
    assert titles == {text.get_text() for text in report.plot().axes[0].get_legend().get_texts()}
    # Three kinds leave no signal, four are artifacts, and hum costs nothing.
    assert re.search("4 min 42 s of 5 min usable.* 4 min 18 s of 5 min clean", text_of(html))
    assert "N2 5 min 14% 4 min 42 s 4 min 18 s 7 of 10 3 of 10" in text_of(html, "stages")
    assert "with 1 epoch set by a person" in text_of(html, "stages")
    plt.close("all")


def test_the_warning_on_bias_stands_beside_the_stages(tmp_path):
    report = check(tmp_path, edf_signal(background(900)))
    brief = tuple(Segment("overflow", 30 * n + 1, 0.1) for n in range(15))
    report = replace(report, channels=(replace(report.channels[0], segments=brief),))
    assert "50% of N3" in text_of(report.to_html(expert=Hypnogram(["N3"] * 30)), "stages")


def test_an_audits_findings_replace_the_verdict_and_nothing_else(tmp_path):
    report = check(tmp_path, edf_signal(background(60)))
    words = "unit-implausible", "fault", r"It is \1 too large.", "Mend it."
    verdict = judge(night_result(report), [AuditFinding(tmp_path, "EEG C3", *words, 1, "")])
    page = with_verdict(report.to_html(), verdict)
    assert page == report_to_html(report, verdict=verdict) == with_verdict(page, verdict)
    assert "no faults found" not in page.lower()
    assert r"Wrong unit It is \1 too large." in text_of(page, "verdict")
