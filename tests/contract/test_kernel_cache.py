"""Each test runs a small package of two kernels, in processes of its own."""

import os
import subprocess
import sys

import pytest

CALLEE = "from parsimony.contract import kernel\n@kernel\ndef inner(x):\n    return x + {}\n"
CALLER = (
    "from parsimony.contract import kernel\nfrom helpers.callee import inner\n"
    "@kernel\ndef outer(x):\n    return 2 * inner(x)\nprint(outer(1.0))\n"
)


@pytest.fixture
def python(tmp_path):
    (tmp_path / "helpers").mkdir()
    (tmp_path / "helpers" / "callee.py").write_text(CALLEE.format(1))
    (tmp_path / "caller.py").write_text(CALLER)

    def run(*arguments, **variables):
        own = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, *(arguments or ["caller.py"])], cwd=tmp_path,
            env=os.environ | own | variables, capture_output=True, text=True, check=True,
        )  # fmt: skip
        return done.stdout.strip(), "compiling" in done.stderr

    return run


@pytest.mark.slow
def test_a_changed_callee_or_a_damaged_file_is_compiled_again(python, tmp_path):
    assert [python(), python()] == [("4.0", True), ("4.0", False)]
    (tmp_path / "helpers" / "callee.py").write_text(CALLEE.format(2))
    assert python() == ("6.0", True)
    for path in (tmp_path / "cache").rglob("*.nbc"):
        content = path.read_bytes()
        path.write_bytes(content[:2000] + bytes(500) + content[2500:])
    assert python() == ("6.0", True)
    for path in (tmp_path / "cache").rglob("*.nbi"):
        path.write_bytes(b"damaged")
    assert [python(), python()] == [("6.0", True), ("6.0", False)]


@pytest.mark.slow
def test_a_fit_runs_with_compiling_switched_off(python):
    import parsimony as ps

    X = ps.datasets.load_iris()[0][::5].mask(lambda X: X == 3.0)
    fit = (
        "ps.MixtureClustering(family='VEE', n_init=1, degrees_of_freedom=5, "
        "max_iter=12).fit(X).bic_"
    )
    script = (
        "import parsimony as ps\nX = ps.datasets.load_iris()[0][::5].mask(lambda X: X == "
        f"3.0)\nprint({fit})"
    )
    found, has_compiled = python("-c", script, NUMBA_DISABLE_JIT="1")
    assert (float(found), has_compiled) == (pytest.approx(eval(fit, {"ps": ps, "X": X})), False)


def test_kernels_work_without_numbas_private_option(python):
    script = (
        "from parsimony.contract import compiled\ndel compiled._options()['_nrt']\nimport caller"
    )
    assert [python("-c", script), python("-c", script)] == [("4.0", True), ("4.0", False)]


def test_kernels_work_if_numbas_private_methods_change(python):
    script = (
        "from numba.core.codegen import CPUCodeLibrary as Library\n"
        "own = Library._optimize_functions\n"
        "Library._optimize_functions = lambda self, module, level=3: own(self, module)\n"
        "import caller\n"
        "print(caller.outer._compiler.pipeline_class.__name__)"
    )
    assert python("-c", script) == ("4.0\nCompiler", True)


def test_an_edit_after_import_or_a_constant_from_elsewhere_leaves_nothing_stale(python, tmp_path):
    edited = CALLEE.format(2)
    script = (
        "from helpers.callee import inner\n"
        f"open('helpers/callee.py', 'w').write({edited!r})\n"
        "print(inner(1.0))"
    )
    assert [python("-c", script)[0], python("-c", script)[0]] == ["2.0", "3.0"]
    (tmp_path / "other").mkdir()
    (tmp_path / "helpers" / "callee.py").write_text(
        "from other.step import STEP\n" + CALLEE.format("STEP")
    )
    for step in (1, 2):
        (tmp_path / "other" / "step.py").write_text(f"STEP = {step}")
        assert python()[0] == f"{2.0 + 2 * step}"


def test_a_warmed_cache_is_read_when_nothing_can_be_written(python):
    # File modes do not stop root, so the probe by which numba finds that out is made to fail.
    script = (
        "import sys, tempfile, numba\n"
        "def refuse(**_): raise PermissionError\n"
        "tempfile.TemporaryFile, sys.stderr = refuse, sys.stdout\n"
        "import caller"
    )
    assert python(NUMBA_CACHE_DIR="") == ("4.0", True)
    assert python("-c", script, NUMBA_CACHE_DIR="")[0] == "4.0"
    said = python(
        "-c",
        script.replace("import caller", "open('caller.py', 'a').write('\\n'); import caller"),
        NUMBA_CACHE_DIR="",
    )[0]
    assert "nowhere to keep them" in said
