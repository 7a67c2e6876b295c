"""The electrodes that a channel's label names, however a lab spells them."""

import re
from typing import NamedTuple

from .labels import plain_words

#: Older names of the same sites. Sleep labs say A1 and A2 for the mastoids too.
_SYNONYMS = {
    **{"a1": "m1", "a2": "m2", "t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"},
    **{"loc": "e1", "roc": "e2", "leog": "e1", "reog": "e2", "eogl": "e1", "eogr": "e2"},
}
_OBSOLETE = frozenset(_SYNONYMS)
_ELECTRODE = (
    r"(?:fp|af[fp]?|fcc?|ftt?|cpp?|tpp?|poo?|[fcptoi])(?:z|(?:10|[1-9])h?)"
    r"|[ame][12]|[lr]oc|[lr]eog|eog[lr]"
)
#: Further spellings of linked mastoids or ears, less their spaces.
_LINKED = (
    *("cle", "ler", "linked", "linkedears", "linkedmastoids", "mastoids", "ears", "lma", "lea"),
    *("a1a22", "m1m22", "avga1a2", "avgm1m2", "tp9tp10"),
)
#: References that are no single electrode. The recorder's own has no name.
_REFERENCES = {
    **dict.fromkeys(("ref", "ref1", "ref2", "reference", "gnd", "ground", "cms", "g2")),
    **dict.fromkeys(("avg", "av", "avr", "ave", "average", "car"), "AVG"),
    **dict.fromkeys(("le", "lm", "aa", "a12", "m12", "m1m2", "a1a2", "m2m1", "a2a1"), "M1M2"),
    **dict.fromkeys(_LINKED, "M1M2"),
}
_DERIVATION = re.compile(
    rf"(?:(?:eeg|eog|pol|psg) ?)*(?P<active>{_ELECTRODE})"
    rf"(?: ?(?P<reference>{_ELECTRODE})(?: ?ref)?| ?(?P<common>[a-z][a-z\d ]*?))?(?: e[eo]g)?"
)
_SIDED_EYE = re.compile(
    r"\beog (?:(l)(?:eft)?|(r)(?:ight)?)\b|\b(?:(l)(?:eft)?|(r)(?:ight)?) eog\b"
)


class Derivation(NamedTuple):
    """The voltage of one electrode against another, in today's 10-10 and AASM names."""

    active: str
    #: An electrode, ``"AVG"``, ``"M1M2"`` for linked mastoids, or None for the recorder's own.
    reference: str | None

    def __str__(self) -> str:
        return f"{self.active}-{self.reference}" if self.reference else self.active


def parse_derivation(label: str) -> Derivation | None:
    """Return the derivation of an EEG or EOG label, or None if the label says anything else.

    ``c3:a2``, ``C3M2`` and ``EEG C3-M2`` all give C3-M2, and ``EEG C3-REF`` gives C3 alone.
    """
    if not (found := _match(label)):
        return None
    active = _spelled(found["active"])
    if found["reference"]:
        return Derivation(active, _spelled(found["reference"]))
    common = (found["common"] or "ref").replace(" ", "")
    if common in ("eeg", "eog"):
        return Derivation(active, None)
    return Derivation(active, _REFERENCES[common]) if common in _REFERENCES else None


def uses_old_names(label: str) -> bool:
    """Whether a label names an electrode as it was called before the AASM manual and 10-10."""
    found = _match(label)
    return found is not None and bool({found["active"], found["reference"]} & _OBSOLETE)


def _match(label: str) -> re.Match[str] | None:
    words = _SIDED_EYE.sub(lambda eye: f"eog{eye[eye.lastindex or 0]}", plain_words(label))
    return _DERIVATION.fullmatch(words)


def _spelled(electrode: str) -> str:
    name = _SYNONYMS.get(electrode, electrode).upper()
    return name.replace("Z", "z").replace("H", "h").replace("FP", "Fp")
