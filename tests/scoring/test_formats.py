"""Each program's format, written here from its documentation, gives the same night."""

import json
import re
import sys
import warnings
import zipfile
from datetime import datetime, time, timedelta
from itertools import groupby
from pathlib import Path

import edfio
import numpy as np
import pytest

from mne_sleepqc import FormatError, Hypnogram, read_hypnogram
from mne_sleepqc.scoring.readers.dispatch import read_scoring
from mne_sleepqc.scoring.readers.formats import FORMATS, kind_of_file

STAGES = ["W", "W", "N1", "N2", "N2", "N2", "N3", "REM", "REM", "W"]
NIGHT = Hypnogram(STAGES)
START = datetime(2020, 5, 31, 23, 58)
EPOCHS = [(30 * index, 30, stage) for index, stage in enumerate(STAGES)]
BOUTS = [(run[0][0], 30 * len(run), run[0][2]) for run in (
    list(group) for _, group in groupby(EPOCHS, key=lambda epoch: epoch[2])
)]  # fmt: skip
RK = {"W": 0, "N1": 1, "N2": 2, "N3": 4, "REM": 5}
AASM = {"W": 0, "N1": 1, "N2": 2, "N3": 3, "REM": 4}


def at(seconds, form="%H:%M:%S"):
    return (START + timedelta(seconds=seconds)).strftime(form)


def lines(rows, line):
    return "".join(line(*row) + "\n" for row in rows)


def embla(stage):
    return "SLEEP-REM" if stage == "REM" else f"SLEEP-S{RK[stage]}"


def rml(user, machine="", sessions=1):
    session = "<Session><RecordingStart>2020-05-31T23:58:00</RecordingStart><Duration>300"
    return (
        '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd"><Acquisition><Sessions>'
        + f"{session}</Duration></Session>" * sessions
        + '</Sessions></Acquisition><ScoringData><Events><Event Type="Hypopnea" Start="95" '
        'Duration="12"/></Events><StagingData>'
        f"<UserStaging><NeuroAdultAASMStaging>{user}</NeuroAdultAASMStaging></UserStaging>"
        f"<MachineStaging><NeuroAdultAASMStaging>{machine}</NeuroAdultAASMStaging>"
        "</MachineStaging></StagingData></ScoringData></PatientStudy>"
    )


def wonambi(**raters):
    def epoch(index, stage):
        times = f"<epoch_start>{30 * index}</epoch_start><epoch_end>{30 * index + 30}</epoch_end>"
        return f"<epoch>{times}<stage>{stage}</stage></epoch>"

    return (
        "<annotations><dataset><start_time>2020-05-31T23:58:00</start_time></dataset>"
        + "".join(
            f'<rater name="{name}"><stages>{lines(enumerate(stages), epoch)}</stages></rater>'
            for name, stages in raters.items()
        )
        + "</annotations>"
    )


def noxturnal(header, wake):
    def row(onset, length, text):
        ends = (at(onset + x, "%d/%m/%Y %H:%M:%S") for x in (0, length))
        return ",".join([*ends, wake if text == "W" else text, str(length), "N2"])

    return f"{header}\n[],[],[],[s],[]\n" + lines([*EPOCHS, (95, 12, "Hypopnea")], row)


