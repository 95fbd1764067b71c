"""The report's tables. One that does not apply is None, and is left out."""

from typing import Any

import numpy as np
import pandas as pd

from skdegrade import inspection
from skdegrade._report.study import BAND, Study
from skdegrade._tables import central_quantiles
from skdegrade.exceptions import note_idle
from skdegrade.failure import Times, read_times


def answers(
    study: Study, requirement: tuple[Times, float] | None, within: Times | None
) -> dict[str, Any]:
    """Put the user's questions to the FailureTimeEstimator. The rest are None."""
    found: dict[str, Any] = dict.fromkeys(["shelf", "fleet", "chances", "hard"])
    if study.life is None and requirement is None and within is None:
        return found
    fitted, life, level = study.fitted, study.fitted.life, study.level
    found["lives"] = study.lives
    found["comparisons"] = [life.compare(name, level=level) for name in study.factors]
    has_storage = life.environment_ is not None or not study.tested
    if study.regressor.batches_ and not fitted.has_units and has_storage:
        shelf = life.shelf_life(level).sort_values("shelf_life")
        found["shelf"] = shelf.rename_axis(index=lambda name: str(name).capitalize())
    if requirement is not None:
        cases: dict[str, Any] = {"All": None}
        for name, levels in study.factors.items():
            each = [] if name in study.use else levels.values()
            cases |= {f"{name} = {x}": {name: x} for x in each}
        chances = [life.demonstrate(*requirement, own) for own in cases.values()]
        found["chances"] = pd.Series(chances, pd.Index(cases, name="New units"))
        found["required"] = read_times(requirement[0])[0], 100.0 * requirement[1]
    if len(fitted.events) and not life.thresholds_:
        found["hard"] = life.failure_level(level=level).reset_index()
    if fitted.has_units:
        given: dict = {"censored": study.censored, "history": study.history}
        rows = fitted.to_life_input(study.X)
        fleet = life.remaining_life(rows, study.y, level=level, **given)
        found["fleet"] = fleet.rename_axis(fitted.unit)
        if within is None:
            within = [float(f"{fleet['age'].mean() * x:.1g}") for x in (0.1, 0.3, 1)]
        given |= {"level": level, "within": within}
        found["counts"] = life.failure_counts(rows, study.y, **given)
    elif within is not None:
        note_idle("within", within, "a destructive test leaves no working units")
    return found


def readings(study: Study) -> pd.DataFrame:
    table = pd.DataFrame(study.values, columns=study.fitted.names)
    found = table.agg(["min", "max"]).T.assign(count=table.count())
    rare = {"missing": table.isna().sum(), "bounds": (study.sides != 0).sum(axis=0)}
    return found.assign(**{name: own for name, own in rare.items() if own.any()})


def law_check(study: Study) -> pd.DataFrame | None:
    """Return each tested level's own rate over the laws', and the check's p-value."""
    try:
        table = inspection.stress_levels(study.model, level=study.level)
    except ValueError:  # splines, or no constant levels
        return None
    table[BAND] = table[BAND].div(table["law"], axis=0)
    return study.by_measure(table.set_index(list(study.laws)))


def accelerations(study: Study) -> pd.DataFrame | None:
    """Return each test condition's rate over that in use, or else at the reference."""
    held, names = study.series.conditions, list(study.tested)
    if study.basis is None or not names or not set(names) <= set(held):
        return None
    ages = pd.Series([study.series.ages[rows[-1]] for rows in study.series.rows])
    ages = ages[held.index].groupby([held[name] for name in names]).max()
    conditions = np.vstack([ages.index.to_frame(), [study.baseline[n] for n in names]])
    rates = study.draws.exposure(study.basis.rates(conditions))
    shares = [0.5, *central_quantiles(study.level)]
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = np.quantile(rates[:, :-1] / rates[:, -1:], shares, axis=0)
    tables = [
        pd.DataFrame(own, ages.index, BAND).assign(characteristic=name, age=ages)
        for name, own in zip(study.regressor.characteristics_, factors.T, strict=True)
    ]
    return study.by_measure(pd.concat(tables)).query("lower != 1 or upper != 1")
