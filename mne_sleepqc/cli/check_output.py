"""The tables of the check command."""

import csv
import io
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..core.findings import PROCESSED_SIGNAL, Finding, by_code
from ..fileio.escaping import printable, table_cell
from ..viz.formatting import clock, listing, percent
from .common import print_table

#: ``QualityReport.to_dict()`` with the ``path``, or the ``path`` and an ``error``.
CheckResult = dict[str, Any]

KINDS = ("overflow", "grounded", "rescaling")
_COPIED = (
    *("role", "sfreq", "n_samples", "n_missing", "minimum", "maximum", "mean", "std", "skewness"),
    *("kurtosis", "entropy", "bits_used", "step", "unit", "gain", "offset", "bad"),
)
_CSV_COLUMNS = (
    *("path", "channel", *_COPIED, "low", "low_diffuse", "high", "high_diffuse"),
    *(f"{kind}_share" for kind in KINDS),
    *("missing_codes", "findings", "error"),
    *("clean_epochs", "n_epochs", "low_certain", "high_certain"),
)


def rail_text(rail: dict[str, Any] | None) -> str | None:
    """Return a rail's limit, after a tilde if it is diffuse, and before a "?" if in doubt."""
    if not rail:
        return None
    return f"{'~' * rail['diffuse']}{rail['limit']}{'' if rail.get('certain', True) else '?'}"


def _channel_row(channel: dict[str, Any]) -> list[object]:
    step, entropy, skipped = channel["step"], channel["entropy"], channel["missing_codes"]
    notes = ["bad"] if channel["bad"] else []
    if step and round(step, 2) != 1:
        notes.append(f"step {step:.3g}")
    if skipped:
        notes.append(f"{len(skipped)} codes missing" if skipped[1:] else f"no code {skipped[0]}")
    if channel["shares"]["overflow"] and not (channel["low"] or channel["high"]):
        notes.append("overflow without a rail")
    if channel["n_missing"]:
        notes.append(f"{percent(channel['n_missing'] / channel['n_samples'])} NaN")
    return [
        *(channel["name"], channel["role"], f"{channel['sfreq']:.4g}"),
        None if entropy is None else f"{entropy:.1f}",
        *(rail_text(channel[side]) for side in ("low", "high")),
        *(percent(share) if (share := channel["shares"][kind]) else None for kind in KINDS),
        channel["clean_epochs"],
        ", ".join(notes),
    ]


def _print_findings(findings: Sequence[dict[str, Any]]) -> None:
    """Print each kind of finding once, with the channels that have it, the gravest first."""
    width = min(max(shutil.get_terminal_size().columns, 60), 100)
    for group in by_code(Finding(**finding) for finding in findings):
        first = group[0]
        names = list(dict.fromkeys(finding.channel for finding in group if finding.channel))
        print(printable(f"  {first.severity} {first.code}{': ' if names else ''}{listing(names)}"))
        messages = list(dict.fromkeys(finding.message for finding in group))
        if names[1:] and messages[1:]:
            messages = [f"For example, {first.channel}: {first.message}"]
        text = printable(" ".join([*messages, first.remedy]))
        print(textwrap.indent(textwrap.fill(text, width - 4, break_on_hyphens=False), "    "))


def _is_processed(entry: CheckResult) -> bool:
    return any(finding["code"] == PROCESSED_SIGNAL for finding in entry.get("findings", ()))


def _print_details(entry: CheckResult) -> None:
    channels, name = entry["channels"], printable(entry["path"])
    if not any(channel["n_samples"] for channel in channels):
        print(f"{name}: no {'samples' if channels else 'signals'} to check")
    else:
        usable, total = clock(entry["usable_duration"]), clock(entry["duration"])
        epochs = f"{entry['clean_epochs']} of {entry['n_epochs']} epochs of 30 s clean"
        print(f"{name}: {usable} of {total} usable, {epochs}")
        print("The signal was processed, so it may have more faults.\n" * _is_processed(entry))
        header = ("channel", "role", "Hz", "entropy", "low rail", "high rail", *KINDS)
        rows = map(_channel_row, channels)
        print_table((*header, "clean epochs", ""), rows, right=range(2, 10), indent=2)
        rails = [rail for c in channels for side in ("low", "high") if (rail := c[side])]
        if any(rail["diffuse"] for rail in rails):
            print("  ~ is the inner edge of a diffuse rail. Rails are digital codes.")
        if not all(rail["certain"] for rail in rails):
            print("  ? marks a rail that is not certain, which fix does not store unasked.")
    if entry["findings"]:
        print()
        _print_findings(entry["findings"])


