"""A paper's methods paragraph, made from the winner's specification and the ranking."""

import math
from collections.abc import Sequence
from importlib import metadata
from typing import NamedTuple

from parsimony.contract import Citation
from parsimony.engine import FamilyFit, FittedModel, LatentClasses, Specification
from parsimony.prose import citations, fits
from parsimony.prose.parts import descriptions
from parsimony.prose.ranking import Ranking, heading
from parsimony.text import counted, in_words

_CRITERIA = {"aic": citations.AIC, "icl": citations.ICL, "sabic": citations.SABIC}
WEIGHT_KINDS = {"frequency": "frequencies", "sampling": "sampling weights"}
_TASKS = {
    "clustering": "model-based clustering",
    "discriminant": "model-based discriminant analysis",
    "matrices": "a classification",
}


class Said(NamedTuple):
    """A sentence, and the sources that it cites."""

    text: str
    sources: Sequence[Citation] = ()


def paragraph(
    ranking: Ranking, best: FamilyFit, choice: Sequence[Said], after: Sequence[Said]
) -> str:
    """The text, a blank line, and the references.

    Args:
        choice: How an Auto estimator chose, if one did.
        after: What was done with the winner.
    """
    asked = best.specification
    source = _CRITERIA.get(ranking.criterion, citations.BIC)
    ranked = (
        f"Models were ranked by {heading(ranking.criterion)} ({source.in_text}), signed so that "
        "higher is better, and degenerate fits were ranked last."
    )
    won = (
        f"The best was {fits.title(best)} (log-likelihood {best.log_likelihood:.1f}, "
        f"{counted(best.n_parameters, 'parameter')}, BIC {best.bic:.1f}). "
        f"{fits.who_shares_what(best)}"
    )
    said = [
        *map(Said, _data(best)),
        *_grid(ranking, asked),
        *choice,
        *map(Said, _constraints(best)),
        Said(ranked, [source]),
        Said(won),
        *_parts(best),
        *[Said("No fit was sound, so this one is degenerate.")] * bool(best.diagnosis),
        *[Said("EM had not converged for this model.")] * (not (best.converged or best.diagnosis)),
        *after,
    ]
    entries = sorted({cited.entry for each in said for cited in each.sources})
    return "\n".join([" ".join(each.text for each in said), "", *entries])


def _data(best: FamilyFit) -> list[str]:
    extent, task, d = best.extent, best.specification.task, best.n_features
    d = len(best.columns.needed) if isinstance(best, FittedModel) else d
    total, size = f"{round(extent.total, 1):,.10g}", f"{d} x {d}"
    if task == "matrices":
        data = f"{best.specification.n_components:,} covariance matrices of size {size}"
        weights = f"Each was weighted by its sample size, and these summed to {total}."
    else:
        # Files of format version 2 record only the sum of the weights.
        rows = (
            counted(extent.n_rows, "observation")
            if extent.n_rows
            else f"a total weight of {total} in observations"
        )
        data = f"{rows} of {counted(d, 'variable')}"
        weights = (
            f"The observations were weighted, and the sum of the weights, {total}, was "
            "the sample size of the criteria."
        )
    said = [f"We used parsimony {metadata.version('parsimony-gmm')} for {_TASKS[task]} of {data}."]
    said += [weights] * extent.is_weighted
    if unused := best.header.width - d:
        said.append(
            f"We set aside {counted(unused, 'further variable')} as empty, "
            "constant or linearly dependent."
        )
    if extent.n_incomplete:
        said.append(
            f"Missing values, in {counted(extent.n_incomplete, 'observation')}, were taken as "
            "missing at random and handled within the EM algorithm."
        )
    if extent.n_unlabelled:
        said.append(
            f"The {counted(extent.n_unlabelled, 'unlabelled observation')} entered "
            "through the mixture likelihood."
        )
    return said


