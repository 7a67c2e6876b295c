import json
from collections import Counter
from datetime import UTC, date, datetime, time

import edfio
import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mne_sleepqc import FormatError, Hypnogram, read_hypnogram
from mne_sleepqc.scoring.readers.labels import parse_mapping
from mne_sleepqc.scoring.stages import LABELS

NIGHT = Hypnogram(["W", "W", "N1", "N2", "N3", "REM"])
TABLE = "onset\tduration\ttrial_type\n" + "".join(
    f"{30 * i}\t30\t{stage}\n" for i, stage in enumerate(NIGHT.stages)
)
PROFUSION = (
    "<CMPStudyConfig><EpochLength>30</EpochLength><SleepStages>"
    + "".join(f"<SleepStage>{code}</SleepStage>" for code in "001245")
    + "</SleepStages></CMPStudyConfig>"
)


def nsrr(*events):
    return (
        '<?xml version="1.0" encoding="UTF-8"?><PSGAnnotation><ScoredEvents><ScoredEvent>'
        "<EventType/><EventConcept>Recording Start Time</EventConcept><Start>0</Start>"
        "<Duration>180</Duration><ClockTime>00.00.00 22.15.00</ClockTime></ScoredEvent>"
        + "".join(
            f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{concept}</EventConcept>"
            f"<Start>{start}</Start><Duration>{duration}</Duration></ScoredEvent>"
            for kind, concept, start, duration in events
        )
        + "</ScoredEvents></PSGAnnotation>"
    )


