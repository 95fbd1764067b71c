"""The scale g on which readings follow the model: g(y) = D + noise."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

ResponseName = Literal["log", "sqrt"] | None
_Map = Callable[[np.ndarray], np.ndarray]


class Response(NamedTuple):
    forward: _Map
    inverse: _Map
    slope: _Map


RESPONSES: dict[ResponseName, Response] = {
    None: Response(lambda y: y, lambda x: x, np.ones_like),
    "log": Response(np.log, np.exp, np.reciprocal),
    "sqrt": Response(np.sqrt, lambda x: np.maximum(x, 0) ** 2, lambda y: 0.5 / y**0.5),
}


class Responses(NamedTuple):
    """Each characteristic's scale. They lie along the last axis of every array."""

    names: tuple[ResponseName, ...] = ()

    def forward(self, y: np.ndarray) -> np.ndarray:
        return self._each(y, "forward")

    def inverse(self, x: np.ndarray) -> np.ndarray:
        return self._each(x, "inverse")

    def log_slope(self, y: np.ndarray) -> np.ndarray:
        """What turns a log density of g(y) into one of y.

        It is 0 where g has no slope, and -inf where it has no value.
        """
        slopes = self._each(y, "slope")
        usable = np.isfinite(slopes) & any(self.names)
        logs = np.log(np.where(usable & (slopes > 0), slopes, 1.0))
        return np.where(np.isfinite(self.forward(y)) | np.isnan(y), logs, -np.inf)

    def _each(self, values: np.ndarray, which: str) -> np.ndarray:
        if not any(self.names):
            return values
        values = np.broadcast_to(values, (*values.shape[:-1], len(self.names)))
        maps = [getattr(RESPONSES[name], which) for name in self.names]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.stack([f(values[..., j]) for j, f in enumerate(maps)], -1)
