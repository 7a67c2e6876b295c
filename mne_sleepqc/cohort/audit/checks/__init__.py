"""The checks of an audit. Each takes the summaries of the nights, and yields findings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from ....core.catalogue import AUDIT_CODES
from ....core.findings import AuditFinding
from ..summary import NightSummary
from . import duplicates, montage, polarity, scorings, signals
from .common import finding

#: These hold a night against the others that should be like it.
WITHIN_GROUPS = (
    duplicates.check_copied_channels,
    signals.check_units,
    signals.check_flat,
    signals.check_odd_leads,
    signals.check_bands,
    signals.check_hum,
    signals.check_heartbeat,
    polarity.check_polarity,
    montage.check_units_and_rates,
)
#: These hold a night against all others.
ACROSS_GROUPS = (duplicates.check_copied_nights, scorings.check_scorings)


def find_all(
    nights: Sequence[NightSummary], unpaired: Sequence[str] = (), target: Sequence[str] = ()
) -> list[AuditFinding]:
    """Return the findings, by night and then in the catalogue's order.

    ``unpaired`` has the scorings of no night, and ``target`` the labels that the user wants.
    """
    found, groups = [], defaultdict(list)
    for night in nights:
        if night.error:
            found.append(finding(night, None, "unreadable", 0, "epochs read", night.error))
            continue
        groups[night.group].append(night)
        found += [
            finding(night, channel, "sidecar-mismatch", value, "value in the metadata", message)
            for channel, value, message in night.mismatches
        ]
    for group in groups.values():
        found += scorings.check_absent_scorings(group, unpaired)
        found += [*montage.check_labels(group, target), *montage.check_missing(group, target)]
        found += [item for check in WITHIN_GROUPS for item in check(group)]
    readable = [night for night in nights if not night.error]
    found += [item for check in ACROSS_GROUPS for item in check(readable)]
    order = {night.name: at for at, night in enumerate(nights)}
    return sorted(found, key=lambda f: (order[f.recording.as_posix()], AUDIT_CODES.index(f.code)))
