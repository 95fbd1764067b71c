"""A regressor that chooses its own options by backtests."""

from skdegrade._auto.estimator import AutoPathRegressor
