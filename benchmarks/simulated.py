"""`AutoClustering` where the truth is known: no clusters, outliers, ties, few rows, the paper."""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from sklearn.metrics import adjusted_rand_score

import parsimony as ps
from common import begin, show
from truths import DESIGNS, Design


def paper(truth: dict[str, Any], rng: np.random.Generator) -> tuple[Any, Any]:
    """100 rows from each of the six components."""
    population = ps.Population(np.full(6, 1 / 6), **truth)
    return population.sample(100, per_component=True, random_state=rng)


def trial(design: Design, seed: int, with_compare: bool) -> tuple[int, bool, float, float]:
    """The K found, whether it is right, and the ARI of `AutoClustering` and of plain `compare`."""
    warnings.simplefilter("ignore")
    X, labels = design(np.random.default_rng(seed))
    auto = ps.AutoClustering().fit(X)
    plain = ps.compare(ps.MixtureClustering(), X).best_estimator if with_compare else auto
    scores = (adjusted_rand_score(labels, fit.labels_[: len(labels)]) for fit in (auto, plain))
    return auto.n_components_, auto.n_components_ == len(set(labels)), *scores


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the designs whose names hold one of these")
    parser.add_argument("--outside", type=Path, help="folder with the authors' sim_truth.json")
    parser.add_argument("--seeds", type=int, default=20)
    given = parser.parse_args()
    begin()
    truths = json.loads((given.outside / "sim_truth.json").read_text()) if given.outside else {}
    papers = {
        f"paper's {name}": partial(paper, truths[name])
        for name in ("sim_cpc", "sim_prop")
        if truths
    }
    records = []
    for name, design in (DESIGNS | papers).items():
        if not given.words or any(word in name for word in given.words):
            tasks = (
                joblib.delayed(trial)(design, seed, name in papers) for seed in range(given.seeds)
            )
            counts, right, ours, plain = np.array(joblib.Parallel(-1)(tasks)).T
            record = {"design": name, "right K": f"{right.sum():.0f}/{given.seeds}"}
            record |= {"K": f"{counts.min():.0f} to {counts.max():.0f}", "mean ARI": ours.mean()}
            records.append(record | ({"compare's": plain.mean()} if name in papers else {}))
    show("Simulated data", records)
