"""Views of a choice: the whole grid, the leading models by K, and the merging of components."""

import itertools

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from parsimony.analysis.fit_table import comparison_of
from parsimony.analysis.merging import MergedClusters
from parsimony.auto.base import Auto
from parsimony.prose.ranking import heading
from parsimony.report import style
from parsimony.selection.comparison import Comparison

# Differences of 2, 6 and 10 are the usual marks of positive, strong and very strong evidence.
_BANDS = (0, 2, 6, 10, 30, 100, 300, 1000)
_MOST_G_TICKS, _MOST_CURVES = 60, 6


def plot_bic(comparison: Comparison | Auto, *, ax: style.Canvas = None) -> Axes:
    """Each model's distance from the best by the ranking criterion: families by K and G."""
    comparison = comparison_of(comparison)
    # A model that was fitted under several recipes is shown at its best.
    table = comparison.table.drop_duplicates(["family", "n_groups", "n_components"])
    families = list(comparison.ranking.families)
    columns = sorted(set(zip(table["n_components"], table["n_groups"], strict=True)))
    ax = style.one_axes(ax, min(12, 4.5 + 0.2 * len(columns)), 2.2 + 0.24 * len(families))
    y = table["family"].map(families.index).to_numpy(int)
    x = np.array(
        [columns.index(c) for c in zip(table["n_components"], table["n_groups"], strict=True)]
    )
    sound = (table["status"] == "ok").to_numpy()
    behind = np.full((len(families), len(columns)), np.nan)
    behind[y[sound], x[sound]] = np.maximum(-table["delta"][sound].to_numpy(float), 0)

    colours = colormaps["viridis_r"]
    norm = BoundaryNorm(_BANDS, colours.N, extend="max")
    edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(families) + 1) - 0.5
    mesh = ax.pcolormesh(*edges, behind, cmap=colours, norm=norm, edgecolors="white", linewidth=0.5)
    name = heading(comparison.criterion)
    ax.figure.colorbar(mesh, ax=ax, label=f"{name} below the best", pad=0.02).ax.invert_yaxis()
    keys: list[Line2D] = []
    if sound.any():
        best = f"best: {style.label(table['model'].iloc[0])}, K = {table['n_components'].iloc[0]}"
        keys += ax.plot(x[0], y[0], "k*", markersize=10, label=best)
    if not sound.all():
        keys += ax.plot(
            x[~sound],
            y[~sound],
            "x",
            color="0.4",
            markersize=5,
            label=" or ".join(table["status"][~sound].unique()),
        )
    ax.legend(
        handles=keys,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.6,
        ncols=2,
        frameon=False,
        fontsize="small",
    )

    ax.set_yticks(range(len(families)), [style.label(family) for family in families])
    ax.set_ylim(len(families) - 0.5, -0.5)
    ticks = [at for at, (_, g) in enumerate(columns) if len(columns) <= _MOST_G_TICKS or g % 5 == 1]
    ax.set_xticks(ticks, [str(columns[at][1]) for at in ticks], fontsize="small")
    ax.set_xlabel("number of groups, G")
    blocks = {
        k: [at for at, _ in cells]
        for k, cells in itertools.groupby(enumerate(columns), lambda c: c[1][0])
    }
    for places in list(blocks.values())[1:]:
        ax.axvline(places[0] - 0.5, color="white", linewidth=3.5)
    top = ax.secondary_xaxis("top")
    top.set_xticks([float(np.mean(places)) for places in blocks.values()], list(map(str, blocks)))
    top.set_xlabel("components, K")
    for axes in (ax, top):
        axes.tick_params(length=0)
    return ax


def plot_bic_curves(comparison: Comparison | Auto, *, ax: style.Canvas = None) -> Axes:
    """The ranking criterion against K, with a line for each of the six leading models."""
    comparison = comparison_of(comparison)
    sound = comparison.table.query("status in ('ok', 'set aside')").drop_duplicates(
        ["model", "n_components"]
    )
    ax = style.one_axes(ax)
    # Colour is kept for components, so the lines differ in shade, marker and dash.
    for place, model in enumerate(sound["model"].unique()[:_MOST_CURVES]):
        rows = sound[sound["model"] == model].sort_values("n_components")
        ax.plot(
            rows["n_components"], rows[comparison.criterion].to_numpy(float),
            label=style.label(model),
            color=str(0.12 * place), marker=style.marker(place), markersize=5, zorder=10 - place,
            linestyle=("-", "--", ":")[place % 3], linewidth=2.2 if place == 0 else 1.2,
        )  # fmt: skip
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="components, K", ylabel=f"{heading(comparison.criterion)} (higher is better)")
    if len(sound):
        ax.legend(
            title="Model", loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small"
        )
    return ax


def plot_entropy(merged: MergedClusters, *, ax: style.Canvas = None) -> Axes:
    """The posteriors' entropy against the number of clusters. An elbow suggests that number."""
    table, ax = merged.table, style.one_axes(ax)
    ax.plot(table["n_clusters"], table["entropy"], "ko-", markersize=5)
    chosen = table[table["n_clusters"] == merged.n_clusters_]
    ax.plot(
        chosen["n_clusters"],
        chosen["entropy"],
        "ko",
        markersize=13,
        markerfacecolor="none",
        label="chosen",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="clusters", ylabel="entropy")
    ax.legend(frameon=False)
    return ax
