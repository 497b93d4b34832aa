"""The other packages, each run at its defaults in a process of its own, with a time limit.

mclust is GPL, and is only ever run.
"""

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
    """A peer's comparison: BIC by family and K, its winner's labels, and its start for each K."""

    bic: dict[tuple[str, int], float]
    seconds: float
    labels: Any
    starts: Any = None

    @property
    def winner(self) -> str:
        """As in "VEV, 2: -561.7"."""
        family, k = max(self.bic, key=lambda cell: self.bic[cell])
        return f"{family}, {k}: {self.bic[family, k]:.1f}"


def _cells(table: Any) -> dict[tuple[str, int], float]:
    return {(f, int(k)): bic for (k, f), bic in table.stack().dropna().items() if np.isfinite(bic)}


def mclust(X: Any, components: Sequence[int], limit: float) -> Grid | str:
    """`mclustBIC`, or why there is no result."""
    if shutil.which("Rscript") is None:
        return "not installed"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pd.DataFrame(np.asarray(X)).to_csv(folder / "rows.csv", index=False)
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
        seconds = float(np.loadtxt(folder / "seconds.txt"))
        table = pd.read_csv(folder / "bic.csv", index_col=0)
        starts = pd.read_csv(folder / "starts.csv").rename(columns=int)
        return Grid(_cells(table), seconds, np.loadtxt(folder / "labels.txt"), starts)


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
