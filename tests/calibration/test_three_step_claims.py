"""Covariate effects and outcome means, where the truth is known and many rows are misassigned."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

import parsimony as ps

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SLOPES, MEANS = np.array([0, 0.8, -0.8]), np.array([0, 1.0, 2.0])
# Three classes, told apart by four measurements or by six answers, with an entropy of 0.6.
CENTRES = 0.78 * np.array([[1, 1, 1, 1], [1, 1, -1, -1], [-1, -1, -1, -1]])
CHANCES = 0.5 + 0.285 * np.array([[1] * 6, [1, 1, 1, -1, -1, -1], [-1] * 6])


def sample(kind, seed, n=1000, sharpness=1.0):
    """A fit whose components are in the true order, its rows, and two further tables."""
    rng = np.random.default_rng(seed)
    covariates = pd.DataFrame(rng.standard_normal((n, 2)), columns=["real", "idle"])
    chances = softmax(np.outer(covariates["real"], SLOPES), axis=1)
    classes = (chances.cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    outcomes = pd.DataFrame(rng.standard_normal((n, 2)), columns=["real", "idle"])
    outcomes["real"] += MEANS[classes]
    if kind == "measurements":
        X, model = sharpness * CENTRES[classes] + rng.standard_normal((n, 4)), {"family": "EEI"}
    else:
        X, model = (
            rng.random((n, 6)) < 0.5 + sharpness * (CHANCES[classes] - 0.5),
            {"categorical": "auto"},
        )
    fit = ps.MixtureClustering(3, **model).fit(X)
    order = linear_sum_assignment(pd.crosstab(fit.labels_, classes), maximize=True)[1]
    return ps.MixtureClustering(3, init=order[fit.labels_], **model).fit(X), X, covariates, outcomes


def trial(kind, seed, n_bootstrap, **design):
    fit, X, covariates, outcomes = sample(kind, seed, **design)
    options = {"n_bootstrap": n_bootstrap, "random_state": seed}
    effects = ps.covariate_effects(fit, X, covariates, **options)
    means = ps.outcome_means(fit, X, outcomes, **options)
    slopes, real = (
        effects.table.query("covariate == 'real'"),
        means.table.query("outcome == 'real'"),
    )
    plain = LogisticRegression(C=1e9).fit(covariates, fit.labels_).coef_[:, 0]
    by_cluster = outcomes["real"].groupby(fit.labels_)
    return {
        "entropy": effects.entropy,
        "slope": np.mean(slopes["coefficient"] / SLOPES[1:]),
        "gap": np.ptp(real["mean"]) / np.ptp(MEANS),
        "slope covered": np.mean((slopes["lower"] <= SLOPES[1:]) & (SLOPES[1:] <= slopes["upper"])),
        "mean covered": np.mean((real["lower"] <= MEANS) & (real["upper"] >= MEANS)),
        "plain slope": np.mean((plain[1:] - plain[0]) / SLOPES[1:]),
        "plain gap": np.ptp(by_cluster.mean()) / np.ptp(MEANS),
        "plain covered": np.mean((by_cluster.mean() - MEANS).abs() < 1.96 * by_cluster.sem()),
        "false effect": effects.tests["p_value"][1] < 0.05,
        "false difference": means.tests["p_value"][1] < 0.05,
    }


@pytest.mark.parametrize("kind", ["measurements", pytest.param("answers", marks=pytest.mark.slow)])
def test_the_correction_holds_at_an_entropy_of_0_6_and_plain_estimates_fail(
    kind, seeds, profile, at_most
):
    found = pd.DataFrame(trial(kind, seed, 30) for seed in seeds(20))
    mean, chance = found.mean(), 0 if profile == "deep" else 2 * found.astype(float).sem()
    print(mean.round(3).to_dict())
    assert mean["entropy"] == pytest.approx(0.6, abs=0.02)
    assert ((mean - 1).abs() - chance)[["slope", "gap"]].max() < 0.05
    assert (mean + chance)[["slope covered", "mean covered"]].min() >= 0.92
    assert at_most(found["false effect"], 0.05) and at_most(found["false difference"], 0.05)
    assert mean[["plain slope", "plain gap"]].max() < 0.85 and mean["plain covered"] < 0.6
