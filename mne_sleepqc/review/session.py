"""The nights under review, the files that hold what was decided, and the work in the background.

The files are the only state that matters. All that is kept here can be made again from them.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from operator import attrgetter, call
from pathlib import Path
from typing import Any

from ..cohort.audit import stored
from ..cohort.audit.api import audit_again
from ..cohort.nights import Night, find_nights
from ..cohort.runner import Outcome, ProcessPool, attempt, collecting_warnings
from ..core.findings import AuditFinding
from ..decisions import DecisionTable, default_path, load_decisions
from ..fileio.locking import locked
from ..fileio.tables import read_json, require_version, write_json
from ..repair.plan_table import PlanRow, read_plan
from ..verdict import NightResult, Verdict, judge
from .nights import NightSurvey, OpenNight, QueueItem, ReviewedNight, finding_items

#: Nights that stay in memory: the one on the screen, and the one to go back to.
MAX_OPEN_NIGHTS = 2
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
        audited = stored.read_verdicts(self.audit) if self.audit else {}
        self._findings = {name: verdict.findings for name, verdict in audited.items()}
        self._criteria = next((verdict.criteria for verdict in audited.values()), None)
        known = {key: audited.get(night.name) for key, night in self.nights.items()}
        self.surveys = {key: NightSurvey(own.result) for key, own in known.items() if own}
        #: What is going on in the background, and what the reader should know.
        self.activity, self.notices = "Checking the nights", dict[str, list[str]](seen=[])
        if not os.access(next(filter(Path.exists, self.decisions.parents)), os.W_OK):
            self.notices["saving"] = [
                f"Nothing can be saved, since {self.decisions.parent} is read-only. To decide, "
                "start the review again with --decisions and a file in a folder of your own."
            ]
        self._n_updates = 0
        self._open: dict[str, tuple[object, OpenNight]] = {}
        # One thread opens every night, so that each reuses the memory that the last one freed.
        self._opener, self._closing = ThreadPoolExecutor(1), threading.Event()
        # In a process of its own, the survey takes neither the server's time nor its memory.
        self._worker = ProcessPool(1, _CALL)

    def __enter__(self) -> Review:
        threading.Thread(target=self._watch, daemon=True).start()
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

    def open(self, key: str) -> ReviewedNight:
        """Return a night after the decisions so far, and bring its totals up to date."""
        return self._opener.submit(self._open_night, key).result()

    def _open_night(self, key: str) -> ReviewedNight:
        stamps = list(map(_stamp, self.nights[key].recordings))
        before, night = self._open.pop(key, (None, None))
        self._open = dict(list(self._open.items())[1 - MAX_OPEN_NIGHTS :])
        if night is None or before != stamps:
            night = OpenNight(self.nights[key], self._options)
        self._open[key] = stamps, night
        reviewed = night.after(self.table())
        self.surveys[key] = reviewed.survey
        return reviewed

    def verdicts(self) -> list[tuple[str, Verdict]]:
        """Return the key and the verdict of each night that has been surveyed, worst first."""
        found = [(key, self.verdict(key)) for key in list(self.surveys)]
        return sorted(found, key=lambda pair: pair[1].rank)

    def verdict(self, key: str) -> Verdict:
        """Return a surveyed night's verdict."""
        result = self.surveys[key].result
        return judge(result, self._findings.get(result.name, ()), self._criteria)

    def queue(self, key: str, seen: set[str]) -> list[QueueItem]:
        """Return a surveyed night's items. None is left to do once a person has excluded it."""
        result, items = self.surveys[key]
        if result.error:  # There is no trace to look at.
            return []
        is_excluded = result.decision == "exclude"
        return [
            item._replace(is_done=item.is_done or is_excluded or f"{key}/{item.key}" in seen)
            for item in (*finding_items(self._findings.get(result.name, ())), *items)
        ]

    def seen(self) -> set[str]:
        """Return the items that a person has looked at, whatever was decided."""
        try:
            content = read_json(self._seen) if self._seen.exists() else {"seen": []}
            require_version(self._seen, content.get("format_version", 1), SEEN_VERSION)
            seen = set(map(str, content["seen"]))
        except (OSError, ValueError, LookupError, TypeError):
            self.notices["seen"] = [
                f"{self._seen} is damaged or of a later release, so what was left as it is stands "
                "in the queue again. No decision is lost."
            ]
            return set()
        self.notices["seen"] = []
        return seen

    def set_seen(self, item: str, is_seen: bool) -> None:
        """Note on disk that a person has looked at an item, or take that back."""
        with self.editing(self._seen):
            seen = sorted(self.seen() | {item} if is_seen else self.seen() - {item})
            if self.notices["seen"]:
                self._seen.replace(self._seen.with_suffix(".json.bak"))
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
        """Survey each night and compare them, and survey one again when its decisions change."""
        surveyed: dict[str, object] = {}
        table = None
        while not self._closing.is_set():
            try:
                if table is not (table := self.table()):
                    for key in self.nights:
                        self._survey(key, surveyed)
                    if "audit" not in self.notices:
                        self._compare()
                    files = [path for night in self.nights.values() for path in night.recordings]
                    self._announce("", decisions=table.unmatched(files))
            except (OSError, ValueError) as error:  # A table may be half edited. Try again later.
                table, self.notices = None, self.notices | {"decisions": [str(error)]}
            except (RuntimeError, CancelledError):  # The worker has been closed.
                return
            # An idle worker is ended, which frees its memory. The next starts when it is needed.
            self._worker.close()
            self._worker = ProcessPool(1, _CALL)
            self._closing.wait(WATCH_SECONDS)

    def _survey(self, key: str, surveyed: dict[str, object]) -> None:
        night, table = self.nights[key], self.table()
        if surveyed.get(key) == (rows := list(map(table.for_file, night.recordings))):
            return
        if key in self._open:
            self.open(key)
        else:
            outcome = self._in_worker(partial(_survey, night, self._options, table))
            if key not in self._open:  # If it was opened meanwhile, its totals are the newer ones.
                unread = NightSurvey(NightResult(night.name, outcome.error))
                self.surveys[key] = outcome.value or unread
        surveyed[key] = rows
        n_left = len(self.nights) - len(surveyed)
        self._announce(f"Checking the nights: {n_left:,} to go" if n_left else self.activity)

    def _compare(self) -> None:
        """Audit the nights in memory, measuring only those that no earlier audit has stored."""
        self._announce("Comparing the nights")
        # One file of an audited folder keeps what its comparison with the others has shown.
        source = self.source.parent if self.audit and self.source.is_file() else self.source
        options = self._options | {"decisions": self.table().path}
        outcome = self._in_worker(partial(_audit, source, self.audit, options))
        self._findings = outcome.value or self._findings
        failures = [f"The nights could not be compared. {outcome.error}"] if outcome.error else []
        self._announce(self.activity, audit=failures)

    def _in_worker(self, work: partial[Any]) -> Outcome[Any, Any]:
        """Return what came of some work. The worker reads the table too, which may fail it."""
        table, outcome = self.table(), self._worker.submit(work).result()
        if outcome.error and self.table() is not table:
            raise ValueError("The table of decisions has changed, and is being read again.")
        return outcome

    def _announce(self, activity: str, **notices: list[str]) -> None:
        self.activity, self.notices = activity, self.notices | notices
        self._n_updates += 1


def _survey(night: Night, options: Mapping[str, Any], table: DecisionTable) -> NightSurvey:
    with collecting_warnings():  # The night's page says the same.
        return OpenNight(night, options).after(table).survey


def _audit(source: Path, folder: Path | None, options: dict[str, Any]) -> dict[str, Any]:
    with collecting_warnings():
        verdicts = audit_again(source, folder, **options).verdicts
    return {name: verdict.findings for name, verdict in verdicts.items()}


def _stamp(path: Path) -> tuple[int, ...]:
    """Return what tells one state of a file from the next. Our own writes replace its inode."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns
