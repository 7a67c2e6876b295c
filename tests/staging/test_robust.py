"""The pretrained network against its authors' outputs, its download, and the stager on it."""

import hashlib
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import mne
import numpy as np
import pytest
from stager_signals import EPOCH, agreement, as_raw, ringing

from mne_sleepqc import FormatError, Hypnogram, load_stager, read_hypnogram, stage
from mne_sleepqc.staging import network, weights
from mne_sleepqc.staging.dispatch import resolve_method

FIRST = next(iter(weights.DIGESTS))


@pytest.fixture(autouse=True)
def mirror(monkeypatch):
    """Stand in for the weights' host on the loopback interface, so that no test can reach it."""
    files, requests = {}, []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(model := self.path.split("/")[1])
            length, content = files.get(model, (0, b""))
            self.send_response(200 if model in files else 404)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setattr(weights, "BASE_URL", f"http://127.0.0.1:{server.server_port}")
        yield files, requests, server
        server.shutdown()


@pytest.fixture
def models(shared, monkeypatch):
    monkeypatch.setenv("MNE_SLEEPQC_MODELS", str(shared / "models"))
    return shared / "models" / "robustsleepnet"


@pytest.fixture
def published(models, mirror, monkeypatch, tmp_path):
    """Put the models on the mirror, and point to an empty folder."""
    for model in weights.DIGESTS:
        content = (models / model / "best_model.gz").read_bytes()
        mirror[0][model] = len(content), content
    monkeypatch.setenv("MNE_SLEEPQC_MODELS", str(tmp_path))
    return tmp_path / "robustsleepnet"


@pytest.fixture
def dynamo(models, shared):
    raw = mne.io.read_raw_edf(shared / "nights" / "dynamo_eeg.edf")
    return raw.get_data()[0], read_hypnogram(shared / "nights" / "dynamo_events.tsv")


@pytest.mark.parametrize("case", ["one", "three"])
def test_the_network_gives_its_authors_probabilities(models, case):
    with np.load(models / "reference.npz") as file:
        reference = dict(file)
    prepared = np.array([network.prepare([x]) for x in reference[f"{case}_microvolts"]])
    np.testing.assert_allclose(prepared, reference[f"{case}_prepared"], atol=1e-4)
    spectrograms = np.array([network.log_spectrogram(x) for x in prepared])
    usable = np.ones(spectrograms.shape[:2], dtype=bool)
    for name, model in zip(weights.DIGESTS, weights.load_models(), strict=True):
        found = network.mean_probabilities([model], spectrograms, usable, usable[0])
        np.testing.assert_allclose(found, reference[f"{case}_{name[:8]}"], atol=1e-4)


def test_the_weights_are_downloaded_once_though_many_start_together(published, mirror, capsys):
    with ThreadPoolExecutor(3) as pool:
        loaded = list(pool.map(lambda _: weights.load_models(), range(3)))
    assert [len(models) for models in loaded] == [7, 7, 7]
    assert mirror[1] == list(weights.DIGESTS)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("fault", ["cut", "other bytes", "no connection"])
def test_a_failed_download_leaves_no_file_and_says_what_to_put_where(published, mirror, nap, fault):
    length, content = mirror[0][FIRST]
    mirror[0][FIRST] = length, content[:1000] if fault == "cut" else content[::-1]
    if fault == "no connection":
        mirror[2].shutdown()
        mirror[2].server_close()
    with pytest.raises(OSError, match=f"{FIRST}.*MNE_SLEEPQC_MODELS") as caught:
        stage(as_raw(nap[0].copy()), "robust")
    assert str(published) in str(caught.value)
    assert "\n" not in str(caught.value)
    assert [path for path in published.rglob("*") if path.is_file()] == []


def test_a_file_with_another_hash_is_never_unpickled(published, monkeypatch):
    weights.load_models()
    (path := published / FIRST / "best_model.gz").write_bytes(path.read_bytes() + b"\0")
    with monkeypatch.context() as patch:
        patch.setattr(weights, "_TensorUnpickler", None)
        with pytest.raises(FormatError, match="not the published model"):
            weights.load_models()
    assert len(weights._read(path, hashlib.sha256(path.read_bytes()).hexdigest())) > 40


