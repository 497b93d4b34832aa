"""What each layer of the search buys: the 14 levels on the labelled sets, with it switched off."""

import contextlib
import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import joblib
import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import parsimony as ps
from common import begin, show
from parsimony.engine.search import views
from yardstick import CELLS, MCLUST, Split, parser_for, paths_in

# The settings that switch each layer off, under parsimony.engine.
LAYERS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "splits of K - 1": {"search.grid_tasks.N_SPLITS": 0},
    "merges of K + 1": {"search.grid_tasks.N_MERGES": 0},
    "other families' fits": {"search.grid.N_BEST": 0, "search.grid.N_NEAREST": 0},
    "short runs first": {"search.runs.SHORT_RUN": 150},
    "local search": {"search.single.PATIENCE": 0},
    "ridge following": {"em.convergence.RIDGE_AFTER": 10**6},
    **{
        f"the {view} view": {"search.views.NAMES": tuple(n for n in views.NAMES if n != view)}
        for view in views.NAMES
    },
}
_SINGLE = ("VEI", "EEE", "VEE", "VVV")


def measure(name: str, path: Path, layer: str) -> dict[str, Any]:
    """The grid, and a few single fits at the true K with two seeds."""
    warnings.simplefilter("ignore")
    X, y, fitted, held_out = Split.read(path)
    with contextlib.ExitStack() as stack:
        for setting, value in LAYERS[layer].items():
            stack.enter_context(mock.patch(f"parsimony.engine.{setting}", value))
        start = time.process_time()
        result = ps.compare(ps.MixtureClustering(), X[fitted], n_groups=1)
        seconds, count = time.process_time() - start, min(len(set(y)), 9)
        singles = [_single(X[fitted], count, family, seed) for family in _SINGLE for seed in (0, 1)]
    sound, best = result.table.query("status == 'ok'"), result.best_estimator
    return {
        "ari": adjusted_rand_score(y, best.predict(X)),
        "held": best.score(X[held_out]) - MCLUST.loc[name, "held_out"],
        "cells": {(name, row.family, row.n_components): row.bic for row in sound.itertuples()},
        "singles": singles,
        "seconds": seconds,
    }


def _single(X: Any, count: int, family: str, seed: int) -> float:
    try:
        fit = ps.MixtureClustering(count, family=family, random_state=seed).fit(X)
    except ps.FitError:
        return -np.inf
    return -np.inf if fit.degenerate_ else fit.bic_


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--most-columns", type=int, default=1000, help="leave wider sets out")
    given = parser.parse_args()
    paths = paths_in(given.folder, given.quick)
    paths = {
        n: path for n, path in paths.items() if Split.read(path).X.shape[1] <= given.most_columns
    }
    begin()
    theirs = CELLS[CELLS.index.isin(paths, level=0)]
    runs = {
        layer: pd.DataFrame(
            joblib.Parallel(given.jobs, batch_size=1)(
                joblib.delayed(measure)(*e, layer) for e in paths.items()
            )
        )
        for layer in LAYERS
    }
    singles = {layer: np.concatenate(run["singles"]) for layer, run in runs.items()}
    best, records = np.max(list(singles.values()), axis=0), []
    for layer, run in runs.items():
        ours, own = {c: bic for cells in run["cells"] for c, bic in cells.items()}, singles[layer]
        matched = [ours.get(cell, -np.inf) >= bic - 0.1 for cell, bic in theirs.items()]
        records.append(
            {
                "switched off": layer,
                "ARI": run["ari"].mean(),
                "held out": f"{run['held'].median():+.3f}",
                "cells": f"{np.mean(matched):.1%}",
                "seconds": run["seconds"].sum(),
                "single fits at best": f"{np.mean(own >= best - 2):.0%}",
                "seeds agree": f"{np.isclose(own[::2], own[1::2], rtol=0, atol=2).mean():.0%}",
            }
        )
    show(f"Layers of the search, on {len(paths)} sets", records)
