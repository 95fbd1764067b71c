"""Fit the sampler's coordinates to a rough estimate of the parameters."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from scipy import sparse

from skdegrade import _model
from skdegrade._fitting.warp import Warp
from skdegrade._model import Array, Curve, Data, Exposure, Kind, Structure, Values

STEP = 1e-4
# Rows that say little must have next to no weight in the focus: their tau is free to
# be huge, and would drag the coordinates along.
SHARPNESS = 3


class Tuning(NamedTuple):
    """A Gaussian stand-in for the likelihood. Arrays are (kind, J, unit).

    Each of a unit's states (see `state_of`) is taken as normal given those before it.
    """

    focus: Exposure  # a row for each characteristic
    log_tau: Array  # (J,): roughly, at the focus
    log_change: Array
    unit_rows: Exposure
    centre: Array
    precision: Array  # times the square of `noise_level`
    coupling: Array  # (kind, earlier kind, J, unit)
    warp: Warp | None


def state_of(curve: Curve, tau: Array, kind: Kind) -> Array:
    """What an effect of this kind adds to, at the `tau` of each unit's own row."""
    xp = _model.namespace(tau)
    if kind == "initial":
        return curve.start + xp.zeros_like(tau)
    if kind == "shape":
        return xp.log(curve.gamma) + xp.zeros_like(tau)
    size = curve.speed * tau if kind == "rate" else curve.damage(tau)
    return xp.log(size + _model.TINY)


def noise_level(structure: Structure, data: Data, values: Values) -> Array:
    own = {name: value for name, value in values.items() if name != "shared_sd"}
    scatter = _model.Scatters.of(structure.scatter, own)
    return scatter.level(data.scales.typical_change[:, None])


def untuned(structure: Structure, data: Data, n_units: int | None = None) -> Tuning:
    """Focus on the mean row, and assume that no unit's readings say anything."""
    n, scales = len(structure.paths), data.scales
    n_units = len(data.batch) if n_units is None else n_units
    log_tau, mean_row = np.zeros(n), data.design.mean_row
    for j, path in enumerate(structure.paths):
        if (kind := structure.amplitudes[j]) != "free":
            reach = scales.start[j] - np.nan_to_num(scales.anchor[j], posinf=0.0)
            alpha = abs(reach) if kind == "initial" else scales.change[j]
            level = np.array(scales.typical_change[j] / alpha)
            log_tau[j] = np.log(path.inverse(level, np.array(path.typical_gamma)))
    nothing, rate = np.zeros((len(_model.KINDS), n, n_units)), structure.rate
    return Tuning(
        focus=jax.tree.map(lambda part: np.repeat(part, n, -1), mean_row),
        log_tau=np.nan_to_num(log_tau, posinf=0.0),
        log_change=np.log(scales.typical_change),
        unit_rows=jax.tree.map(lambda part: np.repeat(part, n_units, -1), mean_row),
        centre=nothing,
        precision=nothing,
        coupling=np.stack([nothing] * len(_model.KINDS)),
        warp=Warp.none(rate) if isinstance(rate, _model.DefaultRate) else None,
    )


class Estimate:
    """The model at one value of the parameters, where absent effects are 0."""

    def __init__(self, structure: Structure, data: Data, values: Values) -> None:
        self.structure, self.data, self.values = structure, data, values
        self.rates = _model.Rates.of(values, data.design.laws)
        effects = np.zeros((len(_model.KINDS), len(structure.paths), len(data.batch)))
        for level, place in [(structure.units, ...), (structure.batches, data.batch)]:
            for name, kind, j in level.effects:
                if (own := values.get(f"{name}_effect")) is not None:
                    effects[_model.KINDS.index(kind), j] += own[:, j][place]
        self.typical = structure.curve(values, data)
        by_kind = dict(zip(_model.KINDS, effects, strict=True))
        self.units = structure.level_curves(values, data).moved(by_kind)
        # In the units of y, however the data are packed.
        self.fit = Data.likelihood(data, structure, values, self.rates, self.units)

    @classmethod
    def among(
        cls,
        structure: Structure,
        data: Data,
        draws: Mapping[str, Array],
        n_tried: int = 1,
    ) -> "Estimate":
        """Take the best fit of the draws whose path parameters are the most central.

        An average would leave the curved ridge on which the good fits lie.
        """
        logs = np.hstack([np.log(draws["alpha"] * draws["gamma"]), draws["log_rate"]])
        distance = np.abs(logs - np.median(logs, axis=0)) / (logs.std(axis=0) + 1e-12)
        tried = (
            cls(structure, data, {name: x[draw] for name, x in draws.items()})
            for draw in distance.sum(axis=1).argsort(kind="stable")[:n_tried]
        )
        if n_tried == 1:
            return next(tried)
        return max(tried, key=lambda estimate: estimate.fit.log_density().sum())


