"""The search behind `AutoClustering`: one grid in full, and variants of its leaders.

`docs/auto.md` gives what each choice was measured to buy.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from parsimony.contract import Array
from parsimony.contract.errors import FitError
from parsimony.engine.data.powers import Powers
from parsimony.engine.model.density import Density
from parsimony.engine.model.prior import Prior
from parsimony.estimators.clustering import MixtureClustering
from parsimony.problems.clustering import ClusteringProblem
from parsimony.problems.problem import Solution
from parsimony.problems.rows import RowProblem
from parsimony.selection.compare import LEVELS, grid_of, requests_for
from parsimony.selection.comparison import Entry

PRIOR_ROWS, DEGREES_OF_FREEDOM = 1.0, 6.0
# Variants are tried for this many of the leading families.
N_LEADERS = 3
# Fewer rows than this are outliers and no cluster; a larger share than this is no longer noise.
_LEAST_ROWS, _MOST_NOISE = 3.5, 0.2
# Groups are always tried for the two families that the paper gives them to.
_ALWAYS_GROUPED = ("VEE", "VVE")
# At K = 1 the levels come to these three. One factor is what spheres along a line would mimic.
_ONE_CLOUD, _ONE_FACTOR = ("EII", "EEI", "EEE"), "FA-UUU(q=1)"


@attrs.frozen(eq=False)
class _Transform:
    """Powers, or None for the columns as given, with the prior's centre for each K."""

    powers: Powers | None
    centres: dict[int, Array]

    @classmethod
    def of(cls, pilot: ClusteringProblem, components: list[int]) -> "_Transform":
        return cls(pilot.columns.powers, {k: p.centre for k in components if (p := pilot.prior(k))})


class RecipeSearch:
    """Fits `template`'s `problem` under several recipes; `advance` is told the stages done."""

    N_STAGES = 6

    def __init__(
        self,
        template: MixtureClustering,
        problem: ClusteringProblem,
        advance: Callable[[int], None],
    ) -> None:
        self._template, self._problem, self._advance = template, problem, advance
        self.entries: list[Entry] = []

    def run(self, components: list[int]) -> None:
        """Fill `entries`."""
        pilot, levels = self._pilot_problem(components), levels_for(self._problem)
        plain = curved = _Transform.of(pilot, components)
        if components[0] == 1 < components[-1]:
            self._fit_one_cloud(pilot, levels)
        if pilot.ties.is_continuous.any():
            pilot.search_powers(components, [components])
            curved = _Transform.of(pilot, components)
        self._advance(1)
        self._fit(curved, levels, components)
        self._advance(2)

        leaders, near = self._leading(_is_sound, levels, components)
        if curved is not plain:
            self._fit(plain, leaders, near)
        self._advance(3)
        ranked = self._ranked(_is_sound) or self.entries
        transform = plain if ranked[0].extras["recipe"] == "plain" else curved
        self._fit(transform, leaders, near, density=Density(DEGREES_OF_FREEDOM))
        self._advance(4)
        # A fit that spends a component on one wild row shows where noise will do better.
        wild, most = self._leading(_has_fit, levels, components)
        self._fit(transform, _once(*leaders, wild[0]), max(near, most, key=len), noise=True)
        self._advance(5)
        grouped = _once(*leaders, *(name for name in _ALWAYS_GROUPED if name in levels))
        self._fit(transform, grouped, near, grouped=True)
        self._advance(6)

    def _fit_one_cloud(self, pilot: ClusteringProblem, levels: list[str]) -> None:
        """Skew, tails and correlation can each pass for clusters, so each is tried without any."""
        transforms = [_Transform.of(pilot, [1])]
        if pilot.ties.is_continuous.any():
            pilot.search_powers([1], [[1]])
            transforms.append(_Transform.of(pilot, [1]))
        families = [name for name in _ONE_CLOUD if name in levels]
        if not pilot.data.is_wide and len(pilot.names) > 3:
            families.append(_ONE_FACTOR)
        for transform in transforms:
            for options in ({}, {"density": Density(DEGREES_OF_FREEDOM)}, {"noise": True}):
                self._fit(transform, families, [1], False, **options)

    def _ranked(self, qualifies: Callable[[Entry], bool]) -> list[Entry]:
        """The fits of several components, if there are any, best first."""
        found = sorted(filter(qualifies, self.entries), key=score, reverse=True)
        return [entry for entry in found if entry.model.n_components > 1] or found

    def _leading(
        self, qualifies: Callable[[Entry], bool], levels: list[str], components: list[int]
    ) -> tuple[list[str], list[int]]:
        """The best few families, and the K up to one more than the best few fits have."""
        models = [entry.model for entry in self._ranked(qualifies)]
        names = _once(*(model.family_name for model in models if model.family_name in levels))
        most = max([model.n_components for model in models[:N_LEADERS]] or components)
        most = max([most + 1, *components[:2]])
        return names[:N_LEADERS] or levels, [k for k in components if k <= most]

    def _pilot_problem(self, components: list[int]) -> ClusteringProblem:
        """Without gross outliers, since one such row would decide the prior and the powers."""
        problem, values = self._problem, self._problem.rows.read(slice(None))
        weights = problem.rows.weights_of(slice(None))
        is_inside = _within_fences(values, weights)
        pilot = ClusteringProblem(
            problem.options, values[is_inside], weights[is_inside], problem.names
        )
        if pilot.names != problem.names:
            pilot = ClusteringProblem(problem.options, values, weights, problem.names)
        pilot.prepare(components)
        return pilot

    def _fit(
        self, transform: _Transform, families: Sequence[str], components: list[int],
        grouped: bool = False, **options: Any,
    ) -> None:  # fmt: skip
        problem, template = copy.copy(self._problem), copy.copy(self._template)
        problem.options = attrs.evolve(problem.options, **options)
        problem.transform(transform.powers)
        used, unit, width = problem.columns.used, problem.rows.unit, problem.values.shape[1]
        problem.priors = {
            k: Prior(PRIOR_ROWS * unit, centre) for k, centre in transform.centres.items()
        }
        template.noise, words = problem.options.noise, ["noise"] * problem.options.noise
        if not problem.options.density.is_gaussian:
            template.degrees_of_freedom, words = problem.options.density.nu, ["t"]
        if transform.powers is not None:
            problem.n_powers, template.powers = (
                int(problem.ties.is_continuous.sum()),
                np.ones(width),
            )
            template.powers[used], words = transform.powers.exponents, ["powers", *words]
        models = grid_of(problem, requests_for(families), components, None if grouped else [1])
        for model, outcome in problem.solve_all(models, problem.options.n_jobs).items():
            # The rest are in the table already, and are here only as starts.
            if model.n_groups > grouped and (model.n_components > 1 or components == [1]):
                own = copy.copy(template)
                own.covariance_prior = np.eye(width)
                own.covariance_prior[np.ix_(used, used)] = transform.centres[model.n_components]
                recipe = {"recipe": ", ".join(words) or "plain"}
                self.entries.append(
                    Entry(own, problem, model, _charged(_judged(outcome, unit)), recipe)
                )


