"""The Fisher information that planned readings hold, by draw of the planning values.

The likelihood gives a unit's mean path, the filter that makes its errors independent,
and their density. With the path linear in the unit's effects, that is a linear mixed
model. If its readings have the mean m and the covariance V, the information is

    dm' inv(V) dm + trace(inv(V) dV inv(V) dV) / 2

in which the noise's own density replaces the normal's, for each reading's location and
scale. It is kept as rows whose products add up to it.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from sklearn.utils import gen_batches

from skdegrade._draws import Logbook, PathDraws, Rows, occasions
from skdegrade._model import Array, Likelihood, Scatters, Track
from skdegrade.planning._values import Values

STEP = 1e-5
RIDGE = 1e-6  # the precision of what a plan leaves unknown
MOST_READINGS, VALUES_AT_ONCE = 500, 2**22
_NODES, _WEIGHTS = special.roots_hermitenorm(16)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def covariance(information: np.ndarray) -> np.ndarray:
    return np.linalg.inv(information + RIDGE * np.eye(information.shape[-1]))


class Design(NamedTuple):
    """A test's rows, and the distinct schedules that its units follow."""

    readings: Logbook
    schedules: list[list[np.ndarray]]  # for each: its units' rows, in order of age
    occasion: np.ndarray
    n_units: int

    @classmethod
    def of(cls, values: Values, rows: Rows) -> "Design":
        book = Logbook.of(rows, np.zeros((len(rows.exposure), 1)))
        unit = np.arange(len(book.age)) if rows.unit is None else book.unit
        order = np.lexsort([book.age, unit])
        if all(values.about["exact_start"]):  # a reading at the start then says nothing
            order = order[book.exposure[order].any(axis=1)]
        if not book.exposure.any():
            raise ValueError("This plan cannot fix the life: all its times are 0.")
        firsts = np.flatnonzero(unit[order][1:] != unit[order][:-1]) + 1
        alike: dict[tuple, list[np.ndarray]] = {}
        for own in np.split(order, firsts):
            key = book.age[own].tobytes(), book.exposure[own].tobytes()
            alike.setdefault((*key, book.level[own[0]]), []).append(own)
        occasion = occasions(rows.batch, book.age, book.exposure)
        return cls(book, list(alike.values()), occasion, len(np.unique(unit)))


