"""The tables of the check command: in the terminal, as CSV and as TSV."""

import csv
import io
import shutil
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..core.findings import PROCESSED_SIGNAL, FindingGroup
from ..core.kinds import KINDS, MARKS
from ..core.wording import listing, percent
from ..fileio.atomic import replacing
from ..fileio.escaping import printable, table_cell
from ..fileio.tables import format_rows
from ..quality.report_data import report_from_dict
from ..quality.report_tables import COLUMNS, TABLE_NAMES, table_rows
from ..verdict import ChannelResult, Verdict
from ..viz.formatting import clock
from .common import print_table, rail_text

#: ``QualityReport.to_dict()`` with the ``path``, or the ``path`` and an ``error``.
Entry = dict[str, Any]
#: Not ``channels.tsv``, which in a BIDS dataset would apply to every recording below it.
TSV_NAME = "qc-{}.tsv"

_COPIED = (
    *("role", "sfreq", "n_samples", "n_missing", "minimum", "maximum", "mean", "std", "skewness"),
    *("kurtosis", "entropy", "bits_used", "step", "unit", "gain", "offset", "bad"),
)
_CSV_COLUMNS = (
    *("path", "channel", *_COPIED, "low", "low_diffuse", "high", "high_diffuse"),
    *(f"{kind}_share" for kind in KINDS),
    *("missing_codes", "findings", "error"),
    *("clean_epochs", "n_epochs", "low_certain", "high_certain"),
    *(f"{kind}_share" for kind in MARKS if kind not in KINDS),
    *("usable_minutes", "artifact_free_minutes", "artifact_free_epochs", "decided"),
    *("recorded_start", "recorded_stop", "verdict", "night"),
)


def _shares(channel: dict[str, Any]) -> dict[str, float]:
    """Return the share of a channel's time that each kind of mark covers."""
    return dict.fromkeys(MARKS, 0.0) | channel["shares"] | channel["artifact_shares"]


def _channel_row(
    channel: dict[str, Any], left: ChannelResult, kinds: Sequence[str]
) -> list[object]:
    step, entropy, skipped = channel["step"], channel["entropy"], channel["missing_codes"]
    notes = ["bad"] if channel["bad"] else []
    if left.decision:
        notes = [f"{left.decision} by a person's decision"]
    if step and round(step, 2) != 1:
        notes.append(f"step {step:.3g}")
    if skipped:
        notes.append(f"{len(skipped)} codes missing" if skipped[1:] else f"no code {skipped[0]}")
    if channel["shares"]["overflow"] and not (channel["low"] or channel["high"]):
        notes.append("overflow without a rail")
    return [
        *(channel["name"], channel["role"], f"{channel['sfreq']:.4g}"),
        None if entropy is None else f"{entropy:.1f}",
        *(rail_text(channel[side]) for side in ("low", "high")),
        *(percent(share) if (share := _shares(channel)[kind]) else None for kind in kinds),
        *(f"{minutes or 0:.1f}" for minutes in (left.usable_minutes, left.clean_minutes)),
        ", ".join(notes),
    ]


def _print_group(group: FindingGroup) -> None:
    """Print a finding once, however many channels have it."""
    width = min(max(shutil.get_terminal_size().columns, 60), 100)
    names = f": {listing(group.channels)}" if group.channels else ""
    print(printable(f"  {group.severity} {group.code}{names}"))
    if group.variants and group.channels:
        messages = [f"For example, {group.message}"]
    else:
        messages = [text for _, text in group.variants] or [group.message]
    text = printable(" ".join([*messages, group.remedy]))
    print(textwrap.indent(textwrap.fill(text, width - 4, break_on_hyphens=False), "    "))


def _is_processed(verdict: Verdict) -> bool:
    return any(group.code == PROCESSED_SIGNAL for group in verdict.groups)


