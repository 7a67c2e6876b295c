"""Turn ``picks`` into positions."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

from ..fileio.escaping import stored_name

#: Channel names, positions or types, as in MNE.
Picks = str | int | slice | Iterable[Any] | None

#: MNE's words for several types, and its word for a role of ours.
_GROUPS = {
    "data": {"eeg", "seeg", "ecog", "dbs", "csd", "mag", "grad"},
    "meg": {"mag", "grad"},
    "resp": {"resp", "respiration"},
}


def resolve_picks(picks: Picks, names: Sequence[str], types: Sequence[str]) -> list[int]:
    """Return the picked positions in the order given, each once. A name outranks a type."""
    everything = range(len(names))
    if picks is None or isinstance(picks, slice):
        return list(everything[picks or slice(None)])
    several = isinstance(picks, Iterable) and not isinstance(picks, str)
    wanted: list[Any] = list(picks) if several else [picks]  # type: ignore[arg-type]
    found: list[int] = []
    for pick in wanted:
        if isinstance(pick, Integral) and not isinstance(pick, bool):
            if not -len(names) <= int(pick) < len(names):
                raise ValueError(f"picks has position {pick}, but there are {len(names)} channels.")
            found.append(everything[int(pick)])
        elif not isinstance(pick, str):
            raise TypeError(f"picks takes channel names, types or positions, not {pick!r}.")
        elif (name := stored_name(pick, names)) in names:
            found.append(names.index(name))
        elif pick in (*types, *_GROUPS, "all", "eeg", "eog", "emg", "ecg"):
            kinds = set(types) if pick == "all" else _GROUPS.get(pick, {pick})
            found += [position for position in everything if types[position] in kinds]
        else:
            raise ValueError(
                f"picks has {str(pick)!r}, which is no channel. Use one of {names}, or a type "
                f"among {sorted(set(types))}."
            )
    if not found:
        raise ValueError(f"picks={picks!r} selects no channel. Use some of {names}.")
    return list(dict.fromkeys(found))
