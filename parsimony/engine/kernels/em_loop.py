"""A whole run of EM in one call. `em/loop.py` states the algorithm, and a test holds this to it.

A fit is one flat array: a header, then the parts that `layout` locates.
"""

import math

import numpy as np

from parsimony.contract import Array, Indices, kernel, subroutine
from parsimony.contract.gaussian import whitened_trace
from parsimony.engine.kernels.address import call_at
from parsimony.engine.kernels.flat import part
from parsimony.engine.kernels.inspection import SINGULAR

# The header. GIVEN is 0 for a start without parameters, 1 with the common ones and 2 with all.
# KIND, and the two places after it, are the verdict of `inspect`.
OBJECTIVE, LOG_LIKELIHOOD, COST, N_ITER, ENDING, GIVEN, KIND, HEADER = 0, 1, 2, 3, 4, 5, 6, 9
RUNNING, CONVERGED, GAVE_UP, COLLAPSED = range(4)

# The u-V step costs G fits of the variable parameters and seldom moves anything.
REGROUP_EVERY = 8
# Extrapolation pays only where the gains shrink more slowly than this.
SLOW = 0.4
# A target is out of reach if this many more iterations at the current gain would miss it.
HORIZON = 8
# Keeps the logarithm of a vanishing noise proportion finite.
LEAST_NOISE = 1e-12


@subroutine
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@subroutine
def _nearest_groups(costs: Array, groups: Indices) -> None:
    """As `nearest_groups`, for `costs` (G, K)."""
    n_groups, n = costs.shape
    for k in range(n):
        groups[k] = 0
        for g in range(n_groups):
            groups[k] = g if costs[g, k] < costs[groups[k], k] else groups[k]
    for g in range(n_groups):
        is_empty, mover, least = True, 0, np.inf
        for k in range(n):
            is_empty, fellows = is_empty and groups[k] != g, 0
            for other in range(n):
                fellows += groups[other] == groups[k]
            if fellows > 1 and costs[g, k] - costs[groups[k], k] < least:
                mover, least = k, costs[g, k] - costs[groups[k], k]
        groups[mover] = g if is_empty else groups[mover]


