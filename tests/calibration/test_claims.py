"""Every test's size, interval's coverage and error estimate, on data whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import parsimony as ps
from parsimony import report

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRUTH = ps.Population([0.4, 0.6], [[0, 0], [8, 3]], [[[1, 0.5], [0.5, 1]], [[2, -0.4], [-0.4, 1]]])


@pytest.mark.parametrize("method", ["bootstrap", "weighted"])
@pytest.mark.parametrize("is_survey", [False, True])
def test_intervals_cover_95_percent(method, is_survey, seeds, profile):
    covered = []
    for seed in seeds(30):
        X = TRUTH.sample(1000, random_state=seed)[0]
        weights = np.random.default_rng(seed).lognormal(-0.32, 0.8, 1000) if is_survey else None
        fit = ps.MixtureClustering(n_init=1).fit(X, sample_weight=weights)
        errors = ps.standard_errors(
            fit, X, method=method, n_bootstrap=79, sample_weight=weights, random_state=seed
        )
        assert errors.weight_kind == ("sampling" if is_survey else None)
        for name in ("weights", "means", "covariances"):
            low, high = errors.intervals[name]
            covered += (
                ((low <= getattr(TRUTH, name)) & (getattr(TRUTH, name) <= high)).ravel().tolist()
            )
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02 if profile == "deep" else 0.04)


def test_frequencies_are_repeated_rows_unless_declared_otherwise():
    X, weights = TRUTH.sample(300)[0], np.full(300, 4)
    fit = ps.MixtureClustering().fit(X, sample_weight=weights)
    repeats, sampled = (
        ps.standard_errors(fit, X, sample_weight=weights, weight_kind=kind)
        for kind in (None, "sampling")
    )
    assert repeats.weight_kind == "frequency"
    assert (sampled.means / repeats.means).mean() == pytest.approx(2, rel=0.1)


def test_the_test_of_k_allows_for_the_choice_of_family(seeds, at_most):
    rejects = []
    for seed in seeds(20):
        X = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 100)
        grid = {"n_components": [1, 2], "families": ["EII", "VII", "EEE"], "n_groups": 1}
        table = report.fit_table(
            ps.compare(ps.MixtureClustering(n_init=3), X, **grid), n_bootstrap=19, random_state=seed
        )
        rejects.append(table["p_value"][1] <= 0.05)
    assert at_most(rejects, 0.05)


def test_flurys_tests_keep_their_size(seeds, at_most):
    def p_values(seed):
        X = pd.DataFrame(np.random.default_rng(seed).standard_normal((600, 3)) * [1, 2, 4])
        return ps.flury_tests(X.groupby(X.index % 3).cov(), 199)["p_value"]

    assert all(
        at_most(column, 0.05)
        for column in np.array([p_values(seed) <= 0.05 for seed in seeds(40)]).T
    )


@pytest.mark.parametrize(
    "options", [{"prior_rows": 1}, {"prior_rows": 1, "scale": True, "powers": "auto"}]
)
def test_nothing_is_learned_from_noise(options, seeds):
    estimator, errors = ps.DiscriminantAnalysis("EEE", **options), []
    for seed in seeds(4):
        X = np.random.default_rng(seed).standard_normal((40, 37))
        errors.append(
            ps.error_rates(estimator, X, np.arange(40) % 2, loo=False, cv=[(10, 0.8)])["error"][1]
        )
    assert np.mean(errors) == pytest.approx(0.5, abs=0.1)


def test_the_auto_discriminant_chooses_again_in_each_fold(seeds):
    errors = [
        ps.error_rates(
            ps.AutoDiscriminant(),
            np.random.default_rng(seed).standard_normal((60, 4)),
            np.arange(60) % 2,
            loo=False,
            cv=[(4, 0.7)],
        )["error"]
        for seed in seeds(2)
    ]
    training, crossed = np.mean(errors, axis=0)
    assert training < crossed == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("is_survey", [False, True])
def test_leave_one_out_estimates_the_error_on_new_rows(is_survey, seeds):
    truth, gaps = ps.Population.random("VVV", 2, 4, separation=2), []
    for seed in seeds(20):
        X, y = truth.sample(60, random_state=seed)
        weights = np.random.default_rng(seed).lognormal(2, 0.3, 60) if is_survey else None
        estimated = ps.error_rates(ps.DiscriminantAnalysis(), X, y, cv=[], sample_weight=weights)[
            "error"
        ][1]
        fit = ps.DiscriminantAnalysis().fit(X, y, weights)
        gaps.append(estimated - 1 + fit.score(*truth.sample(5000, random_state=seed + 10**6)))
    assert abs(np.mean(gaps)) < 3 * np.std(gaps) / np.sqrt(len(gaps))
