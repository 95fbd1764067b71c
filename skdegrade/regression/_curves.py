"""Path shapes and stress laws over many characteristics, in NumPy or JAX alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skdegrade._tables import check_keys
from skdegrade.paths import _BUILT_IN, Path


def as_path(path: Any) -> Path:
    """Look up a path by its name, or pass a user's own through."""
    if isinstance(path, Path):
        return path
    if not isinstance(path, str):
        raise TypeError(
            "path must be a name, an instance of a subclass of skdegrade.paths.Path, "
            f"or a dict of those by characteristic, got {path!r}."
        )
    check_keys(path, _BUILT_IN, name="path")
    return _BUILT_IN[path]


def curves(paths: Sequence[Path], tau: Any, gamma: Any, xp: Any, axis: int) -> Any:
    """Evaluate each characteristic's ``h``. They lie along `axis` of both arrays."""
    exposed = tau > 0
    tau = xp.where(exposed, tau, 1.0)
    if len(set(paths)) == 1:
        heights = paths[0].curve(tau, gamma, xp)
    else:
        each = zip(paths, xp.moveaxis(tau, axis, 0), xp.moveaxis(gamma, axis, 0))  # noqa: B905
        heights = xp.stack([path.curve(t, g, xp) for path, t, g in each], axis)
    return xp.where(exposed, heights, 0.0)


def interpolation_matrix(nodes: Sequence[float]) -> np.ndarray:
    """Prepare `law_weights` for one law: natural cubic splines in a radial basis."""
    points = np.asarray(nodes) / nodes[-1]
    basis = np.column_stack([np.ones_like(points), points])
    system = np.block(
        [[np.abs(points[:, None] - points) ** 3, basis], [basis.T, np.zeros((2, 2))]]
    )
    return np.linalg.inv(system)[:, : len(points)]


def law_weights(
    parameters: Any, nodes: Sequence[Any], matrices: Sequence[Any], xp: Any
) -> Any:
    """Weights that interpolate the log of the laws' columns at `parameters`.

    A column is the exposure at one point of a grid of law parameters. Under constant
    stress its log is linear in them, which the spline reproduces exactly, off the
    grid too. `parameters` is (..., law) and the result (..., column).
    """
    weights = xp.ones((*parameters.shape[:-1], 1))
    for law, (axis, matrix) in enumerate(zip(nodes, matrices, strict=True)):
        point = parameters[..., law, None] / axis[-1]
        radial = xp.abs(point - axis / axis[-1]) ** 3
        along = xp.concatenate([radial, xp.ones_like(point), point], -1) @ matrix
        weights = weights[..., :, None] * along[..., None, :]
        weights = weights.reshape(*point.shape[:-1], -1)
    return weights


def log_law_columns(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns' logs, and whether each row has any exposure at all."""
    exposed = columns.max(axis=-1) > 0
    logs = np.log(np.maximum(columns, np.finfo(columns.dtype).tiny))
    return np.where(exposed[..., None], logs, 0.0), exposed
