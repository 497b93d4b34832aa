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
    "quick", max_examples=15, deadline=None, derandomize=True, database=None
)
hypothesis.settings.register_profile(
    "deep", hypothesis.settings.get_profile("quick"), max_examples=400
)


def pytest_addoption(parser):
    parser.addoption("--deep", action="store_true", help="Try many more examples and samples.")
    parser.addoption(
        "--refresh", action="store_true", help="Rewrite the manual's output and pictures."
    )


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
def run(request, monkeypatch, capsys, tmp_path):
    """Run the command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)
    if not request.node.get_closest_marker("figures"):
        # Drawing is most of the time that --out takes.
        for module in ("page", "paper"):
            monkeypatch.setattr(f"parsimony.report.{module}.figures_of", lambda findings: {})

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
