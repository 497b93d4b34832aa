"""How many of mclust's cells `compare` matches on the labelled sets, and why it misses the rest."""

import warnings
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

import parsimony as ps
import peers
from common import begin, show
from grid import COMPONENTS, matched
from yardstick import Split, parser_for, paths_in


def is_degenerate(X: Any, family: str, start: Any) -> bool:
    """Whether EM from these labels ends in a fit that we refuse."""
    estimator = ps.MixtureClustering(start.nunique(), family=family, init=start, tol=0.05)
    try:
        return bool(estimator.fit(X).degenerate_)
    except ps.FitError:
        return True


def measure(name: str, path: Path) -> dict[str, Any]:
    """Counts of cells. A sound one is not degenerate, by our rule, from mclust's own start."""
    warnings.simplefilter("ignore")
    X, _, fitted, _ = Split.read(path)
    if isinstance(theirs := peers.mclust(X[fitted], COMPONENTS, 600), str):
        raise SystemExit(f"mclust on {name}: {theirs}. It is Debian's r-cran-mclust.")
    hits = matched(ps.compare(ps.MixtureClustering(), X[fitted], n_groups=1), theirs)
    sound = [not is_degenerate(X[fitted], family, theirs.starts[k]) for family, k in theirs.bic]
    return {
        "data": name,
        "cells": len(hits),
        "matched": sum(hits),
        "sound": sum(sound),
        "sound and matched": sum(a and b for a, b in zip(hits, sound, strict=True)),
    }


if __name__ == "__main__":
    given = parser_for(__doc__).parse_args()
    begin()
    tasks = (joblib.delayed(measure)(*e) for e in paths_in(given.folder, given.quick).items())
    records = joblib.Parallel(given.jobs, batch_size=1)(tasks)
    total = pd.DataFrame(records).sum(numeric_only=True)
    show(
        f"Matched: {total['matched'] / total['cells']:.1%} of {total['cells']} cells, and "
        f"{total['sound and matched'] / total['sound']:.1%} of the {total['sound']} sound ones",
        records,
    )
