"""Fit the sampler's coordinates to a rough estimate of the parameters."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skdegrade.regression._curves import curves, law_weights
from skdegrade.regression._draws import AMPLITUDE, INITIAL, KINDS, RATE
from skdegrade.regression._noise import at_lag, carry_over, expected_readings
from skdegrade.regression._rates import Rates, count_sizes
from skdegrade.regression._sizes import Warp
from skdegrade.regression._structure import Data, Exposure, Structure

TINY = 1e-100


class Tuning(NamedTuple):
    """A Gaussian stand-in for the likelihood. Arrays are (kind, J, unit).

    A unit's state is its start, its log tau at its own row, and the log of its change
    there. Each is taken as normal given the ones before it.
    """

    focus: Exposure  # a row for each characteristic
    log_tau: Any  # (J,): roughly, at the focus
    log_change: Any
    warp: Warp
    unit_rows: Exposure
    centre: Any
    precision: Any  # times sigma squared
    coupling: Any  # (kind, earlier kind, J, unit)


def untuned(structure: Structure, data: Data) -> Tuning:
    """Focus on the mean row, and assume that no unit's readings say anything."""
    n, n_units = structure.n_characteristics, len(data.real_units)
    scales = data.scales
    log_tau = np.zeros(n)
    for j, path in enumerate(structure.paths):
        if path.amplitude != "free":
            alpha = (
                abs(scales.start[j])
                if path.amplitude == "initial"
                else scales.change[j]
            )
            level = np.array(scales.typical_change[j] / alpha)
            log_tau[j] = np.log(path.inverse(level, np.array(path.typical_gamma)))
    return Tuning(
        focus=Exposure(*(np.repeat(part, n, axis=-1) for part in data.mean_row)),
        log_tau=np.nan_to_num(log_tau, posinf=0.0),
        log_change=np.log(scales.typical_change),
        unit_rows=Exposure(*(np.repeat(part, n_units, -1) for part in data.mean_row)),
        warp=Warp.none((n, count_sizes(structure))),
        centre=np.zeros((3, n, n_units)),
        precision=np.zeros((3, n, n_units)),
        coupling=np.zeros((3, 3, n, n_units)),
    )


