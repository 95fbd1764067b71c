"""Path shapes: how a characteristic moves as exposure accumulates.

A unit follows ``initial ± amplitude * h(tau)``, where ``tau`` is its exposure. Name
a built-in ``h`` in ``BayesianGeneralPathRegressor(path=...)``, or pass an instance
of your own subclass of `Path`.
"""

import copy
from abc import ABC, abstractmethod
from types import ModuleType
from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np

from skdegrade._tables import check_keys

__all__ = ["Path"]

PathName = Literal[
    "loglogistic",
    "linear",
    "power",
    "exponential",
    "first_order",
    "weibull",
    "paris",
    "flexible",
    "spline",
]
Amplitude = Literal["free", "confounded", "initial"]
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
    amplitude: ClassVar[Amplitude] = "free"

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


class Flexible(_Power):
    """A power, which the model then bends by a fitted amount."""


class _Spline(_Power):
    """A power, whose exponent the model then lets change as the damage grows."""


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
    "flexible": Flexible(),
    "spline": _Spline(),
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


def bends(path: Path) -> bool:
    return isinstance(path, Flexible)


def bent(height: Array, bend: Array, xp: ModuleType) -> Array:
    """Return (exp(bend height) - 1) / bend, which runs away or levels off."""
    if xp is np:  # no slope is taken, so the quotient will do, and is much quicker
        bend = np.where(bend == 0, 1e-100, bend)
        return np.expm1(np.minimum(bend * height, _MAX_EXPONENT)) / bend
    x = bend * height
    near = xp.abs(x) < 0.01  # the quotient's slope would be lost to rounding
    small, large = xp.where(near, x, 0.0), xp.where(near, 1.0, x)
    series = 1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24 + small / 120)))
    quotient = xp.expm1(xp.minimum(large, _MAX_EXPONENT)) / large
    return height * xp.where(near, series, quotient)


def unbent(level: np.ndarray, bend: Array) -> np.ndarray:
    """Invert `bent`, with inf for a level that is never reached."""
    bend = np.where(bend == 0, 1e-100, bend)
    return np.log1p(np.maximum(bend * level, -1)) / bend


def snapshot(path: Path) -> Path:
    """Return a copy that no later change reaches, to fit and to key compiled code."""
    return path if any(path is own for own in _BUILT_IN.values()) else _Snapshot(path)


class _Snapshot(Path):
    """Equal to another if it computes the same, whatever its attributes or globals."""

    def __init__(self, path: Path) -> None:
        self.path = copy.deepcopy(path)
        names = "has_gamma", "typical_gamma", "amplitude"
        traits = {name: getattr(path, name) for name in names}
        vars(self).update(traits)
        with jax.enable_x64(True):
            program = jax.jit(lambda tau, gamma: self.curve(tau, gamma, jnp))
            self.key = program.lower(np.ones(2), np.ones(2)).as_text(), repr(traits)

    def curve(self, tau: Array, gamma: Array, xp: ModuleType) -> Array:
        return self.path.curve(tau, gamma, xp)

    def inverse(self, level: Array, gamma: Array) -> Array:
        return self.path.inverse(level, gamma)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Snapshot) and other.key == self.key

    def __hash__(self) -> int:
        return hash(self.key)


def _capped_exp(exponent: Array, xp: ModuleType) -> Array:
    return xp.exp(xp.minimum(exponent, _MAX_EXPONENT))
