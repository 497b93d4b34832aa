"""The Auto estimators. `benchmarks/simulated.py` repeats the simulations with 20 seeds."""

import pickle

import numpy as np
import pytest
from scipy.integrate import trapezoid
from sklearn.model_selection import StratifiedKFold, cross_val_score

import parsimony as ps
from helpers import load, piled, ratings, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::parsimony.DataWarning")


def spheres(n, d, count, seed=0):
    labels = np.arange(n) % count
    return np.random.default_rng(seed).standard_normal((n, d)) + 7 * np.eye(count, d)[
        labels
    ], labels


@pytest.mark.parametrize("kind", ["gaussian", "log-normal", "t"])
def test_one_cloud_is_one_cluster(kind):
    found = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((500, 2)) @ [[1, 0.4], [0, 1]]
        X = {
            "gaussian": X,
            "log-normal": np.exp(X),
            "t": X / np.sqrt(rng.chisquare(4, (500, 1)) / 4),
        }[kind]
        found.append(ps.AutoClustering(range(1, 5)).fit(X).n_components_)
    assert np.median(found) == 1


@pytest.mark.parametrize(
    ("count", "reach"), [(15, 20), (1, 1000)], ids=["5% outliers", "a wild row"]
)
def test_outliers_make_no_cluster(count, reach):
    X, labels = spheres(300, 3, 3)
    outliers = np.random.default_rng(1).uniform(-reach, reach, (count, 3))
    fit = ps.AutoClustering().fit(np.vstack([X, outliers]))
    assert fit.n_components_ == 3
    assert ps.agreement(labels, fit.labels_[:300]).ari > 0.97


def test_outliers_between_the_clusters_make_no_wide_cluster():
    found = []
    for seed in range(3):
        X, labels = spheres(400, 2, 3, seed)
        X += 3 * np.eye(3, 2)[labels]
        outliers = np.random.default_rng(seed).uniform(X.min(axis=0), X.max(axis=0), (20, 2))
        found.append(ps.AutoClustering([3, 4]).fit(np.vstack([X, outliers])).n_components_)
    assert found == [3, 3, 3]


def test_a_wild_row_brings_no_powers_and_hides_no_family():
    X = spheres(300, 3, 3)[0]
    table = ps.AutoClustering([2, 3]).fit(np.vstack([X, [1e4, 0, 0]])).comparison_.table
    assert table["recipe"][0] == "noise"
    assert table.query("recipe == 'noise'")["family"].nunique() == 14
    assert not table.duplicated(["model", "n_components", "recipe"]).any()


@pytest.mark.parametrize("design", [ratings, piled])
def test_no_cluster_sits_on_one_value(design):
    X, _ = design(0)
    fit = ps.AutoClustering().fit(X)
    for cluster in range(fit.n_components_):
        assert all(len(set(column)) > 1 for column in X[fit.labels_ == cluster].T)
    assert "sits on one value" in fit.summary()


@pytest.mark.parametrize("shape", [(40, 3), (30, 60)])
def test_few_rows(shape):
    labels = np.arange(shape[0]) % 2
    X = np.random.default_rng(0).standard_normal(shape) + 5 * labels[:, None]
    assert ps.agreement(labels, ps.AutoClustering().fit(X).labels_).misassigned == 0


def test_the_prior_has_the_shape_of_the_clusters_and_a_share_of_the_datas_volume():
    X, labels = spheres(400, 2, 2)
    X = X @ [[1, 0.5], [0, 2]]
    comparison = ps.AutoClustering(2).fit(X).comparison_
    plain = comparison.table.query("recipe == 'plain'").index[0]
    centre = comparison.estimator(plain).covariance_prior
    within = np.mean([np.cov(X[labels == k].T) for k in range(2)], axis=0)
    assert np.linalg.cond(np.linalg.solve(within, centre)) < 1.1
    assert np.linalg.det(centre) == pytest.approx(np.linalg.det(np.cov(X.T, bias=True)) / 4)


