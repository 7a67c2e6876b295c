"""Each program's events come out under one name, with their channel and their values."""

import re
from collections import Counter
from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest

from mne_sleepqc import FormatError
from mne_sleepqc.scoring.events import EVENT_NAMES, EVENT_WORDS, event_name, make_event
from mne_sleepqc.scoring.night import read_night
from mne_sleepqc.scoring.readers.dispatch import read_events, read_scoring
from mne_sleepqc.scoring.readers.formats import kind_of_file
from mne_sleepqc.signals import open_recording

START = datetime(2021, 3, 14, 23, 58)
SPELLINGS = {
    "arousal": ["Arousal ()", "ASDA arousal|Arousal (ASDA)", "Micro-éveil", "EEG arousal"],
    "arousal_respiratory": ["Arousal (ARO RES)", "AROUSAL-APNEA", "arousal w/ respiratory"],
    "rera": ["AROUSAL-RERA", "Respiratory effort related arousal|RERA"],
    "apnea_obstructive": ["APNEA-OBSTRUCTIVE", "ObstructiveApnea", "Obstruktive Apnoe", "OA"],
    "apnea_central": ["Apnée centrale", "Zentr. Apnoe", "A. Central", "Central apnoea", "APNEA-C"],
    "hypopnea": ["Hypopnea|Hypopnea", "Hypopnoe", "Hypopnea with arousal"],
    "desaturation": ["SpO2 desaturation", "RelativeDesaturation", "DESAT"],
    "artifact_spo2": ["SpO2 artifact"],
    "arousal_limb": ["lml_arousal", "Arousal (ARO Limb)"],
    "hypopnea_mixed": ["H.Mixed"],
    "tachycardia": ["SinusTachycardia", "Narrow Complex Tachycardia"],
    "limb_movement_left": ["Limb Movement (Left)", "left leg w/ arousal"],
    "periodic_limb_movement": ["PLM", "Periodic leg movement"],
    "lights_off": ["Lights off@@EEG F4-A1", "LIGHTS-OUT", "Licht aus", "LightsOff"],
    "position_left": ["POSITION-LEFT"],
    None: ["No apnea", "apnea?", "Snore off", "Check the snore sensor", "Lights", "S  1", "中文"],
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_the_vendors_spellings_have_one_name(name):
    assert {text: event_name(text) for text in SPELLINGS[name]} == dict.fromkeys(
        SPELLINGS[name], name
    )


def test_each_name_reads_as_itself():
    assert [event_name(name) for name in EVENT_NAMES] == list(EVENT_NAMES)
    assert {word for name in EVENT_NAMES for word in name.split("_")} <= EVENT_WORDS


def test_values_in_a_text_are_read():
    event = make_event(5, None, "Desaturation - Dur: 20.5 sec. - Min 88.0 % - Drop 4.1 %")
    assert (event.duration, event.values) == (20.5, {"spo2_nadir": 88, "spo2_drop": 4.1})
    assert make_event(5, 9, "Desaturation 12").values == {}


def at(seconds, form):
    return (START + timedelta(seconds=seconds)).strftime(form)


ISO, DOMINO = "%Y-%m-%dT%H:%M:%S", "%H:%M:%S,000"
#: A desaturation to 88% from 130 s to 150 s, and a remark at 200 s, in files without stages.
FILES = {
    "table": "onset,duration,event,channel,Nadir\n130,20,Desaturation,SpO2,88\n200,0,Call Ann,,\n",
    "stage of each": "Index,Start time,End time,Stage,Event type,Channel,Min SpO2 (%)\n"
    "1,130,150,NREM2,desat,SpO2,88\n2,200,200,,Call Ann,,\n",
    "compumedics": "<CMPStudyConfig><ScoredEvents><ScoredEvent><LowestSpO2>88</LowestSpO2><Name>"
    "SpO2 desaturation</Name><Start>130</Start><Duration>20</Duration><Input>SpO2</Input>"
    "</ScoredEvent><ScoredEvent><Name>Call Ann</Name><Start>200</Start></ScoredEvent>"
    "</ScoredEvents></CMPStudyConfig>",
    "nsrr": "<PSGAnnotation><ScoredEvents><ScoredEvent><EventType>Respiratory</EventType>"
    "<EventConcept>SpO2 desaturation|SpO2 desaturation</EventConcept><Start>130</Start><Duration>20"
    "</Duration><SignalLocation>SpO2</SignalLocation><SpO2Nadir>88</SpO2Nadir></ScoredEvent>"
    "<ScoredEvent><EventConcept>Call Ann</EventConcept><Start>200</Start></ScoredEvent>"
    "</ScoredEvents></PSGAnnotation>",
    "philips": '<PatientStudy><ScoringData><Events><Event Type="RelativeDesaturation" Start="130" '
    'Duration="20" Channel="SpO2"><O2Min>88</O2Min></Event><Event Type="Call Ann" Start="200"/>'
    "</Events><StagingData/></ScoringData></PatientStudy>",
    "embla": "<EventExport><Events><Event><Type>DESAT</Type><Location>SpO2</Location><StartTime>"
    f"{at(130, ISO)}</StartTime><StopTime>{at(150, ISO)}</StopTime><Parameters><Parameter><Key>"
    "End of desat</Key><Value>88</Value></Parameter></Parameters></Event><Event><Type>Call Ann"
    f"</Type><StartTime>{at(200, ISO)}</StartTime></Event></Events></EventExport>",
    "luna.annot": "desat\t.\tSpO2\t130\t+20\tnadir=88\nCall Ann\t.\t.\t200\t200\t.\n",
    "snooz": "group\tname\tstart_sec\tduration_sec\tchannels\tnadir\n"
    "SpO2\tdesat\t130\t20\t['SpO2']\t88\nnote\tCall Ann\t200\t0\t[]\n",
    "noxturnal": "Start Time,End Time,Event,Duration,Signal,SpO2 Min\n[],[],[],[s],[],[%]\n"
    "15/03/2021 00:00:10,15/03/2021 00:00:30,Desat,20,SpO2,88\n"
    "15/03/2021 00:01:20,15/03/2021 00:01:20,Call Ann,0\n",
}


@pytest.fixture
def recording(tmp_path):
    edfio.Edf(
        [edfio.EdfSignal(np.arange(300.0), 1, label="C3")],
        recording=edfio.Recording(startdate=START.date()),
        starttime=START.time(),
    ).write(tmp_path / "night.edf")
    return open_recording(tmp_path / "night.edf")


@pytest.mark.parametrize("name", FILES)
def test_an_event_file_gives_time_channel_and_nadir_and_keeps_what_is_not_understood(
    tmp_path, recording, name
):
    (path := tmp_path / name).write_text(FILES[name])
    assert kind_of_file(path) == "events"
    night = read_night(recording, event_files=[path])
    assert [(*e[:3], e.channel, e.values) for e in night.events] == [
        (130, 20, "desaturation", "SpO2", {"spo2_nadir": 88})
    ]
    assert [(event.onset, event.text) for event in night.unknown] == [(200, "Call Ann")]
    assert (night.stages, night.left_out) == (None, {})


def test_domino_s_impulses_are_events_that_may_pass_midnight(tmp_path, recording):
    (path := tmp_path / "flow.txt").write_text(
        "Signal ID: FlowD\\flow\nUnit: s\nSignal Type: Impuls\n\n"
        f"14.03.2021 {at(110, DOMINO)}-{at(126, DOMINO)}; 16;Hypopnea; N1\n"
        "damaged; 12;Obstructive Apnea; N2\n"
    )
    assert kind_of_file(path) == "events"
    night = read_night(recording, event_files=[path])
    assert [event[:3] for event in night.events] == [(110, 16, "hypopnea")]
    assert night.left_out == {path: "No time can be read for 1 event."}


def test_a_scoring_s_title_and_its_other_column_give_events(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "Lights off: 23:57:50\nLights on: 00:03:00\ntime,stage,event\n"
        "23:58:00,W,\n23:58:30,N1,Arousal\n23:59:00,N2,\n"
    )
    assert [(event.onset, event.name) for event in read_scoring(path)[1]] == [
        (-10, "lights_off"),
        (30, "arousal"),
        (300, "lights_on"),
    ]


def test_every_event_of_a_real_export_is_understood(shared):
    path = shared / "real-scorings" / "profusion.xml"
    listed = path.read_text().partition("<ScoredEvents>")[2]
    events = read_scoring(path)[1]
    assert Counter(event.text for event in events) == Counter(re.findall("<Name>([^<]*)", listed))
    assert all(event.name and event.channel for event in events)
    nadirs = [event.values["spo2_nadir"] for event in events if event.name == "desaturation"]
    assert nadirs == list(map(float, re.findall(r"<LowestSpO2>(\d+)", listed)))


@pytest.mark.parametrize(
    "text",
    [
        "recording\tchannel\tonset\tduration\tdecision\tvalue\n"
        + "a.edf\t\t0\t30\tstage\tN2\n" * 9,
        "participant_id,age,diagnosis\np1,31,apnea\np2,45,apnea\n",
    ],
)
def test_a_table_of_decisions_or_of_people_is_neither_kind(tmp_path, text):
    (tmp_path / "a.tsv").write_text(text)
    assert kind_of_file(tmp_path / "a.tsv") is None


def test_an_event_file_that_gives_nothing_is_named_with_the_reason(tmp_path, recording):
    texts = {"broken": "<PSGAnnotation><Scored", "stages": "W\nN1\n", "embla": FILES["embla"]}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    night = read_night(recording, (), [tmp_path / name for name in texts], ignore_start=True)
    causes = ["XML is broken", "no events", "timed by a clock"]
    assert all(map(str.__contains__, night.left_out.values(), causes))
    assert (len(night.left_out), night.events) == (3, [])


def test_an_edf_file_of_annotations_alone_is_an_event_file(tmp_path, recording):
    edfio.Edf(
        [],
        recording=edfio.Recording(startdate=START.date()),
        starttime=(START + timedelta(seconds=20)).time(),
        annotations=[edfio.EdfAnnotation(10, 4, "Arousal@@C3")],
    ).write(path := tmp_path / "events.edf")
    assert kind_of_file(path) == "events"
    (event,) = read_night(recording, event_files=[path]).events
    assert (*event[:3], event.channel) == (30, 4, "arousal", "C3")


def test_philips_lights_positions_and_comments_are_events(tmp_path):
    (path := tmp_path / "a.rml").write_text(
        "<PatientStudy><Acquisition><Sessions><Session><LightsOff>10</LightsOff><LightsOn>100"
        '</LightsOn></Session></Sessions></Acquisition><ScoringData><Events><Event Start="28" '
        'Type="BodyPositionOverride"><BodyPosition>Right</BodyPosition></Event><Event Start="5" '
        'Type="Comment"><Comment>Eyes open</Comment></Event></Events><StagingData><UserStaging><A>'
        '<Stage Type="Wake" Start="0"/></A></UserStaging></StagingData></ScoringData>'
        '<BodyPositionState><BodyPositionItem Position="Supine" Start="2"/></BodyPositionState>'
        "</PatientStudy>"
    )
    assert {event.onset: event.name for event in read_scoring(path)[1]} == {
        2: "position_supine",
        5: "eyes_open",
        10: "lights_off",
        28: "position_right",
        100: "lights_on",
    }


def test_remlogic_s_events_alone_give_no_stages_and_a_bare_side_is_a_position(tmp_path):
    (path := tmp_path / "a.txt").write_text(
        "RemLogic Event Export\nSleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]\n"
        "N2\t23:59:30\tHYPOPNEA\t13\nN2\t00:03:02\tLeft\t17\n"
    )
    with pytest.raises(FormatError, match="no sleep stages"):
        read_scoring(path)
    assert [event.name for event in read_events(path)[1]] == ["hypopnea", "position_left"]
