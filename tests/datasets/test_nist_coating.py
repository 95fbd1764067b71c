import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skdegrade.datasets import _nist_coating, fetch_nist_coating

FILES = ["Coatingenv.rda", "Coatingout.rda"]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.lstrip("/")
        self.server.asked.append(name)
        if name not in self.server.files:
            self.send_error(404)
            return
        body = self.server.files[name]
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if self.server.cut_off else body)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """A loopback server in place of the real address, for every test here."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.asked, server.cut_off = {}, [], False
        thread = Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        url = f"http://127.0.0.1:{server.server_port}/"
        monkeypatch.setattr(_nist_coating, "_BASE_URL", url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("SKDEGRADE_DATA", raising=False)
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture
def originals(real_data):
    return {name: (real_data / "nist_coating" / name).read_bytes() for name in FILES}


def test_download_equals_the_csv_export_and_is_cached(
    server, originals, real_data, tmp_path
):
    server.files = originals
    study = fetch_nist_coating(tmp_path / "new" / "folder")
    readings = pd.read_csv(real_data / "nist_coating" / "damage.csv")
    log = pd.read_csv(real_data / "nist_coating" / "environment.csv")
    assert study.data.to_dict("list") == {
        "unit": list(readings.SPEC_NUM),
        "time": list(readings.TIME),
        "batch": list(readings.GROUP),
    }
    assert list(study.target) == ["damage"]
    assert_allclose(study.target.damage, readings.DAMAGE_Y)
    assert list(study.history) == ["unit", "time", "UV", "TEMP", "RH"]
    assert list(study.history.unit) == list(log.SPEC_NUM)
    assert_allclose(study.history.iloc[:, 1:], log[["TIME", "UV", "TEMP", "RH"]])
    assert study.thresholds == {"damage": -0.40}
    assert "SPREDA" in study.DESCR

    fetch_nist_coating(tmp_path / "new" / "folder")
    assert server.asked == FILES


def test_read_only_folder_named_by_the_environment(
    server, originals, tmp_path, monkeypatch
):
    for name, content in originals.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.setenv("SKDEGRADE_DATA", str(tmp_path))
    tmp_path.chmod(0o555)
    modified = tmp_path.stat().st_mtime_ns
    try:
        assert len(fetch_nist_coating().data) == 930
    finally:
        tmp_path.chmod(0o755)
    assert server.asked == []
    assert tmp_path.stat().st_mtime_ns == modified


def test_damaged_cache_is_downloaded_again(server, originals, tmp_path):
    server.files = originals
    (tmp_path / FILES[0]).write_bytes(originals[FILES[0]][:100])
    assert len(fetch_nist_coating(tmp_path).history) == 3865


def test_retry_after_a_cut_off_download(server, originals, tmp_path):
    server.files, server.cut_off = originals, True
    with pytest.raises(OSError, match="Try again"):
        fetch_nist_coating(tmp_path)
    server.cut_off = False
    assert len(fetch_nist_coating(tmp_path).data) == 930


@pytest.mark.parametrize(
    ("files", "cut_off", "message"),
    [
        ({FILES[0]: b"made up" * 999}, False, "Coatingenv.rda is corrupt"),
        ({FILES[0]: b"made up" * 999}, True, "could not be downloaded"),
        ({}, False, "could not be downloaded.*HTTPError"),
    ],
)
def test_bad_download_is_not_kept(server, tmp_path, files, cut_off, message):
    server.files, server.cut_off = files, cut_off
    with pytest.raises(OSError, match=message):
        fetch_nist_coating(tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_offline(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match=r"Check the network.*data_home"):
        fetch_nist_coating(tmp_path)


@pytest.mark.parametrize("package", ["pooch", "rdata"])
def test_missing_extra(monkeypatch, tmp_path, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match="pip install pooch rdata"):
        fetch_nist_coating(tmp_path)
