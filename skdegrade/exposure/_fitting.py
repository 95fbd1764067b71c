"""From the transformer's parameters and training records to its fitted attributes."""

from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from skdegrade._tables import check_count, check_keys
from skdegrade.exceptions import note, note_idle
from skdegrade.exposure._integration import Intervals, weighted_percentiles
from skdegrade.exposure._laws import MAX_LAWS, law_nodes, warn_of_other_scale
from skdegrade.exposure._names import LAWS, check_name
from skdegrade.exposure._splines import is_constant, uniform_knots

DEFAULT_N_BASIS = 20
# A product has a column for each combination, so its bases are smaller.
FACTOR_N_BASIS = {2: 8, 3: 6}  # by the number of factors
MAX_N_BASIS = 200
MAX_DEGREE = 5
# Of a stress that fades to 0, less than this share of the peak does not size the grid.
FAINT = 1e-3
_T = TypeVar("_T")


def fit_basis(options: BaseEstimator, intervals: Intervals) -> dict[str, object]:
    """Choose the knots and the laws' grid, and return the fitted attributes."""
    covariates = list(intervals.records.columns)
    degree = check_count(options.degree, name="degree", low=0, high=MAX_DEGREE)
    laws = _by_covariate(options.laws, "laws", covariates, {})
    check_keys(laws.values(), LAWS, name="laws")
    for name in covariates:
        check_name(name, laws.get(name))
    if len(laws) > MAX_LAWS:
        raise ValueError(
            f"At most {MAX_LAWS} covariates may follow laws, got {len(laws)}. Leave "
            "the others to splines, or combine them into one stress."
        )
    pairs = _by_covariate(options.ranges, "ranges", covariates, laws)
    ranges = {name: _checked_range(name, pair) for name, pair in pairs.items()}
    groups = _checked_groups(options.multiply, covariates, list(laws))
    n_factors = {name: len(group) for group in groups for name in group}
    sizes = _checked_sizes(options.n_basis, covariates, laws, degree, n_factors)

    if not sizes:
        for name, default in [("n_basis", DEFAULT_N_BASIS), ("degree", 3)]:
            if (value := getattr(options, name)) not in (default, {}):
                note_idle(name, value, "no covariate has a spline")

    weights = intervals.record_weights()
    if not weights.any():  # every reading is at its unit's start
        weights[intervals.cut_records] = 1.0
        for column in intervals.records.columns.values():
            weights[np.isnan(column)] = 0.0
        if not weights.any():
            raise ValueError(
                "Every row of X is at its unit's start and lacks a covariate, so "
                "nothing is known of the conditions. Add later readings."
            )
    used = slice(None) if weights.all() else weights > 0
    quantiles = {
        name: weighted_percentiles(column[used], weights[used])
        for name, column in intervals.records.columns.items()
    }
    seen = {name: (float(q[0]), float(q[-1])) for name, q in quantiles.items()}
    reference = {name: float(q[50]) for name, q in quantiles.items()}
    knots = {}
    ranges = {name: ranges.get(name, seen[name]) for name in sizes}
    for name, size in sizes.items():
        if is_constant(*seen[name]):
            message = (
                f"The covariate {name!r} is constant, {seen[name][0]:g}, while the "
                "training units were exposed, so its effect cannot be learned. Leave "
                "it out of `covariates`."
            )
            note("constant_covariate", name, message)
        knots[name] = uniform_knots(*ranges[name], size, degree)
    grids = {}
    for name, law in laws.items():
        low, high = seen[name]
        if law == "power" and low == 0 < high:
            # Time at no stress says nothing of the exponent.
            column = intervals.records.columns[name]
            acts = (weights > 0) & (column > 0)
            acting = weighted_percentiles(column[acts], weights[acts])
            low, reference[name] = max(acting[0], FAINT * high), float(acting[50])
        nodes = law_nodes(name, law, low, high, n_factors.get(name, len(laws)))
        grids[name] = law, nodes
        warn_of_other_scale(name, law, quantiles[name])
    return {
        "covariates_": covariates,
        "degree_": degree,
        "products_": groups,
        "quantiles_": quantiles,
        "reference_": reference,
        "ranges_": ranges,
        "knots_": knots,
        "laws_": grids,
    }


def _by_covariate(
    given: Mapping[str, _T] | None, name: str, covariates: list[str], laws: Container
) -> dict[str, _T]:
    """Check a dict parameter's keys, and put them in the order of the covariates."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{name} must be a dict by covariate, got {given!r}.")
    setting = {str(key): value for key, value in (given or {}).items()}
    check_keys(setting, covariates, name=name)
    for covariate in setting:
        if covariate in laws:
            raise ValueError(
                f"{covariate!r} follows a law, which has no range or basis size. "
                f"Remove it from {name} or from laws."
            )
    return {c: setting[c] for c in covariates if c in setting}


def _checked_groups(
    given: Sequence[Sequence[str]] | None, covariates: list[str], laws: list[str]
) -> list[tuple[str, ...]]:
    """Check the `multiply` parameter."""
    if given is None:
        return []
    if not isinstance(given, list | tuple) or not all(
        isinstance(group, list | tuple) for group in given
    ):
        raise TypeError(
            "multiply must be a list of groups of covariates, such as "
            f"[('celsius', 'soc')], got {given!r}."
        )
    groups = [tuple(map(str, group)) for group in given]
    named = [name for group in groups for name in group]
    check_keys(named, covariates, name="multiply")
    if twice := [name for name in named if named.count(name) > 1]:
        raise ValueError(
            f"multiply names {twice[0]!r} twice, but a covariate has one effect. Put "
            "it in one group, once."
        )
    for group in groups:
        if len(group) not in FACTOR_N_BASIS:
            raise ValueError(
                f"A group in multiply must have 2 or 3 covariates, got {group}. Leave "
                "the others to add, or combine some into one stress."
            )
        if 0 < len(set(laws) & set(group)) < len(laws):
            raise ValueError(
                f"Laws always multiply one another, so the group {group} in multiply "
                f"must have all of {laws} or none. Add them, or give one a spline."
            )
    return groups


def _checked_range(name: str, pair: object) -> tuple[float, float]:
    with suppress(TypeError, ValueError):
        low, high = map(float, np.asarray(pair))
        if -np.inf < low < high < np.inf:
            return low, high
    raise ValueError(
        f"ranges[{name!r}] must be two finite numbers, low then high, got {pair!r}."
    )


def _checked_sizes(
    setting: object,
    covariates: list[str],
    laws: Container[str],
    degree: int,
    n_factors: dict[str, int],
) -> dict[str, int]:
    def checked(size: object, name: str) -> int:
        name = f"{name} (with degree={degree})"
        return check_count(size, name=name, low=max(2, degree + 1), high=MAX_N_BASIS)

    splined = [name for name in covariates if name not in laws]
    is_dict = isinstance(setting, Mapping)
    usual = DEFAULT_N_BASIS if is_dict else checked(setting, "n_basis")
    sizes: dict[str, object] = {
        c: min(usual, FACTOR_N_BASIS[n_factors[c]]) if c in n_factors else usual
        for c in splined
    }
    if isinstance(setting, Mapping):
        sizes |= _by_covariate(setting, "n_basis", covariates, laws)
    return {c: checked(size, f"n_basis[{c!r}]") for c, size in sizes.items()}
