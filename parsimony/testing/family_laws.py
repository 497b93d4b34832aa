"""The laws of a covariance family. Each raises `Broken` on a case where it fails."""

import itertools

import attrs
import numpy as np

from parsimony.contract import Array, Bounds, CovarianceFamily, Scatter
from parsimony.contract.calls import call
from parsimony.contract.family import compiled_step_of, given_common, spectrum_of
from parsimony.contract.gaussian import gaussian_cost
from parsimony.contract.registry import resolve_family
from parsimony.testing.case import Case, require, require_same
from parsimony.testing.strategies import random_stack

_STEP = 1e-3
_SPARE_DIRECTIONS = 8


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
    """Fitting the family's own output returns it, also in the families that it is nested in."""
    fitted = family.m_step(case.scatter, case.groups).covariances
    again = family.m_step(case.with_matrices(fitted), case.groups).covariances
    require_same(again, fitted, "the second fit", family.precision)
    for name in family.nested_in:
        larger = resolve_family(name).m_step(case.with_matrices(fitted), case.groups).covariances
        require_same(larger, fitted, f"the fit of {name}, in which it is nested,", family.precision)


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
            require(rise < family.precision, f"with quick={quick}, the cost rose by {rise:.3g}")


def local_minimum(family: CovarianceFamily, case: Case) -> None:
    """No small move within the family lowers the cost; fits of nearby matrices are such moves."""
    fit = family.m_step(case.scatter, case.groups)
    least = _cost(case.scatter, fit.covariances)

    def gain(step: float, turn: int) -> float:
        moved = family.m_step(case.nudged(step, turn), case.groups, fit.common, hint=fit.variable)
        return least - _cost(case.scatter, moved.covariances)

    for step, turn in itertools.product((_STEP, -_STEP), range(3)):
        # A step can leave a shallow minimum for a deeper one, but a slope shows at any step.
        holds = (found := gain(step, turn)) < family.precision or gain(
            step / 10, turn
        ) < family.precision / 20
        require(holds, f"a nearby member of the family costs {found:.3g} less")


def parameter_count(family: CovarianceFamily, case: Case) -> None:
    """The count is the family's dimension: the rank of the fit's Jacobian at one of its members."""
    n, d = case.scatter.matrices.shape[:2]
    claimed = family.n_parameters(d, n, int(case.groups.max()) + 1)
    rng, ranks = case.rng, []
    # The rank can drop at a special point, such as on the family's boundary, so a mismatch must
    # recur at other generic ones, and further inside.
    for attempt in range(6):
        inside = Case(Scatter(random_stack(rng, n, d, 30), np.ones(n)), case.groups, attempt)
        fitted = family.m_step(inside.scatter, case.groups).covariances
        inside = attrs.evolve(
            inside, scatter=inside.with_matrices(fitted * (1 + attempt % 2 * np.eye(d) / 2))
        )
        ranks.append(_dimension(family, inside, claimed))
        if ranks[-1] == claimed:
            return
        if ranks.count(max(ranks)) > 1 and max(ranks) > claimed:
            break
    found = f"{max(ranks)}" + " or more" * (max(ranks) >= 2 * claimed + _SPARE_DIRECTIONS)
    require(False, f"it counts {claimed} parameters at d = {d}, but its dimension is {found}")


def _dimension(family: CovarianceFamily, case: Case, claimed: int) -> int:
    """In whitened coordinates the fit is a projection, whose singular values are 0 or 1.

    It is tried on a few more random orthonormal directions than the family claims to have.
    """
    fit = family.m_step(case.scatter, case.groups)
    roots = np.linalg.cholesky(fit.covariances)
    whiten, (n, d), step = np.linalg.inv(roots), roots.shape[:2], 3 * family.precision**0.5
    size = n * d * (d + 1) // 2
    pushes = case.rng.standard_normal((min(size, 2 * max(claimed, 0) + _SPARE_DIRECTIONS), n, d, d))
    pushes = np.linalg.qr((pushes + pushes.swapaxes(2, 3)).reshape(len(pushes), -1).T)[0].T
    images = []
    for push in pushes.reshape(-1, n, d, d):
        moved = case.with_matrices(fit.covariances + step * roots @ push @ roots.transpose(0, 2, 1))
        change = (
            family.m_step(moved, case.groups, fit.common, hint=fit.variable).covariances
            - fit.covariances
        )
        images.append((whiten @ change @ whiten.transpose(0, 2, 1)).ravel() / step)
    # With twice the rank in directions, no singular value of the images falls far below this.
    return int(np.linalg.matrix_rank(np.array(images), tol=0.15 * (len(pushes) / size) ** 0.5))


