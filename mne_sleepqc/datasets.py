"""Download scored nights of the Sleep-EDF database."""

import os
from collections.abc import Iterable
from pathlib import Path

from .fileio.paths import as_path


def fetch_sleep_edf(
    subjects: Iterable[int],
    *,
    nights: Iterable[int] = (1, 2),
    path: str | os.PathLike[str] | None = None,
    base_url: str | None = None,
) -> list[tuple[Path, Path]]:
    """Download nights of Sleep-EDF's cassette study, about 50 MB each, and verify them.

    MNE's fetcher does the work, with pooch and the SHA-1 checksums that MNE ships, so both share
    one cache. A file that fails its checksum is not kept, and one that is cached is not fetched
    again. The data are on PhysioNet, which asks that both references be cited.

    Parameters
    ----------
    subjects : iterable of int
        From 0 to 82. The database lacks 39, 68, 69, 78 and 79.
    nights : iterable of int, default (1, 2)
        1, 2 or both. The few nights that were lost are skipped.
    path : path-like or None, default None
        The folder to cache in. By default it is MNE's, usually ``~/mne_data``.
    base_url : str or None, default None
        A mirror of the folder that holds the files. By default it is MNE's address for PhysioNet.

    Returns
    -------
    list of tuple
        For each night, the paths of the recording and of its scoring.

    References
    ----------
    Kemp B, Zwinderman AH, Tuk B, Kamphuisen HAC, Oberyé JJL (2000). Analysis of a sleep-dependent
    neuronal feedback loop: the slow-wave microcontinuity of the EEG. IEEE Transactions on
    Biomedical Engineering 47(9), 1185-1194.

    Goldberger AL et al. (2000). PhysioBank, PhysioToolkit, and PhysioNet. Circulation 101(23),
    e215-e220.

    Examples
    --------
    This downloads 50 MB, so it is not run as a test.

    >>> from mne_sleepqc import fetch_sleep_edf
    >>> [(recording, scoring)] = fetch_sleep_edf([0], nights=[1])  # doctest: +SKIP
    """
    from mne.datasets.sleep_physionet import age

    subjects, nights = list(subjects), list(nights)
    if not nights or not set(nights) <= {1, 2}:
        raise ValueError(f"nights is {nights}. Sleep-EDF has nights 1 and 2.")
    if path is not None:
        path = as_path(path)
        path.mkdir(parents=True, exist_ok=True)
    mirror = {"base_url": base_url.rstrip("/")} if base_url else {}
    found = []
    for subject in subjects:
        try:
            pairs = age.fetch_data(
                [subject],
                recording=nights,
                path=None if path is None else os.fspath(path),
                on_missing="ignore",
                **mirror,
            )
        except OSError as error:
            raise OSError(
                f"Subject {subject} of Sleep-EDF could not be fetched ({error}). "
                "Check the connection and the disk, or give a mirror as base_url."
            ) from error
        if not pairs:
            raise ValueError(f"Sleep-EDF has no night {nights} of subject {subject}. Leave it out.")
        found += [(Path(recording), Path(scoring)) for recording, scoring in pairs]
    return found
