"""Fetch and read RobustSleepNet's pretrained weights (Dreem, MIT licence)."""

from __future__ import annotations

import hashlib
import io
import os
import pickle
import tarfile
from collections import OrderedDict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from platformdirs import user_cache_path

from ..core.errors import FormatError
from ..fileio.locking import locked
from .network import Weights

FOLDER_VARIABLE = "MNE_SLEEPQC_MODELS"
COMMIT = "c8ff3f6f857299eb2bf2e9400483084d5ecd4106"
#: How stored stages name these weights.
NAME = f"RobustSleepNet {COMMIT[:7]}, 7 models"
BASE_URL = (
    f"https://raw.githubusercontent.com/Dreem-Organization/RobustSleepNet/{COMMIT}/pretrained_model"
)
FILE_NAME = "best_model.gz"
#: The SHA-256 of each model's file, by its ID.
DIGESTS = {
    "0dfcee73-055a-4c4d-929c-8fdf630e14f1": (
        "f25df5e1efc3c43ef1d487f03b3430ef691070bb58fca78b560150e23f63fe0a"
    ),
    "415fe39c-0729-41b6-bf8a-a04570042f5c": (
        "e92df6faeb56fe36367918a1330a2edb648aa0ad8cbac7d67a59b02f941d4189"
    ),
    "8f1969fa-0f79-426e-aaa5-7ab3a076a215": (
        "5326139c6d03a5c3e1bfc6f508975ae1904e9456df8a808fcd23611c9a786586"
    ),
    "a2eb4aed-90de-4968-8535-a424588c0dfa": (
        "e79d91595e25feece64348a1e3ca537529e0a3a28a5eaecfacfdb5ed68a13eb0"
    ),
    "be685bd5-eaab-4c22-b2e6-c487ecc8773c": (
        "ba5c89d648257526f6f80cdc0f7bee00964bb02c9e3a0355f2ebefac683620e1"
    ),
    "e5844e92-6b9b-4033-8362-2f139c7bab0e": (
        "97d86e0c2c1dd6628205a5ea5727800124b9bb60d3978acf8e87d702f491c3b1"
    ),
    "fdbd193a-0408-4fc8-9a6a-a18351459512": (
        "07ed101eb18e0bff0d72f5f547e261edc5cc4bf7c7de41fe1d5d7f9d96c4a9f7"
    ),
}
#: Seconds to wait for another process, which may be downloading 5 MB over a slow line.
_LOCK_SECONDS = 900.0


def load_models() -> tuple[Weights, ...]:
    """Return the seven models, and download those that are not yet in the folder."""
    base = os.environ.get(FOLDER_VARIABLE) or user_cache_path("mne_sleepqc", appauthor=False)
    folder = Path(base).expanduser() / "robustsleepnet"
    paths = {model: folder / model / FILE_NAME for model in DIGESTS}
    if not all(path.is_file() for path in paths.values()):
        _download(folder, paths)
    return tuple(_read(path, DIGESTS[model]) for model, path in paths.items())


def _download(folder: Path, paths: dict[str, Path]) -> None:
    import pooch

    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder / ".lock", str(folder), timeout=_LOCK_SECONDS):
            for model, path in paths.items():
                if not path.is_file():
                    url, known = f"{BASE_URL}/{model}/{FILE_NAME}", f"sha256:{DIGESTS[model]}"
                    pooch.retrieve(url, known, FILE_NAME, path.parent, progressbar=True)
    except (OSError, ValueError) as error:
        # pooch raises ValueError for a wrong hash, and the errors of requests are OSErrors.
        cause = "it arrived damaged" if type(error) is ValueError else type(error).__name__
        absent = ", ".join(model for model, path in paths.items() if not path.is_file())
        raise OSError(
            f"The weights of the robust stager could not be downloaded ({cause}). Save "
            f"{BASE_URL}/ID/{FILE_NAME} as {folder / 'ID' / FILE_NAME} for each ID of {absent}, "
            f"or set {FOLDER_VARIABLE} to a folder that has robustsleepnet/ID/{FILE_NAME}."
        ) from error


class _Tensor(NamedTuple):
    """Where a tensor lies in its storage, in items."""

    storage: str
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]


class _TensorUnpickler(pickle.Unpickler):
    """Admits only what PyTorch needs to describe tensors of floats, and runs none of it."""

    def find_class(self, module: str, name: str) -> Any:
        admitted = {
            ("collections", "OrderedDict"): OrderedDict,
            ("torch", "FloatStorage"): np.float32,
            ("torch._utils", "_rebuild_tensor_v2"): lambda *fields: _Tensor(*fields[:4]),
        }
        if (module, name) not in admitted:
            raise pickle.UnpicklingError(f"{module}.{name} is no part of a tensor")
        return admitted[module, name]

    def persistent_load(self, pid: Any) -> Any:
        return pid[2]  # The storage's key.


def _read(path: Path, digest: str) -> Weights:
    """Return the tensors in a tar of PyTorch's older serialisation, if it is the known one."""
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != digest:
        raise FormatError(
            f"{path} is not the published model: its SHA-256 is not {digest}. Delete it, and it "
            "will be downloaded again."
        )
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        state = archive.extractfile("state.torch")
        assert state is not None
        # A magic number, a version and the writer's system come first.
        *_, tensors, keys = (_TensorUnpickler(state).load() for _ in range(5))
        storages = {}
        for key in keys:
            n_items = int.from_bytes(state.read(8), "little")
            storages[key] = np.frombuffer(state.read(4 * n_items), "<f4")
    return {
        name: np.ndarray(shape, "<f4", storages[key], 4 * offset, [4 * n for n in strides]).copy()
        for name, (key, offset, shape, strides) in tensors.items()
    }
