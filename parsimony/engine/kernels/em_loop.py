"""A whole run of EM in one call. `em/loop.py` states the algorithm, and a test holds this to it."""

import numpy as np

from parsimony.contract import Array, kernel, subroutine
from parsimony.engine.kernels.address import call_at
from parsimony.engine.kernels.flat import part
from parsimony.engine.kernels.inspection import SINGULAR
from parsimony.engine.kernels.state import (
    COLLAPSED,
    CONVERGED,
    ENDING,
    GAVE_UP,
    KIND,
    N_ITER,
    OBJECTIVE,
    RUNNING,
    Problem,
    copy,
)

# Extrapolation pays only where the gains shrink more slowly than this.
SLOW = 0.4
# A target is out of reach if this many more iterations at the current gain would miss it.
HORIZON = 8


@kernel
def em_loop(
    state: Array,
    problem: Problem,
    work: Array,
    max_iter: int,
    tol: float,
    give_up: bool,
    target: float,
) -> float:
    """Advance `state`, which is a start if its N_ITER is 0, and return its objective.

    The last four arguments are a `StoppingRule`.
    """
    plan = problem.plan[0]
    moments = part(state, plan["counts"], plan["groups"] - plan["counts"])
    saved, history = part(work, 0, len(state)), part(work, plan["history"], 3, len(moments))
    n_recent = _record(history, 0, moments) if state[N_ITER] else 0
    gain, allowed, longest, state[ENDING] = np.inf, 4.0, 1.0, RUNNING
    while state[ENDING] == RUNNING and state[N_ITER] < max_iter and not (state[KIND] and give_up):
        copy(state, saved)
        if not abs(call_at(plan["iterate"], (state, problem, work))) < np.inf:
            _collapse(state, saved)
            break
        n_recent = _record(history, n_recent, moments)
        if n_recent == 1:
            continue
        before, gain = gain, state[OBJECTIVE] - saved[OBJECTIVE]
        rate = gain / before if before > 0 else 1.0
        shrinking = min(1 - rate, 1 / (longest if give_up else longest * longest)) * (n_recent == 3)
        state[ENDING] = _ending(state[OBJECTIVE], gain, shrinking, tol, target)
        has_room = tol > 0 and state[ENDING] == RUNNING and state[N_ITER] < max_iter - 1
        if has_room and n_recent == 3 and rate >= SLOW and not state[KIND]:
            length = _squarem(state, problem, work, history, allowed)
            allowed = max(allowed, 4 * length) if length else max(2.0, allowed / 4)
            longest, n_recent = max(longest, length), _record(history, 0, moments)
    return float(state[OBJECTIVE])


@subroutine
def _record(history: Array, n_recent: int, moments: Array) -> int:
    """Keep the moments of the last three plain iterations, and return how many there are."""
    for row in range(2 if n_recent == 3 else 0):
        copy(history[row + 1], history[row])
    copy(moments, history[min(n_recent, 2)])
    return min(n_recent + 1, 3)


@subroutine
def _ending(objective: float, gain: float, shrinking: float, tol: float, target: float) -> int:
    """As `ConvergenceMonitor.record`. The gains to come sum to `gain` / `shrinking`."""
    if tol and (gain <= max(1e-5 * tol, 1e-14 * abs(objective)) or gain < tol * shrinking):
        return CONVERGED
    return GAVE_UP if objective + HORIZON * gain < target else RUNNING


@subroutine
def _collapse(state: Array, saved: Array) -> None:
    """Go back to the last fit, and blame the singular component, or -1 if that is not known."""
    component = state[KIND + 1] if state[KIND] == SINGULAR else -1
    copy(saved, state)
    state[ENDING], state[KIND], state[KIND + 1] = COLLAPSED, SINGULAR, component


@subroutine
def _squarem(state: Array, problem: Problem, work: Array, history: Array, allowed: float) -> float:
    """As `Squarem.extrapolate`. Returns the length of the step, or 0 if `state` stays as it was."""
    plan, saved = problem.plan[0], part(work, 0, len(state))
    covariances = part(state, plan["covariances"], plan["n"], plan["d"], plan["d"])
    copy(state, saved)
    moments = part(state, plan["counts"], history.shape[1])
    length: float = call_at(plan["extrapolate"], (history, covariances, allowed, moments))
    is_sound = length > 1
    # The second iteration damps what the step has stirred up.
    for _ in range(2):
        is_sound = is_sound and abs(call_at(plan["iterate"], (state, problem, work))) < np.inf
    if is_sound and not state[KIND] and state[OBJECTIVE] > saved[OBJECTIVE]:
        return length
    copy(saved, state)
    return 0.0
