"""What ``fix`` prints: one file's changes in full, or a batch's in groups."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.wording import count
from ..fileio.escaping import printable
from . import common

if TYPE_CHECKING:
    from ..cohort.dataset_repair import Mode, RepairJob, RepairResult
    from ..cohort.workers import Outcome
    from ..core.findings import Finding
    from ..repair import HeaderChanges

    RepairOutcome = Outcome[RepairJob, RepairResult]

LOG_FORMAT = "mne-sleepqc-fix"
LOG_VERSION = 1
#: Warnings of one kind that are printed in full. A cohort from one recorder repeats them all.
MAX_ALIKE = 5

_ABSENT_CHANNEL = re.compile(r"There is no channel .*")
_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)*")


def print_log(outcomes: Sequence[RepairOutcome], mode: Mode, not_cleaned: Sequence[Path]) -> None:
    """Print every change as JSON."""
    files = []
    for outcome in outcomes:
        entry: dict[str, Any] = {"path": str(outcome.item.path), "error": outcome.error}
        if (result := outcome.value) is not None:
            changes = result.changes
            entry |= {"restored": result.restored} if changes is None else changes.to_dict()
        files.append(entry)
    log = {"format": LOG_FORMAT, "version": LOG_VERSION, "mode": mode, "files": files}
    common.print_json(log | ({"not_cleaned": list(map(str, not_cleaned))} if not_cleaned else {}))


def print_file(path: Path, result: RepairResult) -> None:
    """Print all that happened to one file."""
    if (changes := result.changes) is None:
        print(printable(f"{path}: {'restored' if result.restored else 'no undo record'}"))
        return
    summary = count(len(changes), "change") if changes else "nothing to change"
    written = "already written" if result.resumed else "written"
    where = " in place" if changes.output == path else f", {written} to {changes.output}"
    print(printable(f"{path}: {summary}{where if changes.output else ''}"))
    if changes:
        rows = ((c.channel, c.field, _visible(c.old), _visible(c.new), c.reason) for c in changes)
        common.print_table(("channel", "field", "old", "new", "reason"), rows, indent=2)
    for finding in changes.remaining:
        if not _ABSENT_CHANNEL.fullmatch(finding.message):
            print(printable(f"  not repaired: {_describe(finding)}"))
    if changes.undo_record:
        print(printable(f"  undo record: {changes.undo_record}"))
    print()


def print_groups(repairs: Sequence[tuple[Path, HeaderChanges]]) -> None:
    """Print a line for each kind of change and of finding, with the first file as its example."""
    changed: dict[str, dict[Path, str]] = defaultdict(dict)
    left: dict[str, dict[Path, str]] = defaultdict(dict)
    for path, changes in repairs:
        for change in changes:
            text = change.reason
            # A tag's reason goes on to say why each side is in it.
            kind = _NUMBER.sub("", text.partition(" holds the ")[0])
            if change.field in ("label", "unit"):
                values = f"{change.field.capitalize()} '{change.old}' becomes '{change.new}'."
                text = kind = f"{values} {text}"
            changed[kind].setdefault(path, text)
        for finding in changes.remaining:
            if not _ABSENT_CHANNEL.fullmatch(finding.message):
                kind = finding.message if finding.code == "option-unused" else finding.code
                left[kind].setdefault(path, _describe(finding))
    for title, groups in (("change", changed), ("not repaired", left)):
        by_size = sorted(groups.values(), key=len, reverse=True)
        if rows := [(len(files), *next(iter(files.items()))) for files in by_size]:
            common.print_table(("files", "such as", title), rows, right=[0])
            print()


def print_absent_channels(repairs: Sequence[tuple[Path, HeaderChanges]]) -> None:
    """Say once of each channel that an option names how many files lack it."""
    lacking: dict[str, list[Path]] = defaultdict(list)
    for path, changes in repairs:
        for message in dict.fromkeys(finding.message for finding in changes.remaining):
            if _ABSENT_CHANNEL.fullmatch(message):
                lacking[message].append(path)
    for message, paths in lacking.items():
        some = f"{len(paths)} of {len(repairs)} files, such as {paths[0]}"
        where = "any file, so its option was not used" if len(paths) == len(repairs) else some
        print(printable(f"{message.removesuffix('.')} in {where}."))


def print_warnings(repairs: Iterable[tuple[Path, HeaderChanges]], *, every: bool) -> None:
    """Print the warnings, or of each kind the first few and a count of the rest."""
    groups: dict[str, list[tuple[Path, str]]] = defaultdict(list)
    for path, changes in repairs:
        for warning in changes.warnings:
            # A warning starts with what it is about, and its details follow.
            groups[" ".join(warning.split()[:3])].append((path, warning))
    for group in groups.values():
        is_uniform = len({warning for _, warning in group}) == 1
        shown = len(group) if every else 1 if is_uniform else MAX_ALIKE
        for path, warning in group[:shown]:
            common.print_error(f"{path}: {warning}", level="warning")
        if len(group) > shown:
            message = f"There are {len(group) - shown} more like this; --verbose lists all."
            common.print_error(message, level="warning")


def print_totals(outcomes: Sequence[RepairOutcome], mode: Mode, *, is_grouped: bool) -> None:
    """Print how many files changed, and what to do next."""
    results = [outcome.value for outcome in outcomes if outcome.value and not outcome.error]
    n_changed = sum(bool(result.changes or result.restored) for result in results)
    n_failed, n_resumed = len(outcomes) - len(results), sum(result.resumed for result in results)
    if len(outcomes) > 1:
        verb = {"plan": "would change", "undo": "restored"}.get(mode, "changed")
        line = f"{len(outcomes)} files: {n_changed} {verb}, {len(results) - n_changed} unchanged, "
        line += f"{n_failed} failed."
        if n_resumed:
            line += f" An earlier run had written {n_resumed}."
        if is_grouped and n_changed:
            line += " --verbose lists each file."
        print(line)
    if mode == "undo" and not n_changed and not n_failed:
        print("Nothing was restored. If the repair had an --undo-dir, give that folder again.")
    if mode == "plan" and n_changed:
        print("Nothing was written. Add --output PATH or --in-place to apply this plan.")


def _describe(finding: Finding) -> str:
    channel = "" if finding.channel is None else f"{finding.channel}: "
    return f"{channel}{finding.message} {finding.remedy}"


def _visible(value: str) -> str:
    """Quote a value that is empty or starts with a space, which a table would not show."""
    return value if value[:1].strip() else f'"{value}"'
