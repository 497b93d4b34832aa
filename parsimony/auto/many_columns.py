"""The same recipe for many columns, where a search of every model from fresh starts is too slow.

One quick family finds clusters at a few K. Every other model goes on from the best fit so far.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from parsimony import engine
from parsimony.auto.recipe import MOST_GROUPS, MOST_K, Found, Search, Variant, best_first
from parsimony.contract import CovarianceFamily
from parsimony.engine import FittedModel, Specification

# Each K of the first pass is this many times the one before.
_GROWTH = 1.4
_N_STARTS, _ROWS_A_CLUSTER = 5, 40
# Of the objective: for each row while models are compared, and in all for the winner.
_ROUGH_TOLERANCE, _TOLERANCE = 0.005, 0.05


class FrugalSearch(Search):
    """Its cost follows the K that it finds."""

    # The variant for which K was last chosen in steps of one.
    _refined: Variant | None = None

    def _every_family(self) -> None:
        d, allowed = len(self._data.names), [k for k in self._allowed if k > 1]
        families = sorted(self._families, key=lambda f: f.n_parameters(d, allowed[0]))
        quick = [next((f for f in families if f.reads == "pooled"), families[0])]
        count, variant = allowed[0], Variant(self._estimated(True))
        # Up to d + 1 clusters can lie so that no smaller K gains much.
        least = min(d + 1, self._data.extent.total / self._data.rows.unit / _ROWS_A_CLUSTER)
        for _ in range(MOST_K):
            self._go_on(variant, quick, [count], None)
            best = max([f.fit.n_components for f in self._ranked()[:1]] + [self._data.n_rough])
            if count == allowed[-1] or (self._is_open and count > max(best + 2, least)):
                break
            count = next((k for k in allowed if k >= round(_GROWTH * count)), allowed[-1])
        # Merging down from too many components mends starts that joined two clusters.
        source = next(reversed(self._larger_than(1)), None)
        if count == allowed[-1] and (surplus := math.ceil(_GROWTH * count)) < len(self._data.rough):
            asked = self._rough(self._grid(variant, quick, [surplus]))
            found = engine.fit_onward(asked, self._data, None)[0].result
            source = found if isinstance(found, FittedModel) else source
        counts = [k for k in self._tried if 1 < k <= (source.n_components if source else MOST_K)]
        self._go_on(
            variant, [*quick, *(f for f in families if f not in quick)], sorted(counts), source
        )

    def _at_each(self, variant: Variant) -> None:
        """The two leading families, at the best K and at ever fewer."""
        for best in self._ranked()[:1]:
            wanted = best.fit.n_components / _GROWTH ** np.arange(15)
            nearest = np.abs(wanted[:, None] - self._allowed).argmin(axis=1)
            counts = sorted({self._allowed[at] for at in nearest} - {1})
            self._go_on(variant, self._leaders()[:2], counts, best.fit)

    def _skew(self) -> None:
        for best in self._ranked()[:1]:
            for skew in (None, self._estimated(best.fit)):
                self._at_each(Variant(skew))

    def _outliers(self) -> None:
        for outliers in self._outlier_parts():
            self._at_each(Variant(self._variant().skew, outliers))

    def _more_components(self) -> None:
        """Every K that was asked for, or else those between the best one's two neighbours."""
        if not (ranked := self._ranked()):
            return
        best, self._refined = ranked[0].fit, ranked[0].variant
        source = (self._larger_than(best.n_components) or [best])[0 if self._is_open else -1]
        least = math.floor(best.n_components / _GROWTH) if self._is_open else 1
        counts = [k for k in self._allowed if max(least, 1) < k <= source.n_components]
        self._go_on(ranked[0].variant, [best.family], counts, source)

    def _larger_than(self, count: int) -> list[FittedModel]:
        """The best fit at each larger K, in order. One that was set aside can still be merged."""
        found = best_first(each for each in self._best.values() if isinstance(each, Found))
        by_count = {each.fit.n_components: each.fit for each in reversed(found)}
        return [by_count[k] for k in sorted(by_count) if k > count]

    def _groups(self) -> None:
        if self._variant() != self._refined:
            self._more_components()
        for best in self._ranked()[:1]:
            groups = range(1, MOST_GROUPS + 1)
            self._go_on(best.variant, [best.fit.family], [best.fit.n_components], best.fit, groups)
        for best in self._ranked()[:1]:
            self._polish(best)

    def _polish(self, best: Found) -> None:
        asked = best.fit.specification
        asked = attrs.evolve(asked, settings=attrs.evolve(asked.settings, tol=_TOLERANCE))
        self._run(best.variant, lambda: engine.fit_onward([asked], self._data, best.fit))

    def _go_on(
        self, variant: Variant, families: Sequence[CovarianceFamily], components: list[int],
        source: FittedModel | None, groups: Sequence[int] = (1,),
    ) -> None:  # fmt: skip
        if components:
            grid = self._rough(self._grid(variant, families, components, groups))
            self._run(variant, lambda: engine.fit_onward(grid, self._data, source))

    def _rough(self, grid: list[Specification]) -> list[Specification]:
        tol = _ROUGH_TOLERANCE * self._data.rows.total / self._data.rows.unit
        settings = attrs.evolve(self._asked.settings, n_init=_N_STARTS, tol=tol)
        return [attrs.evolve(asked, settings=settings) for asked in grid]
