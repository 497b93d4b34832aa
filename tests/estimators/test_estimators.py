import numpy as np
import pandas as pd
import pytest
from scipy.stats import wishart

import parsimony as ps
from helpers import EXTRAS, LEVELS, label_scatter, log_densities, random_matrices


@pytest.mark.parametrize("family", LEVELS + EXTRAS)
def test_fitted_attributes_have_one_shape_and_agree(family, iris):
    X, _ = iris
    model = ps.MixtureClustering(3, family=family, n_groups=2, n_init=2).fit(X)
    scaled = model.orientations_ * (model.sizes_[:, None] * model.shapes_)[:, None, :]
    np.testing.assert_allclose(
        scaled @ model.orientations_.transpose(0, 2, 1), model.covariances_, atol=1e-12
    )
    np.testing.assert_allclose(model.shapes_.prod(axis=1), 1)
    assert model.log_likelihood_ == pytest.approx(log_densities(model, X).sum())
    assert model.bic_ == pytest.approx(
        2 * model.log_likelihood_ - model.n_parameters_ * np.log(150)
    )
    assert (np.diff(model.means_[:, 0]) > 0).all()
    assert model.groups_[0] == 0
    assert list(model.feature_names_in_) == list(X)
    first, second = np.flatnonzero(model.groups_ == np.bincount(model.groups_).argmax())
    for letter, part in zip(
        family, (model.sizes_, model.shapes_, model.orientations_), strict=False
    ):
        if family in LEVELS:
            assert np.allclose(part[first], part[second]) == (letter != "V")


@pytest.mark.parametrize("family", LEVELS + EXTRAS)
def test_one_column_and_one_component(family, iris):
    X, y = iris
    column = X[["Petal.Length"]]
    single = ps.MixtureClustering(1, family=family).fit(column)
    assert single.covariances_[0, 0, 0] == pytest.approx(column.var(ddof=0).item())
    assert single.n_parameters_ == 2
    like = ps.DiscriminantAnalysis("EII" if family[0] == "E" else "VII").fit(column, y)
    assert ps.DiscriminantAnalysis(family).fit(column, y).bic_ == pytest.approx(like.bic_)
    assert set(ps.DiscriminantAnalysis(family).fit(X, ["a"] * 150).predict(X)) == {"a"}


def test_a_default_fit_repeats_and_leaves_global_state_alone(iris):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (ps.MixtureClustering(5).fit(iris[0]) for _ in range(2))
    ps.MixtureClustering(random_state=None).fit(iris[0]).sample(3)
    assert first.summary() == second.summary()
    assert (first.covariances_ == second.covariances_).all()
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_the_order_of_rows_does_not_matter(crabs):
    first, second = (ps.MixtureClustering(6).fit(X) for X in (crabs[0], crabs[0].iloc[::-1]))
    np.testing.assert_allclose(first.means_, second.means_)


def test_each_starts_score_is_kept(crabs):
    model = ps.MixtureClustering(7, family="EEV", n_init=9).fit(crabs[0])
    scores = model.start_log_likelihoods_
    assert len(scores) == 9
    assert scores.max() == model.log_likelihood_ > scores.min()
    assert model.n_best_starts_ == (scores > model.log_likelihood_ - 0.1).sum()


@pytest.mark.parametrize("groups", [[0, 1, 1], [0, 1, 0], ["b", "b", "a"]])
def test_a_fixed_grouping_is_held(groups, iris):
    expected = pd.factorize(np.array(groups))[0]
    assert (ps.DiscriminantAnalysis("PROP", groups=groups).fit(*iris).groups_ == expected).all()
    clustering = ps.MixtureClustering(3, family="PROP", groups=groups).fit(iris[0])
    assert (clustering.groups_ == expected).all()
    assert clustering.log_likelihood_ == pytest.approx(-192.114, abs=0.01)


def test_a_start_from_labels_keeps_their_order(iris):
    X, y = iris
    renamed = y.map({"setosa": "z", "versicolor": "m", "virginica": "a"})
    model = ps.MixtureClustering(3, family="PROP", n_groups=2, init=renamed).fit(X)
    assert model.labels_[0] == 2
    assert model.log_likelihood_ == pytest.approx(-192.114, abs=0.01)


def test_samples_follow_the_model_in_the_inputs_units(iris):
    model = ps.MixtureClustering(3, scale=True).fit(iris[0])
    rows, components = model.sample(200_000)
    np.testing.assert_allclose(rows.mean(axis=0), iris[0].mean(), atol=0.02)
    np.testing.assert_allclose(np.cov(rows.T), iris[0].cov(ddof=0), atol=0.03)
    np.testing.assert_allclose(np.bincount(components) / len(rows), model.weights_, atol=0.005)


