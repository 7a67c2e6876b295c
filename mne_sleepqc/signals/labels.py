"""What a channel's label says that it measures."""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from functools import cache, lru_cache

from .recording import Role


@lru_cache(maxsize=4096)
def plain_words(label: str) -> str:
    """Return lower-case words without accents, with single spaces between them."""
    with suppress(UnicodeError):
        label = label.encode("latin-1").decode("utf-8")  # UTF-8 in a header reads as Latin-1.
    letters = unicodedata.normalize("NFKD", label.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"(?:[^\W_]|\$)+", unicodedata.normalize("NFC", bare)))


class _Terms:
    """The words for one kind of channel. In their patterns ``_`` is a space that may be absent.

    A term of ``alone`` must stand between non-letters. One of ``joinable`` may also be joined to
    another such term or to a qualifier, as in "ChinEMG", "LLeg" and "Brustgurt". Neither matches
    inside any other word: "Chester" is no chest. A closing ``*`` allows any ending.
    """

    def __init__(self, *, joinable: str = "", alone: str = "") -> None:
        self.joinable = [
            term.replace("*", "[a-z]*").replace("_", " ?") for term in joinable.split()
        ]
        self._joinable = re.compile("|".join(self.joinable) or "(?!)")
        whole = "|".join(alone.split()).replace("_", " ?") or "(?!)"
        self._alone = re.compile(rf"(?<![^\W\d])(?:{whole})(?![^\W\d])")

    def occur_in(self, label: str) -> bool:
        """Return whether a label has one of the terms."""
        words = plain_words(label)
        if self._alone.search(words):
            return True
        # A capital letter also begins a word, as in "NasalPressure".
        apart = plain_words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", label))
        return any(
            _is_compound(re.split("[^a-z]", text[: found.start()])[-1])
            and _is_compound(re.split("[^a-z]", text[found.end() :])[0])
            for text in {words, apart}
            for found in self._joinable.finditer(text)
        )


def _is_compound(letters: str) -> bool:
    """Return whether the rest of a word is empty, or made of terms and qualifiers alone."""
    return not letters or (len(letters) <= MAX_WORD_LETTERS and bool(_parts().fullmatch(letters)))


@cache
def _parts() -> re.Pattern[str]:
    terms = [term for terms, _ in _RULES for term in terms.joinable]
    return re.compile(f"(?:{'|'.join([*terms, *_QUALIFIERS.split()])}){{1,2}}|{_SIDE_OR_LEAD}")


#: Longer runs of letters are no compound that a lab would type.
MAX_WORD_LETTERS = 24
#: Words that labs join to a sensor's name, and the letters for its side, axis or lead.
_QUALIFIERS = (
    "left right links rechts upper lower sub oro naso nasen air mouth oral raw cal sum rip belt "
    "band gurt sensor signal wave kurve press(ure)? druck leg bein arm eye body korper sleep "
    "schlaf sauerstoff mask [cb]?pap ref pol psg aux ext bip"
)
_SIDE_OR_LEAD = "[lrcxyzvhnp]|i{1,3}|li|re|av[rlf]|[cfpo]z"