def order(family: CovarianceFamily, case: Case) -> None:
    """The order of the components does not matter."""
    fitted = family.m_step(case.scatter, case.groups).covariances
    backwards = np.arange(len(fitted))[::-1]
    reversed_fit = family.m_step(case.scatter.take(backwards), case.groups[backwards])
    require_same(
        reversed_fit.covariances[backwards], fitted, "the fit in reverse order", family.precision
    )


def equivariance(family: CovarianceFamily, case: Case) -> None:
    """Each declared change of coordinates carries the fit along."""
    fitted = family.m_step(case.scatter, case.groups).covariances
    for symmetry in sorted(family.equivariances):
        change = case.change(symmetry)
        changed = case.with_matrices(change @ case.scatter.matrices @ change.T)
        found = family.m_step(changed, case.groups).covariances
        require_same(
            found,
            change @ fitted @ change.T,
            f"the fit after a {symmetry} change",
            family.precision,
        )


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
    require_same(found, fitted, f"the fit to the {family.reads} part alone", family.precision)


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
    """An overridden `m_step`, `cost` or `spectrum` agrees with the base class's, and so does a
    `compiled_m_step` with `m_step`."""
    d = case.scatter.n_features
    for limit in (Bounds(), Bounds(c_shape=4)) if family.honours_bounds else (Bounds(),):
        scatter = attrs.evolve(case.scatter, bounds=limit)
        own, base = (
            f(family, scatter, case.groups) for f in (type(family).m_step, CovarianceFamily.m_step)
        )
        require_same(own.covariances, base.covariances, "the result of m_step", family.precision)
        reported = own.cost / scatter.weights.sum()
        require(
            abs(reported - _cost(scatter, own.covariances)) < family.precision,
            "m_step misreports its cost",
        )
        for group, common in enumerate(own.common):
            members = case.groups == group
            expected = own.covariances[members]
            require_same(
                call(family, "covariances", own.variable[members], common, d=d),
                expected,
                "covariances",
                family.precision,
            )
            values, axes = spectrum_of(family, own.variable[members], common, d)
            require_same(
                (axes * values[:, None]) @ axes.transpose(0, 2, 1),
                expected,
                "spectrum",
                family.precision,
            )
            gap = family.cost(scatter, common) - CovarianceFamily.cost(family, scatter, common)
            require(np.abs(gap).max() < family.precision, "cost differs from the base class's")
        _compiled_step_agrees(family, attrs.evolve(case, scatter=scatter))


def _compiled_step_agrees(family: CovarianceFamily, case: Case) -> None:
    scatter, groups, precision = case.scatter, case.groups, family.precision
    step = compiled_step_of(family, len(scatter), scatter.n_features)
    if step is None:
        return
    near = family.m_step(case.nudged(0.1), groups)
    for start, hint in ((None, None), (near.common, None), (near.common, near.variable)):
        expected = family.m_step(scatter, groups, start, hint=hint, quick=True).covariances
        common, variable, found, costs, cost = step.run(scatter, groups, start, hint)
        require_same(found, expected, "the result of compiled_m_step", precision)
        own = call(family, "covariances", variable[groups == 0], common[0], d=scatter.n_features)
        require_same(
            own, found[groups == 0], "the covariance at the compiled step's parameters", precision
        )
        errors = np.append(
            costs - gaussian_cost(scatter.matrices, found),
            cost / scatter.weights.sum() - _cost(scatter, found),
        )
        require(np.abs(errors).max() < precision, "compiled_m_step misreports its costs")
    held, _, found, _, _ = step.run(scatter, 0 * groups, near.common[:1], hold=True)
    require(
        np.array_equal(held, near.common[:1]), "compiled_m_step changes what it is told to hold"
    )
    gain = _cost(scatter, given_common(family, scatter, near.common[0])[1]) - _cost(scatter, found)
    require(gain < precision, "with `hold`, compiled_m_step does not keep to the common parameters")
