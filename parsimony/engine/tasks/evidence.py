"""How probable each grouping of a fit's components is."""

import functools
import math

import attrs
import numpy as np

from parsimony.contract.errors import FitError
from parsimony.engine.data.dataset import Dataset, Matrices
from parsimony.engine.grouping.matrices import MOST_FOR_EXACT_SEARCH, MatrixFitter, quick_masks
from parsimony.engine.grouping.partitions import all_partitions, to_groups
from parsimony.engine.grouping.posterior import Partition, Posterior, summed
from parsimony.engine.grouping.sampler import Sampler
from parsimony.engine.grouping.subsets import FamilySubsets
from parsimony.engine.model.limits import Limits, SingularFit
from parsimony.engine.model.model import Model
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.specification import log_partition_counts
from parsimony.engine.results.base import FamilyFit
from parsimony.engine.results.fitted_model import FittedModel
from parsimony.engine.tasks.matrices import MatrixDriver
from parsimony.parallel.threads import fitting

# Where a bound on the sizes ties the groups together, each grouping takes a whole M-step.
_MOST_ENUMERATED = 7
_MOST_COMPONENTS, _MOST_FIRST_GROUPS = 200, 10


def grouping_posterior(fit: FamilyFit, data: Dataset | Matrices) -> Posterior:
    """Under the fit's family. Anything unobserved, such as a row's cluster, is held as fitted.

    Matrices of weight 0 are left out.
    """
    asked = fit.specification
    with fitting():
        if isinstance(data, Matrices):
            driver = MatrixDriver(data, asked)
            moments, limits = driver.moments, driver.limits
        else:
            assert isinstance(fit, FittedModel)
            labels = None if data.codes is None else data.of_kept(data.codes)
            rows = attrs.evolve(data.rows, columns=fit.columns, labels=labels)
            moments = fit.mixture.e_step(rows)[1]
            limits = Limits.for_data(rows.mean_and_covariance[1], asked.c_shape, asked.c_volume)
        found = _posterior(
            Model(asked, fit.n_features, limits, fit.parts), moments, data.extent.total
        )
    if found is None:
        raise FitError(
            f"Every grouping is degenerate under {asked.family_name}. Set prior_rows, or choose a "
            "family with fewer parameters."
        )
    return found


def _posterior(model: Model, moments: Moments, total: float) -> Posterior | None:
    n, settings = len(moments), model.specification.settings
    if n > _MOST_COMPONENTS:
        raise ValueError(
            f"There are {n:,} components, and the evidence takes at most "
            f"{_MOST_COMPONENTS}. Use grouping_stability."
        )
    subsets, fitter = (
        FamilySubsets(model.family, model.scatter(moments), model.limits),
        MatrixFitter(model, moments),
    )
    price = model.family.n_common(model.n_features) * math.log(total)
    are_tied = model.specification.c_volume not in (None, math.inf)

    def score(mask: int) -> float:
        return -(subsets.cost(mask) + price) / 2

    if n <= MOST_FOR_EXACT_SEARCH and not are_tied:
        return summed(np.array([-np.inf, *map(score, range(1, 1 << n))]))
    priors = (-log_partition_counts(n, n)).tolist()

    @functools.lru_cache(maxsize=100_000)
    def target(partition: Partition) -> float:
        prior: float = priors[len(partition)]
        if not are_tied:
            return prior + sum(map(score, partition))
        try:
            fit = fitter.fit_groups(to_groups(sorted(partition)))
        except SingularFit:
            return -math.inf
        return (
            -math.inf
            if fit.degeneracy
            else prior - (fit.structure.cost + len(partition) * price) / 2
        )

    if n <= _MOST_ENUMERATED:
        starts = [
            frozenset(masks) for count in range(1, n + 1) for masks in all_partitions(n, count)
        ]
    else:
        counts = [*range(1, min(n, _MOST_FIRST_GROUPS) + 1), n]
        starts = [frozenset(quick_masks(subsets, count, settings)) for count in counts]
    if target(best := max(starts, key=target)) == -math.inf:
        return None
    if n <= _MOST_ENUMERATED:
        return Posterior.of(
            {each: math.exp(target(each) - target(best)) for each in starts}, n, True
        )
    return Posterior.of(Sampler(n, target, score, settings.rng("evidence")).visits(best), n, False)
