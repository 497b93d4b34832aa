"""Files as people save them give the clean file's result, or a message with the flag to use."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import parsimony as ps
from helpers import read, with_gaps

TABLE = read("iris").replace({"setosa": "sétosa"})
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = CLEAN.splitlines()
BIC = ps.DiscriminantAnalysis("EEE").fit(TABLE.iloc[:, :4], TABLE["label"]).bic_


def lines(*parts):
    return "\n".join(parts) + "\n"


def binary(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


@pytest.fixture
def fit(run, tmp_path):
    def fit(content, *flags, label="label", status=0):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return run(
            "discriminate",
            "data",
            "--label",
            label,
            "--family",
            "1-EEE",
            "--json",
            *flags,
            status=status,
        )

    return fit


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "whitespace": TABLE.to_string(index=False),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "Excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": lines("Iris, measured 1935", "", "# in cm", HEADER, *ROWS),
    "padded title": lines("Iris,,,,", ",,,,", HEADER, *ROWS, ",,,,"),
    "blank rows": lines(HEADER, "", *ROWS[:9], "  ", ",,,,", *ROWS[9:], ""),
    "write.csv": TABLE.set_axis(range(1, 151)).to_csv(quoting=2),
    "write.table": TABLE.sample(frac=1, random_state=0).to_csv(sep=" ", index_label=False),
    "padded cells": CLEAN.replace(",", " ,\N{NO-BREAK SPACE} "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "units": lines(HEADER, "cm,cm,cm,cm,name", *ROWS),
    "an identifier": TABLE.assign(plant_id=np.arange(150)[::-1] * 7).to_csv(index=False),
    "xlsx": binary(lambda f: TABLE.to_excel(f, index=False, startrow=2, startcol=1)),
    "Parquet": binary(TABLE.to_parquet),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form, fit, tmp_path):
    assert fit(FORMS[form]).records[0]["bic"] == pytest.approx(BIC)


def test_accents_survive_each_encoding(run):
    for form in ("byte-order mark", "UTF-16", "Windows"):
        assert "sétosa" in run("discriminate", "-", "--label", "label", stdin=FORMS[form]).out
    polish = CLEAN.replace("sétosa", "żółw").encode("cp1250")
    assert "--encoding" in run("discriminate", "-", "--label", "label", stdin=polish).out
    assert (
        "żółw"
        in run("discriminate", "-", "--label", "label", "--encoding", "cp1250", stdin=polish).out
    )


def test_files_without_names(fit, run, tmp_path):
    assert fit(lines(*ROWS), label="5").records[0]["bic"] == pytest.approx(BIC)
    assert fit(lines("0,1,2,3,4", *ROWS), label="4").records[0]["bic"] == pytest.approx(BIC)
    assert fit(lines("1990,2000,2010,2020,label", *ROWS)).records[0]["bic"] == pytest.approx(BIC)
    np.save(tmp_path / "rows.npy", np.column_stack([TABLE.iloc[:, :4], np.arange(150) // 50]))
    assert run("discriminate", "rows.npy", "--label", "V5", "--family", "1-EEE", "--json").records[
        0
    ]["bic"] == pytest.approx(BIC)


@pytest.mark.parametrize("spelling", ["", "NA", "NaN", "n/a", "#N/A", "NULL", ".", "?", "-"])
@pytest.mark.lowest
def test_spellings_of_missing(spelling, fit):
    X = with_gaps(TABLE.iloc[:, :4])
    X.iloc[0, :3] = np.nan
    result = fit(X.assign(label=TABLE["label"]).to_csv(index=False, na_rep=spelling))
    assert result.records[0]["bic"] == pytest.approx(
        ps.DiscriminantAnalysis("EEE").fit(X, TABLE["label"]).bic_
    )
    assert f"inside EM: {X.isna().sum().sum()}." in result.err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            lines(HEADER, *ROWS[:6], "4.6,3.4,l.4,0.3,sétosa", *ROWS[7:]),
            r"'Petal.Length' holds 'l.4' on line 8 \(data row 7\)",
        ),
        (
            lines(HEADER, "5.1,3..5,1.4,0.2,sétosa", *ROWS[1:]),
            r"'Sepal.Width' holds '3..5' on line 2",
        ),
        (lines(HEADER, *ROWS, "inf,1,1,1,a"), "'Sepal.Length' holds 'inf' on line 152"),
        (lines(HEADER, *ROWS, '"5,1",1,1,1,a'), "holds '5,1' on line 152"),
        (lines(HEADER, *ROWS[:3], "1,2,3", *ROWS), "Line 5 has 3 cells where the table has 5"),
        (lines(HEADER, "1,2,3,4,a,6", *ROWS), "Line 2 has 6 cells"),
        (lines(HEADER, "1,2", *ROWS), "Line 2 has 2 cells"),
        (lines(HEADER, *ROWS[:3], '1,2,3,4,"a', *ROWS), "Line 5 .*never closed"),
        (lines("label,b,c,d,e", HEADER, *ROWS), "--skip-rows"),
        (lines("a,a,b,c,label", *ROWS), "More than one column is named 'a'"),
        (lines("x\tlabel", "1,250\ta", "2,500\ta", "3,750\tb"), "'.,...'.*--decimal"),
        (lines("1990,2000,2010,2020,kind", *ROWS), "--header or --no-header"),
        (lines(HEADER), "header but no rows"),
        ("", "empty"),
        (bytes(range(256)) * 9, "not a text table"),
        (FORMS["xlsx"][:900], "no readable xlsx"),
        (FORMS["Parquet"][:900], "Parquet file is damaged"),
        (b"\x93NUMPY\x01", "damaged"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and len(value) < 70 else "",
)
def test_a_bad_file_names_the_cause(content, message, fit):
    assert re.search(message, fit(content, status=1).err)


def test_flags_settle_what_is_ambiguous(fit, run):
    thousands = lines("x\tlabel", "1,250\ta", "2,500\ta", "3,750\tb", "3,250\tb")
    low, high = (fit(thousands, "--decimal", mark).records[0]["log_likelihood"] for mark in ".,")
    assert high - low == pytest.approx(4 * np.log(1000))
    units = lines("a,b,c,d,e", HEADER, *ROWS)
    assert fit(units, "--skip-rows", 1).records[0]["bic"] == pytest.approx(BIC)
    column = TABLE["Petal.Length"].to_csv(index=False, decimal=",", sep=";").encode()
    command = ("cluster", "-", "--components", 1, "--family", "EII", "--json")
    assert "--decimal" in run(*command, stdin=column, status=1).err
    expected = ps.MixtureClustering(1).fit(TABLE[["Petal.Length"]]).bic_
    assert run(*command, "--decimal", ",", stdin=column).records[0]["bic"] == pytest.approx(
        expected
    )


@pytest.mark.lowest
def test_workbook_sheets_and_unevaluated_formulas(fit):
    book = openpyxl.load_workbook(io.BytesIO(FORMS["xlsx"]))
    book.create_sheet("About", 0).append(["Collected in Gaspé"])
    result = fit(binary(book.save))
    assert result.records[0]["bic"] == pytest.approx(BIC)
    assert "--sheet" in result.err
    assert "no sheet 'x'" in fit(binary(book.save), "--sheet", "x", status=1).err
    book["Sheet1"]["C9"] = "=C8"
    assert "Row 9 has a formula" in fit(binary(book.save), status=1).err


def test_columns_are_reported_and_can_be_overridden(fit):
    X, y = TABLE.iloc[:, :4], TABLE["label"]
    weights = np.arange(150) % 3
    busy = TABLE.assign(note="x", serial=range(150), batch=4, w=weights).to_csv(index=False)
    said = fit(busy, "--exclude", "w").err
    for phrase in (
        "150 rows in 4 columns: 'Sepal.Length'",
        "text: column 'note'",
        "identifier: column 'serial'",
        "constant: column 'batch'",
    ):
        assert phrase in said
    model = ps.DiscriminantAnalysis("EEE")
    for flags, expected in (
        (["--columns", "petal.length,2"], model.fit(X.iloc[:, 1:3], y).bic_),
        (["--weights", "w"], model.fit(X, y, weights).bic_),
        (["--exclude", "w", "--scale"], model.fit(X / X.std(ddof=0), y).bic_),
    ):
        assert fit(busy, *flags).records[0]["bic"] == pytest.approx(expected)
    assert "'note' holds 'x' on line 2" in fit(busy, "--columns", "note", status=1).err
    assert "no column 'nope'" in fit(busy, "--exclude", "nope", status=1).err


def test_labels_stay_as_typed_join_and_may_be_unknown(fit, tmp_path):
    names = ["01", "1", "NA", "hid", "hId"]
    typed = TABLE.assign(label=np.repeat(names, 30), side=["L", "R"] * 75)
    assert "'hId' and 'hid' look alike" in fit(typed.to_csv(index=False), "--out", "one").err
    assert list(ps.load(tmp_path / "one/model.json").classes_) == sorted(names)
    fit(typed.to_csv(index=False), "--label", "side", "--out", "two")
    assert list(ps.load(tmp_path / "two/model.json").classes_[:2]) == ["01/L", "01/R"]
    hidden = TABLE["label"].where(np.arange(150) % 3 == 0)
    result = fit(TABLE.assign(label=hidden).to_csv(index=False))
    expected = ps.DiscriminantAnalysis("EEE", unknown_label=np.nan).fit(TABLE.iloc[:, :4], hidden)
    assert result.records[0]["bic"] == pytest.approx(expected.bic_)
    assert "counts as unknown: 100." in result.err


def test_a_whole_number_measurement_is_no_identifier(fit):
    busy = TABLE.assign(
        acid=np.arange(150) % 17, paid=np.arange(150)[::-1] ** 2, grid_width=np.arange(150) % 13
    )
    assert "in 7 columns" in fit(busy.to_csv(index=False)).err


@pytest.mark.lowest
def test_pandas_reads_what_is_written(fit, tmp_path):
    fit(FORMS["decimal commas"], "--out", "out")
    assert (
        pd.read_csv(tmp_path / "out/assignments.csv")["Sepal.Length"].tolist()
        == TABLE["Sepal.Length"].tolist()
    )
