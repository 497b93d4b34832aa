"""How often G is right, and whether the probabilities of groupings mean what they say."""

import numpy as np
import pytest
from scipy.stats import wishart

import parsimony as ps


def labelled(variances, n, rng):
    y = np.repeat(np.arange(len(variances)), n)
    return rng.standard_normal((len(y), 2)) * np.sqrt(variances)[y, None] + 10 * y[:, None], y


@pytest.mark.parametrize(("variances", "rate"), [([1] * 8, 0.02), ([1, 4] * 4, 0.05)])
def test_grouped_bic_finds_the_true_g(variances, rate, seeds, at_most):
    wrong = []
    for seed in seeds(40):
        data = labelled(variances, 40, np.random.default_rng(seed))
        table = ps.compare(
            ps.DiscriminantAnalysis(), *data, families="EII", criterion="grouped_bic"
        ).table
        wrong.append(table["n_groups"][0] != len(set(variances)))
    print(f"wrong in {sum(wrong)} of {len(wrong)}")
    assert at_most(wrong, rate)


def test_pairs_share_as_often_as_their_probabilities_say(seeds):
    """Where groups differ as widely as BIC supposes. Closer ones are too often said to share."""
    said, shared, pairs = [], [], np.triu_indices(6, 1)
    for seed in seeds(200):
        rng = np.random.default_rng(seed)
        count = rng.integers(1, 7)
        # Uniform over the groupings with that many groups, by rejection.
        groups = next(
            each for each in rng.integers(count, size=(3000, 6)) if len(set(each)) == count
        )
        X, y = labelled(np.exp(2 * rng.standard_normal(count))[groups], 30, rng)
        found = ps.grouping_evidence(ps.DiscriminantAnalysis("EII").fit(X, y), X, y)
        said += found.together.to_numpy()[pairs].tolist()
        shared += np.equal.outer(groups, groups)[pairs].tolist()
    said, shared = np.array(said), np.array(shared)
    for low, high in [(0, 0.1), (0.1, 0.5), (0.5, 0.9), (0.9, 1)]:
        own = (low < said) & (said <= high)
        print(f"said {said[own].mean():.2f}, true {shared[own].mean():.2f}")
        assert shared[own].mean() == pytest.approx(said[own].mean(), abs=0.1)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    "criterion",
    [
        "log-euclidean",
        "EEE",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("riemann", "bures")),
    ],
)
def test_a_criterion_chooses_its_g(criterion, count, seeds, at_most):
    truths, wrong = [np.diag([1, 1, 1]), np.diag([5, 1, 0.3]), 0.2 * np.eye(3) + 0.8], []
    for seed in seeds(10 if count == 1 else 2):
        rng = np.random.default_rng(seed)
        matrices = [wishart.rvs(59, truths[k % count], random_state=rng) / 59 for k in range(12)]
        fit = ps.CovarianceClassification(criterion, n_groups="auto").fit(
            matrices, sample_weight=[60] * 12
        )
        wrong.append(fit.n_groups_ != count)
    print(f"wrong in {sum(wrong)} of {len(wrong)}")
    assert at_most(wrong, 0.05)
