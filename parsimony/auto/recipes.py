"""The search behind `AutoClustering`: one grid in full, and variants of its leaders.

`docs/auto.md` gives what each choice was measured to buy.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parsimony.auto.pilot import Pilot, Transform
from parsimony.auto.ranking import judged
from parsimony.engine.model.density import Density
from parsimony.estimators.clustering import MixtureClustering
from parsimony.problems.clustering import ClusteringProblem
from parsimony.problems.problem import Solution
from parsimony.problems.rows import RowProblem
from parsimony.selection.compare import LEVELS, grid_of, requests_for
from parsimony.selection.comparison import Entry

PRIOR_ROWS, DEGREES_OF_FREEDOM = 1.0, 6.0
# Variants are tried for this many of the leading families.
N_LEADERS = 3
# Groups gain most where a family shares too much to lead without them: the paper's two, and EEE.
_ALWAYS_GROUPED = ("EEE", "VEE", "VVE")
# At K = 1 the levels come to these three. One factor is what spheres along a line would mimic.
_ONE_CLOUD, _ONE_FACTOR = ("EII", "EEI", "EEE"), "FA-UUU(q=1)"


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
        pilot, levels = Pilot(self._problem, components), levels_for(self._problem)
        if components[0] == 1 < components[-1]:
            self._fit_one_cloud(pilot, levels)
        transforms = pilot.transforms(components)
        plain, curved = transforms[0], transforms[-1]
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
        tried = _once(*leaders, wild[0])
        self._fit(transform, tried, max(near, most, key=len), noise=True)
        # If noise leads, outliers have swayed the choice of the leaders and of powers.
        rest = [name for name in levels if transform is not plain or name not in tried]
        if rest and any(entry.model.noise for entry in self._ranked(_is_sound)[:1]):
            self._fit(plain, rest, self._leading(_is_sound, levels, components)[1], noise=True)
        self._advance(5)
        grouped = _once(*leaders, *(name for name in _ALWAYS_GROUPED if name in levels))
        # With groups a component costs less, so the best K may be higher still.
        self._fit(transform, grouped, components[: len(near) + 1], grouped=True)
        self._advance(6)

    def _fit_one_cloud(self, pilot: Pilot, levels: list[str]) -> None:
        """Skew, tails and correlation can each pass for clusters, so each is tried without any."""
        families = [name for name in _ONE_CLOUD if name in levels]
        if not self._problem.data.is_wide and len(self._problem.names) > 3:
            families.append(_ONE_FACTOR)
        for transform in pilot.transforms([1]):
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

    def _fit(
        self, transform: Transform, families: Sequence[str], components: list[int],
        grouped: bool = False, **options: Any,
    ) -> None:  # fmt: skip
        problem = self._problem.variant(transform.powers, transform.priors, **options)
        template = copy.copy(self._template)
        used, width = problem.columns.used, problem.values.shape[1]
        template.noise, words = problem.options.noise, ["noise"] * problem.options.noise
        if not problem.options.density.is_gaussian:
            template.degrees_of_freedom, words = problem.options.density.nu, ["t"]
        if transform.powers is not None:
            template.powers = np.ones(width)
            template.powers[used], words = transform.powers.exponents, ["powers", *words]
        models = grid_of(problem, requests_for(families), components, None if grouped else [1])
        for model, outcome in problem.solve_all(models, problem.options.n_jobs).items():
            # The rest are in the table already, and are here only as starts.
            if model.n_groups > grouped and (model.n_components > 1 or components == [1]):
                own = copy.copy(template)
                own.covariance_prior = np.eye(width)
                centre = transform.priors[model.n_components].centre
                own.covariance_prior[np.ix_(used, used)] = centre
                recipe = {"recipe": ", ".join(words) or "plain"}
                self.entries.append(Entry(own, problem, model, judged(outcome, problem), recipe))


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
