"""The summary of a posterior, and the warnings of a fit that cannot be trusted."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from skdegrade._draws import Description, Draws
from skdegrade._model import HAZARD, OPTIONAL, Choice
from skdegrade._posterior.mixture import allot, tau_ratio
from skdegrade._sampling import MIN_DRAWS, bulk_ess, r_hat
from skdegrade._tables import central_quantiles
from skdegrade.exceptions import Finding, note
from skdegrade.exposure import parse_features

# The chains go on until they are good, and warn if they end past the limits.
GOOD_R_HAT, GOOD_ESS = 1.01, 400
MAX_R_HAT = 1.02
MIN_ESS = 200
MAX_DIVERGENT = 0.001
_UNSEEN = "(unseen)"


class Diagnostics(TypedDict, total=False):
    """The regressor's ``diagnostics_``."""

    r_hat: float  # by NUTS, as are the next six
    ess: float
    divergences: int
    divergent_share: float
    max_depth_share: float
    cut_short_share: float
    gradients_per_draw: float
    pareto_k: float  # by the quick fit, as is the next
    importance_ess: float
    converged: bool
    effective_draws: float  # after an update
    autocorrelation: dict[Hashable, float]
    findings: list[Finding]
    warnings: list[tuple[str, str]]  # the class and the message of each


def identified_quantities(
    posterior: Draws, structure: Description, names: Sequence[Hashable]
) -> Draws:
    """Return draws, (chain, draw), of what the data can tell, by name.

    Single coefficients are not among them: a constant can move between effects.
    """
    found = {}
    for name, places in structure["members"].items():
        is_pooled = name in HAZARD and HAZARD[name].pooled
        if is_pooled or (name == "sigma" and structure["common_sigma"]):
            found[name] = posterior[name][..., 0]
        else:
            found |= {f"{name}[{names[j]}]": posterior[name][..., j] for j in places}
    effects = effect_labels(structure, names)
    if "common_correlation" in posterior:
        found["correlation"] = posterior["common_correlation"]
    elif "loadings" in posterior:
        for k, a in np.ndindex(posterior["loadings"].shape[:-3:-1]):
            found[f"loading[{effects[a]}, {k + 1}]"] = posterior["loadings"][..., a, k]
    elif "correlation" in posterior:
        for a, b in zip(*np.triu_indices(len(effects), 1), strict=True):
            label = f"correlation[{effects[a]}, {effects[b]}]"
            found[label] = posterior["correlation"][..., a, b]
    layout = parse_features(structure["exposure_names"])
    for j, name in enumerate(map(str, names)):
        for k, (covariate, *_) in enumerate(layout.laws):
            found[f"law[{name}, {covariate}]"] = posterior["law"][..., j, k]
            if (bends := posterior.get("law_bend")) is not None:
                found[f"law_bend[{name}, {covariate}]"] = bends[..., j, k]
        for k, level in enumerate(level_labels(structure)):
            if level.endswith(_UNSEEN):
                continue
            own, rate = f"{name}, {level}", posterior["level_rate"][..., j, k]
            found[f"acceleration[{own}]"] = np.exp(rate)
            if j in structure["members"].get("initial", []):
                found[f"level_initial[{own}]"] = posterior["level_initial"][..., j, k]
            for m, (covariate, *_) in enumerate(layout.laws):
                shifts = posterior["level_law"][..., j, k, m]
                found[f"level_law[{own}, {covariate}]"] = shifts
        for covariate, columns in layout.splines.items():
            times = structure["mean_row"][list(columns)]
            weights = np.diff(_percentiles(times), axis=0)
            gains = posterior["coef"][..., j, list(columns)] @ weights.T
            found[f"effect[{name}, {covariate}, 10% to 50%]"] = gains[..., 0]
            found[f"effect[{name}, {covariate}, 50% to 90%]"] = gains[..., 1]
        for covariate, curve, times in _factors(posterior, structure, j):
            low, middle, high = np.moveaxis(curve @ _percentiles(times).T, -1, 0)
            found[f"factor[{name}, {covariate}, 10% to 50%]"] = middle / low
            found[f"factor[{name}, {covariate}, 50% to 90%]"] = high / middle
        for column in layout.plain:
            if structure["mean_row"][column] > 0:
                label = f"coef[{name}, {structure['exposure_names'][column]}]"
                found[label] = posterior["coef"][..., j, column]
    return found


