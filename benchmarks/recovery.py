"""Whether the answers are right: recovery of the labels, held-out density and error rates."""

import warnings
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import StratifiedKFold

import parsimony as ps
from common import begin, show, timed
from truths import CLOUDS
from yardstick import CELLS, MCLUST, WITH_CELLS, Split, mclust_seconds, parser_for, paths_in

# An ARI that differs by no more than this is a tie.
MARGIN = 0.05
_SEEDS_A_CLOUD = 3


def fit(method: str, seed: int, X: Any, y: Any = None) -> Any:
    """The model that a user of `method` ends with."""
    if method == "auto":
        auto = ps.AutoClustering if y is None else ps.AutoDiscriminant
        return auto(random_state=seed).fit(X, y)
    estimator = (ps.MixtureClustering if y is None else ps.DiscriminantAnalysis)(random_state=seed)
    return ps.compare(estimator, X, y, n_groups=1 if method == "levels" else None).best_estimator


def clusters(name: str, path: Path, method: str, seed: int) -> dict[str, Any]:
    """One set, with its labels hidden and K unknown."""
    warnings.simplefilter("ignore")
    X, y, fitted, held_out = Split.read(path)
    model, seconds = timed(fit, method, seed, X[fitted])
    winner, theirs = getattr(model, "best_estimator_", model), MCLUST.loc[name]
    return {
        "data": name,
        "labels": len(set(y)),
        "winner": winner.model_,
        "K": len(winner.weights_),
        "mclust": f"{theirs['model']}, {theirs['n_components']}",
        "ARI": adjusted_rand_score(y, model.predict(X)),
        "mclust's ARI": theirs["ari"],
        "held out": model.score(X[held_out]),
        "mclust's held out": theirs["held_out"],
        "seconds": seconds,
    } | (
        {"BIC lead": winner.bic_ - CELLS[name].max()}
        if method != "auto" and name in WITH_CELLS
        else {}
    )


def cloud(name: str, method: str, seed: int) -> dict[str, Any]:
    """Data without clusters, on which a method that never answers K = 1 loses."""
    warnings.simplefilter("ignore")
    X = CLOUDS[name](np.random.default_rng(seed))[0]
    return {"data": name, "K": len(set(fit(method, seed, X).predict(X)) - {-1})}


def errors(name: str, path: Path, method: str, seed: int) -> dict[str, Any]:
    """One set's error over three folds, with the model chosen afresh in each."""
    warnings.simplefilter("ignore")
    X, y = Split.read(path).for_errors()
    wrong, seconds = 0, 0.0
    for train, test in StratifiedKFold(3, shuffle=True, random_state=0).split(X, y):
        model, taken = timed(fit, method, seed, X[train], y[train])
        wrong, seconds = wrong + (model.predict(X[test]) != y[test]).sum(), seconds + taken
    theirs = MCLUST.loc[name, "edda_error"]
    return {"data": name, "error": wrong / len(y), "EDDA's": theirs, "seconds": seconds}


def summarise_clusters(table: Any) -> str:
    """Means, wins and losses."""
    ours, theirs = table["ARI"], table["mclust's ARI"]
    gains = table["held out"] - table["mclust's held out"]
    return (
        f"Mean ARI {ours.mean():.3f} against mclust's {theirs.mean():.3f} on {len(table)} sets: "
        f"{(ours > theirs + MARGIN).sum()} won and {(ours < theirs - MARGIN).sum()} lost "
        f"by {MARGIN}. "
        f"Held-out density is higher on {(gains > 0).sum()} ({(gains > 0).mean():.0%}); "
        "per row, the "
        f"median gain is {gains.median():+.2f} and the least {gains.min():+.2f}. "
        f"{table['seconds'].sum():.0f} s in all."
    )


def summarise_errors(table: Any) -> str:
    """Over the sets that EDDA could fit."""
    both = table.dropna()
    ours, theirs = both["error"], both["EDDA's"]
    return (
        f"Mean error {ours.mean():.2%} against EDDA's {theirs.mean():.2%} on {len(both)} "
        "sets: lower "
        f"on {(ours < theirs - 1e-4).sum()} and higher on {(ours > theirs + 1e-4).sum()}. "
        f"{table['seconds'].sum():.0f} s in all."
    )


def draw(table: Any, path: Path) -> None:
    """ARI beside mclust's, set by set, from the largest gain to the largest loss."""
    table = table.iloc[np.argsort((table["mclust's ARI"] - table["ARI"]).to_numpy())]
    ours, theirs, places = table["ARI"], table["mclust's ARI"], np.arange(len(table))
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    ax = figure.subplots()
    ax.vlines(places, ours, theirs, color=np.where(ours >= theirs, "#0072B2", "#D55E00"), alpha=0.5)
    ax.plot(places, ours, "o", color="#0072B2", label=f"parsimony, mean {ours.mean():.2f}")
    ax.plot(places, theirs, "x", color="#D55E00", label=f"mclust, mean {theirs.mean():.2f}")
    ax.set_xticks(places, table["data"], rotation=60, size=8, ha="right", rotation_mode="anchor")
    ax.set(ylabel="Adjusted Rand index", ylim=(-0.05, 1.05))
    ax.set_title("Recovery of the true groups, K unknown", loc="left")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--method", choices=["auto", "compare", "levels"], default="auto")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["clusters", "errors"])
    parser.add_argument("--figure", type=Path, help="where to draw the recovery of each set")
    parser.add_argument("--time-mclust", action="store_true", help="needs R")
    given = parser.parse_args()
    paths = paths_in(given.folder, given.quick, MCLUST.index)
    in_parallel = joblib.Parallel(given.jobs, batch_size=1)
    begin()
    for measure, summarise in ((clusters, summarise_clusters), (errors, summarise_errors)):
        if given.only in (None, measure.__name__):
            sets = [e for e in paths.items() if measure is clusters or e[0] in WITH_CELLS]
            records = in_parallel(
                joblib.delayed(measure)(*e, given.method, given.seed) for e in sets
            )
            show(f"{measure.__name__.capitalize()}: {given.method}", records)
            print(f"\n{summarise(pd.DataFrame(records))}", flush=True)
            if given.figure and measure is clusters:
                draw(pd.DataFrame(records), given.figure)
    if given.only != "errors":
        seeds = range(given.seed, given.seed + _SEEDS_A_CLOUD)
        found = in_parallel(
            joblib.delayed(cloud)(name, given.method, seed) for name in CLOUDS for seed in seeds
        )
        print(
            f"\nK = 1 on {sum(each['K'] == 1 for each in found)} of {len(found)} "
            "clouds with no clusters."
        )
    if given.time_mclust:
        print(
            "mclust: "
            f"{sum(in_parallel(map(joblib.delayed(mclust_seconds), paths.values()))):.0f} s in all."
        )
