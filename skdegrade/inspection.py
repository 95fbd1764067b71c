"""What a fitted model says drives the damage, as tidy tables."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator

from skdegrade._tables import Seed, Table, central_quantiles, check_keys, to_numbers
from skdegrade.exceptions import listening, note
from skdegrade.exposure import (
    TEMPERATURE_SCALES,
    Basis,
    CumulativeBSplineExposure,
    parse_features,
    without_prefix,
)
from skdegrade.regression import (
    Parts,
    PathDraws,  # noqa: F401
    draws_of,
    level_table,
    misfits,
    posterior_of,
    split_model,
)

__all__ = ["effect_curves", "sample_y", "stress_laws", "stress_levels"]

_N_VALUES, _MAX_VALUES = 101, 10_000
_NEAR_NONE = 0.05  # of a band's width
_BAND = ("estimate", "lower", "upper")
_PARAMETERS = {
    **dict.fromkeys(TEMPERATURE_SCALES, "activation energy (eV)"),
    "power": "exponent",
    "exponential": "coefficient",
}


def sample_y(
    model: BaseEstimator,
    X: Table,
    n_draws: int | None = None,
    random_state: Seed = None,
) -> np.ndarray:
    """Simulate readings from a fitted pipeline, with X as for its `predict`.

    The other arguments and the result are those of the regressor's `sample_y`.
    """
    parts = split_model(model)
    return parts.regressor.sample_y(parts.to_regressor_input(X), n_draws, random_state)


def effect_curves(
    model: BaseEstimator,
    covariate: str,
    *,
    values: ArrayLike | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Tabulate how one covariate changes the rate of damage.

    The rate is the growth of a typical unit's exposure, tau, per unit of time. The
    data fix only the total rate and how it differs between conditions. So the effect
    is the rate at a value less the rate at the covariate's reference, its training
    median, with the other covariates at their own references.

    For a covariate in the transformer's `multiply`, the effect is an acceleration
    factor: its product's rate at a value over that at the reference. That holds at any
    value of the other covariates.

    Parameters
    ----------
    model : fitted model
        A pipeline from a CumulativeBSplineExposure to a BayesianGeneralPathRegressor,
        or a search, FrozenEstimator or FailureTimeEstimator around one.
    covariate : str
        One of the transformer's, with a spline or a law. It may also be a column that
        the regressor takes as an exposure of its own, such as a count of cycles. The
        value is then that column's growth per unit of time, with reference 0.
    values : sequence of float, optional
        By default 101 values across the fitted range, or 0 and 1 for such a column.
    level : float, default=0.95
        The probability of the central credible intervals, which are pointwise. Where
        a shape fixes the effect's sign, an end that stops short of no effect by under
        a twentieth of the band's width is moved there.

    Returns
    -------
    DataFrame
        A row per `characteristic` and `value`, with the effect's posterior median
        `estimate`, `lower` and `upper`. Beside them are the `reference` value and the
        total rate there: `reference_rate`, `reference_rate_lower` and
        `reference_rate_upper`. Acceleration factors come with a further column,
        `effect`, which says so.

    See Also
    --------
    stress_laws : The parameters of the covariates that follow a law.
    """
    tails = central_quantiles(level)
    parts = split_model(model)
    grid, reference, columns, at_reference = _rates(parts, covariate, values)
    tau = draws_of(parts.regressor).comparable_exposure
    total = tau(at_reference)
    blocks = np.array_split(columns, len(columns) // 256 + 1)
    own = _product_of(parts, covariate)
    if own is None:
        effects = (tau(block) - total for block in blocks)
    else:
        base = tau(at_reference * own)
        effects = (tau(block * own) / base for block in blocks)
    none = 0.0 if own is None else 1.0
    effect = np.concatenate([_band(some, tails, none) for some in effects], axis=2)
    rate = np.repeat(_summarise(total, tails), len(grid), axis=2)
    names = parts.regressor.characteristics_
    return pd.DataFrame(
        {
            "characteristic": [name for name in names for _ in grid],
            "value": np.tile(grid, len(names)),
            **_columns(effect),
            "reference": reference,
            **_columns(rate, [f"reference_rate{s}" for s in ("", "_lower", "_upper")]),
            **({} if own is None else {"effect": "acceleration factor"}),
        }
    )


def stress_laws(model: BaseEstimator, *, level: float = 0.95) -> pd.DataFrame:
    """Tabulate the parameter b of each stress law.

    The rate is proportional to exp(-b / kT) for "arrhenius", where b is the
    activation energy in eV, to x**b for "power" and to exp(b x) for "exponential".

    Parameters
    ----------
    model : fitted model
        As for `effect_curves`, with `laws` set on the transformer.
    level : float, default=0.95
        The probability of the central credible intervals.

    Returns
    -------
    DataFrame
        A row per `characteristic` and `covariate`, with the `law`, what its
        `parameter` is called, and b's posterior median `estimate`, `lower` and `upper`.
    """
    tails = central_quantiles(level)
    regressor = split_model(model).regressor
    laws = parse_features(regressor.exposure_names_).laws
    if not laws:
        raise ValueError(
            "The model has no stress law. Give the transformer one, such as "
            "laws={'celsius': 'arrhenius'}, or see a spline's effect with "
            "effect_curves."
        )
    rows = [
        (name, covariate, law, _PARAMETERS[law])
        for name in regressor.characteristics_
        for covariate, law, _ in laws
    ]
    headings = ["characteristic", "covariate", "law", "parameter"]
    labels = pd.DataFrame(rows, columns=headings)
    draws = draws_of(regressor).each(lambda member: member["law"])
    return labels.assign(**_columns(_summarise(draws.mT, tails)))


@listening()
def stress_levels(model: BaseEstimator, *, level: float = 0.95) -> pd.DataFrame:
    """Set the acceleration that each tested level shows beside that of the laws.

    Parameters
    ----------
    model : fitted model
        As for `stress_laws`. Every covariate must follow a law, and each unit must
        have been held at one of at most 30 levels.
    level : float, default=0.95
        The probability of the intervals.

    Returns
    -------
    DataFrame
        A row per `characteristic` and level, with its covariates. `estimate`, `lower`
        and `upper` are its units' rate, over the laws' at the transformer's
        ``reference_``. `law`, `law_lower` and `law_upper` are the laws' own factor
        or, if they may bend, that of the straight laws that suit the levels best.
        `p_value` is the chance of levels this far off the laws. It is NaN if there are
        too few levels to check them, as two are for one law.
    """
    tails, parts = central_quantiles(level), split_model(model)
    if (table := level_table(parts)) is None:
        raise ValueError(
            "stress_levels needs a pipeline in which every covariate follows a law, "
            "fitted to units that were each held at one of at most 30 levels. For "
            "splines or changing stress, see effect_curves."
        )
    laws, found = posterior_of(parts.regressor).members[0].draws["law"], []
    for own, misses, chance in misfits(table):
        if np.isnan(chance):
            message = (
                f"A stress law can go through any {len(own)} levels, so it cannot be "
                "checked here, and p_value is NaN. It takes a test at one more level."
            )
            note("law_unchecked", None, message)
        j = parts.regressor.characteristics_.index(own["characteristic"].iloc[0])
        law = np.quantile(laws[:, j] @ np.vstack(own["scale"]).T, [0.5, *tails], axis=0)
        own_logs = law[0] + own["shift"].to_numpy()
        if "law_bend" in parts.regressor.posterior_:
            law += own_logs - misses - law[0]
        spread = np.outer(special.ndtri([0.5, *tails]), own["error"])
        shown = _columns(np.exp(own_logs + spread))
        shown |= _columns(np.exp(law), ["law", "law_lower", "law_upper"])
        found.append(own.iloc[:, :-3].assign(**shown, p_value=chance))
    return pd.concat(found)


def _summarise(draws: np.ndarray, tails: list[float]) -> np.ndarray:
    """Reduce (draw, item, characteristic) to (3, characteristic, item)."""
    return np.quantile(draws, [0.5, *tails], axis=0).mT


def _band(draws: np.ndarray, tails: list[float], none: float) -> np.ndarray:
    """Summarise an effect. Where its draws crowd against `none`, include that.

    A shape keeps every draw on one side, so a central interval would always show even
    an idle covariate as having an effect.
    """
    estimate, lower, upper = _summarise(draws, tails)
    near = _NEAR_NONE * (upper - lower)
    reaches_down = (none <= draws.min(axis=0).T) & (lower - none < near)
    reaches_up = (none >= draws.max(axis=0).T) & (none - upper < near)
    ends = np.where(reaches_down, none, lower), np.where(reaches_up, none, upper)
    return np.stack([estimate, *ends])


def _columns(
    summary: np.ndarray, names: Iterable[str] = _BAND
) -> dict[str, np.ndarray]:
    return dict(zip(names, summary.reshape(3, -1), strict=True))


def _product_of(parts: Parts, covariate: str) -> np.ndarray | None:
    """Mark the regressor's columns of the group in `multiply` that has a covariate."""
    names = parts.regressor.exposure_names_
    layout = parse_features(names)
    groups = [group for step in parts.exposures for group in Basis.of(step).groups]
    blocks = [(block.factors, block.columns) for block in layout.products]
    lawful = [*layout.law_factors, *(axis[0] for axis in layout.laws)]
    for factors, columns in [*blocks, (lawful, layout.law_columns)]:
        if covariate in factors and any(covariate in group for group in groups):
            return np.isin(np.arange(len(names)), columns)
    return None


def _rates(
    parts: Parts, covariate: str, values: ArrayLike | None
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """Return values, the reference, and the regressor's columns' rates at each."""
    names = parts.regressor.exposure_names_
    layout = parse_features(names)
    owners = {name: step for step in parts.exposures for name in step.covariates_}
    plain = {without_prefix(names[place]): place for place in layout.plain}
    unowned = {*layout.curved, *(axis[0] for axis in layout.laws)} - set(owners)
    if covariate in unowned:
        raise ValueError(
            f"The columns of {covariate!r} mean nothing without the transformer that "
            "made them. Pass the whole pipeline, from CumulativeBSplineExposure on."
        )
    check_keys([covariate], [*owners, *plain, *sorted(unowned)], name="covariate")

    # Each transformer's share of the columns' rates, at its reference conditions.
    shares = {step: _column_rates(parts, step, {}) for step in parts.exposures}
    at_reference = sum(shares.values(), np.zeros((1, len(names))))
    if covariate not in owners:
        grid = _read_values([0.0, 1.0] if values is None else values)
        columns = np.repeat(at_reference, len(grid), axis=0)
        columns[:, plain[covariate]] = grid
        return grid, at_reference[0, plain[covariate]], columns, at_reference

    step = owners[covariate]
    span = step.ranges_.get(covariate, step.quantiles_[covariate][[0, -1]])
    default = np.unique(np.linspace(span[0], span[1], _N_VALUES))
    grid = _read_values(default if values is None else values)
    columns = at_reference - shares[step]
    columns = columns + _column_rates(parts, step, {covariate: grid})
    return grid, step.reference_[covariate], columns, at_reference


def _read_values(values: ArrayLike | None) -> np.ndarray:
    grid = to_numbers(values, name="values")
    if not 1 <= len(grid) <= _MAX_VALUES:
        raise ValueError(
            f"values must hold from 1 to {_MAX_VALUES:,} numbers, got {len(grid):,}."
        )
    return grid


def _column_rates(
    parts: Parts, exposure: CumulativeBSplineExposure, varied: dict[str, np.ndarray]
) -> np.ndarray:
    """Return how fast `exposure` makes the regressor's columns grow, (n, F).

    The covariates that are not `varied` are at their references.
    """
    basis, names = Basis.of(exposure), parts.regressor.exposure_names_
    held = [varied.get(name, exposure.reference_[name]) for name in basis.covariates]
    conditions = np.column_stack(np.broadcast_arrays(*held) or [np.empty((1, 0))])
    if varied:
        basis.check_range(conditions, name="the effect curve")
    rates = basis.rates(conditions)
    # Later steps may rescale the columns, so they are shown 0, 1 and 2 units of time.
    table = pd.DataFrame(np.vstack([0 * rates, rates, 2 * rates]), None, basis.names)
    table = _aligned(table, exposure.get_feature_names_out())
    later = parts.steps_after(exposure)
    problem = (
        "Effects add up over time only if the steps after CumulativeBSplineExposure "
        "are linear in its columns, which does not hold or cannot be checked for "
        f"{later}. Move them before the transformer, or remove them."
    )
    try:
        for step in later:
            if isinstance(table, pd.DataFrame):
                table = _aligned(table, getattr(step, "feature_names_in_", table))
            table = step.transform(table)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(problem) from error
    if isinstance(table, pd.DataFrame):
        table = _aligned(table, names)
    none, once, twice = np.split(np.asarray(table, dtype=float), 3)
    if not np.allclose(twice + none, 2 * once, rtol=1e-9, atol=0):
        raise ValueError(problem)
    return once - none


def _aligned(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Select columns by name, prefixes apart. Those from elsewhere are 0."""
    known = {without_prefix(name): column for name, column in table.items()}
    columns = {name: known.get(without_prefix(name), 0.0) for name in names}
    return pd.DataFrame(columns, index=table.index)
