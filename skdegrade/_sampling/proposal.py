"""A proposal for importance sampling that learns skew, curved ridges and funnels."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from skdegrade._sampling.metric import Floats

DOF, MAX_COMPONENTS, EM_STEPS = 8.0, 6, 15
# A variance that the data can do without has a long thin tail. So in this share of the
# draws, one coordinate goes so many times as far.
FAR_SHARE, FAR = 0.2, 4.0
REACH = 4.0  # in SDs: beyond it, a bend or a funnel is not carried on
# The prior SDs of the coefficients of a bend, and of a funnel.
BEND, FUNNEL = 0.1, 0.2
MAX_LEADING = 12  # coordinates on which the others may depend in those ways
CLEAR = 2.5  # standard errors, short of which either is taken as 0


class _Straightening(NamedTuple):
    """Each coordinate, given those before it, has a parabola for its mean and a line
    for the log of its SD. So the SDs of a model should come first."""

    centre: Floats
    root: Floats
    bends: Floats  # (coordinate, earlier coordinate)
    funnels: Floats

    def apply(self, points: Floats) -> tuple[Floats, Floats]:
        """Return round coordinates, and the log of the map's Jacobian."""
        z = np.linalg.solve(self.root, (points - self.centre).T).T
        near = z.clip(-REACH, REACH)
        log_sd = near @ self.funnels.T
        log_volume = log_sd.sum(axis=1) + np.log(self.root.diagonal()).sum()
        return (z - (near**2 - 1) @ self.bends.T) * np.exp(-log_sd), -log_volume

    def undo(self, round_: Floats) -> Floats:
        z = np.zeros_like(round_)
        for i, own in enumerate(round_.T):
            near = z[:, :i].clip(-REACH, REACH)
            sd = np.exp(near @ self.funnels[i, :i])
            z[:, i] = sd * own + (near**2 - 1) @ self.bends[i, :i]
        return self.centre + z @ self.root.T


class _TMixture(NamedTuple):
    shares: Floats
    centres: Floats
    roots: Floats  # Cholesky factors of the scale matrices

    def draw(self, count: int, rng: Generator) -> Floats:
        own = rng.choice(len(self.shares), count, p=self.shares / self.shares.sum())
        z = rng.standard_normal((count, self.centres.shape[1]))
        z *= np.sqrt(DOF / rng.chisquare(DOF, (count, 1)))
        for k, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            z[own == k] = centre + z[own == k] @ root.T
        return z

    def log_parts(self, points: Floats) -> Floats:
        """Return each component's share of the density, up to a constant factor."""
        z = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).mT
        peaks = np.log(self.shares) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        power = (DOF + points.shape[1]) / 2
        return peaks[:, None] - power * np.log1p((z**2).sum(axis=-1) / DOF)


class Proposal(NamedTuple):
    """A mixture of multivariate t distributions, in straightened coordinates."""

    straightening: _Straightening
    mixture: _TMixture

    @classmethod
    def around(cls, centre: Floats, axes: Floats) -> "Proposal":
        """`axes` has a row for one SD along each principal axis."""
        n, upper = len(centre), np.linalg.qr(axes).R
        root, none = upper.T * np.sign(upper.diagonal()), np.zeros((n, n))
        return cls(_Straightening(centre, root, none, none), _standard(n))

    def draw(self, count: int, rng: Generator) -> Floats:
        round_, n = self.mixture.draw(count, rng), self.mixture.centres.shape[1]
        rows = np.flatnonzero(rng.random(count) < FAR_SHARE)
        round_[rows] = _standard(n).draw(len(rows), rng)
        round_[rows, rng.integers(n, size=len(rows))] *= FAR
        return self.straightening.undo(round_)

    def log_density(self, points: Floats) -> Floats:
        round_, log_jacobian = self.straightening.apply(points)
        squares, n = round_**2, points.shape[1]
        distances = squares.sum(axis=1) - (1 - FAR**-2) * squares.T
        far = np.log(FAR_SHARE / n / FAR) - (DOF + n) / 2 * np.log1p(distances / DOF)
        near = np.log1p(-FAR_SHARE) + self.mixture.log_parts(round_)
        return np.logaddexp.reduce(np.vstack([near, far])) + log_jacobian

    def refitted(self, points: Floats, weights: Floats, rng: Generator) -> "Proposal":
        kept = weights > 1e-4 * weights.max()
        points, weights = points[kept], weights[kept] / weights[kept].sum()
        straightening = _straighten(points, weights, self.straightening)
        round_ = straightening.apply(points)[0]
        return Proposal(straightening, _fit_mixture(round_, weights, rng))


