"""Integrals of piecewise constant records, from each unit's start to its readings.

Starts and readings cut the logs into intervals. Each record is visited once, in
chunks, and added to its interval; a reading is then a sum of adjacent intervals.
Time and memory are linear in the history, however many units share it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from skdegrade._tables import Floats
from skdegrade.exposure._basis import Basis
from skdegrade.exposure._readings import Readings
from skdegrade.exposure._records import Records

Indices = NDArray[np.intp]

# Small enough that the temporaries stay in the processor's cache.
CHUNK = 2**14
N_BINS = 2**16


@dataclass(frozen=True)
class Intervals:
    """The logs, cut at every start and reading. Interval j is from cut j to j + 1."""

    readings: Readings
    records: Records
    cuts: Floats
    cut_records: Indices  # by cut: the record that it falls in
    n_exposed: Indices  # by interval: how many units were exposed in it
    row_from: Indices  # by row of X: the cut at its unit's start
    row_to: Indices  # by row of X: the cut at its time

    @classmethod
    def of(cls, readings: Readings, records: Records) -> "Intervals":
        n_units = len(readings.keys)
        units = np.append(np.arange(n_units), readings.units)
        owners = np.zeros_like(units) if records.labels is None else units
        times = np.append(readings.starts, readings.times)
        order = np.lexsort((times, owners))
        owners, times = owners[order], times[order]
        is_new = np.append(True, (np.diff(owners) != 0) | (np.diff(times) != 0))
        cut_of = np.empty_like(order)
        cut_of[order] = np.cumsum(is_new) - 1
        owners, cuts = owners[is_new], times[is_new]

        cut_records = np.empty(len(cuts), dtype=np.intp)
        bounds = np.searchsorted(owners, np.arange(owners[-1] + 2))
        for owner in range(owners[-1] + 1):
            log, own = records.log_of(owner), slice(bounds[owner], bounds[owner + 1])
            # Leaving out the last end makes the last record cover what comes after.
            within = records.ends[log][:-1].searchsorted(cuts[own])
            cut_records[own] = log.start + within

        row_from, row_to = cut_of[readings.units], cut_of[n_units:]
        nobody = np.zeros_like(cut_records)
        idle = cls(readings, records, cuts, cut_records, nobody, row_from, row_to)
        return idle.up_to(readings.last_rows)

    def up_to(self, rows: Indices) -> "Intervals":
        """End each unit's exposure at the last of its `rows`."""
        starts, size = self.row_from[self.readings.last_rows], len(self.cuts)
        stops = starts.copy()
        np.maximum.at(stops, self.readings.units[rows], self.row_to[rows])
        arrivals, departures = (np.bincount(c, minlength=size) for c in (starts, stops))
        return replace(self, n_exposed=np.cumsum(arrivals - departures))

    def chunks(self, size: int) -> Iterator[tuple[Indices, Indices, Indices, Floats]]:
        """Yield the overlaps of records with intervals, `size` at a time.

        Each chunk is the intervals that it touches, and then for each overlap its
        position among those intervals, its record and its duration.
        """
        used, ends = np.flatnonzero(self.n_exposed), self.records.ends
        first, last = self.cut_records[used], self.cut_records[used + 1]
        # A record that ends on the cut has no time in the interval, nor any say.
        first = first + ((ends[first] == self.cuts[used]) & (first < last))
        bounds = np.append(0, np.cumsum(last - first + 1))
        for low in range(0, bounds[-1], size):
            high = min(low + size, bounds[-1])
            a, b = bounds.searchsorted(low, "right") - 1, bounds.searchsorted(high)
            counts = np.diff(np.clip(bounds[a : b + 1], low, high))
            groups = np.repeat(np.arange(b - a), counts)
            rows = np.arange(low, high) + np.repeat(first[a:b] - bounds[a:b], counts)
            since, until = ends[rows - 1], ends[rows]
            opens, closes = bounds[a:b] >= low, bounds[a + 1 : b + 1] <= high
            own = used[a:b]
            since[bounds[a:b][opens] - low] = self.cuts[own[opens]]
            until[bounds[a + 1 : b + 1][closes] - 1 - low] = self.cuts[own[closes] + 1]
            yield own, groups, rows, until - since

    def record_weights(self) -> Floats:
        """Return the time that all units together spent in each record."""
        weights = np.zeros(len(self.records.ends))
        for intervals, groups, rows, durations in self.chunks(CHUNK):
            np.add.at(weights, rows, durations * self.n_exposed[intervals][groups])
        return weights

    def exposure(self, basis: Basis) -> Floats:
        """Return the integral of the basis for each row of X."""
        amounts = np.zeros((len(self.cuts), basis.n_features))
        size = CHUNK // max(1, basis.n_dense // 32)
        for intervals, groups, rows, durations in self.chunks(size):
            columns = {c: values[rows] for c, values in self.records.columns.items()}
            amounts[intervals] += basis.sums(columns, durations, groups)
        return range_sums(amounts, self.row_from, self.row_to)

    def time_in(self, marked: NDArray[np.bool_]) -> Floats:
        """Return the time spent in the marked records, for each row of X."""
        amounts = np.zeros(len(self.cuts))
        for intervals, groups, rows, durations in self.chunks(CHUNK):
            amounts[intervals] += np.bincount(groups, durations * marked[rows])
        return range_sums(amounts, self.row_from, self.row_to)


