import json
import os
import shutil

import platformdirs
import pytest
from edf_builder import save

from mne_sleepqc import undo_fix


@pytest.fixture(autouse=True)
def undo_dir(tmp_path_factory, monkeypatch):
    """Keep the default folder of undo records out of the user's own data."""
    data = tmp_path_factory.mktemp("user-data")
    monkeypatch.setattr(platformdirs, "user_data_path", lambda *args, **kwargs: data)
    return data / "undo"


@pytest.fixture
def restore_frozen(tmp_path):
    """Undo the repair that a stored record describes, as for a file that has been moved."""

    def restore(frozen, repaired):
        record, path = json.loads(frozen.read_text()), save(tmp_path, repaired)
        os.utime(path, ns=(record["repaired_mtime_ns"],) * 2)
        shutil.copy(frozen, tmp_path / f"{'0' * 16}-{record['repaired_sha256'][:16]}.json")
        assert undo_fix(path, undo_dir=tmp_path)
        return path

    return restore
