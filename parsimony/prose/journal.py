"""The notes under a paper's tables."""

from parsimony.engine import FamilyFit, FittedModel, Scaling, find
from parsimony.text import counted

NUMBERING = (
    "Clusters are numbered from 1: cluster 1 here is cluster 0 in the report and the CSV files."
)
SIGNS = (
    "AIC, BIC and sample-size-adjusted BIC (SABIC) have the usual sign, so lower is better. In the "
    "report and the CSV files they have the opposite sign."
)
TESTS_OF_K = "The best model at each K was chosen again on every draw."
OUTCOMES = (
    "Means or shares, with standard errors, corrected for misassignment. p is from a Wald test "
    "that all clusters are equal."
)
_UNSOUND = " \N{DAGGER} This fit is degenerate or was set aside."


def of_fit(best: FamilyFit, criterion: str, has_unsound: bool) -> str:
    """Under the table of one model across K."""
    said = (
        f"{SIGNS} * Chosen by {criterion} among all the models, and so not always the lowest here."
    )
    said += " Where K is less than the number of groups, each cluster is a group." * (
        best.n_groups > 1
    )
    said += (
        " The estimates are penalised, and the log-likelihoods are not."
        * best.specification.is_penalised
    )
    said += " Log-likelihoods are of the standardised variables." * bool(find(best.parts, Scaling))
    return said + _UNSOUND * bool(has_unsound)


def of_ranking(criterion: str, has_unsound: bool) -> str:
    """Under the leading models."""
    return f"Ranked by {criterion}. {SIGNS}" + _UNSOUND * bool(has_unsound)


def of_profiles(model: FittedModel, words: tuple[str, str], n_shown: int, n_noise: float) -> str:
    """`words` name the centre and the spread."""
    said = [f"Numeric variables show the {words[0]} ({words[1]})."] * bool(n_shown)
    if words[0] == "centre" and n_shown:
        said.append("The centre is the median, and the spread is half the range of the middle 68%.")
    if n_shown < len(model.measured):
        said.append(f"These are the {n_shown} of {len(model.measured):,} that differ most.")
    said += ["Categories show each level's probability."] * bool(model.categories)
    said += [f"Noise takes {counted(round(n_noise), 'further observation')}."] * bool(
        round(n_noise)
    )
    return " ".join(said)


def of_quality(has_stability: bool) -> str:
    """Under the mean posteriors."""
    stability = " Stability is the mean Jaccard index over refits to resamples." * has_stability
    return f"The posterior probability is averaged over the observations assigned there.{stability}"


def of_covariates(reference: int, n_rows: int) -> str:
    """Under the odds ratios."""
    return (
        f"Odds are relative to cluster {reference}, and a level's to the first of its covariate. "
        f"They are corrected for misassignment, and rest on {counted(n_rows, 'observation')}."
    )
