"""Answers about new units and mean paths, as tables."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdegrade._tables import central_quantiles, levels_of, listing
from skdegrade.exceptions import note
from skdegrade.failure import _lives
from skdegrade.failure._hard import has_failed_hard
from skdegrade.failure._levels import tested_levels
from skdegrade.failure._lives import N_GROUPS, NewUnits, Simulation
from skdegrade.failure._passage import BEYOND, Bools, Floats
from skdegrade.failure._thresholds import Sample
from skdegrade.regression import Mixture

# A stress is bracketed on a grid, and then bisected. Under a law the grid goes on
# outwards, in steps that double.
_N_TESTED, _N_OUTWARDS, _N_HALVINGS = 9, 12, 16
_FEWEST_FAILED = 8


def failed_by(
    simulation: Simulation, times: Floats, *, for_band: bool, by_mode: bool = False
) -> tuple[Floats, float]:
    """Return F(t), (mode, draw, time), and the share of units that never fail."""

    def shares(units: NewUnits) -> Floats:
        modes = range(2 * len(simulation.limits.levels) + 1)
        each = (np.where(units.modes == j, units.lives, np.inf) for j in modes)
        lives = each if by_mode else [units.lives]
        return np.array([_lives.share_by(own, times, units.weights) for own in lives])

    units = simulation.new_units(times.max(), for_band=for_band)
    rare = _rare(simulation)
    found = shares(units)
    if (total := found.sum(axis=0)).min() < 2 * rare:
        until = times[(total < 2 * rare).any(axis=0)].max()
        tail = shares(simulation.new_units(until, for_band=for_band, tail=True))
        is_rare = (total < 2 * rare) & (tail.sum(axis=0) < rare) | (total < rare)
        # Where the two disagree on which side of `rare` a share lies, it is that.
        found = np.where(is_rare, tail / np.maximum(tail.sum(axis=0) / rare, 1), found)
    return found, _never_fails(units.lives)


def lives_by_draw(
    simulation: Simulation, shares: Floats, until: float, *, for_band: bool
) -> tuple[Floats, float]:
    """Return life quantiles, (draw, share), and the share of units that never fail."""
    plain = simulation.new_units(until, for_band=for_band).lives
    found = _lives.order_statistics(plain, shares, axis=1)
    if (is_rare := shares < _rare(simulation)).any():
        lives, _, weights, _ = simulation.new_units(until, for_band=for_band, tail=True)
        assert weights is not None
        order = np.argsort(lives, axis=1)
        failed = np.take_along_axis(weights, order, 1).cumsum(axis=1)[:, :-1]
        ranks = np.array([row.searchsorted(shares[is_rare]) for row in failed])
        found[:, is_rare] = np.take_along_axis(np.sort(lives, axis=1), ranks, 1)
    return found, _never_fails(plain)


def _rare(simulation: Simulation) -> float:
    """Return the share below which plain simulated units are too few to count."""
    return min(_FEWEST_FAILED / simulation.n_simulations, 0.1)


def cdf_table(simulation: Simulation, times: Floats, level: float) -> pd.DataFrame:
    """Return the chance that a new unit has failed by each time, and its band."""
    (shares,), never = failed_by(simulation, times, for_band=False)
    (spread,), _ = failed_by(simulation, times, for_band=True)
    # Ranked from the top, so that these curves and the life quantiles are inverses.
    band = -_lives.order_statistics(-spread, central_quantiles(level)[::-1])
    simulation.check_reach(times)
    index = pd.Index(times, name="time")
    table = _with_band(-_lives.order_statistics(-shares, 0.5), band, index)
    table.attrs.update(level=level, never_fails=never)
    return table


def quantile_table(
    simulation: Simulation, shares: Floats, level: float
) -> pd.DataFrame:
    """Return the age by which each share of new units has failed, and its band."""
    never = []

    def across_draws(among: ArrayLike, for_band: bool, until: float) -> Floats:
        lives, share = lives_by_draw(simulation, shares, until, for_band=for_band)
        never.append(share)
        return _lives.order_statistics(lives, among)

    estimate = simulation.search(partial(across_draws, 0.5, False))
    band = simulation.search(partial(across_draws, central_quantiles(level), True))
    simulation.check_reach(estimate)
    table = _with_band(estimate, band, pd.Index(shares, name="probability"))
    table, horizon = _within_horizon(table, simulation), simulation.horizon_after()
    table.attrs.update(level=level, never_fails=never[0], horizon=horizon)
    table.attrs["beyond_data"] = simulation.beyond_data()
    return table


def comparison_table(
    simulations: Sequence[Simulation], labels: pd.Index, share: Floats, level: float
) -> pd.DataFrame:
    """Divide each simulation's life quantile by the first's, draw by draw."""

    def by_draw(simulation: Simulation, until: float) -> Floats:
        return lives_by_draw(simulation, share, until, for_band=True)[0][:, 0]

    lives = np.array([own.search(partial(by_draw, own)) for own in simulations])
    simulations[0].check_reach(_lives.order_statistics(lives, 0.5, axis=1))
    with np.errstate(all="ignore"):
        ratios = np.where(lives == lives[0], 1.0, lives / lives[0])  # 0 and inf can tie
    ends = _lives.order_statistics(ratios.T, [0.5, *central_quantiles(level)])
    table = _with_band(ends[0], ends[1:], labels)
    table["probability_longer"] = np.mean(np.sign(ratios - 1) + 1, axis=1) / 2
    if (is_beyond := (lives == BEYOND).any(axis=1)).any():
        _lives.warn_of_horizon(listing(labels[is_beyond]), simulations[0].horizon)
        table.loc[is_beyond | is_beyond[0]] = np.nan
    return table


def modes_table(simulation: Simulation, times: Floats) -> pd.DataFrame:
    """Return the chance that each limit has ended a life by each time."""
    shares = failed_by(simulation, times, for_band=False, by_mode=True)[0].mean(axis=1)
    simulation.check_reach(times)
    names, limits = simulation.model.parts.regressor.characteristics_, simulation.limits
    columns = {}
    for j in np.flatnonzero(~np.isnan(limits.levels)):
        if np.isnan(limits.behind[j]):
            columns[names[j]] = shares[j]
        else:
            low, high = shares[[j, j + len(names)]][:: -int(limits.signs[j])]
            columns |= {f"{names[j]} low": low, f"{names[j]} high": high}
    if simulation.model.draws.has_hazard:
        columns["hard failure"] = shares[-1]
    return pd.DataFrame(columns, pd.Index(times, name="time"))


def failure_level_table(
    simulation: Simulation, shares: Floats, level: float
) -> pd.DataFrame:
    """Return quantiles of the true levels at which new units fail hard."""
    found = []

    def lives(until: float) -> Floats:
        found.append(simulation.new_units(until, for_band=True))
        return _lives.order_statistics(found[-1].lives.ravel(), [0.5, 0.99])

    simulation.check_reach(simulation.search(lives)[:1])
    units, names = found[-1], simulation.model.parts.regressor.characteristics_
    each = zip(
        units.levels,
        (units.lives < BEYOND) & (units.modes == 2 * len(names)),
        strict=True,
    )
    by_draw = [
        np.quantile(own[hard], shares, axis=0).T.ravel()
        for own, hard in each
        if hard.any()
    ]
    if not by_draw:
        raise ValueError(
            "No simulated unit fails hard before a threshold or the horizon, so there "
            "is no level to give. To have hard failures, fit the model with events=."
        )
    estimate, *band = np.quantile(by_draw, [0.5, *central_quantiles(level)], axis=0)
    index = pd.MultiIndex.from_product(
        [names, shares], names=["characteristic", "probability"]
    )
    return _with_band(estimate, np.array(band), index)


def shelf_table(simulation: Simulation, level: float) -> pd.DataFrame:
    """Return the age that each batch's mean path outlasts with chance `level`."""
    draws, regressor = simulation.model.draws, simulation.model.parts.regressor
    role = "unit" if draws.units and not draws.batches else "batch"
    keys = draws.units if role == "unit" else draws.batches or [""]
    labels = regressor.units_ if role == "unit" else regressor.batches_ or ["all"]
    spelt, factors = dict(zip(keys, labels, strict=True)), draws.members[0].factors
    owners, index = [(key, "") for key in keys], pd.Index(labels, name=role)
    if factors:
        tested = tested_levels(draws, simulation.levels)
        own = tested[role].where(tested[role].isin(spelt), "")
        owners = sorted({*zip(own, tested["level"], strict=True)})
        rows = [
            {role: spelt[key]}
            | {n: factors[n].get(x, x) for n, x in levels_of(own).items()}
            for key, own in owners
        ]
        index = pd.MultiIndex.from_frame(pd.DataFrame(rows))
    # Repeats of a draw meet other futures.
    n_repeats = -(-8 * simulation.n_simulations // draws.n_draws)
    none = np.zeros((n_repeats, draws.n_normals))

    def compute(key: str, levels: str, until: float) -> Floats:
        sample = Sample(draws.at(levels), draws.at(levels).effects(none, **{role: key}))
        lives = simulation.lives_of(None, until, sample)
        return _lives.order_statistics(lives, [1 - level, 0.5])

    ages = np.array([simulation.search(partial(compute, *own)) for own in owners])
    simulation.check_reach(ages[:, 0])
    table = pd.DataFrame(ages, index, ["shelf_life", "median"])
    table.attrs["level"] = level
    return _within_horizon(table, simulation)


def _within_horizon(table: pd.DataFrame, simulation: Simulation) -> pd.DataFrame:
    if (beyond := table == BEYOND).any(axis=None):
        late = f"{table.index.names[0]} {listing(table.index[beyond.any(axis=1)])}"
        _lives.warn_of_horizon(late, simulation.horizon_after())
    return table.mask(beyond)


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
        below = _outwards(columns, low, low - high)
        above = _outwards(columns, high, high - low)
        grid = np.r_[below[::-1], grid, above]
    if len(levels := list(simulation.level_shares)) > 1:
        raise ValueError(
            "stress_for_life is for one kind of unit. Give a level of each of "
            f"{listing(levels_of(levels[0]))} in environment."
        )
    draws = simulation.some_draws(for_band=True).at(levels[0])

    # Which way is harsher? A spline may turn, so begin where it is mildest.
    rates = np.median(_rates(draws.thin(128), columns(grid)), axis=0)
    typical = Sample(draws, draws.typical_effects())
    needed = np.median(simulation.limits.critical_exposure(typical), axis=0)[0]
    if np.isinf(needed).all():
        is_idle = np.isnan(simulation.limits.levels) & (not draws.has_hazard)
        needed = np.where(is_idle, np.inf, 1.0)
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
                    sample, critical, age, share, columns, grid, way
                )
    estimate, *band = _lives.order_statistics(found, [0.5, *central_quantiles(level)])
    if np.isinf(estimate).any():
        message = (
            f"At no {covariate!r} from {grid.min():g} to {grid.max():g} has a share of "
            f"{share:g} failed by just {listing(ages[np.isinf(estimate)])}, so the "
            "stress is given as infinite. Check the life's unit of time. To go beyond "
            "a spline's range, give the covariate a stress law."
        )
        note("no_such_stress", covariate, message, "ExtrapolationWarning")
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
    sample: Sample,
    critical: Floats,
    age: float,
    share: float,
    columns: Callable[[Floats], Floats],
    grid: Floats,
    way: int,
) -> Floats:
    """Return, by draw, the first stress along `grid` at which `share` of units fail.

    A unit does if it fails hard by `age`, or gets its `critical` exposure, (S, n, J).
    """
    draws, needed = sample.draws, np.ascontiguousarray(critical.mT / age)
    every = np.arange(draws.n_draws)

    def is_enough(rates: Floats) -> Bools:
        failed = (needed <= np.minimum(rates, BEYOND)[..., None]).any(axis=1)
        if draws.has_hazard:
            failed |= has_failed_hard(sample, age, age * rates[:, None])
        return failed.mean(axis=1) >= share - 1e-9

    by_stress = _rates(draws, columns(grid)).swapaxes(0, 1)
    on_grid = np.array([is_enough(rates) for rates in by_stress])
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
