"""From exposure and readings to a posterior.

The regressor and `Priors` are public. The other names serve the rest of the package.
"""

from skdegrade.regression._conditioning import condition as condition
from skdegrade.regression._draws import PathDraws as PathDraws
from skdegrade.regression._inputs import Rows as Rows
from skdegrade.regression._inputs import read_rows as read_rows
from skdegrade.regression._inputs import read_targets as read_targets
from skdegrade.regression._inputs import without_baselines as without_baselines
from skdegrade.regression._pipelines import Parts as Parts
from skdegrade.regression._pipelines import independent_clone as independent_clone
from skdegrade.regression._pipelines import split_model as split_model
from skdegrade.regression._pipelines import thawed as thawed
from skdegrade.regression._pipelines import wrapped as wrapped
from skdegrade.regression._priors import Priors
from skdegrade.regression._regressor import BayesianGeneralPathRegressor

__all__ = ["BayesianGeneralPathRegressor", "Priors"]
