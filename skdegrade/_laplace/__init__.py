"""The quick fit: `inference="laplace"`."""

from skdegrade._laplace.fit import Population, fit_quickly
