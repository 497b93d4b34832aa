"""Many runs of EM in one call. `em/best_of.py` states the algorithm; a test holds this to it."""

import numpy as np

from parsimony.contract import Array, kernel
from parsimony.engine.kernels.address import call_at
from parsimony.engine.kernels.state import ENDING, KIND, OBJECTIVE, RUNNING, Problem


@kernel
def best_of(
    states: Array, problem: Problem, work: Array, short: int, long: int, places: int, margin: float,
    tol: float, target: float,
) -> int:  # fmt: skip
    """Advance each row of `states` as a `Trial` says, and return the best sound one, or -1."""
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
            most = short if turn < n else long
            call_at(
                problem.plan[0]["em_loop"],
                (state, problem, work[n:], most, tol, np.bool_(True), target),
            )
        scores[row] = -np.inf if state[KIND] else state[OBJECTIVE]
        target = max(target, scores[row])
    for row in range(n):
        if not states[row, KIND] and states[row, OBJECTIVE] > best_score:
            best, best_score = row, states[row, OBJECTIVE]
    return best
