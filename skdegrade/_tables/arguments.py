"""Arguments that several estimators share: options, levels, weights and seeds."""

from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from skdegrade._tables.frames import suggestion
from skdegrade._tables.numbers import to_numbers

Seed = int | np.random.Generator | np.random.RandomState | None


def read_level(level: object) -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(
            f"level must be a probability between 0 and 1, such as 0.95, got {level!r}."
        )
    return float(level)


def central_quantiles(level: object) -> list[float]:
    """Return the probabilities at the two ends of a central interval."""
    share = read_level(level)
    return [(1 - share) / 2, (1 + share) / 2]


def read_weights(sample_weight: ArrayLike | None, n_rows: int) -> np.ndarray:
    if sample_weight is None:
        return np.ones(n_rows)
    weights = to_numbers(sample_weight, name="sample_weight")
    if len(weights) != n_rows:
        raise ValueError(
            f"sample_weight has {len(weights)} values for {n_rows} rows of X. Give "
            "one for each row."
        )
    if weights.min() < 0:
        raise ValueError(f"sample_weight cannot be negative, got {weights.min():g}.")
    return weights


def as_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator; None leaves NumPy's global one alone."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    return np.random.default_rng(random_state)


def check_keys(given: object, known: Iterable[object], *, name: str) -> None:
    """Refuse a value, or any of a collection, that is unknown. Suggest the nearest."""
    choices = list(known)
    keys = given if isinstance(given, Iterable) else [given]
    for key in [given] if isinstance(given, str) else keys:
        if key not in choices:
            raise ValueError(
                f"Unknown {key!r} in {name}.{suggestion(key, choices)} "
                f"Choose from: {', '.join(map(repr, choices)) or '(nothing)'}."
            )


def check_count(value: object, *, name: str, low: int, high: int) -> int:
    """Return `value` as an int, if it is an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(
            f"{name} must be an integer from {low:,} to {high:,}, got {value!r}."
        )
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low:,} to {high:,}, got {value}.")
    return int(value)
