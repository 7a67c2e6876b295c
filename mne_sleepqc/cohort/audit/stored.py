"""The names of an audit's files, and what other commands read from them."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ...core.errors import FormatError
from ...core.findings import AuditFinding, Curve, Plot
from ...fileio.tables import read_json, read_sheet, require_version
from ...repair.plan_table import PlanRow
from ...signals.caller import warn_caller
from ...verdict import Criteria, NightResult, Verdict

FORMAT_NAME, FORMAT_VERSION = "mne-sleepqc-audit", 1
DESCRIPTION, INDEX, PLAN, EXCLUSIONS = "audit.json", "index.html", "plan.tsv", "exclusions.tsv"
FINDINGS, INVENTORY, MEASUREMENTS = "findings.tsv", "inventory.tsv", "measurements.tsv"
NIGHTS, METHODS, VERDICTS = "nights.tsv", "methods.md", "verdicts.json"
PAGE_FOLDER, STATE_FOLDER = "nights", ".sleepqc-audit"
#: The findings that say that a night's stages may be wrong.
DOUBTING_CODES = ("scoring-mismatched", "scoring-shifted", "scoring-short")


def page_link(name: str) -> str:
    """Return the path of a night's page from the output folder."""
    return f"{PAGE_FOLDER}/{name}.html"


def is_audit(folder: Path) -> bool:
    """Whether an audit wrote this folder. One of a later release is an error."""
    description = folder / DESCRIPTION
    content = read_json(description) if description.is_file() else {}
    if content.get("format") == FORMAT_NAME:
        require_version(description, content.get("format_version"), FORMAT_VERSION)
    return content.get("format") == FORMAT_NAME


def find_audit(source: Path) -> Path | None:
    """Return the latest audit of a source that lies in it, beside it or in the working folder."""
    root = (source if source.is_dir() else source.parent).resolve()
    found = []
    for parent in dict.fromkeys((root, root.parent, Path.cwd())):
        for description in parent.glob(f"*/{DESCRIPTION}"):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                folder = description.parent
                if is_audit(folder) and root.samefile(folder / read_json(description)["source"]):
                    found.append(((folder / FINDINGS).stat().st_mtime, folder))
    return max(found)[1] if found else None


def read_options(folder: Path) -> dict[str, Any]:
    """Return the keywords of ``audit`` on which its measurements rest, if it stored them."""
    return dict(read_json(folder / DESCRIPTION).get("options", {})) if is_audit(folder) else {}


@dataclass
class AuditAdvice:
    """What an audit says of one recording, for a command that publishes it."""

    #: Why its night is excluded; nothing if it is not.
    reasons: tuple[str, ...] = ()
    #: The criterion, such as ``channel-flat``, by which each channel is excluded.
    bad_channels: dict[str, str] = field(default_factory=dict)
    #: The finding on its scoring, as a code and in words.
    scoring_code: str | None = None
    scoring_doubt: str | None = None
    #: The ``sample_digest`` of the file that was audited; empty where the audit kept none.
    digest: str = ""


def read_exclusions(folder: Path) -> dict[str, AuditAdvice]:
    """Return the advice on each audited recording, by its path from the source.

    The exclusions are those of exclusions.tsv, as a person may have edited it. What holds for a
    night holds for each of its files.
    """
    if not is_audit(folder):
        raise FormatError(f"{folder} holds no audit. Give the folder that `audit -o` wrote.")
    advice: dict[str, AuditAdvice] = defaultdict(AuditAdvice)
    night_files: dict[str, list[str]] = {}
    for night in _stored_nights(folder):
        for name, digest in night["files"].items():
            advice[name].digest, night_files[name] = digest, list(night["files"])

    def concerned(cells: Mapping[str, str]) -> list[AuditAdvice]:
        name = cells["recording"].replace("\\", "/")
        if night_files and name not in night_files:
            warn_caller(f"{folder / EXCLUSIONS} lists {name!r}, which was not audited. Correct it.")
        return [advice[file] for file in night_files.get(name, [name])]

    optional = ("channel", "criterion", "reason")
    for _, cells in read_sheet(folder / EXCLUSIONS, ("recording",), optional=optional):
        channel, criterion, reason = ("" if cells[c] == "n/a" else cells[c] for c in optional)
        for own in concerned(cells):
            if channel:
                own.bad_channels.setdefault(channel, criterion or "decision")
            else:
                own.reasons += (reason or criterion or f"{EXCLUSIONS} lists it.",)
    for _, cells in read_sheet(folder / FINDINGS, ("recording", "code", "message")):
        for own in concerned(cells) if cells["code"] in DOUBTING_CODES else ():
            if own.scoring_code is None:
                own.scoring_code, own.scoring_doubt = cells["code"], cells["message"]
    return dict(advice)


def stored_verdicts(
    verdicts: Iterable[Verdict], files: Mapping[str, Mapping[str, str]]
) -> dict[str, Any]:
    """Return the content of verdicts.json. ``files`` has the digests of each night's files."""
    nights = [
        {
            "files": files[verdict.result.name],
            "result": verdict.result.to_dict(),
            "findings": [_finding_to_dict(finding) for finding in verdict.findings],
            "criteria": asdict(verdict.criteria),
        }
        for verdict in verdicts
    ]
    return {"format": FORMAT_NAME, "format_version": FORMAT_VERSION, "nights": nights}


def read_verdicts(folder: Path) -> dict[str, Verdict]:
    """Return each night's verdict as the audit left it; none where an earlier release wrote it."""
    return {
        night["result"]["name"]: Verdict(
            NightResult.from_dict(night["result"]),
            tuple(map(_finding_from_dict, night["findings"])),
            Criteria(**night["criteria"]),
        )
        for night in _stored_nights(folder)
    }


def _stored_nights(folder: Path) -> list[dict[str, Any]]:
    if not (is_audit(folder) and (folder / VERDICTS).is_file()):
        return []
    return list(read_json(folder / VERDICTS)["nights"])


def _finding_to_dict(finding: AuditFinding) -> dict[str, Any]:
    other = finding.other and finding.other.as_posix()
    return asdict(finding) | {"recording": finding.recording.as_posix(), "other": other}


def _finding_from_dict(plain: dict[str, Any]) -> AuditFinding:
    plot = plain["plot"]
    parts: dict[str, Any] = {
        "recording": Path(plain["recording"]),
        "other": plain["other"] and Path(plain["other"]),
        "plot": plot and Plot([Curve(*curve) for curve in plot[0]], *plot[1:]),
        "plan": tuple(PlanRow(**row) for row in plain["plan"]),
    }
    return AuditFinding(**plain | parts)
