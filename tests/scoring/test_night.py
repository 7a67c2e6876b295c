"""Stages land where they were scored: over parts, days, changes of the clock and cuts."""

import math
from datetime import datetime, timedelta

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

from mne_sleepqc import FormatError, Hypnogram, read_hypnogram
from mne_sleepqc.scoring.night import read_night
from mne_sleepqc.scoring.statistics import persistent_sleep_latency
from mne_sleepqc.signals import open_recording
from mne_sleepqc.signals.joined import JoinedRecording

EVENING = datetime(2021, 3, 4, 22)
SPRING, AUTUMN = datetime(2021, 3, 28, 1, 30), datetime(2021, 10, 31, 1, 30)
#: Two hours, in which no bout is like another.
STAGES = tuple(s for at, s in enumerate(["W", "N1", "N2", "N3", "REM"] * 3) for _ in range(9 + at))


@pytest.fixture
def edf(tmp_path):
    def edf(start, seconds, name="night.edf", notes=None):
        edfio.Edf(
            [edfio.EdfSignal(np.arange(seconds / 10) % 7, 0.1, label="C3")],
            recording=edfio.Recording(startdate=start.date()),
            starttime=start.time(),
            data_record_duration=30,
            annotations=notes and [edfio.EdfAnnotation(*note) for note in notes],
        ).write(tmp_path / name)
        return tmp_path / name

    return edf


@pytest.fixture
def text(tmp_path):
    def text(lines, name="scoring.csv"):
        (tmp_path / name).write_text("\n".join(lines))
        return tmp_path / name

    return text


def by_clock(start, form="%H:%M:%S", jump=(0, 0), stages=STAGES, with_ends=False):
    def clock(seconds):
        return (start + timedelta(seconds=seconds + jump[1] * (seconds >= jump[0]))).strftime(form)

    if with_ends:
        rows = (f"{clock(30 * i)},{clock(30 * i + 30)},{s}" for i, s in enumerate(stages))
        return ["start,end,stage", *rows]
    return ["time,stage", *(f"{clock(30 * i)},{s}" for i, s in enumerate(stages))]


@pytest.mark.parametrize("form", ["%d.%m.%Y %T", "%m/%d/%y %T", "%d-%b-%Y %T", "%Y/%m/%d %T"])
@pytest.mark.parametrize("hours", [1, 25])
def test_a_date_in_any_order_picks_the_night(edf, text, form, hours):
    scoring = text(by_clock(EVENING + timedelta(hours=hours), form, stages=STAGES[:60]))
    assert read_hypnogram(scoring, recording=edf(EVENING, 48 * 3600)).onsets[0] == 3600 * hours


def test_a_date_in_the_title_or_a_day_s_number_picks_the_night(edf, text):
    recording = edf(EVENING, 48 * 3600)
    titled = text(["Start time: 05.03.2021 23:00:00", *STAGES])
    numbered = text(["W\td2-23:00:00\t+60", "N1\td2-23:01:00\t+30"], "a.annot")
    for path in (titled, numbered):
        assert read_hypnogram(path, recording=recording).onsets[0] == 25 * 3600


def test_an_undated_clock_takes_the_occurrence_within_the_recording(edf, text):
    scoring = text(by_clock(EVENING))
    recording = edf(EVENING - timedelta(hours=13), 22 * 3600)
    assert read_hypnogram(scoring, recording=recording).onsets[0] == 13 * 3600
    with pytest.warns(RuntimeWarning, match="several days.*1.0 h after"):
        read_hypnogram(scoring, recording=edf(EVENING - timedelta(hours=1), 48 * 3600))


def test_a_date_that_is_not_the_recording_s_is_pointed_out(edf, text):
    scoring = text(by_clock(EVENING + timedelta(days=20), "%d.%m.%Y %T"))
    with pytest.warns(RuntimeWarning, match="date is not that of the recording"):
        assert read_hypnogram(scoring, recording=edf(EVENING, 7200)) == Hypnogram(STAGES)


