"""Time `failure_cdf` against Algorithm 1 vectorised in NumPy, on simulated data.

    python benchmarks/failure_cdf.py

The study has 36 units at one site, 3 covariates and 3 characteristics. Both methods
give the estimate and the band on days 1 to 365, under weather from one SeasonalVAR.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline, make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    SeasonalVAR,
)
from skdegrade._model import AMPLITUDE
from skdegrade.exposure import Basis
from skdegrade.regression import draws_of

DAYS = np.arange(1, 366)
THRESHOLDS = np.array([-0.2, -0.33, -0.26])
STARTS = np.repeat(np.arange(12) * 30, 3)
N_DRAWS, N_REPLICATES, N_LEVELS = 1024, 32, 2048


def simulate_study() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return X, y and three years of a site's weather."""
    rng = np.random.default_rng(0)
    days = np.arange(1, 3 * 365 + 1)
    season = np.sin(2 * np.pi * (days[:, None] - [80, 110, 260]) / 365)
    departures = lfilter([0.8], [1, -0.6], rng.standard_normal((len(days), 3)), axis=0)
    weather = [25, 15, 60] + season * [12, 10, 10] + departures * [5, 3, 10]
    uv, celsius, humidity = weather.T
    rate = 0.002 + 1e-5 * uv**2 + 1e-3 * np.exp(celsius / 15)
    rate += 4e-6 * (humidity - 60) ** 2
    exposure = np.append(0, rate.cumsum())

    units = np.repeat(np.arange(len(STARTS)), 25)
    times = STARTS[units] + np.tile(np.arange(1, 26) * 12, len(STARTS))
    tau = (exposure[times] - exposure[STARTS[units]])[:, None]
    effects = rng.multivariate_normal([0, 0, 0], 0.005 * (1 + np.eye(3)), len(STARTS))
    heights = 1 / (1 + tau ** (-1 / np.array([1.0, 1.1, 0.9])))
    y = -np.array([0.3, 0.5, 0.38]) * np.exp(effects[units]) * heights
    y += rng.normal(0, 0.01, y.shape)
    return (
        pd.DataFrame({"unit": units, "time": times, "start": STARTS[units]}),
        pd.DataFrame(y, columns=["y1", "y2", "y3"]),
        pd.DataFrame(
            {"time": days, "uv": uv, "celsius": celsius, "humidity": humidity}
        ),
    )


def algorithm_1(
    model: Pipeline, process: SeasonalVAR, n_units: int, seed: int
) -> np.ndarray:
    """For each draw, give `n_units` units their own weather and follow their paths.

    The effects are looked up in a table, which is quicker than evaluating splines.
    """
    rng = np.random.default_rng(seed)
    draws, basis = draws_of(model[-1]).members[0].thin(N_DRAWS), Basis.of(model[0])
    low, high = process.range_
    rates = basis.rates(np.linspace(low, high, N_LEVELS))
    owners = np.array([name.rpartition("_bs")[0] for name in basis.names])
    by_covariate = np.array([rates * (owners == name) for name in basis.covariates])

    def cdf(s: int, x: np.ndarray) -> np.ndarray:
        levels = ((x - low) * ((N_LEVELS - 1) / (high - low)) + 0.5).astype(np.intp)
        tables = by_covariate @ draws["coef"][s].T
        daily = sum(table.take(levels[..., m], 0) for m, table in enumerate(tables))
        factor = draws["unit_factor"][s, :, AMPLITUDE]
        w = rng.standard_normal((n_units, 1, len(factor))) @ factor
        heights = 1 / (1 + daily.cumsum(axis=1) ** (-1 / draws["gamma"][s]))
        past = -draws["alpha"][s] * np.exp(w) * heights <= THRESHOLDS
        return (past[..., 0] | past[..., 1] | past[..., 2]).mean(axis=0)

    def curves(sources: list[SeasonalVAR]) -> list[np.ndarray]:
        found = []
        for group, source in enumerate(sources):
            members = range(group, draws.n_draws, len(sources))
            # The weather of many draws in one call, so that no time goes to Python.
            starts = rng.choice(STARTS, len(members) * n_units)
            x = source.sample(len(DAYS), start=starts, random_state=rng)
            found += map(cdf, members, np.split(x, len(members)))
        return found

    estimate = np.median(curves([process] * N_REPLICATES), axis=0)
    varied = curves(process.bootstrap(N_REPLICATES, random_state=rng))
    return np.column_stack([estimate, *np.quantile(varied, [0.025, 0.975], axis=0)])


