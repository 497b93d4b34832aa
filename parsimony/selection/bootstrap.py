"""How sure a choice is: a likelihood-ratio test, and the stability of a grouping."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from parsimony.contract import Array, Indices
from parsimony.contract.errors import DegenerateFitWarning, FitError
from parsimony.contract.registry import is_nested, resolve_family
from parsimony.engine.grouping.partitions import to_masks
from parsimony.estimators import arguments
from parsimony.estimators.base import Estimator
from parsimony.estimators.clustering import MixtureClustering
from parsimony.selection.repeats import run_repeats, serial_clone
from parsimony.selection.resampling import Data, Resampler
from parsimony.text import warn

# Arguments that define the data or the model in ways that the two hypotheses must agree on.
_MUST_MATCH = ("scale", "c_shape", "c_volume", "prior_rows", "covariance_prior", "powers")


@attrs.frozen(eq=False)
class LikelihoodRatioTest:
    """The result of `likelihood_ratio_test`.

    Attributes:
        statistic: Twice the alternative's gain in the objective that the fit maximises.
        p_value: (1 + replicates at least as large) / (1 + replicates).
        replicates: The statistic on each data set drawn from the null model.
        n_failed: Further draws on which a model had no sound fit to compare.
    """

    statistic: float
    p_value: float
    replicates: Array = attrs.field(repr=False)
    n_failed: int


def likelihood_ratio_test(
    null: Any,
    alternative: Any,
    X: Any,
    y: Any = None,
    *,
    n_bootstrap: int = 199,
    sample_weight: Any = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> LikelihoodRatioTest:
    """A parametric bootstrap test of a model against a larger one, such as K + 1 or G + 1.

    Both estimators are refitted to each draw, searches included, so the test charges for the
    search over groupings. They are of one kind, and are not changed.
    """
    if not isinstance(null, Estimator) or type(null) is not type(alternative):
        raise ValueError("null and alternative must be parsimony estimators of the same kind.")
    if any(getattr(estimator, "init", None) is not None for estimator in (null, alternative)):
        raise ValueError("The draws need their own starts. Leave `init` out.")
    for estimator in (null, alternative):
        resolve_family(getattr(estimator, estimator._family_parameter))
    count = arguments.whole_number("n_bootstrap", n_bootstrap)
    data, pair = Data(X, y, sample_weight), (serial_clone(null), serial_clone(alternative))
    smaller, larger = (serial_clone(estimator).fit(*data) for estimator in pair)
    _check_nested(smaller, larger)
    if smaller.degenerate_:
        raise FitError(
            f"The null model is degenerate, so it cannot be drawn from. {smaller.reason_}"
        )
    if larger.degenerate_:
        raise FitError(
            f"The test could not be made: the alternative is degenerate. {larger.reason_}"
        )
    shared = (pair, Resampler(smaller, data), arguments.seed_from(random_state))
    drawn = run_repeats("Bootstrapping", _replicate, shared, range(count), n_jobs, progress)
    replicates = np.array(successes(drawn))
    statistic = _statistic(smaller, larger)
    p_value = (1 + np.count_nonzero(replicates >= statistic)) / (1 + len(replicates))
    return LikelihoodRatioTest(statistic, float(p_value), replicates, count - len(replicates))


def _check_nested(smaller: Any, larger: Any) -> None:
    shares = larger.family_.n_common(larger.shapes_.shape[1]) > 0
    same_k = len(smaller.groups_) == len(larger.groups_)
    groups_allow = larger.groups_.max() >= smaller.groups_.max()
    if larger.groups is not None and smaller.groups_.max() > 0:
        groups_allow = (
            same_k and smaller.groups is not None and _refines(larger.groups_, smaller.groups_)
        )
    fits_within = (
        is_nested(smaller.family_, larger.family_)
        and _tails_allow(smaller, larger)
        and len(larger.groups_) >= len(smaller.groups_)
        and (groups_allow or not shares)
        and larger.n_parameters_ > smaller.n_parameters_
        and getattr(larger, "equal_weights", False)
        <= (same_k and getattr(smaller, "equal_weights", False))
    )
    if not fits_within:
        raise ValueError(
            f"{smaller.model_} with K = {len(smaller.groups_)} is not nested in {larger.model_} "
            f"with K = {len(larger.groups_)}. Put the smaller model first, or compare by BIC."
        )
    for name in _MUST_MATCH:
        if not np.array_equal(getattr(smaller, name, 0), getattr(larger, name, 0)):
            raise ValueError(f"The two models differ in {name}. Give them the same value.")


def _refines(fine: Indices, coarse: Indices) -> bool:
    return all(any(mask & other == mask for other in to_masks(coarse)) for mask in to_masks(fine))


def _tails_allow(smaller: Any, larger: Any) -> bool:
    """Whether the larger model has the smaller one's density, labels' components and noise."""
    low, high = (getattr(e, "degrees_of_freedom", None) for e in (smaller, larger))
    fewer, more = (np.bincount(getattr(e, "component_labels_", [0])) for e in (smaller, larger))
    has_noise = getattr(smaller, "noise", False) <= getattr(larger, "noise", False)
    return bool((low == high or arguments.is_auto(high)) and has_noise and (fewer <= more).all())


def _statistic(smaller: Any, larger: Any) -> float:
    """A search that falls short gains nothing."""
    low, high = (getattr(e, "objective_", e.log_likelihood_) for e in (smaller, larger))
    return max(0.0, float(2 * (high - low)))


def _replicate(shared: tuple[tuple[Any, Any], Resampler, int], index: int) -> float | None:
    pair, resampler, seed = shared
    data = resampler.from_model(np.random.default_rng([seed, 1, index]))
    try:
        smaller, larger = (serial_clone(estimator).fit(*data) for estimator in pair)
    except FitError:
        return None
    return None if smaller.degenerate_ or larger.degenerate_ else _statistic(smaller, larger)


def successes(results: list[Any]) -> list[Any]:
    """The results that are not None, with a warning if some are."""
    kept = [result for result in results if result is not None]
    if not kept:
        raise FitError("No resample had a sound fit. Use a model with fewer parameters.")
    if len(kept) < len(results):
        message = f"{len(results) - len(kept)} of {len(results)} resamples had no sound fit."
        warn(f"{message} The result rests on the others.", DegenerateFitWarning)
    return kept


def grouping_stability(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    n_bootstrap: int = 200,
    sample_weight: Any = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Any:
    """A K x K DataFrame: the share of resamples in which two components fall in one group.

    Rows are resampled within each label or cluster, and matrices by Wishart draws about each.
    A clustering restarts from the full data's clusters, so that components keep their numbers.
    """
    if not isinstance(estimator, Estimator) or estimator.groups is not None:
        raise ValueError("grouping_stability takes a parsimony estimator without fixed `groups`.")
    count, data = arguments.whole_number("n_bootstrap", n_bootstrap), Data(X, y, sample_weight)
    fitted, template = serial_clone(estimator).fit(*data), serial_clone(estimator)
    if isinstance(fitted, MixtureClustering):
        has_every_cluster = len(set(fitted.labels_.tolist()) - {-1}) == len(fitted.groups_)
        template.set_params(init=fitted.labels_ if has_every_cluster else fitted)
    elif hasattr(fitted, "component_labels_"):
        template.set_params(n_components=np.bincount(fitted.component_labels_).tolist())
    shared = (template, Resampler(fitted, data), arguments.seed_from(random_state))
    drawn = run_repeats("Bootstrapping", _regroup, shared, range(count), n_jobs, progress)
    groupings = successes(drawn)
    together = sum(groups[:, None] == groups for groups in groupings) / len(groupings)
    names = fitted._component_names()
    return pd.DataFrame(together, index=names, columns=names)


def _regroup(shared: tuple[Any, Resampler, int], index: int) -> Indices | None:
    template, resampler, seed = shared
    try:
        fitted = serial_clone(template).fit(
            *resampler.from_data(np.random.default_rng([seed, 2, index]))
        )
    except FitError:
        return None
    return None if fitted.degenerate_ else fitted.groups_
