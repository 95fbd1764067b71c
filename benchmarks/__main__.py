"""Print the timings of docs/speed.md. Run nothing else meanwhile."""

import warnings
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks import failure_cdf, long_process, samplers, studies, waiting, workloads
from benchmarks.accuracy import PUBLISHED
from benchmarks.tables import print_parts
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


def against_peers(
    name: str, n_seeds: int, folder: Path, **peers: tuple[int, int]
) -> pd.DataFrame:
    """Give each peer's lengths, as `samplers.peer` takes them."""
    X, y, options = studies.coating(folder)
    cases = main_studies(folder) | {"coating, published": (X, y, options | PUBLISHED)}
    runs = samplers.ours(study := cases[name], n_seeds)
    ours = over_seeds(runs) | {"new process to ESS 400": workloads.one_fit(study)}
    rows = {"ours": ours}
    for peer, lengths in peers.items():
        run = samplers.peer(peer, study, *lengths)
        row = rows[peer] = run.row() | samplers.disagreement(runs[0].table, run.table)
        # A run that has not converged bounds its sampler's rate, and no more.
        label = "ours / this" if row["ESS"] > 400 else "ours / this, at least"
        row[label] = ours["ESS/s"] * run.seconds / max(row["ESS"], 400)
    return pd.DataFrame(rows).rename_axis(name).reset_index()


def seeds(_: Path) -> pd.DataFrame:
    runs = samplers.ours(studies.weathering(20, 20), 24)
    return pd.DataFrame([run.row() for run in runs]).rename_axis("seed").reset_index()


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


PARTS = {
    "peers-coating": partial(against_peers, "coating", 3, nutpie=(500, 60)),
    "peers-published": partial(
        against_peers, "coating, published", 3, nutpie=(500, 45)
    ),
    "peers-3": partial(
        against_peers, "coating design, 3 characteristics", 3, nutpie=(300, 210)
    ),
    "peers-20": partial(against_peers, "simulation, 20 x 20", 5, nutpie=(500, 75)),
    "peers-stan": partial(against_peers, "simulation, 20 x 20", 5, stan=(500, 2000)),
    "peers-50": partial(against_peers, "simulation, 50 x 50", 3, nutpie=(300, 130)),
    "seeds": seeds,
    "options": options,
    "first-fit": workloads.first_fit,
    "oven": waiting.oven,
    "leds": waiting.leds,
    "cells": waiting.cells,
    "growth": waiting.growth,
    "long-logs": waiting.long_logs,
    "units-quick": partial(waiting.fleets, "laplace"),
    "units-nuts": partial(waiting.fleets, "nuts"),
    "cold": workloads.cold,
    "exposure": lambda _: workloads.exposure(),
    "units": lambda _: workloads.many_units(360, 3600),
    "units-36000": lambda _: workloads.many_units(36_000),
    "remaining": lambda _: workloads.remaining_lives(),
    "interrupts": lambda _: long_process.interrupts(),
    "memory": lambda _: long_process.memory(),
    "failure": lambda _: failure_cdf.main(n_seeds=5, n_baseline_seeds=1),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", SkdegradeWarning)  # the tables show convergence
    print_parts(__doc__, PARTS)
