import numpy as np
from hypothesis import given

from parsimony.contract import Bounds
from parsimony.engine.kernels.inspection import whiten
from parsimony.engine.model.limits import Limits
from parsimony.testing import covariance_stacks


@given(covariance_stacks(min_dimension=2, max_dimension=12))
def test_whiteners_and_the_shape_rule_agree_with_lapack(stack):
    whiteners, log_determinants = whiten(stack)
    np.testing.assert_allclose(
        whiteners,
        np.linalg.inv(np.linalg.cholesky(stack)),
        rtol=1e-5,
        atol=1e-9 * np.abs(whiteners).max(),
    )
    np.testing.assert_allclose(log_determinants, np.linalg.slogdet(stack)[1], atol=1e-6)
    ratio, floors = np.linalg.cond(stack).max(), np.zeros((3, stack.shape[1]))
    for factor, is_degenerate in ((1.0, True), (1.01, False)):
        limits = Limits(Bounds(factor * ratio), True, False, floors, 0.0)
        assert bool(limits.inspect(stack, np.ones(len(stack)))[2]) == is_degenerate
