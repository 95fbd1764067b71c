"""The CumulativeBSplineExposure transformer."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from skdegrade import _tables
from skdegrade._tables import Floats, Readings, Table
from skdegrade.exceptions import listening, note, note_idle
from skdegrade.exposure._basis import Basis
from skdegrade.exposure._fitting import fit_basis
from skdegrade.exposure._inputs import read_fitted_inputs, read_inputs
from skdegrade.exposure._integration import Intervals, check_extrapolation
from skdegrade.exposure._names import BASIS_TAG, CLOCK_TAG, Law
from skdegrade.exposure._reading_checks import (
    warn_of_ignored_columns,
    warn_of_reused_ids,
    warn_of_running_totals,
    warn_of_unmeasured_conditions,
)
from skdegrade.exposure._readings import Roles, read_names

MAX_OUTPUT_BYTES = 4 * 10**9


@_tables.public
@dataclass(eq=False, repr=False)
class CumulativeBSplineExposure(_tables.Saved, TransformerMixin, BaseEstimator):
    """Turn each reading's unit and time into the exposure it had by then.

    For a covariate x and a B-spline B, a column is the integral of B(x(s)) from the
    unit's start to the reading: the time spent near one level of x. A weighted sum
    of the columns is the damage done by an effect of any smooth shape.

    Parameters
    ----------
    history : table, optional
        The log of conditions: a time column, a column per covariate, and a unit
        column unless all units share one site. `transform` reads it anew, so
        `set_params(history=...)` serves new units with no refit. If None, the
        covariates are columns of X, where a row at age 0 needs no value.
    covariates : list of str, optional
        By default every column of numbers that has no other role. With no
        covariates, the one exposure is the age. Beside a `history`, list here any
        column of X that is a fixed trait of each unit, such as its tilt.
    unit, time : str, default="unit", "time"
        The names of these columns (or index levels) in X and in `history`. In an
        array they are columns 0 and 1, and the rest are named "x2", "x3"... With
        `unit=None` there are no ids, as in a destructive test: each row stands
        alone, and an array begins with the time.
    start : str, number or date, optional
        When exposure began, on the history's clock: a column of X, or one value.
        The age is `time - start`. It is 0 for numbers and required for dates, where
        ages are in days. Beside a date, a time that is no date is the age itself.
    batch : str, optional
        A column of X that groups units, such as a chamber run or a lot.
    n_basis : int or dict, default=20
        B-splines per covariate, at most 200. Those left out of a dict get 20. In
        `multiply` a covariate gets at most 8, or 6 in a group of three, unless the
        dict names it.
    degree : int, default=3
        Of the B-splines, from 0 to 5.
    ranges : dict, optional
        `(low, high)` by covariate. By default, what the training units saw.
    extrapolation : {"warn", "constant", "error"}, default="warn"
        Outside its range an effect is held at the boundary. "warn" says so if over
        1% of a unit's exposure is outside by more than a tenth of the range,
        "constant" never does, and "error" refuses any exposure outside.
    missing : {"error", "interpolate"}, default="error"
        Whether to fill missing covariates, linearly in time within each log.
    keep_ids : bool, default=True
        Whether the output begins with "unit", "time" (the age) and "batch". Use
        False to feed an ordinary regressor.
    laws : dict, optional
        For up to three covariates, a law in place of a spline. The rate is
        proportional to exp(-b / kT) for "arrhenius" (x in °C, b in eV),
        "arrhenius_kelvin" and "arrhenius_fahrenheit", to x**b for "power" (and 0
        where x is 0) and to exp(b x) for "exponential". Laws multiply one another and
        have no range. Their columns tabulate the exposure over a grid of b.
    records : {"ending", "starting"}, default="ending"
        Whether a record holds until its time, or from its time until the next. A
        last record that is "starting" holds for one usual step in a log of 8 or more
        records, and otherwise for ever. Schedules of future conditions follow suit.
    multiply : list of tuples, optional
        Groups of two or three covariates whose effects multiply, splines or laws, such
        as ``[("celsius", "soc")]``. The product is taken at each moment, and then
        integrated. Groups and the other covariates add.
    factors : list of str, optional
        Columns of X that put each unit in a category, such as its supplier. A level
        multiplies the whole rate, and may move the start and a law's parameter. They
        are passed on among the ids, under names such as "level(supplier)".
    site : str, optional
        A column of X and of `history`, which then has a log for each site.

    Attributes
    ----------
    covariates_ : list of str
    ranges_, knots_ : dict
        By covariate without a law: `(low, high)`, and the equally spaced knots,
        which go on for `degree_` steps past each end.
    degree_ : int
    laws_ : dict
        By covariate with a law: the law's name and its values of b.
    products_ : list of tuples
        The groups of `multiply`.
    quantiles_ : dict
        By covariate: its percentiles 0 to 100, weighted by the training units' time.
    reference_ : dict
        By covariate: that median; under a power law, of the values above 0.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        If X has column names.

    Examples
    --------
    A unit spends two days at 10 °C and then one at 30 °C:

    >>> import pandas as pd
    >>> history = pd.DataFrame({"time": [1, 2, 3], "celsius": [10, 10, 30]})
    >>> X = pd.DataFrame({"unit": ["a", "a"], "time": [1.5, 3]})
    >>> CumulativeBSplineExposure(history, n_basis=2, degree=1).fit_transform(X)
      unit  time  celsius_bs0  celsius_bs1
    0    a   1.5          1.5          0.0
    1    a   3.0          2.0          1.0

    With nothing known of the conditions, exposure is age:

    >>> CumulativeBSplineExposure(start=1).fit_transform(X)
      unit  time  exposure
    0    a   0.5       0.5
    1    a   2.0       2.0
    """

    history: Table | None = None
    _: KW_ONLY
    covariates: Sequence[str] | None = None
    unit: str | None = "unit"
    time: str = "time"
    start: str | float | dt.date | dt.timedelta | np.generic | None = None
    batch: str | None = None
    n_basis: int | Mapping[str, int] = 20
    degree: int = 3
    ranges: Mapping[str, tuple[float, float]] | None = None
    extrapolation: Literal["warn", "constant", "error"] = "warn"
    missing: Literal["error", "interpolate"] = "error"
    keep_ids: bool = True
    laws: Mapping[str, Law] | None = None
    records: Literal["ending", "starting"] = "ending"
    multiply: Sequence[Sequence[str]] | None = None
    factors: Sequence[str] | None = None
    site: str | None = None

    covariates_: list[str] = field(init=False)
    ranges_: dict[str, tuple[float, float]] = field(init=False)
    knots_: dict[str, Floats] = field(init=False)
    degree_: int = field(init=False)
    laws_: dict[str, tuple[str, tuple[float, ...]]] = field(init=False)
    products_: list[tuple[str, ...]] = field(init=False)
    quantiles_: dict[str, Floats] = field(init=False)
    reference_: dict[str, float] = field(init=False)
    n_features_in_: int = field(init=False)
    _counts_days = True  # unless the fit saw plain numbers, in a unit that is unknown

    @listening()
    def fit(self, X: Table, y: Readings | None = None) -> Self:
        """Fix the knots from what the units in X saw, up to their last readings.

        X has a row per reading, with its unit and time. y is only checked against it.
        """
        self.__dict__ = self._fitted_twin(X, y)[0].__dict__
        return self

    @listening()
    def transform(self, X: Table) -> pd.DataFrame:
        """Return each reading's ids and exposure, in a DataFrame with X's index."""
        return self._table(Intervals.of(*read_fitted_inputs(self, X)))

    @listening()
    def fit_transform(self, X: Table, y: Readings | None = None) -> pd.DataFrame:
        """Do `fit` and then `transform`, reading the tables only once."""
        twin, intervals = self._fitted_twin(X, y)
        table = twin._table(intervals)
        self.__dict__ = twin.__dict__
        return table

    def get_feature_names_out(
        self, input_features: Sequence[str] | None = None
    ) -> NDArray[np.object_]:
        """Name the output's columns: ids, `<covariate>_bs<k>`, then products and laws.

        `input_features`, if given, must be the columns that `fit` saw.
        """
        names = [*self._id_sources(), *Basis.of(self).names]
        if input_features is not None:
            expected = getattr(self, "feature_names_in_", input_features)
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    "input_features should have length equal to number of features "
                    f"({self.n_features_in_}), got {len(input_features)}."
                )
            if list(input_features) != list(expected):
                raise ValueError("input_features is not equal to feature_names_in_.")
        return np.array(names, dtype=object)

    def _fitted_twin(self, X: Table, y: Readings | None) -> tuple[Self, Intervals]:
        """Fit a shallow copy, so that a fit that fails leaves the last one whole."""
        if not isinstance(self.keep_ids, bool | np.bool_):
            raise TypeError(f"keep_ids must be True or False, got {self.keep_ids!r}.")
        frame = _tables.as_frame(X, name="X")
        covariates = read_names(self.covariates, "covariates")
        intervals = Intervals.of(*read_inputs(self, frame, self.history, covariates))
        if self.history is None:
            _tables.refuse_targets(frame, intervals.records.columns, y)
        if self._drops_index() and (mismatch := _tables.index_mismatch(X, y)):
            message = f"{mismatch} With polars output, the rows match by position."
            note("index_mismatch", None, message)
        twin = self._twin(n_features_in_=frame.shape[1])
        twin.feature_names_in_ = np.array(frame.columns, dtype=object)
        if not all(isinstance(column, str) for column in frame.columns):
            del twin.feature_names_in_
        clocks = {intervals.records.clock, intervals.readings.clock}
        twin._counts_days = clocks != {"numbers"}
        twin.__dict__.update(fit_basis(self, intervals))
        warn_of_running_totals(intervals, [*(covariates or []), *twin.laws_])
        if self.records == "starting" and not twin.covariates_:
            note_idle("records", self.records, "there is no covariate")
        if self.site is not None and self.history is None:
            note_idle("site", self.site, "there is no history")
        # Whoever lists the covariates has chosen among the columns of numbers.
        passed = [] if covariates is None else _tables.number_columns(frame, [])
        warn_of_ignored_columns(intervals, [*Roles.of(self).columns, *passed])
        warn_of_unmeasured_conditions(intervals, y)
        if self.history is None:
            warn_of_reused_ids(intervals, y)
        return twin, intervals

    def _drops_index(self) -> bool:
        """Tell whether the regressor will have no index to compare with that of y."""
        own = getattr(self, "_sklearn_output_config", {})
        return bool(own.get("transform", get_config()["transform_output"]) == "polars")

    def _id_sources(self) -> dict[str, str]:
        """By id column of the output, the column of X that it comes from."""
        ids = {"unit": self.unit, "time": self.time, "batch": self.batch}
        ids |= {f"level({name})": name for name in Roles.of(self).factors}
        return {n: own for n, own in ids.items() if own is not None and self.keep_ids}

    def _table(self, intervals: Intervals) -> pd.DataFrame:
        basis, readings = Basis.of(self), intervals.readings
        n_bytes = 8 * len(readings.ages) * basis.n_features
        if n_bytes > MAX_OUTPUT_BYTES:
            raise ValueError(
                f"{len(readings.ages):,} readings with {basis.n_features:,} exposure "
                f"columns need {n_bytes / 1e9:.1f} GB; the limit is "
                f"{MAX_OUTPUT_BYTES / 1e9:g} GB. Lower n_basis, use fewer covariates "
                "or laws, or transform some of the units at a time."
            )
        check_extrapolation(intervals, basis)
        frame, ages = readings.frame, readings.ages
        exposure = intervals.exposure(basis) if basis.covariates else np.array([ages]).T
        table = pd.DataFrame(exposure, frame.index, basis.names, copy=False)
        for position, (name, source) in enumerate(self._id_sources().items()):
            column = ages if name == "time" else frame[source].array
            if self._drops_index() and "mixed" in infer_dtype(np.asarray(column)):
                column = np.asarray(column).astype(str)  # polars has one type a column
            table.insert(position, name, column.copy())
        table.attrs[BASIS_TAG] = basis.tag
        began = zip(readings.keys, readings.starts, strict=True)
        tag = {"unit": str(self.unit), "time": str(self.time), "clock": readings.clock}
        starts = {} if self.start is None else dict(began)
        table.attrs[CLOCK_TAG] = json.dumps(tag | {"starts": starts})
        return table

    def __sklearn_clone__(self) -> Self:
        # The history is only ever read, so the clones of a search can all share it.
        clone = BaseEstimator.__sklearn_clone__(self._twin(history=None))
        clone.history = self.history
        return clone

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True  # a time cannot precede the start
        tags.input_tags.allow_nan = self.missing == "interpolate"
        tags.transformer_tags.preserves_dtype = []
        return tags

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        shape = getattr(self.history, "shape", None)
        size = "" if shape is None else f" of shape {tuple(shape)}"
        text = f"<{type(self.history).__name__}{size}>"
        summary = None if self.history is None else _Summary(text)
        return BaseEstimator.__repr__(self._twin(history=summary), N_CHAR_MAX)


class _Summary(str):
    """Stands in for a table in a repr."""

    __repr__ = str.__str__
