"""The fetcher, against a server on the loopback interface. No test leaves out ``base_url``."""

import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from mne_sleepqc import fetch_sleep_edf, read_hypnogram

RECORDING, SCORING = "SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf"


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    files, requests = {}, []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(name := self.path.lstrip("/"))
            self.send_response(200 if name in files else 404)
            self.send_header("Content-Length", str(len(files.get(name, b""))))
            self.end_headers()
            self.wfile.write(files.get(name, b""))

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        yield partial(fetch_sleep_edf, path=tmp_path / "cache", base_url=url), files, requests
        server.shutdown()


def test_a_scoring_that_matches_its_checksum_is_fetched_once(mirror, shared, tmp_path):
    fetch, files, requests = mirror
    files[SCORING] = (shared / "hypnograms" / "sleep-edf-sc4001.edf").read_bytes()
    # The 48 MB recording is not at hand, so the cache has a stand-in for it.
    cached = tmp_path / "cache" / "physionet-sleep-data" / RECORDING
    cached.parent.mkdir(parents=True)
    cached.touch()
    for _ in range(2):
        [(recording, scoring)] = fetch([0], nights=[1])
    assert recording == cached
    assert len(read_hypnogram(scoring)) == 2880
    assert requests == [SCORING]


def test_a_download_that_fails_its_checksum_is_not_kept(mirror, tmp_path):
    fetch, files, _ = mirror
    files[RECORDING] = b"cut short"
    with pytest.raises(ValueError, match="SHA1"):
        fetch([0], nights=[1])
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_file_that_the_server_lacks_is_named_with_a_remedy(mirror):
    with pytest.raises(OSError, match=rf"Subject 0.*{RECORDING}.*mirror"):
        mirror[0]([0])


@pytest.mark.parametrize(
    ("subjects", "nights"), [([39], [1]), ([13], [2]), ([0], [3]), ([83], [1])]
)
def test_a_night_that_does_not_exist_is_refused_before_any_request(mirror, subjects, nights):
    fetch, _, requests = mirror
    with pytest.raises(ValueError, match=r"night|subject"):
        fetch(subjects, nights=nights)
    assert requests == []


def test_a_tilde_in_the_folder_is_the_home(mirror, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(OSError, match="Subject 0"):
        mirror[0]([0], path="~/nights")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert (tmp_path / "home" / "nights").is_dir()
