"""Predictions from draws of the parameters."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from skdegrade.regression._draws import PathDraws
from skdegrade.regression._inputs import Rows
from skdegrade.regression._noise import carry_over, find_lags

MAX_DRAWS = 4_000
CHUNK_VALUES = 2_000_000
MAX_SAMPLE_BYTES = 4e9


def predict_median(draws: PathDraws, rows: Rows) -> np.ndarray:
    """The median path, (row, J): a known unit's own, or else the typical one."""
    draws = draws.thin(MAX_DRAWS)
    median = np.empty((len(rows.exposure), len(draws.paths)))
    for part, paths in _paths(draws, rows, np.zeros((1, draws.n_normals))):
        median[part] = np.median(paths, axis=0)
    return median


def predict_spread(
    draws: PathDraws,
    rows: Rows,
    quantiles: np.ndarray | None,
    include_noise: bool,
    seed: int,
) -> np.ndarray:
    """The SD, (row, J), or the quantiles, (row, J, quantile), of each row alone.

    All rows share their random numbers, so no row depends on the others.
    """
    draws = draws.take(
        np.resize(np.arange(draws.n_draws), max(draws.n_draws, MAX_DRAWS))
    )
    draws = draws.thin(MAX_DRAWS)
    n = len(draws.paths)
    sampler = stats.qmc.LatinHypercube(draws.n_normals + n, seed=seed)
    uniforms = sampler.random(draws.n_draws)[:, None]
    noise = uniforms[..., :n]
    if draws.dof is None:
        noise = special.ndtri(noise)
    else:
        noise = special.stdtrit(draws.dof[:, None], noise)
    noise = noise * draws.sigma[:, None] * include_noise
    shape = (len(rows.exposure), n, *(() if quantiles is None else quantiles.shape))
    result = np.empty(shape)
    for part, paths in _paths(draws, rows, special.ndtri(uniforms[..., n:])):
        if quantiles is None:
            result[part] = np.sqrt(paths.var(axis=0) + np.mean(noise**2, axis=0))
        else:
            levels = np.quantile(paths + noise, quantiles.ravel(), axis=0)
            result[part] = np.moveaxis(levels, 0, -1).reshape(-1, *shape[1:])
    return result


def sample_readings(draws: PathDraws, rows: Rows, seed: int) -> np.ndarray:
    """Simulate all rows together, (draw, row, J), with their dependence."""
    shape = (draws.n_draws, len(rows.exposure), len(draws.paths))
    if (n_bytes := 8 * np.prod(shape, dtype=float)) > MAX_SAMPLE_BYTES:
        raise ValueError(
            f"{shape[0]:,} draws of {shape[1]:,} rows need {n_bytes / 1e9:.1f} GB; the "
            f"limit is {MAX_SAMPLE_BYTES / 1e9:g} GB. Ask for fewer draws or rows."
        )
    readings = np.empty(shape)
    n_own = draws.unit_factor.shape[1]
    for unit, batch, part in _groups(rows.unit, rows.batch, shape[1]):
        own, shared = _stream(seed, 0, unit), _stream(seed, 1, batch)
        normals = [
            own.standard_normal((shape[0], 1, n_own)),
            shared.standard_normal((shape[0], 1, draws.n_normals - n_own)),
        ]
        effects = draws.effects(np.concatenate(normals, axis=-1), unit, batch)
        age = np.zeros(len(part)) if rows.age is None else rows.age[part]
        part, age = part[np.argsort(age, kind="stable")], np.sort(age)
        paths = draws.value(draws.exposure(rows.exposure[part]), effects)
        readings[:, part] = paths + _noise(draws, age, own)
    return readings


def _noise(draws: PathDraws, age: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Simulate one unit's noise, (draw, row, J), at sorted ages."""
    shape = (draws.n_draws, len(age), len(draws.paths))
    if draws.dof is None:
        noise = rng.standard_normal(shape)
    else:
        noise = rng.standard_t(draws.dof[:, None], shape)
    if draws.correlation_time is not None:
        lags = find_lags(np.zeros(len(age)), age, np.zeros((1, len(age))))
        kept, fresh = carry_over(lags, draws.correlation_time, np)
        for row in np.flatnonzero(lags.exists[0]):
            before = noise[:, lags.row[0, row] : np.searchsorted(age, age[row])]
            noise[:, row] *= fresh[..., row]
            noise[:, row] += kept[..., row] * before.mean(axis=1)
    return noise * draws.sigma[:, None]


def _paths(
    draws: PathDraws, rows: Rows, normals: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rows and their paths, (draw, row, J), a memory-sized piece at a time."""
    units, batches = (
        None if keys is None else np.where(pd.Index(keys).isin(known), keys, "")
        for keys, known in [(rows.unit, draws.units), (rows.batch, draws.batches)]
    )
    size = max(CHUNK_VALUES // (draws.n_draws * len(draws.paths)), 1)
    for unit, batch, members in _groups(units, batches, len(rows.exposure)):
        effects = draws.effects(normals, unit, batch)
        for part in np.array_split(members, -(-len(members) // size)):
            yield part, draws.value(draws.exposure(rows.exposure[part]), effects)


def _groups(units: Any, batches: Any, n_rows: int) -> Iterator[tuple[str, str, Any]]:
    ids = {"unit": units, "batch": batches}
    frame = pd.DataFrame(
        {k: "" if v is None else v for k, v in ids.items()}, range(n_rows)
    )
    for (unit, batch), members in frame.groupby(list(ids)).indices.items():
        yield unit, batch, members


def _stream(seed: int, level: int, key: str) -> np.random.Generator:
    """A unit's random numbers depend on its id, not on which others are asked for."""
    text = key.encode()
    return np.random.default_rng([seed, level, zlib.crc32(text), zlib.adler32(text)])
