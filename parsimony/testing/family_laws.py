"""The laws of a covariance family. Each raises `Broken` on a case where it fails."""

import attrs
import numpy as np

from parsimony.contract import Array, Bounds, CovarianceFamily, Scatter
from parsimony.contract.family import gaussian_cost
from parsimony.testing.case import Case, require, require_same
from parsimony.testing.strategies import random_stack

_STEP = 1e-3


def _cost(scatter: Scatter, covariances: Array) -> float:
    """Per unit of weight, and measured here, whatever the family reports."""
    return float(np.average(gaussian_cost(scatter.matrices, covariances), weights=scatter.weights))


def positive_definite(family: CovarianceFamily, case: Case) -> None:
    """Covariances are symmetric positive definite."""
    fitted = family.m_step(case.scatter, case.groups).covariances
    require(fitted.shape == case.scatter.matrices.shape, f"their shape is {fitted.shape}")
    require(np.isfinite(fitted).all(), "a covariance holds NaN or infinity")
    skew = np.abs(fitted - fitted.transpose(0, 2, 1)).max()
    require(skew <= 1e-10 * np.abs(fitted).max(), "a covariance is not symmetric")
    least = np.linalg.eigvalsh(fitted).min()
    require(least > 0, f"a covariance has the eigenvalue {least:.3g}")


def fixed_point(family: CovarianceFamily, case: Case) -> None:
    """Fitting the family's own output returns it."""
    fitted = family.m_step(case.scatter, case.groups).covariances
    again = family.m_step(case.with_matrices(fitted), case.groups).covariances
    require_same(again, fitted, "the second fit")


def descent(family: CovarianceFamily, case: Case) -> None:
    """An M-step, full or quick, never raises the cost."""
    for source in (case.nudged(0.3), case.scatter):
        start = family.m_step(source, case.groups)
        before = _cost(case.scatter, start.covariances)
        for quick in (False, True):
            step = family.m_step(
                case.scatter, case.groups, start.common, hint=start.variable, quick=quick
            )
            rise = _cost(case.scatter, step.covariances) - before
            require(rise < 1e-6, f"with quick={quick}, the cost rose by {rise:.3g}")


def local_minimum(family: CovarianceFamily, case: Case) -> None:
    """No small move within the family lowers the cost; fits of nearby matrices are such moves."""
    fit = family.m_step(case.scatter, case.groups)
    least = _cost(case.scatter, fit.covariances)
    for turn in range(3):
        for step in (_STEP, -_STEP):
            moved = family.m_step(case.nudged(step, turn), case.groups, fit.common)
            gain = least - _cost(case.scatter, moved.covariances)
            require(gain < 1e-6, f"a nearby member of the family costs {gain:.3g} less")


def parameter_count(family: CovarianceFamily, case: Case) -> None:
    """The count is the family's dimension: the rank of the fit's Jacobian at one of its members."""
    n, d = case.scatter.matrices.shape[:2]
    claimed = family.n_parameters(d, n, int(case.groups.max()) + 1)
    rng, ranks = case.rng, []
    # The rank can drop at a special point, so a mismatch must recur at other generic ones.
    for matrices in (case.scatter.matrices, *(random_stack(rng, n, d, 30) for _ in range(2))):
        ranks.append(_dimension(family, Case(Scatter(matrices, np.ones(n)), case.groups)))
        if ranks[-1] == claimed:
            return
    require(False, f"it counts {claimed} parameters at d = {d}, but its dimension is {max(ranks)}")


def _dimension(family: CovarianceFamily, case: Case) -> int:
    """In whitened coordinates the fit is a projection, whose singular values are 0 or 1."""
    fit = family.m_step(case.scatter, case.groups)
    roots = np.linalg.cholesky(fit.covariances)
    whiten, columns = np.linalg.inv(roots), []
    for k, root in enumerate(roots):
        for i, j in zip(*np.tril_indices(len(root)), strict=True):
            push = np.zeros_like(roots)
            push[k] = _STEP * np.outer(root[:, i], root[:, j])
            up, down = (
                family.m_step(case.with_matrices(moved), case.groups, fit.common).covariances
                for moved in (fit.covariances + push, fit.covariances - push)
            )
            columns.append((whiten @ (up - down) @ whiten.transpose(0, 2, 1)).ravel() / (2 * _STEP))
    return int(np.linalg.matrix_rank(np.array(columns), tol=0.1))


