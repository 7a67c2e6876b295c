"""Build the text that may be published from known words and from numbers of known meaning.

Any other word could be a name, and any other number a code or a part of a date.
"""

import re
import unicodedata

from ...edf.fields import SIGNAL_FIELDS, to_ascii
from ...scoring.events import EVENT_WORDS, LONGEST_EVENT_TEXT, event_name
from ...scoring.readers.labels import label_of_name
from ...signals.labels import role_from_label

#: Each byte of a replaced annotation text. EDF+ uses it for whatever is withheld.
FILLER = "X"
#: An electrode and two linked references, or a range and a rate. More could spell a code.
MAX_LABEL_NUMBERS = 4
#: A duration, a level before, a nadir and a drop. More could spell a date or a telephone number.
MAX_EVENT_VALUES = 4

_EVENTS = """
    sleeping stage stages sleepstage stadium stade stadio fase schlaf schlafstadium sommeil sueno
    sonno slaap wake awake awakening waking wakefulness wach eveil rem nrem nonrem non nr rapid eye
    sws slowwave deep paradoxal movementtime time mt mvt uns unscored unscorable unknown unstaged
    undefined indeterminate not no none scored epoch active quiet transitional na nan disconnected
    pause paused resume resumed onset offset new segment autonomic unsure unclassified ma ch mh
    up sitting standing lateral back front cap mcap asystole sinus blink blinks cal bad good
    boundary edge acq skip overflow grounded rescaling detached missing muscle pop sweat mains
    manual marker stimulus response trigger
"""
_SIGNALS = """
    eeg eog emg ecg ekg psg spo sao osat sat co etco fp af fc ft cp tp po fpz afz fz fcz cz cpz pz
    poz oz iz loc roc leog reog lat rat chin submental mental tibial tibialis anterior horizontal
    vertical ref reference linked nasal oral oro oronasal airflow pressure thor thorax thoracic
    chest abd abdo abdomen abdominal ribcage sum pleth pulse heart rate hr bpm sound audio volume
    mask leak cpap temp temperature rectal activity hypnogram status triggers channel
"""
#: What recorders call their channels, in the languages of their makers.
_LABELS = """
    abdom acc accel accelerometer acceleration actigraphy ahi air alpha ambient amp angle apap arm
    aux avf avg avl avr average axis bap bat batt battery bauch bb bdf beat bein beta bilevel bip
    bipap bis bit blk bluetooth bp breath brust bvp cann canula car cflow chan cle clock cms core
    count counter cpress cq crc cyc dark delta derived device dhr dia diaphragm dif dig drl droit
    droite druck dtrig dx dy dz eda edf annotations egg elevation emgaux epap epr eq ergo evt exg
    exp ext flag flattening flex flg flow fluss flux freq gamma gnd gravity ground gsr gyro
    hardware heartrate heog herzfrequenz hf hrv ibi ic ie ieog ii iii imp index inductance info
    insp int intercostal interpolated ipap ir kinn le level li lim lower luc lux lvl magnet
    masseter mastoid menton mic micro min misc mk motion move ms nasale naf neck nibp noise npt
    or overall ox oxstatus oxy packet pap parsed pco pes percent pg phase photic piezo plethy plth
    pol posture pouls ppg pr pres press psi ptaf ptt puls pulserate pwa quality ramp raw re red
    resistance rgp rib rip rmi ronf rr rri rssi sample sec sef sine skin spare sqi squarewave sr
    stamp stat sti stim subm sync sys tc tcco tcpco te ther therm thermo theta tho thora ti tib
    tid tidal timestamp total tracheal trig ttl tv upper va value vbat vent ventilation veog
    vibration vol voltage vt vte waveform wavcns xflow xsum accelero addome akku aktivitat analog
    cchin flusso interval intervall norm ok ossigeno other pat positiongram posizione ratio sin
    summe sx target termistore tgt torace wv
"""
_HARDWARE = """
    ag cl agcl agagcl au electrode electrodes cup disc surface needle passive pin type flat dry gel
    thermistor thermistors thermocouple thermal cannula transducer sensor belt belts inductive
    plethysmography piezoelectric strain gauge variable oximeter pulseoximeter finger microphone
    mems button software generated mon tri reserved hp lp bs nf hpf lpf notch dc ac hz khz db order
    butterworth fir iir high low band pass highpass lowpass bandpass filter filters filtering
    unfiltered rectification hold during seconds uv mv nv are respectively
"""
_UNITS = """
    uv mv nv pv kv volt volts ohm ohms kohm pa hpa kpa bar mbar cm mm hg mmhg cmh torr ml min mn lpm
    ms us sec hz bpm rpm tr deg degc degf degree degrees celsius grad rad dps mg ut lx lux db pct
    percent unit units boolean bool au na none count counts bit bits adu lsb mmho umho nu
"""
#: Common in patient fields and paths without naming anybody, or written by the scrubbing itself.
_GENERIC = """
    patient patients pat subject subjects sub subj participant name male female man woman age yr yrs
    years sex dob born id mrn night nights nap day visit session ses run task study studies data
    dataset export exported rec tsv csv txt xml json file files copy followup scoring score scores
    scorer annotation annot hypno clinic lab hospital site the for startdate date shifted biosemi
    tech technician dr mr mrs prof inverted converted sleepqc vhdr vmrk fif set part
    jan feb mar apr may jun jul aug sep oct nov dec
"""
_ANNOTATION_WORDS = frozenset(
    word for word in (*EVENT_WORDS, *f"{_EVENTS} {_SIGNALS}".split()) if len(word) > 1
)
_FIELD_WORDS = _ANNOTATION_WORDS | frozenset(f"{_LABELS} {_HARDWARE}".split())
_UNIT_WORDS = frozenset(_UNITS.split())
#: Known words that are also people's names. They identify a patient who bears them.
_ALSO_NAMES = "beat brady chan dark dia finger lim lon luc luci lux luz max sin"
#: Surnames too short to search for. Capitalised like names, they are no known words.
_SHORT_NAMES = ("An", "Au", "Du", "Le", "Li", "Ma", "Oh")
COMMON_WORDS = (_FIELD_WORDS | frozenset(_GENERIC.split())) - set(_ALSO_NAMES.split())

