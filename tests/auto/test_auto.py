"""The Auto estimators. `benchmarks/simulated.py` repeats the known truths with 20 seeds."""

import pickle
import time

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import StratifiedKFold, cross_val_score

import parsimony as ps
from helpers import LEVELS, load, piled, ratings, with_gaps
from parsimony import report
from parsimony.contract.registry import registry
from parsimony_levels import Level
from test_laws import Pooled
from truths import DESIGNS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def spheres(n, d, count, seed=0):
    labels = np.arange(n) % count
    return np.random.default_rng(seed).standard_normal((n, d)) + 7 * np.eye(count, d)[
        labels
    ], labels


RELATIVES = ("gamma", "negated", "lattice", "rated", "within", "four")


@pytest.mark.parametrize(
    "design",
    [
        pytest.param(name, marks=[pytest.mark.slow] * any(word in name for word in RELATIVES))
        for name in DESIGNS
        if "piled" not in name
    ],
)
def test_known_truths(design):
    X, labels = DESIGNS[design](np.random.default_rng(1))
    fit = ps.AutoClustering().fit(X)
    assert fit.n_components_ == fit.n_separate_ == len(set(labels))
    assert ps.agreement(labels, fit.labels_[: len(labels)]).ari > 0.85 or fit.n_components_ == 1


@pytest.mark.parametrize("gap", [30, 1000])
def test_clusters_far_apart_keep_their_own_spread(gap):
    labels = np.arange(90) % 3
    X = np.random.default_rng(0).standard_normal((90, 3)) + gap * labels[:, None]
    spreads = report.profile_table(ps.AutoClustering().fit(X), X).filter(regex="SD|spread")
    own = pd.DataFrame(X).groupby(labels).var(ddof=0).to_numpy()
    assert (spreads.to_numpy() ** 2).mean() == pytest.approx(own.mean(), rel=0.03)


@pytest.mark.parametrize("name", ["crabs", "thyroid", "diabetes"])
def test_shifts_signs_and_units_change_nothing(name):
    X = load(name)[0].to_numpy()
    changed = X * np.resize([-1000, 1, -0.01], X.shape[1]) + np.resize([5, -300], X.shape[1])
    assert (
        ps.agreement(*(ps.AutoClustering().fit_predict(each) for each in (X, changed))).misassigned
        == 0
    )


def test_principal_components_keep_their_one_unit(crabs):
    scores = PCA().fit_transform(crabs[0])
    found = [
        ps.AutoClustering(2, scale=scale).fit(X)
        for X, scale in ((scores, "auto"), (scores, True), (crabs[0], "auto"), (crabs[0], False))
    ]
    assert [fit.best_estimator_.scale for fit in found] == [False, True, True, False]
    assert ["principal components" in fit.summary() for fit in found] == [True, False, False, False]
    assert "can depend on their units" in found[3].summary()


def test_families_come_from_the_registry_by_what_they_declare(iris):
    def tried(**given):
        return set(ps.AutoClustering([1, 2], **given).fit(iris[0]).comparison_.table["family"])

    assert tried() == {*LEVELS, "FA-UUU(q=1)"}
    assert tried(families=["COR", "EII"]) == {"COR", "EII"}
    registry().criteria = [family for family in registry().criteria if isinstance(family, Level)]
    ps.register(Pooled)
    assert tried() == {*LEVELS, "pooled"}


@pytest.mark.parametrize("readings", [1, 12, 250])
def test_at_the_time_limit_the_best_so_far_is_returned(readings, monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))
    with pytest.warns(ConvergenceWarning, match="Left untried: .*groups of covariances"):
        fit = ps.AutoClustering(time_limit=readings).fit(spheres(200, 2, 2)[0])
    assert "time limit" in fit.summary()
    assert fit.n_components_ == (2 if readings == 250 else 1)


def test_a_flat_square_is_one_separate_cluster():
    fit = ps.AutoClustering().fit(np.random.default_rng(0).random((1500, 2)))
    assert fit.n_components_ > fit.n_separate_ == 1
    assert f"The {fit.n_components_} components make only 1 separate cluster" in fit.summary()


def test_a_cross_beside_a_sphere_is_two_separate_clusters():
    covariances = [np.diag([9, 0.3]), np.diag([0.3, 9]), np.eye(2)]
    X = ps.Population([1 / 3] * 3, [[0, 0], [0, 0], [15, 15]], covariances).sample(900)[0]
    fit = ps.AutoClustering().fit(X)
    assert (fit.n_components_, fit.n_separate_) == (3, 2)


def test_every_k_that_was_tried_is_at_hand_even_after_saving(tmp_path):
    X = spheres(150, 3, 3)[0]
    fit = ps.AutoClustering().fit(X)
    ps.save(fit, tmp_path / "model.json")
    best = fit.comparison_.table.groupby("n_components")["bic"].first()
    for model in (fit, ps.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fit))):
        assert {k: model.at(k).bic_ for k in best.index} == best.to_dict()
        assert (model.at(2).labels_ == fit.at(2).predict(X)).all()
        assert (model.n_separate_, model.summary()) == (3, fit.summary())
    with pytest.raises(ValueError, match="no fit with K = 30"):
        fit.at(30)


