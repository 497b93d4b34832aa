"""Reading format versions 1 and 2, which held an estimator's attributes and no fitted model."""

import math

import attrs
import numpy as np

from parsimony import engine
from parsimony.auto.base import Auto, Choice
from parsimony.contract import Bounds, CovarianceFamily, Scatter, SimilarityCriterion
from parsimony.contract.family import given_common
from parsimony.contract.registry import registry
from parsimony.engine import Diagnosis, Extent, FamilyFit, Header, Note, Specification
from parsimony.estimators.base import Source
from parsimony.estimators.translation import specification_of
from parsimony.prose.ranking import Ranking
from parsimony.selection.comparison import Comparison
from parsimony.storage import families, objects, schema
from parsimony.storage.json_values import Json


def rebuild(document: Json) -> Json:
    """As `objects.rebuild`."""
    kind, old = objects.KINDS[document["estimator"]], objects.decode(document["fitted"], rebuild)
    if kind is Comparison:
        known = {name: registry().find(name.partition("(")[0]) for name in old["table"]["family"]}
        cited = {name: family and family.citation for name, family in known.items()}
        return objects.checked(Ranking, old | {"notes": tuple(old["notes"]), "families": cited})
    if kind not in objects.ESTIMATORS:
        return objects.checked(kind, old)
    estimator = kind(**objects.decode(document["parameters"], rebuild))
    if isinstance(estimator, Auto):
        members = tuple(old["members_"])
        weights = old.get("member_weights_", np.full(len(members), 1 / len(members)))
        comparison = Comparison(old["comparison_"], {0: old["best_estimator_"]})
        fields = {"comparison": comparison, "members": members, "weights": weights, "account": None}
        return objects.holding(estimator, objects.checked(Choice, fields))
    fit = _fit(
        objects.TASKS[kind],
        families.rebuild(document),
        estimator.get_params(deep=False),
        old,
        document,
    )
    return objects.holding(estimator, fit, Source(**old.get("source_", {})), old.get("labels_"))


def _fit(
    task: engine.Task, family: SimilarityCriterion, given: Json, old: Json, document: Json
) -> engine.Fitted:
    labels = old.get("feature_names_in_", old.get("column_labels_", ()))
    header, groups, counts = (
        Header(old["n_features_in_"], tuple(labels)),
        old["groups_"],
        old["counts_"],
    )
    engine.check_size(1, header.width)
    used = groups[counts > 0]
    given |= {"n_groups": len(old["common_"]), "groups": None if given["groups"] is None else used}
    fields = {
        "specification": specification_of(task, family, len(used), given, header),
        "header": header,
        "extent": Extent(_total(old)),
        "notes": tuple(Note("verbatim", (note,)) for note in old["notes_"]),
        **{name: old[f"{name}_"] for name in ("counts", "groups", "common", "c_shape", "c_volume")},
    }
    if task == "matrices":
        fields |= {"labels": tuple(old["names_"]), "cost": old["cost_"]}
        fields["extent"] = Extent(
            _total(old), len(used), is_weighted=bool((counts[counts > 0] != 1).any())
        )
    if not isinstance(family, CovarianceFamily):
        return objects.checked(engine.Classification, fields)  # type: ignore[no-any-return]
    fields |= {name: old[f"{name}_"] for name in ("covariances", "log_likelihood", "converged")}
    engine.check_size(1, d := old["covariances_"].shape[1])
    fields |= {
        "variable": old["variable_"]
        if "variable_" in old
        else np.zeros((len(groups), *schema.layout_of(family, d)[1])),
        "penalty": (old["bic_"] - old.get("penalised_bic_", old["bic_"])) / 2,
        "diagnosis": Diagnosis(Note("verbatim", (old["reason_"],))) if old["degenerate_"] else None,
        "saved_spectrum": engine.Spectrum(old["sizes_"], old["shapes_"], old["orientations_"]),
    }
    if task != "matrices":
        fields |= _of_rows(fields["specification"], given, old, document)
    fit = objects.checked(
        engine.FittedMatrices if task == "matrices" else engine.FittedModel, fields
    )
    return fit if "variable_" in old else _with_variable(fit)


def _total(old: Json) -> float:
    """The N of BIC, which was not saved. The counts lack the share of noise, and were rounded."""
    counted = float(old["counts_"].sum())
    if not old.get("n_parameters_"):
        return counted
    total = math.exp((2 * old["log_likelihood_"] - old["bic_"]) / old["n_parameters_"])
    return next((float(n) for n in (round(total), counted) if math.isclose(n, total)), total)


def _of_rows(asked: Specification, given: Json, old: Json, document: Json) -> dict[str, Json]:
    """The further fields of a fitted model."""
    if "classes_" in old:
        owners = old.get("component_labels_", np.arange(len(old["classes_"])))
        per_label = tuple(int((owners == label).sum()) for label in range(len(old["classes_"])))
        asked = attrs.evolve(asked, per_label=per_label)
        priors = (
            None
            if given["priors"] is None
            else np.bincount(asked.owners, old["weights_"]).astype(float)
        )
        asked = attrs.evolve(asked, priors=priors)
    others: list[engine.Part] = []
    if old.get("degrees_of_freedom_") is not None:
        tails = engine.find(asked.parts, engine.Tails) or engine.GAUSSIAN
        others.append(engine.Tails(old["degrees_of_freedom_"], tails.is_estimated))
    if document.get("noise"):
        others.append(rebuild(document["noise"]))
    if old.get("covariance_prior_") is not None:
        unit = min(1.0, _total(old) / len(old.get("labels_", [0])))
        others.append(
            engine.Prior(
                given["prior_rows"],
                old["covariance_prior_"],
                unit,
                given["covariance_prior"] is not None,
            )
        )

    saved = objects.decode(document["columns"], rebuild)
    maps: list[engine.Map] = [engine.Scaling(saved["shift"], saved["scale"])] * bool(given["scale"])
    if powers := saved.get("powers"):
        n_estimated = old["n_parameters_"] - asked.n_parameters(len(saved["used"]), tuple(others))
        maps.insert(0, attrs.evolve(powers, n_estimated=n_estimated))
    # These loadings were on the standardised columns.
    if not saved["shift"].shape == saved["scale"].shape == saved["used"].shape:
        raise ValueError("its arrays disagree in shape")
    loadings, used = saved["loadings"] / saved["scale"][:, None], saved["used"]
    intercept = saved["intercept"] - saved["shift"] @ loadings
    complete = old.get("complete_log_likelihood_")
    objective = old.get("objective_", old["log_likelihood_"] if complete is None else complete)
    starts = old.get("start_log_likelihoods_", np.empty(0))
    return {
        "specification": asked,
        "columns": engine.Columns(
            used, np.delete(intercept, used), np.delete(loadings, used, 1), tuple(maps)
        ),
        "other_parts": tuple(others),
        "proportions": old["weights_"],
        "means": old["means_"],
        "run": engine.Run(
            objective, old["n_iter_"], complete, starts, old.get("n_best_starts_", 0)
        ),
        "classes": old.get("classes_"),
    }


def _with_variable(fit: FamilyFit) -> FamilyFit:
    """Version 1 lacks them. A fit is a fixed point of its family, so they can be recovered."""
    variables = [
        given_common(
            fit.family,
            Scatter(covariance[None], np.ones(1), Bounds(fit.c_shape)),
            fit.common[group],
        )[0]
        for covariance, group in zip(fit.covariances, fit.groups, strict=True)
    ]
    return attrs.evolve(fit, variable=np.concatenate(variables))
