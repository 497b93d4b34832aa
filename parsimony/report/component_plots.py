"""Views of a fitted mixture's components: profiles, uncertainty and one column's density."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from parsimony.analysis.assignments import Assignments
from parsimony.analysis.tables import cut_points
from parsimony.contract.scatter import Array
from parsimony.estimators.arguments import check_weights
from parsimony.estimators.base import Predictor, model_of
from parsimony.estimators.inputs import rows_in_memory
from parsimony.prose import tables
from parsimony.prose.differences import standardised
from parsimony.report import style

_MOST_PROFILED = 24
# More lines than this tangle, so beyond it the means stand alone.
_MOST_JOINED = 7
_MOST_STEPS = 2000


def plot_profiles(estimator: Predictor, *, ax: style.Canvas = None) -> Axes:
    """Each component's mean and standard deviation in each column, relative to the whole mixture's.

    Of more than 24 columns, those in which the components differ most are drawn.
    """
    model = model_of(estimator)
    style.require_numbers(model)
    columns, found = style.separating_columns(model, _MOST_PROFILED), standardised(model)
    offsets, spreads = found.offsets[:, columns], found.spreads[:, columns]
    ax = style.one_axes(ax, min(10, max(7.5, 3 + 0.25 * len(columns))), 4.0)
    places = np.arange(len(columns))
    ax.axhline(0, color="0.8", linewidth=0.8)
    for k, (centres, reach) in enumerate(zip(offsets, spreads, strict=True)):
        shifted = places + 0.4 * (k - (len(offsets) - 1) / 2) / len(offsets)
        ax.vlines(
            shifted,
            centres - reach,
            centres + reach,
            color=style.colour(k),
            alpha=0.45,
            linewidth=1,
        )
        ax.plot(
            shifted,
            centres,
            color=style.colour(k),
            marker=style.marker(k),
            linestyle="-" if len(offsets) <= _MOST_JOINED else "",
            markersize=4,
        )
    ax.set_xticks(
        places,
        [style.column_label(model, c) for c in columns],
        rotation=40,
        ha="right",
        rotation_mode="anchor",
    )
    ax.set_ylabel("standardised {} \N{PLUS-MINUS SIGN} {}".format(*tables.location_words(model)))
    style.component_legend(ax, model)
    return ax


def plot_categories(estimator: Predictor, *, ax: style.Canvas = None) -> Axes:
    """Each component's probability of each level of the categorical columns.

    A column of two levels shows only its second. Of more than 24 levels, those in which the
    components differ most are drawn.
    """
    model = model_of(estimator)
    if model.categories is None:
        raise ValueError("This model has no categorical column. Use plot_profiles.")
    table, weights = tables.level_probabilities(model), model.proportions / model.proportions.sum()
    sizes = np.diff(model.categories.ends, prepend=0)
    table = table.iloc[
        :, np.delete(np.arange(table.shape[1]), model.categories.ends[sizes == 2] - 2)
    ]
    values = table.to_numpy()
    shown = np.sort(
        np.argsort(-(weights @ (values - weights @ values) ** 2), kind="stable")[:_MOST_PROFILED]
    )
    ax = style.one_axes(ax, min(10, max(7.5, 3 + 0.25 * len(shown))), 4.0)
    is_joined = len(values) <= _MOST_JOINED and sizes.max() <= 2
    for k, own in enumerate(values[:, shown]):
        shifted = np.arange(len(shown)) + 0.4 * (k - (len(values) - 1) / 2) / len(values)
        ax.plot(
            shifted,
            own,
            color=style.colour(k),
            marker=style.marker(k),
            linestyle="-" if is_joined else "",
            markersize=5,
        )
    names = [
        f"{style.label(name, 16)} = {style.label(level, 14)}"
        for name, level in table.columns[shown]
    ]
    ax.set_xticks(range(len(shown)), names, rotation=40, ha="right", rotation_mode="anchor")
    ax.set(ylabel="probability", ylim=(-0.04, 1.04))
    ax.grid(axis="x", color="0.92")
    style.component_legend(ax, model)
    return ax


def plot_uncertainty(estimator: Predictor, X: Any, *, ax: style.Canvas = None) -> Axes:
    """One minus each row's largest posterior, in rising order within each component."""
    model = model_of(estimator)
    rows = Assignments.of(estimator, X)
    assigned, uncertainty = rows.components, 1 - rows.posteriors.max(axis=1)
    ax, start = style.one_axes(ax), 0
    for k in np.unique(assigned[assigned < model.n_components]).tolist():
        own = np.sort(uncertainty[assigned == k])
        edges = np.unique(np.linspace(0, len(own), _MOST_STEPS).astype(int))
        ax.stairs(own[edges[1:] - 1], start + edges, fill=True, color=style.colour(k))
        ax.plot(
            [start, start + len(own)],
            [-0.012] * 2,
            color=style.colour(k),
            linewidth=3,
            solid_capstyle="butt",
        )
        ax.plot(
            start + len(own) - 0.5,
            own[-1],
            style.marker(k),
            color=style.colour(k),
            markersize=5,
            clip_on=False,
        )
        start += len(own)
    ax.set(xlim=(0, max(start, 1)), ylim=(-0.025, max(0.52, 1.05 * uncertainty.max())))
    ax.set(xlabel="rows, by component", ylabel="1 - largest posterior")
    style.component_legend(ax, model)
    return ax