def effect_labels(structure: Description, names: Sequence[Hashable]) -> list[str]:
    """Name the unit effects, in the order of the correlation matrix."""
    return [
        str(names[j]) if name == "unit" else f"{names[j]} {kind}"
        for name, kind, j in structure["unit_effects"]
    ]


def level_labels(structure: Description) -> list[str]:
    """Name the factors' levels, in the order of the posterior."""
    each = structure["factors"].items()
    return [f"{name}={x}" for name, own in each for x in [*own.values(), _UNSEEN]]


def _factors(
    posterior: Draws, structure: Description, j: int
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each spline that multiplies, its coefficients to scale, and their times."""
    layout = parse_features(structure["exposure_names"])
    mean_row = structure["mean_row"]
    blocks = [
        (sizes, posterior["coef"][..., j, list(columns)], mean_row[list(columns)])
        for _, sizes, columns in layout.products
    ]
    if layout.law_factors:
        times = mean_row[list(layout.law_columns)].reshape(-1, layout.n_cells)
        coef = posterior["law_coef"][..., j, :]
        blocks.append((layout.law_factors, coef, times[len(times) // 2]))
    for sizes, coef, times in blocks:
        for k, covariate in enumerate(sizes):
            places = np.indices(tuple(sizes.values()))[k].ravel()
            margin = np.eye(sizes[covariate])[places]
            yield covariate, coef @ margin, times @ margin


def _percentiles(mean_row: np.ndarray) -> np.ndarray:
    """Weights on coefficients for an effect at three percentiles of exposure."""
    places = np.arange(len(mean_row))
    shares = (np.cumsum(mean_row) - mean_row / 2) / mean_row.sum()
    points = np.interp([0.1, 0.5, 0.9], shares, places)
    return np.maximum(1 - np.abs(points[:, None] - places), 0)


class Summary(pd.DataFrame):
    """A DataFrame that shows four significant digits, whatever a row's magnitude."""

    @property
    def _constructor(self) -> type["Summary"]:
        return Summary

    def to_string(self, *args: Any, **options: Any) -> Any:  # repr calls this
        if options.get("float_format") or options.get("formatters"):
            return super().to_string(*args, **options)
        return self._as_text().to_string(*args, **options)

    def _repr_html_(self) -> str | None:
        return self._as_text()._repr_html_()

    def _as_text(self) -> pd.DataFrame:
        shown = pd.DataFrame(self, copy=True)
        for place, (name, column) in enumerate(self.items()):
            if pd.api.types.is_float_dtype(column):
                show = _FORMATS.get(name, _significant)
                shown.isetitem(place, column.map(show, na_action="ignore"))
        return shown


def _significant(value: float) -> str:
    return f"{value:.0f}" if 999.95 <= abs(value) < 1e7 else f"{value:#.4g}"


_FORMATS: dict[Hashable, Callable] = {"r_hat": "{:.3f}".format, "ess": "{:.0f}".format}


def summarise(quantities: Draws, level: float, mixed: bool) -> pd.DataFrame:
    """Tabulate draws. R-hat and ESS are given only for chains, `mixed`."""
    draws = np.stack(list(quantities.values()), axis=-1)
    tails = [0.5, *central_quantiles(level)]
    estimate, lower, upper = np.quantile(draws, tails, axis=(0, 1))
    table = Summary(
        {"estimate": estimate, "sd": draws.std((0, 1)), "lower": lower, "upper": upper},
        pd.Index(list(quantities), name="parameter"),
    )
    if mixed and draws.shape[1] >= MIN_DRAWS:
        table["r_hat"], table["ess"] = r_hat(draws), bulk_ess(draws)
    return table


def summarise_mixture(
    members: Sequence[tuple[Draws, Description]],
    weights: Sequence[float],
    names: Sequence[Hashable],
    level: float,
) -> pd.DataFrame:
    """Pool each of the first member's rows over the members in which it means the same.

    The column "weight" is theirs together.
    """
    each = [identified_quantities(*own, names) for own in members]
    log_rates = [np.concatenate(posterior["log_rate"]) for posterior, _ in members]
    tables = []
    for label, first in each[0].items():
        name, _, rest = label.partition("[")
        own = [j for j, n in enumerate(names) if rest.startswith((f"{n}]", f"{n},"))]
        is_whole = not own or name in ("correlation", "loading")
        places = range(len(names)) if is_whole else own
        meanings = [[_meaning(name, saved, j) for j in places] for _, saved in members]
        alike = [m for m, found in enumerate(each) if label in found]
        alike = [m for m in alike if meanings[m] == meanings[0]]
        pooled, counts = [], allot([weights[m] for m in alike], first.size)
        for m, count in zip(alike, counts, strict=True):
            draws = each[m][label].ravel()
            if name in ("effect", "coef"):
                draws = draws * tau_ratio(log_rates[0], log_rates[m])[own[0]]
            pooled.append(draws[np.arange(count) * len(draws) // count])
        table = summarise({label: np.concatenate(pooled)[None]}, level, mixed=False)
        tables.append(table.assign(weight=sum(weights[m] for m in alike)))
    return Summary(pd.concat(tables))


def _meaning(name: str, saved: Description, j: int) -> tuple:
    """Return what two models must share for a parameter to mean the same in both."""
    if "law" in name or name in ("acceleration", "factor", "effect", "coef", "initial"):
        return ()
    if name in ("level_initial", *HAZARD):
        return (saved["responses"][j],)
    if name in Choice(*saved["scatter"][j]).parameters:
        return saved["responses"][j], saved["scatter"][j]
    path = saved["responses"][j], saved["paths"][j]
    if name in ("alpha", "gamma", "log_rate", *OPTIONAL):
        return path
    return *path, saved["scatter"][j], saved["unit_effects"], saved["batch_effects"]


def wants_more(table: pd.DataFrame, statistics: Draws) -> bool:
    """Tell whether the chains fall short of what their number of draws should give.

    A short run was meant to be quick, and one that has cost much would take minutes.
    """
    total = statistics["n_steps"].size
    n_rounds = statistics["n_transitions"].mean()
    if total < 2 * GOOD_ESS or n_rounds * statistics["n_steps"].mean() > 250:
        return False
    limit = GOOD_R_HAT if total >= 10 * GOOD_ESS else MAX_R_HAT
    return bool(table["r_hat"].max() > limit or table["ess"].min() < total / 10)


def check_convergence(table: pd.DataFrame, statistics: Draws) -> Diagnostics:
    """Return the chains' diagnostics, and warn of poor ones."""
    # Divergences are rare, so those of transitions that thinning dropped count too.
    n_diverged = int(statistics["n_diverging"].sum())
    total = int(statistics["n_transitions"].sum())
    found: Diagnostics = {
        "r_hat": float(table["r_hat"].max()),
        "ess": float(table["ess"].min()),
        "divergences": n_diverged,
        "divergent_share": n_diverged / total,
        "max_depth_share": float(statistics["reached_max_treedepth"].mean()),
        "cut_short_share": float(statistics["cut_short"].mean()),
        "gradients_per_draw": float(statistics["n_steps"].mean()),
    }
    faults, remedies = [], []
    if found["r_hat"] > MAX_R_HAT:
        worst = table["r_hat"].idxmax()
        faults.append(f"R-hat is {found['r_hat']:.3f} for {worst} (limit {MAX_R_HAT})")
    if found["ess"] < MIN_ESS:
        worst = table["ess"].idxmin()
        faults.append(f"ESS is {found['ess']:.0f} for {worst} (least {MIN_ESS})")
    if faults:
        remedies.append("raise n_draws and n_warmup")
    if found["divergent_share"] > MAX_DIVERGENT:
        faults.append(f"{n_diverged} of {total} draws diverged")
    if faults:
        remedies += [
            "check that path, initial and direction suit the readings",
            "give shapes, or drop covariates and random effects the data cannot tell",
            "narrow a prior with Priors",
        ]
        message = (
            f"The draws may not represent the posterior: {'; '.join(faults)}. "
            f"To mend it, {'; '.join(remedies)}."
        )
        note("not_converged", None, message, "ConvergenceWarning")
    return found | {"converged": not faults}
