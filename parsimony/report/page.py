"""The HTML report: one file, with no scripts and nothing to fetch."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from parsimony.analysis import prose
from parsimony.analysis.display import readable
from parsimony.analysis.findings import Findings
from parsimony.analysis.merging import MergedClusters
from parsimony.analysis.standard_errors import StandardErrors
from parsimony.estimators import inputs, wording
from parsimony.io.atomic import write_texts
from parsimony.report.component_plots import plot_density, plot_profiles, plot_uncertainty
from parsimony.report.ellipse_plots import plot_pairs, plot_separating_axes
from parsimony.report.matrix_plot import plot_matrices
from parsimony.report.ranking_plot import plot_bic, plot_bic_curves, plot_entropy
from parsimony.selection.comparison import Comparison

_LEADING_ROWS, _LINE_CHARACTERS = 15, 80
_MOST_PRINTED_CELLS = 20_000


def write_report(
    comparison: Any,
    path: str | os.PathLike[str],
    X: Any = None,
    y: Any = None,
    *,
    title: str = "Model comparison",
    sample_weight: Any = None,
    fits: Any = None,
    errors: StandardErrors | None = None,
    merged: MergedClusters | None = None,
) -> None:
    """Write a comparison, or a fitted Auto estimator, as one self-contained HTML file.

    With the data X that was compared, and labels y if there are any, it also shows the rows.

    Args:
        fits: A `fit_table` to show in place of the plain one, such as one with tests.
        errors, merged: Results of `standard_errors` and `merge_components` for the winner.
    """
    if not isinstance(getattr(comparison, "comparison_", comparison), Comparison):
        raise ValueError("write_report takes the result of compare, or a fitted Auto estimator.")
    findings = Findings(comparison, inputs.as_pandas(X), y, sample_weight, fits, errors, merged)
    write_texts({Path(path): render(findings, title)})


def render(
    findings: Findings, title: str, about: Sequence[str] = (), command: str | None = None
) -> str:
    """The page. `about` tells how the file was read, and `command` repeats the run."""
    best, comparison = findings.best, findings.comparison
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"cell": _cell, "columns_per_line": _columns_per_line}
    template = resources.files(__package__).joinpath("report.html.j2").read_text("utf-8")
    ranking = (
        None
        if comparison is None
        else comparison._readable(None).assign(reason=comparison.table["reason"])
    )
    return environment.from_string(template).render(
        title=title,
        winner=wording.title(best),
        sharing=wording.who_shares_what(best),
        evidence=[*_evidence(findings), *findings.conclusions(), *findings.agreement()],
        key=prose.key(best),
        tables=readable(findings),
        methods=findings.methods().splitlines(),
        about=about,
        cautions=wording.cautions(best),
        ranking=ranking,
        leading=_LEADING_ROWS,
        figures=_figures(findings),
        parameters=list(_parameters(best)),
        command=command,
        call=None if comparison is None else comparison._source,
        versions={name: metadata.version(name) for name in ("parsimony-gmm", "numpy", "numba")},
    )


def _cell(value: Any) -> Any:
    return "" if value is pd.NA else f"{value:.6g}" if isinstance(value, float) else value


def _columns_per_line(frame: Any) -> int:
    """How many columns fit a printed page beside the first."""
    cells = frame.to_numpy(object)[:, 1:].T
    widths = [max((len(str(_cell(value))) for value in column), default=0) for column in cells]
    return max(2, int(_LINE_CHARACTERS * len(widths) / max(sum(widths) + 3 * len(widths), 1)))


def _evidence(findings: Findings) -> list[str]:
    if (comparison := findings.comparison) is None:
        return ["This criterion is no likelihood, so there is no BIC to choose the groups by."]
    if findings.result is not comparison:
        return []
    rivals, lead = comparison._rivals(), ""
    if len(rivals):
        second = rivals.iloc[0]
        lead = (
            f" It leads {second['model']} with K = {second['n_components']} by "
            f"{abs(second['delta']):.1f}; under 2 is weak evidence and over 10 very strong."
        )
    return [f"It is the best of {comparison._tally(None)}{lead}"]


def _figures(findings: Findings) -> dict[str, tuple[str, str]]:
    """By name: a caption, and the image as a data URL."""
    best, comparison, X, merged = findings.best, findings.comparison, findings.X, findings.merged
    y, is_mixture = findings.y if findings.has_labels else None, hasattr(best, "means_")
    d, rows = len(best.used_columns_) if is_mixture else best.n_features_in_, findings.has_rows
    has_axes = rows and d > 2 and len(best.groups_) > 1
    regions = "with each component's 95% region" + ". A letter is its group" * (
        len(best.common_) > 1
    )
    plots: dict[str, tuple[Any, str, Callable[[Any], object]]] = {
        "main": (
            has_axes,
            f"Rows by assignment, in the plane that separates the components best, {regions}.",
            lambda figure: plot_separating_axes(best, X, y, ax=figure),
        ),
        "pairs" if has_axes else "main": (
            rows and d > 1,
            f"Rows by assignment, {regions}.",
            lambda figure: plot_pairs(best, X, y, axes=figure),
        ),
        "density" if d > 1 else "main": (
            rows,
            "The fitted density"
            + " of the column that separates the components best" * (d > 1)
            + ".",
            lambda figure: plot_density(best, X, ax=figure),
        ),
        "curves": (
            comparison is not None and comparison.table["n_components"].nunique() > 1,
            "The leading models, by the number of components.",
            lambda figure: plot_bic_curves(comparison, ax=figure),
        ),
        "grid": (
            comparison is not None,
            "Every model's distance from the best. Lighter is better.",
            lambda figure: plot_bic(comparison, ax=figure),
        ),
        "matrices": (
            d > 1 and (X is not None or hasattr(best, "covariances_")),
            "Covariances by group. Black shows the axes or shape that a group shares.",
            lambda figure: plot_matrices(best, None if is_mixture else X, axes=figure),
        ),
        "profiles": (
            is_mixture and d > 1,
            "Component profiles.",
            lambda figure: plot_profiles(best, ax=figure),
        ),
        "posteriors": (
            rows,
            "How uncertain each assignment is.",
            lambda figure: plot_uncertainty(best, X, ax=figure),
        ),
        "merges": (
            merged,
            "Entropy as components are merged.",
            lambda figure: merged and plot_entropy(merged, ax=figure),
        ),
    }
    return {
        name: (caption, _image(draw)) for name, (applies, caption, draw) in plots.items() if applies
    }


def _image(draw: Callable[[Any], object]) -> str:
    """SVG whose text stays text, so that the browser's fonts show any script."""
    figure, svg = Figure(layout="constrained"), io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "parsimony", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(figure)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _parameters(best: Any) -> Iterator[tuple[str, Any]]:
    """Titled tables of the means and, if they are not too many, the covariances."""
    has_rows = hasattr(best, "means_")
    columns, components = (
        best._used_names() if has_rows else inputs.column_names(best),
        best._component_names(),
    )

    changes = ["transformed"] * (getattr(best, "powers_", None) is not None) + [
        "standardised"
    ] * bool(getattr(best, "scale", False))
    units = f" ({' and '.join(changes)})" * bool(changes)
    matrix = "Scale matrix" if getattr(best, "degrees_of_freedom_", None) else "Covariance"

    def table(values: Any, rows: Sequence[str]) -> Any:
        frame = pd.DataFrame(values, columns=columns)
        frame.insert(0, "", list(rows), allow_duplicates=True)
        return frame

    if has_rows:
        yield f"Means{units}", table(best.means_, components)
    if hasattr(best, "covariances_") and best.covariances_.size <= _MOST_PRINTED_CELLS:
        for name, covariance in zip(components[:50], best.covariances_, strict=False):
            yield f"{matrix} of {name}{units}", table(covariance, columns)
