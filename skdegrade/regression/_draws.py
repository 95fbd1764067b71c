"""A fitted regressor's draws as paths: what prediction and failure times work from."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skdegrade.exposure import parse_features
from skdegrade.paths import Path
from skdegrade.regression._curves import (
    as_path,
    curves,
    interpolation_matrix,
    law_weights,
    log_law_columns,
)

# An effects array ends in (kind, characteristic). The first kind is added to the
# initial value; the others are logs of factors.
KINDS = ("initial", "rate", "amplitude")
INITIAL, RATE, AMPLITUDE = range(3)


@dataclass(frozen=True)
class PathDraws:
    """Draws of everything that shapes a path. Every array starts with the draw.

    Below, S counts draws, J characteristics and F exposure columns, in the order of
    the regressor's ``exposure_names_``.
    """

    paths: tuple[Path, ...]
    signs: tuple[float, ...]  # +1 for rising, -1 for falling
    units: dict[str, int]  # key -> place in unit_effect
    batches: dict[str, int]
    law_columns: tuple[int, ...]
    initial: np.ndarray  # (S, J), as are the next five
    alpha: np.ndarray
    gamma: np.ndarray
    sigma: np.ndarray
    dof: np.ndarray | None
    correlation_time: np.ndarray | None
    coef: np.ndarray  # (S, J, F), 0 on the laws' columns
    law_coef: np.ndarray | None  # (S, J)
    law_weights: np.ndarray | None  # (S, J, law column)
    unit_effect: np.ndarray  # (S, unit, 3, J)
    batch_effect: np.ndarray  # (S, batch, 3, J)
    unit_factor: np.ndarray  # (S, normal, 3, J): standard normals -> effects
    batch_factor: np.ndarray

    @classmethod
    def of(cls, regressor: Any) -> "PathDraws":
        """Gather the posterior of a fitted BayesianGeneralPathRegressor."""
        check_is_fitted(regressor)
        flat = {
            name: values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
            for name, values in regressor.posterior_.items()
        }
        return cls.from_parameters(flat, regressor.structure_)

    @classmethod
    def from_parameters(
        cls, draws: dict[str, np.ndarray], structure: dict[str, Any]
    ) -> "PathDraws":
        """Gather draws named as in ``posterior_``, with the chains joined."""
        layout = parse_features(structure["exposure_names"])
        weights = None
        if layout.laws:
            nodes = [np.array(axis[2]) for axis in layout.laws]
            matrices = [interpolation_matrix(axis[2]) for axis in layout.laws]
            weights = law_weights(draws["law"], nodes, matrices, np)
        n_units, n_batches = len(structure["units"]), len(structure["batches"])
        unit_effect, unit_factor = _gather(draws, structure["unit_effects"], n_units)
        batch_effect, batch_factor = _gather(
            draws, structure["batch_effects"], n_batches
        )
        if "correlation" in draws:
            root = _cholesky(draws["correlation"])
            unit_factor = np.einsum("sen,sekj->snkj", root, unit_factor)
        return cls(
            paths=tuple(map(as_path, structure["paths"])),
            signs=tuple(structure["signs"]),
            units={key: i for i, key in enumerate(structure["units"])},
            batches={key: i for i, key in enumerate(structure["batches"])},
            law_columns=layout.law_columns,
            initial=draws["initial"],
            alpha=draws["alpha"],
            gamma=draws["gamma"],
            sigma=draws["sigma"],
            dof=draws.get("dof"),
            correlation_time=draws.get("correlation_time"),
            coef=draws["coef"],
            law_coef=draws.get("law_coef"),
            law_weights=weights,
            unit_effect=unit_effect,
            batch_effect=batch_effect,
            unit_factor=unit_factor,
            batch_factor=batch_factor,
        )

    @property
    def n_draws(self) -> int:
        return len(self.alpha)

    @property
    def n_normals(self) -> int:
        """How many standard normals `effects` takes: the unit's, then the batch's."""
        return self.unit_factor.shape[1] + self.batch_factor.shape[1]

    def take(self, draws: Any) -> "PathDraws":
        """Keep the draws at these positions: an index array or a slice."""
        arrays = {
            field.name: value[draws]
            for field in fields(self)
            if isinstance(value := getattr(self, field.name), np.ndarray)
        }
        return replace(self, **arrays)

    def thin(self, at_most: int) -> "PathDraws":
        """Keep evenly spaced draws."""
        count = min(at_most, self.n_draws)
        return self.take(np.arange(count) * self.n_draws // count)

    def exposure(self, columns: np.ndarray) -> np.ndarray:
        """Map exposure columns, (n, F), to the population's tau, (S, n, J).

        Columns that hold exposure per unit of time give the rate of tau.
        """
        tau = _per_characteristic(self.coef, columns)
        if self.law_weights is not None and self.law_coef is not None:
            logs, exposed = log_law_columns(columns[:, self.law_columns])
            equivalent = np.exp(_per_characteristic(self.law_weights, logs))
            tau = tau + self.law_coef[:, None] * equivalent * exposed[:, None]
        return tau

    def effects(
        self, normals: np.ndarray, unit: str | None = None, batch: str | None = None
    ) -> np.ndarray:
        """Map standard normals, (n, n_normals) or (S, n, n_normals), to (S, n, 3, J).

        A `unit` or `batch` key that the fit saw brings its own draws in place of
        random ones.
        """
        split = self.unit_factor.shape[1]
        total = np.zeros((self.n_draws, normals.shape[-2], 3, len(self.paths)))
        for key, known, own, factor, part in [
            (unit, self.units, self.unit_effect, self.unit_factor, np.s_[:split]),
            (batch, self.batches, self.batch_effect, self.batch_factor, np.s_[split:]),
        ]:
            if key is None or key not in known:
                flat = factor.reshape(*factor.shape[:2], 3 * len(self.paths))
                total += (normals[..., part] @ flat).reshape(total.shape)
            else:
                total += own[:, known[key], None]
        return total

    def value(self, tau: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Return the paths, (S, n, J). The n of `tau` and of `effects` broadcast."""
        start, amplitude = self._start_and_amplitude(effects)
        tau = tau * _factor(effects[:, :, RATE])
        with np.errstate(over="ignore"):
            return start + amplitude * curves(
                self.paths, tau, self.gamma[:, None], np, axis=-1
            )

    def critical_exposure(
        self, thresholds: np.ndarray, effects: np.ndarray
    ) -> np.ndarray:
        """Return the population tau at which each path reaches its threshold.

        `thresholds` is (J,), with NaN for none. The result, (S, n, J), is 0 for a
        path that starts past its threshold and inf for one that never gets there.
        """
        start, amplitude = self._start_and_amplitude(effects)
        critical = np.full(start.shape, np.inf)
        for j in np.flatnonzero(~np.isnan(thresholds)):
            with np.errstate(divide="ignore", over="ignore"):
                level = (thresholds[j] - start[..., j]) / amplitude[..., j]
                tau = self.paths[j].inverse(
                    np.where(level > 0, level, 0.5), self.gamma[:, None, j]
                )
                tau = tau / _factor(effects[:, :, RATE, j])
            critical[..., j] = np.where(level > 0, tau, 0.0)
        return critical

    def _start_and_amplitude(self, effects: np.ndarray) -> tuple[Any, Any]:
        amplitude = (self.alpha * self.signs)[:, None]
        return (
            self.initial[:, None] + effects[:, :, INITIAL],
            amplitude * _factor(effects[:, :, AMPLITUDE]),
        )


def _factor(effect: np.ndarray) -> np.ndarray:
    # A heavy-tailed prior on an SD gives a few draws that would overflow.
    return np.exp(np.clip(effect, -100, 100))


def _per_characteristic(weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    product = weights.reshape(-1, weights.shape[-1]) @ columns.T
    return product.reshape(*weights.shape[:2], len(columns)).swapaxes(1, 2)


def _gather(
    draws: dict[str, np.ndarray], effects: list[tuple[str, str, int]], n_groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """Lay out `effects`, each (name, kind, characteristic), by kind."""
    n_draws, n_characteristics = draws["alpha"].shape
    own = np.zeros((n_draws, n_groups, 3, n_characteristics))
    factor = np.zeros((n_draws, len(effects), 3, n_characteristics))
    for place, (name, kind, j) in enumerate(effects):
        own[:, :, KINDS.index(kind), j] = draws[f"{name}_effect"][..., j]
        factor[:, place, KINDS.index(kind), j] = draws[f"{name}_sd"][:, j]
    return own, factor


def _cholesky(correlation: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(correlation + 1e-12 * np.eye(correlation.shape[-1]))
