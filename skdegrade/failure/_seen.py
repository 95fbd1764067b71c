"""Whether a fit reproduces the lives that it has seen."""

import numpy as np

from skdegrade._draws import as_blanks, exposure_at, known_life
from skdegrade.exceptions import note
from skdegrade.failure._hard import has_failed_hard
from skdegrade.failure._passage import Floats, sample_units
from skdegrade.failure._readings import find_crossing
from skdegrade.failure._thresholds import Limits, Sample
from skdegrade.regression import Logbook, Mixture

MOST_UNITS, N_DRAWS, N_SIMULATED = 300, 64, 64
FURTHER = 0.1  # of a unit's age
LEAST_GAP, CLEAR = 0.2, 3.0  # in the share failed, and in its standard errors


def check_seen_lives(
    draws: Mixture, events: Logbook | None, limits: Limits, seed: int
) -> None:
    """Warn if the training units failed earlier or later than new ones would.

    Each unit's life is put as the share of new units that would have failed by then,
    under its own conditions. If the model is right those shares are uniform.
    """
    if draws.logbook is None or not draws.logbook.unit[0]:
        return
    readings, draws = draws.logbook, draws.thin(N_DRAWS)
    groups = readings.rows_by_unit()
    units = [readings.take(own) for own in groups[:: -(-len(groups) // MOST_UNITS)]]
    outcomes = [_end(own, draws, limits, events) for own in units]
    ages, ends, failed = map(np.array, zip(*outcomes, strict=True))
    if not failed.any():
        return
    normals = sample_units(
        N_SIMULATED, draws.n_normals + max(draws.n_deviates, 1), seed
    )[1]
    effects, deviates = np.split(normals, [draws.n_normals], axis=1)
    early, late = shares = np.empty((2, len(units)))
    for level in np.unique(levels := np.array([own.level[0] for own in units])):
        some, own = draws.at(level), levels == level
        sample = Sample(some, some.effects(effects), deviates[None])
        critical = limits.critical_exposure(sample, seed)[:, None]
        for k, share in enumerate(shares):
            tau = some.exposure(ends[own, k])[:, :, None]
            is_past = np.asarray((critical <= tau).any(axis=3))
            for place, age in enumerate(ages[own, k] * draws.has_hazard):
                is_past[:, place] |= age > 0 and has_failed_hard(
                    sample, age, tau[:, place]
                )
            share[own] = is_past.mean(axis=(0, 2))
    # Just before each unit's share and at it, since the observed curve has steps.
    places = np.r_[early - 1e-9, late].clip(0)
    # Each failure is put where it most raises the curve at a place, or lowers it.
    at = places[:, None]
    most = _kaplan_meier(np.where(early <= at, np.minimum(late, at), early), failed, at)
    least = _kaplan_meier(np.where(late <= at, early, late), failed, at)
    observed = places.clip(least, most)
    n_known = (failed | (late >= places[:, None])).sum(1)
    error = 0.5 / np.sqrt(n_known.clip(1, len(draws.batches) or None))
    gaps = np.abs(observed - places)
    if (gaps := gaps * (gaps > CLEAR * error)).max() > LEAST_GAP:
        message = (
            f"The model does not reproduce the lives of its own units: by the ages at "
            f"which it has {places[gaps.argmax()]:.0%} of new units failed, "
            f"{observed[gaps.argmax()]:.0%} of these had failed. Do not "
            "trust its lives. See plot.paths, and try another path."
        )
        note("lives_not_reproduced", None, message, "ModelWarning")


def _kaplan_meier(ends: Floats, failed: np.ndarray, at: Floats) -> Floats:
    """Return the share failed by each row's `at`, from that row's `ends` by unit."""
    order = np.lexsort((np.broadcast_to(~failed, ends.shape), ends))
    counted = np.take_along_axis(failed & (ends <= at), order, axis=1)
    return 1 - np.prod(1 - counted / np.arange(len(failed), 0, -1), axis=1)


def _end(
    unit: Logbook, draws: Mixture, limits: Limits, events: Logbook | None
) -> tuple[Floats, Floats, bool]:
    """Return ages and exposures around a unit's failure or end, and if it failed."""
    if limits.relative.any():
        effects = draws.at(unit.level[0]).typical_effects(unit.unit[0], unit.batch[0])
        limits = limits.of_unit(draws, effects)
    excess = limits.excess(unit.y, unit.censored)
    ages, exposure = unit.age, unit.exposure
    if len(ages) > 1 and (gap := ages[-1] - ages[-2]) > 0:
        # A test often stops just short of a failure, so each unit goes on a little.
        more = min(1, FURTHER * ages[-1] / gap)
        each = ([x, x[-1:] + more * (x[-1:] - x[-2])] for x in (ages, exposure, excess))
        ages, exposure, excess = map(np.concatenate, each)
    seen = find_crossing(ages, excess).seen
    if events is not None:
        worked, failed = known_life(unit, events, unit.unit[0])
        if seen > worked:  # it did not cross while it was read
            ends = np.array([worked, failed if failed < np.inf else worked])
            rows = unit.joined(as_blanks(events.own(unit.unit[0]), unit))
            return ends, exposure_at(rows, ends), failed < np.inf
    before = ages[~np.isnan(excess).all(axis=1) & (ages < seen)].max(initial=0)
    rows = np.r_[0, ages].searchsorted([before, seen if seen < np.inf else before])
    return np.r_[0, ages][rows], np.pad(exposure, [(1, 0), (0, 0)])[rows], seen < np.inf
