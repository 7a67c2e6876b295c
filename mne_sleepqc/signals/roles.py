"""Decide what a channel measures, and so whether its faults may reject data.

The label speaks first. Where it leaves doubt, short stretches of the samples tell a biosignal from
a counter, a marker or a score.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, cast, get_args

import numpy as np
from numpy.typing import NDArray

from ..fileio.escaping import stored_name
from .derivations import parse_derivation
from .labels import has_electrode_type, may_be_derived, plain_words, role_from_label, roles_among
from .recording import ELECTRODE_ROLES, REJECTING_ROLES, Role

ROLES: tuple[Role, ...] = get_args(Role)
Stretches = Sequence[NDArray[Any]]
#: Returns short stretches of a channel from across the recording. Called only where needed.
Sampler = Callable[[], Stretches]

VOLTS_PER_UNIT = {"nV": 1e-9, "uV": 1e-6, "mV": 1e-3, "V": 1.0}
#: Units of rates, angles, impedances and the like, which a device works out and then holds.
_DERIVED_UNIT = re.compile(
    r"[km]?(ohms?|ω)|bpm|(1|b|br|tr|beats)?/min|rpm|hz|lu?x|.?°.?|deg.*|db.?|m?s|sec|m?g(/s)?"
    r"|bool.*|.v(\^?2|²).*"
)
#: A headbox's spare input. In lower case it is more likely an array's column.
_SPARE_INPUT = re.compile(r"X ?\d+")
#: An amplifier's input that has only its number.
_NUMBERED_INPUT = re.compile(
    r"(.*(ch|chan|channel|kanal|input)|[a-z]{0,3})[\W_]*\d+", re.IGNORECASE
)
_PERCENT = ("%", "pct", "percent")
#: With this many EEG labels, a recording would have named any other EEG channel too.
MIN_NAMED_ELECTRODES = 2
#: Slower than this, no breath is resolved, so the channel holds a trend.
MIN_BREATHING_RATE = 1.0
#: Slower than this, an "EMG" is an envelope and an unknown channel is a trend.
MIN_WAVEFORM_RATE = 10.0
#: No recorder samples an electrode more slowly, while belts and airflow usually are slower.
MIN_ELECTRODE_RATE = 50.0
#: Electrodes on the head stay well below this; the outputs of other devices are near a volt.
MAX_ELECTRODE_VOLTS = 5e-3

_ROLE_OF_TYPE: dict[str, Role] = {
    **dict.fromkeys(("seeg", "ecog", "dbs", "csd"), "eeg"),
    **dict.fromkeys(("stim", "syst", "ias", "exci", "chpi", "gof", "temperature"), "stepwise"),
    "eog": "eog",
    "emg": "emg",
    "ecg": "ecg",
    "resp": "respiration",
}
#: Even coarsely quantised EEG mostly moves on within this many samples.
MIN_STEP_SAMPLES = 8
#: A biosignal rises about as often as it falls. A counter falls only when it starts again.
MIN_ONE_WAY_FRACTION = 0.85
#: Changes that it takes to tell that from one slow wave.
MIN_CHANGES = 100
#: A clock's steps differ only by its jitter, and a counter's restart undoes several of them.
MAX_STEP_RATIO = 1.5
MIN_RESTART_STEPS = 4
#: A status word takes a few values that lie far apart. A waveform passes those in between.
MAX_STATUS_VALUES = 64
#: Samples in which a biosignal shows several waves, and the values that it takes in them at least.
PIECE_SAMPLES = 256
MIN_PIECE_VALUES = 8


def check_roles(roles: Mapping[str, str] | None, names: Collection[str]) -> dict[str, Role]:
    """Return the user's overrides, or say which of them is wrong."""
    if roles is not None and not isinstance(roles, Mapping):
        raise TypeError(
            f"roles must map channel names to roles, such as {{'X1': 'eeg'}}: {roles!r}"
        )
    roles = {stored_name(name, names): role for name, role in (roles or {}).items()}
    for name, role in roles.items():
        if name not in names:
            raise ValueError(
                f"roles names {name!r}, which is no channel. Use one of {list(names)}."
            )
        if role not in ROLES:
            raise ValueError(f"{role!r} is no role for {name!r}. Use one of {list(ROLES)}.")
    return cast("dict[str, Role]", roles)