NSRR = nsrr(
    ("Respiratory|Respiratory", "SpO2 artifact|SpO2 artifact", 180, 30),
    ("Stages|Stages", "Wake|0", 0.0, 60.0),
    ("Stages|Stages", "Stage 1 sleep|1", 60, 30),
    ("Stages|Stages", "Stage 2 sleep|2", 90, 30),
    ("Stages|Stages", "Stage 4 sleep|4", 120, 30),
    ("Stages|Stages", "REM sleep|5", 150, 30),
)
FORMS = {
    "bids": TABLE,
    "semicolons and decimal commas": TABLE.replace("\t30\t", "\t30,0\t").replace("\t", ";"),
    "quoted": '"' + TABLE.strip().replace("\t", '","').replace("\n", '"\n"') + '"',
    "spaces": TABLE.replace("\t", "  "),
    "lower case": TABLE.lower(),
    "upper case": TABLE.upper(),
    "title, empty rows and footer": "Lab X\nNight\t2\n\n\t\t\n" + TABLE + "\t\t\nEnd of report\n",
    "no header": TABLE.split("\n", 1)[1],
    "zero durations": TABLE.replace("\t30\t", "\t0\t"),
    "absent durations": TABLE.replace("\t30\t", "\tn/a\t"),
    "among events": TABLE + "33.4\t0\tLights off\n95\t3\tArtifact\n120\t30\tArousal\n",
    "list": "Wake\nwake\n\nStage 1\nS2\nNREM4\nR\n",
    "list under a header": "Sleep stage\nW\nW\nN1\nN2\nN3\nREM",
    "one row": "W,W,N1,N2,N3,REM",
    "R&K characters": "W\nW\n1\n2\n4\nR\n",
    "string": "night\tstages\nfirst\tWW123R\n",
    "changes": "+0.0\tSleep stage W\n+7.5\tLights off\n+60\tSleep stage\u00a01\n"
    "+90\tSleep stage 2\n+120\tSleep stage 3\n+150\tSleep stage R\n",
    "start and end": "start,end,stage\n0,60,W\n60,90,N1\n90,120,N2\n120,150,N3\n150,180,R\n",
    "bare start and end": "0,60,W\n60,90,N1\n90,120,N2\n120,150,N3\n150,180,R\n",
    "durations only": "stage,duration\nW,60\nN1,30\nN2,30\nN3,30\nR,30\n",
    "milliseconds": "Onset (ms),Stage\n0,W\n60000,N1\n90000,N2\n120000,N3\n150000,R\n",
    "epoch numbers": "Epoch,Position,Stage\n1,R,W\n2,R,W\n3,R,N1\n4,R,N2\n5,R,N3\n6,L,R\n",
    "bare epoch numbers": "0,W\n1,W\n2,N1\n3,N2\n4,N3\n5,R\n",
    "clock over midnight": "Signal ID: Profile\nRate: 30 s\n\n23:59:00,000; Wake\n"
    "23:59:30,000; Wake\n00:00:00,000; N1\n00:00:30,000; N2\n00:01:00,000; N3\n00:01:30,000; REM\n",
    "twelve-hour clock": "Time\tEvent\tDuration[s]\n1/2/20 11:59:00 PM\tSLEEP-S0\t60\n"
    "1/3/20 12:00:00 AM\tSLEEP-S1\t30\n1/3/20 12:00:30 AM\tSLEEP-S2\t30\n"
    "1/3/20 12:01:00 AM\tSLEEP-S4\t30\n1/3/20 12:01:30 AM\tSLEEP-REM\t30\n",
    "title longer than the table": "Export\nof\none\nshort\nnap\nin\nLab X\n" + TABLE,
    "list under a variable's name": '"x"\nW\nW\nN1\nN2\nN3\nREM',
    "stage of each event": "Sleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]\n"
    "W\t22.00.00\tSLEEP-S0\t60\nS1\t22.01.00\tSLEEP-S1\t30\nS1\t22.01.20\tMCAP-A3\t34\n"
    "S2\t22.01.30\tSLEEP-S2\t30\nS4\t22.02.00\tSLEEP-S4\t30\nR\t22.02.30\tSLEEP-REM\t30\n",
    "end of summer time": "start,stage\n2024-10-27T02:59:00+02:00,W\n2024-10-27T02:00:00+01:00,N1\n"
    "2024-10-27T02:00:30+01:00,N2\n2024-10-27T02:01:00+01:00,N3\n2024-10-27T01:01:30Z,R\n",
    "nsrr with ontology names": nsrr(
        ("Stages|Stages", "Beginning of analysis period|ANALYSIS-START", 0, 0),
        ("", "SDO:WakeState", 0, 60),
        ("", "SDO:NonRapidEyeMovementSleep-N1", 60, 30),
        ("", "SRO:Stage2Sleep", 90, 30),
        ("", "SRO:Stage34Sleep", 120, 30),
        ("", "SDO:RapidEyeMovementSleep", 150, 30),
    ),
    "profusion": PROFUSION,
    "nsrr": NSRR,
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "scoring é.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_hypnogram(path, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_night(read, form):
    assert read(FORMS[form]) == NIGHT


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_newlines_change_nothing(read, encoding, newline):
    for text in (f"Schlaflabor Süd\n{TABLE}", NSRR):
        assert read(text.replace("\n", newline).encode(encoding)) == NIGHT


@pytest.mark.parametrize("suffix", [".txt", ".csv"])
def test_annotations_that_mne_saved_are_read(tmp_path, suffix):
    NIGHT.to_annotations().save(tmp_path / f"night{suffix}")
    assert read_hypnogram(tmp_path / f"night{suffix}") == NIGHT


def timed(header, *steps):
    """Return the night with a column for each step, and then the stage."""
    rows = (
        ",".join([*(str(i * step) for step in steps), stage])
        for i, stage in enumerate(NIGHT.stages)
    )
    return "\n".join([f"{header},stage" if header else "", *rows])


@pytest.mark.parametrize(
    ("header", "steps"),
    [
        ("ms", [30000]),
        ("Time/ms", [30000]),
        ("onset_milliseconds", [30000]),
        ("minutes", [0.5]),
        ("Time in mins", [0.5]),
        ("index", [1]),
        ("Epoch (30 s)", [1]),
        ("Epoch (0.5 min)", [1]),
        ("Zeit", [30]),
        ("sample,onset", [3840, 30]),
        ("sample,Zeit", [3840, 30]),
        ("Zeit,sample", [30, 3840]),
        ("index,sample", [1, 3840]),
        ("Onset (samples),Time", [3840, 30]),
        ("Onset (samples),Epoch", [3840, 1]),
    ],
)
def test_times_are_read_in_the_unit_that_the_table_gives(read, header, steps):
    assert read(timed(header, *steps)) == NIGHT


@pytest.mark.parametrize(
    ("header", "step", "cause"),
    [
        ("sample", 3840, "counts samples"),
        ("sample", 1, "counts samples"),
        ("onset_sample", 30, "counts samples"),
        ("Time [h]", 0.008, "counts hours"),
        ("index", 3840, "no unit"),
        ("StartSample", 3000, "no unit"),
        ("Minuten", 2.5, "no unit"),
        ("time", 30000, "no unit"),
        ("time", 0.5, "no unit"),
        ("onset", 3840, "no unit"),
        ("", 3840, "no unit"),
    ],
)
def test_times_of_no_known_unit_are_refused(read, header, step, cause):
    with pytest.raises(FormatError, match=rf"scoring é\.txt.*{cause}.*'onset \(s\)'"):
        read(timed(header, step))


@pytest.mark.parametrize(
    "text",
    [
        "stage,duration_samples\nW,7680\nN1,3840\n",
        "time,stage\n0,W\n76800,N1\n230400,N2\n",
        "1,W\n2,W\n3,N1\n5,N2\n",
    ],
)
def test_runs_changes_and_numbers_with_gaps_need_a_unit_too(read, text):
    with pytest.raises(FormatError, match="header that says so"):
        read(text)


def test_long_steps_are_seconds_where_the_table_says_or_shows_so(read):
    assert read(timed("onset (s)", 3840)).onsets[-1] == 19200
    assert len(read("onset,duration,stage\n0,900,W\n900,900,W\n")) == 60
    assert len(read("time,stage\n0,W\n1800,N2\n5400,REM\n")) == 181
    assert len(read("0,30,W\n1800,30,W\n")) == 61


@pytest.mark.parametrize("end", ["end (s),stage\n0,60,W\n1,90,N1", "end,stage\n0,1,W\n1,1.5,N1"])
def test_an_end_has_its_own_unit_or_else_that_of_the_start(read, end):
    assert read(f"start (min),{end}").stages == ("W", "W", "N1")


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({"mapping": "0=W,1=REM"}, "a dict"),
        ({"mapping": ["W", "REM"]}, "a dict"),
        ({"epoch_duration": "30"}, "number of seconds"),
    ],
)
def test_an_option_of_another_type_is_told_what_to_be(read, options, wanted):
    with pytest.raises(TypeError, match=wanted):
        read(TABLE, **options)


