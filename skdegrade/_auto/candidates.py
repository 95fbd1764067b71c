"""What is worth trying for one characteristic."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdegrade._tables import levels_of
from skdegrade.exposure import parse_features
from skdegrade.regression import Logbook, Rows

Options = dict[str, object]
WANDERING: Options = {"process": ("wiener", "drift")}
RETURNING: Options = {"autocorrelation": "ar1"}
LEARNED: Options = {"path": "spline", "random_effects": ("rate", "shape")}
CLEAR, LEAST_BREAK_IN = 4.0, 0.1  # in standard errors, and beside the later change
FEW_READINGS = 4  # a unit; fewer tell neither a bend nor how a unit leaves its path


class Series(NamedTuple):
    """One characteristic's readings. Arrays are by row."""

    name: Hashable
    y: np.ndarray
    censored: np.ndarray
    unit: np.ndarray  # numbered from 0; in a destructive test each row has its own
    group: np.ndarray  # rows that lie on one path: a unit's, or those of one stress
    age: np.ndarray
    exposed: np.ndarray
    harshness: np.ndarray  # the row's mean rate of exposure, for ordering units

    @classmethod
    def of(
        cls, name: Hashable, y: np.ndarray, censored: np.ndarray, rows: Rows
    ) -> "Series":
        readings, has_units = Logbook.of(rows, y[:, None]), rows.unit is not None
        group = readings._replace(batch=readings.level).courses(has_units)
        unit, age = group if has_units else np.arange(len(y)), readings.age
        harshness = rows.exposure[:, -1] / np.where(age > 0, age, 1)
        exposed = rows.exposure.sum(axis=1) > 0
        return cls(name, y, censored, unit, group, age, exposed, harshness)

    def take(self, rows: np.ndarray) -> "Series":
        found = Series(self.name, *(part[rows] for part in self[1:]))
        return found._replace(unit=np.unique(found.unit, return_inverse=True)[1])

    @property
    def by_harshness(self) -> np.ndarray:
        """The units in that order."""
        means = pd.Series(self.harshness).groupby(self.unit).mean().astype(np.float32)
        return np.argsort(means.to_numpy(), kind="stable")

    @property
    def table(self) -> pd.DataFrame:
        names = ["y", "unit", "group", "age", "exposed"]
        columns = {name: getattr(self, name) for name in names}
        return pd.DataFrame(columns).dropna().sort_values("age", kind="stable")

    @property
    def n_times(self) -> float:
        """At how many times after its start the typical unit was read."""
        return self.table.query("exposed").groupby("unit")["age"].nunique().median()


def anonymised(rows: Rows, readings: Logbook) -> tuple[Rows, Logbook]:
    """Order and number the rows by their contents, so that no name or order matters."""
    readings = readings.sorted()
    readings = readings.take(np.concatenate(readings.rows_by_unit()))
    unit, batch = (
        None if given is None else np.char.mod("%09d", pd.factorize(keys)[0])
        for given, keys in [(rows.unit, readings.unit), (rows.batch, readings.batch)]
    )
    age = None if rows.age is None else readings.age
    factors = dict(pd.DataFrame(map(levels_of, readings.level)).items())
    found = Rows(readings.exposure, rows.names, unit, unit, batch, age, batch, factors)
    return found, readings


def constant_stresses(rows: Rows) -> np.ndarray | None:
    """Number the rows' levels of stress, from the lowest, or -1 where there is none.

    Return None unless there are laws, and each unit keeps to one level.
    """
    layout = parse_features(rows.names)
    columns = rows.exposure[:, list(layout.law_columns)]
    if not (is_exposed := columns.sum(axis=1) > 0).any():
        return None
    # The last columns have every law's parameter high, and the first have them low.
    n, columns = layout.n_cells, columns[is_exposed]
    stress = np.log(columns[:, -n:].sum(axis=1) / columns[:, :n].sum(axis=1)).round(3)
    levels = pd.Series(np.unique(stress, return_inverse=True)[1])
    unit = np.arange(len(is_exposed)) if rows.unit is None else rows.unit
    by_unit = levels.groupby(unit[is_exposed])
    if by_unit.nunique().max() > 1:
        return None
    return by_unit.first().reindex(unit, fill_value=-1).to_numpy()


def find_direction(series: Series) -> str:
    table = series.table
    if sign := direction_after_break_in(series):
        return "increasing" if sign > 0 else "decreasing"
    centred = table["age"] - table.groupby("group")["age"].transform("mean")
    if np.allclose(centred, 0, atol=1e-9 * table["age"].max()):
        centred = table["age"] - table["age"].mean()
    return "increasing" if centred @ table["y"] > 0 else "decreasing"


