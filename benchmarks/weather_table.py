"""Simulated against recorded weather at De Bilt: the tables of docs/weather.md."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

from benchmarks.real_data import read
from benchmarks.tables import print_parts
from skdegrade import BlockBootstrap, SeasonalVAR
from skdegrade.exceptions import DataWarning

PROCESSES = {
    "VAR": SeasonalVAR(time="date"),
    "VAR, 3 harmonics": SeasonalVAR(n_harmonics=3, time="date"),
    "and yearly": SeasonalVAR(n_harmonics=3, yearly=True, time="date"),
    "Blocks": BlockBootstrap(time="date"),
}


def load(folder: Path) -> pd.DataFrame:
    table = read(folder, "weather_debilt")
    return table.set_index(pd.to_datetime(table.pop("date")))


def simulated(process, like: pd.DataFrame, n_paths: int) -> list[pd.DataFrame]:
    start = like.index[0] - pd.Timedelta(days=1)
    paths = process.sample(len(like), start=start, n_paths=n_paths, random_state=0)
    return [pd.DataFrame(path, like.index, like.columns) for path in paths]


def yearly_sd(weather: pd.DataFrame) -> pd.Series:
    return weather.groupby(weather.index.year).mean().std()


def statistics(weather: pd.DataFrame) -> pd.DataFrame:
    """Monthly means and SDs, and the dependence and shape of what they leave."""
    months = weather.groupby(weather.index.month)
    z = (weather - months.transform("mean")) / months.transform("std")
    single = {
        "lag": z.apply(pd.Series.autocorr),
        "skew": z.skew(),
        "yearly": yearly_sd(weather),
    }
    rows = {name: values.to_frame(0).T for name, values in single.items()}
    return pd.concat({"mean": months.mean(), "sd": months.std(), **rows})


def likeness(folder: Path) -> pd.DataFrame:
    """Fit to the whole record, and average over 50 simulated ones of its length."""
    weather = load(folder)
    real = statistics(weather)

    def describe(found: pd.DataFrame) -> dict[str, str]:
        in_sds, ratio = (found - real).loc["mean"].abs() / real.loc["sd"], found / real
        yearly = ", ".join(f"{value:.2f}" for value in ratio.loc["yearly", 0])
        return {
            "SD of yearly means, over the record's": yearly,
            "Worst monthly mean, in SDs": f"{in_sds.max(axis=None):.2f}",
            "Worst monthly SD": f"{(ratio.loc['sd'] - 1).abs().max(axis=None):.0%}",
            "Temperature's lag-1 correlation": f"{found.loc['lag', 0].temp_c:.2f}",
            "Humidity's skewness": f"{found.loc['skew', 0].rh_pct:.2f}",
        }

    table = {"Recorded": describe(real)}
    for label, process in PROCESSES.items():
        paths = simulated(clone(process).fit(weather), weather, 50)
        table[label] = describe(sum(map(statistics, paths)) / len(paths))
    return pd.DataFrame(table).reset_index(names="")


def short_records(folder: Path) -> pd.DataFrame:
    """Fit to each separate stretch, and compare with the yearly SD of all 40 years."""
    weather, rows = load(folder), []
    for n_years in (3, 5, 10, 20):
        ratios = []
        for first in range(1980, 2021 - n_years, n_years):
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                process = clone(PROCESSES["and yearly"])
                process.fit(weather.loc[str(first) : str(first + n_years - 1)])
            paths = simulated(process, weather, 20)
            ratios += list(sum(map(yearly_sd, paths)) / 20 / yearly_sd(weather))
        rows.append([n_years, *np.quantile(ratios, [0.5, 0, 1]).round(2)])
    return pd.DataFrame(rows, columns=["years", "median", "least", "most"])


def daily_damage(weather: np.ndarray) -> np.ndarray:
    """The known model: radiation, times 0.3 eV, times 1% for a point of humidity."""
    radiation, celsius, humidity = np.moveaxis(weather, -1, 0)
    heat = 0.3 / 8.617333e-5 * (1 / 283.15 - 1 / (celsius + 273.15))
    return radiation * np.exp(heat + 0.01 * (humidity - 80))


def life(weather: np.ndarray, threshold: float) -> np.ndarray:
    failed = daily_damage(weather).cumsum(axis=-1) >= threshold
    assert failed[..., -1].all()
    return failed.argmax(axis=-1) + 1


def replay(folder: Path) -> pd.DataFrame:
    """Lives from each 1 July, against a process fitted without the years they span."""
    weather, rows = load(folder), []
    a_year = 365.25 * daily_damage(weather.to_numpy()).mean()
    for label in list(PROCESSES)[1:]:
        for year in range(1980, 2016):
            start = pd.Timestamp(year, 6, 30)
            future = weather[weather.index > start].iloc[:1600]
            process = clone(PROCESSES[label]).fit(weather.drop(future.index))
            paths = process.sample(1600, start=start, n_paths=200, random_state=year)
            for n_years in (1, 3):
                lives = life(paths, n_years * a_year)
                real = int(life(future.to_numpy(), n_years * a_year))
                low, median, high = np.quantile(lives, [0.05, 0.5, 0.95])
                inside = low <= real <= high
                rows.append([n_years, label, real, median, lives.std(), inside])
    names = ["years", "process", "real", "median", "sd", "inside"]
    table = (
        pd.DataFrame(rows, columns=names)
        .groupby(names[:2], sort=False)
        .agg(
            real_median=("real", "median"),
            median=("median", "mean"),
            real_sd=("real", "std"),
            sd=("sd", "mean"),
            inside_90=("inside", "sum"),
            of=("inside", "size"),
        )
    )
    return table.round(1).reset_index()


def resume(folder: Path) -> pd.DataFrame:
    """Forecast temperature from each half year since 2000, fitted to the 20 before."""
    weather, errors = load(folder), {False: [], True: []}
    for start in pd.date_range("2000-01-01", "2019-07-01", freq="6MS"):
        past = weather[start - pd.DateOffset(years=20) : start]
        real = weather.temp_c[weather.index > start].to_numpy()[:14]
        for resumes, found in errors.items():
            process = clone(PROCESSES["and yearly"]).set_params(resume=resumes)
            paths = process.fit(past).sample(
                14, start=start, n_paths=500, random_state=0
            )
            found.append((paths[..., 1].mean(axis=0) - real)[[0, 2, 6, 13]])
    rows = [
        [key, *np.sqrt(np.mean(np.square(e), axis=0)).round(1)]
        for key, e in errors.items()
    ]
    return pd.DataFrame(rows, columns=["resume", "RMSE, day 1", "3", "7", "14"])


if __name__ == "__main__":
    parts = [likeness, short_records, replay, resume]
    print_parts(__doc__, {part.__name__: part for part in parts})
