"""The HTML report: one file, with no scripts and nothing to fetch."""

import base64
import os
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from parsimony.analysis.covariates import CovariateEffects
from parsimony.analysis.display import readable, sizes
from parsimony.analysis.findings import Findings
from parsimony.analysis.merging import MergedClusters
from parsimony.analysis.outcomes import OutcomeMeans
from parsimony.analysis.standard_errors import StandardErrors
from parsimony.atomic import write_texts
from parsimony.auto.base import Auto
from parsimony.contract import Array
from parsimony.engine import FamilyFit, Fitted, FittedModel, Scaling, find
from parsimony.estimators import inputs
from parsimony.prose import fits as words
from parsimony.prose import ranking as ranked
from parsimony.prose import studies
from parsimony.prose.findings import captions
from parsimony.report.figures import UNNUMBERED, Draw, figures_of, images, on_axes
from parsimony.report.study_plots import plot_gains, plot_ranks, plot_study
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
    effects: CovariateEffects | None = None,
    outcomes: OutcomeMeans | None = None,
) -> None:
    """Write a comparison, a fitted Auto estimator or a study as one self-contained HTML file.

    With the data X that was compared, and labels y if there are any, it also shows the rows.

    Args:
        fits: A `fit_table` to show in place of the plain one, such as one with tests.
        errors, merged, stability: Results of `standard_errors`, `merge_components` and
            `cluster_stability` for the winner.
        effects, outcomes: Those of `covariate_effects` and `outcome_means`.
    """
    if isinstance(comparison, Study):
        write_texts({Path(path): render_study(comparison, title)})
        return
    if not isinstance(comparison, Comparison | Auto):
        raise ValueError("write_report takes the result of compare, or a fitted Auto estimator.")
    findings = Findings(
        comparison,
        inputs.as_pandas(X),
        y,
        sample_weight,
        fits,
        errors,
        merged,
        stability,
        effects,
        outcomes,
    )
    write_texts({Path(path): render(findings, title)})


def render(
    findings: Findings,
    title: str,
    about: Sequence[str] = (),
    command: str | None = None,
    paper: Mapping[str, str | bytes] | None = None,
) -> str:
    """The page. `about` tells how the file was read, and `command` repeats the run.

    Args:
        paper: `files_for_a_paper`, whose figures are used again where they would be the same.
    """
    best, comparison = findings.best, findings.comparison
    ranking = (
        None
        if comparison is None
        else ranked.readable(comparison.ranking, None).assign(reason=comparison.table["reason"])
    )
    said = captions(best)
    figures = {}
    for name, draw in figures_of(findings).items():
        is_same = name in UNNUMBERED or not findings.is_clustering
        svg = (paper or {}).get(f"figures/{name}.svg") if is_same else None
        figures[name] = said[name], _url(svg) if isinstance(svg, bytes) else _image(draw)
    return _page(
        "report.html.j2",
        title=title,
        headline=findings.headline(),
        differences=findings.differences(),
        first=next(iter(figures), None),
        sizes=sizes(findings),
        sureness=findings.sureness(),
        cautions=findings.cautions(),
        has_groups=best.n_components > 1 and best.n_features > 0,
        kind={"clustering": "clusters", "discriminant": "labels"}.get(best.specification.task),
        is_single=best.n_components == 1,
        winner=words.title(best),
        sharing=words.who_shares_what(best),
        evidence=findings.evidence and findings.evidence.summary(),
        key=words.key(best),
        recipe=findings.recipe(),
        tally=comparison and ranked.tally(comparison.ranking, comparison.winner, None),
        tables=readable(findings),
        methods=findings.methods().splitlines(),
        about=list(about),
        ranking=ranking,
        leading=_LEADING_ROWS,
        figures=figures,
        parameters=list(_parameters(best)),
        command=command,
        call=None if comparison is None else comparison.ranking.source,
    )


def render_study(study: Study, title: str, command: str | None = None) -> str:
    """The page of a comparison over many sets."""
    plots = {"map": plot_study, "ranks": plot_ranks} if len(study.ranks) else {}
    plots |= {"gains": plot_gains} if len(study.gains) else {}
    drawn = {name: _image(on_axes(plot, study)) for name, plot in plots.items()}
    return _page(
        "study.html.j2", title=title, conclusions=study.conclusions(), command=command, call=None,
        figures={name: (studies.CAPTIONS[name], image) for name, image in drawn.items()},
        gains=studies.readable_gains(study.gains), winners=studies.winners(study.table),
    )  # fmt: skip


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


def _image(draw: Draw) -> str:
    return _url(images(draw, 150, "svg")[0])


def _url(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _parameters(best: Fitted) -> Iterator[tuple[str, pd.DataFrame]]:
    """Titled tables of the means and, if they are not too many, the covariances."""

    def table(values: Array, rows: Sequence[str]) -> pd.DataFrame:
        frame = pd.DataFrame(values, columns=best.names)
        frame.insert(0, "", list(rows), allow_duplicates=True)
        return frame

    matrix, units = "Covariance", ""
    if not best.n_features:
        return
    if isinstance(best, FittedModel):
        changes = ["transformed"] * (not best.columns.is_linear)
        changes += ["standardised"] * bool(find(best.parts, Scaling))
        units = f" ({' and '.join(changes)})" * bool(changes)
        units = " (on the principal components)" if best.subspace else units
        matrix = matrix if best.tails.is_gaussian else "Scale matrix"
        yield f"Means{units}", table(best.means, best.component_names)
    if isinstance(best, FamilyFit) and best.covariances.size <= _MOST_PRINTED_CELLS:
        for name, covariance in zip(best.component_names[:50], best.covariances, strict=False):
            yield f"{matrix} of {name}{units}", table(covariance, best.names)
