"""Hard failures: simulated fleets with a known truth, and the patients' CD4 counts."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.frozen import FrozenEstimator

from benchmarks.real_data import read
from benchmarks.tables import print_parts
from skdegrade import BayesianGeneralPathRegressor, FailureTimeEstimator
from skdegrade.exceptions import SkdegradeWarning

LINE = {"path": "linear", "inference": "laplace", "n_draws": 250, "random_state": 0}
# Wear grows by SLOPE a month, and the hazard is BASELINE * exp(ASSOCIATION * wear).
ASSOCIATION, BASELINE, SLOPE, SPREAD, NOISE = 1.0, 2e-3, 0.1, 0.5, 0.7
END, AGE, AHEAD = 48.0, 20.0, 12.0  # of the test; of the fleet; to the count


def lives(n_units: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    slope = SLOPE * rng.lognormal(0, SPREAD, n_units)
    growth = ASSOCIATION * slope
    return slope, np.log1p(rng.exponential(size=n_units) * growth / BASELINE) / growth


def readings(slope: np.ndarray, ends: np.ndarray, rng: np.random.Generator) -> tuple:
    rows = [(u, t) for u, end in enumerate(ends) for t in np.arange(0, end + 1e-9, 10)]
    X = pd.DataFrame(rows, columns=["unit", "time"])
    noise = rng.normal(0, NOISE, len(X)) * (X["time"] > 0)
    return X, (slope[X["unit"]] * X["time"] + noise).rename("wear")


def one_test(seed: int, with_large_fleet: bool) -> list[dict]:
    """Fit 60 units, and count the failures in fleets of working ones."""
    rng = np.random.default_rng(seed)
    slope, life = lives(60, rng)
    X, y = readings(slope, np.minimum(life, END), rng)
    events = {"unit": range(60), "time": np.minimum(life, END), "failed": life < END}
    joint = FailureTimeEstimator(
        BayesianGeneralPathRegressor(**LINE), n_simulations=128, random_state=0
    ).fit(X, y, events=pd.DataFrame(events))
    alone = BayesianGeneralPathRegressor(**LINE).fit(X, y)
    rows = []

    def record(name: str, table: pd.Series, truth: float | np.ndarray) -> None:
        covered = np.mean((table["lower"] <= truth) & (truth <= table["upper"]))
        bias = table["estimate"] / np.mean(truth) - 1
        width = table["upper"] - table["lower"]
        rows.append({"of": name, "coverage": covered, "bias": bias, "width": width})

    for name, model in [("", joint.estimator_), (", events ignored", alone)]:
        table = model.summary()
        record(f"spread of slopes{name}", table.loc["unit_sd[wear]"], SPREAD)
        slopes = model.posterior_["coef"][..., 0] * model.posterior_["alpha"]
        ends = np.quantile(slopes, [0.5, 0.025, 0.975])
        record(f"slope{name}", pd.Series(ends, ["estimate", "lower", "upper"]), SLOPE)
    table = joint.estimator_.summary()
    record("association", table.loc["association[wear]"], ASSOCIATION)
    slope, life = lives(200_000, rng)
    finer = FailureTimeEstimator(FrozenEstimator(joint.estimator_), random_state=seed)
    record("B10 life", finer.fit(X).life_quantile(0.1).iloc[0], np.quantile(life, 0.1))

    slope, life = slope[life > AGE], life[life > AGE]
    X, y = readings(slope[:20], np.full(20, AGE), rng)
    table = joint.failure_counts(X.assign(unit=X["unit"] + 100), y, within=AHEAD)
    record("count of 20, read", table.iloc[0], (life[:20] <= AGE + AHEAD).sum())
    for size in (20, 2000)[: 1 + with_large_fleet]:
        X = pd.DataFrame({"unit": 100 + np.arange(size), "time": AGE})
        counts = rng.binomial(size, np.mean(life <= AGE + AHEAD), 1000)
        table = joint.failure_counts(X, within=AHEAD)
        record(f"count of {size}, by age", table.iloc[0], counts)
    return rows


def coverage(_: Path, n_tests: int = 100, n_large: int = 30) -> pd.DataFrame:
    rows = [row for seed in range(n_tests) for row in one_test(seed, seed < n_large)]
    by_quantity = pd.DataFrame(rows).groupby("of", sort=False)
    summary = by_quantity.agg({"coverage": "mean", "bias": "median", "width": "mean"})
    return summary.assign(tests=by_quantity.size()).reset_index()


def patients(folder: Path) -> pd.DataFrame:
    """R's JM gives an association of -0.300, with a standard error of 0.039."""
    table, events = read(folder, "aids_cd4"), read(folder, "aids_cd4_events")
    began = time.process_time()
    model = BayesianGeneralPathRegressor(**LINE, initial="per_unit")
    life = FailureTimeEstimator(model, random_state=0)
    life.fit(table[["unit", "time"]], table["sqrt_cd4"], events=events)
    print(f"{time.process_time() - began:.0f} CPU s", life.estimator_.diagnostics_)
    died, months = events["failed"] == 1, [3, 6, 12, 18]
    seen = stats.CensoredData(events["time"][died], right=events["time"][~died])
    found = life.failure_cdf(months)
    found["Kaplan-Meier"] = stats.ecdf(seen).cdf.evaluate(months)
    association = life.estimator_.summary().loc[["association[sqrt_cd4]"]]
    return pd.concat([association, found]).reset_index()


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkdegradeWarning)
    print_parts(__doc__, {part.__name__: part for part in [coverage, patients]})