def _grid(ranking: Ranking, asked: Specification) -> list[Said]:
    table, counts = ranking.table, sorted(set(ranking.table["n_components"]))
    is_run = counts[-1] - counts[0] == len(counts) - 1 > 1
    span = f"{counts[0]} to {counts[-1]}" if is_run else in_words(list(map(str, counts)), 20)
    by_source: dict[Citation | None, list[str]] = {}
    for name, source in ranking.families.items():
        by_source.setdefault(source, []).append(name)
    listed = "; ".join(
        in_words(names, 14) + (f" ({source.in_text})" if source else "")
        for source, names in by_source.items()
    )
    kinds = f"in {counted(len(ranking.families), 'covariance structure')}: {listed}"
    if isinstance(asked.criterion, LatentClasses):
        kinds = f"by latent class analysis ({LatentClasses.citation.in_text})"
    compared = (
        f"We {'compared' if len(table) > 1 else 'fitted'} {counted(len(table), 'model')} "
        f"with {span} component{'s' * (counts != [1])}, {kinds}."
    )
    said = [Said(compared, [source for source in by_source if source])]
    if table["n_groups"].max() > 1:
        origin = "found from the data" if asked.groups is None else "that we fixed in advance"
        shared = f"Covariance parameters could be shared within groups of components {origin}"
        said.append(Said(f"{shared} ({citations.GROUPS.in_text}).", [citations.GROUPS]))
    return said


def _constraints(best: FamilyFit) -> list[str]:
    asked, said = best.specification, []
    ratios = (
        ("a component's largest to its smallest eigenvalue", asked.c_shape),
        ("the largest to the smallest size of a component", asked.c_volume),
    )
    for ratio, bound in ratios:
        if bound is not None:
            limit = "was not bounded" if bound == math.inf else f"was bounded by {bound:g}"
            said.append(f"The ratio of {ratio} {limit}.")
    whose = "The labels' prior probabilities" if asked.per_label else "The mixing proportions"
    if asked.equal_weights:
        said.append(f"{whose} were held equal.")
    elif asked.priors is not None:
        said.append(f"{whose} were fixed at {in_words([f'{p:.3g}' for p in asked.priors], 20)}.")
    if (
        isinstance(best, FittedModel)
        and best.classes is not None
        and (asked.chosen or max(asked.per_label) > 1)
    ):
        listed = in_words(
            [f"{n} for {label}" for label, n in zip(best.classes, asked.per_label, strict=True)], 20
        )
        chosen = ", chosen by BIC on each label's own observations," * bool(asked.chosen)
        said.append(f"The numbers of components{chosen} were {listed}.")
    return said


def _parts(best: FamilyFit) -> list[Said]:
    said = [
        Said(each.methods, [each.citation] if each.citation else []) for each in descriptions(best)
    ]
    if isinstance(best, FittedModel) and best.tails.is_gaussian and best.n_features:
        said.insert(0, Said("Components were Gaussian."))
    return said + [Said("Parameters were estimated by maximum likelihood.")] * (
        not best.specification.is_penalised
    )


def of_merging(n_clusters: int) -> Said:
    """After `merge_components`."""
    merged = f"Its components were merged into {counted(n_clusters, 'cluster')} by entropy"
    return Said(f"{merged} ({citations.MERGING.in_text}).", [citations.MERGING])


def of_stability(n_bootstrap: int) -> Said:
    """After `cluster_stability`."""
    found = (
        "Each cluster's stability was its mean Jaccard index over refits to "
        f"{n_bootstrap} bootstrap resamples"
    )
    return Said(f"{found} ({citations.STABILITY.in_text}).", [citations.STABILITY])


def of_errors(method: str, n_bootstrap: int, weight_kind: str | None) -> Said:
    """After `standard_errors`."""
    kind = "weighted-likelihood bootstrap" if method == "weighted" else "bootstrap"
    weights = f", which took the weights as {WEIGHT_KINDS[weight_kind]}" if weight_kind else ""
    return Said(
        f"Standard errors, given the chosen model, are from {n_bootstrap} "
        f"{kind} resamples{weights}."
    )
