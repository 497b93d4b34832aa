"""`AutoClustering` from start to end: its families and units, the search, and the last fits."""

import copy
import time
from collections.abc import Callable, Sequence

import attrs
import numpy as np
from scipy.stats import chi2

from parsimony import engine
from parsimony.auto.recipe import Search, entry_of
from parsimony.contract import CovarianceFamily, registry
from parsimony.engine import Data, Dataset, FittedModel, Noise, Prior, Resolution, WithNoise
from parsimony.estimators.clustering import MixtureClustering
from parsimony.parallel.workers import TimeUp, until
from parsimony.selection.comparison import Comparison, Entry
from parsimony.selection.grid import members_of, requests_for

# Of more rows than this, a sample compares the models, and the best at each K is fitted to them
# all.
MOST_COMPARED = 6000
# The density averages so many of the best K, families and recipes, with this share of the prior.
_N_AVERAGED, _LIGHTER = 3, 0.01
STEPS = ("one", "families", "more", "skew", "outliers", "groups", "refits", "shapes")


def families_for(
    wanted: object, data: Dataset
) -> tuple[list[CovarianceFamily], list[CovarianceFamily]]:
    """Those for several components, and those for one."""
    d = len(data.names)
    if wanted is not None:
        requests = members_of(requests_for(wanted), d, [])
        if any(request.named_groups for request in requests):
            raise ValueError(
                "AutoClustering chooses G itself. Name each family alone, as in 'VEE'."
            )
        return ([request.family for request in requests],) * 2
    # With more columns than rows, a full covariance would be mostly its prior.
    alone = [
        family
        for family in registry.families().values()
        if family.in_auto != "never"
        and family.supports(d)
        and (family.reads == "diagonal" or not data.is_wide)
    ]
    return [family for family in alone if family.in_auto == "always"], alone


