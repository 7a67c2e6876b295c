"""The index's heat map, sleep statistics and exclusions."""

import json
import re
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


def test_rows_that_the_first_release_stored_still_display():
    records = (Path(__file__).parents[1] / "curation" / "version_0_1").rglob("*.record")
    rows = [json.loads(record.read_text())["index_row"] for record in records]
    page = index_html(rows)
    assert re.findall(r'<a href="(sub-[^"]*)"', page) == [row["link"] for row in rows] != []
    assert 'id="heat-map"' not in page
