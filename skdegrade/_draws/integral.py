"""The integral over the effects of units and batches, given draws of the rest.

The quick fit, updates, remaining lives and the log score all use this one. It is
Laplace's approximation for each unit, corrected by Gauss-Hermite quadrature.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import product

import numpy as np
from scipy import special, stats

from skdegrade._draws.draws import PathDraws
from skdegrade._draws.events import as_blanks
from skdegrade._draws.logbook import Logbook
from skdegrade._draws.modes import Modes, find_modes, hint_from
from skdegrade._draws.panel import Local, PanelModel, make_panels
from skdegrade._draws.proposals import sample_normals
from skdegrade._model import Likelihood

ORDERS = (1, 3, 5, 9, 17)  # nodes along each effect; 1 is Laplace's approximation
MAX_NODES, MOST_ON_A_GRID = 800, 3  # more effects than that get Sobol points
# An order will do if its error in the log varies this little between draws. More is
# allowed where the next order would evaluate a path at many more readings than CHEAP.
ACCURATE, CHEAP, N_PILOTS = 0.04, 2000, 16
ROUGH, FINE = 3e-3, 1e-6  # tolerances of the modes, as squared steps
# The step that is left puts an error in each unit's density, and all have one sign. So
# past this many units, the step must shrink in proportion.
MANY_UNITS = 250

# SciPy 1.13 loads its Sobol tables at first use, and garbles them if two threads do.
stats.qmc.Sobol(1, seed=0)

# An overflowing path has no likelihood, which is the right answer.
_quietly = np.errstate(all="ignore")


class Integral:
    """Sorted readings, laid out for draws of one model.

    A unit or a batch that `draws` knows keeps its effects, and all others are
    integrated out. With `occasion`, by row, the draws have the shared errors. With
    `events`, the density is also that of the units' survival and failures.
    """

    def __init__(
        self,
        draws: PathDraws,
        readings: Logbook,
        occasion: np.ndarray | None = None,
        events: Logbook | None = None,
    ) -> None:
        if (
            events is not None
            and not (read := np.isin(events.unit, readings.unit)).all()
        ):
            readings = readings.joined(as_blanks(events.take(~read), readings))
        self.readings = readings
        self.panels = list(make_panels(draws, readings, occasion, events))
        self.hints: list[Local | None] = [None] * len(self.panels)
        self.order = ORDERS[0]
        n_units = sum(len(panel.unit) for panel in self.panels)
        self.tolerance = ROUGH / max(n_units / MANY_UNITS, 1) ** 2  # of sums over units
        self.start_from(draws)

    @_quietly
    def start_from(self, draws: PathDraws) -> None:
        """Begin each later search for modes from those under the first of `draws`."""
        self.hints = [hint_from(*own) for own in self._solved(draws.thin(1), FINE)]

    @_quietly
    def choose_order(self, draws: PathDraws, most_work: float = np.inf) -> bool:
        """Take the lowest order that is accurate for these draws, and tell if one is.

        `most_work` limits the evaluations of a path at a reading, for all of them.
        """
        pilots = list(self._solved(draws.thin(N_PILOTS), self.tolerance))
        self.order = ORDERS[0]
        for order in ORDERS[1:]:
            n_nodes = max([1, *(len(_nodes(m.n_own, order)[1]) for m, _ in pilots)])
            work = n_nodes * self.readings.y.size
            if work * min(draws.n_draws, N_PILOTS) > 8 * most_work:  # even to try
                return False
            cost = max(work / CHEAP, 1)
            gaps = _finite(_gaps(pilots, self.order, order))
            if gaps.std() < ACCURATE * np.cbrt(cost):
                break
            if work * draws.n_draws > most_work:
                return False
            self.order = order
        return True

    @_quietly
    def tail_error(self, draws: PathDraws) -> float:
        """Return an error in the log that one draw in 40 has, beyond what all share."""
        place = min(ORDERS.index(self.order), len(ORDERS) - 2)
        gaps = _finite(self.gain(draws, *ORDERS[place : place + 2]))
        return float(np.quantile(np.abs(gaps - np.median(gaps)), 0.975))

    @_quietly
    def gain(self, draws: PathDraws, coarse: int, fine: int) -> np.ndarray:
        """Return what the finer order adds to the log likelihood, by draw."""
        gaps = _gaps(self._solved(draws, self.tolerance), coarse, fine)
        return gaps + np.zeros(draws.n_draws)

    @_quietly
    def log_likelihood(self, draws: PathDraws) -> np.ndarray:
        """Return the readings' log density, on the response's scale, by draw."""
        solved = self._solved(draws, self.tolerance)
        each = (_log_evidence(*own, self.order) for own in solved)
        return sum((own.sum(axis=1) for own in each), np.zeros(draws.n_draws))

    @_quietly
    def least_squares(self, draws: PathDraws) -> tuple[np.ndarray, np.ndarray]:
        """Return it precisely, and residuals, (draw, n), whose squares mimic it."""
        total, residuals = np.zeros(draws.n_draws), []
        self.start_from(draws)
        for model, modes in self._solved(draws, FINE):
            total += _log_evidence(model, modes, self.order).sum(axis=1)
            at = model.every, modes.centre
            own = model.by_block(lambda x: x.linearised([], robust=True).residual, *at)
            normals = (np.sqrt(model.share) * modes.centre).swapaxes(0, 1)
            residuals += [
                x.reshape(len(total), -1) for x in (np.concatenate(own), normals)
            ]
            if (lives := model.panel.lives) is not None:
                residuals.append(lives.residuals(model.log_hazards(*at)))
        return total, np.hstack(residuals)

    @_quietly
    def sample(
        self, draws: PathDraws, rng: np.random.Generator
    ) -> tuple[PathDraws, float]:
        """Return `draws` with the unknown effects, and the least worth of a sample."""
        groups: dict[str, list[str]] = {"unit": [], "batch": []}
        for panel in self.panels:
            for level in panel.free:
                groups[level.name] += getattr(panel, level.name)
        found, worth = draws.with_room(groups), np.inf
        kept = draws.kept
        _, firsts, repeats = np.unique(kept, return_index=True, return_inverse=True)
        solved = self._solved(draws.take(firsts)) if any(groups.values()) else ()
        for model, modes in solved:
            model = PanelModel(draws, model.panel)
            modes = Modes._make(part[..., repeats, :] for part in modes)
            normals, _, own_worth = sample_normals(model, modes, rng)
            worth = min(worth, own_worth.min())
            for level in model.panel.free:
                own, normals = np.split(normals, [len(level.effects)])
                found.store(level, getattr(model.panel, level.name), own)
        return found, worth

    @_quietly
    def by_unit(
        self, draws: PathDraws, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Return each unit's log density by draw, from its importance weights.

        Unlike the quadrature, these find a second mode.
        """
        found: dict[str, np.ndarray] = {}
        for model, modes in self._solved(draws):
            own = sample_normals(model, modes, rng).log_evidence
            found |= dict(zip(model.panel.unit, own.T, strict=True))
        return found

    @_quietly
    def misses(self, draws: PathDraws, slack: float) -> tuple[np.ndarray, np.ndarray]:
        """Judge each unit under the draw that suits it best, in normal scores.

        Return how far each reading is from its path, laid out like y, and by row how
        far its unit's effects are from the population's. Every SD is taken to be
        `slack` times as large.
        """
        scores = np.full(self.readings.y.shape, np.nan)
        distances = np.zeros(len(scores))
        for model, modes in self._solved(draws):
            best = model.pooled(_log_evidence(model, modes, 1)).argmax(axis=0)
            rows, units = model.panel.rows, np.arange(model.n_units)
            each = model.by_block(Likelihood.standardised, model.every, modes.centre)
            z = model.by_unit(np.concatenate(each))[best, :, :, units]
            own = draws.take(best).scatter.normal_scores(z / slack).transpose(2, 0, 1)
            # The padding repeats a unit's last row, so that goes in last.
            scores[rows[::-1]] = own[::-1]
            distances[rows] = abs(modes.centre[:, best, units]).max(axis=0, initial=0)
        y = self.readings.y
        scores[~np.isfinite(draws.form.responses.forward(y))] = 1e6
        return np.where(np.isnan(y), np.nan, scores), np.nan_to_num(distances) / slack

    def _solved(
        self, draws: PathDraws, tolerance: float = ROUGH
    ) -> Iterator[tuple[PanelModel, Modes]]:
        for panel, hint in zip(self.panels, self.hints, strict=True):
            model = PanelModel(draws, panel)
            yield model, find_modes(model, tolerance, hint)