def _print_details(entry: Entry, verdict: Verdict) -> None:
    channels, name, result = entry["channels"], printable(entry["path"]), verdict.result
    if verdict.level == "empty":
        print(f"{name}: no {'samples' if channels else 'signals'} to check")
    else:
        print(f"{name}: {verdict.headline}")
        usable, clean = clock(60 * result.usable_minutes), clock(60 * (result.clean_minutes or 0))
        print(f"{usable} of {clock(result.recorded)} usable, {clean} clean (free of artifacts too)")
        epochs = f"{result.usable_epochs} of {result.n_epochs} epochs of 30 s usable"
        print(f"{epochs}, {result.clean_epochs} clean")
        if result.recorded < result.duration:
            start, stop = map(clock, entry["recorded_span"])
            print(f"Recorded from {start} to {stop} of the file's {clock(result.duration)}")
        if _is_processed(verdict):
            print("The signal was processed, so it may have more faults.")
        print()
        kinds = [kind for kind in MARKS if any(_shares(channel)[kind] for channel in channels)]
        header = ("channel", "role", "Hz", "entropy", "low rail", "high rail", *kinds)
        rows = (_channel_row(*pair, kinds) for pair in zip(channels, result.channels, strict=True))
        right = range(2, len(header) + 2)
        print_table((*header, "usable min", "clean min", ""), rows, right=right, indent=2)
        rails = [rail for c in channels for side in ("low", "high") if (rail := c[side])]
        if any(rail["diffuse"] for rail in rails):
            print("  ~ is the inner edge of a diffuse rail. Rails are digital codes.")
        if not all(rail["certain"] for rail in rails):
            print("  ? marks a rail that is not certain, which fix does not store unasked.")
    if groups := [group for group in verdict.groups if group.code != "empty"]:
        print()
        for group in groups:
            _print_group(group)


def _summary_row(entry: Entry, verdict: Verdict) -> list[object]:
    result = verdict.result
    if verdict.level in ("failed", "empty"):
        return [entry["path"], "failed" if result.error else "no samples", *[None] * 7]
    doubt = "?" if _is_processed(verdict) else ""
    severities = [group.severity for group in result.findings]
    return [
        *(entry["path"], verdict.headline, clock(result.recorded)),
        *(percent(share or 0) + doubt for share in (result.usable_share, result.clean_share)),
        f"{result.n_bad} of {result.n_channels}",
        *(severities.count(severity) or None for severity in ("fault", "advisory")),
        ", ".join(group.code for group in result.marks if group.code in MARKS) or None,
    ]


def print_tables(checked: Sequence[tuple[Entry, Verdict]], *, details: bool) -> None:
    """Print each recording's channels and findings if asked, and a row for each if several."""
    for entry, verdict in checked:
        if details and "error" not in entry:
            _print_details(entry, verdict)
            print(end="\n" if checked[1:] else "")
    if checked[1:]:
        header = ("recording", "verdict", "recorded", "usable", "clean", "bad channels")
        rows = (_summary_row(*pair) for pair in checked)
        print_table((*header, "faults", "advice", "marks"), rows, right=range(2, 8))
        print(
            "Clean time is usable and free of artifacts. Faults and advice count kinds of finding."
        )
        if any(_is_processed(verdict) for _, verdict in checked):
            print("? marks a signal that was processed, and so may have more faults.")


def _csv_rows(entry: Entry) -> Iterator[dict[str, Any]]:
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
        row |= {f"{kind}_share": share for kind, share in _shares(channel).items()}
        row["usable_minutes"] = channel["usable_duration"] / 60
        row["artifact_free_minutes"] = channel["artifact_free_duration"] / 60
        row |= {name: channel[name] for name in ("artifact_free_epochs", "decided")}
        row["recorded_start"], row["recorded_stop"] = entry["recorded_span"]
        row["verdict"] = entry["verdict"]
        skipped = channel["missing_codes"]
        row["missing_codes"] = f"[{', '.join(map(str, skipped))}]" if skipped else None
        yield row | {"findings": codes(channel["name"])}


def csv_text(entries: Sequence[Entry]) -> str:
    """Return a row for each recording and channel, and one for a recording without channels."""
    text = io.StringIO()
    writer = csv.DictWriter(text, _CSV_COLUMNS, lineterminator="\n")
    writer.writeheader()
    for entry in entries:
        for row in _csv_rows(entry):
            row |= {"path": entry["path"], "night": entry.get("night")}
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


@contextmanager
def writing_tables(folder: Path) -> Iterator[Callable[[Entry], None]]:
    """Yield a function that appends a recording's rows, so that a cohort need not fit in memory.

    Earlier tables are replaced only at the end, and other files never.
    """
    paths = {table: folder / TSV_NAME.format(table) for table in TABLE_NAMES}
    for path in filter(Path.exists, paths.values()):
        with path.open("rb") as earlier:
            if (line := earlier.readline(100)) and not line.startswith(b"path\tchannel\t"):
                raise FileExistsError(
                    f"{path} exists and is no table of check's. Give --tsv another folder."
                )
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        files = {table: stack.enter_context(replacing(path)) for table, path in paths.items()}
        for table, file in files.items():
            file.write(format_rows([("path", *COLUMNS[table])]).encode())

        def append(entry: Entry) -> None:
            report = report_from_dict(entry)
            for table, file in files.items():
                rows = ((entry["path"], *row) for row in table_rows(report, table))
                file.write(format_rows(rows).encode())

        yield append
