"""`AutoClustering` from start to end: its families and units, the search, and the last fits."""

import copy
import time
from collections.abc import Callable, Sequence

import attrs
import numpy as np
from scipy.stats import chi2
from sklearn.base import clone

from parsimony import engine
from parsimony.auto.many_columns import FrugalSearch
from parsimony.auto.recipe import NU, Search, entry_of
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
# The iterations of such a refit.
_SHARPENING = 15
# From so many columns on, a subspace is considered.
_LEAST_REDUCED = 20
# The search is frugal from so many columns on, if N d^2 is at least this.
_FRUGAL_COLUMNS, _FRUGAL_WORK = 10, 100_000
# Up to so many columns, the density of a model in a subspace is averaged with one of them all.
_MOST_UNREDUCED = 50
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
    """Whether the variances fall, and the correlations are far smaller than chance would leave."""
    covariance = (data.rough if data.rows.has_missing else data.rows).mean_and_covariance[1]
    variances, d = np.diag(covariance), len(covariance)
    if not engine.fall_in_order(variances):
        return False
    squares = np.triu(covariance**2 / np.outer(variances, variances), 1).sum()
    return bool(chi2.cdf(squares * len(data.rough), d * (d - 1) // 2) < 1e-4)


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
        kind = FrugalSearch if d >= _FRUGAL_COLUMNS and n * d * d >= _FRUGAL_WORK else Search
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
                for part in fit.requests
                if not isinstance(part, Resolution)
            ]
            settings = attrs.evolve(fit.specification.settings, tol=0.1, max_iter=_SHARPENING)
            sharper = engine.refit(
                attrs.evolve(fit.specification, parts=tuple(parts), settings=settings), data, fit
            )
            template = copy.copy(entry.template).set_params(
                prior_rows=entry.template.get_params()["prior_rows"] * _LIGHTER, resolution=None
            )
            members += [each.estimator() for each in [Entry(template, sharper, data)] if each.sound]
    return members


def members_in_every_column(leader: MixtureClustering, whole: Dataset) -> list[MixtureClustering]:
    """The clusters that were found in a subspace, with covariances of their own outside it too."""
    fit = leader.fitted()
    if not fit.subspace or whole.is_wide or len(whole.names) > _MOST_UNREDUCED:
        return []
    changes = {"subspace": None, "resolution": None, "noise": False, "n_groups": 1}
    template = clone(leader).set_params(degrees_of_freedom=NU, tol=1.0, family="VEE", **changes)
    data = engine.sampled(whole, MOST_COMPARED, fit.specification.settings)
    outcomes = engine.fit_onward([template.specification(data)], data, fit)
    entries = [Entry(template, outcome, data) for outcome in outcomes]
    return [entry.estimator() for entry in entries if entry.sound]
