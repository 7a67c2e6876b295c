"""The review app's guards, views and actions, without a browser."""

import datetime
import html
import os
import re
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
import pytest
from page_reading import drawing, drawings, labels, points, text_of
from review_study import HEADINGS, HOSTILE_LABEL, table_of, write_study
from scipy.stats import skew
from viz_recordings import SFREQ, background, edf_signal, sine, write

import mne_sleepqc
from mne_sleepqc.cli import main
from mne_sleepqc.core.findings import AuditFinding
from mne_sleepqc.repair.plan_table import read_plan
from mne_sleepqc.review.nights import finding_items
from mne_sleepqc.review.server import create_app
from mne_sleepqc.review.session import MAX_OPEN_NIGHTS, Review
from mne_sleepqc.review.view import upright_slow_waves
from mne_sleepqc.viz import style

FLAT = {"sel": 1, "kind": "grounded", "from": 200, "to": 230}
SEEN = ".sleepqc-decisions.seen.json"


class Client:
    def __init__(self, *arguments):
        self.review = Review(*arguments)
        self.http = create_app(self.review, "token").test_client()
        self.nights = {n.name: f"/token/night/{key}" for key, n in self.review.nights.items()}

    def page(self, night="a.edf", **query):
        address = self.nights.get(night, f"/token/{night}")
        return self.http.get(address, query_string=query, follow_redirects=True).text

    def do(self, what, night="a.edf", **fields):
        return self.http.post(self.nights[night], data={"do": what, **fields})

    @property
    def rows(self):
        return table_of(self.review.decisions)

    def settle(self, is_ready=None):
        for _ in range(1200):
            if is_ready() if is_ready else not self.review.activity:
                return
            time.sleep(0.1)
        pytest.fail(f"still {self.review.activity}")


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study").mkdir()
    return write_study(tmp_path / "study")


@pytest.fixture
def client(study):
    return Client(study)


@pytest.mark.parametrize(
    ("path", "headers"),
    [
        ("/", {}),
        ("/toke/", {}),
        ("/tokens/", {}),
        ("/tökén/", {}),
        ("/revision", {}),
        ("/token/", {"Host": "study.example:8000"}),
        ("/token/", {"Host": "127.0.0.1.study.example"}),
        ("/token/", {"Origin": "http://study.example"}),
        ("/token/", {"Origin": "null"}),
        ("/token/", {"Host": "localhost:8000", "Origin": "http://localhost:8001"}),
    ],
)
def test_without_the_token_or_from_another_site_nothing_is_shown_or_written(client, path, headers):
    response = client.http.get(path, headers=headers)
    assert response.status_code == 403
    assert "a.edf" not in response.text
    address = client.nights["a.edf"].replace("/token/", path.rstrip("/") + "/")
    assert client.http.post(address, data={"do": "exclude"}, headers=headers).status_code == 403
    assert client.rows == []


@pytest.mark.parametrize("host", ["127.0.0.1:9001", "localhost:9001", "[::1]:9001"])
def test_a_tunnel_may_end_on_any_local_port(client, host):
    headers = {"Host": host, "Origin": f"http://{host}"}
    night = client.nights["a.edf"]
    assert client.http.post(night, data={"do": "exclude"}, headers=headers).status_code == 200
    assert client.http.get(f"{night}?go=00:01", headers=headers).location == f"{night}?t=180.0"


@pytest.mark.parametrize("path", ["a.edf", "night/a.edf", "night/..%2Fa.edf", "static/review.js"])
def test_no_file_is_served_by_its_path(client, path):
    assert client.http.get(f"/token/{path}").status_code == 404


def test_views_hold_no_patient_field_no_markup_from_a_file_and_no_outside_address(client):
    for name in ("a.edf", "", "queue"):
        page = client.page(name)
        shown = re.sub(r"base64,[^\"]+", "", page) + b"".join(drawings(page)).decode()
        assert not re.search("PLACEHOLDER|17-MAR|2011-03|17.03.11|<img src=x", shown)
        addresses = re.findall(r'(?:src|href|action)="([^"]*)"', page)
        assert all(address.startswith(("data:", "?", "/token/")) for address in addresses)
    assert HOSTILE_LABEL in labels(drawing(client.page(), "3 traces"))


