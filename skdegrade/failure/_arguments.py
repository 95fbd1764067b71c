"""Checks of the arguments that the questions take."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skdegrade._tables import read_clock, to_numbers
from skdegrade.exposure import warn_of_days
from skdegrade.failure._passage import Floats
from skdegrade.regression import split_model

Times = ArrayLike | date | timedelta | Sequence[date | timedelta]

MAX_SIMULATIONS = 16_384
MAX_QUESTIONS = 10_000


def read_times(times: Times, model: BaseEstimator | None = None) -> Floats:
    """Return ages as numbers; durations become days, which `model` should count in."""
    _check_size(times, "times")
    ages, clock = read_clock(times, name="times")
    if clock.startswith("dates"):
        raise ValueError(
            "times holds dates, but must be ages: the time since a unit's start, in "
            "days. Subtract the start, and pass that as start=."
        )
    if ages.min() < 0:
        raise ValueError(f"times are ages and cannot be negative, got {ages.min():g}.")
    if model is not None and clock == "durations":
        for exposure in split_model(model).exposures[:1]:
            warn_of_days(exposure, clock, "times")
    return ages


def read_shares(p: ArrayLike, n_simulations: int) -> Floats:
    """Return probabilities that so many simulated units can resolve."""
    _check_size(p, "p")
    shares = to_numbers(p, name="p")
    tails = np.minimum(shares, 1 - shares)
    worst = shares[tails.argmin()]
    if tails.min() <= 0:
        raise ValueError(
            f"p must be strictly between 0 and 1, got {worst:g}. For the age by which "
            "10% have failed, pass 0.1."
        )
    if tails.min() * n_simulations < 1 - 1e-9:
        raise ValueError(
            f"p={worst:g} is too far in the tail for n_simulations={n_simulations}. "
            f"It needs at least {np.ceil(1 / tails.min() - 1e-6):,.0f}, and the limit "
            f"is {MAX_SIMULATIONS:,}."
        )
    return shares


def _check_size(values: object, name: str) -> None:
    shape = np.asarray(values).shape
    if len(shape) > 1 or not 1 <= np.prod(shape) <= MAX_QUESTIONS:
        raise ValueError(
            f"{name} must be one value or a list of 1 to {MAX_QUESTIONS:,}, got shape "
            f"{shape}."
        )
