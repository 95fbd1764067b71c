"""
How many bonds, in which ovens, for how long?
=============================================

An adhesive bond fails below 40 newtons and is used at 25 °C. We plan a destructive test
of its 1% life, in at most 16 weeks and 70 °C, with no data. The planning values are
estimates from the test of Escobar, Meeker, Kugler and Kramer (2003).
"""

from itertools import product

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    Priors,
    plot,
)
from skdegrade.planning import assess_plan, assume, plan_test

# %%
# Strength starts at 87.4 N, and at 50 °C its log falls by 0.1025 √weeks. A model that
# was fitted to a pilot test would serve in place of ``assume``.
model = make_pipeline(
    CumulativeBSplineExposure(unit=None, laws={"celsius": "arrhenius"}),
    BayesianGeneralPathRegressor(
        destructive=True,
        response="log",
        initial="fit",
        path="power",
        priors=Priors(gamma=0.5),
    ),
)
life = FailureTimeEstimator(model, 40, environment={"celsius": 25}, random_state=0)
cells = [*product([0, 2, 6, 12, 16], [50, 60, 70])]
draft = pd.DataFrame(cells * 6, columns=["time", "celsius"])
values = {"initial": 87.4, "alpha": 0.1025, "law[celsius]": 1.273, "sigma": 0.158}
life = assume(life, draft, values, at={"time": 1, "celsius": 50})

# %%
# How well would an even spread of 90 bonds do? Would it show a life of 300 weeks?
print(assess_plan(life, draft, p=0.01, requirement=300).round(2))

# %%
# The best plan has two ovens, which cannot check the Arrhenius law. The compromise has
# three, and its ``cost`` is the factor on the bonds that would make up for that.
allowed = {"stresses": {"celsius": range(40, 71)}, "times": range(17), "p": 0.01}
for share in (0, 0.2):
    plan = plan_test(life, 90, middle_share=share, **allowed)
    print(plan.value_counts(sort=False), pd.Series(plan.attrs).round(2), sep="\n")

# %%
# How many bonds fix the life within a factor of 1.5, and what would more time buy?
print(len(plan_test(life, factor=1.5, middle_share=0.2, **allowed)), "bonds")
plot.precision(life, plan, p=0.01)
plt.show()
