"""Data and independent formulas that several test files use."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import parsimony as ps

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
OUTSIDE = ROOT.parent / "shared" / "data" / "outside"
PUBLIC = ["iris", "crabs", "olive", "banknote", "thyroid", "diabetes"]
LEVELS = [size + rest for rest in ("II", "EI", "VI", "EE", "VE", "EV", "VV") for size in "EV"]
EXTRAS = ["COR", "PCPC1", "PCPC2"]
METRICS = ["bures-wasserstein", "log-euclidean", "affine-invariant"]


def read(name):
    if name in ps.datasets.CREDITS:
        return pd.read_csv(ps.datasets.path(name))
    path = (DATA if name in PUBLIC else OUTSIDE) / f"{name}.csv"
    if name not in PUBLIC and not path.exists():
        pytest.skip(f"{name} may not be redistributed and is not at hand")
    return pd.read_csv(path)


def load(name):
    table = read(name)
    return table.drop(columns="label").astype(float), table["label"]


def label_scatter(name):
    X, y = load(name)
    parts = [part.to_numpy() for _, part in X.groupby(y)]
    return np.array([np.cov(p.T, bias=True) for p in parts]), np.array([len(p) for p in parts])


def random_matrices(count, d, seed=0):
    rows = np.random.default_rng(seed).standard_normal((count, d, 2 * d + 1))
    return rows @ rows.transpose(0, 2, 1) / (2 * d + 1)


def matrix_cost(matrices, covariances, weights):
    traces = np.trace(np.linalg.solve(covariances, matrices), axis1=1, axis2=2)
    return weights @ (np.linalg.slogdet(covariances)[1] + traces)


def joint_log_densities(model, X):
    """(N, K), by scipy, marginalising each row's gaps directly."""
    joint = np.tile(np.log(model.weights_), (len(X), 1))
    for i, row in enumerate(np.asarray(X, dtype=float)):
        seen = ~np.isnan(row)
        for k, (mean, covariance) in enumerate(zip(model.means_, model.covariances_, strict=True)):
            if seen.any():
                joint[i, k] += multivariate_normal.logpdf(
                    row[seen], mean[seen], covariance[seen][:, seen]
                )
    return joint


def log_densities(model, X):
    return logsumexp(joint_log_densities(model, X), axis=1)


def with_gaps(X, share=0.15, seed=0):
    gaps = np.random.default_rng(seed).random(X.shape) < share
    gaps[gaps.all(axis=1), 0] = False
    return X.mask(gaps)


def ratings(seed):
    """Two clusters of answers on a scale from 0 to 10."""
    labels = np.arange(500) % 2
    X = 3 + 4 * labels[:, None] + 1.7 * np.random.default_rng(seed).standard_normal((500, 3))
    return np.clip(np.round(X), 0, 10), labels


def piled(seed):
    """Two clusters, read by an instrument that saturates."""
    labels = np.arange(500) % 2
    return np.minimum(
        5 * labels[:, None] + np.random.default_rng(seed).standard_normal((500, 3)), 5.5
    ), labels
