"""Weather as a seasonal mean and spread, with autoregressive departures."""

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, Self

import numpy as np
from numpy.random import Generator
from pandas.api.types import is_list_like

from skdegrade._tables import Floats, check_count, check_keys, public
from skdegrade.environment._autoregression import (
    Parts,
    draw_states,
    filter_state,
    rows_with_lags,
    simulate,
    with_a_lag,
)
from skdegrade.environment._estimation import Design, Parameters, estimate
from skdegrade.environment._gibbs import Gibbs, posterior_draws
from skdegrade.environment._process import Process
from skdegrade.environment._records import Ints, Records, follows_previous, ticks
from skdegrade.environment._season import (
    check_length,
    departures,
    harmonics,
    require_season,
    spread_at,
)
from skdegrade.environment._years import Years, slow_autoregression
from skdegrade.exceptions import note, note_idle

MAX_ORDER = 30
MAX_HARMONICS = 12
_RECORDS_PER_COEFFICIENT = 3
# The bootstrap simulates through gaps, but treats longer ones as this many steps.
_LONGEST_GAP = 200
_VALUES_AT_ONCE = 2_000_000
_RECORDS_TO_RESUME = 500


@public
@dataclass(eq=False, repr=False)
class SeasonalVAR(Process):
    """Simulate covariates with a seasonal mean and spread, and correlated departures.

    Each covariate is ``mean(t) + spread(t) * z(t)``, where the mean and the spread
    are sums of sines and cosines, and the departures ``z`` of all covariates follow
    one Gaussian vector autoregression (VAR). The seasonal terms are fitted first, by
    maximum likelihood, and then the VAR by least squares. Simulated values are
    clipped to the recorded range.

    Copies of one log count once, and other units count for less the more alike their
    weather is.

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
    yearly : bool, default=False
        Add a slow part to the departures, so that whole periods run warm or cold as
        much as the recorded ones do. Needs 3 periods, and warns under 10.
    resume : bool, default=False
        A path that starts at or after the last record goes on from the weather
        recorded then (with several units, their mean). Earlier ones do not.
    inference : {"bootstrap", "bayes"}, default="bootstrap"
        What the copies from `bootstrap` are: fits to histories simulated at the
        recorded times, or posterior draws. The fitted attributes are the same.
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
        The default start: one step before the first record, or with `resume` the last
        record.
    range_ : ndarray of shape (2, n_covariates)
        The smallest and largest recorded values.
    mean_coef_, spread_coef_ : ndarray of shape (2 * n_harmonics + 1, n_covariates)
        Weights of 1, sin(a), cos(a), sin(2a), ... with ``a = 2 * pi * t / period``.
    ar_coef_ : ndarray of shape (order, n_covariates, n_covariates)
        ``ar_coef_[lag - 1]`` multiplies the departures of `lag` steps ago.
    noise_cov_ : ndarray of shape (n_covariates, n_covariates)
        Covariance of the VAR's innovations.
    yearly_cov_ : ndarray of shape (n_covariates, n_covariates) or None
        Covariance of the slow part of the departures; None unless `yearly`.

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

    period: float = 365.25
    _: KW_ONLY
    order: int = 2
    n_harmonics: int = 1
    seasonal_spread: bool | Sequence[Hashable] | Mapping[Hashable, bool] = True
    yearly: bool = False
    resume: bool = False
    inference: Literal["bootstrap", "bayes"] = "bootstrap"
    covariates: Sequence[Hashable] | None = None
    unit: Hashable | None = "unit"
    time: Hashable = "time"

    # What a process has that was saved before these existed.
    yearly_cov_: Floats | None = field(default=None, init=False)
    # The history, if posterior draws will need it.
    _values: Floats | None = field(default=None, init=False)
    # The times and values to resume from.
    _recent: tuple[Floats, Floats] | None = field(default=None, init=False)

    def _learn(self, records: Records) -> None:
        period = check_length(self.period, name="period")
        order = check_count(self.order, name="order", low=0, high=MAX_ORDER)
        n_harmonics = check_count(
            self.n_harmonics, name="n_harmonics", low=0, high=MAX_HARMONICS
        )
        varies = self._spread_varies(records.covariates)
        check_keys([self.yearly], [True, False], name="yearly")
        check_keys([self.resume], [True, False], name="resume")
        check_keys([self.inference], ["bootstrap", "bayes"], name="inference")
        if n_harmonics:
            remedy = "Or lower n_harmonics: 0 is weather with no season."
            require_season(records.times, period, n_harmonics, remedy)
        elif any(varies) and not isinstance(self.seasonal_spread, bool | np.bool_):
            note_idle("seasonal_spread", self.seasonal_spread, "n_harmonics is 0")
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
        years = Years(records.times, records.step, period) if self.yearly else None
        design = Design(terms, varies, tick, rows, order, max_radius, years)
        fit = estimate(design, records.values)
        if self.inference == "bayes":
            Gibbs(design, records.values, fit)  # to refuse now, not later
        if fit.damped:
            message = (
                "The departures from the seasonal mean last about as long as history "
                "itself, as a trend, a step or a wrong period would. The simulation "
                "lets them fade. Check period, or give a longer record with no trend."
            )
            note("lasting_departures", None, message)
        if years:
            years.warn_if_few()
        self._shared_cov, self._steps_a_year = fit.shared_cov, period / records.step
        self._period, self._varies, self._max_radius = period, varies, max_radius
        self._values = records.values if self.inference == "bayes" else None
        self._recent = _recent_means(records, tick) if self.resume else None
        self._take(fit.parameters, records.step)

    def _take(self, parameters: Parameters, step: float) -> Self:
        """Adopt these parameters, and what the last records say given them."""
        self.mean_coef_, self.spread_coef_, self.ar_coef_ = parameters[:3]
        self.noise_cov_, self.yearly_cov_ = parameters[3:]
        if self._recent is not None:
            times, values = self._recent
            z = departures(self._terms(times), values, *parameters[:2])
            self._state = filter_state(self._parts(), ticks(times, step), z)
        return self

    def _default_start(self, records: Records) -> float:
        if self._recent is None:
            return super()._default_start(records)
        return float(self._recent[0][-1])

    def _replicates(self, count: int, rng: Generator) -> Iterator[Self]:
        times, order = self._times, len(self.ar_coef_)
        rows = rows_with_lags(follows_previous(self._series, times, self.step_), order)
        terms, tick = self._terms(times), ticks(times, self.step_)
        years = None
        if self.yearly_cov_ is not None:
            years = Years(times, self.step_, self._period)
        design = Design(terms, self._varies, tick, rows, order, self._max_radius, years)
        if self._values is None:
            mean, spread = terms @ self.mean_coef_, spread_at(terms, self.spread_coef_)
            simulated = self._recorded_departures(count, rng)
            histories = (mean + spread * z for z in simulated)
            draws: Iterator = (estimate(design, x).parameters for x in histories)
        else:
            draws = posterior_draws(design, self._values, count, rng)
        return (copy.copy(self)._take(draw, self.step_) for draw in draws)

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
            slow = [simulate(*part, n_steps, n, rng) for part in self._parts()[1:]]
            common = sum(slow, common)
            for i in range(n):
                yield common[step, i] + own[own_step, i * n_series + self._series]

    def _parts(self) -> Parts:
        """The independent autoregressions that add up to the departures."""
        parts = [(with_a_lag(self.ar_coef_), self.noise_cov_)]
        if self.yearly_cov_ is not None:
            parts.append(slow_autoregression(self.yearly_cov_, self._steps_a_year))
        return parts

    def _departures(self, starts: Floats, n_steps: int, rng: Generator) -> Floats:
        if self._recent is None and self.yearly_cov_ is None:
            return simulate(self.ar_coef_, self.noise_cov_, n_steps, len(starts), rng)
        parts = self._parts()
        states: Sequence[Floats | None] = [None] * len(parts)
        if self._recent is not None:
            since = np.round((starts - self._recent[0][-1]) / self.step_)
            states = draw_states(parts, self._state, since, rng)
        # A stream for each part, so that a longer sample extends a shorter one.
        streams = map(np.random.default_rng, rng.integers(2**63, size=len(parts)))
        fast, *slow = (
            simulate(*part, n_steps, len(starts), stream, state)
            for part, stream, state in zip(parts, streams, states, strict=True)
        )
        for paths in slow:
            fast += paths
        return fast

    def _simulate(self, starts: Floats, n_steps: int, rng: Generator) -> Floats:
        paths = self._departures(starts, n_steps, rng)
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


def _recent_means(records: Records, tick: Ints) -> tuple[Floats, Floats]:
    """The last times, and the mean over the series at each."""
    _, slot, counts = np.unique(tick, return_inverse=True, return_counts=True)
    columns = [records.times, *records.values.T]
    means = np.column_stack([np.bincount(slot, c) / counts for c in columns])
    return means[-_RECORDS_TO_RESUME:, 0].copy(), means[-_RECORDS_TO_RESUME:, 1:].copy()
