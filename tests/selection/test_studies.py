"""Comparisons over many data sets, simulations, and tests that stop early."""

from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import parsimony as ps
from parsimony import report
from parsimony.selection.compare import Plan

pytestmark = pytest.mark.filterwarnings("ignore::parsimony.DataWarning")
FEW = ["EEE", "PROP", "VVV"]


@pytest.mark.parametrize("backend", ["sequential", "threading"])
def test_each_set_has_its_own_comparison_and_a_failure_is_a_row(backend, crabs, iris):
    sets = {
        "crabs": crabs,
        "bad": (iris[0], iris[1][:9]),
        "iris": (iris[0].assign(flat=1), iris[1]),
    }
    with joblib.parallel_config(backend):
        study = ps.compare_across(ps.DiscriminantAnalysis(), sets, families=FEW, n_jobs=2)
    for name in ("crabs", "iris"):
        alone = ps.compare(ps.DiscriminantAnalysis(), *sets[name], families=FEW).table
        own = study.table[study.table["data"] == name].reset_index(drop=True)
        pd.testing.assert_frame_equal(own[alone.columns], alone, check_dtype=False)
        assert own["rank"].tolist() == list(range(1, len(own) + 1))
    assert study.table.query("data == 'bad'")["status"].tolist() == ["failed"]
    assert "bad has no sound fit" in study.summary()
    assert "'flat'" in study.summary()
    best = study.table.query("data == 'crabs'").groupby(study.table["n_groups"] > 1)["bic"].max()
    assert study.gains["bic"][0] == best[True] - best[False]
    assert sorted(study.mean_ranks.index) == ["2-EEE", "2-VEE", "EEE", "VEE", "VVV"]
    assert study.mean_ranks.mean() == 3
    # Demsar's (2006) table gives 2.728 for five models.
    assert study.critical_difference == pytest.approx(2.728 * np.sqrt(5 * 6 / (6 * 2)), abs=1e-3)


def test_errors_and_agreement_are_those_of_each_model(iris):
    X, y = iris[0][::3], iris[1][::3]
    table = ps.compare_across(
        ps.DiscriminantAnalysis(), {"iris": (X, y)}, families=["EII", "VVV"], n_groups=1, cv=50
    ).table
    estimators = [ps.DiscriminantAnalysis(name) for name in table["model"]]
    loo = ps.error_rates(estimators, X, y, cv=[]).query("measure == 'LOO'")["error"]
    np.testing.assert_allclose(table["error"].astype(float), loo, atol=1e-12)
    grid = {"families": "EEE", "n_components": [2, 3], "n_groups": 1}
    clusters = ps.compare_across(
        ps.MixtureClustering(), {"iris": iris, "unlabelled": iris[0]}, **grid
    ).table
    best = ps.compare(ps.MixtureClustering(), iris[0], **grid).best_estimator
    assert clusters["ari"][0] == ps.agreement(iris[1], best.labels_).ari
    assert clusters["ari"].isna().tolist() == [False, False, True, True]


def test_matrices_come_with_sizes_or_from_labelled_rows(crabs):
    matrices = crabs[0].groupby(crabs[1]).cov(ddof=0)
    sets = {"rows": crabs, "pair": (matrices, [50] * 4), "triple": (matrices, None, [50] * 4)}
    table = ps.compare_across(ps.CovarianceClassification(), sets, families=FEW).table
    np.testing.assert_allclose(table.groupby("data")["bic"].max().astype(float), table["bic"][0])


