"""What scorers and their software call the stages."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from ..stages import LABELS

_NAMES = {
    "W": "w wake awake wakestate wakefulness waking wk wach s0",
    "N1": "n1 s1 nrem1 nonrem1 nr1",
    "N2": "n2 s2 nrem2 nonrem2 nr2",
    # The AASM joined stages 3 and 4 of Rechtschaffen and Kales.
    "N3": "n3 s3 nrem3 nonrem3 nr3 n4 s4 nrem4 nonrem4 nr4 n34 s34 n3n4 s3s4 sws slowwave deep",
    "REM": "r rem rapideyemovement",
    # Movement time is an epoch whose signal a movement hides.
    "ART": "a art artifact artefact artefakt m mt mvt movement movementtime disconnected",
    "UNS": "? u uns unscored unscorable unknown unstaged undefined notscored no none na nan",
}
_LABEL_OF_NAME = {name: label for label, names in _NAMES.items() for name in names.split()}
#: Numbers that are stages where the text calls them so, as in "Sleep stage 2".
_NUMBERED = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "34": "N3"}
#: Older NSRR files name stages by an ontology: SRO:Stage2Sleep, SDO:NonRapidEyeMovementSleep-N2.
_FILLERS = re.compile(r"^s[dr]o:(nonrapideyemovement)?|sleep|stages?|stadium|[\W_](?<!\?)")
_STAGE_LIKE = re.compile(r".*stage.*|[ns]?-?[\d.]*|n|nr|n?rem.?|non.?rem.?|light|core|sleep")
#: Longer text is a comment, whatever words it has.
LONGEST_NAME = 80


def key_of(code: object) -> str:
    """Return a code in the form in which it is looked up: 2, "2.0" and " 02" are all "2"."""
    text = " ".join(str(code).casefold().split())
    # NumPy's savetxt writes 2 as 2.000000000000000000e+00.
    number = re.fullmatch(r"([+-]?\d{1,9})([.,]0*)?(e\+?0+)?", text)
    return str(int(number[1])) if number else text


@lru_cache(maxsize=1024)
def label_of_name(text: str) -> str | None:
    """Return the label that a text names, or None. A bare number names none."""
    if not text.strip():
        return "UNS"
    # EDF+ appends a channel after @@, and the NSRR a code after |.
    name = re.split(r"@@|\|", text.casefold())[0]
    if len(name) > LONGEST_NAME:
        return None
    core = _FILLERS.sub("", name)
    if core in _NUMBERED and re.search(r"(stage|stadium)[ _]*(- )?\d", name):
        return _NUMBERED[core]
    return _LABEL_OF_NAME.get(core)


def looks_like_stage(text: str) -> bool:
    """Whether a text that names no label may still be meant as a stage."""
    return len(text) <= LONGEST_NAME and bool(_STAGE_LIKE.fullmatch(key_of(text)))


def checked_mapping(mapping: Mapping[Any, str] | None) -> dict[str, str]:
    """Return the user's mapping with keys to look up and labels as values."""
    if mapping is not None and not isinstance(mapping, Mapping):
        raise TypeError(
            "A mapping is a dict from each code to its stage, such as {0: 'W', 1: 'N1'}, not "
            f"{type(mapping).__name__}."
        )
    checked = {}
    for code, name in (mapping or {}).items():
        label = label_of_name(str(name)) if str(name).strip() else None
        if label is None:
            raise ValueError(
                f"The mapping gives {name!r} for {code!r}. Use one of {', '.join(LABELS)}."
            )
        checked[key_of(code)] = label
    return checked


def parse_mapping(text: str) -> dict[str, str]:
    """Return the mapping in a text such as ``0=W,1=N1``."""
    pairs = [re.split("[=:]", pair) for pair in re.split("[,;]", text) if pair.strip()]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise ValueError(f"{text!r} is not a mapping. Write it as 0=W,1=N1,2=N2,3=N3,4=REM.")
    return checked_mapping({code: name for code, name in pairs})  # noqa: C416


def mapping_of_levels(sidecar: Mapping[str, Any], name: str) -> dict[str, str]:
    """Return what the ``Levels`` of a column in a BIDS sidecar say about its codes."""
    column = sidecar.get(name) or {key_of(k): v for k, v in sidecar.items()}.get(key_of(name))
    levels = column.get("Levels") if isinstance(column, dict) else None
    mapping = {}
    for code, meaning in levels.items() if isinstance(levels, dict) else ():
        text = str(meaning.get("Description", "") if isinstance(meaning, dict) else meaning)
        # A description may go on after the name, as in "N2 (light sleep)".
        names = (code, text, *re.split(r"[(),:;.]| - ", text)[:2])
        if label := next(filter(None, (label_of_name(n) for n in names if n.strip())), None):
            mapping[key_of(code)] = label
    return mapping


def labels_of(texts: Iterable[str], mapping: Mapping[str, str]) -> dict[str, str | None]:
    """Return the label of each distinct text, or None where it has none."""
    labels = {text: mapping.get(key_of(text)) or label_of_name(text) for text in set(texts)}
    named = {label_of_name(text) for text in labels}
    numbers = {key for key in map(key_of, labels) if key.lstrip("-").isdigit()}
    if {"W", "REM"} <= named and numbers <= {"1", "2", "3", "4"}:
        # W 1 2 3 4 R is the notation of Rechtschaffen and Kales, and no coding by integers.
        labels = {text: label or _NUMBERED.get(key_of(text)) for text, label in labels.items()}
    return labels
