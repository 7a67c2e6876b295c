"""What a table states about time is used, or the file is refused with the option that mends it."""

import argparse
import json
from datetime import time

import mne
import pytest

from mne_sleepqc import FormatError, Hypnogram, read_hypnogram
from mne_sleepqc.cli.common import UsageError
from mne_sleepqc.cli.scoring_options import add_scoring_options, scoring_keywords

STAGES = ("W", "W", "N1", "N2", "N2", "N2", "N3", "REM", "REM", "W")
NIGHT = Hypnogram(STAGES)
BOUTS = [(0, 60, "W"), (60, 30, "N1"), (90, 90, "N2"), (180, 30, "N3"), (210, 60, "REM")]
BOUTS += [(270, 30, "W")]
CHANGES = "".join(f"{onset},{stage}\n" for onset, _, stage in BOUTS)
LIST = "\n".join(STAGES)


def clock(seconds, first=86280):
    seconds = (first + seconds) % 86400
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def bouts(header, line):
    return "\n".join([header, *(line(*bout) for bout in BOUTS)])


def epochs(header, line):
    return "\n".join([header, *(line(index, stage) for index, stage in enumerate(STAGES))])


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "scoring.txt").write_text(text, "utf-8")
        return read_hypnogram(tmp_path / "scoring.txt", **options)

    return read


TABLES = {
    "ends only": bouts("stage,end_time", lambda o, d, s: f"{s},{o + d}"),
    "bare lengths": bouts("", lambda o, d, s: f"{s},{d}"),
    "bare onsets and lengths": bouts("", lambda o, d, s: f"{s},{o},{d}"),
    "bare onsets and ends": bouts("", lambda o, d, s: f"{s},{o},{o + d}"),
    "counts of epochs": bouts("stage,n_epochs", lambda o, d, s: f"{s},{d // 30}"),
    "changes by epoch": bouts("epoch,stage", lambda o, d, s: f"{o // 30 + 1},{s}"),
    "epoch and seconds": bouts("epoch,duration,stage", lambda o, d, s: f"{o // 30},{d},{s}"),
    "first and last epoch": bouts(
        "start_epoch,end_epoch,stage", lambda o, d, s: f"{o // 30 + 1},{(o + d) // 30},{s}"
    ),
    "durations in minutes": bouts("start,duration,stage", lambda o, d, s: f"{o},{d / 60},{s}"),
    "timedeltas": bouts(
        "start,duration,state", lambda o, d, s: f"{clock(o)},0 days {clock(d, 0)},{s}"
    ),
    "last seconds": epochs("start,end,stage", lambda i, s: f"{30 * i},{30 * i + 29},{s}"),
    "minutes beside epochs": epochs(
        "Epoch,Time,Stage", lambda i, s: f"{i},{clock(30 * i)[:5]},{s}"
    ),
    "spreadsheet days": epochs("time,stage", lambda i, s: f"{44000.999 + i / 2880:.10f},{s}"),
    "sorted by stage": "\n".join(
        f"{clock(30 * i)},{s}" for i, s in sorted(enumerate(STAGES), key=lambda row: row[1])
    ),
    "one date all night": epochs("time,stage", lambda i, s: f"2020-05-31 {clock(30 * i)},{s}"),
    "summer time": epochs(
        "epoch,time,stage", lambda i, s: f"{i},{clock(30 * i + 3600 * (i > 3), 7080)},{s}"
    ),
    "row names of R": epochs('"onset" "stage"', lambda i, s: f'"{i + 1}" {30 * i} "{s}"'),
    "index of pandas": epochs(",0", "{},{}".format),
    "spare measures": epochs("stage,pulse,load", lambda i, s: f"{s},{60 + i % 3},{i * i + 0.5}"),
    "spare words": epochs("epoch,time,end,stage", lambda i, s: f"{i},night,no,{s}"),
    "dotted clock": epochs("time,x", lambda i, s: f"{clock(30 * i)},{s}").replace(":", "."),
    "a short first row": "Stage,Confidence\nW\n" + "".join(f"{s},0.9\n" for s in STAGES[1:]),
    "a title on other things": "Sampling rate: 256\nEpochs: 10\nLights off: 22:10:00\n" + LIST,
    "events among changes": f"time,event\n0,Lights off\n{CHANGES}120,Arousal\n131.5,Coughs\n",
    "slow waves among changes": f"{CHANGES}104.2,slow wave\n",
    "slow waves among epochs": epochs(
        "onset,duration,stage", lambda i, s: f"{30 * i},30,{s}\n{30 * i + 4},0.9,slow wave"
    ),
    "eye movements among bouts": bouts("onset,duration,text", "{},{},{}".format) + "\n275,0.3,REM",
    "a note of two lines": epochs("onset,note,stage", lambda i, s: f'{30 * i},"a, b\nc",{s}'),
    "marks for ditto": epochs("onset,stage,note", lambda i, s: f'{30 * i},{s},"'),
    "bare lengths first": bouts("", lambda o, d, s: f"{d},{s}"),
    "bare minutes beside a clock": bouts("", lambda o, d, s: f"{clock(o)},{d / 60},{s}"),
    "bare end after two clocks": bouts(
        "", lambda o, d, s: f"{clock(o)},{clock(o)},{clock(o + d)},{s}"
    ),
    "epochs beside samples": bouts("epoch,t,stage", lambda o, d, s: f"{o // 30},{128 * o},{s}"),
    "dates beside elapsed time": epochs(
        "", lambda i, s: f"{clock(30 * i, 0)},{s},{4 + i // 5}/3/21"
    ),
    "slow wave as a stage": CHANGES.replace("N3", "Slow wave"),
}