_CAMEL_CASE = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_SITE = r"(?:fp|af[fp]?|f[fc]c?|f?ftt?|c?cpp?|t?tpp?|p?poo?|[fcptoin])"
#: Sites on the midline, and sensors with a side or an axis, that are written as one word.
_JOINED_WORD = re.compile(
    rf"(?:{_SITE}z){{1,2}}{_SITE}?|(?:[lrhv]|left|right)?(?:e[ecmok]g|leg|tib|eye|plm|chin)[lr]?"
    r"|(?:acc|gyro|mag)[xyz]"
)
#: Numbered electrodes of the 10-5 system, of BioSemi's and EGI's caps, and of ANT's.
_ELECTRODE = re.compile(
    rf"(?<![a-z])(?:e[12]\d\d|(?:{_SITE}|[a-z])\d\d?(?:[a-hlrz](?![a-z\d]))?|[lr][a-elrm]\d\d?)"
    r"(?!\d|[-/.,]\d\d)",
    re.IGNORECASE,
)
_INITIALISM = re.compile(r"\b(?:h\.r|i:e|b-b|r-r|a\.u|n/a)\b", re.IGNORECASE)
_DECIMAL = r"(?<![\d.,])\d{1,3}(?:[.,]\d{1,3})?"
_QUANTITY = re.compile(rf"{_DECIMAL} ?(?:k?hz|m?s|sec|seconds|[umn]?v|%|cmh2o)(?![a-z])", re.I)
_INDEX = re.compile(r"(?<=[A-Za-z]{2})\d{1,3}(?!\d|[-/.,]\d\d)")
_CLOCK = re.compile(r"(?<![\d:])[012]?\d:[0-5]\d(?::[0-5]\d)?(?![\d:])|(?<!\d)3[/+-]4(?!\d)")
_NAMED_VALUE = re.compile(
    rf"\b(?:dur|duration|min|max|drop|nadir|lowest|baseline)[ :=]{{1,3}}{_DECIMAL}(?![.,/-]?\d)",
    re.IGNORECASE,
)
_FREQUENCY = r"(?:\d{1,5}(?:[.,]\d{1,6})?|[.,]\d{1,6}|dc)"
_FILTER = re.compile(
    r"(?<![a-z])"
    r"(?:(?P<kind>[hl]pf?|b[ps]|nf?|notch|tc|[hl]|(?:high|low|band).?pass)[:= ]{0,3}|(?<![\d.,/-]))"
    rf"(?P<value>{_FREQUENCY}(?: ?[-/] ?{_FREQUENCY})?|on|off)(?P<unit> ?(?:k?hz|m?s|sec(?:onds)?"
    r"|db(?:/oct)?))?(?![a-z\d]|[.,/-]\d)",
    re.IGNORECASE,
)
#: Without a unit, a number counts as a filter's only if it is written as such numbers are.
_PLAIN_SETTING = re.compile(
    r"(?:(?:[0.,]\d*[.,]?\d*|\d{1,3}(?:[.,]\d0*)?|\d{1,2}00|dc|on|off)\W*){1,2}"
)
#: What an inversion and a conversion leave in a field, so that neither is made twice.
OWN_NOTE = re.compile(r"inverted_by_sleepqc|converted_from_[mun]?V")
#: The codes that the legend of a hypnogram signal lists.
_STAGE_CODE = re.compile(r"(?<!\d)\d(?!\d)")
_SIDES = ("l", "r", "left", "right")


