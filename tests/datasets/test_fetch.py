import hashlib
import shutil
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread
from types import SimpleNamespace

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skdegrade import datasets
from skdegrade.datasets import _files, fetch_gaas_laser, fetch_nist_coating
from skdegrade.datasets._fetch import STUDIES

MADE_UP = b"hours,unit,increase,other\n0,7,0.0,a\n250,7,0.5,b\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.rsplit("/")[-1]
        self.server.asked.append(self.path)
        if name not in self.server.files:
            self.send_error(404)
            return
        body = self.server.files[name]
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        whole = len(self.server.asked) > self.server.n_cut_off
        self.wfile.write(body if whole else body[: len(body) // 2])

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """A loopback server in place of the real address, for every test here."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.asked, server.n_cut_off = {}, [], 0
        thread = Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(_files, "_HOST", url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("SKDEGRADE_DATA", raising=False)
        monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache" / name)
        monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture
def made_up(server, monkeypatch):
    """Serve a made-up file as the laser data."""
    digest = hashlib.sha256(MADE_UP).hexdigest()
    file = {"repository": "a/b/c0ffee", "path": "data/made.csv", "sha256": digest}
    study = STUDIES["gaas_laser"]
    monkeypatch.setitem(study, "readings", study["readings"] | file)
    server.files["made.csv"] = MADE_UP


def test_every_study_has_a_public_function():
    public = {name for name in datasets.__all__ if name.startswith("fetch_")}
    assert public == {f"fetch_{name}" for name in STUDIES}


@pytest.mark.parametrize("name", sorted(set(STUDIES) - {"nist_coating"}))
def test_equals_the_csv_copy(real_data, server, monkeypatch, recwarn, name):
    monkeypatch.setenv("SKDEGRADE_DATA", str(real_data))
    study = getattr(datasets, f"fetch_{name}")()
    copy = pd.read_csv(real_data / f"{name}.csv")
    if name == "adhesive_bond_b":
        copy = copy[copy.pop("right_censored") == 0].reset_index(drop=True)
    if name == "vaccine_potency":
        copy = copy.astype({"holdout": bool})
    assert_frame_equal(study.frame, copy, check_dtype=False, rtol=1e-12, atol=0)
    assert_frame_equal(
        study.data.join(study.target), study.frame[[*study.data, *study.target]]
    )
    assert set(study.thresholds) <= set(study.target)
    assert study.history is None
    assert "Credit: " in study.DESCR
    assert server.asked == []
    assert not recwarn


def test_coating_equals_the_csv_copies(real_data):
    study = fetch_nist_coating(real_data)
    names = {"SPEC_NUM": "unit", "TIME": "time", "GROUP": "batch", "DAMAGE_Y": "damage"}
    readings, log = (
        pd.read_csv(real_data / "nist_coating" / file).rename(columns=names)
        for file in ("damage.csv", "environment.csv")
    )
    assert_frame_equal(study.data, readings[["unit", "time", "batch"]])
    assert_frame_equal(study.target, readings[["damage"]])
    assert_frame_equal(study.history, log[["unit", "time", "UV", "TEMP", "RH"]])
    assert study.thresholds == {"damage": -0.40}
    assert "SPREDA" in study.DESCR


def test_read_only_folder_of_the_two_coating_files(
    real_data, server, tmp_path, monkeypatch
):
    for file in (real_data / "nist_coating").glob("*.rda"):
        shutil.copy(file, tmp_path)
    monkeypatch.setenv("SKDEGRADE_DATA", str(tmp_path))
    tmp_path.chmod(0o555)
    modified = tmp_path.stat().st_mtime_ns
    try:
        assert len(fetch_nist_coating().data) == 930
    finally:
        tmp_path.chmod(0o755)
    assert server.asked == []
    assert tmp_path.stat().st_mtime_ns == modified


def test_downloads_once_from_the_pinned_commit(server, made_up):
    fetch_gaas_laser().thresholds.clear()
    study = fetch_gaas_laser()
    assert study.data.to_dict("list") == {"unit": [7, 7], "time": [0, 250]}
    assert study.target.to_dict("list") == {"increase": [0, 0.5]}
    assert study.thresholds == {"increase": 10}
    assert server.asked == ["/a/b/c0ffee/data/made.csv"]


def test_argument_comes_before_variable_before_cache(made_up, tmp_path, monkeypatch):
    fetch_gaas_laser()
    monkeypatch.setenv("SKDEGRADE_DATA", str(tmp_path / "named"))
    fetch_gaas_laser()
    fetch_gaas_laser(tmp_path / "new" / "given")
    folders = {file.parent.name for file in tmp_path.rglob("made.csv")}
    assert folders == {"skdegrade", "named", "given"}


@pytest.mark.parametrize("place", ["made.csv", "inner/made.csv"])
@pytest.mark.parametrize("intact", [True, False])
def test_only_a_damaged_copy_is_downloaded(server, made_up, tmp_path, place, intact):
    (tmp_path / "inner").mkdir()
    (tmp_path / place).write_bytes(MADE_UP if intact else MADE_UP.replace(b".5", b".6"))
    assert list(fetch_gaas_laser(tmp_path).target.increase) == [0, 0.5]
    assert len(server.asked) == (not intact)


def test_a_cut_off_download_is_tried_again(server, made_up):
    server.n_cut_off = 2
    assert len(fetch_gaas_laser().data) == 2
    assert len(server.asked) == 3


@pytest.mark.parametrize(
    ("files", "n_cut_off", "message"),
    [
        ({"Coatingenv.rda": MADE_UP}, 0, "Coatingenv.rda is corrupt"),
        ({"Coatingenv.rda": MADE_UP}, 3, "could not be downloaded"),
        ({}, 0, "could not be downloaded.*HTTPError"),
    ],
)
def test_bad_download_is_not_kept(server, tmp_path, files, n_cut_off, message):
    server.files, server.n_cut_off = files, n_cut_off
    with pytest.raises(OSError, match=message):
        fetch_nist_coating(tmp_path)
    assert list(tmp_path.iterdir()) == []
    assert len(server.asked) == 3


def test_offline_example_says_so_and_simulates(server, capsys):
    server.shutdown()
    server.server_close()
    example = Path(__file__).parents[2] / "examples" / "plot_coating.py"
    names = {}
    exec(example.read_text("utf-8").split("# %%")[0], names)  # as far as the first fit
    said = capsys.readouterr().out
    assert "SIMULATED" in said
    assert "Check the network" in said
    assert names["X"].batch.nunique() == 12
    assert list(names["y"]) == list(names["data"].thresholds) == ["y1"]
    assert set(names["shapes"]) < set(names["data"].history)


@pytest.mark.parametrize("package", ["pooch", "rdata"])
def test_missing_extra(monkeypatch, tmp_path, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match="pip install pooch rdata"):
        fetch_nist_coating(tmp_path)


@pytest.mark.parametrize(("folder", "file"), [(0o775, 0o644), (0o700, 0o600)])
def test_a_download_is_as_readable_as_its_folder(made_up, tmp_path, folder, file):
    tmp_path.chmod(folder)
    fetch_gaas_laser(tmp_path)
    assert (tmp_path / "made.csv").stat().st_mode & 0o777 == file
