"""The manual's table and picture of the simulation study, from its folders.

python -m benchmarks.simulation_summary FOLDER [FOLDER ...]
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.simulation import Job, read
from benchmarks.simulation_tables import tables
from benchmarks.tables import markdown

PICTURE = Path(__file__).parents[1] / "docs/_static/simulation.png"


def _saved(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    names = (file.stem.split("_") for file in sorted(folder.glob("*_*_*.json")))
    return read([Job(*name[:2], int(name[2])) for name in names], folder)


def by_scenario(folders: list[Path]) -> pd.DataFrame:
    found = tables(*map(pd.concat, zip(*map(_saved, folders), strict=True)))
    effects, cdf = found["Effect curves"]["coverage"].unstack(), found["F(t)"].unstack()
    parameters = found["Parameters"].unstack()
    table = found["Fits"].assign(
        parameters=found["Parameters on average"]["coverage"],
        effects=effects.mean(axis=1),
        x1_on_y1=effects["x1 on y1"],
        cdf=cdf["coverage", "paper"],
        competing=cdf["coverage", "competing"],
        cdf_rmse=cdf["average RMSE", "paper"],
        gamma=parameters["coverage", "gamma[y1]"],
        gamma_mae=parameters["MAE", "gamma[y1]"],
    )
    table = table.reset_index()
    table[["size", "rho"]] = table.pop("scenario").str.rsplit("x", n=1, expand=True)
    return table.assign(size=table["size"].str.replace("x", " x "))


def by_size(table: pd.DataFrame) -> pd.DataFrame:
    sizes = (
        table[table["model"] == "full"].drop(columns=["model", "rho"]).groupby("size")
    )
    counts = ["converged", "unconverged", "failed"]
    return sizes[counts].sum().join(sizes.mean().drop(columns=counts)).reset_index()


def draw(table: pd.DataFrame) -> None:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panels = {
        "parameters": "Coverage of parameters",
        "cdf_rmse": "Average RMSE of F(t)",
        "competing": "Coverage of F(t),\ncompeting thresholds",
    }
    axes = figure.subplots(1, 3)
    for ax, (column, title) in zip(axes, panels.items(), strict=True):
        for (model, rho), own in table.dropna(subset=column).groupby(["model", "rho"]):
            if model == "full" or column == "competing":
                colour = f"C{sorted(set(table['rho'])).index(rho)}"
                style = {"full": "o-", "independent": "x--"}[model]
                label = rf"$\rho$ = {rho}, {model}"
                ax.plot(own["size"], own[column], style, color=colour, label=label)
        if column != "cdf_rmse":
            ax.axhline(0.95, color="grey", lw=0.8)
        ax.set(title=title, xlabel="units x readings")
        ax.tick_params("x", rotation=60)
    axes[0].set_ylim(0.85, 1)
    axes[1].set_ylim(0)
    figure.legend(*axes[2].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    scenarios = by_scenario(list(map(Path, sys.argv[1:])))
    print(markdown(by_size(scenarios)), markdown(scenarios), sep="\n\n")
    draw(scenarios)
