"""Data, timing and printing for the benchmarks."""

import platform
import time
import warnings
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import joblib
import pandas as pd

import parsimony as ps

Result = TypeVar("Result")
PUBLIC = ("iris", "crabs", "olive", "banknote", "thyroid", "diabetes")
_TEST_DATA = Path(__file__).parents[1] / "tests" / "data"


def load(name: str, folder: Path = _TEST_DATA) -> tuple[Any, Any]:
    """Measurements and labels of a bundled set, or of `folder`/`name`.csv."""
    if name in ps.datasets.CREDITS:
        return ps.datasets.load(name)
    table = pd.read_csv(folder / f"{name}.csv")
    return table.drop(columns="label").astype(float), table["label"]


def timed(task: Callable[..., Result], *args: Any, **kwargs: Any) -> tuple[Result, float]:
    """The task's result and its wall-clock seconds."""
    start = time.perf_counter()
    result = task(*args, **kwargs)
    return result, time.perf_counter() - start


def begin() -> None:
    """Describe the machine, and load the kernels so that no timing includes compiling."""
    warnings.simplefilter("ignore")
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "scikit-learn")
    )
    machine = f"{platform.machine()}, {joblib.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, {versions}")
    ps.compare(ps.MixtureClustering(), load("iris")[0], n_components=[3, 4])


def show(title: str, records: list[dict[str, Any]]) -> None:
    """Print records as a Markdown table."""

    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{value:.1f}" if abs(value) >= 100 else f"{value:.3g}"

    columns = list(dict.fromkeys(name for record in records for name in record))
    rows = [
        columns,
        ["---"] * len(columns),
        *([cell(r.get(c, "")) for c in columns] for r in records),
    ]
    print(f"\n{title}\n", *(f"| {' | '.join(row)} |" for row in rows), sep="\n", flush=True)
