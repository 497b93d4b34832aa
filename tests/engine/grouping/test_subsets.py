import numpy as np
import pytest

import parsimony as ps
from parsimony.contract import Scatter
from parsimony.engine.grouping.subsets import FamilySubsets
from parsimony.engine.model.limits import Limits


@pytest.mark.parametrize("family", ["EII", "VEI", "EEE", "VVE", "VEV", "EVV", "FA-CUU(q=1)"])
@pytest.mark.parametrize("fewest", [3, 9])
def test_subsets_fitted_together_equal_those_fitted_one_by_one(family, fewest):
    rng = np.random.default_rng(0)
    parts = [rng.normal(size=(n, 4)) @ rng.normal(size=(4, 4)) for n in (fewest, 30, 12, 50)]
    limits = Limits.for_data(np.cov(np.vstack(parts).T), None, None)
    matrices = np.array([np.cov(part.T, bias=True) for part in parts])
    scatter = Scatter(matrices, np.array([len(part) for part in parts], float), limits.bounds)
    resolved = ps.contract.registry.resolve_family(family)
    together, alone = (FamilySubsets(resolved, scatter, limits, rough=True) for _ in range(2))
    together.costs(range(1, 16))
    assert together.known_costs() == pytest.approx(
        {mask: alone.cost(mask) for mask in range(1, 16)}
    )
    np.testing.assert_allclose(together.commons([2, 12]), alone.commons([2, 12]))
    assert (alone.cost(1) == np.inf) == (
        fewest == 3 and family not in ("EII", "VEI", "FA-CUU(q=1)")
    )