def test_objects_and_paths_are_not_taken_for_one_another():
    with pytest.raises(TypeError, match=r"path of a scoring file.*annotations\.save"):
        read_hypnogram(NIGHT.to_annotations())
    with pytest.raises(TypeError, match=r"MNE Raw.*read_raw"):
        NIGHT.to_annotations("night.edf")


def test_a_scoring_file_can_be_compared_with(tmp_path):
    path = NIGHT.to_bids(tmp_path / "night.tsv")
    assert Hypnogram(["W"] * 6).compare(path).accuracy == pytest.approx(2 / 6)


@pytest.mark.parametrize("epoch", [30, 20])
def test_the_events_that_yasa_saved_are_read(tmp_path, epoch):
    pytest.importorskip("yasa")
    night = Hypnogram([*NIGHT.stages, "ART", "UNS", "W"], epoch_duration=epoch)
    night.to_yasa().as_events().to_csv(tmp_path / "scoring.csv")
    assert read_hypnogram(tmp_path / "scoring.csv") == night


def test_an_unknown_label_in_a_short_table_of_epochs_does_not_inherit_a_stage(read):
    stages = ["W", "N1", "N2", "Traumschlaf", "W"]
    with pytest.raises(FormatError, match="traumschlaf"):
        read("time,stage\n" + "".join(f"{30 * i},{stage}\n" for i, stage in enumerate(stages)))


