"""Claim a folder for the derivative, and write the files that describe it."""

from pathlib import Path
from typing import Any

from ..bids import layout
from ..core.errors import FormatError
from ..fileio.atomic import write_atomically
from ..fileio.bids_inheritance import read_json
from ..scoring.readers.table import SIDECAR_KEY
from .migration import upgrade_records
from .options import STEP_OPTIONS, CurationOptions
from .summary import SUMMARY

INDEX = "index.html"
_README = """\
Signal quality and sleep stages
===============================

mne-sleepqc made this derivative from a raw BIDS dataset. dataset_description.json states its
version and the options. Each table has a JSON sidecar that describes its columns.

summary.tsv               A row per recording and channel, and the recordings that failed.
*_desc-qc_events.tsv      Saturated, grounded and rescaled stretches, by channel.
*_desc-qc_channels.tsv    Each channel's status, saturation limits and fraction of each fault.

Where the options ask for them:

index.html                The recordings, worst first, each linked to its *_desc-qc_report.html.
*_desc-stages_events.tsv  Automatic sleep stages. They are for research, not for diagnosis.
*_desc-fixed_eeg.edf      The raw samples under a repaired header. These copies are not anonymised:
                          they keep the names, codes and dates of the raw files.

Times are seconds of stored samples, from the recording's first. In Python,
mne_sleepqc.load_derivatives(raw, bids_path) puts the marks and stages on a Raw. The hidden folder
.sleepqc lets a later run skip what is done.
"""
#: BIDS has no place for these.
_IGNORED = (SUMMARY, "summary.json", "*.html")


def claim(root: Path, options: CurationOptions) -> None:
    """Refuse a folder where we would overwrite another's files; otherwise describe ours."""
    output = options.output
    within = output.relative_to(root).parts if output.is_relative_to(root) else None
    if within is not None and (not within or within[0].startswith("sub-")):
        raise ValueError(
            f"{output} is part of the raw dataset, which must not change. Choose a folder under "
            "derivatives/, or one outside the dataset."
        )
    description = output / layout.DESCRIPTION
    described = dict(options.described)
    if description.exists() and SIDECAR_KEY in read_json(description):
        layout.read_provenance(description)
        earlier = _stated_options(description)
        upgrade_records(output, earlier)
        for step, names in STEP_OPTIONS.items():
            if step not in options.step_digests:  # Its results stay, and so do their options.
                described |= {name: earlier[name] for name in names if name in earlier}
    else:
        for name in (layout.DESCRIPTION, "README", ".bidsignore", SUMMARY, "summary.json", INDEX):
            if (output / name).exists():
                raise FileExistsError(
                    f"{output} has a {name} that mne_sleepqc did not write. Choose a new folder."
                )
    output.mkdir(parents=True, exist_ok=True)
    content = layout.description(output, described) | _source_datasets(root)
    layout.write_json(description, content, keep_equal=True)
    write_atomically(output / "README", _README, keep_equal=True)
    write_atomically(output / ".bidsignore", "\n".join(_IGNORED) + "\n", keep_equal=True)


def _stated_options(description: Path) -> dict[str, Any]:
    try:
        return dict(read_json(description)["GeneratedBy"][0]["Options"])
    except (LookupError, TypeError, ValueError):
        return {}


def _source_datasets(root: Path) -> dict[str, list[dict[str, str]]]:
    try:
        doi = read_json(root / layout.DESCRIPTION).get("DatasetDOI")
    except (OSError, FormatError):
        return {}  # No result depends on that file.
    return {"SourceDatasets": [{"DOI": doi}]} if isinstance(doi, str) and "10." in doi else {}
