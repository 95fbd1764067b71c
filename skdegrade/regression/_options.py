"""From the regressor's parameters to the model's structure."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, TypeAlias, TypeVar, get_args

import numpy as np

from skdegrade import _model
from skdegrade._draws import Rows
from skdegrade._model import Choice, Effect, Priors, Spline, Structure
from skdegrade._tables import Seed, check_count, check_keys, listing
from skdegrade.exposure import FeatureLayout
from skdegrade.paths import Amplitude, Path, PathName, as_path, snapshot
from skdegrade.regression._inputs import read_levels

T = TypeVar("T")
# For all characteristics, or by characteristic.
Each: TypeAlias = T | Mapping[str, T] | Mapping[int, T]
Direction = Literal["auto", "increasing", "decreasing"]
Initial = float | Literal["fit", "per_unit", "per_unit_scaled"]
Varying = Literal["amplitude", "rate", "shape"]
CorrelationName = Literal["full", "exchangeable", "factor", "independent"]
ProcessName = Literal["wiener", "drift", "gamma", "inverse_gaussian"]
MAX_FACTORS = 10
BY_UNIT = ("per_unit", "per_unit_scaled")


@dataclass(eq=False, repr=False, kw_only=True)
class Options:
    """The regressor's parameters, as the user gave them. Its docstring has each."""

    shapes: _model.Shapes = None
    shape_tolerance: float = 0.0
    bent_laws: bool = False
    path: Each[PathName | Path] = "loglogistic"
    direction: Each[Direction] = "auto"
    initial: Each[Initial] = 0.0
    final: Each[float | None] = None
    break_in: Each[bool] = False
    response: Each[_model.ResponseName] = None
    random_effects: Varying | Collection[Varying] | None = "amplitude"
    correlation: CorrelationName = "full"
    n_factors: int = 1
    process: Each[ProcessName | Collection[ProcessName] | None] = None
    noise: Each[_model.NoiseName] = "normal"
    autocorrelation: Each[Literal["ar1"] | None] = None
    shared_noise: bool = False
    destructive: bool = False
    common_sigma: bool = False
    priors: Literal["default", "published"] | Priors = "default"
    unit: str | None = "unit"
    time: str = "time"
    batch: str | None = "batch"
    inference: Literal["nuts", "laplace"] = "nuts"
    n_chains: int = 4
    n_warmup: int = 300
    n_draws: int = 1000
    n_jobs: int | None = -1
    verbose: bool | Literal["auto"] = "auto"
    random_state: Seed = None


def by_characteristic(
    value: Each[T], names: Sequence[Hashable], option: str, default: T
) -> list[T]:
    if not isinstance(value, Mapping):
        return [value] * len(names)
    check_keys(value, names, name=option)
    given: dict[Hashable, T] = dict(value.items())
    return [given.get(name, default) for name in names]


def read_initials(options: Options, names: Sequence[Hashable]) -> list[Initial]:
    initials: list[Initial] = by_characteristic(options.initial, names, "initial", 0.0)
    for initial in initials:
        if isinstance(initial, str):
            check_keys(initial, ["fit", *BY_UNIT], name="initial (if not a number)")
        elif not (isinstance(initial, Real) and np.isfinite(float(initial))):
            raise ValueError(
                "initial must be a finite number, 'fit', 'per_unit', or a dict of "
                f"those by characteristic, got {initial!r}."
            )
    return initials


def read_finals(options: Options, names: Sequence[Hashable]) -> np.ndarray:
    """Return the levels at which the paths end, with NaN where that is not known."""
    finals = by_characteristic(options.final, names, "final", None)
    for final in finals:
        is_number = isinstance(final, Real) and np.isfinite(float(final))
        if final is not None and not is_number:
            raise ValueError(
                "final must be a finite number, None, or a dict of those by "
                f"characteristic, got {final!r}."
            )
    return np.array(finals, float)


def read_responses(options: Options, names: Sequence[Hashable]) -> _model.Responses:
    chosen = by_characteristic(options.response, names, "response", None)
    check_keys(chosen, _model.RESPONSES, name="response")
    return _model.Responses(tuple(chosen))


