"""Rows with their components' ellipses: in pairs of columns, or along the separating axes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from parsimony.analysis.assignments import Assignments
from parsimony.analysis.axes import all_axes
from parsimony.contract import Array
from parsimony.engine import GAUSSIAN, FittedModel, Tails
from parsimony.estimators.base import Predictor, model_of
from parsimony.prose.findings import amount
from parsimony.prose.tables import letter
from parsimony.report import style

_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 100))
_MOST_COLUMNS, _MOST_POINTS = 5, 3000
_RING: dict[str, Any] = {
    "marker": "o",
    "linestyle": "",
    "color": "black",
    "markerfacecolor": "none",
}


def outline(covariance: Array, tails: Tails = GAUSSIAN) -> Array:
    """(n, 2): the 95% ellipse about the origin, by default of a Gaussian."""
    values, axes = np.linalg.eigh(covariance)
    unit = np.column_stack([_CIRCLE.real, _CIRCLE.imag]) * tails.radius(0.95)
    return np.asarray((unit * np.sqrt(np.maximum(values, 0))) @ axes.T)


class _Scene:
    """A fit's rows and components, to be drawn in any plane of the columns of `view`."""

    def __init__(
        self, estimator: Predictor, view: FittedModel, X: Any, y: Any, sample_weight: Any
    ) -> None:
        rows = Assignments.of(estimator, X, y, sample_weight)
        model, count, self.keys = rows.model, len(rows.values), []
        shown, wrong = style.some_rows(count, _MOST_POINTS), np.zeros(count, bool)
        if y is not None:
            found = rows.against_labels()
            wrong, named = found.is_misassigned, f"misassigned ({amount(found.misassigned)})"
            self.keys.append(Line2D([], [], label=named, **_RING))
        self.model, self._points = view, view.completed(rows.values[shown])
        self._has_noise = bool(model.noise)
        self._assigned, self._wrong = rows.components[shown], wrong[shown]
        if model.noise:
            self.keys.append(
                Line2D([], [], color=style.NOISE, marker="x", linestyle="", label="noise")
            )
        if len(shown) < count:
            self.keys.append(
                Line2D([], [], linestyle="", label=f"{len(shown):,} of {count:,} rows drawn")
            )

    def draw(self, ax: Axes, plane: Array, place: Callable[[Array], Array], n_panels: int) -> None:
        """Project onto `plane` (d, 2), and draw each point (n, 2) where `place` puts it."""
        model, points = self.model, place(self._points @ plane)
        size = float(np.clip(90 / math.sqrt(len(points) * n_panels), 1.5, 4.5))
        for k, (mean, covariance) in enumerate(
            zip(model.means @ plane, model.covariances, strict=True)
        ):
            ax.plot(
                *points[self._assigned == k].T, style.marker(k), color=style.colour(k),
                markersize=size,
                alpha=0.6, markeredgewidth=0, rasterized=len(points) > 1000,
            )  # fmt: skip
            curve = place(mean + outline(plane.T @ covariance @ plane, model.tails))
            ax.plot(*curve.T, color=style.colour(k), linestyle=style.dashes(k), linewidth=1.3)
            if model.groups.max() > 0:
                halo = [withStroke(linewidth=2.5, foreground="white")]
                x, y = place(mean[None])[0]
                ax.text(
                    x,
                    y,
                    letter(model.groups[k]),
                    ha="center",
                    va="center",
                    weight="bold",
                    path_effects=halo,
                    zorder=5,
                )
        if self._has_noise:
            ax.plot(
                *points[self._assigned == model.n_components].T,
                "x",
                color=style.NOISE,
                markersize=size,
            )
        ax.plot(*points[self._wrong].T, markersize=size + 3.5, markeredgewidth=0.7, **_RING)


def plot_pairs(
    estimator: Predictor,
    X: Any,
    y: Any = None,
    *,
    columns: Sequence[int | str] | None = None,
    group: int | str | None = None,
    sample_weight: Any = None,
    axes: style.Canvas = None,
) -> style.Panels:
    """Rows by assignment, in the input's units, with 95% regions that carry their group's letter.

    Missing values are drawn where they are imputed, and at most 3,000 rows are drawn.

    Args:
        y: Known labels; misassigned rows are then ringed.
        columns: Names or positions; by default the five in which the components differ most.
        group: A letter or number. Draw in the principal axes of this group's first component,
            which are the group's common axes if it shares them. `columns` then counts those from 0.
        axes: For m columns, (m - 1) x (m - 1) axes. The array of axes is returned.
    """
    style.require_numbers(model := model_of(estimator))
    if model.subspace and group is None:
        model, columns = (
            style.in_columns(model, columns, _MOST_COLUMNS),
            None if columns is None else range(len(columns)),
        )
    scene, names = _Scene(estimator, model, X, y, sample_weight), model.names
    turn, titles = np.eye(len(names)), [style.column_label(model, j) for j in range(len(names))]
    if group is not None:
        members = [k for k, own in enumerate(model.groups) if group in (own, letter(own))]
        if not members:
            raise ValueError(
                f"group must be a letter, or from 0 to {model.groups.max()}; not {group!r}."
            )
        turn, name = model.spectrum.orientations[members[0]], letter(model.groups[members[0]])
        names = titles = [f"group {name}, axis {axis}" for axis in range(len(names))]
    turned = model.means @ turn, turn.T @ model.covariances @ turn
    chosen = style.most_separating(model.proportions, *turned, _MOST_COLUMNS)
    chosen = chosen if columns is None else style.find_columns(names, columns)
    if len(chosen) < 2:
        raise ValueError("A pairs plot needs two columns. For one, use plot_density.")

    m = len(chosen) - 1
    grid = style.grid_of_axes(axes, (m, m), (max(7.5, 2.3 * m), max(5.0, 2.2 * m)))
    for (row, column), ax in np.ndenumerate(grid):
        if column > row:
            ax.set_axis_off()
            continue
        pair = [chosen[column], chosen[row + 1]]

        def place(points: Array, plane: Array = turn[:, pair]) -> Array:
            return (
                points
                if group is not None
                else model.columns.in_input_units(points @ plane.T) @ plane
            )

        scene.draw(ax, turn[:, pair], place, m)
        ax.set_xlabel(titles[pair[0]].replace(" (power", "\n(power") * (row == m - 1))
        ax.set_ylabel(titles[pair[1]].replace(" (power", "\n(power") * (column == 0))
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(4))
        ax.tick_params(labelsize="small", labelbottom=row == m - 1, labelleft=column == 0)
    style.component_legend(grid[0, -1], model, scene.keys, inside=m > 2)
    return grid


def plot_separating_axes(
    estimator: Predictor,
    X: Any,
    y: Any = None,
    *,
    sample_weight: Any = None,
    ax: style.Canvas = None,
) -> Axes:
    """As `plot_pairs`, in the one plane that shows the components best."""
    model = model_of(estimator)
    if min(model.means.shape) < 2:
        raise ValueError(
            "This plot needs two components and two columns. Use plot_pairs or plot_density."
        )
    centre, directions, eigenvalues = all_axes(model)
    scene, ax = _Scene(estimator, model, X, y, sample_weight), style.one_axes(ax, 8.5, 5.5)
    scene.draw(ax, directions[:, :2], lambda points: points - centre @ directions[:, :2], 1)
    first, second = eigenvalues[:2] / max(eigenvalues.sum(), 1e-300)
    ax.set(xlabel=f"axis 1 ({first:.0%} of the separation)", ylabel=f"axis 2 ({second:.0%})")
    style.component_legend(ax, model, scene.keys)
    return ax
