"""How far an answer can be trusted: across seeds, on held-out rows, and for a single fit."""

import argparse

import numpy as np

import parsimony as ps
import peers
from common import PUBLIC, begin, load, show, timed

COMPONENTS = range(1, 10)


def stability(seeds: int) -> None:
    """Each seed in turn, then with the rows or the columns shuffled."""
    records = []
    for name in PUBLIC:
        X, record = load(name)[0], {"data": name}
        runs = [(X, seed) for seed in range(seeds)]
        runs += [
            (X.sample(frac=1, axis=axis, random_state=n), 0) for axis in (0, 1) for n in (1, 2)
        ]
        for title, groups in (("14 levels", 1), ("every G", None)):
            scores = np.array(
                [
                    ps.compare(
                        ps.MixtureClustering(random_state=seed), rows, n_groups=groups
                    ).table["bic"][0]
                    for rows, seed in runs
                ]
            )
            record[f"{title}: within 2"] = f"{(scores > scores.max() - 2).sum()}/{len(scores)}"
            record[f"{title}: range"] = f"{scores.min():.1f} to {scores.max():.1f}"
        records.append(record)
    show("Stability of the winner's BIC", records)


def held_out(splits: int, limit: float) -> None:
    """The winner's log-likelihood per held-out row, less that of mclust's winner."""
    records = []
    pooled: dict[str, list[float]] = {"14 levels": [], "every G": []}
    for name in PUBLIC:
        X = load(name)[0].to_numpy()
        gains: dict[str, list[float]] = {title: [] for title in pooled}
        for split in range(splits):
            train, test = np.split(np.random.default_rng(split).permutation(X), [int(0.7 * len(X))])
            theirs = peers.mclust(train, COMPONENTS, limit, test)
            if isinstance(theirs, str):
                print(f"{name}, split {split}: mclust {theirs}")
                continue
            for title, groups in zip(gains, (1, None), strict=True):
                best = ps.compare(ps.MixtureClustering(), train, n_groups=groups).best_estimator
                gains[title].append(best.score(test) - theirs.held_out)
                pooled[title].append(gains[title][-1])
        records.append({"data": name, **_median_and_worst(gains)})
    show(
        "Held-out log-likelihood per row, less mclust's",
        [*records, {"data": "all", **_median_and_worst(pooled)}],
    )


def _median_and_worst(gains: dict[str, list[float]]) -> dict[str, str]:
    measures = {"median": np.median, "worst": np.min}
    return {
        f"{title}: {name}": f"{measure(values):+.3f}"
        for title, values in gains.items()
        for name, measure in measures.items()
    }


def single_fits(limit: float) -> None:
    """One default fit for each level at the true K."""
    records = []
    for name in PUBLIC:
        X, y = load(name)
        theirs = peers.mclust(X, [y.nunique()], limit)
        if isinstance(theirs, str):
            raise SystemExit(f"mclust on {name}: {theirs}")
        fits = {
            cell: timed(ps.MixtureClustering(cell[1], family=cell[0]).fit, X) for cell in theirs.bic
        }
        hits = [
            not fit.degenerate_ and fit.bic_ >= theirs.bic[cell] - 0.1
            for cell, (fit, _) in fits.items()
        ]
        records.append(
            {
                "data": name,
                "matched": f"{sum(hits)}/{len(hits)}",
                "seconds, all levels": sum(s for _, s in fits.values()),
                "mclust, s": theirs.seconds,
            }
        )
    show("Single fits", records)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["stability", "held-out", "single"])
    parser.add_argument("--repeats", type=int, default=10, help="seeds or splits")
    parser.add_argument("--limit", type=float, default=60, help="seconds for each run of mclust")
    given = parser.parse_args()
    begin()
    if given.part == "stability":
        stability(given.repeats)
    elif given.part == "held-out":
        held_out(given.repeats, given.limit)
    else:
        single_fits(given.limit)
