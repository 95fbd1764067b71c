"""Simulate a planned test, and fit the model to the result."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.parallel import Parallel, delayed

from skdegrade._draws import PathDraws, Rows
from skdegrade._posterior import Mixture, sample_readings
from skdegrade._tables import Seed, Table, as_generator
from skdegrade.exceptions import listening, note
from skdegrade.failure import FailureTimeEstimator
from skdegrade.planning._target import Target
from skdegrade.planning._values import Values
from skdegrade.regression import seed_of


@listening()
def simulate_test(
    life: FailureTimeEstimator,
    X: Table,
    *,
    history: Table | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Return simulated readings y for the test X, from one draw of the parameters."""
    values, rng = Values.of(life), as_generator(random_state)
    one = values.take(rng.integers(values.draws.n_draws, size=1))
    (y,) = _readings(one, values.rows(X, history), seed_of(rng))
    index = X.index if isinstance(X, pd.DataFrame) else None
    return pd.DataFrame(y, index, values.parts.regressor.characteristics_)


def _readings(values: Values, rows: Rows, seed: int) -> np.ndarray:
    is_noisy = [choice.noise is not None for choice in values.draws.form.scatter]
    exact = values.source | {"sigma": values.source["sigma"] * is_noisy}
    draws = PathDraws.from_parameters(exact, values.about)
    y = sample_readings(Mixture.of([draws], [1], None, draws.n_draws), rows, seed)
    is_start = np.outer(~rows.exposure.any(axis=1), values.about["exact_start"])
    return np.where(is_start, draws["initial"][:, None], y)


def refit(
    life: FailureTimeEstimator,
    target: Target,
    X: Table,
    history: Table | None,
    level: float,
    count: int,
    n_jobs: int | None,
    random_state: Seed,
) -> pd.DataFrame:
    """Return each simulated test's true life, and its estimate, interval and bound."""
    values, rng = target.values, as_generator(random_state)
    draws = np.resize(rng.permutation(values.draws.n_draws), count)
    ys = _readings(values.take(draws), values.rows(X, history), seed_of(rng))
    step, regressor = values.transformer(X, history), values.parts.regressor

    def fresh() -> FailureTimeEstimator:
        model = clone(regressor).set_params(verbose=False, random_state=seed_of(rng))
        if step is not None:
            model = make_pipeline(clone(step).set_params(covariates=covariates), model)
        given = {"environment": life.environment_, "random_state": seed_of(rng)}
        return clone(life._twin(estimator=model, **given))

    covariates = step and step.covariates_
    index = X.index if isinstance(X, pd.DataFrame) else None
    tables = (pd.DataFrame(y, index, regressor.characteristics_) for y in ys)
    jobs = (delayed(_fit)(fresh(), X, y, target.p, level) for y in tables)
    fits = pd.DataFrame(Parallel(n_jobs)(jobs))
    fits["truth"] = np.exp(target.log_lives[draws])
    if n_lost := np.sum(~fits["estimate"].between(0, np.inf, "neither")):
        raise ValueError(
            f"This plan cannot be relied on to fix the life: {n_lost} of {count} "
            "simulated tests put it at 0, at infinity or past the horizon. Test more "
            "units, harder or longer."
        )
    if (share := 1 - fits["converged"].mean()) > 0.1:
        message = (
            f"{share:.0%} of the refits did not converge, and are counted as they came "
            "out. Give the regressor inference='nuts', or more draws."
        )
        note("refits_not_converged", None, message, "ConvergenceWarning")
    return fits


def _fit(
    life: FailureTimeEstimator, X: Table, y: pd.DataFrame, p: float, level: float
) -> dict[str, float]:
    with listening(quiet=True) as heard:
        found = dict(life.fit(X, y).life_quantile(p, level=level).iloc[0])
        bound = life.life_quantile(p, level=level, side="lower")["lower"].iloc[0]
    converged = all(own.category != "ConvergenceWarning" for own in heard)
    return found | {"bound": bound, "converged": converged}
