"""Flury's partial common principal components: q shared axes, and the rest free."""

import numpy as np

from parsimony.contract import Array, Citation, CovarianceFamily, Scatter

_MAX_STEPS, _TRIAL_STEPS, _ROUGH_STEPS = 200, 8, 1
_MAX_HALVINGS = 20
_MAX_COLD_STARTS = 6
_TOLERANCE = 1e-12


class PartialCPC(CovarianceFamily):
    """Sigma_k = B diag(lambda_k1, ..., lambda_kq, M_k) B', with M_k a free block.

    The common parameter is an orthogonal B (d, d), of which only the first q columns matter;
    the variable ones are the block-diagonal matrices (K, d, d). From q = d - 1 on, this is CPC.
    Its name is PCPC followed by q.
    """

    equivariances = frozenset({"scale", "rotation"})

    in_auto = "never"
    citation = Citation(
        "Flury 1987",
        "Flury, B. K. (1987). Two generalizations of the common principal component model. "
        "Biometrika 74, 59-69.",
    )

    def __init__(self, q: int = 1) -> None:
        if not isinstance(q, int | np.integer) or q < 1:
            raise ValueError(f"q, the number of shared axes, must be 1 or more, not {q!r}.")
        self.q = int(q)
        self.name = f"PCPC{q}"
        self.shares = f"{q} principal {'axis' if q == 1 else 'axes'} in common"

    def n_common(self, d: int) -> int:
        return d * (d + 1) // 2 - self.n_variable(d)

    def n_variable(self, d: int) -> int:
        q = min(self.q, d)
        return q + (d - q) * (d - q + 1) // 2

    def contains(self, other: CovarianceFamily) -> bool:
        if isinstance(other, PartialCPC):
            return other.q >= self.q
        return other.name in ("EEE", "VEE", "EVE", "VVE") or other.reads == "diagonal"

    def _blocks(self, d: int) -> Array:
        """(d, d): 1 where the block-diagonal matrix is free."""
        mask = np.eye(d)
        mask[self.q :, self.q :] = 1
        return mask

    def fit_variable(self, scatter: Scatter, common: Array) -> Array:
        return common.T @ scatter.matrices @ common * self._blocks(len(common))

    def covariances(self, variable: Array, common: Array) -> Array:
        fitted = common @ variable @ common.T
        return (fitted + fitted.swapaxes(1, 2)) / 2

    def spectrum(self, variable: Array, common: Array) -> tuple[Array, Array]:
        """The shared axes first, then each component's own, largest first."""
        q, values = self.q, np.diagonal(variable, axis1=1, axis2=2).copy()
        axes = np.tile(common, (len(variable), 1, 1))
        if q < len(common):
            turns, values[:, q:], _ = np.linalg.svd(variable[:, q:, q:])
            axes[:, :, q:] = common[:, q:] @ turns
        return values, axes

    def refine_common(self, scatter: Scatter, start: Array | None) -> Array:
        if start is None or len(scatter) == 1:
            start = self._most_shared_first(scatter, scatter.pooled())
        return self._descend(scatter, start, _ROUGH_STEPS)[0]

    def fit_common(self, scatter: Scatter, start: Array | None) -> Array:
        if start is None or len(scatter) == 1:
            heaviest = np.argsort(-scatter.weights, kind="stable")[
                : _MAX_COLD_STARTS * (len(scatter) > 1)
            ]
            sources = [scatter.pooled(), *scatter.matrices[heaviest]]
            starts = [self._most_shared_first(scatter, source) for source in sources]
            trials = [self._descend(scatter, axes, _TRIAL_STEPS) for axes in starts]
            start = min(trials, key=lambda trial: trial[1])[0]
        return self._descend(scatter, start, _MAX_STEPS)[0]

    def _most_shared_first(self, scatter: Scatter, source: Array) -> Array:
        """The eigenvectors b of `source`, by sum n_k log(b' S_k b  b' S_k^-1 b), which is >= 0."""
        axes = np.linalg.eigh(source)[1][:, ::-1]
        turned = axes.T @ scatter.matrices @ axes
        misfit = np.diagonal(turned * np.linalg.inv(turned), axis1=1, axis2=2)
        losses = np.average(np.log(np.abs(misfit)), axis=0, weights=scatter.weights)
        ordered: Array = axes[:, np.argsort(losses.round(8), kind="stable")]
        return ordered

    def _descend(self, scatter: Scatter, axes: Array, steps: int) -> tuple[Array, float]:
        """Damped Newton steps over rotations of `axes`; returns them with the mean log det."""
        shares, identity = scatter.weights / scatter.weights.sum(), np.eye(len(axes))
        blocks = self._blocks(len(axes))

        def mean_log_determinant(axes: Array) -> float:
            roots = np.linalg.cholesky(axes.T @ scatter.matrices @ axes * blocks)
            return float(2 * shares @ np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1))

        cost = mean_log_determinant(axes)
        for _ in range(steps if len(axes) > 1 else 0):
            skew, promised = _newton_turn(axes.T @ scatter.matrices @ axes, shares, blocks)
            for _ in range(_MAX_HALVINGS if promised > _TOLERANCE else 0):
                skew = skew / 2
                turned = axes @ np.linalg.solve(identity - skew, identity + skew)
                if (lower := mean_log_determinant(turned)) < cost:
                    axes, cost = turned, lower
                    break
            else:
                break
        return axes, cost


def _newton_turn(turned: Array, shares: Array, blocks: Array) -> tuple[Array, float]:
    """The skew A (d, d) of a Newton step for sum_k share_k log det(blocks * e^-A T_k e^A).

    With P the inverse of blocks * T and U = TA - AT, the change is tr(P U), plus half of
    tr(U (AP - PA)) - tr((P (blocks * U))^2). Also returns the gain that this promises.
    """
    first, second = np.nonzero(np.triu(1 - blocks))
    n = len(first)
    basis = np.zeros((n, 1, *blocks.shape))
    basis[np.arange(n), 0, first, second], basis[np.arange(n), 0, second, first] = 1, -1
    precisions = np.linalg.inv(turned * blocks)
    changes = turned @ basis - basis @ turned
    relative = precisions @ (changes * blocks)
    weight = shares[:, None, None]
    gradient = np.einsum("akii,k->a", relative, shares)
    hessian = (weight * changes).reshape(n, -1) @ (basis @ precisions - precisions @ basis).reshape(
        n, -1
    ).T
    hessian -= (weight * relative).reshape(n, -1) @ relative.swapaxes(2, 3).reshape(n, -1).T
    # Absolute curvatures lead downhill even at a saddle.
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    angles = -directions @ (gradient @ directions / np.maximum(np.abs(curvatures), 1e-8))
    skew = np.tensordot(angles / max(1, 2 * np.abs(angles).max()), basis[:, 0], 1)
    return skew, float(-gradient @ angles)
