"""What the terminal and the report say beside the tables and plots of a run."""

import pandas as pd

from parsimony.engine import Fitted
from parsimony.prose.methods import WEIGHT_KINDS
from parsimony.text import counted, in_words

TITLES = {
    "fit": "The best model for each number of components, K",
    "components": "Components",
    "profiles": "Profiles, in the input's units",
    "levels": "The probability of each level of the categorical columns",
    "covariates": "Odds of membership by covariate, corrected for misassignment",
    "covariate_tests": "Whether each covariate is related to the clusters",
    "outcomes": "Outcomes by cluster, corrected for misassignment",
    "outcome_tests": "Whether each outcome differs between the clusters",
    "posteriors": "Average posterior probabilities",
    "labels": "Known labels against assignments",
    "stability": "Stability of the clusters",
    "cut_points": "Cut points between components",
    "parameters": "The family's own parameters",
    "merges": "Entropy as components are merged",
    "standard_errors": "Standard errors and intervals",
}
NO_STABILITY = "There was no time to measure the clusters' stability. --stability 50 measures it."
NO_LIKELIHOOD = "This criterion is no likelihood, so there is no BIC to choose the groups by."


def headline(best: Fitted, n_merged: int | None) -> str:
    """What was found, and in how much data."""
    task, rows = best.specification.task, f"{amount(best.extent.n_rows or best.extent.total)} rows"
    if task == "matrices":
        verb = "matrix makes" if best.n_components == 1 else "matrices fall into"
        return f"The {best.n_components:,} covariance {verb} {counted(best.n_groups, 'group')}."
    if task == "discriminant":
        return (
            f"Fitted a classifier for {counted(len(best.specification.per_label), 'label')} "
            f"to {rows}."
        )
    return f"Found {counted(n_merged or best.n_components, 'cluster')} in {rows}."


def amount(rows: float) -> str:
    """A number of rows, which weights can make fractional."""
    return f"{round(rows, 1):,.10g}"


def misassigned(wrong: float, total: float, ari: float | None, is_weighted: bool) -> str:
    """Against the known labels; `ari` is None for a classifier."""
    count = f"{amount(wrong)} of {amount(total)} {'weighted ' * is_weighted}rows misassigned"
    if ari is None:
        return f"Training error: {count}."
    return f"Agreement with the labels: {count}, adjusted Rand index (ARI) {ari:.3f}."


def about_errors(n_failed: int, weight_kind: str | None) -> list[str]:
    """What to know of some standard errors."""
    said = [f"Standard errors leave out {counted(n_failed, 'resample')} with no sound fit."] * bool(
        n_failed
    )
    return said + (
        [f"Standard errors take the weights as {WEIGHT_KINDS[weight_kind]}."] if weight_kind else []
    )


def lost_resamples(n_failed: int, total: int) -> str:
    """Of a bootstrap."""
    return f"{n_failed} of {total} resamples had no sound fit. The result rests on the others."


def degenerate_errors(model: str, reason: str, n_folds: int) -> str:
    """Of cross-validation. `reason` is that of the fit to all the rows, if it is degenerate."""
    why = reason or f"That is so in {n_folds} folds."
    return f"The fit of {model} is degenerate, so distrust its error rates. {why}"


def captions(best: Fitted | None = None) -> dict[str, str]:
    """Of the figures of this fit, by name."""
    n_groups = best.n_groups if best else 1
    is_choice = best is not None and best.n_features > 1 and best.n_components > 1
    regions = "with each component's 95% region" + ". A letter is its group" * (n_groups > 1)
    return {
        "axes": f"Rows by assignment, in the plane that separates the components best, {regions}.",
        "pairs": f"Rows by assignment, {regions}.",
        "density": "The fitted "
        f"density{' of the column that separates the components best' * is_choice}.",
        "curves": "The leading models, by the number of components.",
        "grid": "Every model's distance from the best. Lighter is better.",
        "evidence": "The probability that two components share their parameters, "
        "over all groupings.",
        "matrices": "Covariances by group. Black shows the axes or shape that a group shares.",
        "profiles": "Each component's centre and spread, in standard deviations from the overall "
        "mean. Of many columns, those that differ most are shown.",
        "levels": "The probability of each level of the categorical columns, by component.",
        "posteriors": "How uncertain each assignment is.",
        "merges": "Entropy as components are merged.",
    }


def untested(n_components: int) -> str:
    """Of a test of K that could not be made."""
    return f"The test could not be made: every fit with K = {n_components} is degenerate."


def lost_draws(n_failed: int) -> str:
    """Of one that was made."""
    return f"{counted(n_failed, 'draw')} had no sound fit." * bool(n_failed)


def stopped(alpha: float | None) -> str:
    """Of one that ended early, or else nothing."""
    return "" if alpha is None else f"Stopped once the outcome at {alpha:g} was certain."


def stability(table: pd.DataFrame, n_bootstrap: int) -> str:
    """Which clusters come back in refits, by Hennig's limits on the mean Jaccard index."""

    def listed(rows: pd.DataFrame) -> str:
        named = [f"{row.cluster} ({row.jaccard:.2f})" for row in rows.itertuples()]
        return f"cluster{'s' * (len(rows) > 1)} {in_words(named, 12)}"

    jaccard, lead = table["jaccard"], f"In refits to {counted(n_bootstrap, 'resample')}"
    dissolved, doubtful = table[jaccard <= 0.5], table[(jaccard > 0.5) & (jaccard < 0.75)]
    clauses = [f"{listed(dissolved)} dissolve{'s' * (len(dissolved) == 1)}"] * bool(len(dissolved))
    clauses += [f"{listed(doubtful)} {'is' if len(doubtful) == 1 else 'are'} doubtful"] * bool(
        len(doubtful)
    )
    if not clauses:
        return (
            f"{lead}, every cluster is stable: the least mean Jaccard index is {jaccard.min():.2f}."
        )
    return f"{lead}, {', and '.join(clauses)}. A mean Jaccard index of 0.75 or more is stable."