def order(family: CovarianceFamily, case: Case) -> None:
    """The order of the components does not matter."""
    fitted = family.m_step(case.scatter, case.groups).covariances
    backwards = np.arange(len(fitted))[::-1]
    reversed_fit = family.m_step(case.scatter.take(backwards), case.groups[backwards])
    require_same(reversed_fit.covariances[backwards], fitted, "the fit in reverse order")


def equivariance(family: CovarianceFamily, case: Case) -> None:
    """Each declared change of coordinates carries the fit along."""
    fitted = family.m_step(case.scatter, case.groups).covariances
    for symmetry in sorted(family.equivariances):
        change = case.change(symmetry)
        changed = case.with_matrices(change @ case.scatter.matrices @ change.T)
        found = family.m_step(changed, case.groups).covariances
        require_same(found, change @ fitted @ change.T, f"the fit after a {symmetry} change")


def reads(family: CovarianceFamily, case: Case) -> None:
    """The fit depends on no more of the scatter than `reads` declares."""
    require(family.reads in ("full", "diagonal", "pooled"), f"reads is {family.reads!r}")
    seen = case.scatter.matrices.copy()
    if family.reads == "diagonal":
        seen *= np.eye(case.scatter.n_features)
    elif family.reads == "pooled":
        for group in set(case.groups.tolist()):
            seen[case.groups == group] = case.scatter.take(case.groups == group).pooled()
    else:
        return
    fitted = family.m_step(case.scatter, case.groups).covariances
    found = family.m_step(case.with_matrices(seen), case.groups).covariances
    require_same(found, fitted, f"the fit to the {family.reads} part alone")


def bounds(family: CovarianceFamily, case: Case) -> None:
    """A family that says it honours bounds stays within them."""
    for c_shape, c_volume in (
        ((4.0, 1.5), (1.0, np.inf), (np.inf, 1.0)) if family.honours_bounds else ()
    ):
        scatter = attrs.evolve(case.scatter, bounds=Bounds(c_shape, c_volume))
        values = np.linalg.eigvalsh(family.m_step(scatter, case.groups).covariances)
        shape, log_sizes = (values[:, -1] / values[:, 0]).max(), np.log(values).mean(axis=1)
        require(shape <= c_shape * (1 + 1e-6), f"a shape ratio is {shape:.4g}, over {c_shape}")
        size = np.exp(np.ptp(log_sizes))
        require(size <= c_volume * (1 + 1e-6), f"the size ratio is {size:.4g}, over {c_volume}")


def overrides(family: CovarianceFamily, case: Case) -> None:
    """An overridden `m_step`, `cost` or `spectrum` agrees with the base class's."""
    for limit in (Bounds(), Bounds(c_shape=4)) if family.honours_bounds else (Bounds(),):
        scatter = attrs.evolve(case.scatter, bounds=limit)
        own, base = (
            f(family, scatter, case.groups) for f in (type(family).m_step, CovarianceFamily.m_step)
        )
        require_same(own.covariances, base.covariances, "the result of m_step")
        reported = own.cost / scatter.weights.sum()
        require(
            abs(reported - _cost(scatter, own.covariances)) < 1e-6, "m_step misreports its cost"
        )
        for group, common in enumerate(own.common):
            members = case.groups == group
            expected = own.covariances[members]
            require_same(family.covariances(own.variable[members], common), expected, "covariances")
            values, axes = family.spectrum(own.variable[members], common)
            require_same((axes * values[:, None]) @ axes.transpose(0, 2, 1), expected, "spectrum")
            gap = family.cost(scatter, common) - CovarianceFamily.cost(family, scatter, common)
            require(np.abs(gap).max() < 1e-6, "cost differs from the base class's")