def test_a_worker_without_the_files_gets_the_weights_with_the_stager(
    models, mirror, nap, monkeypatch, tmp_path
):
    sent = pickle.dumps(resolve_method("robust"))
    monkeypatch.setenv("MNE_SLEEPQC_MODELS", str(tmp_path))
    assert len(stage(as_raw(nap[0][: 4 * EPOCH].copy()), pickle.loads(sent))) == 4
    assert mirror[1] == []


def test_it_agrees_with_an_expert_and_its_stored_stages_name_the_weights(dynamo, tmp_path):
    found = stage(as_raw(dynamo[0]), "robust")
    assert found.compare(dynamo[1]).kappa > 0.8
    again = read_hypnogram(found.to_bids(tmp_path / "night_desc-stages_events.tsv"))
    assert again.method == "robust"
    assert again.weights.startswith("RobustSleepNet c8ff3f6")


def test_bad_signal_is_art_and_what_it_holds_reaches_no_other_epoch(dynamo):
    found = []
    for level in 0.0, np.nan:
        volts = dynamo[0][: 60 * EPOCH].copy()
        volts[20 * EPOCH : 35 * EPOCH] = level
        found.append(stage(as_raw(volts), "robust"))
    assert found[0].stages[20:35] == ("ART",) * 15
    np.testing.assert_allclose(found[0].probabilities, found[1].probabilities, atol=0.02)
    kept = np.r_[:20, 35:60]
    assert agreement(np.take(found[0].stages, kept), np.take(dynamo[1].stages, kept)) > 0.75


def test_a_second_lead_joins_in_and_stands_in(dynamo):
    volts = np.tile(dynamo[0][60 * EPOCH : 100 * EPOCH], (2, 1))
    volts[0, 10 * EPOCH : 15 * EPOCH] = volts[1, 30 * EPOCH :] = 0
    found = stage(as_raw(volts, ["C4-M1", "C3-M2"]), "robust")
    assert found.channels == ("C4-M1", "C3-M2")
    assert found.epoch_channels[9:16] == ("C4-M1", *["C3-M2"] * 5, "C4-M1")
    assert agreement(found.stages, dynamo[1].stages[60:100]) > 0.8


@pytest.mark.parametrize("n_epochs", [1, 6])
def test_a_few_minutes_at_50_hz_are_staged(dynamo, n_epochs):
    first = "".join(stage[-1] for stage in dynamo[1].stages).index("3" * 12) + 4
    raw = as_raw(dynamo[0][first * EPOCH :][: n_epochs * EPOCH]).resample(50)
    assert set(stage(raw, "robust").stages) <= {"N2", "N3"}


def test_a_saved_robust_stager_holds_no_weights_and_stages_alike(models, nap, tmp_path):
    raw = as_raw(nap[0][: 12 * EPOCH].copy())
    resolve_method("robust").save(path := tmp_path / "stager.json")
    assert path.stat().st_size < 200_000
    assert np.allclose(
        load_stager(path).predict(raw).probabilities, stage(raw, "robust").probabilities
    )


@pytest.mark.parametrize("method", ["combined", "robust"])
def test_a_scored_first_tenth_does_not_harm_the_stages_that_it_lacks(dynamo, method):
    raw, expert = as_raw(dynamo[0]), dynamo[1].stages
    completed = stage(raw, method, scored=Hypnogram(expert[:17])).stages
    assert completed[:17] == expert[:17]
    alone = stage(raw, method).stages
    assert agreement(completed[17:], expert[17:]) >= agreement(alone[17:], expert[17:]) - 0.015


def test_a_sleeper_whom_the_stager_gets_wrong_is_learned_from_a_part_with_every_stage():
    stages = [name for name in ("W", "N1", "N2", "N3", "REM") for _ in range(12)] * 2
    found = stage(as_raw(ringing(stages)), scored=Hypnogram(stages[:60]))
    assert agreement(found.stages[60:], stages[60:]) > 0.9