RML_STAGES = lines(BOUTS, lambda o, _, s: f'<Stage Type="{s.replace("N", "NonREM")}" Start="{o}"/>')
WITH_EVENT = [*EPOCHS, (95, 12, "Hypopnea")]
ISO = "%Y-%m-%dT%H:%M:%S.000000"
#: The file's name and content, by format. A second word tells forms of one format apart.
FILES = {
    "remlogic": "RemLogic Event Export\nRecording Date:\t31/05/2020\n\nEvents Included:\nSLEEP-S0\n"
    "\nSleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]\n"
    + lines(EPOCHS, lambda o, d, s: f"{s}\t{at(o, '%H.%M.%S')}\t{embla(s)}\t{d}")
    + f"N2\t{at(95, '%H.%M.%S')}\tHypopnea\t12\n",
    "remlogic french": "Heure [hh:mm:ss]\tEvénement\tDurée[s]\n"
    + lines(EPOCHS, lambda o, d, s: f"{at(o, ISO)}\t{embla(s)}\t{d}"),
    "embla-xml": "<EventExport><Events>"
    + lines(
        WITH_EVENT,
        lambda o, d, s: (
            f"<Event><Type>{embla(s) if s in RK else s}</Type><StartTime>{at(o, ISO)}</StartTime>"
            f"<StopTime>{at(o + d, ISO)}</StopTime></Event>"
        ),
    )
    + "</Events></EventExport>",
    "philips": rml(RML_STAGES, '<Stage Type="Wake" Start="0"/>'),
    "wonambi": wonambi(first=STAGES, idle=["Unknown"] * 10),
    "compumedics": "<CMPStudyConfig><ScoredEvents><ScoredEvent><Name>Hypopnea</Name><Start>95"
    "</Start><Duration>12</Duration></ScoredEvent></ScoredEvents><SleepStages>"
    + lines(EPOCHS, lambda o, d, s: f"<SleepStage>{RK[s]}</SleepStage>")
    + "</SleepStages></CMPStudyConfig>",
    "nsrr": "<PSGAnnotation><ScoredEvents>"
    + lines(
        WITH_EVENT,
        lambda o, d, s: (
            f"<ScoredEvent><EventType>{'Stages' if s in RK else 'Respiratory'}</EventType>"
            f"<EventConcept>{s}|x</EventConcept><Start>{o}</Start><Duration>{d}</Duration>"
            "</ScoredEvent>"
        ),
    )
    + "</ScoredEvents></PSGAnnotation>",
    "luna-xml": "<Annotations><StartTime>23.58.00</StartTime><Instances>"
    + lines(
        BOUTS,
        lambda o, d, s: (
            f"<Instance><Class>{s}</Class><Start>{o}</Start><Duration>{d}</Duration></Instance>"
        ),
    )
    + "</Instances></Annotations>",
    "domino": "Signal ID: SchlafProfil\\profil\nStart Time: 5/31/2020 11:58:00 PM\nUnit: \n"
    "Signal Type: Discret\nEvents list: Stadium 2,Rem,Wach\nRate: 30 s\n\n"
    + lines(
        EPOCHS, lambda o, _, s: f"{at(o)},000; {s}".replace("N", "Stadium ").replace("W", "Wach")
    ),
    "noxturnal": noxturnal("Start Time,End Time,Event,Duration,Sleep Stage", "Wake"),
    "noxturnal french": noxturnal("Heure de début,Heure de fin,Événement,Durée,Sommeil", "Éveil"),
    "noxturnal german": noxturnal("Anfangszeit,Endzeit,Ereignis,Dauer,Schlaf", "Wach"),
    "noxturnal polish": noxturnal("Początek,Koniec,Zdarzenie,Czas trwania,Sen", "W"),
    "sleepsign": "File name\tx.edf\n\nTime\tEpoch No.\tStage\n"
    + lines(EPOCHS, lambda o, _, s: f"{at(o, '%m/%d/%Y %H:%M:%S')}\t{o // 30}\t{s}\t0"),
    "snooz": "group\tname\tstart_sec\tduration_sec\tchannels\n"
    + lines(EPOCHS, lambda o, d, s: f"stage\t{RK[s]}\t{o}\t{d}\t[]")
    + "respiratory\tHypopnea\t95\t12\t['Flow']\n",
    "yasa": "Stage,Confidence\n" + lines(EPOCHS, lambda o, _, s: f"{s},{0.5 + o / 1000}"),
    "yasa-json": json.dumps({"values": STAGES, "freq": "30s", "start": START.isoformat()}),
    "scoringhero": json.dumps(
        [
            [{"epoch": 1, "start": o, "end": o + d, "stage": s, "digit": 0} for o, d, s in EPOCHS],
            [{"event": "Hypopnea", "start": 95, "end": 107}],
        ]
    ),
    "physionet": "      Time   Date    Sample #  Type  Sub Chan  Num\tAux\n"
    + lines(
        BOUTS,
        lambda o, d, s: (
            f'[{at(o, "%H:%M:%S.000 %d/%m/%Y")}] {o * 100:8}  "  0  0  0\tSleep_stage_{s} '
            f"duration: {d}"
        ),
    ),
    "physionet elapsed": lines(
        EPOCHS,
        lambda o, _, s: f'{o // 60}:{o % 60:02}.004 {o * 250 + 1}  "  0  0  0\t{s.strip("N")} LA',
    ),
    "luna": "# W | Wake\nclass\tinstance\tchannel\tstart\tstop\tmeta\n"
    + lines([*BOUTS, (95, 12, "Hypopnea")], lambda o, d, s: f"{s}\t.\t.\t{at(o)}\t+{d}\t."),
    "luna epochs.annot": lines(
        BOUTS, lambda o, d, s: f"Stage\t{s}\te:{o // 30 + 1}\te:{(o + d) // 30}"
    ),
    "luna ellipsis.annot": lines(
        BOUTS, lambda o, _, s: f"{s} . . 0+00:{o // 60:02}:{o % 60:02} ... a=1;b=2"
    ),
    "luna-eannot .eannot": "\n".join(STAGES),
    "visbrain": "*Duration_sec\t300\n" + lines(BOUTS, lambda o, d, s: f"{s}\t{o + d - 0.01}"),
    "elan": "time_base 30.000000\nsampling_period 0.001\nepoch_nb 10\nepoch_list\n"
    + lines(EPOCHS, lambda o, d, s: str(RK[s])),
    "usleep": "EPOCH=30.0s\nSTART=2020/05/31-23:58:00 UTC\n" + "\n".join(STAGES),
    "nights": "first\tWW12223RRW\n",
    "bids": "onset\tduration\ttrial_type\n" + lines(WITH_EVENT, "{}\t{}\t{}".format),
    "table": json.dumps([{"start": o, "end": o + d, "stage": s} for o, d, s in BOUTS]),
}
WITH_CLOCK = {"remlogic", "embla-xml", "philips", "wonambi", "luna-xml", "domino", "noxturnal"}
WITH_CLOCK |= {"sleepsign", "yasa-json", "physionet", "luna", "usleep"}


