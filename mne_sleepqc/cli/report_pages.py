"""Pages for files on disk: where each goes, and the work on one recording."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from ..results.hypnogram import Hypnogram
from ..results.report import check
from ..viz.pages.index import index_row
from ..viz.pages.page import is_foreign, report_to_html

INDEX_NAME = "index.html"


def name_pages(recordings: Sequence[Path]) -> list[tuple[str, str]]:
    """Return a name that tells each recording from the others, and its page's relative path.

    The pages mirror the recordings' folders, since many a dataset calls every night the same.
    """
    # Not resolved, since git-annex links a file to an object whose name says nothing.
    paths = [Path(os.path.abspath(path)).parts for path in recordings]  # noqa: PTH100
    levels = zip(*(parts[:-1] for parts in paths), strict=False)
    n_shared = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
    taken, named = {INDEX_NAME}, []
    for parts in paths:
        # Recordings on several drives share nothing, not even the root.
        name = "/".join(parts[max(n_shared, 1) :]) or "recording"
        stem = name.removesuffix(Path(name).suffix)
        link, number = f"{stem}.html", 1
        while link.casefold() in taken:  # many file systems ignore case
            number += 1
            link = f"{stem}-{number}.html"
        taken.add(link.casefold())
        named.append((name, link))
    return named


def require_replaceable(page: Path) -> None:
    """Raise unless the path is free or holds an earlier page of ours."""
    if is_foreign(page):
        raise FileExistsError(
            f"{page} exists and is not a report. Choose another --output, or pass --overwrite."
        )


def write_page(
    paths: tuple[Path, Path],
    *,
    options: Mapping[str, Any],
    staged: bool,
    read_expert: Callable[..., Hypnogram] | None,
    overwrite: bool,
) -> dict[str, Any]:
    """Check the recording at the first path, write its page at the second, and return its row."""
    recording, page = paths
    if not overwrite:
        require_replaceable(page)
    report = check(recording, **options)
    expert = read_expert(recording=recording) if read_expert else None
    hypnogram = _stage_or_warn(recording) if staged else None
    page.parent.mkdir(parents=True, exist_ok=True)
    report_to_html(report, page, hypnogram=hypnogram, expert=expert)
    return index_row(report, page.name, hypnogram=hypnogram, expert=expert)


def _stage_or_warn(recording: Path) -> Hypnogram | None:
    from ..staging.dispatch import stage

    try:
        return stage(recording)
    except ValueError as error:  # no EEG, or under one epoch: the rest of the page still holds
        warnings.warn(f"{recording.name} gets no stages: {error}", RuntimeWarning, stacklevel=2)
        return None