def range_sums(amounts: Floats, low: Indices, high: Indices) -> Floats:
    """Return `amounts[low[i]:high[i]].sum(axis=0)` for every i.

    A difference of cumulative sums would lose a cool unit's exposure beside a hot
    one's, as a law's columns span many orders of magnitude. This only ever adds:
    each range is made of blocks of 1, 2, 4... amounts.
    """
    totals = np.zeros((len(low), *amounts.shape[1:]))
    while (low < high).any():
        odd = (low < high) & (low % 2 == 1)
        totals[odd] += amounts[low[odd]]
        low = low + odd
        odd = (low < high) & (high % 2 == 1)
        high = high - odd
        totals[odd] += amounts[high[odd]]
        low, high, amounts = low // 2, high // 2, amounts[:-1:2] + amounts[1::2]
    return totals


def weighted_percentiles(values: Floats, weights: Floats) -> Floats:
    """Return the least values that have 0, 1, ... 100% of the weight at or below them.

    The weights are positive. A histogram finds the few values that need sorting.
    """
    low, high = values.min(), values.max()
    if low == high:
        return np.full(101, low)
    bins = ((values - low) / (high - low) * N_BINS).astype(np.intp)
    mass = np.bincount(bins, weights)
    # Aiming a little low keeps rounding from deciding a tie, such as a median's.
    targets = np.arange(1, 100) / 100 * mass.sum() * (1 - 1e-9)
    is_wanted = np.zeros(len(mass), dtype=bool)
    is_wanted[np.cumsum(mass).searchsorted(targets)] = True
    rows = np.flatnonzero(is_wanted[bins])
    rows = rows[np.argsort(values[rows])]
    below = np.cumsum(weights[rows]) + np.cumsum(mass * ~is_wanted)[bins[rows]]
    found = np.minimum(below.searchsorted(targets), len(rows) - 1)
    return np.concatenate([[low], values[rows[found]], [high]])


def check_extrapolation(intervals: Intervals, basis: Basis) -> None:
    """Apply the `extrapolation` rule to the unit that is longest outside each range."""
    readings, rows = intervals.readings, intervals.readings.last_rows
    ages = readings.ages[rows]
    covering = intervals.record_weights() > 0 if basis.tested else slice(None)
    for name in basis.covariates:
        column = intervals.records.columns[name]
        # A value at age 0 may be anything, so only those that cover time are judged.
        outside = np.zeros(len(column), dtype=bool)
        outside[covering] = basis.outside(name, column[covering])
        if not outside.any():
            continue
        shares = intervals.time_in(outside)[rows] / np.where(ages > 0, ages, 1)
        unit = int(shares.argmax())
        if shares[unit] > 0:
            first = intervals.cut_records[intervals.row_from[rows[unit]]]
            seen = slice(first, intervals.cut_records[intervals.row_to[rows[unit]]] + 1)
            values = column[seen][outside[seen]]
            basis.report(name, shares[unit], values, f"unit {readings.labels[unit]!r}")