def test_a_start_time_in_the_title_is_kept(read, tmp_path):
    assert read("Start time: 22:15:00\nW\nN1\n").start.time() == time(22, 15)
    start = datetime(2024, 3, 1, 22, 15)
    mne.Annotations([30], [30], ["W"], orig_time=start.replace(tzinfo=UTC)).save(tmp_path / "a.txt")
    hypnogram = read_hypnogram(tmp_path / "a.txt")
    assert (hypnogram.start, hypnogram.onsets.tolist()) == (start, [30])


def test_elapsed_time_is_no_time_of_day(read):
    hypnogram = read("Elapsed time,Stage\n00:10:00,W\n00:10:30,N1\n")
    assert (hypnogram.start, hypnogram.onsets.tolist()) == (None, [600, 630])


def test_codes_that_numpy_saved_are_read(tmp_path):
    np.savetxt(tmp_path / "codes.txt", [0, 2, -1])
    hypnogram = read_hypnogram(tmp_path / "codes.txt", mapping={0: "W", 2: "N2", -1: "ART"})
    assert hypnogram.stages == ("W", "N2", "ART")


def test_a_sidecar_counts_whatever_its_code_page_and_letter_case(read, tmp_path):
    sidecar = '{"staging": {"Description": "Süd", "Levels": {"7": "Wake"}}}'
    (tmp_path / "scoring é.json").write_bytes(sidecar.encode("cp1252"))
    assert read("Onset\tStaging\n0\t7\n").stages == ("W",)


def test_movement_is_art_and_time_that_nobody_scored_is_uns(read):
    hypnogram = read("60,30,Sleep stage 2\n90,30,Movement time\n180,30,W\n210,30,Sleep stage ?\n")
    assert hypnogram == Hypnogram(["N2", "ART", "UNS", "UNS", "W", "UNS"], range(60, 240, 30))


def test_scattered_epochs_do_not_stretch_to_the_next(read):
    assert read("0\tW\n90\tW\n180\tW\n").stages == ("W", "UNS", "UNS") * 2 + ("W",)


def test_onsets_that_were_snapped_to_samples_keep_their_epochs(read):
    assert read("0,29.996,W\n30.004,29.996,N1\n59.996,30,N2\n") == Hypnogram(["W", "N1", "N2"])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0,40,W\n40,20,N1\n", {}),
        ("0,W\n20,W\n40,N1\n", {}),
        ("W\nW\nN1\n", {"epoch_duration": 20}),
        ("Epoch length: 20 s\nW\nW\nN1\n", {}),
    ],
)
def test_epochs_of_twenty_seconds_are_kept(read, text, options):
    assert read(text, **options) == Hypnogram(["W", "W", "N1"], epoch_duration=20)


def test_integers_are_read_only_with_a_mapping(read):
    with pytest.raises(FormatError, match=r"scoring é\.txt.*'0', '4'.*mapping"):
        read("0\n4\n")
    assert read("0\n4.0\n", mapping={0: "W", 4: "R"}).stages == ("W", "REM")
    assert read("0\n4\n", mapping=parse_mapping("0=wake, 4=n2")).stages == ("W", "N2")
    with pytest.raises(FormatError, match="'8'"):
        read("0\n8\n", mapping={0: "W"})
    with pytest.raises(ValueError, match="gives 'N5'"):
        read("0\n", mapping={0: "N5"})


