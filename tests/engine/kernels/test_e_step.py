"""The E-step against scipy, at sizes that leave every kind of remainder in its lanes and tiles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, multivariate_t

from parsimony.engine.data.rows import Rows
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.parts.tails import Tails


@settings(max_examples=150)
@given(
    st.sampled_from([1, 7, 16, 17, 255, 256, 257, 600]), st.integers(1, 14),
    st.sampled_from(["own", "shared", "proportional", "nearly so", "diagonal"]),
    st.sampled_from([np.inf, 3.0]), st.sampled_from([0.3, 30]), st.integers(0, 999),
)  # fmt: skip
def test_densities_and_moments_agree_with_scipy(n, d, kind, nu, spread, seed):
    rng, k = np.random.default_rng(seed), 7
    means, roots = spread * rng.normal(size=(k, d)), rng.normal(size=(k, d, d + 3))
    covariances = roots @ roots.transpose(0, 2, 1) / d * (np.eye(d) if kind == "diagonal" else 1)
    if kind not in ("own", "diagonal"):
        covariances[:4] = covariances[0] * (1 if kind == "shared" else rng.gamma(3, size=(4, 1, 1)))
        covariances[1, -1, -1] *= 1 + 1e-7 * (kind == "nearly so")
    X, weights = means[rng.integers(k, size=n)] + rng.normal(size=(n, d)), rng.gamma(2, size=n)
    mixture = Mixture.of(rng.dirichlet(np.full(k, 5)), means, covariances, Tails(nu))
    law = multivariate_normal if nu == np.inf else lambda *given: multivariate_t(*given, df=nu)
    logs = np.log(mixture.proportions)[:, None] + [
        np.reshape(law(*own).logpdf(X), n) for own in zip(means, covariances, strict=True)
    ]
    densities = logsumexp(logs, axis=0)
    np.testing.assert_allclose(mixture.log_densities(Rows(X)), densities, rtol=1e-9, atol=1e-9)
    log_likelihood, moments = mixture.e_step(Rows(X, weights))
    assert log_likelihood == pytest.approx(weights @ densities, rel=1e-9)
    for j, shares in enumerate(np.exp(logs - densities) * weights):
        assert moments.counts[j] == pytest.approx(shares.sum(), rel=1e-7, abs=1e-15)
        if shares.sum() > 1e-3:
            distances = (np.linalg.solve(covariances[j], (X - means[j]).T).T * (X - means[j])).sum(
                1
            )
            pulls = shares * (1 + d / nu) / (1 + distances / nu)
            gaps = X - pulls @ X / pulls.sum()
            np.testing.assert_allclose(moments.means[j], pulls @ X / pulls.sum(), atol=1e-7)
            scatter = (gaps.T * pulls) @ gaps / shares.sum()
            np.testing.assert_allclose(moments.matrices[j], scatter, atol=1e-6)
