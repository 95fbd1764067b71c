"""Integrate the random effects out, and weigh draws of the few parameters that remain.

The joint mode of effects and their SDs lies in a funnel, far from the posterior's mass.
Without the effects the posterior is nearly normal, and importance sampling corrects
for the rest, or shows that it cannot.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skdegrade import _sampling
from skdegrade._draws import Draws, Integral, Logbook, PathDraws
from skdegrade._fitting import PopulationMap, refuse_start
from skdegrade._sampling import Advance, LeastSquares, Peak, Weighted
from skdegrade.exceptions import note

EFFECTIVE_SHARE = 0.4  # of the draws that are asked for
LEAST_BY_PARAMETER = 40  # effective draws, since many parameters hide a poor proposal
MAX_PEAKS, ROUGH_ROUNDS = 2, 2
FIRST_STEPS = 12  # before the coordinates are focused on where the readings say most
# The quadrature is chosen near the peak, and then checked on so many of the draws.
N_CHECKED, MAX_INTEGRAL_ERROR = 200, 0.5
# The SD of the log weights that a finer quadrature may add. It leaves a quarter of the
# effective draws, which is the least that the diagnosis accepts.
MOST_UNFORESEEN = 1.2
MAX_WORK = 16_000  # nodes times readings, for each proposal


class Population(NamedTuple):
    """What a fit needs: its coordinates, its readings, and how draws become paths."""

    coordinates: PopulationMap
    readings: Logbook
    occasion: np.ndarray | None
    as_paths: Callable[[Draws], PathDraws]
    events: Logbook | None = None


class Diagnosis(NamedTuple):
    pareto_k: float
    importance_ess: float
    converged: bool


class _Tilt(NamedTuple):
    """What a finer quadrature would add to the log density: a plane that levels off.

    Without the bound it could outweigh a prior's tail, and leave no peak to climb.
    """

    centre: np.ndarray
    slope: np.ndarray
    bound: float = 0.0

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        return ((positions - self.centre) @ self.slope).clip(-self.bound, self.bound)


def fit_quickly(
    population: Population,
    n_draws: int,
    rng: np.random.Generator,
    share: float,
    advance: Advance,
) -> tuple[PathDraws, Diagnosis]:
    """Return equally weighted draws with all effects, and the fit's diagnostics.

    Answers will use only `share` of the draws, so only that many need differ. At 0,
    for a backtest, the fit is rough: it skips the quadrature and stops early.
    """

    def weigh(positions: np.ndarray) -> np.ndarray:
        advance(stage="Weighing draws", more=len(positions))
        log_density = target.log_density(positions)
        advance(len(positions))
        return log_density

    target = _Target(population)
    squares = LeastSquares(target.log_prior, target.log_density, target.least_squares)
    size, is_rough = population.coordinates.size, share == 0
    wanted = EFFECTIVE_SHARE * n_draws
    wanted = min(wanted, max((share or 1) * wanted, LEAST_BY_PARAMETER * size))
    count = min(round(wanted / EFFECTIVE_SHARE), n_draws)
    advance(stage="Seeking the mode", more=count)
    peak = _sampling.climb(
        squares, Peak(np.zeros(size), 0.01 * np.eye(size)), FIRST_STEPS
    )
    position = target.coordinates.refocus(peak.position)
    peak = _sampling.climb(squares, peak._replace(position=position))
    for _ in range(MAX_PEAKS):
        if not is_rough:
            target.choose_order(peak, rng)
        if target.integral.order > 1 or target.tilt.bound:
            peak = _sampling.climb(squares, peak)
        target.highest = target.log_density(peak.position[None])[0] + 1, peak.position
        found = _sampling.importance_sample(
            weigh, peak, wanted, rng, ROUGH_ROUNDS if is_rough else None
        )
        if found.is_sound or target.highest[1] is peak.position:
            break
        # A draw lay on a higher peak.
        peak = _sampling.climb(squares, peak._replace(position=target.highest[1]))
    advance(stage="Drawing units' effects")
    kept = _sampling.resample(found.log_weights, count, rng)
    distinct, repeats = np.unique(kept, return_inverse=True)
    draws = target.paths(found.positions[distinct])[0]
    if not is_rough and (gain := target.refine(draws)) is not None:
        gain -= target.tilt(found.positions[distinct])
        share_left = _sampling.effective_size(gain[repeats]) / count
        found = found._replace(
            n_effective=share_left * found.n_effective,
            least_effective=max(_sampling.LEAST_EFFECTIVE, found.least_effective / 4),
        )
        flattened = _sampling.tempered(gain[repeats], _sampling.LEAST_EFFECTIVE)
        repeats = repeats[_sampling.resample(flattened, count, rng)]
    draws = draws.take(repeats)
    error = 0.0 if is_rough else target.integral.tail_error(draws.thin(N_CHECKED))
    draws = target.integral.sample(draws, rng)[0].spread_to(n_draws)
    advance(count)
    return draws, _diagnose(found, error)


class _Target:
    """The posterior of all but the random effects."""

    def __init__(self, population: Population) -> None:
        self.coordinates, self.readings, self.occasion, self.as_paths, events = (
            population
        )
        self.is_coarse = False
        origin = np.zeros((1, self.coordinates.size))
        self.tilt = _Tilt(origin[0], origin[0])
        self.highest = -np.inf, origin[0]  # the log density, and the position
        self.integral = Integral(
            self.paths(origin)[0], self.readings, self.occasion, events
        )
        if not np.isfinite(self.log_density(origin)).all():
            refuse_start()

    def paths(self, positions: np.ndarray) -> tuple[PathDraws, np.ndarray]:
        values, log_prior = self.coordinates(positions)
        log_prior = log_prior + self.tilt(positions)
        with np.errstate(all="ignore"):
            draws = self.as_paths(values)
            if self.occasion is not None and not draws.n_normals:
                log_prior += _centre_shared_errors(draws, self.readings, self.occasion)
        return draws, log_prior

    def log_prior(self, positions: np.ndarray) -> np.ndarray:
        return self.coordinates(positions)[1]

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        draws, log_prior = self.paths(positions)
        found = _finite(log_prior + self.integral.log_likelihood(draws))
        if found.max() > self.highest[0]:
            self.highest = found.max(), positions[found.argmax()]
        return found

    def least_squares(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        draws, log_prior = self.paths(positions)
        log_likelihood, residuals = self.integral.least_squares(draws)
        return _finite(log_prior + log_likelihood), residuals

    def choose_order(self, peak: Peak, rng: np.random.Generator) -> None:
        """Try the quadrature on the likelier of some draws from around the peak."""
        around = peak.position + rng.standard_normal((32, len(peak.axes))) @ peak.axes
        likely = around[np.argsort(-self.log_density(around))[:16]]
        draws = self.paths(likely)[0]
        self.is_coarse = not self.integral.choose_order(draws, MAX_WORK * draws.n_draws)
        if self.is_coarse and len(peak.axes) <= len(likely):
            self._foresee(around)

    def _foresee(self, positions: np.ndarray) -> None:
        """Over many units a coarse quadrature's error adds up, and moves the peak.

        Take the order in which a plane foretells it best, if that beats no plane: one
        that fits only its own points would carry the peak anywhere.
        """
        draws, integral = self.paths(positions)[0], self.integral
        orders = [integral.order, 1]
        integral.choose_order(draws, 8 * MAX_WORK * draws.n_draws)
        gains = np.tile(integral.log_likelihood(draws)[:, None], 2)
        for k in (1, 0):
            integral.order = orders[k]
            with np.errstate(invalid="ignore"):
                gains[:, k] -= integral.log_likelihood(draws)
        if not (np.isfinite(gains).all() and gains[:, 0].std() > MOST_UNFORESEEN):
            return
        centred = positions - positions.mean(axis=0)
        slopes, errors = _planes(centred, gains)
        if errors[best := errors.argmin()] < gains[:, 0].std():
            # It moves the peak by as many SDs as its own, and draws go 3 further.
            sd = (centred @ slopes[:, best]).std()
            self.tilt = _Tilt(positions.mean(axis=0), slopes[:, best], sd * (sd + 3))
            integral.order = orders[best]

    def refine(self, draws: PathDraws) -> np.ndarray | None:
        """If the quadrature was too dear for all proposals, use it on those kept.

        Return what it adds to their log weights.
        """
        if not self.is_coarse:
            return None
        integral, coarse = self.integral, self.integral.order
        integral.choose_order(draws, 8 * MAX_WORK * draws.n_draws)
        if integral.order == coarse:
            return np.zeros(draws.n_draws)
        return _finite(integral.gain(draws, coarse, integral.order))


def _planes(centred: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit one to each column. Return their slopes, and their leave-one-out RMSEs."""
    slopes = (inverse := np.linalg.pinv(centred)) @ values
    leverage = (centred * inverse.T).sum(axis=1, keepdims=True) + 1 / len(values)
    misses = (values - values.mean(axis=0) - centred @ slopes) / (1 - leverage)
    return slopes, np.sqrt((misses**2).mean(axis=0))