def looks_like_scoring(path):
    return kind_of_file(path) == "scoring"


@pytest.fixture
def write(tmp_path):
    def write(content, name="scoring.txt", encoding="utf-8"):
        (tmp_path / name).write_text(content, encoding)
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_recognized_and_gives_the_night(write, name):
    path = write(FILES[name], name, "utf-16" if "nox" in name else "utf-8")
    hypnogram = read_hypnogram(path)
    assert (hypnogram, hypnogram.format) == (NIGHT, name.split()[0])
    assert read_hypnogram(path, format=hypnogram.format) == NIGHT
    assert looks_like_scoring(path)
    if name in WITH_CLOCK:
        assert hypnogram.start.time() == START.time()
    if "Hypopnea" in FILES[name]:
        assert [event[:3] for event in read_scoring(path)[1]] == [(95, 12, "hypopnea")]


@pytest.mark.parametrize("name", FORMATS)
def test_a_wrong_format_is_refused_or_changes_nothing(write, name):
    for other in ("bids", "philips", "yasa-json"):
        path = write(FILES[other])
        try:
            outcome = read_hypnogram(path, format=name) == NIGHT
        except FormatError as error:
            outcome = path.name in str(error)
        assert outcome


def test_an_unknown_format_is_told_the_known_ones(write):
    with pytest.raises(ValueError, match=r"'embla' is no scoring format.*remlogic"):
        read_hypnogram(write("W\n"), format="embla")


@pytest.mark.parametrize(
    ("name", "codes", "content"),
    [
        ("dreem", AASM, json.dumps([AASM[stage] for stage in STAGES])),
        ("spisop", RK, lines(EPOCHS, lambda o, _, s: f"{RK[s]}\t{int(o == 90)}")),
    ],
)
def test_codes_count_only_when_a_file_that_names_no_program_is_said_to_be_its(
    write, name, codes, content
):
    path = write(content)
    with pytest.raises(FormatError, match=rf"mapping.*format='{name}' \(--scoring-format\)"):
        read_hypnogram(path)
    assert read_hypnogram(path, format=name) == NIGHT
    assert read_hypnogram(path, mapping={code: stage for stage, code in codes.items()}) == NIGHT


