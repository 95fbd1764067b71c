"""One model's draws as paths: what prediction and failure times work from."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skdegrade._draws.description import Description, Draws, level_flags, restore
from skdegrade._draws.doubt import DoubtfulCurve
from skdegrade._draws.logbook import Logbook
from skdegrade._model import (
    HAZARD,
    INITIAL,
    KINDS,
    OPTIONAL,
    Array,
    Curve,
    Exposure,
    Form,
    Hazard,
    Kind,
    Law,
    Level,
    Past,
    Rates,
    Reference,
    Scatters,
    Track,
)
from skdegrade.exposure import parse_features

AnyCurve = Curve | DoubtfulCurve
_ROWS_KEPT = 8


@dataclass(frozen=True)
class PathDraws:
    """A model, and draws of its parameters. ``draws["alpha"]`` gives those of one.

    Below, S counts draws, J characteristics, K the kinds of effect and F exposure
    columns. A fleet's effects fill gigabytes, so taking some draws copies none.
    """

    form: Form
    signs: tuple[float, ...]  # +1 for rising, -1 for falling
    law_columns: tuple[int, ...]
    laws: list[Law]
    keys: dict[str, dict[str, int]]  # by level: each fitted group's place
    source: Draws  # named as in ``posterior_``, with the chains joined
    derived: Draws
    kept: np.ndarray  # places in those two
    factors: dict[str, dict[str, Hashable]]
    reference: Reference | None  # of the hazard, if there is one
    level: str = ""  # of the units asked about; with none, they have the average level
    # Shared by all that are taken from these draws: the few rows last asked about.
    _rows: dict[tuple, Exposure] = field(default_factory=dict, repr=False)
    _taken: Draws = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def from_parameters(cls, draws: Draws, saved: Description) -> "PathDraws":
        """Gather draws named as in ``posterior_``, with the chains joined."""
        form, layout = restore(saved), parse_features(saved["exposure_names"])
        derived = {
            "start": form.responses.forward(draws["initial"]),
            "anchor": np.broadcast_to(saved["scales"]["anchor"], draws["alpha"].shape),
            "unit_factor": _factor(draws, form.units, draws.get("correlation")),
            "batch_factor": _factor(draws, form.batches, None),
        }
        laws = list(map(Law.of, (law[2] for law in layout.laws), saved["middles"]))
        _, law, tilt = Rates.of(draws, laws)
        if law:
            derived["cell_coef"], derived["law_weights"] = map(np.asarray, law)
        if tilt is not None:
            derived["tilt"] = np.asarray(tilt)
        keys = {
            level: {key: place for place, key in enumerate(own)}
            for level, own in [("unit", saved["units"]), ("batch", saved["batches"])]
        }
        signs, every = (*saved["signs"],), np.arange(len(draws["alpha"]))
        about = form, signs, layout.law_columns, laws, keys
        reference = Reference(**saved["reference"]) if "reference" in saved else None
        return cls(*about, draws, derived, every, saved["factors"], reference)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._taken:
            whole = self.derived[name] if name in self.derived else self.source[name]
            self._taken[name] = whole.take(self.kept, 0)
        return self._taken[name]

    @property
    def n_draws(self) -> int:
        return len(self.kept)

    @property
    def levels(self) -> tuple[Level, Level]:
        return self.form.units, self.form.batches

    @property
    def n_normals(self) -> int:
        """How many standard normals `effects` takes: the unit's, then the batch's."""
        return sum(len(level.effects) for level in self.levels)

    @cached_property
    def scatter(self) -> Scatters:
        whole = Scatters.of(self.form.scatter, self.source, np.array(self.signs))
        return replace(whole, values={name: self[name] for name in whole.values})

    @cached_property
    def rates(self) -> Rates:
        law = (self["cell_coef"], self["law_weights"]) if self.laws else None
        tilt = self["tilt"] if "tilt" in self.derived else None
        return Rates(self["coef"], law, tilt)

    @cached_property
    def hazard(self) -> Hazard:
        assert self.reference is not None
        return Hazard.of({name: self[name] for name in HAZARD}, self.reference)

    def take(self, draws: np.ndarray | slice) -> "PathDraws":
        """Keep the draws at these positions."""
        return replace(self, kept=self.kept[draws])

    def at(self, level: str) -> "PathDraws":
        """Answer for units that have these levels of the factors."""
        return self if level == self.level else replace(self, level=level)

    def straightened(self) -> "PathDraws":
        """Take any bends out of the laws."""
        if "law_bend" not in self.source:
            return self
        tilt = self.derived["tilt"].copy()
        tilt[..., : len(self.laws)] = 0
        return replace(self, derived=self.derived | {"tilt": tilt})

    def spread_to(self, count: int) -> "PathDraws":
        """Keep `count` evenly spaced draws, which repeat if there are fewer."""
        return self.take(np.arange(count) * self.n_draws // count)

    def thin(self, at_most: int) -> "PathDraws":
        return self.spread_to(min(at_most, self.n_draws))

    def rearranged(self, places: Sequence[int], n_columns: int) -> "PathDraws":
        """Expect the exposure columns at these places among `n_columns`."""
        coef = np.zeros((*self.source["coef"].shape[:2], n_columns))
        coef[..., places] = self.source["coef"]
        laws = tuple(places[column] for column in self.law_columns)
        return replace(self, law_columns=laws, source=self.source | {"coef": coef})

    def only_units(self, keys: Sequence[str]) -> "PathDraws":
        """Forget the effects of all other units."""
        known = self.keys["unit"]
        places = {key: known[key] for key in keys if key in known}
        source = self.source | {
            name: self.source[name][:, list(places.values())]
            for name in self.form.units.names
            if name in self.source
        }
        kept = {key: place for place, key in enumerate(places)}
        return replace(self, source=source, keys=self.keys | {"unit": kept})

    def with_room(self, groups: Mapping[str, Sequence[str]]) -> "PathDraws":
        """Copy the draws, with room for the effects of these keys, by level."""
        source, derived = (
            {name: values.take(self.kept, 0) for name, values in own.items()}
            for own in (self.source, self.derived)
        )
        keys = dict(self.keys)
        for level in self.levels:
            every = dict.fromkeys([*keys[level.name], *sorted(groups[level.name])])
            keys[level.name] = {key: place for place, key in enumerate(every)}
            for name in level.names:
                old = source.get(name, np.zeros((self.n_draws, 0, len(self.signs))))
                n_new = len(every) - old.shape[1]
                source[name] = np.pad(old, [(0, 0), (0, n_new), (0, 0)])
        kept = np.arange(self.n_draws)
        return replace(self, keys=keys, source=source, derived=derived, kept=kept)

    def store(self, level: Level, keys: Sequence[str], normals: np.ndarray) -> None:
        """Fill that room from standard normals, (normal, draw, group)."""
        places = [self.keys[level.name][key] for key in keys]
        for name, kind, j in level.effects:
            factor = self[f"{level.name}_factor"][:, :, KINDS.index(kind), j]
            effects = np.einsum("sn,nsg->sg", factor, normals)
            self.source[f"{name}_effect"][:, places, j] = effects

    def exposure_rows(
        self, columns: np.ndarray, level: np.ndarray | None = None
    ) -> Exposure:
        level = np.array([self.level]) if level is None else level
        flags = level_flags(self.factors, level)
        flags = np.broadcast_to(flags, (len(flags), len(columns)))
        lawful = columns.T[[*self.law_columns]]
        return Exposure.of(columns.T, lawful, self.laws, flags, "tilt" in self.derived)

    def level_starts(self, level: np.ndarray) -> np.ndarray | None:
        """Return how far these levels move the start, (S, J, n), if any do."""
        if "level_initial" not in self.source:
            return None
        return self["level_initial"] @ level_flags(self.factors, level)

    def exposure(self, columns: np.ndarray) -> np.ndarray:
        """Map exposure columns, (n, F), to the population's tau, (S, n, J).

        Columns that hold exposure per unit of time give the rate of tau.
        """
        if len(columns) > 1:
            return np.asarray(self.rates.tau(self.exposure_rows(columns))).mT
        # Laying out a row costs more than its tau, and every group of draws asks again.
        key = columns.tobytes(), columns.dtype, self.level, self.law_columns
        if (rows := self._rows.get(key)) is None:
            if len(self._rows) >= _ROWS_KEPT:
                self._rows.clear()
            rows = self._rows[key] = self.exposure_rows(columns.copy())
        return np.asarray(self.rates.tau(rows)).mT

    def fitted_effects(self, level: Level, keys: Sequence[str]) -> np.ndarray:
        """Return those of groups that the fit saw, (S, group, K, J)."""
        places = [self.keys[level.name][key] for key in keys]
        found = np.zeros((self.n_draws, len(places), len(KINDS), len(self.signs)))
        for name, kind, j in level.effects:
            column = self.source[f"{name}_effect"][..., j]
            found[:, :, KINDS.index(kind), j] = column[self.kept[:, None], places]
        return found

    def effects(
        self, normals: np.ndarray, unit: str | None = None, batch: str | None = None
    ) -> np.ndarray:
        """Map standard normals, (n, n_normals) or (S, n, n_normals), to (S, n, K, J).

        A `unit` or `batch` key that the fit saw brings its own draws in place of
        random ones.
        """
        total = np.zeros((self.n_draws, normals.shape[-2], len(KINDS), len(self.signs)))
        parts = np.split(normals, [len(self.form.units.effects)], axis=-1)
        for level, key, own in zip(self.levels, (unit, batch), parts, strict=True):
            if key is not None and key in self.keys[level.name]:
                total += self.fitted_effects(level, [key])
            elif level.effects:
                factor = self[f"{level.name}_factor"]
                flat = factor.reshape(*factor.shape[:2], -1)
                total += (own @ flat).reshape(total.shape)
        if (starts := self.level_starts(np.array([self.level]))) is not None:
            total[:, :, INITIAL] += starts.mT
        return total

    def curve(self, effects: np.ndarray) -> AnyCurve:
        """Return the curves, (S, J, n), of units with these effects, (S, n, K, J).

        Any further rows on the axis K say how the path departs past the data.
        """
        curve, more = self.plain_curve(effects), effects[:, :1, len(KINDS) :]
        return DoubtfulCurve(curve, *more.transpose(2, 0, 3, 1)) if more.size else curve

    def plain_curve(self, effects: np.ndarray) -> Curve:
        each = zip(KINDS, effects.transpose(2, 0, 3, 1), strict=False)
        return self.moved({k: own for k, own in each if own.any() or k == "amplitude"})

    def moved(self, effects: Mapping[Kind, np.ndarray]) -> Curve:
        """Likewise for effects by kind, each (S, J, n)."""
        names = {"alpha", "gamma", *OPTIONAL} & {*self.source}
        values = {"initial": self["start"]} | {name: self[name] for name in names}
        typical = Curve.of(
            self.form.paths, np.array(self.signs), self["anchor"], values
        )
        # A heavy-tailed prior on an SD gives a few draws that would overflow.
        return typical.moved(
            {k: x if k == "initial" else x.clip(-100, 100) for k, x in effects.items()}
        )

    def damage(self, curve: AnyCurve, exposure: np.ndarray) -> np.ndarray:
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
        readings: Logbook | None,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Return one unit's levels, (S, age, J), without noise. Ages stand alone."""
        curve = self.curve(effects)
        with np.errstate(over="ignore"):
            damage = curve.damage(tau.mT)
        (wander,) = self.scatter.each(
            lambda scatter, past, *own: scatter.outlook(past, age, *own)[:1],
            self.past(curve, readings),
            damage,
            rng.standard_normal((2, self.n_draws, len(self.signs), 1)),
        )
        return self.in_units(curve.level(damage) + wander).mT

    def in_units(self, levels: Array) -> np.ndarray:
        """Map (..., J, n) from the scale of the response to the units of y."""
        return self.form.responses.inverse(np.asarray(levels).mT).mT

    def track(self, readings: Logbook, n_columns: int = 1) -> Track:
        """Link the readings of one unit, or of several whose rows take turns."""
        unit = np.arange(len(readings.age)) % n_columns
        y = self.form.responses.forward(readings.y).T
        y = np.where(np.isfinite(y), y, np.nan)  # `Integral.misses` names the others
        return Track.of(unit, readings.age, y, readings.censored.T, n_columns)

    def past(self, curve: AnyCurve, readings: Logbook | None) -> Past:
        """Set one unit's readings beside its curve."""
        if readings is None or not self.form.remembers:
            none = np.zeros((self.n_draws, len(self.signs), 0))
            track = Track.of(none[0, 0], none[0, 0], none[0])
            return Past(track, none[0, 0], none, none)
        track, damage = self.track(readings), self.damage(curve, readings.exposure)
        return Past(track, readings.age, track.y - curve.level(damage), damage)

    def critical_exposure(
        self,
        thresholds: np.ndarray,
        effects: np.ndarray,
        deviates: np.ndarray | None = None,
        readings: Logbook | None = None,
        seed: int = 0,
    ) -> np.ndarray:
        """Return the population tau at which each unit first reaches its threshold.

        `thresholds` broadcast to (S, n, J), with NaN for none. The result is 0 for a
        path that starts past its threshold and inf for one that never gets there.
        Without `deviates`, standard normals that broadcast alike, it is of the mean
        path. With one unit's `readings`, n is 1.
        """
        curve = self.curve(effects)
        levels = self.form.responses.forward(np.atleast_2d(thresholds))
        damage = self.plain_curve(effects).damage_at(levels.mT)
        if deviates is not None and self.form.spreads_lives:
            rng = np.random.default_rng(seed)
            (damage,) = self.scatter.each(
                lambda scatter, *own: (scatter.passage(*own, rng=rng),),
                self.past(curve, readings),
                np.broadcast_arrays(damage, deviates.mT)[0],
                deviates.mT,
            )
        return curve.exposure_at(damage).mT


def _factor(draws: Draws, level: Level, correlation: np.ndarray | None) -> np.ndarray:
    """Return what turns standard normals into a new group's effects, (S, n, K, J)."""
    n_draws, n_characteristics = draws["alpha"].shape
    factor = np.zeros((n_draws, len(level.effects), len(KINDS), n_characteristics))
    for place, (name, kind, j) in enumerate(level.reported):
        factor[:, place, KINDS.index(kind), j] = draws[f"{name}_sd"][:, j]
    if correlation is None:
        return factor
    root = np.linalg.cholesky(correlation + 1e-12 * np.eye(len(level.effects)))
    return (root.mT @ factor.reshape(*root.shape[:2], -1)).reshape(factor.shape)
