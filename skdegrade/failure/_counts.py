"""How many units of a fleet will fail."""

from zlib import crc32

import numpy as np
import pandas as pd

from skdegrade._tables import central_quantiles
from skdegrade.failure._fleet import Fleet
from skdegrade.failure._lives import order_statistics
from skdegrade.failure._passage import Floats
from skdegrade.failure._thresholds import Sample

N_TRIES = 4  # in each future, for a life longer than its age, if a unit is unknown


def counts_table(fleet: Fleet, spans: Floats, level: float) -> pd.DataFrame:
    """Simulate futures of the whole fleet, and count the failures in each.

    In one future all units share a draw of the parameters and the weather, and those
    of a batch share its effects.
    """
    simulation = fleet.simulation
    draws = simulation.model.draws.spread_to(2 * simulation.n_simulations)
    counts = np.zeros((draws.n_draws, len(spans)))
    working = [rows for rows in fleet.units.rows if not fleet.has_ended(rows)]

    def contents(rows: np.ndarray) -> tuple[float, ...]:
        """Order the units by these, so that their names and order change nothing."""
        y = 0.0 if fleet.evidence is None else np.nansum(fleet.evidence.raw[rows])
        return fleet.age(rows), fleet.subjects[rows[-1]].past.rate.sum(), float(y)

    for place, rows in enumerate(fleet.in_turn(sorted(working, key=contents))):
        subject, age = fleet.subjects[rows[-1]], fleet.age(rows)
        rng, own = (
            np.random.default_rng([simulation.seed, place]),
            draws.at(subject.level),
        )
        n_tries = 1 if subject.key in draws.units and not draws.wanders else N_TRIES
        shape = draws.n_draws, n_tries, draws.n_normals + draws.n_deviates
        normals = rng.standard_normal(shape)
        if subject.batch:
            shared = np.random.default_rng(
                [crc32(subject.batch.encode()), simulation.seed]
            )
            of_batch = normals[..., draws.n_unit_normals : draws.n_normals]
            of_batch[:] = shared.standard_normal(of_batch[:, :1].shape)
        normals, deviates = np.split(normals, [draws.n_normals], axis=2)
        effects = own.effects(normals, subject.key, subject.batch)
        sample = Sample(own, effects, deviates, own.readings_of(subject.key))
        until = age + spans.max()
        lives = simulation.lives_of(subject, until, sample, place).reshape(-1, n_tries)
        simulation.check_reach(np.array([until]), subject)
        # A unit that is said to work, and that every future has failed, is due now.
        possible = lives[lives > age] if (lives > age).any() else np.array([age])
        first = lives[np.arange(len(lives)), (lives > age).argmax(axis=1)]
        lives = np.where(first > age, first, rng.choice(possible, len(first)))
        counts += lives[:, None] <= age + spans
    fleet.name_misfits(working)
    ends = order_statistics(counts, [0.5, *central_quantiles(level)])
    columns = ["estimate", "lower", "upper"]
    table = pd.DataFrame(ends.T, pd.Index(spans, name="within"), columns)
    table["expected"] = counts.mean(axis=0)
    table.attrs["n_working"] = len(working)
    return table
