"""What the commands add to a fit: stability, tests, standard errors and merged clusters."""

from types import SimpleNamespace
from typing import TypedDict

from sklearn.base import clone

from parsimony.analysis.covariates import covariate_effects
from parsimony.analysis.findings import Findings
from parsimony.analysis.fit_table import fit_table
from parsimony.analysis.merging import merge_components
from parsimony.analysis.outcomes import outcome_means
from parsimony.analysis.standard_errors import standard_errors
from parsimony.cli.loading import Input
from parsimony.contract import Array
from parsimony.contract.errors import FitError
from parsimony.engine import Fitted, parse_model_name
from parsimony.estimators.base import Estimator
from parsimony.prose.findings import NO_STABILITY
from parsimony.selection.bootstrap import likelihood_ratio_test
from parsimony.selection.stability import cluster_stability
from parsimony.text import quietly

# `--auto` measures stability for this share of the fit's time, or for these seconds if that is
# more.
_STABILITY_SHARE, _STABILITY_SECONDS, _LEAST_RESAMPLES, _MOST_RESAMPLES = 0.5, 3.0, 5, 50


class _Repeats(TypedDict):
    random_state: object
    n_jobs: int | None
    progress: bool | None


class _Weighted(_Repeats):
    sample_weight: Array | None
    weight_kind: str | None


def _repeats(given: SimpleNamespace) -> _Repeats:
    return {"random_state": given.seed, "n_jobs": given.jobs, "progress": given.progress}


def add_stability(findings: Findings, given: SimpleNamespace, seconds: float) -> list[str]:
    """If it is asked for, or else after `cluster --auto`. Returns any reason for having none."""
    count, limit = vars(given).get("stability", 0), None
    if count is None and given.auto and findings.best.n_components > 1:
        count, limit = _MOST_RESAMPLES, max(_STABILITY_SHARE * seconds, _STABILITY_SECONDS)
        if given.time_limit is not None and (limit := min(limit, given.time_limit - seconds)) <= 0:
            return [NO_STABILITY]
    if not count:
        return []
    try:
        with quietly():
            found = cluster_stability(
                findings.leader, findings.X, n_bootstrap=count,
                sample_weight=findings.sample_weight,
                time_limit=limit, **_repeats(given),
            )  # fmt: skip
    except FitError as error:
        return [f"The clusters' stability could not be measured. {error}"]
    findings.stability = found if limit is None or found.n_bootstrap >= _LEAST_RESAMPLES else None
    return [] if findings.stability else [NO_STABILITY]


def add_requested(findings: Findings, data: Input, given: SimpleNamespace) -> None:
    """The tests, standard errors and merging that options ask for."""
    option, repeats = vars(given).get, _repeats(given)
    with quietly():
        is_of_k = findings.best.specification.task == "clustering" and not (
            given.null or given.alternative
        )
        if given.lrt and is_of_k:
            findings.fits = fit_table(
                findings.result, n_bootstrap=given.lrt, alpha=given.alpha, **repeats
            )
        elif given.lrt:
            findings.test = likelihood_ratio_test(
                *_hypotheses(findings.leader, given), data.X, data.y, n_bootstrap=given.lrt,
                alpha=given.alpha, sample_weight=data.weights, **repeats,
            )  # fmt: skip
        if option("standard_errors"):
            findings.errors = standard_errors(
                findings.leader, data.X, data.y,
                method="weighted" if given.weighted_bootstrap else "bootstrap",
                n_bootstrap=given.standard_errors, sample_weight=data.weights,
                weight_kind=given.weight_kind, **repeats,
            )  # fmt: skip
    if given.merge is not None:
        count = None if given.merge == "auto" else given.merge
        findings.merged = merge_components(
            findings.leader, findings.X, count, sample_weight=findings.sample_weight
        )


def add_further(findings: Findings, data: Input, given: SimpleNamespace) -> list[str]:
    """The covariates' effects and the outcomes' means. Returns any reason for having none."""
    if data.covariates is None and data.outcomes is None:
        return []
    fit = findings.merged or findings.leader
    if fit.outcomes().max() < 1:
        return ["There is only one cluster, so covariates and outcomes have nothing to explain."]
    options: _Weighted = {
        **_repeats(given),
        "sample_weight": data.weights,
        "weight_kind": given.weight_kind,
    }
    try:
        with quietly():
            if data.covariates is not None:
                findings.effects = covariate_effects(fit, data.X, data.covariates, **options)
            if data.outcomes is not None:
                findings.outcomes = outcome_means(fit, data.X, data.outcomes, **options)
    except ValueError as error:
        # The clustering is still worth having.
        return [f"The covariates or outcomes could not be related to the clusters. {error}"]
    return []


def _hypotheses(
    winner: Estimator[Fitted], given: SimpleNamespace
) -> tuple[Estimator[Fitted], Estimator[Fitted]]:
    """By default the winner against one group fewer or, if it has only one, against two."""

    def named(name: str) -> Estimator[Fitted]:
        count, family = parse_model_name(name)
        found: Estimator[Fitted] = clone(winner).set_params(
            n_groups=count, **{winner.family_parameter: family}
        )
        return found

    larger = named(given.alternative) if given.alternative else clone(winner)
    if given.null:
        return named(given.null), larger
    count = max(2, larger.n_groups)
    return clone(larger).set_params(n_groups=count - 1), larger.set_params(n_groups=count)
