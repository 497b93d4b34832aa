"""Runs of EM in one kernel call, for few rows and a family that has a compiled M-step."""

import functools
import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from parsimony.contract import Array, CompiledStep, CovarianceFit, Indices
from parsimony.contract.compiled import address_of
from parsimony.contract.family import compiled_step_of
from parsimony.engine.data.rows import Block, Rows
from parsimony.engine.em.stopping import StoppingRule, Trial
from parsimony.engine.kernels import levels
from parsimony.engine.kernels import state as kernel
from parsimony.engine.kernels.best_of import best_of
from parsimony.engine.kernels.e_step import DIAGONAL, FULL, e_step, scratch_size
from parsimony.engine.kernels.em_loop import em_loop
from parsimony.engine.kernels.inspection import inspect_address
from parsimony.engine.kernels.iteration import iterate
from parsimony.engine.kernels.missing import e_step_missing, missing_scratch_size
from parsimony.engine.kernels.moments import extrapolate, finish_moments
from parsimony.engine.kernels.state import Problem
from parsimony.engine.model.limits import Degeneracy, SingularFit, flattest
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.model.model import Fit, Model, Start, Starts
from parsimony.engine.model.moments import Moments
from parsimony.engine.parts.categories import Categories
from parsimony.engine.parts.noise import Noise
from parsimony.engine.parts.tails import Tails

# Past this N K d^2 an iteration dwarfs its calls, and Python lets Ctrl-C through.
_MOST_WORK = 20_000_000
_NO_MATRIX, _NO_LEVELS = np.empty((0, 0)), (np.empty(0, np.intp), np.empty(0))


@attrs.define(eq=False)
class _Layout:
    """How to read a flat fit. `at` tells where each part begins."""

    at: dict[str, int]
    n: int
    d: int
    common_shape: tuple[int, ...]
    variable_shape: tuple[int, ...]
    is_full: bool
    rest: tuple[Tails, Noise | None, Indices | None]
    categories: Categories | None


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

    def _part(self, first: str, following: str) -> Array:
        return self.state[self.layout.at[first] : self.layout.at[following]]

    @functools.cached_property
    def moments(self) -> Moments:  # type: ignore[override]
        layout = self.layout
        return Moments.from_flat(self._part("counts", "groups"), layout.n, layout.d, layout.is_full)

    @functools.cached_property
    def structure(self) -> CovarianceFit:  # type: ignore[override]
        layout = self.layout
        return CovarianceFit(
            self._part("groups", "common").view(np.intp),
            self._part("common", "variable").reshape(layout.common_shape),
            self._part("variable", "covariances").reshape(layout.variable_shape),
            self._part("covariances", "proportions").reshape(layout.n, layout.d, layout.d),
            float(self.state[kernel.COST]),
        )

    @functools.cached_property
    def mixture(self) -> Mixture:  # type: ignore[override]
        n, d, categories = self.layout.n, self.layout.d, self.layout.categories
        if categories:
            found = self._part("probabilities", "end").reshape(n, -1)
            categories = attrs.evolve(categories, probabilities=found)
        return Mixture(
            self._part("proportions", "log_determinants"),
            self._part("centres", "whiteners").reshape(n, d),
            self._part("whiteners", "probabilities").reshape(n, d, d),
            self._part("log_determinants", "centres"),
            *self.layout.rest,
            categories,
        )


@functools.lru_cache(maxsize=1024)
def _offsets(n: int, d: int, m: int, shapes: tuple[tuple[int, ...], ...]) -> dict[str, int]:
    """Where each part of a state begins, and then each part of the work array, for m levels."""
    moments, structure = [n, n * d, n * d * d, n * m], [n, *map(math.prod, shapes), n * d * d]
    state = list(itertools.accumulate([kernel.HEADER, *moments, *structure, n, n, *moments[1:]]))
    work = [state[-1], 3 * sum(moments), sum(structure), n * (d + 1) ** 2, n * (shapes[0][0] + 3)]
    starts = [*state, *itertools.accumulate([*work, 2 * (d + 2) * d, (n + 1) * (m + 1)])]
    return dict(zip(kernel.STATE_PARTS + kernel.WORK_PARTS, starts, strict=True))


