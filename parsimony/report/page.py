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

from parsimony.estimators import inputs, wording
from parsimony.io.atomic import write_texts
from parsimony.report.component_plots import plot_density, plot_profiles, plot_uncertainty
from parsimony.report.ellipse_plots import plot_matrices, plot_pairs
from parsimony.report.ranking_plot import plot_bic
from parsimony.selection.comparison import Comparison

_LEADING_ROWS = 15
_MOST_PRINTED_CELLS = 20_000


def write_report(
    comparison: Comparison,
    path: str | os.PathLike[str],
    X: Any = None,
    y: Any = None,
    *,
    title: str = "Model comparison",
) -> None:
    """Write a comparison as one self-contained HTML file.

    With the data X that was compared, and labels y if there are any, it also shows the rows.
    """
    write_texts({Path(path): render(comparison.best_estimator, comparison, X, y, title)})


def render(
    best: Any,
    comparison: Comparison | None,
    X: Any,
    y: Any,
    title: str,
    about: Sequence[str] = (),
    command: str | None = None,
) -> str:
    """The page. `about` tells how the file was read, and `command` repeats the run."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["cell"] = lambda v: (
        "" if v is pd.NA else f"{v:.6g}" if isinstance(v, float) else v
    )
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
        evidence=_evidence(comparison),
        about=about,
        cautions=wording.cautions(best),
        ranking=ranking,
        leading=_LEADING_ROWS,
        figures=list(_figures(best, comparison, X, y)),
        components=wording.components(best),
        parameters=list(_parameters(best)),
        command=command,
        call=None if comparison is None else comparison._call,
        versions={name: metadata.version(name) for name in ("parsimony-gmm", "numpy", "numba")},
    )


def _evidence(comparison: Comparison | None) -> str:
    if comparison is None:
        return "This criterion is no likelihood, so there is no BIC to choose the groups by."
    table, lead = comparison.table, ""
    if len(table) > 1 and table["status"].iloc[1] == "ok":
        second = table.iloc[1]
        lead = (
            f" It leads {second['model']} with K = {second['n_components']} by "
            f"{abs(second['delta']):.1f}; under 2 is weak evidence and over 10 very strong."
        )
    return f"It is the best of {comparison._tally(None)}{lead}"


def _figures(best: Any, comparison: Comparison | None, X: Any, y: Any) -> Iterator[tuple[str, str]]:
    """Captions, with images as data URLs."""
    has_rows = hasattr(best, "means_")
    d = len(best.used_columns_) if has_rows else best.n_features_in_
    if comparison is not None:
        caption = "Every model's distance from the best. Lighter is better."
        yield caption, _image(lambda figure: plot_bic(comparison, ax=figure))
    if has_rows and X is not None and d > 1:
        caption = "Rows by assignment, with 95% ellipses. A number in an ellipse is its group."
        yield caption, _image(lambda figure: plot_pairs(best, X, y, axes=figure))
    if d > 1 and (X is not None or hasattr(best, "covariances_")):
        caption = "Covariances by group. Black shows the axes or shape that a group shares."
        yield (
            caption,
            _image(lambda figure: plot_matrices(best, None if has_rows else X, axes=figure)),
        )
    if has_rows and d > 1:
        yield "Component profiles.", _image(lambda figure: plot_profiles(best, ax=figure))
    if has_rows and X is not None:
        yield (
            "How uncertain each assignment is.",
            _image(lambda figure: plot_uncertainty(best, X, ax=figure)),
        )
        caption = "The fitted density of the column that separates the components best."
        yield caption, _image(lambda figure: plot_density(best, X, ax=figure))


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

    def table(values: Any, rows: Sequence[str]) -> Any:
        frame = pd.DataFrame(values, columns=columns)
        frame.insert(0, "", list(rows), allow_duplicates=True)
        return frame

    if has_rows:
        yield "Means" + " (standardised)" * bool(best.scale), table(best.means_, components)
    if hasattr(best, "covariances_") and best.covariances_.size <= _MOST_PRINTED_CELLS:
        for name, covariance in zip(components[:50], best.covariances_, strict=False):
            yield f"Covariance of {name}", table(covariance, columns)
