"""What scorers and their software call the stages."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from ..events import event_name, plain
from ..stages import LABELS, STAGES

#: In a mapping, this marks a text as an event that is no stage.
SKIP = "skip"
#: Without accents, spaces, punctuation and the words for "sleep" and "stage".
_NAMES = {
    "W": "w wake awake wakestate wakefulness waking wk s0 awa wach eveil ?veil veille vigilia "
    "despierto veglia sveglio acordado wakker waak vaken vagen valve hereilla vaka vakandi",
    "N1": "n1 s1 nrem1 nonrem1 nr1",
    "N2": "n2 s2 nrem2 nonrem2 nr2",
    # The AASM joined stages 3 and 4 of Rechtschaffen and Kales.
    "N3": "n3 s3 nrem3 nonrem3 nr3 n4 s4 nrem4 nonrem4 nr4 n34 s34 n3n4 s3s4 sws slowwave deep",
    "REM": "r rem rapideyemovement paradoxical",
    # Movement time is an epoch whose signal a movement hides.
    "ART": "a art artifact artefact artefakt m mt mvt movement movementtime disconnected "
    "bewegung mouvement",
    "UNS": "? u uns unscored unscorable unknown unstaged undefined notscored no none na nan "
    "inconclusive",
}
_LABEL_OF_NAME = {name: label for label, names in _NAMES.items() for name in names.split()}
#: The digits of Rechtschaffen and Kales, which count only beside names or the word "stage".
NUMBERED = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "34": "N3"}
_STAGE_WORD = "stages?|stadium|stadio|stade|estadio|fase"
#: Older NSRR files name stages by an ontology: SRO:Stage2Sleep, SDO:NonRapidEyeMovementSleep-N2.
_FILLERS = re.compile(rf"^s[dr]o:(nonrapideyemovement)?|sleep|{_STAGE_WORD}|[\W_](?<!\?)")
_STAGE_LIKE = re.compile(r".*stage.*|[ns]?-?[\d.]*|n|nr|n?rem.?|non.?rem.?|light|core|sleep")
_STAGE_IN_PROSE = re.compile(r"\b(a?wake(?:fulness)?|n[1-4]|(?<!non.)rem)\b")
_EVENT = re.compile(
    r"lights\b|lights?.?o(n|ff|ut)|licht.(an|aus)|lumiere|^l(out|on|off)$|arous|apn[eo]|hypop"
    r"|desat|snor|spindle|k.?complex|slow.?osc|eyes|posit|supine|prone|\b(left|right|end|legs?)\b"
    r"|calib|imped|montage|record|analys|video|start|begin|stop|pause|resum|\bp?lms?\b|limb|resp"
    r"|rera|spo2|brady|tachy|marker|comment|boundary|segment|stimul"
)
#: Longer text is a comment, whatever words it has.
LONGEST_NAME = 80
#: Two swapped letters among four, as in "Wkae", leave this similarity.
MIN_TYPO_SIMILARITY = 0.75


def key_of(code: object) -> str:
    """Return a code in the form in which it is looked up: 2, "2.0" and " 02" are all "2"."""
    text = " ".join(str(code).casefold().split())
    # NumPy's savetxt writes 2 as 2.000000000000000000e+00.
    number = re.fullmatch(r"([+-]?\d{1,9})([.,]0*)?(e\+?0+)?", text)
    return str(int(number[1])) if number else text


def _core(text: str) -> str:
    # EDF+ appends a channel after @@, and the NSRR a code after |.
    name = re.split(r"@@|\|", text)[0]
    return _FILLERS.sub("", plain(name)) if len(name) <= LONGEST_NAME else "-"


@lru_cache(maxsize=1024)
def label_of_name(text: str) -> str | None:
    """Return the label that a text names, or None. A bare number names none."""
    if not text.strip():
        return "UNS"
    core = _core(text)
    if text.upper() == "SLEEP-RE":  # As Wonambi writes RemLogic's REM.
        return "REM"
    if core in NUMBERED and re.search(rf"({_STAGE_WORD})[ _]*(- )?\d", text.casefold()):
        return NUMBERED[core]
    return _LABEL_OF_NAME.get(core)


def says_stage(text: str) -> bool:
    """Whether a text has the word for sleep or for stage, as in ``Sleep stage 2``."""
    return bool(re.search(rf"sleep|{_STAGE_WORD}", text[:LONGEST_NAME].casefold()))


def may_be_stage(text: str) -> bool:
    """Whether a text names a stage, or is a code that could stand for one."""
    return bool(text) and (label_of_name(text) in STAGES or looks_like_stage(text))


def may_be_trigger(text: str) -> bool:
    """Whether a text is a bare code, such as the ``S  1`` with which a stimulus is marked."""
    return bool(re.fullmatch(r"[SRN]? {0,3}-?[\d.]{1,6}|[A-Z]", text.strip(), re.IGNORECASE))


def may_be_waveform(text: str) -> bool:
    """Whether a stage's name is also that of a single wave or eye movement."""
    return _core(text) in ("slowwave", "rapideyemovement", "rem") and not says_stage(text)


