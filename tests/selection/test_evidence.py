"""Error rates, bootstraps, Flury's tests and simulation."""

import numpy as np
import pytest
from scipy.stats import binom, kstest
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import LeaveOneOut, cross_val_predict

import parsimony as ps
from helpers import EXTRAS, LEVELS, label_scatter, load, with_gaps


@pytest.mark.parametrize(
    ("name", "family", "g", "c", "mm", "loo"),
    [
        ("crabs", "EEV", 1, 1e5, 8, 9),
        ("crabs", "CPC", 2, 1e5, 7, 9),
        ("crabs", "PROP", 2, 1e5, 8, 11),
        ("olive", "CPC", 2, 1e4, 10, 18),
        ("olive", "CPC", 3, 1e4, 9, 16),
        ("olive", "PROP", 3, 1e4, 16, 27),
    ],
)
def test_the_papers_error_counts(name, family, g, c, mm, loo):
    model = ps.DiscriminantAnalysis(family, n_groups=g, c_shape=c, c_volume=c)
    table = ps.error_rates(model, *load(name), cv=(), hold_grouping=True)
    assert table["measure"].tolist() == ["MM", "LOO"]
    assert table["misassigned"].tolist() == pytest.approx([mm, loo], abs=2)


@pytest.mark.filterwarnings("ignore::parsimony.DataWarning")
@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("family", ["EEE", "VEI"])
def test_loo_by_moments_equals_refitting(family, has_gaps, crabs):
    X, y = crabs[0][::3], crabs[1][::3].copy()
    y.iloc[0] = "alone"
    X = with_gaps(X, 0.05) if has_gaps else X
    model = ps.DiscriminantAnalysis(family, n_groups=2, c_volume=10)
    wrong = (cross_val_predict(model, X, y, cv=LeaveOneOut()) != y).mean()
    loo = ps.error_rates(model, X, y, cv=()).iloc[1]
    assert loo["error"] == pytest.approx(wrong)
    assert loo["standard_error"] == pytest.approx(np.sqrt(wrong * (1 - wrong) / len(y)))


def test_cv_uses_the_same_splits_and_matches_the_paper(crabs):
    models = [
        ps.DiscriminantAnalysis("EEV"),
        ps.DiscriminantAnalysis("VVV"),
        ps.DiscriminantAnalysis("EEE", n_groups=4),
    ]
    table = ps.error_rates(models, *crabs, loo=False, cv=[(300, 0.8)]).query("measure != 'MM'")
    assert table["tested"].nunique() == 1
    assert table["tested"].iloc[0] == pytest.approx(300 * 200 * 0.2, rel=0.03)
    assert table["error"].iloc[1] == table["error"].iloc[2]
    assert table["error"].iloc[0] == pytest.approx(0.0513, abs=4 * table["standard_error"].iloc[0])


def test_weighted_loo_equals_that_of_repeated_rows(crabs):
    X, y = crabs
    weights = np.arange(200) % 3
    rows = np.repeat(np.arange(200), weights)
    weighted = ps.error_rates(ps.DiscriminantAnalysis(), X, y, sample_weight=weights, cv=())
    repeated = ps.error_rates(ps.DiscriminantAnalysis(), X.iloc[rows], y.iloc[rows], cv=())
    np.testing.assert_allclose(weighted["error"], repeated["error"])


def test_agreement_matches_clusters_optimally():
    labels, clusters = [*"aaaaaaabbb", None], [0, 0, 0, 0, 1, 1, 1, 0, 0, 0, 1]
    found = ps.agreement(labels, clusters)
    assert (found.misassigned, found.n_rows) == (4, 10)
    assert found.ari == pytest.approx(adjusted_rand_score(labels[:10], clusters[:10]))
    assert ps.agreement([0, 0, 1, 1], [0, 1, 2, 2]).misassigned == 1


def null_p_values(null, alternative, truth, n, runs, as_matrices=False):
    for seed in range(runs):
        X, y = truth.sample(n, per_component=True, random_state=seed)
        data = {"X": X, "y": y}
        if as_matrices:
            data = {"X": [np.cov(X[y == k].T) for k in set(y)], "sample_weight": n - 1}
        yield ps.likelihood_ratio_test(
            null, alternative, **data, n_bootstrap=9, random_state=seed
        ).p_value


@pytest.mark.parametrize(
    ("null", "alternative", "k", "runs"),
    [
        (ps.DiscriminantAnalysis("PROP"), ps.DiscriminantAnalysis("PROP", n_groups=2), 3, 150),
        (
            ps.CovarianceClassification("PROP"),
            ps.CovarianceClassification("PROP", n_groups=2),
            3,
            150,
        ),
        (
            ps.MixtureClustering(1, family="EEE"),
            ps.MixtureClustering(2, family="EEE", n_init=1),
            1,
            60,
        ),
    ],
)
def test_the_bootstrap_test_keeps_its_level(null, alternative, k, runs):
    truth = ps.Population.random("PROP", k, 2)
    p = np.array(
        list(
            null_p_values(
                null, alternative, truth, 40, runs, isinstance(null, ps.CovarianceClassification)
            )
        )
    )
    for level in (0.1, 0.5):
        low, high = binom.interval(0.999, runs, level)
        assert low <= (p <= level).sum() <= high