class LabelContext:
    """What the labels of a recording say about one another."""

    def __init__(self, labels: Collection[str]) -> None:
        self._roles = roles_among(labels)
        eeg = [x for x in labels if self.named_role(x) == "eeg" and not self.is_guess(x)]
        self._names_its_eeg = len(eeg) >= MIN_NAMED_ELECTRODES
        self._sites = {d.active.lower() for label in eeg if (d := parse_derivation(label))}

    def named_role(self, label: str) -> Role | None:
        """Return the role that a label names, alone or beside the others."""
        return self._roles.get(label) or role_from_label(label)

    def is_guess(self, label: str) -> bool:
        """Return whether the label leaves room for doubt that this is an electrode's voltage."""
        role = self.named_role(label)
        if role not in ELECTRODE_ROLES:
            return role is None
        if has_electrode_type(label):
            return may_be_derived(label)
        # An electrode's name among other words, as in "EQ_Cz", may be a fact about that electrode.
        return role == "eeg" and label not in self._roles and not parse_derivation(label)

    def is_no_electrode(self, label: str) -> bool:
        """Return whether the EEG has its own names, and this is none or only refers to one."""
        if not self._names_its_eeg or _NUMBERED_INPUT.fullmatch(label):
            return False
        words = plain_words(label).split()
        refers = sum(word in self._sites for word in words) == 1 and len(words) > 1
        return self.named_role(label) is None or (refers and not has_electrode_type(label))

    def confirmed(self, role: Role, label: str, stretches: Stretches) -> Role:
        """Return a guessed role if the samples bear it out, and else one that rejects no data."""
        if is_bookkeeping(stretches):
            return "stepwise"
        if self.is_no_electrode(label):
            return "stepwise" if is_constant(stretches) else "analog"
        if may_be_derived(label):
            return role if is_lively(stretches) and not is_constant(stretches) else "stepwise"
        return role if is_lively(stretches) else "analog"


def role_in_file(
    label: str,
    *,
    transducer: str,
    unit: str,
    gain: float | None,
    sfreq: float,
    sample: Sampler,
    has_counter: Callable[[], bool],
    context: LabelContext,
) -> Role:
    """Return the role of a signal that has a header.

    ``sample`` gives codes, and ``has_counter`` says whether any signal of the file counts.
    """
    role = context.named_role(label) or role_from_label(transducer)
    if role in ("spo2", "stepwise"):
        return role
    is_guess = context.is_guess(label) and role in (None, *ELECTRODE_ROLES)
    # Whatever else the unit says is more likely wrong than a label that says EEG.
    is_eeg = role == "eeg" and sfreq >= MIN_ELECTRODE_RATE and "ohm" not in unit.lower()
    if not is_eeg or may_be_derived(label):
        percent = unit.lower() in _PERCENT and role not in ("respiration", "analog")
        if percent or _DERIVED_UNIT.fullmatch(unit.lower()) or sfreq < MIN_BREATHING_RATE:
            return "stepwise"
    if role in ELECTRODE_ROLES and sfreq < MIN_WAVEFORM_RATE:
        if may_be_derived(label):
            return "stepwise"
        return "analog" if role in REJECTING_ROLES else role
    if role not in (None, "analog") and not is_guess:
        return role
    stretches = sample()
    if sfreq < MIN_WAVEFORM_RATE or is_bookkeeping(stretches):
        return "stepwise"
    if role == "analog" or _SPARE_INPUT.fullmatch(label):
        return "analog"
    if is_constant(stretches) and not _NUMBERED_INPUT.fullmatch(label) and has_counter():
        # A recorder that stores its counters as signals stores its flags too.
        return role if role and has_electrode_type(label) else "stepwise"
    if role is None:
        if unit not in VOLTS_PER_UNIT:
            return "analog" if typical_std(stretches) else "stepwise"
        volts = typical_std(stretches) * abs(gain or 0.0) * VOLTS_PER_UNIT[unit]
        if sfreq < MIN_ELECTRODE_RATE or volts >= MAX_ELECTRODE_VOLTS:
            return "analog"
    elif context.named_role(label) is None and is_lively(stretches):
        return role  # The transducer says what it is.
    return context.confirmed(role or "eeg", label, stretches)