def _gaps(
    solved: Iterable[tuple[PanelModel, Modes]], coarse: int, fine: int
) -> np.ndarray:
    gaps = np.zeros(1)
    for model, modes in solved:
        if _nodes(model.n_own, coarse) is not _nodes(model.n_own, fine):
            low, high = (_log_evidence(model, modes, order) for order in (coarse, fine))
            gaps = gaps + (high - low).sum(axis=1)
    return gaps


def _finite(gaps: np.ndarray) -> np.ndarray:
    return gaps[np.isfinite(gaps)] if np.isfinite(gaps).any() else np.zeros(1)


def _log_evidence(model: PanelModel, modes: Modes, order: int) -> np.ndarray:
    """Return the log density of each unit's readings, (draw, unit).

    A batch's effects are integrated by Laplace's method alone.
    """
    total = np.full(modes.centre.shape[1:], -np.inf)
    for node, log_weight in zip(*_nodes(model.n_own, order), strict=True):
        log_joint = model.log_joint(modes.centre + modes.offset(node[:, None, None]))
        total = np.logaddexp(total, log_joint + node @ node / 2 + log_weight)
    total += (model.share * modes.log_widths()).sum(axis=0)
    return np.where(np.isnan(total), -np.inf, total)


@cache
def _nodes(size: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points, and the logs of weights, that average over standard normals."""
    if order > 1 and (not size or order ** min(size, MOST_ON_A_GRID) > MAX_NODES):
        return _nodes(size, ORDERS[ORDERS.index(order) - 1])
    if size <= MOST_ON_A_GRID or order == 1:
        points, weights = special.roots_hermitenorm(order)
        places = np.array(list(product(range(order), repeat=size)), int)
        return points[places], np.log(weights / weights.sum())[places].sum(axis=1)
    n_bits = (size * order**2 // 4).bit_length()
    half = stats.qmc.Sobol(size, seed=0).random_base2(n_bits)
    points = special.ndtri(np.vstack([half, 1 - half]))
    # With its moments right, the rule is exact for what is nearly normal.
    points = np.linalg.solve(np.linalg.cholesky(np.cov(points.T, ddof=0)), points.T).T
    return points, np.full(len(points), -np.log(len(points)))