@pytest.mark.parametrize("name", TABLES)
def test_every_table_gives_the_same_night(read, name):
    assert read(TABLES[name]) == NIGHT


@pytest.mark.parametrize(
    "text",
    [
        "Epoch length: 20.0 s\n" + LIST,
        "# scored in 20-s epochs\n" + LIST,
        "Epoch (sec)\t20\n" + LIST,
        "Duration: 00:03:20\n" + LIST,
        "Stage (20 s epochs)\n" + LIST,
        json.dumps({"epoch_length": 20, "stages": STAGES}),
        epochs("epoch,duration,stage", lambda i, s: f"{i + 1},20,{s}"),
        epochs("epoch,end,stage", lambda i, s: f"{i + 1},{20 * i + 20},{s}"),
        epochs("epoch,time,stage", lambda i, s: f"{i + 1},{clock(20 * i)[:5]},{s}"),
        epochs("epoch,end (ms),stage", lambda i, s: f"{i + 1},{20_000 * i + 20_000},{s}"),
        epochs("epoch,dur,stage", lambda i, s: f"{i + 1},0.333333,{s}"),
        epochs("epoch,timestamp,stage", lambda i, s: f"{i + 1},{1_600_000_000 + 20 * i},{s}"),
    ],
)
def test_an_epoch_length_counts_wherever_it_is_stated(read, text):
    assert read(text) == Hypnogram(STAGES, epoch_duration=20)


def test_rows_a_minute_apart_leave_no_holes(read):
    assert read(epochs("", lambda i, s: f"{60 * i},{s}")) == Hypnogram(STAGES, epoch_duration=60)
    assert read("0,W\n30,W\n60,N1\n", epoch_duration=10).stages == ("W",) * 6 + ("N1",) * 3


def test_a_stated_end_closes_the_last_change(read):
    hypnogram = read(f"Start: 23:58:00\nEnd time: 00:04:00\n{CHANGES}")
    assert (hypnogram.stages, hypnogram.start.time()) == ((*STAGES, "W", "W"), time(23, 58))


def test_a_clock_beside_the_seconds_gives_the_start(read):
    hypnogram = read("time,onset,stage\n23:00:30,30,W\n23:01:00,60,N1\n")
    assert (hypnogram.start.time(), hypnogram.onsets[0]) == (time(23), 30)


