"""Share units among candidates, so that the life's expected variance is least."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from skdegrade.planning._information import covariance
from skdegrade.planning._target import Target

# The weight of all the unknowns, beside the life. Without it, a plan may win that fixes
# the life only if the planning values are exactly right.
OF_THE_REST = 0.002
MOST_OVER_MEDIAN = 100  # what one draw's variance can count for
LEAST_SHARE = 1e-3
SLACK = 1.005  # in the variance: the price that is paid for fewer ovens and times


class Loss(NamedTuple):
    """The sum over draws of trace(weights @ covariance of the unknowns)."""

    weights: np.ndarray

    @classmethod
    def of(cls, target: Target, each: np.ndarray) -> "Loss":
        """`each` is the information of one unit at each candidate."""
        even = each.mean(axis=0)
        variances = target.variances(even)[:, None, None]
        weights = target.slopes @ target.slopes.mT
        weights = weights + OF_THE_REST * variances * even / even.shape[-1]
        most = MOST_OVER_MEDIAN * np.median(variances)
        return cls(weights * np.minimum(1, most / variances))

    def __call__(self, each: np.ndarray, shares: np.ndarray) -> float:
        return abs(np.sum(self.weights * covariance(np.tensordot(shares, each, 1))))

    def best_shares(
        self, each: np.ndarray, start: np.ndarray, group: np.ndarray
    ) -> np.ndarray:
        """Return shares on few candidates. Each `group` keeps its total in `start`."""
        shares = self._minimised(each, start, group)
        allowed, totals = SLACK * self(each, shares), np.bincount(group, start)[group]
        shares *= shares > totals * min(LEAST_SHARE, 0.5 / len(shares))
        shares *= totals / np.bincount(group, shares)[group]
        # Neighbours on a fine grid do the same job, so the lesser of them can go.
        for k in np.argsort(shares)[np.sum(shares == 0) :]:
            mates = (group == group[k]) & (shares > 0) & (np.arange(len(each)) != k)
            if mates.any():
                trial = np.where(mates, shares / shares[mates].sum() * totals, shares)
                trial[k] = 0
                trial = self._minimised(each, trial, group)
                shares = trial if self(each, trial) <= allowed else shares
        return shares

    def _minimised(
        self, each: np.ndarray, start: np.ndarray, group: np.ndarray
    ) -> np.ndarray:
        """Search among the shares' square roots, which need no bounds. A 0 stays 0."""
        used, found = start > 0, np.zeros(len(start))
        each, group = each[used], group[used]
        totals = np.bincount(group, start[used])[group]

        def shares_at(roots: np.ndarray) -> np.ndarray:
            return totals * roots**2 / np.bincount(group, roots**2)[group]

        def log_loss(roots: np.ndarray) -> tuple[float, np.ndarray]:
            shares = shares_at(roots)
            inverse = covariance(np.tensordot(shares, each, 1))
            loss = abs(np.sum(self.weights * inverse))
            gains = np.tensordot(each, inverse @ self.weights @ inverse, 3) / loss
            gains -= np.bincount(group, shares * gains)[group] / totals
            stretch = 2 * roots * totals / np.bincount(group, roots**2)[group]
            return np.log(loss), -gains * stretch

        options = {"maxiter": 500, "ftol": 1e-11, "gtol": 1e-7}
        roots = np.sqrt(start[used])
        best = optimize.minimize(
            log_loss, roots, jac=True, method="L-BFGS-B", options=options
        )
        found[used] = shares_at(best.x)
        return found


def whole_units(shares: np.ndarray, n_units: int) -> np.ndarray:
    """Round by Pukelsheim and Rieder's rule, which leaves no candidate empty."""
    counts = np.ceil(max(n_units - len(shares) / 2, 0) * shares).astype(int)
    while counts.sum() < n_units:
        counts[np.argmin(counts / shares)] += 1
    while counts.sum() > n_units:
        counts[
            np.argmax(np.where(counts, (counts - 1) / shares - 1e-9 * shares, -1))
        ] -= 1
    return counts
