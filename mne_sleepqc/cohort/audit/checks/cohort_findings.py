"""Run every check on the summaries of a cohort."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from ..findings import KINDS, Found
from ..sources import Night
from ..summary import NightSummary
from .amplitude import check_flat, check_units
from .duplicates import check_copied_channels, check_copied_nights
from .montage import check_differences, check_missing
from .polarity import check_polarity
from .scorings import check_absent_scorings, check_scorings
from .spectra import check_bands, check_heartbeat, check_hum

#: These hold a night against the others that should be like it.
_WITHIN_GROUPS = (
    *(check_copied_channels, check_units, check_polarity, check_flat, check_missing),
    *(check_bands, check_hum, check_heartbeat, check_differences),
)


def find_all(
    nights: Sequence[Night], summaries: Sequence[NightSummary], unpaired: Sequence[str]
) -> list[Found]:
    """Return the findings, by night and then in the order of ``KINDS``."""
    found, readable = [], []
    groups = defaultdict(list)
    for night, summary in zip(nights, summaries, strict=True):
        if summary.error:
            found.append(Found(night.name, None, "unreadable", 0, "epochs read", summary.error))
            continue
        readable.append(summary)
        groups[night.bids_group].append(summary)
        found += [
            Found(night.name, channel, "sidecar-mismatch", value, "value in the metadata", message)
            for channel, value, message in summary.mismatches
        ]
    rivals = {night.name: night.rivals for night in nights}
    for group in groups.values():
        found += check_absent_scorings(group, rivals, unpaired)
        for run in _WITHIN_GROUPS:
            found += run(group)
    found += [*check_copied_nights(readable), *check_scorings(readable)]
    order = {night.name: at for at, night in enumerate(nights)}
    return sorted(found, key=lambda item: (order[item.night], list(KINDS).index(item.code)))
