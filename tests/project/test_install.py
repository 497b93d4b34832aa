"""A built wheel, the example plugin and the tutorial, in an environment of their own.

Third-party libraries are borrowed from the environment that runs the tests, so that nothing is
downloaded. parsimony itself comes from the wheel.
"""

import json
import os
import re
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from helpers import ROOT

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the tutorial is for a POSIX shell")


@pytest.fixture
def shell(tmp_path):
    """Runs commands where only the wheel is installed."""
    home, work = tmp_path / "environment", tmp_path / "work"
    work.mkdir()
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": str(home), "platbase": str(home)}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    variables = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYTHON", "NUMBA", "PYTEST"))
    }
    variables |= {
        "PATH": f"{home / 'bin'}{os.pathsep}{os.defpath}",
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
    }
    # pip reads "0" here as: build without isolation.
    variables |= {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}

    def shell(command, folder=work):
        done = subprocess.run(
            ["sh", "-ec", command], cwd=folder, env=variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", work],
        cwd=ROOT,
        check=True,
    )
    names = zipfile.ZipFile(next(work.glob("*.whl"))).namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {
        "parsimony",
        "parsimony_levels",
        "parsimony_extras",
    }
    assert {"parsimony/py.typed", "parsimony/report/page.html.j2"} <= set(names)
    shell("python -m pip install --ignore-installed --no-deps *.whl")
    return shell


def test_the_wheel_has_the_plugins(shell, tmp_path):
    assert str(tmp_path) in shell("python -c 'import parsimony; print(parsimony.__file__)'").stdout
    assert re.search(r"(?ms)^EII .*^COR ", shell("parsimony families").stdout)


@pytest.mark.slow
def test_a_read_only_install_the_example_plugin_and_the_tutorial(shell, tmp_path):
    # A file in the place of each cache folder stands for a read-only install, even for root.
    home = tmp_path / "environment"
    shell(f"find '{home}' -name __pycache__ -prune -exec rm -r {{}} \\; -exec touch {{}} \\;")
    first, second = (shell("parsimony discriminate crabs --label label") for _ in range(2))
    assert "Best: 2-EEE" in first.stdout
    assert (first.stderr.count("compiling"), second.stderr) == (1, "")

    shell(f"python -m pip install '{ROOT / 'plugins' / 'example'}'")
    shell(f"cp '{ROOT / 'plugins' / 'example' / 'test_example.py'}' .")
    shell("python -m pytest test_example.py")
    assert re.search(r"^CS +family", shell("parsimony families").stdout, re.MULTILINE)
    compare = "parsimony discriminate crabs --label label --family CS,EII --json"
    records = json.loads(shell(f"{compare} --jobs 2").stdout)
    assert records == json.loads(shell(compare).stdout)
    assert {r["model"] for r in records if r["status"] == "ok"} >= {"CS", "2-CS", "3-CS"}

    folder = tmp_path / "empty"
    folder.mkdir()
    tutorial = (ROOT / "docs" / "how-to" / "plugins.md").read_text()
    steps = re.findall(r"(?s)(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", tutorial)
    assert len(steps) >= 6
    for name, language, block in steps:
        if name:
            (folder / name).write_text(block)
        elif language == "sh":
            out = shell(block, folder).stdout
        else:
            assert [line for line in block.splitlines() if line not in out] == []
