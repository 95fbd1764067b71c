"""A long log's newest readings, taken in without going through the old ones.

A few more readings say little of a unit's effects. So each draw keeps its own, and is
only weighed by how well it foresaw them. Once those weights grow uneven, the readings
are settled: `Member.reweighted` counts them afresh, and the effects are drawn again.
The longer the log, the more rarely that is needed.
"""

from collections.abc import Sequence

import numpy as np

from skdegrade._draws import Integral, Logbook, PathDraws
from skdegrade._posterior.conditioning import Member
from skdegrade._sampling import effective_size

LONG_LOG = 256  # readings of one unit; a shorter log is soon gone through
LEAST_SHARE = 0.8  # of the draws that the weights must leave in effect
# A filter forgets. It is run over so many readings, or a multiple: until twice as many
# would change no pilot draw's log density by more than FORGOTTEN.
LEAST_REACH, N_PILOTS, FORGOTTEN = 64, 16, 1e-3

Continued = Sequence[tuple[Logbook, Logbook]]  # by unit: its log, and later readings


def continued_logs(record: Logbook, added: Logbook) -> Continued:
    """Return none unless all of the sorted readings come after long logs."""
    found = []
    for unit in np.unique(added.unit):
        log, later = record.own(unit).measured(), added.own(unit)
        if len(log.age) < LONG_LOG or later.age[0] <= log.age[-1]:
            return []
        if {*later.batch} != {log.batch[-1]} or {*later.level} != {log.level[-1]}:
            return []
        found.append((log, later))
    return found


def carried_on(
    member: Member, logs: Continued, rng: np.random.Generator
) -> Member | None:
    """Weigh the draws by the later readings, unless too few would be left."""
    with np.errstate(invalid="ignore"):
        each = [_foreseen(member.origin, *own) for own in logs]
        recent = member.recent + np.sum(each, axis=0)
    if not np.isfinite(recent).all():
        return None
    if effective_size(recent) < LEAST_SHARE * member.origin.n_draws:
        return None
    member = member._replace(recent=recent)
    kept = member.chosen(member.origin.n_draws, rng)
    draws = member.origin.take(kept).with_room({"unit": [], "batch": []})
    return member._replace(draws=draws)


def ending(log: Logbook, later: Logbook, reach: int = LEAST_REACH) -> Logbook:
    """Return each characteristic's last so many readings, and the later ones."""
    from_end = np.isfinite(log.y)[::-1].cumsum(axis=0)[::-1]
    is_near = from_end <= reach
    return log._replace(y=np.where(is_near, log.y, np.nan)).measured().joined(later)


def _foreseen(draws: PathDraws, log: Logbook, later: Logbook) -> np.ndarray:
    """Return the later readings' log density, given the log and each draw's effects."""

    def given_last(some: PathDraws, reach: int) -> np.ndarray:
        both = ending(log, later, reach)
        after, before = (
            Integral(some, own).log_likelihood(some)
            for own in (both, both.take(np.s_[: -len(later.age)]))
        )
        return after - before

    pilots, reach = draws.thin(N_PILOTS), LEAST_REACH
    near = given_last(pilots, reach)
    while reach < len(log.age):
        far = given_last(pilots, 2 * reach)
        if np.abs(far - near).max() <= FORGOTTEN:
            break
        near, reach = far, 2 * reach
    return given_last(draws, reach)
