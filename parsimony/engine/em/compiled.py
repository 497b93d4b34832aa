"""Runs of EM in one kernel call, for complete rows and a family that has a compiled M-step."""

import functools
import itertools
import math
from typing import Any

import attrs
import numpy as np

from parsimony.contract import Array, CompiledStep, CovarianceFit, Indices
from parsimony.contract.compiled import address_of
from parsimony.contract.family import compiled_step_of
from parsimony.engine.data.rows import Rows
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.kernels import em_loop as kernel
from parsimony.engine.kernels.e_step import DIAGONAL, FULL, e_step, scratch_size
from parsimony.engine.kernels.inspection import inspect
from parsimony.engine.kernels.moments import extrapolate, finish_moments
from parsimony.engine.model.density import Density, Noise
from parsimony.engine.model.limits import Degeneracy, SingularFit, flattest
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.model.model import Fit, Model, Start
from parsimony.engine.model.moments import Moments

# Past this N K d^2 an iteration dwarfs its calls, and Python lets Ctrl-C through.
_MOST_WORK = 20_000_000


@attrs.frozen(eq=False)
class _Layout:
    """How to read a flat fit."""

    offsets: list[int]
    n: int
    d: int
    common_shape: tuple[int, ...]
    variable_shape: tuple[int, ...]
    is_full: bool
    rest: tuple[Density, Noise | None, Indices | None]


class FlatFit(Fit):
    """A fit as the kernel leaves it. Most are only ever asked their score, so parts are lazy."""

    def __init__(self, state: Array, layout: _Layout) -> None:
        self.state, self.layout, self.start_objectives = state, layout, ()
        self.objective, self.log_likelihood, _, n_iter, ending, *verdict = state[:8].tolist()
        self.n_iter, self.converged = int(n_iter), ending == kernel.CONVERGED
        self.has_stopped = self.converged or ending == kernel.GAVE_UP
        self.degeneracy = Degeneracy.of(verdict, state[kernel.HEADER :]) if verdict[0] else None

    def __getattr__(self, name: str) -> Any:
        if name not in ("moments", "structure", "mixture"):
            raise AttributeError(name)
        state, layout = self.state, self.layout
        at, n, d = layout.offsets, layout.n, layout.d
        if name == "moments":
            self.moments = Moments.from_flat(state[at[0] : at[3]], n, d, layout.is_full)
        elif name == "structure":
            self.structure = CovarianceFit(
                state[at[3] : at[4]].view(np.intp),
                state[at[4] : at[5]].reshape(layout.common_shape),
                state[at[5] : at[6]].reshape(layout.variable_shape),
                state[at[6] : at[7]].reshape(n, d, d),
                float(state[kernel.COST]),
            )
        else:
            means, whiteners = state[at[9] : at[10]].reshape(n, d), state[at[10] :].reshape(n, d, d)
            self.mixture = Mixture(
                state[at[7] : at[8]], means, whiteners, state[at[8] : at[9]], *layout.rest
            )
        return vars(self)[name]


class CompiledLoop:
    """The kernel's arguments for one model."""

    def __init__(self, model: Model, step: CompiledStep) -> None:
        n, n_groups, d = model.n_components, model.n_groups, model.n_features
        shapes = (n_groups, *step.common_shape), (n, *step.variable_shape)
        moments = [n, n * d, n * d * d]
        structure = [n, *map(math.prod, shapes), n * d * d]
        state = list(
            itertools.accumulate([kernel.HEADER, *moments, *structure, n, n, *moments[1:]])
        )
        parts = [state[-1], 3 * sum(moments), sum(structure), n * (d + 1) ** 2, n * (n_groups + 3)]
        work = list(itertools.accumulate([*parts, 2 * (d + 2) * d]))
        self._model, self._offsets = model, np.array(state + work, np.intp)
        self._work_size = work[-1] + max(step.scratch_size, scratch_size(n, d))
        is_full, rest = model.reads != "diagonal", (model.density, model.noise, model.owners)
        self._layout = _Layout(state, n, d, *shapes, is_full, rest)
        prior, owners = model.prior, range(n) if model.owners is None else model.owners
        sizes = [n, n_groups, FULL if is_full else DIAGONAL, model.has_free_grouping]
        reals = [model.density.nu, model.noise.log_density if model.noise else -math.inf]
        reals += [prior.weight, prior.log_determinant] if prior else [0.0, 0.0]
        self._constants = (
            np.array([*sizes, step.address, *_addresses(), *owners], np.intp),
            np.concatenate([reals, model.limits.thresholds, step.settings(model.limits.bounds)]),
            np.empty(0) if model.proportions is None else model.proportions,
            prior.centre if prior else np.empty((d, d)),
            model.limits.floors,
        )

    def run(self, rows: Rows, start: Start | Fit, stop: StoppingRule) -> Fit:
        """As `run_em`."""
        block, has_common, has_variable = rows.only_block, True, True
        assert block is not None
        if isinstance(start, Start):
            state, has_common = self._flatten(start), start.common is not None
            has_variable = start.hint is not None
        else:
            assert isinstance(start, FlatFit)
            state = start.state.copy()
            state[kernel.N_ITER] = start.n_iter
        kernel.em_loop(
            state, self._offsets, block.values, block.weights, block.labels, rows.total,
            *self._constants, has_common, has_variable, stop.max_iter, stop.tol * rows.unit,
            stop.give_up, stop.target, np.empty(self._work_size),
        )  # fmt: skip
        fit = FlatFit(state, self._layout)
        if fit.degeneracy is not None and state[kernel.ENDING] == kernel.COLLAPSED:
            if fit.degeneracy.component < 0:
                fit.degeneracy = flattest(self._model.scatter(fit.moments))
            if not fit.n_iter or self._model.limits.is_unbounded:
                raise SingularFit(fit.degeneracy)
        return fit

    def _flatten(self, start: Start) -> Array:
        at, moments = self._layout.offsets, start.moments
        state = np.zeros(at[11])
        state[at[0] : at[1]] = moments.counts
        state[at[1] : at[2]] = moments.means.ravel()
        state[at[2] : at[3]] = moments.matrices.ravel()
        state[at[3] : at[4]].view(np.intp)[:] = start.groups
        if start.common is not None:
            state[at[4] : at[5]] = start.common.ravel()
        if start.hint is not None:
            state[at[5] : at[6]] = start.hint.ravel()
        return state


def compiled_loop(rows: Rows, model: Model, start: Start | Fit) -> CompiledLoop | None:
    """The loop for this run, or None if it must be made in Python."""
    block = rows.only_block
    if block is None or block.values.size * model.n_components * model.n_features > _MOST_WORK:
        return None
    return _loop_for(model) if isinstance(start, Start | FlatFit) else None


@functools.lru_cache(maxsize=512)
def _loop_for(model: Model) -> CompiledLoop | None:
    step = compiled_step_of(model.family, model.n_components, model.n_features)
    return CompiledLoop(model, step) if step is not None and step.address else None


@functools.cache
def _addresses() -> list[int]:
    block = Rows(np.zeros((1, 1))).only_block
    assert block is not None
    one, two, three, rows = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0)), block.values
    return [
        address_of(inspect, three, one, two, one, two, three, one, one, three),
        address_of(
            e_step, rows, block.weights, block.labels, np.empty(0, np.intp), one, two, three, one,
            0.0, 0.0, 0, two, three, one,
        ),
        address_of(finish_moments, three, two, 0, one, two, three),
        address_of(extrapolate, two, three, 0.0, one),
    ]  # fmt: skip
