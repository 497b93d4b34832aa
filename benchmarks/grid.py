"""Comparisons beside the peers: optima and time on six small sets, and on four hard ones."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn.datasets import load_breast_cancer

import parsimony as ps
import peers
from common import PUBLIC, begin, load, show, timed

COMPONENTS = range(1, 10)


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


def small_sets(repeats: int, limit: float, others: bool) -> None:
    """The runs take turns, and each time is the median."""
    times, optima, rivals, cells = [], [], [], []
    for name in PUBLIC:
        X, laps = load(name)[0], []
        for _ in range(repeats):
            theirs = peers.mclust(X, COMPONENTS, limit)
            if isinstance(theirs, str):
                raise SystemExit(f"mclust on {name}: {theirs}. It is Debian's r-cran-mclust.")
            plain, plain_seconds = timed(ps.compare, ps.MixtureClustering(), X, n_groups=1)
            full, full_seconds = timed(ps.compare, ps.MixtureClustering(), X)
            laps.append((theirs.seconds, plain_seconds, full_seconds))
        base, levels, every = np.median(laps, axis=0)
        times.append(
            {
                "data": name,
                "mclust, s": base,
                "126 models, s": levels,
                "speed-up": base / levels,
                "434 models, s": every,
                "x mclust's time": every / base,
            }
        )
        cells += (hits := matched(plain, theirs))
        optima.append(
            {
                "data": name,
                "cells matched": f"{sum(hits)}/{len(hits)}",
                "mclust": theirs.winner,
                "14 levels": winner(plain),
                "every G": winner(full),
            }
        )
        for peer in (peers.pymclust, peers.sklearn) if others else ():
            rivals.append(
                {"data": name, "peer": peer.__name__, **_beside(plain, peer(X, COMPONENTS, limit))}
            )
    means = {column: gmean([row[column] for row in times]) for column in list(times[0])[1:]}
    show("Time", [*times, {"data": "geometric mean", **means}])
    show(f"Optima: {np.mean(cells):.1%} of mclust's {len(cells)} cells matched", optima)
    if rivals:
        show("Other peers", rivals)


def _beside(ours: ps.Comparison, theirs: peers.Grid | str) -> dict[str, Any]:
    if isinstance(theirs, str):
        return {"seconds": theirs}
    hits = matched(ours, theirs)
    return {
        "seconds": theirs.seconds,
        "winner": theirs.winner,
        "its cells that we match": f"{sum(hits)}/{len(hits)}",
    }


def hard_sets(outside: Path | None, limit: float) -> None:
    """Many columns, many rows, and a condition number over 1e11."""
    sets = {"breast cancer": (*load_breast_cancer(return_X_y=True), COMPONENTS)}
    if outside is not None:
        genes, tumours = load("cancer_pca", outside)
        sets["cancer_pca, K = 5"] = (genes.iloc[:, :14], tumours, [5])
        sets["wine27"] = (*load("wine27", outside), COMPONENTS)
        sets["pendigits, K = 10"] = (*load("pendigits", outside), [10])
    records = []
    for name, (X, y, components) in sets.items():
        results = {}
        for title, groups in (("14 levels", 1), ("every G", None)):
            results[title], seconds = timed(
                ps.compare, ps.MixtureClustering(), X, n_components=components, n_groups=groups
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
        for peer in (peers.mclust, peers.pymclust, peers.sklearn):
            theirs = peer(X, components, limit)
            records.append(
                {"data": name, "run": peer.__name__, **_beside(results["14 levels"], theirs)}
            )
            if not isinstance(theirs, str):
                records[-1]["misassigned"] = ps.agreement(y, theirs.labels).misassigned
    show("Hard data", records)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["small", "hard"])
    parser.add_argument("--outside", type=Path, help="folder with cancer_pca, wine27 and pendigits")
    parser.add_argument("--limit", type=float, default=60, help="seconds for each peer")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--mclust-only", action="store_true")
    given = parser.parse_args()
    begin()
    if given.part == "small":
        small_sets(given.repeats, given.limit, not given.mclust_only)
    else:
        hard_sets(given.outside, given.limit)