def test_a_program_s_clock_is_that_of_the_day_even_at_midnight(write):
    text = "Time [hh:mm:ss]\tEvent\tDuration[s]\n00:00:00\tSLEEP-S0\t30\n"
    assert read_hypnogram(write(text)).start.time() == time(0)
    assert read_hypnogram(write(text), format="table").start is None


def test_a_scorer_is_chosen_where_several_differ(write):
    path = write(wonambi(first=STAGES, second=["Wake"] * 10))
    with pytest.raises(FormatError, match=r"2 scorers \('first', 'second'\).*--scorer"):
        read_hypnogram(path)
    assert read_hypnogram(path, scorer="First") == NIGHT
    assert read_hypnogram(write(FILES["philips"]), scorer="machine").stages == ("W",) * 10


@pytest.mark.parametrize(
    ("content", "cause", "options"),
    [
        (rml('<Stage Type="NotScored" Start="0"/>', RML_STAGES), "machine", {"scorer": "machine"}),
        (rml(RML_STAGES, sessions=2), "2 sessions.*ignore_start", {"ignore_start": True}),
        (FILES["sleepsign"].replace("N2", "NR"), "'nr'.*mapping", {"mapping": {"NR": "N2"}}),
    ],
)
def test_the_option_that_a_refusal_names_mends_it(write, content, cause, options):
    with pytest.raises(FormatError, match=cause):
        read_hypnogram(write(content))
    assert read_hypnogram(write(content), **options).stages[:10] == NIGHT.stages


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            "Signal ID: FlowD\nSignal Type: Impuls\n\n00:22:48,246-00:23:00,246; 12;Hypopnea",
            "events",
        ),
        ("Time [hh:mm:ss]\tEvent\tDuration[s]\n22:00:05\tAPNEA\t12\n", "no sleep stages"),
        ("*Duration_sec\t90\nWake\t60\nN1\t30\n", "times are ends"),
        ("class\tstart\tstop\nW\t0\t30\nN1\t22:00:30\t22:01:00\n", "mix clock times"),
        ("<Study><Result>1</Result></Study>", "none of the formats"),
        (FILES["scoringhero"][:-30], "JSON is broken"),
    ],
)
def test_a_program_s_file_without_a_clear_scoring_is_refused(write, content, cause):
    with pytest.raises(FormatError, match=cause):
        read_hypnogram(write(content))


def test_bouts_off_any_grid_keep_their_seconds(write):
    hypnogram = read_hypnogram(write("*Duration_sec\t99\nWake\t41\nN2\t48\nREM\t77\nWake\t99\n"))
    assert hypnogram.stages == ("W",) * 41 + ("N2",) * 7 + ("REM",) * 29 + ("W",) * 22


def test_visbrain_s_description_gives_the_codes_and_their_length(write):
    write("time 5.0\nW 5\nREM 4\nN1 3\n", "night_description.txt")
    assert read_hypnogram(write("5\n3\n4\n", "night.txt")) == Hypnogram(
        ["W", "N1", "REM"], epoch_duration=5
    )


def test_elan_s_seconds_are_joined_into_longer_epochs_and_a_cut_file_is_noticed(write):
    text = "time_base 1\nsampling_period 0.01\nepoch_nb 60\nepoch_list\n" + "0\n" * 30 + "5\n" * 30
    assert read_hypnogram(write(text), epoch_duration=30) == Hypnogram(["W", "REM"])
    with pytest.warns(RuntimeWarning, match="states 60 epochs and lists 50"):
        read_hypnogram(write(text[:-20]))


def test_luna_s_lights_are_unscored_epochs(write):
    assert read_hypnogram(write("L\nL\nW\n", "a.eannot")).stages == ("UNS", "UNS", "W")


def test_a_zurich_file_lists_changes_and_needs_its_epoch_length(write):
    path = write("0\n1 0\n3 2\n4 r\n6 e\n", "a.vis")
    with pytest.raises(FormatError, match="epoch_duration"):
        read_hypnogram(path)
    expected = Hypnogram(["W", "W", "N2", "REM", "REM", "UNS"], epoch_duration=20)
    assert read_hypnogram(path, epoch_duration=20) == expected


def write_signal(path, codes, label="Hypnogram", top=9, **fields):
    values = np.repeat(codes, 30).astype(float)
    signals = [
        edfio.EdfSignal(np.arange(len(values), dtype=float), 1, label="C3"),
        edfio.EdfSignal(values, 1, label=label, physical_range=(0, top), **fields),
    ]
    edfio.Edf(signals).write(path)
    return path