class Estimate:
    """The paths at one value of the parameters, named as in ``posterior_``."""

    def __init__(self, structure: Structure, data: Data, found: dict[str, Any]) -> None:
        self.structure, self.data, self.found = structure, data, found
        self.rates = Rates(found["coef"])
        if structure.n_laws:
            weights = law_weights(found["law"], data.law_nodes, data.law_matrices, np)
            self.rates = Rates(found["coef"], found["law_coef"], weights)
        self.effects = np.zeros((3, structure.n_characteristics, len(data.real_units)))
        for name, kind, j in structure.unit_effects + structure.batch_effects:
            values = found[f"{name}_effect"][:, j]
            values = values[data.batch] if name.startswith("batch") else values
            self.effects[KINDS.index(kind), j] += values
        self.start = found["initial"][:, None] + self.effects[INITIAL]
        self.tau = self.rates.tau(data.rows, np)
        self.change, self.elasticity = self.change_at(self.tau, data.unit)
        self.path = self.start[:, data.unit] + data.scales.sign[:, None] * self.change

    def change_at(self, tau: np.ndarray, unit: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the size of the change, and its log's slope in log tau."""
        tau = tau * np.exp(self.effects[RATE][:, unit])
        gamma = self.found["gamma"][:, None]
        low, high = (
            curves(self.structure.paths, tau * factor, gamma, np, 0) + TINY
            for factor in (1.0, np.exp(1e-4))
        )
        amplitude = self.found["alpha"][:, None] * np.exp(self.effects[AMPLITUDE])
        return amplitude[:, unit] * low, np.log(high / low) / 1e-4

    def residuals(self) -> np.ndarray:
        """Return the standardised new noise of each reading, 0 where there is none."""
        found, data = self.found, self.data
        centre, scale = expected_readings(
            self.path, found["sigma"], found.get("correlation_time"), data.lags, np
        )
        return np.where(data.observed, (data.y - centre) / scale, 0.0)

    def whiten(self, slopes: np.ndarray) -> np.ndarray:
        """Turn slopes of the path into slopes of the standardised noise."""
        data = self.data
        if self.structure.ar1:
            kept, fresh = carry_over(data.lags, self.found["correlation_time"], np)
            slopes = (slopes - kept * at_lag(slopes, data.lags)) / fresh
        return slopes * data.observed / self.found["sigma"][:, None]


def refocused(estimate: Estimate, tuning: Tuning) -> Tuning:
    """Move each focus to the mean of the rows, weighted by what they say about tau."""
    data = estimate.data
    weights = (estimate.change * estimate.elasticity) ** 2 * data.observed
    weights = _normalised(weights * (estimate.tau > 0))
    focus = _average(data, weights, estimate.tau)
    log_tau = np.log(np.diagonal(estimate.rates.tau(focus, np)))
    gamma = estimate.found["gamma"]
    height = curves(estimate.structure.paths, np.exp(log_tau), gamma, np, 0)
    log_change = np.log(estimate.found["alpha"] * height + TINY)
    return tuning._replace(focus=focus, log_tau=log_tau, log_change=log_change)


def centred(estimate: Estimate, tuning: Tuning) -> Tuning:
    """Linearise each unit's likelihood about the estimate."""
    structure, data = estimate.structure, estimate.data
    n_rows, n_units = len(data.unit), len(data.real_units)
    members = sparse.csr_array(
        (np.ones(n_rows), (data.unit, np.arange(n_rows))), (n_units, n_rows)
    )

    def by_unit(values: np.ndarray) -> np.ndarray:
        sums = members @ values.reshape(-1, n_rows).T
        return sums.T.reshape(*values.shape[:-1], n_units)

    relative = (estimate.change / data.scales.change[:, None]) ** 2
    weights = (relative * data.observed * (estimate.tau > 0)).sum(axis=0)
    weights = weights / (by_unit(weights)[data.unit] + TINY)
    sizes = estimate.tau / estimate.tau.max(axis=1, keepdims=True)
    unit_rows = _average(data, members.multiply(weights).tocsr(), sizes.mean(axis=0))
    tau = estimate.rates.tau(unit_rows, np)
    change, elasticity = estimate.change_at(tau, np.arange(n_units))
    state = np.stack(
        [estimate.start, np.log(tau + TINY) + estimate.effects[RATE], np.log(change)]
    )

    random = np.zeros((3, structure.n_characteristics, 1), dtype=bool)
    for _, kind, j in structure.unit_effects + structure.batch_effects:
        random[KINDS.index(kind), j] = True
    signed = data.scales.sign[:, None] * estimate.change
    bend = estimate.elasticity - random[AMPLITUDE] * elasticity[:, data.unit]
    slopes = estimate.whiten(np.stack([np.ones_like(signed), signed * bend, signed]))
    information = by_unit(slopes[:, None] * slopes)
    score = by_unit(slopes * np.clip(estimate.residuals(), -4, 4))

    precision, step, coupling = (np.zeros_like(x) for x in (score, score, information))
    ridge = np.stack(
        np.broadcast_arrays(1 / data.scales.change[:, None] ** 2, 1.0, 1.0)
    )
    for k in (AMPLITUDE, RATE, INITIAL):
        share = random[k] / (information[k, k] + 0.1 * ridge[k])
        precision[k] = random[k] * np.maximum(information[k, k], 0)
        step[k], coupling[k, :k] = share * score[k], share * information[k, :k]
        score[:k] -= coupling[k, :k] * score[k]
        information[:k, :k] -= coupling[k, :k, None] * information[k, :k]
    for k in range(3):
        step[k] -= (coupling[k, :k] * step[:k]).sum(axis=0)
        step[k] = np.clip(step[k], -(ridge[k] ** -0.5), ridge[k] ** -0.5)
    return tuning._replace(
        unit_rows=unit_rows,
        centre=state + step,
        precision=precision * estimate.found["sigma"][:, None] ** 2,
        coupling=coupling,
    )


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / (weights.sum(axis=-1, keepdims=True) + TINY)


def _average(data: Data, weights: Any, sizes: np.ndarray) -> Exposure:
    """Average rows by each line of `weights`, as a geometric mean of their `sizes`.

    A line with no weight gets the mean row.
    """
    sizes = np.where(sizes > 0, sizes, 1.0)
    if sparse.issparse(weights):
        shares, log_size = weights.multiply(1 / sizes), weights @ np.log(sizes)
    else:
        shares, log_size = weights / sizes, (weights * np.log(sizes)).sum(axis=1)
    empty = np.asarray(weights.sum(axis=1)) < 0.5
    linear = (shares @ data.rows.linear.T).T * np.exp(log_size)
    log_law = (weights @ data.rows.log_law.T).T
    return Exposure(
        np.where(empty, data.mean_row.linear, linear),
        np.where(empty, data.mean_row.log_law, log_law),
        np.ones(len(empty)),
    )