def test_an_interrupted_study_resumes(crabs, iris, tmp_path, monkeypatch):
    fitted, run = [], Plan.run

    def counted(plan, data):
        fitted.append(len(data.rows))
        if len(fitted) == 2:
            raise KeyboardInterrupt
        return run(plan, data)

    def study(sets, families=FEW, folder=tmp_path):
        return ps.compare_across(
            ps.DiscriminantAnalysis(), sets, families=families, folder=folder
        ).table

    monkeypatch.setattr(Plan, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        study({"crabs": crabs, "iris": iris})
    resumed = study({"crabs": crabs, "iris": iris})
    assert fitted == [200, 150, 150]
    study({"crabs": iris}, "EEE")
    study({"crabs": (crabs[0] * 2, crabs[1])})
    assert fitted[3:] == [150, 200]
    fresh = study({"crabs": crabs, "iris": iris}, folder=None)
    pd.testing.assert_frame_equal(resumed.drop(columns="seconds"), fresh.drop(columns="seconds"))


@pytest.mark.parametrize(
    "options", [["--cv", 3], ["--task", "covariances"], ["--task", "cluster", "--components", "3"]]
)
def test_the_command(options, run, crabs):
    crabs[0].assign(label=crabs[1]).to_csv("<b>$x$.csv", index=False)
    files = ["<b>$x$.csv", "iris", "absent.csv"]
    done = run(
        "study", *files, "--label", "label", "--family", "EEE,PROP", "--out", "out", *options
    )
    assert "of 2 sets by BIC" in done.out
    assert "absent has no sound fit" in done.out
    assert set(pd.read_csv("out/table.csv")["data"]) == {"<b>$x$", "iris", "absent"}
    page = Path("out/report.html").read_text()
    assert page.count("<img") == 3
    assert "<b>" not in page


def test_a_simulation_measures_every_estimator_against_the_truth():
    truth = ps.Population(
        [0.25] * 4,
        30 * np.eye(4, 2) + [[0, 0], [0, 0], [0, 0], [30, 30]],
        np.eye(2) * [[[1]], [[9]], [[1]], [[9]]],
        [0, 1, 0, 1],
    )
    estimators = {
        "labels": ps.DiscriminantAnalysis(),
        "clusters": ps.MixtureClustering(),
        "auto": ps.AutoClustering(4, families="VII"),
        "matrices": ps.CovarianceClassification("logeuclid", n_groups="auto"),
    }
    study = ps.selection_study(
        truth, estimators, [400], n_repeats=3, families="EII", n_groups=[1, 2], detailed=True
    )
    means = study.table.pivot(index="estimator", columns="measure", values="mean")
    choices = means[["right_components", "right_groups", "grouping_ari"]]
    assert (choices.drop(index="auto") == 1).all(axis=None)
    assert choices.loc["auto"].tolist() == [1, 0, 0]
    entropy = np.log(4) + np.log(2 * np.pi * np.e) + np.log(9) / 2
    np.testing.assert_allclose(means["held_out"].dropna(), [-entropy] * 3, atol=0.08)
    assert means["error"].max() < 1e-3
    own = study.repeats.query("estimator == 'auto'")["held_out"]
    row = study.table.query("estimator == 'auto' and measure == 'held_out'")
    assert row["standard_error"].item() == pytest.approx(own.std() / np.sqrt(3))
    assert "matrices" in study.summary()
    assert report.plot_selection(study).size == 6
    assert ps.selection_study(truth, ps.AutoDiscriminant(), [80], n_repeats=1)["wins"].tolist() == [
        1
    ]


def test_a_population_at_a_stated_overlap():
    truth = ps.Population.random("EEE", 3, 4, overlap=0.05)
    gaps = truth.means[:, None] - truth.means
    distances = np.sqrt((gaps @ np.linalg.inv(truth.covariances[0]) * gaps).sum(axis=2))
    expected = 2 * norm.sf(distances / 2) * (1 - np.eye(3))
    np.testing.assert_allclose(truth.overlaps(), expected, atol=2e-3)
    assert expected.max() == pytest.approx(0.05, abs=2e-3)
    with pytest.raises(ValueError, match="allow an overlap from"):
        ps.Population.random("VVV", 2, 4, overlap=0.99)


@pytest.mark.parametrize("gap", [1, 1.3, 4])
def test_stopping_early_never_changes_the_outcome(gap):
    y = np.arange(120) % 3
    X = np.random.default_rng(3).standard_normal((120, 2)) * np.sqrt([1, 1, gap])[y, None]
    models = [ps.DiscriminantAnalysis("EII", n_groups=count) for count in (1, 2)]
    whole, early = (
        ps.likelihood_ratio_test(*models, X, y, n_bootstrap=99, alpha=a) for a in (None, 0.05)
    )
    assert (early.p_value <= 0.05) == (whole.p_value <= 0.05) == (gap == 4)
    assert len(early.replicates) < (99 if gap == 4 else 60) and len(whole.replicates) == 99
    assert ("floor" in repr(whole)) == (gap == 4)
    assert "draws stopped" in early.summary()


def test_the_commands_test_groups_and_families(run):
    labels = ["discriminate", "crabs", "--label", "label", "--family", "EEE", "--lrt", 19]
    done = run(*labels, "--progress")
    assert "2-EEE with K = 4 gains" in done.out
    assert "Bootstrapping" in done.err
    assert (
        "over EEE with K = 4: p = 0.05" in run(*labels, "--null", "EEE", "--alternative", "CPC").out
    )
    assert (
        "over EII" in run("covariances", "iris", "--by", "label", "--lrt", 5, "--null", "EII").out
    )
    clusters = ["cluster", "iris", "--components", 3, "--family", "EEE", "--groups", 1, "--lrt", 5]
    assert "over EII with K = 3" in run(*clusters, "--null", "EII").out
    assert "not nested" in run(*clusters, "--null", "VVV", status=1).err