@pytest.mark.parametrize("with_ends", [False, True])
@pytest.mark.parametrize("form", ["%T", "%F %T", "%d/%m/%Y %T"])
@pytest.mark.parametrize(("start", "jump"), [(SPRING, (1800, 3600)), (AUTUMN, (5400, -3600))])
def test_a_change_of_the_clocks_moves_no_stage(edf, text, start, jump, form, with_ends):
    scoring = text(by_clock(start, form, jump, with_ends=with_ends))
    assert read_hypnogram(scoring, recording=edf(start, 7200)) == Hypnogram(STAGES)


def test_a_skipped_hour_is_settled_by_the_date_where_the_recording_is_long_enough(edf, text):
    scoring = text(by_clock(SPRING, jump=(1800, 3600)))
    with pytest.warns(RuntimeWarning, match="summer time.*recording="):
        read_hypnogram(scoring)
    with pytest.warns(RuntimeWarning, match="summer time.*date fits"):
        assert read_hypnogram(scoring, recording=edf(SPRING, 14400)) == Hypnogram(STAGES)
    weekday = read_hypnogram(scoring, recording=edf(SPRING + timedelta(days=3), 14400))
    assert weekday.stages == STAGES[:60] + ("UNS",) * 120 + STAGES[60:]


def test_a_part_that_starts_in_the_new_time_keeps_the_scoring_s_clock(edf, text):
    parts = edf(SPRING, 3600, "a.edf"), edf(SPRING + timedelta(hours=2), 3600, "b.edf")
    whole = JoinedRecording([[open_recording(part)] for part in parts])
    with pytest.warns(RuntimeWarning, match="summer time"):
        night = read_night(whole, [text(by_clock(SPRING, jump=(1800, 3600))), None])
    assert night.stages == Hypnogram(STAGES)


def test_a_list_of_changes_is_doubted_in_the_night_when_clocks_change(edf, text):
    changes = ["time,stage", "01:30:00,W", "01:40:00,N2", "03:10:00,REM", "03:20:00,W"]
    with pytest.warns(RuntimeWarning, match="Summer time began or ended"):
        read_hypnogram(text(changes), recording=edf(SPRING, 7200))
    read_hypnogram(text(changes), recording=edf(SPRING + timedelta(days=1), 7200))
    with pytest.raises(FormatError, match="end of summer time"):
        read_hypnogram(text(["01:30:00,W", "02:50:00,N2", "02:10:00,REM", "03:20:00,W"]))


@pytest.mark.parametrize(
    ("start", "jump", "clock"),
    [(SPRING, (1800, 3600), "04:20:00"), (AUTUMN, (3600, -3600), "03:20:00")],
)
def test_an_event_file_follows_the_scoring_s_change_of_the_clocks(edf, text, start, jump, clock):
    start -= timedelta(minutes=30 if jump[1] < 0 else 0)
    scoring = text(by_clock(start, jump=jump, stages=STAGES * 2))
    events = text(["time,duration,event", f"{clock},5,Arousal"], "e.csv")
    night = read_night(open_recording(edf(start, 14400)), [scoring], [events])
    assert [event.onset for event in night.events] == [6600 if jump[1] > 0 else 12000]


def test_an_event_in_the_hour_that_autumn_repeats_is_doubted_unless_it_has_a_zone(edf, text):
    recording = open_recording(edf(AUTUMN, 14400))
    lines = by_clock(AUTUMN, jump=(5400, -3600), stages=STAGES * 2)
    events = text(["time,event", "02:10:00,Arousal"], "e.csv")
    for files in (([text(lines)], [events]), ([text([*lines, "02:10:00,Arousal"], "b.csv")], [])):
        with pytest.warns(RuntimeWarning, match="1 event in the hour that the clock repeats"):
            assert read_night(recording, *files).events[0].onset == 2400
    zoned = text(["time,event", "01:40:00+02:00,Arousal", "02:10:00+01:00,Snore"], "z.csv")
    assert [e.onset for e in read_night(recording, [text(lines)], [zoned]).events] == [600, 6000]


