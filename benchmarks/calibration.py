"""Simulation-based calibration (Talts et al. 2018) of the model and its sampler.

    python -m benchmarks.calibration default options --n-data-sets 200
    python -m benchmarks.calibration default --break-jacobian

Parameters are drawn from the prior, and readings given them. If the fit is right, the
rank of each true value among its posterior draws is uniform.
"""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any
from unittest import mock

import joblib
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import stats

from benchmarks.tables import markdown
from skdegrade import BayesianGeneralPathRegressor, CumulativeBSplineExposure, Priors
from skdegrade._draws import PathDraws
from skdegrade._fitting import coordinates, sample_prior
from skdegrade._posterior import Mixture, identified_quantities, sample_readings
from skdegrade._sampling import compilation, density, numerics
from skdegrade.datasets import make_weathering
from skdegrade.exceptions import SkdegradeWarning
from skdegrade.regression._inputs import Targets, read_new_rows
from skdegrade.regression._problem import make_problem

NAMES = ["y1", "y2"]
N_RANKED = 100  # draws, far enough apart to be nearly independent


def design(model: str) -> tuple[pd.DataFrame, BayesianGeneralPathRegressor]:
    """8 units read 6 times, and priors that take nothing from the readings."""
    data = make_weathering(8, 6, random_state=0)
    priors = {
        "alpha": dist.LogNormal(0.0, 0.5),
        "gamma": dist.LogNormal(0.0, 0.3),
        "sigma": dist.LogNormal(np.log(0.03), 0.5),
        "log_rate": dist.Normal(0.5, 1.0),
        "unit_sd": dist.HalfNormal(0.2),
    }
    options: dict[str, Any] = {}
    if model == "options":
        priors["correlation_time"] = dist.LogNormal(np.log(60), 0.7)
        for name in ("unit_rate_sd", "batch_sd", "batch_rate_sd"):
            priors[name] = dist.HalfNormal(0.2)
        options = {"autocorrelation": "ar1", "random_effects": ("amplitude", "rate")}
    exposure = CumulativeBSplineExposure(
        data.history, n_basis=6, batch="lot" if options else None
    )
    lots = {"lot": data.data["unit"] // 2} if options else {}
    X = exposure.fit_transform(data.data.assign(**lots))
    return X, BayesianGeneralPathRegressor(
        shapes={"x1": "increasing", "x2": "convex"},
        direction="decreasing",
        priors=Priors(**priors),
        n_chains=2,
        n_warmup=250,
        n_draws=300,
        verbose=False,
        **options,
    )


def _quantities(draws: dict[str, np.ndarray], description: dict) -> dict:
    found = identified_quantities(draws, description, NAMES)
    effects = (name for name in draws if name.endswith("_effect"))
    return found | {f"{name}[0, y1]": draws[name][..., 0, 0] for name in effects}


def _rank_once(model: str, seed: int) -> dict[str, float]:
    X, regressor = design(model)
    rows = read_new_rows(regressor, X)
    blank = Targets(np.full((len(X), len(NAMES)), np.nan), NAMES, False)
    problem = make_problem(regressor, rows, blank)
    rng = np.random.default_rng([seed, 1])
    with numerics():
        truth = sample_prior(problem.structure, problem.data, 1, rng)
    truth = problem.unpacked(truth)
    paths = PathDraws.from_parameters(truth, problem.description)
    y = sample_readings(
        Mixture.of([paths], [1], None, 1), rows, int(rng.integers(2**31))
    )[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SkdegradeWarning)  # counted, and kept
        regressor.set_params(random_state=seed).fit(X, pd.DataFrame(y, columns=NAMES))
    true = _quantities(truth, problem.description)
    found = {"converged": regressor.diagnostics_["converged"]}
    for name, draws in _quantities(regressor.posterior_, regressor.structure_).items():
        below = (draws.ravel()[:: draws.size // N_RANKED] < true[name]).sum()
        # The jitter turns a uniform rank into a uniform number between 0 and 1.
        found[name] = (below + rng.random()) / (N_RANKED + 1)
    return found


@contextmanager
def broken_jacobian() -> Iterator[None]:
    """Count the Jacobian of the random effects' coordinates four times.

    Leaving it out would make the posterior improper, which any diagnostic shows.
    """
    place = coordinates.place_effects

    def miscounted(change: Any, *arguments: Any) -> None:
        before = change.log_jacobian
        place(change, *arguments)
        change.log_jacobian += 3 * (change.log_jacobian - before)

    def forget() -> None:
        compilation._compile.cache_clear()
        density.differentiated.cache_clear()

    with mock.patch.object(coordinates, "place_effects", miscounted):
        forget()
        try:
            yield
        finally:
            forget()


def _rank_many(model: str, seeds: np.ndarray, broken: bool) -> list[dict[str, float]]:
    with broken_jacobian() if broken else nullcontext():
        return [_rank_once(model, int(seed)) for seed in seeds]


def ranks(
    model: str, n_data_sets: int, broken: bool = False, n_jobs: int = -1
) -> pd.DataFrame:
    """Return a row per data set: whether it converged, and each quantity's rank."""
    shares = np.array_split(np.arange(n_data_sets), joblib.effective_n_jobs(n_jobs))
    found = joblib.Parallel(n_jobs)(
        joblib.delayed(_rank_many)(model, seeds, broken) for seeds in shares
    )
    return pd.DataFrame([row for share in found for row in share])


def verdict(table: pd.DataFrame) -> dict[str, Any]:
    """Test each quantity's ranks for a shift, and for a wrong spread.

    The least p-value is multiplied by the number of tests.
    """
    found = table.drop(columns="converged")
    outwards = (2 * found - 1).abs()
    tests = pd.concat([found, outwards.add_suffix(", spread")], axis=1)
    p = tests.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    return {
        "data sets": len(table),
        "unconverged": int((~table["converged"]).sum()),
        "quantities": found.shape[1],
        "in the 95% interval": (outwards < 0.95).to_numpy().mean(),
        "its error": (outwards < 0.95).mean(axis=1).sem(),
        "least uniform": p.idxmin(),
        "adjusted p": min(p.min() * len(p), 1.0),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", choices=["default", "options"])
    parser.add_argument("--n-data-sets", type=int, default=200)
    parser.add_argument("--break-jacobian", action="store_true")
    given = parser.parse_args()
    rows = [
        {"model": model}
        | verdict(ranks(model, given.n_data_sets, given.break_jacobian))
        for model in given.models
    ]
    print(markdown(pd.DataFrame(rows)))
