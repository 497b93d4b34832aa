import itertools

import numpy as np
import pytest

import parsimony as ps
from helpers import LEVELS, label_scatter, load, random_matrices
from test_laws import variant


@pytest.fixture(scope="module")
def grid():
    return ps.compare(ps.MixtureClustering(), load("iris")[0])


def test_the_default_grid_has_434_models_best_first(grid):
    table = grid.table
    assert len(table) == 434
    assert (table["status"] != "failed").all()
    assert table.query("status == 'ok'")["bic"].round(4).is_monotonic_decreasing
    assert set(
        table.query("n_groups == 1")[["family", "n_components"]].itertuples(False, None)
    ) == set(itertools.product(LEVELS, range(1, 10)))
    assert not len(
        table.query(
            "n_groups > 1 and (n_groups == n_components or family in ['VII', 'VVI', 'VVV'])"
        )
    )
    assert "higher is better" in repr(grid)


def test_the_grid_finds_the_papers_grouped_models(grid):
    assert grid.estimator("2-CPC", 3).log_likelihood_ == pytest.approx(-185.538, abs=0.01)
    assert grid.estimator("2-prop", n_components=3).log_likelihood_ == pytest.approx(
        -192.114, abs=0.01
    )
    assert len(grid.estimator("3-VEE", 6).start_log_likelihoods_) > 1


def test_each_rows_estimator_is_fitted_and_agrees(grid):
    X = load("iris")[0]
    for index in range(0, 434, 31):
        row, model = grid.table.iloc[index], grid.estimator(index)
        assert (model.model_, model.n_components, tuple(model.groups_)) == (
            row["model"],
            row["n_components"],
            row["groups"],
        )
        assert model.score_samples(X).sum() == pytest.approx(row["log_likelihood"])
    assert grid.best_estimator.bic_ == grid.table["bic"][0]
    with pytest.raises(ValueError, match="no model '9-VVV'"):
        grid.estimator("9-VVV")


def test_a_model_never_scores_below_one_nested_in_it(grid):
    families = ps.families()
    for _, level in grid.table.query("status == 'ok' and n_components <= 5").groupby(
        "n_components"
    ):
        for a, b in itertools.permutations(level.itertuples(), 2):
            if a.n_groups >= b.n_groups and families[a.family].contains(families[b.family]):
                assert a.log_likelihood >= b.log_likelihood - 1e-4, (a.model, b.model)


def test_criteria_by_hand(grid):
    row, model = grid.table.iloc[1], grid.estimator(1)
    z, twice, p = (
        model.predict_proba(load("iris")[0]),
        2 * model.log_likelihood_,
        model.n_parameters_,
    )
    assert row["bic"] == pytest.approx(twice - p * np.log(150))
    assert row["aic"] == pytest.approx(twice - 2 * p)
    assert row["sabic"] == pytest.approx(twice - p * np.log(152 / 24))
    assert row["icl"] == pytest.approx(row["bic"] + 2 * np.log(z.max(axis=1)).sum())
    assert row["entropy"] == pytest.approx(
        1 + (z * np.log(z + 1e-300)).sum() / 150 / np.log(z.shape[1])
    )
    assert row["smallest"] == pytest.approx(z.sum(axis=0).min())
    assert row["delta"] == pytest.approx(row["bic"] - grid.table["bic"][0])


@pytest.mark.parametrize(
    ("family", "bic", "icl"),
    [
        ("VEV", -562.550708, -566.440088),
        ("EEE", -632.963333, -637.794461),
        ("VVV", -580.838907, -584.045459),
    ],
)
def test_icl_equals_mclusts_at_the_same_optimum(family, bic, icl, iris):
    """The figures are mclust 6.0.0's, with emControl(tol=1e-13)."""
    row = ps.compare(
        ps.MixtureClustering(tol=1e-10), iris[0], families=family, n_components=3, n_groups=1
    ).table.iloc[0]
    assert (row["bic"], row["icl"]) == pytest.approx((bic, icl), abs=1e-3)


