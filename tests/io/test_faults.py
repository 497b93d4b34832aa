"""Files that are easily misread, other programs' formats, and any mix of styles."""

import gzip
import io
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import parsimony as ps
from helpers import DATA
from parsimony.io.archives import unpacked
from parsimony.io.roles import assign_roles
from parsimony.io.table import Dialect
from parsimony.io.tables import read_table

FAULTS = DATA / "faults"
CLEAN = pd.read_csv(FAULTS / "clean.csv")
X, Y = CLEAN.iloc[:, :3], CLEAN["site"]


def bic(values=X, labels=Y):
    return pytest.approx(
        ps.DiscriminantAnalysis("EEE", unknown_label=np.nan).fit(values, labels).bic_
    )


@pytest.fixture
def fit(run):
    def fit(file, *flags, status=0):
        path = FAULTS / file if (FAULTS / file).exists() else file
        return run(
            "discriminate",
            path,
            "--label",
            "site",
            "--family",
            "1-EEE",
            "--json",
            *flags,
            status=status,
        )

    return fit


@pytest.mark.parametrize(
    ("file", "note"),
    [
        ("summary_rows.csv", "summaries: line 26, 27 and 28"),
        ("gapped_identifier.csv", "identifier: column 'subject'"),
        ("formatted_numbers.csv", "'length' as numbers without their $ sign"),
        ("units_row.csv", "1 row of units"),
        ("survey_export.csv", "2 rows of units or descriptions"),
        ("doubled_tabs.txt", "repeated tabs"),
        ("hidden_sheet.xlsx", "visible sheet"),
        ("merged_labels.xlsx", "24 rows"),
        ("stata.dta", "24 rows"),
        ("compressed.csv.gz", "24 rows"),
        ("unit_in_cell.csv", "'mass' as numbers without their unit, g"),
        ("bracket_negatives.csv", "negative"),
        ("trailing_minus.csv", "negative"),
        ("caseid.csv", "identifier: column 'CASEID'"),
        ("sample_number.csv", "identifier: column 'Sample Number'"),
        ("survey_two_headers.csv", "1 row of units or descriptions"),
        ("repeated_names.csv", "text: columns 'note' and 'note_2'"),
        ("footer_note.xlsx", "note under the table: line 27"),
        ("stray_cell.xlsx", "24 rows"),
        ("weka.arff", "24 rows"),
        pytest.param("portable.por", "24 rows", marks=pytest.mark.lowest),
        pytest.param("repeated_value_labels.dta", "'weather'", marks=pytest.mark.lowest),
        pytest.param("dates.rds", "Set aside as text", marks=pytest.mark.lowest),
        ("integer64.rds", "24 rows"),
        ("scaled_column.rds", "'mass'"),
        ("row_names.rds", "'row name'"),
        ("with_function.RData", "24 rows"),
        ("rds_in_zip.zip", "24 rows"),
        ("bzip2_level_6.rds", "24 rows"),
        ("spark_checksums", "24 rows"),
        ("spark_temporary", "24 rows"),
    ],
)
def test_the_clean_result_with_a_note(file, note, fit):
    result = fit(file)
    assert result.records[0]["bic"] == bic()
    assert note in result.err


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("code_minus_200.csv", ["--missing", -200]),
        ("code_minus_9.csv", ["--missing", -9]),
        ("user_missing.rds", []),
        pytest.param("spark_added_column", [], marks=pytest.mark.lowest),
    ],
)
def test_the_gapped_result(file, flags, fit):
    assert fit(file, *flags).records[0]["bic"] == pytest.approx(-326.37, abs=0.005)
    assert (f"'mass' holds {flags[1]} in 3 rows" if flags else "Missing values") in fit(file).err


def test_mplus_stars_row_names_and_two_headers_without_a_label(fit, run):
    found = run("discriminate", FAULTS / "mplus.dat", "--label", 4, "--family", "1-EEE", "--json")
    assert found.records[0]["bic"] == pytest.approx(-326.37, abs=0.005)
    fit("row_names.rds", "--out", "out")
    assert pd.read_csv("out/assignments.csv")["row name"][:2].tolist() == ["shell_a", "shell_b"]
    out = run("cluster", FAULTS / "survey_two_headers.csv", "--components", 1).out
    assert "24 rows in 3 columns: 'length', 'width' and 'mass'" in out


def test_relatives_of_those_files(fit):
    text, rows = CLEAN.to_csv(index=False), CLEAN.to_csv(index=False, header=False).splitlines()
    Path("noted.csv").write_text(text + "Source: a survey, by boat\n* estimated\n")
    CLEAN.assign(length=X["length"].astype(str) + "mm", dose=["1 g", "2 kg"] * 12).to_csv(
        "units.csv", index=False
    )
    declared = [
        "'the length' REAL",
        "width numeric",
        "mass real",
        "site {upland, shore}",
        "who string",
        "grade {1,2}",
    ]
    Path("a.arff").write_text(
        "@RELATION a\n"
        + "".join(f"@ATTRIBUTE {each}\n" for each in declared)
        + "@DATA\n% one\n"
        + "".join(f"{row}, 'é, {at}', {1 + at % 2}\n" for at, row in enumerate(rows))
    )
    CLEAN.assign(year=2020 + np.arange(24) % 2).to_parquet("hive", partition_cols=["site", "year"])
    for file in ("noted.csv", "units.csv", "a.arff", "hive"):
        assert fit(file).records[0]["bic"] == bic()
    Path("cut.csv").write_text(text + "30.1\n")
    assert "Line 26 has 1 cells" in fit("cut.csv", status=1).err


