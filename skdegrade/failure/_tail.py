"""Rare early failures, by importance sampling of the units' effects.

Units are drawn from far out in the directions that shorten a life, and each is given
the share of real units that it stands for.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from skdegrade.failure._passage import Floats, sample_units
from skdegrade.failure._thresholds import Sample
from skdegrade.regression import Mixture

LEAST_SHARE = 1e-6
SHIFT, SPREAD = 3.5, 1.3  # along such a direction, in SDs
N_PILOTS, PLAIN_SHARE = 256, 0.125


def weak_directions(
    draws: Mixture, margins: Callable[[Sample], Floats], seed: int
) -> Floats:
    """Return unit vectors among a unit's normals, for each member and way to fail.

    `margins` gives the exposure, (S, n, way), at which units fail in each way.
    """
    size = draws.n_normals + draws.n_deviates
    normals, found = SHIFT * sample_units(N_PILOTS, size, seed)[1], []
    effects, deviates = np.split(normals, [draws.n_normals], axis=1)
    for at, _ in draws.parts:
        some = draws.take(at).thin(8)
        sample = Sample(some, some.effects(effects), deviates[None])
        critical = np.median(margins(sample), axis=0)
        scores = special.ndtri(stats.rankdata(critical, axis=0) / (N_PILOTS + 1))
        found += [-own for own in np.linalg.lstsq(normals, scores)[0].T if own.any()]
    if draws.has_hazard:  # the earliest hard failures are chance, whatever the path
        found.append(-np.eye(size)[-1])
    return np.array([own / np.linalg.norm(own) for own in found])


def weak_units(normals: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """Move most of these standard normals, (unit, size). Return their weights too."""
    moved, count = normals.copy(), len(normals)
    if not len(directions):
        return moved, np.full(count, 1 / count)
    n_plain = int(PLAIN_SHARE * count)
    blocks = np.array_split(np.arange(count - n_plain), len(directions))
    density = np.full(count, float(n_plain))
    for block, way in zip(blocks, directions, strict=True):
        # The first coordinate is spread the most evenly, so it goes along `way`.
        axes = np.linalg.qr(np.column_stack([way, np.eye(len(way))])).Q
        along = SHIFT + SPREAD * normals[block, :1]
        moved[block] = along * way + normals[block, 1:] @ axes[:, 1:].T
    for block, along in zip(blocks, directions @ moved.T, strict=True):
        ratio = stats.norm.logpdf(along, SHIFT, SPREAD) - stats.norm.logpdf(along)
        density += len(block) * np.exp(ratio)
    return moved, 1 / density
