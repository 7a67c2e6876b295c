"""One vocabulary for what is scored beside the stages, whichever program wrote it."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple


class Event(NamedTuple):
    """Something that was scored or noted, in seconds."""

    onset: float
    duration: float
    #: One of ``EVENT_NAMES``, or None if the text is not understood.
    name: str | None
    #: The file's own words and its name for the channel. Either may identify a person.
    text: str
    channel: str | None
    #: By the keys of ``EVENT_VALUES``.
    values: dict[str, float]


#: The words for each term, in lower case and without accents. A word may stand for two terms.
_TERMS = {
    "apnea": "apnea apneas apnoea apnoeas apnoe apnee apnees apneia apneu oa ca",
    "hypopnea": "hypopnea hypopneas hypopnoea hypopnoeas hypopnoe hypopnee hypopnees hipopnea "
    "hipopneia ipopnea hypopneu hyp oh",
    "obstructive": "obstructive obstruktive obstruktiv obstructiva obstrutiva ostruttiva "
    "obstructieve obstr obst obs oa oh o",
    "central": "central centrale zentrale zentral zentr centr cent ca c",
    "mixed": "mixed mixte mixta mista gemischte gemischt gemengde gem mix m",
    "arousal": "arousal arousals microarousal mikroarousal aro microeveil microdespertar",
    "micro": "micro",
    "awakening": "eveil despertar risveglio awakening",
    "spontaneous": "spontaneous spont spon spontan spontane",
    "respiratory": "respiratory resp res respiration respiratorisches respiratoire breathing "
    "flow airflow",
    "rera": "rera reras",
    "related": "related",
    "limitation": "limitation limited flowlimit flattening flusslimitation",
    "paradox": "paradox paradoxical",
    "cheyne": "cheyne cheynestokes csr",
    "hypoventilation": "hypoventilation",
    "periodic": "periodic periodische periodique plm plms plmw",
    "limb": "limb leg legs lm lms lml lmr lmb plm plms plmw beinbewegung jambe jambes",
    "movement": "movement movements bewegung korperbewegung mouvement",
    "left": "left links gauche l lml",
    "right": "right rechts droite r lmr",
    "desaturation": "desaturation desaturations desat desaturacion desaturazione dessaturacao "
    "entsattigung desaturatie",
    "oxygen": "spo2 sao2 o2 oxygen saturation oxygensaturation oximetry",
    "drop": "drop",
    "hypoxemia": "hypoxemia hypoxaemia",
    "snore": "snore snores snoring schnarchen ronflement ronflements ronquido russamento snurken",
    "bruxism": "bruxism bruxismus bruxisme",
    "bradycardia": "bradycardia bradykardie bradycardie brady",
    "tachycardia": "tachycardia tachykardie tachycardie tachy",
    "spindle": "spindle spindles spindel fuseau",
    "k": "k kcomplex",
    "complex": "complex complexes kcomplex komplex",
    "slow": "slow slowwave",
    "wave": "wave waves slowwave oscillation",
    "artifact": "artifact artifacts artefact artefacts artefakt",
    "lights": "lights light ligths licht lumiere lumieres luz luces luci lightsoff lightsout "
    "lightson loff lout lon",
    "off": "off out aus uit eteinte eteintes apagada apagadas spente lightsoff lightsout loff lout",
    "on": "on an aan allumee allumees encendida encendidas accese lightson lon",
    "position": "position pos lage",
    "supine": "supine ruckenlage",
    "prone": "prone bauchlage",
    "upright": "upright aufrecht",
    "eyes": "eyes augen yeux",
    "open": "open opened auf ouverts",
    "closed": "closed zu fermes",
    "calibration": "calibration biocalibration biocal biocals kalibrierung",
    "impedance": "impedance impedances impedanz",
    "recording": "recording record",
    "analysis": "analysis",
    "start": "start starts started begin beginning",
    "end": "end ends ended stop stops stopped",
}
#: Words that may stand beside the terms without changing what is meant.
_FILLERS = (
    "event events sleep body change changed to of in from resulting with w and or effort asda aasm "
    "standard external cortical relative relativ single isolated train period both bilateral side "
    "stokes signal eeg eog emg ecg ekg chin check test dur duration min max nadir lowest baseline "
    "sec s comment note de la du sro sdo adsa cheshire absolute sinus narrow activity"
)
#: Each name, the terms that a text needs for it, and its description. The first that fits counts.
_RULES = (
    ("artifact_spo2", "artifact oxygen", "Artifact in the oxygen saturation"),
    ("artifact_respiratory", "artifact respiratory", "Artifact in a respiratory signal"),
    ("artifact", "artifact", "Artifact, as a scorer or the recorder marked it"),
    ("rera", "rera | related respiratory arousal", "Respiratory effort-related arousal"),
    ("arousal_spontaneous", "arousal spontaneous", "Spontaneous arousal"),
    (
        "arousal_respiratory",
        "arousal respiratory | arousal apnea | arousal hypopnea",
        "Arousal with a respiratory event",
    ),
    ("arousal_limb", "arousal limb", "Arousal with a limb movement"),
    ("arousal_snore", "arousal snore", "Arousal with snoring"),
    ("arousal", "arousal | micro awakening", "Arousal, of another or no stated cause"),
    ("apnea_or_hypopnea", "apnea hypopnea", "Apnea or hypopnea, not told apart"),
    ("apnea_mixed", "apnea mixed", "Mixed apnea"),
    ("apnea_obstructive", "apnea obstructive", "Obstructive apnea"),
    ("apnea_central", "apnea central", "Central apnea"),
    ("apnea", "apnea", "Apnea of no stated type"),
    ("hypopnea_mixed", "hypopnea mixed", "Mixed hypopnea"),
    ("hypopnea_obstructive", "hypopnea obstructive", "Obstructive hypopnea"),
    ("hypopnea_central", "hypopnea central", "Central hypopnea"),
    ("hypopnea", "hypopnea", "Hypopnea of no stated type"),
    ("flow_limitation", "limitation", "Inspiratory flow limitation"),
    ("cheyne_stokes", "cheyne", "Cheyne-Stokes breathing"),
    ("periodic_breathing", "periodic respiratory", "Periodic breathing"),
    ("paradoxical_breathing", "paradox respiratory", "Chest and abdomen move in opposition"),
    ("hypoventilation", "hypoventilation", "Hypoventilation"),
    ("desaturation", "desaturation | oxygen drop", "Fall of the oxygen saturation"),
    ("hypoxemia", "hypoxemia", "Time of low oxygen saturation"),
    ("periodic_limb_movement_left", "periodic limb left", "Periodic limb movement, left"),
    ("periodic_limb_movement_right", "periodic limb right", "Periodic limb movement, right"),
    ("periodic_limb_movement", "periodic limb", "Periodic limb movement, or a series of them"),
    ("limb_movement_left", "limb left", "Limb movement, left"),
    ("limb_movement_right", "limb right", "Limb movement, right"),
    ("limb_movement", "limb", "Limb movement on both sides or no stated one"),
    ("snore", "snore", "A snore, or a series of them"),
    ("bruxism", "bruxism", "Grinding of the teeth"),
    ("bradycardia", "bradycardia", "Slow heart rate"),
    ("tachycardia", "tachycardia", "Fast heart rate"),
    ("spindle", "spindle", "Sleep spindle"),
    ("k_complex", "k complex", "K-complex"),
    ("slow_wave", "slow wave", "Slow wave"),
    ("lights_off", "lights off", "The lights were turned off"),
    ("lights_on", "lights on", "The lights were turned on"),
    ("position_supine", "supine", "Lying on the back"),
    ("position_prone", "prone", "Lying on the front"),
    ("position_upright", "upright", "Sitting or standing"),
    ("position_left", "position left", "Lying on the left side"),
    ("position_right", "position right", "Lying on the right side"),
    ("eyes_open", "eyes open", "The eyes were opened"),
    ("eyes_closed", "eyes closed", "The eyes were closed"),
    ("movement", "movement", "Body movement"),
    ("calibration", "calibration", "Calibration"),
    ("impedance_check", "impedance", "Check of the electrodes' impedances"),
    ("analysis_start", "analysis start", "Start of the time that was analysed"),
    ("analysis_end", "analysis end", "End of the time that was analysed"),
    ("recording_start", "recording start", "Start of the recording"),
    ("recording_end", "recording end", "End of the recording"),
)
#: A text with one of these terms, such as "Snore off", says more than the name of an event would.
_NEEDS = {
    "off": "lights",
    "on": "lights",
    "start": "recording analysis",
    "end": "recording analysis",
}

EVENT_NAMES = {name: description for name, _, description in _RULES}
#: What is measured of a desaturation, with its description and unit.
EVENT_VALUES = {
    "spo2_nadir": ("Lowest oxygen saturation of the event", "%"),
    "spo2_baseline": ("Oxygen saturation before the event", "%"),
    "spo2_drop": ("Fall of the oxygen saturation, in percentage points", "%"),
}
#: Every word that a text with a name can have, besides numbers and the names of electrodes.
EVENT_WORDS = frozenset(" ".join([*_TERMS.values(), _FILLERS]).split())
#: What programs call each value and the channel, without spaces and punctuation.
_FIELDS = {
    "spo2_nadir": r"(s[pa]o2|o2)?(nadir|min|minimum|lowest|low)(s[pa]o2|o2|sat)?|endofdesat",
    "spo2_baseline": r"(s[pa]o2|o2)?(baseline|before)(s[pa]o2|o2)?|beginofdesat",
    "spo2_drop": r"(s[pa]o2|o2)?(drop|desat|desaturation)",
    "channel": r"(event)?(chan|channel)s?|chnames|input|(signal)?location|signal|kanal|canal",
}
#: No fall of the saturation is as large, so a larger number is the level that was reached.
MAX_SPO2_DROP = 50.0
#: Longer text is a comment, whatever words it has.
LONGEST_EVENT_TEXT = 160
_ELECTRODE = re.compile(r"(fp|af|fc|cp|po|[fcptoame])(\d{1,2}|z)")
_WORD = re.compile(r"(?:S[pa]O|[A-Z]+(?![a-z])|[A-Z]?[a-z]+)\d{0,2}|[^\W\d_]|\?")
_NAMED_NUMBER = re.compile(r"\b([a-z]{3,12})[ :=(]{1,3}(\d{1,4}(?:[.,]\d{1,3})?)(?![\d:])( ?%)?")


def plain(text: str) -> str:
    """Return a text in lower case and without accents."""
    return _without_accents(text.casefold())


def _without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFD", text)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=4096)
def event_name(text: str) -> str | None:
    """Return the standard name for a text, or None unless each of its words is understood.

    So "No apnea" and "Check the snore sensor" have none. Numbers are passed over, and so is the
    channel that EDF+ puts after ``@@``.
    """
    text = text.partition("@@")[0]
    if len(text) > LONGEST_EVENT_TEXT:
        return None
    text = re.sub(r"^H\. ?(?=[OCM]\w{4})", "Hypopnea ", text)  # As Noxturnal abbreviates them.
    text = re.sub(r"^A\. ?(?=[OCM]\w{4})", "Apnea ", text)
    # The NSRR writes its own name, a bar, and the vendor's.
    for wording in (text, *text.split("|")):
        words = [word.casefold() for word in _WORD.findall(_without_accents(wording))]
        words = [word for word in words if word == "o2" or not _ELECTRODE.fullmatch(word)]
        words = [word if word in EVENT_WORDS else word.rstrip("0123456789") for word in words]
        if EVENT_WORDS.issuperset(words) and (name := _name_of_words(words)):
            return name
    return None


def _name_of_words(words: list[str]) -> str | None:
    # In "Hypopnea with arousal" the first is the event, and the second only goes with it.
    joint = next((at for at, word in enumerate(words) if word in ("with", "w")), len(words))
    if words[:1] != ["arousal"]:
        words = words[:joint]
    terms = {term for term, own in _TERMS.items() if not set(own.split()).isdisjoint(words)}
    if any(term in terms and terms.isdisjoint(needed.split()) for term, needed in _NEEDS.items()):
        return None
    for pair in ({"on", "off"}, {"left", "right"}, {"obstructive", "central"}):
        if pair <= terms:
            terms -= pair
    for name, needed, _ in _RULES:
        if any(terms.issuperset(option.split()) for option in needed.split("|")):
            return name
    return None


@lru_cache(maxsize=1024)
def _field_of(key: str) -> str | None:
    core = re.sub(r"[\W_]", "", plain(key[:LONGEST_EVENT_TEXT]))
    return next((field for field, names in _FIELDS.items() if re.fullmatch(names, core)), None)


def make_event(
    onset: float, duration: float | None, text: str, details: Mapping[str, str] | None = None
) -> Event:
    """Return the event that a text and a file's other fields for it describe."""
    name = event_name(text)
    text, _, channel = (" ".join(part.split()) for part in text.partition("@@"))
    fields = [(_field_of(key), value) for key, value in (details or {}).items()]
    for key, number, percent in _NAMED_NUMBER.findall(plain(text)) if name else ():
        if key in ("dur", "duration"):
            duration = duration or float(number.replace(",", "."))
        elif percent or not key.startswith("desat"):  # "Desaturation 12" may be the twelfth.
            fields.append((_field_of(key), number))
    channel = channel or next((value for field, value in fields if field == "channel"), "")
    # Lists of channels are written as Python prints them, and Luna's dot is no channel.
    channel = re.sub(r"[\[\]'\"]", "", channel).strip()
    is_respiratory = name is not None and name.startswith(("desat", "apnea", "hypo", "rera"))
    return Event(
        float(onset),
        max(float(duration or 0.0), 0.0),
        name,
        text,
        None if channel in ("", ".", "n/a") else channel,
        _saturations(fields) if is_respiratory else {},
    )


def _saturations(fields: list[tuple[str | None, str]]) -> dict[str, float]:
    values: dict[str, float] = {}
    for field, text in fields:
        found = re.fullmatch(r"(\d{1,3}(?:[.,]\d{1,15})?) ?%?", text.strip())
        value = float(found[1].replace(",", ".")) if found else 0.0
        if field == "spo2_drop" and value >= MAX_SPO2_DROP:
            field = "spo2_nadir"
        # Programs write 0 where they measured nothing.
        if field in EVENT_VALUES and field and 0 < value <= 100:
            values.setdefault(field, value)
    if "spo2_nadir" not in values and len(values) == 2:
        values["spo2_nadir"] = round(values["spo2_baseline"] - values["spo2_drop"], 6)
    return values
