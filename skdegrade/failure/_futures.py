"""Where futures come from: a set of known scenarios, or a weather process."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from math import ceil
from typing import Protocol

import numpy as np

from skdegrade.exposure import Basis
from skdegrade.failure._passage import Floats, Future, Ints

MAX_STEPS = 100_000
_RECORDS_AT_ONCE = 2048
# A process cannot resume a path, so a longer one is simulated again from its start.
_SAMPLE_LENGTHS = (512, 4096, 32_768, MAX_STEPS)


@dataclass(frozen=True)
class Scenario:
    """Records that end at the ages `ends`, and a rate of exposure after the last."""

    ends: Floats
    values: Floats
    rate: Floats

    @classmethod
    def steady(cls, rate: Floats) -> "Scenario":
        return cls(np.empty(0), np.empty((0, 0)), rate)

    @classmethod
    def recorded(cls, basis: Basis, ends: Floats, values: Floats) -> "Scenario":
        """Follow these records, and then go on at their average rate.

        A last record that ends at inf sets that rate instead.
        """
        if not basis.covariates:
            return cls.steady(np.ones(1))
        if ends[-1] == np.inf:
            return cls(ends[:-1], values[:-1], basis.rates(values[-1]))
        if ends[-1] <= 0:
            return cls.steady(basis.rates(values[-1]))
        shares, rate = np.diff(ends, prepend=0.0) / ends[-1], np.zeros(basis.n_features)
        for first in range(0, len(ends), _RECORDS_AT_ONCE):
            part = slice(first, first + _RECORDS_AT_ONCE)
            rate += shares[part] @ basis.rates(values[part])
        return cls(ends, values, rate)

    @property
    def end(self) -> float:
        return float(self.ends[-1]) if len(self.ends) else 0.0

    def after(self, age: float) -> "Scenario":
        """Leave out everything up to `age`."""
        first = self.ends.searchsorted(age, side="right")
        return Scenario(self.ends[first:] - age, self.values[first:], self.rate)

    def stretches(self) -> Iterator[tuple[Floats, Floats]]:
        return _side_by_side([self])


@dataclass(frozen=True)
class Scenarios:
    """Equally likely scenarios. Those of a schedule begin at `origin` on its clock."""

    scenarios: Sequence[Scenario]
    description: str
    origin: float | None = None
    dated: bool = False

    def future(
        self, n_paths: int, until: float, seed: int, replicate: int | None = None
    ) -> Future:
        """Lay out the scenarios, or `n_paths` of them if there are more."""
        chosen = list(self.scenarios)
        if len(chosen) > n_paths:
            chosen = [chosen[i] for i in _spread(len(chosen), n_paths, seed)]
        rates = np.array([scenario.rate for scenario in chosen])
        has_records = any(len(scenario.ends) for scenario in chosen)
        return Future(len(chosen), _side_by_side(chosen) if has_records else (), rates)

    def following(self, start: float, dated: bool, age: float) -> "Scenarios":
        """Return what lies ahead of a unit of this age, which began at `start`."""
        if self.origin is None:
            return self
        if self.dated and not dated:
            raise ValueError(
                "The schedule has dates but the units' times are numbers, so a unit "
                "has no place in it. Give the schedule's times as numbers."
            )
        elapsed = age + (start if dated == self.dated else 0.0) - self.origin
        if elapsed < -1e-6:
            raise ValueError(
                f"The schedule begins {-elapsed:g} days after a unit's history ends. "
                "Extend the schedule back to the end of the history."
            )
        return replace(self, scenarios=[s.after(elapsed) for s in self.scenarios])


class Process(Protocol):
    """What failure times need of a fitted weather process."""

    covariates_: Sequence[str]
    dated_: bool
    step_: float
    sample: Callable[..., Floats]
    bootstrap: Callable[..., Sequence["Process"]]


@dataclass(frozen=True)
class Weather:
    """A fitted process, begun at equally likely `starts` on its clock."""

    process: Process
    description: str
    columns: list[int]  # the model's covariates, among the process's
    starts: Floats | None  # None if the units are on another clock
    seed: int
    n_replicates: int
    replicates: list[Process] = field(default_factory=list)  # filled when first needed

    @property
    def step(self) -> float:
        return float(self.process.step_)

    def future(
        self, n_paths: int, until: float, seed: int, replicate: int | None = None
    ) -> Future:
        """Simulate from the fitted process, or from one of its bootstrap replicates."""
        if until / self.step > MAX_STEPS:
            raise ValueError(
                f"Reaching an age of {until:g} takes {until / self.step:,.0f} steps of "
                f"simulated weather, and the limit is {MAX_STEPS:,}. Ask for earlier "
                "times or a shorter horizon, fit the process to coarser records, or "
                "use constant conditions or a schedule, which have no limit."
            )
        n_steps = ceil(until / self.step)
        return Future(n_paths, self._simulate(n_paths, n_steps, seed, replicate), None)

    def following(self, start: float, dated: bool, age: float) -> "Weather":
        """Return what lies ahead of a unit of this age, which began at `start`."""
        same_clock = dated == self.process.dated_
        return replace(self, starts=np.array([start + age]) if same_clock else None)

    def _simulate(
        self, n_paths: int, n_steps: int, seed: int, replicate: int | None
    ) -> Iterator[tuple[Floats, Floats]]:
        if n_steps <= 0:
            return
        if self.starts is None:
            clocks = ["numbers", "dates"][:: 1 if self.process.dated_ else -1]
            raise ValueError(
                f"The units' times are {clocks[0]} and the process's are {clocks[1]}, "
                "so the season that a unit is in is unknown. For new units pass "
                "start=...; otherwise put the process on the units' clock."
            )
        process = self.process if replicate is None else self._replicate(replicate)
        starts = self.starts[_spread(len(self.starts), n_paths, seed)]
        done = 0
        for length in sorted({min(length, n_steps) for length in _SAMPLE_LENGTHS}):
            sample = np.asarray(
                process.sample(length, start=starts, n_paths=n_paths, random_state=seed)
            )
            if sample.shape != (shape := (n_paths, length, len(process.covariates_))):
                raise ValueError(
                    f"{type(process).__name__}.sample returned shape {sample.shape}; "
                    f"it must be (n_paths, n_steps, n_covariates), here {shape}."
                )
            yield np.full((1, length - done), self.step), sample[:, done:, self.columns]
            done = length

    def _replicate(self, index: int) -> Process:
        if not self.replicates:
            made = self.process.bootstrap(self.n_replicates, random_state=self.seed)
            self.replicates.extend(made)
        return self.replicates[index % len(self.replicates)]


Environment = Scenarios | Weather


def joined(past: Scenario, ahead: Future) -> Future:
    """Put a unit's own records before a future."""
    if not len(past.ends):
        return ahead
    return replace(ahead, stretches=chain(past.stretches(), ahead.stretches))


