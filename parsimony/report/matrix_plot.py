"""Covariance matrices as ellipses, by group."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from parsimony.contract import Array, Indices
from parsimony.engine import FamilyFit, Fitted
from parsimony.estimators.base import Estimator, Predictor, fit_of
from parsimony.estimators.matrices import check_matrices
from parsimony.prose.tables import letter
from parsimony.report import style
from parsimony.report.ellipse_plots import outline

_MOST_ELLIPSES, _MOST_PANELS = 100, 16


def plot_matrices(
    estimator: Estimator[Fitted] | Predictor,
    matrices: Any = None,
    *,
    columns: Sequence[int | str] | None = None,
    axes: style.Canvas = None,
) -> style.Panels:
    """A panel for each group (the first 16): its matrices' 95% ellipses, and what they share.

    Black shows a shared shape, shared axes or a barycentre. Common axes need not stay common in
    a projection, so with more than two columns a group that has them is drawn in its first two.

    Args:
        matrices: Those that were fitted; by default the fitted covariances are drawn.
        columns: Two names or positions, to draw every group in those.
        axes: One for each panel. The array of axes is returned.
    """
    model = fit_of(estimator)
    names = model.names
    if matrices is not None:
        stack = check_matrices(matrices, names if model.header.is_text else None).stack
    elif isinstance(model, FamilyFit):
        stack = model.covariances
    else:
        raise ValueError("This criterion fits no covariances. Pass the matrices to draw.")
    if stack.shape[:2] != (model.n_components, len(names)) or len(names) < 2:
        raise ValueError("This plot takes the matrices that were fitted, of at least 2 x 2.")
    pair = [0, 1] if columns is None else style.find_columns(names, columns)
    if len(pair) != 2:
        raise ValueError(f"columns must name two columns, not {len(pair)}.")
    count = min(int(model.groups.max()) + 1, _MOST_PANELS)
    shape = (
        (math.ceil(count / 4), min(count, 4))
        if axes is None or isinstance(axes, Figure)
        else (1, count)
    )
    panels = style.grid_of_axes(
        axes, shape, (max(4.5, 2.6 * shape[1]), 3.0 * shape[0] + 0.3)
    ).ravel()
    for ax in panels[count:]:
        ax.set_axis_off()
    for group, ax in enumerate(panels[:count]):
        members = np.flatnonzero(model.groups == group)
        directions, centre = _what_is_shared(model, group, members)
        plane: Array = np.eye(len(names))[:, pair]
        titles = [style.label(names[at]) for at in pair]
        if columns is None and len(names) > 2 and directions.shape[1] >= 2:
            plane, titles = directions[:, :2], ["common axis 0", "common axis 1"]
        drawn = members[style.some_rows(len(members), _MOST_ELLIPSES)]
        outlines = [outline(plane.T @ matrix @ plane) for matrix in stack[drawn]]
        opacity = max(0.3, len(drawn) ** -0.3)
        ax.add_collection(
            LineCollection(
                outlines, colors=list(map(style.colour, drawn)), alpha=opacity, linewidths=1.1
            )
        )
        reach = 1.08 * np.abs(outlines).max(axis=(0, 1))
        if centre is not None:
            ax.plot(*outline(plane.T @ centre @ plane).T, color="black", linewidth=1.8)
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
        ax.set_title(f"Group {letter(group)}: {_listed(model, members)}", fontsize="medium")
        ax.tick_params(labelsize="small")
    return panels[:count]


def _listed(model: Fitted, members: Indices) -> str:
    names = ", ".join(style.component_names(model)[k] for k in members[:9])
    return (
        style.label(names, 16)
        if len(names) <= 16 and len(members) < 9
        else f"{len(members):,} of {model.n_components:,}"
    )


def _what_is_shared(model: Fitted, group: int, members: Indices) -> tuple[Array, Array | None]:
    """Measured from the fit: the axes (d, q) common to the members, and their one shape if any."""
    if not isinstance(model, FamilyFit):
        d, common = model.header.width, model.common[group]
        is_matrix = common.shape == (d, d) and np.allclose(common, common.T)
        return np.empty((d, 0)), common if is_matrix else None
    axes, sizes = model.spectrum.orientations[members], model.spectrum.sizes[members]
    is_common = (np.abs(np.einsum("kij,ij->kj", axes, axes[0])) > 1 - 1e-9).all(axis=0)
    shapes = model.spectrum.shapes[members]
    is_proportional = (
        len(members) > 1 and is_common.all() and np.allclose(shapes, shapes[0], rtol=1e-6, atol=0)
    )
    typical = model.covariances[members[0]] * np.median(sizes) / sizes[0]
    return axes[0][:, is_common], typical if is_proportional else None
