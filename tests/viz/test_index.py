"""The index's heat map, sleep statistics and exclusions."""

import json
from pathlib import Path

from mne_sleepqc import Hypnogram, check, simulate_night
from mne_sleepqc.viz.cohort.heat_map import heat_map
from mne_sleepqc.viz.pages.index import index_html, index_row


def counted(name, total, **clean):
    return {"name": name, "clean_epochs": [0, total], "channel_epochs": clean}


def test_one_derivation_has_one_column_whatever_its_labels():
    rows = [
        counted("a", 1000, **{"EEG C3-M2": 999, "ECG": 1000}),
        counted("b", 10, **{"EEG C3-M2": 10, "EKG": 4}),
        counted("c", 10, **{"c3:a2": 9}),
    ]
    heat = heat_map(rows, {("c", "c3:a2")})
    assert heat.columns == ["EEG C3-M2", "ECG"]
    percents = [[cell and cell.percent for cell in cells] for _, cells in heat.rows]
    assert percents == [[99, 100], [100, 40], [90, None]]
    assert [cells[0].has_finding for _, cells in heat.rows] == [False, False, True]


def test_a_row_has_the_experts_statistics_and_the_stagers_agreement(tmp_path):
    report = check(simulate_night(120, faults=False).to_edf(tmp_path / "night.edf"))
    staged, expert = Hypnogram(["W", "W", "W", "N2"]), Hypnogram(["W", "W", "N2", "N2"])
    row = json.loads(
        json.dumps(index_row(report, "", hypnogram=staged, expert=expert), allow_nan=False)
    )
    assert row["clean_epochs"] == [4, 4]
    assert [row["sleep"][key] for key in ("by", "TST", "SE", "kappa")] == ["expert", 1, 50, 0.5]
    assert index_row(report, "", hypnogram=staged)["sleep"]["TST"] == 0.5


def test_a_row_that_the_first_release_stored_displays_alone_and_beside_a_new_one():
    old = json.loads(Path(__file__).with_name("index-row-version-1.json").read_text())
    alone = index_html([old])
    assert f'<a href="{old["link"]}">' in alone
    assert 'id="heat-map"' not in alone
    both = index_html([old, old | counted("new", 4, C3=3)])
    assert both.count('title="C3: 3 of 4"') == 1
    assert "without 1 older result" in both
