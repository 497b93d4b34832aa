"""The search behind `AutoClustering`. `docs/explanation/auto.md` states it."""

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from parsimony import engine
from parsimony.contract import CovarianceFamily
from parsimony.engine import (
    STRAY,
    Dataset,
    FittedModel,
    GridInterrupted,
    Map,
    Note,
    Outcome,
    Part,
    Specification,
    Tails,
    WithNoise,
)
from parsimony.estimators.clustering import MixtureClustering
from parsimony.selection.comparison import Entry
from parsimony.selection.grid import Request, grid_of

# Every family is tried up to this K, and the variants only for this many of the best.
FIRST_K, N_LEADERS = 6, 3
# Of the t components of several clusters. A single cloud estimates its own.
NU = 5.0
# A larger share than this is no longer noise.
MOST_NOISE = 0.2
MOST_K, MOST_GROUPS = 100, 3


class Variant(NamedTuple):
    """The parts that a fit adds to the template's."""

    skew: Map | None = None
    outliers: Part | None = None

    @property
    def name(self) -> str:
        """The table's `recipe`."""
        outliers = ["t" if isinstance(self.outliers, Tails) else "noise"] * bool(self.outliers)
        return ", ".join(["skew"] * bool(self.skew) + outliers) or "plain"

    def of(self, template: MixtureClustering) -> MixtureClustering:
        """The estimator that asks for the like of it."""
        twin, tails = copy.copy(template), self.outliers
        twin.skew, twin.noise = self.skew and "auto", isinstance(self.outliers, WithNoise)  # type: ignore[assignment]
        if isinstance(tails, Tails):
            twin.degrees_of_freedom = "auto" if tails.is_estimated else tails.nu
        return twin


class Found(NamedTuple):
    """A fit with the variant that it is of."""

    variant: Variant
    entry: Entry
    fit: FittedModel


Step: TypeAlias = Callable[[], None]


