"""A model from stated numbers, with no data."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skdegrade._draws import Draws
from skdegrade._model import SIGNED
from skdegrade._posterior import identified_quantities
from skdegrade._sampling import numerics
from skdegrade._tables import Table, check_keys, listing, to_numbers
from skdegrade.exceptions import listening
from skdegrade.exposure import parse_features
from skdegrade.failure import FailureTimeEstimator, read_thresholds
from skdegrade.planning._values import Values
from skdegrade.regression import (
    BayesianGeneralPathRegressor,
    Problem,
    as_table,
    by_characteristic,
    independent_clone,
    read_new_rows,
    split_model,
)


@listening()
def assume(
    life: FailureTimeEstimator,
    X: Table,
    values: Mapping[str, float] | pd.Series,
    *,
    at: Mapping[str, float] | None = None,
) -> FailureTimeEstimator:
    """Return a copy of an unfitted `life` that answers as if `values` were the truth.

    Parameters
    ----------
    life : FailureTimeEstimator
        Around a BayesianGeneralPathRegressor, with stress laws or no covariate.
    X : table
        A draft of the test, with two levels or more of each stress.
    values : dict or Series
        A number for each row of ``summary()``, such as "law[strength, celsius]". With
        one characteristic, "law[celsius]" and "sigma" will do. A linear or power path
        also needs "alpha", its change at tau = 1. Correlations default to 0.
    at : dict, optional
        The time and stresses at which tau is exp("log_rate"), which then defaults to
        0. Without it, that is at the mean row of X.

    Examples
    --------
    Wear of 2 in 1,000 hours, whose log has an SD of 0.2 between units:

    >>> import pandas as pd
    >>> from skdegrade import BayesianGeneralPathRegressor, FailureTimeEstimator
    >>> X = pd.DataFrame({"unit": [1, 1, 2, 2], "time": [500, 1000] * 2})
    >>> life = FailureTimeEstimator(BayesianGeneralPathRegressor(path="linear"), 10)
    >>> values = {"alpha": 2, "unit_sd": 0.2, "sigma": 0.1}
    >>> life = assume(life, X, values, at={"time": 1000})
    >>> life.life_quantile(0.5)["estimate"].round(-2).tolist()
    [5000.0]
    """
    model = independent_clone(life.estimator)
    regressor = model[-1] if isinstance(model, Pipeline) else model
    if not isinstance(regressor, BayesianGeneralPathRegressor):
        raise TypeError(
            "Stated numbers need one unfitted model: a BayesianGeneralPathRegressor, "
            f"alone or at the end of a pipeline, not {type(regressor).__name__}."
        )
    given = {str(name): to_numbers(x, name=str(name))[0] for name, x in values.items()}
    names = _characteristics(given, life.thresholds)
    inputs = X if regressor is model else model[:-1].fit_transform(X)
    sketch = _sketch(life, regressor, inputs, given, names)
    problem, frame, _ = regressor._problem(inputs, sketch, None)
    about = problem.description | {"units": [], "batches": []}
    layout = parse_features(about["exposure_names"])
    if layout.curved or about["factors"] or len(layout.plain) + bool(layout.laws) > 1:
        raise ValueError(
            "Numbers can be stated for a rate that follows laws or age alone. For "
            "splines, factors or several exposures, plan from a fitted pilot."
        )
    # A summary's coef repeats its log_rate, and cannot stand in for it.
    has_default = at and not any(label.startswith("coef") for label in given)
    optional = [
        "correlation",
        "loading",
        "coef",
        *(["log_rate"] if has_default else []),
    ]
    draws = _draws(problem, names, given, optional)
    del about["logbook"]
    about |= {"columns": list(frame.columns), "seed": 0}
    regressor.__dict__.update(
        posterior_=draws,
        structure_=about,
        sample_stats_={},
        diagnostics_={},
        characteristics_=names,
        exposure_names_=about["exposure_names"],
        units_=[],
        batches_=[],
        n_features_in_=frame.shape[1],
        feature_names_in_=np.array(frame.columns, dtype=object),
    )
    stated = Values(split_model(model), {name: x[0] for name, x in draws.items()})
    row = about["mean_row"][None]
    if at:
        ids = stated.parts.exposure or regressor
        needed = [ids.time, *vars(ids).get("covariates_", [])]
        if absent := [name for name in needed if name not in at]:
            raise ValueError(f"at must also give {listing(absent)}, got {at!r}.")
        own = {ids.unit: 0, ids.batch: 0} | dict(at)
        row = stated.rows(pd.DataFrame([{n: x for n, x in own.items() if n}])).exposure
    if not row.any():
        raise ValueError(f"at must have some exposure, but {at!r} has none.")
    faster = np.exp(draws["log_rate"]) / stated.draws.exposure(row)
    for name in {"coef", "law_coef"} & {*draws}:
        draws[name] = (draws[name].T * faster.T).T
    draws["log_rate"] = np.log(faster * stated.draws.exposure(about["mean_row"][None]))
    known = life._twin(estimator=FrozenEstimator(model)).fit(X)
    return known._twin(estimator=life.estimator, estimator_=model)


def _characteristics(given: dict[str, float], thresholds: object) -> list[Hashable]:
    """Take the names from the thresholds, and from the labels of the noises."""
    names = list(thresholds.keys()) if hasattr(thresholds, "keys") else []
    for label in given:
        kind, _, name = label.removesuffix("]").partition("[")
        is_own = kind in ("alpha", "log_rate", "sigma")
        if is_own and name and name not in map(str, names):
            names.append(name)
    return names or ["y"]


def _sketch(
    life: FailureTimeEstimator,
    regressor: BayesianGeneralPathRegressor,
    inputs: Table,
    given: dict[str, float],
    names: list[Hashable],
) -> np.ndarray | pd.DataFrame:
    """Return readings that run from the start to the threshold, to set the scales."""
    rows = read_new_rows(regressor._ids, as_table(regressor._ids, inputs))
    age = rows.exposure.sum(axis=1) if rows.age is None else rows.age
    limits, sketch = read_thresholds(life.thresholds, names), {}
    initials: list = by_characteristic(regressor.initial, names, "initial", 0.0)
    directions = by_characteristic(regressor.direction, names, "direction", "auto")
    relatives = by_characteristic(life.relative, names, "relative", False)
    for name, start, way, is_relative in zip(
        names, initials, directions, relatives, strict=True
    ):
        if isinstance(start, str):
            start = given.get(f"initial[{name}]", given.get("initial"))
        if start is None:
            raise ValueError(f"values lacks 'initial[{name}]', the starting value.")
        ends = np.ravel(limits.get(name, [])) * (start if is_relative else 1)
        if len(ends) != 1 and way == "auto":
            raise ValueError(
                f"No single threshold says which way {name!r} moves. Give the "
                "regressor a direction."
            )
        guess = (abs(start) or 1) * (0.1 if way == "increasing" else -0.1)
        change = ends[0] - start if len(ends) == 1 else guess
        sketch[name] = start + change * age / (age.max() or 1)
    table = pd.DataFrame(sketch, getattr(inputs, "index", None))
    return table.iloc[:, 0] if len(names) == 1 else table


def _draws(
    problem: Problem,
    names: list[Hashable],
    given: dict[str, float],
    optional: list[str],
) -> Draws:
    """Return a posterior of one draw that holds the stated numbers."""
    with numerics():
        coordinates = problem.population().coordinates
        typical = coordinates(np.zeros((1, coordinates.size)))[0]
    typical.pop("shared_effect", None)
    draws = {n: np.array(x, float)[None] for n, x in problem.unpacked(typical).items()}
    # These are views, so that the summary's labels say where each number goes.
    places = identified_quantities(draws, problem.description, names)
    for j, amplitude in enumerate(problem.structure.amplitudes):
        if amplitude == "confounded":
            places[f"alpha[{names[j]}]"] = draws["alpha"][..., j]
    if len(names) == 1:
        own = f"[{names[0]}"
        short = {n.replace(f"{own}]", "").replace(f"{own}, ", "["): n for n in places}
        check_keys(set(given) - set(places), short, name="values")
        given = {short.get(label, label): x for label, x in given.items()}
    check_keys(given, places, name="values")
    if absent := [
        n for n in places if n not in given and n.split("[")[0] not in optional
    ]:
        raise ValueError(
            f"values lacks {listing(absent)}. It needs every row of summary(), and "
            "for a linear or power path also alpha, the change at tau = 1."
        )
    for label, place in places.items():
        is_signed = label.partition("[")[0] in (*SIGNED, "correlation", "loading")
        place[:] = given.get(label, 0.0 if is_signed else 1.0)
        if place <= 0 and not is_signed:
            raise ValueError(f"{label} must be above 0, got {given[label]:g}.")
    _complete(draws, problem)
    return draws


def _complete(draws: Draws, problem: Problem) -> None:
    """Work out what follows from the stated numbers."""
    if (matrix := draws.get("correlation")) is not None:
        if "loadings" in draws:
            matrix = draws["loadings"] @ draws["loadings"].mT
        elif "common_correlation" in draws:
            matrix = np.full_like(matrix, draws["common_correlation"].item())
        upper = np.triu(matrix, 1)
        draws["correlation"] = upper + upper.mT + np.eye(upper.shape[-1])
        if np.linalg.eigvalsh(draws["correlation"]).min() <= 0:
            raise ValueError(
                "The stated correlations are impossible: their matrix must be positive "
                "definite. Bring them closer to 0."
            )
    if problem.structure.common_sigma:
        draws["sigma"][:] = draws["sigma"][..., :1]
    anchor = np.nan_to_num(problem.data.scales.anchor, posinf=0)
    reach = abs(problem.structure.responses.forward(draws["initial"]) - anchor)
    is_tied = np.equal(problem.structure.amplitudes, "initial")
    draws["alpha"] = np.where(is_tied, reach, draws["alpha"])
