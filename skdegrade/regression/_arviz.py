"""A fitted regressor's draws as ArviZ data."""

from typing import Any

from skdegrade.exposure import parse_features
from skdegrade.regression._diagnostics import effect_labels

_AXES = {
    "coef": ["characteristic", "feature"],
    "correlation": ["effect", "other_effect"],
    "law": ["characteristic", "stress"],
    "smoothness": ["covariate"],
}


def to_inference_data(regressor: Any) -> Any:
    try:
        import arviz
    except ImportError as error:
        raise ImportError(
            "to_arviz needs ArviZ: pip install arviz, or skdegrade's 'arviz' extra."
        ) from error
    layout = parse_features(regressor.exposure_names_)
    effects = effect_labels(regressor.structure_, regressor.characteristics_)
    coords = {
        "characteristic": regressor.characteristics_,
        "feature": regressor.exposure_names_,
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
    groups = {"posterior": regressor.posterior_}
    if regressor.sample_stats_:
        groups["sample_stats"] = regressor.sample_stats_
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