def test_levels_are_inherited_from_the_top_of_a_dataset_and_a_mapping_overrules_them(tmp_path):
    events = tmp_path / "sub-1" / "ses-a" / "eeg" / "sub-1_ses-a_task-sleep_events.tsv"
    events.parent.mkdir(parents=True)
    events.write_text("onset\tduration\tvalue\n0\t30\t1\n30\t30\t4\n")
    levels = {"1": {"Description": "Wake"}, "4": "Stage N2 (light sleep)"}
    (tmp_path / "task-sleep_events.json").write_text(json.dumps({"value": {"Levels": levels}}))
    (tmp_path / "task-rest_events.json").write_text("not applicable")
    assert read_hypnogram(events).stages == ("W", "N2")
    assert read_hypnogram(events, mapping={4: "REM"}).stages == ("W", "REM")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (b"PK\x03\x04\0\0\0\x08", "not text"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("onset\tduration\ttrial_type\n", "no table"),
        ("onset\tduration\ttrial_type\n3\t1\tbutton\n", "no sleep stages"),
        ("W\n1\n4\n", "'1', '4'"),
        ("W\nN5\nN2\n", "'n5'"),
        ("L\nL\nW\nN2\n", "'l'"),
        ("0,W\n30,W\n60,N1\n90,N2\n120,Nx2\n150,N3\n180,N2\n210,R\n240,W\n270,N1\n300,W", "'nx2'"),
        (TABLE.replace("REM", "paradoxal"), "'paradoxal'"),
        ("0,W\n60,léger\n90,W\n150,léger\n240,N3\n300,léger\n", "'léger'"),
        (TABLE.replace("\n60", "\nsixty"), "line 4 has 'sixty'"),
        (TABLE.replace("\n0", "\n#REF!"), "line 2"),
        ("0\tW\n990\tN1\n1,020\tN2\n", "thousands"),
        (TABLE + "30\t30\tN2\n", "both W and N2 at 30 s"),
        ("onset,first,second\n0,W,W\n30,N1,N2\n", "'first', 'second'"),
        ("a\tWW123R\nb\tWWW12R\n", "2 nights"),
        ("0,1e12,W\n", "limit is 500,000"),
        ("0,30,W\n1e14,30,W\n", "limit is 500,000"),
        (PROFUSION[:-9], "XML is broken"),
        (PROFUSION.replace(">5<", ">7<"), "'7'"),
        ('<!DOCTYPE a [<!ENTITY w "0">]>' + PROFUSION.replace(">0<", ">&w;<"), "DOCTYPE"),
    ],
)
def test_a_file_without_one_clear_reading_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(FormatError, match=rf"scoring é\.txt.*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("piece", "count", "limit"),
    [(b"W\n", 2**24 + 1, "32 MiB"), (b"W\r", 10**6 + 1, "lines"), (b"W,", 10**6, "characters")],
)
def test_text_beyond_a_limit_is_refused(read, piece, count, limit):
    with pytest.raises(FormatError, match=f"limit of .*{limit}"):
        read(piece * count)


def test_a_column_is_chosen_by_name_in_any_case(read):
    text = "onset,first,second\n0,W,W\n30,N1,N2\n"
    assert read(text, column="Second").stages == ("W", "N2")
    with pytest.raises(FormatError, match=r"no column 'third'.*'first'"):
        read(text, column="third")


def write_edf(path, start, annotations=(), seconds=0):
    noise = np.random.default_rng(0).normal(size=10 * seconds)
    edfio.Edf(
        [edfio.EdfSignal(noise, 10, label="C3")] if seconds else [],
        recording=edfio.Recording(startdate=date(2020, 1, 1)),
        starttime=start,
        annotations=[edfio.EdfAnnotation(*annotation) for annotation in annotations],
    ).write(path)
    return path


def test_edf_and_xml_scorings_are_aligned_to_a_recording_that_began_earlier(tmp_path, read):
    recording = write_edf(tmp_path / "psg.edf", time(22, 14), seconds=150)
    spans = [(0, 60, "Sleep stage W"), (60, 3000, "Sleep stage 1")]
    scoring = write_edf(tmp_path / "scoring.edf", time(22, 15), spans)
    expected = Hypnogram(["W", "W", "N1"], [60, 90, 120])
    assert read_hypnogram(scoring).start == datetime(2020, 1, 1, 22, 15)
    assert read_hypnogram(scoring, recording=recording) == expected
    assert read(NSRR, recording=mne.io.read_raw_edf(recording)) == expected
    assert read_hypnogram(scoring, recording=recording, ignore_start=True).onsets[0] == 0


def test_a_list_that_lasts_far_longer_than_its_recording_gives_a_warning(tmp_path, read):
    recording = write_edf(tmp_path / "psg.edf", time(22, 14), seconds=150)
    with pytest.warns(RuntimeWarning, match="lasts 15 min and psg.edf only 2 min"):
        read("W\nN1\nN2\n" * 10, recording=recording)


