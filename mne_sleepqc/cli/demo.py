"""Check, repair, stage, audit, export and curate simulated nights. Needs no network."""

from __future__ import annotations

import argparse
import os
from collections import defaultdict
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.wording import duration, percent
from ..fileio.escaping import printable, shell_words
from . import common

if TYPE_CHECKING:
    from ..results.report import QualityReport
    from ..simulation import SimulatedNight

FOLDER = "sleepqc-demo"
#: Two sleep cycles show everything that a night does, in a third of the time.
DEFAULT_MINUTES = 180
CLINIC_MINUTES = 30
#: The clinic's nights, and what is done to each one's header.
MISTAKES: dict[str, dict[str, Any]] = {
    "SURNAME_A": {},
    "SURNAME_B": {"units": {"EEG F4-M1": "mV"}},
    "SURNAME_C": {"labels": {"EEG C3-M2": "c3:a2"}},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        metavar="FOLDER",
        help=f"a new or empty folder for the results (default: ./{FOLDER}, numbered if it exists)",
    )
    parser.add_argument(
        "--minutes", type=int, default=DEFAULT_MINUTES, metavar="N", help="the night's length"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="another night")
    common.add_json(parser)


def _new_folder(wanted: Path | None) -> Path:
    """Create an empty folder: the one named, or else one inside it."""
    if wanted and not (wanted.exists() and any(wanted.iterdir())):
        wanted.mkdir(parents=True, exist_ok=True)
        return wanted
    names = (FOLDER if number == 1 else f"{FOLDER}-{number}" for number in count(1))
    folder = next(p for name in names if not os.path.lexists(p := Path(wanted or "", name)))
    folder.mkdir()
    return folder


def _truth_and_findings(night: SimulatedNight, report: QualityReport) -> list[dict[str, Any]]:
    """Return a row for everything that is true of a channel, or that the check found."""
    from ..core.kinds import KINDS

    rows = []
    for channel in report.channels:
        name, pairs = channel.name, {}
        rails = zip(night.rails[name], (channel.low, channel.high), strict=True)
        for side, pair in zip(("low rail", "high rail"), rails, strict=True):
            pairs[side] = [common.rail_text(vars(rail) if rail else None) for rail in pair]
        for kind in KINDS:
            both = night.faults[name], channel.segments
            seconds = [sum(s.duration for s in segments if s.kind == kind) for segments in both]
            pairs[kind] = [f"{total:.1f} s" if total else None for total in seconds]
        steps = night.steps[name], round(channel.step or 1, 2)
        pairs["step"] = [None if step == 1 else f"{step:.2f}" for step in steps]
        skipped = night.missing_codes[name], channel.missing_codes
        pairs["missing code"] = [", ".join(map(str, codes)) or None for codes in skipped]
        shown = {what: pair for what, pair in pairs.items() if any(pair)} or {
            "no fault": [None] * 2
        }
        rows += [
            {"channel": name, "what": what, "truth": truth, "found": found}
            for what, (truth, found) in shown.items()
        ]
    return rows


def _artifacts_found(night: SimulatedNight, report: QualityReport) -> list[dict[str, Any]]:
    """Return, for each kind of simulated artifact, its time and how much of that is marked."""
    from ..quality.channel_data import spans_of
    from ..quality.core.intervals import merge, overlap

    truth: dict[str, float] = defaultdict(float)
    marked: dict[str, float] = defaultdict(float)
    for name, artifacts in night.artifacts.items():
        marks = merge(spans_of([m for m in report[name].marks if m.kind != "rescaling"]))
        for artifact, seconds in zip(artifacts, overlap(spans_of(artifacts), marks), strict=True):
            truth[artifact.kind] += artifact.duration
            marked[artifact.kind] += seconds
    return [
        {"on the EEG": kind, "truth": duration(seconds), "marked": percent(marked[kind] / seconds)}
        for kind, seconds in truth.items()
    ]