@pytest.mark.lowest
def test_missing_labels_codes_and_limits(fit):
    assert fit("r_missing_labels.csv").records[0]["bic"] == bic(
        X, pd.read_csv(FAULTS / "r_missing_labels.csv")["site"]
    )
    Path("quoted.csv").write_text(CLEAN.replace({"shore": "NA"}).to_csv(index=False, quoting=2))
    Path("bare.csv").write_text(
        CLEAN.assign(site=Y.mask(Y.index == 3)).to_csv(index=False, na_rep="NA")
    )
    assert fit("quoted.csv", "--out", "out").records[0]["bic"] == bic()
    assert fit("out/assignments.csv", "--columns", "1,2,3").records[0]["bic"] == bic()
    assert fit("bare.csv").records[0]["bic"] == bic(X, Y.mask(Y.index == 3))
    assert "column 'mass' holds -99 in 3 rows" in fit("missing_code.csv").err
    coded = pd.read_csv(FAULTS / "missing_code.csv", na_values=[-99]).iloc[:, :3]
    assert fit("missing_code.csv", "--missing", -99).records[0]["bic"] == bic(coded)
    assert "detection limit" in fit("below_detection.csv", status=1).err
    halved = X.assign(width=X["width"].mask(X.index == 0, 0.005))
    assert fit("below_detection.csv", "--detection-limit", "half").records[0]["bic"] == bic(halved)


def test_headers_of_numbers_and_measures_named_index(fit, run):
    out = run("cluster", FAULTS / "numeric_header.csv", "--components", 1).out
    assert "24 rows in 3 columns: '443', '490' and '560'" in out
    assert re.search(r"rows in .*'acid index'\.", fit("index_is_a_measure.csv").err)


def test_whatever_we_write_we_read(fit, run):
    fit("dash_gap.csv", "--out", "out")
    again = pd.read_csv(io.StringIO(run("predict", "out/model.json", "out/assignments.csv").out))
    np.testing.assert_allclose(again["posterior_shore_2"], again["posterior_shore"])


def test_files_without_names_are_never_matched_by_guess(run):
    run("cluster", FAULTS / "no_header.csv", "--components", 2, "--family", "EEE", "--out", "one")
    wider = ("predict", "one/model.json", FAULTS / "no_header_extra_column.csv", "--json")
    assert "has 3 columns, but this file has 4" in run(*wider, status=1).err
    expected = pd.read_csv("one/assignments.csv")["assignment"].tolist()
    assert [r["assignment"] for r in run(*wider, "--columns", "2,3,4").records] == expected
    CLEAN.iloc[:, [3, 0, 1, 2]].to_csv("first.csv", index=False, header=False)
    run("discriminate", "first.csv", "--label", 1, "--family", "EEE", "--out", "two")
    for file in ("first.csv", FAULTS / "no_header.csv"):
        assert [
            r["assignment"] for r in run("predict", "two/model.json", file, "--json").records
        ] == Y.tolist()


def test_empty_rows_keep_their_places(fit, run):
    gapped = CLEAN.reindex([*range(5), -1, *range(5, 24), -2])
    gapped.to_csv("gapped.csv", index=False)
    assert "output: 2. The first is on line 7" in fit("gapped.csv", "--out", "out").err
    for written in (
        "out/assignments.csv",
        io.StringIO(run("predict", "out/model.json", "gapped.csv").out),
    ):
        rows = pd.read_csv(written)
        assert rows["assignment"].fillna("").tolist() == gapped["site"].fillna("").tolist()
        assert rows["input_line"].tolist() == list(range(2, 28))


def test_subtotals_are_set_aside_but_a_label_named_total_is_not(fit):
    sums = X.groupby(Y, sort=False).sum().assign(site="Subtotal")
    pd.concat([CLEAN[:12], sums[:1], CLEAN[12:], sums[1:]]).to_csv("sums.csv", index=False)
    CLEAN.replace({"shore": "total"}).to_csv("named.csv", index=False)
    for file in ("sums.csv", "named.csv"):
        assert fit(file).records[0]["bic"] == bic()