class CompiledLoop:
    """The kernels' arguments for one model."""

    def __init__(self, model: Model, step: CompiledStep, has_missing: bool) -> None:
        n, n_groups, d, prior = model.n_components, model.n_groups, model.n_features, model.prior
        shapes = (n_groups, *step.common_shape), (n, *step.variable_shape)
        categories = model.categories
        ends, overall = (categories.ends, categories.overall) if categories else _NO_LEVELS
        at, is_full = _offsets(n, d, len(overall), shapes), model.reads != "diagonal"
        self._model, self._work_size = (
            model,
            at["scratch"]
            + max(step.scratch_size, scratch_size(n, d), has_missing * missing_scratch_size(n, d)),
        )
        self._layout = _Layout(
            at, n, d, *shapes, is_full, (model.tails, model.noise, model.owners), categories
        )
        sizes = (
            n,
            n_groups,
            d,
            len(overall),
            FULL if is_full else DIAGONAL,
            model.has_free_grouping,
        )
        reals = [model.tails.nu, model.noise.log_density if model.noise else -math.inf]
        reals += [prior.weight, prior.log_determinant] if prior else [0.0, 0.0]
        addresses = (
            step.address,
            *_addresses(),
            _missing_address() if has_missing else 0,
            *(_level_addresses() if categories else (0, 0, 0)),
        )
        self._constants = (
            np.array([(*at.values(), *addresses, *sizes, *reals)], kernel.PLAN),
            np.arange(n) if model.owners is None else model.owners,
            np.empty(0) if model.proportions is None else model.proportions,
            prior.centre if prior else _NO_MATRIX,
            model.resolution.covariance if model.resolution else _NO_MATRIX,
            model.limits.thresholds,
            model.limits.floors,
            step.settings(model.limits.bounds),
            ends,
            overall,
        )

    def run(self, rows: Rows, start: Start | FlatFit, stop: StoppingRule) -> Fit:
        """As `run_em`."""
        if isinstance(start, Start):
            state = self._states([Starts.of(start)])[0]
        else:
            state = start.state.copy()
            state[kernel.N_ITER] = start.n_iter
        rule = (stop.max_iter, stop.tol * rows.unit, stop.give_up, stop.target)
        em_loop(state, self._problem(rows), np.empty(self._work_size), *rule)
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
        rule = (*lengths, trial.margin * unit, trial.tol * unit, target)
        work = np.empty(self._work_size + len(states))
        return states, best_of(states, self._problem(rows), work, *rule)

    def _problem(self, rows: Rows) -> Problem:
        assert rows.complete_first is not None
        (block, n_complete), noise = rows.complete_first, self._model.noise
        complete, incomplete = block.values[:n_complete], block.values[n_complete:]
        marginals = noise.log_marginals(incomplete) if noise and len(incomplete) else np.empty(0)
        shape = len(block.codes), self._layout.n + 2
        scores = np.empty(shape) if self._layout.categories else _NO_MATRIX
        given = (complete, incomplete, block.weights, block.labels, block.codes, rows.total)
        return Problem(*self._constants, *given, marginals, scores)

    def _fit(self, state: Array) -> Fit:
        fit = FlatFit(state, self._layout)
        if fit.degeneracy is not None and state[kernel.ENDING] == kernel.COLLAPSED:
            if fit.degeneracy.component < 0:
                fit.degeneracy = flattest(self._model.scatter(fit.moments))
            if not fit.n_iter or self._model.limits.is_unbounded:
                raise SingularFit(fit.degeneracy)
        return fit

    def _states(self, starts: Sequence[Starts]) -> Array:
        at, done = self._layout.at, 0
        states = np.zeros((sum([len(stack.moments) for stack in starts]), at["end"]))
        for stack in starts:
            if not len(own := states[done : (done := done + len(stack.moments))]):
                continue
            own[:, at["counts"] : at["groups"]] = stack.moments
            own.view(np.intp)[:, at["groups"] : at["common"]] = stack.groups
            if stack.common is not None:
                own[:, at["common"] : at["variable"]] = stack.common.reshape(len(stack.common), -1)
                own[:, kernel.GIVEN] = 1 if stack.hint is None else 2
            if stack.hint is not None:
                own[:, at["variable"] : at["covariances"]] = stack.hint.reshape(len(stack.hint), -1)
        return states


def compiled_loop(rows: Rows, model: Model) -> CompiledLoop | None:
    """The loop for this model, or None if EM on these rows must run in Python."""
    work = len(rows) * model.n_components * model.n_features**2
    if rows.complete_first is None or work > _MOST_WORK:
        return None
    return _loop_for(model, rows.has_missing)


@functools.lru_cache(maxsize=512)
def _loop_for(model: Model, has_missing: bool) -> CompiledLoop | None:
    step = compiled_step_of(model.family, model.n_components, model.n_features)
    # The loop's own kernels come first, while a helper process may be compiling the family's.
    is_compiled = step is not None and all(_addresses()) and step.address
    return CompiledLoop(model, step, has_missing) if step and is_compiled else None


def _a_block() -> Block:
    block = Rows(np.zeros((1, 1))).only_block
    assert block is not None
    return block


@functools.cache
def _addresses() -> list[int]:
    """Of `KERNELS` after the first, each compiled for the kinds of argument that it will get."""
    block = _a_block()
    rows, indices = (block.values, block.weights, block.labels), np.empty(0, np.intp)
    one, two, three = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
    constants = (np.empty(1, kernel.PLAN), indices, one, two, two, one, two, one, indices, one)
    problem = Problem(*constants, block.values, *rows, block.codes, 0.0, one, two)
    return [
        inspect_address(),
        address_of(e_step, *rows, indices, one, two, three, one, 0.0, 0.0, 0, two, three, one),
        address_of(finish_moments, three, two, 0, one, two, three),
        address_of(extrapolate, two, three, 0.0, one),
        address_of(iterate, one, problem, one),
        address_of(em_loop, one, problem, one, 0, 0.0, True, 0.0),
    ]


@functools.cache
def _missing_address() -> int:
    """Likewise, of `GAP_KERNELS`."""
    block, one, two, three = _a_block(), np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
    rows, mixture = (block.values, block.weights, block.labels), (one, two, three, one, 0.0, 0.0)
    return address_of(
        e_step_missing, *rows, np.empty(0, np.intp), *mixture, 0, two, three, one, one, 0
    )


@functools.cache
def _level_addresses() -> list[int]:
    """Likewise, of `LEVEL_KERNELS`."""
    block, one, two = _a_block(), np.empty(0), np.empty((0, 0))
    return [
        address_of(levels.update_levels, two, np.empty(0, np.intp), one, 0.0, two),
        address_of(levels.score_levels, block.codes, two, one, two, two),
        address_of(levels.tally_levels, block.codes, block.weights, two, two, two),
    ]
