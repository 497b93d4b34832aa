"""The kernel does what the readable loop says."""

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parsimony as ps
from helpers import LEVELS, with_gaps
from parsimony.engine.em.best_of import best_above, best_of, in_python
from parsimony.engine.em.compiled import FlatFit
from parsimony.engine.em.loop import em, run_em
from parsimony.engine.em.stopping import StoppingRule, Trial
from parsimony.engine.model.mixture import label_moments
from parsimony.engine.model.model import Start, Starts
from parsimony.engine.search.runs import leaving_noise
from parsimony.engine.search.starts import Sample
from parsimony.engine.tasks.prepared import Prepared
from parsimony_levels import Level

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
options = st.fixed_dictionaries(
    {
        "prior_rows": st.sampled_from([0, 2]),
        "degrees_of_freedom": st.sampled_from([None, 4]),
        "noise": st.booleans(),
        "resolution": st.sampled_from([None, 0.7]),
        "equal_weights": st.booleans(),
    }
)


def overlapping(seed):
    truth = ps.Population.random("VVV", 4, 3, separation=2, random_state=seed)
    return truth.sample(300)[0], np.random.default_rng(seed).permutation(np.arange(300) % 4)


def prepared(estimator, X, y=None, weights=None):
    data = estimator.read(X, y, weights)
    driver = Prepared(data, asked := estimator.specification(data))
    return driver.rows if y is None else driver.labelled, driver.model(asked)


@settings(max_examples=120)
@given(
    st.sampled_from(LEVELS), st.integers(1, 3), options, st.sampled_from([0, 1e-3, 3]),
    st.sampled_from([1, 5, 14]), st.integers(0, 999), st.booleans(),
)  # fmt: skip
def test_the_kernel_equals_the_python_loop(family, n_groups, options, tol, max_iter, seed, gaps):
    X, labels = overlapping(seed)
    X = with_gaps(pd.DataFrame(X), seed=seed) if gaps else X
    estimator = ps.MixtureClustering(4, family=family, n_groups=n_groups, **options)
    rows, model = prepared(estimator, X, None, 1 + np.arange(300) % 2)
    start = Start(leaving_noise(model, label_moments(rows, labels, 4)), model.plain_groups)
    fits = [run(rows, model, start, StoppingRule(max_iter, tol)) for run in (run_em, em)]
    again = [
        run(rows, model, fit, StoppingRule(max_iter + 3, tol))
        for run, fit in zip((run_em, em), fits, strict=True)
    ]
    for compiled, plain in (fits, again):
        assert isinstance(compiled, FlatFit)
        assert (compiled.n_iter, compiled.converged) == (plain.n_iter, plain.converged)
        assert compiled.objective == pytest.approx(plain.objective, abs=1e-5)
        assert compiled.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-5)
        assert (compiled.structure.groups == plain.structure.groups).all()
        np.testing.assert_allclose(
            compiled.structure.covariances, plain.structure.covariances, atol=1e-5
        )
        np.testing.assert_allclose(compiled.moments.means, plain.moments.means, atol=1e-5)


def test_the_kernel_equals_the_python_loop_with_categories_and_no_complete_row():
    X, labels = overlapping(0)
    X[np.arange(300), np.arange(300) % 3] = np.nan
    X = pd.DataFrame(X).assign(answer=np.where(labels % 2, "yes", None), other=labels // 2)
    estimator = ps.MixtureClustering(4, family="VEE", noise=True, categorical=[3, 4])
    rows, model = prepared(estimator, X.rename(columns=str), None, 1 + np.arange(300) % 2)
    start = Start(leaving_noise(model, label_moments(rows, labels, 4)), model.plain_groups)
    compiled, plain = (run(rows, model, start, StoppingRule(20, 0)) for run in (run_em, em))
    assert isinstance(compiled, FlatFit)
    assert compiled.objective == pytest.approx(plain.objective, abs=1e-7)


@pytest.mark.parametrize("gaps", [False, True])
def test_the_kernel_equals_the_python_loop_with_labels_and_priors(iris, gaps):
    estimator = ps.DiscriminantAnalysis(
        "VEE", n_groups=2, n_components=2, priors=[0.5, 0.3, 0.2], unknown_label="?"
    )
    X = with_gaps(iris[0]) if gaps else iris[0]
    rows, model = prepared(estimator, X, iris[1].where(np.arange(150) % 3 > 0, "?"))
    start = Start(label_moments(rows, np.arange(150) // 25, 6), model.plain_groups)
    compiled, plain = (run(rows, model, start, StoppingRule(20, 0)) for run in (run_em, em))
    assert compiled.objective == pytest.approx(plain.objective, abs=1e-7)
    np.testing.assert_allclose(
        compiled.mixture.proportions.reshape(3, 2).sum(axis=1), [0.5, 0.3, 0.2]
    )


@given(
    st.sampled_from([*LEVELS, "COR"]),
    st.integers(1, 2),
    options,
    st.booleans(),
    st.integers(0, 999),
)
def test_the_objective_never_falls(family, n_groups, options, has_missing, seed):
    X, labels = overlapping(seed)
    X = with_gaps(pd.DataFrame(X), seed=seed) if has_missing else X
    model = ps.MixtureClustering(4, family=family, n_groups=n_groups, init=labels, **options)
    path = [model.set_params(max_iter=n).fit(X).objective_ for n in (1, 2, 3, 4, 5, 9, 13, 30)]
    assert (np.diff(path) > -1e-7).all()


def test_a_subclass_that_changes_the_m_step_is_not_bypassed(iris):
    class Doubled(Level):
        def m_step(self, scatter, *arguments, **options):
            return super().m_step(
                attrs.evolve(scatter, matrices=2 * scatter.matrices), *arguments, **options
            )

    fitted = ps.MixtureClustering(1, family=Doubled("VVV")).fit(iris[0])
    np.testing.assert_allclose(fitted.covariances_[0], 2 * iris[0].cov(ddof=0))


@settings(max_examples=60)
@given(st.sampled_from(LEVELS), st.integers(1, 2), options, st.integers(0, 999), st.booleans())
def test_the_choice_among_starts_equals_the_python_one(family, n_groups, options, seed, is_easy):
    estimator = ps.MixtureClustering(4, family=family, n_groups=n_groups, **options)
    rows, model = prepared(estimator, overlapping(seed)[0])
    sample, trial = Sample(rows, False), Trial(3, 12, 2, 0.1, 0.05)
    firsts = [sample.partition(4, index, model.specification.settings) for index in range(6)]
    stack = np.array([leaving_noise(model, moments).flat() for moments in firsts])
    starts = [Starts(part, model.plain_groups[None]) for part in np.split(stack, [2, 2])]
    compiled, plain = (run(rows, model, starts, trial) for run in (best_of, in_python))
    assert all(isinstance(fit, FlatFit) for fit in compiled)
    assert [fit.objective for fit in compiled] == pytest.approx([fit.objective for fit in plain])
    target = plain[0].objective + (-3 if is_easy else 3)
    expected = in_python(rows, model, starts, trial, target)[0]
    found = best_above(rows, model, starts, trial, target)
    if expected.merit > (True, target):
        assert found.objective == pytest.approx(expected.objective)
    else:
        assert found is None
