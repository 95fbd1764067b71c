"""Remaining lives from readings and failure times, with no threshold.

The simulated engines of C-MAPSS FD001 are split into five folds. Each held-out engine
is cut ten times, at a uniform 20 to 95% of its life, and is asked what it has left. Of
the real filters, 49 are fitted, 44 of them censored, and the other 50 are asked at
their last readings. The yardstick ignores the readings: it is the Kaplan-Meier curve of
the training units, from the age at which the question is asked.
"""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.real_data import read
from benchmarks.tables import print_parts
from skdegrade import AutoPathRegressor, FailureTimeEstimator, HealthIndex
from skdegrade.exceptions import SkdegradeWarning

IDS, ANSWERS = ["unit", "time"], ["lower", "estimate", "upper"]
N_FOLDS, N_CUTS, CAP = 5, 10, 125
SEED = 2008  # of the folds and cuts; the index and the search were developed on others


def read_engines(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = pd.read_csv(folder.expanduser() / "cmapss_fd001.csv.gz")
    return table, table.groupby("unit", as_index=False)["time"].max().assign(failed=1)


def cut(table: pd.DataFrame, n_cuts: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return the early part of each engine, as `n_cuts` new units with their "life"."""
    return pd.concat(
        own[own["time"] <= share * len(own)].assign(unit=f"{unit}/{k}", life=len(own))
        for unit, own in table.groupby("unit")
        for k, share in enumerate(rng.uniform(0.2, 0.95, n_cuts))
    ).reset_index(drop=True)


def from_sensors(train: pd.DataFrame, events: pd.DataFrame, asked: pd.DataFrame):
    health = HealthIndex().fit(train, events=events)
    life = FailureTimeEstimator(AutoPathRegressor(random_state=0), random_state=0)
    life.fit(train[IDS], health.transform(train), events=events)
    return life.remaining_life(asked[IDS], health.transform(asked))


def lives_alone(events: pd.DataFrame, ages: pd.Series) -> pd.DataFrame:
    """Where the curve ends above a quantile, the last time on record stands in."""
    times = stats.CensoredData.right_censored(events["time"], events["failed"] == 0)
    curve = stats.ecdf(times).sf
    levels = np.outer(curve.evaluate(ages), [0.975, 0.5, 0.025])
    places = np.searchsorted(-curve.probabilities, -levels)
    lives = pd.DataFrame(curve.quantiles.take(places, mode="clip"), ages.index, ANSWERS)
    return lives.sub(ages, axis=0).clip(lower=0)


def scores(answers: dict[str, pd.DataFrame], left: pd.Series) -> pd.DataFrame:
    rows = []
    for method, own in answers.items():
        lower, estimate, upper = own.loc[left.index, ANSWERS].to_numpy(float).T
        errors = estimate - left.to_numpy()
        capped = np.minimum(estimate, CAP) - np.minimum(left.to_numpy(), CAP)
        rows.append(
            {
                "method": method,
                "RMSE": np.sqrt(np.mean(errors**2)),
                f"RMSE, capped at {CAP}": np.sqrt(np.mean(capped**2)),
                "median error": np.median(errors),
                "coverage": left.between(lower, upper).mean(),
                "median width": np.median(upper - lower),
            }
        )
    return pd.DataFrame(rows)


def engines(folder: Path) -> pd.DataFrame:
    (table, events), rng = read_engines(folder), np.random.default_rng(SEED)
    ours, alone, left = [], [], []
    for hidden in np.array_split(rng.permutation(events["unit"]), N_FOLDS):
        is_hidden = table["unit"].isin(hidden)
        asked = cut(table[is_hidden], N_CUTS, rng)
        last = asked.groupby("unit").last()
        ours.append(from_sensors(table[~is_hidden], events, asked))
        alone.append(lives_alone(events[~events["unit"].isin(hidden)], last["time"]))
        left.append(last["life"] - last["time"])
    answers = {"lives alone": pd.concat(alone), "automatic": pd.concat(ours)}
    return scores(answers, pd.concat(left))


def seconds(folder: Path) -> pd.DataFrame:
    """Time a fit to all 100 engines, and the remaining lives of one cut of each."""
    table, events = read_engines(folder)
    asked, start = cut(table, 1, np.random.default_rng(SEED)), time.perf_counter()
    from_sensors(table, events, asked)
    return pd.DataFrame({"seconds": [time.perf_counter() - start]})


def filters(folder: Path) -> pd.DataFrame:
    table, events = (
        read(folder, "filter_clogging"),
        read(folder, "filter_clogging_events"),
    )
    known = events.query("split == 'train'")
    hidden = events.query("split == 'test'").set_index("unit")
    is_known = table["unit"].isin(known["unit"])
    train, asked = table[is_known], table[~is_known]
    answers = {"lives alone": lives_alone(known, hidden["last_reading"])}
    for method, limit, given in ("events", None, known), ("600 Pa", 600, None):
        life = FailureTimeEstimator(
            AutoPathRegressor(random_state=0), limit, random_state=0
        )
        life.fit(train[IDS], train["pressure_pa"], events=given)
        answers[method] = life.remaining_life(asked[IDS], asked["pressure_pa"])
    return scores(answers, hidden["time"] - hidden["last_reading"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkdegradeWarning)
    print_parts(__doc__, {"engines": engines, "seconds": seconds, "filters": filters})
