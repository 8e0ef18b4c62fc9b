"""The data loaders and the two case studies."""

import dataclasses
import functools
import hashlib
import http.server
import threading

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import carinference as car
from carinference.cli.main import main
from carinference.studies import datasets


def test_rhc_is_the_same_from_either_source(outside_file, monkeypatch):
    outside_file("rhc.csv")
    from_file = car.datasets.load_rhc()
    monkeypatch.delenv("CARINFERENCE_DATA")
    assert_frame_equal(car.datasets.load_rhc(), from_file)


def test_a_missing_file_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setenv("CARINFERENCE_DATA", str(tmp_path))
    monkeypatch.setenv("CARINFERENCE_CACHE", str(tmp_path))
    with pytest.raises(FileNotFoundError, match=r"costa\.rda.*CARINFERENCE_DATA"):
        car.datasets.load_welders()
    (tmp_path / "costa.rda").write_text("something else")
    with pytest.raises(ValueError, match="not the published file"):
        car.datasets.load_welders()


def test_a_download_is_checked_and_cached(monkeypatch, tmp_path):
    (tmp_path / "file.csv").write_bytes(b"a\n1\n")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    monkeypatch.setenv("CARINFERENCE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("CARINFERENCE_OFFLINE")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/file.csv"
        source = datasets._Source("file.csv", url, hashlib.sha256(b"a\n1\n").hexdigest())
        try:
            with pytest.raises(FileNotFoundError, match="SHA256"):
                dataclasses.replace(source, sha256="0" * 64).fetch()
            fetched = source.fetch()
        finally:
            server.shutdown()
    assert source.fetch() == fetched
    assert fetched.read_bytes() == b"a\n1\n"


def test_reproduce_welders(outside_file, tmp_path):
    outside_file("costa.rda")
    result = car.reproduce("welders", tmp_path)
    assert "21 pairs, total distance 306.41293" in str(result)
    assert len(pd.read_csv(tmp_path / "pairings.csv")) == 192
    table = result.tables["results"]
    assert table.ours["estimate", "uniform"] == pytest.approx(0.642381, abs=1e-6)
    # The ranges that a separate implementation found by listing the pairings.
    ranges = table[["least", "greatest"]]
    assert ranges.loc["p-value"].round(4).values.tolist() == [[0.0124, 0.0391], [0.0064, 0.0259]]
    assert ranges.loc["threshold Γ"].round(2).values.tolist() == [[1.05, 1.34], [1.17, 1.59]]


def test_reproduce_rhc_needs_no_outside_file(monkeypatch, tmp_path, capsys):
    monkeypatch.delenv("CARINFERENCE_DATA", raising=False)
    assert main(["reproduce", "rhc", "--output", str(tmp_path)]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "5,735 patients" in printed
    assert "1,537 pairs (total distance 71,250.4), and the subset match 1,473" in printed
    outcomes = pd.read_csv(tmp_path / "outcomes.csv").query("match == 'caliper'")
    raw = outcomes.query("statistic == 'raw'")
    assert raw.threshold_gamma.round(2).tolist() == [1.18, 1.17, 1.27, 1.26]
    uniform = outcomes.query("assignment == 'uniform'")
    assert uniform.estimate.round(3).tolist() == [0.055, 0.045, 0.074, 0.064]
    assert (tmp_path / "balance.png").stat().st_size > 0