@pytest.mark.lowest
def test_a_workbooks_typed_cells_are_not_parsed_again(fit):
    book = openpyxl.Workbook()
    book.active.append(list(CLEAN))
    for row in CLEAN.itertuples(index=False):
        book.active.append([str(cell).replace(".", ",") for cell in row])
    book.active["A2"] = 2.125
    book.save("book.xlsx")
    assert fit("book.xlsx").records[0]["bic"] == bic(
        X.assign(length=X["length"].mask(X.index == 0, 2.125))
    )
    book.active["B3"] = openpyxl.worksheet.formula.ArrayFormula("B3", "=SUM(A1:A2)")
    book.save("book.xlsx")
    assert "no stored result, in B3" in fit("book.xlsx", status=1).err


@pytest.mark.lowest
def test_other_programs_formats(fit):
    coded, names = CLEAN.assign(site=1.0 + (Y == "shore")), {"site": {1: "upland", 2: "shore"}}
    holed = X.assign(mass=X["mass"].mask(X.index == 2))
    pyreadstat.write_sav(
        coded.assign(mass=holed["mass"].fillna(-99)),
        "a.sav",
        variable_value_labels=names,
        missing_ranges={"mass": [-99]},
    )
    coded.assign(mass=holed["mass"]).astype({"site": "int8"}).to_stata(
        "a.dta", write_index=False, value_labels=names, version=118
    )
    for file in ("a.sav", "a.dta"):
        assert fit(file, "--out", "out").records[0]["bic"] == bic(holed)
        assert ps.load("out/model.json").classes_.tolist() == ["shore", "upland"]
    pyreadstat.write_xport(CLEAN, "a.xpt")
    rdata.write_rds("a.rds", CLEAN.astype({"site": object}))
    CLEAN.to_feather("a.feather")
    CLEAN.set_index("site", drop=False).to_parquet("a.parquet")
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write(FAULTS / "clean.csv", "inner.csv")
    for file in ("a.xpt", "a.rds", "a.feather", "a.parquet", "a.zip"):
        assert fit(file).records[0]["bic"] == bic()
    for content, name in (
        (b"\x89HDF\r\n\x1a\n", ".h5ad"),
        (b"FCS3.1    ", ".fcs"),
        (b"\x1f\x8b\x08", "archive"),
    ):
        Path("other").write_bytes(content)
        assert name in fit("other", status=1).err


def test_predict_standardises_matrices_as_the_fit_did(run):
    run("covariances", "crabs", "--by", "label", "--scale", "--family", "2-EEE", "--out", "out")
    found = pd.read_csv(io.StringIO(run("predict", "out/model.json", "crabs", "--by", "label").out))
    pd.testing.assert_frame_equal(found, pd.read_csv("out/assignments.csv"))
    assert found["group"].tolist() == [0, 1, 0, 1]


@pytest.mark.slow
def test_a_closed_pipe_costs_no_file_and_no_message(tmp_path):
    command = [
        sys.executable,
        "-m",
        "parsimony",
        "cluster",
        "iris",
        "--components",
        "2",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        process.stdout.close()
        assert "rror" not in process.stderr.read()
    assert (process.returncode, (tmp_path / "model.json").exists()) == (0, True)


@settings(max_examples=200)
@given(
    st.sampled_from([",", ";", "\t", "|"]), st.sampled_from(".,"), st.sampled_from([0, 1]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["", "NA", "n/a", "-"]), st.integers(0, 999),
    st.sets(st.sampled_from(["title", "units", "total", "identifier",
"currency", "empty", "gzip"])),
)  # fmt: skip
def test_any_mix_of_styles_reads_back_the_same(
    separator, decimal, quoting, encoding, end, missing, seed, styles
):
    rng = np.random.default_rng(seed)
    values = pd.DataFrame(rng.normal(50, 30, (20, 3)).round(2), columns=["länge", "b c", "d"])
    values = values.mask(np.arange(60).reshape(20, 3) == rng.integers(60))
    labels = rng.choice(["nörd", "south side"], 20)

    def text(frame):
        return frame.map(lambda v: missing if np.isnan(v) else f"{v:.2f}".replace(".", decimal))

    cells = text(values).assign(site=labels)
    if "currency" in styles:
        cells["d"] = cells["d"].where(values["d"].isna(), cells["d"] + " €")
    if "identifier" in styles:
        cells.insert(0, "id", rng.permutation(20).astype(str))
    parts = [pd.DataFrame([["mm", "kg", "%"]], columns=values.columns)] * ("units" in styles)
    parts += [cells[:9], *[pd.DataFrame({"site": [""]})] * ("empty" in styles), cells[9:]]
    parts += [text(values.sum().to_frame().T).assign(site="Total")] * ("total" in styles)
    written = pd.concat(parts)[list(cells)].to_csv(
        sep=separator, index=False, quoting=quoting, lineterminator=end
    )
    content = (f"Survey of sites{end}{end}" * ("title" in styles) + written).encode(encoding)
    table = read_table(unpacked(gzip.compress(content) if "gzip" in styles else content), Dialect())
    roles = assign_roles(table, ["site"])
    pd.testing.assert_frame_equal(roles.values, values, check_column_type=False)
    assert roles.labels.tolist() == labels.tolist()