def role_in_raw(
    name: str, ch_type: str, *, stored: Role | None, sample: Sampler, context: LabelContext
) -> Role:
    """Return the role of a Raw's channel.

    ``stored`` is the role that its file gives it, where the name adds nothing to that. The type
    ``eeg`` is what MNE gives to anything, so it decides only where nothing else does.
    """
    if ch_type in _ROLE_OF_TYPE:
        return _ROLE_OF_TYPE[ch_type]
    named = context.named_role(name)
    role = stored or named or ("analog" if _SPARE_INPUT.fullmatch(name) else "eeg")
    if not stored and role == "analog" and is_bookkeeping(sample()):
        return "stepwise"
    if not stored and role != "analog" and context.is_guess(name):
        role = context.confirmed(role, name, sample())
    return "analog" if ch_type != "eeg" and role in REJECTING_ROLES else role


def is_constant(stretches: Stretches) -> bool:
    """Return whether no stretch differs from another, or within itself."""
    return _values(stretches).size < 2


def is_counter(stretches: Stretches) -> bool:
    """Return whether the samples count one way, as a clock or a packet number does."""
    steps = np.concatenate([[], *(np.diff(part.astype(float)) for part in stretches)])
    against, along = sorted((steps[steps > 0], -steps[steps < 0]), key=len)
    if along.size < max(MIN_ONE_WAY_FRACTION * (along.size + against.size), MIN_CHANGES):
        return False
    # A drifting electrode moves one way too, but by uneven steps, and it never jumps back.
    small, usual, large = np.quantile(along, [0.1, 0.5, 0.9])
    restarts = against.size and np.median(against) > MIN_RESTART_STEPS * usual
    return bool(restarts or large <= MAX_STEP_RATIO * small)


def is_bookkeeping(stretches: Stretches) -> bool:
    """Return whether the samples are those of a marker, a score, a counter or a status word."""
    return _moves_in_steps(stretches) or is_counter(stretches) or _is_status_word(stretches)


def is_lively(stretches: Stretches) -> bool:
    """Return whether the samples, where they move at all, never rest for long, as a biosignal's."""
    pieces = (
        piece
        for part in stretches
        for piece in np.array_split(part, max(part.size // PIECE_SAMPLES, 1))
    )
    lively = [_keeps_moving(piece) for piece in pieces if not is_constant([piece])]
    return 2 * sum(lively) >= len(lively)


def typical_std(stretches: Stretches) -> float:
    """Return the median of the stretches' standard deviations."""
    return float(np.median([part.std() for part in stretches if part.size] or [0.0]))


def _values(stretches: Stretches) -> NDArray[np.float64]:
    values = np.unique(np.concatenate([[], *stretches]))
    return values[np.isfinite(values)]


def _keeps_moving(piece: NDArray[Any]) -> bool:
    values, counts = np.unique(piece, return_counts=True)
    if values.size < MIN_PIECE_VALUES or 2 * counts.max() > piece.size:
        return False
    # A clipped biosignal rests too, but only at its extremes.
    inner = (piece[1:] != values[0]) & (piece[1:] != values[-1])
    return bool(np.mean((piece[1:] != piece[:-1])[inner]) > 0.5)


def _moves_in_steps(stretches: Stretches) -> bool:
    """Tell a marker or a score from a waveform, even one that is mostly dead."""
    changes = [np.flatnonzero(part[1:] != part[:-1]) for part in stretches]
    holds = [
        np.diff(at, prepend=-1, append=part.size - 1)
        for at, part in zip(changes, stretches, strict=True)
        if at.size
    ]
    if not holds:
        return not is_constant(stretches)
    return bool(np.median(np.concatenate(holds)) >= MIN_STEP_SAMPLES)


def _is_status_word(stretches: Stretches) -> bool:
    values = _values(stretches)
    if not 2 < values.size <= MAX_STATUS_VALUES:
        return False
    # Without the rarest values, so that one artifact on a coarse channel leaves no void.
    samples = np.concatenate(stretches)
    low, high = np.quantile(samples[np.isfinite(samples)], [0.1, 0.9], method="nearest")
    void = np.diff(values[(values >= low) & (values <= high)]).max(initial=0)
    return bool(void > max((high - low) / 2, MIN_PIECE_VALUES * np.diff(values).min()))
