"""Every registered plugin obeys the laws, and every law catches a plugin that breaks it."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import parsimony as ps
from helpers import EXTRAS, LEVELS, METRICS
from parsimony import testing
from parsimony.testing import LawViolation, check_family, check_similarity

# Each of these shares its code with a family that is always checked.
SIBLINGS = (
    "VII",
    "EEI",
    "EVI",
    "EVE",
    "EEV",
    "PCPC2",
    "exchangeable",
    "FA-CCU",
    "FA-UCU",
    "FA-UUU",
)
MARKS = {"EEE": pytest.mark.lowest} | dict.fromkeys(SIBLINGS, pytest.mark.slow)


def test_the_lists_cover_all_that_ships():
    assert set(ps.similarities()) >= {*LEVELS, *EXTRAS, *METRICS}


@pytest.mark.parametrize("name", [pytest.param(n, marks=MARKS.get(n, ())) for n in ps.families()])
def test_families_obey_the_laws(name, profile):
    assert len(check_family(name, profile=profile)) == 10


@pytest.mark.parametrize(
    "name", [*METRICS, "CPC", "PROP", "EEV", pytest.param("COR", marks=pytest.mark.slow)]
)
def test_criteria_obey_the_laws(name, profile):
    assert len(check_similarity(name, profile=profile)) == 5


class Pooled(ps.CovarianceFamily):
    name = "pooled"

    def fit_common(self, scatter, start):
        return scatter.pooled()

    def fit_variable(self, scatter, common):
        return np.zeros(len(scatter))

    def covariances(self, variable, common):
        return np.tile(common, (len(variable), 1, 1))

    def n_common(self, d):
        return d * (d + 1) // 2

    def n_variable(self, d):
        return 0


def variant(base=Pooled, **changes):
    return type("Variant", (base,), changes)()


def inflated_step(self, scatter, groups, start=None, **options):
    fit = ps.CovarianceFamily.m_step(self, scatter, groups, start, **options)
    return attrs.evolve(fit, covariances=1.1 * fit.covariances)


BROKEN_FAMILIES = {
    "positive_definite": variant(
        fit_common=lambda self, s, _: s.pooled() + np.triu(s.pooled(), 1) / 9
    ),
    "fixed_point": variant(fit_common=lambda self, s, _: 1.05 * s.pooled()),
    "descent": variant(refine_common=lambda self, s, _: s.matrices[0]),
    "local_minimum": variant(fit_common=lambda self, s, _: s.matrices.mean(axis=0)),
    "parameter_count": variant(n_common=lambda self, d: d * d),
    "order": variant(fit_common=lambda self, s, _: s.matrices[0]),
    "equivariance": variant(
        fit_common=lambda self, s, _: np.diag(np.diag(s.pooled())), equivariances={"rotation"}
    ),
    "reads": variant(reads="diagonal"),
    "bounds": variant(honours_bounds=True),
    "overrides": variant(m_step=inflated_step),
}


def test_the_family_that_the_broken_ones_vary_is_lawful():
    assert check_family(Pooled()) == list(BROKEN_FAMILIES)


@pytest.mark.parametrize("law", BROKEN_FAMILIES)
def test_each_family_law_can_fail(law):
    with pytest.raises(
        LawViolation, match=f"(?s)breaks the law '{law}'.*matrices =.*weights ="
    ) as e:
        check_family(BROKEN_FAMILIES[law], laws=[law])
    assert e.value.law == law
    assert "it raised" not in str(e.value)


@pytest.mark.parametrize(
    "miscount",
    [
        {"n_common": lambda self, d: d * (d + 1) // 2 - 1},
        {"n_common": lambda self, d: d * (d + 1) // 2 - 1, "n_variable": lambda self, d: 1},
        {"n_common": lambda self, d: 2 * d - 1},
    ],
    ids=["one short", "right only for one component", "right only up to two columns"],
)
def test_no_wrong_count_passes(miscount):
    with pytest.raises(LawViolation, match="parameter_count"):
        check_family(variant(**miscount))


def test_the_counter_example_is_small():
    with pytest.raises(LawViolation, match=r"counts 4 parameters at d = 2.*dimension is 3") as e:
        check_family(BROKEN_FAMILIES["parameter_count"])
    assert str(e.value).endswith("groups = [0]")


class Frobenius(ps.SimilarityCriterion):
    name = "frobenius"

    def fit_common(self, scatter, start):
        return scatter.pooled()

    def cost(self, scatter, common):
        return ((scatter.matrices - common) ** 2).sum(axis=(1, 2))


BROKEN_CRITERIA = {
    "finite": variant(Frobenius, cost=lambda self, s, c: Frobenius.cost(self, s, c).sum()),
    "descent": variant(Frobenius, refine_common=lambda self, s, _: s.matrices[0]),
    "local_minimum": variant(Frobenius, fit_common=lambda self, s, _: s.matrices.mean(axis=0)),
    "order": variant(Frobenius, fit_common=lambda self, s, _: s.matrices[0]),
    "equivariance": variant(Frobenius, equivariances={"column_scale"}),
}


def test_the_criterion_that_the_broken_ones_vary_is_lawful():
    assert check_similarity(Frobenius()) == list(BROKEN_CRITERIA)


@pytest.mark.parametrize("law", BROKEN_CRITERIA)
def test_each_criterion_law_can_fail(law):
    with pytest.raises(LawViolation, match=f"breaks the law '{law}'"):
        check_similarity(BROKEN_CRITERIA[law], laws=[law])


def test_a_crash_is_reported_with_its_example():
    with pytest.raises(LawViolation, match="it raised ZeroDivisionError"):
        check_family(variant(fit_variable=lambda self, s, c: 1 / 0))


@given(st.data(), testing.covariance_stacks(max_condition=1e6))
def test_the_strategies_keep_their_promises(data, stack):
    assert np.linalg.eigvalsh(stack).min() > 0
    assert np.linalg.cond(stack).max() <= 1.001e6
    assert data.draw(testing.weights(len(stack))).min() > 0
    assert np.bincount(data.draw(testing.groupings(len(stack)))).min() > 0


def test_the_check_command(run):
    assert "VEE obeys all 10 laws" in run("check", "prop").out
    assert "obeys all 5 laws" in run("check", "logeuclid").out
    ps.register(BROKEN_FAMILIES["parameter_count"])
    assert "breaks the law 'parameter_count'" in run("check", "pooled", status=1).err
