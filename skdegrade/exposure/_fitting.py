"""From the transformer's parameters and training records to its fitted attributes."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from skdegrade._tables import check_count, check_keys, readings_of
from skdegrade.exceptions import DataWarning
from skdegrade.exposure._basis import NEGLIGIBLE_SHARE
from skdegrade.exposure._inputs import Inputs
from skdegrade.exposure._integration import Intervals, weighted_percentiles
from skdegrade.exposure._laws import MAX_LAWS, law_nodes
from skdegrade.exposure._names import LAWS
from skdegrade.exposure._splines import MARGIN, is_constant, uniform_knots

DEFAULT_N_BASIS = 20
MAX_N_BASIS = 200
MAX_DEGREE = 5


def chosen_covariates(covariates: Any) -> list[str] | None:
    """Check the `covariates` parameter, and return it as a list."""
    if covariates is None:
        return None
    if isinstance(covariates, str):
        return [covariates]
    if isinstance(covariates, set | frozenset) or not np.iterable(covariates):
        raise TypeError(f"covariates must be a list of names, got {covariates!r}.")
    names = [str(name) for name in covariates]
    if len(set(names)) < len(names):
        raise ValueError(f"covariates names a column twice: {names}.")
    return names


def fit_attributes(
    transformer: Any, covariates: list[str], intervals: Intervals
) -> dict[str, Any]:
    """Fix the knots and the laws' grid from the time that the units were exposed."""
    for name in covariates:
        if "__" in name:
            raise ValueError(
                f"Rename the covariate {name!r}: in the names of exposure columns, "
                "'__' marks the end of a ColumnTransformer's prefix."
            )
    degree = check_count(transformer.degree, name="degree", low=0, high=MAX_DEGREE)
    laws = _checked_laws(transformer.laws, covariates)
    ranges = _checked_ranges(transformer.ranges, covariates, laws)
    sizes = _checked_sizes(transformer.n_basis, covariates, laws, degree)

    weights = intervals.record_weights()
    if not weights.any():  # every reading is at its unit's start
        weights[intervals.cut_records] = 1.0
    used = slice(None) if weights.all() else weights > 0
    quantiles = {
        name: weighted_percentiles(column[used], weights[used])
        for name, column in zip(covariates, intervals.records.columns, strict=True)
    }
    seen = {name: (float(q[0]), float(q[-1])) for name, q in quantiles.items()}
    for name in sizes:
        if is_constant(*seen[name]):
            warnings.warn(
                f"The covariate {name!r} is constant, {seen[name][0]:g}, while the "
                "training units were exposed, so its effect cannot be learned. Leave "
                "it out of `covariates`.",
                DataWarning,
                stacklevel=2,
            )
    ranges = {name: ranges.get(name, seen[name]) for name in sizes}
    return {
        "covariates_": list(covariates),
        "degree_": degree,
        "ranges_": ranges,
        "knots_": {
            name: uniform_knots(*ranges[name], size, degree)
            for name, size in sizes.items()
        },
        "laws_": {
            name: (law, law_nodes(name, law, *seen[name], len(laws)))
            for name, law in laws.items()
        },
        "reference_": {name: float(q[50]) for name, q in quantiles.items()},
        "quantiles_": quantiles,
    }


def warn_of_unmeasured_conditions(inputs: Inputs, intervals: Intervals, y: Any) -> None:
    """Warn of conditions that lead to no reading, and yet count as tested."""
    for label, values in readings_of(y, len(inputs.readings.ages)).items():
        measured = intervals.up_to(~np.isnan(values), inputs.readings)
        is_same = np.array_equal(measured.n_exposed, intervals.n_exposed)
        if is_same or not measured.n_exposed.any():
            continue
        weights, used = intervals.record_weights(), measured.record_weights() > 0
        for name, column in zip(inputs.covariates, inputs.records.columns, strict=True):
            low, high = column[used].min(), column[used].max()
            outside = np.abs(column - column.clip(low, high)) > MARGIN * (high - low)
            if weights[outside].sum() > NEGLIGIBLE_SHARE * weights.sum():
                warnings.warn(
                    f"Column {label!r} of y is NaN wherever a unit had seen {name!r} "
                    f"well outside {low:g} to {high:g}. Those conditions count as "
                    "tested, but their effect on it is the prior's. Drop the rows that "
                    "measure nothing, or trust it only within that range.",
                    DataWarning,
                    stacklevel=2,
                )


def _by_covariate(
    setting: Any, name: str, covariates: list[str], laws: Mapping[str, str]
) -> dict[str, Any]:
    """Check a dict parameter's keys, and put them in the order of the covariates."""
    if setting is None:
        return {}
    if not isinstance(setting, Mapping):
        raise TypeError(f"{name} must be a dict by covariate, got {setting!r}.")
    setting = {str(key): value for key, value in setting.items()}  # as covariates are
    check_keys(setting, covariates, name=name)
    for covariate in setting:
        if covariate in laws:
            raise ValueError(
                f"{covariate!r} follows a law, which has no range or basis size. "
                f"Remove it from {name} or from laws."
            )
    return {c: setting[c] for c in covariates if c in setting}


def _checked_laws(setting: Any, covariates: list[str]) -> dict[str, str]:
    laws = _by_covariate(setting, "laws", covariates, {})
    check_keys(laws.values(), LAWS, name="laws")
    if len(laws) > MAX_LAWS:
        raise ValueError(
            f"At most {MAX_LAWS} covariates may follow laws, got {len(laws)}. Leave "
            "the others to splines, or combine them into one stress."
        )
    return laws


def _checked_ranges(
    setting: Any, covariates: list[str], laws: dict[str, str]
) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, pair in _by_covariate(setting, "ranges", covariates, laws).items():
        error = ValueError(
            f"ranges[{name!r}] must be two finite numbers, low then high, got {pair!r}."
        )
        try:
            low, high = map(float, np.asarray(pair))
        except (TypeError, ValueError):
            raise error from None
        if not -np.inf < low < high < np.inf:
            raise error
        ranges[name] = (low, high)
    return ranges


def _checked_sizes(
    setting: Any, covariates: list[str], laws: dict[str, str], degree: int
) -> dict[str, int]:
    def checked(size: Any, name: str) -> int:
        name = f"{name} (with degree={degree})"
        return check_count(size, name=name, low=max(2, degree + 1), high=MAX_N_BASIS)

    splined = [name for name in covariates if name not in laws]
    if not isinstance(setting, Mapping):
        return dict.fromkeys(splined, checked(setting, "n_basis"))
    sizes = _by_covariate(setting, "n_basis", covariates, laws)
    return {
        c: checked(sizes.get(c, DEFAULT_N_BASIS), f"n_basis[{c!r}]") for c in splined
    }
