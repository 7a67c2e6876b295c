import mne
import numpy as np
import pytest
from raw_builder import array_raw, edf_signal, live_codes, write_edf

from mne_sleepqc.signals import open_recording
from mne_sleepqc.signals.labels import role_from_label

LABELS = {
    "eeg": "EEG Fpz-Cz|EEG(sec)|EEG2|C3-A2|C4:M1|C3M2|C3_M2|c4a1|O2|O2-M1|Fc5.|FCz|Fp1|AF7|TP10|"
    "T3-T5|EEG FP1-REF|EEG C3-LE|EEG T4-LE|POL T1|M1M2|A1|B17|EEG L|HB_EEG_1|ЭЭГ C3|1-C1|Iz|FCC3h|"
    "EEGC3|EEGFpz|EEG Temporal L|BIS EEG1|Fp1-Ground|C3-GND|F4-AVG|O1-AVR",
    "eog": "EOG(L)|LOC|ROC-A1|E1-M2|E2|LEOG|VEOG|EOG Left|Left Eye|EOG gauche|EOGl:M2|Auge links|"
    "EEG LOC-REF|ЭОГ|Eye movement|Lefteye|PSG_EOG|EOG Pos8-M1|LOC-A2|E1M2",
    "emg": "ChinEMG|EMGCHIN|Kinnemg|SUBMENTAL|"
    "EMG|Chin1-Chin2|cchin_l|Lchin|EMG submental|Menton|Kinn|Leg/L|LLeg|lleg1_2|Left Leg|"
    "LAT1-LAT2|RAT|Tibialis|Jambe droite|Bein re|Pierna izq|PLMl|Leg movement|Masseter|SX1-SX2",
    "ecg": "ECG|EKG|ECG1-ECG2|ECG II|EEG EKG1-REF|POL ECG2|ЭКГ|心电|ECGL",
    "respiration": "Brustgurt|Atemfluss|ORONASAL|NasalPressure|Thoracic|Abdominal|Thermocouple|"
    "THOR RES|ABDO RES|NEW AIR|Airflow|Flow.40ms|Nasal Pressure|Cannula Flow|PTAF|"
    "Therm|Thermistor|Chest|ABD|Effort THO|RIP Sum|SUM|Resp oro-nasal|Débit|Brust|Bauch|Flusso|"
    "Tórax|TORACE|ADDOME|CFlow|CPAP Flow|EEG RESP1-REF|Sangle thor|Pres|ribcage|XFlow|CO2 wave",
    "analog": "Pleth|PPG|Pulse Waveform|SpO2 Pleth|Snore|Schnarchen|Ronflement|MIC|Sound|EXG1|"
    "AUX 2|DC01|POL DC03|POL X1|POL E|Ergo-Left|GSR1|Pulswelle",
    "spo2": "SpO2|SaO2|SAO2|Sp02|SpO₂|OSAT|Saturation|Sättigung|Saturación|O2 Sat|SaO2 X9|血氧",
    "stepwise": "Status|Trigger|STI 014|Event marker|Pulse|PR|H.R.|Heart Rate|Pulse Rate|PulseRate|"
    "Resp Rate|Position|Body|Körperlage|Lage|LIGHT|Lumière|OX stat|OxStatus|C3 Impédance|"
    "C3 ImpÃ©dance|E1-M2 (Imp)|Z C3|EEG Quality|Crc16|Leak|Leck|CPAP|IPAP|Mask Pressure|Press.40ms|"
    "Flow Limitation|Tidal Volume|EtCO2|TcCO2|Temp rectal|acc1|Accel X|Gravity X|X Axis|Activity|"
    "Hypnogram|Sleep stage|POL $A1|EEG PHOTIC-REF|Battery|PTT|Move|RR|Пульс|Fréquence card|DHR",
    None: "0|ch1|Channel 7|signal|flat|overflow|saturated|grounded|noise|EXG Channel 0|machine|"
    "Chester|Manchester|Keegan|Geoghegan|Flowers|Lightfoot|Kinney|Chinua|Sacramento|Abdou|Snorri|"
    "Thoralf|Langley|Lichtenberg|Bauchmann|Trigg|prevent|encounter|Soundararajan|Leckie|Nasar",
}


