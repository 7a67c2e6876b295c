"""What a channel's label says that it measures."""

import re
import unicodedata
from contextlib import suppress

from .recording import Role


def plain_words(label: str) -> str:
    """Return lower-case words without accents, with single spaces between them."""
    with suppress(UnicodeError):
        label = label.encode("latin-1").decode("utf-8")  # UTF-8 in a header reads as Latin-1.
    letters = unicodedata.normalize("NFKD", label.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"(?:[^\W_]|\$)+", unicodedata.normalize("NFC", bare)))


def _terms(*, stems: str = "", words: str = "") -> re.Pattern[str]:
    """Match a stem anywhere, or a word between non-letters. ``_`` is a space that may be absent."""
    whole = [rf"(?<![^\W\d])(?:{word})(?![^\W\d])" for word in words.split()]
    return re.compile("|".join(stems.split() + whole).replace("_", " ?"))


#: Facts about a channel or the recorder. They outrank the name of the channel that they describe.
_HOUSEKEEPING = _terms(
    stems="imped impd qualit status annot marker marqueur trig event ereignis batter "
    "bluetoo crc respons checksum counter time_stamp hypno stadi[eou] scor(e|ing) "
    "photic photo_stim блок метк",
)
_HOUSEKEEPING_WORDS = _terms(
    words=r"imp z(?=\s[a-z]+\d) stat stages? staging marks? mk evt sti stim sync ttl cq "
    r"sqi rssi bat batt vbat packets? button power \$a\d+ ibi bursts suppr "
    r"voltage(?=\s)",
)
_SATURATION = _terms(
    stems="s[ap]_[o0]2 osat satura(ti|[csz]) sa?e?ttig o2_sat sat_o2 сатур 血氧",
    words="sat oxygen oxy ox oxi(metry|meter)?$ spo",
)
#: Waveforms whose names contain those of a rate or of another sensor.
_PULSE_WAVE = _terms(
    stems="plet[hi] pulse?_(wave|welle|kurve|curve)(?!_amp) onde_(de_)?pouls плетиз "
    "onda_(de_|di_)?p[uo]l",
    words="ppg bvp pat plth",
)
_DERIVED = _terms(
    stems=r"heart_rate resp\w*_rate pulse_?r breath\w*_rate frequen frecuen herzfre "
    "hartfre hartslag atemfre posi[tcz] posang postur houding korperlage licht "
    "light lumi[en] activit aktivit actigra actimet accel gravit gyro magnet "
    "elevation (?<!s)angle bewegung mouvement leak fuite leck fuga perdit tidal "
    "limitat flow_lim flatten phase wavcns entropy volume_db et_co2 tc_p?(c)?o2 "
    "co2_(et|tc) temperat пульс чсс полож 体位 心率 脉率 脈拍",
    words="h_r hf hrv pr r_r rri? rate bpm pulse? pulso pouls polso pols fc$ fr$ pos body "
    "lage lux luz luce acc[xyz]? act [xyz]_axis axis move ^(body_)?movements? "
    "motion temp ptt pwa pi dhr mv$ vt vte tv va ti te i_e ie ahi ^bis$ psi sr sef "
    "ph db sys dia nibp fio2 rmi index [ie]pap eprpress epr "
    r"(insp|exp|mask|set|therapy|[cabx]i?pap)_press?(ure)? ^press(?=\s\d+_m?s) "
    r"^[cabvx]i?pap$ ^pap$ c_pres(s|sure)? pap_(pres|druck)\w*",
)
_ECG = _terms(
    stems="e[ck]g экг 心电 心電",
    words="heart cardi[oa]c? herz coeur ^av[rlf]$ lead_i{1,3}",
)
_EOG = _terms(
    stems="eog эог 眼电 眼電 ocul[oa]",
    words="[lr]oc (left|right)?eyes? auge oeil yeux ojo occhio oog ^[lr]e$ ^e[12][am][12] "
    r"^e[12](?!\d) [lr]uc [lr]lc",
)
_EMG = _terms(
    stems="emg эмг 肌电 筋電 (?<!ma)chin(?!g) ment(on|al|o) kinn tibia jambe pierna gamba "
    "perna masset подбор 下颌",
    words="legs? [lr]leg leg[lr] (left|right)leg bein been kin [sd]x[12] [lr]at tib[lr]? "
    "plm[lrs]? arms? bras queixo barbilla",
)
_RESPIRATION = _terms(
    stems="resp (?<!over)flow fluss fluxo flujo thora tora[xc] abdo addom chest brust "
    "bauch effort esfuerzo sforzo therm termist nasa can+ul[ae] kanul breath atem "
    "atmung ademh pneum airway inductan ribcage capno co2 дых поток 呼吸 气流 胸 腹",
    words="air flux debit thor? thx abd rip (x_?)?sum belt borst buik ventre nase nez "
    "neus oral ptaf npt n_?press? press?(ure|ion|ao|ione)? druck pes peso ^cap$ rc "
    r"sangle\w*",
)
_OTHER_ANALOG = _terms(
    stems="snor schnarch ronfl ronqu russa snurk ronco sound audio mi[ck]ro(?!v) ergo храп 鼾",
    words=r"mic eda gsr scr bp abp art egg aux exg(?=\s?\d) dc(?=\s?\d) bip(?=\s?\d) misc "
    r"spare unused ^(gnd|ground)$ pol_(e|x\d+)$ ir red",
)
_EEG = _terms(
    stems="eeg ээг 脑电 脳波",
    words=r"(fp|af[fp]?|fcc?|ftt?|cpp?|tpp?|poo?|[fcptoi])(z|\d\d?h?)([amcfpo](z|\d))? "
    r"[am][12](m2)? pg[12] ^[a-h]\d\d?$",
)

#: The types that EDF+ puts before a label. They outrank every word that may mean something else.
_ELECTRODE_TYPE = _terms(words="eeg eog emg e[ck]g")

#: The first match decides, so that "EEG EKG1-REF" is ECG and "C3 Impedance" is no EEG.
_RULES: tuple[tuple[re.Pattern[str], Role], ...] = (
    (_HOUSEKEEPING, "stepwise"),
    (_HOUSEKEEPING_WORDS, "stepwise"),
    (_PULSE_WAVE, "analog"),
    (_SATURATION, "spo2"),
    (_DERIVED, "stepwise"),
    (_ECG, "ecg"),
    (_EOG, "eog"),
    (_EMG, "emg"),
    (_RESPIRATION, "respiration"),
    (_OTHER_ANALOG, "analog"),
    (_EEG, "eeg"),
)
_OUTRANKED_BY_TYPE = (_HOUSEKEEPING_WORDS, _DERIVED)


def role_from_label(label: str) -> Role | None:
    """Return the role that a label or a transducer's description names, if it names one."""
    words = plain_words(label)
    outranked = _OUTRANKED_BY_TYPE if has_electrode_type(label) else ()
    matching = (role for terms, role in _RULES if terms not in outranked and terms.search(words))
    return next(matching, None)


def has_electrode_type(label: str) -> bool:
    """Return whether a label has the word EEG, EOG, EMG or ECG."""
    return bool(_ELECTRODE_TYPE.search(plain_words(label)))


def may_be_derived(label: str) -> bool:
    """Return whether a label has a word for a derived value, as "ECG Rate" and "EOG Pos8" do."""
    return any(terms.search(plain_words(label)) for terms in _OUTRANKED_BY_TYPE)
