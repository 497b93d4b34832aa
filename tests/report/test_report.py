import html
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.integrate import trapezoid
from scipy.stats import chi2

import parsimony as ps
from helpers import label_scatter, read
from parsimony import report

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def model(crabs):
    return ps.DiscriminantAnalysis("PROP", n_groups=2).fit(*crabs)


def test_the_heat_map_has_a_cell_for_each_sound_model(crabs):
    result, ax = ps.compare(ps.DiscriminantAnalysis(), *crabs), pyplot.subplots()[1]
    assert report.plot_bic(result, ax=ax) is ax
    assert sorted(ax.collections[0].get_array().compressed()) == pytest.approx(
        sorted(-result.table["delta"])
    )
    assert ax.get_legend().get_texts()[0].get_text() == "best: 2-EEE, K = 4"


def test_the_pairs_plot_has_ellipses_group_letters_and_rings(model, crabs):
    X, y = crabs
    ax = pyplot.subplots()[1]
    assert report.plot_pairs(model, X, y, columns=["FL", "RW"], axes=ax)[0, 0] is ax
    assert [text.get_text() for text in ax.texts] == ["A", "B", "A", "B"]
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), X[model.predict(X) != y][["FL", "RW"]])
    gaps = ax.lines[1].get_xydata() - model.means_[0, :2]
    distances = np.einsum("ni,ij,nj->n", gaps, np.linalg.inv(model.covariances_[0, :2, :2]), gaps)
    np.testing.assert_allclose(distances, chi2.ppf(0.95, 2))


def test_in_a_groups_axes_its_ellipses_are_upright(model, crabs):
    ax = report.plot_pairs(model, crabs[0], group=1, columns=[0, 1])[0, 0]
    tilts = [np.corrcoef(ax.lines[2 * k + 1].get_xydata()[:-1].T)[0, 1] for k in range(4)]
    assert np.abs(tilts[1::2]).max() < 1e-9 < 0.1 < np.abs(tilts[::2]).min()


@pytest.mark.parametrize(
    ("similarity", "black_lines"), [("CPC", 2), ("PROP", 1), ("EEV", 0), ("riemann", 1)]
)
def test_the_matrices_plot_shows_what_is_shared(similarity, black_lines):
    matrices, _ = label_scatter("crabs")
    fitted = ps.CovarianceClassification(similarity, groups=[0, 1, 0, 1]).fit(matrices)
    panels = report.plot_matrices(fitted, matrices)
    assert [(len(ax.collections[0].get_segments()), len(ax.lines)) for ax in panels] == [
        (2, black_lines)
    ] * 2


def test_profiles_uncertainty_and_density(model, crabs):
    X, y = crabs
    profile = report.plot_profiles(model).lines[1].get_ydata()
    np.testing.assert_allclose(profile, (X[y == "BF"].mean() - X.mean()) / X.std(ddof=0), atol=0.03)
    steps = np.concatenate(
        [patch.get_data().values for patch in report.plot_uncertainty(model, X).patches]
    )
    np.testing.assert_allclose(np.sort(steps), np.sort(1 - model.predict_proba(X).max(axis=1)))
    x, density = (
        report.plot_density(model.set_params(scale=True).fit(X, y), X, "CW").lines[0].get_data()
    )
    assert trapezoid(density, x) == pytest.approx(1, abs=0.005)
    assert trapezoid(density * x, x) == pytest.approx(X["CW"].mean(), rel=0.01)


def test_many_rows_many_columns_and_odd_names_stay_legible():
    X, y = ps.Population.random("EEI", 3, 20).sample(50_000)
    X = pd.DataFrame(
        X, columns=[f"$\\oops{{ a very long name of a measurement $ {j}" for j in range(20)]
    )
    fitted = ps.DiscriminantAnalysis("EEI").fit(X, np.array(["_a", "$\\b$", "c"])[y])
    grid = report.plot_pairs(fitted, X)
    grid[0, 0].figure.canvas.draw()
    assert grid.shape == (4, 4)
    assert sum(len(line.get_xdata()) for line in grid[0, 0].lines[0:6:2]) == 3000
    assert len(grid[3, 0].get_xlabel()) < 30
    assert "_a" in [text.get_text() for text in grid[0, -1].get_legend().get_texts()]


@pytest.mark.parametrize("columns", [["Petal.Length"], ["Petal.Length", "Petal.Width"]])
def test_the_reports_settings_repeat_the_run(columns, iris, tmp_path):
    X = iris[0][columns]
    result = ps.compare(
        ps.MixtureClustering(random_state=None, c_volume=np.inf),
        X,
        families=["EEE", "2-PROP"],
        n_components=[2, 3],
        n_groups=1,
    )
    report.write_report(result, tmp_path / "report.html", X)
    page = (tmp_path / "report.html").read_text()
    assert not re.search(r"""(src|href)=["'](?!data:)""", page)
    call = html.unescape(re.findall(r"(?s)<pre>(.*?)</pre>", page)[-1])
    again = eval(call, {"ps": ps, "X": X, "y": None, "sample_weight": None})
    pd.testing.assert_frame_equal(again.table, result.table)


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
@pytest.mark.figures
def test_the_report_in_a_browser(run, tmp_path):
    markup = "<script>document.title='x'</script><b>"
    table = (
        read("crabs").replace({"BM": markup}).rename(columns={"FL": "</td><b>FL"}).assign(fixed=1)
    )
    run(
        "discriminate",
        "-",
        "--label",
        "label",
        "--family",
        "PROP",
        "--out",
        ".",
        stdin=table.to_csv(index=False).encode(),
    )
    # The page forbids scripts, so a second page looks at it through a frame.
    (tmp_path / "probe.html").write_text(
        """<iframe src="report.html" onload="const page = this.contentDocument;
        document.body.textContent = [page.querySelectorAll('script, b').length,
            [...page.images].filter(image => image.naturalWidth > 0).length,
            page.body.innerText].join('|')"></iframe>"""
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        CHROMIUM,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "probe.html").as_uri(),
    ]
    seen = html.unescape(
        subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    )
    assert "<body>0|8|" in seen
    assert f"{markup} and OM have proportional covariances; so do BF and OF." in seen
    assert "Set aside as constant: column 'fixed'" in seen
    assert "parsimony discriminate - --label label" in seen
