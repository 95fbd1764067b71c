"""One posterior, drawn by our sampler, by Stan and by nutpie."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.studies import Study
from skdegrade import BayesianGeneralPathRegressor
from skdegrade._model import NOISE_FLOOR, PublishedRate
from skdegrade._posterior import identified_quantities, summarise
from skdegrade.regression._inputs import read_new_rows, read_new_targets
from skdegrade.regression._problem import Problem, make_problem

HERE = Path(__file__).parent


class Run(NamedTuple):
    table: pd.DataFrame  # as from summary()
    seconds: float  # with warm-up, without compilation
    divergent: float
    gradients: float  # for each draw
    start_up: float = np.nan  # seconds of imports and compilation

    def row(self) -> dict[str, float]:
        ess = self.table["ess"].min()
        return {
            "ESS/s": ess / self.seconds,
            "seconds": self.seconds,
            "ESS": ess,
            "R-hat": self.table["r_hat"].max(),
            "divergent %": 100 * self.divergent,
            "gradients a draw": self.gradients,
            # At least: warm-up is shortened in proportion, which no sampler can do.
            "new process to ESS 400": self.start_up
            + self.seconds * 400 / max(ess, 400),
        }


def ours(study: Study, n_seeds: int = 3, **more) -> list[Run]:
    X, y, options = study
    regressor = partial(BayesianGeneralPathRegressor, **options | more, verbose=False)
    regressor(n_warmup=0, n_draws=4, n_chains=1).fit(X, y)  # compiles
    runs = []
    for seed in range(n_seeds):
        began = time.perf_counter()
        fitted = regressor(random_state=seed).fit(X, y)
        seconds, found = time.perf_counter() - began, fitted.diagnostics_
        counts = found["divergent_share"], found["gradients_per_draw"]
        runs.append(Run(fitted.summary(), seconds, *counts))
    return runs


def _problem(study: Study) -> Problem:
    X, y, options = study
    regressor = BayesianGeneralPathRegressor(**options)
    rows = read_new_rows(regressor, X)
    return make_problem(regressor, rows, read_new_targets(y, X, len(X)))


def _table(study: Study, problem: Problem, draws: dict) -> pd.DataFrame:
    quantities = identified_quantities(draws, problem.description, list(study[1]))
    return summarise(quantities, 0.95, mixed=True)


def peer(name: str, study: Study, *lengths: int) -> Run:
    """Two chains of "stan" or "nutpie". Its script says what `lengths` are."""
    X, y, options = study
    problem = _problem(study)
    rate, G = problem.structure.rate, X.filter(like="_bs").to_numpy()
    published = isinstance(rate, PublishedRate)
    n_basis, unit = rate.splines[0].size, pd.factorize(X["unit"])[0] + 1
    data = {
        "N": len(X),
        "J": y.shape[1],
        "I": int(unit.max()),
        "M": len(rate.splines),
        "Q": n_basis,
        "G": G,
        "y": y.to_numpy(),
        "unit": unit,
    }
    if published:
        data["convex"] = [s.soft_curvature for s in rate.splines]
        data["eta"] = options["shape_tolerance"]
    else:
        families = rate.families
        own = zip(families.generators, families.spline, strict=True)
        data |= {
            "C": len(families.spline),
            "owner": families.spline + 1,
            "generators": np.array([g[:, rate.splines[m].columns].T for g, m in own]),
            "cosines": families.cosines.swapaxes(1, 2),
            "heights": families.heights,
            "offsets": families.offsets,
            "size_offsets": rate.size_offsets,
            "mean_row": G.mean(axis=0),
            "change": problem.data.scales.change,
            "noise_floor": NOISE_FLOOR,
        }
    program = HERE / ("published.stan" if published else "default.stan")
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "data"), Path(folder, "result")
        given.write_bytes(
            pickle.dumps({k: np.asarray(v).tolist() for k, v in data.items()})
        )
        python = os.environ.get("PEER_PYTHON", sys.executable)
        command = [
            python,
            HERE / f"{name}_process.py",
            program,
            given,
            result,
            *lengths,
        ]
        began = time.perf_counter()
        subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
        found, seconds = pickle.loads(result.read_bytes())
        start_up = time.perf_counter() - began - seconds
    found = {name: np.array(values) for name, values in found.items()}
    if not found["sd_w"].size:  # a chain was still in warm-up at the time limit
        nothing = pd.DataFrame(
            {"ess": [0.0]}, columns=["estimate", "sd", "ess", "r_hat"]
        )
        return Run(nothing.astype(float), seconds, np.nan, np.nan, start_up)
    coef = found["beta"].reshape(*found["sd_w"].shape, -1)
    draws = {
        "coef": coef,
        "log_rate": np.log(coef @ G.mean(axis=0)),
        "unit_sd": found["sd_w"],
    }
    if published:
        draws |= {name: found[name] for name in ("alpha", "gamma")}
        draws["sigma"] = np.exp(found["log_sigma"]).reshape(*coef.shape[:2], 1)
    else:
        draws |= {name: np.exp(found[f"log_{name}"]) for name in ("alpha", "gamma")}
        draws["sigma"] = np.exp(found["log_noise"]) + NOISE_FLOOR * data["change"]
    if problem.structure.units.correlation:
        draws["correlation"] = found["Omega"]
    counts = found["divergent__"].mean(), found["n_leapfrog__"].mean()
    return Run(_table(study, problem, draws), seconds, *counts, start_up)


def disagreement(one: pd.DataFrame, other: pd.DataFrame) -> dict[str, float]:
    """The largest gap between medians in Monte Carlo errors, and the ratios of SDs."""
    # The standard error of a median is 1.25 times that of a mean, for a normal.
    error = 1.25 * np.sqrt(
        one["sd"] ** 2 / one["ess"] + other["sd"] ** 2 / other["ess"]
    )
    ratios = one["sd"] / other["sd"]
    return {
        "largest gap of medians, in errors": ((one - other)["estimate"] / error)
        .abs()
        .max(),
        "least SD ratio": ratios.min(),
        "median SD ratio": ratios.median(),
        "largest SD ratio": ratios.max(),
    }
