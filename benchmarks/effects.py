"""Do the bands of `effect_curves` hold for effects of many kinds?

    python -m benchmarks.effects fresh --n-data-sets 120

Each simulated data set has two covariates and two characteristics, and so four true
effects, each of a kind drawn at random from a family.
"""

import argparse
import warnings
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy import special
from sklearn.pipeline import Pipeline

from benchmarks.accuracy import pipeline
from benchmarks.tables import markdown
from skdegrade import CumulativeBSplineExposure
from skdegrade.exceptions import SkdegradeWarning
from skdegrade.inspection import effect_curves

COVARIATES, CHARACTERISTICS = ["x1", "x2"], ["y1", "y2"]
N_DAYS, N_READINGS = 200, 12
SHORT = {"n_chains": 2, "n_warmup": 250, "n_draws": 500}
LOW, HIGH = 5, 45  # about the range of both covariates
# Of a place u in that range, and of a number r between 0 and 1 that varies the kind.
TUNED: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "straight": lambda u, r: u,
    "threshold": lambda u, r: special.expit((u - 0.3 - 0.4 * r) / 0.04),
    "saturating": lambda u, r: 1 - np.exp(-(3 + 4 * r) * u),
    "steep": lambda u, r: 2 * np.exp((3 + 4 * r) * (u - 1)),
    "weak": lambda u, r: (0.03 + 0.07 * r) * u,
    "idle": lambda u, r: 0 * u,
}
# Tune nothing on these: the README's figure rests on that.
FRESH: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "hinge": lambda u, r: np.maximum(u - 0.2 - 0.5 * r, 0) / (0.8 - 0.5 * r),
    "ramp between two levels": lambda u, r: np.clip((u - 0.15 - 0.5 * r) / 0.25, 0, 1),
    "root": lambda u, r: u ** (0.3 + 0.4 * r),
    "Arrhenius": lambda u, r: 2 * np.exp((0.5 + r) * (36.5 - 11605 / (278 + 40 * u))),
    "weak and curved": lambda u, r: (0.03 + 0.07 * r) * u**2,
    "idle": lambda u, r: 0 * u,
}
KINDS, FAMILIES = TUNED | FRESH, {"tuned": list(TUNED), "fresh": list(FRESH)}


class Design(NamedTuple):
    n_units: int
    starts: str  # together, as in the paper, or staggered over a year
    shapes: str


DESIGNS = [
    Design(*choice)
    for choice in product((10, 20), ("together", "staggered"), ("increasing", "none"))
]


class Effect(NamedTuple):
    kind: str
    variant: float
    size: float = 1.0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.size * KINDS[self.kind]((x - LOW) / (HIGH - LOW), self.variant)


def _weather(design: Design, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Two seasonal covariates, (unit, day), some months apart."""
    n_starts = design.n_units if design.starts == "staggered" else 1
    days = rng.uniform(0, 365, (n_starts, 1)) + np.arange(N_DAYS)
    lags = 0, rng.uniform(0.25, 0.75) * np.pi
    noise = rng.normal(0, 3, (2, design.n_units, N_DAYS))
    return {
        name: np.clip(25 + 14 * np.sin(2 * np.pi * days / 365 + lag) + own, LOW, HIGH)
        for name, lag, own in zip(COVARIATES, lags, noise, strict=True)
    }


def fit(family: str, seed: int) -> tuple[Pipeline, dict[tuple[str, str], Effect]]:
    """Simulate log-logistic paths and fit them. Return the model and true effects."""
    rng, design = np.random.default_rng(seed), DESIGNS[seed % len(DESIGNS)]
    weather = _weather(design, rng)
    unit, day = np.indices((design.n_units, N_DAYS))
    history = pd.DataFrame({"unit": unit.ravel(), "time": day.ravel() + 1.0})
    read = np.isin(day, np.linspace(7, N_DAYS - 1, N_READINGS).round())
    truth, y = {}, {}
    for name in CHARACTERISTICS:
        own = {
            x: Effect(rng.choice(FAMILIES[family]), rng.random()) for x in COVARIATES
        }
        rate = rng.uniform(0.05, 0.5) + sum(own[x](weather[x]) for x in COVARIATES)
        # The test ends between half and nine tenths of the way to the asymptote.
        size = 9 ** rng.random() / rate.sum(axis=1).mean()
        truth |= {(x, name): own[x]._replace(size=size) for x in COVARIATES}
        power = (size * rate.cumsum(axis=1)) ** (1 / rng.uniform(0.8, 1.25))
        path = rng.lognormal(0, 0.1, (design.n_units, 1)) * power / (1 + power)
        y[name] = rng.normal(path[read], rng.uniform(0.01, 0.03))
    exposure = CumulativeBSplineExposure(
        history.assign(**{name: x.ravel() for name, x in weather.items()})
    )
    model = pipeline(
        exposure, shapes=design.shapes, random_state=seed, verbose=False, **SHORT
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SkdegradeWarning)  # counted, and kept
        X = history[read.ravel()]
        return model.fit(X, pd.DataFrame(y, X.index)), truth


def judge(family: str, seed: int) -> list[dict[str, object]]:
    """Return the share of each band that holds the truth, over the recorded range."""
    model, truth = fit(family, seed)
    about = {"seed": seed, "converged": model[-1].diagnostics_["converged"]}
    about |= DESIGNS[seed % len(DESIGNS)]._asdict()
    rows = []
    for covariate in COVARIATES:
        values = np.linspace(*model[0].quantiles_[covariate][[0, -1]], 21)
        curves = effect_curves(model, covariate, values=values)
        for name, curve in curves.groupby("characteristic"):
            effect = truth[covariate, name]
            true = effect(curve["value"]) - effect(curve["reference"])
            covered = true.between(curve["lower"], curve["upper"]).mean()
            rows.append(about | {"kind": effect.kind, "covered": covered})
    return rows


def coverage(rows: pd.DataFrame) -> pd.DataFrame:
    """By kind, by design and in all. An error is between data sets."""

    def of(some: pd.DataFrame) -> dict[str, float]:
        misses = (some["covered"] - some["covered"].mean()).groupby(some["seed"]).sum()
        return {
            "curves": len(some),
            "unconverged": (~some["converged"]).sum(),
            "coverage": some["covered"].mean(),
            "its error": np.linalg.norm(misses) / len(some),
        }

    groups = [
        {"of": f"{key}: {value}"} | of(some)
        for key in ("kind", *Design._fields)
        for value, some in rows.groupby(key)
    ]
    return pd.DataFrame([*groups, {"of": "all"} | of(rows)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("--n-data-sets", type=int, default=120)
    given = parser.parse_args()
    found = joblib.Parallel(-1)(
        joblib.delayed(judge)(given.family, seed) for seed in range(given.n_data_sets)
    )
    print(markdown(coverage(pd.DataFrame([row for own in found for row in own]))))
