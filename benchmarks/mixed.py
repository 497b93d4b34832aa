"""Tables with categorical columns, beside StepMix, which is only ever run."""

import argparse
import warnings
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd
from sklearn.metrics import adjusted_rand_score
from stepmix.stepmix import StepMix
from stepmix.utils import get_mixed_descriptor

import parsimony as ps
from common import begin, show, timed

_STARTS, _MOST_K = 5, 9


def stepmix(X: Any, names: list[str], count: int, seed: int) -> tuple[Any, Any, float]:
    """Its fit of the model that we call VVI, its rows, and its seconds."""
    codes = X.assign(**{name: X[name].astype("category").cat.codes for name in names})
    codes[names] = codes[names].where(codes[names] >= 0)
    kinds = {"categorical": names, "continuous": [name for name in X if name not in names]}
    # The kinds that allow for gaps are slower, so they are used only where there are some.
    kinds = {
        kind + "_nan" * bool(X[own].isna().any(axis=None)): own
        for kind, own in kinds.items()
        if own
    }
    rows, descriptor = get_mixed_descriptor(dataframe=codes, **kinds)
    model = StepMix(
        count, measurement=descriptor, n_init=_STARTS, random_state=seed, verbose=0, progress_bar=0
    )
    return model, rows, timed(model.fit, rows)[1]


def read(path: Path) -> tuple[Any, Any, list[str]]:
    """The columns, the labels, and the names of the columns that look categorical."""
    X = pd.read_csv(path)
    y = X.pop("label")
    one = ps.MixtureClustering(1, family="VVI", categorical="auto").fit(X)
    return X, y, one.category_probabilities_.columns.unique("column").tolist()


def recovery(path: Path, seed: int) -> dict[str, Any]:
    """With K unknown."""
    X, y, names = read(path)
    auto = ps.AutoClustering(categorical="auto", random_state=seed).fit(X)
    fits = [stepmix(X, names, k, seed) for k in range(1, _MOST_K + 1)]
    best, rows, _ = min(fits, key=lambda each: each[0].bic(each[1]))
    numbers = X.drop(columns=names)
    alone = (
        ps.AutoClustering(random_state=seed).fit_predict(numbers) if numbers.size else [0] * len(y)
    )
    return {
        "data": path.stem,
        "K": auto.n_components_,
        "ARI": adjusted_rand_score(y, auto.labels_),
        "numeric columns alone": adjusted_rand_score(y, alone),
        "StepMix's K": best.n_components,
        "StepMix's ARI": adjusted_rand_score(y, best.predict(rows)),
    }


def single(path: Path, seed: int) -> dict[str, Any]:
    """At the true K. Each library fits with three seeds: the median time, and the best fit."""
    X, y, names = read(path)
    seeds, count = range(seed, seed + 3), y.nunique()
    models = [
        ps.MixtureClustering(count, family="VVI", categorical=names, random_state=each)
        for each in seeds
    ]
    seconds = median(timed(model.fit, X)[1] for model in models)
    fits = [stepmix(X, names, count, each) for each in seeds]
    theirs, rows, _ = max(fits, key=lambda each: each[0].score(each[1]))
    their_seconds = median(each[2] for each in fits)
    return {
        "data": path.stem,
        "log-likelihood": max(model.log_likelihood_ for model in models),
        "StepMix's": theirs.score(rows) * len(y),
        "its least variance": _least_variance(theirs),
        "seconds": seconds,
        "StepMix's seconds": their_seconds,
        "share": seconds / their_seconds,
    }


def _least_variance(model: Any) -> Any:
    """Near 0, it shows a component on one value, whose likelihood has no upper bound."""
    table = model.get_parameters_df().reset_index()
    variances = table.loc[table["param"] == "covariances", "value"]
    return float(variances.min()) if len(variances) else ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds NAME.csv, and index.csv with each `kind`")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["recovery", "single"])
    given = parser.parse_args()
    begin()
    warnings.simplefilter("ignore")
    ps.MixtureClustering(categorical=[0]).fit([[row % 2, row**0.5] for row in range(20)])
    index = pd.read_csv(given.folder / "index.csv").query("kind == 'mixed'")
    for title, measure in (("K unknown", recovery), ("One fit at the true K", single)):
        if given.only in (None, measure.__name__):
            records = [measure(given.folder / f"{name}.csv", given.seed) for name in index["name"]]
            show(title, records)
            print(pd.DataFrame(records).select_dtypes(float).mean().round(3).to_dict())