def test_a_view_has_clock_time_microvolts_and_the_reason_for_each_mark(client):
    page = client.page(t=90, gain=0)
    traces = drawing(page, "3 traces from 23:59:30")
    assert {"23:59:45", "00:00:00"} <= labels(traces).keys()
    assert any(re.fullmatch(r"±\d+ µV", text) for text in labels(traces))
    rails = traces.findall(
        f".//{{*}}path[@stroke='{style.KIND_COLOURS['overflow']}'][@fill='none']"
    )
    assert len(rails) == 2
    assert "Clipped. The signal reached the amplifier's" in text_of(page)


def test_each_pixel_spans_its_extremes_so_that_a_single_sample_shows(tmp_path):
    codes = sine(32, 400, 3600)  # Every other sample is 0, so skipping would draw a line.
    codes[300_001] = 1600
    write(tmp_path / "a.edf", edf_signal(codes))
    traces = drawing(Client(tmp_path).page(span=3600, gain=0), "1 trace")
    frame = traces.find(".//{*}svg")
    x, y = points(frame.find(f"{{*}}path[@stroke='{style.INK}']"))
    spike, crest, trough = np.unique(y)
    assert (trough - spike) / (trough - crest) == pytest.approx(2000 / 800, rel=0.01)
    assert x[y.argmin()] / float(frame.get("width")) == pytest.approx(
        300_001 / SFREQ / 3600, abs=2e-3
    )


def test_a_dense_montage_starts_with_each_role_and_can_show_every_channel(tmp_path):
    names = [*(f"EEG {n}" for n in range(86)), "EOG L", "EMG Chin", "Thorax"]
    write(tmp_path / "a.edf", *(edf_signal(background(40, seed=n), names[n]) for n in range(89)))
    client = Client(tmp_path / "a.edf")
    assert set(names[-3:]) <= labels(drawing(client.page(), "16 traces")).keys()
    page = client.page(ch=",".join(map(str, range(89))))
    assert set(names) <= labels(drawing(page, "89 traces")).keys()


@pytest.mark.parametrize(
    "query",
    ["t=1e8&span=0&gain=-1", "sel=99&ch=7,x&kind=no&item=no", "t=-5&span=1e8&a=9&b=1&topic=no"],
)
def test_an_address_out_of_range_gives_the_nearest_view(client, query):
    page = client.http.get(f"{client.nights['a.edf']}?{query}").text
    assert "EEG C4" in labels(drawing(page, "3 traces"))


@pytest.mark.parametrize(
    ("query", "words"),
    [({"t": "nan"}, "valid number for t"), ({"go": "noon"}, "02:30"), ({"go": "12:00"}, "Nothing")],
)
def test_an_address_that_means_nothing_is_explained(client, query, words):
    assert words in text_of(client.page(**query))


@pytest.mark.parametrize(
    ("what", "fields", "rows", "shown"),
    [
        ("reject", FLAT, [("EEG C4", 200, 30, "good", "only grounded")], "Usable epochs 9 of"),
        ("accept", FLAT, [("EEG C4", 200, 30, "bad", "grounded")], "Usable epochs 7 of"),
        (
            "move",
            FLAT | {"a": 211, "b": 230},
            [("EEG C4", 200, 30, "good", "only grounded"), ("EEG C4", 211, 19, "bad", "grounded")],
            "Usable epochs 8 of",
        ),
        ("add", {"a": -3, "b": 10}, [("", 0, 10, "bad", "")], "Usable epochs 6 of"),
        ("bad", {"sel": 1}, [("EEG C4", None, None, "bad", "")], "Bad channels 1 of 3"),
        ("stage", {"a": 60, "b": 90, "stage": "W"}, [("", 60, 30, "stage", "W")], "3 min 30 s"),
        ("exclude", {}, [("", None, None, "exclude", "")], "Excluded by a person"),
    ],
)
def test_a_decision_is_on_disk_and_in_the_totals_at_once_and_can_be_undone(
    client, study, what, fields, rows, shown
):
    def totals(own):
        return text_of(re.search("(?s)<header.*?</header>", own.page())[0])

    before, samples = totals(client), (study / "a.edf").read_bytes()
    answer = client.do(what, **fields).json
    assert client.rows == rows
    assert shown in totals(client) == totals(Client(study)) != before
    client.http.post(client.nights["a.edf"], data=answer["undo"])
    assert (client.rows, totals(client)) == ([], before)
    assert (study / "a.edf").read_bytes() == samples


