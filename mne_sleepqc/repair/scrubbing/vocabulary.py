"""The words that may stay in a shared file. Any other word could be a name, so it is replaced."""

import re
import unicodedata

from ...edf.dates import MONTHS
from ...edf.fields import to_ascii

#: Each byte of a replaced annotation text. EDF+ uses it for whatever is withheld.
FILLER = "X"
#: A standard annotation is a few words. A long text of standard words can still tell a story.
MAX_ANNOTATION_LENGTH = 100
#: A stage, a duration and a depth. More numbers could be a date or a telephone number.
MAX_NUMBERS = 3

_STAGES = """
    sleep sleeping stage stages sleepstage stadium stade stadio fase schlaf schlafstadium sommeil
    sueno sonno slaap wake awake awakening waking wakefulness wakestate wk wach wakker eveil veille
    vigilia veglia despierto rem nrem nonrem non nr rapid eye eyes sws slow wave waves slowwave deep
    light paradoxical paradoxal movement movements movementtime time mt mvt art artifact artifacts
    artefact artefacts artefakt uns unscored unscorable unknown unstaged undefined indeterminate not
    no none scored epoch active quiet transitional sro sdo na nan disconnected
"""
_EVENTS = """
    lights lightsoff lightson on off out licht aus an lumiere recording record start starts started
    begin beginning end ends ended stop stopped pause paused resume resumed onset offset analysis
    period of in new segment arousal arousals microarousal micro spontaneous spont respiratory resp
    related effort rera asda aro res cortical autonomic apnea apneas apnoea apnoeas apnee apnoe
    hypopnea hypopneas hypopnoea hypopnoeas hypopnee hypopnoe hyp obstructive obstruktive obstruktiv
    obst obs central centrale zentrale zentral mixed mixte gemischte gemischt unsure unclassified
    oa ca ma oh ch mh flow limitation limited flattening hypoventilation hypoxemia cheyne stokes csr
    breathing periodic desaturation desaturations desat relative oxygen snore snores snoring train
    single limb leg legs lm plm plms plmw isolated bilateral both body position pos supine prone
    left right upright up sitting standing side lateral back front bruxism spindle spindles complex
    kcomplex cap mcap tachycardia bradycardia asystole sinus open opened closed blink blinks
    calibration cal biocal impedance check bad good boundary edge acq skip overflow grounded
    rescaling event events marker stimulus response trigger duration dur min max sec drop nadir
"""
_SIGNALS = """
    eeg eog emg ecg ekg psg spo sao osat sat co etco fp af fc ft cp tp po fpz afz fz fcz cz cpz pz
    poz oz iz loc roc leog reog lat rat chin submental mental tibial tibialis anterior horizontal
    vertical ref reference linked nasal oral oro oronasal airflow pressure thor thorax thoracic
    chest abd abdo abdomen abdominal ribcage sum pleth pulse heart rate hr bpm sound audio volume
    mask leak cpap temp temperature rectal activity hypnogram status triggers signal channel
"""
_HARDWARE = """
    ag cl agcl agagcl au electrode electrodes cup disc surface needle passive pin type flat dry gel
    thermistor thermistors thermocouple thermal cannula transducer sensor belt belts rip inductance
    inductive plethysmography piezo piezoelectric strain gauge variable resistance oximeter oximetry
    pulseoximeter finger microphone accelerometer button software generated derived and mon bip tri
    reserved hp lp bp bs nf hpf lpf tc notch dc ac hz khz ms db oct order butterworth fir iir high
    low band pass highpass lowpass bandpass filter filters filtering unfiltered rectification hold
    during seconds v uv mv nv inverted by sleepqc converted from are respectively
"""
#: Common in patient fields and paths without naming anybody, or written by the scrubbing itself.
_GENERIC = """
    patient patients pat subject subjects sub subj participant name male female man woman age yr yrs
    years sex dob born id mrn test night nights nap day visit session ses run task study studies
    data dataset raw export exported edf bdf rec tsv csv txt xml json file files copy baseline
    followup scoring score scores scorer annotations annotation annot hypno clinic lab hospital
    site the for with startdate date shifted biosemi bit tech technician dr mr mrs prof
"""
ANNOTATION_WORDS = frozenset(f"{_STAGES} {_EVENTS} {_SIGNALS}".split())
FIELD_WORDS = ANNOTATION_WORDS | frozenset(_HARDWARE.split())
COMMON_WORDS = FIELD_WORDS | frozenset(_GENERIC.split()) | {month.lower() for month in MONTHS}

