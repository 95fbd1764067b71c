"""A fitted transformer's map from conditions to exposure per unit of time."""

from dataclasses import dataclass
from hashlib import blake2b
from math import prod

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skdegrade._tables import Floats
from skdegrade.exceptions import note
from skdegrade.exposure._laws import LawGrid, far_from_test, warn_of_distance
from skdegrade.exposure._names import AGE_FEATURE, column_names
from skdegrade.exposure._splines import MARGIN, NEGLIGIBLE_SHARE, Spline


@dataclass(frozen=True)
class Basis:
    """The exposure columns of a fitted transformer, as functions of the conditions.

    Conditions are arrays whose last axis follows `covariates`. Results have the
    transformer's output columns, without the ids, on their last axis.
    """

    covariates: tuple[str, ...]
    splines: dict[str, Spline]
    laws: LawGrid
    extrapolation: str
    tested: dict[str, Floats]  # by covariate with a law: its percentiles
    groups: tuple[tuple[str, ...], ...]  # of covariates whose effects multiply

    @classmethod
    def of(cls, transformer: BaseEstimator) -> "Basis":
        """Build the basis from a fitted CumulativeBSplineExposure."""
        check_is_fitted(transformer)
        splines = {
            name: Spline(knots, transformer.degree_, *transformer.ranges_[name])
            for name, knots in transformer.knots_.items()
        }
        axes = tuple((name, *law) for name, law in transformer.laws_.items())
        laws = LawGrid(axes, {c: transformer.reference_[c] for c in transformer.laws_})
        covariates = tuple(transformer.covariates_)
        tested = {c: transformer.quantiles_[c] for c in transformer.laws_}
        groups = tuple(getattr(transformer, "products_", ()))  # format 1 had none
        return cls(covariates, splines, laws, transformer.extrapolation, tested, groups)

    @property
    def added(self) -> dict[str, Spline]:
        """The splines that multiply nothing. Their columns come first."""
        grouped = {name for group in self.groups for name in group}
        return {name: s for name, s in self.splines.items() if name not in grouped}

    @property
    def products(self) -> list[tuple[bool, dict[str, int]]]:
        """The later blocks of columns: whether each has the laws, and its splines."""
        found, with_laws = [], {}
        for group in self.groups:
            sizes = {c: self.splines[c].n_basis for c in group if c in self.splines}
            if len(sizes) == len(group):
                found.append((False, sizes))
            else:
                with_laws = sizes
        return [*found, (True, with_laws)] if self.laws.axes else found

    @property
    def names(self) -> list[str]:
        """The names of the exposure columns."""
        blocks = [column_names((), {c: s.n_basis}) for c, s in self.added.items()]
        blocks += [
            column_names(self.laws.axes if has_laws else (), sizes)
            for has_laws, sizes in self.products
        ]
        return [name for block in blocks for name in block] or [AGE_FEATURE]

    @property
    def n_dense(self) -> int:
        """The number of columns of the products."""
        return sum(
            prod(sizes.values()) * (self.laws.size if has_laws else 1)
            for has_laws, sizes in self.products
        )

    @property
    def n_features(self) -> int:
        """The number of exposure columns."""
        return sum(s.n_basis for s in self.added.values()) + self.n_dense or 1

    @property
    def tag(self) -> str:
        """Text that differs between bases whose columns are named alike but differ."""
        knots = [self.splines[name].knots for name in sorted(self.splines)]
        numbers = np.hstack([[], *knots, *self.laws.references.values()]).astype("<f8")
        return blake2b(numbers.tobytes(), digest_size=8).hexdigest()

    def rates(self, values: ArrayLike) -> Floats:
        """Map (..., n_covariates) to exposure per unit of time, (..., n_features).

        A spline is held at the boundary of its range, in silence: see `check_range`.
        """
        return self.weighted_rates(self.checked(values), 1.0, np.float64)

    def accumulate(
        self, values: ArrayLike, durations: ArrayLike, dtype: DTypeLike = np.float64
    ) -> np.ndarray:
        """Map (path, step, covariate) to the exposure at the end of each step.

        `dtype` is widened to float64 if a law's columns would overflow or vanish.
        """
        steps = np.asarray(durations, dtype=np.float64)
        amounts = self.weighted_rates(self.checked(values), steps, dtype)
        return np.cumsum(amounts, axis=-2, out=amounts)

    def sums(
        self, columns: dict[str, Floats], durations: Floats, groups: NDArray[np.intp]
    ) -> Floats:
        """Add up durations times rates by group; `groups` counts up from 0 in order."""
        n_groups = int(groups[-1]) + 1
        blocks = [
            spline.sums(columns[name], durations, groups, n_groups)
            for name, spline in self.added.items()
        ]
        for amounts in self.multiplied(columns, durations):
            firsts = np.searchsorted(groups, np.arange(n_groups))
            blocks.append(np.add.reduceat(amounts, firsts))
        return np.hstack(blocks)

    def multiplied(self, columns: dict[str, Floats], weights: Floats) -> list[Floats]:
        """Return each product's rates times `weights`, (n, column)."""
        blocks = []
        for has_laws, sizes in self.products:
            block = weights[:, None]
            if has_laws:
                block = np.exp(self.laws.exponents(columns)) * block
            for name in sizes:
                heights = self.splines[name].heights(columns[name])
                width = block.shape[1] * sizes[name]
                block = (block[:, :, None] * heights[:, None]).reshape(-1, width)
            blocks.append(block)
        return blocks

    def check_range(
        self, values: ArrayLike, durations: ArrayLike = 1.0, *, name: str
    ) -> None:
        """Apply the `extrapolation` rule to conditions of shape (..., n_covariates).

        `durations` weighs them, and broadcasts against the leading axes. `name` says
        whose conditions they are, such as "the environment".
        """
        conditions = self.checked(values)
        weights = np.broadcast_to(durations, conditions.shape[:-1])
        for covariate in self.covariates:
            column = conditions[..., self.covariates.index(covariate)]
            outside = self.outside(covariate, column) & (weights > 0)
            if outside.any():
                share = weights[outside].sum() / weights.sum()
                self.report(covariate, share, column[outside], name)

    def outside(self, covariate: str, values: Floats) -> NDArray[np.bool_]:
        """Mark the values that count as outside under the `extrapolation` rule.

        A law has no range, so for it these are the values too far to be meant.
        """
        if covariate in self.tested:
            law = next(law for name, law, _ in self.laws.axes if name == covariate)
            return far_from_test(values, covariate, law, self.tested[covariate])
        margin = {"error": 0.0, "warn": MARGIN}.get(self.extrapolation)
        if margin is None:
            return np.zeros(np.shape(values), dtype=bool)
        return self.splines[covariate].outside(values, margin)

    def report(self, covariate: str, share: float, values: Floats, name: str) -> None:
        """Warn or raise, as the rule says, for a share of time spent at `values`."""
        if covariate in self.tested:
            warn_of_distance(covariate, self.tested[covariate], share, values, name)
            return
        spline = self.splines[covariate]
        worst = values[np.abs(values - (spline.low + spline.high) / 2).argmax()]
        problem = (
            f"{covariate!r} is outside its fitted range, {spline.low:g} to "
            f"{spline.high:g}, for {100 * share:.3g}% of the exposure of {name}, and "
            f"reaches {worst:g}."
        )
        remedy = (
            f"To extrapolate, give it a stress law, such as laws={{{covariate!r}: "
            "'arrhenius'}. To accept the effect at the boundary, set "
            "extrapolation='constant'."
        )
        if self.extrapolation == "error":
            raise ValueError(f"{problem} {remedy}")
        if share > NEGLIGIBLE_SHARE:
            message = f"{problem} Its effect is held at the boundary. {remedy}"
            note("outside_range", covariate, message, "ExtrapolationWarning")

    def checked(self, values: ArrayLike) -> Floats:
        conditions = np.asarray(values, dtype=np.float64)
        if conditions.shape[-1:] != (len(self.covariates),):
            raise ValueError(
                f"Conditions need one value for each of {list(self.covariates)} on "
                f"their last axis, got shape {conditions.shape}."
            )
        if not np.isfinite(conditions).all():
            position = np.argwhere(~np.isfinite(conditions))[0, -1]
            raise ValueError(
                f"Conditions must be finite, but {self.covariates[position]!r} is "
                "missing or infinite."
            )
        return conditions

    def weighted_rates(
        self, conditions: Floats, weights: Floats | float, dtype: DTypeLike
    ) -> np.ndarray:
        shape = conditions.shape[:-1]
        flat_weights = np.broadcast_to(weights, shape).ravel()
        if not self.covariates:
            return flat_weights.astype(dtype).reshape(*shape, 1)
        flat = conditions.reshape(-1, len(self.covariates))
        columns = dict(zip(self.covariates, flat.T, strict=True))
        products = self.multiplied(columns, flat_weights)
        # Half of the type's range is left for the sums.
        room = np.sqrt(np.finfo(np.dtype(dtype).name).max)
        if self.laws.axes and products[-1].max(initial=0) > room:
            dtype = np.float64
        result = np.zeros((len(flat_weights), self.n_features), dtype=dtype)
        cells, row_starts = result.ravel(), np.arange(len(result)) * self.n_features
        offset = 0
        for name, spline in self.added.items():
            first, heights = spline.pieces(columns[name], flat_weights)
            first += row_starts
            for k, height in enumerate(heights):
                cells[offset + k :][first] = height
            offset += spline.n_basis
        for block in products:
            result[:, offset : offset + block.shape[1]] = block
            offset += block.shape[1]
        return result.reshape(*shape, self.n_features)