def measure(
    run: Callable[[int], np.ndarray], n_seeds: int, reference: np.ndarray
) -> dict[str, float]:
    """Return the median time, the errors against `reference`, and the widening."""
    seconds, results = [], []
    for seed in range(n_seeds):
        began = time.perf_counter()
        results.append(run(seed))
        seconds.append(time.perf_counter() - began)
    curves = np.array(results)
    worst = np.sqrt(((curves - reference) ** 2).mean(axis=0)).max(axis=0)
    width = (curves[..., 2] - curves[..., 1]).mean()
    return {
        "seconds": float(np.median(seconds)),
        "error": worst[0],
        "band_error": worst[1:].max(),
        "widening": width / (reference[:, 2] - reference[:, 1]).mean() - 1,
    }


def main(n_seeds: int = 10, n_baseline_seeds: int = 3, inference: str = "nuts") -> None:
    """Print the comparison as a Markdown table."""
    X, y, history = simulate_study()
    shapes = {"uv": "increasing", "celsius": "increasing", "humidity": "convex"}
    model = make_pipeline(
        CumulativeBSplineExposure(history, start="start", extrapolation="constant"),
        BayesianGeneralPathRegressor(
            shapes=shapes, inference=inference, random_state=0
        ),
    ).fit(X, y)
    process = SeasonalVAR(365).fit(history)

    def ours(seed: int, **settings: int) -> np.ndarray:
        life = FailureTimeEstimator(
            FrozenEstimator(model),
            THRESHOLDS,
            environment=process,
            random_state=seed,
            **settings,
        )
        return life.fit(X).failure_cdf(DAYS).to_numpy()

    # Every draw, and four times the units and paths, averaged over other seeds.
    reference = np.mean([ours(1000 + i, n_simulations=2048) for i in range(3)], axis=0)
    tracemalloc.start()
    ours(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    own = measure(ours, n_seeds, reference)

    def show(name: str, row: dict[str, float]) -> None:
        print(
            f"| {name} | {row['seconds']:.2f} | {row['seconds'] / own['seconds']:.1f} "
            f"| {row['error']:.4f} | {row['band_error']:.4f} "
            f"| {row['widening']:+.1%} |",
            flush=True,
        )

    print(
        "| Method | Seconds | Times `failure_cdf` | Error of the estimate "
        "| Error of the band's ends | Widening of the band |"
    )
    print("| --- |" + " ---: |" * 5)
    show("`failure_cdf`", own)
    for n_units in (64, 128, 256, 512):
        baseline = partial(algorithm_1, model, process, n_units)
        row = measure(baseline, n_baseline_seeds, reference)
        show(f"Algorithm 1, {n_units} units a draw", row)
        if row["error"] <= own["error"]:
            break
    print(
        f"\nAn error is the root mean square over {n_seeds} seeds ({n_baseline_seeds} "
        "for Algorithm 1) on the worst day. Algorithm 1 is given more units until its "
        "estimate is as accurate as that of `failure_cdf`, up to 512. "
        f"`failure_cdf` allocated {peak / 1e6:.0f} MB at its "
        f"peak. F(365) is {reference[-1, 0]:.2f}, and the band is at most "
        f"{np.ptp(reference, axis=1).max():.2f} wide."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-seeds", type=int, default=10)
    parser.add_argument("--n-baseline-seeds", type=int, default=3)
    parser.add_argument("--inference", choices=["nuts", "laplace"], default="nuts")
    main(**vars(parser.parse_args()))
