"""Readings laid out for speed, and padded to a few sizes that share compiled code.

Padding changes no answer: its rows are not observed, and its units, having no
readings, follow their prior.
"""

import heapq
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

from skdegrade import _model
from skdegrade._model import Array, Curve, Data, Exposure, Law, Rates, Structure, Track
from skdegrade.exposure import FeatureLayout

DEPTHS = 4, 5  # whichever needs less padding


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed(Data):
    """Data whose rows come in `depth` stretches, with the same units in each.

    A unit's effect is then looked up once for that many rows. A gradient reads
    `compact`, which is in 32 bits, where SIMD is twice as wide. Its readings are shares
    of the largest change, so that 7 digits are far finer than the noise.
    """

    compact: tuple[Exposure, Track]
    depth: int = field(metadata={"static": True})

    def likelihood(
        self, structure: Structure, values: _model.Values, rates: Rates, units: Curve
    ) -> _model.Likelihood:
        rows, track = self.compact
        dtype, change = track.y.dtype, self.scales.change
        unit = self.unit[: len(self.unit) // self.depth]

        def by_row(part: Array) -> Array:
            part = jnp.asarray(part, dtype)
            if part.shape[-1] == 1:
                return part
            own = part.at[:, unit].get(mode="promise_in_bounds")
            return jnp.hstack([own] * self.depth)  # XLA vectorises no loop over a tile

        powers = {name: p.power for name, p in structure.parameters.items()}
        size = change[:, None]
        curve = units._replace(
            start=(units.start - self.scales.start[:, None]) / size,
            amplitude=units.amplitude / size,
            optional={n: x / size ** powers[n] for n, x in units.optional.items()},
        ).mapped(by_row)
        scaled = {
            name: (values[name] / change**power).astype(dtype)
            for name, power in (powers | {"sigma": 1, "shared_effect": 1}).items()
            if name in values
        }
        scatter = _model.Scatters.of(structure.scatter, scaled, self.scales.sign)
        shared = self.shared_errors(scaled)
        return _model.Likelihood(track, curve, rates.tau(rows), scatter, shared)

    def compacted(self, dtype: type) -> "Packed":
        track, change = self.track, self.scales.change[:, None]
        shares = track.observed * (track.y - self.scales.start[:, None]) / change
        track = track._replace(
            y=shares.astype(dtype),
            offset=(track.offset / change).astype(dtype),
            gap=track.gap.astype(dtype),
            n_repeats=track.n_repeats.astype(dtype),
        )
        rows = self.rows._replace(linear=self.rows.linear.astype(dtype))
        return replace(self, compact=(rows, track))


def exposure_rows(
    layout: FeatureLayout, laws: tuple[Law, ...], columns: np.ndarray, flags: np.ndarray
) -> Exposure:
    """Sort the exposure columns of X, (column, row), into the model's parts."""
    lawful = columns[list(layout.law_columns)]
    return Exposure.of(columns[layout.linear_columns], lawful, laws, flags)


def pack(
    exposure: np.ndarray,
    y: np.ndarray,
    unit: np.ndarray,
    age: np.ndarray,
    batch: np.ndarray,
    *,
    censored: np.ndarray,
    occasion: np.ndarray,
    flags: np.ndarray,
    in_order: bool,
    layout: FeatureLayout,
    scales: _model.Scales,
    shape_tolerance: float,
    priors: dict[str, Distribution],
) -> Packed:
    """Pad rows that are sorted by unit and age. `y` is (J, row).

    `batch` and `flags` are by unit. With `in_order` a unit's rows stay in one column,
    as a process needs.
    """
    places, (depth, n_columns) = _queue(unit) if in_order else _fold(unit)
    n_rows, n_stretches = depth * n_columns, 1 if in_order else depth

    def placed(values: np.ndarray, fill: float = 0) -> np.ndarray:
        result = np.full((*values.shape[:-1], n_rows), fill, values.dtype)
        result[..., places] = values
        return result

    laws = Law.fitted(layout, exposure)
    as_exposure = partial(exposure_rows, layout, laws)
    unit = np.tile(placed(unit)[: n_rows // n_stretches], n_stretches).astype(np.int32)
    rows = as_exposure(placed(exposure.T), flags[:, unit])
    track = Track.of(unit, placed(age), placed(y, np.nan), placed(censored), n_columns)
    occasion_counts = np.zeros((_padded(int(occasion.max()) + 1, 8), len(y)))
    np.add.at(occasion_counts, occasion, ~np.isnan(y.T))
    mean_row = as_exposure(exposure.mean(axis=0)[:, None], 0 * flags[:, :1])
    mean_row = mean_row._replace(changes=None)  # it mixes units, and is no history
    design = _model.Design(mean_row, laws, np.asarray(shape_tolerance, float))
    batches = np.arange(_padded(int(batch.max()) + 1, 4, between=False))
    batch = np.pad(batch, (0, _padded(len(batch), 8) - len(batch))).astype(np.int32)
    context = occasion_counts, design, scales, priors
    flags = np.pad(flags, [(0, 0), (0, len(batch) - flags.shape[1])])
    given = *context, rows, track, unit, batch, batches, placed(occasion), flags
    return Packed(*given, (rows, track), n_stretches).compacted(np.float32)


def _fold(unit: np.ndarray) -> tuple[np.ndarray, tuple[int, int]]:
    """Deal each unit's rows over the stretches. Return their places, and the grid."""
    counts = np.bincount(unit)
    depth = min(DEPTHS, key=lambda depth: np.sum(-counts % depth))
    widths = -(-counts // depth)
    rank = np.arange(len(unit)) - (np.cumsum(counts) - counts)[unit]
    stretch = _padded(int(widths.sum()), 16)
    column = (np.cumsum(widths) - widths)[unit] + rank // depth
    return rank % depth * stretch + column, (depth, stretch)


def _queue(unit: np.ndarray) -> tuple[np.ndarray, tuple[int, int]]:
    """Queue whole units in as few columns as hold them, the longest units first."""
    counts = np.bincount(unit)
    depth, filled = _padded(int(counts.max()), 4), [(0, 0)]
    top, column = np.zeros((2, len(counts)), int)
    for i in np.argsort(-counts, kind="stable"):
        fits = filled[0][0] + counts[i] <= depth
        top[i], column[i] = heapq.heappop(filled) if fits else (0, len(filled))
        heapq.heappush(filled, (top[i] + counts[i], column[i]))
    rank = np.arange(len(unit)) - (np.cumsum(counts) - counts)[unit]
    n_columns = _padded(len(filled), 4)
    return (top[unit] + rank) * n_columns + column[unit], (depth, n_columns)


def _padded(count: int, least: int, between: bool = True) -> int:
    """Round up to a power of two or, with `between`, to a few steps between those."""
    size = max(least, 1 << (count - 1).bit_length())
    if not between or count < least:
        return size
    # In a large test, padding costs more than compiling for another size does.
    step = size // 16 if count > 256 else size // 4
    return -(-count // step) * step
