"""Text for a reader who does not know the notation: a key, and a paper's methods paragraph."""

from importlib import metadata
from typing import Any

from parsimony.analysis.merging import MergedClusters
from parsimony.analysis.standard_errors import StandardErrors
from parsimony.contract import CovarianceFamily
from parsimony.contract.criterion import label_of
from parsimony.estimators import wording
from parsimony.selection.comparison import Comparison
from parsimony.selection.criteria import heading
from parsimony.text import counted, in_words

_REFERENCES = {
    "Akaike 1974": (
        "Akaike, H. (1974). A new look at the statistical model identification. IEEE Transactions "
        "on Automatic Control 19, 716-723."
    ),
    "Baudry et al. 2010": (
        "Baudry, J.-P., Raftery, A. E., Celeux, G., Lo, K. and Gottardo, R. (2010). Combining "
        "mixture components for clustering. Journal of Computational and Graphical Statistics 19, "
        "332-353."
    ),
    "Biernacki et al. 2000": (
        "Biernacki, C., Celeux, G. and Govaert, G. (2000). Assessing a mixture model for "
        "clustering with the integrated completed likelihood. IEEE Transactions on Pattern "
        "Analysis and Machine Intelligence 22, 719-725."
    ),
    "Box and Cox 1964": (
        "Box, G. E. P. and Cox, D. R. (1964). An analysis of transformations. Journal of the "
        "Royal Statistical Society B 26, 211-252."
    ),
    "Celeux and Govaert 1995": (
        "Celeux, G. and Govaert, G. (1995). Gaussian parsimonious clustering models. Pattern "
        "Recognition 28, 781-793."
    ),
    "Peel and McLachlan 2000": (
        "Peel, D. and McLachlan, G. J. (2000). Robust mixture modelling using the t distribution. "
        "Statistics and Computing 10, 339-348."
    ),
    "Rodríguez-Vítores and Matrán": (
        "Rodríguez-Vítores, D. and Matrán, C. Improving model choice in classification: an "
        "approach based on clustering of covariance matrices."
    ),
    "Schwarz 1978": (
        "Schwarz, G. (1978). Estimating the dimension of a model. Annals of Statistics 6, 461-464."
    ),
    "Sclove 1987": (
        "Sclove, S. L. (1987). Application of model-selection criteria to some problems in "
        "multivariate analysis. Psychometrika 52, 333-343."
    ),
}
_CRITERIA = {"aic": "Akaike 1974", "icl": "Biernacki et al. 2000", "sabic": "Sclove 1987"}


def key(best: Any) -> list[str]:
    """What the winner's name, the groups, size and shape ratio mean."""
    name, n_groups = label_of(best.family_), len(best.common_)
    said = [f"{best.model_} is the family {name} with {counted(n_groups, 'group')}."]
    if isinstance(best.family_, CovarianceFamily) and best.family_.honours_bounds:
        said[0] += (
            " In a family of three letters, these stand for a component's size, shape and "
            "orientation: E is equal within a group, V varies, and I is spherical or "
            "along the columns."
        )
    said.append(
        "A group (A, B, ...) is a set of components that share covariance parameters. It is not a "
        "cluster of rows."
    )
    if hasattr(best, "sizes_"):
        said.append(
            "Size is a component's typical variance. Shape ratio is its variance along its longest "
            "axis over that along its shortest, so 1 is a sphere."
        )
    return said


def methods_paragraph(
    result: Any, *, errors: StandardErrors | None = None, merged: MergedClusters | None = None
) -> str:
    """How a comparison or an Auto estimator reached its answer, with the references beneath."""
    comparison: Comparison = getattr(result, "comparison_", result)
    best, table = comparison.best_estimator, comparison.table
    counts, families = sorted(set(table["n_components"])), list(dict.fromkeys(table["family"]))
    has_rows, is_grouped = hasattr(best, "means_"), bool(table["n_groups"].max() > 1)
    if has_rows:
        task = (
            "model-based discriminant analysis"
            if hasattr(best, "classes_")
            else "model-based clustering"
        )
        n = best.counts_.sum() / (1 - best.noise_weight_)
        data = f"{n:,.0f} observations of {counted(len(best.used_columns_), 'variable')}"
    else:
        task, data = "a classification", f"{len(best.groups_):,} covariance matrices"
    span = (
        f"{counts[0]} to {counts[-1]}"
        if counts[-1] - counts[0] == len(counts) - 1 > 1
        else in_words(list(map(str, counts)), 20)
    )
    said = [
        f"We used parsimony {metadata.version('parsimony-gmm')} for {task} of {data}.",
        f"We compared {counted(len(table), 'model')} with {span} components, in {len(families)} "
        f"covariance structure{'s' * (len(families) > 1)} (Celeux and Govaert 1995)"
        + ", whose parameters could be shared within groups of components found from the data "
        "(Rodríguez-Vítores and Matrán)" * is_grouped + ".",
        *(_recipe(best, table) if has_rows else []),
        f"Models were ranked by {heading(comparison.criterion)} "
        f"({_CRITERIA.get(comparison.criterion, 'Schwarz 1978')}), signed so that higher "
        "is better, "
        "and degenerate fits were excluded.",
        f"The best was {wording.title(best)} (log-likelihood {best.log_likelihood_:.1f}, "
        f"{best.n_parameters_} parameters, BIC {best.bic_:.1f}). {wording.who_shares_what(best)}",
    ]
    if best.degenerate_:
        said.append("No fit was sound, so this one is degenerate.")
    if hasattr(result, "members_"):
        said.append(
            "Predictions average the posterior probabilities of "
            f"{counted(len(result.members_), 'leading model')}."
        )
    if merged is not None:
        said.append(
            f"Its components were merged into {counted(merged.n_clusters_, 'cluster')} by "
            "entropy (Baudry et al. 2010)."
        )
    if errors is not None:
        kind = "weighted-likelihood bootstrap" if errors.method == "weighted" else "bootstrap"
        said.append(
            f"Standard errors, given the chosen model, are from {errors.n_bootstrap} "
            f"{kind} resamples."
        )
    text = " ".join(said)
    return "\n".join([text, "", *(entry for cited, entry in _REFERENCES.items() if cited in text)])


def _recipe(best: Any, table: Any) -> list[str]:
    said = ["The variables were standardised."] * bool(best.scale)
    if "recipe" in table:
        said.append(
            f"The models included these variants: {'; '.join(sorted(set(table['recipe'])))}."
        )
    if best.powers_ is not None and (best.powers_ != 1).any():
        pairs = zip(best._used_names(), best.powers_, strict=True)
        listed = in_words([f"{name} ({power:g})" for name, power in pairs if power != 1], 12)
        said.append(f"In the chosen model, powers (Box and Cox 1964) transformed {listed}.")
    if best.degrees_of_freedom_ is None:
        said.append(
            "Its components were Gaussian." if "recipe" in table else "Components were Gaussian."
        )
    else:
        said.append(
            f"Components were Student t with {best.degrees_of_freedom_:.3g} degrees of "
            "freedom (Peel and McLachlan 2000)."
        )
    said += ["A uniform component absorbed outliers."] * bool(best.noise_weight_)
    if best.covariance_prior_ is None:
        said.append("Parameters were estimated by maximum likelihood.")
    else:
        said.append(
            "The likelihood was penalised by a prior on each covariance matrix, with the "
            "weight of "
            f"{best.prior_rows:g} observation{'s' * (best.prior_rows != 1)}."
        )
    return said
