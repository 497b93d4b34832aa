"""The methods paragraph says all that is in force, and nothing that is not."""

import itertools

import numpy as np
import pandas as pd
import pytest

import parsimony as ps
from helpers import with_gaps
from parsimony.contract import Citation
from parsimony.report import methods_paragraph
from test_laws import Pooled

pytestmark = pytest.mark.filterwarnings("ignore::parsimony.DataWarning")
X, Y = ps.Population.random("EEE", 3, 3, separation=8).sample(60)
# Each option, with the words that must appear if and only if it is set.
OPTIONS = {
    "scale": (True, "standardised"),
    "prior_rows": (2, "weight of 2 observations"),
    "powers": (0.5, "Box, G. E. P."),
    "degrees_of_freedom": (5, "Student t with 5"),
    "resolution": (0.5, "small cell"),
    "noise": (True, "noise component"),
    "equal_weights": (True, "held equal"),
    "c_shape": (50, "smallest eigenvalue was bounded by 50"),
    "c_volume": (20, "size of a component was bounded by 20"),
    "groups": ([0, 1, 1], "fixed in advance (Rodr"),
}
DATA = {"gaps": "missing at random", "weights": "were weighted"}


@pytest.mark.parametrize("step", [11, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("has", list(itertools.product([False, True], repeat=2)))
def test_the_product_of_the_options(has, step):
    rows = with_gaps(pd.DataFrame(X), 0.03) if has[0] else X
    weights = 1 + np.arange(60) % 3 if has[1] else None
    for chosen in list(itertools.product([False, True], repeat=len(OPTIONS)))[::step]:
        # The kinds of data share the product between them.
        if [sum(chosen[::2]) % 2, sum(chosen[1::2]) % 2] != list(has):
            continue
        given = {name: OPTIONS[name][0] for name in itertools.compress(OPTIONS, chosen)}
        estimator = ps.MixtureClustering(n_init=1, max_iter=3, **given)
        groups = None if "groups" in given else 1
        text = methods_paragraph(
            ps.compare(
                estimator,
                rows,
                families="EEE",
                n_components=3,
                n_groups=groups,
                sample_weight=weights,
            )
        )
        assert tuple(words in text for _, words in OPTIONS.values()) == chosen
        assert tuple(words in text for words in DATA.values()) == has
        assert "60 observations of 3 variables" in text
        assert "found from the data" not in text
        assert ("maximum likelihood" in text) != bool({"prior_rows", "resolution"} & set(given))


def test_labels_priors_and_matrices():
    estimator = ps.DiscriminantAnalysis(
        priors=[0.5, 0.3, 0.2], unknown_label=-1, n_components={0: 2}
    )
    text = methods_paragraph(
        ps.compare(estimator, X, np.where(np.arange(60) < 7, -1, Y), families="EII")
    )
    for words in (
        "fixed at 0.5, 0.3 and 0.2",
        "7 unlabelled",
        "2 for 0, 1 for 1",
        "found from the data",
    ):
        assert words in text
    matrices = pd.DataFrame(X).groupby(Y).cov()
    text = methods_paragraph(ps.compare(ps.CovarianceClassification(), matrices, sample_weight=20))
    assert "3 covariance matrices of size 3 x 3" in text


def test_each_family_has_its_own_source():
    class Cited(Pooled):
        citation = Citation("the manual", "The manual of this plugin.")

    def text(*families):
        return methods_paragraph(ps.compare(ps.DiscriminantAnalysis(), X, Y, families=families))

    assert "Celeux" not in text("autoregressive", "FA-CUU(q=1)")
    assert "EEE (Celeux and Govaert 1995); FA-CUU(q=1) (McNicholas" in text("EEE", "FA-CUU(q=1)")
    assert "pooled (the manual)" in text(Cited())
    assert "The manual of this plugin." in text(Cited()).splitlines()


def test_only_the_discriminant_averages_posteriors():
    assert "posterior" in methods_paragraph(ps.AutoDiscriminant().fit(X, Y))
    text = methods_paragraph(ps.AutoClustering([2, 3]).fit(X))
    assert "posterior" not in text
    assert "AutoClustering" in text
