"""EEG leads that are upside down.

Frontal and central leads against a quiet reference are judged by the asymmetry of their slow waves.
Other leads may lean either way by nature. They are judged by their correlation with neighbours in
the same night, or else by how the same derivation leans in the rest of the cohort. Each finding
leads back to a lead that was judged by its own waves, or to one that is taken as upright.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ....core.findings import AuditFinding, Curve, Plot
from ....signals.derivations import parse_derivation
from ....signals.montage import MASTOIDS, UNNAMED_CENTRAL, channel_key, scalp_position
from ..measures.waves import BINS, SlowWaves
from ..summary import NightSummary
from .common import channels_by_key, finding, plan_rows
from .signals import is_dead

#: A lead leans clearly from this t statistic, which a symmetric signal reaches about once in a
#: thousand nights, and from this asymmetry, half that of the faintest real night measured.
MIN_T, MIN_ASYMMETRY = 3.0, 0.05
#: Where two neighbours oppose each other, one is known to be wrong, and this t tells which.
MIN_DECIDING_T = 1.5
#: Neighbours go with or against one another from this correlation. Without a mastoid reference it
#: takes the second, since leads on opposite sides of a scalp reference oppose each other a little.
MIN_CORRELATION, MIN_SCALP_CORRELATION = 0.25, 0.45
#: A derivation has a custom where so many nights lean clearly one way, and this fraction of all.
MIN_CUSTOM_NIGHTS, MIN_CUSTOM_FRACTION = 3, 0.75
#: The last row of electrodes whose slow waves are large, and the first that is quiet beside them.
CENTRAL_ROW, OCCIPITAL_ROW = 5, 9
#: Electrodes further from the midline are temporal.
MAX_COLUMN = 2


def check_polarity(nights: Sequence[NightSummary]) -> Iterator[AuditFinding]:
    """Yield the inverted leads."""
    customs = _customs(nights)
    for night in nights:
        # Of a lead and its negated copy, one is no lead at all, which turning it over would hide.
        mirrored = {n for c in night.copies if c.correlation < 0 for n in (c.name, c.original)}
        eeg = [c for c in night.channels if c.role == "eeg" and c.name not in mirrored]
        living = [channel for channel in eeg if not is_dead(channel)]
        leads = {c.name: c.slow_waves for c in living if c.slow_waves}
        known = {name: -1 for name in leads if _leans_negative(name, night)}
        usual = {c.name: customs[c.key] for c in living if c.slow_waves and c.key in customs}
        for group in _linked_groups(night, [channel.name for channel in living]):
            # Only where physiology is silent on the whole group does the cohort's custom count.
            expected = known if known.keys() & group else usual
            inverted = _inverted(group, leads, expected)
            upright = [name for name in group if name not in inverted]
            own = [n for n in inverted if n in expected and _lean(leads[n]) == -expected[n]]
            for name in own:
                yield _by_own_waves(night, name, leads, upright, name in known)
            # Each further lead is held against one that is settled, so no two vouch for each other.
            settled, waiting = [*own, *upright], [name for name in inverted if name not in own]
            if waiting and not settled:
                settled.append(max(expected.keys() & waiting, key=lambda n: abs(leads[n].t)))
                waiting.remove(settled[0])
                if leads[settled[0]].t * expected[settled[0]] < 0:
                    yield _by_own_waves(night, settled[0], leads, upright, settled[0] in known)
            while waiting:
                links = [
                    (r, a, b) for a, b, r in _both_ways(night) if a in waiting and b in settled
                ]
                correlation, name, neighbor = max(links, key=lambda link: abs(link[0]))
                waiting.remove(name)
                if name in leads and name in known and _lean(leads[name]) == known[name]:
                    continue  # Its own waves say that it is upright.
                settled.append(name)
                yield _by_neighbor(night, name, neighbor, correlation, leads)


def _both_ways(night: NightSummary) -> list[tuple[str, str, float]]:
    return [*night.correlations, *((b, a, r) for a, b, r in night.correlations)]


def _leans_negative(label: str, night: NightSummary) -> bool:
    """Whether a lead is of a kind whose upright slow waves are known to lean negative."""
    derivation = parse_derivation(label)
    if derivation is None:
        # A lone "EEG" is the central lead by which nights are scored, and "EEG(sec)" its twin.
        has_first = any(channel.key == UNNAMED_CENTRAL[0] for channel in night.channels)
        return has_first and channel_key(label) in UNNAMED_CENTRAL
    active, reference = scalp_position(derivation.active), scalp_position(derivation.reference)
    if not active or active[0] > CENTRAL_ROW or abs(active[1]) > MAX_COLUMN:
        return False
    if derivation.reference is None:
        # Where the mastoids are channels of their own, the reference lies on the scalp.
        return not any(channel.key in MASTOIDS for channel in night.channels)
    return derivation.reference in MASTOIDS or bool(reference and reference[0] >= OCCIPITAL_ROW)


def _lean(waves: SlowWaves) -> int:
    is_clear = abs(waves.t) >= MIN_T and abs(waves.asymmetry) >= MIN_ASYMMETRY
    return int(np.sign(waves.t)) if is_clear else 0


def _customs(nights: Sequence[NightSummary]) -> dict[str, int]:
    """Return the sign to which each derivation leans in most nights, if it does."""
    customs = {}
    for key, members in channels_by_key(nights).items():
        leans = [_lean(channel.slow_waves) for _, channel in members if channel.slow_waves]
        for sign in (-1, 1):
            if leans.count(sign) >= max(MIN_CUSTOM_NIGHTS, MIN_CUSTOM_FRACTION * len(leans)):
                customs[key] = sign
    return customs


def _linked_groups(night: NightSummary, leads: Sequence[str]) -> list[dict[str, int]]:
    """Return the leads that correlations tie together, each with its sign within its group."""
    groups = {name: {name: 1} for name in leads}
    for one, other, correlation in sorted(night.correlations, key=lambda pair: -abs(pair[2])):
        derivation = parse_derivation(one)
        referenced = derivation and derivation.reference in MASTOIDS
        least = MIN_CORRELATION if referenced else MIN_SCALP_CORRELATION
        if {one, other} <= groups.keys() and abs(correlation) >= least and other not in groups[one]:
            turn = groups[one][one] * groups[other][other] * int(np.sign(correlation))
            joined = groups[one] | {name: sign * turn for name, sign in groups[other].items()}
            groups |= dict.fromkeys(joined, joined)
    return list({id(group): group for group in groups.values()}.values())


def _inverted(
    group: Mapping[str, int], leads: Mapping[str, SlowWaves], expected: Mapping[str, int]
) -> list[str]:
    """Return the leads of a group that are upside down; none if that cannot be told."""
    # Positive where the group's leads with sign 1 lean as they should.
    turns = {name: sign * expected[name] for name, sign in group.items() if name in expected}
    t = float(np.mean([leads[name].t * turn for name, turn in turns.items()] or [0]))
    lean = float(np.mean([leads[name].asymmetry * turn for name, turn in turns.items()] or [0]))
    majority, is_split = sum(group.values()), len(set(group.values())) > 1
    if abs(t) >= MIN_T and abs(lean) >= MIN_ASYMMETRY:
        upright = t
    elif is_split and majority and majority * t > -MIN_DECIDING_T * abs(majority):
        upright = majority
    elif is_split and abs(t) >= MIN_DECIDING_T:
        upright = t
    else:
        return []
    return [name for name, sign in group.items() if sign * upright < 0]


def _by_own_waves(
    night: NightSummary,
    name: str,
    leads: Mapping[str, SlowWaves],
    upright: Sequence[str],
    by_physiology: bool,
) -> AuditFinding:
    waves, other = leads[name], next((lead for lead in upright if lead in leads), None)
    usual, actual = ("negative", "positive") if waves.t > 0 else ("positive", "negative")
    message = (
        f"Its slow waves lean {actual} (asymmetry {waves.asymmetry:+.2f}, t = {waves.t:.1f} "
        f"over {waves.n_epochs} epochs of N2 and N3), where "
        f"{'an upright lead' if by_physiology else 'the cohort'} leans {usual}."
    )
    edges = np.repeat(BINS, 2).tolist()
    curves = [
        Curve(lead, edges, [0, *np.repeat(leads[lead].histogram, 2).tolist(), 0])
        for lead in filter(None, (name, other))
    ]
    plot = Plot(curves, "Asymmetry of slow waves", "Epochs", 0.0)
    stated = "polarity-inverted", waves.asymmetry, "asymmetry of slow waves", message, plot
    plan = plan_rows(night, name, "invert", "", message)
    return finding(night, name, *stated, onset=waves.onset, compared=other, plan=plan)


def _by_neighbor(
    night: NightSummary,
    name: str,
    neighbor: str,
    correlation: float,
    leads: Mapping[str, SlowWaves],
) -> AuditFinding:
    message = f"Its slow waves follow {neighbor} (r = {correlation:.2f}), which is inverted."
    if correlation < 0:
        message = f"Its slow waves run against those of {neighbor} (r = {correlation:.2f})."
    stated = "polarity-inverted", correlation, "correlation with a neighbour", message
    onset = next((leads[lead].onset for lead in (neighbor, name) if lead in leads), night.middle)
    plan = plan_rows(night, name, "invert", "", message)
    return finding(night, name, *stated, onset=onset, compared=neighbor, plan=plan)
