"""Path shapes: how a characteristic moves as exposure accumulates.

A unit follows ``initial ± amplitude * h(tau)``, where ``tau`` is its exposure. Name
a built-in ``h`` in ``BayesianGeneralPathRegressor(path=...)``, or pass an instance
of your own subclass of `Path`.
"""

from abc import ABC, abstractmethod
from types import ModuleType
from typing import ClassVar, Literal

import jax
import numpy as np

from skdegrade._tables import check_keys

__all__ = ["Path"]

PathName = Literal[
    "loglogistic", "linear", "power", "exponential", "first_order", "weibull", "paris"
]

Array = np.ndarray | jax.Array

# exp() of this is far past any threshold, and leaves room to work in 32 bits.
_MAX_EXPONENT = 30.0


class Path(ABC):
    """The shape ``h`` of a degradation path. Subclass it and write `curve`.

    Attributes
    ----------
    has_gamma : bool
        Whether the curve has a positive shape parameter. If not, ``gamma`` is 1.
    typical_gamma : float
        The median of that parameter's default prior.
    amplitude : {"free", "confounded", "initial"}
        "free": the amplitude is fitted beside the rate. "confounded": a change of
        amplitude is the same as a change of rate, so only the rate is fitted.
        "initial": the amplitude is the size of the initial value.

    Examples
    --------
    >>> class Logarithmic(Path):
    ...     def curve(self, tau, gamma, xp):
    ...         return xp.log1p(tau)
    >>> round(float(Logarithmic().inverse(np.log(3.0), 1.0)), 6)
    2.0
    """

    has_gamma: ClassVar[bool] = False
    typical_gamma: ClassVar[float] = 1.0
    amplitude: ClassVar[Literal["free", "confounded", "initial"]] = "free"

    @abstractmethod
    def curve(self, tau: Array, gamma: Array, xp: ModuleType) -> Array:
        """Return ``h(tau)`` for ``tau > 0``. It must rise smoothly from ``h(0) = 0``.

        Compute with `xp`, which is `numpy` or `jax.numpy`. Arguments broadcast.
        """

    def inverse(self, level: Array, gamma: Array) -> Array:
        """Return the ``tau`` at which ``h`` reaches ``level > 0``, or inf if never.

        The default bisects. Override it with a formula, in NumPy, for speed.
        """
        low = np.full(np.broadcast(level, gamma).shape, -100.0)
        high = -low
        with np.errstate(over="ignore"):
            reached = self.curve(np.exp(high), gamma, np) > level
            for _ in range(50):
                middle = (low + high) / 2
                below = self.curve(np.exp(middle), gamma, np) < level
                low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.where(reached, np.exp(high), np.inf)

    # Equal paths share compiled code between fits.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(vars(self).get(name, ()), vars(other).get(name, ()))
            for name in {*vars(self), *vars(other)}
        )

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class _LogLogistic(Path):
    has_gamma = True

    def curve(self, tau: Array, gamma: Array, xp: ModuleType) -> Array:
        return 1 / (1 + _capped_exp(-xp.log(tau) / gamma, xp))

    def inverse(self, level: Array, gamma: Array) -> Array:
        return (level / np.maximum(1 - level, 0)) ** gamma


class _Linear(Path):
    amplitude = "confounded"

    def curve(self, tau: Array, gamma: Array, xp: ModuleType) -> Array:
        return tau

    def inverse(self, level: Array, gamma: Array) -> Array:
        return level


class _Power(Path):
    has_gamma = True
    amplitude = "confounded"

    def curve(self, tau: Array, gamma: Array, xp: ModuleType) -> Array:
        return _capped_exp(gamma * xp.log(tau), xp)

    def inverse(self, level: Array, gamma: Array) -> Array:
        return level ** (1 / gamma)


class _Exponential(Path):
    def curve(self, tau: Array, gamma: Array, xp: ModuleType) -> Array:
        return xp.expm1(xp.minimum(tau, _MAX_EXPONENT))

    def inverse(self, level: Array, gamma: Array) -> Array:
        return np.log1p(level)


class _FirstOrder(Path):
    def curve(self, tau: Array, gamma: Array, xp: ModuleType) -> Array:
        return -xp.expm1(-tau)

    def inverse(self, level: Array, gamma: Array) -> Array:
        return -np.log1p(-np.minimum(level, 1))


class _Weibull(Path):
    has_gamma = True

    def curve(self, tau: Array, gamma: Array, xp: ModuleType) -> Array:
        return -xp.expm1(-_capped_exp(gamma * xp.log(tau), xp))

    def inverse(self, level: Array, gamma: Array) -> Array:
        return (-np.log1p(-np.minimum(level, 1))) ** (1 / gamma)


class _Paris(Path):
    """Relative growth of a crack: ``dh/dtau = (1 + h) ** (gamma / 2)``."""

    has_gamma = True
    typical_gamma = 3.0
    amplitude = "initial"

    def curve(self, tau: Array, gamma: Array, xp: ModuleType) -> Array:
        excess = self._excess(gamma, xp)
        # The crack is unbounded at excess * tau = 1. Just short of that the logarithm
        # goes on along its tangent, so that a sampler can find its way back.
        left = 1 - excess * tau
        log_left = xp.log1p(-xp.minimum(excess * tau, 1 - 1e-3))
        log_left = log_left + xp.minimum(left / 1e-3 - 1, 0)
        return xp.expm1(xp.minimum(-log_left / excess, _MAX_EXPONENT))

    def inverse(self, level: Array, gamma: Array) -> Array:
        excess = self._excess(gamma, np)
        return -np.expm1(-excess * np.log1p(level)) / excess

    @staticmethod
    def _excess(gamma: Array, xp: ModuleType) -> Array:
        return xp.where(xp.abs(gamma - 2) < 1e-9, 1e-9, gamma / 2 - 1)


_BUILT_IN: dict[str, Path] = {
    "loglogistic": _LogLogistic(),
    "linear": _Linear(),
    "power": _Power(),
    "exponential": _Exponential(),
    "first_order": _FirstOrder(),
    "weibull": _Weibull(),
    "paris": _Paris(),
}


def as_path(path: object) -> Path:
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


def _capped_exp(exponent: Array, xp: ModuleType) -> Array:
    return xp.exp(xp.minimum(exponent, _MAX_EXPONENT))
