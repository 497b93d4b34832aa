"""Runs of EM in one kernel call, for complete rows and a family that has a compiled M-step."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from parsimony.contract import Array, CompiledStep, CovarianceFit, Indices
from parsimony.contract.compiled import address_of
from parsimony.contract.family import compiled_step_of
from parsimony.engine.data.rows import Block, Rows
from parsimony.engine.em.stopping import StoppingRule, Trial
from parsimony.engine.kernels import em_loop as kernel
from parsimony.engine.kernels.best_of import best_of
from parsimony.engine.kernels.e_step import DIAGONAL, FULL, e_step, scratch_size
from parsimony.engine.kernels.inspection import inspect_address
from parsimony.engine.kernels.moments import extrapolate, finish_moments
from parsimony.engine.model.density import Density, Noise
from parsimony.engine.model.limits import Degeneracy, SingularFit, flattest
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.model.model import Fit, Model, Start, Starts
from parsimony.engine.model.moments import Moments

# Past this N K d^2 an iteration dwarfs its calls, and Python lets Ctrl-C through.
_MOST_WORK = 20_000_000


@attrs.define(eq=False)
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
        header = state[: kernel.HEADER].tolist()
        self.objective, self.log_likelihood, _, n_iter, ending, _, kind, _, _ = header
        self.n_iter, self.converged = int(n_iter), ending == kernel.CONVERGED
        self.has_stopped = self.converged or ending == kernel.GAVE_UP
        self.degeneracy = Degeneracy.of(header[-3:], state[kernel.HEADER :]) if kind else None

    def __copy__(self) -> "FlatFit":
        twin = object.__new__(FlatFit)
        vars(twin).update(vars(self))
        return twin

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


@functools.lru_cache(maxsize=1024)
def _offsets(
    n: int, d: int, shapes: tuple[tuple[int, ...], ...], family_scratch: int
) -> tuple[list[int], Indices, int]:
    """Where the parts of a state begin; the kernel's `layout`; and the size of its `work`."""
    moments = [n, n * d, n * d * d]
    structure = [n, *map(math.prod, shapes), n * d * d]
    state = list(itertools.accumulate([kernel.HEADER, *moments, *structure, n, n, *moments[1:]]))
    parts = [state[-1], 3 * sum(moments), sum(structure), n * (d + 1) ** 2, n * (shapes[0][0] + 3)]
    work = list(itertools.accumulate([*parts, 2 * (d + 2) * d]))
    return (
        state,
        np.array(state + work, np.intp),
        work[-1] + max(family_scratch, scratch_size(n, d)),
    )


