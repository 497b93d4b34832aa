"""Many runs of EM in one call. `em/best_of.py` states the algorithm; a test holds this to it."""

import numpy as np

from parsimony.contract import Array, Indices, kernel
from parsimony.engine.kernels.address import call_at
from parsimony.engine.kernels.em_loop import ENDING, KIND, OBJECTIVE, RUNNING


@kernel
def best_of(
    em_loop: int, states: Array, layout: Indices, values: Array, weights: Array, labels: Indices,
    total: float, integers: Indices, reals: Array, held: Array, prior: Array, floors: Array,
    work: Array, short: int, long: int, places: int, margin: float, tol: float, target: float,
) -> int:  # fmt: skip
    """Advance each row of `states`, and return the best sound one, or -1.

    `em_loop` is the address of that kernel, whose arguments the next ones are.
    """
    # Each leader is the best row below `ceiling` by its short run, which `scores` keeps.
    n, ceiling = len(states), np.inf
    scores, best, best_score = work[:n], -1, -np.inf
    for turn in range(n + places):
        row = turn
        if turn >= n:
            row = 0
            for other in range(n):
                scores[other] = scores[other] if scores[other] < ceiling else -np.inf
                row = other if scores[other] > scores[row] else row
            if scores[row] == -np.inf:
                break
            ceiling = scores[row] - margin
        state = states[row]
        if turn < n or state[ENDING] == RUNNING:
            call_at(em_loop, (
                state, layout, values, weights, labels, total, integers, reals, held, prior,
                floors, work[n:], short if turn < n else long, tol, np.bool_(True), target,
            ))  # fmt: skip
        scores[row] = -np.inf if state[KIND] else state[OBJECTIVE]
        target = max(target, scores[row])
    for row in range(n):
        if not states[row, KIND] and states[row, OBJECTIVE] > best_score:
            best, best_score = row, states[row, OBJECTIVE]
    return best
