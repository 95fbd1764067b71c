"""Options that ask for what the model, as the others make it, cannot give."""

from collections.abc import Hashable, Iterator, Sequence

from skdegrade._model import Factor, Structure
from skdegrade.exceptions import note_idle
from skdegrade.regression._options import BY_UNIT, Options, read_initials

USUAL_WARMUP = 300


def name_idle_options(
    options: Options, structure: Structure, names: Sequence[Hashable]
) -> None:
    for option, reason in _idle(options, structure, names):
        note_idle(option, getattr(options, option), reason)


def _idle(
    options: Options, structure: Structure, names: Sequence[Hashable]
) -> Iterator[tuple[str, str]]:
    effects = structure.units.effects + structure.batches.effects
    if options.n_factors != 1 and not isinstance(structure.units.correlation, Factor):
        yield "n_factors", "it needs correlation='factor', and several effects a unit"
    if options.correlation in ("factor", "exchangeable") and (
        structure.units.correlation is None
    ):
        yield "correlation", "a unit has fewer than two effects"
    if options.shape_tolerance and not any(
        s.soft_curvature for s in structure.rate.curved
    ):
        yield "shape_tolerance", "no shape is 'convex' or 'concave'"
    if options.bent_laws and not structure.rate.n_laws:
        yield "bent_laws", "no covariate follows a law"
    if options.inference == "laplace" and options.n_warmup != USUAL_WARMUP:
        yield "n_warmup", "inference='laplace' has no warm-up"
    no_groups = "each row is its own specimen, and X has no batches"
    by_unit = any(own in BY_UNIT for own in read_initials(options, names))
    if by_unit and "initial" not in {effect.kind for effect in effects}:
        yield "initial", f"{no_groups}. One start was fitted for all"
    varying = options.random_effects
    asked = {varying} if isinstance(varying, str) else set(varying or [])
    if options.destructive and not asked and any(e.kind != "initial" for e in effects):
        reason = "batches must differ somehow. Set initial='per_unit' or batch=None"
        yield "random_effects", reason
    elif asked - {"amplitude"} and not effects:
        yield "random_effects", no_groups
    elif asked >= {"amplitude", "rate"} and not any("_rate" in e.name for e in effects):
        yield "random_effects", "on this path amplitude and rate are one effect"