#: Letters that stand alone for a stage, a side or seconds. Two of them could be initials.
_LONE_LETTERS = "wrnmlsk"
_CLOCK = re.compile(r"(?<!\d)\d?\d:\d\d(?::\d\d)?(?!\d)|(?<!\d)3[/+-]4(?!\d)")
_NUMBER = re.compile(r"\d+(?:[-/.,]\d+)*")
_SHORT_NUMBER = re.compile(r"\d{1,3}|(?:0|[1-9]\d{0,2})[.,]\d{1,3}")
_CAMEL_CASE = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
#: A frequency or a time constant, or two of them as a band.
_SETTING = re.compile(r"\d{1,5}(?:[.,]\d{1,6})?(?:[-/]\d{1,5}(?:[.,]\d{1,6})?)?")
#: A small number, or the codes that the legend of a hypnogram signal lists.
_COUNT = re.compile(r"\d{1,2}|\d(?:,\d)+")
#: A letter that is part of an electrode's name, or of a filter's.
_BOUND_LETTER = re.compile(r"(?<![A-Za-z])[A-Za-z](?=\d{1,2}(?!\d))")
_FILTER_LETTER = re.compile(r"(?<![A-Za-z])(?:[NHL](?=[:=])|s(?![A-Za-z/]))")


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


def without_frequencies(prefilter: str) -> str:
    """Return a filter's text less its numbers of hertz, which equal a patient's code by chance."""
    return re.sub(r"(?i)\d+ ?(?=hz)", " ", prefilter)


def is_replaced(text: str) -> bool:
    """Return whether an annotation's text is what scrubbing leaves of free text."""
    return set(text) == {FILLER}


def is_standard_annotation(text: str) -> bool:
    """Return whether a text is a stage, a standard sleep event or a trigger code, and no more."""
    text = fold(text).strip()
    if len(text) > MAX_ANNOTATION_LENGTH or not text.isascii() or is_replaced(text):
        return False
    if re.fullmatch(r"-?\d{1,3}|[A-Za-z] *\d{0,3}|\?", text):
        return True
    rest = _CLOCK.sub(" ", text)
    numbers = _NUMBER.findall(rest)
    if len(numbers) > MAX_NUMBERS or not all(map(_SHORT_NUMBER.fullmatch, numbers)):
        return False
    unknown = _unknown_words(_BOUND_LETTER.sub(" ", rest), ANNOTATION_WORDS)
    has_word = any(character.isalpha() for character in rest)
    return has_word and len(unknown) <= 1 and set(unknown) <= set(_LONE_LETTERS)


def standard_part(text: str, *, has_settings: bool = False) -> str:
    """Return a signal field without the words that describe neither a sensor nor a filter.

    ``has_settings`` allows the numbers of a filter. Elsewhere a long number is a serial number.
    """
    kept, follows_kept = [], True
    for word in fold(text).split():
        rest = _BOUND_LETTER.sub(" ", _FILTER_LETTER.sub(" ", word) if has_settings else word)
        numbers = _NUMBER.findall(rest)
        is_bare = not any(character.isalpha() for character in word)
        follows_kept = (
            word.isascii()
            and all(map((_SETTING if has_settings else _COUNT).fullmatch, numbers))
            and not _unknown_words(rest, FIELD_WORDS)
            and (follows_kept or not is_bare)
        )
        kept += [word] * follows_kept
    return " ".join(kept)


def _unknown_words(text: str, vocabulary: frozenset[str]) -> list[str]:
    def is_known(word: str) -> bool:
        return word.lower() in vocabulary or is_replaced(word)

    return [
        word.lower()
        for word in re.findall(r"[A-Za-z]+", text)
        if not (is_known(word) or all(map(is_known, split_camel_case(word))))
    ]
