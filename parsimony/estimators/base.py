"""What the estimators have in common once they are fitted."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from parsimony.contract import Array, CovarianceFamily, CovarianceFit, SimilarityCriterion
from parsimony.contract.criterion import label_of
from parsimony.contract.errors import DataWarning, DegenerateFitWarning
from parsimony.contract.family import spectrum_of
from parsimony.engine.data.columns import Columns
from parsimony.engine.data.partitioned import Partitioned
from parsimony.engine.data.rows import Rows, Values, scan
from parsimony.engine.model.density import Density, Noise
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.model.model import model_name
from parsimony.engine.parallel.threads import row_threads
from parsimony.estimators import arguments, inputs, wording
from parsimony.problems.problem import Problem, Solution
from parsimony.problems.rows import RowProblem
from parsimony.text import warn


def warn_of(notes: list[str]) -> None:
    """Pass notes on the data to the caller of a public function."""
    for note in notes:
        warn(note, DataWarning)


def forget(estimator: Any) -> None:
    """Delete the attributes of an earlier fit."""
    for name in [name for name in vars(estimator) if name.endswith("_")]:
        delattr(estimator, name)


class Estimator(BaseEstimator):
    """A fitted covariance structure, and how to tell of it."""

    _family_parameter = "family"

    def _problem(self, X: Any, y: Any, sample_weight: Any) -> Problem[Any]:
        """Check the data, and set the attributes that depend on it alone."""
        raise NotImplementedError

    def _component_names(self) -> list[str]:
        """How to refer to each component."""
        raise NotImplementedError

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "groups_")

    def _fit(self, problem: Problem[Any], family: CovarianceFamily, n_components: int) -> Self:
        problem.prepare([n_components])
        model = problem.model(
            family, n_components, arguments.whole_number("n_groups", self.n_groups)
        )
        warn_of(problem.notes)
        self._set_solution(problem.solve(model), problem)
        warn_of(self.notes_[len(problem.notes) :])
        if self.degenerate_:
            warn(f"The fit is degenerate. {self.reason_}", DegenerateFitWarning)
        elif not self.converged_:
            warn(
                f"EM had not converged after max_iter={self.max_iter}. Raise it, or tol.",
                ConvergenceWarning,
            )
        return self

    def _set_grouping(
        self,
        problem: Problem[Any],
        criterion: SimilarityCriterion,
        groups: Any,
        common: Array,
        counts: Array,
    ) -> None:
        """Set the fitted attributes that need no likelihood."""
        self.family_: Any = criterion
        self.model_ = model_name(label_of(criterion), len(common))
        self.groups_, self.common_, self.counts_ = groups, common, counts
        self.c_shape_, self.c_volume_ = (
            problem.limits.bounds.c_shape,
            problem.limits.bounds.c_volume,
        )
        self.converged_, self.degenerate_, self.reason_ = True, False, ""
        self.bounds_reached_: tuple[str, ...] = ()
        self.notes_ = list(problem.notes)

    def _set_solution(self, solution: Solution, problem: Problem[Any]) -> None:
        """Set all the fitted attributes."""
        model, structure = solution.model, solution.structure
        self._set_grouping(
            problem, model.family, structure.groups, structure.common, solution.counts
        )
        self.variable_, self.covariances_ = structure.variable, structure.covariances
        self.sizes_, self.shapes_, self.orientations_ = _decompose(model.family, structure)
        self.log_likelihood_, self.bic_ = solution.log_likelihood, solution.bic
        self.n_parameters_, self.converged_ = solution.n_parameters, solution.converged
        self.degenerate_, self.reason_ = bool(solution.reason), solution.reason
        self.bounds_reached_ = model.limits.reached(structure.covariances)
        for name, value in solution.extras.items():
            setattr(self, name, value)

    def summary(self) -> str:
        """The model in plain words, its scores, and a line for each component."""
        check_is_fitted(self)
        return wording.summary(self)


class RowEstimator(Estimator):
    """An estimator that takes rows, and so is a mixture once fitted."""

    _columns: Columns
    _noise: Noise | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read(self, X: Any, sample_weight: Any) -> tuple[Values, Array | None, list[str]]:
        """Rows, weights and column names to fit."""
        forget(self)
        values = inputs.check_rows(self, X, fitting=True)
        arguments.warn_if_reordered("sample_weight", sample_weight, X)
        weights = arguments.check_weights(inputs.gathered(sample_weight), len(values))
        return values, weights, inputs.column_names(self)

    def _set_solution(self, solution: Solution, problem: Problem[Any]) -> None:
        assert isinstance(problem, RowProblem) and solution.mixture is not None
        super()._set_solution(solution, problem)
        mixture, columns, prior = solution.mixture, problem.columns, solution.model.prior
        self._columns, self._noise, self.used_columns_ = columns, mixture.noise, columns.used
        self.weights_, self.means_ = mixture.proportions, mixture.means
        self.noise_weight_ = mixture.noise_proportion
        self.powers_ = None if columns.powers is None else columns.powers.exponents
        self.degrees_of_freedom_ = None if mixture.density.is_gaussian else mixture.density.nu
        self.covariance_prior_ = None if prior is None else prior.centre
        self.penalised_bic_ = solution.penalised_bic

    def _rows(self, X: Any) -> Rows:
        check_is_fitted(self)
        values = inputs.check_rows(self, X, fitting=False)
        return Rows(values, columns=self._columns, threads=row_threads(self.n_jobs))

    def _mixture(self) -> Mixture:
        check_is_fitted(self)
        nu, is_estimated = self.degrees_of_freedom_, arguments.is_auto(self.degrees_of_freedom)
        density = Density() if nu is None else Density(nu, is_estimated)
        owners = getattr(self, "component_labels_", None)
        return Mixture.of(
            self.weights_, self.means_, self.covariances_, density, self._noise, owners
        )

    def _used_names(self) -> list[str]:
        names = inputs.column_names(self)
        return [names[column] for column in self.used_columns_]

    def _outcomes(self) -> NDArray[Any]:
        """What each column of `predict_proba` stands for."""
        raise NotImplementedError

    def predict_proba(self, X: Any) -> Any:
        """(N, K): each component's posterior, given the observed values; with noise, that last."""
        return by_rows(self._rows(X), self._mixture().posteriors)

    def predict_log_proba(self, X: Any) -> Any:
        """The logarithm of `predict_proba`, which stops at about -708 and so stays finite."""
        return finite_log(self.predict_proba(X))

    def score_samples(self, X: Any, *, input_units: bool = False) -> Any:
        """(N,): the log density of each row's observed values under the mixture.

        It is in the input's units, except that with `scale` it is in standardised units unless
        `input_units` is set.
        """
        rows, mixture, columns = self._rows(X), self._mixture(), self._columns

        def densities(part: Rows) -> Array:
            logs: Array = mixture.log_densities(part)
            if columns.powers is not None or input_units:
                logs += np.concatenate(
                    scan(part.values, lambda x: columns.log_jacobians(x, input_units))
                )
            return logs

        return by_rows(rows, densities)

    def impute(self, X: Any) -> Any:
        """(N, D): the fitted columns of X, each missing value at its conditional expectation.

        With `powers` that is taken in the transformed columns and carried back. A DataFrame
        comes back as a pandas DataFrame.
        """
        X = inputs.as_pandas(X)
        rows, mixture, columns = self._rows(X), self._mixture(), self._columns

        def filled(part: Rows) -> Array:
            values = part.values[:]
            return np.where(np.isnan(values), columns.restore(mixture.completed(part)), values)

        if not isinstance(X, pd.DataFrame):
            return by_rows(rows, filled)
        return pd.DataFrame(filled(rows), X.index, inputs.fitted_labels(self) or X.columns)


def finite_log(probabilities: Any) -> Any:
    """The logarithm, with 0 taken as the least normal float."""
    return np.log(np.maximum(probabilities, np.finfo(float).tiny))


def by_rows(rows: Rows, task: Callable[[Rows], NDArray[Any]]) -> Any:
    """`task(rows)`; or, for rows that lie on a cluster, a lazy Dask array of it."""
    if not isinstance(rows.values, Partitioned):
        return task(rows)
    columns = rows.columns
    return rows.values.lazily(lambda part: task(Rows(part, columns=columns)))


def _decompose(family: CovarianceFamily, structure: CovarianceFit) -> tuple[Array, Array, Array]:
    """Sizes (K,), shapes (K, d) and orientations (K, d, d), each axis's largest entry positive."""
    axes = np.empty_like(structure.covariances)
    values = np.empty(axes.shape[:2])
    for group, common in enumerate(structure.common):
        members = structure.groups == group
        values[members], axes[members] = spectrum_of(
            family, structure.variable[members], common, axes.shape[1]
        )
    axes *= np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1))
    sizes = np.exp(np.log(values).mean(axis=1))
    return sizes, values / sizes[:, None], axes
