"""The README's examples, as written, find the simulated truth with no warning."""

import io
import re
import runpy
import shutil
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold, cross_val_score

ROOT = Path(__file__).parents[1]


def blocks(page, language="python"):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def run(code):
    variables = {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        exec(code, variables)
    return variables


@pytest.fixture(scope="module")
def sample():
    with redirect_stdout(io.StringIO()) as printed:
        return run(blocks("README.md")[0]) | {"printed": printed.getvalue()}


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_way_in_finds_the_simulated_life(page, tmp_path, monkeypatch):
    """The file's median unit loses 14 in 2,000 hours at 85 °C, with 0.6 eV and a power
    of 0.65."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    life = run("".join(blocks(page)))["life"].life_quantile(0.5).iloc[0]
    slower = np.exp(0.6 / 8.617e-5 * (1 / 323.15 - 1 / 358.15))
    assert life["lower"] < 2000 * slower * (20 / 14) ** (1 / 0.65) < life["upper"]
    assert (tmp_path / "report.html").stat().st_size > 10_000


def figures(text):
    return np.array(re.findall(r"\d+\.\d+", text), float)


def test_the_output_that_is_shown_is_the_samples(sample):
    (shown,) = blocks("README.md", "text")
    # Draws differ between processors and releases of JAX.
    np.testing.assert_allclose(figures(shown), figures(sample["printed"]), rtol=0.05)


@pytest.mark.slow
def test_the_first_command_runs_the_same_job(sample, capsys):
    runpy.run_path(str(ROOT / blocks("README.md", "sh")[0].split()[-1]))
    assert capsys.readouterr().out.endswith(sample["printed"])


def test_the_parameters_are_recovered(sample):
    truth, table = sample["data"].truth, sample["life"].estimator_[-1].summary()
    expected = {"correlation[y1, y2]": truth.correlation}
    for name in ("alpha", "gamma", "sigma", "unit_sd"):
        expected |= {f"{name}[y{j + 1}]": truth[name][j] for j in range(2)}
    for name, value in expected.items():
        assert table.loc[name, "lower"] < value < table.loc[name, "upper"], name
    assert (table.loc[["gamma[y1]", "gamma[y2]"], "sd"] < 0.05).all()


def test_the_failure_distribution_is_recovered(sample):
    times = [12, 16, 20, 25, 30, 40]
    cdf, truth = (
        sample["life"].failure_cdf(times),
        sample["data"].truth.failure_cdf(times),
    )
    assert ((cdf["lower"] < truth) & (truth < cdf["upper"])).all()
    assert (cdf["upper"] - cdf["lower"]).max() < 0.4


def test_held_out_units_are_predicted_nearly_as_well_as_by_the_truth(sample):
    X, y, truth = sample["X"], sample["y"], sample["data"].truth
    # A new unit's own effect cannot be known, so this is the best forecast there is.
    best = truth.paths / np.exp(truth.unit_effect[X["unit"]])
    folds = GroupKFold(5).split(X, groups=X["unit"])
    limits = [r2_score(y.iloc[test], best.iloc[test]) for _, test in folds]
    # Learning from 16 units adds 1/16 to the squared error on average, not always.
    scores = cross_val_score(sample["model"], X, y, groups=X["unit"], cv=GroupKFold(5))
    assert 1 - np.mean(scores) < (1 + 3 / 16) * (1 - np.mean(limits))
