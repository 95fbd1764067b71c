"""Compare simulated with recorded weather, and print the tables of docs/weather.md.

Usage: python benchmarks/weather_table.py weather.csv

The file has a column "date", a row a day with no gaps, and a column per covariate.
"""

import argparse
from itertools import combinations

import numpy as np
import pandas as pd

from skdegrade import BlockBootstrap, SeasonalVAR

N_PATHS = 50
PROCESSES = {
    "VAR": SeasonalVAR(time="date"),
    "VAR, 3 harmonics": SeasonalVAR(n_harmonics=3, time="date"),
    "Blocks": BlockBootstrap(time="date"),
}


def statistics(weather: pd.DataFrame) -> pd.Series:
    """Monthly means and SDs, and the dependence and shape of what they leave."""
    months = weather.groupby(weather.index.month)
    z = (weather - months.transform("mean")) / months.transform("std")
    yearly = weather.groupby(weather.index.year).mean()
    found = {}
    for name in weather:
        for kind, by_month in [
            ("mean", months[name].mean()),
            ("SD", months[name].std()),
        ]:
            found |= {(kind, name, month): value for month, value in by_month.items()}
        found["Lag-1 correlation", name, 0] = z[name].autocorr()
        found["Skewness", name, 0] = z[name].skew()
        found["SD of yearly means", name, 0] = yearly[name].std()
    for one, other in combinations(weather, 2):
        found["Correlation", f"{one}, {other}", 0] = z[one].corr(z[other])
    return pd.Series(found).sort_index()


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(row) + " |")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", help="path of the daily weather")
    weather = pd.read_csv(
        parser.parse_args().csv, parse_dates=["date"], index_col="date"
    )

    table = pd.DataFrame({"Recorded": statistics(weather)})
    for label, process in PROCESSES.items():
        paths = process.fit(weather).sample(
            len(weather), n_paths=N_PATHS, random_state=0
        )
        frames = (pd.DataFrame(path, weather.index, weather.columns) for path in paths)
        table[label] = np.mean([statistics(frame) for frame in frames], axis=0)

    for name in weather:
        mean, sd = table.loc["mean", name], table.loc["SD", name]
        rows = [
            [str(m), *(f"{mean.at[m, c]:.1f} ± {sd.at[m, c]:.1f}" for c in table)]
            for m in mean.index
        ]
        mean_miss = mean.sub(mean.Recorded, axis=0).abs().max()
        sd_miss = (sd.div(sd.Recorded, axis=0) - 1).abs().max()
        rows.append(["Worst mean", "", *(f"{mean_miss[c]:.2f} off" for c in PROCESSES)])
        rows.append(["Worst SD", "", *(f"{sd_miss[c]:.0%} off" for c in PROCESSES)])
        print_table([f"`{name}`, month", *table], rows)
    rows = [
        [kind, name, *(f"{value:.2f}" for value in values)]
        for (kind, name, _), values in table.drop(["mean", "SD"]).iterrows()
    ]
    print_table(["Statistic", "Of", *table], rows)


if __name__ == "__main__":
    main()
