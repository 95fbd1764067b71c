"""The statistical model and its parts, for NumPy and JAX alike."""

from skdegrade._model.arrays import TINY, Array, namespace, pick, spread
from skdegrade._model.correlation import (
    Correlation,
    Exchangeable,
    Factor,
    Full,
    Root,
    aligned,
)
from skdegrade._model.effects import Effect, Level
from skdegrade._model.equation import AMPLITUDE, INITIAL, KINDS, OPTIONAL, Curve, Kind
from skdegrade._model.factors import Factors
from skdegrade._model.hazard import (
    HAZARD,
    NODES,
    FollowUp,
    Hazard,
    Reference,
    mean_rates,
)
from skdegrade._model.joint import model, population
from skdegrade._model.likelihood import Likelihood
from skdegrade._model.noise import NOISE_FLOOR, NOISES, NoiseName
from skdegrade._model.parameters import Scales, Values
from skdegrade._model.priors import (
    SIGNED,
    Priors,
    check_priors,
    fixed_names,
    priors_of,
    replaced,
    support_of,
)
from skdegrade._model.rate import DefaultRate, Design, Exposure, PublishedRate, Rates
from skdegrade._model.rate.exposure import Law, Spline
from skdegrade._model.rate.shapes import Shape, Shapes, read_shapes
from skdegrade._model.response import RESPONSES, ResponseName, Responses
from skdegrade._model.scatter import SCATTERS, Choice, Outlook, Scatter, Scatters
from skdegrade._model.structure import Context, Data, Form, Structure
from skdegrade._model.track import Past, Track
