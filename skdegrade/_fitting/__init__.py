"""From a model and its data to a posterior, quickly. Nothing here changes the model."""

from skdegrade._fitting.coordinates import count_coordinates
from skdegrade._fitting.inference import (
    Run,
    refuse_start,
    sample_posterior,
    sample_prior,
)
from skdegrade._fitting.packing import Packed, exposure_rows, pack
from skdegrade._fitting.population import PopulationMap
from skdegrade._fitting.scales import measure_scales
from skdegrade._fitting.tuning import Estimate
