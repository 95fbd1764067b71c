"""Remaining lives of real fleets, from the half of each that was run to failure.

Each other unit that still works is asked its life at a quarter, a half and three
quarters of the median training life. Errors and interval scores are of the log life,
and a life that is infinite or missing counts as ten times the true one. One yardstick
ignores the readings: it gives the training lives that are longer than the unit's age.
The other is a forest on each unit's age, level and slopes.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline

from benchmarks.real_data import read
from benchmarks.tables import print_parts
from skdegrade import AutoPathRegressor, CumulativeBSplineExposure, FailureTimeEstimator
from skdegrade.exceptions import SkdegradeWarning

# The column, the threshold, and whether the lives are in a file of events.
FLEETS = {
    "severson_lfp": ("capacity_ah", 0.88, True),
    "baumhofer_nmc": ("capacity_ah", 1.48, False),
    "isu_ilcc_nmc": ("capacity_rel", 0.7, False),
    "filter_clogging": ("pressure_pa", 200.0, False),
}
# No life of these was looked at until the search was settled.
SET_ASIDE = {
    "alloy_a": ("inches", 1.25, False),
    "nasa_milling": ("wear_mm", 0.4, False),
}
MOST_UNITS, READINGS_A_LIFE, ASKED_AT = 60, 25, (0.25, 0.5, 0.75)


def crossing(unit: pd.DataFrame, threshold: float) -> float:
    excess = (unit["y"] - threshold).to_numpy() * np.sign(threshold - unit["y"].iloc[0])
    if not (first := np.argmax(excess >= 0)):
        return np.nan
    pair = np.s_[first - 1 : first + 1]
    return np.interp(0, excess[pair], unit["time"].iloc[pair])


def load(
    folder: Path, name: str, n_units: int = MOST_UNITS, a_life: int = READINGS_A_LIFE
) -> tuple[pd.DataFrame, pd.Series]:
    """Return thinned readings, up to the first after each failure, and the lives."""
    column, threshold, has_events = (FLEETS | SET_ASIDE)[name]
    table = read(folder, name)[["unit", "time", column]].dropna()
    table = table.rename(columns={column: "y"}).astype({"unit": str})
    table = table.sort_values(["unit", "time"])
    lives = table.groupby("unit")[["time", "y"]].apply(crossing, threshold).dropna()
    if has_events:
        events = read(folder, f"{name}_events").query("failed == 1")
        lives = events.set_index("unit")["time"].sort_index()
    lives = lives.sample(frac=1, random_state=0)[:n_units]
    slot = (table["time"] / (lives.median() / a_life)).astype(int)
    table = table[table.groupby(["unit", slot]).cumcount() == 0]
    before = table.groupby("unit")["time"].shift(fill_value=0)
    return table[before <= table["unit"].map(lives)], lives


def scores(answers: pd.DataFrame, truth: pd.Series) -> dict:
    """`answers` has the lower end, the estimate and the upper end of each life."""
    ratios = answers.loc[truth.index].div(truth, axis=0).fillna(10).clip(0.1, 10)
    lower, middle, upper = np.log(ratios.to_numpy(float)).T
    misses = np.maximum(lower, 0) + np.maximum(-upper, 0)
    return {
        "error": np.abs(middle).mean(),
        "interval score": np.mean(upper - lower + 40 * misses),
        "coverage": np.mean(misses == 0),
    }


def features(unit: pd.DataFrame) -> list[float]:
    age, y = unit["time"].to_numpy(), unit["y"].to_numpy()
    firsts = 0, min(len(y) - len(y) // 2, len(y) - 2), len(y) - 2
    slopes = [np.polyfit(age[k:], y[k:], 1)[0] for k in firsts]
    return [age[-1], y[0], y[-1], y[-1] - y[0], *slopes]


def forest(train: pd.DataFrame, lives: pd.Series, asked: pd.DataFrame) -> pd.DataFrame:
    """Its band is as wide as 95% of its errors on training units that are held out."""
    young = train[
        train["time"] < train["unit"].map(lives).clip(0, 0.9 * lives.median())
    ]
    starts = [
        own[: k + 1] for _, own in young.groupby("unit") for k in range(1, len(own))
    ]
    units, X = [own["unit"].iloc[0] for own in starts], list(map(features, starts))
    y, trees = np.log(lives[units]), ExtraTreesRegressor(200, min_samples_leaf=2)
    trees.set_params(random_state=0)
    errors = y - cross_val_predict(trees, X, y, groups=units, cv=GroupKFold(5))
    questions = asked.groupby("unit")[["time", "y"]].apply(features)
    logs = trees.fit(X, y).predict(questions.tolist())[:, None]
    reach = errors.abs().quantile(0.95)
    return pd.DataFrame(np.exp(logs + np.array([-reach, 0, reach])), questions.index)


def halves(table: pd.DataFrame, lives: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the readings of every other unit, and the rest's up to each age asked."""
    known, hidden = lives[::2], lives[1::2]
    asked = pd.concat(
        table[table["unit"].isin(hidden.index[hidden > age]) & (table["time"] <= age)]
        .assign(life=lambda rows: rows["unit"].map(lives))
        .assign(unit=lambda rows, age=age: rows["unit"] + f" at {age:g}")
        for age in known.median() * np.array(ASKED_AT)
    )
    asked = asked.groupby("unit").filter(lambda own: len(own) > 1)
    return table[table["unit"].isin(known.index)], asked


def trial(folder: Path, name: str) -> list[dict]:
    table, lives = load(folder, name)
    known, (train, asked) = lives[::2], halves(table, lives)
    last = asked.groupby("unit").last()
    alone = last["time"].apply(lambda t: known[known > t].quantile([0.025, 0.5, 0.975]))

    ids, threshold = ["unit", "time"], (FLEETS | SET_ASIDE)[name][1]
    model = make_pipeline(
        CumulativeBSplineExposure(), AutoPathRegressor(random_state=0)
    )
    life = FailureTimeEstimator(model, threshold, random_state=0)
    left = life.fit(train[ids], train["y"]).remaining_life(asked[ids], asked["y"])
    ours = left[["lower", "estimate", "upper"]].add(left["age"], axis=0)
    failed = life.failure_cdf(np.sort(known))["estimate"].to_numpy()
    steps = np.arange(len(known)) + np.array([[0], [1]])
    more = {"gap in F(t)": np.abs(failed - steps / len(known)).max()}
    trees = forest(train, known, asked)
    return [
        {"data": name, "method": "lives alone"} | scores(alone, last["life"]),
        {"data": name, "method": "forest"} | scores(trees, last["life"]),
        {"data": name, "method": "automatic"} | scores(ours, last["life"]) | more,
    ]


def fleets(folder: Path, names: dict = FLEETS) -> pd.DataFrame:
    return pd.DataFrame([row for name in names for row in trial(folder, name)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkdegradeWarning)
    print_parts(__doc__, {"fleets": fleets, "aside": partial(fleets, names=SET_ASIDE)})
