"""Channels that are missing, or whose label, unit or rate is unlike the others'."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ....core.catalogue import CATALOGUE
from ....core.findings import AuditFinding
from ....edf.units import MISREAD_VOLTAGES, volts_per_unit
from ....signals.derivations import uses_old_names
from ....signals.montage import UNNAMED_CENTRAL, channel_key
from ..summary import ChannelSummary, NightSummary
from .common import MIN_AGREEING, channels_by_key, commonest, finding, plan_rows, readable_unit
from .signals import unit_error

#: A channel is expected where this fraction of the nights with a like montage have it.
MIN_EXPECTED_FRACTION = 2 / 3
#: Montages are alike where they share this fraction of all their channels.
MIN_SHARED_FRACTION = 0.5
#: Labels vary more than units and rates, and one of them must be chosen. This fraction will do.
MIN_LABEL_FRACTION = 0.25
#: The width of a label in an EDF header.
LABEL_WIDTH = 16


def check_labels(nights: Sequence[NightSummary], target: Sequence[str]) -> Iterator[AuditFinding]:
    """Yield each label that is not the target montage's, or else not the commonest for its lead."""
    wanted = {channel_key(label): label for label in target}
    for key, members in channels_by_key(nights).items():
        usual, count = commonest((c.name for _, c in members), MIN_LABEL_FRACTION) or (None, 0)
        if not (label := wanted.get(key, usual)):
            continue
        message = f'It is called "{label}" in {count} of {len(members)} nights.'
        if key in wanted:
            count = sum(channel.name == label for _, channel in members)
            message = f'The montage calls it "{label}".'
        fits = len(label) <= LABEL_WIDTH and label.isascii() and label.isprintable()
        for night, channel in members:
            keys = {other.key for other in night.channels}
            # "EEG 2" is the second lead only beside a bare "EEG".
            if channel.name == label or (key == UNNAMED_CENTRAL[1] and "EEG" not in keys):
                continue
            stated = "label-differs", count, "nights with the usual label", message
            found = finding(night, channel.name, *stated)
            if key not in wanted and uses_old_names(label) and not uses_old_names(channel.name):
                remedy = "Keep this current name, and rename the others by giving `--montage`."
                yield replace(found, remedy=remedy)
            else:
                plan = plan_rows(night, channel.name, "rename", label, message, apply=True)
                yield replace(found, plan=plan if fits else ())


def check_units_and_rates(nights: Sequence[NightSummary]) -> Iterator[AuditFinding]:
    """Yield each unit that MNE misreads, and each unit and rate that is not the commonest."""
    for members in channels_by_key(nights).values():
        # Headers round a record's length, which moves a rate in its fourth digit.
        rate = commonest(float(f"{channel.sfreq:.3g}") for _, channel in members)
        # MNE gives every other format in volts, whatever its file says.
        stated = [(n, c) for n, c in members if n.is_edf and not unit_error(c)]
        unit = commonest(readable_unit(channel.unit) for _, channel in stated)
        for night, channel in members:
            if rate and float(f"{channel.sfreq:.3g}") != rate[0]:
                message = (
                    f"It is sampled at {channel.sfreq:g} Hz, but at {rate[0]:g} Hz in "
                    f"{rate[1]} of {len(members)} nights."
                )
                yield finding(night, channel.name, "rate-differs", channel.sfreq, "Hz", message)
        for night, channel in stated:
            if channel.unit in MISREAD_VOLTAGES:
                message = f'MNE takes its unit "{channel.unit}" for volts.'
                found = finding(night, channel.name, "unit-misread", 0, "none", message)
                yield _converted(found, night, channel, unit[0] if unit else "uV")
            elif unit and channel.unit.casefold() != unit[0].casefold():
                message = (
                    f'Its unit is "{channel.unit}", but "{unit[0]}" in {unit[1]} of '
                    f"{len(stated)} nights."
                )
                measure = "nights with the usual unit"
                found = finding(night, channel.name, "unit-differs", unit[1], measure, message)
                yield _converted(found, night, channel, unit[0])


def _converted(
    found: AuditFinding, night: NightSummary, channel: ChannelSummary, unit: str
) -> AuditFinding:
    """Add the conversion to a finding, if both units are voltages."""
    if not (channel.gain and volts_per_unit(channel.unit) and volts_per_unit(unit)):
        return found
    plan = plan_rows(night, channel.name, "convert-unit", unit, found.message, apply=True)
    return replace(found, plan=plan, remedy=CATALOGUE["unit-differs"].remedy)


def check_missing(nights: Sequence[NightSummary], target: Sequence[str]) -> Iterator[AuditFinding]:
    """Yield the channels that a night lacks, though the target or most like nights have them."""
    wanted, measure = (
        {channel_key(label): label for label in target},
        "fraction of nights that have it",
    )
    montages = [frozenset(channel.key for channel in night.channels) for night in nights]
    counts, held = Counter(montages), Counter(key for montage in montages for key in montage)
    expected = {montage: _expected(montage, counts) for montage in counts}
    labels = Counter((c.key, c.name, c.role) for night in nights for c in night.channels)
    usual = {key: (name, role) for (key, name, role), _ in reversed(labels.most_common())}
    for night, montage in zip(nights, montages, strict=True):
        for key in sorted(wanted.keys() - montage):
            fraction = held[key] / len(nights)
            yield finding(
                night, wanted[key], "channel-missing", fraction, measure, "The montage has it."
            )
        holders, total = expected[montage]
        for key in sorted(holders.keys() - montage - wanted.keys()):
            name, role = usual[key]
            instead = [c.name for c in night.channels if c.role == role and c.key not in holders]
            if instead and key.casefold() == role:
                continue  # A label such as "EEG" says too little to be missed.
            message = f"{holders[key]} of {total} nights have it."
            if instead:
                message += f" This night has {', '.join(instead[:3])}, which most do not."
            yield finding(night, name, "channel-missing", holders[key] / total, measure, message)


def _expected(
    montage: frozenset[str], counts: Counter[frozenset[str]]
) -> tuple[dict[str, int], int]:
    """Return how many of a montage's peers have each expected channel, and how many there are."""
    customary = {other: count for other, count in counts.items() if count >= MIN_AGREEING}
    peers = {
        other: count
        for other, count in counts.items()
        if len(other & montage) >= MIN_SHARED_FRACTION * len(other | montage)
        or (montage <= other and other in customary)
    }
    if sum(peers.values()) == 1:
        peers |= customary
    total = sum(peers.values())
    holders: Counter[str] = Counter()
    for other, count in peers.items():
        holders.update(dict.fromkeys(other, count))
    # Two nights of different labs share a channel by chance; two of one montage do not.
    fewest = MIN_AGREEING + 1 if max(peers.values()) < MIN_AGREEING else MIN_AGREEING
    least = max(fewest, MIN_EXPECTED_FRACTION * total)
    return {key: count for key, count in holders.items() if count >= least}, total
