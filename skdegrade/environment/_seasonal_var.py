"""Weather as a seasonal mean and spread, with autoregressive departures."""

import copy
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.random import Generator
from pandas.api.types import is_list_like

from skdegrade._tables import check_count, check_keys, public
from skdegrade.environment._autoregression import (
    fit_autoregression,
    limit_memory,
    rows_with_lags,
    shared_covariance,
    simulate,
)
from skdegrade.environment._process import Process
from skdegrade.environment._records import (
    Floats,
    Ints,
    Records,
    follows_previous,
    ticks,
)
from skdegrade.environment._season import (
    check_length,
    fit_season,
    harmonics,
    require_season,
    spread_at,
)
from skdegrade.exceptions import DataWarning

MAX_ORDER = 30
MAX_HARMONICS = 12
_RECORDS_PER_COEFFICIENT = 3
# The bootstrap simulates through gaps, but treats longer ones as this many steps.
_LONGEST_GAP = 200
_VALUES_AT_ONCE = 2_000_000


@public
class SeasonalVAR(Process):
    """Simulate covariates with a seasonal mean and spread, and correlated departures.

    Each covariate is ``mean(t) + spread(t) * z(t)``, where the mean and the spread
    are sums of sines and cosines, and the departures ``z`` of all covariates follow
    one Gaussian vector autoregression (VAR). The seasonal terms are fitted first, by
    maximum likelihood, and then the VAR by least squares. Simulated values are
    clipped to the recorded range.

    A `bootstrap` copy is fitted to a history simulated at the recorded times. Copies
    of one log count once, and other units are as alike there as in the history.

    Parameters
    ----------
    period : float, default=365.25
        Length of the seasonal cycle, in the history's unit of time (days for dates).
    order : int, default=2
        How many earlier steps a departure depends on, from 0 to 30.
    n_harmonics : int, default=1
        Sine and cosine pairs in the mean and the spread, from 0 (no season) to 12.
    seasonal_spread : bool, list or dict, default=True
        Whose spread varies with the season: all, none, the covariates listed, or
        True or False by covariate (True for those left out).
    covariates : list, optional
        The columns to simulate. By default all other columns that hold numbers.
    unit : str or None, default="unit"
        The column that tells one unit's log from another's. A history without a
        column named "unit" is one log. All units are taken to share one climate.
    time : str, default="time"
        The column of times: numbers, durations or dates, evenly spaced but for gaps.

    Attributes
    ----------
    covariates_ : list
        The covariates, in the order of every array here.
    step_ : float
        The time between records (days for dates).
    dated_ : bool
        Whether the history's times were dates.
    start_ : float
        The default start: one step before the first record.
    range_ : ndarray of shape (2, n_covariates)
        The smallest and largest recorded values.
    mean_coef_, spread_coef_ : ndarray of shape (2 * n_harmonics + 1, n_covariates)
        Weights of 1, sin(a), cos(a), sin(2a), ... with ``a = 2 * pi * t / period``.
    ar_coef_ : ndarray of shape (order, n_covariates, n_covariates)
        ``ar_coef_[lag - 1]`` multiplies the departures of `lag` steps ago.
    noise_cov_ : ndarray of shape (n_covariates, n_covariates)
        Covariance of the VAR's innovations.

    See Also
    --------
    BlockBootstrap : Resamples real stretches, for weather that is not Gaussian.

    Examples
    --------
    >>> from skdegrade import SeasonalVAR
    >>> from skdegrade.datasets import make_weathering
    >>> weather = SeasonalVAR(365).fit(make_weathering(random_state=0).history)
    >>> weather.mean_coef_[0].round()
    array([25., 25.])
    >>> weather.sample(90, start=[0, 180], random_state=0).shape
    (2, 90, 2)
    """

    def __init__(
        self,
        period: float = 365.25,
        *,
        order: int = 2,
        n_harmonics: int = 1,
        seasonal_spread: bool | Sequence[Hashable] | Mapping[Hashable, bool] = True,
        covariates: Sequence[Hashable] | None = None,
        unit: Hashable | None = "unit",
        time: Hashable = "time",
    ) -> None:
        self.period = period
        self.order = order
        self.n_harmonics = n_harmonics
        self.seasonal_spread = seasonal_spread
        self.covariates = covariates
        self.unit = unit
        self.time = time

    def _learn(self, records: Records) -> None:
        period = check_length(self.period, name="period")
        order = check_count(self.order, name="order", low=0, high=MAX_ORDER)
        n_harmonics = check_count(
            self.n_harmonics, name="n_harmonics", low=0, high=MAX_HARMONICS
        )
        varies = self._spread_varies(records.covariates)
        if n_harmonics:
            remedy = "Or lower n_harmonics: 0 is weather with no season."
            require_season(records.times, period, n_harmonics, remedy)
        terms = harmonics(records.times, period, n_harmonics)
        follows = follows_previous(records.series, records.times, records.step)
        rows = rows_with_lags(follows, order)
        needed = _RECORDS_PER_COEFFICIENT * (terms.shape[1] + order * len(varies) + 1)
        if len(rows) < needed:
            raise ValueError(
                f"history has {len(rows)} distinct record(s) that follow {order} "
                f"others with no gap, and this model needs {needed}. Give a longer "
                "record, or lower order or n_harmonics."
            )

        tick = ticks(records.times, records.step)
        # A record cannot show a memory that is a large part of its own length.
        max_radius = 1 - 3 / max(len(np.unique(tick)), 6)
        parameters, noise, damped = _two_step_fit(
            terms, records.values, varies, rows, order, max_radius
        )
        if damped:
            warnings.warn(
                "The departures from the seasonal mean last about as long as history "
                "itself, as a trend, a step or a wrong period would. The simulation "
                "lets them fade. Check period, or give a longer record with no trend.",
                DataWarning,
                stacklevel=3,
            )
        self.mean_coef_, self.spread_coef_, self.ar_coef_, self.noise_cov_ = parameters
        self._shared_cov = shared_covariance(noise, tick[rows], self.noise_cov_)
        self._period, self._varies, self._max_radius = period, varies, max_radius

    def _replicates(self, count: int, rng: Generator) -> Iterator[Self]:
        terms, order = self._terms(self._times), len(self.ar_coef_)
        mean, spread = terms @ self.mean_coef_, spread_at(terms, self.spread_coef_)
        follows = follows_previous(self._series, self._times, self.step_)
        rows = rows_with_lags(follows, order)
        settings = self._varies, rows, order, self._max_radius
        for z in self._recorded_departures(count, rng):
            new = copy.copy(self)
            fit = _two_step_fit(terms, mean + spread * z, *settings)
            new.mean_coef_, new.spread_coef_, new.ar_coef_, new.noise_cov_ = fit[0]
            yield new

    def _recorded_departures(self, count: int, rng: Generator) -> Iterator[Floats]:
        """Simulate `z` at the records: a part common to all series, plus their own."""
        distinct, slot = np.unique(ticks(self._times, self.step_), return_inverse=True)
        jumps = np.minimum(np.diff(distinct, prepend=0), _LONGEST_GAP)
        step = np.cumsum(jumps)[slot]
        first = np.flatnonzero(np.diff(self._series, prepend=-1))
        own_step = step - step[first][self._series]
        n_steps, n_own_steps, n_series = step.max() + 1, own_step.max() + 1, len(first)
        size = max(n_steps, n_own_steps * n_series) * len(self.covariates_)
        at_once = max(1, _VALUES_AT_ONCE // size)
        own_cov = self.noise_cov_ - self._shared_cov
        for done in range(0, count, at_once):
            n = min(at_once, count - done)
            common = simulate(self.ar_coef_, self._shared_cov, n_steps, n, rng)
            own = simulate(self.ar_coef_, own_cov, n_own_steps, n * n_series, rng)
            for i in range(n):
                yield common[step, i] + own[own_step, i * n_series + self._series]

    def _simulate(self, starts: Floats, n_steps: int, rng: Generator) -> Floats:
        paths = simulate(self.ar_coef_, self.noise_cov_, n_steps, len(starts), rng)
        distinct, which = np.unique(starts, return_inverse=True)
        ages = self.step_ * np.arange(1, n_steps + 1)
        at_once = max(1, _VALUES_AT_ONCE // (len(starts) * len(self.mean_coef_)))
        for first in range(0, n_steps, at_once):
            part = slice(first, first + at_once)
            terms = self._terms(ages[part, None] + distinct)
            paths[part] *= spread_at(terms, self.spread_coef_).take(which, axis=1)
            paths[part] += (terms @ self.mean_coef_).take(which, axis=1)
        return paths

    def _terms(self, times: Floats) -> Floats:
        return harmonics(times, self._period, len(self.mean_coef_) // 2)

    def _spread_varies(self, covariates: list[Hashable]) -> list[bool]:
        choice = self.seasonal_spread
        if isinstance(choice, bool | np.bool_):
            return [bool(choice)] * len(covariates)
        check_keys(choice, covariates, name="seasonal_spread")
        if not isinstance(choice, Mapping):
            listed = list(choice) if is_list_like(choice) else [choice]
            return [name in listed for name in covariates]
        check_keys(choice.values(), [True, False], name="the values of seasonal_spread")
        return [bool(choice.get(name, True)) for name in covariates]


def _two_step_fit(
    terms: Floats,
    values: Floats,
    varies: list[bool],
    rows: Ints,
    order: int,
    max_radius: float,
) -> tuple[tuple[Floats, Floats, Floats, Floats], Floats, bool]:
    """Return the four parameter arrays, the innovations, and if the VAR was damped."""
    seasons = [fit_season(terms, x, v) for x, v in zip(values.T, varies, strict=True)]
    mean_coef, spread_coef = np.stack(seasons, axis=-1)
    spread = spread_at(terms, spread_coef)
    z = (values - terms @ mean_coef) / np.where(spread > 0, spread, np.inf)
    ar_coef, noise_cov, noise = fit_autoregression(z, rows, order)
    ar_coef, noise_cov, damped = limit_memory(ar_coef, noise_cov, max_radius)
    return (mean_coef, spread_coef, ar_coef, noise_cov), noise, damped