def refocused(estimate: Estimate, tuning: Tuning) -> Tuning:
    """Move each focus to the mean of the rows, weighted by what they say about tau."""
    fit = estimate.fit
    weights = (fit.curve.damage(fit.tau * np.exp(STEP)) - fit.damage) ** 2
    weights = weights * fit.track.observed / estimate.data.scales.change[:, None] ** 2
    weights = weights / (weights.max(axis=-1, keepdims=True) + _model.TINY)
    weights = weights**SHARPNESS
    weights = weights / (weights.sum(axis=-1, keepdims=True) + _model.TINY)
    focus = _average(estimate.data, sparse.csr_array(weights), np.asarray(fit.tau))
    tau = estimate.rates.tau_of_own(focus)
    change = estimate.typical.damage(tau[:, None])[:, 0]
    log_tau, log_change = np.log(tau), np.log(change + _model.TINY)
    return tuning._replace(focus=focus, log_tau=log_tau, log_change=log_change)


def centred(estimate: Estimate, tuning: Tuning) -> Tuning:
    """Linearise each unit's likelihood about the estimate."""
    structure, data, fit = estimate.structure, estimate.data, estimate.fit
    n_rows, n_units, change = len(data.unit), len(data.batch), data.scales.change
    members = sparse.csr_array(
        (np.ones(n_rows), (data.unit, np.arange(n_rows))), (n_units, n_rows)
    )

    def by_unit(values: Array) -> np.ndarray:
        sums = members @ values.reshape(-1, n_rows).T
        return sums.T.reshape(*values.shape[:-1], n_units)

    weights = ((fit.damage / change[:, None]) ** 2 * fit.track.observed).sum(axis=0)
    weights = weights / (by_unit(weights)[data.unit] + _model.TINY)
    sizes = np.mean(fit.tau / fit.tau.max(axis=1, keepdims=True), axis=0)
    unit_rows = _average(data, members.multiply(weights), sizes)
    tau = estimate.rates.tau(unit_rows)
    state = np.stack([state_of(estimate.units, tau, kind) for kind in _model.KINDS])

    random = np.zeros((len(_model.KINDS), len(change), 1), dtype=bool)
    for _, kind, j in structure.units.effects + structure.batches.effects:
        random[_model.KINDS.index(kind), j] = True
    *_, score, slopes = fit.linearised(_model.KINDS, robust=False, reach=4.0)
    # Where the amplitude is random, another state moves with the last one held still.
    for k in range(_model.AMPLITUDE):
        nudge = STEP * change[:, None] ** (k == _model.INITIAL)
        nudged = estimate.units.moved({_model.KINDS[k]: nudge})
        rise = (state_of(nudged, tau, "amplitude") - state[_model.AMPLITUDE]) / nudge
        held = (random[_model.AMPLITUDE] * rise)[:, data.unit]
        for part in (score, *slopes):
            part[k] -= held * part[_model.AMPLITUDE]
    information = np.sum([by_unit(part[:, None] * part) for part in slopes], axis=0)
    score = by_unit(score)

    precision, step, coupling = (np.zeros_like(x) for x in (score, score, information))
    ridge = np.ones_like(random, float)
    ridge[_model.INITIAL] = 1 / change[:, None] ** 2
    for k in reversed(range(len(_model.KINDS))):
        share = random[k] / (information[k, k] + 0.1 * ridge[k])
        precision[k] = random[k] * np.maximum(information[k, k], 0)
        step[k], coupling[k, :k] = share * score[k], share * information[k, :k]
        score[:k] -= coupling[k, :k] * score[k]
        information[:k, :k] -= coupling[k, :k, None] * information[k, :k]
    for k in range(len(_model.KINDS)):
        step[k] -= (coupling[k, :k] * step[:k]).sum(axis=0)
        step[k] = np.clip(step[k], -(ridge[k] ** -0.5), ridge[k] ** -0.5)
    return tuning._replace(
        unit_rows=unit_rows,
        centre=state + step,
        precision=precision * noise_level(structure, data, estimate.values) ** 2,
        coupling=coupling,
    )


def _average(data: Data, weights: sparse.sparray, sizes: np.ndarray) -> Exposure:
    """Average rows by each line of `weights`, as a geometric mean of their `sizes`.

    A line with no weight gets the mean row.
    """
    sizes, mean_row = np.where(sizes > 0, sizes, 1.0), data.design.mean_row
    size = np.exp(weights.multiply(np.log(sizes)).sum(axis=1))
    linear = (weights.multiply(1 / sizes) @ data.rows.linear.T).T * size
    empty = weights.sum(axis=1) < 0.5
    rows = data.rows
    shares = (weights @ rows.shares.T).T
    logs = (rows.log_law * rows.shares).reshape(-1, len(data.unit))
    logs = (weights @ logs.T).T.reshape(len(rows.log_law), *shares.shape)
    own = linear, logs / (shares + _model.TINY), shares, (weights @ rows.traits.T).T
    return jax.tree.map(lambda *pair: np.where(empty, *pair), mean_row, Exposure(*own))
