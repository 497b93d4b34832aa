"""Standard errors and intervals by the bootstrap (O'Hagan, Murphy, Scrucca and Gormley 2019)."""

from typing import Annotated, Any

import attrs
import numpy as np
import pandas as pd

from parsimony.analysis.refits import Refits
from parsimony.contract import Array
from parsimony.contract.errors import FitError
from parsimony.engine import FittedModel, Reweighted, Shape
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import Predictor, model_of
from parsimony.estimators.labels import check_labels, codes_among
from parsimony.prose import notes
from parsimony.selection.repeats import run_repeats, successes

METHODS = ("bootstrap", "weighted")
_PARAMETERS = ("weights", "means", "covariances", "centres", "spreads", "probabilities")


@attrs.frozen(eq=False)
class StandardErrors:
    """The result of `standard_errors`.

    Attributes:
        weights, means, covariances: Of the fitted attributes of those names, in their shapes.
        centres, spreads: (K, d), of each component's centre and spread in the input's units.
        probabilities: (K, M), of those of the categorical columns' levels.
        intervals: For each of those six names, the lower and upper limits (2, ...).
        table: All of it as a DataFrame, with a row for each parameter.
        n_failed: Further resamples that had no sound fit.
        weight_kind: How the weights were taken; None if there were none.
    """

    weights: Annotated[Array, Shape("K")]
    means: Annotated[Array, Shape("K", "d")]
    covariances: Annotated[Array, Shape("K", "d", "d")] = attrs.field(repr=False)
    centres: Annotated[Array, Shape("K", "u")] = attrs.field(repr=False)
    spreads: Annotated[Array, Shape("K", "u")] = attrs.field(repr=False)
    intervals: dict[str, Array] = attrs.field(repr=False)
    table: pd.DataFrame = attrs.field(repr=False)
    level: float
    method: str
    n_bootstrap: int
    n_failed: int
    weight_kind: str | None = None
    probabilities: Annotated[Array, Shape("K", "M")] | None = attrs.field(default=None, repr=False)


def standard_errors(
    fit: Predictor,
    X: Any,
    y: Any = None,
    *,
    method: str = "bootstrap",
    n_bootstrap: int = 200,
    level: float = 0.95,
    sample_weight: Any = None,
    weight_kind: str | None = None,
    random_state: object = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> StandardErrors:
    """Refit to reweighted rows, from the fit itself, holding its grouping and its transform.

    Args:
        X, y, sample_weight: The data that `fit` was fitted to; y is for discriminant analysis.
        method: "bootstrap" draws rows with replacement. "weighted" gives them Dirichlet weights,
            so that a small component never loses all its rows.
        level: Of the percentile intervals.
        weight_kind: "frequency" if a weight counts repeated rows, or "sampling" if a row is one
            observation that stands for others. By default whole numbers are frequencies.
    """
    model, count = model_of(fit), arguments.whole_number("n_bootstrap", n_bootstrap, 2)
    if method not in METHODS or not 0 < level < 1:
        raise ValueError(f"method must be one of {METHODS}, and level lie between 0 and 1.")
    if model.diagnosis:
        raise FitError(f"A degenerate fit has no standard errors. {notes.reason(model.diagnosis)}")
    values = inputs.rows_in_memory(model, X)
    weights = inputs.read_weights(sample_weight, X, len(values))
    kind = arguments.kind_of_weights(weights, weight_kind)
    codes = (
        None if model.classes is None else codes_among(model.classes, check_labels(y, len(values)))
    )
    refit = Refits(
        Reweighted(model, values, weights, codes), method, kind, arguments.seed_from(random_state)
    )
    drawn = successes(
        run_repeats("Bootstrapping", _replicate, refit, range(count), n_jobs, progress)
    )
    if len(drawn) < 2:
        raise FitError(
            "Only one resample had a sound fit. Try method='weighted', or a smaller model."
        )
    replicates = dict(zip(_PARAMETERS, map(np.array, zip(*drawn, strict=True)), strict=True))
    errors = {name: values.std(axis=0, ddof=1) for name, values in replicates.items()}
    tails = [(1 - level) / 2, (1 + level) / 2]
    intervals = {n: np.quantile(v, tails, axis=0, method="weibull") for n, v in replicates.items()}
    components, shown = (
        model.component_names,
        {"centres": model.measured, "spreads": model.measured},
    )
    records = [
        (
            name[:-1],
            components[k],
            *[shown.get(name, model.names)[j] for j in at],
            *([""] * (2 - len(at))),
            value,
            errors[name][k, *at],
            *intervals[name][:, k, *at],
        )
        for name, estimate in zip(_PARAMETERS[:-1], _parameters(model), strict=False)
        for (k, *at), value in np.ndenumerate(estimate)
        if at == sorted(at)
    ]
    levels = [
        (model.header.names[each.column], str(level))
        for each in model.header.levels
        for level in each.names
    ]
    limits = intervals["probabilities"]
    records += [
        (
            "probability",
            components[k],
            *levels[at],
            value,
            errors["probabilities"][k, at],
            *limits[:, k, at],
        )
        for (k, at), value in np.ndenumerate(_parameters(model)[-1])
    ]
    names = ["parameter", "component", "column", "other_column", "estimate", "standard_error"]
    table = pd.DataFrame(records, columns=[*names, "lower", "upper"])
    return StandardErrors(
        **errors, intervals=intervals, table=table, level=level, method=method,
        n_bootstrap=len(drawn), n_failed=count - len(drawn), weight_kind=kind,
    )  # fmt: skip


def _parameters(model: FittedModel) -> tuple[Array, ...]:
    levels = (
        model.categories.probabilities if model.categories else np.empty((model.n_components, 0))
    )
    return model.proportions, model.means, model.covariances, *model.centres_and_spreads, levels


def _replicate(refits: Refits, index: int) -> tuple[Array, ...] | None:
    """The parameters on one resample, or None if it has no sound fit."""
    refitted = refits.rows.fit(refits.weights(index))
    return _parameters(refitted) if refitted else None
