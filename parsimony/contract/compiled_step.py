"""A family's M-step as a kernel, which lets the engine run all of EM without Python."""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from parsimony.contract.compiled import address_of
from parsimony.contract.scatter import Array, Bounds, Indices, Scatter


@attrs.frozen(eq=False)
class CompiledStep:
    """What `CovarianceFamily.compiled_m_step` returns.

    The kernel does what `m_step(..., quick=True)` does, in place, and returns sum n_k cost_k, or
    NaN where there is no fit. Its arguments are:

        has_common, has_variable: Whether `common` and `variable` come in holding a start.
        hold: Keep `common` as it is, and fit only `variable`.
        matrices (K, d, d), weights (K,), groups (K,): As for `m_step`.
        settings: `c_shape`, `c_volume` and then `constants`.
        common (G, P), variable (K, Q): The parameters, flattened.
        covariances (K, d, d): To fill, unless its length is 0.
        costs (K,): To fill with log det Sigma_k + tr(Sigma_k^-1 S_k).
        scratch: `scratch_size` floats.

    Attributes:
        common_shape, variable_shape: Of one group's and of one component's parameters.
    """

    kernel: Callable[..., float]
    common_shape: tuple[int, ...]
    variable_shape: tuple[int, ...]
    scratch_size: int = 0
    constants: tuple[float, ...] = ()

    @property
    def address(self) -> int:
        """For other kernels to call; 0 if compiling is switched off."""
        return _address(self.kernel)

    def settings(self, bounds: Bounds) -> Array:
        """The kernel's argument of that name."""
        return np.array([bounds.c_shape, bounds.c_volume, *self.constants], float)

    def run(
        self,
        scatter: Scatter,
        groups: Indices,
        start: Array | None = None,
        hint: Array | None = None,
        hold: bool = False,
        with_covariances: bool = True,
    ) -> tuple[Array, Array, Array, Array, float]:
        """Call the kernel from Python: common, variable, covariances, costs and their sum."""
        n, d = scatter.matrices.shape[:2]
        n_groups = max(groups.tolist()) + 1
        common = np.zeros((n_groups, *self.common_shape))
        variable = np.zeros((n, *self.variable_shape))
        if start is not None:
            common[...] = start
        if hint is not None:
            variable[...] = hint
        covariances, costs = np.empty((n * with_covariances, d, d)), np.empty(n)
        cost = self.kernel(
            start is not None, hint is not None, hold,
            _plain(scatter.matrices, float), _plain(scatter.weights, float),
            _plain(groups, np.intp), self.settings(scatter.bounds),
            common.reshape(n_groups, math.prod(self.common_shape)),
            variable.reshape(n, math.prod(self.variable_shape)),
            covariances, costs, np.empty(self.scratch_size),
        )  # fmt: skip
        return common, variable, covariances, costs, cost


def _plain(array: np.ndarray, dtype: type) -> np.ndarray:
    """Contiguous and writable, so that numba compiles one version only."""
    return (
        array if array.dtype == dtype and array.flags.carray else np.array(array, dtype, order="C")
    )


@functools.cache
def _address(compiled: Callable[..., float]) -> int:
    vector, table, stack = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
    inputs = (True, True, True, stack, vector, np.empty(0, np.intp), vector)
    return address_of(compiled, *inputs, table, table, stack, vector, vector)
