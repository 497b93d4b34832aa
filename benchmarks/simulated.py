"""`AutoClustering` where the truth is known: no clusters, outliers, ties, few rows, the paper."""

import argparse
import json
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from sklearn.metrics import adjusted_rand_score

import parsimony as ps
from common import begin, show

Design = Callable[[np.random.Generator], tuple[Any, Any]]


def one_cloud(kind: str, d: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """500 correlated rows from one Gaussian, log-normal or Student t."""
    X = rng.standard_normal((500, d)) @ np.linalg.cholesky(0.6 * np.eye(d) + 0.4).T
    shapes = {
        "Gaussian": X,
        "log-normal": np.exp(X),
        "t4": X / np.sqrt(rng.chisquare(4, (500, 1)) / 4),
    }
    return shapes[kind], np.zeros(500)


def clear(n: int, d: int, count: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """Unit spheres whose centres are 8 apart, or a shift of 2 in every column if d > n."""
    labels = np.arange(n) % count
    centres = 2.0 * np.arange(count)[:, None] if d > n else 8 / np.sqrt(2) * np.eye(count, d)
    return rng.standard_normal((n, d)) + centres[labels], labels


def with_outliers(count: int, reach: float, rng: np.random.Generator) -> tuple[Any, Any]:
    """Three clusters, and `count` uniform rows within `reach`, which have no label."""
    X, labels = clear(300, 3, 3, rng)
    return np.vstack([X, rng.uniform(-reach, reach, (count, 3))]), labels


def with_outliers_among(rng: np.random.Generator) -> tuple[Any, Any]:
    """Three clusters in 2 columns, and 5% more rows that are uniform over the clusters' range."""
    X, labels = clear(400, 2, 3, rng)
    X += 4 * np.eye(3, 2)[labels]
    return np.vstack([X, rng.uniform(X.min(axis=0), X.max(axis=0), (20, 2))]), labels


def limited(step: float, top: float, rng: np.random.Generator) -> tuple[Any, Any]:
    """Two clusters, rounded to `step` and cut off at 0 and `top`."""
    labels = np.arange(500) % 2
    X = 3 + 4 * labels[:, None] + (1.7 if step == 1 else 0.8) * rng.standard_normal((500, 3))
    return np.clip(np.round(X / step) * step, 0, top), labels


def paper(truth: dict[str, Any], rng: np.random.Generator) -> tuple[Any, Any]:
    """100 rows from each of the six components."""
    population = ps.Population(np.full(6, 1 / 6), **truth)
    return population.sample(100, per_component=True, random_state=rng)


DESIGNS: dict[str, Design] = {
    **{
        f"one {kind}, d = {d}": partial(one_cloud, kind, d)
        for kind in ("Gaussian", "log-normal", "t4")
        for d in (2, 6)
    },
    "three clusters, 5% outliers": partial(with_outliers, 15, 20),
    "three clusters, 5% outliers within their range": with_outliers_among,
    "three clusters, one wild row": partial(with_outliers, 1, 1000),
    "two clusters, rated 0 to 10": partial(limited, 1, 10),
    "two clusters, piled at a limit": partial(limited, 1e-4, 7.4),
    "two clusters, 40 rows": partial(clear, 40, 3, 2),
    "two clusters, 30 rows in 60 columns": partial(clear, 30, 60, 2),
}


def trial(design: Design, seed: int, with_compare: bool) -> tuple[int, bool, float, float]:
    """The K found, whether it is right, and the ARI of `AutoClustering` and of plain `compare`."""
    warnings.simplefilter("ignore")
    X, labels = design(np.random.default_rng(seed))
    auto = ps.AutoClustering().fit(X)
    plain = ps.compare(ps.MixtureClustering(), X).best_estimator if with_compare else auto
    scores = (adjusted_rand_score(labels, fit.labels_[: len(labels)]) for fit in (auto, plain))
    return auto.n_components_, auto.n_components_ == len(set(labels)), *scores


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the designs whose names hold one of these")
    parser.add_argument("--outside", type=Path, help="folder with the authors' sim_truth.json")
    parser.add_argument("--seeds", type=int, default=20)
    given = parser.parse_args()
    begin()
    truths = json.loads((given.outside / "sim_truth.json").read_text()) if given.outside else {}
    papers = {
        f"paper's {name}": partial(paper, truths[name])
        for name in ("sim_cpc", "sim_prop")
        if truths
    }
    records = []
    for name, design in (DESIGNS | papers).items():
        if not given.words or any(word in name for word in given.words):
            tasks = (
                joblib.delayed(trial)(design, seed, name in papers) for seed in range(given.seeds)
            )
            counts, right, ours, plain = np.array(joblib.Parallel(-1)(tasks)).T
            record = {"design": name, "right K": f"{right.sum():.0f}/{given.seeds}"}
            record |= {"K": f"{counts.min():.0f} to {counts.max():.0f}", "mean ARI": ours.mean()}
            records.append(record | ({"compare's": plain.mean()} if name in papers else {}))
    show("Simulated data", records)