def test_epochs_in_the_gap_of_a_discontinuous_file_are_left_out(tmp_path, read):
    path = write_edf(tmp_path / "psg.edf", time(22, 15), [(0, None, "x" * 9)], seconds=120)
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(119, 59, -1):  # The second minute was recorded a minute later.
        old, new = (b"+%d\x14\x14\0" % onset for onset in (second, second + 60))
        content = content.replace(old.ljust(len(new), b"\0"), new, 1)
    path.write_bytes(content)
    assert read(NSRR, recording=path) == Hypnogram(["W", "W", "N3", "REM"])


@pytest.mark.parametrize("name", ["sleep-edf-sc4001", "sleep-edf-sc4291", "hmc-sn001"])
def test_real_edf_scorings_hold_the_stages_that_mne_reads(shared, name):
    path = shared / "hypnograms" / f"{name}.edf"
    labels = dict(zip("W1234R?", ["W", "N1", "N2", "N3", "N3", "REM", "UNS"], strict=True))
    expected = [
        labels[event["description"][-1]]
        for event in mne.read_annotations(path)
        if event["description"].startswith("Sleep stage")
        for _ in range(round(event["duration"] / 30))
    ]
    assert read_hypnogram(path) == Hypnogram(expected)


def test_two_real_forms_of_one_night_agree(shared):
    ucd = {0: "W", 1: "REM", 2: "N1", 3: "N2", 4: "N3", 5: "N3"}
    codes = read_hypnogram(shared / "hypnograms" / "ucddb018.txt", mapping=ucd)
    assert codes == read_hypnogram(shared / "nights" / "ucddb018_events.tsv")
    boas = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "REM", 8: "UNS"}
    events = shared / "bids/boas/sub-1/eeg/sub-1_task-Sleep_acq-psg_events.tsv"
    string = read_hypnogram(shared / "hypnograms" / "boas-all-nights.tsv", night="sub-1")
    assert string == read_hypnogram(events, column="stage_hum", mapping=boas)


def test_real_levels_and_a_real_list_of_changes_are_read(shared):
    surrey = Counter(read_hypnogram(shared / "hypnograms" / "surrey_events.tsv").stages)
    assert surrey == {"W": 683, "REM": 99, "N1": 110, "N2": 402, "N3": 142, "ART": 1}
    export = read_hypnogram(shared / "hypnograms" / "sleep-edf-st7011-export.txt")
    assert export.stages_at([1559, 1560, 2400, 31500]) == ("W", "N1", "N3", "W")
    assert len(export) == 31500 / 30 + 1


SCRAPS = [*'\t;,|\n"#<>&:.-+ 0159WR?\0\ufeff٣²', "1e99", "nan", "99:99:99", "9999-12-31 23:59:59"]
SCRAPS += ["onset", "stage", "epoch", "end", "duration", "00:00:00", "0001-01-01 00:00:00"]
fuzz = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])


@st.composite
def damaged_forms(draw):
    text = draw(st.sampled_from(sorted(FORMS.values())))
    for _ in range(draw(st.integers(1, 5))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(st.sampled_from(SCRAPS)) + text[at + draw(st.integers(0, 9)) :]
    return text


@fuzz
@given(st.binary() | st.lists(st.sampled_from(SCRAPS)).map("".join) | damaged_forms())
def test_any_bytes_give_a_hypnogram_or_an_error_that_names_the_file(read, content):
    try:
        outcome = len(read(content)) > 0
    except FormatError as error:
        outcome = "scoring é.txt" in str(error)
    assert outcome


@settings(fuzz, max_examples=50)
@given(st.lists(st.sampled_from(LABELS), min_size=1), st.sampled_from([30, 20, 4, 60]))
def test_any_hypnogram_survives_its_own_table(tmp_path, stages, epoch):
    hypnogram = Hypnogram(stages, epoch_duration=epoch)
    assert read_hypnogram(hypnogram.to_bids(tmp_path / "night.tsv")) == hypnogram