def looks_like_stage(text: str) -> bool:
    """Whether a text that names no label may still be meant as a stage."""
    return len(text) <= LONGEST_NAME and bool(_STAGE_LIKE.fullmatch(key_of(text)))


def is_misspelt(text: str, names: Iterable[str]) -> bool:
    """Whether a text is a letter or two from one of these names, or from "wake"."""
    known = ["wake", *sorted({name[:LONGEST_NAME].casefold() for name in names})[:20]]
    return bool(get_close_matches(text[:LONGEST_NAME].casefold(), known, 1, MIN_TYPO_SIMILARITY))


def is_event(text: str) -> bool:
    """Whether a text names something that is scored beside the stages, such as an arousal."""
    words = plain(text[:LONGEST_NAME]).replace("_", " ")
    if re.match(r"\W*(arous|bad|edge)", words) or event_name(text):
        return True
    return bool(_EVENT.search(words)) and not _STAGE_IN_PROSE.search(words)


def checked_mapping(mapping: Mapping[Any, str] | None) -> dict[str, str]:
    """Return the user's mapping with keys to look up, and labels or ``SKIP`` as values."""
    if mapping is not None and not isinstance(mapping, Mapping):
        raise TypeError(
            "A mapping is a dict from each code to its stage, such as {0: 'W', 1: 'N1'}, not "
            f"{type(mapping).__name__}."
        )
    checked = {}
    for code, name in (mapping or {}).items():
        key = key_of(name)
        label = SKIP if key == SKIP else key and label_of_name(key)
        if not label:
            raise ValueError(
                f"The mapping gives {name!r} for {code!r}. Use one of {', '.join(LABELS)}, or "
                f"{SKIP!r} for an event."
            )
        checked[key_of(code)] = label
    return checked


def parse_mapping(text: str) -> dict[str, str]:
    """Return the mapping in a text such as ``0=W,1=N1``."""
    items = [item for item in re.split("[,;]", text) if item.strip()]
    pairs = [item.split("=" if "=" in item else ":") for item in items]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise ValueError(f"{text!r} is not a mapping. Write it as 0=W,1=N1,2=N2,3=N3,4=REM.")
    return checked_mapping({code: name for code, name in pairs})  # noqa: C416


def mapping_of_levels(sidecar: Mapping[str, Any], name: str) -> dict[str, str]:
    """Return what the ``Levels`` of a column in a BIDS sidecar say about its codes.

    A code that is described as no stage gets an empty label, so that nothing guesses one.
    """
    column = sidecar.get(name) or {key_of(k): v for k, v in sidecar.items()}.get(key_of(name))
    levels = column.get("Levels") if isinstance(column, dict) else None
    mapping = {}
    for code, meaning in levels.items() if isinstance(levels, dict) else ():
        text = str(meaning.get("Description", "") if isinstance(meaning, dict) else meaning)
        if text.strip() and key_of(text) != key_of(code):
            mapping[key_of(code)] = _label_of_level(code, text)
    return mapping


def _label_of_level(code: str, description: str) -> str:
    # As in "N2 (light sleep)". In "Stage 4 (REM)" the name outranks the number.
    parts = [part for part in re.split(r"[(),:;.=]| - ", description) if part.strip()]
    names = [name for name in (description, *parts[:3]) if label_of_name(name)]
    worded = [name for name in names if _core(name) not in NUMBERED]
    stages = [label for label in map(label_of_name, worded) if label in STAGES]
    own = label_of_name(code)
    if not own and parts and re.fullmatch(r"(an? )?event", parts[0].strip().casefold()):
        return SKIP
    if len(set(stages)) > 1:
        return own if own in stages and own else ""
    if label := next(iter(stages or map(label_of_name, names)), None):
        return label
    # "N1" is sure beside "From wake to sleep". A number or a letter such as A is not.
    if own and _core(code) not in (*NUMBERED, "a", "m", "u"):
        return own
    mentioned = {label_of_name(word) for word in _STAGE_IN_PROSE.findall(description.casefold())}
    if own in STAGES and own and (own in mentioned or not mentioned):
        return own
    if own and not mentioned:
        return own if re.search("art[ie]f|movement|scor|unknown", description.casefold()) else ""
    is_short = len(description.split()) <= 3
    return (mentioned.pop() or "") if len(mentioned) == 1 and is_short else ""


def labels_of(texts: Iterable[str], mapping: Mapping[str, str]) -> dict[str, str | None]:
    """Return the label of each distinct text, or None where it has none."""
    keys = {text: key_of(text) for text in set(texts)}
    named = {text: label_of_name(text) for text in keys}
    numbers = {key for key in keys.values() if key.lstrip("-").isdigit()}
    if {"W", "REM"} <= set(named.values()) and numbers <= {"1", "2", "3", "4"}:
        # W 1 2 3 4 R is the notation of Rechtschaffen and Kales, and no coding by integers.
        named = {text: label or NUMBERED.get(keys[text]) for text, label in named.items()}
    return {text: mapping.get(key, named[text]) or None for text, key in keys.items()}
