"""Pictures of the evidence for groups, of a comparison over many sets, and of a simulation."""

import math

import numpy as np
from matplotlib.axes import Axes
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from parsimony.prose.ranking import heading
from parsimony.prose.studies import MEASURES
from parsimony.report import style
from parsimony.selection.evidence import GroupingEvidence
from parsimony.selection.grid import LEVELS
from parsimony.selection.simulation import SelectionStudy
from parsimony.selection.study import Study

_MOST_ANNOTATED, _MOST_RANKED = 14, 40


def plot_evidence(evidence: GroupingEvidence, *, ax: style.Canvas = None) -> Axes:
    """The probability that each two components share their parameters, with like ones adjacent."""
    pairs, order = evidence.together.to_numpy(), [0]
    if len(pairs) > 1:
        tree = hierarchy.linkage(
            squareform(1 - pairs, checks=False), "average", optimal_ordering=True
        )
        order = hierarchy.leaves_list(tree)
    pairs, names = (
        pairs[np.ix_(order, order)],
        [style.label(evidence.together.index[k]) for k in order],
    )
    side = min(11.0, 3.2 + 0.3 * len(names))
    ax = style.one_axes(ax, side + 1.2, side)
    image = ax.imshow(pairs, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="probability of sharing", shrink=0.8)
    places = range(0, len(names), math.ceil(len(names) / 60))
    ax.set_xticks(places, names[:: places.step], rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(places, names[:: places.step])
    for (row, column), value in np.ndenumerate(pairs) if len(names) <= _MOST_ANNOTATED else ():
        if row != column:
            ax.text(
                column,
                row,
                f"{value:.2f}",
                ha="center",
                va="center",
                size="small",
                color="white" if value > 0.6 else "black",
            )
    return ax


def _require_ranks(study: Study) -> None:
    if not len(study.ranks):
        raise ValueError(
            "No set has a sound fit, so there is nothing to draw. See the table's `reason`."
        )


def plot_study(study: Study, *, ax: style.Canvas = None) -> Axes:
    """Families against G: each model's mean standing in a set, and how many sets it wins."""
    _require_ranks(study)
    ranks = study.ranks.astype(float)
    standing = (
        (ranks - 1)
        .div((ranks.count(axis=1) - 1).clip(lower=1), axis=0)
        .mean()
        .unstack()
        .sort_index(axis=1)
    )
    families = sorted(
        standing.index, key=lambda name: LEVELS.index(name) if name in LEVELS else len(LEVELS)
    )
    standing, counts = standing.loc[families], standing.columns.tolist()
    ax = style.one_axes(ax, min(12, 4 + 0.45 * len(counts)), 1.4 + 0.28 * len(families))
    image = ax.imshow(
        standing.to_numpy(float),
        cmap="viridis_r",
        vmin=0,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
    )
    ax.figure.colorbar(
        image, ax=ax, label=f"mean standing by {heading(study.criterion)}"
    ).ax.invert_yaxis()
    winners = study.table.drop_duplicates("data").query("status == 'ok'")
    for (family, count), wins in winners.groupby(["family", "n_groups"]).size().items():
        colour = "white" if standing.loc[family, count] > 0.5 else "black"
        ax.text(
            counts.index(count),
            families.index(family),
            str(wins),
            ha="center",
            va="center",
            color=colour,
        )
    ax.set_xticks(range(len(counts)), list(map(str, counts)))
    ax.set_yticks(range(len(families)), list(map(style.label, families)))
    ax.set_xlabel("number of groups, G")
    return ax


def plot_ranks(study: Study, *, ax: style.Canvas = None) -> Axes:
    """The leading mean ranks, with the band within the critical difference of the best."""
    _require_ranks(study)
    means, critical = study.mean_ranks.head(_MOST_RANKED), study.critical_difference
    ax, best = style.one_axes(ax, 6.5, 1.5 + 0.2 * len(means)), min(means, default=1)
    ax.axvspan(best, best + critical, color="0.9", label=f"critical difference, {critical:.1f}")
    ax.plot(means.to_numpy(), range(len(means)), "ko", markersize=5)
    ax.set_yticks(range(len(means)), list(map(style.label, means.index)))
    ax.set(xlabel="mean rank (1 is best)", ylim=(max(len(means), 1) - 0.5, -0.5))
    ax.grid(axis="y", color="0.8", linewidth=0.5)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def plot_gains(study: Study, *, ax: style.Canvas = None) -> Axes:
    """On each set, the lead of the best grouped model over the best classical one."""
    gains = study.gains.sort_values("bic")
    ax, places = style.one_axes(ax, 7, 1.6 + 0.22 * len(gains)), range(len(gains))
    ax.axvline(0, color="0.4", linewidth=1)
    for name, marker in (("bic", "ko"), ("grouped_bic", "kx")):
        ax.plot(
            gains[name].to_numpy(float),
            places,
            marker,
            markersize=6,
            fillstyle="none",
            label=heading(name),
        )
    ax.set_xscale("symlog", linthresh=10)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_yticks(places, list(map(style.label, gains["data"])))
    ax.set(xlabel="lead of the best grouped model", ylim=(-0.5, max(len(gains), 1) - 0.5))
    ax.grid(axis="y", color="0.9", linewidth=0.5)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    return ax


def plot_selection(study: SelectionStudy, *, axes: style.Canvas = None) -> style.Panels:
    """Each measure against the sample size, with bars of two Monte Carlo standard errors."""
    if not isinstance(study, SelectionStudy):
        raise ValueError("plot_selection takes the result of selection_study(..., detailed=True).")
    table, lines = study.table, {}
    measures, names = table["measure"].unique(), table["estimator"].unique().tolist()
    shape = (math.ceil(len(measures) / 3), min(3, len(measures)))
    panels = style.grid_of_axes(axes, shape, (3.2 * shape[1], 0.6 + 2.5 * shape[0]))
    for ax, measure in zip(panels.ravel().tolist(), measures, strict=False):
        for name, rows in (
            table[table["measure"] == measure].sort_values("sample_size").groupby("estimator")
        ):
            place = names.index(name)
            lines[style.label(name, 40)] = ax.errorbar(
                rows["sample_size"], rows["mean"], 2 * rows["standard_error"],
                color=style.colour(place),
                marker=style.marker(place), capsize=3,
            )  # fmt: skip
        ax.set(xlabel="sample size", ylabel=MEASURES[measure], xscale="log")
        ax.set_xticks(sizes := table["sample_size"].unique(), list(map(str, sizes)))
        ax.minorticks_off()
    for ax in panels.flat[len(measures) :]:
        ax.set_axis_off()
    panels[0, 0].figure.legend(
        lines.values(), list(lines), loc="outside upper center", ncols=3, frameon=False
    )
    return panels
