"""Designs whose number of clusters is known. Each seed also draws the numbers of rows and columns.

A design gives rows and labels. Rows beyond the labels are outliers.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

Design = Callable[[np.random.Generator], tuple[Any, Any]]


def latent(rng: np.random.Generator) -> Any:
    """150 to 2,000 Gaussian rows in 1 to 8 columns, with a correlation from 0 to 0.7."""
    n, d = rng.choice([150, 300, 600, 1000, 2000]), rng.choice([1, 2, 3, 4, 6, 8])
    correlation = rng.choice([0, 0.3, 0.5, 0.7])
    return rng.multivariate_normal(np.zeros(d), correlation + (1 - correlation) * np.eye(d), n)


def _ratings(Z: Any, rng: np.random.Generator) -> Any:
    top = rng.choice([5, 5, 7, 10])
    return np.clip(np.round(top * (rng.uniform(0.55, 0.75) + rng.uniform(0.18, 0.25) * Z)), 1, top)


SHAPES: dict[str, Callable[[Any, np.random.Generator], Any]] = {
    "Gaussian": lambda Z, rng: Z,
    "log-normal, shifted": lambda Z, rng: 100 + np.exp(rng.uniform(0.5, 1) * Z),
    "log-normal, negated": lambda Z, rng: -np.exp(rng.uniform(0.5, 1) * Z),
    "gamma": lambda Z, rng: stats.gamma.ppf(stats.norm.cdf(Z), rng.choice([1, 2, 4])),
    "t with 3 degrees of freedom": lambda Z, rng: Z / np.sqrt(rng.chisquare(3, (len(Z), 1)) / 3),
    "ratings": _ratings,
    "Poisson counts": lambda Z, rng: stats.poisson.ppf(
        stats.norm.cdf(Z), rng.choice([1, 2, 4, 10])
    ),
}


def one_cloud(shape: str, rng: np.random.Generator) -> tuple[Any, Any]:
    """No clusters."""
    X = SHAPES[shape](latent(rng), rng)
    return X, np.zeros(len(X))


def in_a_line(centres: list[float], rng: np.random.Generator) -> tuple[Any, Any]:
    """Unit Gaussians in one column."""
    labels = np.arange(rng.choice([90, 300, 900])) % len(centres)
    return (np.take(centres, labels) + rng.standard_normal(len(labels)))[:, None], labels


def scattered(count: int, gap: float, rng: np.random.Generator) -> tuple[Any, Any]:
    """Unit spheres at random places, of which the nearest two are `gap` apart."""
    d, labels = rng.choice([2, 3, 5, 8]), np.arange(count * rng.choice([25, 50, 100])) % count
    centres = rng.standard_normal((count, d))
    centres *= (
        gap / np.linalg.norm(centres[:, None] - centres, axis=2)[np.triu_indices(count, 1)].min()
    )
    return centres[labels] + rng.standard_normal((len(labels), d)), labels


def on_a_lattice(rng: np.random.Generator) -> tuple[Any, Any]:
    """Twenty unit spheres, 10 apart."""
    labels = np.arange(20 * rng.choice([25, 50])) % 20
    return 10.0 * np.column_stack(np.divmod(labels, 5)) + rng.standard_normal(
        (len(labels), 2)
    ), labels


def profiles(rng: np.random.Generator) -> tuple[Any, Any]:
    """Two profiles on scales that are each the mean of a few ratings from 1 to 5."""
    n, d, items = rng.choice([200, 400, 1000]), rng.choice([3, 4, 6]), rng.choice([3, 4, 5])
    labels = (rng.random(n) < 0.4).astype(int)
    levels = np.where(
        labels[:, None] == (rng.random(d) < 0.7), 3.9, 2.4
    ) + 0.4 * rng.standard_normal((n, d))
    answers = np.clip(np.round(levels + 0.7 * rng.standard_normal((items, n, d))), 1, 5)
    return answers.mean(axis=0), labels


def clear(n: int, d: int, count: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """Unit spheres whose centres are 8 apart, or a shift of 2 in every column if d > n."""
    labels = np.arange(n) % count
    centres = 2.0 * np.arange(count)[:, None] if d > n else 8 / np.sqrt(2) * np.eye(count, d)
    return rng.standard_normal((n, d)) + centres[labels], labels


def with_outliers(count: int, reach: float, rng: np.random.Generator) -> tuple[Any, Any]:
    """Three clusters, and `count` uniform rows within `reach`."""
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


def in_a_few_columns(rng: np.random.Generator) -> tuple[Any, Any]:
    """Three unit spheres, at least 6 apart, that differ only in the first 3 of 50 columns."""
    labels = np.arange(rng.choice([150, 300, 600, 1500])) % 3
    centres = [4.5 * np.eye(3), 3.5 * np.arange(3)[:, None]][rng.integers(2)]
    X = rng.standard_normal((len(labels), 50))
    X[:, :3] += centres[labels]
    return X, labels


def wide_cloud(rng: np.random.Generator) -> tuple[Any, Any]:
    """No clusters in 40 to 300 rows of 30 to 500 columns, which share up to three factors."""
    n, d, q = rng.choice([40, 100, 300]), rng.choice([30, 100, 500]), rng.integers(4)
    return rng.standard_normal((n, d)) + rng.standard_normal((n, q)) @ rng.standard_normal(
        (q, d)
    ), np.zeros(n)


CLOUDS: dict[str, Design] = {f"one cloud: {shape}": partial(one_cloud, shape) for shape in SHAPES}
DESIGNS: dict[str, Design] = CLOUDS | {
    "one column, at 0, 50 and 100": partial(in_a_line, [0, 50, 100]),
    "one column, at 0, 8 and 300": partial(in_a_line, [0, 8, 300]),
    "four clusters, 100 apart": partial(scattered, 4, 100),
    "20 clusters, 10 apart": partial(scattered, 20, 10),
    "20 clusters on a lattice": on_a_lattice,
    "two profiles on means of ratings": profiles,
    "two clusters, rated 0 to 10": partial(limited, 1, 10),
    "two clusters, piled at a limit": partial(limited, 1e-4, 7.4),
    "two clusters, 40 rows": partial(clear, 40, 3, 2),
    "two clusters, 30 rows in 60 columns": partial(clear, 30, 60, 2),
    "three clusters in 3 of 50 columns": in_a_few_columns,
    "no clusters in a wide table": wide_cloud,
    "three clusters, 5% outliers": partial(with_outliers, 15, 20),
    "three clusters, 5% outliers within their range": with_outliers_among,
    "three clusters, one wild row": partial(with_outliers, 1, 1000),
}
