import pytest

from mne_sleepqc.signals.derivations import parse_derivation

SPELLINGS = {
    "C3-M2": "c3:a2|EEG C3-M2|C3M2|C3_A2|EEG_C3_A2|C3 - M2|C3/A2|EEGC3-A2|C3-M2 EEG|EEG C3-M2Ref",
    "C3": "C3|EEG C3-REF|EEG C3-Ref|c3..|POL C3|C3 EEG|PSG_C3|C3-GND",
    "Fpz-Cz": "EEG Fpz-Cz|FPZCZ",
    "Fp1-F7": "FP1-F7",
    "T7-P7": "T3-T5|T7-P7",
    "M2": "A2|EEG A2-REF|M2",
    "M1-M2": "M1M2|A1-A2",
    "C4-M1M2": "EEG C4-LE|C4-M1M2|C4-(A1+A2)|EEG C4-CLE|EEG C4-LER|C4-(M1+M2)/2|C4-Linked Ears",
    "O1-AVG": "O1-Avg|O1-AVR",
    "E1-M2": "LOC-A2|E1:M2|EOG LOC-A2|EOGl:M2|EOG(L)-M2",
    "E2": "ROC|EOG(R)|EOG right|Right EOG|REOG",
    "TP10": "tp10",
    "FCC3h": "fcc3h",
    "None": "EEG|EEG(sec)|ECG|Chin1-Chin2|C3 Impedance|EQ_Cz|SpO2|CO2|C31|C3-M2 quality|PTT|F3 Z",
}


@pytest.mark.parametrize("derivation", SPELLINGS)
def test_every_spelling_gives_the_same_derivation(derivation):
    found = {label: str(parse_derivation(label)) for label in SPELLINGS[derivation].split("|")}
    assert {label: other for label, other in found.items() if other != derivation} == {}
