"""One iteration of EM. `iterate` in `em/loop.py` states it, and a test holds this to that."""

import math

import numpy as np

from parsimony.contract import Array, Indices, kernel, subroutine
from parsimony.contract.gaussian import whitened_trace
from parsimony.engine.kernels.address import call_at
from parsimony.engine.kernels.flat import part
from parsimony.engine.kernels.inspection import SINGULAR
from parsimony.engine.kernels.state import (
    COST,
    GIVEN,
    KIND,
    LOG_LIKELIHOOD,
    N_ITER,
    OBJECTIVE,
    Mixture,
    Moments,
    Problem,
    Structure,
    copy,
    parts_of,
)

# The u-V step costs G fits of the variable parameters and seldom moves anything.
REGROUP_EVERY = 8
# Keeps the logarithm of a vanishing noise proportion finite.
LEAST_NOISE = 1e-12


@kernel
def iterate(state: Array, problem: Problem, work: Array) -> float:
    """The V-C step, now and then the u-V step, and the E step. The objective is NaN if it fails."""
    plan = problem.plan[0]
    n, d, n_groups = plan["n"], plan["d"], plan["n_groups"]
    moments, structure, mixture = parts_of(state, plan)
    table = part(work, plan["table"], n_groups + 3, n)
    mass, costs = table[n_groups], table[n_groups + 1]
    scratch = part(work, plan["scratch"], len(work) - plan["scratch"])
    state[N_ITER] += 1

    _scatter(moments, plan["kappa"], problem.prior, problem.resolution, mass)
    cost = call_at(plan["m_step"], (
        state[GIVEN] > 0, state[GIVEN] > 1, False, moments.matrices, mass, structure.groups,
        problem.settings, structure.common, structure.variable, structure.covariances,
        costs, scratch,
    ))  # fmt: skip
    state[GIVEN] = 2
    if plan["regroups"] and state[N_ITER] % REGROUP_EVERY == 4:
        whole = part(state, plan["groups"], plan["proportions"] - plan["groups"])
        unmoved = part(work, plan["unmoved"], len(whole))
        copy(whole, unmoved)
        after = _u_v_step(
            plan["m_step"], moments.matrices, structure, problem.settings, table, scratch
        )
        if after < cost:
            cost = after
        else:
            copy(unmoved, whole)

    kind = call_at(plan["inspect"], (
        structure.covariances, moments.counts, moments.means, problem.thresholds, problem.floors,
        mixture.whiteners, mixture.log_determinants, part(state, KIND, 3),
        part(work, plan["squares"], 2, d + 2, d),
    ))  # fmt: skip
    clustered = (
        _proportions(moments.counts, problem.owners, problem.held, mixture.proportions)
        / problem.total
    )
    penalty = 0.0
    if plan["n_levels"]:
        penalty = 2 * call_at(
            plan["update_levels"],
            (moments.tallies, problem.ends, problem.overall, plan["kappa"], mixture.probabilities),
        )
    for k in range(n):
        copy(moments.means[k], mixture.centres[k])
        mixture.proportions[k] *= min(clustered, 1.0) if plan["noise"] > -np.inf else 1.0
        if plan["kappa"]:
            penalty += mixture.log_determinants[k] + whitened_trace(
                mixture.whiteners[k], problem.prior
            )
            penalty -= plan["prior_log_determinant"] + d
        if len(problem.resolution):
            mixture.log_determinants[k] += whitened_trace(mixture.whiteners[k], problem.resolution)

    state[COST], state[LOG_LIKELIHOOD] = cost, np.nan
    if kind != SINGULAR and not math.isnan(cost):
        share = math.log(max(1 - clustered, LEAST_NOISE)) if plan["noise"] > -np.inf else -np.inf
        state[LOG_LIKELIHOOD] = _e_step(problem, mixture, share, moments, work, scratch)
    state[OBJECTIVE] = state[LOG_LIKELIHOOD] - plan["kappa"] * penalty / 2
    return float(state[OBJECTIVE])