def fold(text: str) -> str:
    """Return text without accents. Other scripts have no ASCII form, and stay as they are."""
    if text.isascii():
        return text
    composed = unicodedata.normalize("NFC", text)
    pairs = zip(composed, to_ascii(composed), strict=True)
    return "".join(old if new == "?" else new for old, new in pairs)


def split_camel_case(word: str) -> list[str]:
    """Return the parts of a word such as ``LightsOff``."""
    return _CAMEL_CASE.findall(word) if word.isascii() else [word]


def is_replaced(text: str) -> bool:
    """Return whether an annotation's text is what scrubbing leaves of free text."""
    return set(text) == {FILLER}


def is_known_label(text: str) -> bool:
    """Return whether a text names electrodes and sensors, and says nothing else."""
    text = fold(text)
    if len(re.findall(r"\d+", text)) > MAX_LABEL_NUMBERS:
        return False
    rest = _INDEX.sub(" ", _ELECTRODE.sub(" ", _QUANTITY.sub(" ", _INITIALISM.sub(" ", text))))
    numbers = re.findall(r"\d+", rest)
    # As in "EEG 012", or in "1-2" and "M1#2".
    is_index = len(numbers) == 1 == len(re.findall(r"\d+", text)) and len(numbers[0]) <= 3
    if not is_index and (len(numbers) > 2 or re.search(r"\d[./ ]*\d", rest)):
        return False
    unknown = _unknown_words(rest, _FIELD_WORDS)
    # The field's width may have cut the last word.
    if unknown and len(text) == SIGNAL_FIELDS["label"] and text.lower().endswith(unknown[-1]):
        unknown = unknown[:-1] if any(w.startswith(unknown[-1]) for w in _FIELD_WORDS) else unknown
    return text.isascii() and len("".join(unknown)) <= 1


def known_part_of_label(text: str) -> str:
    """Return those of a label's words that name an electrode, a sensor or a side."""
    words = re.split(r"[\s_]+", fold(text))
    known = (word for word in words if _is_known_word(word))
    return " ".join(word for word in known if word.lower() in _SIDES or role_from_label(word))


def _is_known_word(word: str) -> bool:
    """Return whether a word may stay beside unknown ones, where a number may belong to those."""
    return not re.search(r"(?<![A-Za-z\d])\d", word) and is_known_label(word)