def test_a_signal_s_codes_come_from_edf_plus_or_from_its_header_or_from_the_user(tmp_path):
    path, codes = tmp_path / "night.edf", [AASM[stage] for stage in STAGES]
    hypnogram = read_hypnogram(write_signal(path, [RK[stage] for stage in STAGES]))
    assert (hypnogram, hypnogram.format, looks_like_scoring(path)) == (NIGHT, "edf-signal", False)
    legend = "0=W, 1=N1, 2=N2, 3=N3, 4=REM"
    assert read_hypnogram(write_signal(path, codes, transducer_type=legend)) == NIGHT
    with pytest.raises(FormatError, match="mapping"):
        read_hypnogram(write_signal(path, codes, top=4))
    mapping = {code: stage for stage, code in AASM.items()}
    assert read_hypnogram(write_signal(path, codes, "X1"), column="x1", mapping=mapping) == NIGHT
    with pytest.raises(FormatError, match="no whole numbers"):
        read_hypnogram(write_signal(path, [0.0, 0.5]))


def test_a_real_signal_has_the_stages_that_edfio_reads(shared):
    path = shared / "hard-recordings" / "nk_osas_psg.edf"
    codes = edfio.read_edf(path).get_signal("Hypnogram").data[::3]
    expected = Hypnogram([{2: "N2", 3: "N3", 5: "REM"}[code] for code in codes])
    assert read_hypnogram(path, recording=path) == expected


def write_workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("convert", [lambda at: at, datetime.time, lambda at: at - START])
def test_a_workbook_s_dates_times_and_durations_are_read(tmp_path, convert):
    rows = [[None, convert(START + timedelta(seconds=o)), s] for o, _, s in EPOCHS]
    path = write_workbook(
        tmp_path / "a.xlsx", notes=[["Lab X"]], night=[[None, "Time", "Stage"], *rows]
    )
    hypnogram = read_hypnogram(path)
    assert (hypnogram, hypnogram.format) == (NIGHT, "excel")
    assert looks_like_scoring(path)


def test_a_sheet_is_chosen_where_several_hold_stages(tmp_path):
    summary = [["Stage", "Duration (min)"], ["W", 1.5], ["N2", 1.5]]
    path = write_workbook(tmp_path / "a.xlsx", summary=summary, night=[[s] for s in STAGES])
    with pytest.raises(FormatError, match=r"2 sheets \('summary', 'night'\).*--sheet"):
        read_hypnogram(path)
    assert read_hypnogram(path, sheet="night") == NIGHT