def test_a_start_without_seconds_is_used_with_a_warning(read):
    with pytest.warns(RuntimeWarning, match="only to the minute"):
        hypnogram = read(
            epochs("time,stage", lambda i, s: f"5/31/20 {clock(30 * i, 80010)[:5]},{s}")
        )
    assert (hypnogram, hypnogram.start.time()) == (NIGHT, time(22, 13, 30))


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("09:00:00,W\n23:00:00,N1\n23:00:30,N2\n", 14),
        ("09:00:00,W\n23:00:00,N1\n23:00:30,N2\n07:00:00,W\n23:30:00,N2\n", 14),
        ("31/05/2020 09:00:00,W\n01/06/2020 11:00:00,N1\n01/06/2020 11:00:30,N2\n", 26),
        ("5/31/20,09:00:00,W\n5/31/20,23:00:00,N1\n5/31/20,07:00:00,W\n", 14),
        ("5/31/20,09:00:00,W\n6/1/20,11:00:00,N1\n6/1/20,11:00:30,N2\n", 26),
    ],
)
def test_a_long_step_of_the_clock_runs_forward(read, text, hours):
    hypnogram = read(text)
    assert hypnogram.onsets[hypnogram.stages.index("N1")] == 3600 * hours
    assert hypnogram.start.time() == time(9)


TWO_SCORERS = epochs("onset,stage,rater", lambda i, s: f"{30 * i},{s},a\n{30 * i},W,b")
TWO_NIGHTS = "subject,stage\n" + "".join(f"{n},{s}\n" for n in (1, 2) for s in STAGES)


@pytest.mark.parametrize(
    ("text", "cause", "flags"),
    [
        (CHANGES.replace("180,N3", "180,Tief"), "'tief'", "--mapping tief=N3"),
        (CHANGES + "133,Wkae\n", "'wkae'", "--mapping wkae=skip"),
        (f"onset,stage\n{CHANGES}133,Dozing\n", "'dozing'", "--mapping dozing=skip"),
        ("Wkae\n" + LIST[2:], "'wkae'", "--mapping wkae=W"),
        (bouts("", lambda o, d, s: f"{s},{o + d}"), "start or its end", "--end-column 2"),
        (
            bouts("", lambda o, d, s: f"{s},{d // 30}"),
            "durations",
            "--duration-column 2 --time-unit epoch",
        ),
        (epochs("sample,stage", lambda i, s: f"{7680 * i},{s}"), "samples", "--time-unit 256Hz"),
        (epochs("Time [h],stage", lambda i, s: f"{i / 120:.5f},{s}"), "hours", "--time-unit h"),
        (bouts("time,stage", lambda o, d, s: f"{o / 60},{s}"), "no unit", "--time-unit min"),
        (
            bouts("time,stage", lambda o, d, s: f"{clock(o, 0)[3:]},{s}"),
            "minutes and seconds",
            "--time-unit mm:ss",
        ),
        (
            bouts("t,stage", lambda o, d, s: f"{1_600_000_000 + o},{s}"),
            "time zone",
            "--ignore-start",
        ),
        (bouts("", lambda o, d, s: f"{128 * o},{s}"), "no unit", "--time-unit 128Hz"),
        (bouts("", lambda o, d, s: f"{1000 * o},{clock(d, 0)},{s}"), "no unit", "--time-unit ms"),
        (TWO_SCORERS, r"2 scorers \('a', 'b'\)", "--scorer a"),
        (
            bouts("stage,event,onset,duration", "N2,{2},{0},{1}".format) + "\nN2,Arousal,95,4",
            "'stage', 'event'",
            "--column event",
        ),
        (TWO_NIGHTS, "2 nights", "--night 2"),
        ("Epoch length: 7680 samples\n" + LIST, "epoch length", "--epoch-duration 30"),
        (
            "Epoch length: 20 s\n" + epochs("", lambda i, s: f"{30 * i},{s}"),
            "every 30 s",
            "--epoch-duration 30",
        ),
        ("Start time: 25:61:00\n" + LIST, "start that is unclear", "--ignore-start"),
        ("First epoch: 12\n" + LIST, "offset", "--ignore-start"),
    ],
)
def test_a_refusal_names_the_cause_and_the_flag_that_mends_it(read, text, cause, flags):
    with pytest.raises(FormatError, match=f"{cause}.*{flags.split()[0]}"):
        read(text)
    assert read(text, **keywords_of(flags)) == NIGHT


def keywords_of(flags):
    add_scoring_options(parser := argparse.ArgumentParser())
    return scoring_keywords(parser.parse_args(flags.split()))


@pytest.mark.parametrize("flags", ["--mapping 0", "--time-unit days", "--scoring-format embla"])
def test_a_wrong_value_of_a_flag_is_wrong_usage(flags):
    with pytest.raises(UsageError, match=flags.split()[1]):
        keywords_of(flags)