def are_principal_components(data: Dataset) -> bool:
    """Whether the variances fall, and the correlations are far smaller than chance would leave."""
    covariance = (
        data.rough.mean_and_covariance[1]
        if data.rows.has_missing
        else data.rows.mean_and_covariance[1]
    )
    variances, d = np.diag(covariance), len(covariance)
    # Some rows of the scores, such as a training set, keep the order only roughly.
    if (
        d < 2
        or not variances.all()
        or (variances[1:] > 1.25 * variances[:-1]).any()
        or 1.25 * variances[-1] > variances[0]
    ):
        return False
    squares = np.triu(covariance**2 / np.outer(variances, variances), 1).sum()
    return bool(chi2.cdf(squares * len(data.rough), d * (d - 1) // 2) < 1e-4)


@attrs.define(eq=False)
class Choosing:
    """One run on one data set.

    Attributes:
        entries: What has been found so far.
        untried: The `STEPS` that are not finished.
    """

    template: MixtureClustering
    families: tuple[list[CovarianceFamily], list[CovarianceFamily]]
    entries: list[Entry] = attrs.Factory(list)
    untried: list[str] = attrs.Factory(list)

    def run(
        self, data: Dataset, components: list[int] | None, deadline: float = np.inf,
        advance: Callable[[int], None] = lambda done: None,
    ) -> Dataset:  # fmt: skip
        """Fill `entries`, and return the rows on which they were compared."""
        compared = engine.sampled(data, MOST_COMPARED, self.template.specification(data).settings)
        compared = compared.without_wild_rows(max(components or [1]))
        search = Search(self.template, compared, *self.families, components)
        self.untried = [*search.steps, *["refits"] * (compared is not data)]
        try:
            with until(deadline):
                for name, step in search.steps.items():
                    step()
                    self.untried.remove(name)
                    advance(STEPS.index(name) + 1)
        except KeyboardInterrupt as interrupt:
            if not isinstance(interrupt.__cause__ or interrupt, TimeUp):
                raise
            if not any(entry.sound for entry in search.entries):
                search.simplest()
        finally:
            self.entries = search.entries
        if compared is not data:
            self._refit(data, compared, deadline)
        # Without this the answer could be false, and not merely worse, so no limit cuts it short.
        self.entries = search.with_shapes_judged(self.entries)
        advance(len(STEPS))
        return compared

    def _refit(self, data: Dataset, compared: Dataset, deadline: float) -> None:
        """The best fit at each K to every row, the winner first and, unlike the rest, to `tol`."""
        comparison = Comparison.of(self.entries, "penalised_bic", [], "")
        rows = comparison.table.query("status != 'failed'").drop_duplicates("n_components").index
        has_wild_rows, refitted = (
            any(note.kind == "wild_rows" for note in compared.notes),
            list[Entry](),
        )
        for entry in (comparison.entries[row] for row in rows):
            if refitted and time.monotonic() > deadline:
                break
            fit, template, recipe = (
                entry.outcome.result,
                copy.copy(entry.template),
                entry.extras["recipe"],
            )
            assert isinstance(fit, FittedModel)
            if has_wild_rows and fit.tails.is_gaussian and not fit.noise:
                template.noise, recipe = True, f"{recipe}, noise".removeprefix("plain, ")
            parts = [part for part in fit.parts if not isinstance(part, Noise)]
            parts += [WithNoise(may_turn=False)] * template.noise
            tol = (
                data.extent.total / compared.extent.total / 10
                if refitted
                else fit.specification.settings.tol
            )
            asked = attrs.evolve(
                fit.specification,
                parts=tuple(parts),
                settings=attrs.evolve(fit.specification.settings, tol=tol),
            )
            noted = attrs.evolve(data, notes=compared.notes)
            refitted.append(entry_of(template, engine.refit(asked, noted, fit), noted, recipe))
        else:
            self.untried.remove("refits")
        self.entries = refitted or self.entries

    def selection(self, data: Data, components: list[int]) -> list[Entry]:
        """As in a `Comparison`."""
        assert isinstance(data, Dataset)
        again = Choosing(self.template, self.families)
        again.run(data, components)
        return again.entries


def members_for_density(comparison: Comparison, deadline: float) -> Sequence[MixtureClustering]:
    """The winner; the next best that each bring a new K, family or recipe; and sharper fits of all.

    The prior and the resolution guard the choice against thin components, but blur the density.
    """
    sound = comparison.table.query("status in ('ok', 'set aside')").sort_values(
        "penalised_bic", ascending=False, kind="stable"
    )
    near = sound[sound["n_components"].isin(sound["n_components"].unique()[:_N_AVERAGED])]
    firsts = (
        near.drop_duplicates(column).index[:_N_AVERAGED]
        for column in ("recipe", "family", "n_components")
    )
    # Columns that are linear functions of each other are no longer so under a transform.
    plain = sound.index[sound["recipe"] == "plain"][:1]
    rows = sorted({0}.union(*firsts, plain))
    members = [comparison.estimator(row) for row in rows]
    for entry in (comparison.entries[row] for row in rows):
        fit, data = entry.sound, entry.data
        if (
            isinstance(fit, FittedModel)
            and isinstance(data, Dataset)
            and len(data.rows) <= MOST_COMPARED
            and time.monotonic() < deadline
        ):
            parts = [
                attrs.evolve(part, rows=part.rows * _LIGHTER) if isinstance(part, Prior) else part
                for part in fit.parts
                if not isinstance(part, Resolution)
            ]
            settings = attrs.evolve(fit.specification.settings, tol=0.1)
            sharper = engine.refit(
                attrs.evolve(fit.specification, parts=tuple(parts), settings=settings), data, fit
            )
            template = copy.copy(entry.template).set_params(
                prior_rows=entry.template.get_params()["prior_rows"] * _LIGHTER, resolution=None
            )
            members += [each.estimator() for each in [Entry(template, sharper, data)] if each.sound]
    return members
