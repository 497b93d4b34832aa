"""Standard errors and intervals by the bootstrap (O'Hagan, Murphy, Scrucca and Gormley 2019)."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from parsimony.analysis.fitted import mixture_of
from parsimony.contract import Array, Indices
from parsimony.contract.errors import FitError
from parsimony.engine.data.columns import Columns
from parsimony.engine.data.rows import Rows
from parsimony.engine.em.convergence import run_to_convergence
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.model.limits import Limits
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.model.model import Model, Start
from parsimony.engine.model.prior import Prior
from parsimony.engine.search.nesting import attempt
from parsimony.estimators import arguments, inputs, tables
from parsimony.selection.bootstrap import successes
from parsimony.selection.repeats import run_repeats
from parsimony.selection.resampling import label_codes, rows_in_memory

METHODS = ("bootstrap", "weighted")
_PARAMETERS = ("weights", "means", "covariances", "centres", "spreads")


@attrs.frozen(eq=False)
class StandardErrors:
    """The result of `standard_errors`.

    Attributes:
        weights, means, covariances: Of the fitted attributes of those names, in their shapes.
        centres, spreads: (K, d), of each component's centre and spread in the input's units.
        intervals: For each of those five names, the lower and upper limits (2, ...).
        table: All of it as a DataFrame, with a row for each parameter.
        n_failed: Further resamples that had no sound fit.
    """

    weights: Array
    means: Array
    covariances: Array = attrs.field(repr=False)
    centres: Array = attrs.field(repr=False)
    spreads: Array = attrs.field(repr=False)
    intervals: dict[str, Array] = attrs.field(repr=False)
    table: Any = attrs.field(repr=False)
    level: float
    method: str
    n_bootstrap: int
    n_failed: int


def standard_errors(
    fit: Any,
    X: Any,
    y: Any = None,
    *,
    method: str = "bootstrap",
    n_bootstrap: int = 200,
    level: float = 0.95,
    sample_weight: Any = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> StandardErrors:
    """Refit to reweighted rows, from the fit itself, holding its grouping and its transform.

    Args:
        X, y, sample_weight: The data that `fit` was fitted to; y is for discriminant analysis.
        method: "bootstrap" draws rows with replacement. "weighted" gives them Dirichlet weights,
            so that a small component never loses all its rows.
        level: Of the percentile intervals.
    """
    fit, count = mixture_of(fit), arguments.whole_number("n_bootstrap", n_bootstrap, 2)
    if method not in METHODS or not 0 < level < 1:
        raise ValueError(f"method must be one of {METHODS}, and level lie between 0 and 1.")
    if fit.degenerate_:
        raise FitError(f"A degenerate fit has no standard errors. {fit.reason_}")
    refitter = _Refitter.of(fit, X, y, sample_weight, method, arguments.seed_from(random_state))
    drawn = successes(
        run_repeats("Bootstrapping", _Refitter.run, refitter, range(count), n_jobs, progress)
    )
    if len(drawn) < 2:
        raise FitError(
            "Only one resample had a sound fit. Try method='weighted', or a smaller model."
        )
    replicates = dict(zip(_PARAMETERS, map(np.array, zip(*drawn, strict=True)), strict=True))
    errors = {name: values.std(axis=0, ddof=1) for name, values in replicates.items()}
    tails = [(1 - level) / 2, (1 + level) / 2]
    intervals = {n: np.quantile(v, tails, axis=0, method="weibull") for n, v in replicates.items()}
    estimates = (fit.weights_, fit.means_, fit.covariances_, *tables.centres_and_spreads(fit))
    components, columns = fit._component_names(), fit._used_names()
    records = [
        (
            name[:-1],
            components[k],
            *[columns[j] for j in at],
            *([""] * (2 - len(at))),
            value,
            errors[name][k, *at],
            *intervals[name][:, k, *at],
        )
        for name, estimate in zip(_PARAMETERS, estimates, strict=True)
        for (k, *at), value in np.ndenumerate(estimate)
        if at == sorted(at)
    ]
    names = ["parameter", "component", "column", "other_column", "estimate", "standard_error"]
    table = pd.DataFrame(records, columns=[*names, "lower", "upper"])
    return StandardErrors(
        **errors, intervals=intervals, table=table, level=level, method=method,
        n_bootstrap=len(drawn), n_failed=count - len(drawn),
    )  # fmt: skip


@attrs.frozen(eq=False)
class _Refitter:
    rows: Rows
    model: Model
    mixture: Mixture
    common: Array
    columns: Columns
    stop: StoppingRule
    method: str
    seed: int

    @classmethod
    def of(
        cls, fit: Any, X: Any, y: Any, sample_weight: Any, method: str, seed: int
    ) -> "_Refitter":
        values, mixture = fit._columns.apply(rows_in_memory(fit, X)), fit._mixture()
        weights = arguments.check_weights(sample_weight, len(values))
        labels = (
            label_codes(fit, inputs.check_labels(y, len(values)))
            if hasattr(fit, "classes_")
            else None
        )
        kept = ~np.isnan(values).all(axis=1) & (True if weights is None else weights > 0)
        rows = Rows(values, weights, labels).take(np.flatnonzero(kept))
        bounds = [None if arguments.is_auto(c) else float(c) for c in (fit.c_shape, fit.c_volume)]
        limits = Limits.for_data(rows.mean_and_covariance[1], bounds[0], bounds[1], rows.unit / 100)
        count, d = mixture.means.shape
        owners = np.arange(count) if mixture.owners is None else mixture.owners
        held = np.bincount(owners, fit.weights_ / fit.weights_.sum()).astype(float)
        is_held = fit.equal_weights or getattr(fit, "priors", None) is not None
        prior = Prior(fit.prior_rows * rows.unit, fit.covariance_prior_) if fit.prior_rows else None
        model = Model(
            fit.family_, count, len(fit.common_), d, limits, fit.groups_, held if is_held else None,
            prior, mixture.density, mixture.noise, mixture.owners,
        )  # fmt: skip
        stop = StoppingRule(fit.max_iter, fit.tol, give_up=True)
        return cls(rows, model, mixture, fit.common_, fit._columns, stop, method, seed)

    def run(self, index: int) -> tuple[Array, ...] | None:
        """The five parameters on one resample, or None if it has no sound fit."""
        rng, unit = np.random.default_rng([self.seed, 5, index]), self.rows.unit
        copies = self.rows.weights_of(slice(None)) / unit
        if self.method == "weighted":
            drawn = rng.gamma(copies)
        else:
            drawn = rng.multinomial(round(copies.sum()), copies / copies.sum()).astype(float)
        rows = attrs.evolve(self.rows, weights=drawn * (self.rows.total / drawn.sum()))
        start = Start(self.mixture.e_step(rows)[1], self.model.plain_groups, self.common)
        fit = attempt(run_to_convergence, rows, self.model, start, self.stop)
        if isinstance(fit, FitError) or fit.degeneracy:
            return None
        order = self._matching(fit.mixture)
        mixture, covariances = fit.mixture.take(order), fit.structure.covariances[order]
        places = tables.in_input_units(mixture.means, covariances, mixture.density, self.columns)
        return mixture.proportions, mixture.means, covariances, *places

    def _matching(self, other: Mixture) -> Indices:
        """(K,): the component of `other` that shares most rows with each of the original's."""
        count = len(other.means)
        ours, theirs = (each.posteriors(self.rows)[:, :count] for each in (self.mixture, other))
        shared = (ours.T * self.rows.weights_of(slice(None))) @ theirs
        return np.asarray(linear_sum_assignment(shared, maximize=True)[1])
