"""A small run of the simulation study, and its bookkeeping."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from distributed import LocalCluster
from pandas.testing import assert_frame_equal

from benchmarks import simulation
from benchmarks.simulation import Job, Settings, run
from benchmarks.simulation_tables import tables

JOBS = [Job("10x10x0.5", "full", seed) for seed in range(4)]
HALF_NORMAL = 0.76  # the SD of an absolute error, over its mean
QUICK = Settings(["paper"], {"n_chains": 2, "n_draws": 300})


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(JOBS, QUICK, tmp_path_factory.mktemp("study"), n_jobs=1)


def test_intervals_cover_the_truth(whole):
    found = tables(*whole)
    assert found["Fits"]["failed"].item() == 0
    # 95% less three standard errors of 36 independent intervals.
    assert found["Parameters on average"]["coverage"].item() > 0.84
    gamma = found["Parameters"].droplevel([0, 1]).loc["gamma[y1]"]
    # The figures of docs/validation.md, and three standard errors of four data sets.
    assert gamma["MAE"] < 0.039 * (1 + 3 * HALF_NORMAL / 4**0.5)
    assert len(found["Effect curves"]) == 4
    assert found["F(t)"]["average RMSE"].item() < 0.022 * (1 + 3 * HALF_NORMAL / 4**0.5)


@pytest.mark.slow
def test_a_killed_study_resumes_with_the_same_result(whole, tmp_path):
    words = ["10x10x0.5", "--n-data-sets", "4", "--n-jobs", "1", "--out", str(tmp_path)]
    words += ["--options", json.dumps(QUICK.options)]
    command = [sys.executable, "-m", "benchmarks.simulation", *words]
    first = JOBS[0].file(tmp_path)
    with subprocess.Popen(command, cwd=Path(__file__).parents[2]) as process:
        while not first.exists() and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    saved = first.stat().st_mtime_ns
    assert not JOBS[-1].file(tmp_path).exists()
    for resumed, table in zip(run(JOBS, QUICK, tmp_path, n_jobs=1), whole, strict=True):
        assert_frame_equal(resumed, table)
    assert first.stat().st_mtime_ns == saved


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_result(whole, tmp_path, capsys):
    words = ["10x10x0.5", "--n-data-sets", "1", "--out", str(tmp_path)]
    words += ["--options", json.dumps(QUICK.options)]
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,  # with one, joblib would do the work itself
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        simulation.main([*words, "--dask", cluster.scheduler_address])
        assert cluster.scheduler.n_tasks > 0
    assert "gamma[y1]" in capsys.readouterr().out
    assert_frame_equal(run(JOBS[:1], QUICK, tmp_path)[1], whole[1].query("seed == 0"))


def test_a_folder_takes_one_kind_of_fit(tmp_path):
    fits, estimates = run(JOBS[:2], Settings([], {"path": "none"}), tmp_path, n_jobs=1)
    assert tables(fits, estimates)["Fits"]["failed"].item() == 2
    with pytest.raises(ValueError, match="Give another folder"):
        run(JOBS, QUICK, tmp_path)


def test_failed_fits_cover_nothing_and_unconverged_ones_count():
    fits = pd.DataFrame(JOBS).assign(
        status=["converged", "unconverged", "converged", "failed"]
    )
    rows = pd.DataFrame(JOBS[:3]).assign(
        name="x", at=0, truth=1.0, estimate=[1.1, 0.7, 2.1], lower=[0, 0, 2], upper=3
    )
    found = tables(
        fits, pd.concat(rows.assign(kind=k) for k in ("parameter", "effect"))
    )
    assert found["Fits"].iloc[0].tolist() == [2, 1, 1]
    assert found["Parameters"]["coverage"].item() == pytest.approx(2 / 4)
    assert found["Parameters"]["MAE"].item() == pytest.approx(0.5)


def test_all_stands_for_the_papers_scenarios():
    designs = {
        (data.data["unit"].nunique(), len(data.data), data.truth.correlation)
        for data in (Job(scenario, "full", 0).data() for scenario in simulation.ALL)
    }
    assert len(designs) == 27
