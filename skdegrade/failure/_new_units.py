"""Answers about new units, as tables."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdegrade._tables import central_quantiles, listing
from skdegrade.failure._lives import (
    Simulation,
    order_statistics,
    share_by,
    warn_of_horizon,
)
from skdegrade.failure._passage import BEYOND, Floats


def cdf_table(simulation: Simulation, times: Floats, level: float) -> pd.DataFrame:
    """Return the chance that a new unit has failed by each time, and its band."""
    lives, _ = simulation.new_units(times.max(), for_band=False)
    # Ranked from the top, so that these curves and the life quantiles are inverses.
    estimate = -order_statistics(-share_by(lives, times), 0.5)
    never = _never_fails(lives)
    lives, _ = simulation.new_units(times.max(), for_band=True)
    band = -order_statistics(-share_by(lives, times), central_quantiles(level)[::-1])
    simulation.check_reach(times)
    table = _with_band(estimate, band, pd.Index(times, name="time"))
    table.attrs.update(level=level, never_fails=never)
    return table


def quantile_table(
    simulation: Simulation, shares: Floats, level: float
) -> pd.DataFrame:
    """Return the age by which each share of new units has failed, and its band."""
    never = []

    def across_draws(among: ArrayLike, for_band: bool) -> Floats:
        def compute(until: float) -> Floats:
            lives, _ = simulation.new_units(until, for_band=for_band)
            never.append(_never_fails(lives))
            return order_statistics(order_statistics(lives, shares, axis=1), among)

        return simulation.search(compute)

    estimate = across_draws(0.5, for_band=False)
    band = across_draws(central_quantiles(level), for_band=True)
    simulation.check_reach(estimate)
    table = _with_band(estimate, band, pd.Index(shares, name="probability"))
    horizon = simulation.horizon_after()
    if (beyond := table == BEYOND).any(axis=None):
        warn_of_horizon(f"probability {listing(shares[beyond.any(axis=1)])}", horizon)
    table = table.mask(beyond)
    table.attrs.update(level=level, never_fails=never[0], horizon=horizon)
    return table


def modes_table(simulation: Simulation, times: Floats) -> pd.DataFrame:
    """Return the chance that each characteristic has ended a life by each time."""
    lives, modes = simulation.new_units(times.max(), for_band=False)
    simulation.check_reach(times)
    names = simulation.model.parts.regressor.characteristics_
    shares = {
        names[j]: share_by(np.where(modes == j, lives, np.inf).reshape(1, -1), times)[0]
        for j in np.flatnonzero(~np.isnan(simulation.levels))
    }
    return pd.DataFrame(shares, pd.Index(times, name="time"))


def _never_fails(lives: Floats) -> float:
    return float(np.median(np.isinf(lives).mean(axis=1)))


def _with_band(estimate: Floats, band: Floats, index: pd.Index) -> pd.DataFrame:
    # A band narrower than its simulation error could otherwise miss the estimate.
    lower, upper = np.minimum(band[0], estimate), np.maximum(band[1], estimate)
    return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index)