def test_a_formula_that_was_never_computed_is_no_empty_cell(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", night=[["W"], ["=A1"], ["N2"]])
    with pytest.raises(FormatError, match="#formula"):
        read_hypnogram(path)


def test_a_workbook_that_cannot_be_opened_is_refused_with_the_remedy(tmp_path, monkeypatch):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(500))
    with pytest.raises(FormatError, match=r"Save it as \.xlsx"):
        read_hypnogram(tmp_path / "old.xls")
    with zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<broken")
    with pytest.raises(FormatError, match=r"damaged|openpyxl"):
        read_hypnogram(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(FormatError, match="pip install openpyxl"):
        read_hypnogram(path)


@pytest.mark.parametrize(
    "content",
    [
        "participant_id\tage\thand\nsub-1\t31\tR\nsub-2\t45\tL\nsub-3\t28\tR\n",
        "onset\tduration\ttrial_type\n3\t1\tbutton\n",
        "Notes\nThe night had much\nN2\nand was otherwise\nquiet and\nlong\n",
        '{"stage": {"Levels": {"1": "Wake"}}}',
        "",
    ],
)
def test_other_files_do_not_look_like_scorings(write, content):
    assert not looks_like_scoring(write(content))


def test_a_hypnogram_of_yasa_is_compared_by_its_epochs_and_its_clock(write):
    yasa = pytest.importorskip("yasa")
    later = yasa.Hypnogram(STAGES[2:], start=START + timedelta(seconds=60))
    agreement = Hypnogram(STAGES, start=START).compare(later)
    assert (agreement.accuracy, agreement.n_epochs) == (1, 8)
    with pytest.raises(ValueError, match="five-stage"):
        NIGHT.compare(yasa.Hypnogram(["WAKE", "SLEEP"], n_stages=2))


def test_doubled_tabs_move_no_cell_of_remlogic_under_another_name(write):
    assert read_hypnogram(write(FILES["remlogic"].replace("\tSLEEP", "\t\tSLEEP"))) == NIGHT


def test_a_label_that_domino_s_profile_does_not_explain_is_refused(write):
    with pytest.raises(FormatError, match="'transitional'"):
        read_hypnogram(write(FILES["domino"].replace("Stadium 1", "Transitional")))


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_stage_is_refused_or_pointed_out_but_never_dropped(write, name):
    """Spoil each number and each word in the line of the night's N1."""
    rows = re.split(r"(?<=[\n}])", FILES[name])
    staged = [at for at, row in enumerate(rows) if re.search(r"N1|S1|REM1|m 1|\t1\b", row)]
    for at in staged[:1]:
        for word in re.finditer(r"(?<![</\w])\w+(?![\w=]|\":)", rows[at]):
            spoilt = f"{rows[at][: word.start()]}x#x{rows[at][word.end() :]}"
            path = write("".join([*rows[:at], spoilt, *rows[at + 1 :]]), name)
            with warnings.catch_warnings(action="error"):
                try:
                    found = read_hypnogram(path)
                except (FormatError, RuntimeWarning):
                    continue
            assert found == NIGHT, spoilt


@pytest.mark.parametrize(
    ("content", "label"),
    [
        *((FILES["snooz"].replace("stage\t1", f"stage\t{c}"), x) for c, x in ("6A", "7U", "8U")),
        (FILES["compumedics"].replace(">1<", ">10<"), "A"),
    ],
)
def test_the_codes_that_a_vendor_defines_for_no_stage_are_read(write, content, label):
    assert read_hypnogram(write(content)).stages[2] == {"A": "ART", "U": "UNS"}[label]


def test_rem_is_read_as_wonambi_spells_it_for_remlogic(write):
    assert read_hypnogram(write(FILES["remlogic"].replace("SLEEP-REM", "SLEEP-RE"))) == NIGHT


def test_the_totals_after_a_zurich_file_give_its_last_epoch_and_its_epoch_length(write):
    footer = "0\n\n  0  2  r  else TOTAL\n  2  1  3  0  6\n  Track 1: 3 20-s-epochs contain\n"
    path = write(f"0\n1 0   Track 1: Excluded\n3 2 B\n4 r \\\n6 e\n{footer}", "a.vis")
    assert read_hypnogram(path) == Hypnogram(["W", "W", "N2", *["REM"] * 3], epoch_duration=20)


@pytest.mark.parametrize("form", ["e:30:{}", "e:{}:30", "e:30:30:{}"])
def test_luna_s_epochs_are_read_in_the_program_s_order_and_in_its_manual_s(write, form):
    def line(onset, length, stage):
        return f"{stage}\t{form.format(onset // 30 + 1)}\t{form.format((onset + length) // 30)}"

    assert read_hypnogram(write(lines(BOUTS, line), "a.annot")) == NIGHT


def test_luna_s_last_ellipsis_runs_to_the_end_of_the_recording(write, tmp_path):
    recording = write_signal(tmp_path / "a.edf", [0] * 14)
    found = read_hypnogram(write(FILES["luna ellipsis.annot"], "a.annot"), recording=recording)
    assert found == Hypnogram([*STAGES, *"WWWW"])


@pytest.mark.parametrize("name", ["luna-1.7.xml", "luna-1.7.annot", "wonambi-7.17.xml"])
def test_what_luna_and_wonambi_really_wrote_of_this_night_is_read(name):
    path = Path(__file__).with_name("written") / name
    stages, events = read_scoring(path)
    assert (stages, looks_like_scoring(path)) == (NIGHT, True)
    assert [(*event[:3], event.channel) for event in events] == [
        (100, 15, "apnea_central", None),
        (130, 20, "desaturation", "SpO2"),
    ]
    assert events[1].values == ({"spo2_nadir": 88} if "luna" in name else {})
