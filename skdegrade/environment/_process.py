"""What the processes share: their public methods, and their clock."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from datetime import date, timedelta
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skdegrade._tables import Saved, Seed, Table, as_generator, check_count, read_clock
from skdegrade.environment._records import Floats, Records, read_records

MAX_STEPS = 1_000_000
MAX_PATHS = 1_000_000
MAX_VALUES = 100_000_000
MAX_REPLICATES = 10_000
Start = ArrayLike | date | timedelta | Sequence[date | timedelta]


class Process(Saved, BaseEstimator, ABC):
    """Base of the built-in processes. A user's own need not inherit from it."""

    covariates: Sequence[Hashable] | None
    unit: Hashable | None
    time: Hashable

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True  # a gap
        return tags

    def fit(self, history: Table, y: None = None) -> Self:
        """Learn the weather from a history; y is ignored.

        It has a time column, the covariates, and optionally a unit column. Laid over
        one period, the records must leave no quarter of it empty.
        """
        records = read_records(history, self.covariates, self.unit, self.time)
        self._learn(records)
        self.covariates_ = records.covariates
        self.step_ = records.step
        self.dated_ = records.clock.startswith("dates")
        self.start_ = self._default_start(records)
        self.range_ = np.stack([records.values.min(axis=0), records.values.max(axis=0)])
        self._clock = records.clock
        self._series, self._times = records.series, records.times
        return self

    def bootstrap(self, n_replicates: int, *, random_state: Seed = None) -> list[Self]:
        """Return up to 10,000 fitted copies, differing as the record leaves open."""
        check_is_fitted(self)
        n = check_count(n_replicates, name="n_replicates", low=1, high=MAX_REPLICATES)
        return list(self._replicates(n, as_generator(random_state)))

    def sample(
        self,
        n_steps: int,
        *,
        start: Start | None = None,
        n_paths: int | None = None,
        random_state: Seed = None,
    ) -> Floats:
        """Simulate futures, each within the range of the history.

        Parameters
        ----------
        n_steps : int
            Records in each path. Record k, from 0, is at ``start + (k + 1) * step_``.
        start : number, date or array-like of them, optional
            When the paths begin on the history's clock: one value, or one per path.
            For a history with dates, numbers are days since 1970-01-01. The default
            is ``start_``. It sets the season only: a path continues no recorded
            weather, except under ``SeasonalVAR(resume=True)``.
        n_paths : int, optional
            Number of paths; by default one for each value of `start`.
        random_state : int, Generator, RandomState or None, default=None
            With one seed and one number of paths, a longer sample begins with the
            shorter one, and all bootstrap replicates use the same random numbers.

        Returns
        -------
        ndarray of shape (n_paths, n_steps, n_covariates)
            The last axis is in the order of ``covariates_``.
        """
        check_is_fitted(self)
        n_steps = check_count(n_steps, name="n_steps", low=1, high=MAX_STEPS)
        starts, clock = np.array([self.start_]), self._clock
        if start is not None:
            starts, clock = read_clock(start, name="start")
        if clock not in ("numbers", self._clock):
            raise ValueError(
                f"start holds {clock}, but the times of the history are "
                f"{self._clock}. Give start as {self._clock} too."
            )
        n_paths = len(starts) if n_paths is None else n_paths
        n_paths = check_count(n_paths, name="n_paths", low=1, high=MAX_PATHS)
        if len(starts) not in (1, n_paths):
            raise ValueError(
                f"start has {len(starts)} values for n_paths={n_paths}. Give one "
                "value, or one per path."
            )
        size = n_paths * n_steps * len(self.covariates_)
        if size > MAX_VALUES:
            raise ValueError(
                f"{n_paths:,} paths of {n_steps:,} steps would hold {size:,} values "
                f"({size * 8e-9:.1f} GB), over the limit of {MAX_VALUES:,}. Ask for "
                "fewer paths at a time, or fewer steps."
            )
        starts = np.broadcast_to(starts, n_paths)
        paths = self._simulate(starts, n_steps, as_generator(random_state))
        np.clip(paths, self.range_[0], self.range_[1], out=paths)
        return np.ascontiguousarray(paths.swapaxes(0, 1))

    def _default_start(self, records: Records) -> float:
        return float(records.times.min() - records.step)

    @abstractmethod
    def _learn(self, records: Records) -> None:
        """Check the options and fit, changing nothing if that fails."""

    @abstractmethod
    def _replicates(self, count: int, rng: Generator) -> Iterator[Self]: ...

    @abstractmethod
    def _simulate(self, starts: Floats, n_steps: int, rng: Generator) -> Floats:
        """Return an array (step, path, covariate)."""
