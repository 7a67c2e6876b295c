"""Write the manual's pages of names, flags, finding codes and thresholds from the code."""

import argparse
import ast
import inspect
import re
from collections import defaultdict
from operator import attrgetter
from pathlib import Path

import mne_sleepqc
from mne_sleepqc import cli
from mne_sleepqc.core import catalogue

ROOT = Path(__file__).resolve().parents[1]
#: The sections in reading order, with their names.
SECTIONS = {
    "Marking a Raw": "annotate annotate_overflow annotate_grounded annotate_rescaling mark "
    "save_decisions epoch_mask sample_mask sample_hypnogram register",
    "Checking a recording": "check read_report measure_time_constant QualityReport Channel Rail "
    "Segment EpochCount Histogram Finding FormatError",
    "Headers": "fix_header undo_fix HeaderChanges HeaderChange",
    "Staging": "stage load_stager CombinedStager EnsembleStager ARStager STEStager ShapeStager "
    "symbolize transfer_entropy predominant_frequency",
    "Hypnograms": "read_hypnogram Hypnogram Agreement fetch_sleep_edf",
    "Datasets": "audit Audit AuditFinding InventoryRow Exclusion export_bids Export curate "
    "Curation load_derivatives write_annotations",
    "Figures": " ".join(f"viz.{name}" for name in mne_sleepqc.viz.__all__),
    "Simulation": "simulate_night SimulatedNight",
}
FINDINGS = {
    "The file": catalogue.FILE_FINDINGS,
    "The signal": catalogue.SIGNAL_FINDINGS,
    "The night": catalogue.VERDICT_FINDINGS,
    "The cohort": catalogue.AUDIT_FINDINGS,
}
#: The parts whose constants decide a mark, a finding or a verdict.
DECIDING = ("quality/**/*.py", "verdict.py", "cohort/audit/**/*.py")

API = """# API

These names are public: a program that uses them keeps working in every later release. `help()`
gives each one's parameters and an example, as the built site does below.
"""
DOCSTRINGS = """```{eval-rst}
.. automodule:: mne_sleepqc
   :imported-members:
   :exclude-members: viz

.. automodule:: mne_sleepqc.viz
   :imported-members:
```
"""
COMMANDS = """# Command line

Run `mne-sleepqc COMMAND`, or `python -m mne_sleepqc COMMAND`. The exit status is 0 when all is
done, 1 when some input failed or `--strict` met findings, 2 for wrong usage, and 130 after
Ctrl-C. Results go to standard output, and messages to standard error.
"""
CODES = """# Finding codes

A finding's code is stable, and the finding itself gives the remedy. A *fault* is wrong, an
*advisory* deserves a look, and a *note* needs no action.
"""
THRESHOLDS = """# Thresholds

These constants decide the marks, findings and verdicts. The reason for each value stands above
it in the named module.
"""


def api_line(name):
    item = attrgetter(name)(mne_sleepqc)
    summary = " ".join(inspect.getdoc(item).partition("\n\n")[0].split())
    if inspect.isfunction(item):
        parameters = inspect.signature(item).parameters.values()
        bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
        name += str(bare)
    return f"- `{name}`: " + re.sub(r"`+~?([^`]+)`+", r"`\1`", summary)


def api():
    yield API
    for title, names in SECTIONS.items():
        yield f"## {title}\n"
        yield from map(api_line, names.split())
        yield ""
    yield "## Docstrings\n"
    yield DOCSTRINGS


def flag_line(action):
    name = next(flag for flag in action.option_strings if flag.startswith("--"))
    if action.nargs != 0:
        values = "|".join(map(str, action.choices or [action.dest.upper()]))
        name += f"={action.metavar or values}"
    return f"- `{name}`: {action.help % vars(action)}" if action.help else f"- `{name}`"


def commands():
    yield COMMANDS
    actions = cli._build_parser()._actions
    parsers = next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices
    users = defaultdict(list)
    for name, parser in parsers.items():
        for action in parser._actions:
            if action.option_strings and action.help != argparse.SUPPRESS and action.dest != "help":
                users[flag_line(action)].append(name)
    for name, parser in parsers.items():
        places = [a.metavar or a.dest.upper() for a in parser._actions if not a.option_strings]
        yield f"## {name}\n\n`{' '.join([name, *places])}`: {parser.description.splitlines()[0]}\n"
        yield from (line for line, names in users.items() if names == [name])
        yield ""
    yield "## Flags of several commands\n"
    for group in dict.fromkeys(tuple(names) for names in users.values() if len(names) > 1):
        yield f"For {', '.join(f'`{name}`' for name in group)}:\n"
        yield from (line for line, names in users.items() if tuple(names) == group)
        yield ""


def findings():
    yield CODES
    for title, section in FINDINGS.items():
        yield f"## {title}\n"
        for severity, plural in ("fault", "Faults"), ("advisory", "Advisories"), ("note", "Notes"):
            listed = [(code, kind) for code, kind in section.items() if kind.severity == severity]
            if listed:
                yield f"{plural}:\n"
                yield from (f"- `{code}`: {kind.title}" for code, kind in listed)
                yield ""


def constants(path):
    """Yield the name and value of each public constant that is a number."""
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.Assign):
            target, value = node.targets[0], node.value
            is_several = isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple)
            pairs = zip(target.elts, value.elts, strict=True) if is_several else [(target, value)]
            for name, number in ((ast.unparse(a), ast.unparse(b)) for a, b in pairs):
                is_threshold = re.fullmatch(r"(?!.*VERSION)[A-Z][A-Z_\d]*", name)
                if is_threshold and re.fullmatch(r"[-\d.e*/ ]+", number):
                    yield f"`{name}={number.replace(' ', '')}`"


def thresholds():
    yield THRESHOLDS
    package = ROOT / "mne_sleepqc"
    for path in (path for pattern in DECIDING for path in sorted(package.glob(pattern))):
        if found := list(constants(path)):
            yield f"**{path.relative_to(package).as_posix()}:** {', '.join(found)}\n"


PAGES = {"api": api, "cli": commands, "findings": findings, "thresholds": thresholds}


def text_of(page):
    return "\n".join(["<!-- Written by scripts/write_reference.py. -->", *PAGES[page]()])


if __name__ == "__main__":
    for page in PAGES:
        (ROOT / "docs" / f"{page}.md").write_text(text_of(page), "utf-8", newline="\n")
