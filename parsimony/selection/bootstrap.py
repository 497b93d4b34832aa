"""How sure a choice is: a likelihood-ratio test, and the stability of a grouping."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from parsimony import engine
from parsimony.contract import Array, Indices
from parsimony.contract.errors import FitError
from parsimony.contract.registry import is_nested, resolve_family
from parsimony.engine import (
    GAUSSIAN,
    Data,
    Dataset,
    FamilyFit,
    Fitted,
    FittedModel,
    Matrices,
    Noise,
    Specification,
    Tails,
    find,
)
from parsimony.estimators import arguments
from parsimony.estimators.base import Estimator
from parsimony.estimators.inputs import require_in_memory
from parsimony.prose import findings, notes
from parsimony.prose.groupings import of_test
from parsimony.selection.comparison import Selection
from parsimony.selection.repeats import run_repeats, successes
from parsimony.selection.resampling import Resampler

# Arguments that define the data or the model in ways that the two hypotheses must agree on.
_MUST_MATCH = (
    "scale",
    "c_shape",
    "c_volume",
    "prior_rows",
    "covariance_prior",
    "powers",
    "skew",
    "resolution",
    "categorical",
    "subspace",
)

Measure: TypeAlias = Callable[[Data], float | None]
"""A test's statistic on one data set, or None if there is no sound fit to take it from."""


@attrs.frozen(eq=False, repr=False)
class LikelihoodRatioTest:
    """The result of `likelihood_ratio_test`.

    Attributes:
        statistic: Twice the alternative's gain in the objective that the fit maximises.
        p_value: (1 + replicates at least as large) / (1 + replicates).
        replicates: The statistic on each data set drawn from the null model.
        n_failed: Further draws on which a model had no sound fit to compare.
        models: The names of the null and the alternative.
        stopped_at: The `alpha` for which the draws stopped early, if they did.
    """

    statistic: float
    p_value: float
    replicates: Array
    n_failed: int
    models: tuple[str, str] = ("the null model", "The alternative")
    stopped_at: float | None = None

    def summary(self) -> str:
        """The result in a sentence."""
        said = of_test(
            self.models, self.statistic, self.p_value, len(self.replicates), self.stopped_at
        )
        return f"{said} {findings.lost_draws(self.n_failed)}".strip()

    def __repr__(self) -> str:
        return self.summary()


