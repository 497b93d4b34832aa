"""The answer comes first: on the terminal, in the report and in the files for a paper."""

import io
import math
import re
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest

import parsimony as ps
from parsimony.analysis.findings import Findings
from parsimony.analysis.journal import journal_tables, rounded
from parsimony.report.paper import as_latex

BRIEF = ("--auto", "--stability", 0)


def piped(table):
    return (
        pd.DataFrame(table)
        .rename(columns=lambda name: f"x{name}" if isinstance(name, int) else name)
        .to_csv(index=False)
        .encode()
    )


def test_auto_fits_one_screen_however_many_clusters_and_warnings_there_are(run):
    X = ps.Population.random("EII", 16, 3, separation=12).sample(480)[0]
    table = pd.DataFrame(X).add_prefix("a measurement with a long name ")
    table = table.assign(**{f"fixed {j}": 1 for j in range(30)}, note="text", total=X.sum(axis=1))
    out = run("cluster", "-", *BRIEF, "--family", "EEI", stdin=piped(table)).out
    assert out.startswith("Found 16 clusters in 480 rows.")
    assert sum(max(1, math.ceil(len(line) / 100)) for line in out.splitlines()) <= 40
    assert "Warning: Set aside as constant" in out
    assert "--categorical takes such columns" in out
    assert out.splitlines()[-1].startswith("Next: ")
    assert "log-lik" not in out


def test_no_clusters_is_said_plainly_and_the_advice_works(run):
    rows = piped(np.random.default_rng(0).standard_normal((200, 3)))
    out = run("cluster", "-", *BRIEF, stdin=rows).out
    assert out.startswith("No evidence of clusters.")
    assert not re.search(r"1 component|FA-|EII|\b1 \w+s\b", out)
    advice = re.search(r"Next: .*(--\S+) (\S+)", out).groups()
    assert run("cluster", "-", *BRIEF, *advice, "--family", "EEE", stdin=rows).out.startswith(
        "Found"
    )


def test_the_details_are_behind_top_and_verbose(run):
    command = ("cluster", "iris", *BRIEF, "--components", 3, "--family", "VEE")
    assert "low Petal" in run(*command).out
    assert "The best 2 of" in (top := run(*command, "--top", 2).out)
    assert "Profiles" not in top
    assert "Profiles" in run(*command, "--verbose").out


def test_one_of_anything_is_singular(run):
    out = run("cluster", "iris", "--columns", 1, "--components", 1, "--family", "EEI").out
    assert not re.search(
        r"(?<![\d.,])1 (models|columns|components|clusters|groups)|family EEI with", out
    )


def test_every_model_that_the_help_names_works(run):
    helped = " ".join(run("cluster", "--help").out.split())
    named = re.search(r"Such as (CPC.*?), or all", helped)[1].split(" or ")
    for names in named:
        assert run("discriminate", "crabs", "--label", "label", "--family", names, "--json").records
    assert len(named) == 3


@pytest.mark.figures
def test_categories_covariates_and_outcomes_from_a_file_to_a_paper(run):
    table = ps.datasets.make_questionnaire(300).rename(columns={"age": "age & 50%_#1"})
    table.loc[:9, "age & 50%_#1"] = None
    table.loc[5, "carer"] = "?"
    further = ("--covariates", "age & 50%_#1,sector", "--outcomes", "sick_days,left")
    model = ("--family", "EEI", "--groups", 1, "--components", "1-4", "--categorical", "auto")
    out = run("cluster", "-", *model, *further, "--out", "out", stdin=piped(table)).out
    assert "300 rows in 7 columns" in out
    assert "That rests on 290 rows" in out
    assert "In column 'carer', '?' counts as missing." in out
    fit = ps.load("out/model.json")
    assert fit.category_probabilities_.columns.unique("column").tolist() == ["shifts", "carer"]
    ran = run("predict", "out/model.json", "-", stdin=piped(table.assign(shifts="never seen")))
    assert "'shifts' has 'never seen'" in ran.err
    expected = fit.predict(table.assign(shifts=None).replace("?", None))
    assert pd.read_csv(io.StringIO(ran.out))["assignment"].tolist() == expected.tolist()

    page = Path("out/report.html").read_text()
    order = ["Found 3 clusters", "<img", 'id="sizes"', "How sure it is", "Odds of membership"]
    order += ["Groups of covariances", "Table of fit", "<h2>Methods", "<h2>Parameters"]
    assert sorted(order, key=page.index) == order
    figures = {path.name for path in Path("out/figures").iterdir()}
    assert {"profiles.png", "profiles.svg", "levels.png", "levels.svg"} <= figures
    legend = re.findall(r">(\d)</text>", Path("out/figures/levels.svg").read_text())
    assert legend == ["1", "2", "3"]

    document = docx.Document("out/tables.docx")
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    ranking = pd.read_csv("out/table.csv").sort_values("n_components")
    assert [row[rows[0].index("BIC")] for row in rows[1:]] == [
        f"{-bic:,.1f}" for bic in ranking["bic"]
    ]
    assert document.tables[1].rows[0].cells[1].text == "Cluster 1"
    notes = " ".join(paragraph.text for paragraph in document.paragraphs)
    assert "lower is better" in notes
    assert "cluster 1 here is cluster 0" in notes
    assert r"age \& 50\%\_\#1" in Path("out/tables.tex").read_text()


def test_the_table_of_fit_holds_the_winners_model_at_every_k(iris):
    found = ps.compare(
        ps.MixtureClustering(), iris[0], families=["VEE", "VVV"], n_components=range(1, 5)
    )
    assert found.best_estimator.model_ == "2-VEE"
    table = journal_tables(Findings(found))[0]
    assert table.cells["K"].tolist() == ["1", "2", "3 *", "4"]
    singles = [
        ps.MixtureClustering(k, family="VEE", n_groups=min(k, 2)).fit(iris[0]) for k in (1, 2, 3)
    ]
    assert table.cells["BIC"][:3].tolist() == [f"{-each.bic_:,.1f}" for each in singles]
    assert "$-$" in as_latex([table])


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0.00"),
        (3.14159, "3.14"),
        (-0.004567, "-0.0046"),
        (12345.6, "12,346"),
        (2e-9, "2.0e-09"),
    ],
)
def test_rounding(value, text):
    assert rounded(value) == text
