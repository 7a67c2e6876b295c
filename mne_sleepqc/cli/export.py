"""Export a folder of recordings and scorings as an anonymous BIDS dataset."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.wording import count
from ..fileio.escaping import printable
from . import common
from .scoring_options import add_scoring_options, scoring_keywords

if TYPE_CHECKING:
    from ..cohort.export.api import Export

JSON_FORMAT = {"format": "mne-sleepqc-export", "format_version": 1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("source", type=Path, metavar="SOURCE", help="the folder; it is not changed")
    parser.add_argument(
        "root", type=Path, metavar="BIDS_ROOT", help="the dataset to make or add to"
    )
    parser.add_argument(
        "--key",
        type=Path,
        required=True,
        metavar="FILE",
        help="the private table of IDs, source paths and date shifts, outside both folders",
    )
    parser.add_argument("--plan", type=Path, metavar="FILE", help="apply an audit's plan.tsv")
    parser.add_argument(
        "--audit", type=Path, metavar="FOLDER", help="follow an audit's exclusions and bad channels"
    )
    common.add_decisions(parser)
    parser.add_argument(
        "--participants", type=Path, metavar="FILE", help="a table of people, by code or file name"
    )
    parser.add_argument(
        "--participant-column",
        action="append",
        default=[],
        metavar="NAME",
        help="publish this column of it; repeat for more",
    )
    parser.add_argument(
        "--author",
        action="append",
        default=[],
        metavar="NAME",
        help="of the dataset; repeat for more",
    )
    parser.add_argument("--keep-sex", action="store_true", help="write it into participants.tsv")
    parser.add_argument("--keep-age", action="store_true", help="likewise, with 89 for any older")
    parser.add_argument("--task", default="sleep", metavar="LABEL", help="default: sleep")
    parser.add_argument(
        "--line-freq", type=float, metavar="HZ", help="the mains frequency where no hum shows it"
    )
    pairing = parser.add_argument_group("pairing and grouping")
    pairing.add_argument("--dry-run", action="store_true", help="show them, and export nothing")
    pairing.add_argument(
        "--save-pairs",
        type=Path,
        metavar="FILE",
        help="write them as a table to edit; implies --dry-run",
    )
    pairing.add_argument(
        "--pairs",
        type=Path,
        metavar="FILE",
        help="a table that overrides them: recording, and any of scoring, person and export",
    )
    pairing.add_argument(
        "--group-by",
        choices=("auto", "patient", "folder"),
        default="auto",
        help="what tells one person's nights (default: the patient field, and paths that name one)",
    )
    add_scoring_options(parser)
    common.add_batch(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Export the folder, and print what became of its recordings."""
    from ..cohort.export.api import export_bids
    from ..cohort.runner import connect

    reading, dry_run = scoring_keywords(args), args.dry_run or args.save_pairs is not None
    with connect(args.scheduler) as client:
        result = export_bids(
            args.source,
            args.root,
            key=args.key,
            pairs=args.pairs,
            plan=args.plan,
            audit=args.audit,
            decisions=args.decisions,
            participants=args.participants,
            participant_columns=args.participant_column,
            authors=args.author,
            scoring_options=reading,
            group_by=args.group_by,
            keep_sex=args.keep_sex,
            keep_age=args.keep_age,
            task=args.task,
            line_freq=args.line_freq,
            dry_run=dry_run,
            n_jobs=args.jobs,
            client=client,
        )
    if args.save_pairs:
        result.save_pairs(args.save_pairs)
    if args.json:
        common.print_json(JSON_FORMAT | _as_json(result, dry_run))
    elif dry_run:
        _print_preview(result, args.save_pairs)
    else:
        _print_outcome(result)
    for recording, message in result.failed.items():
        common.print_error(message if message.startswith(recording) else f"{recording}: {message}")
    return common.EXIT_FAILED if result.failed else common.EXIT_DONE


def _persons(result: Export) -> dict[str | None, int]:
    """Return a number for each person. A source path beside its subject would be a second key."""
    persons = dict.fromkeys(night.person for night in result.nights if night.person)
    return {person: number for number, person in enumerate(persons, 1)}


def _as_json(result: Export, dry_run: bool) -> dict[str, Any]:
    content: dict[str, Any] = {"bids_root": str(result.bids_root), "failed": dict(result.failed)}
    content |= {"summary": result.summary, "waiting": result.waiting, "excluded": result.excluded}
    content |= {"unpaired": result.unpaired, "pairs": result.pairs and str(result.pairs)}
    if dry_run:
        persons = _persons(result)
        content["nights"] = [
            {name: value for name, value in asdict(night).items() if name != "path"}
            | {"person": persons.get(night.person)}
            for night in result.nights
        ]
        return content
    paths = {night.recording: night.path or "" for night in result.nights}
    for name, recordings in {"done": result.done, "skipped": result.skipped}.items():
        content[name] = sorted(paths[recording] for recording in recordings)
    return content


def _print_preview(result: Export, table: Path | None) -> None:
    persons = _persons(result)
    rows = [
        [
            persons.get(night.person, "?"),
            night.grouped_by or None,
            night.recording,
            night.scoring or ("?" if night.problem else None),
            night.paired_by or None,
        ]
        for night in sorted(result.nights, key=lambda n: persons.get(n.person, len(persons) + 1))
    ]
    common.print_table(["person", "grouped by", "recording", "scoring", "paired by"], rows)
    for title, names in {"Left out": result.excluded, "No recording for": result.unpaired}.items():
        for name in names:
            print(f"{title}: {printable(name)}")
    print(f"\n{count(len(rows), 'recording')} of {len(persons)} people. Nothing was exported.")
    print(f"People:  {result.summary}")
    if table:
        print(f"Edit {printable(table)}, and give it as --pairs.")
    elif result.waiting:
        print("Some nights would wait. Write the table that decides them with --save-pairs.")


def _print_outcome(result: Export) -> None:
    from ..cohort.export.dataset import authors_of

    counts = [len(result.done), len(result.skipped), len(result.failed), len(result.excluded)]
    common.print_table(["done", "up to date", "failed", "left out"], [counts], right=range(4))
    print(f"People:  {result.summary}")
    if exported := [night for night in result.nights if night.path]:
        n_scored = len({night.night for night in exported if night.scoring})
        print(f"Scoring files: {n_scored} of {len({night.night for night in exported})} nights")
    for name in result.excluded:
        print(f"Left out: {printable(name)}")
    print(f"Dataset: {printable(result.bids_root)}")
    print(f"Key:     {printable(result.key)} (back it up, and never share it)")
    if result.replaced.exists():
        print(f"Texts:   {printable(result.replaced)} lists what was replaced; allow some there")
    if result.pairs:
        print(f"Waiting: complete {printable(result.pairs)}, and give it as --pairs")
    if not authors_of(result.bids_root):
        print("Authors: none yet. OpenNeuro asks for them; add each with --author NAME")
