"""The tables and figures of Rodriguez-Vitores and Matran's paper, regenerated.

Two things differ from the paper. It gives no parameters for the two studies of its Appendix B,
so those are our own. And cancer_pca.csv is a stand-in: its genes were scaled to a common range
before PCA, where the paper standardised them.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import pyplot

import parsimony as ps
from common import begin, load, show
from parsimony import report
from parsimony.selection.grid import LEVELS

SIMULATED = {"sim_cpc": "2-CPC", "sim_prop": "2-PROP"}


def estimator(model: str, c: Any, k: int | None = None) -> Any:
    """Clustering with K components, or discriminant analysis without K."""
    n_groups, _, family = model.rpartition("-")
    arguments = {"family": family, "n_groups": int(n_groups or 1), "c_shape": c, "c_volume": c}
    return (
        ps.DiscriminantAnalysis(**arguments) if k is None else ps.MixtureClustering(k, **arguments)
    )


def scores(fitted: Any) -> dict[str, Any]:
    """The paper's first columns."""
    return {
        "model": fitted.model_,
        "log-lik": f"{fitted.log_likelihood_:.3f}",
        "p": fitted.n_parameters_,
        "BIC": f"{fitted.bic_:.3f}",
    }


def save(axes: Any, path: Path) -> None:
    """Write the axes' figure."""
    np.ravel(axes)[0].figure.savefig(path, dpi=130)
    pyplot.close("all")


def clustering(title: str, X: Any, y: Any, models: list[str], c: float, out: Path) -> None:
    """The best of the 14 levels at the true K, then `models`; and a figure of each."""
    k = len(set(y))
    fits = [ps.compare(ps.MixtureClustering(), X, n_components=k, n_groups=1).best_estimator]
    fits += [estimator(model, c, k).fit(X) for model in models]
    show(
        f"Clustering: {title}",
        [scores(f) | {"MM": ps.agreement(y, f.labels_).misassigned} for f in fits],
    )
    for fitted in fits:
        save(report.plot_pairs(fitted, X, y), out / f"{title}_clustering_{fitted.model_}.png")


def discriminant(
    title: str, X: Any, y: Any, models: list[str], c: float, shares: list[float], given: Any
) -> None:
    """The best of the 14 levels, then `models`, with their groupings held in every fold."""
    level = ps.compare(ps.DiscriminantAnalysis(), X, y, n_groups=1).table["model"][0]
    fits = [estimator(level, "auto").fit(X, y), *(estimator(m, c).fit(X, y) for m in models)]
    errors = ps.error_rates(
        fits, X, y, cv=[(300, p) for p in shares], hold_grouping=True, n_jobs=given.jobs
    )
    records = [scores(fitted) for fitted in fits]
    for record in records:
        for row in errors[errors["model"] == record["model"]].itertuples():
            is_rate = row.measure.startswith("CV")
            record[row.measure] = (
                f"{row.error:.4f} ({row.standard_error:.4f})" if is_rate else round(row.misassigned)
            )
    show(f"Discriminant analysis: {title}", records)
    best = max(fits, key=lambda fitted: fitted.bic_)
    alone = int(np.bincount(best.groups_).argmin()) if title == "olive" else None
    save(
        report.plot_pairs(best, X, y, group=alone),
        given.out / f"{title}_discriminant_{best.model_}.png",
    )


def success(
    title: str,
    truth: ps.Population,
    driver: Any,
    model: str,
    rivals: list[str],
    sizes: list[int],
    given: Any,
) -> dict[str, Any]:
    """How often `model` beats every one of `rivals` in BIC, with n rows for each component."""
    study = ps.selection_study(
        truth,
        driver,
        sizes,
        per_component=True,
        n_repeats=given.repeats,
        families=[*rivals, model],
        n_groups=1,
        n_jobs=given.jobs,
    )
    shares = study[study["model"].str.startswith("2-")].set_index("sample_size")["share"]
    return {
        "study": title,
        "model": model,
        **{f"n = {n}": f"{shares.get(n, 0):.3f}" for n in sizes},
    }


