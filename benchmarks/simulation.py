"""The paper's simulation study.

    python -m benchmarks.simulation 10x10x0.5 20x20x0.5 --n-data-sets 200 --out FOLDER

A scenario is units x readings x correlation; "all" stands for the paper's 27. Each
finished fit is saved in FOLDER, so the same command carries on where it was stopped.
"""

import argparse
import json
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch
from tqdm import tqdm

from benchmarks import simulation_tables
from benchmarks.accuracy import pipeline
from benchmarks.tables import markdown
from skdegrade import CumulativeBSplineExposure, FailureTimeEstimator, SeasonalVAR
from skdegrade.datasets import make_weathering
from skdegrade.exceptions import SkdegradeWarning
from skdegrade.inspection import effect_curves

ALL = ["x".join(s) for s in product(*[("10", "20", "50")] * 2, ("0.2", "0.5", "0.9"))]
THRESHOLDS = {"paper": (-0.2, -0.45), "competing": (-0.2, -0.326)}
SHAPES = {"x1": "increasing", "x2": "convex"}
DAYS = np.arange(1, 151)
PLACES = np.linspace(0, 1, 21)  # along a covariate's recorded range
N_SIMULATIONS = 256
BAND = ["estimate", "lower", "upper"]


class Job(NamedTuple):
    """One fit. Both models see the same data, and no two scenarios do."""

    scenario: str
    model: str
    seed: int

    def file(self, folder: Path) -> Path:
        return folder / f"{self.scenario}_{self.model}_{self.seed}.json"

    def data(self, thresholds: str = "paper") -> Bunch:
        n_units, n_readings, correlation = self.scenario.split("x")
        return make_weathering(
            int(n_units),
            int(n_readings),
            float(correlation),
            THRESHOLDS[thresholds],
            random_state=zlib.crc32(f"{self.scenario} {self.seed}".encode()),
        )


class Settings(NamedTuple):
    """What all fits in one folder share. `options` go to the regressor."""

    thresholds: list[str]
    options: dict[str, Any]


def _rows(kind: str, name: str, at: Any, truth: Any, band: Any) -> pd.DataFrame:
    table = pd.DataFrame(np.reshape(band, (-1, 3)), columns=BAND)
    return table.assign(kind=kind, name=name, at=at, truth=truth)


def _parameters(model: Pipeline, truth: Bunch) -> Iterator[pd.DataFrame]:
    summary, draws = model[-1].summary()[BAND], model[-1].posterior_
    for name, j in product(("gamma", "sigma", "unit_sd"), (0, 1)):
        label = f"{name}[y{j + 1}]"
        yield _rows("parameter", label, 0, truth[name][j], summary.loc[label])
    if (label := "correlation[y1, y2]") in summary.index:
        yield _rows("parameter", label, 0, truth.correlation, summary.loc[label])
    units = model[-1].units_
    asymptotes = draws["alpha"][:, :, None] * np.exp(draws["unit_effect"])
    band = np.quantile(asymptotes, [0.5, 0.025, 0.975], axis=(0, 1)).T
    for j, own in enumerate((truth.alpha * np.exp(truth.unit_effect[units])).T):
        yield _rows("parameter", f"asymptote[y{j + 1}]", units, own, band[j])


def _effects(model: Pipeline, data: Bunch) -> Iterator[pd.DataFrame]:
    for covariate, effect in data.truth.effects.items():
        recorded = data.history[covariate]
        values = np.interp(PLACES, [0, 1], [recorded.min(), recorded.max()])
        curves = effect_curves(model, covariate, values=values)
        for name, curve in curves.groupby("characteristic"):
            truth = effect(values) - effect(curve["reference"])
            yield _rows("effect", f"{covariate} on {name}", PLACES, truth, curve[BAND])


def _failures(model: Pipeline, job: Job, settings: Settings) -> Iterator[pd.DataFrame]:
    for name in settings.thresholds:
        data = job.data(name)
        life = FailureTimeEstimator(
            FrozenEstimator(model),
            data.thresholds,
            environment=SeasonalVAR(period=365),
            n_simulations=N_SIMULATIONS,
            random_state=job.seed,
        ).fit(data.data)
        truth = data.truth.failure_cdf(DAYS)
        yield _rows("failure", name, DAYS, truth, life.failure_cdf(DAYS)[BAND])


