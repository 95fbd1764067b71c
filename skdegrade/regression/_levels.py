"""How fast the units at each tested stress degraded, beside what the laws say."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from skdegrade._draws import Integral, Logbook, PathDraws
from skdegrade._model import Law
from skdegrade.exceptions import note
from skdegrade.exposure import Basis, parse_features, stress_at
from skdegrade.regression._base import posterior_of
from skdegrade.regression._pipelines import Parts

MAX_LEVELS, MOST_UNITS, N_DRAWS = 30, 100, 24
N_STEPS, STEP = 4, 0.05  # of Newton's method in the log rate, and of its differences
# A misfit must be this unlikely, and some level off the laws by this much in the log.
CHANCE, LEAST_MISFIT = 0.005, 0.1


def level_table(parts: Parts) -> pd.DataFrame | None:
    """Tabulate each level, if the model has laws alone and stresses were constant.

    "shift" is the log of the factor on its units' rate that suits their readings best,
    with its standard "error". Their own effects are integrated out.
    """
    posterior, step = posterior_of(parts.regressor), parts.exposures[:1]
    layout = parse_features(parts.regressor.exposure_names_)
    is_plain = len(layout.law_columns) == len(parts.regressor.exposure_names_)
    if posterior.logbook is None or not (step and is_plain) or layout.law_factors:
        return None
    readings = posterior.logbook.measured()
    is_exposed = readings.exposure.any(axis=1)
    draws = posterior.members[0].draws.only_units([]).straightened().thin(N_DRAWS)
    columns = readings.exposure[is_exposed][:, list(layout.law_columns)]
    shifts = Law.stresses(draws.laws, columns.T).T
    spans = np.maximum(np.ptp(shifts, axis=0), 1e-300)
    levels, firsts, level = np.unique(
        (shifts / spans).round(4), return_index=True, return_inverse=True, axis=0
    )
    units = pd.Series(level.ravel(), readings.unit[is_exposed]).groupby(level=0)
    if len(levels) > MAX_LEVELS or (readings.unit[0] and units.nunique().max() > 1):
        return None
    of_row = np.full(len(readings.age), -1)
    of_row[is_exposed] = level.ravel()
    if readings.unit[0]:  # a unit's reading at the start goes with its others
        of_row = units.first().reindex(readings.unit, fill_value=-1).to_numpy()

    references, rows = Basis.of(step[0]).laws.references, []
    for j, name in enumerate(parts.regressor.characteristics_):
        is_own = np.arange(len(draws.signs)) == j
        alone = readings._replace(y=np.where(is_own, readings.y, np.nan))
        for k, shift in enumerate(shifts[firsts]):
            if len((own := alone.take(of_row == k).measured()).age):
                stresses = {
                    c: stress_at(u, references[c], law)
                    for u, (c, law, _) in zip(shift, layout.laws, strict=True)
                }
                keys = np.unique(own.unit)
                own = own.of_units(keys[:: -(-len(keys) // MOST_UNITS)])
                found = {"scale": shift, **_best_shift(draws, own)}
                rows.append({"characteristic": name, **stresses, **found})
    return pd.DataFrame(rows)


def _best_shift(draws: PathDraws, readings: Logbook) -> dict[str, float]:
    def log_likelihood(shift: float) -> np.ndarray:
        faster = readings._replace(exposure=readings.exposure * np.exp(shift))
        return Integral(draws, faster).log_likelihood(draws)

    shift = information = 0.0
    for _ in range(N_STEPS):
        low, middle, high = (log_likelihood(shift + k * STEP) for k in (-1, 0, 1))
        with np.errstate(invalid="ignore"):
            information = max(1e-6, np.median(2 * middle - low - high) / STEP**2)
            move = np.nan_to_num(np.median(high - low)) / (2 * STEP * information)
        shift += np.clip(move, -0.5, 0.5)
        if abs(move) < STEP:
            break
    return {"shift": shift, "error": information**-0.5}


def misfits(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, np.ndarray, float]]:
    """Yield each characteristic's levels, their misses, and the chance of such misses.

    The chance is NaN if the laws can go through any levels, as one can through two.
    """
    for _, own in table.groupby("characteristic", sort=False):
        weights, shifts = 1 / own["error"].to_numpy(), own["shift"].to_numpy()
        design = np.column_stack([np.ones(len(own)), np.vstack(own["scale"])])
        line, _, rank, _ = np.linalg.lstsq(design * weights[:, None], shifts * weights)
        misses, degrees = shifts - design @ line, len(own) - rank
        total = np.sum((misses * weights) ** 2)
        yield own, misses, special.chdtrc(degrees, total) if degrees else np.nan


def check_laws(parts: Parts) -> None:
    """Warn if the tested levels contradict the stress laws."""
    table = level_table(parts)
    for own, misses, chance in () if table is None else misfits(table):
        worst = np.abs(misses / own["error"]).argmax()
        if chance < CHANCE and abs(misses[worst]) > LEAST_MISFIT:
            name, *stresses = own.iloc[worst, :-3].items()
            message = (
                f"The tested levels do not follow the stress law: at "
                f"{', '.join(f'{c} = {x:g}' for c, x in stresses)}, {name[1]!r} "
                f"degrades {np.exp(misses[worst]):.2f} times as fast as the law says. "
                "Another mechanism may act at some levels, so lives at other stresses "
                "may be far off. See inspection.stress_levels, and consider a fit to "
                "the levels nearest to use."
            )
            note("law_contradicted", name[1], message, "ModelWarning")
