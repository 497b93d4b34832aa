"""The HTML report: one file, with no scripts and nothing to fetch."""

import base64
import functools
import io
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from parsimony.analysis.display import readable
from parsimony.analysis.findings import Findings
from parsimony.analysis.merging import MergedClusters
from parsimony.analysis.standard_errors import StandardErrors
from parsimony.atomic import write_texts
from parsimony.auto.base import Auto
from parsimony.contract import Array
from parsimony.engine import FamilyFit, Fitted, FittedModel, Scaling, find
from parsimony.estimators import inputs
from parsimony.estimators.base import Predictor
from parsimony.prose import fits as words
from parsimony.prose import ranking as ranked
from parsimony.prose import studies
from parsimony.prose.findings import NO_LIKELIHOOD, captions
from parsimony.report.component_plots import plot_density, plot_profiles, plot_uncertainty
from parsimony.report.ellipse_plots import plot_pairs, plot_separating_axes
from parsimony.report.matrix_plot import plot_matrices
from parsimony.report.ranking_plot import plot_bic, plot_bic_curves, plot_entropy
from parsimony.report.study_plots import plot_evidence, plot_gains, plot_ranks, plot_study
from parsimony.selection.comparison import Comparison
from parsimony.selection.stability import ClusterStability
from parsimony.selection.study import Study

_LEADING_ROWS, _LINE_CHARACTERS = 15, 80
_MOST_PRINTED_CELLS = 20_000


def write_report(
    comparison: Comparison | Auto | Study,
    path: str | os.PathLike[str],
    X: Any = None,
    y: Any = None,
    *,
    title: str = "Model comparison",
    sample_weight: Any = None,
    fits: pd.DataFrame | None = None,
    errors: StandardErrors | None = None,
    merged: MergedClusters | None = None,
    stability: ClusterStability | None = None,
) -> None:
    """Write a comparison, a fitted Auto estimator or a study as one self-contained HTML file.

    With the data X that was compared, and labels y if there are any, it also shows the rows.

    Args:
        fits: A `fit_table` to show in place of the plain one, such as one with tests.
        errors, merged, stability: Results of `standard_errors`, `merge_components` and
            `cluster_stability` for the winner.
    """
    if isinstance(comparison, Study):
        write_texts({Path(path): render_study(comparison, title)})
        return
    if not isinstance(comparison, Comparison | Auto):
        raise ValueError("write_report takes the result of compare, or a fitted Auto estimator.")
    findings = Findings(
        comparison, inputs.as_pandas(X), y, sample_weight, fits, errors, merged, stability
    )
    write_texts({Path(path): render(findings, title)})


def render(
    findings: Findings, title: str, about: Sequence[str] = (), command: str | None = None
) -> str:
    """The page. `about` tells how the file was read, and `command` repeats the run."""
    best, comparison = findings.best, findings.comparison
    ranking = (
        None
        if comparison is None
        else ranked.readable(comparison.ranking, None).assign(reason=comparison.table["reason"])
    )
    return _page(
        "report.html.j2",
        title=title,
        winner=words.title(best),
        sharing=words.who_shares_what(best),
        evidence=[*_evidence(findings), *findings.conclusions()],
        key=words.key(best),
        tables=readable(findings),
        methods=findings.methods().splitlines(),
        about=about,
        cautions=words.cautions(best),
        ranking=ranking,
        leading=_LEADING_ROWS,
        figures=_figures(findings),
        parameters=list(_parameters(best)),
        command=command,
        call=None if comparison is None else comparison.ranking.source,
    )


def render_study(study: Study, title: str, command: str | None = None) -> str:
    """The page of a comparison over many sets."""
    plots = {"map": plot_study, "ranks": plot_ranks} if len(study.ranks) else {}
    plots |= {"gains": plot_gains} if len(study.gains) else {}
    images = {name: _image(functools.partial(_drawn, plot, study)) for name, plot in plots.items()}
    return _page(
        "study.html.j2", title=title, conclusions=study.conclusions(), command=command, call=None,
        figures={name: (studies.CAPTIONS[name], image) for name, image in images.items()},
        gains=studies.readable_gains(study.gains), winners=studies.winners(study.table),
    )  # fmt: skip


def _drawn(plot: Callable[..., object], study: Study, figure: Figure) -> object:
    return plot(study, ax=figure)


