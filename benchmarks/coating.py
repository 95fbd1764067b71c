"""How well the coating data are predicted, by us and by other methods."""

import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import joblib
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch

from benchmarks.accuracy import COATING_SHAPES, PUBLISHED, health, pipeline
from benchmarks.tables import print_parts
from skdegrade import CumulativeBSplineExposure, FailureTimeEstimator, Priors
from skdegrade.datasets import fetch_nist_coating
from skdegrade.exceptions import SkdegradeWarning

Forecast = Callable[[Bunch, np.ndarray, np.ndarray], pd.DataFrame]


def load(folder: Path) -> Bunch:
    return fetch_nist_coating(folder)


def recommended(data: Bunch, n_basis: int = 20, **options) -> Pipeline:
    """AR(1) noise and batch effects."""
    exposure = CumulativeBSplineExposure(data.history, batch="batch", n_basis=n_basis)
    return pipeline(exposure, shapes=COATING_SHAPES, autocorrelation="ar1", **options)


def plain(data: Bunch, **options) -> Pipeline:
    """Independent noise, as in the paper."""
    exposure = CumulativeBSplineExposure(data.history)
    return pipeline(exposure, shapes=COATING_SHAPES, **options)


def _ours(make: Callable[[Bunch], Pipeline]) -> Forecast:
    def forecast(data: Bunch, train: np.ndarray, test: np.ndarray) -> pd.DataFrame:
        X, y = data.data, data.target["damage"]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SkdegradeWarning)  # the table has health
            model = make(data).fit(X.iloc[train], y.iloc[train])
            lower, upper = model.predict(X.iloc[test], quantiles=[0.025, 0.975]).T
            band = {"lower": lower, "upper": upper} | health(model)
            return pd.DataFrame({"estimate": model.predict(X.iloc[test])} | band, test)

    return forecast


def _sums(data: Bunch) -> pd.DataFrame:
    """Each reading's age, and each covariate's sum up to its last record."""
    history = data.history.sort_values("time")
    steps = history.groupby("unit")["time"].diff().fillna(history["time"])
    sums = history[list(COATING_SHAPES)].mul(steps, axis=0)
    sums = history[["unit", "time"]].join(sums.groupby(history["unit"]).cumsum())
    readings = data.data[["unit", "time"]].sort_values("time")
    found = pd.merge_asof(readings, sums, on="time", by="unit").set_axis(readings.index)
    return found.sort_index().drop(columns="unit").fillna(0.0)


def _boosting(data: Bunch, train: np.ndarray, test: np.ndarray) -> pd.DataFrame:
    """Damage may only grow with each sum. The band is from two quantile losses."""
    X, y, found = _sums(data), data.target["damage"], {}
    for name, level in {"estimate": None, "lower": 0.025, "upper": 0.975}.items():
        model = HistGradientBoostingRegressor(
            loss="quantile" if level else "squared_error",
            quantile=level,
            monotonic_cst=[-1] * X.shape[1],
        )
        found[name] = model.fit(X.iloc[train], y.iloc[train]).predict(X.iloc[test])
    return pd.DataFrame(found, test)


class _OutOfTime(BaseException):
    """Not an Exception, which an optimiser might catch and go on."""


@contextmanager
def _time_limit(seconds: int) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _OutOfTime

    earlier = signal.signal(signal.SIGALRM, stop)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, earlier)


def _surpyval(data: Bunch, train: np.ndarray, test: np.ndarray) -> pd.DataFrame:
    """A saturating path on a clock that the mean weather between readings speeds up.

    SurPyval has no band for a new unit's readings. A fit that takes over 15 minutes
    predicts nothing.
    """
    from surpyval.degradation import DegradationAnalysis

    X, loss = data.data, -data.target["damage"].to_numpy()
    sums = _sums(data)
    steps = sums.groupby(X["unit"]).diff().fillna(sums)
    gap = steps.pop("time")
    weather = steps.div(gap, axis=0)
    Z = ((weather - weather.iloc[train].mean()) / weather.iloc[train].std()).to_numpy()
    try:
        with warnings.catch_warnings(), _time_limit(900):
            warnings.simplefilter("ignore")
            model = DegradationAnalysis.fit(
                X["time"].to_numpy()[train],
                loss[train],
                X["unit"].to_numpy(str)[train],
                threshold=-data.thresholds["damage"],
                path="michaelis-menten",
                Z=Z[train],
                acceleration="clock",
                population_method="reml",
            )
    except _OutOfTime:
        return pd.DataFrame({"estimate": []}, test[:0])
    speed = np.exp((Z - model.stress_ref) @ model.gamma)
    clock = (gap * speed).groupby(X["unit"]).cumsum().to_numpy()[test]
    path = model.path_model.path(clock, *model.path_param_mean)
    return pd.DataFrame({"estimate": -path}, test)


METHODS = {
    "AR(1) noise and batches": _ours(recommended),
    "independent noise": _ours(plain),
    "monotone gradient boosting": _boosting,
    "SurPyval": _surpyval,
}


