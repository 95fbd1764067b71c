"""The one object behind every answer, and the one way to tell it of more readings."""

from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from skdegrade._draws import Integral, Logbook, PathDraws, refuse_later_readings
from skdegrade._posterior.conditioning import MAX_WORK, Known, Member, refuse_readings
from skdegrade._posterior.mixture import Mixture, allot
from skdegrade._posterior.off_path import Misfit, find_misfits
from skdegrade._posterior.recent import carried_on, continued_logs, ending
from skdegrade._posterior.record import Reconciled, reconcile, reconcile_events
from skdegrade._tables import listing
from skdegrade.exceptions import Finding, listening, relay

LEAST_POWER = 0.5  # of the weights, below which an update asks for a refit
LEAST_DRAWS = 1024  # of a member, which is thinned for answers alone
N_SCORED, LEAST_SAMPLES = 1000, 4000  # draws behind a log density, and their repeats


class Conditioned(NamedTuple):
    posterior: "Posterior"
    misfits: dict[str, Misfit]  # among the units that were given
    read: set[str]  # the units that had new readings or events
    findings: list[Finding]  # other than the misfits


@dataclass(frozen=True)
class Posterior:
    """Models with their weights, and the readings on record. A plain fit has one."""

    members: tuple[Member, ...]
    weights: tuple[float, ...]
    n_draws: int
    logbook: Logbook | None  # sorted; a model saved in format 1 has none
    strays: Logbook | None = None  # not counted, unless later readings bear them out
    doubt: float = 0.0  # of the paths past the data; see `Edge`
    events: Logbook | None = None  # if the members have a hazard
    # By unit: the age past which its readings are only in the `Member.recent` weights.
    settled: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def draws(self) -> Mixture:
        members = [own.draws for own in self.members]
        return Mixture.of(members, self.weights, self.logbook, self.n_draws, self.doubt)

    def mapped(self, change: Callable[[PathDraws], PathDraws]) -> "Posterior":
        members = (
            own._replace(draws=change(own.draws), origin=change(own.origin))
            for own in self.members
        )
        return replace(self, members=tuple(members))

    def condition(
        self,
        readings: Logbook,
        labels: Mapping[str, Hashable],
        rng: np.random.Generator,
        n_draws: int | None = None,
        events: Logbook | None = None,
    ) -> Conditioned:
        """Take in readings and events that are not on record, of old units or new.

        A stray reading is set aside. A unit that is off path gets its own effects, but
        tells nothing of the others. The members' weights stay as they are. With
        `n_draws`, the result has that many, and cannot be conditioned again.
        """
        none = readings.take(np.s_[:0])
        record = self.logbook or none
        has_ids = self.logbook is None or bool(record.unit[0])
        changes = reconcile(record, readings)
        added, strays = _with_strays(changes.added.measured(), self.strays or none)
        added = added._replace(unit=_with_ids(added.unit))
        events, ended = reconcile_events(self.events, events)
        if events is not None:
            refuse_later_readings(changes.kept.joined(added), events, labels)
        is_plain = has_ids and events is None and not (n_draws or changes.revised)
        if is_plain and (soon := replace(self, strays=strays)._carried_on(added, rng)):
            return soon
        old = changes.kept.of_units(readings.unit) if has_ids else none
        misfits = self._misfits(old.joined(added).measured(), record)
        read, (added, latest) = set(added.unit.tolist()), _set_aside(added, misfits)
        if self.logbook is None:  # what the fit's own units have told is unknown
            added = added.take(~np.isin(added.unit, list(self.draws.units)))

        revised = np.array([unit for unit, _ in changes.revised], str)
        both = record.of_units(revised).joined(added.of_units(revised)).measured()
        findings = _name_changes(changes, misfits, self._misfits(both, record), labels)
        found = replace(self, strays=strays.joined(latest))
        if not len(units := np.union1d(added.unit, ended)):
            return Conditioned(found, misfits, read, findings)

        unsettled = np.array([*self.settled], str)
        if n_draws:
            unsettled = np.intersect1d(unsettled, readings.unit)
        units = np.union1d(units, unsettled)
        off = [unit for unit, own in misfits.items() if not own.stray]
        after = Known(changes.kept.joined(added), events).of_units(units)
        telling = after.of_units(on_path := np.setdiff1d(units, off))
        before = Known(self._settled_part(record), self.events).of_units(on_path)
        if not has_ids:
            added = added.without_ids()
            after, telling = (Known(x[0].without_ids(), None) for x in (after, telling))
        if n_draws:  # units are asked about because they work, which would flatter all
            before, telling = (Known(x.readings, None) for x in (before, telling))
        with listening(quiet=True) as heard:
            members = self._updated_members(before, telling, after, n_draws, rng)
        # The effects of a unit that is off path are rough, and it is named anyway.
        findings += [own for own in heard if not (off and own.code == "rough_effects")]
        found = replace(found, members=members, logbook=changes.kept.joined(added))
        found = replace(found, n_draws=n_draws or self.n_draws, events=events)
        read |= {*ended.tolist()}
        return Conditioned(replace(found, settled={}), misfits, read, findings)

    def _carried_on(
        self, added: Logbook, rng: np.random.Generator
    ) -> Conditioned | None:
        """Take in readings that go on from long logs, if they hold no surprise."""
        if self.logbook is None or not (logs := continued_logs(self.logbook, added)):
            return None
        ends = reduce(Logbook.joined, (ending(*own) for own in logs))
        if self._misfits(ends, added.take(np.s_[:0])):
            return None
        members = []
        for own in self.members:
            if (member := carried_on(own, logs, rng)) is None:
                return None
            members.append(member)
        settled = {str(log.unit[0]): float(log.age[-1]) for log, _ in logs}
        found = replace(self, members=(*members,), logbook=self.logbook.joined(added))
        found = replace(found, settled={**settled, **self.settled})
        return Conditioned(found, {}, {*settled}, self._check_power(members))

    def _settled_part(self, record: Logbook) -> Logbook:
        if not self.settled:
            return record
        last = pd.Series(self.settled).reindex(record.unit, fill_value=np.inf)
        return record.take(record.age <= last.to_numpy())

    def _updated_members(
        self,
        before: Known,
        telling: Known,
        after: Known,
        n_draws: int | None,
        rng: np.random.Generator,
    ) -> tuple[Member, ...]:
        """Weigh by `telling` over `before`, and draw the effects of `after`'s units."""
        members, counts = [], allot(self.weights, n_draws or 1).tolist()
        affordable = MAX_WORK // max(after.readings.y.size, 1) // len(counts)
        for own, count in zip(self.members, counts, strict=True):
            if n_draws:
                own = own.thin(max(min(affordable, 2 * count), LEAST_DRAWS))
            own = own.reweighted(before, telling)
            members.append(own.resampled(after, count if n_draws else None, rng))
        relay(self._check_power(members))
        return tuple(members)

    def _check_power(self, members: Sequence[Member]) -> list[Finding]:
        power = np.average([own.power for own in members], weights=self.weights)
        if power >= LEAST_POWER:
            return []
        message = (
            "The readings added since the fit say more of the population than its "
            f"draws can follow, so it has taken in {power:.0%} of that. Each "
            "unit's own forecast uses all of its readings. Refit to use them in full."
        )
        return [Finding("refit_needed", None, message, "ConvergenceWarning")]

    def log_evidence(
        self, readings: Logbook, rng: np.random.Generator
    ) -> dict[str, float]:
        """Return each unit's log predictive density, in y's units, without the others'.

        A unit that the fit saw keeps its effects.
        """
        unit = _with_ids(readings.unit)
        is_known = np.isin(readings.batch, list(self.draws.batches))
        own_batch = np.where(is_known, readings.batch, np.char.add("\n", unit))
        readings = readings._replace(unit=unit, batch=own_batch).sorted().measured()
        if not len(readings.age):
            return {}
        before = readings.take(np.s_[:0])
        if self.logbook is not None and self.draws.remembers:
            earlier = self.logbook.of_units(unit).measured()
            before = reconcile(readings, earlier).added.measured()
            batches = dict(zip(readings.unit, readings.batch, strict=True))
            of_rows = np.array([batches[unit] for unit in before.unit], str)
            before = before._replace(batch=of_rows)
        draws, parts = self.draws.thin(N_SCORED), []
        for at, member in draws.parts:
            some = member.spread_to(len(at) * -(-LEAST_SAMPLES // draws.n_draws))
            whole, old = (
                Integral(some, x).by_unit(some, rng)
                for x in (before.joined(readings), before)
            )
            slopes = member.form.responses.log_slope(readings.y)
            is_exact = ~np.isnan(readings.y) & (readings.censored == 0)
            slopes = np.where(is_exact, slopes, 0)
            keys, index = np.unique(readings.unit, return_inverse=True)
            with np.errstate(invalid="ignore"):
                logs = np.array([whole[key] - old.get(key, 0) for key in keys]).T
            logs = np.where(np.isfinite(logs), logs, -np.inf)
            parts.append(logs + np.bincount(index, slopes.sum(axis=1)))
        totals = logsumexp(np.vstack(parts), axis=0) - np.log(sum(map(len, parts)))
        if not np.isfinite(totals).all():
            refuse_readings(readings)
        return dict(zip(keys.tolist(), totals.tolist(), strict=True))

    def _misfits(self, readings: Logbook, record: Logbook) -> dict[str, Misfit]:
        members = [own.draws for own in self.members]
        return find_misfits(members, self.weights, readings, record, self.draws.units)


def _with_strays(added: Logbook, strays: Logbook) -> tuple[Logbook, Logbook]:
    """Add the strays of these units, to be judged again. Return the others too."""
    kept, new, *_ = reconcile(strays, added)
    is_back = np.isin(kept.unit, added.unit)
    return new.joined(kept.take(is_back)).measured(), kept.take(~is_back).measured()


def _set_aside(
    added: Logbook, misfits: Mapping[str, Misfit]
) -> tuple[Logbook, Logbook]:
    """Take out the strays. Return too those that no later reading has overruled."""
    counted, latest = added.y.copy(), np.full(added.y.shape, np.nan)
    for unit, (stray, *_) in misfits.items():
        if stray:
            is_it = (added.unit == unit) & (added.age == stray.age)
            cells = is_it & (added.y[:, stray.column] == stray.value), stray.column
            counted[cells] = np.nan
            latest[cells] = stray.value if stray.is_latest else np.nan
    return added._replace(y=counted).measured(), added._replace(y=latest).measured()


def _with_ids(unit: np.ndarray) -> np.ndarray:
    """A row with no unit stands alone, under a key that no user's id has."""
    own = [f"\n{row:09d}" for row in range(len(unit))]
    return np.where(unit == "", np.array(own, str), unit)


def _name_changes(
    changes: Reconciled,
    misfits: Container[str],
    conflicts: Container[str],
    labels: Mapping[str, Hashable],
) -> list[Finding]:
    """`conflicts` are units whose old and new values lie on no one path."""
    found = []
    if gone_back := [labels[unit] for unit in changes.gone_back]:
        message = (
            f"The age of unit {listing(gone_back)} has gone back: its new readings are "
            "all earlier than the last on record. They were added to the same path. "
            "If the part was replaced, give it another id."
        )
        found.append(Finding("age_gone_back", tuple(gone_back), message))
    revised = list(dict.fromkeys(u for u, _ in changes.revised if u not in misfits))
    if units := [labels[unit] for unit in revised if unit not in conflicts]:
        message = (
            f"Readings of unit {listing(units)} that are on record now have other "
            "values, which replace the old. To add a repeat at the same age, pass the "
            "reading on record with it."
        )
        found.append(Finding("revised_readings", tuple(units), message))
    if units := [labels[unit] for unit in revised if unit in conflicts]:
        message = (
            f"Unit {listing(units)} was in the fit, and its readings are now far from "
            "those on record at the same ages. They replace the old. If it is another "
            "unit, give it another id."
        )
        found.append(Finding("conflicting_readings", tuple(units), message))
    if changes.n_alike:
        message = (
            f"{changes.n_alike:,} reading(s) have the age, stress and value of "
            "specimens on record, and were not counted twice. If they are of other "
            "specimens, pass those on record with them."
        )
        found.append(Finding("specimens_on_record", None, message))
    return found