def direction_after_break_in(series: Series) -> int:
    """Return the sign of the later steps, if the first is clearly the other way."""
    means = series.table.groupby(["group", "age"])["y"].mean()
    steps = means.groupby("group").diff().dropna().groupby("group")
    if steps.ngroups < 3 or steps.size().median() < 2:
        return 0
    first, later = steps.first(), steps.apply(lambda x: x.iloc[len(x) // 2 :].sum())
    way = np.sign(later.mean()) * (abs(later.mean()) > CLEAR / 2 * later.sem())
    least = max(CLEAR * first.sem(), LEAST_BREAK_IN * abs(later.mean()))
    return int(way) if -way * first.mean() > least else 0


def find_starts(series: Series, direction: object) -> list[float | str]:
    """Return the starts that the readings allow, the likeliest first."""
    table, sign = series.table, 1 if direction == "increasing" else -1
    baseline = table.loc[~table["exposed"], "y"]
    if len(baseline) > 1 and np.ptp(baseline) == 0:
        return [float(baseline.iloc[0])]
    if series.n_times < 2:
        is_off_zero = len(baseline) or sign * table["y"].median() < 0
        return ["fit"] if is_off_zero else ["fit", 0.0]
    ends = table.groupby("unit")["y"].agg(["first", "last"])
    first, last = (sign * ends).median()
    if baseline.empty and -0.1 * last < first < 0.7 * last:
        return [0.0, "per_unit"]
    is_apart = ends["first"].std() > 0.05 * abs(first) > 0 and (ends["first"] > 0).all()
    return ["per_unit", "per_unit_scaled" if is_apart else "fit"]


def first_round(series: Series, starts: list, fixed: Options) -> list[Options]:
    """Each path, with a scatter that forgives a unit for leaving it."""
    paths = ["linear", "power"]
    if series.table.query("exposed")["age"].nunique() >= FEW_READINGS:
        paths += ["flexible", "loglogistic"]
        is_positive = starts[0] != 0 and series.table["y"].min() > 0
        if is_positive and fixed["direction"] == "increasing":
            paths += ["paris"]
    if "final" in fixed:
        paths = ["first_order", "weibull", "loglogistic"]
    scatter = RETURNING if _has_memory(series) else {}
    if 1 < series.n_times < FEW_READINGS and not series.censored.any():
        scatter = WANDERING  # no backtest could rule it out, and real units do wander
    tried: list[Options] = [{"path": path} for path in paths]
    if series.n_times >= FEW_READINGS and "final" not in fixed:
        tried.append(LEARNED)
    return [own | {"initial": starts[0]} | scatter for own in tried]


def own_courses(series: Series, fixed: Options) -> list[Options]:
    """The only round if there is a hazard, which sees only a unit's mean path.

    Whatever sets a unit apart must then be in its effects. All have AR(1) noise: the
    thinned readings of a backtest cannot show how alike dense ones are.
    """
    if series.n_times < FEW_READINGS or "final" in fixed:
        return []
    paths = {"path": "linear"}, {"path": "power"}, LEARNED | {"path": "flexible"}
    scatter = RETURNING if _has_memory(series) else {}
    return [own | scatter for own in (*paths, LEARNED)]


def second_round(
    series: Series, starts: list, ranked: list[Options], bend: float
) -> list[Options]:
    """Vary the best two so far, in one way at a time.

    `bend` is that of the flexible path, which points to a simpler one.
    """
    varied = [ranked[0] | {"noise": "student"}] if "process" not in ranked[0] else []
    for own in (own for own in ranked[:3] if own["path"] == "spline"):
        # Drift would undo what this path learns, and its other variants are slow.
        varied += [own | {"random_effects": ("amplitude", "rate")}]
        varied += [_forgetful(own) | {"process": "wiener"}] * _has_memory(series)
    if not (ranked := [own for own in ranked if own["path"] != "spline"]):
        return varied
    best, *others = map(_forgetful, ranked[:2])
    varied += [ranked[0] | {"initial": start} for start in starts[1:]]
    if _has_memory(series):
        varied += [own | WANDERING for own in (best, *others)]
        varied += [best | {"process": "wiener", "noise": "proportional"}, best]
    else:
        varied += [ranked[0] | {"noise": "proportional"}]
    bends = best["path"] in ("flexible", "loglogistic")
    if bends and series.n_times >= FEW_READINGS:
        varied += [ranked[0] | {"random_effects": ("amplitude", "rate")}]
    if bend and bends:
        varied += [ranked[0] | {"path": "exponential" if bend > 0 else "first_order"}]
    if starts[0] != 0 and series.table["y"].min() > 0 and best.get("path") != "paris":
        scales = ["log"] if _has_memory(series) else ["log", "sqrt"]
        varied += [ranked[0] | {"response": scale} for scale in scales]
    return varied


def overruled(options: Options, fixed: Options) -> Options:
    """Put in what the user has fixed. The search adds no memory to the user's own."""
    rivals = {"process": "autocorrelation", "autocorrelation": "process"}
    barred = [rival for name, rival in rivals.items() if fixed.get(name)]
    merged = {n: own for n, own in options.items() if n not in barred} | fixed
    return {n: own for n, own in merged.items() if own is not None or n not in rivals}


def _forgetful(options: Options) -> Options:
    return {name: own for name, own in options.items() if name not in RETURNING}


def _has_memory(series: Series) -> bool:
    return series.n_times >= FEW_READINGS and not series.censored.any()