def _summary_row(entry: CheckResult) -> list[object]:
    if "error" in entry:
        return [entry["path"], "failed", *[None] * 9]
    channels = entry["channels"]
    severities = [
        severity for severity, _ in {(f["severity"], f["code"]) for f in entry["findings"]}
    ]
    counts = [sum(channel["bad"] for channel in channels)]
    counts += [sum(bool(channel["shares"][kind]) for channel in channels) for kind in KINDS]
    counts += [severities.count("fault"), severities.count("advisory")]
    has_samples = any(channel["n_samples"] for channel in channels)
    doubt = "?" * _is_processed(entry)
    return [
        entry["path"],
        clock(entry["duration"]) if has_samples else "no samples",
        percent(entry["usable_duration"] / entry["duration"]) + doubt if has_samples else None,
        f"{entry['clean_epochs']} of {entry['n_epochs']}{doubt}" if has_samples else None,
        len(channels),
        *(count or None for count in counts),
    ]


def print_tables(entries: Sequence[CheckResult], *, details: bool) -> None:
    """Print each recording's channels and findings if asked, and a row for each if several."""
    for entry in entries:
        if details and "error" not in entry:
            _print_details(entry)
            print(end="\n" if entries[1:] else "")
    if entries[1:]:
        header = ("recording", "length", "usable", "clean epochs", "channels", "bad", *KINDS)
        print_table((*header, "header", "advice"), map(_summary_row, entries), right=range(1, 11))
        print("From bad to rescaling, the numbers count channels; after that, kinds of finding.")
        if any(map(_is_processed, entries)):
            print("? marks a signal that was processed, and so may have more faults.")


def _csv_rows(entry: CheckResult) -> Iterator[dict[str, Any]]:
    def codes(name: str | None) -> str:
        found = (f["code"] for f in entry.get("findings", ()) if f["channel"] in (None, name))
        return " ".join(dict.fromkeys(found))

    if not entry.get("channels"):
        yield {"findings": codes(None), "error": entry.get("error")}
    for channel in entry.get("channels", ()):
        row = {"channel": channel["name"], **{column: channel[column] for column in _COPIED}}
        for side in ("low", "high"):
            if rail := channel[side]:
                row |= {side: rail["limit"], f"{side}_diffuse": rail["diffuse"]}
                row[f"{side}_certain"] = rail["certain"]
        row |= {"clean_epochs": channel["clean_epochs"], "n_epochs": entry["n_epochs"]}
        row |= {f"{kind}_share": channel["shares"][kind] for kind in KINDS}
        skipped = channel["missing_codes"]
        row["missing_codes"] = f"[{', '.join(map(str, skipped))}]" if skipped else None
        yield row | {"findings": codes(channel["name"])}


def csv_text(entries: Sequence[CheckResult]) -> str:
    """Return a row for each recording and channel, and one for a recording without channels."""
    text = io.StringIO()
    writer = csv.DictWriter(text, _CSV_COLUMNS, lineterminator="\n")
    writer.writeheader()
    for entry in entries:
        for row in _csv_rows(entry):
            row["path"] = entry["path"]
            writer.writerow({k: table_cell(v) if isinstance(v, str) else v for k, v in row.items()})
    return text.getvalue()


def require_replaceable(path: Path) -> None:
    """Refuse, before any work, a CSV file that cannot be written or that is someone else's."""
    if not path.absolute().parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be written: create the folder {path.parent} first.")
    if path.exists():
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            header = file.readline(1000).strip()
        if header and not header.startswith("path,channel,role,"):
            raise FileExistsError(f"{path} exists and is no table of check's. Choose another name.")
