"""Channels that are missing, or whose label, unit or rate is unlike the cohort's."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from ....edf.units import volts_per_unit
from ....repair.plan_table import PlanRow
from ..findings import Found
from ..summary import ChannelSummary, NightSummary
from .amplitude import unit_error
from .cohort import MIN_AGREEING, channels_by_key, commonest

#: A channel is expected where this fraction of the nights with a like montage have it.
MIN_EXPECTED_FRACTION = 2 / 3
#: Montages are alike where they share this fraction of all their channels.
MIN_SHARED_FRACTION = 0.5
#: Labels vary more than units and rates, and one of them must be chosen. This fraction will do.
MIN_LABEL_FRACTION = 0.25
#: The width of a label in an EDF header.
LABEL_WIDTH = 16

Montage = frozenset[str]


def check_differences(nights: Sequence[NightSummary]) -> Iterator[Found]:
    """Yield each label, unit and rate that is not the commonest for its derivation or sensor."""
    for members in channels_by_key(nights).values():
        label = commonest((channel.name for _, channel in members), MIN_LABEL_FRACTION)
        # Headers round a record's length, which moves a rate in its fourth digit.
        rate = commonest(float(f"{channel.sfreq:.3g}") for _, channel in members)
        # MNE gives every other format in volts, whatever its file says.
        stated = [(n, c) for n, c in members if n.is_edf and not unit_error(c)]
        unit = commonest(channel.unit for _, channel in stated)
        for night, channel in members:
            if label and channel.name != label[0]:
                yield _label_differs(night, channel, *label, len(members))
            if rate and float(f"{channel.sfreq:.3g}") != rate[0]:
                message = (
                    f"It is sampled at {channel.sfreq:g} Hz, but at {rate[0]:g} Hz in "
                    f"{rate[1]} of {len(members)} nights."
                )
                yield Found(night.name, channel.name, "rate-differs", channel.sfreq, "Hz", message)
        for night, channel in stated:
            if unit and channel.unit.casefold() != unit[0].casefold():
                yield _unit_differs(night, channel, *unit, len(stated))


def _label_differs(
    night: NightSummary, channel: ChannelSummary, usual: str, count: int, total: int
) -> Found:
    message = f'It is called "{usual}" in {count} of {total} nights.'
    fits = night.is_edf and len(usual) <= LABEL_WIDTH and usual.isascii() and usual.isprintable()
    plan = (PlanRow(night.name, channel.name, "rename", usual, True, message),) if fits else ()
    measure = "nights with the usual label"
    return Found(night.name, channel.name, "label-differs", count, measure, message, plan=plan)


def _unit_differs(
    night: NightSummary, channel: ChannelSummary, usual: str, count: int, total: int
) -> Found:
    message = f'Its unit is "{channel.unit}", but "{usual}" in {count} of {total} nights.'
    converts = channel.gain and volts_per_unit(channel.unit) and volts_per_unit(usual)
    row = PlanRow(night.name, channel.name, "convert-unit", usual, True, message)
    measure, plan = "nights with the usual unit", (row,) if converts else ()
    return Found(night.name, channel.name, "unit-differs", count, measure, message, plan=plan)


def check_missing(nights: Sequence[NightSummary]) -> Iterator[Found]:
    """Yield the channels that a night lacks, although most nights with a like montage have them."""
    montages = [frozenset(channel.key for channel in night.channels) for night in nights]
    counts = Counter(montages)
    expected = {montage: _expected(montage, counts) for montage in counts}
    labels = Counter((c.key, c.name, c.role) for night in nights for c in night.channels)
    usual = {key: (name, role) for (key, name, role), _ in reversed(labels.most_common())}
    for night, montage in zip(nights, montages, strict=True):
        holders, total = expected[montage]
        for key in sorted(holders.keys() - montage):
            name, role = usual[key]
            instead = [c.name for c in night.channels if c.role == role and c.key not in holders]
            if instead and key.casefold() == role:
                continue  # A label such as "EEG" says too little to be missed.
            message = f"{holders[key]} of {total} nights have it."
            if instead:
                message += f" This night has {', '.join(instead[:3])}, which most do not."
            fraction, measure = holders[key] / total, "fraction of nights that have it"
            yield Found(night.name, name, "channel-missing", fraction, measure, message)


def _expected(montage: Montage, counts: Counter[Montage]) -> tuple[dict[str, int], int]:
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
    fewest = MIN_AGREEING + (max(peers.values()) < MIN_AGREEING)
    least = max(fewest, MIN_EXPECTED_FRACTION * total)
    return {key: count for key, count in holders.items() if count >= least}, total