def _bins(values: Array) -> int | list[float]:
    """Rounded values get bins that each hold the same number of steps."""
    count, distinct = int(np.clip(2 * np.sqrt(len(values)), 10, 80)), np.unique(values)
    steps = np.diff(distinct)
    if not 1 < len(distinct) <= len(values) / 2 or np.ptp(distinct) > 400 * (
        step := np.median(steps)
    ):
        return count
    width = step * np.ceil(np.ptp(distinct) / count / step)
    return [*map(float, np.arange(distinct[0] - step / 2, distinct[-1] + width, width))]


def plot_density(
    estimator: Predictor,
    X: Any,
    column: int | str | None = None,
    *,
    sample_weight: Any = None,
    ax: style.Canvas = None,
) -> Axes:
    """The fitted density of one column over its histogram; by default the most separating one.

    A model of one column also gets the cut points between its components.
    """
    style.require_numbers(model := model_of(estimator))
    is_alone = len(model.columns.needed) == 1
    if model.subspace:
        model, column = style.in_columns(model, None if column is None else [column], 1), 0
    weights, means, columns = model.proportions, model.means, model.columns
    if column is None:
        column = style.most_separating(weights, means, model.covariances, 1)[0]
    (at,) = style.find_columns(model.names, [column])
    values = rows_in_memory(model, X)[:, model.columns.used[at]]
    given, seen = check_weights(sample_weight, len(values)), ~np.isnan(values)
    values, given = values[seen], None if given is None else given[seen]
    ax = style.one_axes(ax)
    ax.hist(values, bins=_bins(values), weights=given, density=True, color="0.86")
    # Points about each mean, so that a narrow component keeps its peak.
    scales = np.sqrt(np.diagonal(model.covariances, axis1=1, axis2=2))
    near = columns.in_input_units(means + scales * np.linspace(-3, 3, 41)[:, None, None])[..., at]
    low, high = ax.get_xlim()
    near = near[np.abs(near - (low + high) / 2) < 0.75 * (high - low)]
    grid = np.sort(np.append(near, np.linspace(low, high, 300)))
    rows = np.full((len(grid), model.header.width), np.nan)
    rows[:, model.columns.used[at]] = grid
    modelled, slopes = columns.apply(rows)[:, at], np.exp(columns.log_jacobians(rows, True))
    marginal = model.tails.marginal
    densities = marginal.pdf((modelled - means[:, at, None]) / scales[:, at, None])
    densities *= slopes * (weights / scales[:, at])[:, None]
    total = densities.sum(axis=0)
    if model.noise:
        least, most = model.noise.ranges[:, at]
        total += (
            model.noise_proportion
            * slopes
            * ((least <= modelled) & (modelled <= most))
            / (most - least)
        )
    ax.plot(grid, total, color="black", linewidth=2.2)
    for k, density in enumerate(densities):
        peak = [int(density.argmax())]
        ax.plot(
            grid,
            density,
            color=style.colour(k),
            linestyle=style.dashes(k),
            marker=style.marker(k),
            markevery=peak,
            linewidth=1.3,
        )
    extra = [Line2D([], [], color="black", label="mixture")]
    cuts = cut_points(estimator)["cut"] if is_alone else []
    for cut in (cut for cut in cuts if low < cut < high):
        extra[1:] = [ax.axvline(cut, color="0.3", linestyle=":", linewidth=1, label="cut point")]
        ax.text(
            cut, 1.01, f"{cut:.4g}", transform=ax.get_xaxis_transform(), ha="center", size="small"
        )
    ax.set(xlabel=style.column_label(model, at, 60), ylabel="density")
    style.component_legend(ax, model, extra)
    return ax
