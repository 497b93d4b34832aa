"""Refitting one model to its rows under other weights, as a bootstrap does."""

import attrs
import numpy as np
from scipy.optimize import linear_sum_assignment

from parsimony.contract import Array, Indices
from parsimony.contract.errors import FitError
from parsimony.engine.data.rows import Rows
from parsimony.engine.em.convergence import run_to_convergence
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.model.limits import Limits
from parsimony.engine.model.model import Model, Start
from parsimony.engine.results.fitted_model import FittedModel
from parsimony.engine.search.nesting import attempt


class Reweighted:
    """Holds the fit's grouping and its settled parts, and starts EM from the fit itself.

    Attributes:
        kept: (n,), the rows that take part.
        weights: (n,), of those, in which `unit` counts as one row.
    """

    def __init__(
        self, fitted: FittedModel, values: Array, weights: Array | None, codes: Indices | None
    ) -> None:
        kept = fitted.columns.are_seen(values) & (True if weights is None else weights > 0)
        self._fitted, self.kept = fitted, np.flatnonzero(kept)
        self._rows = Rows(values, weights, codes, fitted.columns).take(self.kept)
        self.weights, self.unit = self._rows.weights_of(slice(None)), self._rows.unit
        asked = attrs.evolve(fitted.specification, groups=fitted.groups)
        covariance = self._rows.mean_and_covariance[1]
        # A resample may leave a component few rows, which is no reason to call it degenerate.
        limits = Limits.for_data(covariance, asked.c_shape, asked.c_volume, self.unit / 100)
        self._model = Model(asked, fitted.n_features, limits, fitted.parts)
        self._posteriors = fitted.mixture.posteriors(self._rows)[:, : fitted.n_components]

    def fit(self, weights: Array) -> FittedModel | None:
        """The fit with new parameters; None if they are not sound.

        Each component is the one that shares most rows with the original's.
        """
        fitted, settings = self._fitted, self._fitted.specification.settings
        rows = attrs.evolve(self._rows, weights=weights * (self._rows.total / weights.sum()))
        start = Start(fitted.mixture.e_step(rows)[1], fitted.groups, fitted.common)
        stop = StoppingRule(settings.max_iter, settings.tol, give_up=True)
        fit = attempt(run_to_convergence, rows, self._model, start, stop)
        if isinstance(fit, FitError) or fit.degeneracy:
            return None
        theirs = fit.mixture.posteriors(self._rows)[:, : fitted.n_components]
        order = linear_sum_assignment((self._posteriors.T * self.weights) @ theirs, maximize=True)[
            1
        ]
        return attrs.evolve(
            fitted,
            proportions=fit.mixture.proportions[order],
            means=fit.mixture.means[order],
            covariances=fit.structure.covariances[order],
            other_parts=fit.mixture.take(order).fitted_parts(fitted.other_parts),
        )
