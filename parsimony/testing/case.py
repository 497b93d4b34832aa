"""One example for a law to be tried on, and the comparisons that the laws make."""

import attrs
import numpy as np

from parsimony.contract import Array, Indices, Scatter
from parsimony.testing.strategies import random_rotations


class Broken(AssertionError):
    """A law does not hold on the example at hand."""


def require(holds: object, complaint: str) -> None:
    """Raise `Broken` unless `holds`."""
    if not holds:
        raise Broken(complaint)


def require_same(found: Array, expected: Array, what: str, precision: float) -> None:
    """Two stacks of covariances agree in every direction, as far as a cost so precise can tell."""
    require(np.shape(found) == expected.shape, f"{what} has the shape {np.shape(found)}")
    whiten = np.linalg.inv(np.linalg.cholesky(expected))
    gap = np.abs(whiten @ (found - expected) @ whiten.transpose(0, 2, 1)).max()
    require(gap < 2 * precision**0.5, f"{what} differs by a relative {gap:.3g}")


@attrs.frozen(eq=False)
class Case:
    """Matrices in groups, and a seed for whatever else a law needs."""

    scatter: Scatter
    groups: Indices
    seed: int = 0

    @property
    def rng(self) -> np.random.Generator:
        """A fresh stream, apart from the one that drew the matrices."""
        return np.random.default_rng([self.seed, 1])

    def with_matrices(self, matrices: Array) -> Scatter:
        """The same weights and bounds, with other matrices."""
        return attrs.evolve(self.scatter, matrices=(matrices + matrices.transpose(0, 2, 1)) / 2)

    def nudged(self, step: float, turn: int = 0) -> Scatter:
        """Each matrix S moved to A S A', with A within about `step` of the identity."""
        matrices = self.scatter.matrices
        roots = np.linalg.cholesky(matrices)
        noise = np.random.default_rng([self.seed, 2, turn]).standard_normal(matrices.shape)
        moved = roots @ (np.eye(matrices.shape[1]) + step * noise)
        return self.with_matrices(moved @ moved.transpose(0, 2, 1))

    def change(self, symmetry: str) -> Array:
        """(d, d): a change of the data's coordinates of the named kind."""
        d = self.scatter.n_features
        changes: dict[str, Array] = {
            "scale": 7.0 * np.eye(d),
            "column_scale": np.diag(self.rng.uniform(0.2, 5.0, d)),
            "rotation": random_rotations(self.rng, 1, d)[0],
        }
        require(symmetry in changes, f"{symmetry!r} is not one of {', '.join(changes)}")
        return changes[symmetry]

    def __str__(self) -> str:
        with np.printoptions(precision=6, linewidth=100):
            return (
                f"matrices =\n{self.scatter.matrices!r}\nweights = {self.scatter.weights.tolist()}"
                f"\ngroups = {self.groups.tolist()}"
            )