def test_the_time_column_that_is_named_outranks_the_header(read):
    text = bouts("onset,corrected,stage", lambda o, d, s: f"{o + 600},{o},{s}")
    assert read(text, time_column="corrected") == NIGHT


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset\tduration\ttrial_type\n604.2\t0.9\tslow wave\n611.7\t0.9\tslow wave\n", "no sleep"),
        ("time,duration,stage\n10,15,N2\n97,11,N2\n213,17,REM\n400,23,N1\n", "in which each fell"),
        ('0,"W\n30,W\n60,N1"\n90,N2\n', "lines 1 and 3 may enclose one cell or several rows"),
        ("t,stage\n0,W\n1.5,N2\n6,W\n8.5,N2\n", "no unit"),
        (epochs("epoch,sample,stage", lambda i, s: f"{i},{2560 * i},{s}"), "do not fit epochs"),
        (bouts("", lambda o, d, s: f"{clock(o + d)},{d},{s}"), "start or its end"),
        ("0,W\n20,REM\n22,N3\n27,REM\n", "no unit"),
        ("12:59:00,W\n12:59:30,W\n01:00:00,N1\n", "AM or PM"),
        ("Duration: 600 s\n" + "W\nN2\n" * 500, "too short for its 1000 epochs"),
        ("W\nN2\n" * 250_001, "500,002 epochs, and the limit is 500,000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_table_that_has_no_sure_reading_is_refused(read, text, cause):
    with pytest.raises(FormatError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "levels",
    [
        {"stage_0": "Wake", "stage_2": "N2", "stage_3": "N3", "stage_4": "REM"},
        {"0": "Stage 0 (wake)", "2": "Stage 2 (N2)", "3": "Stage 3", "4": "Stage 4 (REM)"},
        {"A": "Awake", "L": "N2", "D": "N3", "R": "REM"},
        {"W": "Eyes open", "N2": "After wake", "N3": "Stage 3, stage 4", "REM": "Dreaming"},
    ],
)
def test_levels_outrank_what_a_code_seems_to_mean(read, tmp_path, levels):
    (tmp_path / "scoring.json").write_text(json.dumps({"stage": {"Levels": levels}}))
    assert read("stage\n" + "\n".join(levels)).stages == ("W", "N2", "N3", "REM")


def test_a_level_that_names_no_stage_is_not_guessed_from_its_code(read, tmp_path):
    (tmp_path / "scoring.json").write_text('{"stage": {"Levels": {"A": "Active sleep"}}}')
    with pytest.raises(FormatError, match="'a'"):
        read("stage\nW\nA\n")


def test_a_level_that_is_described_as_an_event_is_skipped(read, tmp_path):
    (tmp_path / "scoring.json").write_text('{"value": {"Levels": {"1": "An event, as named"}}}')
    assert read("onset,duration,value\n0,30,W\n30,30,1\n").stages == ("W",)


@pytest.mark.parametrize(("tmin", "first"), [(90, 90), (100, 120)])
def test_the_annotations_of_a_crop_keep_their_epochs(tmp_path, tmin, first):
    raw = mne.io.RawArray([[0.0] * 3000], mne.create_info(1, 10.0), verbose=False)
    raw.set_annotations(NIGHT.to_annotations()).crop(tmin).annotations.save(tmp_path / "a.txt")
    expected = Hypnogram(STAGES[first // 30 :], range(first, 300, 30))
    assert read_hypnogram(tmp_path / "a.txt") == expected


def test_each_epoch_s_channel_is_read_back(tmp_path):
    names = ("C3", "", "=C4")
    path = Hypnogram(["W", "ART", "N2"], epoch_channels=names).to_bids(tmp_path / "a.tsv")
    assert read_hypnogram(path).epoch_channels == names


@pytest.mark.parametrize("first", [3723, 4203])
def test_times_with_dots_that_could_be_dates_count_no_days(read, first):
    def line(index, stage):
        start, end = (clock(30 * at, first).replace(":", ".") for at in (index, index + 1))
        return f"{start}\t{end}\t{stage}"

    found = read(epochs("Start\tEnd\tStage", line))
    assert (found.stages, str(found.start.time())) == (STAGES, clock(0, first))


def test_seconds_beside_a_clock_are_no_durations_in_a_table_without_a_header(read):
    found = read(bouts("", lambda o, d, s: f"04-Mar-2021, {clock(o, 75600)}, {o}, {d}, {s}"))
    assert (found.stages, found.start.time()) == (STAGES, time(21))


def test_a_list_with_several_rows_for_each_epoch_gives_a_warning(read):
    stages = STAGES * 80
    text = "".join(f"{stage}\n" * 6 for stage in stages)
    with pytest.warns(RuntimeWarning, match="lasts 40 h.*every 6 rows.*5 s.*epoch_duration"):
        read(text)
    assert read(text, epoch_duration=5).stages[::6] == stages
    assert len(read("\n".join(stages * 6))) == 4800  # Two days in earnest.


@pytest.mark.parametrize(
    "title",
    [
        "20 seconds per value",
        "Seconds per value: 20",
        "# one stage every 20 s",
        "Each line is 20 sec",
        "Sampling interval: 20 s",
        "window=20s",
        "sec_per_row = 20",
        "Auflösung: 20 Sekunden",
        "Une valeur toutes les 20 secondes",
        "Scored in 20-second pages",
        "Time step (ms): 20000",
        "Sampling rate: 0.05 Hz",
        "Hypnogram at 1/20 Hz",
        "Stage (20 s/value)",
    ],
)
def test_seconds_per_value_count_in_any_wording(read, title):
    assert read(f"{title}\n{LIST}") == Hypnogram(STAGES, epoch_duration=20)


@pytest.mark.parametrize(
    "title",
    [
        "twenty seconds per value",
        "3 values per minute",
        "One value per second",
        "Hypnogram, 20 s",
        "Hypnogram (4 sec)",
        "Interval: 20",
        "FFT window: 4 s",
        "3 values per 60 s",
        "Recorded with a stage each 20 s",
        "Windows of 20 s in steps of 10 s",
    ],
)
def test_a_title_that_hints_at_another_length_is_refused(read, title):
    with pytest.raises(FormatError, match=r"line 1 states an epoch length.*--epoch-duration"):
        read(f"{title}\n{LIST}")
    assert read(f"{title}\n{LIST}", epoch_duration=30) == NIGHT


@pytest.mark.parametrize(
    "title",
    ["Hypnogram, 30 s", "Sleep latency: 45 s", "Time constant 0.3 s", "High-pass frequency 0.5 Hz"],
)
def test_a_title_on_other_lengths_changes_nothing(read, title):
    assert read(f"{title}\n{LIST}") == NIGHT


def test_two_equally_sure_columns_that_disagree_are_refused(read):
    text = bouts("onset,time,stage", lambda o, d, s: f"{o + 600},{o},{s}")
    with pytest.raises(FormatError, match=r"'onset' and.*'time'.*--time-column"):
        read(text)
    assert read(bouts("onset,time (min),stage", lambda o, d, s: f"{o},{o / 60},{s}")) == NIGHT


def test_onsets_in_samples_are_not_read_as_seconds_beside_durations_in_seconds(read):
    with pytest.raises(FormatError, match="no unit"):
        read(bouts("onset,duration (s),stage", lambda o, d, s: f"{128 * o},{d},{s}"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,W\ntime,stage\n30,W\n60,N1\n90,N1\n", "Line 1.*above the header"),
        ("".join(f"{60 * i + 60},{'WR'[i % 2]}\n" for i in range(9)), "taken for starts"),
        ("time,stage\n0,W\n30,W\nx,Schlummer\n90,N1\n120,N1\n", "1 row with no time"),
        (bouts("", "{},{},{}".format).replace("180,30", "180,3"), "1 stage of under half an epoch"),
    ],
)
def test_a_row_that_gives_no_epoch_is_pointed_out(read, text, cause):
    with pytest.warns(RuntimeWarning, match=cause):
        read(text)


def test_the_r_of_a_body_position_is_not_taken_for_rem(read):
    text = "0,R\n0,L\n2,R\n2,Supine\n4,R\n"
    assert read(text, mapping={0: "W", 2: "N2", 4: "R"}).stages == ("W", "W", "N2", "N2", "REM")
