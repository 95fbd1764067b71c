"""Structured correlations on simulated data: their error, and their cost."""

import time
import warnings

import numpy as np
import pandas as pd

from benchmarks.tables import print_parts
from skdegrade import BayesianGeneralPathRegressor
from skdegrade._fitting import count_coordinates
from skdegrade._fitting.coordinates import Potential
from skdegrade._fitting.tuning import untuned
from skdegrade._sampling import Density, numerics
from skdegrade.exceptions import SkdegradeWarning
from skdegrade.regression._inputs import read_new_rows, read_new_targets
from skdegrade.regression._problem import make_problem

N_UNITS, N_READINGS = 15, 8


def simulate(count: int, seed: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Straight lines with one factor. Loadings are 0.4 to 0.9, one in five negative."""
    rng = np.random.default_rng(seed)
    loadings = rng.uniform(0.4, 0.9, count) * rng.choice([1, -1], count, p=[0.8, 0.2])
    truth = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    slopes = np.exp(0.2 * rng.multivariate_normal(np.zeros(count), truth, N_UNITS))
    unit, step = np.divmod(np.arange(N_UNITS * N_READINGS), N_READINGS)
    age = step + 1
    y = rng.normal(slopes[unit] * age[:, None], 0.2)
    return pd.DataFrame({"unit": unit, "time": age}), y, truth


def error(n_data_sets: int = 30) -> pd.DataFrame:
    """The RMSE of the 45 posterior mean correlations of 10 characteristics, by NUTS."""
    pairs, rows = np.triu_indices(10, 1), []
    for seed in range(n_data_sets):
        X, y, truth = simulate(10, seed)
        for name in ("full", "factor"):
            model = BayesianGeneralPathRegressor(
                path="linear", correlation=name, n_chains=2, n_draws=350, random_state=0
            ).fit(X, y)
            draws = np.concatenate(model.posterior_["correlation"])[:, *pairs]
            low, high = np.quantile(draws, [0.025, 0.975], axis=0)
            rows.append(
                {
                    "correlation": name,
                    "RMSE": np.sqrt(np.mean((draws.mean(axis=0) - truth[pairs]) ** 2)),
                    "coverage": np.mean((low < truth[pairs]) & (truth[pairs] < high)),
                    "R-hat": model.diagnostics_["r_hat"],
                    "divergent": model.diagnostics_["divergent_share"],
                    "gradients": model.diagnostics_["gradients_per_draw"],
                }
            )
    found = pd.DataFrame(rows).groupby("correlation")
    own, full = (found.get_group(n)["RMSE"].to_numpy() for n in ("factor", "full"))
    ratio = own.mean() / full.mean()
    spread = np.std(own - ratio * full, ddof=1) / np.sqrt(n_data_sets) / full.mean()
    print(f"factor over full: {ratio:.3f}, standard error {spread:.3f}\n")
    errors = found[["RMSE", "coverage"]].sem().add_suffix(" error")
    return found.mean().join(errors).reset_index()


def cost() -> pd.DataFrame:
    """CPU time for the density's gradient. Turn off any disk cache of JAX's first."""
    rows, sizes = [], {"full": (2, 5, 20), "exchangeable": (5, 50), "factor": (5, 50)}
    for name, count in [(kind, n) for kind in sizes for n in sizes[kind]]:
        X, y, _ = simulate(count, 0)
        model = BayesianGeneralPathRegressor(path="linear", correlation=name)
        given = read_new_rows(model, X), read_new_targets(y, X, len(X))
        structure, data, *_ = make_problem(model, *given)
        size = count_coordinates(structure, data)
        positions = np.random.default_rng(0).normal(0, 0.1, (2000, size))
        with numerics():
            start = time.process_time()
            inputs = data, untuned(structure, data)
            density = Density(Potential(structure), inputs, size)
            density.value_and_grad(positions[0])
            ready = time.process_time()
            density.values_and_grads(positions)
            each = (time.process_time() - ready) / len(positions)
        rows.append([name, count, ready - start, 1e6 * each])
    columns = ["correlation", "characteristics", "trace and compile, s", "gradient, µs"]
    return pd.DataFrame(rows, columns=columns)


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkdegradeWarning)
    print_parts(__doc__, {"error": lambda _: error(), "cost": lambda _: cost()})
