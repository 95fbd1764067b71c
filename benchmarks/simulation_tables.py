"""The measures of the simulation study, from its fits and estimates."""

import pandas as pd

CASE = ["scenario", "model"]


def tables(fits: pd.DataFrame, estimates: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Unconverged fits count like any other. A failed one covers nothing."""
    counts = pd.get_dummies(fits["status"]).reindex(
        columns=["converged", "unconverged", "failed"], fill_value=False
    )
    counts = counts.groupby([fits[key] for key in CASE]).sum()
    found = {"Fits": counts}
    if estimates.empty:
        return found
    answered = 1 - counts["failed"] / counts.sum(axis=1)
    rows = estimates.join(answered.rename("answered"), on=CASE)
    rows["error"] = rows["estimate"] - rows["truth"]
    rows["covered"] = rows["truth"].between(rows["lower"], rows["upper"])
    rows["covered"] = rows["covered"] * rows["answered"]
    kinds = dict(list(rows.groupby("kind")))
    parameters = kinds["parameter"]
    each_once = parameters.groupby([*CASE, "name", "seed"])["covered"].mean()
    found["Parameters"] = _parameters(parameters)
    found["Parameters on average"] = _coverage(each_once.reset_index(), CASE)
    found["Effect curves"] = _curves(kinds["effect"], kinds["effect"])
    if "failure" in kinds:
        failure = kinds["failure"]
        found["F(t)"] = _curves(failure, failure[failure["truth"].between(0.01, 0.99)])
    return found


def _coverage(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The standard error is between data sets, whose own rows are not independent."""
    by_seed = rows.groupby([*keys, "seed"])["covered"].mean().groupby(keys)
    return pd.DataFrame({"coverage": by_seed.mean(), "its error": by_seed.sem()})


def _parameters(rows: pd.DataFrame) -> pd.DataFrame:
    keys = [*CASE, "name"]
    groups = rows.assign(size=rows["error"].abs()).groupby(keys)
    table = groups.agg(
        mean=("estimate", "mean"), MAE=("size", "mean"), SD=("error", "std")
    )
    return table.join(_coverage(rows, keys))


def _curves(rows: pd.DataFrame, judged: pd.DataFrame) -> pd.DataFrame:
    """Average the RMSE along all of each curve, and the coverage along `judged`."""
    keys = [*CASE, "name"]
    squares = (rows["error"] ** 2).groupby([rows[key] for key in [*keys, "at"]]).mean()
    along = judged.groupby([*keys, "at"])["covered"].mean().groupby(keys)
    table = (squares**0.5).groupby(keys).mean().to_frame("average RMSE")
    return table.join(_coverage(judged, keys)).assign(
        least=along.min(), at=along.idxmin().str[-1]
    )