@subroutine
def _scatter(moments: Moments, kappa: float, prior: Array, resolution: Array, mass: Array) -> None:
    """As `Model.scatter`, in place. `mass` (K,) receives the weights."""
    for k in range(len(mass)):
        mass[k], matrix = moments.counts[k] + kappa, moments.matrices[k]
        for i in range(len(resolution)):
            for j in range(len(resolution)):
                matrix[i, j] += resolution[i, j]
        for i in range(len(prior)):
            for j in range(len(prior)):
                matrix[i, j] += kappa / mass[k] * (prior[i, j] - matrix[i, j])


@subroutine
def _u_v_step(
    m_step: int,
    matrices: Array,
    structure: Structure,
    settings: Array,
    table: Array,
    scratch: Array,
) -> float:
    """Move each component to the group that suits it best; the new cost, or inf if none moves."""
    groups, common, variable, covariances = structure
    n, n_groups, d = len(groups), len(common), matrices.shape[1]
    mass, costs, moved = table[n_groups], table[n_groups + 1], table[n_groups + 2].view(np.intp)
    for g in range(n_groups):
        for k in range(n):
            moved[k] = 0
        call_at(m_step, (
            True, True, True, matrices, mass, moved, settings, part(common[g], 0, 1,
            common.shape[1]),
            variable, part(scratch, 0, 0, d, d), table[g], scratch,
        ))  # fmt: skip
        for k in range(n):
            table[g, k] = mass[k] * table[g, k] if abs(table[g, k]) < np.inf else 1e250
    _nearest_groups(table, n_groups, moved)
    changes = 0
    for k in range(n):
        changes, groups[k] = changes + (moved[k] != groups[k]), moved[k]
    if not changes:
        return np.inf
    return float(call_at(m_step, (
        True, False, False, matrices, mass, groups, settings, common, variable,
        covariances, costs, scratch,
    )))  # fmt: skip


@subroutine
def _nearest_groups(costs: Array, n_groups: int, groups: Indices) -> None:
    """As `nearest_groups`, for the first G rows of `costs`."""
    n = len(groups)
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


@subroutine
def _proportions(counts: Array, owners: Indices, held: Array, proportions: Array) -> float:
    """Fill `proportions` as `Model.mixture` does, and return the sum of the counts."""
    clustered = 0.0
    for k in range(len(counts)):
        clustered += counts[k]
    for k in range(len(counts)):
        own = 0.0
        for other in range(len(counts)):
            own += counts[other] if owners[other] == owners[k] else 0.0
        proportions[k] = held[owners[k]] * counts[k] / own if len(held) else counts[k] / clustered
    return clustered


@subroutine
def _e_step(
    problem: Problem, mixture: Mixture, share: float, moments: Moments, work: Array, scratch: Array
) -> float:
    """Fill `moments`, and return the log-likelihood. `share` is the log proportion of noise."""
    plan = problem.plan[0]
    sums = part(work, plan["sums"], plan["n"], plan["d"] + 1, plan["d"] + 1)
    for i in range(plan["sums"], plan["table"]):
        work[np.uintp(i)] = 0.0
    by_level = part(work, plan["by_level"], plan["n"] + 1, plan["n_levels"] + 1)
    if plan["n_levels"]:
        call_at(
            plan["score_levels"],
            (problem.codes, mixture.probabilities, problem.overall, by_level, problem.scores),
        )
    log_likelihood: float = call_at(plan["e_step"], (
        problem.values, problem.weights, problem.labels, problem.owners, mixture.proportions,
        mixture.centres, mixture.whiteners, mixture.log_determinants, plan["nu"],
        share + plan["noise"], plan["depth"], problem.scores, sums, scratch,
    ))  # fmt: skip
    if len(problem.incomplete):
        log_likelihood += call_at(plan["e_step_missing"], (
            problem.incomplete, problem.weights, problem.labels, problem.owners,
            mixture.proportions, mixture.centres, mixture.whiteners, mixture.log_determinants,
            plan["nu"], share, plan["depth"], problem.scores, sums, scratch, problem.marginals,
            len(problem.values),
        ))  # fmt: skip
    call_at(
        plan["finish"],
        (sums, mixture.centres, plan["depth"], moments.counts, moments.means, moments.matrices),
    )
    if plan["n_levels"]:
        call_at(
            plan["tally_levels"],
            (problem.codes, problem.weights, problem.scores, by_level, moments.tallies),
        )
    return log_likelihood
