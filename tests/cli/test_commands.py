import csv
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import parsimony as ps
from helpers import label_scatter, read


def test_the_main_job(run):
    out = run("discriminate", "crabs", "--label", "label").out
    assert "36 models" in out
    assert "higher is better" in out
    assert "Best: 2-EEE, 4 components. BF and OF have equal covariances; so do BM and OM." in out
    assert "Campbell and Mahon" in out


def test_cluster_keeps_the_label_out_and_reports_agreement(run):
    out = run("cluster", "iris", "--label", "label", "--components", 3, "--family", "CPC,PROP").out
    assert "Best: 2-VEE (2-PROP), 3 components" in out
    assert "4 of 150 rows misassigned" in out


def test_json_is_the_table(run, iris):
    records = run(
        "cluster",
        "iris",
        "--components",
        "2,4-5",
        "--groups",
        "1-2",
        "--family",
        "EEE",
        "--criterion",
        "icl",
        "--seed",
        3,
        "--equal-weights",
        "--c-shape",
        20,
        "--json",
    ).records
    estimator = ps.MixtureClustering(random_state=3, equal_weights=True, c_shape=20)
    table = ps.compare(
        estimator, iris[0], n_components=[2, 4, 5], n_groups=[1, 2], families="EEE", criterion="icl"
    ).table
    assert list(records[0]) == list(table)
    assert [record["icl"] for record in records] == table["icl"].tolist()


def test_a_failed_row_is_null_in_json(run):
    tiny = read("iris")[:102].to_csv(index=False).encode()
    last = run(
        "discriminate", "-", "--label", "label", "--c-shape", "inf", "--json", stdin=tiny
    ).records[-1]
    assert (last["status"], last["bic"]) == ("failed", None)


def test_covariances_from_rows_a_table_or_a_stack(run):
    matrices, sizes = label_scatter("crabs")
    expected = (
        ps.compare(ps.CovarianceClassification(), matrices, sample_weight=sizes)
        .table["bic"]
        .tolist()
    )
    entries = {f"s{i + 1}{j + 1}": matrices[:, i, j] for i in range(5) for j in range(5)}
    full = pd.DataFrame({"name": list("abcd"), "n": sizes, **entries})
    full.to_csv("full.csv", index=False)
    full[["n", *(name for name in entries if name[1] <= name[2])]].to_csv("upper.csv", index=False)
    np.save("stack.npy", matrices)
    for source in (
        ["crabs", "--by", "label"],
        ["full.csv"],
        ["upper.csv"],
        ["stack.npy", "--size", 50],
    ):
        assert [r["bic"] for r in run("covariances", *source, "--json").records] == pytest.approx(
            expected
        )
    assert "a and c have" in run("covariances", "full.csv", "--out", "out").out
    assert [
        r["group"] for r in run("predict", "out/model.json", "upper.csv", "--json").records
    ] == [0, 1, 0, 1]
    full.assign(s12=[1, 1, 1, 1]).to_csv("skew.csv", index=False)
    assert "Matrix 'a' is not symmetric" in run("covariances", "skew.csv", status=1).err


@pytest.mark.figures
def test_covariances_by_a_metric(run):
    command = ("covariances", "crabs", "--by", "label", "--family", "riemann")
    assert run(*command, "--groups", 2, "--json", "--out", "out").records[0]["groups"] == [
        0,
        1,
        0,
        1,
    ]
    assert [
        r["group"]
        for r in run("predict", "out/model.json", "crabs", "--by", "label", "--json").records
    ] == [0, 1, 0, 1]
    assert "no BIC" in run(*command, status=1).err


