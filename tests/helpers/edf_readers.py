"""Three independent readers, each giving a file's physical values, one array per signal."""

import contextlib
import io
import warnings

import edfio
import mne
import pyedflib


def is_bdf(path):
    with path.open("rb") as file:
        return file.read(1) == b"\xff"


def with_mne(path):
    """At the fastest rate, and in volts where MNE knows the unit."""
    read = mne.io.read_raw_bdf if is_bdf(path) else mne.io.read_raw_edf
    return list(read(path, preload=True, stim_channel=False, verbose="error").get_data())


def with_edfio(path):
    read = edfio.read_bdf if is_bdf(path) else edfio.read_edf
    return [signal.data for signal in read(io.BytesIO(path.read_bytes())).signals]


def with_pyedflib(path):
    with pyedflib.EdfReader(str(path)) as reader:
        return [reader.readSignal(index) for index in range(reader.signals_in_file)]


READERS = {"MNE": with_mne, "edfio": with_edfio, "pyedflib": with_pyedflib}


def try_reading(reader, path):
    """Return the values, or None if the reader refuses the file."""
    with warnings.catch_warnings(), contextlib.suppress(Exception):
        warnings.simplefilter("ignore")
        return READERS[reader](path)
    return None


def recordings(folder):
    return sorted(path for path in folder.iterdir() if path.suffix in (".edf", ".bdf", ".rec"))
