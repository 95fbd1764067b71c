"""A simulated weathering study whose truth is known.

Nothing here uses the package's exposure, path or failure code, so that the truth
can serve as a check on all three.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from sklearn.utils import Bunch, check_random_state

from skdegrade._tables import Floats, check_count

_N_DAYS = 300
_YEAR = 365
_CHARACTERISTICS = ("y1", "y2")
_ALPHA = (0.3, 0.5)
_GAMMA = (1.0, 1.1)
_SIGMA = 0.01
_UNIT_SD = 0.1

_DESCR = """\
Simulated weathering study
--------------------------
{n_units} simulated units go outdoors on day 0. Each has its own daily log of two
seasonal covariates, x1 and x2, for days 1 to 300, and {n_readings} readings of two
falling characteristics, y1 and y2. The effect of x1 rises and that of x2 is convex.
The two unit effects have SD 0.1 and correlation {correlation}; the noise has SD 0.01.

The settings are those of the simulation study in Lin, Liu, Xiang and Hong, "Modeling
Multivariate Degradation Data with Dynamic Covariates Under a Bayesian Framework".
That study does not give its reading days; here they are evenly spaced whole days.
"""


@dataclass(frozen=True)
class QuadraticEffect:
    """A covariate's true effect per day: ``floor + curvature * (x - centre)**2``."""

    curvature: float
    centre: float
    floor: float = 0.01

    def __call__(self, x: ArrayLike) -> Floats:
        """Return the effect at the covariate's values `x`."""
        distance = np.asarray(x, dtype=float) - self.centre
        return self.floor + self.curvature * distance**2


_EFFECTS = {"x1": QuadraticEffect(1 / 1e3, 0.0), "x2": QuadraticEffect(1 / 15e3, 30.0)}


def _climate(days: ArrayLike) -> tuple[dict[str, Floats], Floats]:
    """Each covariate's mean on `days`, and the SD that both have."""
    angle = 2 * np.pi / _YEAR * (np.asarray(days) - 103)
    means = {"x1": 25 + 16 * np.sin(angle), "x2": 25 + 18 * np.cos(angle)}
    sd = 2 * (1 + 0.31 * np.sin(2 * np.pi / _YEAR * (np.asarray(days) - 33)))
    return means, sd


def _mean_loss(exposure: Floats) -> Floats:
    """How far a unit with no unit effect has fallen, on a new last axis."""
    power = exposure[..., None] ** (1 / np.array(_GAMMA))
    return np.array(_ALPHA) * power / (1 + power)


def _unit_covariance(correlation: float) -> Floats:
    return _UNIT_SD**2 * np.array([[1, correlation], [correlation, 1]])


def _exposure_cumulants(times: Floats) -> Floats:
    """The exact first three cumulants of the exposure at `times`, one a row."""
    means, sd = _climate(np.arange(1, _YEAR + 1))
    daily, variance = np.zeros((3, _YEAR)), sd**2
    for name, effect in _EFFECTS.items():
        # A day's effect is a scaled non-central chi-square, and days are independent.
        c, offset2 = effect.curvature, (means[name] - effect.centre) ** 2
        daily[0] += effect.floor + c * (variance + offset2)
        daily[1] += 2 * c**2 * variance * (variance + 2 * offset2)
        daily[2] += 8 * c**3 * variance**2 * (variance + 3 * offset2)
    years, time_of_year = np.divmod(times, _YEAR)
    day, share = time_of_year.astype(int), time_of_year % 1
    before = np.cumsum(daily, axis=1) - daily
    whole_days = daily.sum(axis=1, keepdims=True) * years + before[:, day]
    return whole_days + daily[:, day] * share ** np.arange(1, 4)[:, None]


@dataclass(frozen=True)
class TrueFailureCDF:
    """The true failure-time distribution of a new unit that starts on day 0."""

    thresholds: dict[str, float]
    correlation: float

    def __call__(self, times: ArrayLike) -> Floats:
        """Return the chance of failure by each of `times`, in days."""
        times = np.asarray(times, dtype=float)
        if not np.isfinite(times).all():
            raise ValueError(f"times must be finite numbers of days; got {times}.")
        cdf, started = np.zeros(times.shape), times > 1e-9
        if started.any():
            cdf[started] = 1 - self._survival(times[started])
        return np.clip(cdf, 0, 1)

    def _survival(self, times: Floats) -> Floats:
        # Average over the weather by quadrature on a shifted gamma distribution
        # that has the exposure's mean, variance and skewness.
        mean, variance, third = _exposure_cumulants(times)[..., None]
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        standard = stats.pearson3.ppf(stats.norm.cdf(nodes), third / variance**1.5)
        exposure = np.maximum(mean + np.sqrt(variance) * standard, 1e-6 * mean)

        # A unit works while each of its unit effects is below a critical value.
        used = [_CHARACTERISTICS.index(name) for name in self.thresholds]
        allowed = -np.array(list(self.thresholds.values()))
        critical = np.log(allowed / _mean_loss(exposure)[..., used])
        covariance = _unit_covariance(self.correlation)[np.ix_(used, used)]
        unit_effect = stats.multivariate_normal(cov=covariance, seed=0)
        working = np.reshape(unit_effect.cdf(critical), exposure.shape)
        return working @ weights / weights.sum()


