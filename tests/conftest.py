import io
import json
import sys
from types import SimpleNamespace

import hypothesis
import matplotlib
import pytest
from threadpoolctl import ThreadpoolController

from helpers import load
from parsimony.cli import main
from parsimony.contract.registry import registry

matplotlib.use("Agg")
hypothesis.settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, database=None
)
hypothesis.settings.register_profile(
    "deep", hypothesis.settings.get_profile("quick"), max_examples=400
)


def pytest_addoption(parser):
    parser.addoption("--deep", action="store_true", help="Try many more examples of each property.")


def pytest_configure(config):
    hypothesis.settings.load_profile("deep" if config.getoption("--deep") else "quick")


@pytest.fixture
def profile(request):
    return "deep" if request.config.getoption("--deep") else "quick"


@pytest.fixture
def iris():
    return load("iris")


@pytest.fixture
def crabs():
    return load("crabs")


@pytest.fixture(autouse=True)
def _keep_the_registry():
    before = list(registry().criteria)
    yield
    registry().criteria = before


@pytest.fixture(scope="session")
def _libraries():
    return ThreadpoolController()


@pytest.fixture(autouse=True)
def _one_blas_thread(request, _libraries):
    """Idle BLAS threads spin, and starve the other test processes."""
    with _libraries.limit(limits=None if request.path.parent.name == "parallel" else 1):
        yield


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=b"", status=0):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["parsimony", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert (ended.value.code or 0) == status, err
        records = json.loads(out) if "--json" in arguments and out else None
        return SimpleNamespace(out=out, err=err, records=records)

    return run


# Between them, these touch every dependency.
LOWEST = (
    "test_spellings_of_missing[NULL]",
    "test_other_programs_formats",
    "test_pandas_reads_what_is_written",
    "test_missing_labels_codes_and_limits",
    "test_tests_errors_and_merges_are_printed_and_written",
    "test_files_of_version_",
    "test_no_silent_misread.py",
    "test_overlapping_fits_in_threads_restore_blas",
    "test_row_threads_follow_threadpool_limits",
    "test_a_cluster_of_one_thread_gets_tasks",
    "test_families_obey_the_laws[EEE]",
    "test_estimator_checks[DiscriminantAnalysis()-check_classifiers_train]",
    "pyriemann",
    "workbook",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(part in item.nodeid for part in LOWEST):
            item.add_marker("lowest")
