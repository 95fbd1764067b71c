"""A fitted regressor's draws as ArviZ data."""

from typing import Any

from skdegrade._posterior.description import Fitted
from skdegrade._posterior.summary import effect_labels
from skdegrade.exposure import parse_features

_AXES = {
    "coef": ["characteristic", "feature"],
    "correlation": ["effect", "other_effect"],
    "law": ["characteristic", "stress"],
    "smoothness": ["covariate"],
}


def to_inference_data(regressor: Fitted) -> Any:
    try:
        import arviz
    except ImportError as error:
        raise ImportError(
            "to_arviz needs ArviZ: pip install arviz, or skdegrade's 'arviz' extra."
        ) from error
    features = regressor.structure_["exposure_names"]
    layout = parse_features(features)
    effects = effect_labels(regressor.structure_, regressor.characteristics_)
    coords = {
        "characteristic": regressor.characteristics_,
        "feature": features,
        "unit": regressor.units_,
        "batch": regressor.batches_,
        "effect": effects,
        "other_effect": effects,
        "stress": [law[0] for law in layout.laws],
        "covariate": list(layout.splines),
    }
    dims = {
        name: [name.partition("_")[0], "characteristic"]
        if name.endswith("_effect")
        else _AXES.get(name, ["characteristic"])
        for name in regressor.posterior_
    }
    groups: dict[str, Any] = {"posterior": regressor.posterior_}
    if regressor.sample_stats_:
        groups["sample_stats"] = regressor.sample_stats_
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
