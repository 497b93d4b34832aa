"""The figures of a run: which there are, and their images."""

import contextlib
import functools
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import attrs
import matplotlib
from matplotlib.figure import Figure

from parsimony.analysis.findings import Findings
from parsimony.engine import FamilyFit, FittedModel
from parsimony.estimators.base import Predictor
from parsimony.report import component_plots, ellipse_plots, ranking_plot, style
from parsimony.report.matrix_plot import plot_matrices
from parsimony.report.study_plots import plot_evidence

Draw: TypeAlias = Callable[[Figure], object]
# Text stays text, so that the reader's fonts show any script.
_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "parsimony", "text.usetex": False}
_SAVING: Any = {"svg": {"metadata": {"Date": None}}, "png": {"pil_kwargs": {"compress_level": 3}}}
# The figures that name no component.
UNNUMBERED = ("curves", "grid", "merges")


def on_axes(plot: Callable[..., object], *args: object, **kwargs: object) -> Draw:
    """The plot, waiting for its figure."""
    return lambda figure: plot(*args, **kwargs, ax=figure)


def figures_of(findings: Findings) -> dict[str, Draw]:
    """By the names of `prose.findings.captions`. The first is the one to show first."""
    best, comparison, fit, X = findings.best, findings.comparison, findings.predictor, findings.X
    plots: dict[str, Draw] = {}
    if isinstance(fit, Predictor) and isinstance(best, FittedModel):
        plots |= _of_components(findings, fit, best)
    if best.n_features > 1 and (X is not None or isinstance(best, FamilyFit)):
        matrices = None if isinstance(fit, Predictor) else X
        plots["matrices"] = lambda figure: plot_matrices(fit, matrices, axes=figure)
    if comparison is not None:
        if comparison.table["n_components"].nunique() > 1:
            plots["curves"] = on_axes(ranking_plot.plot_bic_curves, comparison)
        if best.n_features:
            plots["grid"] = on_axes(ranking_plot.plot_bic, comparison)
    if findings.evidence:
        plots["evidence"] = functools.partial(_evidence, findings)
    if findings.merged:
        plots["merges"] = on_axes(ranking_plot.plot_entropy, findings.merged)
    if findings.is_clustering and best.n_components == 1:
        plots = {
            name: draw
            for name, draw in plots.items()
            if name not in ("profiles", "posteriors", "matrices")
        }
    return plots


def _of_components(findings: Findings, fit: Predictor, best: FittedModel) -> dict[str, Draw]:
    d, X, weighted = best.n_features, findings.X, {"sample_weight": findings.sample_weight}
    plots = {"profiles": on_axes(component_plots.plot_profiles, fit)} if d > 1 else {}
    if best.categories:
        plots["levels"] = on_axes(component_plots.plot_categories, fit)
    if (rows := findings.rows) is None:
        return plots
    y = findings.y if rows.is_known.any() else None
    if d:
        plots["density"] = on_axes(component_plots.plot_density, fit, X, **weighted)
    if d > 1 and len(best.measured) > 2 and best.n_components > 1:
        plots["axes"] = on_axes(ellipse_plots.plot_separating_axes, fit, X, y, **weighted)
    if d > 1:
        plots["pairs"] = lambda figure: ellipse_plots.plot_pairs(fit, X, y, axes=figure, **weighted)
    return plots | {"posteriors": on_axes(component_plots.plot_uncertainty, fit, X)}


def _evidence(findings: Findings, figure: Figure) -> None:
    evidence = findings.evidence
    assert evidence is not None
    if findings.is_clustering:
        names = style.component_names(findings.best)
        evidence = attrs.evolve(
            evidence, together=evidence.together.set_axis(names).set_axis(names, axis=1)
        )
    plot_evidence(evidence, ax=figure)


@contextlib.contextmanager
def _drawing() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def images(draw: Draw, dpi: int, *kinds: str) -> list[bytes]:
    """The figure as "svg" or "png", or both."""
    figure, found = Figure(layout="constrained"), []
    with _drawing():
        draw(figure)
        # Laying the figure out is most of the work, so it is done once.
        figure.draw_without_rendering()
        figure.set_layout_engine(None)
        for kind in kinds:
            figure.savefig(image := io.BytesIO(), format=kind, dpi=dpi, **_SAVING[kind])
            found.append(image.getvalue())
    return found
