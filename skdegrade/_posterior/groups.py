"""Draws of the effects of units, or of batches."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from skdegrade._fitting import Draws
from skdegrade._model import KINDS, Kind

Named = Sequence[tuple[str, Kind, int]]  # each effect's name, kind and characteristic


@dataclass(frozen=True)
class FittedEffects:
    """Those of the groups in a fit. A fleet's fill gigabytes, so none is copied."""

    # Views of the posterior, (draw, group), by kind and characteristic.
    columns: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    kept: np.ndarray | slice = field(default_factory=lambda: slice(None))  # draws

    @classmethod
    def of(cls, draws: Draws, effects: Named) -> "FittedEffects":
        return cls(
            {(KINDS.index(k), j): draws[f"{n}_effect"][..., j] for n, k, j in effects}
        )

    def take(self, draws: np.ndarray | slice) -> "FittedEffects":
        count = max(map(len, self.columns.values()), default=0)
        return replace(self, kept=np.arange(count)[self.kept][draws]) if count else self

    def add_to(self, total: np.ndarray, group: int) -> None:
        """Add one group's effects to `total`, (draw, n, kind, characteristic)."""
        for (k, j), column in self.columns.items():
            total[:, :, k, j] += column[self.kept, group, None]


def factor_of(draws: Draws, effects: Named) -> np.ndarray:
    """Return what turns standard normals into a new group's independent effects."""
    n_draws, n_characteristics = draws["alpha"].shape
    factor = np.zeros((n_draws, len(effects), len(KINDS), n_characteristics))
    for place, (name, kind, j) in enumerate(effects):
        factor[:, place, KINDS.index(kind), j] = draws[f"{name}_sd"][:, j]
    return factor
