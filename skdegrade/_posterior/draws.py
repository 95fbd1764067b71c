"""A fitted regressor's draws as paths: what prediction and failure times work from."""

from dataclasses import dataclass, field, fields, replace

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skdegrade._fitting import Draws
from skdegrade._model import (
    INITIAL,
    KINDS,
    Array,
    Choice,
    Curve,
    Exposure,
    Law,
    Past,
    Rates,
    Responses,
    Scatters,
    Track,
)
from skdegrade._posterior.description import Description, Fitted
from skdegrade._posterior.groups import FittedEffects, factor_of
from skdegrade._posterior.logbook import Logbook
from skdegrade.exposure import parse_features
from skdegrade.paths import Path, as_path


@dataclass(frozen=True)
class PathDraws:
    """Draws of everything that shapes a path. Every array starts with the draw.

    Below, S counts draws, J characteristics, K the kinds of effect and F exposure
    columns, in the order of the regressor's ``exposure_names_``.
    """

    paths: tuple[Path, ...]
    signs: tuple[float, ...]  # +1 for rising, -1 for falling
    units: dict[str, int]  # key -> place in unit_effect
    batches: dict[str, int]
    law_columns: tuple[int, ...]
    scatter: Scatters
    initial: np.ndarray  # (S, J), as are the next two; on the scale of the response
    alpha: np.ndarray
    gamma: np.ndarray
    coef: np.ndarray  # (S, J, F), 0 on the laws' columns
    law_coef: np.ndarray | None  # (S, J, cell); see `Exposure`
    law_weights: np.ndarray | None  # (S, J, node)
    unit_effect: FittedEffects
    batch_effect: FittedEffects
    unit_factor: np.ndarray  # (S, normal, K, J): standard normals -> effects
    batch_factor: np.ndarray
    bend: np.ndarray | None = None
    anchor: np.ndarray | None = None
    responses: Responses = field(default_factory=Responses)
    logbook: Logbook | None = None

    @classmethod
    def of(cls, regressor: Fitted) -> "PathDraws":
        """Gather the posterior of a fitted BayesianGeneralPathRegressor."""
        check_is_fitted(regressor)
        flat = {
            name: values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
            for name, values in regressor.posterior_.items()
        }
        return cls.from_parameters(flat, regressor.structure_)

    @classmethod
    def from_parameters(cls, draws: Draws, structure: Description) -> "PathDraws":
        """Gather draws named as in ``posterior_``, with the chains joined."""
        layout = parse_features(structure["exposure_names"])
        law = Rates.of(draws, [Law.of(nodes) for *_, nodes in layout.laws]).law
        units, batches = structure["units"], structure["batches"]
        own, shared = structure["unit_effects"], structure["batch_effects"]
        unit_factor = factor_of(draws, own)
        if (correlation := draws.get("correlation")) is not None:
            root = np.linalg.cholesky(correlation + 1e-12 * np.eye(len(correlation.T)))
            flat = unit_factor.reshape(*root.shape[:2], -1)
            unit_factor = (root.mT @ flat).reshape(unit_factor.shape)
        choices = [Choice(*own) for own in structure["scatter"]]
        responses, book = (
            Responses(tuple(structure["responses"])),
            structure.get("logbook"),
        )
        return cls(
            paths=tuple(map(as_path, structure["paths"])),
            signs=tuple(structure["signs"]),
            units={key: i for i, key in enumerate(units)},
            batches={key: i for i, key in enumerate(batches)},
            law_columns=layout.law_columns,
            scatter=Scatters.of(choices, draws, np.array(structure["signs"])),
            initial=responses.forward(draws["initial"]),
            alpha=draws["alpha"],
            gamma=draws["gamma"],
            coef=draws["coef"],
            law_coef=None if law is None else np.asarray(law[0]),
            law_weights=None if law is None else np.asarray(law[1]),
            unit_effect=FittedEffects.of(draws, own),
            batch_effect=FittedEffects.of(draws, shared),
            unit_factor=unit_factor,
            batch_factor=factor_of(draws, shared),
            bend=draws.get("bend"),
            anchor=np.broadcast_to(structure["scales"]["anchor"], draws["alpha"].shape),
            responses=responses,
            logbook=None if book is None else Logbook(**book),
        )

    @property
    def n_draws(self) -> int:
        return len(self.alpha)

    @property
    def n_normals(self) -> int:
        """How many standard normals `effects` takes: the unit's, then the batch's."""
        return self.unit_factor.shape[1] + self.batch_factor.shape[1]

    def take(self, draws: np.ndarray | slice) -> "PathDraws":
        """Keep the draws at these positions."""
        arrays: dict = {
            own.name: value[draws]
            for own in fields(self)
            if isinstance(value := getattr(self, own.name), np.ndarray)
        }
        for name in ("scatter", "unit_effect", "batch_effect"):
            arrays[name] = getattr(self, name).take(draws)
        return replace(self, **arrays)

    def thin(self, at_most: int) -> "PathDraws":
        """Keep evenly spaced draws."""
        count = min(at_most, self.n_draws)
        return self.take(np.arange(count) * self.n_draws // count)

    def exposure(self, columns: np.ndarray) -> np.ndarray:
        """Map exposure columns, (n, F), to the population's tau, (S, n, J).

        Columns that hold exposure per unit of time give the rate of tau.
        """
        rates, n_cells = Rates(self.coef), 1
        if self.law_coef is not None and self.law_weights is not None:
            rates = Rates(self.coef, (self.law_coef, self.law_weights))
            n_cells = self.law_coef.shape[-1]
        rows = Exposure.of(columns.T, columns.T[list(self.law_columns)], n_cells)
        return np.asarray(rates.tau(rows)).mT

    def effects(
        self, normals: np.ndarray, unit: str | None = None, batch: str | None = None
    ) -> np.ndarray:
        """Map standard normals, (n, n_normals) or (S, n, n_normals), to (S, n, K, J).

        A `unit` or `batch` key that the fit saw brings its own draws in place of
        random ones.
        """
        split = self.unit_factor.shape[1]
        total = np.zeros((self.n_draws, normals.shape[-2], len(KINDS), len(self.paths)))
        for key, known, own, factor, part in [
            (unit, self.units, self.unit_effect, self.unit_factor, np.s_[:split]),
            (batch, self.batches, self.batch_effect, self.batch_factor, np.s_[split:]),
        ]:
            if key is None or key not in known:
                flat = factor.reshape(*factor.shape[:2], len(KINDS) * len(self.paths))
                total += (normals[..., part] @ flat).reshape(total.shape)
            else:
                own.add_to(total, known[key])
        return total

    def curve(
        self, effects: np.ndarray, draws: np.ndarray | slice = slice(None)
    ) -> Curve:
        """Return the curves, (S, J, n), of units with these effects."""
        values = {"initial": self.initial, "alpha": self.alpha, "gamma": self.gamma}
        values |= {} if self.bend is None else {"bend": self.bend}
        values = {name: value[draws] for name, value in values.items()}
        # A heavy-tailed prior on an SD gives a few draws that would overflow.
        moves = {
            kind: own if k == INITIAL else np.clip(own, -100, 100)
            for k, kind in enumerate(KINDS)
            if (own := effects[:, :, k].mT).any() or kind == "amplitude"
        }
        anchor = np.full(1, np.inf) if self.anchor is None else self.anchor[draws]
        return Curve.of(self.paths, np.array(self.signs), anchor, values).moved(moves)

    def damage(self, curve: Curve, exposure: np.ndarray) -> np.ndarray:
        """Return the mean damage, (S, J, n), of one unit at these exposure columns."""
        with np.errstate(over="ignore"):
            return np.asarray(curve.damage(self.exposure(exposure).mT))

    def value(self, tau: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Return mean paths, (S, n, J). The n of `tau` and of `effects` broadcast."""
        curve = self.curve(effects)
        with np.errstate(over="ignore"):
            return self.in_units(curve.level(curve.damage(tau.mT))).mT

    def wandering_value(
        self,
        tau: np.ndarray,
        effects: np.ndarray,
        age: np.ndarray,
        book: Logbook | None,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Return one unit's levels, (S, age, J), without noise. Ages stand alone."""
        curve, luck = (
            self.curve(effects),
            rng.standard_normal((2, *self.alpha.shape, 1)),
        )
        with np.errstate(over="ignore"):
            damage = curve.damage(tau.mT)
        (wander,) = self.scatter.each(
            lambda scatter, past, *own: scatter.outlook(past, age, *own)[:1],
            self.past(curve, book),
            damage,
            luck,
        )
        return self.in_units(curve.level(damage) + wander).mT

    def in_units(self, levels: Array) -> np.ndarray:
        """Map (..., J, n) from the scale of the response to the units of y."""
        return self.responses.inverse(np.asarray(levels).mT).mT

    def track(self, book: Logbook) -> Track:
        """Link the readings of one unit."""
        y = self.responses.forward(book.y).T
        return Track.of(np.zeros(len(book.age)), book.age, y, book.censored.T)

    def readings_of(self, unit: str | None) -> Logbook | None:
        """Return a unit's readings, if it has any and its scatter remembers them."""
        if self.logbook is None or not self.scatter.remembers:
            return None
        book = self.logbook.own(unit).measured()
        return book if len(book.age) else None

    def past(self, curve: Curve, book: Logbook | None) -> Past:
        """Set one unit's readings beside its curve."""
        if book is None or not self.scatter.remembers:
            none = np.zeros((self.n_draws, len(self.paths), 0))
            return Past(
                Track.of(none[0, 0], none[0, 0], none[0]), none[0, 0], none, none
            )
        track, damage = self.track(book), self.damage(curve, book.exposure)
        return Past(track, book.age, track.y - curve.level(damage), damage)

    def critical_exposure(
        self,
        thresholds: np.ndarray,
        effects: np.ndarray,
        luck: np.ndarray | None = None,
        book: Logbook | None = None,
        seed: int = 0,
    ) -> np.ndarray:
        """Return the population tau at which each unit first reaches its threshold.

        `thresholds` broadcast to (S, n, J), with NaN for none. The result is 0 for a
        path that starts past its threshold and inf for one that never gets there.
        Without `luck`, standard normals that broadcast alike, it is of the mean path.
        With one unit's readings in `book`, n is 1.
        """
        curve = self.curve(effects)
        levels = self.responses.forward(np.atleast_2d(thresholds))
        damage = curve.sign * (levels.mT - curve.start)
        if luck is not None and self.scatter.spreads_lives:
            rng = np.random.default_rng(seed)
            damage = np.broadcast_arrays(damage, luck.mT)[0]
            (damage,) = self.scatter.each(
                lambda scatter, *own: (scatter.passage(*own, rng=rng),),
                self.past(curve, book),
                damage,
                luck.mT,
            )
        return curve.exposure_at(damage).mT
