"""Shapes of effects, as cones of spline coefficients.

On equally spaced knots an effect is monotone or convex if its coefficients are. Every
such sequence is a constant plus a positive sum of a few simple ones, the generators:
steps, hinges or tents. So a shape holds on every draw with no constraint to sample.
"""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

import numpy as np

from skdegrade._tables import check_keys

Words = str | Collection[str] | None
Shapes = Words | Mapping[Hashable, Words]

_SLOPES = {"increasing": 1, "decreasing": -1}
_CURVATURES = {"convex": 1, "concave": -1}


class Shape(NamedTuple):
    """The sign of the slope and of the curvature, with 0 for either sign."""

    slope: int = 0
    curvature: int = 0


def read_shapes(shapes: Shapes, covariates: list[str]) -> list[Shape]:
    """Read the `shapes` parameter for the covariates that have a spline basis."""
    if not isinstance(shapes, Mapping):
        return [_read_shape(shapes, "shapes")] * len(covariates)
    by_name = {str(name): shape for name, shape in shapes.items()}
    check_keys(by_name, covariates, name="shapes (covariates with a spline basis)")
    return [_read_shape(by_name.get(name), f"shapes[{name!r}]") for name in covariates]


def _read_shape(shape: object, name: str) -> Shape:
    if shape is None or shape == "none":
        return Shape()
    words = re.split(r"[\s,_+-]+", shape.strip()) if isinstance(shape, str) else shape
    if not isinstance(words, list | tuple | set):
        raise TypeError(
            f"{name} must be a word such as 'increasing', a pair such as "
            f"('increasing', 'convex'), or None, got {shape!r}."
        )
    check_keys(words, [*_SLOPES, *_CURVATURES], name=name)
    slopes = {_SLOPES[word] for word in words if word in _SLOPES}
    curvatures = {_CURVATURES[word] for word in words if word in _CURVATURES}
    if len(slopes) > 1 or len(curvatures) > 1:
        raise ValueError(
            f"{name} is {shape!r}, which contradicts itself. Give at most one of "
            "'increasing' and 'decreasing', and one of 'convex' and 'concave'."
        )
    return Shape(sum(slopes), sum(curvatures))


def generators(shape: Shape, size: int) -> list[np.ndarray]:
    """Return families of generators, each (generator, coefficient), for one effect.

    With a curvature, a family's first generator is the straight line.
    """
    place = np.arange(size, dtype=float)
    knee, last = place[:-1, None], size - 1
    hinges = np.maximum(place - knee, 0)
    if shape.slope:
        rising = {
            0: (place > knee).astype(float),
            1: hinges,
            -1: np.minimum(place, last - knee),
        }[shape.curvature]
        return [rising[:, :: shape.slope]]
    if shape.curvature == 0:
        return [np.eye(size)]
    if shape.curvature == 1:
        return [hinges, hinges[:, ::-1]]
    tents = np.minimum(place * (last - knee), knee * (last - place)) / last
    tents[0] = place
    return [tents, tents[:, ::-1]]
