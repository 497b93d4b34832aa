"""Similarity criteria side by side. Their costs have different units, so none can be the best."""

import html
from collections.abc import Iterable

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from parsimony.contract import CovarianceFamily, SimilarityCriterion, registry
from parsimony.contract.criterion import label_of
from parsimony.contract.errors import FitError
from parsimony.engine import Matrices
from parsimony.estimators import arguments
from parsimony.estimators.classification import CovarianceClassification
from parsimony.prose import groupings
from parsimony.prose.ranking import STATUSES, Ranking
from parsimony.selection.bootstrap import shares_together
from parsimony.selection.comparison import Comparison, Record
from parsimony.selection.grid import counts_of
from parsimony.selection.repeats import run_repeats

_N_RESAMPLES = 20
_COLUMNS = [
    "model",
    "family",
    "n_groups",
    "n_components",
    "groups",
    "stability",
    "agreement",
    "status",
    "reason",
]


@attrs.define(eq=False, repr=False, slots=False)
class CriteriaComparison(Comparison):
    """What `compare` gives for criteria. The first row is the one that agrees most with the others.

    Attributes:
        agreement: The adjusted Rand index between the groupings of each two criteria.
    """

    agreement: pd.DataFrame = attrs.field(kw_only=True)

    def row_of(self, name: str, n_components: int | None = None) -> int:
        """The row of this criterion, named with or without its G."""
        rows = np.flatnonzero(self.table["model"] == name)
        if not len(rows):
            rows = np.flatnonzero(
                self.table["family"] == label_of(registry.resolve_similarity(name))
            )
        if not len(rows):
            raise ValueError(f"The table has no criterion {name!r}. See its `family` column.")
        return int(rows[0])

    def summary(self, top: int | None = None) -> str:
        """The table, and which criteria agree."""
        return groupings.of_criteria(self.table.iloc[:top])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"


def wants_criteria(estimator: CovarianceClassification, families: object, n_groups: object) -> bool:
    """Whether each criterion is to choose its G, or one of them has no likelihood."""
    if arguments.is_auto(estimator.n_groups if n_groups is None else n_groups):
        return True
    named = families if isinstance(families, list | tuple) else [families]
    found = (
        registry.registry().find(each.partition("(")[0]) if isinstance(each, str) else each
        for each in named
    )
    kinds = (each if isinstance(each, type) else type(each) for each in found)
    return any(
        issubclass(kind, SimilarityCriterion) and not issubclass(kind, CovarianceFamily)
        for kind in kinds
    )


def compare_criteria(
    estimator: CovarianceClassification, data: Matrices, wanted: object, n_groups: object,
    n_jobs: int | None, progress: bool | None,
) -> CriteriaComparison:  # fmt: skip
    """Each criterion with its own G, or with the one G given."""
    data.require_sizes("Comparing criteria")
    counts = None if arguments.is_auto(n_groups) else counts_of("n_groups", n_groups)
    if counts and len(counts) > 1:
        raise ValueError("Criteria are compared at one G. Give one number in n_groups, or 'auto'.")
    count = counts[0] if counts else "auto"
    candidates = [
        clone(estimator).set_params(similarity=criterion, n_groups=count)
        for criterion in _criteria(estimator, wanted, len(data.names))
    ]
    found = run_repeats(
        "Fitting criteria", _fitted, data, candidates, n_jobs or estimator.n_jobs, progress
    )
    sound = [record for record, _ in found if record["status"] == "ok"]
    names = [record["family"] for record in sound]
    indices = [[adjusted_rand_score(a["groups"], b["groups"]) for b in sound] for a in sound]
    for record, own in zip(sound, indices, strict=True):
        record["agreement"] = (sum(own) - 1) / (len(own) - 1) if len(own) > 1 else 1.0
    found.sort(
        key=lambda each: (STATUSES.index(each[0]["status"]), -round(each[0].get("agreement", 0), 9))
    )
    table = pd.DataFrame([record for record, _ in found], columns=_COLUMNS)
    table = table.astype({"n_groups": "Int64", "stability": "Float64", "agreement": "Float64"})
    return CriteriaComparison(
        Ranking(table, "agreement", (), dict.fromkeys(table["family"]), ""),
        {row: fit for row, (_, fit) in enumerate(found) if fit is not None},
        agreement=pd.DataFrame(indices, names, names),
    )


def _criteria(
    estimator: CovarianceClassification, wanted: object, d: int
) -> list[SimilarityCriterion]:
    """By default, the estimator's own and every registered one that is no family."""
    usable = [each for each in registry.similarities().values() if each.supports(d)]
    if wanted is None:
        wanted = [estimator.similarity, *(c for c in usable if not isinstance(c, CovarianceFamily))]
    elif isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = usable if str(wanted).lower() == "all" else [wanted]
    criteria = {label_of(each): each for each in map(registry.resolve_similarity, wanted)}
    if not criteria:
        raise ValueError("families is empty. Name at least one criterion, or leave it out.")
    return list(criteria.values())


def _fitted(
    data: Matrices, estimator: CovarianceClassification
) -> tuple[Record, CovarianceClassification | None]:
    name = label_of(registry.resolve_similarity(estimator.similarity))
    record: Record = {"model": name, "family": name, "n_components": len(data.stack), "groups": ()}
    try:
        fit = estimator.fit_to(data).fitted()
        seed = fit.specification.settings.seed
        together = shares_together(fit, data, _N_RESAMPLES, seed, 1, False)
    except FitError as error:
        return record | {"status": "failed", "reason": str(error)}, None
    alike = np.where(fit.groups[:, None] == fit.groups, together, 1 - together)
    pairs = alike[np.triu_indices(fit.n_components, int(fit.n_components > 1))]
    record |= {
        "model": estimator.model_,
        "n_groups": fit.n_groups,
        "groups": tuple(fit.groups.tolist()),
    }
    status = "degenerate" if estimator.degenerate_ else "ok"
    return record | {
        "stability": pairs.mean(),
        "status": status,
        "reason": estimator.reason_,
    }, estimator
