"""Comparisons beside the peers: optima and time on six small sets, and on three hard ones."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gmean
from sklearn.datasets import load_breast_cancer

import parsimony as ps
import peers
from common import PUBLIC, begin, load, show, timed

COMPONENTS = range(1, 10)
RUNS = ("14 levels", "every G", "AutoClustering", "single fits")


def winner(result: ps.Comparison) -> str:
    """As `peers.Grid.winner`."""
    row = result.table.iloc[0]
    return f"{row['model']}, {row['n_components']}: {row['bic']:.1f}"


def matched(result: ps.Comparison, theirs: peers.Grid) -> list[bool]:
    """For each cell that the peer fills, whether we have a sound fit within 0.1 or better."""
    sound = result.table.query("status == 'ok' and n_groups == 1")
    ours = dict(
        zip(zip(sound["family"], sound["n_components"], strict=True), sound["bic"], strict=True)
    )
    return [ours.get(cell, -np.inf) >= bic - 0.1 for cell, bic in theirs.bic.items()]


def small_sets(repeats: int, limit: float, figure: Path | None) -> None:
    """The runs take turns, and each time is the median."""
    times, optima, cells = [], [], []
    ps.AutoClustering(range(1, 3)).fit(load("iris")[0])
    for name in PUBLIC:
        (X, y), laps = load(name), []
        for _ in range(repeats):
            theirs, one_k = (
                peers.mclust(X, counts, limit) for counts in (COMPONENTS, [y.nunique()])
            )
            if isinstance(theirs, str) or isinstance(one_k, str):
                raise SystemExit(f"mclust on {name}: {theirs}. It is Debian's r-cran-mclust.")
            plain, levels = timed(ps.compare, ps.MixtureClustering(), X, n_groups=1)
            full, every = timed(ps.compare, ps.MixtureClustering(), X)
            auto = timed(ps.AutoClustering().fit, X)[1]
            singles = sum(timed(ps.MixtureClustering(k, family=f).fit, X)[1] for f, k in one_k.bic)
            ratios = np.array([levels, every, auto]) / theirs.seconds
            laps.append((theirs.seconds, *ratios, singles / one_k.seconds))
        times.append(
            {"data": name} | dict(zip(("mclust, s", *RUNS), np.median(laps, axis=0), strict=True))
        )
        cells += (hits := matched(plain, theirs))
        winners = {"mclust": theirs.winner, "14 levels": winner(plain), "every G": winner(full)}
        optima.append({"data": name, "cells matched": f"{sum(hits)}/{len(hits)}", **winners})
    means = {column: gmean([row[column] for row in times]) for column in list(times[0])[1:]}
    show("Time, as a multiple of mclust's", [*times, {"data": "geometric mean", **means}])
    show(f"Optima: {np.mean(cells):.1%} of mclust's {len(cells)} cells matched", optima)
    if figure is not None:
        draw(times, figure)


def draw(times: list[dict[str, Any]], path: Path) -> None:
    """Each run's time over mclust's, with a marker for each set."""
    figure = Figure(figsize=(7.5, 2.6), layout="constrained")
    ax = figure.subplots()
    for record, marker in zip(times, "os^Dvx", strict=True):
        ax.plot([record[run] for run in RUNS], RUNS, marker, alpha=0.8, label=record["data"])
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(xscale="log", xlabel="Time as a multiple of mclust's; left of the line is faster")
    ax.set_xticks([0.1, 0.3, 1, 3, 10], ["0.1", "0.3", "1", "3", "10"])
    ax.set_ylim(len(RUNS) - 0.5, -0.5)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def _beside(ours: ps.Comparison, theirs: peers.Grid | str) -> dict[str, Any]:
    if isinstance(theirs, str):
        return {"seconds": theirs}
    hits = matched(ours, theirs)
    return {
        "seconds": theirs.seconds,
        "winner": theirs.winner,
        "its cells that we match": f"{sum(hits)}/{len(hits)}",
    }


def factor_models(outside: Path) -> None:
    """Whether they find the labels better than the 14 levels do, where columns are many."""
    records, names = [], ["FA-CCU", "FA-CUU", "FA-UCU", "FA-UUU"]
    for name in ("wine27", "coffee", "body"):
        X, y = load(name, outside)
        for title, families in (("14 levels", None), ("factors", names)):
            grid = {"families": families, "n_components": range(1, 6), "n_groups": 1}
            result, seconds = timed(ps.compare, ps.MixtureClustering(prior_rows=1), X, **grid)
            ari = ps.agreement(y, result.best_estimator.labels_).ari
            records.append(
                {
                    "data": name,
                    "run": title,
                    "winner": winner(result),
                    "ARI": ari,
                    "seconds": seconds,
                }
            )
    show("Factor models, with a prior", records)


def hard_sets(outside: Path | None, limit: float) -> None:
    """Many columns, many rows, and a condition number over 1e11."""
    usual = {"14 levels": ("auto", 1), "every G": ("auto", None)}
    sets = {"breast cancer": (*load_breast_cancer(return_X_y=True), COMPONENTS, usual)}
    if outside is not None:
        genes, tumours = load("cancer_pca", outside)
        sets["cancer_pca, K = 5"] = (genes.iloc[:, :14], tumours, [5], usual)
        # A bound of one's own lets components sit on piled values, as mclust does.
        on_piles = usual | {"14 levels, c_shape = 1e6": (1e6, 1)}
        sets["pendigits, K = 10"] = (*load("pendigits", outside), [10], on_piles)
    records = []
    for name, (X, y, components, runs) in sets.items():
        results = {}
        for title, (bound, groups) in runs.items():
            estimator = ps.MixtureClustering(c_shape=bound)
            results[title], seconds = timed(
                ps.compare, estimator, X, n_components=components, n_groups=groups
            )
            wrong = ps.agreement(y, results[title].best_estimator.labels_).misassigned
            records.append(
                {
                    "data": name,
                    "run": title,
                    "seconds": seconds,
                    "winner": winner(results[title]),
                    "misassigned": wrong,
                }
            )
        for peer in (peers.mclust, peers.sklearn):
            theirs = peer(X, components, limit)
            records.append(
                {"data": name, "run": peer.__name__, **_beside(results["14 levels"], theirs)}
            )
            if not isinstance(theirs, str):
                records[-1]["misassigned"] = ps.agreement(y, theirs.labels).misassigned
    show("Hard data", records)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["small", "hard", "factors"])
    parser.add_argument("--outside", type=Path, help="folder with the sets that may not be shared")
    parser.add_argument("--limit", type=float, default=60, help="seconds for each peer")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--figure", type=Path, help="where to draw the small sets' times")
    given = parser.parse_args()
    begin()
    if given.part == "small":
        small_sets(given.repeats, given.limit, given.figure)
    elif given.part == "factors":
        factor_models(given.outside)
    else:
        hard_sets(given.outside, given.limit)
