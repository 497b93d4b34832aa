"""`AutoClustering` from start to end: its families and units, the search, and the last fits."""

import copy
import time
from collections.abc import Callable

import attrs
import numpy as np
from scipy.stats import chi2

from parsimony import engine
from parsimony.auto.many_columns import FrugalSearch
from parsimony.auto.recipe import Search, entry_of
from parsimony.contract import CovarianceFamily, registry
from parsimony.engine import Data, Dataset, FittedModel, Noise, Settings, WithNoise
from parsimony.estimators.clustering import MixtureClustering
from parsimony.parallel.workers import TimeUp, until
from parsimony.selection.comparison import Comparison, Entry
from parsimony.selection.grid import members_of, requests_for

# Of more rows than this, a sample compares the models, and the best at each K is fitted to them
# all.
MOST_COMPARED = 6000
# From so many columns on, a subspace is considered.
_LEAST_REDUCED = 20
# So many columns are many. The search is then frugal, if N d^2 is at least this.
_MANY_COLUMNS, _FRUGAL_WORK = 10, 100_000
# A fit that is further behind than this on the sample gets one iteration on all the rows.
_NEAR = 300
STEPS = ("one", "families", "more", "skew", "outliers", "groups", "refits", "shapes")


def families_for(
    wanted: object, data: Dataset
) -> tuple[list[CovarianceFamily], list[CovarianceFamily]]:
    """Those for several components, and those for one."""
    if not (d := len(data.names)):
        return [engine.LatentClasses()], [engine.LatentClasses()]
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
    """Whether the variances fall, and the correlations are far smaller than chance would leave.

    Many variances seldom fall far by chance, so those columns need only be uncorrelated, as they
    still are in a few of the rows that the components were made from.
    """
    covariance = (data.rough if data.rows.has_missing else data.rows).mean_and_covariance[1]
    variances, d = np.diag(covariance), len(covariance)
    if not engine.fall_in_order(variances):
        return False
    squares = np.triu(covariance**2 / np.outer(variances, variances), 1).sum()
    fall_far = d >= _MANY_COLUMNS and variances[0] > 4 * variances[-1]
    level = 1 - 1e-4 if fall_far else 1e-4
    return bool(chi2.cdf(squares * len(data.rough), d * (d - 1) // 2) < level)


def resolution_for(data: Dataset, are_components: bool, settings: Settings) -> float | str:
    """Many principal components are known only as finely as the last of them varies.

    Whoever cut them there took anything smaller for noise. Without this, components that are thin
    in a few directions outbid those that tell the clusters apart.
    """
    if not are_components or data.columns.subspace or len(data.names) < _MANY_COLUMNS:
        return "auto"
    return float(f"{engine.least_spread(data, settings):.3g}")


def reduced(data: Dataset, are_components: bool, is_scaled: bool) -> Dataset:
    """In a subspace, if the columns are many and the rows fewer than one covariance's entries."""
    n, d = min(data.rows.total / data.rows.unit, MOST_COMPARED), len(data.names)
    if d < _LEAST_REDUCED or n >= d * d or len(data.rough) < 4:
        return data
    if not are_components:
        return engine.in_subspace(data, None, is_scaled)
    # Whoever made principal components has chosen their number.
    most = max(2, int(n / engine.ROWS_AN_AXIS))
    return engine.in_subspace(data, most, is_scaled) if most < d else data


@attrs.define(eq=False)
class Choosing:
    """One run on one data set.

    Attributes:
        may_bend: Whether to try the transform for skew, which principal components seldom need.
        entries: What has been found so far.
        untried: The `STEPS` that are not finished.
    """

    template: MixtureClustering
    families: tuple[list[CovarianceFamily], list[CovarianceFamily]]
    may_bend: bool
    entries: list[Entry] = attrs.Factory(list)
    untried: list[str] = attrs.Factory(list)

    def run(
        self, data: Dataset, components: list[int] | None, deadline: float = np.inf,
        advance: Callable[[int], None] = lambda done: None,
    ) -> Dataset:  # fmt: skip
        """Fill `entries`, and return the rows on which they were compared."""
        compared = engine.sampled(data, MOST_COMPARED, self.template.specification(data).settings)
        compared = compared.without_wild_rows(max(components or [1]))
        d, n = len(data.names), compared.rows.total / compared.rows.unit
        kind = FrugalSearch if d >= _MANY_COLUMNS and n * d * d >= _FRUGAL_WORK else Search
        search = kind(self.template, compared, *self.families, components, self.may_bend)
        self.untried = [*search.steps, *["refits"] * (compared is not data)]
        try:
            with until(deadline):
                for name, step in search.steps.items():
                    step()
                    self.untried.remove(name)
                    advance(len(STEPS) - len(self.untried) - 1)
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
        best, noted = (
            comparison.table["penalised_bic"].iloc[0],
            attrs.evolve(data, notes=compared.notes),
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
            parts = [part for part in fit.requests if not isinstance(part, Noise)]
            parts += [WithNoise(may_turn=False)] * template.noise
            settings = fit.specification.settings
            if refitted:
                is_near = best - entry.criteria()["penalised_bic"] < _NEAR
                tol = data.extent.total / compared.extent.total / 10
                settings = attrs.evolve(
                    settings, tol=tol, max_iter=settings.max_iter if is_near else 1
                )
            asked = attrs.evolve(fit.specification, parts=tuple(parts), settings=settings)
            refitted.append(entry_of(template, engine.refit(asked, noted, fit), noted, recipe))
        else:
            self.untried.remove("refits")
        self.entries = refitted or self.entries

    def selection(self, data: Data, components: list[int]) -> list[Entry]:
        """As in a `Comparison`."""
        assert isinstance(data, Dataset)
        again = Choosing(self.template, self.families, self.may_bend)
        again.run(data, components)
        return again.entries
