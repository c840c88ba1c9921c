"""Sweeps: the same table everywhere, and no finished point lost."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import ROOT

import iqcpep as iq
from iqcpep.cli.main import main

GRID = {"alpha": np.linspace(0.05, 0.35, 3), "beta": [0, 0.5, "oops"]}


def make_rate(L=10):
    return lambda alpha, beta: iq.asymptotic_rate(
        iq.methods.heavy_ball(alpha=alpha, beta=beta), iq.SmoothStronglyConvex(1, L), window=1
    )


@pytest.fixture(scope="module")
def serial():
    return iq.sweep(make_rate(), GRID, workers=1)


def test_a_failed_point_is_recorded(serial):
    assert (serial.array("status") == [["ok", "ok", "failed"]] * 3).all()
    assert "beta must be a real number" in serial.rows[2][-1]
    assert serial.array("upper")[:, 0] == pytest.approx([0.95, 1.0, 2.5], abs=1e-5)
    assert serial.to_pandas().shape == (9, 7)


def test_local_processes_give_the_same_table(serial):
    assert iq.sweep(make_rate(), GRID, workers=2).rows == serial.rows


def test_dask_gives_the_same_table(serial, capsys):
    def threads(k):
        from threadpoolctl import threadpool_info

        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with LocalCluster(host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
        with Client(cluster) as client:
            assert iq.sweep(make_rate(), GRID, client=client).rows == serial.rows
            assert iq.sweep(threads, {"k": [0, 1]}, client=client).array("value").tolist() == [1, 1]
        command = "sweep gradient-descent --m 1 --L 10 --grid alpha=0.1,0.3 -N 1 --csv --scheduler"
        assert main([*command.split(), cluster.scheduler_address]) == 0
    assert [float(line.split(",")[2]) for line in capsys.readouterr().out.splitlines()[1:]] == pytest.approx([0.81, 4])
    assert iq.sweep(threads, {"k": [0, 1]}, workers=2).array("value").tolist() == [1, 1]


def test_a_worker_that_dies_fails_one_point():
    table = iq.sweep(lambda k: os._exit(1) if k == 1 else k, {"k": range(5)}, workers=2)
    assert table.array("status").tolist() == ["ok", "failed", "ok", "ok", "ok"]


def test_a_killed_sweep_resumes_without_loss(tmp_path):
    out = tmp_path / "map.jsonl"
    words = f"sweep heavy-ball --m 1 --L 10 --grid alpha=0.05:0.2:6 --grid beta=0:0.5:6 -N 6 --out {out}".split()
    process = subprocess.Popen(
        [sys.executable, "-m", "iqcpep", *words, "--workers", "2"], stdout=subprocess.DEVNULL, start_new_session=True
    )
    while process.poll() is None and (not out.exists() or out.read_bytes().count(b"\n") < 4):
        time.sleep(0.005)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    before = out.read_bytes()
    assert 3 <= len(iq.Sweep.load(out).rows) < 36
    out.write_bytes(before + b'{"point": 35, "res')
    assert main(words) == 0
    assert out.read_bytes().startswith(before[: before.rfind(b"\n")])
    assert out.read_bytes().count(b"\n") == 37
    assert (iq.Sweep.load(out).array("status") == "ok").all()
    assert main([word.replace("10", "11") if word == "10" else word for word in words]) == 2


def test_other_settings_are_refused(tmp_path):
    path, grid = tmp_path / "a.jsonl", {"alpha": [0.1], "beta": [0.1]}
    first = iq.sweep(make_rate(), grid, path=path, workers=1)
    assert iq.sweep(make_rate(), grid, path=path, workers=2).rows == first.rows
    for analysis, other, message in ((make_rate(11), grid, "another analysis"), (make_rate(), GRID, "another grid")):
        with pytest.raises(ValueError, match=message):
            iq.sweep(analysis, other, path=path)
    path.write_text("my notes\n")
    with pytest.raises(iq.FileFormatError, match="not a sweep file"):
        iq.sweep(make_rate(), grid, path=path)
    assert path.read_text() == "my notes\n"


def test_files_of_format_1_stay_readable():
    table = iq.Sweep.load(ROOT / "tests" / "stored" / "sweep.v1.jsonl")
    assert table.array("upper")[:, 0] == pytest.approx([0.9, 2], abs=1e-5)
    assert len(table.plot().get_legend().get_texts()) == 3


@pytest.mark.parametrize(
    "resave",
    [
        str.rstrip,
        lambda text: text.replace("\n", "\r\n\r\n"),
        lambda text: "".join(json.dumps(json.loads(line), sort_keys=True) + "\n" for line in text.splitlines()),
    ],
)
def test_a_file_that_another_tool_saved_again_keeps_every_point(tmp_path, resave):
    def analysis(b, a):
        return b - a

    path, grid = tmp_path / "a.jsonl", {"b": [1, 2, 3], "a": [10, 20]}
    expected = [[-9, -19], [-8, -18], [-7, -17]]
    iq.sweep(analysis, grid, path=path, workers=1)
    path.write_bytes(resave("".join(path.read_text().splitlines(keepends=True)[:-1])).encode())
    assert iq.Sweep.load(path).array("value").ravel()[:5].tolist() == [-9, -19, -8, -18, -7]
    iq.sweep(analysis, grid, path=path, workers=1)
    assert iq.Sweep.load(path).array("value").tolist() == expected
