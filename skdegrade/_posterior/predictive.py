"""Predictions from draws of the parameters."""

import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from skdegrade._draws import Logbook, PathDraws, Rows, occasions
from skdegrade._model import Array, Outlook, Past, Scatter
from skdegrade._posterior.mixture import Mixture

MAX_DRAWS = 4_000
CHUNK_VALUES = 2_000_000
MAX_SAMPLE_BYTES = 4e9
# Of a long log, rows look at this many readings to either side, or at a multiple: until
# twice as many would move no pilot draw's answer by more than FORGOTTEN of its SD.
LEAST_REACH, N_PILOTS, FORGOTTEN = 64, 16, 1e-3


def predict_median(draws: Mixture, rows: Rows) -> np.ndarray:
    """The median path, (row, J): a known unit's own, or else the typical one."""
    draws = draws.thin(MAX_DRAWS)
    median = np.empty((len(rows.exposure), len(draws.signs)))

    def levels(member: PathDraws, effects: np.ndarray, piece: _Piece) -> np.ndarray:
        path, outlook = piece.look(member, effects, None)
        return draws.on_common_scale(member, path + outlook.wander + outlook.carried)

    for piece, effects in _pieces(draws, rows, np.zeros((1, draws.n_normals))):
        median[piece.rows] = np.median(draws.each(levels, effects, piece), axis=0).T
    return draws.responses.inverse(median)


def predict_spread(
    draws: Mixture,
    rows: Rows,
    quantiles: np.ndarray | None,
    include_noise: bool,
    seed: int,
) -> np.ndarray:
    """The SD, (row, J), or the quantiles, (row, J, quantile), of each row alone.

    All rows share their random numbers, so no row depends on the others.
    """
    repeated = np.resize(np.arange(draws.n_draws), max(draws.n_draws, MAX_DRAWS))
    draws, n = draws.take(repeated).thin(MAX_DRAWS), len(draws.signs)
    sampler = stats.qmc.LatinHypercube(draws.n_normals + n, seed=seed)
    uniforms = sampler.random(draws.n_draws)[:, None]
    shape = (len(rows.exposure), n, *(() if quantiles is None else quantiles.shape))
    result = np.empty(shape)

    def noise_of(member: PathDraws, shares: np.ndarray) -> np.ndarray:
        (z,) = member.scatter.each(lambda s, own: (s.noise.quantile(own),), shares)
        return np.asarray(z)

    z = draws.each(noise_of, uniforms[..., :n].mT)
    deviates = None
    if draws.wanders:
        more = stats.qmc.LatinHypercube(2 * n, seed=seed + 1).random(draws.n_draws)
        deviates = special.ndtri(more).reshape(-1, n, 2)

    def readings(
        member: PathDraws, z: np.ndarray, piece: _Piece, *given: np.ndarray
    ) -> np.ndarray:
        path, outlook = piece.look(member, *given)
        centre = path + outlook.wander + include_noise * outlook.carried
        noise = include_noise * z * outlook.scale
        both = [centre + noise, centre - noise][: 2 if quantiles is None else 1]
        return member.in_units(np.stack(both, axis=1))

    for piece, effects in _pieces(draws, rows, special.ndtri(uniforms[..., n:])):
        found = draws.each(readings, z, piece, effects, deviates)
        if quantiles is None:
            result[piece.rows] = found.std(axis=(0, 1)).T
        else:
            levels = np.quantile(found[:, 0].clip(-1e300, 1e300), quantiles.ravel(), 0)
            result[piece.rows] = levels.T.reshape(-1, *shape[1:])
    return result


def check_sample_size(n_draws: int, n_rows: int, n_characteristics: int) -> None:
    if (n_bytes := 8 * n_draws * n_rows * n_characteristics) > MAX_SAMPLE_BYTES:
        raise ValueError(
            f"{n_draws:,} draws of {n_rows:,} rows need {n_bytes / 1e9:.1f} GB; the "
            f"limit is {MAX_SAMPLE_BYTES / 1e9:g} GB. Ask for fewer draws or rows."
        )


def sample_readings(draws: Mixture, rows: Rows, seed: int) -> np.ndarray:
    """Simulate all rows together, (draw, row, J), with their dependence."""
    shape = (draws.n_draws, len(rows.exposure), len(draws.signs))
    check_sample_size(*shape)
    readings, n_own = np.empty(shape), draws.n_unit_normals
    age = np.zeros(shape[1]) if rows.age is None else rows.age
    for unit, batch, level, part in _groups(rows.unit, rows.batch, rows.level):
        own, shared = _stream(seed, 0, unit or batch + level), _stream(seed, 1, batch)
        normals = [
            own.standard_normal((shape[0], 1, n_own)),
            shared.standard_normal((shape[0], 1, draws.n_normals - n_own)),
        ]
        effects = draws.at(level).effects(np.concatenate(normals, -1), unit, batch)
        part = part[np.argsort(age[part], kind="stable")]
        known = draws.readings_of(unit)
        piece = _Piece(part, rows.exposure[part], age[part], known, level)
        readings[:, part] = draws.each(piece.simulate, effects, own).mT
    if rows.age is not None and any("shared_sd" in m.source for m in draws.members):
        occasion = occasions(rows.batch, rows.age, rows.exposure)
        size = shape[0], occasion.max() + 1, shape[2]
        sd = draws.each(
            lambda m: m["shared_sd"] if "shared_sd" in m.source else 0 * m["alpha"]
        )
        readings += sd[:, None] * _stream(seed, 2, "").normal(size=size)[:, occasion]
    return draws.each(lambda member, own: member.form.responses.inverse(own), readings)