class Search:
    """Fills `entries`, a step at a time.

    Args:
        alone: The families for one component, of which `families` are those for several.
        components: The K to try; None to go on while the criterion rises.
        may_bend: Whether to try the transform for skew.
    """

    def __init__(
        self, template: MixtureClustering, data: Dataset, families: Sequence[CovarianceFamily],
        alone: Sequence[CovarianceFamily], components: list[int] | None, may_bend: bool = True,
    ) -> None:  # fmt: skip
        self._template, self._data, asked = template, data, template.specification(data)
        self._asked = attrs.evolve(asked, settings=attrs.evolve(asked.settings, n_polished=1))
        self._families, self._alone, self._is_open = families, alone, components is None
        most = max(1, min(MOST_K, len(data.rough) // (STRAY + 1)))
        self._allowed = components or list(range(1, most + 1))
        self._best: dict[tuple[str, str, int], Found | Entry] = {}
        self._tried: set[int] = set()
        self._may_bend = may_bend and bool(data.names)

    @property
    def entries(self) -> list[Entry]:
        """One for each model, K and recipe."""
        return [each.entry if isinstance(each, Found) else each for each in self._best.values()]

    @property
    def steps(self) -> dict[str, Step]:
        """In their order."""
        steps: dict[str, Step] = {"one": self._one_cloud} if self._allowed[0] == 1 else {}
        if self._allowed[-1] > 1:
            steps |= {"families": self._every_family, "more": self._more_components}
        if self._allowed[-1] > 1 and self._data.names:
            steps |= {"skew": self._skew} if self._may_bend else {}
            steps |= {"outliers": self._outliers, "groups": self._groups}
        return steps

    def simplest(self) -> None:
        """One fit, so that there is an answer however little time there was."""
        count = self._allowed[0]
        self._fit(Variant(), (self._families if count > 1 else self._alone)[:1], [count])

    def _one_cloud(self) -> None:
        """Skew, tails and correlation can each pass for clusters, so each is tried without any."""
        d = len(self._data.names)
        kinds = {
            (f.n_parameters(d, 1), f.reads == "diagonal", f.honours_bounds or f.name): f
            for f in self._alone[::-1]
        }
        families = [family for family in self._alone if family in kinds.values()]
        tails: list[Part | None] = [None, Tails(engine.FIRST_NU, True)]
        # The long tail of a column that cannot be straightened would be called noise.
        tails += [WithNoise(may_turn=False)] * bool(self._data.ties.is_continuous.all())
        for skew in dict.fromkeys([None, self._estimated(False)]):
            for outliers in tails if d else [None]:
                self._fit(Variant(skew, outliers), families, [1])

    def _every_family(self) -> None:
        first = [k for k in self._allowed if k <= FIRST_K or abs(k - self._data.n_rough) <= 1]
        self._fit(
            Variant(self._estimated(True)),
            self._families,
            _several(first if self._is_open else self._allowed),
        )

    def _more_components(self) -> None:
        """Until the two K on either side of the best have been tried."""
        for _ in range(MOST_K):
            if not (ranked := self._ranked()):
                return
            best, reach = ranked[0].fit, max(2, ranked[0].fit.n_components // 4)
            near = [
                k
                for k in _several(self._allowed)
                if abs(k - best.n_components) <= reach and k not in self._tried
            ]
            if not any(abs(k - best.n_components) <= 2 for k in near):
                return
            self._fit(ranked[0].variant, self._leaders(), near, sorted({1, best.n_groups}))

    def _skew(self) -> None:
        """Skew that suits one cloud can hide clusters, so the leaders try none, and their own."""
        self._fit(Variant(), self._leaders(), self._near(2, 1))
        for best in self._ranked()[:1]:
            self._fit(Variant(self._estimated(best.fit)), self._leaders(), self._near(2, 1))

    def _outliers(self) -> None:
        skew, leaders, near = self._variant().skew, self._leaders(), self._near(FIRST_K, 1)
        for outliers in self._outlier_parts():
            self._fit(Variant(skew, outliers), leaders, near)

    def _outlier_parts(self) -> tuple[Part, Part]:
        nu = min([NU] + [found.fit.tails.nu for found in self._ranked(several=False)[:1]])
        return Tails(nu), WithNoise(may_turn=False)

    def _groups(self) -> None:
        """They gain most where a family shares everything, and so cannot lead without them."""
        families = dict.fromkeys(
            [*self._leaders(), *(f for f in self._families if f.reads == "pooled")]
        )
        near = [k for k in self._near(1, 2) if k > 2]
        self._fit(self._variant(), list(families), near, list(range(1, MOST_GROUPS + 1)))
        self._more_components()

    def with_shapes_judged(self, entries: list[Entry]) -> list[Entry]:
        """Components that no valley divides must still be needed once no column has a shape."""
        ranked = sorted((e for e in entries if e.sound and not e.objection), key=_behind)
        fits = [entry.sound for entry in ranked if isinstance(entry.sound, FittedModel)]
        if all(fit.n_components > 1 for fit in fits) or fits[0].n_components == 1:
            return entries
        if engine.separate_clusters(fits[0], self._data).max():
            return entries
        scores = engine.normal_scores(self._data, self._asked.settings.rng("scores"))
        if (
            scores is None
            or type(self)(
                self._template, scores, self._families, self._alone, [2, 3], False
            ).beats_one()
        ):
            return entries
        return [
            attrs.evolve(entry, objection=Note("one_cloud"))
            if entry.outcome.specification.n_components > 1 and not entry.objection
            else entry
            for entry in entries
        ]

    def beats_one(self) -> bool:
        """Whether plain components beat a single one."""
        self._fit(Variant(), self._alone, [1])
        self._every_family()
        leaders = [*self._ranked(several=False)[:1], *self._ranked()[:1]]
        return any(found.fit.n_components > 1 for found in best_first(leaders)[:1])

    def _estimated(self, pilot: FittedModel | bool) -> Map | None:
        if not self._may_bend:
            return None
        asked = attrs.evolve(self._asked, parts=(*self._asked.parts, engine.WithSkew()))
        skew = engine.estimated_map(asked, self._data, pilot)
        return skew if skew.n_parameters else None

    def _ranked(self, several: bool = True) -> list[Found]:
        """The fits of several components, or else of one, that nothing speaks against."""
        found = [
            each
            for each in self._best.values()
            if isinstance(each, Found) and not each.entry.objection
        ]
        found = [each for each in found if (each.fit.n_components > 1) == several]
        return best_first(found)

    def _variant(self) -> Variant:
        return next((found.variant for found in self._ranked()), Variant())

    def _leaders(self) -> Sequence[CovarianceFamily]:
        return (
            list(dict.fromkeys(found.fit.family for found in self._ranked()))[:N_LEADERS]
            or self._families
        )

    def _near(self, below: int, above: int) -> list[int]:
        """The K about those of the best few fits."""
        counts = [found.fit.n_components for found in self._ranked()[:N_LEADERS]] or list(
            self._tried
        )
        return [
            k for k in _several(self._allowed) if min(counts) - below <= k <= max(counts) + above
        ]

    def _fit(
        self, variant: Variant, families: Sequence[CovarianceFamily], components: list[int],
        groups: Sequence[int] = (1,),
    ) -> None:  # fmt: skip
        if not (components and families):
            return
        grid = self._grid(variant, families, components, groups)
        self._run(variant, lambda: engine.fit_grid(grid, self._data, self._template.n_jobs))

    def _grid(
        self, variant: Variant, families: Sequence[CovarianceFamily], components: list[int],
        groups: Sequence[int] = (1,),
    ) -> list[Specification]:  # fmt: skip
        asked = attrs.evolve(self._asked, parts=(*self._asked.parts, *filter(None, variant)))
        requests = [Request(family, follows_grid=True) for family in families]
        return grid_of(asked, len(self._data.names), requests, components, list(groups))[0]

    def _run(self, variant: Variant, fit: Callable[[], list[Outcome]]) -> None:
        try:
            self._keep(variant, fit())
        except GridInterrupted as interrupted:
            self._keep(variant, interrupted.outcomes)
            raise

    def _keep(self, variant: Variant, outcomes: list[Outcome]) -> None:
        template = variant.of(self._template)
        for outcome in outcomes:
            asked, entry = (
                outcome.specification,
                entry_of(template, outcome, self._data, variant.name),
            )
            self._tried.add(asked.n_components)
            old = self._best.setdefault(
                key := (variant.name, asked.name, asked.n_components), entry
            )
            if isinstance(fit := entry.sound, FittedModel) and (
                not isinstance(old, Found) or _behind(entry) < _behind(old.entry)
            ):
                self._best[key] = Found(variant, entry, fit)


def entry_of(template: MixtureClustering, outcome: Outcome, data: Dataset, recipe: str) -> Entry:
    """A prior lets a component live on one row, so one of a few strays must be set aside here."""
    entry, fit = Entry(template, outcome, data, {"recipe": recipe}), outcome.result
    if not isinstance(fit, FittedModel):
        return entry
    objection = None
    if fit.noise_proportion > MOST_NOISE:
        objection = Note("much_noise", numbers=(MOST_NOISE,))
    elif fit.n_components > 1 and fit.counts.min() < (STRAY + 0.5) * data.rows.unit:
        objection = Note("small_cluster", numbers=(int(fit.counts.argmin()),))
    return attrs.evolve(entry, objection=objection, charge=_charge_for_means(fit))


def _charge_for_means(fit: FittedModel) -> float:
    """sum_k log(det T / det Sigma_k), with T the covariance of all the components together.

    BIC prices a mean as if it were known beforehand to within its own component's spread, but it
    could lie anywhere in the data.
    """
    mixture, shares = fit.mixture, fit.counts / fit.counts.sum()
    offsets = mixture.means - shares @ mixture.means
    whole = np.tensordot(shares, fit.covariances, 1) + offsets.T * shares @ offsets
    return float(np.maximum(np.linalg.slogdet(whole)[1] - mixture.log_determinants, 0).sum())


def _behind(entry: Entry) -> tuple[bool, float]:
    """Least for the best. It is rounded, so that equal models keep the order of their trial."""
    assert entry.sound
    return bool(entry.objection), -round(entry.sound.penalised_bic - entry.charge, 5)


def best_first(found: Iterable[Found]) -> list[Found]:
    """By the criterion, and last those that are set aside."""
    return sorted(found, key=lambda each: _behind(each.entry))


def _several(components: Iterable[int]) -> list[int]:
    return [count for count in components if count > 1]