@pytest.mark.parametrize("role", LABELS)
def test_labels_as_labs_write_them_name_their_role(role):
    found = {label: role_from_label(label) for label in LABELS[role].split("|")}
    assert {label: other for label, other in found.items() if other != role} == {}


STEPS = np.repeat([0, 3, 1, 0, 2, 1], 1000)
MOSTLY_DEAD = np.where(np.arange(6000) < 900, live_codes(), 0)
TICKS = np.arange(6000)
#: A clock that jitters, a word of status bits, and a quality that is sent now and then.
CLOCK = (TICKS * 78 + TICKS % 3) % 10_000
STATUS = np.where(TICKS % 64 < 32, 0, 4096) + np.random.default_rng(0).integers(0, 4, 6000)
DRIFT_ONTO_RAIL = np.random.default_rng(0).integers(0, 40, 6000).cumsum().clip(0, 30_000)
SPARSE = np.where(TICKS % 50 < 3, live_codes(), 0)


@pytest.mark.parametrize(
    ("label", "codes", "header", "role"),
    [
        ("Ch1", live_codes(), {}, "eeg"),
        ("Ch1", np.zeros(6000), {}, "eeg"),
        ("Ch1", MOSTLY_DEAD, {}, "eeg"),
        ("Ch1", STEPS, {}, "stepwise"),
        ("Ch1", live_codes(), {"unit": "V"}, "analog"),
        ("Ch1", live_codes(), {"unit": ""}, "analog"),
        ("Ch1", np.zeros(6000), {"unit": ""}, "stepwise"),
        ("Ch1", live_codes(), {"unit": "bpm"}, "stepwise"),
        ("Ch1", live_codes(), {"transducer_type": "Thermistor"}, "respiration"),
        ("Ch1", live_codes(1500), {"sfreq": 25}, "analog"),
        ("Ch1", live_codes(60), {"sfreq": 1}, "stepwise"),
        ("Ch1", CLOCK, {}, "stepwise"),
        ("Ch1", -(TICKS // 2 % 128), {}, "stepwise"),
        ("Ch1", TICKS, {}, "stepwise"),
        ("Ch1", DRIFT_ONTO_RAIL, {}, "eeg"),
        ("Ch1", STATUS, {}, "stepwise"),
        ("Ch1", SPARSE, {}, "analog"),
        ("Ch1", CLOCK, {"transducer_type": "EEG electrode"}, "stepwise"),
        ("Ch1", live_codes().clip(-40, 40), {}, "eeg"),
        ("XQ_Cz", STEPS, {}, "stepwise"),
        ("my Cz", live_codes(), {}, "eeg"),
        ("EOG Pos8-M1", live_codes(), {}, "eog"),
        ("EMG Activity", live_codes(), {}, "emg"),
        ("ECG Rate", STEPS, {}, "stepwise"),
        ("ECG Rate", live_codes(60), {"sfreq": 1}, "stepwise"),
        ("X1", live_codes(), {}, "analog"),
        ("DC01", STEPS, {}, "stepwise"),
        ("C3", STEPS, {}, "eeg"),
        ("C3", live_codes(), {"unit": "kOhm"}, "stepwise"),
        ("C3", live_codes(), {"unit": "deg"}, "eeg"),
        ("EMG", live_codes(60), {"sfreq": 1}, "analog"),
        ("Flow", live_codes(), {"unit": "%"}, "respiration"),
    ],
)
@pytest.mark.parametrize("as_raw", [False, True])
def test_unit_rate_and_values_decide_where_a_label_does_not(
    tmp_path, label, codes, header, role, as_raw
):
    signals = edf_signal(label, codes, **header), edf_signal("Cz", live_codes(seed=1))
    path = write_edf(tmp_path / "a.edf", *signals)
    source = mne.io.read_raw_edf(path) if as_raw else path
    assert open_recording(source).signals[0].role == role


@pytest.mark.parametrize(
    ("name", "ch_type", "data", "role"),
    [
        ("0", "eeg", live_codes(), "eeg"),
        ("0", "eeg", np.zeros(6000), "eeg"),
        ("0", "eeg", np.full(6000, np.nan), "eeg"),
        ("0", "eeg", STEPS, "stepwise"),
        ("0", "eeg", CLOCK, "stepwise"),
        ("SpO2", "eeg", live_codes(), "spo2"),
        ("SpO2", "misc", live_codes(), "spo2"),
        ("Pulse", "emg", STEPS, "emg"),
        ("C3", "misc", live_codes(), "analog"),
        ("C3", "ecg", live_codes(), "ecg"),
        ("C3", "stim", live_codes(), "stepwise"),
    ],
)
def test_a_type_that_the_user_set_wins_but_eeg_is_only_a_default(name, ch_type, data, role):
    assert open_recording(array_raw(data, name, ch_type)).signals[0].role == role


def test_an_option_overrides_the_type_and_is_checked():
    raw = array_raw(live_codes(), "X", "stim")
    assert open_recording(raw, roles={"X": "eog"}).signals[0].role == "eog"
    with pytest.raises(ValueError, match="'Y', which is no channel"):
        open_recording(raw, roles={"Y": "eog"})
    with pytest.raises(ValueError, match="'brain' is no role"):
        open_recording(raw, roles={"X": "brain"})


def test_a_renamed_channel_keeps_its_role_unless_the_new_name_has_one(tmp_path):
    signals = (edf_signal(name, live_codes(seed=i)) for i, name in enumerate(["Chest", "X1"]))
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "a.edf", *signals))
    raw.rename_channels({"Chest": "first", "X1": "EOG left"})
    assert [signal.role for signal in open_recording(raw).signals] == ["respiration", "eog"]


