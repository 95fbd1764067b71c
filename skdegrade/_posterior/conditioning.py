"""Take further readings into one model's draws, with no new chains.

Each of the fit's draws gains weight by how well it foresaw the readings, and the units
that were read get new effects. The weights are kept beside the fit's own draws, so that
daily updates lose no more than one of all their readings would.
"""

from typing import NamedTuple

import numpy as np

from skdegrade._draws import Description, Draws, Integral, Logbook, PathDraws
from skdegrade._sampling import effective_size, resample, tempering
from skdegrade.exceptions import note

LEAST_SHARE = 0.1  # of the draws stay in effect: the weights are tempered to that
MAX_WORK = 2 * 10**7  # evaluations of a path at a reading, to weigh the draws
TOO_FEW = 25  # effective samples of a unit's effects


class Known(NamedTuple):
    """What is known of some units. A model with no hazard has no events."""

    readings: Logbook
    events: Logbook | None

    def of_units(self, units: np.ndarray) -> "Known":
        events = self.events and self.events.of_units(units)
        return Known(self.readings.of_units(units).measured(), events)

    def integral(self, draws: PathDraws) -> Integral:
        return Integral(draws, self.readings, events=self.events)


class Member(NamedTuple):
    draws: PathDraws  # equally weighted
    origin: PathDraws  # the fit's own draws, with the effects that are now known
    log_weight: np.ndarray  # of those, from the readings since the fit
    recent: np.ndarray | float = 0.0  # a further one; see `recent.py`

    @classmethod
    def of(cls, posterior: Draws, saved: Description) -> "Member":
        """Read a regressor's ``posterior_`` and ``structure_``."""
        flat = {
            name: x.reshape(x.shape[0] * x.shape[1], *x.shape[2:])
            for name, x in posterior.items()
        }
        draws = origin = PathDraws.from_parameters(flat, saved)
        if "origin" in saved:
            origin = PathDraws.from_parameters(saved["origin"], saved)
        log_weight = saved.get("log_weight", np.zeros(origin.n_draws))
        return cls(draws, origin, log_weight, saved.get("recent_log_weight", 0.0))

    @property
    def power(self) -> float:
        """The power of the weights that is used."""
        return tempering(self.log_weight, LEAST_SHARE * len(self.log_weight))

    @property
    def effective_draws(self) -> float:
        return effective_size(self.power * self.log_weight + self.recent)

    def chosen(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Pick places in `origin` by the weights."""
        return np.sort(resample(self.power * self.log_weight + self.recent, count, rng))

    def thin(self, at_most: int) -> "Member":
        count, total = min(at_most, self.origin.n_draws), self.origin.n_draws
        kept = np.arange(count) * total // count
        return Member(self.draws, self.origin.take(kept), self.log_weight[kept])

    def reweighted(self, before: Known, after: Known) -> "Member":
        """Weigh by the density of some units' readings, over that of their old ones.

        This takes the place of the `recent` weights, so those readings count as new.
        """
        population, gain = self.origin.only_units([]), np.zeros(len(self.log_weight))
        for sign, known in [(1, after), (-1, before)]:
            integral = known.integral(population)
            integral.choose_order(population, MAX_WORK)
            with np.errstate(invalid="ignore"):
                gain += sign * integral.log_likelihood(population)
        log_weight = self.log_weight + np.where(np.isfinite(gain), gain, -np.inf)
        if not np.isfinite(log_weight).any():
            refuse_readings(after.readings)
        return Member(self.draws, self.origin, log_weight)

    def resampled(
        self, known: Known, n_draws: int | None, rng: np.random.Generator
    ) -> "Member":
        """Draw by the weights, with new effects for the units that are `known`.

        Given a number of draws, the result is for answers only: `origin` stays behind.
        """
        kept = self.chosen(n_draws or len(self.log_weight), rng)
        integral = known.integral(self.origin.only_units([]))
        draws, worth = integral.sample(self.origin.take(kept), rng)
        if worth < TOO_FEW:
            message = (
                f"A new unit's effects rest on only {worth:.0f} effective samples, so "
                "what follows from its readings is rough. They may lie far from any "
                "path of the model. Check them, or refit with this unit included."
            )
            note("rough_effects", None, message, "ConvergenceWarning")
        origin = self.origin if n_draws else integral.sample(self.origin, rng)[0]
        return Member(draws, origin, self.log_weight)


def refuse_readings(readings: Logbook) -> None:
    raise ValueError(
        "No posterior draw gives these readings a density above 0; the largest in "
        f"size is {np.nanmax(np.abs(readings.y)):g}. Check their unit of measure."
    )