def _write_clinic(folder: Path, minutes: int, seed: int) -> Path:
    """Write scored nights named after their patients, with the mistakes in ``MISTAKES``."""
    from ..repair import fix_header
    from ..simulation import simulate_night

    folder.mkdir()
    for number, (name, mistake) in enumerate(MISTAKES.items(), 1):
        night = simulate_night(minutes * 60, seed=seed + number, faults=number == 1)
        flawless = night.to_edf(folder / "draft.edf")
        fix_header(flawless, folder / f"{name}.edf", **mistake)
        flawless.unlink()
        (folder / f"{name}.txt").write_text("\n".join(night.hypnogram.stages), "utf-8")
    return folder


def _accept_every_row(plan: Path) -> None:
    """Do what a curator does in a spreadsheet."""
    plan.write_bytes(plan.read_bytes().replace(b"\tno\t", b"\tyes\t"))


def run(args: argparse.Namespace) -> int:
    """Run each step, and print the truth beside what was found."""
    if args.minutes < 5 or args.seed < 0:
        raise common.UsageError("--minutes must be at least 5, and --seed not negative")

    def say(text: str) -> None:
        if not args.json:
            print(printable(text), end="\n\n", flush=True)

    def table(rows: list[dict[str, Any]], right: tuple[int, ...] = ()) -> None:
        if rows and not args.json:
            cells = [list(row.values()) for row in rows]
            common.print_table(list(rows[0]), cells, right=right, indent=3)
            print()

    from ..cohort.audit.api import audit
    from ..cohort.curate.api import curate
    from ..cohort.export.api import export_bids
    from ..repair import fix_header
    from ..results.report import check
    from ..simulation import simulate_night
    from ..staging.dispatch import stage
    from ..viz.pages.page import report_to_html

    night = simulate_night(args.minutes * 60, seed=args.seed, artifacts=True)
    folder = _new_folder(args.folder)
    path = night.to_edf(folder / "night.edf")
    say(f"1. Simulated {duration(night.duration)} of restless sleep on a faulty recorder: {path}")

    report = check(path)
    rows = _truth_and_findings(night, report)
    say(
        f"2. check: {duration(report.usable_duration)} usable, "
        f"{duration(report.artifact_free_duration)} clean. Rails are codes; ~ is a diffuse one."
    )
    table(rows, right=(2, 3))
    table(artifacts := _artifacts_found(night, report), right=(1, 2))

    changes = fix_header(path, fixed := folder / "night-fixed.edf")
    say(f"3. fix: stored the rails in {len(changes)} header fields, and changed no sample: {fixed}")

    hypnogram = stage(path)
    kappa = hypnogram.compare(night.hypnogram).kappa
    say(
        f"4. stage: kappa {kappa:.2f} against the simulated stages, which are easier than real ones"
    )

    page = folder / "report.html"
    report_to_html(report, page, hypnogram=hypnogram, expert=night.hypnogram)
    say(f"5. report: open {page} in a browser to see the evidence")

    clinic = _write_clinic(folder / "clinic", min(args.minutes, CLINIC_MINUTES), args.seed)
    audited = audit(clinic, output=folder / "audit", progress=False)
    found = [
        {"recording": f.recording.name, "channel": f.channel, "code": f.code}
        for f in audited.findings
    ]
    say(
        f"6. audit: of {len(MISTAKES)} more nights in {clinic}, we gave one a wrong unit and one "
        f"an odd label. Open {folder / 'audit' / 'index.html'} for the evidence."
    )
    table(found)

    _accept_every_row(plan := folder / "audit" / "plan.tsv")
    root, key = folder / "bids", folder / "key.tsv"
    export = export_bids(clinic, root, key=key, plan=plan, progress=False)
    say(f"7. export: {len(export.done)} nights, repaired and anonymous, in {root}. Key: {key}")

    curation = curate(root, stage=True, pages=False, progress=False)
    say(f"8. bids: marks, channel tables and stages as a derivative: {curation.output}")
    say(
        "9. review: see the signal behind any mark, and overrule it, with: "
        f"{common.PROGRAM} review {shell_words([str(path)])}"
    )

    if args.json:
        summary = {"folder": str(folder), "kappa": kappa, "comparison": rows, "audit": found}
        summary["artifacts"] = artifacts
        common.print_json({"format": "mne-sleepqc-demo", "format_version": 1, **summary})
    errors = [*export.failed.values(), *curation.failed.values()]
    for message in errors:
        common.print_error(message)
    return common.EXIT_FAILED if errors else common.EXIT_DONE