@pytest.mark.parametrize("n", [300, 9000], ids=["every row", "a sample"])
def test_the_winner_is_charged_for_its_means(n):
    X = spheres(n, 2, 2)[0]
    best = ps.AutoClustering(2).fit(X).best_estimator_
    assert best.powers is None
    ratios = np.linalg.solve(best.covariances_, best.covariance_prior)
    prior = (np.trace(ratios, axis1=1, axis2=2) - np.linalg.slogdet(ratios)[1] - 2).sum()
    means = np.linalg.slogdet(np.linalg.solve(best.covariances_, np.cov(X.T)))[1].sum()
    assert best.bic_ - best.penalised_bic_ == pytest.approx(prior + means, abs=0.2)


def test_a_change_of_units_changes_nothing_or_is_pointed_out(iris):
    first, second = (ps.AutoClustering().fit(iris[0] * [scale, 1, 1, 1]) for scale in (1, 1000))
    assert ps.agreement(first.labels_, second.labels_).ari == 1 or "units" in second.summary()
    spherical = ps.AutoClustering(2).fit(spheres(200, 5, 2)[0])
    assert "depends on the columns' units" in spherical.summary()


def test_the_density_is_in_the_inputs_units():
    rng = np.random.default_rng(0)
    X = np.exp(rng.standard_normal((300, 1)) * 0.3 + 2 * (np.arange(300) % 2)[:, None])
    grid = np.linspace(-40, 80, 40_001)
    density = np.exp(ps.AutoClustering([1, 2, 3]).fit(X).score_samples(grid[:, None]))
    assert trapezoid(density, grid) == pytest.approx(1, abs=2e-3)


def test_the_summary_names_the_runners_up_and_the_largest_k():
    X = spheres(200, 4, 4)[0]
    summary = ps.AutoClustering([1, 2]).fit(X).summary()
    assert "The best K, 2, is the largest tried" in summary
    assert "With another K" in summary


def test_groups_are_tried_at_a_larger_k_than_tails():
    table = ps.AutoClustering().fit(spheres(200, 2, 2)[0]).comparison_.table
    with_tails = table["recipe"].str.endswith("t")
    most = [table.loc[rows, "n_components"].max() for rows in (with_tails, table["n_groups"] > 1)]
    assert most[1] == most[0] + 1


def test_missing_values_weights_and_many_rows():
    X, labels = spheres(9000, 2, 2)
    X[::50, 0] = np.nan
    fit = ps.AutoClustering([1, 2, 3]).fit(X, sample_weight=1 + np.arange(9000) % 3)
    assert ps.agreement(labels, fit.labels_).ari > 0.98
    assert fit.best_estimator_.counts_.sum() == pytest.approx(18_000, rel=1e-2)


def test_a_pickle_predicts_alike_and_holds_no_rows():
    X = spheres(3000, 4, 2)[0]
    fit = ps.AutoClustering(2).fit(X)
    pickled = pickle.dumps(fit)
    assert (pickle.loads(pickled).score_samples(X) == fit.score_samples(X)).all()
    assert X[7].tobytes() not in pickled


def test_posteriors_are_the_weighted_mean_of_the_members(crabs):
    X, y = with_gaps(crabs[0], 0.02), crabs[1].mask(np.arange(200) % 10 == 0, "?")
    fit = ps.AutoDiscriminant(unknown_label="?").fit(X, y)
    expected = sum(
        w * m.predict_proba(X) for m, w in zip(fit.members_, fit.member_weights_, strict=True)
    )
    np.testing.assert_allclose(fit.predict_proba(X), expected, atol=1e-12)
    assert fit.member_weights_.sum() == pytest.approx(1)
    assert list(fit.classes_) == sorted(set(crabs[1]))


def test_skewed_labels_are_told_apart_better_than_by_lda():
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    auto, lda = (
        cross_val_score(estimator, *load("thyroid"), cv=folds).mean()
        for estimator in (ps.AutoDiscriminant(), ps.DiscriminantAnalysis("EEE"))
    )
    assert auto > lda + 0.02


def test_scoring_warns_of_weights_in_another_order(iris):
    X, fit = iris[0], ps.AutoClustering(2).fit(iris[0])
    with pytest.warns(ps.DataWarning, match="another order"):
        fit.score(X, sample_weight=X["Petal.Width"].sort_values())
