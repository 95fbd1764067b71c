"""A fitted regressor's draws as ArviZ data."""

from typing import Any

import numpy as np

from skdegrade._draws import Description, Draws, Logbook, PathDraws
from skdegrade._model import Likelihood
from skdegrade._posterior.conditioning import Member
from skdegrade._posterior.summary import effect_labels, level_labels
from skdegrade.exposure import parse_features

_AXES = {
    "coef": ["characteristic", "feature"],
    "correlation": ["effect", "other_effect"],
    "common_correlation": [],
    "loadings": ["effect", "factor"],
    "law": ["characteristic", "stress"],
    "law_bend": ["characteristic", "stress"],
    "level_rate": ["characteristic", "level"],
    "level_initial": ["characteristic", "level"],
    "level_law": ["characteristic", "level", "stress"],
    "smoothness": ["covariate"],
}


def to_inference_data(
    posterior: Draws, statistics: Draws, saved: Description, labels: dict[str, list]
) -> Any:
    """`labels` are those of the characteristics, the units and the batches."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError(
            "to_arviz needs ArviZ: pip install arviz, or skdegrade's 'arviz' extra."
        ) from error
    features = saved["exposure_names"]
    layout = parse_features(features)
    effects = effect_labels(saved, labels["characteristic"])
    coords = {
        **labels,
        "feature": features,
        "effect": effects,
        "other_effect": effects,
        "stress": [law[0] for law in layout.laws],
        "level": level_labels(saved),
        "covariate": layout.curved,
    }
    dims = {name: _AXES.get(name, ["characteristic"]) for name in posterior}
    for name in (name for name in posterior if name.endswith("_effect")):
        dims[name] = [name.partition("_")[0], "characteristic"]
    if layout.law_factors:
        dims["law_coef"] = ["characteristic", "cell"]
    groups: dict[str, Any] = {"posterior": posterior}
    if statistics:
        groups["sample_stats"] = statistics
    if "logbook" in saved:
        draws = Member.of(posterior, saved).draws
        y, densities = _pointwise(draws, Logbook(**saved["logbook"]).sorted())
        chains = posterior["alpha"].shape[:2]
        groups["observed_data"], dims["y"] = {"y": y}, ["reading"]
        groups["log_likelihood"] = {"y": densities.reshape(*chains, -1)}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)


def _pointwise(draws: PathDraws, logbook: Logbook) -> tuple[np.ndarray, np.ndarray]:
    """Return the readings by unit and age, and their log densities, (draw, reading).

    Each is given its unit's effects and, if the scatter remembers, earlier readings.
    """
    readings, densities, none = [], [], np.zeros((1, draws.n_normals))
    for own in map(logbook.take, sorted(logbook.rows_by_unit(), key=min)):
        draws = draws.at(str(own.level[0]))
        curve = draws.plain_curve(draws.effects(none, own.unit[0], own.batch[0]))
        tau, seen = draws.exposure(own.exposure).mT, ~np.isnan(own.y)
        terms = Likelihood(draws.track(own), curve, tau, draws.scatter).log_density()
        slopes = draws.form.responses.log_slope(own.y) * (own.censored == 0)
        readings.append(own.y[seen])
        densities.append((terms.mT + slopes)[:, seen])
    return np.concatenate(readings), np.concatenate(densities, axis=1)