def read_structure(
    options: Options, rows: Rows, layout: FeatureLayout, names: Sequence[Hashable]
) -> Structure:
    for switch in ("common_sigma", "shared_noise", "destructive", "bent_laws"):
        check_keys([getattr(options, switch)], [False, True], name=switch)
    asked = by_characteristic(options.path, names, "path", "loglogistic")
    paths = tuple(snapshot(as_path(path)) for path in asked)
    amplitudes = tuple(map(_amplitude, paths, read_finals(options, names), names))
    initials = read_initials(options, names)
    breaks_in = by_characteristic(options.break_in, names, "break_in", False)
    check_keys(breaks_in, [False, True], name="break_in")
    varying = options.random_effects
    kinds = [varying] if isinstance(varying, str) else varying
    kinds = [] if kinds is None else kinds
    check_keys(kinds, get_args(Varying), name="random_effects")
    if "shape" in kinds and not any(path.has_gamma for path in paths):
        raise ValueError(
            "random_effects='shape' lets gamma differ between units, but no path here "
            f"has one: path={options.path!r}. Leave it out, or try path='power'."
        )
    starts = [j for j, initial in enumerate(initials) if initial in BY_UNIT]
    own = _effects("unit", kinds, starts, paths, amplitudes)
    shared: tuple[Effect, ...] = ()
    if rows.batch is not None:
        starts = starts if options.destructive else []
        # Batches differ in something, or there would be no reason to name them.
        apart = kinds or ([] if starts else ["amplitude"])
        shared = _effects("batch", apart, starts, paths, amplitudes)
    own = () if options.destructive else own
    fitted = tuple(j for j, initial in enumerate(initials) if isinstance(initial, str))
    sizes = tuple(len(read_levels(column)) for column in rows.factors.values())
    structure = Structure(
        paths=paths,
        amplitudes=amplitudes,
        fitted_initial=fitted,
        factors=_model.Factors(sizes, len(layout.laws), len(names), fitted),
        broken_in=tuple(np.flatnonzero(breaks_in).tolist()),
        rate=_rate(options, layout, len(names)),
        units=_model.Level("unit", own, _correlation(options, len(own))),
        batches=_model.Level("batch", shared),
        scatter=_scatter(options, names),
        common_sigma=bool(options.common_sigma),
        shared_noise=bool(options.shared_noise),
        fixed=_model.fixed_names(_model.replaced(options.priors)),
        responses=read_responses(options, names),
    )
    _require_ids(options, rows, structure)
    return structure


def _correlation(options: Options, n_effects: int) -> _model.Correlation | None:
    name = options.correlation
    check_keys([name], get_args(CorrelationName), name="correlation")
    n_factors = check_count(
        options.n_factors, name="n_factors", low=1, high=MAX_FACTORS
    )
    if name == "independent" or n_effects < 2:
        return None
    if name != "factor":
        return (_model.Full if name == "full" else _model.Exchangeable)(n_effects)
    if n_factors >= n_effects:
        raise ValueError(
            f"n_factors must be below the number of a unit's effects, {n_effects}, got "
            f"{n_factors}. Lower it, or set correlation='full'."
        )
    return _model.Factor(n_effects, n_factors)


def _amplitude(path: Path, final: float, name: Hashable) -> Amplitude:
    if np.isnan(final):
        return path.amplitude
    with np.errstate(all="ignore"):
        end = path.curve(np.array(1e100), np.array(path.typical_gamma), np)
    if not np.isclose(end, 1):
        raise ValueError(
            f"final={final:g} is given for {name!r}, but its path does not level off. "
            "Use 'loglogistic', 'first_order', 'weibull', or a path that rises to 1."
        )
    return "initial"


def _rate(
    options: Options, layout: FeatureLayout, n_characteristics: int
) -> _model.DefaultRate | _model.PublishedRate:
    tolerance = options.shape_tolerance
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < np.inf):
        raise ValueError(f"shape_tolerance must be a number >= 0, got {tolerance!r}.")
    shapes = iter(_model.read_shapes(options.shapes, layout.curved))
    start = 0

    def splines(sizes: Iterable[int]) -> Iterator[Spline]:
        nonlocal start
        for size, shape in zip(sizes, shapes, strict=False):
            soft = shape.curvature if tolerance else 0
            exact = _model.Shape(shape.slope, shape.curvature - soft)
            yield Spline(start, size, exact, soft)
            start += size

    kind = _model.PublishedRate if options.priors == "published" else _model.DefaultRate
    return kind(
        n_characteristics,
        splines=tuple(splines(map(len, layout.splines.values()))),
        products=tuple(tuple(splines(p.factors.values())) for p in layout.products),
        law_factors=tuple(splines(layout.law_factors.values())),
        n_plain=len(layout.plain),
        n_laws=len(layout.laws),
        has_bent_laws=bool(options.bent_laws and layout.laws),
    )