@pytest.mark.parametrize(
    "names",
    [
        [3, 1, 2],
        [0.5, 1.5, -1.0],
        ["01", "NA", "1"],
        [1, "1", 2.5],
        [(1, "a"), (1, "b"), (0, "c")],
        pd.to_datetime(["2020", "2021", "2019"]).to_numpy(),
    ],
)
def test_labels_of_any_type(names, iris, tmp_path):
    X, _ = iris
    y = [names[row // 50] for row in range(150)]
    model = ps.DiscriminantAnalysis().fit(X, y)
    ps.save(model, tmp_path / "model.json")
    for fitted in (model, ps.load(tmp_path / "model.json")):
        assert list(fitted.predict(X.iloc[[0, 50, 100]])) == list(names)
        assert fitted.score(X, y) == 0.98


def test_priors_reweight_the_posteriors(iris):
    X, y = iris
    priors = {"virginica": 0.7, "setosa": 0.1, "versicolor": 0.2}
    expected = ps.DiscriminantAnalysis().fit(X, y).predict_proba(X) * [0.1, 0.2, 0.7]
    for given in (priors, pd.Series(priors), [0.1, 0.2, 0.7]):
        found = ps.DiscriminantAnalysis(priors=given).fit(X, y).predict_proba(X)
        np.testing.assert_allclose(
            found, expected / expected.sum(axis=1, keepdims=True), atol=1e-12
        )


def test_a_users_bound_is_reported_and_is_not_degenerate(iris):
    model = ps.DiscriminantAnalysis(c_shape=5).fit(*iris)
    assert model.bounds_reached_ == ("c_shape",)
    assert not model.degenerate_
    assert "reaches your bound c_shape = 5" in model.summary()


def test_the_summary_says_who_shares_what(crabs):
    summary = ps.DiscriminantAnalysis("PROP", n_groups=2).fit(*crabs).summary()
    assert "BF and OF have proportional covariances; so do BM and OM." in summary
    assert "higher is better" in summary


def test_classification_differs_from_wishart_by_a_constant():
    matrices, sizes = label_scatter("iris")
    gaps = []
    for family in ("EII", "PROP", "VVV"):
        model = ps.CovarianceClassification(family).fit(matrices, sample_weight=sizes)
        parts = zip(matrices, sizes, model.covariances_, strict=True)
        gaps.append(model.log_likelihood_ - sum(wishart.logpdf(n * s, n, c) for s, n, c in parts))
    np.testing.assert_allclose(gaps, gaps[0])


@pytest.mark.parametrize("similarity", ["CPC", "PROP", "EEE", "EEV"])
def test_new_matrices_join_the_fitted_groups(similarity):
    truth = ps.Population.random(similarity, 12, 3, n_groups=3)
    model = ps.CovarianceClassification(similarity, n_groups=3).fit(truth.covariances[:6])
    assert (model.predict(truth.covariances[6:]) == truth.groups[6:]).all()


def test_matrices_keep_their_names_and_columns(crabs):
    X, y = crabs
    model = ps.CovarianceClassification("PROP", n_groups=2).fit(
        X.groupby(y).cov(), sample_weight=49
    )
    assert "BF and OF have proportional" in model.summary()
    assert list(model.feature_names_in_) == list(X)
    assert model.predict([X[y == "OM"].iloc[:, ::-1].cov()]).tolist() == [1]


def bad_matrix(entry, value):
    matrices = random_matrices(3, 2)
    matrices[(2, *entry)] = value
    return matrices


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda X, y: ps.MixtureClustering().fit(X.replace({7.9: np.inf})),
            "'Sepal.Length' holds inf in row 131",
        ),
        (lambda X, y: ps.MixtureClustering().fit(X.assign(kind=y)), "'kind' is not numeric: row 0"),
        (
            lambda X, y: ps.MixtureClustering().fit(X.assign(day=pd.Timestamp("2020"))),
            "'day' is not numeric",
        ),
        (
            lambda X, y: ps.MixtureClustering().fit([[1, 2], [3, "x"]]),
            "Column 1 is not numeric: row 1",
        ),
        (lambda X, y: ps.MixtureClustering(2, n_groups=3).fit(X), "n_groups=3 is more than the 2"),
        (
            lambda X, y: ps.DiscriminantAnalysis(n_groups=4).fit(X, y),
            "n_groups=4 is more than the 3",
        ),
        (lambda X, y: ps.MixtureClustering(151).fit(X), "151 is more than the 150 rows"),
        (lambda X, y: ps.MixtureClustering(0).fit(X), "n_components must be a whole number"),
        (lambda X, y: ps.MixtureClustering(c_shape=0.5).fit(X), "c_shape must be"),
        (lambda X, y: ps.MixtureClustering(groups=[0]).fit(X), "each of the 2 components"),
        (lambda X, y: ps.MixtureClustering(init=y).fit(X), "3 distinct labels"),
        (lambda X, y: ps.MixtureClustering().fit(0 * X), "Every column is constant"),
        (
            lambda X, y: ps.MixtureClustering().fit(X, sample_weight=1 - X.index),
            "weight of row 2 is -1",
        ),
        (lambda X, y: ps.DiscriminantAnalysis().fit(X, y.mask(y.index == 7)), "label of row 7"),
        (lambda X, y: ps.DiscriminantAnalysis().fit(X, y[1:]), "150 rows but 149 labels"),
        (lambda X, y: ps.DiscriminantAnalysis(priors=[0.5, 0.5]).fit(X, y), "priors must"),
        (
            lambda X, y: ps.CovarianceClassification().fit(bad_matrix((0, 1), 9)),
            "Matrix 2.*not symmetric",
        ),
        (
            lambda X, y: ps.CovarianceClassification().fit(bad_matrix((1, 1), -1)),
            "Matrix 2.*semi-definite",
        ),
        (
            lambda X, y: ps.CovarianceClassification().fit(bad_matrix((1, 1), np.nan)),
            "Matrix 2.*NaN",
        ),
        (lambda X, y: ps.CovarianceClassification().fit(X), r"\(K, d, d\)"),
        (lambda X, y: ps.MixtureClustering().fit(np.eye(1001)), "limit is 1,000"),
        (
            lambda X, y: ps.DiscriminantAnalysis().fit(np.arange(2000.0)[:, None], np.arange(2000)),
            "limit is 1,000",
        ),
    ],
)
def test_bad_input_names_the_cause(attempt, message, iris):
    with pytest.raises(ValueError, match=message):
        attempt(*iris)
