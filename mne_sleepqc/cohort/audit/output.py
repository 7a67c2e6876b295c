"""Write an audit's folder, and lose nothing that a person edited in it."""

from __future__ import annotations

import contextlib
import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields, replace
from itertools import count
from pathlib import Path
from typing import Any

from ..._version import __version__
from ...fileio.atomic import write_atomically
from ...fileio.tables import format_rows, write_json
from ...repair.plan_table import PlanRow, read_plan, write_plan
from ...verdict import Criteria, Verdict
from ...viz.pages.cohort import index_html
from ...viz.pages.page import is_foreign, with_verdict
from ..store import Store
from . import stored, tables
from .result import Audit, InventoryRow, exclusions_table
from .worker import AuditJob

_OURS = (
    *(stored.DESCRIPTION, stored.INDEX, stored.PLAN, "plan.json", stored.EXCLUSIONS),
    *(stored.FINDINGS, stored.INVENTORY, stored.MEASUREMENTS, stored.PAGE_FOLDER),
    *(stored.NIGHTS, stored.METHODS, stored.VERDICTS),
)


@contextlib.contextmanager
def claimed(store: Store, source: Path, options: Mapping[str, Any]) -> Iterator[None]:
    """Lock a folder and mark it as an audit's, unless that would overwrite another's files."""
    if source.is_relative_to(store.folder):
        raise ValueError(
            f"{store.folder} holds the recordings. Give the audit a folder of its own."
        )
    with store.claim(is_ours=stored.is_audit(store.folder), names=_OURS):
        content: dict[str, Any] = {
            "format": stored.FORMAT_NAME,
            "format_version": stored.FORMAT_VERSION,
            "software_version": __version__,
            "options": options,
        }
        with contextlib.suppress(ValueError):  # On another drive.
            content["source"] = Path(os.path.relpath(source, store.folder)).as_posix()
        write_json(store.folder / stored.DESCRIPTION, content, keep_equal=True)
        yield


def write_output(
    store: Store,
    audit: Audit,
    nights: Sequence[tables.AuditedNight],
    criteria: Criteria,
    job: AuditJob,
    command: Sequence[str] | None,
) -> None:
    """Write the tables and the pages, and remove what is left of recordings that are gone."""
    folder, verdicts = store.folder, list(audit.verdicts.values())
    findings = tables.finding_rows(item for verdict in verdicts for item in verdict.findings)
    inventory_columns = [field.name for field in fields(InventoryRow)]
    for name, text in (
        (stored.FINDINGS, _table(tables.FINDING_COLUMNS, findings)),
        (stored.INVENTORY, _table(inventory_columns, map(asdict, audit.inventory))),
        (stored.MEASUREMENTS, _table(tables.MEASUREMENT_COLUMNS, tables.measurement_rows(nights))),
    ):
        write_atomically(folder / name, text, keep_equal=True)
    for name, text in (
        (stored.EXCLUSIONS, exclusions_table(verdicts)),
        (stored.NIGHTS, _table(list(audit._night_rows[0]), audit._night_rows)),
        (stored.METHODS, tables.methods_text(nights, criteria, job.needed)),
    ):
        _write_editable(store, name, text)
    _write_plan(store, audit.plan)
    files = {night.name: {file.name: file.digest for file in night.files} for _, night in nights}
    text = json.dumps(stored.stored_verdicts(verdicts, files), default=list)
    write_atomically(folder / stored.VERDICTS, text, keep_equal=True)

    measured = [verdict for verdict in verdicts if not verdict.result.error]
    links = {v.result.name: stored.page_link(v.result.name) for v in measured}
    _update_pages(folder, measured, links)
    page = index_html(
        verdicts,
        links=links if job.pages else {},
        criteria=criteria,
        inventory=audit.inventory,
        command=command,
    )
    write_atomically(folder / stored.INDEX, page, keep_equal=True)
    store.keep_only(links)
    for record in store.state_folder.glob("*.json"):  # Of the first release.
        record.unlink()


def _table(columns: Sequence[str], rows: Iterable[tables.Row]) -> str:
    return format_rows([columns, *([row.get(column) for column in columns] for row in rows)])


def _update_pages(folder: Path, verdicts: Sequence[Verdict], links: dict[str, str]) -> None:
    """Put the cohort's findings on each night's page, and delete the pages of other nights."""
    by_page = {folder / links[verdict.result.name]: verdict for verdict in verdicts}
    for page in (folder / stored.PAGE_FOLDER).rglob("*.html"):
        if is_foreign(page):
            continue
        if page in by_page:
            text = with_verdict(page.read_text("utf-8"), by_page[page])
            write_atomically(page, text, keep_equal=True)
        else:
            page.unlink()


def _write_editable(store: Store, name: str, text: str) -> None:
    """Write a file that a person may have edited since the last run, and keep their version."""
    path, ours = store.folder / name, store.state_folder / name
    if path.exists() and path.read_bytes() != text.encode(errors="surrogateescape"):
        if ours.exists():
            is_edited = path.read_bytes() != ours.read_bytes()
        else:  # The first release kept no copy, and worded the reasons otherwise.
            old = path.read_text("utf-8", "surrogateescape")
            is_edited = _first_cells(old) != _first_cells(text) or name != stored.EXCLUSIONS
        if is_edited:
            _set_aside(path, f"{name} was written anew.")
    write_atomically(ours, text, keep_equal=True)
    write_atomically(path, text, keep_equal=True)


def _first_cells(table: str) -> list[list[str]]:
    return sorted(line.split("\t")[:3] for line in table.splitlines())


def _write_plan(store: Store, rows: Sequence[PlanRow]) -> None:
    """Write the plan, and lose no edit.

    An edited plan stays while the proposal is the same. Otherwise it is set aside, and the rows
    that are still proposed keep the person's yes or no.
    """
    plan, proposal = store.folder / stored.PLAN, store.state_folder / stored.PLAN
    typed = plan.read_bytes() if plan.exists() else None
    is_edited = typed is not None and not (proposal.exists() and typed == proposal.read_bytes())
    before, answered = _rows_in(proposal), _rows_in(plan) if is_edited else []
    was_proposed = proposal.exists()
    write_plan(proposal, rows)
    now = _rows_in(proposal)
    if is_edited and typed != proposal.read_bytes():
        if was_proposed and len(before) == len(now) and all(map(_is_same_row, before, now)):
            return
        _set_aside(plan, "The plan has changed since you edited it.")
    answers = {(row.recording, row.channel, row.action): row for row in answered}
    kept = []
    for row in now:
        answer = answers.get((row.recording, row.channel, row.action))
        kept.append(
            replace(row, apply=answer.apply) if answer and _is_same_row(answer, row) else row
        )
    write_plan(plan, kept if answered else rows)


def _rows_in(plan: Path) -> list[PlanRow]:
    """Return a plan's rows; none if it is absent or has a slip in it."""
    try:
        return read_plan(plan)
    except (OSError, ValueError):
        return []


def _is_same_row(old: PlanRow, new: PlanRow) -> bool:
    """Whether two rows propose one change of one file. The first release stored no digest."""
    return replace(old, apply=new.apply, reason=new.reason, digest=old.digest or new.digest) == new


def _set_aside(path: Path, why: str) -> None:
    names = (path.with_stem(f"{path.stem}-edited-{number}") for number in count(1))
    saved = path.rename(next(name for name in names if not name.exists()))
    warnings.warn(f"{why} Your version is now {saved}.", RuntimeWarning, stacklevel=6)
