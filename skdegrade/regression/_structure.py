"""What the model is given: its structure, which is compiled in, and its data."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from skdegrade.paths import Path
from skdegrade.regression._noise import Lags
from skdegrade.regression._shapes import Shape

FOLDS = 4


class Spline(NamedTuple):
    """One covariate's block of the linear columns."""

    start: int
    size: int
    shape: Shape  # held exactly
    soft_curvature: int  # the sign that the penalty favours, or 0

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.size)


class Effect(NamedTuple):
    """One random effect: its name in the posterior, and what it acts on."""

    name: str
    kind: str
    characteristic: int


@dataclass(frozen=True)
class Structure:
    """The model's options. Fits with equal structures share compiled code.

    The linear columns are the splines' and then the plain ones. Effects are in the
    order of their kinds, and then by characteristic.
    """

    paths: tuple[Path, ...]
    splines: tuple[Spline, ...]
    n_plain: int
    n_laws: int
    fitted_initial: tuple[int, ...]
    unit_effects: tuple[Effect, ...]
    batch_effects: tuple[Effect, ...]
    correlated: bool
    common_sigma: bool
    student: bool
    ar1: bool
    published: bool

    @property
    def n_characteristics(self) -> int:
        return len(self.paths)

    @property
    def n_linear(self) -> int:
        return sum(spline.size for spline in self.splines) + self.n_plain

    @property
    def fitted_alpha(self) -> tuple[int, ...]:
        return tuple(j for j, p in enumerate(self.paths) if p.amplitude == "free")

    @property
    def fitted_gamma(self) -> tuple[int, ...]:
        return tuple(j for j, path in enumerate(self.paths) if path.has_gamma)

    @property
    def softened(self) -> list[Spline]:
        return [spline for spline in self.splines if spline.soft_curvature]

    def members(self, name: str) -> tuple[int, ...]:
        """The characteristics that have the random effect of this name."""
        effects = self.unit_effects + self.batch_effects
        return tuple(sorted(e.characteristic for e in effects if e.name == name))


def effect_names(effects: tuple[Effect, ...]) -> list[str]:
    return sorted({effect.name for effect in effects})


def as_reported(effects: tuple[Effect, ...]) -> list[Effect]:
    """Order effects as the posterior does: by name, then by characteristic."""
    return sorted(effects, key=lambda effect: (effect.name, effect.characteristic))


class Exposure(NamedTuple):
    """Rows of exposure. The row is the last axis, which suits SIMD."""

    linear: Any
    log_law: Any
    exposed: Any  # 0 where the laws' columns are 0 and have no log


class Scales(NamedTuple):
    """Sizes taken from the data, which free the priors of units of measurement."""

    sign: Any  # by characteristic, as are the next four
    start: Any
    start_spread: Any
    change: Any  # the largest seen
    typical_change: Any
    gap: Any  # between a unit's readings


class Compact(NamedTuple):
    """What a gradient reads row by row, in 32 bits, where SIMD is twice as wide.

    Readings are shares of the largest change, from the start, so that 7 digits are
    far finer than the noise. Sums over rows are taken in 64 bits.
    """

    rows: Exposure
    y: Any
    lags: Lags


class Data(NamedTuple):
    """A data set, padded to one of a few sizes so that compiled code is reused.

    The rows come in `FOLDS` equal stretches, which have the same units in the same
    order. A unit's effect is then looked up once for that many rows.
    """

    rows: Exposure
    mean_row: Exposure
    y: Any  # (characteristic, row), as is `observed`
    observed: Any
    lags: Lags
    compact: Compact
    unit: Any  # of each row
    batch: Any  # of each unit
    real_units: Any
    real_batches: Any
    scales: Scales
    law_nodes: tuple[Any, ...]
    law_matrices: tuple[Any, ...]
    shape_tolerance: Any
    priors: dict[str, Any]  # the user's


def pick(values: Any, places: tuple[int, ...]) -> Any:
    """Index the first axis, by a slice where possible: XLA's gather is slow."""
    if places == tuple(range(places[0], places[0] + len(places))):
        return values[places[0] : places[0] + len(places)]
    return jnp.stack([values[place] for place in places])


def spread(values: Any, places: tuple[int, ...], others: Any) -> Any:
    """Return `others` with `values` at `places` along the first axis."""
    if places == tuple(range(len(others))):
        return values
    return jnp.stack(
        [
            values[places.index(j)] if j in places else others[j]
            for j in np.arange(len(others))
        ]
    )