def test_rejecting_an_accepted_mark_leaves_nothing_of_it(client, study):
    client.do("accept", **FLAT)
    assert 'name="accepted"' in client.page(t=200, sel=1, kind="grounded", a=200, b=230)
    client.do("reject", **FLAT, accepted=1)
    assert not mne_sleepqc.check(study / "a.edf")["EEG C4"].spans("grounded", "manual").size


@pytest.mark.parametrize(
    "fields",
    [
        {"do": "add", "a": 400, "b": 500},
        {"do": "add", "a": "nan", "b": 5},
        {"do": "add", "a": 1, "b": 5, "sel": 3},
        {"do": "bad"},
        {"do": "stage", "a": 0, "b": 30, "stage": "=1+1"},
        {"do": "delete"},
        {},
    ],
)
def test_an_action_that_means_nothing_writes_nothing(client, fields):
    response = client.http.post(client.nights["a.edf"], data=fields)
    assert (response.status_code, client.rows) == (400, [])
    assert response.json["error"]


def test_two_servers_at_once_lose_no_decision_and_undo_only_their_own(study):
    clients = Client(study), Client(study)
    with ThreadPoolExecutor(2) as threads:
        answers = list(threads.map(lambda n: clients[n % 2].do("add", a=n, b=n + 0.5), range(8)))
    clients[0].http.post(clients[0].nights["a.edf"], data=answers[2].json["undo"])
    assert sorted(row[1] for row in clients[1].rows) == [0, 1, 3, 4, 5, 6, 7]


def test_a_table_that_was_spoilt_by_hand_is_named_and_never_overwritten(client):
    client.do("exclude")
    spoilt = client.review.decisions.read_text().replace("exclude", "exclud")
    client.review.decisions.write_text(spoilt)
    assert "line 2" in client.do("include").json["error"]
    assert "line 2" in text_of(client.page(""))
    assert client.review.decisions.read_text() == spoilt


def test_a_table_that_is_spoilt_while_a_night_is_checked_does_not_fail_that_night(client):
    review = client.review
    submit = review._worker.submit

    def spoil_and_submit(call):
        review.decisions.write_text(f"{HEADINGS}a.edf\t\t\t\texclud\t\n")
        return submit(call)

    review._worker.submit = spoil_and_submit
    with review:
        client.settle(lambda: review.notices.get("decisions"))
        assert not any(survey.result.error for survey in review.surveys.values())


def test_progress_that_was_stored_in_version_1_still_counts(client, study):
    shutil.copy(Path(__file__).with_name("seen-version-1.json"), study / SEEN)
    client.page()
    assert "Reviewed: 1 of" in text_of(client.page("queue"))
    assert "Flat on EEG C4" not in client.page("queue")


@pytest.mark.parametrize(
    "text", ["", '{"seen": ["a', "[]", "{}", '{"seen": 3}', '{"format_version": 2, "seen": []}']
)
def test_damaged_progress_stops_nothing_and_is_kept_aside(client, study, text):
    (study / SEEN).write_text(text)
    assert "No decision is lost" in client.page("")
    assert client.do("leave", item="grounded-1-200.00").status_code == 200
    assert "Reviewed: 1 of" in text_of(client.page(""))
    assert "No decision is lost" not in client.page("")
    assert (study / f"{SEEN}.bak").read_text() == text


def test_a_read_only_source_is_told_of_before_any_work_is_lost(study, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: path != study)  # Root may write anywhere.
    assert "--decisions" in text_of(Client(study).page())
    assert "read-only" not in text_of(Client(study, tmp_path / "new" / "mine.tsv").page())


def test_decisions_on_a_night_of_two_files_go_to_each_on_its_own_time(tmp_path):
    day = edfio.Recording(startdate=datetime.date(2011, 3, 17))
    for part, minute in (1, 0), (2, 7):
        signal = edf_signal(background(seed=part), "EEG C3")
        start = datetime.time(23, minute)
        write(tmp_path / f"a_part{part}.edf", signal, starttime=start, recording=day)
    client = Client(tmp_path)
    [name] = client.nights
    undo = client.do("add", name, sel=0, a=290, b=320).json["undo"]
    client.do("stage", name, a=330, b=360, stage="REM")
    marks = [("EEG C3", 290, 10, "bad", ""), ("EEG C3", 0, 20, "bad", "")]
    assert client.rows == [*marks, ("", 30, 30, "stage", "REM")]
    page = text_of(client.page(name, go="23:07:30"))
    assert "Epoch 12: REM by a person" in page
    assert "Marked 30 s on EEG C3 at 23:04:50" in page
    second = mne_sleepqc.check(tmp_path / "a_part2.edf")
    assert second["EEG C3"].spans("manual").tolist() == [[0, 20]]
    client.http.post(client.nights[name], data=undo)
    assert client.rows == [("", 30, 30, "stage", "REM")]


def test_in_a_bids_dataset_decisions_go_to_its_code_folder(study, tmp_path):
    root = tmp_path / "bids"
    (root / "sub-1" / "eeg").mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "A", "BIDSVersion": "1.9.0"}')
    for old, new in ("a.edf", "eeg.edf"), ("a_events.tsv", "events.tsv"):
        night = shutil.copy(study / old, root / "sub-1" / "eeg" / f"sub-1_task-sleep_{new}")
    client = Client(root)
    [name] = client.nights
    assert "Epoch 1: W by the expert" in text_of(client.page(name))
    client.do("bad", name, sel=1)
    assert table_of(root / "code" / "sleepqc-decisions.tsv") == [("EEG C4", None, None, "bad", "")]
    assert mne_sleepqc.check(night.with_name("sub-1_task-sleep_eeg.edf")).bad_channels == (
        "EEG C4",
    )


def test_a_named_table_is_made_by_the_first_decision(study, tmp_path):
    client = Client(study, tmp_path / "new" / "mine.tsv")
    client.do("bad", sel=0)
    report = mne_sleepqc.check(study / "a.edf", decisions=tmp_path / "new" / "mine.tsv")
    assert report.bad_channels == ("EEG C3",)
    assert not mne_sleepqc.check(study / "a.edf").bad_channels


def test_only_a_few_nights_stay_in_memory(tmp_path):
    for number in range(MAX_OPEN_NIGHTS + 2):
        write(tmp_path / f"{'abcdefg'[number]}.edf", edf_signal(background(40, seed=number)))
    client = Client(tmp_path)
    assert all("1 trace" in client.page(name) for name in client.nights)
    assert len(client.review._open) == MAX_OPEN_NIGHTS < len(client.nights)


