"""What the drivers of clustering and discriminant analysis share."""

import attrs
import numpy as np

from parsimony.contract import Indices
from parsimony.contract.errors import FitError
from parsimony.engine.data.rows import Block
from parsimony.engine.grouping.matrices import MatrixFitter
from parsimony.engine.model.limits import Limits
from parsimony.engine.model.mixture import RowResults
from parsimony.engine.model.model import Fit, Model
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.specification import Specification
from parsimony.engine.notes import Diagnosis, NoFit, Note
from parsimony.engine.results.fitted_model import FittedModel, Run
from parsimony.engine.search.nesting import attempt
from parsimony.engine.tasks.base import Driver, reordered
from parsimony.engine.tasks.prepared import Prepared
from parsimony.parallel.threads import fitting


class RowDriver(Driver[Fit]):
    """`notes` are those on the data, which every result carries."""

    def __init__(self, prepared: Prepared, notes: tuple[Note, ...]) -> None:
        self.prepared, self.data, self.rows, self.notes = (
            prepared,
            prepared.data,
            prepared.rows,
            notes,
        )

    def model(self, specification: Specification) -> Model:
        return self.prepared.model(specification)

    def refusal(self, model: Model) -> FitError | None:
        """With more columns than rows, a family that fails for one component fails for all."""
        # As many columns as rows are singular already, and much quicker to try.
        count, d, asked = len(self.rows), model.n_features, model.specification
        if not self.data.is_wide or model.prior or not model.family.supports(min(count, d)):
            return None
        covariance = np.array(self.rows.mean_and_covariance[1][:count, :count])
        limits = Limits.for_data(covariance, asked.c_shape, asked.c_volume)
        single = Model(Specification("matrices", model.family, 1), len(covariance), limits)
        moments = Moments(np.array([self.rows.total]), np.zeros((1, 0)), covariance[None])
        with fitting():
            fit = attempt(MatrixFitter(single, moments).fit, single)
        if not isinstance(fit, FitError) and fit.degeneracy is None:
            return None
        return NoFit(Diagnosis(Note("too_wide", (model.family_name,), (count, d))))

    def posterior_sums(self, fit: Fit) -> tuple[float, float]:
        certainty, negentropy = zip(*fit.mixture.per_row(self.rows, _posterior_sums), strict=True)
        return float(sum(certainty)), float(sum(negentropy))

    def fitted(
        self, model: Model, fit: Fit, order: Indices, log_likelihood: float, run: Run
    ) -> FittedModel:
        """With the components in `order`. `log_likelihood` is in the modelled columns."""
        degeneracy = fit.degeneracy and attrs.evolve(
            fit.degeneracy, component=order.tolist().index(fit.degeneracy.component)
        )
        structure, mixture, bounds = (
            reordered(fit.structure, order),
            fit.mixture,
            model.limits.bounds,
        )
        penalty = fit.log_likelihood - fit.objective
        if model.resolution and model.resolution.covariance.any():
            plain = model.plain(mixture).log_likelihood(self.rows)
            log_likelihood, penalty = plain, penalty + plain - log_likelihood
        others = model.parts[len(self.prepared.column_parts) :]
        return FittedModel(
            specification=model.specification,
            header=self.data.header,
            extent=self.data.extent,
            columns=self.prepared.columns,
            classes=self.data.classes,
            notes=self.notes,
            other_parts=mixture.take(order).fitted_parts(others),
            c_shape=bounds.c_shape,
            c_volume=bounds.c_volume,
            counts=fit.moments.counts.take(order),
            proportions=mixture.proportions.take(order),
            means=mixture.means.take(order, 0),
            groups=structure.groups,
            common=structure.common,
            variable=structure.variable,
            covariances=structure.covariances,
            log_likelihood=log_likelihood + self.rows.log_jacobian,
            penalty=penalty,
            converged=fit.converged,
            diagnosis=self.diagnose(model, degeneracy) if degeneracy else None,
            run=run,
        )


def _posterior_sums(block: Block, results: RowResults) -> tuple[float, float]:
    by_component = np.ascontiguousarray(results.posteriors.T)
    logs, weights = np.log(by_component + 1e-300), block.all_weights
    return logs.max(axis=0) @ weights, (by_component * logs).sum(axis=0) @ weights
