"""The laws of a similarity criterion. Each raises `Broken` on a case where it fails."""

import numpy as np

from parsimony.contract import Array, Scatter, SimilarityCriterion
from parsimony.testing.case import Case, require


def _total(criterion: SimilarityCriterion, scatter: Scatter, common: Array) -> float:
    return float(np.average(criterion.cost(scatter, common), weights=scatter.weights))


def _slack(criterion: SimilarityCriterion, case: Case) -> float:
    """Rounding error in the criterion's own units, from the cost of a poor centre."""
    poor = criterion.fit_common(case.with_matrices(2 * case.nudged(0.3).matrices), None)
    return (
        criterion.precision / 10 * float(np.abs(criterion.cost(case.scatter, poor)).max()) + 1e-12
    )


def _costs(criterion: SimilarityCriterion, scatter: Scatter) -> Array:
    """(2 K,): each matrix against the fit of all, and against the fit of the first."""
    commons = (criterion.fit_common(part, None) for part in (scatter, scatter.take([0])))
    return np.concatenate([criterion.cost(scatter, common) for common in commons])


def finite(criterion: SimilarityCriterion, case: Case) -> None:
    """The common parameters are a finite array, and each matrix has one finite cost of its own."""
    common = criterion.fit_common(case.scatter, None)
    require(isinstance(common, np.ndarray), f"fit_common returns a {type(common).__name__}")
    costs = criterion.cost(case.scatter, common)
    require(np.shape(costs) == (len(case.scatter),), f"cost has the shape {np.shape(costs)}")
    require(np.isfinite(common).all() and np.isfinite(costs).all(), "there is NaN or infinity")
    alone = criterion.cost(Scatter(case.scatter.matrices[:1], np.ones(1)), common)[0]
    require(
        abs(alone - costs[0]) <= _slack(criterion, case),
        "a matrix's cost depends on its weight or on the other matrices",
    )


def descent(criterion: SimilarityCriterion, case: Case) -> None:
    """A fit, full or rough, is no worse than its start."""
    for source in (case.nudged(0.3), case.scatter):
        start = criterion.fit_common(source, None)
        before = _total(criterion, case.scatter, start)
        for fit in (criterion.fit_common, criterion.refine_common):
            rise = _total(criterion, case.scatter, fit(case.scatter, start)) - before
            require(
                rise <= _slack(criterion, case), f"{fit.__name__} raised the cost by {rise:.3g}"
            )


def local_minimum(criterion: SimilarityCriterion, case: Case) -> None:
    """No nearby common parameters cost less."""
    common, slack = criterion.fit_common(case.scatter, None), _slack(criterion, case)
    least = _total(criterion, case.scatter, common)
    for turn in range(3):
        for step in (1e-3, -1e-3):
            moved = criterion.fit_common(case.nudged(step, turn), common)
            gain = least - _total(criterion, case.scatter, moved)
            require(gain <= slack, f"nearby common parameters cost {gain:.3g} less")


def order(criterion: SimilarityCriterion, case: Case) -> None:
    """The order of the matrices does not matter."""
    backwards = case.scatter.take(np.arange(len(case.scatter))[::-1])
    first, second = (
        _total(criterion, case.scatter, criterion.fit_common(scatter, None))
        for scatter in (case.scatter, backwards)
    )
    gap = abs(first - second)
    require(gap <= 10 * _slack(criterion, case), f"reverse order changes the cost by {gap:.3g}")


def equivariance(criterion: SimilarityCriterion, case: Case) -> None:
    """Each declared change of coordinates at most rescales and shifts all the costs alike."""
    costs = _costs(criterion, case.scatter)
    if np.ptp(costs) <= 1e3 * _slack(criterion, case):
        return
    for symmetry in sorted(criterion.equivariances):
        change = case.change(symmetry)
        changed = _costs(criterion, case.with_matrices(change @ case.scatter.matrices @ change.T))
        spread = max(np.ptp(changed), 1e-300)
        gap = np.abs((changed - changed.min()) / spread - (costs - costs.min()) / np.ptp(costs))
        require(
            gap.max() < 2 * criterion.precision**0.5,
            f"a {symmetry} change alters the costs by {gap.max():.3g}",
        )
