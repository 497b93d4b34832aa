"""What each part of a model means for its reader, in a summary and in a paper."""

import functools
from typing import NamedTuple

import numpy as np

from parsimony.contract import Citation
from parsimony.engine import (
    Categories,
    FamilyFit,
    Fitted,
    FittedModel,
    Noise,
    Part,
    Powers,
    Prior,
    Resolution,
    Scaling,
    Skew,
    Subspace,
    Tails,
)
from parsimony.prose import citations
from parsimony.text import counted, in_words, quoted

_MOST_LISTED = 30


class Description(NamedTuple):
    """A sentence for each purpose, and the source that the second cites."""

    summary: str
    methods: str
    citation: Citation | None = None


def descriptions(fit: FamilyFit) -> list[Description]:
    """One for every part in force. A part that has none is an error, so none goes unmentioned."""
    if not isinstance(fit, FittedModel):
        return []
    return [
        _describe(part, fit)
        for part in sorted(fit.parts, key=lambda part: isinstance(part, Scaling))
    ]


def caveats(fit: Fitted) -> list[str]:
    """The summaries of the parts without which a model's name would mislead."""
    if not isinstance(fit, FittedModel):
        return []
    kinds = Subspace | Skew | Tails if fit.n_components > 1 else Subspace
    return [_describe(part, fit).summary for part in fit.parts if isinstance(part, kinds)]


@functools.singledispatch
def _describe(part: Part, model: FittedModel) -> Description:
    raise NotImplementedError(f"{type(part).__name__} has no description.")


@_describe.register
def _(part: Powers, model: FittedModel) -> Description:
    changed = [pair for pair in zip(model.names, part.exponents, strict=True) if pair[1] != 1]
    listed = in_words([f"{name!r} ({power:g})" for name, power in changed], _MOST_LISTED) or "none"
    plain = in_words([f"{name} ({power:g})" for name, power in changed], 12) or "no variable"
    origin = "estimated from the data" if part.n_estimated else "fixed in advance"
    return Description(
        f"Columns transformed, with their powers (0 is the logarithm): {listed}.",
        f"Powers ({citations.BOX_COX.in_text}), {origin}, transformed {plain}.",
        citations.BOX_COX,
    )


@_describe.register
def _(part: Scaling, model: FittedModel) -> Description:
    return Description(
        "Likelihoods, criteria and sizes are in standardised units.",
        "The variables were standardised, and likelihoods are in those units.",
    )


@_describe.register
def _(part: Tails, model: FittedModel) -> Description:
    kind = f"Student t with {part.nu:.3g} degrees of freedom"
    origin = "estimated from the data" if part.is_estimated else "fixed in advance"
    return Description(
        f"The components are {kind}, so their tails are heavy.",
        f"Components were {kind}, {origin} ({citations.STUDENT_T.in_text}).",
        citations.STUDENT_T,
    )


@_describe.register
def _(part: Noise, model: FittedModel) -> Description:
    share = f"{model.noise_proportion:.1%} of the weight"
    return Description(
        f"A noise component, labelled -1, has {share}.",
        f"A further, uniform noise component absorbed outliers, and had {share}.",
    )


@_describe.register
def _(part: Prior, model: FittedModel) -> Description:
    plural, centre = (
        "s" * (part.rows != 1),
        "that we gave" if part.is_given else "taken from the data",
    )
    targets = [f"each covariance matrix, with a centre {centre}"] * bool(model.n_features)
    targets += ["the levels' probabilities, centred on their overall shares"] * bool(
        model.categories
    )
    return Description(
        f"A prior worth {part.rows:g} row{plural} steadies each component.",
        f"The likelihood was penalised by a prior with the weight of {part.rows:g} "
        f"observation{plural} on {', and on '.join(targets)}.",
    )


@_describe.register
def _(part: Skew, model: FittedModel) -> Description:
    bent = [name for name, bend in zip(model.names, part.bends, strict=True) if bend]
    return Description(
        f"Columns straightened by a shifted logarithm: {quoted(bent, _MOST_LISTED) or 'none'}.",
        "A shifted logarithm, estimated from the data, removed skew from "
        f"{in_words(bent, 12) or 'no variable'}.",
    )


@_describe.register
def _(part: Resolution, model: FittedModel) -> Description:
    rounded = f"the rounding of {counted(int(np.count_nonzero(part.steps)), 'column')}"
    thin = (
        f"{counted(part.n_thin, 'direction')} in which columns are nearly functions of each other"
    )
    piled = f"readings piled at a limit in {counted(part.n_piled, 'column')}"
    found = {rounded: part.steps.any(), piled: part.n_piled, thin: part.n_thin}
    causes = " and ".join(cause for cause, is_found in found.items() if is_found)
    if not causes:
        return Description("", "We found no rounding to allow for.")
    return Description(
        f"The fit allows for {causes}.",
        "Each observation's log density was averaged over a small cell about it, to allow "
        f"for {causes.replace('column', 'variable')}.",
    )


@_describe.register
def _(part: Subspace, model: FittedModel) -> Description:
    axes = f"the first {counted(part.n_axes, 'principal component')} of the {len(part.axes):,}"
    axes += f" {'standardised ' * part.is_scaled}"
    return Description(
        f"The model uses a subspace: {axes}columns, which hold {part.explained:.0%} of their "
        "variance.",
        f"The mixture was fitted to {axes}variables, and all components shared one "
        f"Gaussian in the other directions ({citations.SUBSPACE.in_text})."
        + " Any few variables that were clearly flat or bimodal were given more weight first."
        * part.is_scaled,
        citations.SUBSPACE,
    )


@_describe.register
def _(part: Categories, model: FittedModel) -> Description:
    names = [model.header.names[column] for column in model.columns.coded]
    rest = " and of the numeric ones" * bool(model.n_features)
    return Description(
        f"Categorical columns, taken as independent within a component: {quoted(names, 12)}.",
        f"Within a component, the categorical variables ({in_words(names, 12)}) were independent "
        f"of each other{rest}, each with its own probability for every level.",
    )
