"""Answers about new units and mean paths, as tables."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdegrade._tables import central_quantiles, listing
from skdegrade.exceptions import note
from skdegrade.failure._lives import (
    N_GROUPS,
    Simulation,
    order_statistics,
    share_by,
    warn_of_horizon,
)
from skdegrade.failure._passage import BEYOND, Bools, Floats
from skdegrade.failure._thresholds import Sample
from skdegrade.regression import Mixture

# A stress is bracketed on a grid, and then bisected. Under a law the grid goes on
# outwards, in steps that double.
_N_TESTED, _N_OUTWARDS, _N_HALVINGS = 9, 12, 16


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
    table.attrs["beyond_data"] = simulation.beyond_data()
    return table


def modes_table(simulation: Simulation, times: Floats) -> pd.DataFrame:
    """Return the chance that each characteristic has ended a life by each time."""
    lives, modes = simulation.new_units(times.max(), for_band=False)
    simulation.check_reach(times)
    names = simulation.model.parts.regressor.characteristics_
    shares = {
        names[j]: share_by(np.where(modes == j, lives, np.inf).reshape(1, -1), times)[0]
        for j in np.flatnonzero(~np.isnan(simulation.limits.levels))
    }
    return pd.DataFrame(shares, pd.Index(times, name="time"))


def shelf_table(simulation: Simulation, level: float) -> pd.DataFrame:
    """Return the age that each batch's mean path outlasts with chance `level`."""
    model, regressor = simulation.model, simulation.model.parts.regressor
    index = pd.Index(["all"], name="batch")
    owners: list[tuple[str | None, str | None]] = [(None, None)]
    if model.draws.batches:
        index = pd.Index(regressor.batches_, name="batch")
        owners = [(None, key) for key in model.draws.batches]
    elif model.draws.units:
        index = pd.Index(regressor.units_, name="unit")
        owners = [(key, None) for key in model.draws.units]

    def compute(sample: Sample, until: float) -> Floats:
        lives = simulation.lives_of(None, until, sample)
        return order_statistics(lives, [1 - level, 0.5])

    # Repeats of a draw meet other futures.
    repeats = -(-8 * simulation.n_simulations // model.draws.n_draws)
    none = np.zeros((repeats, model.draws.n_normals))
    samples = (Sample(model.draws, model.draws.effects(none, *own)) for own in owners)
    ages = np.array([simulation.search(partial(compute, own)) for own in samples])
    simulation.check_reach(ages[:, 0])
    table = pd.DataFrame(ages, index, ["shelf_life", "median"])
    if (beyond := table == BEYOND).any(axis=None):
        late = listing(index[beyond.any(axis=1)])
        warn_of_horizon(f"{index.name} {late}", simulation.horizon)
    table = table.mask(beyond)
    table.attrs["level"] = level
    return table


def stress_table(
    simulation: Simulation,
    ages: Floats,
    covariate: str,
    share: float,
    conditions: Floats,
    level: float,
) -> pd.DataFrame:
    """Return the stress at which `share` fails by each age, at these `conditions`."""
    basis = simulation.model.require_basis("another stress")
    is_stress = np.array(basis.covariates) == covariate

    def columns(stress: ArrayLike) -> Floats:
        return basis.rates(np.where(is_stress, np.reshape(stress, (-1, 1)), conditions))

    low, high = simulation.model.exposure.quantiles_[covariate][[0, -1]]
    grid = np.linspace(low, high, _N_TESTED)
    if covariate not in basis.splines:
        below, above = (
            _outwards(columns, low, low - high),
            _outwards(columns, high, high - low),
        )
        grid = np.r_[below[::-1], grid, above]
    draws = simulation.some_draws(for_band=True)

    # Which way is harsher? A spline may turn, so begin where it is mildest.
    rates = np.median(_rates(draws.thin(128), columns(grid)), axis=0)
    typical = draws.typical_effects()
    needed = np.median(
        simulation.limits.critical_exposure(Sample(draws, typical)), axis=0
    )[0]
    if np.isinf(needed).all():
        needed = np.where(np.isnan(simulation.limits.levels), np.inf, 1.0)
    severity = np.fmax.reduce(rates / needed, axis=1)
    way = 1 if severity[grid == high] >= severity[grid == low] else -1
    grid = grid[::way][severity[::way].argmin() if covariate in basis.splines else 0 :]

    found = np.empty((draws.n_draws, len(ages)))
    for group in range(N_GROUPS):
        seed = simulation.seed + 1 + group
        _, normals, deviates = simulation.units(simulation.n_simulations, seed)
        for part in simulation.parts_of(group, draws.n_draws):
            some = draws.take(part)
            sample = Sample(some, some.effects(normals), deviates[None])
            critical = simulation.limits.critical_exposure(sample, seed)
            for k, age in enumerate(ages):
                found[part, k] = _first_stress(
                    some, critical / age, share, columns, grid, way
                )
    estimate, *band = order_statistics(found, [0.5, *central_quantiles(level)])
    if np.isinf(estimate).any():
        note(
            "no_such_stress",
            covariate,
            f"At no {covariate!r} from {grid.min():g} to {grid.max():g} has a share of "
            f"{share:g} failed by just {listing(ages[np.isinf(estimate)])}, so the "
            "stress is given as infinite. Check the life's unit of time. To go beyond "
            "a spline's range, give the covariate a stress law.",
            "ExtrapolationWarning",
        )
    table = _with_band(estimate, np.array(band), pd.Index(ages, name="life"))
    table.attrs.update(level=level, covariate=covariate, p=float(share))
    return table


def _outwards(
    columns: Callable[[float], Floats], edge: float, step: float
) -> list[float]:
    """Return stresses ever further from `edge`, as far as the law takes them."""
    found = [edge]
    for _ in range(_N_OUTWARDS):
        while True:
            try:
                columns(found[-1] + step)
                break
            except ValueError:  # such as below absolute zero
                step /= 4
        found.append(found[-1] + step)
        step *= 2
    return found[1:]


def _rates(draws: Mixture, columns: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return draws.exposure(columns)


def _first_stress(
    draws: Mixture,
    needed: Floats,
    share: float,
    columns: Callable[[Floats], Floats],
    grid: Floats,
    way: int,
) -> Floats:
    """Return, by draw, the first stress along `grid` at which `share` of units fail.

    A unit does at the rates of exposure `needed`, (S, n, J).
    """
    every, needed = np.arange(draws.n_draws), np.ascontiguousarray(needed.mT)

    def is_enough(rates: Floats) -> Bools:
        is_past = needed <= np.minimum(rates, BEYOND)[..., None]
        return is_past.any(axis=1).mean(axis=1) >= share - 1e-9

    on_grid = np.array(
        [is_enough(r) for r in _rates(draws, columns(grid)).swapaxes(0, 1)]
    )
    first = on_grid.argmax(axis=0)
    mild, harsh = grid[np.maximum(first - 1, 0)], grid[first]
    for _ in range(_N_HALVINGS):
        middle = (mild + harsh) / 2
        fails = is_enough(_rates(draws, columns(middle))[every, every])
        mild, harsh = np.where(fails, mild, middle), np.where(fails, middle, harsh)
    outside = np.where(on_grid[0], -way, way) * np.inf
    return np.where(first > 0, (mild + harsh) / 2, outside)


def _never_fails(lives: Floats) -> float:
    return float(np.median(np.isinf(lives).mean(axis=1)))


def _with_band(estimate: Floats, band: Floats, index: pd.Index) -> pd.DataFrame:
    # A band narrower than its simulation error could otherwise miss the estimate.
    lower, upper = np.minimum(band[0], estimate), np.maximum(band[1], estimate)
    return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index)