def _scores(data: Bunch, found: pd.DataFrame) -> dict[str, float]:
    """Standard errors are between exposure groups, by the jackknife."""
    y, batch = data.target["damage"][found.index], data.data["batch"][found.index]

    def with_error(name: str, measure: Callable[[pd.Series], float]) -> dict:
        others = [measure(batch != left_out) for left_out in batch.unique()]
        error = np.sqrt((len(others) - 1) * np.var(others))
        return {name: measure(batch.notna()), f"{name} error": error}

    squares = (y - found["estimate"]) ** 2
    row = with_error("RMSE", lambda kept: np.sqrt(squares[kept].mean()))
    if "lower" in found:
        covered = y.between(found["lower"], found["upper"])
        row |= with_error("coverage", lambda kept: covered[kept].mean())
        row["width"] = (found["upper"] - found["lower"]).mean()
    if "ESS" in found:
        row |= found.agg({"R-hat": "max", "ESS": "min", "div.": "max"}).to_dict()
    return row


def holdout(folder: Path, methods: tuple[str, ...]) -> pd.DataFrame:
    """Predict each exposure group from the other ten. Score those that all predict."""
    data, found = load(folder), {}
    folds = list(LeaveOneGroupOut().split(data.data, groups=data.data["batch"]))
    for name in methods:
        jobs = (joblib.delayed(METHODS[name])(data, *fold) for fold in folds)
        found[name] = pd.concat(joblib.Parallel(-1)(jobs))
    common = pd.concat(found, axis=1, join="inner").index
    return pd.DataFrame(
        {"method": name, "readings": len(common)} | _scores(data, table.loc[common])
        for name, table in found.items()
    )


def later_readings(folder: Path) -> pd.DataFrame:
    """Predict the second half of every unit's readings from all the first halves."""
    data = load(folder)
    early = (data.data.groupby("unit")["time"].rank(pct=True) <= 0.5).to_numpy()
    halves = np.flatnonzero(early), np.flatnonzero(~early)
    return pd.DataFrame(
        {"method": name} | _scores(data, METHODS[name](data, *halves))
        for name in list(METHODS)[:3]
    )


def sensitivity(folder: Path) -> pd.DataFrame:
    """Gamma, and the 10% life under the recorded weather, as the settings change."""
    data, rows = load(folder), []
    wide = {"gamma": dist.LogNormal(0, 2), "log_rate": dist.Normal(0, 10)}
    models = {
        "defaults": recommended(data),
        "n_basis=8": recommended(data, 8),
        "n_basis=40": recommended(data, 40),
        "gamma and log_rate twice as wide": recommended(data, priors=Priors(**wide)),
        "log_size Normal(0, 1)": recommended(
            data, priors=Priors(log_size=dist.Normal(0, 1))
        ),
        "smoothness HalfNormal(1)": recommended(
            data, priors=Priors(smoothness=dist.HalfNormal(1))
        ),
        "independent noise": plain(data),
        "independent noise, published priors": plain(data, **PUBLISHED),
    }
    for name, model in models.items():
        life = FailureTimeEstimator(model, data.thresholds, random_state=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SkdegradeWarning)
            days = life.fit(data.data, data.target).life_quantile([0.1]).iloc[0]
        gamma = life.estimator_[-1].summary().loc["gamma[damage]"]
        rows.append(
            {
                "model": name,
                "gamma": "{estimate:.3f} ({lower:.3f} to {upper:.3f})".format(**gamma),
                "10% life": "{estimate:.1f} ({lower:.1f} to {upper:.1f})".format(
                    **days
                ),
                **health(life.estimator_),
            }
        )
    return pd.DataFrame(rows)


def crossings(folder: Path, day: int = 80) -> pd.DataFrame:
    """Set F(day) beside the specimens seen to cross, and beside repeats of the test.

    A repeat has new specimens, with the real ones' weather and reading days.
    """
    data, rows = load(folder), []
    X, threshold = data.data, data.thresholds["damage"]
    last = X.groupby("unit")["time"].max()

    def seen(readings: np.ndarray) -> dict[str, float]:
        first = X["time"].where(readings <= threshold).groupby(X["unit"]).min()
        ages = stats.CensoredData.right_censored(first.fillna(last), first.isna())
        return {
            "seen to cross": (first <= day).sum(),
            "Kaplan-Meier": stats.ecdf(ages).cdf.evaluate(day),
            "withdrawn before": (first.isna() & (last < day)).sum(),
        }

    batched = CumulativeBSplineExposure(data.history, batch="batch")
    models = {
        "independent noise": plain(data),
        "AR(1) noise and batches": recommended(data),
        "Wiener, shared noise and batches": pipeline(
            batched, shapes=COATING_SHAPES, process="wiener", shared_noise=True
        ),
    }
    for name, model in models.items():
        life = FailureTimeEstimator(model, data.thresholds, random_state=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SkdegradeWarning)
            model = life.fit(X, data.target).estimator_
        new = model[0].transform(X)
        new[new.columns.intersection(["unit", "batch"])] += " again"
        repeats = model[-1].sample_y(new, 400, random_state=0).reshape(-1, len(X))
        found = pd.DataFrame(map(seen, repeats)).astype(float)
        rows.append(
            {"model": name, "F": life.failure_cdf([day])["estimate"].item()}
            | {
                column: "{:.2f} ({:.2f} to {:.2f})".format(*own)
                for column, own in found.quantile([0.5, 0.025, 0.975]).items()
            }
            | health(model)
        )
    real = seen(data.target["damage"].to_numpy())
    return pd.DataFrame([*rows, {"model": "the real test", **real}])


if __name__ == "__main__":
    parts = {
        "holdout": lambda folder: holdout(folder, tuple(METHODS)[:3]),
        "surpyval": lambda folder: holdout(folder, tuple(METHODS)),
        "later": later_readings,
        "sensitivity": sensitivity,
        "crossings": crossings,
    }
    print_parts(__doc__, parts)