def _standard(n: int) -> _TMixture:
    return _TMixture(np.ones(1), np.zeros((1, n)), np.eye(n)[None])


def _moments(points: np.ndarray, weights: Floats) -> tuple[Floats, Floats]:
    """Return the mean, and the covariance's Cholesky factor.

    They are drawn towards a standard normal's, by as much as chance could explain.
    """
    n, weights = points.shape[1], weights / weights.sum()
    mean, noise = weights @ points, (weights**2).sum()
    excess = (weights * (points - mean).T) @ (points - mean) - np.eye(n)
    signal = 1 - noise * n * (n + 1) / ((excess**2).sum() + 1e-12)
    kept = np.clip(signal, 0, 1 / (1 + n * noise))
    shift = max(1 - noise * n / (mean @ mean + 1e-12), 0) * mean
    return shift, np.linalg.cholesky(np.eye(n) + kept * excess)


def _straighten(
    points: Floats, weights: Floats, last: _Straightening
) -> _Straightening:
    n, counts = points.shape[1], weights / (weights**2).sum()
    whitened = np.linalg.solve(last.root, (points - last.centre).T).T
    centre, root = _moments(whitened, weights)
    found = _Straightening(
        last.centre + last.root @ centre, last.root @ root, *np.zeros((2, n, n))
    )
    z = found.apply(points)[0]
    near = z.clip(-REACH, REACH)
    for i in range(1, n):
        m = min(i, MAX_LEADING)
        squares = near[:, :m] ** 2 - 1
        lines = np.column_stack([np.ones(len(z)), near[:, :m]])
        line, spring = np.zeros(m + 1), np.diag([1, *[FUNNEL**-2] * m])
        information = 2 * (counts * lines.T) @ lines + spring
        for _ in range(4):  # Fisher scoring
            precision = np.exp(-2 * lines @ line)
            weighed = counts * precision * squares.T
            stiffness = weighed @ squares + np.eye(m) / BEND**2
            bend = np.linalg.solve(stiffness, weighed @ z[:, i])
            excess = np.minimum((z[:, i] - squares @ bend) ** 2 * precision, 25) - 1
            pull = counts * excess @ lines - spring @ line
            line += np.linalg.solve(information, pull)
        least = CLEAR / np.sqrt(2 * counts.sum())
        found.bends[i, :m] = np.where(np.abs(bend) > least, bend, 0)
        found.funnels[i, :m] = np.where(np.abs(line[1:]) > least, line[1:], 0)
    return found


def _fit_mixture(points: Floats, weights: Floats, rng: Generator) -> _TMixture:
    """Fit by EM, with as many components as the points can bear."""
    n_effective = 1 / (weights**2).sum()
    count = int(np.clip(n_effective / (15 * points.shape[1]), 1, MAX_COMPONENTS))
    starts = points[rng.choice(len(points), count, replace=False, p=weights)] / 2
    spheres = np.array([np.eye(points.shape[1])] * count)
    found = _TMixture(np.ones(count), starts, spheres)
    for _ in range(EM_STEPS if count > 1 else 1):
        belongs = weights * (special.softmax(found.log_parts(points), axis=0) + 1e-9)
        centres, roots = zip(*(_moments(points, own) for own in belongs), strict=True)
        found = _TMixture(belongs.sum(axis=1), np.array(centres), np.array(roots))
    return found
