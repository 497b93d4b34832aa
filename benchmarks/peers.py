"""The other packages, each run at its defaults in a process of its own, with a time limit.

mclust and pymclustR are GPL, and are only ever run.
"""

import importlib.util
import multiprocessing
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture

from common import timed

_SKLEARN_LEVELS = {"VII": "spherical", "VVI": "diag", "EEE": "tied", "VVV": "full"}


class Grid(NamedTuple):
    """A peer's comparison: BIC by family and K, and its winner's labels and held-out score."""

    bic: dict[tuple[str, int], float]
    seconds: float
    labels: Any
    held_out: float = np.nan

    @property
    def winner(self) -> str:
        """As in "VEV, 2: -561.7"."""
        family, k = max(self.bic, key=lambda cell: self.bic[cell])
        return f"{family}, {k}: {self.bic[family, k]:.1f}"


def _cells(table: Any) -> dict[tuple[str, int], float]:
    return {(f, int(k)): bic for (k, f), bic in table.stack().dropna().items() if np.isfinite(bic)}


def mclust(X: Any, components: Sequence[int], limit: float, test: Any = None) -> Grid | str:
    """`mclustBIC`, or why there is no result."""
    if shutil.which("Rscript") is None:
        return "not installed"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, rows in (("rows.csv", X), ("test.csv", test)):
            if rows is not None:
                pd.DataFrame(np.asarray(rows)).to_csv(folder / file, index=False)
        command = [
            "Rscript",
            str(Path(__file__).with_name("mclust.R")),
            name,
            *map(str, components),
        ]
        try:
            subprocess.run(command, check=True, capture_output=True, timeout=limit)
        except subprocess.TimeoutExpired:
            return f"over {limit:g} s"
        except subprocess.CalledProcessError:
            return "failed"
        seconds, held_out = np.loadtxt(folder / "figures.txt")
        table = pd.read_csv(folder / "bic.csv", index_col=0)
        return Grid(_cells(table), seconds, np.loadtxt(folder / "labels.txt"), held_out)


def pymclust(X: Any, components: Sequence[int], limit: float) -> Grid | str:
    """pymclustR's `Mclust`, or why there is no result."""
    if importlib.util.find_spec("mclust_py") is None:
        return "not installed"
    return _limited(_pymclust, X, components, limit)


def sklearn(X: Any, components: Sequence[int], limit: float) -> Grid | str:
    """`GaussianMixture` for the four levels that it has, or why there is no result."""
    return _limited(_sklearn, X, components, limit)


def _limited(
    task: Callable[..., Grid], X: Any, components: Sequence[int], limit: float
) -> Grid | str:
    with multiprocessing.get_context("spawn").Pool(1, warnings.simplefilter, ("ignore",)) as pool:
        try:
            return pool.apply_async(task, (np.asarray(X), list(components))).get(limit)
        except multiprocessing.TimeoutError:
            return f"over {limit:g} s"
        except Exception as error:  # A peer's failure is a result.
            return f"failed ({type(error).__name__})"


def _pymclust(X: Any, components: list[int]) -> Grid:
    from mclust_py import Mclust

    fit, seconds = timed(Mclust, X, G=components)
    return Grid(_cells(fit.BIC), seconds, fit.classification)


def _sklearn(X: Any, components: list[int]) -> Grid:
    def fit_all() -> dict[tuple[str, int], Any]:
        return {
            (level, k): GaussianMixture(k, covariance_type=kind, random_state=0).fit(X)
            for level, kind in _SKLEARN_LEVELS.items()
            for k in components
        }

    fits, seconds = timed(fit_all)
    bic = {cell: -fit.bic(X) for cell, fit in fits.items()}
    return Grid(bic, seconds, fits[max(bic, key=lambda cell: bic[cell])].predict(X))