def check_range(basis: Basis | None, future: Future, until: float, name: str) -> None:
    """Apply the transformer's `extrapolation` rule to a future, as far as `until`."""
    if basis is None or not basis.covariates:
        return
    if basis.extrapolation == "constant" and not basis.tested:
        return
    clock, weights, values = np.zeros((future.n_paths, 1)), [], []
    for durations, conditions in future.stretches:
        ends = clock + durations.cumsum(axis=1)
        weights.append(np.clip(until - (ends - durations), 0, durations).ravel())
        shape = (*ends.shape, conditions.shape[-1])
        values.append(np.broadcast_to(conditions, shape).reshape(-1, shape[-1]))
        clock = ends[:, -1:]
        if clock.min() >= until:
            break
    if values:
        basis.check_range(np.concatenate(values), np.concatenate(weights), name=name)


def _spread(n_items: int, count: int, seed: int) -> Ints:
    """Choose `count` items at even intervals from a random offset."""
    offset = np.random.default_rng([seed, n_items]).random()
    return ((np.arange(count) + offset) * n_items / count).astype(np.intp)


def _side_by_side(scenarios: Sequence[Scenario]) -> Iterator[tuple[Floats, Floats]]:
    """Yield the records together. A scenario that has ended takes steps of no time."""
    longest = max(scenarios, key=lambda scenario: len(scenario.ends))
    for first in range(0, len(longest.ends), _RECORDS_AT_ONCE):
        part = slice(first, first + _RECORDS_AT_ONCE)
        values = np.tile(longest.values[part], (len(scenarios), 1, 1))
        durations = np.zeros(values.shape[:2])
        for i, scenario in enumerate(scenarios):
            if count := len(ends := scenario.ends[part]):
                before = scenario.ends[first - 1] if first else 0.0
                durations[i, :count] = np.diff(ends, prepend=before)
                values[i, :count] = scenario.values[part]
        yield durations, values