class CompiledLoop:
    """The kernels' arguments for one model."""

    def __init__(self, model: Model, step: CompiledStep) -> None:
        n, n_groups, d = model.n_components, model.n_groups, model.n_features
        shapes = (n_groups, *step.common_shape), (n, *step.variable_shape)
        state, self._offsets, self._work_size = _offsets(n, d, shapes, step.scratch_size)
        self._model = model
        is_full, rest = model.reads != "diagonal", (model.density, model.noise, model.owners)
        self._layout = _Layout(state, n, d, *shapes, is_full, rest)
        prior, owners = model.prior, range(n) if model.owners is None else model.owners
        sizes = [n, n_groups, FULL if is_full else DIAGONAL, model.has_free_grouping]
        reals = [model.density.nu, model.noise.log_density if model.noise else -math.inf]
        reals += [prior.weight, prior.log_determinant] if prior else [0.0, 0.0]
        reals += model.limits.thresholds.tolist() + step.settings(model.limits.bounds).tolist()
        self._constants = (
            np.array([*sizes, step.address, *_addresses(), *owners], np.intp),
            np.array(reals, float),
            np.empty(0) if model.proportions is None else model.proportions,
            prior.centre if prior else np.empty((d, d)),
            model.limits.floors,
        )

    def run(self, rows: Rows, start: Start | FlatFit, stop: StoppingRule) -> Fit:
        """As `run_em`."""
        if isinstance(start, Start):
            state = self._states([Starts.of(start)])[0]
        else:
            state = start.state.copy()
            state[kernel.N_ITER] = start.n_iter
        rule: tuple[Any, ...] = (stop.max_iter, stop.tol * rows.unit, stop.give_up, stop.target)
        kernel.em_loop(state, *self._arguments(rows, 0), *rule)
        return self._fit(state)

    def best_of(self, rows: Rows, starts: Sequence[Starts], trial: Trial) -> list[Fit]:
        """As the function of this name."""
        fits, failure = [], None
        for state in self._advance(rows, starts, trial, -math.inf)[0]:
            try:
                fits.append(self._fit(state))
            except SingularFit as singular:
                failure = singular
        if failure is not None and not fits:
            raise failure
        return sorted(fits, key=lambda fit: (fit.degeneracy is not None, -fit.objective))

    def best_above(
        self, rows: Rows, starts: Sequence[Starts], trial: Trial, target: float
    ) -> Fit | None:
        """As the function of this name."""
        states, best = self._advance(rows, starts, trial, target)
        if best < 0 or not states[best, kernel.OBJECTIVE] > target:
            return None
        return FlatFit(states[best].copy(), self._layout)

    def _advance(
        self, rows: Rows, starts: Sequence[Starts], trial: Trial, target: float
    ) -> tuple[Array, int]:
        states = self._states(starts)
        if not len(states):
            return states, -1
        lengths, unit = (trial.short_run, trial.long_run, trial.n_continued), rows.unit
        rule: tuple[Any, ...] = (*lengths, trial.margin * unit, trial.tol * unit, target)
        return states, best_of(_loop_address(), states, *self._arguments(rows, len(states)), *rule)

    def _arguments(self, rows: Rows, more_work: int) -> tuple[Any, ...]:
        block, work = rows.only_block, np.empty(self._work_size + more_work)
        assert block is not None
        data = (block.values, block.weights, block.labels, rows.total)
        return self._offsets, *data, *self._constants, work

    def _fit(self, state: Array) -> Fit:
        fit = FlatFit(state, self._layout)
        if fit.degeneracy is not None and state[kernel.ENDING] == kernel.COLLAPSED:
            if fit.degeneracy.component < 0:
                fit.degeneracy = flattest(self._model.scatter(fit.moments))
            if not fit.n_iter or self._model.limits.is_unbounded:
                raise SingularFit(fit.degeneracy)
        return fit

    def _states(self, starts: Sequence[Starts]) -> Array:
        at, done = self._layout.offsets, 0
        states = np.zeros((sum([len(stack.moments) for stack in starts]), at[-1]))
        for stack in starts:
            if not len(own := states[done : (done := done + len(stack.moments))]):
                continue
            own[:, at[0] : at[3]] = stack.moments
            own.view(np.intp)[:, at[3] : at[4]] = stack.groups
            if stack.common is not None:
                own[:, at[4] : at[5]] = stack.common.reshape(len(stack.common), -1)
                own[:, kernel.GIVEN] = 1 if stack.hint is None else 2
            if stack.hint is not None:
                own[:, at[5] : at[6]] = stack.hint.reshape(len(stack.hint), -1)
        return states


def compiled_loop(rows: Rows, model: Model) -> CompiledLoop | None:
    """The loop for this model, or None if EM on these rows must run in Python."""
    block = rows.only_block
    if block is None or block.values.size * model.n_components * model.n_features > _MOST_WORK:
        return None
    return _loop_for(model)


@functools.lru_cache(maxsize=512)
def _loop_for(model: Model) -> CompiledLoop | None:
    step = compiled_step_of(model.family, model.n_components, model.n_features)
    return CompiledLoop(model, step) if step is not None and step.address else None


def _examples() -> tuple[Block, Indices, Array, Array, Array]:
    """Arguments of the kinds that the kernels are compiled for."""
    block = Rows(np.zeros((1, 1))).only_block
    assert block is not None
    return block, np.empty(0, np.intp), np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))


@functools.cache
def _addresses() -> list[int]:
    block, indices, one, two, three = _examples()
    rows = (block.values, block.weights, block.labels)
    return [
        inspect_address(),
        address_of(e_step, *rows, indices, one, two, three, one, 0.0, 0.0, 0, two, three, one),
        address_of(finish_moments, three, two, 0, one, two, three),
        address_of(extrapolate, two, three, 0.0, one),
    ]


@functools.cache
def _loop_address() -> int:
    block, indices, one, two, _ = _examples()
    constants = (indices, block.values, block.weights, block.labels, 0.0, indices, one, one, two)
    return address_of(kernel.em_loop, one, *constants, two, one, 0, 0.0, True, 0.0)
