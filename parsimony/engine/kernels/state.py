"""The named state of compiled EM. A fit is one flat array: a header, and then its parts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from parsimony.contract import Array, Indices, subroutine
from parsimony.engine.kernels.flat import part

# The header. GIVEN is 0 for a start without parameters, 1 with the common ones and 2 with all.
# KIND, and the two places after it, are the verdict of `inspect`.
OBJECTIVE, LOG_LIKELIHOOD, COST, N_ITER, ENDING, GIVEN, KIND, HEADER = 0, 1, 2, 3, 4, 5, 6, 9
RUNNING, CONVERGED, GAVE_UP, COLLAPSED = range(4)


# In the order in which they lie. Moments run up to `groups`, and the structure to `proportions`.
STATE_PARTS = (
    "counts", "means", "matrices", "tallies", "groups", "common", "variable", "covariances",
    "proportions", "log_determinants", "centres", "whiteners", "probabilities", "end",
)  # fmt: skip
# The work array begins with a saved state.
WORK_PARTS = ("history", "unmoved", "sums", "table", "squares", "by_level", "scratch")
# Called by address, so that each compiles once.
KERNELS = ("m_step", "inspect", "e_step", "finish", "extrapolate", "iterate", "em_loop")
# Compiled only for data with gaps, and with categorical columns.
GAP_KERNELS = ("e_step_missing",)
LEVEL_KERNELS = ("update_levels", "score_levels", "tally_levels")
_SIZES = ("n", "n_groups", "d", "n_levels", "depth", "regroups")
_REALS = ("nu", "noise", "kappa", "prior_log_determinant")
PLAN = np.dtype(
    [(name, np.intp) for name in (*STATE_PARTS, *WORK_PARTS)]
    + [(name, np.intp) for name in (*KERNELS, *GAP_KERNELS, *LEVEL_KERNELS, *_SIZES)]
    + [(name, float) for name in _REALS]
)
"""Where each part begins, where each kernel lies, and the model's numbers."""


class Problem(NamedTuple):
    """What stays the same throughout a run.

    Attributes:
        plan: One record of `PLAN`.
        owners, held: Each component's label; and each label's proportion, or empty.
        prior, resolution: (d, d), or empty.
        thresholds, floors, settings: As for `inspect` and the family's M-step.
        ends, overall: As in `Categories`, or empty.
        values, incomplete: The rows without gaps, and those with.
        weights, labels, codes, total: Of both in turn, and the sum of the weights.
        marginals: The log density of noise at each incomplete row, or empty.
        scores: Room for the E-step's `out`, which is empty without categorical columns.
    """

    plan: NDArray[np.void]
    owners: Indices
    held: Array
    prior: Array
    resolution: Array
    thresholds: Array
    floors: Array
    settings: Array
    ends: Indices
    overall: Array
    values: Array
    incomplete: Array
    weights: Array
    labels: Indices
    codes: Indices
    total: float
    marginals: Array
    scores: Array


class Moments(NamedTuple):
    """As the class of this name in `model`, as views of a state."""

    counts: Array
    means: Array
    matrices: Array
    tallies: Array


class Structure(NamedTuple):
    """As `CovarianceFit`, with each group's and each component's parameters flattened."""

    groups: Indices
    common: Array
    variable: Array
    covariances: Array


class Mixture(NamedTuple):
    """As the class of this name in `model`."""

    proportions: Array
    log_determinants: Array
    centres: Array
    whiteners: Array
    probabilities: Array


@subroutine
def parts_of(state: Array, plan: np.void) -> tuple[Moments, Structure, Mixture]:
    """Views of a state."""
    n, d, n_groups = plan["n"], plan["d"], plan["n_groups"]
    moments = Moments(
        part(state, plan["counts"], n),
        part(state, plan["means"], n, d),
        part(state, plan["matrices"], n, d, d),
        part(state, plan["tallies"], n, plan["n_levels"]),
    )
    structure = Structure(
        part(state, plan["groups"], n).view(np.intp),
        part(state, plan["common"], n_groups, (plan["variable"] - plan["common"]) // n_groups),
        part(state, plan["variable"], n, (plan["covariances"] - plan["variable"]) // n),
        part(state, plan["covariances"], n, d, d),
    )
    mixture = Mixture(
        part(state, plan["proportions"], n),
        part(state, plan["log_determinants"], n),
        part(state, plan["centres"], n, d),
        part(state, plan["whiteners"], n, d, d),
        part(state, plan["probabilities"], n, plan["n_levels"]),
    )
    return moments, structure, mixture


@subroutine
def copy(source: Array, target: Array) -> None:
    """numba's slice assignment is slow to compile."""
    for i in range(len(source)):
        target[i] = source[i]
