"""Exposure columns, the coefficients that turn them into tau, and what a prior is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import Distribution

from skdegrade._model.arrays import Array, namespace
from skdegrade._model.parameters import Values
from skdegrade._model.rate.shapes import Shape
from skdegrade._model.rate.two_levels import two_levels
from skdegrade.exposure import REACH, FeatureLayout

FEW = 6  # characteristics


class Exposure(NamedTuple):
    """Rows of exposure. The row is the last axis, which suits SIMD."""

    linear: Array
    # A cell is one B-spline of each factor that multiplies the laws; without, there is
    # one. Its columns are `shares` times exp(`log_law`), and so may be 0.
    log_law: Array  # (node, cell, row)
    shares: Array  # (cell, row): of the row's time under stress
    # What multiplies all of tau by exp(`Rates.tilt` @ traits): a curve in each law's
    # stress, a flag for each level of a factor, and each flag times each stress.
    traits: Array
    # If stresses changed: the traits at two levels that sum them up, (2, trait, row),
    # and the log odds of the second level's exposure, (node, row).
    changes: tuple[Array, Array] | None = None

    @classmethod
    def of(
        cls,
        linear: np.ndarray,
        law: np.ndarray,
        laws: Sequence["Law"] = (),
        flags: np.ndarray | None = None,
        is_tilted: bool = True,
    ) -> "Exposure":
        n_nodes, n_rows = prod(len(own.nodes) for own in laws), law.shape[-1]
        law = law.reshape(-1, len(law) // n_nodes or 1, n_rows)
        tiny = np.finfo(law.dtype).tiny
        # At the middle node every law's parameter is 0.
        times = law[len(law) // 2] if len(law) else law.sum(axis=0)
        shares = times / np.maximum(times.sum(axis=0), tiny)
        logs = np.log(np.maximum(law, tiny), order="C") - np.log(shares + tiny)
        flags = np.zeros((0, n_rows)) if flags is None else flags
        total = law.sum(axis=1)
        traits = _traits(laws, Law.stresses(laws, total), flags)
        changes = _changes(laws, total, flags) if laws and is_tilted else None
        return cls(linear, logs * (shares > 0), shares, traits, changes)


def _traits(laws: Sequence["Law"], stress: np.ndarray, flags: np.ndarray) -> np.ndarray:
    curves = [own.curve(u) for own, u in zip(laws, stress, strict=True)]
    return np.vstack([*curves, flags, *(flags[:, None] * stress)])


def _changes(
    laws: Sequence["Law"], columns: np.ndarray, flags: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    logs = np.log(columns + np.finfo(columns.dtype).tiny)
    logs = logs - logs[len(logs) // 2]
    nodes = [np.asarray(own.nodes) for own in laws]
    if not (found := two_levels(lambda at: Law.weights(laws, at) @ logs, nodes)):
        return None
    stresses, log_odds = found
    grid = np.stack(np.meshgrid(*nodes, indexing="ij"), -1)
    gaps = grid.reshape(-1, len(laws)) @ (stresses[1] - stresses[0])
    return np.stack([_traits(laws, u, flags) for u in stresses]), log_odds + gaps


class Law(NamedTuple):
    """The values of a stress law's parameter at which the exposure is known."""

    nodes: Array
    matrix: Array  # of natural cubic splines through them, in a radial basis
    middle: Array  # of the tested stresses, on its scale

    @classmethod
    def of(cls, nodes: Sequence[float], middle: float = 0.0) -> "Law":
        points = np.asarray(nodes) / nodes[-1]
        line = np.column_stack([np.ones_like(points), points])
        radial = np.abs(points[:, None] - points) ** 3
        system = np.block([[radial, line], [line.T, np.zeros((2, 2))]])
        matrix = np.linalg.inv(system)[:, : len(points)]
        return cls(np.array(nodes), matrix, np.array(middle))

    @classmethod
    def fitted(cls, layout: FeatureLayout, exposure: np.ndarray) -> tuple["Law", ...]:
        """Return the laws of a test with these rows of exposure columns."""
        laws = [cls.of(nodes) for *_, nodes in layout.laws]
        places = np.reshape(layout.law_columns, (-1, layout.n_cells)).astype(int)
        cells = exposure[:, places]
        stresses = cls.stresses(laws, cells[cells.any(axis=(1, 2))].sum(axis=2).T)
        each = zip(laws, stresses, strict=True)
        return tuple(own._replace(middle=(u.min() + u.max()) / 2) for own, u in each)

    @property
    def span(self) -> Array:
        """That of the tested stresses, on the law's scale."""
        return REACH / self.nodes[-1]

    def curve(self, stress: np.ndarray) -> np.ndarray:
        """What a bend adds to the stress. Its slope goes from -1 to 1 over the test."""
        x = 2 * (stress - self.middle) / self.span
        return (np.logaddexp(x, -x) - np.log(2)) * self.span / 2

    @staticmethod
    def stresses(laws: Sequence["Law"], columns: np.ndarray) -> np.ndarray:
        """Return each row's mean stresses, (law, row), from its columns at the nodes.

        They are the slopes of the log exposure in the laws' parameters, at 0.
        """
        sizes, found = [len(own.nodes) for own in laws], []
        for k, own in enumerate(laws):
            beside = len(columns) // 2 + prod(sizes[k + 1 :]) * np.array([-1, 1])
            low, high = np.log(columns[beside] + np.finfo(columns.dtype).tiny)
            found.append((high - low) / (2 * own.nodes[sizes[k] // 2 + 1]))
        return np.reshape(found, (len(laws), columns.shape[-1]))

    @staticmethod
    def weights(laws: Sequence["Law"], parameters: Array) -> Array:
        """Weights that interpolate the log of the laws' columns at `parameters`.

        A column is the exposure at one point of a grid of law parameters. Under
        constant stress its log is linear in them, which the spline reproduces exactly,
        off the grid too. `parameters` is (..., law) and the result (..., column).
        """
        xp = namespace(parameters)
        weights = xp.ones((*parameters.shape[:-1], 1))
        for k, (nodes, matrix, _) in enumerate(laws):
            point = parameters[..., k, None] / nodes[-1]
            radial = xp.abs(point - nodes / nodes[-1]) ** 3
            along = xp.concatenate([radial, xp.ones_like(point), point], -1) @ matrix
            weights = weights[..., :, None] * along[..., None, :]
            weights = weights.reshape(*point.shape[:-1], -1)
        return weights


class Rates(NamedTuple):
    """What turns exposure columns into tau, (..., characteristic, row)."""

    coef: Array  # (..., characteristic, linear column)
    law: tuple[Array, Array] | None = None  # each cell's coefficient, and `Law.weights`
    tilt: Array | None = None  # (..., characteristic, trait)

    @classmethod
    def of(cls, values: Mapping[str, Array], laws: Sequence[Law]) -> "Rates":
        law = None
        if laws:
            weights = Law.weights(laws, values["law"])
            law = values["law_coef"].reshape(*weights.shape[:-1], -1), weights
        return cls(values["coef"], law).tilted(values)

    def tilted(self, values: Mapping[str, Array]) -> "Rates":
        """Take in the laws' bends and the factors' levels, if `values` has any."""
        if "law_bend" not in values and "level_rate" not in values:
            return self
        parts = [values["law"] * values.get("law_bend", 0)] if "law" in values else []
        for own in (values[n] for n in ("level_rate", "level_law") if n in values):
            parts.append(own.reshape(*values["level_rate"].shape[:-1], -1))
        return self._replace(tilt=namespace(*parts).concatenate(parts, -1))

    def tau(self, rows: Exposure) -> Array:
        tau = self._plain_tau(rows)
        if self.tilt is None:
            return tau
        xp = namespace(tau, self.tilt, rows.traits)
        if rows.changes is None or self.law is None:
            return tau * xp.exp(product(self.tilt, rows.traits).astype(tau.dtype))
        traits, log_odds = rows.changes
        first, second = (xp.exp(product(self.tilt, traits[k])) for k in (0, 1))
        share = (1 + xp.tanh(product(self.law[1], log_odds) / 2)) / 2
        return tau * (first + share * (second - first)).astype(tau.dtype)

    def _plain_tau(self, rows: Exposure) -> Array:
        dtype = rows.linear.dtype
        tau = product(self.coef.astype(dtype, copy=False), rows.linear)
        if self.law is None:
            return tau
        coef, weights = self.law
        # With many draws, all cells at once would take much memory.
        if namespace(tau, coef, weights) is np:
            for k in np.flatnonzero(rows.shares.any(axis=1)):
                equivalent = np.exp(product(weights, rows.log_law[:, k]))
                equivalent *= rows.shares[k]
                tau += coef[..., k, None] * equivalent
            return tau
        logs = product(weights, rows.log_law.reshape(len(rows.log_law), -1))
        cells = jnp.exp(logs).reshape(-1, *rows.shares.shape) * rows.shares
        return tau + jnp.sum(coef[..., None] * cells, axis=1).astype(dtype)

    def tau_of_own(self, rows: Exposure) -> Array:
        """Return each characteristic's tau at its own one of `rows`, with no tilt."""
        tau = (self.coef * rows.linear.T).sum(axis=1)
        if self.law is None:
            return tau
        coef, weights = self.law
        logs = (weights[:, None] * rows.log_law.T).sum(axis=-1)
        return tau + (coef * rows.shares.T * namespace(tau).exp(logs)).sum(axis=1)

    def scaled(self, factor: Array) -> "Rates":
        law = self.law and (self.law[0] * factor[:, None], self.law[1])
        return Rates(self.coef * factor[:, None], law)


def product(left: Array, right: Array) -> Array:
    """Multiply each characteristic's vector, or stack of vectors, by `right`."""
    if namespace(left, right) is np:
        flat = left.reshape(prod(left.shape[:-1]), -1)
        # matmul is slow to multiply by a single row.
        flat = flat * right if right.shape[:-1] == (1,) else flat @ right
        return flat.reshape(*left.shape[:-1], -1)
    if len(left) > FEW:
        return jnp.einsum("j...i,...ik->j...k", left, right)
    # XLA is several times faster on one vector at a time than on a matrix of a few.
    return jnp.stack([jnp.einsum("...i,...ik->...k", row, right) for row in left])


class Design(NamedTuple):
    """What a prior on the rate takes from the data."""

    mean_row: Exposure
    laws: tuple[Law, ...]
    shape_tolerance: Array


class Spline(NamedTuple):
    """One covariate's block of all splines' coefficients. Those that add come first."""

    start: int
    size: int
    shape: Shape  # held exactly
    soft_curvature: int  # the sign that the penalty favours, or 0

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.size)


@dataclass(frozen=True)
class Rate(ABC):
    """A prior on `Rates`. The linear columns are splines, products, then plain."""

    n_characteristics: int
    splines: tuple[Spline, ...]
    n_plain: int
    n_laws: int
    products: tuple[tuple[Spline, ...], ...] = ()  # of splines alone
    law_factors: tuple[Spline, ...] = ()
    has_bent_laws: bool = False

    @property
    def factors(self) -> tuple[Spline, ...]:
        return sum(self.products, ()) + self.law_factors

    @property
    def curved(self) -> tuple[Spline, ...]:
        return self.splines + self.factors

    @property
    def n_added(self) -> int:
        """The number of columns of the splines that add."""
        return sum(spline.size for spline in self.splines)

    @property
    def n_linear(self) -> int:
        sizes = (prod(spline.size for spline in group) for group in self.products)
        return self.n_added + sum(sizes) + self.n_plain

    @abstractmethod
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each of its parameters that `Priors` can name."""

    @abstractmethod
    def priors(self, design: Design) -> dict[str, Distribution]:
        """The default priors of those, and of any others that it overrules."""

    @abstractmethod
    def sample(
        self, priors: dict[str, Distribution], design: Design
    ) -> tuple[Rates, Values]:
        """Return the rates, and what the posterior keeps of them."""

    def penalise_curvature(self, coef: Array, design: Design) -> None:
        """Penalise second differences of the wrong sign, as the paper does.

        Its penalty is exp(-v^2 / (2 d^2)), for violations of length v and a half-normal
        slack d of scale eta. Integrated over d that is exp(-v / eta), with no funnel.
        """
        violations = [
            jnp.minimum(s.soft_curvature * jnp.diff(coef[:, s.columns], 2), 0)
            / design.shape_tolerance
            for s in self.curved
            if s.soft_curvature
        ]
        if violations:
            lengths = [jnp.sqrt(jnp.sum(part**2) + 1e-30) for part in violations]
            numpyro.factor("curvature", -sum(lengths))
