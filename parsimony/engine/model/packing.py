"""Holding many fits of many columns. A diagonal family's matrices are nearly all zeros."""

from typing import Any, Generic, TypeVar

import attrs
import numpy as np

from parsimony.contract.family import CovarianceFit
from parsimony.engine.data.rows import Rows
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.model.model import Fit
from parsimony.engine.model.moments import Moments

Value = TypeVar("Value")
# Matrices of fewer columns are not worth packing.
LEAST_PACKED = 64


class Packed(Generic[Value]):
    """An attrs value, of whose named arrays only the entries that are not 0 are kept."""

    def __init__(self, value: Value, *names: str) -> None:
        self._arrays = {}
        for name in names:
            array = getattr(value, name)
            if 4 * len(places := np.flatnonzero(array != 0)) < array.size:
                self._arrays[name] = array.shape, places, array.take(places)
        # The small arrays may be views, which would keep a large one alive.
        given: Any = value
        fields = attrs.asdict(given, recurse=False, filter=lambda field, _: field.init)
        own = {
            name: np.array(each)
            for name, each in fields.items()
            if isinstance(each, np.ndarray) and name not in self._arrays
        }
        self._rest = attrs.evolve(given, **own, **dict.fromkeys(self._arrays))

    def unpacked(self) -> Value:
        """An equal of the value, made afresh."""
        arrays = {}
        for name, (shape, places, entries) in self._arrays.items():
            arrays[name] = np.zeros(shape)
            arrays[name].put(places, entries)
        found: Value = attrs.evolve(self._rest, **arrays)
        return found


class PackedFit(Fit):
    """A fit that is set by until it is needed as a start."""

    def __init__(self, fit: Fit) -> None:
        self._mixture = Packed(fit.mixture, "whiteners")
        self._structure = Packed(fit.structure, "common", "variable", "covariances")
        self._moments = Packed(fit.moments, "matrices")
        self.log_likelihood, self.objective = fit.log_likelihood, fit.objective
        self.degeneracy, self.n_iter, self.converged = fit.degeneracy, fit.n_iter, fit.converged
        self.has_stopped, self.start_objectives = fit.has_stopped, fit.start_objectives

    @property
    def mixture(self) -> Mixture:  # type: ignore[override]
        return self._mixture.unpacked()

    @property
    def structure(self) -> CovarianceFit:  # type: ignore[override]
        return self._structure.unpacked()

    @property
    def moments(self) -> Moments:  # type: ignore[override]
        return self._moments.unpacked()

    def full_moments(self, rows: Rows) -> Moments:
        return moments if (moments := self.moments).is_full else self.mixture.e_step(rows)[1]


def packed(fit: Fit, d: int) -> Fit:
    """The fit, in less memory if it has many columns."""
    return fit if d < LEAST_PACKED or isinstance(fit, PackedFit) else PackedFit(fit)
