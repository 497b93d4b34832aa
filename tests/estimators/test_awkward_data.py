import numpy as np
import pandas as pd
import pytest

import parsimony as ps
from helpers import LEVELS, load, log_densities, random_matrices


def labels_of(X, family, k=3, **arguments):
    return ps.MixtureClustering(k, family=family, **arguments).fit_predict(X)


@pytest.mark.parametrize("family", LEVELS)
@pytest.mark.parametrize(("name", "k"), [("iris", 3), ("thyroid", 3)])
def test_precision_shift_and_scale_leave_the_labels(family, name, k):
    X = load(name)[0]
    clean = labels_of(X, family, k)
    for changed in (X.astype(np.float32), X + 1e8, X * 1e-6, X * 1e12):
        assert (labels_of(changed, family, k) == clean).all()


@pytest.mark.parametrize("family", ["EEE", "VEE", "EVV", "VVV", "EEI", "VEI", "EVI", "VVI"])
@pytest.mark.parametrize(("name", "k"), [("iris", 3), ("crabs", 4)])
def test_one_columns_scale_leaves_the_labels(family, name, k):
    X = load(name)[0]
    clean = labels_of(X, family, k)
    for column in X.columns[:2]:
        assert (labels_of(X.assign(**{column: X[column] * 1e4}), family, k) == clean).all()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda X: 0.1, "constant: column 'extra'"),
        (lambda X: np.nan, "empty: column 'extra'"),
        (lambda X: X.sum(axis=1), "rank 4.*column 'extra'"),
        (lambda X: 2 * X["Petal.Width"] + 1e6, "rank 4.*column 'extra'"),
    ],
)
def test_useless_columns_are_named_and_set_aside(extra, message, iris):
    X, _ = iris
    padded = X.assign(extra=extra(X))
    with pytest.warns(ps.DataWarning, match=message):
        model = ps.MixtureClustering(3).fit(padded)
    assert model.bic_ == pytest.approx(ps.MixtureClustering(3).fit(X).bic_)
    assert model.used_columns_.tolist() == [0, 1, 2, 3]
    drawn = pd.DataFrame(model.sample(5)[0], columns=padded.columns)
    np.testing.assert_allclose(drawn["extra"], np.nan_to_num(extra(drawn[list(X)])), atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_embedding_of_low_rank(dtype):
    latent, y = ps.Population.random("EEE", 3, 25, separation=8).sample(600)
    X = (latent @ np.random.default_rng(1).standard_normal((25, 30))).astype(dtype)
    with pytest.warns(ps.DataWarning, match="30 varying columns have rank 25"):
        result = ps.compare(
            ps.MixtureClustering(), X, n_components=3, families=["EII", "EEE"], n_groups=1
        )
    assert result.table["model"][0] == "EEE"
    assert ps.agreement(y, result.best_estimator.labels_).misassigned <= 1


def test_more_columns_than_rows():
    X, y = ps.Population.random("VII", 2, 50, separation=15).sample(15, per_component=True)
    result = ps.compare(ps.MixtureClustering(), X, n_components=[1, 2])
    diagonal = result.table["family"].str.endswith("I")
    assert (result.table["status"][diagonal] == "ok").all()
    assert (
        result.table["reason"][~diagonal].str.contains("30 rows are too few .* in 50 columns").all()
    )
    assert ps.agreement(y, result.best_estimator.labels_).misassigned == 0
    labelled = ps.compare(ps.DiscriminantAnalysis(), X, y).table
    assert ((labelled["status"] == "ok") == labelled["family"].str.endswith("I")).all()
    assert labelled["reason"][labelled["status"] != "ok"].str.contains("too few").all()


def survey(seed=0):
    rows = ps.Population.random("EEE", 2, 4, separation=3, random_state=seed).sample(300)[0]
    return pd.DataFrame(
        np.clip(np.round(3 + 1.1 * (rows - rows.mean(axis=0)) / rows.std(axis=0)), 1, 5)
    ).add_prefix("q")


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (survey, "'q0' \\(5\\)"),
        (lambda: survey()[["q0"]], "'q0'"),
        (lambda: load("ecoli")[0], "'lip' \\(2\\) and 'chg'"),
    ],
)
def test_no_spike_on_one_value_wins(make, named):
    X = make()
    with pytest.warns(ps.DataWarning, match=named):
        best = ps.compare(ps.MixtureClustering(), X, n_groups=[1, 2]).best_estimator
    assert not best.degenerate_
    assert (best.covariances_.diagonal(axis1=1, axis2=2) > 0.005 * X.var().to_numpy()).all()


def test_repeated_rows_do_not_become_a_component(iris):
    X = pd.concat([iris[0], iris[0].iloc[[70] * 25]])
    best = ps.compare(
        ps.MixtureClustering(), X, n_components=range(1, 6), n_groups=1
    ).best_estimator
    assert not best.degenerate_
    assert best.sizes_.min() > 1e-3 * best.sizes_.max()


@pytest.mark.parametrize("distance", [1e3, 1e8, 1e139])
def test_a_far_row_has_a_finite_density(distance, iris):
    X, _ = iris
    far = pd.DataFrame([X.mean() + distance * X.std()])
    for family in ("VVV", "EEE", "VVI"):
        model = ps.MixtureClustering(3, family=family).fit(X)
        np.testing.assert_allclose(model.score_samples(far), log_densities(model, far))
        assert model.predict_proba(far).sum() == pytest.approx(1)


def test_a_far_row_in_the_fit(iris):
    X, y = iris
    X = pd.concat([X, pd.DataFrame([X.mean() + 1000 * X.std() * [1, -1, 1, 1]])])
    best = ps.compare(
        ps.MixtureClustering(), X, n_components=range(1, 6), n_groups=1
    ).best_estimator
    assert np.isfinite(best.score_samples(X)).all()
    np.testing.assert_allclose(best.predict_proba(X).sum(axis=1), 1)
    assert ps.agreement(y, best.labels_[:150]).ari > 0.5


@pytest.mark.parametrize(
    "steps", [[0], [0, 1], np.linspace(0, 1, 12)], ids=["1 row", "2 rows", "a line"]
)
def test_a_tiny_label_is_named_where_it_cannot_be_fitted(steps, iris):
    X, y = iris
    odd = pd.DataFrame(9 + np.outer(steps, [1, 0.5, 0.2, 0.3]), columns=X.columns)
    X, y = pd.concat([X, odd]), [*y, *["imL"] * len(odd)]
    for family in ("EEE", "EII", *["VEE"] * (len(odd) > 1)):
        model = ps.DiscriminantAnalysis(family, n_groups=2).fit(X, y)
        assert not model.degenerate_
        assert set(model.predict(odd)) == {"imL"}
    with pytest.warns(ps.DegenerateFitWarning, match="Label 'imL'"):
        assert ps.DiscriminantAnalysis("VVV").fit(X, y).degenerate_
    with pytest.raises(ps.FitError, match="Label 'imL'"):
        ps.DiscriminantAnalysis("VVV", c_shape=np.inf, c_volume=np.inf).fit(X, y)
    assert not ps.DiscriminantAnalysis("VVV", c_shape=100, c_volume=100).fit(X, y).degenerate_
    table = ps.compare(ps.DiscriminantAnalysis(), X, y, families="all").table
    assert table["reason"][table["status"] != "ok"].str.contains("Label 'imL'").all()


@pytest.mark.parametrize(("n", "gap"), [(2000, 1.5), (20_000, 1.5), (5000, 1.0)])
@pytest.mark.parametrize("family", ["EII", "VII"])
def test_the_default_tolerance_lands_where_a_tight_one_does(family, n, gap):
    X, _ = ps.Population([0.25, 0.75], [[0], [gap]], [[[1]], [[1]]]).sample(n)
    default = ps.MixtureClustering(family=family).fit(X)
    tight = ps.MixtureClustering(family=family, init=default, tol=1e-11, max_iter=100_000).fit(X)
    assert default.converged_
    assert default.log_likelihood_ == pytest.approx(tight.log_likelihood_, abs=1e-3)
    np.testing.assert_allclose(default.weights_, tight.weights_, atol=0.005)


def test_one_row_and_reordered_columns(iris):
    X, y = iris
    model = ps.DiscriminantAnalysis("CPC").fit(X, y)
    batch = model.predict_proba(X)
    np.testing.assert_allclose(model.predict_proba(X.iloc[[70]]), batch[[70]], rtol=1e-12)
    assert (model.predict_proba(X.iloc[:, ::-1].assign(note=y)) == batch).all()
    with pytest.raises(ValueError, match=r"'Sepal\.Width', which this data lacks"):
        model.predict(X.drop(columns="Sepal.Width"))


@pytest.mark.parametrize("family", ["VVV", "CPC", "PROP", "EEV"])
def test_a_restart_stays_put_and_fit_predict_is_predict(family, crabs):
    X, _ = crabs
    first = ps.MixtureClustering(4, family=family, n_groups=2, n_init=20)
    labels = first.fit_predict(X)
    assert (first.predict(X) == labels).all()
    again = ps.MixtureClustering(4, family=family, n_groups=2, init=first).fit(X)
    assert 0 <= again.log_likelihood_ - first.log_likelihood_ + 1e-9 < 1e-3
    assert (again.labels_ == labels).all()
    assert (again.groups_ == first.groups_).all()
    assert (first.set_params(init=first).fit_predict(X) == labels).all()


@pytest.mark.parametrize("count", [4, 30])
def test_singular_matrices_are_used_or_named_with_their_rank(count):
    matrices, sizes = random_matrices(count, 3), np.full(count, 20)
    matrices[2] = np.outer([1, 2, 3], [1, 2, 3])
    for similarity in ("EEE", "PROP", "bures"):
        model = ps.CovarianceClassification(similarity, n_groups=2).fit(
            matrices, sample_weight=sizes
        )
        assert not model.degenerate_
        assert np.isfinite(model.cost_)
    with pytest.warns(ps.DegenerateFitWarning, match=r"Matrix 2 \(rank 1 of 3\)"):
        ps.CovarianceClassification("VVV").fit(matrices, sample_weight=sizes)
    with pytest.raises(ps.FitError, match=r"Matrix 2 \(rank 0 of 3\)"):
        ps.CovarianceClassification("COR", n_groups=2).fit(
            matrices * (np.arange(count) != 2)[:, None, None]
        )
    for similarity in ("riemann", "logeuclid"):
        with pytest.raises(ps.FitError, match=r"Matrix 2 \(rank 1 of 3\)"):
            ps.CovarianceClassification(similarity, n_groups=2).fit(matrices)


def test_a_chance_sliver_does_not_win():
    X = np.random.default_rng(3).permutation(load("diabetes")[0].to_numpy())
    train, test = X[:101], X[101:]
    best = ps.compare(ps.MixtureClustering(), train).best_estimator
    assert best.score(test) > ps.MixtureClustering(1).fit(train).score(test)


def test_a_sliver_is_degenerate_unless_the_user_sets_the_bound():
    rng = np.random.default_rng(0)
    X = np.concatenate([rng.standard_normal((100, 2)), 9 + rng.standard_normal((4, 2)) * [1, 0.02]])
    labels = [0] * 100 + [1] * 4
    with pytest.warns(ps.DegenerateFitWarning, match="Component 1 is a thin sliver through 4 rows"):
        ps.MixtureClustering(init=labels).fit(X)
    assert not ps.MixtureClustering(init=labels, c_shape=1e6).fit(X).degenerate_