def levels_for(problem: RowProblem) -> list[str]:
    """With more columns than rows, a full covariance would be mostly its prior."""
    return [name for name in LEVELS if name.endswith("I") or not problem.data.is_wide]


def score(entry: Entry) -> float:
    """The penalised BIC."""
    assert isinstance(entry.outcome, Solution)
    return entry.outcome.penalised_bic


def _once(*names: str) -> list[str]:
    return list(dict.fromkeys(names))


def _has_fit(entry: Entry) -> bool:
    return isinstance(entry.outcome, Solution)


def _is_sound(entry: Entry) -> bool:
    return isinstance(entry.outcome, Solution) and not entry.outcome.reason


def _charged(outcome: Solution | FitError) -> Solution | FitError:
    """A catch-all pays for 2d more parameters, the bounds of the data's box, or it wins too often.

    It is noise, or a small component that is wider than the whole data in every column.
    """
    if isinstance(outcome, FitError) or (prior := outcome.model.prior) is None:
        return outcome
    count, d = outcome.model.n_components, outcome.model.n_features
    variances = outcome.structure.covariances.diagonal(axis1=1, axis2=2)
    is_wide = (variances > prior.centre.diagonal() * count ** (2 / d)).all(axis=1)
    if (
        outcome.model.noise
        or (is_wide & (outcome.counts < _MOST_NOISE * outcome.counts.sum())).any()
    ):
        return attrs.evolve(outcome, penalty=outcome.penalty + d * np.log(outcome.n_observations))
    return outcome


def _judged(outcome: Solution | FitError, unit: float) -> Solution | FitError:
    """A prior lets a component survive on one row, so small ones need a rule of their own."""
    if isinstance(outcome, FitError) or outcome.reason or outcome.mixture is None:
        return outcome
    if outcome.mixture.noise_proportion > _MOST_NOISE:
        reason = f"Over {_MOST_NOISE:.0%} of the rows are noise, which then stands for a cluster."
        return attrs.evolve(outcome, reason=reason)
    if len(outcome.counts) > 1 and outcome.counts.min() < _LEAST_ROWS * unit:
        reason = f"Component {outcome.counts.argmin()} has too few rows for a cluster. Use fewer."
        return attrs.evolve(outcome, reason=reason)
    return outcome


def _within_fences(values: Array, weights: Array) -> Any:
    """(n,): which rows lie within twice the range of the middle 96%, in every column."""
    inside = np.ones(len(values), bool)
    for column in values.T:
        seen = ~np.isnan(column)
        tail = min(max(0.02, 1.5 * min(1.0, weights.mean()) / weights[seen].sum()), 0.25)
        low, high = np.quantile(
            column[seen], [tail, 1 - tail], weights=weights[seen], method="inverted_cdf"
        )
        inside &= (high == low) | ~(np.abs(column - (low + high) / 2) > 2.5 * (high - low))
    return inside if inside.sum() > 1 else ~np.zeros_like(inside)
