"""Compiling the kernels ahead of need. `python -m parsimony.warming I N` is helper I of N."""

import functools
import sys
import warnings
from collections.abc import Callable

import numpy as np

from parsimony import engine
from parsimony.auto.clustering import AutoClustering
from parsimony.contract import helpers, registry
from parsimony.contract.family import compiled_step_of
from parsimony.estimators.clustering import MixtureClustering
from parsimony.estimators.discriminant import DiscriminantAnalysis


def compile_share(helper: int = 0, n_helpers: int = 1) -> None:
    """Of the kernels that a fit needs last, or that take longest: the M-steps and the starts."""
    steps = [compiled_step_of(f, 1, 8) for f in registry.families().values() if f.supports(8)]
    distinct = {step.kernel: step for step in steps if step}.values()
    tasks: list[Callable[[], object]] = [
        functools.partial(getattr, step, "address") for step in distinct
    ]
    for task in [*tasks[:1], engine.compile_starts, *tasks[1:]][helper::n_helpers]:
        task()


def compile_everything() -> None:
    """By small fits that need every kernel."""
    helpers.start()
    labels = np.arange(120) % 4
    X = np.random.default_rng(0).standard_normal((120, 3)) + 4 * labels[:, None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        MixtureClustering(2, family="VEE").fit(np.where(X[0, 0] == X, np.nan, X))
        for family in ("VEE", "COR"):
            DiscriminantAnalysis(family, n_groups=2).fit(X, labels)
        MixtureClustering(2, categorical="auto").fit(X > 6)
        AutoClustering(range(1, 5)).fit(X)
    compile_share()


if __name__ == "__main__":
    compile_share(*map(int, sys.argv[1:]))