def test_the_bootstrap_test_has_power(crabs, iris):
    groups = [ps.DiscriminantAnalysis("PROP", n_groups=g) for g in (1, 2)]
    result = ps.likelihood_ratio_test(*groups, *crabs, n_bootstrap=49)
    gain = np.diff([model.fit(*crabs).complete_log_likelihood_ for model in groups])[0]
    assert (result.statistic, result.p_value, len(result.replicates)) == (
        pytest.approx(2 * gain),
        0.02,
        49,
    )
    components = [ps.MixtureClustering(k, family="VEV", n_init=2) for k in (1, 2)]
    assert (
        ps.likelihood_ratio_test(*components, with_gaps(iris[0], 0.05), n_bootstrap=9).p_value
        == 0.1
    )
    for pair in (groups[::-1], [groups[0], ps.DiscriminantAnalysis("EEV")]):
        with pytest.raises(ValueError, match="not nested"):
            ps.likelihood_ratio_test(*pair, *crabs)


def test_grouping_stability_tells_real_groups_from_chance(crabs, iris):
    by_sex = np.add.outer(range(4), range(4)) % 2 == 0
    matrices, sizes = label_scatter("crabs")
    for estimator, data in (
        (ps.DiscriminantAnalysis("PROP", n_groups=2), {"X": crabs[0], "y": crabs[1]}),
        (ps.CovarianceClassification("PROP", n_groups=2), {"X": matrices, "sample_weight": sizes}),
    ):
        together = ps.grouping_stability(estimator, **data, n_bootstrap=50).to_numpy()
        assert together[by_sex].min() > 0.7 > 0.3 > together[~by_sex].max()
    clusters = ps.grouping_stability(
        ps.MixtureClustering(3, family="PROP", n_groups=2), iris[0], n_bootstrap=20
    )
    assert clusters.loc["1", "2"] > 0.8
    X, y = ps.Population.random("EEE", 4, 2).sample(400)
    chance = ps.grouping_stability(ps.DiscriminantAnalysis("EEE", n_groups=2), X, y).to_numpy()
    assert ((chance > 0.15) & (chance < 0.85)).sum() >= 6


def test_flurys_tests(iris):
    X, y = iris
    matrices = X.groupby(y).cov().to_numpy().reshape(3, 4, 4)
    table = ps.flury_tests(matrices, [49] * 3)
    box = 49 * (
        3 * np.linalg.slogdet(matrices.mean(axis=0))[1] - np.linalg.slogdet(matrices)[1].sum()
    )
    assert table["chi_square"][0] == pytest.approx(box)
    assert table["df"].tolist() == [20, 18, 12]


@pytest.mark.parametrize(("row", "family"), list(enumerate(["EEE", "PROP", "CPC"])))
def test_flurys_p_values_are_uniform_under_each_null(row, family):
    truth = ps.Population.random(family, 3, 3, random_state=1)
    samples = (truth.sample(1000, per_component=True, random_state=seed)[0] for seed in range(150))
    p = [
        ps.flury_tests([np.cov(x.T) for x in np.split(X, 3)], 999)["p_value"][row] for X in samples
    ]
    assert kstest(p, "uniform").pvalue > 0.001


@pytest.mark.parametrize("family", LEVELS + EXTRAS)
def test_a_random_population_lies_in_its_family(family):
    truth = ps.Population.random(family, 4, 3, n_groups=2, separation=5)
    refit = ps.CovarianceClassification(family, groups=truth.groups).fit(truth.covariances)
    np.testing.assert_allclose(refit.covariances_, truth.covariances, atol=1e-4)
    white = truth.means @ np.linalg.inv(np.linalg.cholesky(truth.covariances.mean(axis=0))).T
    assert np.sort(np.linalg.norm(white[:, None] - white, axis=2), axis=None)[4] == pytest.approx(5)


def test_a_population_from_parameters():
    covariances = [[[2, 1], [1, 1]], np.eye(2)]
    X, y = ps.Population([0.2, 0.8], [[0, 0], [5, 1]], covariances).sample(200_000)
    assert y.mean() == pytest.approx(0.8, abs=0.005)
    np.testing.assert_allclose(np.cov(X[y == 0].T), covariances[0], atol=0.05)
    np.testing.assert_allclose(X[y == 1].mean(axis=0), [5, 1], atol=0.02)
    with pytest.raises(ValueError, match="sum to 1"):
        ps.Population([0.2, 0.2], [[0, 0], [5, 1]], covariances)


@pytest.mark.parametrize(
    "estimator",
    [ps.DiscriminantAnalysis(), ps.CovarianceClassification(), ps.MixtureClustering(n_init=4)],
)
def test_bic_picks_the_truth_more_often_with_more_rows(estimator):
    truth = ps.Population.random("PROP", 4, 2, n_groups=2, separation=6)
    study = ps.selection_study(
        truth,
        estimator,
        [8, 400],
        per_component=True,
        n_repeats=10,
        families=["VII", "EEE", "PROP", "VVV"],
        n_groups=[1, 2],
    )
    assert study.groupby("sample_size")["wins"].sum().tolist() == [10, 10]
    right = study.query("model == '2-VEE'").set_index("sample_size")["share"]
    assert right[400] >= 0.9 > right.get(8, 0)
