"""The life that a test should fix, and how it depends on the model's unknowns."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special, stats

from skdegrade._draws import PathDraws
from skdegrade._tables import listing
from skdegrade.exceptions import note
from skdegrade.failure import FailureTimeEstimator, Sample, Simulation, read_share
from skdegrade.planning._information import Design, covariance
from skdegrade.planning._values import Values
from skdegrade.regression import Mixture

N_DRAWS, N_RANKED, N_UNITS = 32, 256, 2048
STEP = 1e-3  # lives may be followed in single precision
WINDOW = 0.1  # in normal scores: the units that stand for the quantile
MOST_LOG_SD = 3.0  # a factor of 350: the life is as good as unknown


@dataclass(frozen=True)
class Target:
    """The age by which a share `p` has failed in use, under each of some draws."""

    values: Values
    simulation: Simulation
    p: float

    @classmethod
    def of(cls, life: FailureTimeEstimator, p: float) -> "Target":
        values = Values.of(life)
        step = values.parts.exposure
        if life.environment_ is None and step is not None and step.covariates_:
            raise ValueError(
                "A plan is for a life at the conditions of use. Give life an "
                f"environment with {listing(step.covariates_)}."
            )
        simulation = life._new(None, None)[0]
        share = float(read_share(p, N_UNITS, 1e-6)[0])
        values = values.take(values.draws.thin(N_RANKED).kept)
        log_lives = cls(values, simulation, share).log_lives
        if (n_lost := np.sum(~np.isfinite(log_lives))) > 0:
            message = (
                f"Under {n_lost / len(log_lives):.0%} of the planning values, the life "
                f"at p={share:g} is 0, infinite or past the horizon."
            )
            if 2 * n_lost >= len(log_lives):
                raise ValueError(f"{message} Check p, thresholds and environment.")
            note("plan_without_life", None, f"{message} The answer is for the others.")
        # A few draws stand for all if their lives are evenly spread in rank.
        order = np.argsort(log_lives)[: len(log_lives) - n_lost]
        count = min(N_DRAWS, len(order))
        kept = order[(2 * np.arange(count) + 1) * len(order) // (2 * count)]
        return cls(values.take(kept), simulation, share)

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """Normals for new units, widened to reach the quantile, and their weights."""
        draws = self.values.draws
        size = draws.n_normals + len(draws.signs) * draws.form.spreads_lives
        sobol = stats.qmc.Sobol(size, seed=self.simulation.seed)
        z = special.ndtri(sobol.random(N_UNITS // 2) + 2.0**-31)
        z = np.vstack([z, -z])  # so that a symmetric spread leaves the median alone
        wide = z * max(1, abs(special.ndtri(self.p)) / 1.5)
        return wide, special.softmax((z**2 - wide**2).sum(axis=1) / 2)

    def _sample(self, draws: PathDraws, level: str) -> Sample:
        some = Mixture.of([draws], [1], None, draws.n_draws).at(level)
        normals, deviates = np.split(self._units[0], [draws.n_normals], axis=1)
        return Sample(some, some.effects(normals), deviates[None])

    def _lives(self, draws: PathDraws) -> np.ndarray:
        """Return those of the same units, (draw, unit), whatever the draws."""
        simulation = self.simulation
        lives_of = partial(simulation.lives_of, None, simulation.horizon_after())
        each = [lives_of(self._sample(draws, own)) for own in simulation.level_shares]
        return np.hstack([own.reshape(draws.n_draws, -1) for own in each])

    @cached_property
    def _window(self) -> tuple[np.ndarray, np.ndarray]:
        """The units' log lives, and weights that pick out those near the quantile."""
        lives = self._lives(self.values.draws)
        shares = np.outer([*self.simulation.level_shares.values()], self._units[1])
        order = np.argsort(lives, axis=1)
        weights = shares.ravel()[order]
        z = special.ndtri((weights.cumsum(axis=1) - weights / 2).clip(1e-12, 1 - 1e-12))
        near = (
            np.log(weights) + (z**2 - ((z - special.ndtri(self.p)) / WINDOW) ** 2) / 2
        )
        near = np.take_along_axis(special.softmax(near, 1), order.argsort(1), 1)
        return _log(lives), near

    def _at_quantile(self, by_unit: np.ndarray) -> np.ndarray:
        weights = self._window[1] * np.isfinite(by_unit)
        total = weights.sum(axis=1)
        total = np.where(total > 0.5, total, np.nan)
        return (weights * np.nan_to_num(by_unit)).sum(axis=1) / total

    @cached_property
    def log_lives(self) -> np.ndarray:
        """By draw; NaN where the life is 0, infinite or past the horizon."""
        return self._at_quantile(self._window[0])

    @cached_property
    def slopes(self) -> np.ndarray:
        """Those of the log life in the unknowns, (draw, unknown, 1)."""
        changes = [
            self._at_quantile(_log(self._lives(up)) - _log(self._lives(down)))
            for up, down in self.values.nudged(STEP)
        ]
        return np.transpose(changes)[..., None] / (2 * STEP)

    def variances(self, information: np.ndarray) -> np.ndarray:
        """Return the log life's, by draw."""
        return abs(self.slopes.mT @ covariance(information) @ self.slopes)[..., 0, 0]

    def log_sds(self, information: np.ndarray) -> np.ndarray:
        """Return the log life's SD by draw, or refuse a plan that cannot fix it."""
        sds = np.sqrt(self.variances(information))
        if (lost := np.mean(~(sds < MOST_LOG_SD))) >= 0.5:
            errors = np.median(abs(covariance(information) @ self.slopes), axis=(0, 2))
            each = zip(self.values.unknowns, errors > errors.max() / 20, strict=True)
            names = [name for (name, _), is_loose in each if is_loose]
            names = ["log_rate" if "coef" in name else name for name in names]
            raise ValueError(
                "This plan cannot fix the life: its readings say too little of "
                f"{listing(dict.fromkeys(names))}. A law needs two levels of its "
                "stress, a path's shape several reading times, and a spread several "
                "units or batches. Add those, or test harder or longer. Priors can "
                "fix a known shape or spread, but not a law."
            )
        if lost:
            message = (
                f"Under {lost:.0%} of the pilot's draws this plan cannot fix the life. "
                f"Those count as a log_sd of {MOST_LOG_SD:g}, so the result is hopeful."
            )
            note("plan_may_fail", None, message)
        return np.fmin(sds, MOST_LOG_SD)

    def share_crossing(self, design: Design) -> float:
        """Return the share of a test's units that cross by their last readings."""
        draws, readings, crossed = self.values.draws, design.readings, 0.0
        for level in np.unique(readings.level):
            sample = self._sample(draws, level)
            critical = self.simulation.limits.critical_exposure(sample)
            for units in design.schedules:
                if readings.level[last := units[0][-1]] == level:
                    tau = sample.draws.exposure(readings.exposure[[last]])
                    is_past = (critical <= tau).any(axis=2).mean(axis=0)
                    crossed += len(units) * is_past @ self._units[1]
        return crossed / design.n_units


def _log(lives: np.ndarray) -> np.ndarray:
    return np.log(np.where((lives > 0) & (lives < 1e300), lives, np.nan))