def real(given: Any) -> None:
    """Section 4, without the cancer data."""
    clustering("iris", *load("iris"), ["2-CPC", "2-PROP"], 100, given.out)
    discriminant("crabs", *load("crabs"), ["2-CPC", "2-PROP"], 1e5, [0.8, 0.95], given)
    discriminant("olive", *load("olive"), ["2-CPC", "3-CPC", "3-PROP"], 1e4, [0.8, 0.95], given)


def samples(given: Any) -> None:
    """The authors' simulated samples and matrices, and the stand-in for their cancer data."""
    table = pd.read_csv(given.outside / "sim_100_matrices.csv")
    matrices = table[["s11", "s12", "s12", "s22"]].to_numpy().reshape(-1, 2, 2)
    fits = [
        ps.CovarianceClassification(name, n_groups=4).fit(matrices, sample_weight=table["n"])
        for name in ("CPC", "PROP")
    ]
    show("Classification of 100 matrices", [scores(fitted) for fitted in fits])
    panels = pyplot.subplots(2, 4, figsize=(11, 6), layout="constrained")[1]
    for fitted, row in zip(fits, panels, strict=True):
        report.plot_matrices(fitted, matrices, axes=row)
    save(panels, given.out / "matrices.png")
    for name, model in SIMULATED.items():
        clustering(name, *load(name, given.outside), [model], 100, given.out)
        discriminant(name, *load(name, given.outside), [model], 100, [0.9], given)
    genes, tumours = load("cancer_pca", given.outside)
    clustering("cancer_stand_in", genes.iloc[:, :14], tumours, ["3-CPC"], 1000, given.out)


def studies(given: Any) -> None:
    """The success proportions of sections 3.1 and 3.2, from the authors' parameters."""
    truths = json.loads((given.outside / "sim_truth.json").read_text())
    bounds, records = {"c_shape": 100, "c_volume": 100}, []
    for title, driver, sizes in (
        ("discriminant analysis", ps.DiscriminantAnalysis(**bounds), [30, 50, 100, 200]),
        ("clustering", ps.MixtureClustering(**bounds), [50, 100, 200]),
    ):
        for name, model in SIMULATED.items():
            truth = ps.Population(np.full(6, 1 / 6), **truths[name])
            records.append(success(title, truth, driver, model, LEVELS, sizes, given))
    show(f"Share of {given.repeats} samples in which the model beats all 14 levels", records)


def appendix(given: Any) -> None:
    """Appendix B, with parameters of our own."""
    driver = ps.MixtureClustering(c_shape=100, c_volume=100)
    axes = np.array([[3, -4], [4, 3]]) / 5
    variances = np.array([[1.2, 0.2], [0.15, 0.9], [0.5, 0.4], [1.5, 0.08], [0.1, 0.4], [0.6, 0.2]])
    means = [[-3, 0], [-1, 2], [0, -1], [2, 1], [3, -2], [-2, -3]]
    shared_axes = ps.Population(np.full(6, 1 / 6), means, axes * variances[:, None] @ axes.T)
    ten_columns = ps.Population.random("CPC", 6, 10, n_groups=2, separation=4)
    clustering(
        "appendix_vve",
        *shared_axes.sample(50, per_component=True),
        ["2-CPC", "2-PROP"],
        100,
        given.out,
    )
    clustering(
        "appendix_d10", *ten_columns.sample(100, per_component=True), ["2-CPC"], 100, given.out
    )
    records = [
        success(
            "truth VVE, against VVE", shared_axes, driver, model, ["VVE"], [50, 100, 500], given
        )
        for model in SIMULATED.values()
    ]
    title = f"Share of {given.repeats} samples in which the model wins (our own parameters)"
    show(title, records)
    study = "truth 2-CPC in 10 columns, against all 14"
    show(title, [success(study, ten_columns, driver, "2-CPC", LEVELS, [50, 100, 200], given)])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, samples, studies, appendix)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--outside", type=Path, help="folder with the authors' simulated data")
    parser.add_argument("--out", type=Path, default=Path("build/paper"), help="folder for figures")
    parser.add_argument("--repeats", type=int, default=1000, help="samples in each study")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    matplotlib.use("Agg")
    given.out.mkdir(parents=True, exist_ok=True)
    begin()
    for name in given.parts or parts:
        if name in ("samples", "studies") and given.outside is None:
            print(f"\nSkipped {name}, which needs --outside.")
        else:
            parts[name](given)