def test_families_lists_aliases_and_kinds(run):
    rows = {line.split()[0]: line.split() for line in run("families").out.splitlines() if line}
    assert rows["VVE"][1:3] == ["CPC", "family"]
    assert "similarity" in rows["log-euclidean"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("cluster nowhere.csv", "no file nowhere.csv"),
        ("cluster iris --components 200", "--components 200 is more than the 150 rows"),
        ("cluster iris --components 9-1", "--components takes"),
        ("cluster iris --components 1-999999999", "limit"),
        ("cluster iris --family XYZ", "Known names: EII"),
        ("cluster iris --family bures", "no likelihood"),
        ("discriminate crabs --label label --groups 5", "--groups 5 is more than the 4"),
        ("discriminate crabs --label sex", "no column 'sex'"),
        ("covariances crabs", "--by COLUMN"),
        ("predict nowhere.json iris", "nowhere.json"),
    ],
)
def test_errors_are_one_message(arguments, message, run):
    result = run(*arguments.split(), status=1)
    assert message in result.err
    assert (result.out, result.err.count("\n")) == ("", 1)


def test_out_and_predict(run, crabs):
    run("discriminate", "crabs", "--label", "label", "--scale", "--out", "a/b")
    assert sorted(p.name for p in Path("a/b").iterdir()) == [
        "assignments.csv",
        "figures",
        "model.json",
        "report.html",
        "table.csv",
        "tables",
        "tables.docx",
        "tables.tex",
    ]
    rows, model = pd.read_csv("a/b/assignments.csv"), ps.load("a/b/model.json")
    assert pd.read_csv("a/b/table.csv")["groups"][0] == "0 1 0 1"
    posteriors = model.predict_proba(crabs[0])
    np.testing.assert_allclose(rows.filter(like="posterior_"), posteriors)
    np.testing.assert_allclose(rows["uncertainty"], 1 - posteriors.max(axis=1), atol=1e-15)
    assert (rows["assignment"] == model.predict(crabs[0])).all()
    shuffled = read("crabs").iloc[[150], ::-1].to_csv(index=False).encode()
    one = pd.read_csv(io.StringIO(run("predict", "a/b/model.json", "-", stdin=shuffled).out))
    np.testing.assert_allclose(one.filter(like="posterior_"), posteriors[[150]])
    gaps = b"FL,RW,CL,CW,BD\n9,8,20,23,8\nNA,NA,NA,NA,NA\n"
    assert (
        "proportions: 1. The first is on line 3"
        in run("predict", "a/b/model.json", "-", stdin=gaps).err
    )
    assert "no column 'FL'" in run("predict", "a/b/model.json", "iris", status=1).err
    assert "assignment_2" in run("predict", "a/b/model.json", "a/b/assignments.csv").out


def test_out_never_replaces_the_input(run):
    original = read("iris").to_csv(index=False)
    Path("table.csv").write_text(original)
    assert "would replace the input" in run("cluster", "table.csv", "--out", ".", status=1).err
    assert "is a file" in run("cluster", "table.csv", "--out", "table.csv", status=1).err
    assert Path("table.csv").read_text() == original


def test_a_failed_write_changes_nothing(run):
    Path("out/report.html").mkdir(parents=True)
    Path("out/table.csv").write_text("earlier")
    run("discriminate", "iris", "--label", "label", "--out", "out", status=1)
    assert sorted(p.name for p in Path("out").iterdir()) == ["report.html", "table.csv"]
    assert Path("out/table.csv").read_text() == "earlier"


@pytest.mark.figures
def test_users_text_stays_text(run):
    table = read("iris").replace(
        {"setosa": "=1+1", "versicolor": "[bold]\x1b[2J", "virginica": "@x"}
    )
    table = table.rename(columns={"Petal.Width": "+w"}).assign(
        **{"Sepal.Width": lambda t: -t["Sepal.Width"]}
    )
    out = run(
        "discriminate",
        "-",
        "--label",
        "label",
        "--out",
        "out",
        stdin=table.to_csv(index=False).encode(),
    ).out
    assert "[bold]\\x1b[2J" in out
    assert "\x1b" not in out
    header, first, *_ = csv.reader(Path("out/assignments.csv").read_text().splitlines())
    assert header[3] == "'+w"
    assert first[1:6] == ["-3.5", "1.4", "0.2", "'=1+1", "'=1+1"]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "parsimony", "cluster", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--components" in result.stdout
    assert not {"numpy", "numba", "pandas", "matplotlib"} & set(result.stderr.split())
