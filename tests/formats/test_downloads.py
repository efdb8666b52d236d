"""Public data, from a server on loopback."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from helpers import cli

import market_sim as ms
from market_sim.formats import downloads
from market_sim.scenarios.builtin import nyiso

SAMPLE = downloads.Download("set/a.csv", "owner/commit/a.csv", hashlib.sha256(b"1,2").hexdigest())


@pytest.fixture
def publish(tmp_path, monkeypatch):
    server = HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "host")
    )
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(downloads, "HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("MARKET_SIM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("MARKET_SIM_DATA", raising=False)

    def put(download, data):
        path = tmp_path / "host" / download.path
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        return path

    yield put
    server.shutdown()
    server.server_close()


def test_fetched_once(publish):
    hosted = publish(SAMPLE, b"1,2")
    assert downloads.fetch([SAMPLE]) == [b"1,2"]
    hosted.unlink()
    assert downloads.fetch([SAMPLE]) == [b"1,2"]


def test_wrong_checksum(publish):
    publish(SAMPLE, b"1,3")
    with pytest.raises(ms.InputError, match="checksum is wrong"):
        downloads.fetch([SAMPLE])


def test_without_the_data_it_says_what_to_put_where(publish):
    ran = cli("run", "nyiso")
    assert ran.status == 2
    for words in ("nyiso/Line.csv", "MARKET_SIM_DATA", "eleven-zones"):
        assert words in ran.err


def test_nyiso_by_download(shared, publish):
    for download in nyiso.FILES:
        publish(download, (shared / "data" / download.name).read_bytes())
    assert ms.load("nyiso").grid.load.sum() == 30283