def _check_thresholds(
    thresholds: Sequence[float] | Mapping[str, float],
) -> dict[str, float]:
    named = dict(thresholds) if isinstance(thresholds, Mapping) else {}
    if not isinstance(thresholds, Mapping) and np.shape(thresholds) == (2,):
        named = dict(zip(_CHARACTERISTICS, thresholds, strict=True))
    if not named or not set(named) <= set(_CHARACTERISTICS):
        raise ValueError(
            "thresholds must be two numbers, or a dict with the key 'y1', 'y2' or "
            f"both; got {thresholds!r}."
        )
    for name, value in named.items():
        if not (isinstance(value, Real) and -np.inf < float(value) < 0):
            raise ValueError(
                f"The threshold of {name!r} is {value!r}. The paths fall from 0, so "
                "give a finite negative number."
            )
    return {name: float(value) for name, value in named.items()}


def make_weathering(
    n_units: int = 20,
    n_readings: int = 20,
    correlation: float = 0.5,
    thresholds: Sequence[float] | Mapping[str, float] = (-0.2, -0.45),
    random_state: int | np.random.RandomState | None = None,
) -> Bunch:
    """Simulate a weathering study with two covariates and two characteristics.

    Characteristic j of unit i follows
    ``-alpha[j] * exp(w[i, j]) / (1 + tau ** (-1 / gamma[j]))``, where ``tau`` adds up
    the effects of the covariates ``x1`` and ``x2`` over the days so far.

    Parameters
    ----------
    n_units : int, default=20
        Number of units. All start on day 0, and each has its own weather.
    n_readings : int, default=20
        Readings of each unit, at most 300, on whole days evenly spaced from 1 to
        300. A single reading is on day 300.
    correlation : float, default=0.5
        Correlation of a unit's two effects, strictly between -1 and 1.
    thresholds : pair of float or dict, default=(-0.2, -0.45)
        Where ``y1`` and ``y2`` fail; a dict may leave one out. By default ``y1``
        nearly always fails first. With ``(-0.2, -0.326)`` the two compete.
    random_state : int, RandomState or None, default=None
        Seed of the weather, the unit effects and the noise.

    Returns
    -------
    sklearn.utils.Bunch
        data : DataFrame
            ``unit`` and ``time``, a row per reading.
        target : DataFrame
            ``y1`` and ``y2``, with the same rows.
        history : DataFrame
            ``unit``, ``time``, ``x1`` and ``x2``, a row per unit and day.
        thresholds : dict
            The failure threshold by characteristic.
        truth : Bunch
            ``alpha``, ``gamma``, ``sigma`` and ``unit_sd``, arrays by characteristic;
            ``correlation``, a number; ``unit_effect``, an array (unit,
            characteristic); ``paths``, the target without noise; ``effects``, a
            function by covariate, shared by both characteristics; and
            ``failure_cdf(times)``, the chance that a new unit that starts on day 0
            has failed, to within 0.001.
        DESCR : str
            A description.

    Examples
    --------
    >>> from skdegrade.datasets import make_weathering
    >>> study = make_weathering(random_state=0)
    >>> study.target.shape, study.history.shape
    ((400, 2), (6000, 4))
    >>> study.truth.failure_cdf([10, 20, 30]).round(2)
    array([0.01, 0.59, 0.92])
    """
    check_count(n_units, name="n_units", low=1, high=100_000)
    check_count(n_readings, name="n_readings", low=1, high=_N_DAYS)
    if not (isinstance(correlation, Real) and abs(float(correlation)) < 1):
        raise ValueError(
            f"correlation must be strictly between -1 and 1; got {correlation!r}."
        )
    named = _check_thresholds(thresholds)
    rng = check_random_state(random_state)

    days = np.arange(1, _N_DAYS + 1)
    means, sd = _climate(days)
    weather = {
        name: mean + sd * rng.standard_normal((n_units, _N_DAYS))
        for name, mean in means.items()
    }
    daily_effect = np.sum([_EFFECTS[name](x) for name, x in weather.items()], axis=0)
    reading_days = np.linspace(_N_DAYS, 1, n_readings)[::-1].round().astype(int)
    exposure = np.cumsum(daily_effect, axis=1)[:, reading_days - 1]

    factor = np.linalg.cholesky(_unit_covariance(correlation))
    unit_effect = rng.standard_normal((n_units, 2)) @ factor.T
    loss = np.exp(unit_effect)[:, None] * _mean_loss(exposure)
    paths = pd.DataFrame(-loss.reshape(-1, 2), columns=list(_CHARACTERISTICS))

    def rows_on(times: NDArray[np.int_]) -> pd.DataFrame:
        unit, time = np.meshgrid(np.arange(n_units), times.astype(float), indexing="ij")
        return pd.DataFrame({"unit": unit.ravel(), "time": time.ravel()})

    return Bunch(
        data=rows_on(reading_days),
        target=paths + _SIGMA * rng.standard_normal(paths.shape),
        history=rows_on(days).assign(**{k: x.ravel() for k, x in weather.items()}),
        thresholds=named,
        truth=Bunch(
            alpha=np.array(_ALPHA),
            gamma=np.array(_GAMMA),
            sigma=np.full(2, _SIGMA),
            unit_sd=np.full(2, _UNIT_SD),
            correlation=float(correlation),
            unit_effect=unit_effect,
            paths=paths,
            effects=dict(_EFFECTS),
            failure_cdf=TrueFailureCDF(dict(named), float(correlation)),
        ),
        DESCR=_DESCR.format(
            n_units=n_units, n_readings=n_readings, correlation=correlation
        ),
    )
