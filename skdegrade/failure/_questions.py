"""The methods of FailureTimeEstimator that are about a product, and need no X."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skdegrade._tables import (
    Table,
    check_keys,
    listing,
    read_clock,
    read_level,
    to_numbers,
)
from skdegrade.exceptions import listening
from skdegrade.exposure import warn_of_days
from skdegrade.failure._environments import for_new_units
from skdegrade.failure._intervals import Interval, Side
from skdegrade.failure._lives import Simulation
from skdegrade.failure._new_units import (
    cdf_table,
    comparison_table,
    failed_by,
    failure_level_table,
    modes_table,
    quantile_table,
    shelf_table,
    stress_table,
)
from skdegrade.failure._passage import Floats
from skdegrade.failure._tail import LEAST_SHARE
from skdegrade.failure._units import Training
from skdegrade.regression import split_model

Times = ArrayLike | date | timedelta | Sequence[date | timedelta]

MAX_SIMULATIONS = 16_384
MAX_QUESTIONS = 10_000
# Constant conditions, a schedule or a process.
Conditions: TypeAlias = Mapping[str, object] | Table | BaseEstimator | None


class PopulationQuestions(ABC):
    """Each method reads its arguments, and puts one question to a `Simulation`."""

    environment_: Conditions
    _training: Training

    @listening()
    def failure_cdf(
        self,
        times: Times,
        *,
        environment: Conditions = None,
        start: Times | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return the chance that a new unit, of a new batch, has failed by each age.

        Shares are resolved down to one in a million. So far out, they rest on the
        assumed normal distribution of the units' effects, which no test can check.

        Parameters
        ----------
        times : float or array-like
            Ages, in the model's unit of time (days for dates), or durations.
        environment : dict, table or process, optional
            In place of the estimator's own.
        start : number, date or array-like of them, optional
            When units begin on the environment's clock; several are equally likely.
            By default the training units' starts, or a schedule's beginning.
        level : float, default=0.95
            Of the band, which carries the posterior and a process's bootstrap.
        side : {"both", "lower", "upper"}, default="both"
            "upper" gives a one-sided upper bound, and opens the lower end; "lower"
            does the reverse.

        Returns
        -------
        DataFrame
            By time: "estimate" (the posterior median), "lower" and "upper". Its
            `attrs` give the "environment", "starts", "starts_from", "level", and the
            share of units that "never_fails".
        """
        ages, interval = read_times(times, self), Interval.of(level, side)
        asked = partial(cdf_table, times=ages, level=interval.central)
        return interval.opened(self._about_new_units(asked, environment, start), 1.0)

    @listening()
    def life_quantile(
        self,
        p: ArrayLike,
        *,
        environment: Conditions = None,
        start: Times | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return the age by which a share `p` of new units has failed.

        Parameters
        ----------
        p : float or array-like
            From 1e-6 to nearly 1: 0.1 gives the B10 life.
        environment, start, level, side
            As in `failure_cdf`.

        Returns
        -------
        DataFrame
            By probability: "estimate", "lower" and "upper". An age is inf if that
            many units never fail, and NaN if they do but not within the horizon. Its
            `attrs` are those of `failure_cdf`, the "horizon", and "beyond_data": the
            exposure at which a typical unit fails, over the most in the test.
        """
        shares = read_shares(p, self._settings()[0], LEAST_SHARE)
        interval = Interval.of(level, side)
        question = partial(quantile_table, shares=shares, level=interval.central)
        return interval.opened(self._about_new_units(question, environment, start))

    @listening()
    def compare(
        self,
        factor: str,
        p: float = 0.5,
        environment: Conditions = None,
        *,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return each level's life over that of the factor's first level.

        Each ratio is taken within a posterior draw, so what the levels share cancels.

        Parameters
        ----------
        factor : str
            One of the transformer's `factors`. Its levels are in the order of its
            categories if it is categorical, and else sorted.
        p : float, default=0.5
            The lives compared are the ages by which this share of new units fails.
        environment, level, side
            As in `failure_cdf`.

        Returns
        -------
        DataFrame
            By level: "estimate", "lower", "upper" and "probability_longer", in which
            a tie counts as a half.
        """
        interval, simulation = Interval.of(level, side), self._new(environment, None)[0]
        factors = simulation.model.draws.members[0].factors
        check_keys([factor], factors, name="factor (the transformer's factors=)")
        each = [
            replace(simulation, levels=simulation.levels | {factor: pd.Series([key])})
            for key in factors[factor]
        ]
        labels = pd.Index(factors[factor].values(), name=factor)
        share = read_share(p, simulation.n_simulations, LEAST_SHARE)
        return interval.opened(comparison_table(each, labels, share, interval.central))

    @listening()
    def demonstrate(
        self, age: Times, reliability: float, environment: Conditions = None
    ) -> float:
        """Return the probability that at least a share of new units survives to an age.

        `reliability` is that share, such as 0.95, and at most 0.999999. `age` and
        `environment` are as in `failure_cdf`.
        """
        simulation, ages = self._new(environment, None)[0], read_times(age, self)
        if len(ages) > 1:
            raise ValueError(f"age must be one age, got {len(ages)}. Ask for each.")
        if not (isinstance(reliability, Real) and 0 < reliability <= 1 - LEAST_SHARE):
            raise ValueError(
                "reliability must be a share above 0 and at most 0.999999, such as "
                f"0.95, got {reliability!r}."
            )
        simulation.check_reach(ages)
        failed = failed_by(simulation, ages, for_band=False)[0]
        return float(np.mean(failed <= 1 - reliability))

    @listening()
    def failure_modes(
        self,
        times: Times,
        *,
        environment: Conditions = None,
        start: Times | None = None,
    ) -> pd.DataFrame:
        """Return the chance that a new unit has failed by each age, by first cause.

        The arguments are as in `failure_cdf`. The table has a row for each time, which
        adds up to the posterior mean of F(t). It has a column for each characteristic
        with a threshold, or two such as "assay low" and "assay high", and one for a
        "hard failure" if the model was fitted with events.
        """
        question = partial(modes_table, times=read_times(times, self))
        return self._about_new_units(question, environment, start)

    @listening()
    def failure_level(
        self,
        p: ArrayLike = (0.1, 0.5, 0.9),
        *,
        environment: Conditions = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return the true level of y below which a share `p` of hard failures happen.

        This is the threshold that the events show, with its spread between units. The
        table is by characteristic and probability, and else as that of `life_quantile`.
        """
        shares = read_shares(p, self._settings()[0])
        question = partial(failure_level_table, shares=shares, level=read_level(level))
        return self._about_new_units(question, environment, None)

    @listening()
    def stress_for_life(
        self,
        life: Times,
        covariate: str,
        p: float = 0.5,
        environment: Mapping[str, float] | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return the constant stress at which a share `p` has failed by an age.

        With a temperature and a life of 100,000 hours, this is the thermal index.

        Parameters
        ----------
        life : float or array-like
            Ages, as the `times` of `failure_cdf`.
        covariate : str
            The stress. A law is followed beyond the test, and a spline is not.
        p : float, default=0.5
            The share of new units, of a new batch.
        environment : dict, optional
            Constant values of the other covariates; by default those in the
            estimator's own environment.
        level : float, default=0.95
            Of the interval, which carries the posterior.

        Returns
        -------
        DataFrame
            By life: "estimate" (the posterior median), "lower" and "upper". A stress
            is inf or -inf if it lies beyond all that the model covers.
        """
        simulation = self._simulation(None)
        basis = simulation.model.require_basis("another stress")
        check_keys([covariate], basis.covariates, name="covariate")
        if not (ages := read_times(life, self)).all():
            raise ValueError(
                "life must be above 0. Give the age that units should reach."
            )
        (share,) = read_share(p, simulation.n_simulations)
        others = [name for name in basis.covariates if name != covariate]
        given = self.environment_ if environment is None else environment
        if not isinstance(given, Mapping | pd.Series):
            if others or environment is not None:
                raise ValueError(
                    "stress_for_life holds the other covariates constant, so "
                    "environment must be a dict of their values: "
                    f"{listing(others) or 'there are none'}."
                )
            given = {}
        usual = simulation.model.exposure.reference_[covariate]
        held = {**dict(given.items()), covariate: usual}
        with listening(quiet=True):
            levels = self._simulation(held).levels  # which checks them
        simulation = replace(simulation, levels=levels)
        conditions = np.array([held[name] for name in basis.covariates], dtype=float)
        level = read_level(level)
        return stress_table(simulation, ages, covariate, share, conditions, level)

    @listening()
    def shelf_life(
        self, level: float = 0.95, environment: Conditions = None
    ) -> pd.DataFrame:
        """Return the age to which each batch's mean path is within the thresholds.

        The mean path has the batch's own effects, and no scatter of units or readings.
        A model without batches answers by unit, and one without units in one row. With
        hard failures, the life also ends when that path has an even chance of one.

        Parameters
        ----------
        level : float, default=0.95
            The posterior probability that it is still within them: one-sided.
        environment : dict, table or process, optional
            The storage conditions, in place of the estimator's own. One is needed
            if the training units met different conditions.

        Returns
        -------
        DataFrame
            By batch, and by level of any factors: the "shelf_life", and the "median"
            age at which the path crosses.
        """
        check_is_fitted(self)
        rates = np.array([rate for *_, rate in self._training["scenarios"]])
        is_uniform = np.allclose(rates, rates[0], rtol=1e-6, atol=0)
        if self._simulation(environment).environment is None and not is_uniform:
            raise ValueError(
                "The training units met different conditions, so a shelf life needs "
                "those of storage. Pass them as environment, such as {'celsius': 25}."
            )
        question = partial(shelf_table, level=read_level(level))
        return self._about_new_units(question, environment, None)

    @abstractmethod
    def _settings(self) -> tuple[int, float | None]: ...

    @abstractmethod
    def _simulation(self, environment: Conditions) -> Simulation: ...

    def _about_new_units(
        self,
        question: Callable[[Simulation], pd.DataFrame],
        environment: Conditions,
        start: Times | None,
    ) -> pd.DataFrame:
        simulation, said = self._new(environment, start)
        table = question(simulation)
        table.attrs.update(said)
        return table

    def _new(
        self, environment: Conditions, start: Times | None
    ) -> tuple[Simulation, dict]:
        """Return the simulation of new units, and what was chosen for it."""
        simulation = self._simulation(environment)
        model, training = simulation.model, self._training
        chosen, said = for_new_units(simulation.environment, start, model, training)
        said = {"environment": chosen.description, **said}
        return replace(simulation, environment=chosen), said


def read_times(
    times: Times, model: BaseEstimator | None = None, name: str = "times"
) -> Floats:
    """Return ages as numbers; durations become days, which `model` should count in."""
    _check_size(times, name)
    ages, clock = read_clock(times, name=name)
    if clock.startswith("dates"):
        raise ValueError(
            f"{name} holds dates, but must be ages or spans of time, in days. Subtract "
            "the date that they count from; for new units, pass that as start=."
        )
    if ages.min() < 0:
        raise ValueError(f"{name} cannot be negative, got {ages.min():g}.")
    if model is not None and clock == "durations":
        for exposure in split_model(model).exposures[:1]:
            warn_of_days(exposure, clock, name)
    return ages


def read_share(p: ArrayLike, n_simulations: int, least: float = 1.0) -> Floats:
    if len(shares := read_shares(p, n_simulations, least)) > 1:
        raise ValueError(
            f"p must be one share, got {len(shares)}. Ask for each in turn."
        )
    return shares


def read_shares(p: ArrayLike, n_simulations: int, least: float = 1.0) -> Floats:
    """Return probabilities that so many simulated units resolve, or from `least` up."""
    _check_size(p, "p")
    shares = to_numbers(p, name="p")
    tails = np.minimum(shares, 1 - shares)
    worst = shares[tails.argmin()]
    if tails.min() <= 0:
        raise ValueError(
            f"p must be strictly between 0 and 1, got {worst:g}. For the age by which "
            "10% have failed, pass 0.1."
        )
    if shares.min() < least < 1:
        raise ValueError(f"p must be at least {least:g}, got {shares.min():g}.")
    tails = np.where((least <= shares) & (shares < 0.5), 0.5, tails)
    if tails.min() * n_simulations < 1 - 1e-9:
        worst = shares[tails.argmin()]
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
