"""Embeddings and wide tables: recovery, time and peak memory, beside mclust and scikit-learn."""

import argparse
import multiprocessing
import resource
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

import parsimony as ps
from common import begin, load, show, timed
from yardstick import Split, mclust_seconds


def alone(task: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
    """The task's record from a process of its own, with that process's peak memory."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_with_peak, (task, *args))


def _with_peak(task: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    ps.AutoClustering(3).fit(load("iris")[0])
    return task(*args) | {"peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}


def recovery(path: Path, seed: int) -> dict[str, Any]:
    """One set on one core, with K unknown."""
    X, y, fitted, _ = Split.read(path)
    fit, seconds = timed(ps.AutoClustering(random_state=seed, n_jobs=1).fit, X[fitted])
    return {
        "data": path.stem,
        "rows": len(fitted),
        "columns": X.shape[1],
        "axes": fit.best_estimator_.subspace or "",
        "labels": len(set(y)),
        "winner": fit.best_estimator_.model_,
        "K": fit.n_components_,
        "ARI": adjusted_rand_score(y, fit.predict(X)),
        "seconds": seconds,
    }


def tied(path: Path, seed: int) -> dict[str, Any]:
    """One EEE fit at the true K, against scikit-learn's best of ten."""
    X, y = Split.read(path)[:2]
    count = len(set(y))
    peer = GaussianMixture(count, covariance_type="tied", n_init=10, random_state=seed)
    theirs, their_seconds = timed(peer.fit, X)
    record = {"data": path.stem, "scikit-learn's seconds": their_seconds}
    for name, options in (("default", {}), ("n_init=1", {"n_init": 1})):
        estimator = ps.MixtureClustering(count, family="EEE", random_state=seed, **options)
        ours, record[f"{name}: seconds"] = timed(estimator.fit, X)
        record[f"{name}: lead"] = ours.log_likelihood_ - theirs.score(X) * len(X)
    return record


def large() -> dict[str, Any]:
    """30 clusters in 100,000 rows of 50 columns."""
    X, y = ps.Population.random("VEE", 30, 50, separation=8).sample(100_000)
    fit, seconds = timed(ps.AutoClustering().fit, X)
    found = {"K": fit.n_components_, "ARI": adjusted_rand_score(y, fit.labels_)}
    return {"job": "AutoClustering, 100,000 x 50"} | found | {"seconds": seconds}


def wide_grid(d: int) -> dict[str, Any]:
    """The diagonal levels with K up to 6, on 100 rows."""
    X = np.random.default_rng(0).standard_normal((100, d)) + np.arange(100)[:, None] % 3
    found, seconds = timed(
        ps.compare, ps.MixtureClustering(), X, n_groups=1, n_components=range(1, 7)
    )
    count = len(found.best_estimator.weights_)
    return {"job": f"compare, 100 x {d:,}", "K": count, "seconds": seconds}


if __name__ == "__main__":
    jobs = ["embedding", "wide", "tied", "large"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds NAME.csv, and index.csv with each `kind`")
    parser.add_argument("--only", nargs="+", choices=jobs, default=jobs)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-mclust", action="store_true", help="needs R")
    given = parser.parse_args()
    index = pd.read_csv(given.folder / "index.csv").groupby("kind")["name"]
    paths = {kind: [given.folder / f"{name}.csv" for name in names] for kind, names in index}
    begin()
    for kind in (kind for kind in ("embedding", "wide") if kind in given.only):
        records = [alone(recovery, path, given.seed) for path in paths[kind]]
        if given.time_mclust and kind == "embedding":
            for record, path in zip(records, paths[kind], strict=True):
                record["mclust's seconds"] = mclust_seconds(path)
        show(f"Sets of the kind {kind}", records)
        table = pd.DataFrame(records)
        totals = table.filter(like="seconds").sum().round().to_dict()
        print(f"\nMean ARI {table['ARI'].mean():.3f}; in all, {totals}.")
    if "tied" in given.only:
        show("EEE at the true K", [tied(path, given.seed) for path in paths["embedding"]])
    if "large" in given.only:
        show("Large jobs", [alone(large), alone(wide_grid, 500)])
