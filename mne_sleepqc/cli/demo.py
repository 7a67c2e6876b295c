"""Simulate a faulty night, and check, repair, stage and curate it. Needs no network."""

from __future__ import annotations

import argparse
import os
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..fileio.escaping import printable
from ..viz.formatting import clock
from . import common
from .check_output import rail_text

if TYPE_CHECKING:
    from ..results.report import QualityReport
    from ..simulation import SimulatedNight

FOLDER = "sleepqc-demo"
#: Two sleep cycles show everything that a night does, in a third of the time.
DEFAULT_MINUTES = 180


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
    from ..quality.channel_data import KINDS

    rows = []
    for channel in report.channels:
        name, pairs = channel.name, {}
        rails = zip(night.rails[name], (channel.low, channel.high), strict=True)
        for side, pair in zip(("low rail", "high rail"), rails, strict=True):
            pairs[side] = [rail_text(vars(rail) if rail else None) for rail in pair]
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


def _write_dataset(night: SimulatedNight, path: Path, root: Path) -> None:
    import mne
    import mne_bids

    raw = mne.io.read_raw_edf(path, verbose="error")
    raw.set_channel_types(night.channel_types, on_unit_change="ignore")
    raw.set_annotations(night.hypnogram.to_annotations())
    target = mne_bids.BIDSPath(subject="01", task="sleep", datatype="eeg", root=root)
    mne_bids.write_raw_bids(raw, target, verbose="error")


def run(args: argparse.Namespace) -> int:
    """Run each step, and print the truth beside what was found."""
    if args.minutes < 5 or args.seed < 0:
        raise common.UsageError("--minutes must be at least 5, and --seed not negative")

    def say(text: str) -> None:
        if not args.json:
            print(printable(text), end="\n\n", flush=True)

    from ..curation.api import curate
    from ..repair import fix_header
    from ..results.report import check
    from ..simulation import simulate_night
    from ..staging.dispatch import stage
    from ..viz.pages.page import report_to_html

    night = simulate_night(args.minutes * 60, seed=args.seed)
    folder = _new_folder(args.folder)
    path = night.to_edf(folder / "night.edf")
    say(f"1. Simulated {clock(night.duration)} of sleep on a faulty recorder: {path}")

    report = check(path)
    rows = _truth_and_findings(night, report)
    say(f"2. check: {clock(report.usable_duration)} usable. Rails are codes; ~ is a diffuse one.")
    if not args.json:
        common.print_table(list(rows[0]), [list(r.values()) for r in rows], right=(2, 3), indent=3)
        print()

    changes = fix_header(path, fixed := folder / "night-fixed.edf")
    say(f"3. fix: stored the rails in {len(changes)} header fields, and changed no sample: {fixed}")

    hypnogram = stage(path)
    kappa = hypnogram.compare(night.hypnogram).kappa
    say(
        f"4. stage: kappa {kappa:.2f} against the simulated stages, which are easier than real ones"
    )

    _write_dataset(night, path, folder / "bids")
    curation = curate(folder / "bids", stage=True, pages=False, progress=False)
    say(f"5. bids: marks, channel table and stages as a derivative: {curation.output}")

    page = folder / "report.html"
    report_to_html(report, page, hypnogram=hypnogram, expert=night.hypnogram)
    say(f"6. report: open {page} in a browser to see the evidence")

    if args.json:
        summary = {"folder": str(folder), "kappa": kappa, "comparison": rows}
        common.print_json({"format": "mne-sleepqc-demo", "format_version": 1, **summary})
    for message in curation.failed.values():
        common.print_error(message)
    return common.EXIT_FAILED if curation.failed else common.EXIT_DONE
