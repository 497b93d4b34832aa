"""The paper's results, mclust's, and the best groupings known, at default search settings."""

import numpy as np
import pandas as pd
import pytest

import parsimony as ps
from helpers import DATA, PUBLIC, load, read

MCLUST = pd.read_csv(DATA / "mclust_clustering.csv").dropna()


def assert_within_bounds(model, c):
    if c != "auto":
        values = np.linalg.eigvalsh(model.covariances_)
        sizes = np.exp(np.log(values).mean(axis=1))
        assert (values[:, -1] / values[:, 0]).max() <= c * (1 + 1e-6)
        assert sizes.max() / sizes.min() <= c * (1 + 1e-6)


@pytest.mark.parametrize(
    ("name", "k", "family", "g", "c", "parameters", "best", "wrong"),
    [
        ("iris", 3, "VEV", 1, "auto", 38, -186.073, 5),
        ("iris", 3, "CPC", 2, 100, 38, -185.538, 5),
        ("iris", 3, "PROP", 2, 100, 35, -192.114, 4),
        ("sim_cpc", 6, "CPC", 2, 100, 31, -1869.387, 82),
        ("sim_prop", 6, "PROP", 2, 100, 27, -1850.180, 64),
    ],
)
def test_the_papers_clusterings(name, k, family, g, c, parameters, best, wrong):
    X, y = load(name)
    # Two rows of sim_cpc have posteriors within 0.001 of a tie, so their count needs a small tol.
    model = ps.MixtureClustering(k, family=family, n_groups=g, c_shape=c, c_volume=c, tol=1e-6).fit(
        X
    )
    assert model.log_likelihood_ >= best - 0.01
    assert model.n_parameters_ == parameters
    assert not model.degenerate_
    assert_within_bounds(model, c)
    if model.log_likelihood_ < best + 0.01:
        assert ps.agreement(y, model.labels_).misassigned == wrong


@pytest.mark.parametrize(
    ("name", "family", "c", "parameters", "complete", "reported", "groups"),
    [
        ("crabs", "EEV", 1e5, 65, -1262.238, -1247.693, "0000"),
        ("crabs", "CPC", 1e5, 60, -1287.486, -1271.445, "0101"),
        ("crabs", "PROP", 1e5, 52, -1295.046, -1278.338, "0101"),
        ("crabs", "EEE", 1e5, 50, -1300.018, -1282.891, "0101"),
        ("olive", "CPC", 1e4, 200, -20491.904, -20452.551, "011100011"),
        ("olive", "CPC", 1e4, 228, -20372.216, -20332.831, "011100021"),
        ("olive", "PROP", 1e4, 186, -20547.067, -20504.040, "011100021"),
        ("sim_cpc", "CPC", 100, 26, -2047.422, -1874.838, "010101"),
        ("sim_prop", "PROP", 100, 22, -1999.825, -1853.315, "010101"),
    ],
)
def test_the_papers_discriminant_analyses(name, family, c, parameters, complete, reported, groups):
    model = ps.DiscriminantAnalysis(family, n_groups=len(set(groups)), c_shape=c, c_volume=c)
    model.fit(*load(name))
    assert model.complete_log_likelihood_ >= complete - 0.01
    assert model.log_likelihood_ == pytest.approx(reported, abs=0.01)
    assert model.n_parameters_ == parameters
    assert "".join(map(str, model.groups_)) == groups
    assert_within_bounds(model, c)


@pytest.mark.parametrize(("similarity", "best"), [("CPC", -45532.423), ("PROP", -47309.519)])
def test_the_papers_hundred_matrices(similarity, best):
    table = read("sim_100_matrices")
    matrices = table[["s11", "s12", "s12", "s22"]].to_numpy().reshape(-1, 2, 2)
    model = ps.CovarianceClassification(similarity, n_groups=4).fit(
        matrices, sample_weight=table["n"]
    )
    assert model.log_likelihood_ >= best - 0.01


@pytest.mark.parametrize("name", ["iris", "crabs", "olive"])
def test_every_best_grouping_is_reached(name):
    expected = pd.read_csv(DATA / "best_groupings.csv").query("data == @name")
    result = ps.compare(ps.DiscriminantAnalysis(), *load(name))
    assert len(result.table) == len(expected)
    for row in expected.itertuples():
        model = result.estimator(f"{row.n_groups}-{row.family}")
        assert model.complete_log_likelihood_ >= row.complete_log_likelihood - 0.01
        assert model.n_parameters_ == row.n_parameters
        assert " ".join(map(str, model.groups_)) == row.groups


@pytest.mark.parametrize("name", PUBLIC)
def test_discriminant_analysis_matches_mclust(name):
    X, y = load(name)
    for row in pd.read_csv(DATA / "mclust_discriminant.csv").query("data == @name").itertuples():
        model = ps.DiscriminantAnalysis(row.family).fit(X, y)
        assert model.n_parameters_ == row.n_parameters
        assert model.complete_log_likelihood_ >= row.complete_log_likelihood - 0.01
        if row.family not in ("EVE", "VVE"):
            assert model.complete_log_likelihood_ <= row.complete_log_likelihood + 0.01
            assert model.log_likelihood_ == pytest.approx(row.log_likelihood, abs=0.01)


@pytest.mark.parametrize(
    ("family", "g", "count"), [("CPC", 2, 126), ("PROP", 2, 94), ("VVV", 1, 270)]
)
def test_the_papers_parameter_counts(family, g, count):
    matrices = np.tile(np.eye(9), (6, 1, 1))
    assert ps.CovarianceClassification(family, n_groups=g).fit(matrices).n_parameters_ == count


def test_a_comparison_matches_mclust_cell_by_cell():
    reached = []
    for name in PUBLIC:
        theirs = MCLUST.query("data == @name")
        ours = ps.compare(ps.MixtureClustering(), load(name)[0], n_groups=1).table
        assert ours["bic"][0] >= theirs["bic"].max() - 0.01
        cells = theirs.merge(ours.query("status == 'ok'"), "left", ["family", "n_components"])
        reached += (cells["bic_y"] >= cells["bic_x"] - 0.1).fillna(False).tolist()
    assert np.mean(reached) >= 0.97


def test_single_fits_match_mclust_at_the_true_k():
    reached = []
    for name in PUBLIC:
        X, y = load(name)
        for row in MCLUST[
            (MCLUST["data"] == name) & (MCLUST["n_components"] == y.nunique())
        ].itertuples():
            model = ps.MixtureClustering(row.n_components, family=row.family).fit(X)
            reached.append(model.bic_ >= row.bic - 0.1 and not model.degenerate_)
    assert np.mean(reached) >= 0.9


def test_a_comparison_on_voles_chooses_a_sound_model():
    best = ps.compare(ps.MixtureClustering(), load("voles")[0]).best_estimator
    assert not best.degenerate_
    assert np.bincount(best.labels_).min() > 3