def likelihood_ratio_test(
    null: Estimator[Fitted],
    alternative: Estimator[Fitted],
    X: Any,
    y: Any = None,
    *,
    n_bootstrap: int = 199,
    alpha: float | None = None,
    sample_weight: Any = None,
    random_state: object = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> LikelihoodRatioTest:
    """A parametric bootstrap test of a model against a larger one, such as K + 1 or G + 1.

    Both estimators are refitted to each draw, searches included, so the test charges for the
    search over groupings. They are of one kind, and are not changed.

    Args:
        alpha: Stop drawing once it is certain on which side of this level p will fall.
    """
    if not isinstance(null, Estimator) or type(null) is not type(alternative):
        raise ValueError("null and alternative must be parsimony estimators of the same kind.")
    given = [estimator.get_params(deep=False) for estimator in (null, alternative)]
    if any(each.get("init") is not None for each in given):
        raise ValueError("The draws need their own starts. Leave `init` out.")
    for each in given:
        resolve_family(each[null.family_parameter])
    count, data = arguments.whole_number("n_bootstrap", n_bootstrap), null.read(X, y, sample_weight)
    smaller, larger = (clone(each).fit_to(data).fitted() for each in (null, alternative))
    if not _is_nested(smaller, larger):
        raise ValueError(
            f"{smaller.specification.name} with K = {smaller.n_components} is not nested in "
            f"{larger.specification.name} with K = {larger.n_components}. Put the smaller model "
            "first, or compare by BIC."
        )
    for name in _MUST_MATCH:
        if not np.array_equal(given[0].get(name, 0), given[1].get(name, 0)):
            raise ValueError(f"The two models differ in {name}. Give them the same value.")
    if larger.diagnosis and not smaller.diagnosis:
        why = notes.reason(larger.diagnosis)
        raise FitError(f"The test could not be made: the alternative is degenerate. {why}")
    measure = functools.partial(_refitted_gain, smaller.specification, larger.specification)
    test = bootstrap_test(
        _gain(smaller, larger), measure, smaller, data, count, random_state, n_jobs, progress, alpha
    )
    first, second = (
        f"{fit.specification.name} with K = {fit.n_components}" for fit in (smaller, larger)
    )
    return attrs.evolve(test, models=(first, second))


def bootstrap_test(
    observed: float, measure: Measure, null: FamilyFit, data: Data, n_bootstrap: int,
    random_state: object, n_jobs: int | None, progress: bool | None, alpha: float | None = None,
) -> LikelihoodRatioTest:  # fmt: skip
    """How often `measure` reaches `observed` on data sets like `data`, drawn from `null`."""
    if alpha is not None and not (isinstance(alpha, float) and 0 < alpha < 1):
        raise ValueError(f"alpha must be a level between 0 and 1, such as 0.05; not {alpha!r}.")

    def is_settled(drawn: Sequence[float | None]) -> bool:
        sound, left = [each for each in drawn if each is not None], n_bootstrap - len(drawn)
        reached, total = 1 + sum(each >= observed for each in sound), 1 + len(sound) + left
        return alpha is not None and not reached / total <= alpha < (reached + left) / total

    if null.diagnosis:
        why = notes.reason(null.diagnosis)
        raise FitError(f"The null model is degenerate, so it cannot be drawn from. {why}")
    shared = (measure, Resampler(null, data), arguments.seed_from(random_state))
    drawn = run_repeats(
        "Bootstrapping",
        _replicate,
        shared,
        range(n_bootstrap),
        n_jobs,
        progress,
        is_enough=is_settled if alpha else None,
    )
    replicates = np.array(successes(drawn))
    p_value = (1 + np.count_nonzero(replicates >= observed)) / (1 + len(replicates))
    stopped_at = alpha if len(drawn) < n_bootstrap else None
    return LikelihoodRatioTest(
        observed, float(p_value), replicates, len(drawn) - len(replicates), stopped_at=stopped_at
    )


def _replicate(shared: tuple[Measure, Resampler, int], index: int) -> float | None:
    measure, resampler, seed = shared
    try:
        return measure(resampler.from_model(np.random.default_rng([seed, 1, index])))
    except FitError:
        return None


def _is_nested(smaller: FamilyFit, larger: FamilyFit) -> bool:
    low, high = smaller.specification, larger.specification
    same_k, groups_allow = (
        smaller.n_components == larger.n_components,
        larger.n_groups >= smaller.n_groups,
    )
    if high.groups is not None and smaller.n_groups > 1:
        pairs = set(zip(larger.groups.tolist(), smaller.groups.tolist(), strict=False))
        groups_allow = same_k and low.groups is not None and len(pairs) == larger.n_groups
    light, heavy = (find(each.parts, Tails) or GAUSSIAN for each in (low, high))
    return (
        is_nested(smaller.family, larger.family)
        and (light == heavy or heavy.is_estimated)
        and bool(find(smaller.parts, Noise)) <= bool(find(larger.parts, Noise))
        and all(few <= many for few, many in zip(low.per_label, high.per_label, strict=True))
        and larger.n_components >= smaller.n_components
        and (groups_allow or not larger.family.n_common(larger.n_features))
        and larger.n_parameters > smaller.n_parameters
        and high.equal_weights <= (same_k and low.equal_weights)
    )


def _gain(smaller: FamilyFit, larger: FamilyFit) -> float:
    """A search that falls short gains nothing."""
    low, high = (
        f.run.objective if isinstance(f, FittedModel) else f.log_likelihood
        for f in (smaller, larger)
    )
    return max(0.0, float(2 * (high - low)))


def _refitted_gain(null: Specification, alternative: Specification, data: Data) -> float | None:
    smaller, larger = engine.fit(null, data), engine.fit(alternative, data)
    assert isinstance(smaller, FamilyFit) and isinstance(larger, FamilyFit)
    return None if smaller.diagnosis or larger.diagnosis else _gain(smaller, larger)


def lead_of_one_more(selection: Selection, criterion: str, count: int, data: Data) -> float | None:
    """By how much the best model with `count` components beats the best with one fewer."""
    best: dict[int, float] = {}
    for entry in selection(data, [count - 1, count]):
        if fit := entry.sound:
            best[fit.n_components] = max(
                entry.criteria()[criterion], best.get(fit.n_components, -np.inf)
            )
    return best.get(count, -np.inf) - best[count - 1] if count - 1 in best else None


def grouping_stability(
    estimator: Estimator[Fitted],
    X: Any,
    y: Any = None,
    *,
    n_bootstrap: int = 200,
    sample_weight: Any = None,
    random_state: object = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """A K x K DataFrame: the share of resamples in which two components fall in one group.

    Rows are resampled within each label or cluster, and matrices by Wishart draws about each.
    A clustering restarts from the full data's clusters, so that components keep their numbers.
    """
    if not isinstance(estimator, Estimator) or estimator.groups is not None:
        raise ValueError("grouping_stability takes a parsimony estimator without fixed `groups`.")
    count, data = (
        arguments.whole_number("n_bootstrap", n_bootstrap),
        estimator.read(X, y, sample_weight),
    )
    fit = clone(estimator).fit(X, y, sample_weight).fitted()
    together = shares_together(
        fit, data, count, arguments.seed_from(random_state), n_jobs, progress
    )
    return pd.DataFrame(together, index=fit.component_names, columns=fit.component_names)


def shares_together(
    fit: Fitted, data: Data, count: int, seed: int, n_jobs: int | None, progress: bool | None
) -> Array:
    """(K, K): `grouping_stability`, for a fit that has been made."""
    strata = None if isinstance(data, Matrices) else data.codes
    start: Indices | FittedModel | None = None
    if isinstance(data, Dataset) and strata is None:
        assert isinstance(fit, FittedModel)
        strata = fit.assign(require_in_memory(data.values))
        start = strata if len(set(strata.tolist()) - {-1}) == fit.n_components else fit
    regroup = _Regrouping(
        attrs.evolve(fit.specification, chosen=()), start, strata, Resampler(fit, data), seed
    )
    groupings = successes(
        run_repeats("Bootstrapping", _Regrouping.run, regroup, range(count), n_jobs, progress)
    )
    return np.asarray(sum(groups[:, None] == groups for groups in groupings) / len(groupings))


@attrs.frozen(eq=False)
class _Regrouping:
    asked: Specification
    start: Indices | FittedModel | None
    strata: Indices | None
    resampler: Resampler
    seed: int

    def run(self, index: int) -> Indices | None:
        data = self.resampler.from_data(np.random.default_rng([self.seed, 2, index]), self.strata)
        if isinstance(self.start, FittedModel) and self.start.names != data.names:
            return None
        try:
            fit = engine.fit(self.asked, data, 1, self.start)
        except FitError:
            return None
        return None if isinstance(fit, FamilyFit) and fit.diagnosis else fit.groups
