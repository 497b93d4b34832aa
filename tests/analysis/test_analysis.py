import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import subspace_angles
from scipy.special import entr
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import parsimony as ps
from parsimony import report

TRUTH = ps.Population([0.4, 0.6], [[0, 0], [8, 3]], [[[1, 0.5], [0.5, 1]], [[2, -0.4], [-0.4, 1]]])


def test_standard_errors_equal_the_formulas_for_separated_clusters():
    X, y = TRUTH.sample(2000)
    for fit, labels in (
        (ps.MixtureClustering().fit(X), None),
        (ps.DiscriminantAnalysis().fit(X, y), y),
    ):
        errors = ps.standard_errors(fit, X, labels, n_bootstrap=600)
        variances = fit.covariances_.diagonal(axis1=1, axis2=2)
        np.testing.assert_allclose(
            errors.means, np.sqrt(variances / fit.counts_[:, None]), rtol=0.12
        )
        np.testing.assert_allclose(errors.weights, np.sqrt(fit.weights_.prod() / 2000), rtol=0.12)
        np.testing.assert_allclose(
            errors.covariances[:, 0, 0], variances[:, 0] * np.sqrt(2 / fit.counts_), rtol=0.18
        )


@pytest.mark.parametrize("family", ["CPC", "COR"])
@pytest.mark.slow
def test_standard_errors_do_not_depend_on_the_workers(family, iris, monkeypatch):
    monkeypatch.setattr("parsimony.parallel.workers.SECONDS_BEFORE_PROCESSES", 0)
    fit = ps.MixtureClustering(
        3, family=family, n_groups=2, powers="auto", prior_rows=1, n_init=3
    ).fit(iris[0])
    tables = [ps.standard_errors(fit, iris[0], n_bootstrap=6, n_jobs=n).table for n in (1, 2)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def clumps():
    """Two labels, each of two clumps, at the corners of a square. One axis sets their spread."""
    corners = np.repeat([[0, 0], [15, 15], [0, 15], [15, 0]], 120, axis=0)
    spreads = np.where(corners[:, :1] == 0, [1.5, 0.3], [0.3, 1.5])
    return corners + spreads * np.random.default_rng(0).standard_normal((480, 2)), np.repeat(
        ["a", "b"], 240
    )


@pytest.mark.parametrize("count", [2, "auto", {"a": 2, "b": 2}, pd.Series({"b": 2, "a": "auto"})])
def test_labels_of_two_clumps_get_two_components_and_groups_cut_across_them(count):
    X, y = clumps()
    fit = ps.DiscriminantAnalysis("VEE", n_groups=2, n_components=count).fit(X, y)
    assert fit.component_labels_.tolist() == [0, 0, 1, 1]
    assert fit.groups_.tolist() == [0, 1, 0, 1]
    assert fit.score(X, y) == 1 > 0.7 > ps.DiscriminantAnalysis("EEE").fit(X, y).score(X, y)
    assert fit.predict_proba(X).shape == (480, 2)
    assert fit.n_parameters_ == 8 + 2 + 2 * 2 + 4


def test_unshared_components_equal_a_mixture_for_each_label():
    X, y = clumps()
    fit = ps.DiscriminantAnalysis(n_components=2).fit(X, y)
    apart = sum(ps.MixtureClustering().fit(X[y == label]).log_likelihood_ for label in "ab")
    assert fit.complete_log_likelihood_ == pytest.approx(apart + 480 * np.log(0.5), abs=1e-3)
    assert ps.error_rates(fit, X, y, loo=False, cv=[(3, 0.8)])["error"].max() == 0
    assert ps.compare(fit, X, y, families=["EEE", "VVV"]).table["model"][0] == "2-EEE"


def test_merging_joins_overlapping_components_as_brute_force_does():
    means = [[0, 0], [0.5, 0.5], [12, 0], [12.5, 0.5]]
    crossed = [np.diag([4, 0.1]), np.diag([0.1, 4])] * 2
    X, components = ps.Population([0.25] * 4, means, crossed).sample(1200)
    fit = ps.MixtureClustering(4).fit(X)
    merged, z = ps.merge_components(fit, X), fit.predict_proba(X)
    assert merged.clusters_.tolist() == [0, 0, 1, 1]
    assert ps.agreement(components // 2, merged.labels_).ari > 0.98
    assert (merged.predict(X) == merged.labels_).all()
    joined = [
        entr(np.delete(z, [a, b], axis=1)).sum() + entr(z[:, a] + z[:, b]).sum()
        for a, b in itertools.combinations(range(4), 2)
    ]
    np.testing.assert_allclose(merged.table["entropy"][:2], [entr(z).sum(), min(joined)])
    np.testing.assert_allclose(ps.merge_components(fit, X, 4).predict_proba(X), z)
    with pytest.raises(ValueError, match="more than the 4"):
        ps.merge_components(fit, X, 5)


def test_with_equal_covariances_the_axes_are_fishers(iris):
    X, y = iris
    axes = ps.separating_axes(ps.DiscriminantAnalysis("EEE").fit(X, y))
    theirs = LinearDiscriminantAnalysis().fit(X, y).scalings_
    assert axes.directions.shape == (4, 2)
    for j in range(2):
        assert subspace_angles(axes.directions[:, [j]], theirs[:, [j]]) < 1e-6
    np.testing.assert_allclose(np.cov(axes.transform(X).T, bias=True), np.eye(2), atol=1e-9)


def test_an_axis_is_found_where_only_the_variances_differ():
    X, y = ps.Population(
        [0.5, 0.5], np.zeros((2, 3)), [np.diag([9, 1, 1]), np.diag([9, 1, 16])]
    ).sample(3000)
    direction = ps.separating_axes(ps.DiscriminantAnalysis().fit(X, y)).directions[:, 0]
    assert abs(direction[2]) > 0.99 * np.linalg.norm(direction)


def test_cut_points_are_where_the_assignment_changes():
    X = np.exp(ps.Population([0.3, 0.7], [[0], [3]], [[[1]], [[0.5]]]).sample(800)[0] / 2)
    fit = ps.MixtureClustering(powers=0, scale=True).fit(X)
    cut = report.cut_points(fit).iloc[0]
    assert (cut["below"], cut["above"]) == ("0", "1")
    np.testing.assert_allclose(fit.predict_proba([[cut["cut"]]]), 0.5, atol=1e-6)
    assert f"{cut['cut']:.4g}" in [text.get_text() for text in report.plot_density(fit, X).texts]


def test_the_tables_by_hand(iris):
    X, y = iris
    fit = ps.DiscriminantAnalysis(scale=True).fit(X, y)
    profiles, assigned = report.profile_table(fit, X), fit.predict(X)
    np.testing.assert_allclose(profiles["Petal.Width mean"], X.groupby(y)["Petal.Width"].mean())
    np.testing.assert_allclose(profiles["Petal.Width SD"], X.groupby(y)["Petal.Width"].std(ddof=0))
    assert profiles["assigned"].tolist() == np.unique(assigned, return_counts=True)[1].tolist()
    np.testing.assert_allclose(
        report.posterior_table(fit, X), pd.DataFrame(fit.predict_proba(X)).groupby(assigned).mean()
    )
    assert np.trace(report.label_table(y, assigned)) == 147


def test_the_fit_table_has_each_ks_best_model_and_its_test():
    X = TRUTH.sample(150)[0]
    result = ps.compare(
        ps.MixtureClustering(n_init=2), X, n_components=[1, 2, 3], families=["EEE", "EII"]
    )
    table = report.fit_table(result, n_bootstrap=9)
    assert table["bic"].tolist() == result.table.groupby("n_components")["bic"].max().tolist()
    assert table["p_value"].isna().tolist() == [True, False, False]
    assert table["p_value"][1] == 0.1
    assert set(report.fit_table(result, "eii")["model"]) == {"EII"}


def test_the_methods_paragraph_cites_what_was_used(iris):
    plain, heavy = (
        report.methods_paragraph(
            ps.compare(
                ps.MixtureClustering(degrees_of_freedom=nu),
                iris[0],
                n_components=[1, 2, 3],
                n_groups=1,
            )
        )
        for nu in (None, 5)
    )
    assert "150 observations of 4 variables. We compared 42 models with 1 to 3 components" in plain
    assert ("Peel, D." in plain, "Peel, D." in heavy, "Schwarz, G." in plain) == (False, True, True)