#: Facts about a channel or the recorder. They outrank the name of the channel that they describe.
_HOUSEKEEPING = _Terms(
    joinable="imped* impd* qualit* flags? status annot* markers? marqueurs? trigger* d?trigs? "
    "events? ereignis* batter(ie|ia|y)? bluetoo* crc respons* checksum counters? time_stamps? "
    "hypno* stadi(en?|o|um) scor(es?|ing) photic photo_stim* interpolat* блок метк",
)
_HOUSEKEEPING_WORDS = _Terms(
    alone=r"imp z(?=\s[a-z]+\d) stat stages? staging marks? mk evt sti stim sync ttl cq "
    r"sqi rssi bat batt vbat packets? button power \$a\d+ ibi bursts suppr "
    r"voltage(?=\s) contacts?(?!\s?\d) hsi rawcq",
)
_SATURATION = _Terms(
    joinable="s[ap]_[o0]2 osat satura(ti|[csz])* sa?e?ttig* o2_sat* sat_o2 сатур 血氧",
    alone="sat oxygen oxy ox oxi(metry|meter)?$ spo",
)
#: Waveforms whose names contain those of a rate or of another sensor.
_PULSE_WAVE = _Terms(
    joinable="(photo)?plet[hi]* pulse?_(wave(form)?|welle|kurve|curve)(?!_amp) "
    "onde_(de_)?pouls плетиз onda_(de_|di_)?p[uo]ls*",
    alone="ppg bvp pat plth",
)
_DERIVED = _Terms(
    joinable="heart_rate resp[a-z]*_rate pulse_r(ate?)? breath[a-z]*_rate frequen* frecuen* "
    "herzfre* hartfre* hartslag atemfre* posi[tcz]* posang* postur* houding "
    "korperlage licht lights? lumi(ere|nos*) activit* aktivit* actigra* actimet* "
    "accel* gravit* gyro* magnet* elevation bewegung* mouvements? leak(s|age)? "
    "fuites? leck(age)? fugas? perdit[ae] tidal limitat* flow_lim* flatten* phase "
    "wavcns entropy volume_db et_co2 tc_p?c?o2 co2_(et|tc) temperat* пульс чсс полож "
    "体位 心率 脉率 脈拍",
    alone="h_r hf hrv pr r_r rri? rate bpm pulse? pulso pouls polso pols fc$ fr$ pos body "
    "angle lage lux luz luce acc[xyz]? act [xyz]_axis axis move ^(body_)?movements? "
    "motion temp ptt pwa pi dhr mv$ vt vte tv va ti te i_e ie ahi ^bis$ psi sr sef "
    "ph db sys dia nibp fio2 rmi index [ie]pap eprpress epr "
    r"(insp|exp|mask|set|therapy|[cabx]i?pap)_press?(ure)? ^press(?=\s\d+_m?s) "
    r"^[cabvx]i?pap$ ^pap$ c_pres(s|sure)? pap_(pres|druck)\w*",
)
_ECG = _Terms(
    joinable="e[ck]g экг 心电 心電",
    alone="heart cardi[oa]c? herz coeur ^av[rlf]$ lead_i{1,3}",
)
_EOG = _Terms(
    joinable="eog эог 眼电 眼電 (electro)?ocul[oa]*",
    alone="[lr]oc (left|right)?eyes? auge oeil yeux ojo occhio oog ^[lr]e$ ^e[12][am][12] "
    r"^e[12](?!\d) [lr]uc [lr]lc",
)
_EMG = _Terms(
    joinable="emg эмг 肌电 筋電 chin ment(on|al(is|e)?|o(niano)?) kinn tibia(l*)? jambes? piernas? "
    "gamba pernas? masset* подбор 下颌",
    alone="legs? [lr]leg leg[lr] (left|right)leg bein been kin [sd]x[12] [lr]at tib[lr]? "
    "plm[lrs]? arms? bras queixo barbilla",
)
_RESPIRATION = _Terms(
    joinable="resp(ir*)? flow fluss[io]? fluxo flujo thora(x|[ck]*)? tora[xc]* "
    "abdo(m(en|in*)?)? addom* chest brust bauch efforts? esfuerzo sforzo "
    "therm(al|o(c*|k*)?|i[sqk]*)? termist* nasal[ei]? can+ul[ae]* kanul* "
    "breath(s|ing)? atem atmung ademh* pneumo?(t*)? airway inductan* ribcage capno* "
    "co2 дых поток 呼吸 气流 胸 腹",
    alone="air flux debit thor? thx abd rip (x_?)?sum belt borst buik ventre nas[ae] nez "
    "neus oral ptaf npt n_?press? press?(ure|ion|ao|ione)? druck pes peso ^cap$ rc "
    r"sangle\w*",
)
_OTHER_ANALOG = _Terms(
    joinable="snor(es?|ing)? schnarch* ronfl* ronqu* russa(mento|re)? snurk(en)? ronco sounds? "
    "audio mi[ck]ro([fp]*)? ergo храп 鼾",
    alone=r"mic eda gsr scr bp abp art egg aux exg(?=\s?\d) dc(?=\s?\d) bip(?=\s?\d) misc "
    r"spare unused ^(gnd|ground)$ pol_(e|x\d+)$ ir red",
)
_EEG = _Terms(
    joinable=r"eeg([a-z]{1,2}(?=\d))? ээг 脑电 脳波",
    alone=r"(fp|af[fp]?|fcc?|ftt?|cpp?|tpp?|poo?|[fcptoi])(z|\d\d?h?)([amcfpo](z|\d))? "
    r"[am][12](m2)? pg[12] ^[a-h]\d\d?$ ^(v?ref|nz|[lr]pa)$ mastoid\w*",
)

#: The types that EDF+ puts before a label. They outrank every word that may mean something else.
_ELECTRODE_TYPE = _Terms(alone="eeg eog emg e[ck]g")

#: The first match decides, so that "EEG EKG1-REF" is ECG and "C3 Impedance" is no EEG.
_RULES: tuple[tuple[_Terms, Role], ...] = (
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


#: Electrodes numbered from E3 up that show a net, as EGI's, in which E1 and E2 are no eye leads.
MIN_NET_ELECTRODES = 3
_NET_ELECTRODE = re.compile(r"(?:eeg )?e ?(\d+)(?: (?:v?ref|cz|avg|e ?\d+))?")
#: Nox names its chin electrodes 1, 2 and F.
_CHIN_LEAD = re.compile(r"[12f]|1 2|2 1|[12] f|f [12]")


@lru_cache(maxsize=4096)
def role_from_label(label: str) -> Role | None:
    """Return the role that a label or a transducer's description names, if it names one."""
    outranked = _OUTRANKED_BY_TYPE if has_electrode_type(label) else ()
    matching = (role for terms, role in _RULES if terms not in outranked and terms.occur_in(label))
    return next(matching, None)


def roles_among(labels: Collection[str]) -> dict[str, Role]:
    """Return the roles of those labels that mean something only beside the recording's others."""
    words = {label: plain_words(label) for label in labels}
    roles: dict[str, Role] = {}
    net = {label: int(m[1]) for label in labels if (m := _NET_ELECTRODE.fullmatch(words[label]))}
    if sum(number > 2 for number in net.values()) >= MIN_NET_ELECTRODES:
        roles |= dict.fromkeys(net, "eeg")
    chin = [label for label in labels if _CHIN_LEAD.fullmatch(words[label])]
    # Inputs that are merely numbered, as 1, 2, 3 or 1-2, 2-3, go on counting.
    counts_on = any(re.fullmatch(r"(\d )?[03]( \d)?", text) for text in words.values())
    if not counts_on and any(len(words[label]) > 1 for label in chin):
        roles |= dict.fromkeys(chin, "emg")
    return roles


def has_electrode_type(label: str) -> bool:
    """Return whether a label has the word EEG, EOG, EMG or ECG."""
    return _ELECTRODE_TYPE.occur_in(label)


def may_be_derived(label: str) -> bool:
    """Return whether a label has a word for a derived value, as "ECG Rate" and "EOG Pos8" do."""
    return any(terms.occur_in(label) for terms in _OUTRANKED_BY_TYPE)