def _centre_shared_errors(
    draws: PathDraws, readings: Logbook, occasion: np.ndarray
) -> np.ndarray:
    """Add to each occasion's error what its readings make of it, given the path.

    The path can then move without leaving the readings. Return the log prior's gain.
    """
    errors, variance = draws.source["shared_effect"], draws["shared_sd"][:, None] ** 2
    y = draws.form.responses.forward(readings.y)
    curve = draws.moved({})
    residuals = y - curve.level(draws.damage(curve, readings.exposure)).mT
    members = sparse.csr_array(
        (np.ones(len(y)), (occasion, range(len(y)))), (errors.shape[1], len(y))
    )
    sums = np.stack([members @ own for own in np.where(np.isnan(y), 0, residuals).T]).T
    shift = sums / (members @ np.isfinite(y) + draws["sigma"][:, None] ** 2 / variance)
    gain = -((2 * errors + shift) * shift / (2 * variance)).sum(axis=(1, 2))
    errors += shift
    return gain


def _finite(log_density: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(log_density), log_density, -np.inf)


def _diagnose(found: Weighted, integral_error: float) -> Diagnosis:
    faults = []
    if found.pareto_k > _sampling.MAX_PARETO_K:
        faults.append(
            f"Pareto k is {found.pareto_k:.2f} (limit {_sampling.MAX_PARETO_K})"
        )
    if found.n_effective < found.least_effective:
        faults.append(
            f"the draws are worth {found.n_effective:.0f} exact ones (least "
            f"{found.least_effective:.0f})"
        )
    if integral_error > MAX_INTEGRAL_ERROR:
        faults.append("the integral over the random effects did not settle")
    if faults:
        message = (
            "The posterior is far from Gaussian, and importance sampling could not "
            f"correct the Laplace approximation: {'; '.join(faults)}. Its estimates "
            "and intervals may be far off. Set inference='nuts'."
        )
        note("quick_fit_failed", None, message, "ConvergenceWarning")
    return Diagnosis(found.pareto_k, found.n_effective, not faults)
