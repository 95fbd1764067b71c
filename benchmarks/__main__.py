"""Print the timings of docs/speed.md. Run nothing else meanwhile."""

import time
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks import failure_cdf, long_process, samplers, studies, workloads
from benchmarks.accuracy import PUBLISHED
from benchmarks.tables import markdown, print_parts
from skdegrade import BayesianGeneralPathRegressor
from skdegrade.exceptions import SkdegradeWarning


def main_studies(folder: Path) -> dict[str, studies.Study]:
    return {
        "coating": studies.coating(folder),
        "coating design, 3 characteristics": studies.coating_design(folder),
        "simulation, 20 x 20": studies.weathering(20, 20),
        "simulation, 50 x 50": studies.weathering(50, 50),
    }


def over_seeds(runs: list[samplers.Run]) -> dict[str, float]:
    """The median run, but the worst R-hat and divergences."""
    table = pd.DataFrame([run.row() for run in runs])
    return {**table.median(), **table[["R-hat", "divergent %"]].max()}


def against_stan(names: list[str], folder: Path, **lengths: int) -> pd.DataFrame:
    X, y, options = studies.coating(folder)
    cases = main_studies(folder) | {"coating, published": (X, y, options | PUBLISHED)}
    agreement = []
    for name in names:
        study = cases[name]
        runs, stan = samplers.ours(study), samplers.stan(study, **lengths)
        rows = {"ours": over_seeds(runs), "Stan": stan.row()}
        rows["Stan"]["compile seconds"] = stan.compile_seconds
        if name == "coating":
            rows["NumPyro"] = samplers.plain_numpyro(study).row()
        table = pd.DataFrame(rows).T.rename_axis(name)
        # A run that has not converged bounds its sampler's rate, and no more.
        table["ours / this"] = rows["ours"]["ESS/s"] / table["ESS/s"].where(
            table["ESS"] > 400
        )
        table["at least"] = (rows["ours"]["ESS/s"] * table["seconds"] / 400).where(
            table["ESS"] <= 400
        )
        print(markdown(table.reset_index()), end="\n\n", flush=True)
        agreement.append(
            {"data": name} | samplers.disagreement(runs[0].table, stan.table)
        )
    return pd.DataFrame(agreement)


def options(folder: Path) -> pd.DataFrame:
    plain, batched = studies.coating(folder), studies.coating(folder, "batch")
    cases = {
        "AR(1)": (plain, {"autocorrelation": "ar1"}),
        "AR(1), batches": (batched, {"autocorrelation": "ar1"}),
        "rate effects too": (plain, {"random_effects": ("amplitude", "rate")}),
        "Device-B: a law, two effects": (studies.device_b(folder), {}),
    }
    return pd.DataFrame(
        {"option": name} | over_seeds(samplers.ours(study, **more))
        for name, (study, more) in cases.items()
    )


def laplace(folder: Path) -> pd.DataFrame:
    rows = []
    cases = main_studies(folder) | {"Device-B": studies.device_b(folder)}
    for name, (X, y, given) in cases.items():
        model = BayesianGeneralPathRegressor(**given, random_state=0, verbose=False)
        new = X.assign(unit="new")
        exact, path = model.fit(X, y).summary(), model.predict(new, return_std=True)
        began = time.perf_counter()
        model.set_params(inference="laplace").fit(X, y)
        seconds = time.perf_counter() - began
        quick, quick_path = model.summary(), model.predict(new, return_std=True)
        shift = ((quick - exact)["estimate"] / exact["sd"]).abs()
        width = (quick["upper"] - quick["lower"]) / (exact["upper"] - exact["lower"])
        rows.append(
            {
                "data": name,
                "seconds": seconds,
                "shift in SDs, median": shift.median(),
                "largest": shift.max(),
                "width ratio, least": width.min(),
                "median": width.median(),
                "most": width.max(),
                "new unit: shift in SDs": abs(
                    (quick_path[0] - path[0]) / path[1]
                ).mean(),
                "SD ratio": (quick_path[1] / path[1]).mean(),
            }
        )
    return pd.DataFrame(rows)


PARTS = {
    "stan": partial(against_stan, ["coating", "simulation, 20 x 20"]),
    "stan-3": partial(against_stan, ["coating design, 3 characteristics"]),
    "stan-50": partial(
        against_stan, ["simulation, 50 x 50"], n_warmup=300, n_draws=500
    ),
    "stan-published": partial(against_stan, ["coating, published"]),
    "options": options,
    "laplace": laplace,
    "first-fit": workloads.first_fit,
    "cold": workloads.cold,
    "exposure": lambda _: workloads.exposure(),
    "units": lambda _: workloads.many_units(),
    "interrupts": lambda _: long_process.interrupts(),
    "memory": lambda _: long_process.memory(),
    "failure": lambda _: failure_cdf.main(n_seeds=5, n_baseline_seeds=1),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", SkdegradeWarning)  # the tables show convergence
    print_parts(__doc__, PARTS)
