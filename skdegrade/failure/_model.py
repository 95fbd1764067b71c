"""A fitted model as failure times need it."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import BaseEstimator

from skdegrade import regression
from skdegrade._tables import Table, as_frame
from skdegrade.exposure import Basis, CumulativeBSplineExposure, without_prefix
from skdegrade.regression import Logbook, Mixture, Parts, Posterior


@dataclass(frozen=True)
class Model:
    """The posterior, with its exposure columns in the order of `basis`.

    `basis` is None if the exposures cannot be worked out from conditions. Then only
    the regressor's own rows are known, and each goes on at its average rate.
    """

    parts: Parts
    posterior: Posterior
    basis: Basis | None
    places: list[int]  # of the regressor's exposure columns, among those of `draws`

    @classmethod
    def of(cls, estimator: BaseEstimator, has_basis: bool) -> "Model":
        parts = regression.split_model(estimator)
        posterior = regression.posterior_of(parts.regressor)
        n_columns = len(_exposure_names(parts))
        if not has_basis:
            return cls(parts, posterior, None, list(range(n_columns)))
        basis = Basis.of(parts.exposures[0])
        places = [basis.names.index(name) for name in _exposure_names(parts)]
        model = cls(parts, posterior, basis, places)
        if places == list(range(basis.n_features)):
            return model
        width = basis.n_features
        posterior = posterior.mapped(lambda own: own.rearranged(places, width))
        rows = posterior.logbook, posterior.strays, posterior.events
        logbook, strays, events = (x and model.arranged(x) for x in rows)
        posterior = replace(posterior, logbook=logbook, strays=strays, events=events)
        return replace(model, posterior=posterior)

    @property
    def draws(self) -> Mixture:
        return self.posterior.draws

    @property
    def exposure(self) -> CumulativeBSplineExposure:
        """The transformer, of a model that has a basis."""
        return self.parts.exposures[0]

    def arranged(self, readings: Logbook) -> Logbook:
        """Put the regressor's exposure columns in the order of `draws`."""
        if self.basis is None:
            return readings
        columns = np.zeros((len(readings.age), self.basis.n_features))
        columns[:, self.places] = readings.exposure
        return readings._replace(exposure=columns)

    def require_basis(self, wanted: str) -> Basis:
        if self.basis is not None:
            return self.basis
        if self.parts.exposures:
            raise ValueError(
                f"The model cannot be given {wanted}: the regressor's exposures are "
                "not just the columns of one CumulativeBSplineExposure, unchanged. "
                "Make every exposure a covariate of one such step, and rescale none "
                "of its columns."
            )
        raise ValueError(
            "This FailureTimeEstimator sees exposures only, not the conditions behind "
            f"them, so it cannot be given {wanted}. Put the pipeline inside it: "
            "FailureTimeEstimator(make_pipeline(exposure, regressor), thresholds)."
        )


def follows_basis(parts: Parts, X: Table) -> bool:
    """Tell whether the regressor's exposures are one transformer's, as it made them."""
    if len(parts.exposures) != 1:
        return False
    exposure, names = parts.exposures[0], _exposure_names(parts)
    if not set(names) <= set(Basis.of(exposure).names):
        return False
    if not parts.steps_after(exposure):
        return True
    made = as_frame(exposure.transform(parts.to_exposure_input(X)), name="X")[names]
    seen = regression.read_rows(parts.regressor, parts.to_regressor_input(X)).exposure
    return bool(np.allclose(made, seen, rtol=1e-6, atol=0))


def _exposure_names(parts: Parts) -> list[str]:
    return [without_prefix(name) for name in parts.regressor.exposure_names_]
