"""Many rows, many matrices, and the first run after an install."""

import argparse
import os
import subprocess
import sys
import tempfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import parsimony as ps
from common import begin, load, show, timed


def _per_iteration(estimator: Any, X: Any, extra: int) -> tuple[float, Any]:
    """The difference of two fits, which cancels their set-up."""
    short = timed(estimator.set_params(max_iter=2).fit, X)[1]
    long = timed(estimator.set_params(max_iter=2 + extra).fit, X)[1]
    return (long - short) / extra, estimator


def _blas_products(X: Any, fit: Any) -> None:
    """Just an iteration's two matrix products, as blocked BLAS calls on both cores."""
    stacked = np.hstack(np.linalg.inv(np.linalg.cholesky(fit.covariances_)))

    def products(block: Any) -> Any:
        return block.T @ (block @ stacked)

    with threadpool_limits(1), ThreadPoolExecutor(joblib.cpu_count()) as pool:
        sum(pool.map(products, np.array_split(X, len(X) // 512)))


def iterations() -> None:
    """From one start, on components that overlap, so that no row can be skipped."""
    records, square = [], np.ones((2000, 2000))
    rate = 2 * 2000**3 / min(timed(np.matmul, square, square)[1] for _ in range(5))
    for n, d, k in ((200_000, 8, 9), (100_000, 20, 10), (50_000, 50, 10)):
        X, y = ps.Population.random("EEE", k, d, separation=2).sample(n)
        start = ps.DiscriminantAnalysis().fit(X, y)
        ours = ps.MixtureClustering(k, init=start, tol=0)
        theirs = GaussianMixture(
            k,
            reg_covar=0,
            tol=0,
            init_params="random_from_data",
            weights_init=start.weights_,
            means_init=start.means_,
            precisions_init=np.linalg.inv(start.covariances_),
        )
        laps = [(_per_iteration(ours, X, 30)[0], _per_iteration(theirs, X, 5)[0]) for _ in range(3)]
        our_time, their_time = np.median(laps, axis=0)
        gap = abs(ours.set_params(max_iter=theirs.max_iter).fit(X).score(X) - theirs.score(X))
        records.append(
            {
                "N x d, K": f"{n:,} x {d}, {k}",
                "ours, ms": 1e3 * our_time,
                "scikit-learn, ms": 1e3 * their_time,
                "speed-up": their_time / our_time,
                "log-lik gap per row": gap,
                "share of dgemm's rate": 2 * n * k * d * (d + 1) / our_time / rate,
                "with BLAS, ms": 1e3 * min(timed(_blas_products, X, start)[1] for _ in range(3)),
            }
        )
    show("One VVV iteration", records)


def mapped() -> None:
    """Default VVV fits of a memory-mapped array. The kernels allocate nothing themselves."""
    records = []
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "rows.npy", ps.Population.random("VVV", 10, 10).sample(5_000_000)[0])
        X = np.load(Path(folder) / "rows.npy", mmap_mode="r")
        for n in (1_250_000, 2_500_000, 5_000_000):
            model, seconds = timed(ps.MixtureClustering(10).fit, X[:n])
            tracemalloc.start()
            ps.MixtureClustering(10).fit(X[:n])
            peak = tracemalloc.get_traced_memory()[1] - model.labels_.nbytes
            tracemalloc.stop()
            records.append(
                {
                    "N": f"{n:,}",
                    "seconds": seconds,
                    "iterations": model.n_iter_,
                    "peak MB beyond data and labels": peak / 1e6,
                }
            )
    show("Memory-mapped N x 10, K = 10", records)


def matrices() -> None:
    """Sample covariances of 200 rows each, in 8 planted groups."""
    records = []
    for similarity in ("CPC", "PROP"):
        for count in (500, 1000, 2000, 4000):
            groups = np.arange(count) % 8
            rng = np.random.default_rng(count)
            axes = np.linalg.qr(rng.standard_normal((8, 20, 20)))[0]
            shapes = rng.uniform(0.4, 2.5, (count, 1, 20))[
                groups if similarity == "PROP" else slice(None)
            ]
            rows = (
                axes[groups]
                * shapes
                * rng.uniform(0.5, 2, (count, 1, 1))
                @ rng.standard_normal((count, 20, 200))
            )
            estimator = ps.CovarianceClassification(similarity, n_groups=8)
            seconds = timed(estimator.fit, rows @ rows.transpose(0, 2, 1) / 200, sample_weight=200)[
                1
            ]
            records.append(
                {
                    "similarity": similarity,
                    "matrices": count,
                    "seconds": seconds,
                    "misassigned": ps.agreement(groups, estimator.groups_).misassigned,
                }
            )
    show("20 x 20 matrices into 8 groups", records)


def plugins() -> None:
    """A grid on crabs, K = 1 to 5 with every G."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "plugins" / "example"))
    from parsimony_example import CompoundSymmetry

    X, records = load("crabs")[0], []
    for family in ("VEE", CompoundSymmetry(), "COR", "autoregressive", "FA-CUU(q=1)"):
        grid = {"families": [family], "n_components": range(1, 6)}
        seconds = min(timed(ps.compare, ps.MixtureClustering(), X, **grid)[1] for _ in range(3))
        ratio = seconds / records[0]["seconds"] if records else 1.0
        records.append(
            {"family": getattr(family, "name", family), "seconds": seconds, "x VEE": ratio}
        )
    show("Families in a grid", records)


def commands() -> None:
    """The main job on olive and crabs, and the start-up of the command."""

    def run(*arguments: str) -> float:
        command = [sys.executable, *arguments]
        return timed(subprocess.run, command, env=environment, check=True, capture_output=True)[1]

    crabs = [
        ps.DiscriminantAnalysis(f, n_groups=g) for f, g in (("EEV", 1), ("CPC", 2), ("PROP", 2))
    ]
    seconds = {
        "olive: 91 discriminant models, exact groupings": timed(
            ps.compare, ps.DiscriminantAnalysis(), *load("olive")
        )[1],
        "crabs: LOO and CV(300, 0.8) of 3 models, regrouped": timed(
            ps.error_rates, crabs, *load("crabs")
        )[1],
    }
    with tempfile.TemporaryDirectory() as cache:
        # The other libraries have their bytecode from being installed, so ours may be kept too.
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
        iris = ("-m", "parsimony", "cluster", "iris")
        first = run(*iris)
        laps = [(run(*iris), run("-c", "import numba, pandas, sklearn.base")) for _ in range(9)]
        later, imports = np.median(laps, axis=0)
        seconds |= {"parsimony cluster iris": later, "compiling, on its first run": first - later}
        seconds["importing numba, pandas and sklearn.base"] = imports
    show("Commands", [{"job": job, "seconds": value} for job, value in seconds.items()])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (iterations, mapped, matrices, plugins, commands)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    chosen = [parts[name] for name in parser.parse_args().parts or parts]
    begin()
    for part in chosen:
        part()