def write_eeglab(path, cuts):
    """Write the two hours at 1 Hz, less each cut's stretch."""
    kept = np.delete(np.arange(7200.0), np.r_[tuple(slice(*cut) for cut in cuts)])
    events = [("boundary", np.searchsorted(kept, a) + 0.5, float(b - a)) for a, b in cuts]
    fields = {"nbchan": 2, "pnts": kept.size, "trials": 1, "srate": 1.0, "xmin": 0}
    fields["data"] = np.array([kept % 97, kept % 89], "f4")
    fields["chanlocs"] = np.array([("C3",), ("C4",)], dtype=[("labels", "O")])
    columns = [(name, "O") for name in ("type", "latency", "duration")]
    fields["event"] = np.array([("go", 10.0, 0.0), *events], dtype=columns)
    savemat(path, {"EEG": fields}, appendmat=False)
    return [STAGES[int(second) // 30] for second in kept[::30]]


@pytest.mark.parametrize("cuts", [[(600, 1200)], [(0, 300), (900, 990)], [(6000, 7110)]])
def test_eeglab_s_cuts_move_no_stage(tmp_path, text, cuts):
    expected = write_eeglab(tmp_path / "a.set", cuts)
    assert read_hypnogram(text(STAGES), recording=tmp_path / "a.set") == Hypnogram(expected)


def write_brainvision(folder, stamp):
    """Write 100 minutes at 1 Hz, with a second segment after the first half hour."""
    (np.arange(6000) % 97).astype("<i2").tofile(folder / "a.eeg")
    (folder / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        "MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=1\n"
        "SamplingInterval=1000000\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n"
        "Ch1=C3,,1,uV\n"
    )
    (folder / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        "[Marker Infos]\nMk1=New Segment,,1,1,0,20210304220000000000\n"
        f"Mk2=New Segment,,1801,1,0{stamp}\nMk3=Comment,Lights on,5001,1,0\n"
    )
    return folder / "a.vhdr"


def test_brainvision_s_pauses_move_no_stage_and_its_markers_are_events(tmp_path, text):
    path = write_brainvision(tmp_path, ",20210304225000000000")
    expected = Hypnogram(STAGES[:60] + STAGES[100:])
    assert read_hypnogram(text(by_clock(EVENING)), recording=path) == expected
    raw = mne.io.read_raw(path, verbose="error").crop(2400)
    assert read_hypnogram(text(STAGES), recording=raw).stages == STAGES[120:]
    assert read_night(open_recording(path)).lights == (None, 5000)


@pytest.mark.parametrize("lines", [STAGES, by_clock(EVENING)])
def test_a_pause_of_no_stated_length_is_pointed_out(tmp_path, text, lines):
    with pytest.warns(RuntimeWarning, match="break of unknown length after 1800 s"):
        read_hypnogram(text(lines), recording=write_brainvision(tmp_path, ""))


@pytest.fixture
def parts(edf):
    """The first 40 minutes, and the last hour."""
    first = edf(EVENING, 2400, "a.edf", [(100, 5, "Arousal")])
    second = edf(EVENING + timedelta(hours=1), 3600, "b.edf", [(50, 5, "Snore")])
    return [open_recording(first), open_recording(second)]


def test_one_scoring_is_spread_over_the_parts_by_their_times(parts, text):
    events = ["onset,duration,event", "100.4,5,arousal", "3000,9,Apnea", "3700,12,Hypopnea"]
    whole = JoinedRecording([[part] for part in parts])
    night = read_night(whole, [text(STAGES), None], [path := text(events, "e.csv")])
    assert night.stages == Hypnogram(STAGES[:80] + STAGES[120:])
    assert [event[::2][:2] for event in night.events] == [
        (100, "arousal"),
        (2450, "snore"),
        (2500, "hypopnea"),
    ]
    assert night.left_out == {path: "The recording does not hold 1 event."}
    assert night.statistics()["TIB"] == 120
    second = night.cut(parts[1])
    assert second.stages == Hypnogram(STAGES[120:])
    assert [event.onset for event in second.events] == [50, 100]


def test_the_scorings_of_the_parts_are_joined(parts, text):
    whole = JoinedRecording([[part] for part in parts])
    scorings = text(STAGES[:80], "a.txt"), text(STAGES[120:], "b.txt")
    night = read_night(whole, scorings)
    assert (night.stages, night.stage_files) == (Hypnogram(STAGES[:80] + STAGES[120:]), scorings)
    rival = read_night(whole, [text(STAGES, "all.txt"), scorings[1]])
    assert "another file" in rival.left_out[scorings[1]]


def test_a_shift_moves_the_scoring_and_not_the_recording_s_own_events(parts, text):
    night = read_night(parts[0], [text(["0,60,W", "60,30,N1", "70,4,Apnea"])], shift=-30)
    assert night.stages == Hypnogram(["W", "N1"])
    assert [event.onset for event in night.events] == [40, 100]


@pytest.mark.parametrize(
    "notes",
    [
        [(7.3 * at, None, "12"[at % 2]) for at in range(20)],
        [(30 * at, None, f"S  {1 + at % 2}") for at in range(20)],
        [(3.7 * at, None, f"S{1 + at % 3}") for at in range(20)],
        [(4 * at, None, ["S1", "R"][at % 2]) for at in range(20)],
    ],
)
def test_trigger_codes_are_no_stages_and_stay_events(edf, notes):
    recording = open_recording(edf(EVENING, 600, notes=notes))
    night = read_night(recording, mapping={1: "N1", 2: "N2"})
    assert (night.stages, len(night.unknown)) == (None, 20)


def test_triggers_among_the_stages_change_none(edf):
    notes = [(30 * at, None, f"Sleep stage {stage}") for at, stage in enumerate(STAGES[:40])]
    notes += [(4.1 + 17 * at, None, "S2") for at in range(50)]
    night = read_night(open_recording(edf(EVENING, 1200, notes=notes)))
    assert (night.stages, len(night.unknown)) == (Hypnogram(STAGES[:40]), 50)


def test_the_triggers_in_a_bids_table_are_no_stages_under_a_mapping(text):
    rows = (f"{2.5 * at + at % 3}\t0\t{1 + at % 2}" for at in range(20))
    with pytest.raises(FormatError, match="triggers"):
        read_hypnogram(text(["onset\tduration\tvalue", *rows]), mapping={1: "N1", 2: "N2"})


def test_statistics_count_from_lights_off_to_lights_on(edf, text):
    stages = ["W"] * 20 + ["N1"] * 19 + ["W"] + ["N2"] * 40 + ["W"] * 10 + ["REM"] * 10 + ["W"] * 20
    lights = [(20, "on"), (300, "off"), (2430, "on"), (2520, "off"), (3300, "on"), (3500, "off")]
    path = edf(EVENING, 3600, notes=[(onset, None, f"Lights {word}") for onset, word in lights])
    night = read_night(open_recording(path), [text(stages)])
    found = night.statistics()
    assert night.lights == (300, 3300)
    assert [found[key] for key in ("TIB", "SOL", "LPS", "TST", "W")] == [50, 5, 15, 34.5, 15.5]
    assert found["SE"] == pytest.approx(69)
    assert Hypnogram(stages).statistics()["TIB"] == 60
    assert math.isnan(persistent_sleep_latency(Hypnogram(stages[:40])))


def test_what_a_person_decided_and_the_weights_survive_alignment(edf):
    flags = [at % 3 == 0 for at in range(240)]
    hypnogram = Hypnogram(STAGES, start=EVENING, decided=flags, weights="pretrained")
    aligned = hypnogram.align(edf(EVENING + timedelta(minutes=1), 7200))
    assert (aligned.decided, aligned.weights) == (tuple(flags[2:]), "pretrained")
    frame = aligned.to_data_frame()
    assert (frame["decided"].tolist(), frame.attrs["weights"]) == (flags[2:], "pretrained")
