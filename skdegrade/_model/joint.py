"""The general path model, in plain NumPyro. Any of its samplers can run it."""

import numpyro

from skdegrade._model.hazard import Hazard
from skdegrade._model.parameters import Values
from skdegrade._model.priors import priors_of
from skdegrade._model.rate import Rates
from skdegrade._model.structure import Context, Data, Structure


def population(structure: Structure, data: Context) -> tuple[Values, Rates]:
    """Sample all but the random effects. Name the values as `posterior_` does."""
    priors, units = priors_of(structure, data), structure.units

    # alpha, gamma, initial, the effects' SDs and correlation, the size of the scatter
    names = [*structure.sampled, *(["correlation"] if units.correlation else [])]
    sites = {name: numpyro.sample(name, priors[name]) for name in names}
    values = structure.completed(sites, data)

    # beta, which makes tau = G beta
    rates, of_rate = structure.rate.sample(priors, data.design)
    values |= of_rate

    # what each level of a factor does to the rate, the laws and the start
    factors = structure.factors
    values |= factors.effects(factors.sample(), data.design.laws, data.scales)
    return values, rates.tilted(values)


def model(structure: Structure, data: Data) -> Values:
    """Sample the parameters and observe y. Return them as `posterior_` names them."""
    values, rates = population(structure, data)
    units, batches, n = structure.units, structure.batches, len(structure.paths)

    # w ~ Normal(0, diag(s) Omega diag(s)) for each unit, and likewise for each batch
    own = units.sample(values, len(data.batch))
    shared = batches.sample(values, len(data.batches))

    # D = initial ± alpha exp(w) h(tau; gamma)
    of_batch = {k: x[:, data.batch] for k, x in batches.by_kind(shared, n).items()}
    curve = structure.level_curves(values, data).moved(of_batch)
    curve = curve.moved(units.by_kind(own, n))

    # g(y) = D + an error shared by its occasion + the process and the noise
    values |= structure.sample_shared(values, data)
    log_density = data.likelihood(structure, values, rates, curve).log_density()
    numpyro.factor("y", log_density.sum(dtype=float))

    # the hazard of a hard failure = baseline(age) exp(association D)
    if data.events is not None:
        lives, reference = data.events
        logs = lives.log_hazards(Hazard.of(values, reference), curve, lives.tau(rates))
        numpyro.factor("events", lives.log_density(logs).sum())

    effects = units.report(own, n) | batches.report(shared, n)
    return values | effects | units.report_correlation(values)
