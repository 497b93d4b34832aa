"""The labelled sets, their split, and mclust's figures on them."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import peers

MCLUST = pd.read_csv(Path(__file__).with_name("mclust_recovery.csv"), index_col="data")
# The BIC that mclust reaches on the fitted rows, by set, level and K.
CELLS = pd.read_csv(Path(__file__).with_name("mclust_cells.csv"), index_col=[0, 1, 2])["bic"]
WITH_CELLS = tuple(CELLS.index.unique(0))
QUICK = ("iris", "crabs", "banknote", "thyroid", "diabetes", "olive")
_MOST_FITTED = 1000


class Split(NamedTuple):
    """The complete rows and their labels, with the positions of those fitted and held out."""

    X: Any
    y: Any
    fitted: Any
    held_out: Any

    @classmethod
    def read(cls, path: Path) -> "Split":
        """Every fifth row is held out, and at most 1,000 of the rest, evenly spaced, are fitted."""
        table = pd.read_csv(path).dropna()
        positions = np.arange(len(table))
        rest = positions[positions % 5 != 4]
        fitted = rest[np.linspace(0, len(rest) - 1, min(len(rest), _MOST_FITTED)).astype(int)]
        X, y = table.drop(columns="label").to_numpy(float), table["label"].astype(str).to_numpy()
        return cls(X, y, fitted, positions[4::5])

    def for_errors(self) -> tuple[Any, Any]:
        """The rows on which error rates are measured."""
        rows = self.fitted if len(self.X) > _MOST_FITTED else slice(None)
        return self.X[rows], self.y[rows]


def parser_for(description: str | None) -> argparse.ArgumentParser:
    """The arguments that choose the sets."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="holds NAME.csv, at any depth, with a `label`")
    parser.add_argument("--quick", action="store_true", help="only the six classic sets")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    return parser


def paths_in(folder: Path, quick: bool, names: Iterable[str] = WITH_CELLS) -> dict[str, Path]:
    """The file of each set. Says which are absent, since a mean over fewer is another figure."""
    found = {path.stem: path for path in folder.rglob("*.csv")}
    wanted = list(QUICK if quick else names)
    if absent := [name for name in wanted if name not in found]:
        print(f"Not in {folder}, and left out: {', '.join(absent)}.")
    if len(absent) == len(wanted):
        raise SystemExit("No labelled set was found. Give the folder that holds them.")
    return {name: found[name] for name in wanted if name in found}


def mclust_seconds(path: Path, limit: float = 20) -> float:
    """On the same rows. A run that is cut short counts as the limit, which favours mclust."""
    X, _, fitted, _ = Split.read(path)
    found = peers.mclust(X[fitted], range(1, 10), limit)
    if found in ("not installed", "failed"):
        raise SystemExit(f"mclust on {path.stem}: {found}.")
    return limit if isinstance(found, str) else found.seconds