def published_unit(unit: str) -> str:
    """Return a decoded unit if it is made of known ones, and otherwise none."""
    rest = re.sub(r"(?i)(?<=cm) ?h2o", " ", _INITIALISM.sub(" ", unit))
    letters = [word for word in re.findall(r"[a-z]+", rest.lower()) if word not in _UNIT_WORDS]
    is_known = all(len(word) == 1 for word in letters) and len(re.findall(r"\d", rest)) <= 1
    return unit if is_known and len(letters) <= 2 else ""


def published_description(text: str) -> str:
    """Return a transducer or a reserved field with only the words that describe a sensor."""
    rest = OWN_NOTE.sub(" ", text)
    if is_known_label(_STAGE_CODE.sub(" ", rest) if "REM" in rest else rest):
        return text
    words = (word for word in fold(text).split() if len(word) > 2)
    return " ".join(word for word in words if OWN_NOTE.fullmatch(word) or _is_known_word(word))


def published_prefilter(text: str) -> str:
    """Return the filters that a prefilter field states, each in the field's own spelling."""
    text = fold(text)
    filters = [match for match in _FILTER.finditer(text) if _is_filter(match)]
    rest = without_filters(OWN_NOTE.sub(" ", text))
    if rest.isascii() and not re.search(r"\d", rest) and not _unknown_words(rest, _FIELD_WORDS):
        return text
    return " ".join([*(match[0] for match in filters), *OWN_NOTE.findall(text)])


def without_filters(prefilter: str) -> str:
    """Return a prefilter field less its filters, whose numbers equal a patient's code by chance."""
    return _FILTER.sub(lambda match: " " if _is_filter(match) else match[0], prefilter)


def _is_filter(match: re.Match[str]) -> bool:
    is_plain = match["kind"] and _PLAIN_SETTING.fullmatch(match["value"].lower())
    return bool(match["unit"] or is_plain)


def published_event(text: str) -> str | None:
    """Return a stage, a standard event or a trigger code with only its values; else None.

    A value is a clock time, a number with a unit or a name, or one small whole number.
    """
    plain = fold(text).strip()
    if len(plain) > LONGEST_EVENT_TEXT or not plain.isascii() or is_replaced(plain):
        return None
    if re.fullmatch(r"-?\d{1,3}|[A-Za-z] *\d{0,3}|\?", plain) or (
        plain.isalpha() and label_of_name(plain)
    ):
        return text
    rest, n_values = _CLOCK.subn(" ", plain)
    for value in (_NAMED_VALUE, _QUANTITY):
        rest, count = value.subn(" ", rest)
        n_values += count
    rest, n_sites = _ELECTRODE.subn(" ", re.sub(r"(?i)s[pa]o2", "spo", rest))
    letters = "".join(_unknown_words(rest, _ANNOTATION_WORDS))
    # One letter stands for a stage, a side, a type or seconds. Two could be initials.
    if letters not in ("", *"wrnmlskoc") or not re.search(r"[A-Za-z]", plain):
        return None
    numbers = set(re.findall(r"\d+", rest))
    is_small = len(numbers) <= 1 and all(len(number) <= 3 for number in numbers)
    if (
        is_small
        and max(n_values, n_sites) <= MAX_EVENT_VALUES
        and not re.search(r"\d[-./]\d", rest)
    ):
        return text
    # A number that is taken out of a stage or a trigger would change its meaning.
    words = " ".join(word for word in plain.split() if not re.search(r"\d", word))
    return words if event_name(words) else None


def _unknown_words(text: str, vocabulary: frozenset[str]) -> list[str]:
    def is_known(word: str) -> bool:
        is_listed = word.lower() in vocabulary and word not in _SHORT_NAMES
        return is_listed or bool(_JOINED_WORD.fullmatch(word.lower()))

    unknown = []
    for word in re.findall(r"[A-Za-z]+", text):
        if not (is_known(word) or is_replaced(word)):
            unknown += [part.lower() for part in split_camel_case(word) if not is_known(part)]
    return unknown