@kernel
def em_loop(
    state: Array, layout: Indices, values: Array, weights: Array, labels: Indices, total: float,
    integers: Indices, reals: Array, held: Array, prior: Array, floors: Array, work: Array,
    max_iter: int, tol: float, give_up: bool, target: float,
) -> float:  # fmt: skip
    """Advance `state`, which is a start if its N_ITER is 0, and return its objective.

    Args:
        layout: Where each part of `state` begins, and then each part of `work`.
        integers: K, G, the depth, whether the grouping is free, the addresses of five kernels,
            and the label of each component.
        reals: nu, the noise's log density, the prior's weight and its log determinant, the
            thresholds of `inspect`, and the settings of the M-step.
        held: Each label's proportion, or empty.
        prior: (d, d).
    """
    n, n_groups, depth, regroups, d = integers[0], integers[1], integers[2], integers[3], len(prior)
    m_step, inspect, e_step, finish, extrapolate = (
        integers[4], integers[5], integers[6], integers[7], integers[8],
    )  # fmt: skip
    nu, noise, kappa, owners = reals[0], reals[1], reals[2], part(integers, 9, n)
    thresholds, settings = part(reals, 4, 3), part(reals, 7, len(reals) - 7)
    moments, counts = part(state, layout[0], layout[3] - layout[0]), part(state, layout[0], n)
    means, matrices = part(state, layout[1], n, d), part(state, layout[2], n, d, d)
    structure = part(state, layout[3], layout[7] - layout[3])
    groups = part(state, layout[3], n).view(np.intp)
    width = (layout[5] - layout[4]) // n_groups
    common = part(state, layout[4], n_groups, width)
    variable = part(state, layout[5], n, (layout[6] - layout[5]) // n)
    covariances = part(state, layout[6], n, d, d)
    proportions, log_determinants = part(state, layout[7], n), part(state, layout[8], n)
    centres, whiteners = part(state, layout[9], n, d), part(state, layout[10], n, d, d)
    saved, history = part(work, 0, len(state)), part(work, layout[12], 3, len(moments))
    unmoved = part(work, layout[13], len(structure))
    flat_sums = part(work, layout[14], layout[15] - layout[14])
    sums, table = part(flat_sums, 0, n, d + 1, d + 1), part(work, layout[15], n_groups + 3, n)
    mass, costs, moved = table[n_groups], table[n_groups + 1], table[n_groups + 2].view(np.intp)
    squares = part(work, layout[16], 2, d + 2, d)
    scratch = part(work, layout[17], len(work) - layout[17])

    # `damping` counts down the iterations that follow an extrapolation.
    n_recent, damping, gain, rate, allowed, longest, length = 0, 0, np.inf, 0.0, 4.0, 1.0, 0.0
    if state[N_ITER] > 0:
        n_recent = 1
        _copy(moments, history[0])
    state[ENDING] = RUNNING
    while damping or (state[N_ITER] < max_iter and not (state[KIND] and give_up)):
        if not damping:
            _copy(state, saved)
        state[N_ITER] += 1

        # The V-C step, on the scatter with its prior.
        for k in range(n):
            mass[k] = counts[k] + kappa
            for i in range(d if kappa else 0):
                for j in range(d):
                    matrices[k, i, j] += kappa / mass[k] * (prior[i, j] - matrices[k, i, j])
        cost = call_at(m_step, (
            state[GIVEN] > 0, state[GIVEN] > 1, False, matrices, mass, groups, settings, common,
            variable, covariances, costs, scratch,
        ))  # fmt: skip
        state[GIVEN] = 2

        # The u-V step.
        if regroups and state[N_ITER] % REGROUP_EVERY == 4:
            _copy(structure, unmoved)
            for g in range(n_groups):
                for k in range(n):
                    moved[k] = 0
                call_at(m_step, (
                    True, True, True, matrices, mass, moved, settings, part(common[g], 0, 1, width),
                    variable, part(work, 0, 0, d, d), table[g], scratch,
                ))  # fmt: skip
                for k in range(n):
                    table[g, k] = mass[k] * table[g, k] if abs(table[g, k]) < np.inf else 1e250
            _nearest_groups(part(work, layout[15], n_groups, n), moved)
            changes, after = 0, np.inf
            for k in range(n):
                changes, groups[k] = changes + (moved[k] != groups[k]), moved[k]
            if changes:
                after = call_at(m_step, (
                    True, False, False, matrices, mass, groups, settings, common, variable,
                    covariances, costs, scratch,
                ))  # fmt: skip
            if after < cost:
                cost = after
            else:
                _copy(unmoved, structure)

        # The E step.
        kind = call_at(inspect, (
            covariances, counts, means, thresholds, floors, whiteners, log_determinants,
            part(state, KIND, 3), squares,
        ))  # fmt: skip
        clustered, penalty = 0.0, 0.0
        for k in range(n):
            clustered += counts[k]
        for k in range(n):
            own = 0.0
            for other in range(n):
                own += counts[other] if owners[other] == owners[k] else 0.0
            proportions[k] = (
                held[owners[k]] * counts[k] / own if len(held) else counts[k] / clustered
            )
            proportions[k] *= min(clustered / total, 1.0) if noise > -np.inf else 1.0
            _copy(means[k], centres[k])
            if kappa:
                penalty += log_determinants[k] + whitened_trace(whiteners[k], prior) - reals[3] - d
        for i in range(len(flat_sums)):
            flat_sums[i] = 0.0
        log_likelihood = np.nan
        if kind != SINGULAR and not math.isnan(cost):
            log_likelihood = call_at(e_step, (
                values, weights, labels, owners, proportions, centres, whiteners, log_determinants,
                nu, noise + math.log(max(1 - clustered / total, LEAST_NOISE)), depth,
                part(work, 0, 0, 0), sums, scratch,
            ))  # fmt: skip
            call_at(finish, (sums, centres, depth, counts, means, matrices))
        objective = log_likelihood - kappa * penalty / 2
        state[OBJECTIVE], state[LOG_LIKELIHOOD], state[COST] = objective, log_likelihood, cost

        has_failed = not abs(objective) < np.inf
        if damping:
            damping -= 1
            if damping and not has_failed:
                continue
            if has_failed or kind or not objective > saved[OBJECTIVE]:
                _copy(saved, state)
                allowed = max(2.0, allowed / 4)
            else:
                longest, allowed = max(longest, length), max(allowed, 4 * length)
            damping, n_recent = 0, 1
            _copy(moments, history[0])
            continue
        if has_failed:
            component = state[KIND + 1] if kind == SINGULAR else -1
            _copy(saved, state)
            state[ENDING], state[KIND], state[KIND + 1] = COLLAPSED, SINGULAR, component
            break

        # The stopping rule.
        if n_recent == 3:
            _copy(history[1], history[0])
            _copy(history[2], history[1])
        n_recent = min(n_recent + 1, 3)
        _copy(moments, history[n_recent - 1])
        if n_recent == 1:
            continue
        before, gain = gain, objective - saved[OBJECTIVE]
        rate = gain / before if before > 0 else 1.0
        hidden = longest if give_up else longest * longest
        if tol and (
            gain <= max(1e-5 * tol, 1e-14 * abs(objective))
            or (n_recent == 3 and gain < tol * min(1 - rate, 1 / hidden))
        ):
            state[ENDING] = CONVERGED
            break
        if objective + HORIZON * gain < target:
            state[ENDING] = GAVE_UP
            break

        if tol and n_recent == 3 and rate >= SLOW and not kind and state[N_ITER] < max_iter - 1:
            _copy(state, saved)
            length = call_at(extrapolate, (history, covariances, allowed, moments))
            if length > 1:
                damping = 2
            else:
                _copy(saved, state)
                _copy(moments, history[0])
                allowed, n_recent = max(2.0, allowed / 4), 1
    return float(state[OBJECTIVE])