def analyse(job: Job, settings: Settings) -> tuple[Job, dict[str, Any]]:
    """Fit one data set. A fit that raises is a result too."""
    data = job.data()
    options = {"shapes": SHAPES, "correlation": job.model, "random_state": job.seed}
    model = pipeline(
        CumulativeBSplineExposure(data.history),
        verbose=False,
        **options | settings.options,
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SkdegradeWarning)  # diagnostics_ has them
            model.fit(data.data, data.target)
            parts = [
                *_parameters(model, data.truth),
                *_effects(model, data),
                *_failures(model, job, settings),
            ]
    except Exception as error:
        return job, {"status": "failed", "error": repr(error), "rows": {}}
    found = model[-1].diagnostics_
    return job, {
        "status": "converged" if found.get("converged", True) else "unconverged",
        **{name: found.get(name) for name in ("r_hat", "ess", "divergences")},
        "rows": pd.concat(parts).to_dict("list"),
    }


def _save(file: Path, content: Any) -> None:
    """A kill leaves the whole file or none."""
    draft = file.with_suffix(".draft")
    draft.write_text(json.dumps(content))
    draft.replace(file)


def run(
    jobs: list[Job], settings: Settings, folder: Path, n_jobs: int = -1
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Do the jobs that `folder` lacks. Return a row per fit, and one per estimate."""
    folder.mkdir(parents=True, exist_ok=True)
    file = folder / "settings.json"
    if not file.exists():
        _save(file, settings._asdict())
    if (earlier := json.loads(file.read_text())) != settings._asdict():
        raise ValueError(
            f"{folder} holds fits made with {earlier}, not {settings._asdict()}. "
            "Give another folder."
        )
    left = [job for job in jobs if not job.file(folder).exists()]
    # Results are saved here and not by the workers, which need share no disk.
    results = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(
        joblib.delayed(analyse)(job, settings) for job in left
    )
    for job, result in tqdm(results, total=len(left), unit="fit", disable=None):
        _save(job.file(folder), result)
    return read(jobs, folder)


def read(jobs: list[Job], folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    fits, estimates = [], []
    for job in jobs:
        result = json.loads(job.file(folder).read_text())
        estimates.append(pd.DataFrame(result.pop("rows")).assign(**job._asdict()))
        fits.append(job._asdict() | result)
    return pd.DataFrame(fits), pd.concat(estimates, ignore_index=True)


def _scenario(text: str) -> str:
    if text != "all":
        Job(text, "full", 0).data()  # argparse reports a ValueError
    return text


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("scenarios", nargs="+", type=_scenario)
    add("--out", type=Path, required=True)
    add("--n-data-sets", type=int, default=200)
    add("--first-seed", type=int, default=0)
    add("--models", nargs="+", choices=["full", "independent"], default=["full"])
    add("--thresholds", nargs="*", choices=THRESHOLDS, default=["paper"])
    add("--options", type=json.loads, default={}, help="for the regressor, as JSON")
    add("--n-jobs", type=int, default=-1)
    add("--dask", metavar="ADDRESS", help="of a scheduler; workers need this checkout")
    given = parser.parse_args(words)
    scenarios = ALL if "all" in given.scenarios else given.scenarios
    seeds = range(given.first_seed, given.first_seed + given.n_data_sets)
    jobs = [Job(*job) for job in product(scenarios, given.models, seeds)]
    with ExitStack() as stack:
        if given.dask:
            from distributed import Client

            stack.enter_context(Client(given.dask))
            stack.enter_context(joblib.parallel_config("dask"))
        settings = Settings(given.thresholds, given.options)
        fits, estimates = run(jobs, settings, given.out, given.n_jobs)
    for title, table in simulation_tables.tables(fits, estimates).items():
        print(f"\n{title}\n\n{markdown(table.reset_index())}")


if __name__ == "__main__":
    main()
