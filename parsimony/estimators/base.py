"""What the three estimators have in common once they are fitted."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from parsimony.contract import Array, CovarianceFamily, CovarianceFit
from parsimony.contract.errors import DataWarning, DegenerateFitWarning
from parsimony.engine.columns import Columns
from parsimony.engine.mixture import Mixture
from parsimony.engine.rows import Rows
from parsimony.engine.workers import row_threads
from parsimony.estimators import arguments, inputs, wording
from parsimony.estimators.problem import Problem, Solution
from parsimony.estimators.screening import Screened, screen


def warn_of(notes: list[str]) -> None:
    """Pass notes on the data to the caller of a public function."""
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=4)


class Driver(BaseEstimator):
    """A fitted covariance structure, and how to tell of it."""

    _family_parameter = "family"

    def _pose(self, X: Any, y: Any, sample_weight: Any) -> Problem[Any]:
        """Check the data, and set the attributes that depend on it alone."""
        raise NotImplementedError

    def _component_names(self) -> list[str]:
        """How to refer to each component."""
        raise NotImplementedError

    def _forget(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "groups_")

    def _fit(self, problem: Problem[Any], family: CovarianceFamily, n_components: int) -> Self:
        model = problem.model(family, n_components, self.n_groups)
        warn_of(problem.notes)
        self._adopt(problem.solve(model), problem)
        if self.degenerate_:
            warnings.warn(f"The fit is degenerate. {self.reason_}", DegenerateFitWarning, 3)
        elif not self.converged_:
            message = f"EM had not converged after max_iter={self.max_iter}. Raise it, or tol."
            warnings.warn(message, ConvergenceWarning, 3)
        return self

    def _adopt(self, solution: Solution, problem: Problem[Any]) -> None:
        """Set the fitted attributes."""
        model, structure = solution.model, solution.structure
        self.family_ = model.family
        self.model_ = model.name
        self.groups_ = structure.groups
        self.common_ = structure.common
        self.covariances_ = structure.covariances
        self.sizes_, self.shapes_, self.orientations_ = _decompose(model.family, structure)
        self.counts_ = solution.counts
        self.log_likelihood_ = solution.log_likelihood
        self.n_parameters_ = solution.n_parameters
        self.bic_ = solution.bic
        self.converged_ = solution.converged
        self.degenerate_ = bool(solution.reason)
        self.reason_ = solution.reason
        self.bounds_reached_ = model.limits.reached(structure.covariances)
        self.c_shape_, self.c_volume_ = model.limits.bounds.c_shape, model.limits.bounds.c_volume
        self.notes_ = list(problem.notes)
        if solution.mixture is not None:
            self.weights_, self.means_ = solution.mixture.proportions, solution.mixture.means
        self.__dict__.update(solution.extras)

    def summary(self) -> str:
        """The model in plain words, its scores, and a line for each component."""
        check_is_fitted(self)
        return wording.summary(self)


class RowDriver(Driver):
    """A driver that takes rows, and so is a Gaussian mixture once fitted."""

    _columns: Columns

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _screen(self, values: NDArray[Any], weights: Array | None) -> Screened:
        arguments.check_size(1, values.shape[1])
        threads = row_threads(arguments.check_jobs(self.n_jobs))
        data = screen(values, weights, inputs.column_names(self), bool(self.scale), threads)
        self._columns, self.used_columns_ = data.columns, data.columns.used
        return data

    def _rows(self, X: Any) -> Rows:
        check_is_fitted(self)
        values = inputs.check_rows(self, X, fitting=False)
        return Rows(values, columns=self._columns, threads=row_threads(self.n_jobs))

    def _mixture(self) -> Mixture:
        check_is_fitted(self)
        return Mixture.of(self.weights_, self.means_, self.covariances_)

    def _used_names(self) -> list[str]:
        names = inputs.column_names(self)
        return [names[column] for column in self.used_columns_]

    def predict_proba(self, X: Any) -> Array:
        """(N, K): the posterior probability of each component, given the observed values."""
        return self._mixture().posteriors(self._rows(X))

    def score_samples(self, X: Any) -> Array:
        """(N,): the log density of each row's observed values under the mixture."""
        return self._mixture().log_densities(self._rows(X))

    def impute(self, X: Any) -> Any:
        """(N, D): the fitted columns of X, each gap filled by its conditional expectation.

        A DataFrame comes back as a DataFrame.
        """
        rows = self._rows(X)
        expected = self._columns.restore(self._mixture().completed(rows))
        filled = np.where(np.isnan(rows.values), expected, rows.values)
        if not isinstance(X, pd.DataFrame):
            return filled
        return pd.DataFrame(filled, X.index, getattr(self, "feature_names_in_", X.columns))


def _decompose(family: CovarianceFamily, structure: CovarianceFit) -> tuple[Array, Array, Array]:
    """Sizes (K,), shapes (K, d) and orientations (K, d, d), each axis's largest entry positive."""
    axes = np.empty_like(structure.covariances)
    values = np.empty(axes.shape[:2])
    for group, common in enumerate(structure.common):
        members = structure.groups == group
        values[members], axes[members] = family.spectrum(structure.variable[members], common)
    axes *= np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1))
    sizes = np.exp(np.log(values).mean(axis=1))
    return sizes, values / sizes[:, None], axes
