"""Compound symmetry: all columns have one variance, and all pairs one correlation."""

import numpy as np

from parsimony.contract import Array, CovarianceFamily, Register, Scatter, hookimpl


def split(matrices: Array) -> tuple[Array, Array]:
    """Each matrix's variance along (1, ..., 1), and its total variance across that."""
    along = matrices.sum(axis=(1, 2)) / matrices.shape[1]
    return along, np.trace(matrices, axis1=1, axis2=2) - along


class CompoundSymmetry(CovarianceFamily):
    """Sigma_k = a_k J + b (I - J), with J the projection onto (1, ..., 1).

    A group shares b, the variance of contrasts between columns; a component keeps a_k.
    """

    name = "CS"
    shares = "the same variance of contrasts between columns"
    equivariances = frozenset({"scale"})

    def n_common(self, d: int) -> int:
        return min(1, d - 1)

    def n_variable(self, d: int) -> int:
        return 1

    def fit_common(self, scatter: Scatter, start: Array | None) -> Array:
        d = scatter.n_features
        across = np.average(split(scatter.matrices)[1], weights=scatter.weights)
        return np.array(across / max(d - 1, 1) * (np.eye(d) - 1 / d))

    def fit_variable(self, scatter: Scatter, common: Array) -> Array:
        return split(scatter.matrices)[0]

    def covariances(self, variable: Array, common: Array) -> Array:
        return variable[:, None, None] / len(common) + common


@hookimpl
def register_families(register: Register) -> None:
    register(CompoundSymmetry())
