"""The family of a table with no numeric column, whose mixture is a latent class model."""

import attrs
import numpy as np

from parsimony.contract.compiled import kernel
from parsimony.contract.compiled_step import CompiledStep
from parsimony.contract.criterion import Citation
from parsimony.contract.family import CovarianceFamily
from parsimony.contract.scatter import Array, Indices, Scatter


@attrs.frozen(repr=False)
class LatentClasses(CovarianceFamily):
    """Covariances of 0 x 0. It is not registered, since it is never one family among several."""

    name = "LCA"
    shares = "nothing"
    honours_bounds = True
    citation = Citation(
        "Goodman 1974",
        "Goodman, L. A. (1974). Exploratory latent structure analysis using both identifiable and "
        "unidentifiable models. Biometrika 61, 215-231.",
    )

    def supports(self, d: int) -> bool:
        return d == 0

    def n_common(self, d: int) -> int:
        return 0

    def n_variable(self, d: int) -> int:
        return 0

    def fit_common(self, scatter: Scatter, start: Array | None) -> Array:
        return np.zeros(1)

    def fit_variable(self, scatter: Scatter, common: Array) -> Array:
        return np.zeros((len(scatter), 1))

    def covariances(self, variable: Array, common: Array) -> Array:
        return np.empty((len(variable), 0, 0))

    def compiled_m_step(self, n_components: int, d: int) -> CompiledStep:
        return CompiledStep(_no_covariances, (1,), (1,))


@kernel
def _no_covariances(
    has_common: bool, has_variable: bool, hold: bool, matrices: Array, weights: Array,
    groups: Indices, settings: Array, common: Array, variable: Array, covariances: Array,
    costs: Array, scratch: Array,
) -> float:  # fmt: skip
    for k in range(len(costs)):
        costs[k] = 0.0
    return 0.0
