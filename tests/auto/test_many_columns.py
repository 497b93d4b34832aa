"""Wide tables and embeddings."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.decomposition import PCA

import parsimony as ps
from parsimony import report
from parsimony.auto.choosing import are_principal_components
from parsimony.engine.model import packing
from parsimony.estimators import inputs
from parsimony.parallel import memory
from truths import in_a_few_columns


def wide(n=90, d=120, seed=0):
    rng, labels = np.random.default_rng(seed), np.arange(n) % 3
    X = rng.standard_normal((3, d))[labels] + rng.standard_normal((n, d))
    return pd.DataFrame(5 + X * rng.uniform(0.1, 10, d)).add_prefix("gene"), labels


@pytest.mark.lowest
def test_a_model_in_a_subspace_is_a_mixture_in_the_inputs_columns():
    X = wide(d=12)[0]
    fit = ps.MixtureClustering(3, subspace=3, scale=True).fit(X)
    assert (fit.means_.shape, fit.covariances_.shape) == ((3, 12), (3, 12, 12))
    parts = zip(fit.weights_, fit.means_, fit.covariances_, strict=True)
    logs = [np.log(w) + multivariate_normal.logpdf(X, mean, own) for w, mean, own in parts]
    np.testing.assert_allclose(fit.score_samples(X), logsumexp(logs, axis=0))
    assert fit.log_likelihood_ == pytest.approx(logsumexp(logs, axis=0).sum())
    rows, components = fit.sample(60_000)
    spreads = np.sqrt(np.diag(fit.covariances_[0]))
    gap = np.cov(rows[components == 0].T) - fit.covariances_[0]
    assert np.abs(gap / np.outer(spreads, spreads)).max() < 0.04
    np.testing.assert_allclose(report.profile_table(fit, X).filter(like=" SD").iloc[0], spreads)


def test_one_component_in_a_subspace_is_the_plain_gaussian_even_with_gaps():
    X = wide(d=6)[0]
    inside, plain = (ps.MixtureClustering(1, subspace=each).fit(X) for each in (2, None))
    assert (inside.bic_, inside.n_parameters_) == (pytest.approx(plain.bic_), plain.n_parameters_)
    gapped = X.mask(np.random.default_rng(0).random(X.shape) < 0.3)
    np.testing.assert_allclose(inside.score_samples(gapped), plain.score_samples(gapped), atol=1e-9)
    np.testing.assert_allclose(inside.impute(gapped), plain.impute(gapped))


def test_auto_chooses_a_subspace_says_so_and_saves_it(tmp_path):
    X, labels = wide()
    fit = ps.AutoClustering().fit(X)
    assert ps.agreement(labels, fit.labels_).ari == 1
    assert "subspace: the first 2 principal components of the 120" in fit.summary()
    other = ps.AutoClustering().fit(X * np.linspace(-3, 5, 120) + 7)
    assert ps.agreement(fit.labels_, other.labels_).ari == 1
    ps.save(fit, tmp_path / "model.json")
    loaded = ps.load(tmp_path / "model.json")
    np.testing.assert_array_equal(loaded.score_samples(X), fit.score_samples(X))
    assert ps.cluster_stability(fit, X, n_bootstrap=3).table["jaccard"].min() > 0.9
    assert ps.standard_errors(fit, X, n_bootstrap=5).centres.shape == (3, 120)
    ax = report.plot_pairs(fit, X, columns=["gene7", "gene3"])[0, 0]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), X[fit.labels_ == 0][["gene7", "gene3"]])


@pytest.mark.parametrize("seed", range(3))
def test_clusters_in_3_of_50_columns_are_found_and_the_columns_named(seed):
    X, labels = in_a_few_columns(np.random.default_rng(seed))
    fit = ps.AutoClustering().fit(X)
    assert fit.n_components_ == 3
    assert ps.agreement(labels, fit.labels_).ari > 0.9
    (line,) = (line for line in fit.summary().splitlines() if "differ most" in line)
    assert sorted(line.split("'")[1::2]) == ["x0", "x1", "x2"]


@pytest.mark.parametrize("shape", [(40, 300), (200, 50)])
def test_wide_noise_is_one_cluster(shape):
    assert (
        ps.AutoClustering().fit(np.random.default_rng(0).standard_normal(shape)).n_components_ == 1
    )


@pytest.mark.parametrize("n_components", [None, 14, range(12, 17)])
def test_many_clusters_in_an_embedding(n_components):
    X, labels = ps.Population.random("VEE", 14, 12, separation=8).sample(1000)
    fit = ps.AutoClustering(n_components).fit(PCA().fit_transform(X))
    assert (fit.n_components_, ps.agreement(labels, fit.labels_).ari > 0.98) == (14, True)
    assert len(fit.comparison_.table) < 80
    assert not isinstance(n_components, range) or set(fit.comparison_.table["n_components"]) == set(
        n_components
    )


def test_packed_fits_give_the_same_table_in_far_less_memory(monkeypatch):
    X, found = wide(40, 100)[0], []
    grid = {"families": ["EII", "VII", "EEI", "VVI"], "n_components": [1, 2, 3], "n_groups": 1}
    for least in (packing.LEAST_PACKED, 1000):
        monkeypatch.setattr(packing, "LEAST_PACKED", least)
        monkeypatch.setattr("parsimony.engine.tasks.base.LEAST_PACKED", least)
        ps.compare(ps.MixtureClustering(), X[:9], **grid)
        tracemalloc.start()
        result = ps.compare(ps.MixtureClustering(), X, **grid)
        found.append((result.table, tracemalloc.get_traced_memory()[0]))
        tracemalloc.stop()
    pd.testing.assert_frame_equal(found[0][0], found[1][0])
    assert found[0][1] < found[1][1] / 3


def test_a_job_too_large_for_memory_is_refused_at_the_start(monkeypatch):
    monkeypatch.setattr(memory, "total_bytes", lambda: 2e9)
    with pytest.raises(ValueError, match=r"needs about [\d.]+ GB.*only 2.0 GB.*subspace"):
        ps.compare(ps.MixtureClustering(), wide(400, 300)[0])


def test_a_sparse_matrix_is_told_the_way_forward():
    with pytest.raises(ValueError, match=r"sparse.*PCA"):
        ps.AutoClustering().fit(sparse.eye(30, format="csr"))


def test_clusters_that_no_smaller_k_hints_at_are_found():
    population = ps.Population.random("EII", 25, 40, separation=6, random_state=65)
    X, labels = population.sample(1000)
    fit = ps.AutoClustering().fit(PCA().fit_transform(X))
    assert (fit.n_components_, ps.agreement(labels, fit.labels_).ari > 0.97) == (25, True)


def test_some_rows_of_many_principal_components_are_still_known_for_them():
    X = ps.Population.random("EII", 4, 12, separation=8).sample(20_000)[0] * np.linspace(3, 1, 12)
    fit = ps.AutoClustering(4).fit(PCA().fit_transform(X)[::40])
    assert not fit.best_estimator_.scale
    # The columns' least spread within a cluster is 1 before they are stretched.
    assert 0.5 < fit.best_estimator_.resolution < 1.5
    assert f"as if rounded to {fit.best_estimator_.resolution:g}" in fit.summary()


def test_independent_columns_are_not_taken_for_principal_components_by_chance():
    tables = np.random.default_rng(0).standard_normal((200, 100, 10))
    assert not any(are_principal_components(inputs.read_data(X, None, 1, None)) for X in tables)
