"""The general path model, in plain NumPyro. Any of its samplers can run it."""

import numpyro

from skdegrade._model.parameters import Values
from skdegrade._model.priors import priors_of
from skdegrade._model.structure import Data, Structure


def model(structure: Structure, data: Data) -> Values:
    """Sample the parameters and observe y. Return them as `posterior_` names them."""
    priors, n_characteristics = priors_of(structure, data), len(structure.paths)
    units, batches = structure.units, structure.batches

    # alpha, gamma, initial, the effects' SDs and correlation, the size of the scatter
    names = [*structure.sampled, *["correlation"] * units.correlated]
    sites = {name: numpyro.sample(name, priors[name]) for name in names}
    values = structure.completed(sites, data)

    # beta, which makes tau = G beta
    rates, of_rate = structure.rate.sample(priors, data.design)

    # w ~ Normal(0, diag(s) Omega diag(s)) for each unit, and likewise for each batch
    own = units.sample(values, len(data.batch))
    shared = batches.sample(values, len(data.batches))

    # D = initial ± alpha exp(w) h(tau; gamma)
    curve = structure.curve(values, data)
    curve = curve.moved(batches.by_kind(shared, n_characteristics)).at(data.batch)
    curve = curve.moved(units.by_kind(own, n_characteristics))

    # g(y) = D + an error shared by its occasion + the process and the noise
    values |= structure.sample_shared(values, data)
    log_density = data.likelihood(structure, values, rates, curve).log_density()
    numpyro.factor("y", log_density.sum(dtype=float))

    return values | of_rate | units.report(own, values) | batches.report(shared, values)
