"""The estimator: it validates, calls the model, and stores plain arrays."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from math import prod
from typing import Self, cast

import numpy as np
import pandas as pd

from skdegrade import _fitting, _posterior
from skdegrade._draws import Draws, Logbook, PathDraws, Rows
from skdegrade._fitting import Estimate, Run
from skdegrade._laplace import fit_quickly
from skdegrade._model import Scales, aligned
from skdegrade._posterior import Diagnostics, Member, Mixture, Posterior
from skdegrade._sampling import Effort, array_work, numerics, progress_bar
from skdegrade._tables import Readings, Seed, Table, check_count, public, refuse_targets
from skdegrade.exceptions import listening, note_idle, relay
from skdegrade.exposure import BASIS_TAG
from skdegrade.regression import _inputs
from skdegrade.regression._base import PathRegressor, seed_of
from skdegrade.regression._effort import MAX_DRAWS, read_effort
from skdegrade.regression._events import read_event_ages, read_starts
from skdegrade.regression._inputs import Targets
from skdegrade.regression._options import Options, idle_options
from skdegrade.regression._problem import Problem, check_design, make_problem
from skdegrade.regression._readings import read_censored
from skdegrade.regression._slips import find_slips

N_CHECKED = 64  # draws, among which the residuals are taken at a central one


@public
class BayesianGeneralPathRegressor(Options, PathRegressor):
    """Degradation paths driven by cumulative exposure, with their uncertainty.

    For each characteristic of each unit::

        y = initial ± Z(alpha * exp(w) * h(exposure @ coef; gamma)) + noise

    where ``w`` is the unit's random effect, correlated between characteristics, and
    Z(m) is m unless there is a `process`. X is the output of
    `CumulativeBSplineExposure`, or any table of ids and exposures. Where an option may
    be a dict, that is by characteristic.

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
        "weibull", "paris", "flexible", or a `skdegrade.paths.Path`. A "spline" is
        monotone and learned from the units; fit it with ``inference="laplace"``.
    break_in : bool or dict, default=False
        Whether readings first move the other way, by a fitted amount that levels off.
    bent_laws : bool, default=False
        Whether a stress law's slope may change with the stress, which widens lives
        away from the tested levels. It is approximate under a changing stress.
    direction : {"auto", "increasing", "decreasing"} or dict, default="auto"
        Which way the readings move as damage grows.
    initial : float, "fit", "per_unit", "per_unit_scaled" or dict, default=0.0
        The value at no exposure: known, fitted, or fitted and random by unit. With the
        last, a unit's change is also in proportion to its start.
    final : float or dict, optional
        The known level at which a saturating path ends.
    response : {None, "log", "sqrt"} or dict, default=None
        The scale on which y follows the model. All that you give and get stays in the
        units of y, except the parameters of the change and of the scatter.
    random_effects : "amplitude", "rate", "shape", several in a tuple, or None
        What differs between units, and between batches.
    correlation : {"full", "exchangeable", "factor", "independent"}, default="full"
        How a unit's effects are correlated: each pair in its own way, all pairs alike,
        through common factors, or not at all. The middle two suit many
        characteristics on few units.
    n_factors : int, default=1
        For "factor". ``posterior_["loadings"]`` has the factors by falling variance,
        each with its largest loading positive.
    process : str, tuple or dict, optional
        How a unit wanders about its mean path: "wiener", "drift" (its slope wanders),
        both in a tuple, or never turning back, "gamma" or "inverse_gaussian".
    noise : {"normal", "student", "proportional", None} or dict, default="normal"
        Student's t gives outliers little weight. Proportional noise grows with damage.
        None means exact readings, and needs a process.
    autocorrelation : {None, "ar1"} or dict, default=None
        "ar1": the noise's correlation decays with the time between a unit's readings.
    shared_noise : bool, default=False
        Whether readings of one batch at one time share an error. Without batches,
        those with the same time and exposure do.
    destructive : bool, default=False
        Each row is its own specimen, whose scatter spreads the lives. Unit ids are not
        used, and what would differ by unit differs by batch.
    common_sigma : bool, default=False
        One noise level for all characteristics.
    priors : "default", "published" or Priors, default="default"
        The published priors are improper and depend on the unit of time.
    unit, time, batch : str
        The names of X's id columns. The batch column is used where present. After
        `CumulativeBSplineExposure`, which renames them, leave these as they are.
    inference : {"nuts", "laplace"}, default="nuts"
        "laplace" integrates the random effects out, and corrects a Gaussian fit of the
        rest by importance sampling. It is quick, and warns where that fails.
    n_chains : int, default=4
    n_warmup, n_draws : int, default=300 and 1000
        For each chain. Chains that mix slowly go on for up to five times `n_draws`,
        and are thinned back to it.
    n_jobs : int, default=-1
        Threads for the chains. It never changes the result.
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
        ``converged``; ``r_hat``, ``ess``, ``divergences`` and more from NUTS, or
        ``pareto_k`` from "laplace"; the residuals' ``autocorrelation``; and what the
        checks found, as ``findings`` and as ``warnings``.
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

    _share = 1.0  # of its draws that a mixture will use; see `fit_quickly`

    def fit(
        self,
        X: Table,
        y: Readings,
        censored: Readings | None = None,
        events: Table | None = None,
    ) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : table
            A row per reading: ids and exposure columns.
        y : Series, DataFrame or array
            A column per characteristic. NaN means not measured.
        censored : like y, optional
            1 or True where the value is at least y, -1 where it is at most y, and 0 or
            False where it is exact.
        events : table, optional
            A row per unit: "unit", "time", and "failed", which is 1 if it failed then
            and 0 if it still worked. An optional "last_working" puts a failure between
            then and "time". Times are as the exposure transformer takes them. Units
            that X lacks are ignored, and one with no row works at its last reading.
            ``posterior_["association"]`` is the log hazard ratio for one unit of g(y).
        """
        with listening() as heard:
            self._fit(X, y, censored, events)
        self._keep(heard)
        return self

    def _problem(
        self,
        X: Table,
        y: Readings,
        censored: Readings | None,
        events: Table | None = None,
    ) -> tuple[Problem, pd.DataFrame, Targets]:
        frame = _inputs.as_table(self._ids, X)
        rows = _inputs.read_new_rows(self._ids, frame)
        targets = _inputs.read_new_targets(y, X, len(frame), rows.label)
        refuse_targets(frame, set(rows.names) & set(targets.names), targets.values)
        sides = read_censored(censored, X, targets.values, targets.names)
        ages = read_event_ages(events, X, self._ids)
        problem = make_problem(self, rows, targets, censored=sides, events=ages)
        if problem.structure.has_hazard:
            problem.description["starts"] = read_starts(X)
        return problem, frame, targets

    def _fit(
        self, X: Table, y: Readings, censored: Readings | None, events: Table | None
    ) -> None:
        problem, frame, targets = self._problem(X, y, censored, events)
        effort = read_effort(self, problem)
        _inputs.warn_of_absent_ids(self._ids, frame)
        check_design(problem, targets.names)
        for option, reason in idle_options(self, problem.structure, targets.names):
            note_idle(option, getattr(self, option), reason)
        logbook = Logbook(**problem.description["logbook"])
        spelt = dict(zip(np.unique(logbook.unit), problem.labels["unit"], strict=False))
        relay(slips := find_slips(logbook, targets.names, spelt))
        seed = seed_of(self.random_state)
        names, structure = targets.names, problem.description.copy()
        structure["columns"], structure["seed"] = list(frame.columns), seed
        structure["basis"] = frame.attrs.get(BASIS_TAG)
        rng = np.random.default_rng(seed)
        with numerics():
            draws, statistics, diagnostics = (
                _run_chains(problem, names, effort, rng, self.verbose)
                if self.inference == "nuts"
                else _run_quickly(problem, effort, rng, self._share, self.verbose)
            )
        # One draw may misfit by chance.
        some = problem.packed({name: x[0, :N_CHECKED] for name, x in draws.items()})
        estimate = Estimate.among(problem.structure, problem.data, some, n_tried=8)
        labels = problem.labels["unit"]
        units = [labels[i] for i in np.argsort(problem.places["unit"]) if labels]
        diagnostics["autocorrelation"] = _posterior.check_residuals(
            estimate, names, units, [slip.subject for slip in slips]
        )

        # Nothing is stored before this line, so a failed fit leaves the last one whole.
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(column, str) for column in frame.columns):
            self.feature_names_in_ = np.array(frame.columns, dtype=object)
        self.n_features_in_ = frame.shape[1]
        self.posterior_, self.sample_stats_ = _reported(draws), statistics
        self.structure_, self.diagnostics_ = structure, diagnostics
        self.characteristics_, self.exposure_names_ = names, structure["exposure_names"]
        self.units_ = problem.labels["unit"] if structure["units"] else []
        self.batches_ = problem.labels["batch"] if structure["batches"] else []

    def _posterior(self) -> Posterior:
        member = Member.of(self.posterior_, self.structure_)
        saved: list = [self.structure_.get(n) for n in ("logbook", "strays", "events")]
        logbook, strays, events = (own and Logbook(**own) for own in saved)
        record = member.draws.n_draws, logbook, strays
        settled = self.structure_.get("settled", {})
        return Posterior((member,), (1.0,), *record, events=events, settled=settled)

    def _holding(self, posterior: Posterior, rows: Rows) -> Self:
        (member,), shape = posterior.members, self.posterior_["alpha"].shape[:2]
        assert posterior.logbook is not None and posterior.strays is not None
        units, batches = (list(keys) for keys in member.draws.keys.values())
        saved = {
            "units": units,
            "batches": batches,
            "logbook": posterior.logbook._asdict(),
            "strays": posterior.strays._asdict(),
            "origin": member.origin.source,
            "log_weight": member.log_weight,
            "recent_log_weight": member.recent,
            "settled": dict(posterior.settled),
        }
        if posterior.events is not None:
            saved["events"] = posterior.events._asdict()
        checked = self.diagnostics_ | {"effective_draws": member.effective_draws}
        return self._twin(
            posterior_=_as_chains(member.draws, shape),
            structure_=self.structure_ | saved,
            diagnostics_=checked,
            sample_stats_={},  # the draws are no longer chains
            units_=_extended(self.units_, units, rows.unit, rows.label),
            batches_=_extended(self.batches_, batches, rows.batch, rows.batch_label),
        )

    @listening()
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
        rows = _inputs.read_new_rows(self._ids, _inputs.as_table(self._ids, X))
        n_rows, fitted = len(rows.exposure), getattr(self, "structure_", None)
        if y is not None:
            targets = _inputs.read_new_targets(y, X, n_rows, rows.label)
            problem = make_problem(self, rows, targets)
        else:
            options = self.path, self.direction, self.initial, self.process, self.noise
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
        _posterior.check_sample_size(count, *targets.values.shape)
        seed = seed_of(self.random_state if random_state is None else random_state)
        with numerics():
            rng = np.random.default_rng(seed)
            found = _fitting.sample_prior(problem.structure, problem.data, count, rng)
        values, about = _reported(problem.unpacked(found)), problem.description
        draws = PathDraws.from_parameters(values, about)
        mixture = Mixture.of([draws], [1], Logbook(**about["logbook"]), count)
        readings = _posterior.sample_readings(mixture, rows, seed)
        return readings[..., 0] if targets.is_flat else readings


def _run_chains(
    problem: Problem,
    names: list[Hashable],
    effort: Effort,
    rng: np.random.Generator,
    verbose: bool | str,
) -> tuple[Draws, Draws, Diagnostics]:
    def judged(run: Run) -> tuple[pd.DataFrame, Draws]:
        draws = _reported(problem.unpacked(run.draws))
        quantities = _posterior.identified_quantities(draws, problem.description, names)
        return _posterior.summarise(quantities, 0.95, mixed=True), run.statistics

    def wants_more(run: Run) -> bool:
        return _posterior.wants_more(*judged(run))

    n_steps = effort.n_chains * (effort.n_warmup + effort.n_draws)
    with progress_bar(verbose, n_steps) as bar:
        run = _fitting.sample_posterior(
            problem.structure, problem.data, effort, rng, wants_more, bar.update
        )
    diagnostics = _posterior.check_convergence(*judged(run))
    return problem.unpacked(run.draws), run.statistics, diagnostics


def _run_quickly(
    problem: Problem,
    effort: Effort,
    rng: np.random.Generator,
    share: float,
    verbose: bool | str,
) -> tuple[Draws, Draws, Diagnostics]:
    shape = effort.n_chains, effort.n_draws
    with array_work(), progress_bar(verbose, 0) as bar:
        population = problem.population()
        draws, found = fit_quickly(population, prod(shape), rng, share, bar.update)
    return _as_chains(draws, shape), {}, cast(Diagnostics, found._asdict())


def _as_chains(draws: PathDraws, shape: tuple[int, ...]) -> Draws:
    each = draws.source
    if len(each["alpha"]) < draws.n_draws:  # some repeat
        each = {name: draws[name] for name in each}
    return {name: x.reshape(*shape, *x.shape[1:]) for name, x in each.items()}


def _reported(draws: Draws) -> Draws:
    """Leave out the shared errors, and give loadings their sign and order."""
    kept = {name: values for name, values in draws.items() if name != "shared_effect"}
    turned = {"loadings": aligned(kept["loadings"])} if "loadings" in kept else {}
    return kept | turned


def _extended(
    labels: list[Hashable],
    keys: list[str],
    by_row: np.ndarray | None,
    spellings: np.ndarray | None,
) -> list[Hashable]:
    """Add the labels of the last `keys`, as the rows spell them."""
    if by_row is None or spellings is None:
        return labels
    spelt = dict(zip(by_row, spellings.tolist(), strict=True))
    return labels + [spelt[key] for key in keys[len(labels) :]]
