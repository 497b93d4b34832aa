import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import parsimony as ps

SMALL = ("--components", "2-3", "--family", "VEE,VVV", "--exclude", "label")


@pytest.mark.parametrize("command", ["cluster", "discriminate"])
def test_auto_is_the_estimator_and_its_file_predicts(command, run, iris):
    ran = run(
        command,
        "iris",
        "--label",
        "label",
        "--auto",
        "--out",
        "out",
        *["--stability", 0] * (command == "cluster"),
    )
    fit = (
        ps.AutoClustering().fit(iris[0])
        if command == "cluster"
        else ps.AutoDiscriminant().fit(*iris)
    )
    predicted = pd.read_csv(io.StringIO(run("predict", "out/model.json", "iris").out))
    assert predicted["assignment"].tolist() == fit.predict(iris[0]).tolist()
    assert "Try --auto" not in ran.out


def test_without_auto_the_last_line_mentions_it(run):
    assert "--auto" in run("cluster", "iris", *SMALL).out.splitlines()[-1]
    assert "leave out --groups" in run("cluster", "iris", "--auto", "--groups", 2, status=1).err


def test_each_flag_is_its_argument(run, iris):
    pd.DataFrame(np.eye(4) / 10, columns=iris[0].columns).to_csv("centre.csv", index=False)
    flags = ("--prior-rows", 2, "--covariance-prior", "centre.csv", "--powers", "0,1,0.5,1")
    ran = run("cluster", "iris", *SMALL, *flags, "--degrees-of-freedom", 5, "--noise", "--json")
    estimator = ps.MixtureClustering(
        prior_rows=2,
        covariance_prior=np.eye(4) / 10,
        powers=[0, 1, 0.5, 1],
        degrees_of_freedom=5,
        noise=True,
    )
    expected = ps.compare(estimator, iris[0], n_components=[2, 3], families=["VEE", "VVV"])
    assert [row["bic"] for row in ran.records] == pytest.approx(expected.table["bic"].tolist())


def test_components_for_each_label(run):
    ran = run(
        "discriminate",
        "iris",
        "--label",
        "label",
        "--components",
        "virginica=2",
        "--family",
        "EEE",
        "--json",
    )
    assert {row["n_components"] for row in ran.records} == {4}


@pytest.mark.lowest
@pytest.mark.figures
def test_tests_errors_and_merges_are_printed_and_written(run):
    asked = ("--lrt", 9, "--standard-errors", 10, "--weighted-bootstrap", "--merge", 2)
    ran = run(
        "cluster",
        "iris",
        "--components",
        "3-4",
        "--family",
        "EEE",
        "--label",
        "label",
        *asked,
        "--out",
        "out",
    )
    tables = {path.stem: pd.read_csv(path) for path in Path("out/tables").glob("*.csv")}
    assert "Merged into 2 clusters" in ran.out
    assert any("p_value" in table for table in tables.values())
    assert any("standard_error" in table for table in tables.values())
    assert set(pd.read_csv("out/assignments.csv")["assignment"]) == {0, 1}
    assert "Matr" in Path("out/tables/methods.txt").read_text()
