"""The nights under review, the files that hold what was decided, and the work in the background.

The files are the only state that matters. All that is kept here can be made again from them.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from operator import attrgetter, call
from pathlib import Path
from typing import Any

from ..cohort.audit import stored
from ..cohort.nights import Night, find_nights
from ..cohort.workers import Outcome, ProcessPool, attempt, collecting_warnings
from ..core.findings import AuditFinding, group_findings
from ..decisions import DecisionTable, default_path, load_decisions
from ..fileio.locking import locked
from ..fileio.tables import read_json, require_version, write_json
from ..repair.plan_table import PlanRow, read_plan
from ..verdict import NightResult, Verdict, judge
from .nights import NightSurvey, OpenNight, QueueItem, ReviewedNight

#: Nights that stay in memory: the one on the screen, and one to compare it with or go back to.
MAX_OPEN_NIGHTS = 2
#: A finding on more channels than this is one item of the queue, not one for each.
MAX_SINGLE_CHANNELS = 4
#: Seconds between two looks at the table, which another program may change.
WATCH_SECONDS = 1.0
SEEN_FORMAT, SEEN_VERSION = "mne-sleepqc-review", 1
_CALL = pickle.dumps(partial(attempt, call))


class Review:
    """A source under review. As a context manager, it surveys the nights in the background."""

    def __init__(
        self,
        source: Path,
        decisions: Path | None = None,
        audit: Path | None = None,
        reading: Mapping[str, Any] | None = None,
    ) -> None:
        self.source, self._is_given = source.absolute(), decisions is not None
        self.decisions = (decisions or default_path(self.source)).absolute()
        self.audit = audit or stored.find_audit(self.source)
        if audit and not stored.is_audit(audit):
            raise ValueError(f"{audit} holds no audit. Give the folder that `audit -o` wrote.")
        self.plan = self.decisions.with_name("sleepqc-plan.tsv")
        self._seen = self.decisions.with_name(f".{self.decisions.stem}.seen.json")
        #: Keywords of ``audit``, so that nights and scorings are read as it read them.
        self._options: dict[str, Any] = {}
        if self.audit:
            self.plan = self.audit.absolute() / stored.PLAN
            self._options = stored.read_options(self.audit)
        self._options |= {"scoring_options": reading} if reading else {}
        self._table: tuple[object, DecisionTable] = None, DecisionTable()
        self.table()  # A table that cannot be read is told of now.
        # A night's key is no path, so that no address can name a file.
        found = find_nights(self.source, reading=self._options.get("scoring_options")).nights
        if not found or found[0].path.is_dir():
            raise ValueError(f"{source} holds no recording, such as an EDF file. Give another.")
        self.nights = {hashlib.sha256(os.fsencode(n.name)).hexdigest()[:12]: n for n in found}
        # What an audit has stored is shown at once, until the work in the background is done.
        self._audited: Mapping[str, Verdict] = (
            stored.read_verdicts(self.audit) if self.audit else {}
        )
        self._criteria = next((verdict.criteria for verdict in self._audited.values()), None)
        self.surveys = {
            key: NightSurvey(self._audited[night.name].result)
            for key, night in self.nights.items()
            if night.name in self._audited
        }
        #: What is going on in the background, and what the reader should know.
        self.activity, self.notices = "Checking the nights", dict[str, list[str]]()
        self._n_updates = 0
        self._open: OrderedDict[Any, OpenNight] = OrderedDict()
        # One thread opens every night, so that each reuses the memory that the last one freed.
        self._opener, self._closing = ThreadPoolExecutor(1), threading.Event()
        # In a process of its own, the survey takes neither the server's time nor its memory.
        self._worker = ProcessPool(1, _CALL)
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Review:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._worker.close()

    @property
    def revision(self) -> str:
        """Text that changes whenever a page would."""
        return repr((self._n_updates, [_stamp(p) for p in (self.decisions, self._seen, self.plan)]))

    def table(self) -> DecisionTable:
        """Return the decisions as they are on disk now."""
        if (stamp := _stamp(self.decisions)) != self._table[0]:
            given = self.decisions if self._is_given else None
            is_new = self._is_given and not stamp
            self._table = stamp, DecisionTable() if is_new else load_decisions(self.source, given)
        return self._table[1]

    def open(self, key: str) -> tuple[OpenNight, ReviewedNight]:
        """Return a night before and after the decisions, and bring its totals up to date."""
        files = tuple((path, _stamp(path)) for path in self.nights[key].recordings)
        return self._opener.submit(self._open_files, key, files).result()

    def _open_files(self, key: str, files: object) -> tuple[OpenNight, ReviewedNight]:
        night = self._open.pop(files, None)
        while len(self._open) >= MAX_OPEN_NIGHTS:
            self._open.popitem(last=False)
        night = self._open[files] = night or OpenNight(self.nights[key], self._options)
        reviewed = night.after(self.table())
        self.surveys[key] = reviewed.survey
        return night, reviewed

    def verdicts(self) -> list[tuple[str, Verdict]]:
        """Return the key and the verdict of each night that has been surveyed, worst first."""
        found = [(key, self.verdict(key)) for key in list(self.surveys)]
        return sorted(found, key=lambda pair: pair[1].rank)

    def verdict(self, key: str) -> Verdict:
        """Return a surveyed night's verdict."""
        result, audited = self.surveys[key].result, self._audited.get(self.nights[key].name)
        return judge(result, audited.findings if audited else (), self._criteria)

    def findings_by_item(self, key: str) -> dict[str, list[AuditFinding]]:
        """Return the audit's findings on a night, by the key of their item in the queue."""
        findings, items = self.verdict(key).findings, defaultdict(list)
        for group in group_findings(findings):
            for finding in (finding for finding in findings if finding.code == group.code):
                is_single = finding.channel and len(group.channels) <= MAX_SINGLE_CHANNELS
                place = (finding.channel or "").encode(errors="replace").hex() if is_single else ""
                items[f"{group.code}-{place}"].append(finding)
        return dict(items)

    def queue(self, key: str, seen: set[str]) -> list[QueueItem]:
        """Return a surveyed night's items. None is left to do once a person has excluded it."""
        survey, items = self.surveys[key], []
        if survey.result.error:  # There is no trace to look at.
            return []
        for name, findings in self.findings_by_item(key).items():
            [group] = group_findings(findings)
            title = group.title
            if n := len(group.channels):
                title += f": {group.channels[0]}" if n == 1 else f": {n} channels"
            items.append(QueueItem(name, "finding", title, group.message, False))
        is_excluded = survey.result.decision == "exclude"
        return [
            item._replace(is_done=item.is_done or is_excluded or f"{key}/{item.key}" in seen)
            for item in (*items, *survey.items)
        ]

    def seen(self) -> set[str]:
        """Return the items that a person has looked at, whatever was decided."""
        if not self._seen.exists():
            return set()
        content = read_json(self._seen)
        require_version(self._seen, content.get("format_version"), SEEN_VERSION)
        return set(content.get("seen", ()))

    def set_seen(self, item: str, is_seen: bool) -> None:
        """Note on disk that a person has looked at an item, or take that back."""
        with self.editing(self._seen):
            seen = sorted(self.seen() | {item} if is_seen else self.seen() - {item})
            content = {"format": SEEN_FORMAT, "format_version": SEEN_VERSION, "seen": seen}
            write_json(self._seen, content)

    def editing(self, path: Path) -> contextlib.AbstractContextManager[object]:
        """Keep other tabs and servers from writing a file meanwhile."""
        path.parent.mkdir(parents=True, exist_ok=True)
        return locked(path.with_name(f".{path.name.lstrip('.')}.lock"), str(path), timeout=20)

    def repairs(self, findings: Sequence[AuditFinding]) -> list[PlanRow]:
        """Return the plan's rows for these findings. Only a row in its file counts as accepted."""
        rows = [replace(row, apply=False) for finding in findings for row in finding.plan]
        written = read_plan(self.plan) if rows and self.plan.exists() else []
        subject = attrgetter("recording", "channel", "action")
        found = {subject(row): row for row in written}
        return [found.get(subject(row), row) for row in rows]

    def _watch(self) -> None:
        """Survey each night, and again whenever its decisions change."""
        surveyed: dict[str, object] = {}
        table, is_compared = None, False
        while not self._closing.is_set():
            # A table that is being edited may be unreadable for now. The pages say so.
            with contextlib.suppress(OSError, ValueError):
                if table is not (table := self.table()):
                    for key in self.nights:
                        self._survey(key, surveyed)
                    files = [path for night in self.nights.values() for path in night.recordings]
                    self._announce("", decisions=table.unmatched(files))
                if not is_compared:
                    self._compare()
                    is_compared = True
            # An idle worker is ended, which frees its memory. The next starts when it is needed.
            self._worker.close()
            self._worker = ProcessPool(1, _CALL)
            self._closing.wait(WATCH_SECONDS)

    def _survey(self, key: str, surveyed: dict[str, object]) -> None:
        night, table = self.nights[key], self.table()
        rows = [table.for_file(path) for path in night.recordings]
        if surveyed.get(key) == rows:
            return
        if any(night.path == files[0][0] for files in list(self._open)):
            self.open(key)
        else:
            outcome = self._in_worker(partial(_survey, night, self._options, table))
            if key not in surveyed or table is self.table():
                unread = NightSurvey(NightResult(night.name, outcome.error))
                self.surveys[key] = outcome.value or unread
        surveyed[key] = rows
        n_left = len(self.nights) - len(surveyed)
        self._announce(f"Checking the nights: {n_left:,} to go" if n_left else self.activity)

    def _compare(self) -> None:
        """Audit the nights in memory, measuring only those that no earlier audit has stored."""
        self._announce("Comparing the nights")
        options = self._options | {"decisions": self.table().path}
        outcome = self._in_worker(partial(_audit, self.source, self.audit, options))
        self._audited = outcome.value or self._audited
        failures = [f"The nights could not be compared. {outcome.error}"] if outcome.error else []
        self._announce("", audit=failures)

    def _in_worker(self, work: Callable[[], Any]) -> Outcome[Any, Any]:
        try:
            return self._worker.submit(work).result()
        except (RuntimeError, CancelledError):  # The review is closing.
            raise SystemExit from None

    def _announce(self, activity: str, **notices: list[str]) -> None:
        self.activity, self.notices = activity, self.notices | notices
        self._n_updates += 1


def _survey(night: Night, options: Mapping[str, Any], table: DecisionTable) -> NightSurvey:
    with collecting_warnings():  # The night's page says the same.
        return OpenNight(night, options).after(table).survey


def _audit(source: Path, folder: Path | None, options: dict[str, Any]) -> Mapping[str, Verdict]:
    from ..cohort.audit.api import audit_again

    with collecting_warnings():
        return audit_again(source, folder, **options).verdicts


def _stamp(path: Path) -> tuple[int, ...]:
    """Return what tells one state of a file from the next. Our own writes replace its inode."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns
