"""Cases in which the right value is known, and a plausible other one is easy to give."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import parsimony as ps
from helpers import random_matrices
from parsimony import report

pytestmark = pytest.mark.filterwarnings("ignore::parsimony.DataWarning")


@pytest.mark.parametrize("seed", range(3))
def test_one_missing_cell_moves_a_fit_with_noise_by_about_one_cell(seed):
    rng = np.random.default_rng(seed)
    X = rng.multivariate_normal(np.zeros(4), 0.95 + 0.05 * np.eye(4), 400)
    X[:30] *= 3
    gapped = X.copy()
    gapped[100, 0] = np.nan
    whole, holed = (ps.MixtureClustering(1, noise=True).fit(each) for each in (X, gapped))
    assert abs(whole.log_likelihood_ - holed.log_likelihood_) < 3
    edge = X[np.abs(X.sum(axis=1)).argmax()]
    inside, outside = whole.score_samples([edge, 1.01 * edge])
    assert inside - 3 < outside <= inside


def test_imputation_under_powers_is_the_mean_or_on_request_the_median():
    logs = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 20_000)
    fit = ps.MixtureClustering(1, powers=0, scale=True).fit(np.exp(logs))
    rows = np.array([[np.nan, np.nan], [np.nan, np.e]])
    np.testing.assert_allclose(fit.impute(rows)[:, 0], np.exp([0.5, 0.6 + 0.32]), rtol=0.03)
    np.testing.assert_allclose(
        fit.impute(rows, statistic="median")[:, 0], np.exp([0, 0.6]), rtol=0.03
    )


@pytest.mark.parametrize("options", [{}, {"degrees_of_freedom": 4}, {"noise": True}])
def test_imputation_in_a_mixture_equals_integration_of_its_density(options, iris):
    X = iris[0].to_numpy()[:, [1, 2]]
    fit, grid = (
        ps.MixtureClustering(2, powers=[1, 0.3], **options).fit(X),
        np.linspace(-30, 60, 90_001),
    )
    density = np.exp(fit.score_samples(np.column_stack([np.full(len(grid), 3.2), grid])))
    found = [fit.impute([[3.2, np.nan]], statistic=each)[0, 1] for each in ("mean", "median")]
    median = grid[np.searchsorted(density.cumsum(), density.sum() / 2)]
    np.testing.assert_allclose(found, [np.average(grid, weights=density), median], atol=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_on_ratings_no_cut_of_one_column_starts_a_better_fit(seed):
    rng = np.random.default_rng(seed)
    X = np.clip(
        np.round(3 + 1.1 * rng.multivariate_normal(np.zeros(4), 0.5 + np.eye(4) / 2, 400)), 1, 5
    )
    cuts = (
        ps.MixtureClustering(
            4, family="EEE", init=np.where(column == joined, joined + 1, column)
        ).fit(X)
        for column, joined in itertools.product(X.T, range(1, 5))
    )
    best = max(fit.log_likelihood_ for fit in cuts if not fit.degenerate_)
    assert ps.MixtureClustering(4, family="EEE").fit(X).log_likelihood_ > best - 2


@pytest.mark.parametrize(
    ("labelled", "objective", "accuracy"),
    [([13, 41, 64, 70, 104, 122], -257.99, 0.987), ([13, 64, 104], -256.35, 0.98)],
)
def test_a_few_labelled_rows_are_enough(labelled, objective, accuracy, iris):
    X, y = iris
    fit = ps.DiscriminantAnalysis("EEE", unknown_label=np.nan).fit(
        X, y.where(y.index.isin(labelled))
    )
    assert fit.objective_ == pytest.approx(objective, abs=0.02)
    right = (fit.predict(X) == y) | y.index.isin(labelled)
    assert right.mean() == pytest.approx(accuracy, abs=1e-3)


def test_any_two_labelled_rows_of_each_species_find_the_species(iris):
    X, y = iris
    for seed in range(10):
        known = y.groupby(y).sample(2, random_state=seed).reindex(y.index)
        assert ps.DiscriminantAnalysis("EEE", unknown_label=np.nan).fit(X, known).score(X, y) > 0.95


@pytest.mark.parametrize("unknown", [-1, -1.0, "-1", np.nan])
def test_an_unknown_label_that_numpy_made_text_is_unknown(unknown, iris):
    y = np.array([unknown if at % 3 else label for at, label in enumerate(iris[1])])
    assert len(ps.DiscriminantAnalysis(unknown_label=unknown).fit(iris[0], y).classes_) == 3


@pytest.mark.parametrize("dtype", ["Int64", "int64[pyarrow]", object])
def test_whole_labels_beside_missing_ones_stay_whole(dtype, iris):
    codes = [None if at % 7 == 0 else 2**53 + at // 50 for at in range(150)]
    fit = ps.DiscriminantAnalysis(unknown_label=np.nan).fit(iris[0], pd.Series(codes, dtype=dtype))
    assert (fit.classes_.tolist(), fit.classes_.dtype.kind) == ([2**53, 2**53 + 1, 2**53 + 2], "i")
    assert fit.score(iris[0], pd.Series(codes, dtype=dtype)) > 0.95


@pytest.mark.parametrize("similarity", ["EEE", "log-euclidean"])
def test_more_groups_than_distinct_matrices_is_a_warning(similarity):
    with pytest.warns(ps.DataWarning, match="Only 2 of the 6 matrices are distinct"):
        ps.CovarianceClassification(similarity, n_groups=3).fit(random_matrices(2, 3)[[0, 1] * 3])


def test_a_heywood_case_names_its_column():
    rng = np.random.default_rng(0)
    usual = rng.multivariate_normal(np.zeros(3), 0.5 + np.eye(3) / 2, 500)
    forced = rng.multivariate_normal(
        np.zeros(3), [[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]], 500
    )
    estimator = ps.MixtureClustering(1, family="FA-UUU(q=1)")
    assert estimator.fit(usual).notes_ == []
    assert "unique variance of column 'x0' has fallen to zero" in estimator.fit(forced).summary()


def test_agreement_takes_whole_weights_as_repeated_rows():
    rng = np.random.default_rng(0)
    labels, weights = rng.integers(3, size=60), rng.integers(4, size=60)
    clusters = np.where(rng.random(60) < 0.6, labels, rng.integers(4, size=60))
    found, repeated = (
        ps.agreement(labels, clusters, sample_weight=weights),
        [np.repeat(each, weights) for each in (labels, clusters)],
    )
    assert found.ari == pytest.approx(adjusted_rand_score(*repeated))
    assert (found.misassigned, found.n_rows) == (ps.agreement(*repeated).misassigned, weights.sum())


@pytest.mark.parametrize("auto", [[], ["--auto"]])
@pytest.mark.parametrize("command", ["cluster", "discriminate"])
def test_every_file_gives_one_figure_for_one_thing(command, auto, run):
    X, y = ps.Population.random("EEE", 3, 2, separation=2.5).sample(
        6500 if command == "cluster" else 300
    )
    weights = stats.randint.rvs(1, 5, size=len(X), random_state=0)
    pd.DataFrame(X, columns=["a", "b"]).assign(y=y, w=weights).to_csv("rows.csv", index=False)
    flags = auto or ["--family", "EEE"]
    flags = [*flags, "--components", "2-3"] if command == "cluster" else flags
    out = run(command, "rows.csv", "--label", "y", "--weights", "w", "--out", "out", *flags).out
    rows = pd.read_csv("out/assignments.csv")
    counts = pd.crosstab(rows["y"], rows["assignment"], rows["w"], aggfunc="sum").fillna(0)
    np.testing.assert_array_equal(pd.read_csv("out/tables/labels.csv", index_col=0), counts)
    profiles = pd.read_csv("out/tables/profiles.csv", dtype={"component": str})
    by_outcome = profiles.groupby(profiles["component"].str.split().str[0])["assigned"].sum()
    np.testing.assert_array_equal(by_outcome, counts.sum())
    wrong = ps.agreement(rows["y"], rows["assignment"], sample_weight=rows["w"]).misassigned
    assert f"{wrong:,.0f} of {weights.sum():,} weighted rows misassigned" in out
    model = ps.load("out/model.json")
    best = getattr(model, "best_estimator_", model)
    assert pd.read_csv("out/table.csv")["log_likelihood"][0] == pytest.approx(best.log_likelihood_)
    assert best.counts_.sum() / (1 - best.noise_weight_) == pytest.approx(weights.sum(), rel=1e-3)


def test_the_table_of_an_average_counts_the_averages_assignments(iris):
    fit = ps.AutoDiscriminant().fit(*iris)
    X = np.random.default_rng(0).uniform(iris[0].min(), iris[0].max(), (2000, 4))
    X = pd.DataFrame(X, columns=iris[0].columns)
    table = report.profile_table(fit, X)
    counts = table.groupby(table["component"].str.split().str[0])["assigned"].sum()
    assert counts.tolist() == np.unique(fit.predict(X), return_counts=True)[1].tolist()
    assert 0 <= fit.predict_proba(X).min() < fit.predict_proba(X).max() <= 1