def unit_information(
    values: Values, readings: Logbook, units: list[np.ndarray]
) -> list[np.ndarray]:
    """Return each unit's, (draw, column, column), with its own effects integrated out.

    The columns are the unknowns, and then the standard normals that it shares with
    other units: its batch's effects, and each of its readings' shared errors.
    """
    found: dict[int, np.ndarray] = {}
    n_characteristics = len(values.draws.signs)
    lengths = np.array([len(rows) for rows in units])
    if (most := lengths.max() * n_characteristics) > MOST_READINGS:
        raise ValueError(
            f"A unit has {most:,} planned readings, and the limit is {MOST_READINGS}. "
            "Plan for fewer reading times, which errs on the safe side."
        )
    for length in np.unique(lengths):
        places = np.flatnonzero(lengths == length)
        size = length * n_characteristics
        size *= (size + len(_NODES)) * values.draws.n_draws * len(values.unknowns)
        for part in gen_batches(len(places), int(VALUES_AT_ONCE // size) or 1):
            rows = np.array([units[place] for place in places[part]]).T
            each = _alike(values, readings.take(rows.ravel()), rows.shape)
            found |= dict(zip(places[part], each.swapaxes(0, 1), strict=True))
    return [found[place] for place in range(len(units))]


def _alike(values: Values, readings: Logbook, shape: tuple[int, ...]) -> np.ndarray:
    """Do the same for rows laid out as (step, unit). Arrays are (draw, unit, ...)."""
    draws, (n_steps, n_units) = values.draws, shape
    n_characteristics, n_own = len(draws.signs), len(draws.form.units.effects)
    size, n_unknowns = n_steps * n_characteristics, len(values.unknowns)
    y = np.zeros((n_characteristics, len(readings.age)))
    track = Track.of(np.arange(y.shape[1]) % n_units, readings.age, y, None, n_units)
    exposure = draws.exposure_rows(readings.exposure, readings.level)
    impulses = np.eye(n_steps).repeat(n_units, axis=1)[:, None, None]
    impulses = np.broadcast_to(impulses, (n_steps, draws.n_draws, *y.shape))

    def of_noise(own: PathDraws, method: str, x: Array) -> np.ndarray:
        (found,) = own.scatter.each(lambda s, x: (getattr(s.noise, method)(x),), x)
        return np.broadcast_to(found, x.shape)

    shares = np.broadcast_to(special.ndtr(_NODES), (*draws["alpha"].shape, len(_NODES)))
    z = of_noise(draws, "quantile", shares)

    def look(own: PathDraws, normals: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the mean readings, the filter as a matrix, and the noise's density."""
        curve = own.plain_curve(own.effects(normals[None]))
        if (starts := own.level_starts(readings.level)) is not None:
            curve = curve.moved({"initial": starts})
        unshared = {name: x for name, x in own.source.items() if name != "shared_sd"}
        scatter = Scatters.of(own.form.scatter, unshared, np.array(own.signs))
        fit = Likelihood(track, curve, own.rates.tau(exposure), scatter)
        mean = -np.reshape(fit.residual, (-1, size, n_units)).mT[..., None]
        blocks = fit.whitened(impulses).reshape(*impulses.shape[:3], *shape)
        matrix = np.einsum("isjtu,jk->sujtki", blocks, np.eye(n_characteristics))
        matrix = matrix.reshape(-1, n_units, size, size)
        return mean, matrix, of_noise(own, "log_density", z)

    def by_reading(x: np.ndarray) -> np.ndarray:
        return x.repeat(n_steps, axis=1)[:, None]

    none, nudged = np.zeros(draws.n_normals), list(values.nudged(STEP))
    pairs = [[(own, none) for own in pair] for pair in nudged]
    steps = STEP * np.roll(np.eye(len(none)), -n_own, axis=0)  # a unit's own come last
    pairs += [[(draws, step), (draws, -step)] for step in steps]
    slopes = [
        [(a - b) / (2 * STEP) for a, b in zip(look(*up), look(*down), strict=True)]
        for up, down in pairs
    ]
    # `pull` is minus the slope of the noise's log density: z itself, for a normal.
    whiten, pull = look(draws, none)[1], of_noise(draws, "weight", z) * z
    colour = np.linalg.inv(whiten)
    whiten = whiten * by_reading(np.sqrt(pull**2 @ _WEIGHTS))[..., None]
    means = whiten @ np.concatenate([slope[0] for slope in slopes], axis=-1)

    # The inverse root of the whitened readings' covariance, with the unit's effects.
    effects = means[..., len(pairs) - n_own :]
    axes, lengths, _ = np.linalg.svd(effects, full_matrices=False)
    root = np.eye(size) - axes * (1 - (1 + lengths**2) ** -0.5)[..., None, :] @ axes.mT
    colour, effects = colour @ root, root @ effects
    spreads, upper = _spread_slopes(draws, nudged, "unit"), np.triu_indices(size, 1)
    columns = []
    for k, (_, of_filter, of_density) in enumerate(slopes):
        half = -root @ of_filter @ colour  # of the change in that covariance
        if k < n_unknowns:
            half += effects @ spreads[k][:, None] @ effects.mT
        scores = np.einsum("...ii->...i", half)[..., None] * by_reading(pull * z - 1)
        scores = (scores + by_reading(of_density)) * np.sqrt(_WEIGHTS)
        between = (half + half.mT)[..., *upper]
        parts = means[..., k], between, scores.reshape(*between.shape[:2], -1)
        columns.append(np.concatenate(parts, axis=-1))
    rows, own = np.split(np.stack(columns, axis=-1), [len(pairs) - n_own], axis=-1)
    if "shared_sd" in draws.source:
        shared = whiten * by_reading(draws["shared_sd"])[:, :, None]
        padding = [(0, 0), (0, 0), (0, rows.shape[2] - size), (0, 0)]
        rows = np.concatenate([rows, np.pad(shared, padding)], axis=-1)
    # Regress on the unit's own effects, under their prior, and keep what is left.
    taken_up = np.linalg.solve(own.mT @ own + np.eye(n_own), own.mT @ rows)
    rows = rows - own @ taken_up
    return rows.mT @ rows + taken_up.mT @ taken_up


def _spread_slopes(
    draws: PathDraws, nudged: list[tuple[PathDraws, PathDraws]], level: str
) -> np.ndarray:
    """Return how each unknown stretches a level's normals, (unknown, draw, n, n)."""
    name = f"{level}_factor"
    flat = (*draws[name].shape[:2], np.prod(draws[name].shape[2:]))
    changes = np.array([(up[name] - down[name]).reshape(flat) for up, down in nudged])
    return changes @ np.linalg.pinv(draws[name].reshape(flat)) / (2 * STEP)


def whole_information(values: Values, design: Design) -> Callable[[float], np.ndarray]:
    """Return the whole test's, (draw, unknown, unknown), by a multiple of its units."""
    draws, n = values.draws, len(values.unknowns)
    n_characteristics, n_of_batch = len(draws.signs), len(draws.form.batches.effects)
    batches, batch = np.unique(design.readings.batch, return_inverse=True)
    n_occasions = (design.occasion.max() + 1) * ("shared_sd" in draws.source)
    # How each unknown changes the log SD of each shared normal.
    of_batch = _spread_slopes(draws, list(values.nudged(STEP)), "batch")
    of_batch = np.tile(np.einsum("ksii->sik", of_batch), (1, len(batches), 1))
    is_sd = [
        [own == ("shared_sd", (j,)) for own in values.unknowns]
        for j in range(n_characteristics)
    ]
    of_errors = np.tile(np.repeat(is_sd, n_occasions, axis=0), (draws.n_draws, 1, 1))
    spreads = np.concatenate([of_batch, of_errors], axis=1)

    total = np.zeros((draws.n_draws, *[n + spreads.shape[1]] * 2))
    firsts = [units[0] for units in design.schedules]
    each = unit_information(values, design.readings, firsts)
    for units, own in zip(design.schedules, each, strict=True):
        places = []
        for rows in units:
            errors = n_occasions * np.c_[:n_characteristics] + design.occasion[rows]
            errors = n + of_batch.shape[1] + errors.ravel()
            effects = n + n_of_batch * batch[rows[0]] + np.arange(n_of_batch)
            places.append((*range(n), *effects, *errors)[: own.shape[1]])
        for at, count in Counter(places).items():
            np.add.at(total.T, np.ix_(at, at), count * own.T)  # type: ignore[arg-type]

    def scaled(multiple: float) -> np.ndarray:
        whole, eye = multiple * total, np.eye(spreads.shape[1])
        whole[:, n:, n:] += eye
        both = whole[:, n:, :n]
        taken_up = both.mT @ np.linalg.solve(whole[:, n:, n:], both)
        # As in REML, what the other unknowns absorb tells nothing of a spread.
        seen = eye - covariance(whole)[:, n:, n:]
        return whole[:, :n, :n] - taken_up + 2 * spreads.mT @ seen**2 @ spreads

    return scaled
