"""Which labels of different recordings mean one signal, and where on the head a lead lies."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

from .derivations import Derivation, parse_derivation
from .labels import plain_words

#: Whole labels, less their spaces, that name one sensor in different labs.
_SAME_SENSOR = {
    # The two central leads of the Sleep Heart Health Study and its successors.
    "EEG(sec)": r"eeg(sec(ondary)?|2)",
    "ECG": r"(e[ck]g){1,2}",
    "EMG chin": r"(emg)?(chin|kinn|menton|(sub)?mental(is)?)(emg)?",
    "EMG left leg": r"(emg)?((l|left)(leg|at|tib)|(leg|tib(ialis)?)(l|left))(emg)?",
    "EMG right leg": r"(emg)?((r|right)(leg|at|tib)|(leg|tib(ialis)?)(r|right))(emg)?",
    "SpO2": r"(s[ap][o0]2){1,2}",
    "Thorax": r"(resp|rip|effort)?(thor(ax|acic)?|tho|chest)(res|resp|effort|belt)?",
    "Abdomen": r"(resp|rip|effort)?(abd(o|omen|ominal)?)(res|resp|effort|belt)?",
    "Airflow": r"(resp)?(air)?flow",
    "Position": r"(body)?pos(ition)?",
}
#: The 10-10 rows from the forehead to the back of the head, in tenths of that distance.
_ROWS = {"Fp": 1, "AF": 2, "F": 3, "FC": 4, "FT": 4, "C": 5, "T": 5, "CP": 6, "TP": 6, "P": 7}
_ROWS |= {"PO": 8, "O": 9}
_SITE = re.compile(r"([A-Za-z]+?)(z|\d+)")
#: References far from the sources of sleep's waves.
MASTOIDS = ("M1", "M2", "M1M2", "TP9", "TP10")
#: Labels of a central lead against a mastoid, by the custom of labs that record only one or two.
UNNAMED_CENTRAL = ("EEG", "EEG(sec)")
#: A lead's amplitude is held against so many of the nearest leads.
N_COMPARED = 5


@lru_cache(maxsize=4096)
def channel_key(label: str) -> str:
    """Return what a channel is called across a cohort: ``C3-M2`` for ``c3:a2`` too."""
    if derivation := parse_derivation(label):
        return str(derivation)
    # EDF+ puts the type before the label, also before one that begins with it.
    joined = re.sub(r"^(e[eomc]g)\1", r"\1", plain_words(label).replace(" ", ""))
    sensors = (name for name, pattern in _SAME_SENSOR.items() if re.fullmatch(pattern, joined))
    return next(sensors, joined.upper() or label)


def scalp_position(electrode: str | None) -> tuple[int, int] | None:
    """Return an electrode's row from the front, and its column from the midline, left negative."""
    site = _SITE.fullmatch(electrode or "")
    if not site or site[1] not in _ROWS or electrode in MASTOIDS:
        return None
    number = 0 if site[2] == "z" else int(site[2])
    return _ROWS[site[1]], (number + 1) // 2 * (-1 if number % 2 else 1)


@lru_cache(maxsize=4096)
def _placed(label: str) -> tuple[Derivation, tuple[int, int]] | None:
    derivation = parse_derivation(label)
    position = scalp_position(derivation.active) if derivation else None
    return (derivation, position) if derivation and position else None


def are_neighbors(label: str, other_label: str) -> bool:
    """Whether two leads see the same slow waves, with the same sign.

    They do where their electrodes are adjacent in a sleep montage or mirror one another, and their
    reference is a mastoid, the recorder's own, or one electrode before or behind them both.
    """
    if {channel_key(label), channel_key(other_label)} == set(UNNAMED_CENTRAL):
        return True
    one, other = _placed(label), _placed(other_label)
    if not one or not other:
        return False
    references = {one[0].reference, other[0].reference}
    (row, column), (other_row, other_column) = one[1], other[1]
    if references != {None} and not references <= set(MASTOIDS):
        shared = scalp_position(references.pop()) if len(references) == 1 else None
        if not shared or (row - shared[0]) * (other_row - shared[0]) <= 0:
            return False
    if row == other_row and column == -other_column:
        return abs(column) <= 2
    return abs(row - other_row) <= 4 and abs(column - other_column) <= 2


@lru_cache(maxsize=4096)
def derivation_kind(label: str) -> str | None:
    """Return what leads of a like amplitude share; None for a lead that is small by nature."""
    derivation = parse_derivation(label)
    if derivation is None:
        return "unnamed"
    if scalp_position(derivation.active) is None:
        return None
    if derivation.reference in MASTOIDS:
        return "mastoid"
    return "scalp" if scalp_position(derivation.reference) else derivation.reference or "recorder"


def comparable_leads(labels: Sequence[str], at: int) -> list[int]:
    """Return the positions of the leads with a like reference, the nearest on the head first."""
    kind, own = derivation_kind(labels[at]), _placed(labels[at])
    alike = [n for n, label in enumerate(labels) if n != at and derivation_kind(label) == kind]
    if own is None:
        return alike
    places = {n: placed[1] for n in alike if (placed := _placed(labels[n]))}
    return sorted(places, key=lambda n: math.dist(own[1], places[n]))[:N_COMPARED]