@pytest.mark.parametrize("criterion", ["icl", "AIC", "sabic"])
def test_the_criterion_chooses_the_ranking(criterion, crabs):
    result = ps.compare(ps.DiscriminantAnalysis(), *crabs, criterion=criterion)
    assert result.table[criterion.lower()].is_monotonic_decreasing
    assert result.table["delta"].max() == 0
    assert f"{criterion.upper()} =" in result.summary()


@pytest.mark.parametrize(
    ("arguments", "models"),
    [
        ({"families": ["CPC", "vve", "VVV"], "n_groups": [1, 2, 9]}, {"VVE", "2-VVE", "VVV"}),
        ({"families": ["CPC", "VVV"], "n_groups": 2}, {"2-VVE", "VVV"}),
        ({"families": ["EEE", "3-PROP"], "n_groups": 1}, {"EEE", "3-VEE"}),
        ({"families": "EEE", "n_groups": 4}, {"4-EEE"}),
    ],
)
def test_the_grid_is_what_was_asked_for(arguments, models):
    matrices, sizes = label_scatter("crabs")
    table = ps.compare(
        ps.CovarianceClassification(), matrices, sample_weight=sizes, **arguments
    ).table
    assert sorted(table["model"]) == sorted(models)


def test_many_matrices_cap_g_and_say_so():
    with pytest.warns(ps.DataWarning, match="only G = 1 to 10"):
        table = ps.compare(
            ps.CovarianceClassification(n_init=1), random_matrices(25, 2), families="EII"
        ).table
    assert sorted(table["n_groups"]) == list(range(1, 11))


def test_a_failed_fit_becomes_a_row(iris):
    broken = variant(fit_variable=lambda self, scatter, common: 1 / 0)
    for estimator, grid in (
        (ps.MixtureClustering(), {"n_components": [2, 3]}),
        (ps.DiscriminantAnalysis(), {}),
    ):
        result = ps.compare(estimator, *iris, families=[broken, "EEE"], **grid)
        failed = result.table["family"] == "pooled"
        assert (result.table["status"] == np.where(failed, "failed", "ok")).all()
        assert failed.is_monotonic_increasing
        assert result.table["reason"][failed].str.contains("ZeroDivisionError").all()
        with pytest.raises(ps.FitError, match="ZeroDivisionError"):
            result.estimator("pooled")


def test_a_degenerate_fit_never_wins(iris):
    X, y = iris[0][:103], iris[1][:103]
    table = ps.compare(ps.DiscriminantAnalysis(), X, y).table
    assert table["status"][0] == "ok"
    assert table.query("status == 'degenerate'")["bic"].max() > table["bic"][0]


def test_an_interruption_keeps_the_finished_rows(iris):
    def stop_at_three(self, scatter, common):
        if len(scatter) == 3:
            raise KeyboardInterrupt
        return np.zeros(len(scatter))

    with pytest.raises(ps.ComparisonInterrupted) as interrupted:
        ps.compare(
            ps.MixtureClustering(), iris[0], families=["EEE", variant(fit_variable=stop_at_three)]
        )
    assert sorted(interrupted.value.partial.table["n_components"]) == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_components": range(1, 120), "n_groups": range(1, 120)}, "over the limit"),
        ({"n_components": range(1, 10**12)}, "between 1 and 20,000"),
        ({"n_components": [200]}, "more than the 150 rows"),
        ({"n_components": [2], "n_groups": [3]}, "n_groups=3 is more than the 2"),
        ({"criterion": "best"}, "criterion must be one of"),
        ({"families": []}, "families is empty"),
    ],
)
def test_a_bad_grid_is_refused(arguments, message, iris):
    with pytest.raises(ValueError, match=message):
        ps.compare(ps.MixtureClustering(), iris[0], **arguments)


def test_progress_and_notebook_display(iris, capsys):
    X, y = iris
    result = ps.compare(ps.DiscriminantAnalysis(), X, "<b>" + y, progress=True)
    assert "25/25" in capsys.readouterr().err
    assert "<table" in result._repr_html_()
    assert "&lt;b&gt;setosa" in result._repr_html_()
