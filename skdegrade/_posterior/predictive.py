"""Predictions from draws of the parameters."""

import zlib
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

from skdegrade._model import Array, Outlook, Past, Scatter
from skdegrade._posterior.description import Rows
from skdegrade._posterior.draws import PathDraws
from skdegrade._posterior.logbook import occasions

MAX_DRAWS = 4_000
CHUNK_VALUES = 2_000_000
MAX_SAMPLE_BYTES = 4e9


def predict_median(draws: PathDraws, rows: Rows) -> np.ndarray:
    """The median path, (row, J): a known unit's own, or else the typical one."""
    draws = draws.thin(MAX_DRAWS)
    median = np.empty((len(rows.exposure), len(draws.paths)))
    for part, path, outlook in _outlooks(
        draws, rows, np.zeros((1, draws.n_normals)), None
    ):
        levels = path + outlook.wander + outlook.carried
        median[part] = draws.in_units(np.median(levels, axis=0)).T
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
    shape = (len(rows.exposure), n, *(() if quantiles is None else quantiles.shape))
    result = np.empty(shape)
    (z,) = draws.scatter.each(
        lambda scatter, own: (scatter.noise.quantile(own),), uniforms[..., :n].mT
    )
    luck = None
    if draws.scatter.wanders:
        more = stats.qmc.LatinHypercube(2 * n, seed=seed + 1).random(draws.n_draws)
        luck = special.ndtri(more).reshape(-1, n, 2).transpose(2, 0, 1)[..., None]
    normals = special.ndtri(uniforms[..., n:])
    for part, path, outlook in _outlooks(draws, rows, normals, luck):
        centre = path + outlook.wander + include_noise * outlook.carried
        noise = include_noise * z * outlook.scale
        if quantiles is None:
            both = np.concatenate([centre + noise, centre - noise])
            result[part] = draws.in_units(both).std(axis=0).T
        else:
            levels = draws.in_units(np.quantile(centre + noise, quantiles.ravel(), 0))
            result[part] = levels.T.reshape(-1, *shape[1:])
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
        curve = draws.curve(effects)
        damage = draws.damage(curve, rows.exposure[part])
        past = draws.past(curve, draws.readings_of(unit))
        (residual,) = draws.scatter.each(partial(_simulate, age, own), past, damage)
        readings[:, part] = (curve.level(damage) + residual).mT
    if (
        sd := draws.scatter.values.get("shared_sd")
    ) is not None and rows.age is not None:
        occasion = occasions(rows.batch, rows.age, rows.exposure)
        errors = _stream(seed, 2, "").normal(
            size=(shape[0], occasion.max() + 1, shape[2])
        )
        readings += sd[:, None] * errors[:, occasion]
    return draws.responses.inverse(readings)


def crps(samples: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Estimate E|sample - observed| - E|sample - another| / 2 without bias."""
    count = len(samples)
    errors = np.sort(samples - observed, axis=0)
    # How many samples lie below each one, less how many above.
    balance = 2 * np.arange(count) - (count - 1)
    spread = np.tensordot(balance, errors, 1) / max(count * (count - 1), 1)
    return np.abs(errors).mean(axis=0) - spread


def _simulate(
    age: np.ndarray,
    rng: np.random.Generator,
    scatter: Scatter,
    past: Past,
    damage: np.ndarray,
) -> tuple[Array]:
    return (scatter.simulate(past, age, damage, rng),)


def _look(
    age: np.ndarray,
    scatter: Scatter,
    past: Past,
    damage: Array,
    luck: np.ndarray | None = None,
) -> Outlook:
    return scatter.outlook(past, age, damage, luck)


def _outlooks(
    draws: PathDraws, rows: Rows, normals: np.ndarray, luck: np.ndarray | None
) -> Iterator[tuple[np.ndarray, Array, Outlook]]:
    """Yield rows, their mean paths and outlook, a memory-sized piece at a time."""
    known = list(draws.units)
    if draws.scatter.remembers and draws.logbook is not None:
        known = np.unique(draws.logbook.unit).tolist()
    units, batches = (
        None if keys is None else np.where(pd.Index(keys).isin(seen), keys, "")
        for keys, seen in [(rows.unit, known), (rows.batch, draws.batches)]
    )
    size = max(CHUNK_VALUES // (draws.n_draws * len(draws.paths)), 1)
    age = np.zeros(len(rows.exposure)) if rows.age is None else rows.age
    for unit, batch, members in _groups(units, batches, len(age)):
        curve = draws.curve(draws.effects(normals, unit, batch))
        past = draws.past(curve, draws.readings_of(unit))
        for part in np.array_split(members, -(-len(members) // size)):
            damage = draws.damage(curve, rows.exposure[part])
            given = [damage] if luck is None else [damage, luck]
            outlook = draws.scatter.each(partial(_look, age[part]), past, *given)
            yield part, curve.level(damage), Outlook(*outlook)


def _groups(
    units: np.ndarray | None, batches: np.ndarray | None, n_rows: int
) -> Iterator[tuple[str, str, np.ndarray]]:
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
