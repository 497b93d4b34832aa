"""Hypothesis strategies for covariance matrices, weights and groupings.

Matrices are generic, with no accidental ties, and shrink toward few, small and well-conditioned.
"""

import math

import numpy as np
from hypothesis import strategies as st

from parsimony.contract import Array, Indices, Scatter


def random_rotations(rng: np.random.Generator, count: int, d: int) -> Array:
    """(count, d, d): orthogonal matrices."""
    rotations: Array = np.linalg.qr(rng.standard_normal((count, d, d)))[0]
    return rotations


def random_stack(rng: np.random.Generator, count: int, d: int, condition: float) -> Array:
    """(count, d, d): matrices with distinct eigenvalues and condition numbers up to `condition`."""
    exponents = (np.arange(d) + rng.uniform(0, 0.5, (count, d))) / (d - 0.5)
    values = condition ** (exponents - 0.5) * rng.uniform(0.4, 2.5, (count, 1))
    axes = random_rotations(rng, count, d)
    stack = (axes * values[:, None, :]) @ axes.transpose(0, 2, 1)
    return (stack + stack.transpose(0, 2, 1)) / 2


@st.composite
def covariance_stacks(
    draw: st.DrawFn,
    min_matrices: int = 1,
    max_matrices: int = 5,
    min_dimension: int = 1,
    max_dimension: int = 4,
    max_condition: float = 1e8,
) -> Array:
    """(K, d, d) positive definite stacks, from well-conditioned to nearly singular."""
    count = draw(st.integers(min_matrices, max_matrices))
    d = draw(st.integers(min_dimension, max_dimension))
    digits = draw(st.integers(1, max(1, int(math.log10(max_condition)))))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    scale = draw(st.sampled_from([1.0, 1e-3, 1e3]))
    return scale * random_stack(rng, count, d, min(10.0**digits, max_condition))


def weights(n_matrices: int) -> st.SearchStrategy[Array]:
    """(K,) sample sizes from 1 to 100."""
    sizes = st.lists(st.integers(1, 100), min_size=n_matrices, max_size=n_matrices)
    return sizes.map(lambda drawn: np.array(drawn, dtype=float))


@st.composite
def groupings(draw: st.DrawFn, n_matrices: int, n_groups: int | None = None) -> Indices:
    """(K,) groupings with no empty group; G is drawn too unless it is given."""
    count = n_groups or draw(st.integers(1, n_matrices))
    others = [draw(st.integers(0, count - 1)) for _ in range(n_matrices - count)]
    return np.array(draw(st.permutations([*range(count), *others])), dtype=np.intp)


@st.composite
def scatters(
    draw: st.DrawFn,
    min_matrices: int = 1,
    max_matrices: int = 5,
    min_dimension: int = 1,
    max_dimension: int = 4,
    max_condition: float = 1e8,
) -> Scatter:
    """`covariance_stacks` with `weights`, and no bounds."""
    stack = draw(
        covariance_stacks(min_matrices, max_matrices, min_dimension, max_dimension, max_condition)
    )
    return Scatter(stack, draw(weights(len(stack))))
