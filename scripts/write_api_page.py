"""Write docs/api.md from the signatures and docstrings, so that it reads well in a checkout."""

import inspect
import re
from dataclasses import fields, is_dataclass
from functools import cached_property
from pathlib import Path

import mne_sleepqc

ROOT = Path(__file__).resolve().parents[1]
TARGET = ROOT / "docs" / "api.md"
#: The sections in reading order, with their names.
SECTIONS = {
    "Marking a Raw": "annotate annotate_overflow annotate_grounded annotate_rescaling mark "
    "epoch_mask sample_mask sample_hypnogram register",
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
PROPERTIES = property, cached_property
HEAD = """<!-- Written by scripts/write_api_page.py. -->
# API

These names of `mne_sleepqc` are public: a program that uses them keeps working in every later
release. Every other name is private. `help()` and the site's [docstrings](reference/docstrings.md)
give each parameter and an example.

They take and return the objects of MNE: [Raw](https://mne.tools/stable/generated/mne.io.Raw.html),
[Annotations](https://mne.tools/stable/generated/mne.Annotations.html),
[Report](https://mne.tools/stable/generated/mne.Report.html) and
[BIDSPath](https://mne.tools/mne-bids/stable/generated/mne_bids.BIDSPath.html).
"""


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def summary(item):
    text = " ".join(inspect.getdoc(item).partition("\n\n")[0].split())
    return re.sub(r"`+~?([^`]+)`+", r"`\1`", text)


def describe_class(name, cls):
    yield f"- **`{name}`**: {summary(cls)}"
    members = [(key, value) for key, value in inspect.getmembers(cls) if not key.startswith("_")]
    attributes = [field.name for field in fields(cls)] if is_dataclass(cls) else []
    attributes += [key for key, value in members if isinstance(value, PROPERTIES)]
    if attributes := [key for key in attributes if not key.startswith("_")]:
        yield f"  - Attributes: {', '.join(f'`{key}`' for key in attributes)}."
    for key, value in members:
        if inspect.isfunction(value):
            yield f"  - `.{key}{signature(value)}`: {summary(value)}"


def lines():
    yield HEAD
    for title, names in SECTIONS.items():
        yield f"## {title}\n"
        for name in names.split():
            module = mne_sleepqc.viz if name.startswith("viz.") else mne_sleepqc
            item = getattr(module, name.removeprefix("viz."))
            if inspect.isclass(item):
                yield from describe_class(name, item)
            else:
                yield f"- **`{name}`**`{signature(item)}`: {summary(item)}"
        yield ""


if __name__ == "__main__":
    TARGET.write_text("\n".join(lines()), "utf-8")
