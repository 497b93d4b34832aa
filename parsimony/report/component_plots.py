"""Views of a fitted mixture's components: profiles, uncertainty and one column's density."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.stats import norm

from parsimony.report import style

_MOST_PROFILED = 40
# More lines than this tangle, so beyond it the means stand alone.
_MOST_JOINED = 7
_MOST_STEPS = 2000


def plot_profiles(estimator: Any, *, ax: Axes | None = None) -> Axes:
    """Each component's mean and standard deviation in each column, in the mixture's own units.

    Of more than 40 columns, those in which the components differ most are drawn.
    """
    weights, means = style.mixture_of(estimator).weights_, estimator.means_
    columns = style.most_separating(weights, means, estimator.covariances_, _MOST_PROFILED)
    variances = np.diagonal(estimator.covariances_, axis1=1, axis2=2)[:, columns]
    gaps = (means - weights @ means)[:, columns]
    spreads = np.sqrt(weights @ (variances + gaps**2))
    ax = style.one_axes(ax, min(13, max(7.5, 3 + 0.35 * len(columns))), 4.6)
    places = np.arange(len(columns))
    ax.axhline(0, color="0.8", linewidth=0.8)
    for k, gap in enumerate(gaps):
        shifted, centres = places + 0.4 * (k - (len(gaps) - 1) / 2) / len(gaps), gap / spreads
        reach = np.sqrt(variances[k]) / spreads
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
            linestyle="-" if len(gaps) <= _MOST_JOINED else "",
            markersize=4,
        )
    names = estimator._used_names()
    ax.set_xticks(
        places,
        [style.label(names[c]) for c in columns],
        rotation=40,
        ha="right",
        rotation_mode="anchor",
    )
    ax.set_ylabel("standardised mean \N{PLUS-MINUS SIGN} 1 SD")
    style.component_legend(ax, estimator)
    return ax


def plot_uncertainty(estimator: Any, X: Any, *, ax: Axes | None = None) -> Axes:
    """One minus each row's largest posterior, in rising order within each component."""
    posteriors = style.mixture_of(estimator).predict_proba(X)
    assigned, uncertainty = posteriors.argmax(axis=1), 1 - posteriors.max(axis=1)
    ax, start = style.one_axes(ax), 0
    for k in np.unique(assigned).tolist():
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
    ax.set(xlim=(0, start), ylim=(-0.025, max(0.52, 1.05 * uncertainty.max())))
    ax.set(xlabel="rows, by component", ylabel="1 - largest posterior")
    style.component_legend(ax, estimator)
    return ax


def plot_density(
    estimator: Any, X: Any, column: int | str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The fitted density of one column over its histogram; by default the most separating one."""
    weights, means = style.mixture_of(estimator).weights_, estimator.means_
    names = estimator._used_names()
    if column is None:
        column = style.most_separating(weights, means, estimator.covariances_, 1)[0]
    (at,) = style.find_columns(names, [column])
    # Back in the input's units, in case the fit was standardised.
    shift, scale = estimator._columns.shift[at], estimator._columns.scale[at]
    centres, spreads = (
        shift + scale * means[:, at],
        scale * np.sqrt(estimator.covariances_[:, at, at]),
    )
    values = estimator._rows(X).values[:, estimator.used_columns_[at]]
    values = values[~np.isnan(values)]
    ax = style.one_axes(ax)
    ax.hist(values, bins=int(np.clip(2 * np.sqrt(len(values)), 10, 80)), density=True, color="0.86")
    # Points about each mean, so that a narrow component keeps its peak.
    near = centres[:, None] + spreads[:, None] * np.linspace(-3, 3, 41)
    grid = np.sort(np.append(near, np.linspace(*ax.get_xlim(), 300)))
    densities = weights[:, None] * norm.pdf(grid, centres[:, None], spreads[:, None])
    ax.plot(grid, densities.sum(axis=0), color="black", linewidth=2.2)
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
    ax.set(xlabel=style.label(names[at], 60), ylabel="density")
    style.component_legend(ax, estimator, [Line2D([], [], color="black", label="mixture")])
    return ax