def crps(samples: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Estimate E|sample - observed| - E|sample - another| / 2 without bias."""
    count = len(samples)
    errors = np.sort(samples - observed, axis=0)
    # How many samples lie below each one, less how many above.
    balance = 2 * np.arange(count) - (count - 1)
    spread = np.tensordot(balance, errors, 1) / max(count * (count - 1), 1)
    return np.abs(errors).mean(axis=0) - spread


class _Piece(NamedTuple):
    """Some rows of one unit in order of age, and its readings on record."""

    rows: np.ndarray
    exposure: np.ndarray
    age: np.ndarray
    readings: Logbook | None
    level: str

    def look(
        self, member: PathDraws, effects: np.ndarray, deviates: np.ndarray | None
    ) -> tuple[Array, Outlook]:
        """Return the mean path, and each row's residual given the readings."""

        def outlook(
            scatter: Scatter, past: Past, damage: Array, z: Any = None
        ) -> Outlook:
            return scatter.outlook(past, self.age, damage, z)

        member, curve = member.at(self.level), member.curve(effects)
        damage = member.damage(curve, self.exposure)
        past = member.past(curve, self.readings)
        more = [] if deviates is None else [deviates.transpose(2, 0, 1)[..., None]]
        found = member.scatter.each(outlook, past, damage, *more)
        return curve.level(damage), Outlook(*found)

    def shortened(self, draws: Mixture, effects: np.ndarray) -> "_Piece":
        """A filter forgets, so drop the readings that are too far off to matter."""
        if (log := self.readings) is None or len(log.age) <= 4 * LEAST_REACH:
            return self
        ranks = np.isfinite(log.y).cumsum(axis=0)
        first, last = (
            np.isfinite(log.y[log.age <= age]).sum(axis=0) for age in self.age[[0, -1]]
        )
        apart = np.maximum(first - ranks, ranks - last)  # in each one's own readings
        pilots = np.hstack([at[:: 1 + len(at) // N_PILOTS] for at, _ in draws.parts])

        def within(reach: int) -> _Piece:
            near = log._replace(y=np.where(apart <= reach, log.y, np.nan))
            return self._replace(readings=near.measured())

        def centres(member: PathDraws, effects: np.ndarray, reach: int) -> np.ndarray:
            """Return where the rows' readings centre, and that plus one SD."""
            piece, shape = within(reach), (member.n_draws, len(member.signs), 2)
            looks = [piece.look(member, effects, np.full(shape, z)) for z in (0, 1)]
            return np.stack([path + own.wander + own.carried for path, own in looks], 1)

        look = partial(draws.take(pilots).each, centres, effects[pilots])
        near, reach = look(LEAST_REACH), LEAST_REACH
        while 4 * reach < len(log.age):
            far = look(2 * reach)
            sd = np.ptp(far, axis=1, keepdims=True)
            if (abs(far - near) <= FORGOTTEN * sd).all():
                return within(reach)
            near, reach = far, 2 * reach
        return self

    def simulate(
        self, member: PathDraws, effects: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        member, curve = member.at(self.level), member.curve(effects)
        damage = member.damage(curve, self.exposure)
        (residual,) = member.scatter.each(
            lambda scatter, past, own: (scatter.simulate(past, self.age, own, rng),),
            member.past(curve, self.readings),
            damage,
        )
        return np.asarray(curve.level(damage) + residual)


def _pieces(
    draws: Mixture, rows: Rows, normals: np.ndarray
) -> Iterator[tuple[_Piece, np.ndarray]]:
    """Yield rows, a memory-sized piece at a time, and their unit's effects."""
    known = list(draws.units)
    if draws.remembers and draws.logbook is not None:
        known = np.unique(draws.logbook.unit).tolist()
    units, batches = (
        None if keys is None else np.where(pd.Index(keys).isin(seen), keys, "")
        for keys, seen in [(rows.unit, known), (rows.batch, draws.batches)]
    )
    size = max(CHUNK_VALUES // (draws.n_draws * len(draws.signs)), 1)
    age = np.zeros(len(rows.exposure)) if rows.age is None else rows.age
    for unit, batch, level, members in _groups(units, batches, rows.level):
        effects = draws.at(level).effects(normals, unit, batch)
        about = draws.readings_of(unit), level
        members = members[np.argsort(age[members], kind="stable")]
        for part in np.array_split(members, -(-len(members) // size)):
            piece = _Piece(part, rows.exposure[part], age[part], *about)
            yield piece.shortened(draws, effects), effects


def _groups(
    units: np.ndarray | None, batches: np.ndarray | None, levels: np.ndarray
) -> Iterator[tuple[str, str, str, np.ndarray]]:
    ids = {"unit": units, "batch": batches, "level": levels}
    frame = pd.DataFrame({k: "" if v is None else v for k, v in ids.items()})
    for (unit, batch, level), members in frame.groupby(list(ids)).indices.items():
        yield unit, batch, level, members


def _stream(seed: int, level: int, key: str) -> np.random.Generator:
    """A unit's random numbers depend on its id, not on which others are asked for."""
    text = key.encode()
    return np.random.default_rng([seed, level, zlib.crc32(text), zlib.adler32(text)])
