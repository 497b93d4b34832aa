"""Categorical columns, against sums written out in full and against StepMix."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from sklearn.naive_bayes import CategoricalNB

import parsimony as ps
from helpers import joint_log_densities, with_gaps
from parsimony import report

NUMBERS, NAMES = ["height", "mass"], ["colour", "smokes", "grade"]


def survey(n=300, seed=0, gaps=0.0):
    rng = np.random.default_rng(seed)
    kind = (rng.random(n) < 0.4).astype(int)
    table = pd.DataFrame(
        {
            "colour": np.array(["blue", "green", "red"])[rng.binomial(2, 0.15 + 0.7 * kind)],
            "height": 2.0 * kind + rng.standard_normal(n),
            "smokes": rng.random(n) < 0.2 + 0.6 * kind,
            "mass": 1.5 * kind + rng.standard_normal(n),
            "grade": 1 + rng.binomial(1, 0.8 - 0.6 * kind),
        }
    )
    if gaps:
        table = with_gaps(table.astype({"smokes": object}), gaps, seed)
    return table, kind


def joint(fit, table):
    """(N, K), cell by cell."""
    logs = np.tile(np.log(fit.weights_), (len(table), 1))
    if fit.means_.size:
        logs = joint_log_densities(fit, table[NUMBERS])
    for name in NAMES:
        for row, cell in enumerate(table[name]):
            if not pd.isna(cell):
                logs[row] += np.log(fit.category_probabilities_[name][cell].to_numpy())
    return logs


@pytest.mark.parametrize(
    ("columns", "gaps", "model"),
    [
        (NAMES, 0.0, {}),
        (NAMES, 0.1, {"prior_rows": 2}),
        pytest.param(NAMES + NUMBERS, 0.0, {"family": "VEE"}, marks=pytest.mark.lowest),
        (NAMES + NUMBERS, 0.1, {"family": "COR", "prior_rows": 1}),
        (NAMES + NUMBERS, 0.0, {"family": "EEE", "n_components": 3, "n_groups": 2}),
    ],
)
def test_the_fit_is_a_fixed_point_of_em_written_out(columns, gaps, model):
    table, weights = survey(gaps=gaps)[0][columns], 1 + np.arange(300) % 3
    table = table[table.notna().any(axis=1)]
    weights = weights[: len(table)]
    fit = ps.MixtureClustering(categorical=NAMES, tol=1e-9, **model).fit(
        table, sample_weight=weights
    )
    logs = joint(fit, table)
    assert fit.log_likelihood_ == pytest.approx(weights @ logsumexp(logs, axis=1))
    np.testing.assert_allclose(fit.score_samples(table), logsumexp(logs, axis=1))
    posteriors, kappa = np.exp(logs - logsumexp(logs, axis=1)[:, None]), model.get("prior_rows", 0)
    np.testing.assert_allclose(fit.predict_proba(table), posteriors, atol=1e-12)
    for name in NAMES:
        tallies = (
            pd.DataFrame(posteriors * weights[:, None]).groupby(table[name].to_numpy()).sum().T
        )
        pulled = tallies + kappa * tallies.sum() / tallies.sum().sum()
        expected = pulled.div(pulled.sum(axis=1), axis=0)
        np.testing.assert_allclose(fit.category_probabilities_[name], expected, atol=1e-4)
    count, d = len(fit.weights_), fit.means_.shape[1]
    covariances = fit.family_.n_parameters(d, count, model.get("n_groups", 1))
    assert fit.n_parameters_ == count - 1 + count * (d + 2 + 1 + 1) + covariances


def test_latent_classes_reach_the_maximum_that_a_general_optimiser_finds():
    rng = np.random.default_rng(1)
    X = rng.random((400, 4)) < np.where(rng.random((400, 1)) < 0.3, 0.8, 0.25)

    def loss(logits):
        share, chances = expit(logits[0]), expit(logits[1:]).reshape(2, 1, 4)
        return -np.log([share, 1 - share] @ np.where(X, chances, 1 - chances).prod(axis=2)).sum()

    best = min(minimize(loss, rng.standard_normal(9)).fun for _ in range(5))
    fit = ps.MixtureClustering(2, categorical="auto").fit(X)
    assert (fit.model_, fit.log_likelihood_) == ("LCA", pytest.approx(-best, abs=1e-3))
    patterns = np.array(list(itertools.product([False, True], repeat=4)))
    assert np.exp(fit.score_samples(patterns)).sum() == pytest.approx(1)
    distinct, counts = np.unique(X, axis=0, return_counts=True)
    weighted = ps.MixtureClustering(2, categorical="auto").fit(distinct, sample_weight=counts)
    assert weighted.bic_ == pytest.approx(fit.bic_)


@pytest.mark.parametrize("numbers", [[], NUMBERS])
def test_the_likelihood_is_stepmixs_or_better(numbers):
    from stepmix.stepmix import StepMix
    from stepmix.utils import get_mixed_descriptor

    table = survey()[0][NAMES + numbers]
    codes = table.assign(**{name: pd.factorize(table[name])[0] for name in NAMES})
    kinds = {"categorical": NAMES} | ({"continuous": numbers} if numbers else {})
    rows, descriptor = get_mixed_descriptor(dataframe=codes, **kinds)
    peer = StepMix(2, measurement=descriptor, random_state=0, verbose=0, progress_bar=0).fit(rows)
    fit = ps.MixtureClustering(2, family="VVI", categorical="auto").fit(table)
    assert -1e-3 < fit.log_likelihood_ - peer.score(rows) * len(rows) < 0.1


def test_with_labels_it_is_naive_bayes_and_survives_a_probability_of_zero():
    table, kind = survey()
    table.loc[kind == 0, "colour"] = table["colour"].replace("red", "blue")
    table.loc[kind == 1, "grade"] = 1
    fit = ps.DiscriminantAnalysis(categorical="auto").fit(table[NAMES], kind)
    codes = table[NAMES].apply(lambda column: pd.factorize(column)[0])
    expected = CategoricalNB(alpha=1e-12).fit(codes, kind).predict_proba(codes)
    np.testing.assert_allclose(fit.predict_proba(table), expected, atol=1e-9)
    impossible = pd.DataFrame({"colour": ["red"], "smokes": True, "grade": 2})
    assert fit.predict_proba(impossible).sum() == pytest.approx(1)
    assert np.isfinite(fit.score_samples(impossible))


@pytest.mark.parametrize("columns", [NAMES, NAMES + NUMBERS])
def test_unlabelled_rows_join_through_the_mixture(columns):
    table, kind = survey()
    known = np.arange(300) < 30
    fit = ps.DiscriminantAnalysis("EEE", categorical="auto", unknown_label=-1)
    logs = joint(fit.fit(table[columns], np.where(known, kind, -1)), table)
    complete = logs[known, kind[known]].sum() + logsumexp(logs[~known], axis=1).sum()
    assert fit.complete_log_likelihood_ == pytest.approx(complete)
    assert fit.score(table, kind) > 0.85


def test_a_new_level_counts_as_missing_and_an_identifier_is_refused():
    table = survey()[0]
    fit = ps.MixtureClustering(categorical="auto").fit(table)
    with pytest.warns(ps.DataWarning, match="'colour' has 'mauve'"):
        new = fit.predict_proba(table.assign(colour="mauve"))
    np.testing.assert_array_equal(new, fit.predict_proba(table.assign(colour=None)))
    as_text = table.assign(grade=table["grade"].astype(str)).iloc[:, ::-1]
    np.testing.assert_array_equal(fit.predict_proba(as_text), fit.predict_proba(table))
    with pytest.raises(ValueError, match=r"'who' has 280 levels in 300 rows.*identifier"):
        fit.fit(table.assign(who=[f"p{row % 280}" for row in range(300)]))
    with pytest.raises(ValueError, match="names 'color'"):
        ps.MixtureClustering(categorical=["color"]).fit(table)
    with pytest.raises(ValueError, match=r"'colour' is not numeric.*`categorical`"):
        ps.MixtureClustering().fit(table)


def test_levels_that_differ_only_in_their_typing_are_pointed_out():
    table = survey()[0].assign(day=["Mon", "mon.", "Tue"] * 100)
    with pytest.warns(ps.DataWarning, match="'day' has 'Mon' and 'mon.', which count as different"):
        ps.MixtureClustering(categorical="auto").fit(table)


def test_samples_follow_the_probabilities_and_gaps_get_the_likeliest_level():
    table = survey(gaps=0.1)[0]
    fit = ps.MixtureClustering(categorical="auto").fit(table)
    rows, components = fit.sample(20_000)
    assert list(rows) == list(table)
    shares = pd.crosstab(components, rows["colour"], normalize="index")
    np.testing.assert_allclose(shares, fit.category_probabilities_["colour"], atol=0.02)
    filled, is_gap = fit.impute(table), table["colour"].isna()
    chances = fit.predict_proba(table) @ fit.category_probabilities_["colour"]
    assert (
        filled["colour"].tolist() == table["colour"].mask(is_gap, chances.idxmax(axis=1)).tolist()
    )
    assert filled.notna().all(axis=None)


def test_noise_has_the_overall_shares():
    table = survey()[0]
    table.loc[:4, "height"] = [30, -25, 40, -35, 20]
    fit = ps.MixtureClustering(family="EEE", noise=True, categorical="auto").fit(table)
    assert (fit.labels_[:5] == -1).all()
    overall = sum(np.log(table[name].map(table[name].value_counts() / 300)) for name in NAMES)
    noise = np.log(fit.noise_weight_) + fit.fitted().noise.log_density + overall
    expected = np.logaddexp(logsumexp(joint(fit, table), axis=1), noise)
    np.testing.assert_allclose(fit.score_samples(table), expected)
    assert fit.log_likelihood_ == pytest.approx(expected.sum())


@pytest.mark.parametrize("columns", [NAMES, NAMES + NUMBERS])
def test_they_combine_with_the_rest(columns, tmp_path):
    table, kind = survey(600)
    table = table[columns]
    found = ps.compare(ps.MixtureClustering(categorical="auto"), table, n_components=[1, 2, 3])
    fit = found.best_estimator
    assert len(fit.weights_) == 2
    errors = ps.standard_errors(fit, table, n_bootstrap=40)
    chances = fit.category_probabilities_.to_numpy()
    known = np.sqrt(chances * (1 - chances) / fit.counts_[:, None])
    assert 0.9 < np.median(errors.probabilities / known) < 2
    assert (errors.table["parameter"] == "probability").sum() == chances.size
    assert ps.cluster_stability(fit, table, n_bootstrap=5).table["jaccard"].min() > 0.8
    ps.save(fit, tmp_path / "model.json")
    loaded = ps.load(tmp_path / "model.json")
    np.testing.assert_array_equal(loaded.predict_proba(table), fit.predict_proba(table))
    drawn = report.plot_categories(fit).lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, np.delete(chances[0], [3, 5]))
    assert "categorical variables (colour, smokes and grade)" in report.methods_paragraph(found)
    classifier = ps.DiscriminantAnalysis("EEE", categorical="auto")
    rates = ps.error_rates(classifier, table, kind, loo=False, cv=[(3, 0.8)])
    assert rates["error"].max() < 0.15


def test_rows_on_dask_give_the_same_fit():
    import dask.dataframe

    table = survey(gaps=0.05)[0].drop(columns="smokes")
    lazy = dask.dataframe.from_pandas(table, npartitions=3)
    here, there = (ps.MixtureClustering(categorical="auto").fit(each) for each in (table, lazy))
    assert there.log_likelihood_ == pytest.approx(here.log_likelihood_)
    np.testing.assert_array_equal(there.predict(lazy).compute(), here.labels_)


@pytest.mark.parametrize("columns", [NAMES, NAMES + NUMBERS])
def test_the_auto_estimators_take_them(columns):
    table, kind = survey(400)
    clusters = ps.AutoClustering(categorical="auto").fit(table[columns])
    assert clusters.n_components_ == clusters.n_separate_ == 2
    assert ps.agreement(kind, clusters.labels_).ari > 0.5
    assert (
        ps.AutoDiscriminant(categorical="auto").fit(table[columns], kind).score(table, kind) > 0.85
    )
    shuffled = table[columns].apply(
        lambda column: column.sample(
            frac=1, random_state=len(column.name) + ord(column.name[0])
        ).to_numpy()
    )
    assert ps.AutoClustering(categorical=NAMES).fit(shuffled).n_components_ == 1
