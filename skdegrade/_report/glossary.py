"""The model in words: what its parameters mean, and which candidates were tried."""

import re
import string

import numpy as np
import pandas as pd

from skdegrade._report.formats import WORDS
from skdegrade._report.study import BAND, Study
from skdegrade._tables import central_quantiles


def parameters(study: Study) -> pd.DataFrame:
    """Return every number in the equations, with its meaning and its unit."""
    best, shares = study.best, [0.5, *central_quantiles(study.level)]
    table, keys = pd.DataFrame(best.summary(study.level)), best.characteristics_
    # The summary has only what was sampled, and the rate only at the mean exposure.
    draws = {n: np.vstack(best.posterior_[n]) for n in ("initial", "alpha", "gamma")}
    if study.basis is not None:
        columns = study.basis.rates(np.array([[*study.reference.values()]]))
        draws["rate"] = study.draws.members[0].exposure(columns)[:, 0]
        table = table[~table.index.str.startswith(("log_rate[", "coef["))]
    for j, key in enumerate(keys):
        for name, own in draws.items():
            is_used = name != "gamma" or (own[:, j] != 1).any()
            if is_used and (label := f"{name}[{key}]") not in table.index:
                ends = np.quantile(own[:, j], shares if np.ptp(own[:, j]) else 0.5)
                table.loc[label, BAND[: ends.size]] = ends
    said = pd.DataFrame(
        [_described(study, label) for label in table.index], table.index
    )
    table = table.join(said).sort_values("order", kind="stable")
    return table.set_index("Parameter")


def _described(study: Study, label: str) -> dict[str, object]:
    """Describe a row of the summary, such as "law[light, celsius]"."""
    saved, keys = study.best.structure_, study.best.characteristics_
    name, _, rest = label.partition("[")
    own = (j for j, key in enumerate(keys) if rest.startswith((f"{key}]", f"{key},")))
    j, known = next(own, 0), WORDS["parameters"]
    path, y = saved["paths"][j], study.fitted.names[j]
    terms = {"y": y, "scale": f"{saved['responses'][j] or ''} {y}", "time": study.clock}
    terms |= WORDS["paths"][path if isinstance(path, str) else "own"]
    for stress, law in study.laws.items():
        if rest.endswith(f", {stress}]"):
            terms |= WORDS["laws"][law.partition("_")[0]]
    if len(keys) == 1 and name not in ("correlation", "loading"):
        label = label.replace(f"[{keys[0]}]", "").replace(f"[{keys[0]}, ", "[")
    name = name.rstrip(string.digits)
    meaning, unit = (text.format_map(terms) for text in known.get(name, ["", ""]))
    order = [*known, name].index(name)
    return {"Parameter": label, "meaning": meaning, "unit": unit, "order": order}


def candidates(study: Study) -> pd.DataFrame | None:
    """Return what an AutoPathRegressor tried, with each one's options in words."""
    if (table := getattr(study.regressor, "candidates_", None)) is None:
        return None
    names = sorted(table.loc[:, :"crps_later"].columns[1:-1], key=lambda n: n != "path")
    rows = table[names].to_numpy()
    said = [", ".join(filter(None, map(_option, names, row))) for row in rows]
    failures = table["error"].map(lambda error: error and f" (failed: {error})")
    return table.assign(words=said + failures)


def _option(name: str, value: str) -> str:
    words = WORDS["options"].get(name, {})
    if name == "path" and value in WORDS["paths"]:
        return WORDS["paths"][value]["words"]
    other = words.get("other", f"{name.replace('_', ' ')} {{}}")
    each = re.findall(r"[^(), ]+", value) if value.startswith("(") else [value]
    return " and ".join(words.get(own, other.format(own)) for own in each if own)
