"""The index of a cohort: its order, its map of channels, its findings and its exclusions."""

import json
import re
from dataclasses import replace
from pathlib import Path

from page_reading import drawings, text_of
from viz_recordings import SFREQ, background, clipped, edf_signal, grounded, write

from mne_sleepqc import Hypnogram, check
from mne_sleepqc.core.findings import AuditFinding, Curve, Plot
from mne_sleepqc.verdict import ChannelResult, Criteria, NightResult, judge, night_result
from mne_sleepqc.viz.pages.cohort import MAX_COLUMNS, heat_map, index_html


def counted(name, total, **usable):
    channels = [ChannelResult(label, "eeg", usable_epochs=n) for label, n in usable.items()]
    return NightResult(name, level="marked", n_epochs=total, usable_epochs=0, channels=channels)


def finding(channel, plot=None):
    words = "mains-hum", "advisory", "It hums.", "Filter it."
    return AuditFinding(Path("a"), channel, *words, 1, "dB", plot=plot)


def result_of(tmp_path, name, codes, **stages):
    live = edf_signal(background(len(codes) / SFREQ, seed=1), "EEG C4")
    report = check(write(tmp_path / "night.edf", edf_signal(codes), live))
    return night_result(report, name=name, **stages)


def test_the_worst_come_first_whatever_the_order_given(tmp_path):
    nights = {"a": background(), "b": grounded(0, 40), "c": clipped(), "d": grounded(0, 90)}
    results = [result_of(tmp_path, *night) for night in nights.items()]
    verdicts = [*map(judge, results), judge(NightResult("e", "It is <b>empty."))]
    links = {name: f"{name} #1.html" for name in nights}
    html = index_html(verdicts, links=links)
    assert re.findall(r'class="name">(?:<a[^>]*>)?(\w)', html) == ["e", "d", "b", "c", "a"]
    assert 'href="d%20%231.html"' in html
    assert "It is &lt;b&gt;empty." in html
    assert html == index_html(reversed(verdicts), links=links)


def test_an_index_of_nothing_but_failures_is_still_a_page():
    assert "It is empty." in index_html([judge(NightResult("a.edf", "It is empty."))], links={})


def test_one_derivation_has_one_column_whatever_its_labels():
    columns, rows = heat_map(
        [
            judge(counted("a", 1000, **{"EEG C3-M2": 999, "ECG": 1000})),
            judge(counted("b", 10, **{"EEG C3-M2": 10, "EKG": 4})),
            judge(counted("c", 10, **{"c3:a2": 9}), [finding("c3:a2")]),
        ]
    )
    assert columns == ["EEG C3-M2", "ECG"]
    percents = [[cell and cell.percent for cell in cells[:-1]] for cells in rows.values()]
    assert percents == [[99, 100], [100, 40], [90, None]]
    assert [cells[0].has_finding for cells in rows.values()] == [False, False, True]


def test_the_map_keeps_rare_faulty_channels_and_short_files_and_names_what_it_lacks(tmp_path):
    common = {f"E{n}": 10 for n in range(2 * MAX_COLUMNS)}
    results = [counted("a", 10, **common), counted("b", 10, **common, rare=2)]
    results += [result_of(tmp_path, "short", grounded(0, 5, 20)), NightResult("unread", "No.")]
    columns, rows = heat_map(list(map(judge, results)))
    assert rows["b"][columns.index("rare")].percent == 2 * 10
    assert rows["short"][columns.index("EEG C3")].percent == 75
    text = text_of(index_html(map(judge, results), links={}), "heat-map")
    assert "more channels than columns" in text
    assert "for want of samples to count: unread." in text


def test_a_finding_on_every_channel_is_said_and_drawn_once():
    plot = Plot([Curve("E0", [1, 10, 50], [0, -10, 5])], "Frequency (Hz)", "dB", 50, True)
    findings = [finding(f"E{n}", plot) for n in range(126)]
    html = index_html([judge(counted("a", 10), findings)], links={})
    assert text_of(html, "findings").count("It hums.") == 1
    assert "126 channels: E0, E1" in text_of(html, "findings")
    assert len(drawings(html)) == 1


def test_the_sleep_table_says_whose_stages_it_has(tmp_path):
    staged, expert = Hypnogram(["W", "W", "W", "N2"]), Hypnogram(["W", "W", "N2", "N2"])
    result = result_of(tmp_path, "a", background(120), hypnogram=staged, expert=expert)
    text = text_of(index_html([judge(result)], links={}), "sleep")
    assert re.search("a expert 1 50 .* 0.50 0.75", text)


def test_the_exclusions_start_from_the_commands_thresholds():
    night = replace(counted("a", 10), usable_epochs=7)
    for least, is_listed in (0.5, False), (0.8, True):
        criteria = Criteria(min_clean=least)
        html = index_html([judge(night, (), criteria)], links={}, criteria=criteria)
        assert re.search(f'name="min_clean"[^>]* value="{least}"', html)
        assert ('"min_clean" data-value="0.7">' in html) == is_listed


def test_a_row_that_the_first_release_stored_displays_alone_and_beside_a_new_one(tmp_path):
    row = json.loads(Path(__file__).with_name("index-row-version-1.json").read_text())
    old, links = judge(NightResult.from_dict(row)), {row["name"]: row["link"]}
    alone = index_html([old], links=links)
    assert f'<a href="{row["link"]}">' in alone
    assert "clean of artifacts" not in alone
    both = index_html([old, judge(result_of(tmp_path, "new", background()))], links=links)
    assert "5 min of 5 min clean of artifacts" in text_of(both)
    assert "lack 1 older result" in both
