"""What clustering and discriminant analysis share: screened rows, their transform and prior."""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from parsimony.contract import Array, Indices
from parsimony.contract.errors import FitError
from parsimony.engine.data.columns import Columns
from parsimony.engine.data.powers import Powers
from parsimony.engine.data.rows import Rows, Values
from parsimony.engine.data.screening import inspected_rows, screen
from parsimony.engine.data.ties import Ties, find_ties
from parsimony.engine.grouping.matrices import MatrixFitter
from parsimony.engine.model.density import Noise
from parsimony.engine.model.limits import Limits, whiten
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.model.model import Fit, Model
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.prior import Prior
from parsimony.engine.parallel.threads import fitting, row_threads
from parsimony.engine.search.nesting import attempt
from parsimony.problems.options import Options, check_size
from parsimony.problems.problem import Problem, Solution, reordered


class RowProblem(Problem[Fit]):
    """Rows, as the model sees them.

    Attributes:
        columns: The way from the input's columns to `rows`.
        priors: By K. Those that are not set are made when a model needs them.
        n_powers: How many powers were estimated.
    """

    rows: Rows

    def __init__(
        self, options: Options, values: Values, weights: Array | None, names: Sequence[str]
    ) -> None:
        super().__init__(options)
        check_size(1, values.shape[1])
        self.values, self.n_powers = values, 0
        with fitting():
            self.data = screen(values, weights, names, row_threads(options.n_jobs))
        self.names, self.notes = self.data.names, list(self.data.notes)
        if self.data.rows.unit < 0.5:
            self.notes.append(
                f"The weights sum to {self.data.rows.total:.3g}, which is the N of BIC, but there "
                f"are {len(self.data.rows):,} rows. Unless that is meant, scale the weights to sum "
                "to the number of rows."
            )
        is_given = isinstance(options.powers, np.ndarray)
        self.transform(self.powers_at(options.powers[self.data.columns.used]) if is_given else None)

    @functools.cached_property
    def ties(self) -> Ties:
        """Of the columns as given."""
        return find_ties(self.data.rows, self.names)

    def powers_at(self, exponents: Array) -> Powers:
        """The transform with these exponents (d,), for the range of this data."""
        sample = inspected_rows(self.data.rows)
        return Powers.for_data(sample.read(slice(None)), sample.weights_of(slice(None)), exponents)

    def transform(self, powers: Powers | None) -> None:
        """Have the model see the columns under `powers`, and then standardised if that is asked."""
        self.columns: Columns = self.data.columns
        self.rows = self.data.rows
        if powers is not None:
            self.columns = attrs.evolve(self.columns, powers=powers)
            self.rows = attrs.evolve(self.rows, columns=self.columns)
        if self.options.scale:
            mean, covariance = self.rows.mean_and_covariance
            self.columns = self.columns.standardised(mean, np.sqrt(np.diag(covariance)))
            self.rows = attrs.evolve(self.rows, columns=self.columns)
        self.limits = self._limits()
        self._noise = Noise.for_data(self.rows) if self.options.noise else None
        self.priors: dict[int, Prior] = {}

    def _limits(self) -> Limits:
        options = self.options
        return Limits.for_data(self.rows.mean_and_covariance[1], options.c_shape, options.c_volume)

    def cluster_limits(self) -> Limits:
        """With the further rules for components that are found from the data."""
        ties = self.ties if self.rows is self.data.rows else find_ties(self.rows, self.names)
        covariance, options = self.rows.mean_and_covariance[1], self.options
        return Limits.for_data(
            covariance, options.c_shape, options.c_volume, self.rows.unit, ties.floors
        )

    def prior(self, n_components: int) -> Prior | None:
        """For this K."""
        if self.options.prior_rows and n_components not in self.priors:
            weight = self.options.prior_rows * self.rows.unit
            self.priors[n_components] = Prior(weight, self._prior_centre(n_components))
        return self.priors.get(n_components)

    def _parts(self, n_components: int) -> dict[str, Any]:
        return {
            "proportions": self._proportions(n_components),
            "prior": self.prior(n_components),
            "density": self.options.density,
            "noise": self._noise,
        }

    def _proportions(self, n_labels: int) -> Array | None:
        return np.full(n_labels, 1 / n_labels) if self.options.equal_weights else None

    def _prior_centre(self, n_components: int) -> Array:
        """Psi, which is the user's, or else positive definite whatever the data."""
        given, used = self.options.covariance_prior, self.columns.used
        centre: Array = (
            self._usual_covariance(n_components) if given is None else given[np.ix_(used, used)]
        )
        whiteners, log_determinants = whiten(centre[None])
        variances = np.diag(self.rows.mean_and_covariance[1])
        is_definite = not np.isnan(log_determinants[0])
        if given is not None and not is_definite:
            raise ValueError("covariance_prior must be positive definite. Add to its diagonal.")
        if given is None and not (
            is_definite and ((whiteners[0] ** 2).sum(axis=0) * variances).max() < 1e10
        ):
            centre = np.diag(
                np.where(np.diag(centre) > 1e-10 * variances, np.diag(centre), variances / 100)
            )
        return np.ascontiguousarray(centre)

    @abstractmethod
    def _usual_covariance(self, n_components: int) -> Array:
        """(d, d): what a component's covariance is expected to be."""

    def _refusal(self, model: Model) -> FitError | None:
        """With more columns than rows, a family that fails for one component fails for all."""
        # As many columns as rows are singular already, and much quicker to try.
        count = len(self.rows)
        if (
            not self.data.is_wide
            or model.prior
            or not model.family.supports(min(count, len(self.names)))
        ):
            return None
        covariance = np.array(self.rows.mean_and_covariance[1][:count, :count])
        limits = Limits.for_data(covariance, self.options.c_shape, self.options.c_volume)
        single = Model(model.family, 1, 1, len(covariance), limits)
        moments = Moments(np.array([self.rows.total]), np.zeros((1, 0)), covariance[None])
        with fitting():
            fit = attempt(MatrixFitter(single, moments, self.settings).fit, single)
        if not isinstance(fit, FitError) and fit.degeneracy is None:
            return None
        return FitError(
            f"{count} rows are too few to estimate {model.family_name} in {len(self.names)} "
            "columns. Use a diagonal or spherical family, reduce the columns, or set prior_rows."
        )

    def _solution(
        self, model: Model, fit: Fit, order: Indices, log_likelihood: float, **extras: Any
    ) -> Solution:
        degeneracy = fit.degeneracy and attrs.evolve(
            fit.degeneracy, component=order.tolist().index(fit.degeneracy.component)
        )
        mixture: Mixture = fit.mixture.take(order)
        return Solution(
            model,
            reordered(fit.structure, order),
            fit.moments.counts[order],
            log_likelihood + self.rows.log_jacobian,
            self.n_parameters(model),
            self.rows.total,
            self.explain(model, degeneracy) if degeneracy else "",
            fit.converged,
            mixture,
            fit.log_likelihood - fit.objective,
            {"n_iter_": fit.n_iter, "objective_": fit.objective + self.rows.log_jacobian, **extras},
        )