def _scatter(options: Options, names: Sequence[Hashable]) -> tuple[Choice, ...]:
    noises = by_characteristic(options.noise, names, "noise", "normal")
    memories = by_characteristic(
        options.autocorrelation, names, "autocorrelation", None
    )
    processes = by_characteristic(options.process, names, "process", None)
    check_keys(noises, _model.NOISES, name="noise")
    check_keys(memories, [None, "ar1"], name="autocorrelation")
    choices = []
    for noise, memory, process in zip(noises, memories, processes, strict=True):
        check_keys(process or [], get_args(ProcessName), name="process")
        words = {process} if isinstance(process, str) else set(process or [])
        name = "+".join(sorted(words, reverse=True))
        if name and name not in _model.SCATTERS:
            raise ValueError(
                f"process={process!r} cannot be had: only 'wiener' and 'drift' combine."
            )
        asked = {f"process={process!r}": name, "autocorrelation='ar1'": memory}
        if memory and f"{name}+ar1" in _model.SCATTERS and noise is not None:
            asked = {f"process={process!r}": f"{name}+ar1"}
        asked["destructive=True"] = "specimen" if options.destructive else None
        asked = {option: kind for option, kind in asked.items() if kind}
        choices.append(Choice(noise, next(iter(asked.values()), None) or "independent"))
        clash = list(asked)
        if name and not choices[-1].is_normal:
            clash.append(f"noise={noise!r}")
        if noise is None and options.shared_noise:
            clash = ["noise=None", "shared_noise=True"]
        if clash[1:]:
            raise ValueError(
                f"{clash[0]} cannot be combined with {clash[1]}. Leave one of them out."
            )
        if noise is None and not name:
            raise ValueError(
                "noise=None means exact readings, which no one path can go through. "
                "Give a process too, such as process='wiener'."
            )
    return tuple(choices)


def _effects(
    level: str,
    kinds: Collection[str],
    starts: list[int],
    paths: Sequence[Path],
    amplitudes: Sequence[Amplitude],
) -> tuple[Effect, ...]:
    """One effect on a path's size, and a second on the rate if it can be told apart."""
    effects = [Effect(f"{level}_initial", "initial", j) for j in starts]
    sizes = {"amplitude", "rate"} & set(kinds)
    for j, (path, amplitude) in enumerate(zip(paths, amplitudes, strict=True)):
        if sizes:
            on_rate = "amplitude" not in sizes or amplitude == "initial"
            effects.append(Effect(level, "rate" if on_rate else "amplitude", j))
        if len(sizes) == 2 and (amplitude == "free" or path is as_path("spline")):
            effects.append(Effect(f"{level}_rate", "rate", j))
        if "shape" in kinds and path.has_gamma:
            effects.append(Effect(f"{level}_shape", "shape", j))
    return tuple(sorted(effects, key=lambda effect: _model.KINDS.index(effect.kind)))


def _require_ids(options: Options, rows: Rows, structure: Structure) -> None:
    hint = (
        "If a step before the regressor made an array, set_output(transform='pandas')"
    )
    timed = [choice.option for choice in structure.scatter if choice.kind.remembers]
    if rows.unit is None and (structure.units.effects or timed):
        raise ValueError(
            f"X has no column {options.unit!r}, which random effects, processes and "
            f"AR(1) noise need; its exposure columns are {listing(rows.names)}. {hint} "
            "keeps the names, and the transformer needs keep_ids=True. If each row is "
            "its own specimen, set destructive=True. To fit one path to all rows, set "
            "random_effects=None."
        )
    if structure.shared_noise:
        timed.append("shared_noise=True")
    if rows.age is None and timed:
        raise ValueError(
            f"X has no column {options.time!r}, which {timed[0]} needs. {hint} keeps "
            "the names."
        )


def idle_options(
    options: Options, structure: Structure, names: Sequence[Hashable]
) -> Iterator[tuple[str, str]]:
    """Yield the options that ask for what the others leave no room for, and why."""
    correlation, curved = structure.units.correlation, structure.rate.curved
    effects = structure.units.effects + structure.batches.effects
    if options.n_factors != 1 and not isinstance(correlation, _model.Factor):
        yield "n_factors", "it needs correlation='factor', and several effects a unit"
    if options.correlation in ("factor", "exchangeable") and correlation is None:
        yield "correlation", "a unit has fewer than two effects"
    if options.shape_tolerance and not any(s.soft_curvature for s in curved):
        yield "shape_tolerance", "no shape is 'convex' or 'concave'"
    if options.bent_laws and not structure.rate.n_laws:
        yield "bent_laws", "no covariate follows a law"
    if options.inference == "laplace" and options.n_warmup != Options.n_warmup:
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
