"""What a plugin's author meets: parameters, supported sizes, and the reports of mistakes."""

import numpy as np
import pytest

import parsimony as ps
from helpers import random_matrices
from parsimony.contract import CompiledStep, kernel
from parsimony.testing import LawViolation, check_family
from test_laws import Pooled, variant


class Banded(ps.CovarianceFamily):
    """The first q columns have a shared covariance; the others a variance of each component's."""

    name = "banded"

    def __init__(self, q=1):
        self.q = q

    def supports(self, d):
        return d > self.q

    def n_common(self, d):
        return self.q * (self.q + 1) // 2

    def n_variable(self, d):
        return 1

    def fit_common(self, scatter, start):
        return scatter.pooled()[: self.q, : self.q]

    def fit_variable(self, scatter, common, start=None):
        self.saw_a_start = getattr(self, "saw_a_start", False) or start is not None
        return scatter.matrices.diagonal(axis1=1, axis2=2)[:, self.q :].mean(axis=1)

    def covariances(self, variable, common, d):
        sigma = variable[:, None, None] * np.eye(d)
        sigma[:, : self.q, : self.q] = common
        return sigma


class Declared(Banded):
    parameter_names, nested_in = ("q",), ("VVV",)

    def candidates(self, d):
        return [Declared(q) for q in range(1, d)]

    def name_variable(self, variable, d):
        return {"residual": variable}


def test_a_family_is_told_d_and_a_start_and_obeys_the_laws(iris):
    check_family(family := Declared(2))
    fit = ps.MixtureClustering(3, family=family).fit(iris[0])
    assert family.saw_a_start
    np.testing.assert_allclose(fit.variable_, fit.covariances_[:, 3, 3])
    assert f"component 0, residual: {fit.variable_[0]:.4g}" in fit.summary()


def test_parameters_name_models_and_compare_ranges_over_them(iris):
    ps.register(Declared())
    for families, expected in (("banded", "123"), ([Declared(1), "1-banded(q=3)"], "13")):
        result = ps.compare(ps.DiscriminantAnalysis(), *iris, families=families, n_groups=1)
        assert sorted(result.table["model"]) == [f"banded(q={q})" for q in expected]
    assert result.estimator("banded(q=3)").family_.q == 3
    with pytest.raises(ValueError, match=r"declare parameter_names = \('q',\)"):
        ps.compare(ps.DiscriminantAnalysis(), *iris, families=[Banded(1), Banded(2)])


@pytest.mark.parametrize("kind", [Banded, Declared])
def test_a_saved_model_keeps_its_parameters_whatever_is_registered(kind, iris, tmp_path):
    ps.save(ps.DiscriminantAnalysis(kind(3)).fit(*iris), tmp_path / "model.json")
    ps.register(kind(1))
    assert ps.load(tmp_path / "model.json").family_.q == 3


def test_an_unsupported_d_is_refused(iris):
    for attempt in (
        lambda: ps.MixtureClustering(family=Banded(4)).fit(iris[0]),
        lambda: ps.compare(ps.DiscriminantAnalysis(), *iris, families=Banded(4)),
        lambda: ps.CovarianceClassification(Banded(4)).fit(random_matrices(3, 4)),
    ):
        with pytest.raises(
            ValueError, match="does not support data of 4 columns; it supports d = 5, 6"
        ):
            attempt()


def test_a_count_that_is_wrong_only_from_7_columns_is_caught():
    with pytest.raises(LawViolation, match="at d = 7"):
        check_family(
            variant(n_common=lambda self, d: d * (d + 1) // 2 - (d > 6)), laws=["parameter_count"]
        )


def test_a_false_nesting_is_caught_and_a_true_one_can_be_tested(iris):
    with pytest.raises(LawViolation, match="EEI, in which it is nested"):
        check_family(variant(nested_in=("EEI",)), laws=["fixed_point"])
    null, alternative = (ps.DiscriminantAnalysis(f) for f in (variant(nested_in=("EEE",)), "VEE"))
    assert ps.likelihood_ratio_test(null, alternative, *iris, n_bootstrap=9).p_value == 0.1


def test_a_stated_precision_widens_the_laws():
    rough = {"fit_common": lambda self, s, _: 1.004 * s.pooled()}
    with pytest.raises(LawViolation):
        check_family(variant(**rough), laws=["fixed_point"])
    assert check_family(variant(**rough, precision=1e-4), laws=["fixed_point"])


def test_mistakes_are_blamed_on_the_plugin(iris):
    with pytest.raises(
        ps.PluginError, match=r"pooled: Variant\.fit_variable raised ZeroDiv"
    ) as caught:
        ps.MixtureClustering(family=variant(fit_variable=lambda self, s, c: 1 / 0)).fit(iris[0])
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(
        ps.FitError, match=r"covariances must .* shape \(3, 4, 4\), but returned shape \(4, 4\)"
    ):
        ps.DiscriminantAnalysis(variant(covariances=lambda self, v, c: c)).fit(*iris)


def test_running_out_of_memory_is_no_failed_fit(iris):
    def exhaust(*_):
        raise MemoryError

    with pytest.raises(MemoryError):
        ps.compare(ps.DiscriminantAnalysis(), *iris, families=variant(fit_variable=exhaust))


@kernel
def _nothing(
    a, b, hold, matrices, weights, groups, settings, common, variable, out, costs, scratch
):
    return 0.0


def test_a_compiled_step_is_held_to_the_python_one():
    family = variant(Pooled, compiled_m_step=lambda self, n, d: CompiledStep(_nothing, (d, d), ()))
    with pytest.raises(LawViolation, match="compiled_m_step"):
        check_family(family, laws=["overrides"])


def test_the_commands_load_a_plugin_from_a_file(run, tmp_path):
    source = (
        "import numpy as np\nfrom parsimony.contract import CovarianceFamily\n"
        "class Mine(CovarianceFamily):\n    name = 'mine'\n"
        "    n_common = lambda self, d: d\n    n_variable = lambda self, d: 0\n"
        "    fit_common = lambda self, s, start: np.diag(s.pooled()).copy()\n"
        "    fit_variable = lambda self, s, common: np.zeros(len(s))\n"
        "    covariances = lambda self, v, common: np.tile(np.diag(common), (len(v), 1, 1))\n"
    )
    (tmp_path / "my_plugin.py").write_text(source)
    checked = run("check", "my_plugin.py:Mine")
    assert "mine obeys all 10 laws" in checked.out
    assert "Law 10 of 10: overrides" in checked.err
    command = ("discriminate", "iris", "--label", "label", "--groups", 1, "--json")
    scores = {r["model"]: r["bic"] for r in run(*command, "--plugin", "my_plugin:Mine").records}
    assert scores["mine"] == pytest.approx(scores["EEI"])
    assert "has no 'Other'" in run("check", "my_plugin.py:Other", status=1).err
    (tmp_path / "broken.py").write_text(source.replace("np.zeros(len(s))", "s.nope"))
    failed = run(*command, "--plugin", "broken.py:Mine", "--family", "mine", "--out", "o", status=1)
    assert 'broken.py", line 8' in failed.err
