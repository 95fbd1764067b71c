"""The estimator: it validates, calls the model, and stores plain arrays."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skdegrade import _fitting, _posterior
from skdegrade._fitting import Draws, Effort, Estimate, Posterior
from skdegrade._model import NoiseName, Priors, Scales, Shapes
from skdegrade._posterior import Diagnostics, PathDraws
from skdegrade._sampling import MIN_DRAWS, numerics, progress_bar, thread_count
from skdegrade._tables import (
    Readings,
    Saved,
    Seed,
    Table,
    as_generator,
    check_count,
    check_keys,
    public,
    read_weights,
    refuse_targets,
)
from skdegrade.exposure import BASIS_TAG
from skdegrade.paths import Path, PathName
from skdegrade.regression._inputs import (
    Targets,
    as_table,
    read_new_rows,
    read_new_targets,
    read_rows,
    read_targets,
    warn_of_absent_ids,
)
from skdegrade.regression._options import Direction, Each, Initial, Varying
from skdegrade.regression._problem import Problem, check_design, make_problem

MAX_CHAINS = 64
MAX_DRAWS = 1_000_000
MAX_FIT_BYTES = 12e9


@public
class BayesianGeneralPathRegressor(
    Saved, MultiOutputMixin, RegressorMixin, BaseEstimator
):
    """Degradation paths driven by cumulative exposure, with their uncertainty.

    For each characteristic of each unit::

        y = initial ± alpha * exp(w) * h(exposure @ coef; gamma) + noise

    where ``w`` is the unit's random effect, correlated between characteristics. X is
    the output of `CumulativeBSplineExposure`, or any table of ids and exposures.

    Parameters
    ----------
    shapes : dict, optional
        By covariate: "increasing", "decreasing", "convex", "concave", a pair such as
        ``("increasing", "convex")``, or None for any smooth effect.
    shape_tolerance : float, default=0.0
        At 0 every draw has its shape. Above 0 curvature of the wrong sign is only
        penalised, and this is the prior scale of the slack.
    path : str, Path or dict, default="loglogistic"
        ``h``: "loglogistic", "linear", "power", "exponential", "first_order",
        "weibull", "paris", or a `skdegrade.paths.Path`. A dict is by characteristic.
    direction : {"auto", "increasing", "decreasing"} or dict, default="auto"
        Which way the readings move as damage grows.
    initial : float, "fit", "per_unit" or dict, default=0.0
        The value at no exposure: known, fitted, or fitted and random by unit.
    random_effects : "amplitude", "rate", both in a tuple, or None
        What differs between units, and between batches.
    correlation : {"full", "independent"}, default="full"
        Whether a unit's effects are correlated.
    noise : {"normal", "student", "proportional"}, default="normal"
        Student's t gives outliers little weight. Proportional noise grows with damage.
    autocorrelation : {None, "ar1"}, default=None
        "ar1": the noise's correlation decays with the time between a unit's readings.
    common_sigma : bool, default=False
        One noise level for all characteristics.
    priors : "default", "published" or Priors, default="default"
        The published priors are improper and depend on the unit of time.
    unit, time, batch : str
        The names of X's id columns. The batch column is used where present. After
        `CumulativeBSplineExposure`, which renames them, leave these as they are.
    inference : {"nuts", "laplace"}, default="nuts"
        "laplace" is a quick Gaussian approximation, for wide searches.
    n_chains : int, default=4
    n_warmup, n_draws : int, default=300 and 1000
        For each chain. Chains that mix slowly go on for up to five times `n_draws`,
        and are thinned back to it.
    n_jobs : int, default=-1
        Threads that run chains. It never changes the result.
    verbose : bool or "auto", default="auto"
        "auto" shows a progress bar on a terminal or in a notebook, except in searches.
    random_state : int, RandomState or None

    Attributes
    ----------
    posterior_ : dict of ndarray
        Draws of shape (chain, draw, ...): ``alpha``, ``gamma``, ``sigma``, ``initial``,
        ``log_rate`` and ``unit_sd`` by characteristic, ``unit_effect`` (unit,
        characteristic), ``correlation``, ``coef`` (characteristic, exposure column),
        and those of the options in use.
    diagnostics_ : dict
        ``r_hat``, ``ess``, ``divergences``, ``converged`` and more from NUTS, and the
        residuals' ``autocorrelation`` by characteristic.
    characteristics_, exposure_names_, units_, batches_ : list
        The labels of the posterior's axes.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"unit": np.repeat(range(8), 5), "time": [1, 2, 3, 4, 5] * 8})
    >>> wear = 2 * rng.lognormal(0, 0.1, 8)[X["unit"]] * X["time"]
    >>> model = BayesianGeneralPathRegressor(path="linear", random_state=0)
    >>> model = model.fit(X, wear + rng.normal(0, 0.1, 40))
    >>> model.predict(pd.DataFrame({"unit": ["new"], "time": [5]})).round()
    array([10.])
    """

    __metadata_request__predict: ClassVar = dict.fromkeys(
        ["return_std", "quantiles", "include_noise"], True
    )
    __metadata_request__score: ClassVar = {"sample_weight": True}

    def __init__(
        self,
        *,
        shapes: Shapes = None,
        shape_tolerance: float = 0.0,
        path: Each[PathName | Path] = "loglogistic",
        direction: Each[Direction] = "auto",
        initial: Each[Initial] = 0.0,
        random_effects: Varying | Collection[Varying] | None = "amplitude",
        correlation: Literal["full", "independent"] = "full",
        noise: NoiseName = "normal",
        autocorrelation: Literal["ar1"] | None = None,
        common_sigma: bool = False,
        priors: Literal["default", "published"] | Priors = "default",
        unit: str = "unit",
        time: str = "time",
        batch: str | None = "batch",
        inference: Literal["nuts", "laplace"] = "nuts",
        n_chains: int = 4,
        n_warmup: int = 300,
        n_draws: int = 1000,
        n_jobs: int | None = -1,
        verbose: bool | Literal["auto"] = "auto",
        random_state: Seed = None,
    ) -> None:
        self.shapes = shapes
        self.shape_tolerance = shape_tolerance
        self.path = path
        self.direction = direction
        self.initial = initial
        self.random_effects = random_effects
        self.correlation = correlation
        self.noise = noise
        self.autocorrelation = autocorrelation
        self.common_sigma = common_sigma
        self.priors = priors
        self.unit = unit
        self.time = time
        self.batch = batch
        self.inference = inference
        self.n_chains = n_chains
        self.n_warmup = n_warmup
        self.n_draws = n_draws
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Table, y: Readings) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : table
            A row per reading: ids and exposure columns.
        y : Series, DataFrame or array
            A column per characteristic. NaN means not measured.

        Returns
        -------
        self
        """
        frame = as_table(self, X)
        rows = read_new_rows(self, frame)
        targets = read_new_targets(y, X, len(frame), rows.label)
        refuse_targets(frame, set(rows.names) & set(targets.names), targets.values)
        problem = make_problem(self, rows, targets)
        effort = self._effort(problem)
        warn_of_absent_ids(self, frame)
        check_design(problem, targets.names)
        seed = _seed(self.random_state)
        total = effort.n_chains * (effort.n_warmup + effort.n_draws)
        verbose = self.verbose if effort.method == "nuts" else False
        names, structure = targets.names, problem.description.copy()
        structure["columns"], structure["seed"] = list(frame.columns), seed
        structure["basis"] = frame.attrs.get(BASIS_TAG)

        def judged(found: Posterior) -> tuple[pd.DataFrame, Draws]:
            draws = problem.unpadded(found.draws)
            quantities = _posterior.identified_quantities(draws, structure, names)
            return _posterior.summarise(quantities, 0.95, mixed=True), found.statistics

        with numerics(), progress_bar(verbose, total) as bar:
            draws, statistics = found = _fitting.sample_posterior(
                problem.structure,
                problem.data,
                effort,
                np.random.default_rng(seed),
                lambda so_far: _posterior.wants_more(*judged(so_far)),
                bar.update,
            )
        diagnostics = Diagnostics()
        if statistics:
            diagnostics = _posterior.check_convergence(*judged(found))
        one_chain = {name: values[0] for name, values in draws.items()}
        estimate = Estimate.among(problem.structure, problem.data, one_chain)
        diagnostics["autocorrelation"] = _posterior.check_residuals(
            estimate, names, problem.unit_labels
        )

        # Nothing is stored before this line, so a failed fit leaves the last one whole.
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(column, str) for column in frame.columns):
            self.feature_names_in_ = np.array(frame.columns, dtype=object)
        self.n_features_in_ = frame.shape[1]
        self.posterior_, self.sample_stats_ = problem.unpadded(draws), statistics
        self.structure_, self.diagnostics_ = structure, diagnostics
        self.characteristics_, self.exposure_names_ = names, rows.names
        self.units_ = problem.unit_labels if structure["units"] else []
        self.batches_ = problem.batch_labels if structure["batches"] else []
        return self

    def predict(
        self,
        X: Table,
        return_std: bool = False,
        quantiles: ArrayLike | None = None,
        include_noise: bool = True,
    ) -> Any:
        """Predict the median path: a known unit's own, or else the population's.

        Parameters
        ----------
        X : table
        return_std : bool, default=False
            Also return the SD.
        quantiles : array-like, optional
            Return these quantiles instead, on a last axis.
        include_noise : bool, default=True
            Whether the SD and quantiles are of a new reading, or of the path alone.

        Returns
        -------
        ndarray in the shape of y, or a pair of them
        """
        draws, rows = PathDraws.of(self), read_rows(self, X)
        seed = self.structure_["seed"]
        if quantiles is None:
            median = self._like_y(_posterior.predict_median(draws, rows))
            if not return_std:
                return median
            sd = _posterior.predict_spread(draws, rows, None, include_noise, seed)
            return median, self._like_y(sd)
        if return_std:
            raise ValueError("Ask for return_std or for quantiles, not both at once.")
        levels = np.asarray(quantiles, dtype=float)
        if levels.ndim > 1 or not ((levels > 0) & (levels < 1)).all():
            raise ValueError(
                "quantiles must be numbers between 0 and 1, such as [0.025, 0.975], "
                f"got {quantiles!r}."
            )
        result = _posterior.predict_spread(draws, rows, levels, include_noise, seed)
        return self._like_y(result)

    def score(
        self, X: Table, y: Readings, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return R² over the measured values, averaged over the characteristics."""
        predicted = _posterior.predict_median(PathDraws.of(self), read_rows(self, X))
        readings = read_targets(self, y, X)
        weights = read_weights(sample_weight, len(readings))
        scores = []
        for actual, fitted in zip(readings.T, predicted.T, strict=True):
            seen = ~np.isnan(actual) & (weights > 0)
            if seen.sum() > 1:
                scores.append(
                    r2_score(actual[seen], fitted[seen], sample_weight=weights[seen])
                )
            elif seen.any():  # as r2_score does for readings that do not vary
                scores.append(float(actual[seen][0] == fitted[seen][0]))
        if not scores:
            raise ValueError("y has no measured value with any weight, so no score.")
        return float(np.mean(scores))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each parameter's median, SD, interval, R-hat and bulk ESS.

        An effect is shown by its gains in rate from the covariate's 10th percentile
        to its median, and from there to the 90th.
        """
        check_is_fitted(self)
        quantities = _posterior.identified_quantities(
            self.posterior_, self.structure_, self.characteristics_
        )
        return _posterior.summarise(quantities, level, mixed=bool(self.sample_stats_))

    def to_arviz(self) -> Any:
        """Return the draws with labelled axes, for ArviZ's plots and diagnostics."""
        check_is_fitted(self)
        return _posterior.to_inference_data(self)

    def sample_y(
        self, X: Table, n_draws: int | None = None, random_state: Seed = None
    ) -> np.ndarray:
        """Simulate readings from the posterior: a y for each draw, on a first axis.

        Rows of one new unit or batch share its effect within a draw. By default there
        is one draw for each of the posterior's, and the fit's seed is used.
        """
        draws, rows = PathDraws.of(self), read_rows(self, X)
        if n_draws is not None:
            count = check_count(n_draws, name="n_draws", low=1, high=MAX_DRAWS)
            draws = draws.take(np.arange(count) * draws.n_draws // count)
        seed = self.structure_["seed"] if random_state is None else _seed(random_state)
        readings = _posterior.sample_readings(draws, rows, seed)
        return readings[..., 0] if self.structure_["flat_y"] else readings

    def sample_prior(
        self,
        X: Table,
        y: Readings | None = None,
        n_draws: int = 500,
        random_state: Seed = None,
    ) -> np.ndarray:
        """Simulate readings from the prior, with no fit: a y for each draw.

        The default priors take their scale from `y`. Without it they take the last
        fit's, or else describe one characteristic that falls by about 1.
        """
        count = check_count(n_draws, name="n_draws", low=1, high=MAX_DRAWS)
        rows = read_new_rows(self, as_table(self, X))
        n_rows, fitted = len(rows.exposure), getattr(self, "structure_", None)
        if y is not None:
            targets = read_new_targets(y, X, n_rows, rows.label)
            problem = make_problem(self, rows, targets)
        else:
            options = (self.path, self.direction, self.initial)
            keys = [name for o in options if isinstance(o, Mapping) for name in o]
            names: list[Hashable] = [*dict.fromkeys(keys or [0])]
            names = self.characteristics_ if fitted else names
            is_flat = fitted["flat_y"] if fitted else len(names) == 1
            targets = Targets(np.full((n_rows, len(names)), np.nan), names, is_flat)
            known = Scales(**fitted["scales"]) if fitted else None
            problem = make_problem(self, rows, targets, known)
        if self.priors == "published":
            raise ValueError(
                "The published priors are improper, so nothing can be drawn from them. "
                "Use priors='default' or a Priors record."
            )
        seed = _seed(self.random_state if random_state is None else random_state)
        with numerics():
            rng = np.random.default_rng(seed)
            found = _fitting.sample_prior(problem.structure, problem.data, count, rng)
        draws = PathDraws.from_parameters(problem.unpadded(found), problem.description)
        readings = _posterior.sample_readings(draws, rows, seed)
        return readings[..., 0] if targets.is_flat else readings

    def _effort(self, problem: Problem) -> Effort:
        check_keys([self.inference], ["nuts", "laplace"], name="inference")
        check_keys([self.verbose], ["auto", False, True], name="verbose")
        if self.n_jobs is not None:
            check_count(self.n_jobs, name="n_jobs", low=-1024, high=1024)
        if self.n_jobs == 0:
            raise ValueError(
                "n_jobs must not be 0. Use 1 for one thread, or -1 for all."
            )
        effort = Effort(
            self.inference,
            check_count(self.n_chains, name="n_chains", low=1, high=MAX_CHAINS),
            check_count(self.n_warmup, name="n_warmup", low=0, high=MAX_DRAWS),
            check_count(self.n_draws, name="n_draws", low=MIN_DRAWS, high=MAX_DRAWS),
            thread_count(self.n_jobs),
        )
        size = _fitting.count_coordinates(problem.structure, problem.data)
        longest = max(effort.n_draws, effort.n_warmup)
        # Up to five rounds of positions, and their copy as they are joined.
        if (n_bytes := 10 * 8 * size * effort.n_chains * longest) > MAX_FIT_BYTES:
            raise ValueError(
                f"{effort.n_chains} chains of {longest:,} draws of {size:,} parameters "
                f"need {n_bytes / 1e9:.1f} GB; the limit is "
                f"{MAX_FIT_BYTES / 1e9:g} GB. Lower n_draws, n_warmup or n_chains."
            )
        return effort

    def _like_y(self, values: np.ndarray) -> np.ndarray:
        return values[:, 0] if self.structure_["flat_y"] else values

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags


def _seed(random_state: Seed) -> int:
    return int(as_generator(random_state).integers(2**31))
