"""What the plots share: colours, safe labels, axes and the choice of columns."""

import contextlib
import contextvars
from collections.abc import Iterator, Sequence
from typing import Final, Literal, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from parsimony.contract import Array, Indices
from parsimony.engine import Fitted, FittedModel, Powers, find
from parsimony.prose.differences import standardised
from parsimony.prose.tables import letter
from parsimony.text import quoted, shortened

# Okabe and Ito's palette without its yellow and black; past it, markers and dashes tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#6B6B6B")
_MARKERS = "os^Dv<>Pph*X"
_DASHES: Final = ("-", "--", ":", "-.")
_LONGEST_LABEL = 24
_MOST_IN_LEGEND = 28
NOISE = "0.45"
_first_cluster = contextvars.ContextVar("first_cluster", default=0)
Panels: TypeAlias = NDArray[np.object_]
Canvas: TypeAlias = Axes | Figure | Panels | Sequence[Axes] | None
"""Where to draw: on these axes, on new ones in this figure, or in a new figure."""


@contextlib.contextmanager
def numbered_from_one() -> Iterator[None]:
    """Within the block, plots count clusters as journals do."""
    token = _first_cluster.set(1)
    try:
        yield
    finally:
        _first_cluster.reset(token)


def component_names(model: Fitted) -> list[str]:
    """As the plots call them."""
    if model.specification.task != "clustering":
        return model.component_names
    return [str(k + _first_cluster.get()) for k in range(model.n_components)]


def in_columns(model: FittedModel, wanted: Sequence[int | str] | None, most: int) -> FittedModel:
    """A model in a subspace as it looks in some columns, by default the most separating ones."""
    chosen = (
        separating_columns(model, most) if wanted is None else find_columns(model.measured, wanted)
    )
    return model.in_columns(chosen)


def separating_columns(model: FittedModel, count: int) -> list[int]:
    """As `most_separating`, among the `measured` columns."""
    return sorted(np.argsort(-standardised(model).shares, kind="stable")[:count].tolist())


def require_numbers(model: FittedModel) -> None:
    """Refuse to draw the numeric columns of a model that has none."""
    if not model.n_features:
        raise ValueError("Every column of this model is categorical. Use plot_categories.")


def colour(index: int) -> str:
    """The colour of a component; groups have letters instead."""
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    """Its marker."""
    return _MARKERS[index % len(_MARKERS)]


def dashes(index: int) -> Literal["-", "--", ":", "-."]:
    """Its line style, which changes each time the colours run out."""
    return _DASHES[index // len(_COLOURS) % len(_DASHES)]


def label(name: object, longest: int = _LONGEST_LABEL) -> str:
    """A user's name, shortened in the middle, and never read as mathematics."""
    return shortened(str(name), longest).replace("$", r"\$")


def column_label(model: FittedModel, column: int, longest: int = _LONGEST_LABEL) -> str:
    """A modelled column's name, and its power if it was transformed."""
    power = powers.exponents[column] if (powers := find(model.parts, Powers)) else 1
    return label(model.measured[column], longest) + f" (power {power:g})" * bool(power != 1)


def one_axes(ax: Canvas, width: float = 7.5, height: float = 4.2) -> Axes:
    """The given axes, or new ones."""
    axes: Axes = grid_of_axes(ax, (1, 1), (width, height))[0, 0]
    return axes


def grid_of_axes(axes: Canvas, shape: tuple[int, int], size: tuple[float, float]) -> Panels:
    """A (rows, columns) array of the given axes, of new ones in a given Figure, or of new ones."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained")
    if isinstance(axes, Figure):
        axes.set_size_inches(size)
        return axes.subplots(*shape, squeeze=False)
    given = np.array(axes, dtype=object)
    if given.size != shape[0] * shape[1]:
        raise ValueError(f"This plot needs {shape[0]} x {shape[1]} axes, not {given.size}.")
    return given.reshape(shape)


def component_legend(
    ax: Axes, model: FittedModel, extra: Sequence[Line2D] = (), inside: bool = False
) -> None:
    """Name each component, beside the axes or filling them."""
    names = component_names(model)[:_MOST_IN_LEGEND]
    handles = [
        Line2D([], [], color=colour(k), marker=marker(k), linestyle=dashes(k))
        for k in range(len(names))
    ]
    has_groups = model.groups.max() > 0
    texts = [
        label(name) + (f" (group {letter(group)})" if has_groups else "")
        for name, group in zip(names, model.groups, strict=False)
    ]
    hidden = model.n_components - len(names)
    legend = ax.legend(
        [*handles, *extra],
        [*texts, *(str(line.get_label()) for line in extra)],
        title=("Cluster" if model.classes is None else "Label")
        + f" ({hidden} more not listed)" * bool(hidden),
        loc="upper right" if inside else "upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        ncols=1 + (len(names) > 14),
    )
    legend.set_in_layout(not inside)


def find_columns(names: Sequence[str], wanted: Sequence[int | str]) -> list[int]:
    """Positions among the modelled columns, from names or positions."""
    for column in wanted:
        if column not in names and column not in range(len(names)):
            raise ValueError(f"The model has no column {column!r}. It has {quoted(names)}.")
    return [names.index(column) if isinstance(column, str) else column for column in wanted]


def most_separating(weights: Array, means: Array, covariances: Array, count: int) -> list[int]:
    """The columns in which the components lie furthest apart, in their original order."""
    between = weights @ (means - weights @ means) ** 2
    within = weights @ np.diagonal(covariances, axis1=1, axis2=2)
    return sorted(np.argsort(-between / within, kind="stable")[:count].tolist())


def some_rows(n: int, most: int) -> Indices:
    """All of n rows, or a repeatable sample."""
    if n <= most:
        return np.arange(n)
    return np.sort(np.random.default_rng(0).choice(n, most, replace=False))
