"""The paper's figures: rows with their components' ellipses, and matrices by group."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from parsimony.contract import Array
from parsimony.engine.rows import Rows
from parsimony.estimators import inputs
from parsimony.estimators.matrices import check_matrices
from parsimony.report import style
from parsimony.selection.agreement import agreement

# The radius that holds 95% of a bivariate Gaussian.
_RADIUS = math.sqrt(-2 * math.log(0.05))
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 100))
_MOST_COLUMNS, _MOST_POINTS, _MOST_ELLIPSES, _MOST_PANELS = 5, 3000, 100, 16
_RING: dict[str, Any] = {
    "marker": "o",
    "linestyle": "",
    "color": "black",
    "markerfacecolor": "none",
}


def _outline(covariance: Array) -> Array:
    """(n, 2): the 95% ellipse about the origin."""
    values, axes = np.linalg.eigh(covariance)
    unit = np.column_stack([_CIRCLE.real, _CIRCLE.imag])
    outline: Array = _RADIUS * (unit * np.sqrt(np.maximum(values, 0))) @ axes.T
    return outline


def plot_pairs(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    columns: Sequence[int | str] | None = None,
    group: int | None = None,
    axes: Any = None,
) -> Any:
    """Rows by assignment, with 95% ellipses that carry their group's number.

    Gaps are drawn at their imputed values, and at most 3,000 rows are drawn.

    Args:
        y: Known labels; misassigned rows are then ringed.
        columns: Names or positions; by default the five in which the components differ most.
        group: Draw in the principal axes of this group's first component, which are the
            group's common axes if it shares them. `columns` then counts those axes from 0.
        axes: For m columns, (m - 1) x (m - 1) axes. The array of axes is returned.
    """
    mixture, rows = style.mixture_of(estimator)._mixture(), estimator._rows(X)
    means, covariances, names = estimator.means_, estimator.covariances_, estimator._used_names()
    shown = style.some_rows(len(rows), _MOST_POINTS)
    points, assigned = mixture.completed(Rows(rows.read(shown))), mixture.assign(rows)
    wrong = np.zeros(len(rows), bool) if y is None else _misassigned(estimator, y, assigned)
    if group is not None:
        if group not in estimator.groups_:
            raise ValueError(f"group must be from 0 to {estimator.groups_.max()}, not {group!r}.")
        turn = estimator.orientations_[np.argmax(estimator.groups_ == group)]
        points, means, covariances = points @ turn, means @ turn, turn.T @ covariances @ turn
        names = [f"group {group}, axis {axis}" for axis in range(len(names))]
    chosen = style.most_separating(estimator.weights_, means, covariances, _MOST_COLUMNS)
    chosen = chosen if columns is None else style.find_columns(names, columns)
    if len(chosen) < 2:
        raise ValueError("A pairs plot needs two columns. For one, use plot_density.")

    m = len(chosen) - 1
    grid = style.grid_of_axes(axes, (m, m), (max(7.5, 2.3 * m), max(5.0, 2.2 * m)))
    size = float(np.clip(90 / math.sqrt(len(shown) * m), 1.5, 4.5))
    for (row, column), ax in np.ndenumerate(grid):
        if column > row:
            ax.set_axis_off()
            continue
        pair = [chosen[column], chosen[row + 1]]
        for k in range(len(means)):
            own = points[assigned[shown] == k][:, pair]
            ax.plot(
                *own.T,
                style.marker(k),
                color=style.colour(k),
                markersize=size,
                alpha=0.6,
                markeredgewidth=0,
                rasterized=len(shown) > 1000,
            )
            _draw_component(
                ax, k, estimator.groups_, means[k, pair], covariances[k][np.ix_(pair, pair)]
            )
        ax.plot(
            *points[wrong[shown]][:, pair].T, markersize=size + 3.5, markeredgewidth=0.7, **_RING
        )
        ax.set(
            xlabel=style.label(names[pair[0]]) * (row == m - 1),
            ylabel=style.label(names[pair[1]]) * (column == 0),
        )
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(4))
        ax.tick_params(labelsize="small", labelbottom=row == m - 1, labelleft=column == 0)
    extra = [] if y is None else [Line2D([], [], label=f"misassigned ({wrong.sum():,})", **_RING)]
    if len(shown) < len(rows):
        extra.append(
            Line2D([], [], linestyle="", label=f"{len(shown):,} of {len(rows):,} rows drawn")
        )
    style.component_legend(grid[0, -1], estimator, extra, inside=m > 1)
    return grid


def _draw_component(ax: Axes, k: int, groups: Any, mean: Array, covariance: Array) -> None:
    ax.plot(
        *(mean + _outline(covariance)).T,
        color=style.colour(k),
        linestyle=style.dashes(k),
        linewidth=1.3,
    )
    if groups.max() > 0:
        halo = [withStroke(linewidth=2.5, foreground="white")]
        ax.text(
            mean[0],
            mean[1],
            str(groups[k]),
            ha="center",
            va="center",
            weight="bold",
            path_effects=halo,
            zorder=5,
        )


def _misassigned(estimator: Any, y: Any, assigned: Any) -> Any:
    if not hasattr(estimator, "classes_"):
        return agreement(y, assigned).is_misassigned
    labels = inputs.check_labels(y, len(assigned))
    known = ~inputs.is_unknown(labels, estimator.unknown_label) & ~inputs.is_unknown(labels, np.nan)
    wrong = np.zeros(len(labels), bool)
    wrong[known] = estimator.classes_[assigned[known]] != labels[known]
    return wrong


def plot_matrices(
    estimator: Any,
    matrices: Any = None,
    *,
    columns: Sequence[int | str] | None = None,
    axes: Any = None,
) -> Any:
    """A panel for each group (the first 16): its matrices' 95% ellipses, and what they share.

    Black shows a shared shape, shared axes or a barycentre. Common axes need not stay common in
    a projection, so with more than two columns a group that has them is drawn in its first two.

    Args:
        matrices: Those that were fitted; by default the fitted covariances are drawn.
        columns: Two names or positions, to draw every group in those.
        axes: One for each panel. The array of axes is returned.
    """
    check_is_fitted(estimator)
    known = getattr(estimator, "feature_names_in_", None)
    names = (
        estimator._used_names() if hasattr(estimator, "means_") else inputs.column_names(estimator)
    )
    stack = (
        estimator.covariances_
        if matrices is None
        else check_matrices(matrices, None if known is None else names).stack
    )
    if stack.shape[:2] != (len(estimator.groups_), len(names)) or len(names) < 2:
        raise ValueError("This plot takes the matrices that were fitted, of at least 2 x 2.")
    pair = [0, 1] if columns is None else style.find_columns(names, columns)
    if len(pair) != 2:
        raise ValueError(f"columns must name two columns, not {len(pair)}.")
    count = min(int(estimator.groups_.max()) + 1, _MOST_PANELS)
    shape = (
        (math.ceil(count / 4), min(count, 4))
        if axes is None or hasattr(axes, "subplots")
        else (1, count)
    )
    panels = style.grid_of_axes(
        axes, shape, (max(4.5, 2.6 * shape[1]), 3.0 * shape[0] + 0.3)
    ).ravel()
    for ax in panels[count:]:
        ax.set_axis_off()
    for group, ax in enumerate(panels[:count]):
        members = np.flatnonzero(estimator.groups_ == group)
        directions, centre = _what_is_shared(estimator, group, members)
        plane: Array = np.eye(len(names))[:, pair]
        titles = [style.label(names[at]) for at in pair]
        if columns is None and len(names) > 2 and directions.shape[1] >= 2:
            plane, titles = directions[:, :2], ["common axis 0", "common axis 1"]
        drawn = members[style.some_rows(len(members), _MOST_ELLIPSES)]
        outlines = [_outline(plane.T @ matrix @ plane) for matrix in stack[drawn]]
        opacity = max(0.3, len(drawn) ** -0.3)
        ax.add_collection(
            LineCollection(outlines, colors=style.colour(group), alpha=opacity, linewidths=1.1)
        )
        reach = 1.08 * np.abs(outlines).max(axis=(0, 1))
        if centre is not None:
            ax.plot(*_outline(plane.T @ centre @ plane).T, color="black", linewidth=1.8)
        else:
            for direction in directions.T @ plane:
                if np.linalg.norm(direction) > 0.999:
                    ax.axline((0, 0), tuple(direction), color="black", linewidth=1.2)
        # Right angles look right only at equal scales, which very unequal columns cannot have.
        if reach.max() < 10 * reach.min():
            reach[:] = reach.max()
        ax.set(
            xlim=(-reach[0], reach[0]),
            ylim=(-reach[1], reach[1]),
            xlabel=titles[0],
            ylabel=titles[1],
            box_aspect=1,
        )
        ax.set_title(
            f"Group {group}: {len(members):,} matri{'x' if len(members) == 1 else 'ces'}",
            fontsize="medium",
        )
        ax.tick_params(labelsize="small")
    return panels[:count]


def _what_is_shared(estimator: Any, group: int, members: Any) -> tuple[Array, Array | None]:
    """Measured from the fit: the axes (d, q) common to the members, and their one shape if any."""
    if not hasattr(estimator, "covariances_"):
        d, common = estimator.n_features_in_, estimator.common_[group]
        is_matrix = common.shape == (d, d) and np.allclose(common, common.T)
        return np.empty((d, 0)), common if is_matrix else None
    axes, sizes = estimator.orientations_[members], estimator.sizes_[members]
    is_common = (np.abs(np.einsum("kij,ij->kj", axes, axes[0])) > 1 - 1e-9).all(axis=0)
    shapes = estimator.shapes_[members]
    is_proportional = (
        len(members) > 1 and is_common.all() and np.allclose(shapes, shapes[0], rtol=1e-6, atol=0)
    )
    typical = estimator.covariances_[members[0]] * np.median(sizes) / sizes[0]
    return axes[0][:, is_common], typical if is_proportional else None