def _page(body: str, **values: object) -> str:
    loader = jinja2.PackageLoader("parsimony.report", ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"cell": _cell, "columns_per_line": _columns_per_line}
    versions = {name: metadata.version(name) for name in ("parsimony-gmm", "numpy", "numba")}
    return environment.get_template("page.html.j2").render(values, body=body, versions=versions)


def _cell(value: object) -> object:
    return "" if value is pd.NA else f"{value:.6g}" if isinstance(value, float) else value


def _columns_per_line(frame: pd.DataFrame) -> int:
    """How many columns fit a printed page beside the first."""
    cells = frame.to_numpy(object)[:, 1:].T
    widths = [max((len(str(_cell(value))) for value in column), default=0) for column in cells]
    return max(2, int(_LINE_CHARACTERS * len(widths) / max(sum(widths) + 3 * len(widths), 1)))


def _evidence(findings: Findings) -> list[str]:
    if isinstance(result := findings.result, Comparison) and result.winner:
        return [ranked.evidence(result.ranking, result.winner)]
    return [NO_LIKELIHOOD] * (not isinstance(findings.best, FamilyFit))


def _figures(findings: Findings) -> dict[str, tuple[str, str]]:
    """By name: a caption, and the image as a data URL. The first of the rows is "main"."""
    best, comparison, fit, X = findings.best, findings.comparison, findings.predictor, findings.X
    plots: dict[str, Callable[[Figure], object]] = {}
    d, weights = best.n_features, findings.sample_weight
    if isinstance(fit, Predictor) and (rows := findings.rows):
        y = findings.y if rows.is_known.any() else None
        if d > 2 and best.n_components > 1:
            plots["axes"] = lambda ax: plot_separating_axes(fit, X, y, sample_weight=weights, ax=ax)
        if d > 1:
            plots["pairs"] = lambda ax: plot_pairs(fit, X, y, sample_weight=weights, axes=ax)
        plots["density"] = lambda ax: plot_density(fit, X, sample_weight=weights, ax=ax)
        plots["posteriors"] = lambda ax: plot_uncertainty(fit, X, ax=ax)
    main = next(iter(plots), None)
    if comparison is not None:
        plots["grid"] = lambda ax: plot_bic(comparison, ax=ax)
        if evidence := findings.evidence:
            plots["evidence"] = lambda ax: plot_evidence(evidence, ax=ax)
        if comparison.table["n_components"].nunique() > 1:
            plots["curves"] = lambda ax: plot_bic_curves(comparison, ax=ax)
    if d > 1 and (X is not None or isinstance(best, FamilyFit)):
        plots["matrices"] = lambda ax: plot_matrices(
            fit, None if isinstance(fit, Predictor) else X, axes=ax
        )
    if d > 1 and isinstance(fit, Predictor):
        plots["profiles"] = lambda ax: plot_profiles(fit, ax=ax)
    if merged := findings.merged:
        plots["merges"] = lambda ax: plot_entropy(merged, ax=ax)
    said = captions(best.n_groups, d)
    return {
        "main" if name == main else name: (said[name], _image(draw)) for name, draw in plots.items()
    }


def _image(draw: Callable[[Figure], object]) -> str:
    """SVG whose text stays text, so that the browser's fonts show any script."""
    figure, svg = Figure(layout="constrained"), io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "parsimony", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(figure)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _parameters(best: Fitted) -> Iterator[tuple[str, pd.DataFrame]]:
    """Titled tables of the means and, if they are not too many, the covariances."""

    def table(values: Array, rows: Sequence[str]) -> pd.DataFrame:
        frame = pd.DataFrame(values, columns=best.names)
        frame.insert(0, "", list(rows), allow_duplicates=True)
        return frame

    matrix, units = "Covariance", ""
    if isinstance(best, FittedModel):
        changes = ["transformed"] * (not best.columns.is_linear)
        changes += ["standardised"] * bool(find(best.parts, Scaling))
        units = f" ({' and '.join(changes)})" * bool(changes)
        matrix = matrix if best.tails.is_gaussian else "Scale matrix"
        yield f"Means{units}", table(best.means, best.component_names)
    if isinstance(best, FamilyFit) and best.covariances.size <= _MOST_PRINTED_CELLS:
        for name, covariance in zip(best.component_names[:50], best.covariances, strict=False):
            yield f"{matrix} of {name}{units}", table(covariance, best.names)
