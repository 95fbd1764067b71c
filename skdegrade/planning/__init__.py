"""Plan a degradation test: how many units, at which stresses, for how long.

The arguments that the functions share mean the same in all:

life
    A FailureTimeEstimator that was fitted to a pilot test, or made by `assume`. Its
    `environment` gives the conditions of use.
X
    The planned readings, laid out as for `fit`. All its units and batches are new.
p
    The life of interest is the age by which this share of units has failed.
history
    The planned conditions, if X does not hold them.
"""

from skdegrade.planning._assess import assess_plan, precision_table
from skdegrade.planning._search import plan_test
from skdegrade.planning._simulate import simulate_test
from skdegrade.planning._stated import assume

__all__ = ["assess_plan", "assume", "plan_test", "precision_table", "simulate_test"]