def test_an_audit_is_found_and_its_plan_is_the_one_that_is_edited(study, tmp_path):
    (study / "unreadable.edf").write_text("no recording")
    shutil.copy(study / "b.edf", study / "c.edf")
    mne_sleepqc.audit(study, output=tmp_path / "audit", pages=False)
    client = Client(study)
    assert "The same night twice" in client.page("")  # Before any work of its own.
    with client.review:
        client.settle()
        names = re.findall(r'scope="row"><a [^>]*>([^<]*)', client.page(""))
        assert names[0] == "unreadable.edf"
        assert re.findall(r"\w+\.edf</a>", client.page("", find="TWICE")) == ["c.edf</a>"]

        links = dict(re.findall(r'<a href="([^"]*)">([^<]*)', client.page("queue")))
        [twice] = [html.unescape(link) for link, title in links.items() if "twice" in title]
        page = client.http.get(twice, follow_redirects=True).text
        assert {"This file", "The other"} <= labels(drawing(page, "Signal")).keys()

        item = next(link for link in links if client.nights["b.edf"] in link and "unit-" in link)
        item = item.partition("item=")[2]
        undo = client.do("repair", "b.edf", item=item).json["undo"]
        accepted = [row for row in read_plan(tmp_path / "audit" / "plan.tsv") if row.apply]
        assert (accepted[0].recording, accepted[0].action) == ("b.edf", "correct-unit")
        assert f"{client.nights['b.edf']}?item={item}" not in client.page("queue")
        client.http.post(client.nights["b.edf"], data=undo)
        assert not any(row.apply for row in read_plan(tmp_path / "audit" / "plan.tsv"))
        assert f"{client.nights['b.edf']}?item={item}" in client.page("queue")

        rows = HEADINGS + "a.edf\t\t\t\texclude\t\ngone.edf\t\t\t\texclude\t\n"
        client.review.decisions.write_text(rows)
        client.settle(lambda: "fits no night" in client.page(""))
        assert "a.edf</a>" in client.page("", state="excluded")


def test_the_queue_leads_with_the_costliest_mark_and_counts_what_was_decided(client):
    client.page()
    queue = text_of(client.page("queue"))
    assert re.search(r"Reviewed: 0 of \d+ .*? Flat on EEG C4 at 00:01:20 It costs 30 s", queue)
    assert "The stager gives N2 a probability of" in queue
    client.do("accept", **FLAT)
    assert "Reviewed: 1 of" in text_of(client.page("queue"))
    assert "Flat on EEG C4" not in client.page("queue")


def test_the_upright_example_falls_steeply_into_a_sharp_trough_whatever_the_gain(study):
    lead = mne_sleepqc.check(study / "a.edf")["EEG C3"]
    for gain in 0.1, -0.1:
        wave = gain * upright_slow_waves(replace(lead, gain=gain), (0, 30), 100).codes[0]
        assert max(skew(wave), skew(np.diff(wave))) < -0.3


def test_an_inverted_lead_is_shown_in_deep_sleep_beside_the_example(tmp_path):
    stages = ["W"] * 4 + ["N2"] * 8 + ["N3"] * 8
    mne_sleepqc.simulate_night(stages=stages, faults=False).to_edf(tmp_path / "a.edf")
    mne_sleepqc.Hypnogram(stages).to_bids(tmp_path / "a_events.tsv")
    client = Client(tmp_path)
    words = "polarity-inverted", "fault", "It leans.", "Turn it."
    findings = [AuditFinding(tmp_path, "EEG C4-M1", *words, 1, "", onset=0)]
    client.review._findings = {"a.edf": findings}
    page = client.page(item=next(finding_items(findings)).key)
    assert re.search(r"Epoch \d+: N3", text_of(page))
    assert {"EEG C4-M1", "Upright example"} <= labels(drawing(page, "1 trace")).keys()


def test_each_repair_that_one_key_accepts_is_listed_and_has_its_trace(tmp_path):
    names = [f"EEG {n}" for n in range(6)]
    path = tmp_path / "a.edf"
    write(path, *(edf_signal(np.round(background(seed=n)), names[n], gain=125) for n in range(6)))
    findings = mne_sleepqc.audit(tmp_path, pages=False).verdicts["a.edf"].findings
    findings = [finding for finding in findings if finding.code.startswith("unit-")]
    client = Client(tmp_path)
    client.review._findings = {"a.edf": findings}
    page = client.page(item=next(finding_items(findings)).key)
    assert set(names) <= labels(drawing(page, "6 traces")).keys()
    assert all(f"correct unit {name}" in page for name in names)
    assert "Accept it for 6 channels" in page


def test_what_cannot_be_reviewed_is_told_at_once(tmp_path, capsys):
    assert main(["review", str(tmp_path / "absent")]) == 1
    assert main(["review", str(tmp_path), "--no-browser"]) == 1
    errors = capsys.readouterr().err
    assert "does not exist" in errors
    assert "holds no recording" in errors
