"""Grouped BIC, the evidence for groups, and criteria that choose their G."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, stirling2
from sklearn.model_selection import GridSearchCV

import parsimony as ps
from helpers import with_gaps
from parsimony import report
from parsimony.engine.tasks import evidence as exact
from test_laws import Pooled

pytestmark = pytest.mark.filterwarnings("ignore::parsimony.DataWarning")


def partitions(n):
    every = itertools.product(*map(range, range(1, n + 1)))
    return [p for p in every if all(g <= max(p[:k], default=-1) + 1 for k, g in enumerate(p))]


def labelled(variances, n=30, seed=0):
    y = np.repeat(np.arange(len(variances)), n)
    X = np.random.default_rng(seed).standard_normal((len(y), 2))
    return X * np.sqrt(variances)[y, None] + y[:, None], y


def test_grouped_bic_charges_for_each_grouping_searched(crabs):
    result = ps.compare(ps.DiscriminantAnalysis(), *crabs, criterion="grouped_bic")
    table = result.table
    counts = stirling2(4, table["n_groups"].to_numpy(int))
    np.testing.assert_allclose(
        table["grouped_bic"].astype(float), table["bic"].astype(float) - 2 * np.log(counts)
    )
    assert table["grouped_bic"].is_monotonic_decreasing or table["delta"].diff().max() < 1e-4
    assert "grouped BIC" in report.methods_paragraph(result)
    fixed = ps.compare(ps.DiscriminantAnalysis(groups=[0, 1, 0, 1]), *crabs, families="EEE").table
    assert fixed["grouped_bic"][0] == fixed["bic"][0]


@pytest.mark.parametrize(
    ("family", "given"),
    [
        ("EII", {}),
        ("PROP", {}),
        ("CPC", {}),
        ("COR", {}),
        (Pooled(), {}),
        ("EEE", {"prior_rows": 3, "scale": True}),
        ("PROP", {"c_volume": 1.5}),
    ],
)
def test_the_evidence_equals_brute_force(family, given):
    X, y = labelled([1, 1, 2, 2.5, 4])
    every = partitions(5)
    fits = [ps.DiscriminantAnalysis(family, groups=groups, **given).fit(X, y) for groups in every]
    counts = np.array(every).max(axis=1) + 1
    logs = [f.objective_ - f.n_parameters_ * np.log(len(X)) / 2 for f in fits] - np.log(
        stirling2(5, counts)
    )
    expected = np.exp(logs - logsumexp(logs))
    found = ps.grouping_evidence(ps.DiscriminantAnalysis(family, **given).fit(X, y), X, y)
    np.testing.assert_allclose(found.n_groups, np.bincount(counts, expected)[1:], atol=1e-5)
    together = sum(
        p * np.equal.outer(groups, groups) for p, groups in zip(expected, every, strict=True)
    )
    np.testing.assert_allclose(found.together, together, atol=1e-5)
    np.testing.assert_allclose(
        found.groupings["probability"], np.sort(expected)[:-11:-1], atol=1e-5
    )
    assert (found.groupings["groups"][0], found.is_exact) == (every[expected.argmax()], True)


def test_the_sampler_agrees_with_the_sum(monkeypatch):
    X, y = labelled([1, 1.9] * 5, n=40, seed=1)
    fit = ps.DiscriminantAnalysis("EII").fit(X, y)
    summed = ps.grouping_evidence(fit, X, y)
    monkeypatch.setattr(exact, "MOST_FOR_EXACT_SEARCH", 0)
    sampled = ps.grouping_evidence(fit, X, y)
    assert summed.n_groups.max() < 0.95
    assert not sampled.is_exact
    assert "by sampling" in sampled.summary()
    np.testing.assert_allclose(sampled.n_groups, summed.n_groups, atol=0.04)
    np.testing.assert_allclose(sampled.together, summed.together, atol=0.04)


def test_labels_clusters_and_matrices_give_the_same_evidence():
    X, y = labelled([1, 2, 1, 2], n=50)
    X = pd.DataFrame(X + 50 * y[:, None], columns=["a", "b"])
    matrices = X.groupby(y).cov(ddof=0)
    labels, clusters, grouped = (
        ps.grouping_evidence(ps.DiscriminantAnalysis("EEE").fit(X, y), X, y),
        ps.grouping_evidence(ps.MixtureClustering(4, family="EEE", init=y).fit(X), X),
        ps.grouping_evidence(
            ps.CovarianceClassification("EEE").fit(matrices, sample_weight=[50] * 4), matrices
        ),
    )
    for other in (clusters, grouped):
        np.testing.assert_allclose(other.together, labels.together, atol=1e-6)
    assert "overstates" in clusters.summary()
    assert "overstates" not in labels.summary()


def test_the_evidence_is_said_and_drawn(crabs, tmp_path, run):
    result = ps.compare(ps.DiscriminantAnalysis(), *crabs)
    found = ps.grouping_evidence(result.best_estimator, *crabs)
    assert found.together.loc["BF", "OF"] > 0.995
    sentence = "BF and OF share equal covariances (probability over 0.99)"
    report.write_report(result, tmp_path / "page.html")
    for text in (
        result.summary(),
        (tmp_path / "page.html").read_text(),
        run("discriminate", "crabs", "--label", "label").out,
    ):
        assert sentence in text
    names = [label.get_text() for label in report.plot_evidence(found).get_yticklabels()]
    assert abs(names.index("BF") - names.index("OF")) == 1
    X = with_gaps(crabs[0], 0.01)
    assert (
        ps.grouping_evidence(
            ps.DiscriminantAnalysis("EEE").fit(X, crabs[1]), X, crabs[1]
        ).n_groups.idxmax()
        == 2
    )


def test_evidence_that_cannot_be_had_is_refused(crabs, iris):
    matrices = crabs[0].groupby(crabs[1]).cov()
    for estimator, fitted, given, message in [
        (ps.DiscriminantAnalysis("VVV"), crabs, crabs, "shares nothing"),
        (ps.DiscriminantAnalysis("EEE"), crabs, iris, "not the fit's"),
        (ps.CovarianceClassification("riemann"), [matrices], [matrices], "no likelihood"),
        (ps.CovarianceClassification("EEE"), [matrices], [matrices], "number of rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            ps.grouping_evidence(estimator.fit(*fitted), *given)


def test_criteria_side_by_side(run):
    X, y = labelled([1, 6] * 3, n=80)
    frame = pd.DataFrame(X, columns=["a", "b"])
    found = ps.compare(
        ps.CovarianceClassification(), frame.groupby(y).cov(), sample_weight=[79] * 6,
        families=["logeuclid", "bures", "EEE", "PROP"],
    )  # fmt: skip
    table = found.table.set_index("family")
    assert table["n_groups"].to_dict() == {
        "log-euclidean": 2,
        "bures-wasserstein": 2,
        "EEE": 2,
        "VEE": 1,
    }
    assert table["stability"].min() > 0.95
    assert found.agreement.loc["EEE"].tolist() == [1, 1, 1, 0]
    assert found.estimator("bures").groups_.tolist() == [0, 1] * 3
    frame.assign(kind=y).to_csv("rows.csv", index=False)
    command = ["covariances", "rows.csv", "--by", "kind", "--groups", "auto", "--family"]
    assert run(*command, "logeuclid", "--json").records[0]["n_groups"] == 2
    assert "find the same grouping" in run(*command, "logeuclid,EEE", "--out", "out").out
    assert len(pd.read_csv("out/agreement.csv")) == 2
    with pytest.raises(ValueError, match="number of rows behind each"):
        ps.CovarianceClassification("bures", n_groups="auto").fit(frame.groupby(y).cov())


def test_set_output_names_the_matrices_and_groups(crabs):
    matrices = crabs[0].groupby(crabs[1]).cov()
    plain = ps.CovarianceClassification(n_groups=2).fit(matrices)
    framed = ps.CovarianceClassification(n_groups=2).set_output(transform="pandas")
    expected = pd.DataFrame(
        plain.transform(matrices), ["BF", "BM", "OF", "OM"], ["group0", "group1"]
    )
    pd.testing.assert_frame_equal(framed.fit_transform(matrices), expected, check_column_type=False)
    assert (framed.predict(matrices) == plain.groups_).all()


def test_a_grid_search_over_a_plugins_parameter():
    X = ps.Population.random("FA-UUU(q=2)", 1, 7).sample(600)[0]
    search = GridSearchCV(
        ps.MixtureClustering(1, family="FA-UUU"), {"family__q": [1, 2]}, cv=3
    ).fit(X)
    assert search.best_estimator_.model_ == "FA-UUU(q=2)"
    assert search.best_estimator_.get_params()["family__q"] == 2
    with pytest.raises(ValueError, match="no parameter 'r'"):
        search.estimator.set_params(family__r=1)