def test_the_summary_says_how_sure_it_is():
    rng = np.random.default_rng(0)
    few, many = (ps.AutoClustering().fit(rng.standard_normal((n, 2))).summary() for n in (30, 600))
    assert "30 rows are too few to tell" in few
    assert "The best split has K = 2" in few
    assert "Nearly as good: K = 2" in few
    assert "No evidence of clusters" in many
    assert "too few" not in many
    with pytest.warns(ConvergenceWarning, match="The best K, 2, is the largest tried"):
        assert "largest tried" in ps.AutoClustering([1, 2]).fit(spheres(200, 4, 4)[0]).summary()


def test_a_cut_through_a_round_cloud_is_unstable_and_a_real_cluster_is_not(run):
    X = np.random.default_rng(0).standard_normal((500, 4))
    X[:40, 0] -= 20
    found = ps.cluster_stability(ps.MixtureClustering(5, family="EII").fit(X), X, n_bootstrap=20)
    assert found.table["size"][0] == 40
    assert found.table["jaccard"][1:].mean() < 0.65
    right = ps.cluster_stability(ps.MixtureClustering(2, family="EII").fit(X), X, n_bootstrap=5)
    assert right.table["jaccard"].tolist() == [1, 1]
    assert all(
        (f"{row.cluster} (" in found.summary()) == (row.jaccard < 0.75)
        for row in found.table.itertuples()
    )
    np.save("rows.npy", X)
    assert (
        "every cluster is stable"
        in run("cluster", "rows.npy", "--auto", "--family", "EEI", "--out", "out").out
    )
    assert len(pd.read_csv("out/tables/stability.csv")) == 2
    assert (
        "resample"
        not in run(
            "cluster",
            "rows.npy",
            "--auto",
            "--stability",
            0,
            "--family",
            "EII",
            "--no-scale",
            "--time-limit",
            60,
        ).out
    )


@pytest.mark.parametrize(
    ("design", "said"), [(ratings, "allows for the rounding"), (piled, "pile up")]
)
def test_no_cluster_sits_on_one_value(design, said):
    X, _ = design(0)
    fit = ps.AutoClustering().fit(X)
    for cluster in range(fit.n_components_):
        assert all(len(set(column)) > 1 for column in X[fit.labels_ == cluster].T)
    assert said in fit.summary()


@pytest.mark.parametrize("shape", [(40, 3), (30, 60)])
def test_few_rows(shape):
    labels = np.arange(shape[0]) % 2
    X = np.random.default_rng(0).standard_normal(shape) + 5 * labels[:, None]
    assert ps.agreement(labels, ps.AutoClustering().fit(X).labels_).misassigned == 0


def test_the_density_is_in_the_inputs_units():
    rng = np.random.default_rng(0)
    X = np.exp(rng.standard_normal((300, 1)) * 0.3 + 2 * (np.arange(300) % 2)[:, None])
    grid = np.linspace(-40, 80, 40_001)
    density = np.exp(ps.AutoClustering([1, 2, 3]).fit(X).score_samples(grid[:, None]))
    assert trapezoid(density, grid) == pytest.approx(1, abs=2e-3)


def test_the_density_follows_a_thin_relation_that_the_choice_of_clusters_ignores():
    covariance = np.array([[1, 0, 1], [0, 1, 1], [1, 1, 2.001]])
    X, new = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, (2, 1000))
    fit, truth = ps.AutoClustering().fit(X), multivariate_normal.logpdf(new, None, covariance)
    logs = [member.score_samples(new, input_units=True) for member in fit.members_]
    np.testing.assert_allclose(
        fit.score_samples(new), logsumexp(logs, axis=0, b=fit.member_weights_[:, None])
    )
    assert fit.score(new) > truth.mean() - 0.1 > logsumexp(logs, axis=0).mean() - np.log(len(logs))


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


@pytest.mark.parametrize(("n", "d"), [(34, 120), pytest.param(44, 30, marks=pytest.mark.slow)])
def test_with_few_rows_it_errs_no_more_than_shrunk_lda(n, d):
    errors, correlation = [], 0.6 + 0.4 * np.eye(d)
    for seed in range(5):
        shift = np.random.default_rng(seed).standard_normal(d) * 2.5 / np.sqrt(d)
        truth = ps.Population([0.5, 0.5], [0 * shift, shift], [correlation] * 2)
        fitted, new = (
            truth.sample(n // 2, per_component=True, random_state=seed),
            truth.sample(2000),
        )
        rivals = (ps.AutoDiscriminant(), LinearDiscriminantAnalysis("lsqr", "auto"))
        errors.append([1 - rival.fit(*fitted).score(*new) for rival in rivals])
    ours, theirs = np.mean(errors, axis=0)
    assert ours <= theirs + 0.01


@pytest.mark.parametrize(("count", "gap"), [(1, 0), (2, 5), (3, 12), (3, 50)])
def test_readings_piled_at_a_limit_neither_split_a_cluster_nor_hide_it(count, gap):
    labels = np.arange(600) % count
    X = np.random.default_rng(0).standard_normal((600, 3)) + gap * labels[:, None]
    fit = ps.AutoClustering().fit(np.minimum(X, gap * (count - 1) + 0.5))
    assert fit.n_components_ == count
    assert ps.agreement(labels, fit.labels_).misassigned < 6
    assert "readings piled at a limit in 3 columns" in fit.summary()
