"""What the plots share: colours, safe labels, axes and the choice of columns."""

from collections.abc import Sequence
from typing import Final, Literal, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from parsimony.contract import Array, Indices
from parsimony.engine import FittedModel, Powers, find
from parsimony.prose.tables import letter
from parsimony.text import quoted

# Okabe and Ito's palette without its yellow and black; past it, markers and dashes tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#6B6B6B")
_MARKERS = "os^Dv<>Pph*X"
_DASHES: Final = ("-", "--", ":", "-.")
_LONGEST_LABEL = 24
_MOST_IN_LEGEND = 28
NOISE = "0.45"
Panels: TypeAlias = NDArray[np.object_]
Canvas: TypeAlias = Axes | Figure | Panels | Sequence[Axes] | None
"""Where to draw: on these axes, on new ones in this figure, or in a new figure."""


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
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) > longest:
        text = f"{text[: longest // 2]}\N{HORIZONTAL ELLIPSIS}{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def column_label(model: FittedModel, column: int, longest: int = _LONGEST_LABEL) -> str:
    """A modelled column's name, and its power if it was transformed."""
    power = powers.exponents[column] if (powers := find(model.parts, Powers)) else 1
    return label(model.names[column], longest) + f" (power {power:g})" * bool(power != 1)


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
    names = model.component_names[:_MOST_IN_LEGEND]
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
        title=f"Component ({hidden} more not listed)" if hidden else "Component",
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