def test_no_impedance_or_derived_channel_of_a_real_psg_can_reject_data(shared):
    signals = open_recording(shared / "recordings" / "nox_a1_psg.edf").signals
    electrodes = {s.name for s in signals if s.unit == "V" and s.sfreq == 200 and s.name != "ECG"}
    assert {s.name for s in signals if s.role in ("eeg", "eog", "emg")} == electrodes


@pytest.mark.parametrize(
    ("label", "other", "role"),
    [("Filled", CLOCK, "stepwise"), ("Filled", live_codes(), "eeg"), ("Channel 3", CLOCK, "eeg")],
)
def test_a_constant_is_a_flag_where_the_file_stores_a_counter(tmp_path, label, other, role):
    path = write_edf(tmp_path / "a.edf", edf_signal(label, np.zeros(6000)), edf_signal("N", other))
    assert open_recording(path).signals[0].role == role


def test_only_the_electrodes_of_a_real_headset_can_reject_data(shared):
    signals = open_recording(shared / "hard-recordings" / "emotiv_flex.edf").signals
    electrodes = "Cz Fz Fp1 F3 CP3 O1 Pz Oz O2 CP4 F4 Fp2"
    assert " ".join(s.name for s in signals if s.role not in ("stepwise", "spo2")) == electrodes


def roles_of(names, *rows):
    rows = [*rows, *(live_codes(seed=seed) for seed in range(len(names) - len(rows)))]
    raw = mne.io.RawArray(np.array(rows) * 1e-7, mne.create_info(names, 100, "eeg"))
    return [signal.role for signal in open_recording(raw).signals]


@pytest.mark.parametrize(
    ("names", "roles"),
    [
        ("E1 E2 E3 E4 E5", "eeg eeg eeg eeg eeg"),
        ("E1 E2 C3 C4 O1", "eog eog eeg eeg eeg"),
        ("1-2 1-F F C3", "emg emg emg eeg"),
        ("1-2 2-3 3-4", "eeg eeg eeg"),
        ("1 2", "eeg eeg"),
        ("Forehead EOG", "eeg eog"),
    ],
)
def test_a_label_is_read_beside_the_others(names, roles):
    assert roles_of(names.split()) == roles.split()


@pytest.mark.parametrize("name", ["x_dir", "Force", "EQ.C3", "C3_q", "Contact C3", "EEG.CQ.C3"])
@pytest.mark.parametrize("codes", [np.full(6000, 4), STEPS], ids=["constant", "steps"])
def test_a_sensor_or_contact_quality_typed_as_eeg_cannot_reject_data(name, codes):
    assert roles_of([name, "C3", "C4"], codes) == ["stepwise", "eeg", "eeg"]


def test_an_unknown_sensor_that_moves_and_rests_beside_named_eeg_is_no_eeg():
    assert roles_of(["Force", "C3", "C4"], MOSTLY_DEAD)[0] == "analog"
